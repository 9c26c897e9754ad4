"""A scan's entropy-coded data: its order, its restart intervals, and the kernels that code them."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from faxemu.codecs.jpeg.coders import Coder, Q15Decoder, Q15Encoder, QmDecoder, QmEncoder
from faxemu.codecs.jpeg.codetables import AC, PREFERRED, SLOTS, CodeTable
from faxemu.codecs.jpeg.headers import EntropyCoding, ScanHeader
from faxemu.codecs.jpeg.huffman import HuffmanDecoder, HuffmanEncoder
from faxemu.codecs.jpeg.markers import RST0
from faxemu.codecs.jpeg.model import ComponentState, StatisticalModel
from faxemu.codecs.jpeg.picture import CodedFrame, Values

_BATCH = 1 << 14  # data units in one call of a kernel, which holds the interpreter lock

ScanDecoder = HuffmanDecoder | StatisticalModel

# By table, numbered as Huffman tables are: U and L for DC, and Kx for AC (T.81 F.1.4.4).
DEFAULT_CONDITIONING = (0x10,) * AC + (5,) * AC

_RESTART = re.compile(rb"\xff([\xd0-\xd7])")


class UnitOrder:
    """The order in which a scan visits its data units (T.81 A.2), so that no kernel needs to know.

    Each unit is listed as a row: its place in `values`, and its member's place in the scan.
    A lossless row also holds the places of the units to the left and above. Where a restart
    interval has none, that is the place of the cell that stays 0.
    """

    def __init__(self, coded: CodedFrame, scan: ScanHeader) -> None:
        self._coded = coded
        rows, self._columns = coded.grid(scan)
        self._mcus = rows * self._columns
        self._restart = scan.restart or self._mcus
        self.intervals = len(range(0, self._mcus, self._restart))
        layout = list(_mcu_layout(coded, scan))
        self._mcu_size = len(layout)
        self._layout = np.array(layout, np.int32).T[..., None]
        # Intervals can be as short as one MCU, so a listing is kept for the next.
        self._listed = range(0)
        self._listing: Values = np.empty(0, np.int32)

    def batches(self, interval: int) -> Iterator[Values]:
        at = interval * self._restart
        end = min(at + self._restart, self._mcus)
        while at < end:
            if at not in self._listed:
                self._listed = range(at, min(at + _BATCH // self._mcu_size, self._mcus))
                self._listing = self._list(self._listed)
            units = self._listing[at - self._listed.start : end - self._listed.start]
            yield units.reshape(-1, units.shape[-1])
            at += len(units)

    def _list(self, mcus: range) -> Values:
        """MCUs x the units in each x their fields."""
        member, start, line, down, across, y, x = self._layout
        row, column = np.divmod(np.arange(mcus.start, mcus.stop, dtype=np.int32), self._columns)
        places = (start + (row * down + y) * line + column * across + x) * self._coded.unit_size
        fields = [places, np.broadcast_to(member, places.shape)]
        if self._coded.frame.lossless:
            nothing = len(self._coded.values) - 1
            row_in_interval = row % (self._restart // self._columns)
            fields.append(np.where(column + x > 0, places - 1, nothing))
            fields.append(np.where(row_in_interval + y > 0, places - line, nothing))
        return np.ascontiguousarray(np.array(fields, np.int32).T)


def _mcu_layout(coded: CodedFrame, scan: ScanHeader) -> Iterator[tuple[int, ...]]:
    for member, (index, _, _) in enumerate(scan.members):
        down, across = coded.mcu_shape(scan, index)
        line = coded.frame.padded_units(index)[1]
        for y in range(down):
            for x in range(across):
                yield member, coded.starts[index], line, down, across, y, x


class Written(NamedTuple):
    tables: bytes  # the DHT segments that must come first
    data: bytes


def _opens_units(coded: CodedFrame, scan: ScanHeader) -> bool:
    """Whether this is the scan that brings the first value of each of its data units."""
    return coded.frame.lossless or scan.first == scan.high == 0


def slots_used(coded: CodedFrame, scan: ScanHeader) -> list[int]:
    """The numbers of the tables that a Huffman-coded scan needs."""
    slots = []
    for member in scan.members:
        if _opens_units(coded, scan):
            slots.append(member.dc)
        if not coded.frame.lossless and scan.last:
            slots.append(member.ac + AC)
    return list(dict.fromkeys(slots))


def huffman_decoder(
    coded: CodedFrame, scan: ScanHeader, tables: Mapping[int, CodeTable]
) -> ScanDecoder:
    lookup = np.zeros((SLOTS, 1 << 16), np.uint16)
    for slot in slots_used(coded, scan):
        lookup[slot] = tables[slot].lookup()
    return HuffmanDecoder(coded.frame, scan, lookup.data, coded.values.data)


def arithmetic_decoder(
    coded: CodedFrame, scan: ScanHeader, coding: EntropyCoding, conditioning: list[int]
) -> ScanDecoder:
    coder = Q15Decoder() if coding == EntropyCoding.Q15 else QmDecoder()
    return _model(coder, coded, scan, conditioning)


def _model(
    coder: Coder, coded: CodedFrame, scan: ScanHeader, conditioning: list[int]
) -> StatisticalModel:
    tracks = [
        ComponentState(dc, ac, conditioning[dc], conditioning[AC + ac])
        for _, dc, ac in scan.members
    ]
    return StatisticalModel(coder, coded.frame, scan, tracks, coded.values.data)


def read_scan(
    coded: CodedFrame, scan: ScanHeader, decoder: ScanDecoder, data: bytes, *, cut_short: bool
) -> bool:
    """Decode what can be into `coded`. Returns whether the data was whole and undamaged."""
    order = UnitOrder(coded, scan)
    pieces = list(_numbered_pieces(data.rstrip(b"\0") if cut_short else data))
    is_intact = len(pieces) == order.intervals == pieces[-1][0] + 1
    for number, piece in pieces:
        if number >= order.intervals:
            break
        decoder.start(piece, cut_short and number == pieces[-1][0])
        for units in order.batches(number):
            count = decoder.run(units.data)
            if _opens_units(coded, scan):
                coded.found[units[:count, 0] // coded.unit_size] = True
            if count < len(units):
                is_intact = False
                break
        is_intact = is_intact and decoder.is_intact()
    return is_intact


def _numbered_pieces(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Each restart interval's place and data. The markers count modulo 8, which shows up gaps."""
    first, *rest = _RESTART.split(data)
    counts = [marker[0] - RST0 for marker in rest[::2]]
    number = 0
    yield number, first.rstrip(b"\xff")
    for at, (count, piece) in enumerate(zip(counts, rest[1::2], strict=True)):
        missed = (count - number) % 8
        # A marker out of turn is believed only if the next one follows on from it.
        if missed and counts[at + 1 : at + 2] not in ([], [(count + 1) % 8]):
            continue
        number += 1 + missed
        yield number, piece.rstrip(b"\xff")


