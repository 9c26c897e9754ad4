"""Checks an embedded font program. PDFium leaves out a glyph that it cannot read, in silence."""

import struct
from typing import Any

import numpy as np

from faxemu.documents.readers.integrity import DAMAGED, TRUNCATED
from faxemu.documents.readers.pdf.objects import entry, name, text

FONT_FILES = ("FontFile", "FontFile2", "FontFile3")
SFNT = (b"\0\1\0\0", b"true", b"OTTO")  # TrueType and OpenType
OTHER_STARTS = (b"%", b"\x80\x01", b"\x01\x00", b"\x01\x01", b"ttcf", b"wOF")  # Type 1, CFF...
OUTLINES = (b"glyf", b"loca", b"CFF ")


def font_file_fault(data: bytes, *, has_checksum: bool) -> str | None:
    """What is wrong, as the end of a sentence. `has_checksum` if its compression had one."""
    if not data.startswith(SFNT):
        return None if not data.strip() or data.lstrip().startswith(OTHER_STARTS) else DAMAGED
    end = 12 + 16 * int.from_bytes(data[4:6])
    if end > len(data):
        return TRUNCATED
    mismatched = set()
    for tag, checksum, start, size in struct.iter_unpack(">4sIII", data[12:end]):
        if tag in OUTLINES and start + size > len(data) + 3:  # the padding may have been left off
            return TRUNCATED
        if not has_checksum and tag != b"head" and checksum != sum_of(data[start : start + size]):
            mismatched.add(tag)
    # Many subsetters get the checksums wrong, but not those of the outlines alone.
    return DAMAGED if mismatched in ({b"glyf"}, {b"CFF "}) else None


def sum_of(table: bytes) -> int:
    return int(np.frombuffer(table + bytes(-len(table) % 4), ">u4").sum(dtype=np.uint32))


def needs_its_file(font: Any) -> bool:
    """Whether a font picks its glyphs by their places in a font file that is not embedded."""
    return (
        entry(font, "CIDToGIDMap") is not None
        and not name(entry(font, "CIDToGIDMap"))
        and text(entry(font, "CIDSystemInfo", "Ordering")) in ("Identity", "UCS")
        and all(entry(font, "FontDescriptor", key) is None for key in FONT_FILES)
    )
