"""IFP packets (T.38 clause 7 and Annex A), in the 1998 and the 2002 edition of the ASN.1,
and the signals that they stand for.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from faxemu.codecs.bits import reverse_bits
from faxemu.modem.hdlc import MAX_FRAME
from faxemu.t30.carriers import Carrier
from faxemu.voip.udptl import Cursor

NO_SIGNAL = 0  # the indicator
EXTENDED = 16  # added to a value that lies beyond the extension marker of its enumeration
V17_RATES = (Carrier.V17_7200, Carrier.V17_9600, Carrier.V17_12000, Carrier.V17_14400)
OLDER = (Carrier.V21, Carrier.V27_2400, Carrier.V27_4800, Carrier.V29_7200, Carrier.V29_9600)
MODULATIONS = dict(enumerate(OLDER + V17_RATES))
# By indicator: the carrier, and whether its training is short.
TRAININGS = dict(
    enumerate(
        [(carrier, False) for carrier in OLDER]
        + [(carrier, short) for carrier in V17_RATES for short in (True, False)],
        start=3,
    )
)
# By indicator: the name. Many senders never report the end of a tone, so each has a longest time.
TONES = {1: "CNG", 2: "CED", EXTENDED: "ANSam"}
TONE_SECONDS = {"CNG": 0.5, "CED": 4.0, "ANSam": 5.0}
FINAL_CONTROL = b"\x13"
FRAME_STARTS = (b"\xff\x03", b"\xff\x13")
REPEAT_SECONDS = 0.5  # a packet that comes again within this is a copy, sent for safety


class FieldType(IntEnum):
    HDLC_DATA = 0
    HDLC_END = 1
    FCS_GOOD = 2
    FCS_BAD = 3
    FCS_GOOD_END = 4
    FCS_BAD_END = 5
    T4_DATA = 6
    T4_END = 7


FRAME_ENDS = (FieldType.FCS_GOOD, FieldType.FCS_BAD, FieldType.FCS_GOOD_END, FieldType.FCS_BAD_END)
SIGNAL_ENDS = (FieldType.HDLC_END, FieldType.FCS_GOOD_END, FieldType.FCS_BAD_END, FieldType.T4_END)


class Ifp(NamedTuple):
    is_data: bool  # otherwise an indicator
    value: int  # which indicator, or which modulation
    fields: list[tuple[int, bytes]]


class Bits(Cursor):
    """A cursor that also reads bit fields. Padding that is not zero is a ValueError."""

    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0
        self._spare = 0  # the bits left of the last octet taken
        self._count = 0

    def bits(self, count: int) -> int:
        while self._count < count:
            self._spare = self._spare << 8 | self.octet()
            self._count += 8
        self._count -= count
        value = self._spare >> self._count
        self._spare -= value << self._count
        return value

    def enumerated(self, width: int) -> int:
        return EXTENDED + self.bits(7) if self.bits(1) else self.bits(width)

    def align(self) -> None:
        if self.bits(self._count):
            raise ValueError("padding")


def encode_indicator(value: int) -> bytes:
    return bytes([value << 1])


def encode_field(modulation: int, kind: FieldType, data: bytes, edition_2002: bool) -> bytes:
    """A data packet with one field."""
    field = bool(data) << 7 | kind << (3 if edition_2002 else 4)
    head = bytes([0xC0 | modulation << 1, 1, field])
    return head + (len(data) - 1).to_bytes(2) + data if data else head


def parse_ifp(packet: bytes, edition_2002: bool) -> Ifp | None:
    # Fields without data share octets in PER, but some senders give each an octet of its own.
    for padded in (False, True):
        try:
            return _parse(packet, edition_2002, padded)
        except (IndexError, ValueError):
            continue
    return None


def _parse(packet: bytes, edition_2002: bool, padded: bool) -> Ifp:
    reader = Bits(packet)
    has_fields, is_data, value = reader.bits(1), reader.bits(1), reader.enumerated(4)
    reader.align()
    fields = []
    for _ in range(reader.length() if has_fields else 0):
        has_data = reader.bits(1)
        kind = reader.enumerated(3) if edition_2002 else reader.bits(3)
        if has_data or padded:
            reader.align()
        if not (has_data or padded or reader.is_spent()) and kind == FieldType.HDLC_DATA:
            raise ValueError("padding read as a field")
        size = int.from_bytes(reader.take(2)) + 1 if has_data else 0
        fields.append((kind, reader.take(size)))
    reader.align()
    if not reader.is_spent():
        raise ValueError("octets after the last field")
    return Ifp(bool(is_data), value, fields)


def oddities(packets: Sequence[Ifp | None], frame: bytes = b"") -> int:
    """How often these packets make no sense, after the part of a `frame` that came before them.

    It tells the editions apart, since the version that was agreed in SDP is often untrue.
    """
    count, head = packets.count(None), frame[:2]
    for packet in filter(None, packets):
        carrier = MODULATIONS.get(packet.value)
        for kind, data in packet.fields if carrier else ():
            if kind < FieldType.T4_DATA and len(head) < 2:
                head += reverse_bits(data[:2])
            if kind in FRAME_ENDS:
                is_last = kind == FieldType.FCS_GOOD_END and carrier is Carrier.V21
                count += head[:1] != b"\xff" or (is_last and head[1:2] != FINAL_CONTROL)
            elif kind != FieldType.HDLC_DATA:
                count += kind >= EXTENDED or bool(head)
            head = head if kind == FieldType.HDLC_DATA else b""
    return count


class IfpDecoder(ABC):
    """Follows one direction's packets, and makes up any indicator or end that is missing.

    It keeps no timers. A live call and a capture each decide when a silent signal has gone, and
    call `end_signal`.
    """

    def __init__(self) -> None:
        self._signal: Carrier | str | None = None  # a carrier, or the name of a tone
        self._has_data = self._has_final_frame = False
        self._frame = b""
        self._is_after_loss = False  # the frame in hand began after missing packets
        self._is_head_reported = False  # ... and what came before them is already a bad frame
        self._last: tuple[float, Ifp | None] = 0.0, None

    @abstractmethod
    def _on_start(self, signal: Carrier | str, short_training: bool | None) -> None:
        """`short_training` is None for a carrier whose indicator is missing."""

    @abstractmethod
    def _on_frame(self, octets: bytes, good: bool) -> None: ...

    @abstractmethod
    def _on_data(self, data: bytes) -> None: ...

    @abstractmethod
    def _on_stop(self) -> None: ...

    def end_signal(self) -> None:
        if self._signal:
            self._end_frame(good=False)
            self._on_stop()
            self._signal = None

    def _decode(self, now: float, ifp: Ifp) -> None:
        (then, last), self._last = self._last, (now, ifp)
        if ifp == last and now - then <= REPEAT_SECONDS and not (ifp.is_data and self._signal):
            return
        if not ifp.is_data:
            self._take_indicator(ifp.value)
        elif carrier := MODULATIONS.get(ifp.value):
            for kind, data in ifp.fields:
                self._take_field(carrier, kind, data)

    def _break_frame(self) -> None:
        """Packets are missing here."""
        had_head = bool(self._frame) or self._is_head_reported
        self._end_frame(good=False)
        self._is_after_loss, self._is_head_reported = True, had_head

    def _take_indicator(self, value: int) -> None:
        signal, short_training = TRAININGS.get(value) or (TONES.get(value), False)
        # Indicators are repeated for safety, and some gateways announce each V.21 frame.
        is_done = self._has_final_frame if signal is Carrier.V21 else self._has_data
        if signal is None or signal != self._signal or is_done:
            self._begin(signal, short_training)
            self._is_after_loss = self._is_head_reported = False

    def _take_field(self, carrier: Carrier, kind: int, data: bytes) -> None:
        if data and kind < EXTENDED:
            self._hear(carrier)
            if kind in (FieldType.T4_DATA, FieldType.T4_END):
                self._on_data(reverse_bits(data))
            else:
                self._frame = (self._frame + reverse_bits(data))[: MAX_FRAME - 2]
            self._has_data = True
        if kind in FRAME_ENDS:
            self._end_frame(good=kind in (FieldType.FCS_GOOD, FieldType.FCS_GOOD_END))
        if kind in SIGNAL_ENDS and isinstance(self._signal, Carrier):
            self.end_signal()
        if kind in FRAME_ENDS or kind in SIGNAL_ENDS:
            self._is_after_loss = self._is_head_reported = False

    def _hear(self, carrier: Carrier) -> None:
        """Data has come on this carrier. Its indicator may have been lost, or wrong."""
        if self._signal is not carrier:
            self._begin(carrier, None)

    def _begin(self, signal: Carrier | str | None, short_training: bool | None) -> None:
        self.end_signal()
        self._signal, self._has_data, self._has_final_frame = signal, False, False
        if signal:
            self._on_start(signal, short_training)

    def _end_frame(self, *, good: bool) -> None:
        frame, self._frame = self._frame, b""
        # T.38 carries no FCS, so only its first octets show that a frame has kept its head.
        is_tail = self._is_after_loss and not frame.startswith(FRAME_STARTS)
        if frame and not (is_tail and self._is_head_reported):
            self._has_final_frame = self._signal is Carrier.V21 and frame[1:2] == FINAL_CONTROL
            self._on_frame(frame, good and not is_tail and len(frame) < MAX_FRAME - 2)
