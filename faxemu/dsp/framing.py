"""V.21 sound to bits, and HDLC frames in bits, for live calls and recordings alike."""

import functools
import re
from itertools import combinations, pairwise, product
from typing import NamedTuple

import numpy as np

from faxemu.dsp._fsk import TICKS, FskSlicer
from faxemu.dsp.buffer import SampleBuffer, runs
from faxemu.dsp.levels import RATE, Bits, Samples, pack, unpack
from faxemu.dsp.modulators import V21_BAUD, V21_CENTRE, V21_SHIFT
from faxemu.modem import hdlc

FLAG_BITS = b"\0\1\1\1\1\1\1\0"

_OPENING = 0xFF03  # address and control, without the final bit
_FINAL = 0x10
_SURELY_A_FRAME = 12  # octets
_MOST_MISSING = 10  # bits: a packet of 30 ms on V.21
# Each of these 36 tries has one chance in 65,536 of giving a wrong frame a right FCS.
_MOST_DOUBTFUL, _MOST_FLIPS = 8, 2
_FLAG_STARTS = re.compile(b"(?=" + FLAG_BITS + b")")

DOUBTFUL = 0.3  # a margin below which noise may have changed a bit

_TICK_RATE = TICKS * V21_BAUD
_REACH = 40  # samples on either side of the filters


class FoundFrame(NamedTuple):
    first: int  # bit
    stop: int  # the bit after its closing flag
    octets: bytes
    good: bool

    @property
    def is_final(self) -> bool:
        return self.good and bool(self.octets[1] & _FINAL)


def find_frames(data: bytes) -> list[FoundFrame]:
    """Good frames, and the bad ones that are more than a blemish among flags."""
    return [
        FoundFrame(max(stop - 8 - hdlc.bits_on_line(octets), 0), stop, octets, good)
        for octets, good, stop in hdlc.Deframer().feed(data)
        if _header_errors(octets) <= 2 or len(octets) >= _SURELY_A_FRAME
    ]


def stuffed_bits(octets: bytes, good: bool = True) -> bytes:
    """A frame with its FCS and inserted zeros, one bit to an octet. A bad one has a wrong FCS."""
    bits = unpack(hdlc.encode([octets], opening=0))[: hdlc.bits_on_line(octets)]
    if not good:  # clearing a bit cannot make a flag
        bits[np.flatnonzero(bits)[-1:]] = 0
    return bits.tobytes()


def fill_hole(bits: bytes, start: int, stop: int) -> bytes | None:
    """The bits that were lost from `start` to `stop`, if the FCS leaves only one choice."""
    opening, closing = bits.rfind(FLAG_BITS, 0, start), bits.find(FLAG_BITS, stop)
    if opening < 0 or stop - start > _MOST_MISSING:
        return None
    before, after = bits[opening:start], bits[stop : closing + 8 if closing >= 0 else stop + 8]
    if len(before) + len(after) < 8 * hdlc.MIN_FRAME + 16:
        return None
    fillings = {}
    for guess in map(bytes, product((0, 1), repeat=stop - start)):
        found = find_frames(pack(np.frombuffer(before + guess + after, np.uint8)))
        fillings[tuple(f.octets for f in found if f.good and not _header_errors(f.octets))] = guess
    most = max(map(len, fillings))  # two, if the hole was on the flag between them
    best = [guess for frames, guess in fillings.items() if len(frames) == most]
    return best[0] if most and len(best) == 1 else None


def flip_doubtful(bits: bytes, certainties: Samples) -> bytes:
    """Mend each bad frame that needs only one or two flips among its bits of certainty below 1."""
    text = np.frombuffer(bits, np.uint8).copy()
    for opening, closing in pairwise(flag.start() for flag in _FLAG_STARTS.finditer(bits)):
        if not 8 * hdlc.MIN_FRAME + 16 <= closing - opening < 8 * hdlc.MAX_FRAME:
            continue
        frame = text[opening : closing + 8]
        found = find_frames(pack(frame))
        if not found or found[0].good:
            continue
        weakest = 8 + np.argsort(certainties[opening + 8 : closing])[:_MOST_DOUBTFUL]
        doubtful = weakest[certainties[opening + weakest] < 1].tolist()
        for flips in (f for n in range(_MOST_FLIPS) for f in combinations(doubtful, n + 1)):
            frame[list(flips)] ^= 1
            if any(f.good and not _header_errors(f.octets) for f in find_frames(pack(frame))):
                break
            frame[list(flips)] ^= 1
    return text.tobytes()


def _header_errors(octets: bytes) -> int:
    """How many bits of the address and control octets are wrong."""
    return ((int.from_bytes(octets[:2]) & ~_FINAL) ^ _OPENING).bit_count()


class FskBits(NamedTuple):
    bits: Bits
    times: Samples  # of their middles, in seconds
    powers: Samples  # of their tones, as if the two were equally loud
    margins: Samples  # from the threshold, against their amplitudes; about 0.55 on a clean line


@functools.cache
def _filters(channel: int) -> Samples:
    """Each tone's matched filter, limited to the channel so that other signals do not leak in."""
    hertz = np.arange(-450, 451, 5)
    edges = np.cos(np.pi / 2 * np.clip((abs(hertz) - 280) / 170, 0, 1)) ** 2
    responses = np.sinc((hertz[:, None] + [V21_SHIFT, -V21_SHIFT]) / V21_BAUD) * edges[:, None]
    turns = np.outer(np.arange(-_REACH, _REACH + 1), hertz + V21_CENTRE[channel]) / RATE
    taps = np.einsum("ij,jk", np.exp(2j * np.pi * turns), responses) * (2 * 5 / RATE)
    return np.ascontiguousarray(taps).view(np.float64)


class FskDemodulator:
    def __init__(self, buffer: SampleBuffer, channel: int) -> None:
        self._buffer = buffer
        self._slicer = FskSlicer(_filters(channel))

    def skip_to(self, position: int) -> None:
        self._slicer.tick = max(position * _TICK_RATE // RATE, self._slicer.tick)

    def bits_until(self, position: int) -> FskBits:
        """The next bits, made from no samples at or after `position`."""
        origin = self._slicer.tick * RATE // _TICK_RATE
        samples = self._buffer.samples(origin - _REACH, max(position, origin))
        most = 2 * len(samples) * V21_BAUD // RATE + 2
        bits, measures = np.empty(most, np.uint8), np.empty((3, most))
        count = self._slicer.run(samples, origin, bits, measures)
        ticks, powers, margins = measures[:, :count]
        return FskBits(bits[:count], ticks / _TICK_RATE, powers, margins)


def repaired(bits: bytes, strengths: Samples, margins: Samples) -> bytes:
    """The bits, with a lost packet or a doubtful bit put right where a frame's FCS tells how.

    `strengths` are their powers, as shares of the power around them.
    """
    for start, stop in runs(strengths < 1 / 3):
        if strengths[start:stop].min() < 1 / 30 and (filling := fill_hole(bits, start, stop)):
            bits = bits[:start] + filling + bits[stop:]
    return flip_doubtful(bits, margins / DOUBTFUL)
