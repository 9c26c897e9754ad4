"""Frame and scan headers (T.81 B.2.2, B.2.3) with the sizes that follow from them (A.1), and the
APP1 segments that make a JPEG a colour fax (T.4 E.6.5 to E.6.7).
"""

from __future__ import annotations

import struct
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from math import prod
from typing import NamedTuple

from faxemu.codecs.coder import Space
from faxemu.codecs.image import check_size
from faxemu.codecs.jpeg.markers import (
    APP0,
    APP1,
    APP14,
    FRAME_MARKERS,
    SOF0,
    SOS,
    JpegSegment,
    SegmentList,
    segment,
)
from faxemu.codecs.t42 import D50, DEFAULT, Gamut, Illuminant
from faxemu.errors import DecodeError, InputError
from faxemu.findings import Finding, Rule

MAX_SIDE = 0xFFFF
MAX_COMPONENTS = 4
MAX_UNITS_IN_MCU = 10

_DIFFERENTIAL, _ARITHMETIC = 4, 8  # bits of a frame marker

_VERSION = 1994
_IDENTIFIERS = (b"G3FAX", b"G4FAX")


class Process(StrEnum):
    SEQUENTIAL = "sequential"
    PROGRESSIVE = "progressive"
    LOSSLESS = "lossless"


class EntropyCoding(StrEnum):
    HUFFMAN = "huffman"
    QM = "qm"
    Q15 = "q15"


_PROCESS_BITS = (Process.SEQUENTIAL, Process.SEQUENTIAL, Process.PROGRESSIVE, Process.LOSSLESS)


def ceil_div(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)


def coding_of(frame_marker: int, *, t851: bool) -> EntropyCoding:
    if not frame_marker & _ARITHMETIC:
        return EntropyCoding.HUFFMAN
    return EntropyCoding.Q15 if t851 else EntropyCoding.QM


class Component(NamedTuple):
    ident: int
    across: int = 1  # sampling factors
    down: int = 1
    table: int = 0  # of quantisation


@dataclass(frozen=True)
class FrameHeader:
    """A frame is coded in data units: blocks of 8 x 8 samples, or single samples if lossless."""

    process: Process
    bits: int
    width: int
    height: int
    components: tuple[Component, ...]
    differential: bool = False

    @classmethod
    def parse(cls, item: JpegSegment) -> FrameHeader:
        """Read an SOFn segment, or a DHP, which has the same fields."""
        fields = item.payload
        if len(fields) < 6 or len(fields) < 6 + 3 * fields[5]:
            raise DecodeError("a JPEG frame header is too short")
        bits, height, width, count = struct.unpack_from(">BHHB", fields)
        components = tuple(
            Component(ident, sampling >> 4, sampling & 15, table)
            for ident, sampling, table in struct.iter_unpack("BBB", fields[6 : 6 + 3 * count])
        )
        process, differential = _PROCESS_BITS[item.marker & 3], bool(item.marker & _DIFFERENTIAL)
        return cls(process, bits, width, height, components, differential)

    def check(self) -> None:
        """Raise DecodeError unless the frame makes sense and is within the limits."""
        check_size(self.width, self.height, contone=True)
        if not self.width:
            raise DecodeError("a JPEG frame is 0 pixels wide")
        if not (2 if self.lossless else 8) <= self.bits <= 16:
            raise DecodeError(f"a {self.process} JPEG frame cannot have {self.bits}-bit samples")
        if not 1 <= len(self.components) <= MAX_COMPONENTS:
            raise DecodeError(f"a JPEG frame has {len(self.components)} components, not 1 to 4")
        if not all(1 <= part.across <= 4 and 1 <= part.down <= 4 for part in self.components):
            raise DecodeError("a JPEG frame has a sampling factor outside 1 to 4")
        if any(part.table > 3 for part in self.components):
            raise DecodeError("a JPEG frame names a quantisation table above 3")

    def marker(self, coding: EntropyCoding) -> int:
        code = SOF0 + _PROCESS_BITS.index(self.process, 1)
        return (
            code
            + _DIFFERENTIAL * self.differential
            + _ARITHMETIC * (coding != EntropyCoding.HUFFMAN)
        )

    def segment(self, marker: int) -> bytes:
        fields = struct.pack(">BHHB", self.bits, self.height, self.width, len(self.components))
        for ident, across, down, table in self.components:
            fields += bytes([ident, across << 4 | down, table])
        return segment(marker, fields)

    @property
    def lossless(self) -> bool:
        return self.process == Process.LOSSLESS

    @property
    def unit_side(self) -> int:
        return 1 if self.lossless else 8

    @property
    def coefficient_limit(self) -> int:
        """No transform of samples of this precision, or of their differences, goes beyond it."""
        return 8 << self.bits

    @cached_property
    def finest(self) -> tuple[int, int]:
        """The largest sampling factors, down and across."""
        return max(p.down for p in self.components), max(p.across for p in self.components)

    @cached_property
    def mcus(self) -> tuple[int, int]:
        """Rows and columns of minimum coded units in an interleaved scan."""
        down, across = self.finest
        side = self.unit_side
        return ceil_div(self.height, down * side), ceil_div(self.width, across * side)

    @property
    def sample_count(self) -> int:
        return sum(prod(self.samples(index)) for index in range(len(self.components)))

    def samples(self, index: int) -> tuple[int, int]:
        """Rows and columns of samples in one component."""
        part, (down, across) = self.components[index], self.finest
        return ceil_div(self.height * part.down, down), ceil_div(self.width * part.across, across)

    def units(self, index: int) -> tuple[int, int]:
        """Rows and columns of data units that hold samples of one component."""
        rows, columns = self.samples(index)
        return ceil_div(rows, self.unit_side), ceil_div(columns, self.unit_side)

    def padded_units(self, index: int) -> tuple[int, int]:
        """The same, with those that only complete an MCU."""
        part, (rows, columns) = self.components[index], self.mcus
        return rows * part.down, columns * part.across


