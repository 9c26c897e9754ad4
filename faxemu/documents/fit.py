"""Puts a page on a fax's scan line: at its true size if it fits, never cropped or stretched."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from faxemu.codecs.image import Bitmap, Content, Kind, Page, Pixels, Resolution, check_size
from faxemu.documents.format import (
    FINE,
    MM_PER_INCH,
    RESOLUTIONS,
    Coding,
    PageFormat,
    PageInfo,
    Paper,
    inch_based,
)
from faxemu.documents.readers.source import Dpi, Original
from faxemu.imaging.drawing import Drawing, DrawnPage, Placement, find_known
from faxemu.imaging.losses import Losses
from faxemu.imaging.resample import HALF, from_drawing, resize, to_grey
from faxemu.mrc.options import uses_masks

DPI_TOLERANCE = 0.025  # files round 8.04 and 7.7 pixels/mm in many ways
LENGTH_TOLERANCE = 1.05  # the ITU's A4 test charts are 308 mm long at 7.7 lines/mm
A4_LINE_MM = 220  # 1728 pixels at 200 dpi, which holds a Letter page
SCREEN_DPI = (72, 96)  # what cameras and screenshots claim, whatever they show
ASSUMED_DPI = 200
FINEST_HALFTONE = 600  # dpi: beyond it, a page of tones is over the limit on pixels


class Measure(NamedTuple):
    """How a page is taken: its resolution before turning, and whether it is turned."""

    dpi: Dpi
    turned: bool = False
    native: tuple[Paper, Resolution] | None = None


def describe(original: Original) -> PageInfo:
    dpi, turned, native = measure(original)
    width, height = millimetres(original, dpi)
    return PageInfo(original.kind, *((height, width) if turned else (width, height)), native)


def millimetres(original: Original, dpi: Dpi) -> tuple[float, float]:
    return original.width / dpi[0] * MM_PER_INCH, original.height / dpi[1] * MM_PER_INCH


def measure(original: Original) -> Measure:
    dpi = believed_dpi(original)
    if native := native_format(original, dpi):
        return Measure(native[1], native=native)
    if dpi is None:
        shorter_side = min(original.width, original.height)
        dpi = (max(ASSUMED_DPI, shorter_side / Paper.A4 * MM_PER_INCH),) * 2
    width, height = millimetres(original, dpi)
    return Measure(dpi, turned=width > max(height, A4_LINE_MM))


def believed_dpi(original: Original) -> Dpi | None:
    """The file's resolution, unless it is a mere default that makes a picture too large to fax."""
    dpi = original.dpi
    if dpi is None or not original.is_raster:
        return dpi
    is_default = round(dpi[0]) == round(dpi[1]) in SCREEN_DPI
    is_too_large = min(millimetres(original, dpi)) > A4_LINE_MM
    if is_default and (is_too_large or original.width == Paper.A4.pixels(FINE)):
        return None
    return dpi


def t4_resolution(dpi: Dpi) -> Resolution | None:
    def error(resolution: Resolution) -> tuple[float, float]:
        errors = abs(dpi[0] / resolution.x - 1), abs(dpi[1] / resolution.y - 1)
        return max(errors), min(errors)

    nearest = min(RESOLUTIONS, key=error)
    return nearest if error(nearest)[0] <= DPI_TOLERANCE else None


def native_format(original: Original, dpi: Dpi | None) -> tuple[Paper, Resolution] | None:
    """The paper and resolution at which a page can be sent as it is."""
    if not original.is_raster:
        return None
    papers = list(Paper)
    if dpi:
        resolution = t4_resolution(dpi)
    elif original.kind is Kind.BILEVEL:
        resolution = FINE
    else:
        resolution, papers = inch_based(FINE), [Paper.A4]  # a photograph may well be 2048 wide
    for paper in papers:
        if resolution and paper.pixels(resolution) == original.width:
            return paper, resolution
    return None


def scales(original: Original, taken: Measure, target: Resolution) -> tuple[float, float]:
    """Pixels on the line for each of the page's own, across and down, at true size."""
    x, y = taken.dpi[::-1] if taken.turned else taken.dpi
    if standard := t4_resolution((x, y)):
        # Between twins, resampling by 2% would only roughen a bitmap.
        is_twin = original.kind is Kind.BILEVEL and inch_based(standard).x == inch_based(target).x
        if taken.native or is_twin:
            (x, y), target = inch_based(standard), inch_based(target)
    return target.x / x, target.y / y


def fitted_size(
    original: Original, taken: Measure, format: PageFormat, header_rows: int
) -> tuple[int, int]:
    width, height = original.width, original.height
    if taken.turned:
        width, height = height, width
    across, down = scales(original, taken, format.resolution)
    width, height = width * across, height * down
    shrink = min(1, format.width / width)
    if format.max_length_mm:
        most_rows = int(format.max_length_mm / MM_PER_INCH * format.resolution.y)
        if height * shrink > most_rows * LENGTH_TOLERANCE:
            shrink = (most_rows - header_rows) / height
    return max(1, round(width * shrink)), max(1, round(height * shrink))


