"""TIFF's image file directories (TIFF 6.0 section 2), read and built.

Pillow can do both, but it takes longer to import than a fax page takes to decode, and it can
neither hand over a strip's coded bytes nor add a page atomically.
"""

import os
import struct
from collections.abc import Mapping
from enum import IntEnum
from typing import BinaryIO

from faxemu.errors import InputError


class Tag(IntEnum):
    NEW_SUBFILE_TYPE = 254
    WIDTH = 256
    LENGTH = 257
    BITS_PER_SAMPLE = 258
    COMPRESSION = 259
    PHOTOMETRIC = 262
    FILL_ORDER = 266
    DESCRIPTION = 270
    STRIP_OFFSETS = 273
    ORIENTATION = 274
    SAMPLES_PER_PIXEL = 277
    ROWS_PER_STRIP = 278
    STRIP_BYTE_COUNTS = 279
    X_RESOLUTION = 282
    Y_RESOLUTION = 283
    PLANAR_CONFIGURATION = 284
    T4_OPTIONS = 292
    T6_OPTIONS = 293
    RESOLUTION_UNIT = 296
    PAGE_NUMBER = 297
    SOFTWARE = 305
    PREDICTOR = 317
    TILE_WIDTH = 322
    TILE_LENGTH = 323
    TILE_OFFSETS = 324
    TILE_BYTE_COUNTS = 325
    BAD_FAX_LINES = 326
    CLEAN_FAX_DATA = 327
    CONSECUTIVE_BAD_FAX_LINES = 328
    JPEG_TABLES = 347


class Compression(IntEnum):
    ALIGNED_MH = 2
    T4 = 3
    T6 = 4
    LZW = 5
    OLD_JPEG = 6
    JPEG = 7
    DEFLATE = 8
    PACKBITS = 32773
    OLD_DEFLATE = 32946


MIN_IS_WHITE, MIN_IS_BLACK, RGB = 0, 1, 2  # of PhotometricInterpretation
LOW_BIT_FIRST = 2  # of FillOrder
THUMBNAIL_OR_MASK = 0b101  # of NewSubfileType

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, LONG8 = 1, 2, 3, 4, 5, 7, 16
STRUCT_CODES = {BYTE: "B", ASCII: "B", SHORT: "H", LONG: "I", RATIONAL: "II", LONG8: "Q"}
STRUCT_CODES[UNDEFINED] = "B"
KNOWN_TAGS = frozenset(Tag)

Fields = dict[int, tuple[int, ...]]  # a rational is two numbers
Entry = tuple[int, tuple[int, ...]]  # a type and its numbers


class DirectoryReader:
    """Reads the directories of a TIFF or BigTIFF file of either byte order."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.size = file.seek(0, os.SEEK_END)
        self._order = "<" if self._read(0, 2) == b"II" else ">"
        is_big = self._unpack("H", 2) == (43,)
        self._count_code, self._word = ("Q", "Q") if is_big else ("H", "I")
        (self.first,) = self._unpack(self._word, 8 if is_big else 4)

    def directory(self, offset: int) -> tuple[Fields, int]:
        """The fields that `Tag` names, and the offset of the next directory or 0."""
        (count,) = self._unpack(self._count_code, offset)
        entry = struct.Struct(f"{self._order}HH{self._word}{struct.calcsize(self._word)}s")
        start = offset + struct.calcsize(self._count_code)
        fields = {
            tag: self._values(STRUCT_CODES[kind], length, value)
            for tag, kind, length, value in entry.iter_unpack(self._read(start, count * entry.size))
            if tag in KNOWN_TAGS and kind in STRUCT_CODES and kind != ASCII and length
        }
        return fields, self._unpack(self._word, start + count * entry.size)[0]

    def _values(self, code: str, count: int, value: bytes) -> tuple[int, ...]:
        size = count * struct.calcsize(self._order + code)
        if size > len(value):
            value = self._read(struct.unpack(self._order + self._word, value)[0], size)
        return struct.unpack(f"{self._order}{count * len(code)}{code[0]}", value[:size])

    def _unpack(self, code: str, offset: int) -> tuple[int, ...]:
        return struct.unpack(self._order + code, self._read(offset, struct.calcsize(code)))

    def _read(self, offset: int, size: int) -> bytes:
        if offset + size > self.size:
            raise InputError("the TIFF file is truncated")
        self._file.seek(offset)
        return self._file.read(size)


def build_directory(entries: Mapping[Tag, Entry], offset: int) -> bytes:
    """A little-endian last directory that will stand at `offset`, with its long values after it."""
    table = bytearray(struct.pack("<H", len(entries)))
    values = bytearray()
    values_offset = link_offset(entries, offset) + 4
    for tag, (kind, numbers) in sorted(entries.items()):
        code = STRUCT_CODES[kind]
        value = struct.pack(f"<{len(numbers)}{code[0]}", *numbers)
        if len(value) > 4:
            place = values_offset + len(values)
            values += value + bytes(len(value) % 2)
            value = struct.pack("<I", place)
        table += struct.pack("<HHI4s", tag, kind, len(numbers) // len(code), value)
    return bytes(table + bytes(4) + values)


def link_offset(entries: Mapping[Tag, Entry], offset: int) -> int:
    """Where a directory at `offset` holds the offset of the next."""
    return offset + 2 + 12 * len(entries)
