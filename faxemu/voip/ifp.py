"""IFP packets (T.38 clause 7 and Annex A), in the 1998 and the 2002 edition of the ASN.1."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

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

    _spare = 0  # the bits left of the last octet taken
    _count = 0

    def bits(self, count: int) -> int:
        while self._count < count:
            self._spare = self._spare << 8 | self.take(1)[0]
            self._count += 8
        self._count -= count
        value, self._spare = divmod(self._spare, 1 << self._count)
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
    reader = Bits(packet, 0)
    has_fields, is_data, value = reader.bits(1), reader.bits(1), reader.enumerated(4)
    reader.align()
    fields = []
    for _ in range(reader.length() if has_fields else 0):
        has_data = reader.bits(1)
        kind = reader.enumerated(3) if edition_2002 else reader.bits(3)
        if has_data or padded:
            reader.align()
        if kind == FieldType.HDLC_DATA and not has_data and not reader.is_spent and not padded:
            raise ValueError("padding read as a field")
        fields.append((kind, reader.take(int.from_bytes(reader.take(2)) + 1) if has_data else b""))
    reader.align()
    if not reader.is_spent:
        raise ValueError("octets after the last field")
    return Ifp(bool(is_data), value, fields)


def parse_stream(packets: Sequence[bytes]) -> list[Ifp | None]:
    """Parse by the edition that makes more sense. The version agreed in SDP is often untrue."""
    readings = ([parse_ifp(packet, edition) for packet in packets] for edition in (False, True))
    return max(readings, key=_sense)


def _sense(packets: list[Ifp | None]) -> int:
    """One for each frame that ends and each piece of image; less one for each oddity."""
    score, in_frame = -packets.count(None), False
    for kind, data in (field for packet in packets if packet for field in packet.fields):
        if kind in FRAME_ENDS:
            score += 1 if in_frame else -bool(data)
        elif kind == FieldType.HDLC_END or kind >= EXTENDED:
            score -= in_frame
        elif kind == FieldType.T4_DATA:
            score += bool(data)
        in_frame = kind == FieldType.HDLC_DATA
    return score
