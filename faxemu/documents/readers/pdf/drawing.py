"""A PDF page as PDFium draws it: whole, and without its text."""

import ctypes
import math
import threading
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pypdfium2 as pdfium
import pypdfium2.raw as raw

from faxemu.codecs.image import MAX_WIDTH, Kind, Pixels, check_size
from faxemu.documents.readers.pdf.inventory import Inventory
from faxemu.documents.readers.source import NEAR, Original, credible_dpi, has_colour, original_of
from faxemu.errors import LimitError
from faxemu.imaging.drawing import Drawing, Placement, Region

POINTS_PER_INCH = 72
SURVEY_PIXELS = 600  # along the longer side, when a page is drawn only to find its kind
LARGEST_SURVEY = 1 << 24  # pixels in all
GREY_SHARE = 1e-4  # of mid-tones, above which a page is not bi-level
PRINT = raw.FPDF_PRINTING
UNSMOOTHED = (
    raw.FPDF_RENDER_NO_SMOOTHTEXT | raw.FPDF_RENDER_NO_SMOOTHPATH | raw.FPDF_RENDER_NO_SMOOTHIMAGE
)
WATERMARK = 36  # points; pale text of this size or more is a shape under the print
PALE = range(80, 250)
RULE = 6  # pixels
SAMPLE = 40  # objects whose size stands for a page's, where no other work visits them all
IDENTITY = pdfium.PdfMatrix()
PDFIUM_LOCK = threading.RLock()  # PDFium is not thread-safe, even between documents


class PdfDrawing(Drawing):
    """A loaded page at its place on the fax."""

    def __init__(self, page: pdfium.PdfPage, inventory: Inventory, place: Placement) -> None:
        self.is_plain = inventory.is_plain
        self.needs_colour = inventory.needs_colour
        self._page, self._inventory, self._place = page, inventory, place

    def draw(self, pixels: Pixels, top: int = 0, *, smooth_text: bool = False) -> None:
        """Unsmoothed, a glyph has the same pixels wherever it stands, and one colour."""
        left, place_top, width, height, is_turned = self._place
        flags = PRINT if smooth_text else PRINT | raw.FPDF_RENDER_NO_SMOOTHTEXT
        paint(self._page, pixels, (left, place_top - top, width, height, 3 * is_turned), flags)

    def hide_text(self, *, watermarks: bool) -> None:
        for item, matrix in objects(self._page, raw.FPDF_PAGEOBJ_TEXT):
            if watermarks or not is_pale(item) or text_size(item, matrix) < WATERMARK:
                raw.FPDFPageObj_SetIsActive(item, False)

    def images(self) -> list[Region]:
        left, top, width, height, _ = self._place
        if self._inventory.has_hidden_images:
            return [(slice(top, top + height), slice(left, left + width))]
        if not self._inventory.has_images:
            return []
        regions, edges = [], [ctypes.c_float() for _ in range(4)]
        for item, matrix in objects(self._page, raw.FPDF_PAGEOBJ_IMAGE):
            raw.FPDFPageObj_GetBounds(item, *edges)
            x0, y0, x1, y1 = matrix.on_rect(*(edge.value for edge in edges))
            columns, rows = zip(self._to_pixel(x0, y0), self._to_pixel(x1, y1), strict=True)
            regions.append(
                (
                    slice(max(min(rows) - 1, top), max(min(max(rows) + 1, top + height), 0)),
                    slice(max(min(columns) - 1, left), max(min(max(columns) + 1, left + width), 0)),
                )
            )
        # TeX, among others, draws a rule as an image.
        return [each for each in regions if all(side.stop - side.start > RULE for side in each)]

    def smallest_text(self) -> float:
        _, _, width, height, is_turned = self._place
        across, down = self._page.get_size()[:: -1 if is_turned else 1]
        sizes = (
            text_size(item, matrix)
            for item, matrix in objects(self._page, raw.FPDF_PAGEOBJ_TEXT, SAMPLE)
            if is_legible(item)
        )
        scale: float = min(width / across, height / down)
        return scale * min(filter(None, sizes), default=math.inf)

    def _to_pixel(self, x: float, y: float) -> tuple[int, int]:
        left, top, width, height, is_turned = self._place
        column, row = ctypes.c_int(), ctypes.c_int()
        raw.FPDF_PageToDevice(
            self._page, left, top, width, height, 3 * is_turned, x, y, column, row
        )
        return column.value, row.value


