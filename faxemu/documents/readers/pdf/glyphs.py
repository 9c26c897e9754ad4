"""Finds the characters of a PDF page that PDFium has no font for."""

import ctypes
import re
import sys
import unicodedata
from contextlib import closing
from typing import Any

import pypdfium2 as pdfium
import pypdfium2.raw as raw

from faxemu.documents.readers.pdf.drawing import objects
from faxemu.documents.readers.source import no_font
from faxemu.findings import Finding

THINNEST_MARK = 0.1  # points; PDFium gives an empty glyph a box of a thousandth of its size
WHITE_SPACE = frozenset(b"\0\t\n\r ")
STANDARD = re.compile("Helvetica|Arial|Times|Courier|Symbol|Dingbats")
SYMBOLS = re.compile("Symbol|Dingbats")  # built in, though their glyphs have no Unicode names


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
    """The name of a font for which PDFium uses another. A Type 3 font needs no data."""
    size, name = ctypes.c_size_t(), ctypes.create_string_buffer(256)
    raw.FPDFFont_GetFontData(font, None, 0, size)
    if raw.FPDFFont_GetIsEmbedded(font) or not size.value:
        return None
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
