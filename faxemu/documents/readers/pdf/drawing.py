"""A PDF page as PDFium draws it, and the characters that it has no font for."""

import ctypes
import math
import re
import sys
import threading
import unicodedata
from contextlib import closing
from itertools import islice
from typing import Any

import numpy as np
import pypdfium2 as pdfium
import pypdfium2.raw as raw

from faxemu.codecs.image import MAX_WIDTH, Kind, Pixels, check_size
from faxemu.documents.readers.content import NEAR, has_colour, original_of
from faxemu.documents.readers.source import Original, credible_dpi, no_font
from faxemu.errors import LimitError
from faxemu.findings import Finding

POINTS_PER_INCH = 72
SURVEY_PIXELS = 1200  # along the longer side, when a page is drawn only to find its kind
LARGEST_SURVEY = 1 << 24  # pixels in all
GREY_SHARE = 1e-4  # of mid-tones, above which a page is not bi-level
PRINT = raw.FPDF_ANNOT | raw.FPDF_PRINTING
UNSMOOTHED = (
    raw.FPDF_RENDER_NO_SMOOTHTEXT | raw.FPDF_RENDER_NO_SMOOTHPATH | raw.FPDF_RENDER_NO_SMOOTHIMAGE
)
PDFIUM_LOCK = threading.RLock()  # PDFium is not thread-safe, even between documents
THINNEST_MARK = 0.1  # points; PDFium gives an empty glyph a box of a thousandth of its size
WHITE_SPACE = frozenset(b"\0\t\n\r ")
STANDARD = re.compile("Helvetica|Arial|Times|Courier|Symbol|Dingbats")
SYMBOLS = re.compile("Symbol|Dingbats")  # built in, though their glyphs have no Unicode names


def render(page: pdfium.PdfPage, width: int, height: int, flags: int, grey: bool = False) -> Pixels:
    check_size(width, height, contone=not grey)
    pixels = np.empty((height, width) if grey else (height, width, 3), np.uint8)
    paint(page, pixels, flags)
    return pixels


def paint(page: pdfium.PdfPage, pixels: Pixels, flags: int) -> None:
    """Draw a page so that it fills grey or RGB pixels, whose rows may be parts of longer ones."""
    height, width = pixels.shape[:2]
    layout = raw.FPDFBitmap_Gray if pixels.ndim == 2 else raw.FPDFBitmap_BGR
    flags |= 0 if pixels.ndim == 2 else raw.FPDF_REVERSE_BYTE_ORDER
    pixels.fill(255)
    bitmap = raw.FPDFBitmap_CreateEx(width, height, layout, pixels.ctypes.data, pixels.strides[0])
    if not bitmap:
        raise MemoryError
    raw.FPDF_RenderPageBitmap(bitmap, page, 0, 0, width, height, 0, flags)
    raw.FPDFBitmap_Destroy(bitmap)


def survey(page: pdfium.PdfPage) -> Kind:
    """The kind of a page, from a small drawing of it."""
    width, height = page.get_size()
    scale = min(
        max(1, SURVEY_PIXELS / max(width, height)),
        math.sqrt(LARGEST_SURVEY / (width * height)),
        MAX_WIDTH / max(width, height),
    )
    size = max(1, int(width * scale)), max(1, int(height * scale))
    unsmoothed = render(page, *size, PRINT | UNSMOOTHED)
    if has_colour(unsmoothed):
        return Kind.COLOUR
    grey = unsmoothed[..., 1]
    mid_tones = np.count_nonzero((grey > NEAR) & (grey < 250))
    return Kind.GREY if mid_tones > GREY_SHARE * grey.size else Kind.BILEVEL


def scanned_page(page: pdfium.PdfPage) -> Original | None:
    """A page that is one image from edge to edge, with that image's own pixels and resolution."""
    images = list(islice(page.get_objects([raw.FPDF_PAGEOBJ_IMAGE], max_depth=1), 2))
    if len(images) != 1 or raw.FPDFPage_CountObjects(page) != 1:
        return None
    if not np.allclose(images[0].get_bounds(), page.get_bbox(), atol=0.1):
        return None
    width, height = images[0].get_px_size()
    if (page.get_rotation() in (90, 270)) != (images[0].get_matrix().a == 0):
        width, height = height, width
    inches = [points / POINTS_PER_INCH for points in page.get_size()]
    dpi = credible_dpi(width / inches[0], height / inches[1])
    if dpi is None or min(dpi) < 97:  # too coarse to be taken at its word, or to carry annotations
        return None
    grey = width * height > LARGEST_SURVEY and survey(page) is not Kind.COLOUR
    try:
        return original_of(render(page, width, height, PRINT | UNSMOOTHED, grey), dpi)
    except LimitError:
        return None  # PDFium can still draw it smaller


def missing_glyphs(page: pdfium.PdfPage) -> list[Finding]:
    """A finding for each font that is not embedded, and whose stand-in cannot draw its text."""
    lacking: dict[str, str] = {}
    substituted: dict[int, str | None] = {}
    seen: set[tuple[int, int]] = set()
    with closing(page.get_textpage()) as text:
        for index in range(text.count_chars()):
            if not (run := raw.FPDFText_GetTextObject(text, index)):
                continue
            font = raw.FPDFTextObj_GetFont(run)
            address = ctypes.addressof(font.contents)
            if address not in substituted:
                substituted[address] = substituted_font(font)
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
