"""Finds damaged embedded fonts, and characters that have no font. PDFium omits both in silence."""

import ctypes
import re
import struct
import sys
import unicodedata
from contextlib import closing
from typing import Any

import numpy as np
import pypdfium2 as pdfium
import pypdfium2.raw as raw

from faxemu.documents.readers.integrity import DAMAGED, TRUNCATED
from faxemu.documents.readers.pdf.drawing import has_font_data, objects
from faxemu.documents.readers.pdf.objects import FONT_FILES, entry, name, text
from faxemu.documents.readers.source import no_font
from faxemu.findings import Finding

SFNT = (b"\0\1\0\0", b"true", b"OTTO")  # TrueType and OpenType
OTHER_STARTS = (b"%", b"\x80\x01", b"\x01\x00", b"\x01\x01", b"ttcf", b"wOF")  # Type 1, CFF...
OUTLINES = (b"glyf", b"loca", b"CFF ")
THINNEST_MARK = 0.1  # points; PDFium gives an empty glyph a box of a thousandth of its size
WHITE_SPACE = frozenset(b"\0\t\n\r ")
STANDARD = re.compile("Helvetica|Arial|Times|Courier|Symbol|Dingbats")
SYMBOLS = re.compile("Symbol|Dingbats")  # built in, though their glyphs have no Unicode names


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


def missing_glyphs(page: pdfium.PdfPage) -> list[Finding]:
    """A finding for each font that is not embedded, and whose stand-in cannot draw its text.

    The text in other fonts is switched off, so the page must be loaded again to be drawn.
    """
    substituted: dict[int, str | None] = {}
    for run, _ in objects(page, raw.FPDF_PAGEOBJ_TEXT):
        font = raw.FPDFTextObj_GetFont(run)
        if (address := ctypes.addressof(font.contents)) not in substituted:
            substituted[address] = substituted_font(font)
        raw.FPDFPageObj_SetIsActive(run, substituted[address] is not None)
    lacking: dict[str, str] = {}
    seen: set[tuple[int, int]] = set()
    with closing(page.get_textpage()) as text:
        for index in range(text.count_chars()):
            if not (run := raw.FPDFText_GetTextObject(text, index)):
                continue
            font = raw.FPDFTextObj_GetFont(run)
            address = ctypes.addressof(font.contents)
            code = raw.FPDFText_GetUnicode(text, index)
            if (name := substituted[address]) is None or (address, code) in seen:
                continue
            if raw.FPDFTextObj_GetTextRenderMode(run) == raw.FPDF_TEXTRENDERMODE_INVISIBLE:
                continue
            seen.add((address, code))
            is_blank = leaves_no_mark(text, index, font, code)
            if raw.FPDFText_HasUnicodeMapError(text, index) != 1:
                if is_blank and is_visible(code):
                    lacking[name] = lacking.get(name, "") + chr(code)
            # A code with no meaning picks some glyph of the stand-in, or none. But the author of
            # the file saw none either, if the font is a standard one.
            elif code not in WHITE_SPACE and not (STANDARD if is_blank else SYMBOLS).search(name):
                lacking.setdefault(name, "")
    return [no_font(characters, name) for name, characters in lacking.items()]


def substituted_font(font: Any) -> str | None:
    """The name of a font for which PDFium uses another."""
    if raw.FPDFFont_GetIsEmbedded(font) or not has_font_data(font):
        return None
    name = ctypes.create_string_buffer(256)
    raw.FPDFFont_GetBaseFontName(font, name, len(name))
    return name.value.decode("utf-8", "replace")


def is_visible(code: int) -> bool:
    blanks = "Cc", "Cf", "Zs", "Zl", "Zp"
    return code <= sys.maxunicode and unicodedata.category(chr(code)) not in blanks


def leaves_no_mark(text: pdfium.PdfTextPage, index: int, font: Any, code: int) -> bool:
    if raw.FPDFFont_GetGlyphPath(font, code, 12):
        return False
    left, bottom, right, top = text.get_charbox(index)
    return bool(min(right - left, top - bottom) < THINNEST_MARK)
