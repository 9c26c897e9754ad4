"""Segment headers (T.88 7.2) and the file organisations (Annex D)."""

import contextlib
import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

from faxemu.errors import DecodeError

SIGNATURE = b"\x97JB2\r\n\x1a\n"
UNKNOWN = 0xFFFFFFFF  # as a data length or a page height
REGION_FIELDS = struct.Struct(">IIiiB")  # 7.4.1: width, height, x, y, flags
PAGE_FIELDS = struct.Struct(">IIIIBH")  # 7.4.8: width, height, two resolutions, flags, striping
METRE = 1 / 0.0254  # in inches


class Type(IntEnum):
    """7.3."""

    SYMBOL_DICTIONARY = 0
    INTERMEDIATE_TEXT_REGION = 4
    TEXT_REGION = 6
    LOSSLESS_TEXT_REGION = 7
    PATTERN_DICTIONARY = 16
    INTERMEDIATE_HALFTONE_REGION = 20
    HALFTONE_REGION = 22
    LOSSLESS_HALFTONE_REGION = 23
    INTERMEDIATE_GENERIC_REGION = 36
    GENERIC_REGION = 38
    LOSSLESS_GENERIC_REGION = 39
    INTERMEDIATE_REFINEMENT_REGION = 40
    REFINEMENT_REGION = 42
    LOSSLESS_REFINEMENT_REGION = 43
    PAGE_INFORMATION = 48
    END_OF_PAGE = 49
    END_OF_STRIPE = 50
    END_OF_FILE = 51
    PROFILES = 52
    CODE_TABLE = 53
    EXTENSION = 62


REGIONS = {kind for kind in Type if kind.name.endswith("REGION")}
IMMEDIATE = 3  # the low bits of a type; each family of regions starts with its intermediate one
_NAMES = {kind.value: kind.name.lower().replace("_", " ") for kind in Type}


@dataclass(frozen=True)
class Segment:
    number: int
    kind: int
    page: int
    refers: tuple[int, ...]
    offset: int  # of the header in the stream
    header_length: int
    length: int  # of the data, as the header gives it
    data: bytes = b""

    @property
    def name(self) -> str:
        return _NAMES.get(self.kind, f"type {self.kind}")

    @property
    def family(self) -> int:
        """The intermediate type of a region of this kind."""
        return self.kind & ~IMMEDIATE

    @property
    def cut_short(self) -> bool:
        return self.length != UNKNOWN and len(self.data) < self.length


class BitReader:
    """A place in some octets, from which fields of any number of bits are read."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.bit = 0

    @property
    def offset(self) -> int:
        """Of the next whole octet."""
        return (self.bit + 7) >> 3

    def bits(self, count: int) -> int:
        value = self.peek(count)
        self.skip(count)
        return value

    def peek(self, count: int) -> int:
        """The next bits, with zeros for those past the end."""
        first, end = self.bit >> 3, (self.bit + count + 7) >> 3
        octets = self.data[first:end].ljust(end - first, b"\0")
        return int.from_bytes(octets) >> (8 * end - self.bit - count) & (1 << count) - 1

    def skip(self, count: int) -> None:
        self.bit += count
        if self.bit > 8 * len(self.data):
            raise DecodeError("the data ends too soon")

    def align(self) -> None:
        self.bit = 8 * self.offset

    def take(self, length: int) -> bytes:
        """The next whole octets."""
        if length < 0:
            raise DecodeError(f"a length is {length}")
        start = self.offset
        self.align()
        self.skip(8 * length)
        return self.data[start : start + length]

    def rest(self, most: int = UNKNOWN) -> bytes:
        return self.take(min(most, len(self.data) - self.offset))

    def unpack(self, fields: struct.Struct) -> tuple[int, ...]:
        return fields.unpack(self.take(fields.size))

    def offsets(self, count: int) -> tuple[tuple[int, int], ...]:
        """The places of adaptive pixels."""
        return tuple(struct.iter_unpack("bb", self.take(2 * count)))


def pack_offsets(offsets: Iterable[tuple[int, int]]) -> bytes:
    return b"".join(struct.pack("bb", *offset) for offset in offsets)


def is_jbig2(data: bytes) -> bool:
    """Whether the data starts as a JBIG2 file does. Embedded streams have no signature."""
    return data.startswith(SIGNATURE)


def list_segments(data: bytes) -> list[Segment]:
    """The segments of a file or an embedded stream, as far as their headers can be read."""
    segments: list[Segment] = []
    with contextlib.suppress(DecodeError):
        segments.extend(read_segments(data))
    return segments


def read_segments(data: bytes) -> Iterator[Segment]:
    """Raises DecodeError at a bad header. A segment whose data is cut short is still given."""
    reader = BitReader(data)
    sequential = True
    if is_jbig2(data):
        flags = reader.take(len(SIGNATURE) + 1)[-1]
        sequential = bool(flags & 1)
        reader.take(0 if flags & 2 else 4)  # the number of pages
    headers = _read_headers(reader)
    for header in headers if sequential else list(headers):
        length = _find_length(header, reader) if header.length == UNKNOWN else header.length
        segment = replace(header, data=reader.rest(length))
        yield segment
        if segment.cut_short:
            return


def _read_headers(reader: BitReader) -> Iterator[Segment]:
    # No stream has eleven zeros for a header, but a fax frame is padded with them.
    while reader.peek(88):
        header = _read_header(reader)
        yield header
        if header.kind == Type.END_OF_FILE:
            return


def _reference_bits(number: int) -> int:
    return 8 if number <= 256 else 16 if number <= 65536 else 32


def _read_header(reader: BitReader) -> Segment:
    offset = reader.offset
    number, flags, count = reader.bits(32), reader.bits(8), reader.bits(3)
    if count == 7:
        count = reader.bits(29)
        reader.take(count // 8 + 1)  # the retention flags
    elif count > 4:
        raise DecodeError(f"the segment header at octet {offset} has a bad count of references")
    reader.align()
    refers = tuple(reader.bits(_reference_bits(number)) for _ in range(count))
    page, length = reader.bits(32 if flags & 0x40 else 8), reader.bits(32)
    return Segment(number, flags & 0x3F, page, refers, offset, reader.offset - offset, length)


def _find_length(header: Segment, reader: BitReader) -> int:
    """7.2.7: a generic region of unknown length ends with a marker and a count of its rows."""
    if header.kind not in (Type.GENERIC_REGION, Type.LOSSLESS_GENERIC_REGION):
        raise DecodeError(f"segment {header.number} has no length")
    flags_at = reader.offset + REGION_FIELDS.size
    flags = int.from_bytes(reader.data[flags_at : flags_at + 1])
    marker, adaptive = (b"\0\0", 0) if flags & 1 else (b"\xff\xac", 2 if flags & 6 else 8)
    end = reader.data.find(marker, flags_at + 1 + adaptive)
    if end < 0:
        raise DecodeError(f"segment {header.number} has no length and no end marker")
    return end + 6 - reader.offset


def write_segment(
    number: int, kind: Type, page: int, data: bytes, refers: Sequence[int] = ()
) -> bytes:
    """A segment with up to four references. Every dictionary is marked as retained."""
    retained = (1 << len(refers) + 1) - 2 | (kind == Type.SYMBOL_DICTIONARY)
    long_page = page > 0xFF
    return b"".join(
        [
            struct.pack(">IBB", number, kind | long_page << 6, len(refers) << 5 | retained),
            *(other.to_bytes(_reference_bits(number) // 8) for other in refers),
            page.to_bytes(4 if long_page else 1),
            len(data).to_bytes(4),
            data,
        ]
    )