def fit(
    original: Original,
    format: PageFormat,
    header: str | None = None,
    content: Content = Content.AUTO,
    losses: Losses | None = None,
) -> Page:
    """A page at the format's width and resolution, with `header` as a line above it.

    `losses` is told of print that will probably not be read at the far end. It measures in pixels
    of the `working_format`.
    """
    working = working_format(original, format)
    losses = losses or Losses(working.resolution)
    if working is not format:
        page = fit(original, working, header, content, losses)
        return Page(resize(page.image, format.width, 2 * page.height), format.resolution)
    banner = np.zeros((0, format.width), np.uint8)
    if header:
        from faxemu.documents.fonts import draw_header

        banner = draw_header(header, format.width, format.resolution)
    taken = measure(original)
    width, height = fitted_size(original, taken, format, len(banner))
    check_size(format.width, height + len(banner), contone=original.kind is not Kind.BILEVEL)
    if original.drawing:
        is_bilevel = Kind.BILEVEL in (original.kind, format.kind)
        top = 0 if is_bilevel else len(banner)
        place = Placement((format.width - width) // 2, top, width, height, taken.turned)
        with original.drawing(place) as drawing:
            losses.note_text_size(drawing.smallest_text())
            if not is_bilevel:
                is_colour = original.kind is format.kind is Kind.COLOUR
                shape = (top + height, format.width, 3)[: 2 + is_colour]
                return drawn_in_tones(drawing, np.empty(shape, np.uint8), banner, format, content)
            how = Content.TEXT if original.kind is Kind.BILEVEL else content
            image: Bitmap | Pixels = drawn_in_black(drawing, height, format, how, losses)
    else:
        assert original.draw
        image = turn(original.draw(height, width)) if taken.turned else original.draw(width, height)
        image = centre(reduce_kind(image, original.kind, format, content, losses), format.width)
    return Page(stack(banner, image) if header else image, format.resolution, content)


def working_format(original: Original, format: PageFormat) -> PageFormat:
    """The format itself, or half of it if that is too fine for a page of tones to be screened."""
    needs_halftones = format.kind is Kind.BILEVEL and original.kind is not Kind.BILEVEL
    if not needs_halftones or format.resolution.x <= FINEST_HALFTONE:
        return format
    half = Resolution(format.resolution.x // 2, format.resolution.y // 2)
    return replace(format, width=format.width // 2, resolution=half)


def drawn_in_tones(
    drawing: Drawing, pixels: Pixels, banner: Pixels, format: PageFormat, content: Content
) -> Page:
    """The page is drawn in its place on the line, so that a long one is not copied."""
    has_masks = format.coding is Coding.MRC and uses_masks(inch_based(format.resolution).y, content)
    drawing.draw(pixels, smooth_text=not has_masks)
    if has_masks and len(banner):
        banner = ~from_drawing(banner).to_array() * np.uint8(255)
    pixels[: len(banner)] = banner[..., np.newaxis] if pixels.ndim == 3 else banner
    if not has_masks:
        return Page(pixels, format.resolution, content)
    known = find_known(drawing, pixels, format.resolution)
    return DrawnPage(pixels, format.resolution, content, known=known)


def drawn_in_black(
    drawing: Drawing, height: int, format: PageFormat, content: Content, losses: Losses
) -> Bitmap:
    is_one_drawing = drawing.is_plain or content is Content.PHOTO
    needs_colour = drawing.needs_colour and not is_one_drawing
    page = np.empty((height, format.width, 3)[: 2 + needs_colour], np.uint8)
    drawing.draw(page)
    if drawing.is_plain:
        return from_drawing(page, HALF)
    from faxemu.imaging.bilevel import to_bitmap
    from faxemu.imaging.drawn_bilevel import drawing_to_bitmap

    if is_one_drawing:
        return to_bitmap(page, format.resolution, content)
    drawing.hide_text(watermarks=False)
    drawing.draw(ground := np.empty_like(page))
    images = drawing.images()
    return drawing_to_bitmap(page, ground, images, format.resolution, content, losses.note_pixels)


def turn(image: Bitmap | Pixels) -> Bitmap | Pixels:
    """A quarter turn anticlockwise, as a landscape page is bound into a portrait book."""
    if isinstance(image, Bitmap):
        return Bitmap.from_array(np.rot90(image.to_array()))
    return np.ascontiguousarray(np.rot90(image))


def reduce_kind(
    image: Bitmap | Pixels,
    kind: Kind,
    format: PageFormat,
    content: Content = Content.AUTO,
    losses: Losses | None = None,
) -> Bitmap | Pixels:
    """Take from an image the colour or the tones that the format cannot carry."""
    if isinstance(image, Bitmap):
        return image
    if kind is Kind.BILEVEL:
        return from_drawing(image)
    if format.kind is Kind.BILEVEL:
        from faxemu.imaging.bilevel import to_bitmap

        return to_bitmap(image, format.resolution, content, losses.note_pixels if losses else None)
    return to_grey(image) if format.kind is Kind.GREY else image


def centre(image: Bitmap | Pixels, width: int) -> Bitmap | Pixels:
    if isinstance(image, Bitmap):
        spare = width - image.width
        margins = [(0, 0), (spare // 2, spare - spare // 2)]
        return Bitmap.from_array(np.pad(image.to_array(), margins)) if spare else image
    spare = width - image.shape[1]
    margins = [(0, 0), (spare // 2, spare - spare // 2), (0, 0)][: image.ndim]
    return np.pad(image, margins, constant_values=255) if spare else image


def stack(banner: Pixels, image: Bitmap | Pixels) -> Bitmap | Pixels:
    if isinstance(image, Bitmap):
        return Bitmap(np.vstack([from_drawing(banner).rows, image.rows]), image.width)
    return np.vstack([np.dstack([banner] * 3) if image.ndim == 3 else banner, image])
