"""HDLC in software (T.30 5.3): the frame check sequence, zero insertion and flags.

Bit streams are packed as on a Class 1 line, the first bit in the low end of each octet.
"""

from array import array
from collections.abc import Sequence

FLAG = 0x7E
MAX_FRAME = 1024  # octets; the longest that T.30 defines has 262
MIN_FRAME = 4  # address, control and FCS; anything shorter is noise
_GOOD_RESIDUE = 0xF0B8


def _crc_of_octet(octet: int) -> int:
    for _ in range(8):
        octet = (octet >> 1) ^ (0x8408 if octet & 1 else 0)
    return octet


def _stuffing(ones: int, octet: int) -> int:
    """What an octet becomes after that many ones: its bits, their count, and the ones left."""
    bits = count = 0
    for place in range(8):
        bit = (octet >> place) & 1
        bits |= bit << count
        ones = (ones + 1) * bit
        count += 1 + (ones == 5)
        ones %= 5
    return bits << 8 | count << 4 | ones


_CRC_TABLE = array("H", map(_crc_of_octet, range(256)))
_STUFFING = array("I", [_stuffing(ones, octet) for ones in range(5) for octet in range(256)])


def _crc(data: bytes) -> int:
    table = _CRC_TABLE
    crc = 0xFFFF
    for octet in data:
        crc = (crc >> 8) ^ table[(crc ^ octet) & 0xFF]
    return crc


def fcs(frame: bytes) -> bytes:
    """The two octets that follow a frame."""
    return int.to_bytes(_crc(frame) ^ 0xFFFF, 2, "little")


def has_good_fcs(frame_and_fcs: bytes) -> bool:
    return _crc(frame_and_fcs) == _GOOD_RESIDUE


class _Writer:
    def __init__(self, capacity: int) -> None:
        self.octets = bytearray(capacity)
        self.view = self.octets
        self.length = 0
        self.held = 0
        self.held_count = 0

    def put(self, bits: int, count: int) -> None:
        self.held |= bits << self.held_count
        self.held_count += count
        while self.held_count >= 8:
            self.view[self.length] = self.held & 0xFF
            self.length += 1
            self.held >>= 8
            self.held_count -= 8

    def flags(self, count: int) -> None:
        for _ in range(count):
            self.put(FLAG, 8)

    def stuffed(self, data: bytes) -> None:
        table = _STUFFING
        ones = 0
        for octet in data:
            entry = table[ones << 8 | octet]
            self.put(entry >> 8, entry >> 4 & 15)
            ones = entry & 15


def encode(frames: Sequence[bytes], opening: int = 1, between: int = 1, closing: int = 1) -> bytes:
    """Frames, each with its FCS, among the given numbers of flags. Part of a flag pads the end."""
    size = sum([(len(frame) + 2) * 6 // 5 + 1 + between for frame in frames])
    writer = _Writer(opening + size + closing + 1)
    writer.flags(opening)
    for index, frame in enumerate(frames):
        writer.flags(between if index else 0)
        writer.stuffed(frame + fcs(frame))
    writer.flags(closing + (writer.held_count > 0))
    return bytes(writer.octets[: writer.length])


def bits_on_line(frame: bytes) -> int:
    """The length of a frame with its FCS and inserted zeros, without flags."""
    writer = _Writer(2 * len(frame) + 4)
    writer.stuffed(frame + fcs(frame))
    return 8 * writer.length + writer.held_count


def frame_seconds(frame: bytes, bit_rate: int) -> float:
    """How long a frame takes, with its FCS, its inserted zeros and one flag."""
    return (bits_on_line(frame) + 8) / bit_rate


class Deframer:
    """Finds frames in a bit stream that comes in pieces and need not be aligned to octets."""

    def __init__(self) -> None:
        self.bits_seen = 0
        self._octets = bytearray(MAX_FRAME + 1)
        self._ones = 0
        self._octet = 0
        self._count = -1  # bits of the frame so far, or -1 while hunting for a flag

    def feed(self, data: bytes) -> list[tuple[bytes, bool, int]]:
        """The frames that end in `data`: octets without the FCS, whether the FCS was right, and
        how many bits of the stream had come by then. An aborted or endless frame is not right."""
        frames = []
        view = self._octets
        ones, octet, count = self._ones, self._octet, self._count
        seen = self.bits_seen
        most = 8 * (MAX_FRAME + 1)
        table = _STUFFING
        for incoming in data:
            if ones < 5 and 0 <= count < most - 8:
                entry = table[ones << 8 | incoming]
                if entry >> 4 & 15 == 8:  # no five ones in a row: eight bits of data
                    view[count >> 3] = (incoming << 8 | octet) >> (8 - (count & 7)) & 0xFF
                    ones, octet, count, seen = entry & 15, incoming, count + 8, seen + 8
                    continue
            for place in range(8):
                bit = (incoming >> place) & 1
                seen += 1
                if ones < 5 or (ones == 5 and bit):
                    ones = (ones + 1) * bit
                    if count < 0:
                        continue
                    octet = (octet >> 1) | (bit << 7)
                    count += 1
                    if count & 7 == 0:
                        view[(count >> 3) - 1] = octet
                    if count < most:
                        continue
                elif ones == 5:  # an inserted zero
                    ones = 0
                    continue
                is_flag = ones == 6 and not bit and count < most
                if count >= 8 * MIN_FRAME + 7:  # seven bits of the flag were taken for data
                    frame = bytes(self._octets[: (count - 7) >> 3])
                    good = is_flag and count & 7 == 7 and has_good_fcs(frame)
                    frames.append((frame[:-2], good, seen))
                count = 0 if is_flag else -1
                ones = 7 * bit
        self._ones, self._octet, self._count = ones, octet, count
        self.bits_seen = seen
        return frames