class Member(NamedTuple):
    """A component in a scan: its place in the frame, and its entropy coding tables."""

    component: int
    dc: int = 0
    ac: int = 0


@dataclass(frozen=True)
class ScanHeader:
    """Coefficients `first` to `last` in zigzag order, from bit `high` (0: the top) down to `low`.

    In a lossless scan `first` selects the predictor and `low` is the point transform.
    """

    members: tuple[Member, ...]
    first: int = 0
    last: int = 63
    high: int = 0
    low: int = 0
    restart: int = 0  # MCUs in a restart interval

    @classmethod
    def parse(cls, fields: bytes, frame: FrameHeader, restart: int) -> ScanHeader:
        if not fields or not 1 <= fields[0] <= MAX_COMPONENTS or len(fields) != 4 + 2 * fields[0]:
            raise DecodeError("a JPEG scan header has the wrong length")
        # Taking each place once copes with writers that give all components one identifier.
        unused: list[int | None] = [part.ident for part in frame.components]
        members = []
        for ident, tables in struct.iter_unpack("BB", fields[1:-3]):
            if ident not in unused:
                raise DecodeError(f"a JPEG scan names component {ident}, which its frame lacks")
            members.append(Member(unused.index(ident), tables >> 4, tables & 15))
            unused[members[-1].component] = None
        if any(max(member.dc, member.ac) > 3 for member in members):
            raise DecodeError("a JPEG scan names an entropy coding table above 3")
        if frame.process == Process.SEQUENTIAL:
            return cls(tuple(members), restart=restart)
        first, last, bit_range = fields[-3:]
        scan = cls(tuple(members), first, last, bit_range >> 4, bit_range & 15, restart)
        if not scan._suits(frame):
            raise DecodeError(f"a {frame.process} JPEG scan has impossible parameters")
        return scan

    def _suits(self, frame: FrameHeader) -> bool:
        if frame.lossless:
            predictors = range(1) if frame.differential else range(1, 8)
            return self.first in predictors and self.low < frame.bits and not self.high
        if self.high not in (0, self.low + 1):
            return False
        if self.first == 0:
            return self.last == 0
        return self.first <= self.last <= 63 and len(self.members) == 1

    def segment(self, frame: FrameHeader) -> bytes:
        fields = [len(self.members)]
        for member in self.members:
            fields += frame.components[member.component].ident, member.dc << 4 | member.ac
        return segment(SOS, bytes([*fields, self.first, self.last, self.high << 4 | self.low]))


@dataclass
class Colour:
    """What a stream's application segments say about its samples."""

    space: Space = "lab"
    dpi: int | None = None
    gamut: Gamut = DEFAULT
    illuminant: Illuminant = D50
    findings: list[Finding] = field(default_factory=list)


def fax_segments(dpi: int, gamut: Gamut, illuminant: Illuminant) -> bytes:
    """G3FAX0, then G3FAX1 and G3FAX2 unless they would state the default."""
    if not 1 <= dpi <= 0xFFFF:
        raise InputError(f"a JPEG cannot state a resolution of {dpi} dpi")
    segments = segment(APP1, struct.pack(">5sBHH", _IDENTIFIERS[0], 0, _VERSION, dpi))
    if gamut != DEFAULT:
        segments += gamut.segment()
    if illuminant != D50:
        segments += illuminant.segment()
    return segments


def fax_number(item: JpegSegment) -> int | None:
    """The n of a G3FAXn segment."""
    if item.marker == APP1 and len(item.payload) > 5 and item.payload.startswith(_IDENTIFIERS):
        return item.payload[5]
    return None


def read_colour(stream: SegmentList, space: Space | None = None) -> Colour:
    """Read the G3FAX segments. Without `space`, a stream is CIELAB unless it says otherwise."""
    options = {fax_number(item): item.payload[6:] for item in stream.segments}
    colour = Colour(space or ("lab" if 0 in options else _declared_space(stream)))
    if 0 in options:
        colour.dpi = int.from_bytes(options[0][2:4]) or None
    elif colour.space == "lab":
        colour.findings.append(
            Finding.of(Rule.JPEG_NO_G3FAX0, "the JPEG data has no G3FAX0 segment")
        )
    try:
        if 1 in options:
            colour.gamut = Gamut.from_bytes(options[1], grey=_is_grey(stream))
    except DecodeError as error:
        colour.findings.append(Finding.of(Rule.JPEG_BAD_GAMUT, f"{error}; the default is used"))
    try:
        if 2 in options:
            colour.illuminant = Illuminant.from_bytes(options[2])
    except DecodeError as error:
        colour.findings.append(Finding.of(Rule.JPEG_BAD_ILLUMINANT, f"{error}; D50 is used"))
    return colour


def _is_grey(stream: SegmentList) -> bool:
    counts = {item.payload[5:6] for item in stream.segments if item.marker in FRAME_MARKERS}
    return counts <= {b"\1", b"\2"}  # of two components, only the first is shown


def _declared_space(stream: SegmentList) -> Space:
    for marker, _, _, payload, _ in stream.segments:
        if marker == APP14 and payload.startswith(b"Adobe"):
            return "rgb" if payload[11:12] == b"\0" else "ycc"
        if (marker, payload[:5]) in ((APP0, b"JFIF\0"), (APP1, b"Exif\0")):
            return "ycc"
    return "lab"