def write_scan(
    coded: CodedFrame, scan: ScanHeader, coding: EntropyCoding, *, optimise: bool
) -> Written:
    if coding == EntropyCoding.HUFFMAN:
        return _write_huffman(coded, scan, optimise=optimise)
    coder = Q15Encoder() if coding == EntropyCoding.Q15 else QmEncoder()
    return Written(b"", _encode(coded, scan, _model(coder, coded, scan, [*DEFAULT_CONDITIONING])))


def _write_huffman(coded: CodedFrame, scan: ScanHeader, *, optimise: bool) -> Written:
    """The preferred tables are used unless they lack a symbol, as they may above 8 bits."""
    slots = slots_used(coded, scan)
    tables = {slot: PREFERRED[slot & ~2] for slot in slots}
    data, tally = _encode_huffman(coded, scan, tables)
    if optimise or any(tally[slot, tables[slot].codes() == 0].any() for slot in slots):
        tables = {slot: CodeTable.optimal(tally[slot]) for slot in slots}
        data, _ = _encode_huffman(coded, scan, tables)
    return Written(b"".join(table.segment(slot) for slot, table in tables.items()), data)


def _encode_huffman(
    coded: CodedFrame, scan: ScanHeader, tables: Mapping[int, CodeTable]
) -> tuple[bytes, Values]:
    codes, tally = np.zeros((2, SLOTS, 256), np.int32)
    for slot, table in tables.items():
        codes[slot] = table.codes()
    encoder = HuffmanEncoder(coded.frame, scan, codes.data, tally.data, coded.values.data)
    return _encode(coded, scan, encoder), tally


def _encode(
    coded: CodedFrame, scan: ScanHeader, encoder: HuffmanEncoder | StatisticalModel
) -> bytes:
    parts = []
    order = UnitOrder(coded, scan)
    for number in range(order.intervals):
        if number:
            parts.append(bytes([0xFF, RST0 + (number - 1) % 8]))
        encoder.start()
        for units in order.batches(number):
            encoder.run(units.data)
        parts.append(encoder.finish())
    return b"".join(parts)