def objects(
    page: pdfium.PdfPage, kind: int, most: int | None = None
) -> Iterator[tuple[Any, pdfium.PdfMatrix]]:
    """A page's objects of one kind, each with the matrix of the forms that hold it.

    With `most`, only about so many are looked at, spread evenly through the page or a form.
    """
    holders = [(page.raw, IDENTITY, raw.FPDFPage_CountObjects, raw.FPDFPage_GetObject)]
    while holders:
        holder, matrix, count_of, item_of = holders.pop()
        count = count_of(holder)
        for index in range(0, count, count // most + 1 if most else 1):
            found = raw.FPDFPageObj_GetType(item := item_of(holder, index))
            if found == kind:
                yield item, matrix
            elif found == raw.FPDF_PAGEOBJ_FORM:
                inner = pdfium.PdfMatrix.from_raw(matrix_of(item)).multiply(matrix)
                holders.append(
                    (item, inner, raw.FPDFFormObj_CountObjects, raw.FPDFFormObj_GetObject)
                )


def matrix_of(item: Any) -> Any:
    matrix = raw.FS_MATRIX()
    raw.FPDFPageObj_GetMatrix(item, matrix)
    return matrix


def text_size(item: Any, outer: pdfium.PdfMatrix) -> float:
    """In points on the page."""
    size, own = ctypes.c_float(), matrix_of(item)
    raw.FPDFTextObj_GetFontSize(item, size)
    up = own.c * outer.a + own.d * outer.c, own.c * outer.b + own.d * outer.d
    return abs(size.value) * math.hypot(*up)


def lightness(item: Any) -> int:
    """Of an object's fill on white paper."""
    red, green, blue, alpha = (ctypes.c_uint() for _ in range(4))
    raw.FPDFPageObj_GetFillColor(item, red, green, blue, alpha)
    grey = (30 * red.value + 59 * green.value + 11 * blue.value) // 100
    return 255 - (255 - grey) * alpha.value // 255


def is_pale(item: Any) -> bool:
    return lightness(item) in PALE


def has_font_data(font: Any) -> bool:
    """Whether PDFium has a file for a font, embedded or a stand-in. A Type 3 font needs none."""
    size = ctypes.c_size_t()
    raw.FPDFFont_GetFontData(font, None, 0, size)
    return bool(size.value)


def is_legible(item: Any) -> bool:
    """Whether text is meant to be read, and has a size that can be trusted, as Type 3 has not."""
    font = raw.FPDFTextObj_GetFont(item)
    is_drawn = raw.FPDFTextObj_GetTextRenderMode(item) != raw.FPDF_TEXTRENDERMODE_INVISIBLE
    return has_font_data(font) and is_drawn and lightness(item) < PALE.stop


def render(page: pdfium.PdfPage, width: int, height: int, flags: int, grey: bool = False) -> Pixels:
    check_size(width, height, contone=not grey)
    pixels = np.empty((height, width) if grey else (height, width, 3), np.uint8)
    paint(page, pixels, (0, 0, width, height, 0), flags)
    return pixels


def paint(page: pdfium.PdfPage, pixels: Pixels, place: tuple[int, ...], flags: int) -> None:
    """Fill grey or RGB pixels with white, and draw a page at a left, top, size and quarter turn."""
    height, width = pixels.shape[:2]
    layout = raw.FPDFBitmap_Gray if pixels.ndim == 2 else raw.FPDFBitmap_BGR
    flags |= 0 if pixels.ndim == 2 else raw.FPDF_REVERSE_BYTE_ORDER
    pixels.fill(255)
    bitmap = raw.FPDFBitmap_CreateEx(width, height, layout, pixels.ctypes.data, pixels.strides[0])
    if not bitmap:
        raise MemoryError
    raw.FPDF_RenderPageBitmap(bitmap, page, *place, flags)
    raw.FPDFBitmap_Destroy(bitmap)


def survey(page: pdfium.PdfPage) -> Kind:
    """The kind of a page, from a small drawing of it."""
    width, height = page.get_size()
    scale = min(
        max(0.5, SURVEY_PIXELS / max(width, height)),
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
