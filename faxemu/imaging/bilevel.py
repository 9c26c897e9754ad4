"""Grey and colour pixels in black and white: print is solid, fills are even, pictures are screened.

Print on a flat panel takes the other side than the panel. Elsewhere the darker side of an edge is
the black one, so a wrong guess about a fill or a picture changes how print looks, and keeps it.
"""

from collections.abc import Callable

import numpy as np

from faxemu.codecs.image import Bitmap, Content, Pixels, Resolution
from faxemu.imaging.arrays import (
    BASIC_DPI,
    Flags,
    components,
    dilate,
    erode,
    gradient,
    runs,
    window,
)
from faxemu.imaging.panels import Panel
from faxemu.imaging.resample import to_grey
from faxemu.imaging.separation import Separation, bands, separate

BLACK = 40  # a darker pixel is white only as light print
OUTLINED = 32  # levels; the least step between two white fills that is drawn as a line
OUTLINED_IN_GRAINS = 16
SHORTEST_OUTLINE = 40  # pixels
# The least step in a picture that is drawn sharp, as it may be print.
STARK, STARK_IN_PRINT = 64, 32
DARKEST_PAPER = 150  # that the tones of a picture are measured against
EDGE = 5  # pixels at 200 dpi: the width of a step

Observer = Callable[[Separation], None]

HIGHLIGHT, SHADOW = 0.95, 0.08  # shares of the paper's lightness between which there are dots
DOT_GAIN = 0.75  # lighter than in proportion, since a fax printer's dots spread
SCREEN_PITCH = 6  # pixels at 200 dpi, which gives 47 lines an inch
TINT_PITCH = 16


def to_bitmap(
    pixels: Pixels,
    resolution: Resolution,
    content: Content = Content.AUTO,
    observer: Observer | None = None,
) -> Bitmap:
    """A grey or sRGB page in black and white. `content` can overrule what is a photograph."""
    bitmap = Bitmap.blank(pixels.shape[1], len(pixels))
    for rows in bands(pixels):
        if content is Content.PHOTO:
            black = screened(to_grey(pixels[rows]), 255, resolution, rows.start)
        else:
            separation = separate(pixels[rows], resolution, content)
            black = _black(separation, resolution, rows.start)
            if observer:
                observer(separation)
        bitmap.rows[rows] = np.packbits(black, axis=1)
    return bitmap


def _black(page: Separation, resolution: Resolution, top: int) -> Flags:
    black = page.dark.ink | _outlines(page, resolution) | page.black | (page.grey < BLACK)
    black &= ~page.light
    _draw_panels(black, page.panels)
    if page.pictures is None:
        return black
    inside, has_print = page.pictures
    paper = page.dark.paper[::8, ::8][~inside[::8, ::8]]
    level = int(np.percentile(paper, 80)) if len(paper) > inside.size / 640 else 255
    level, edge = level if level >= DARKEST_PAPER else 255, window(EDGE, resolution)
    for rows in runs(inside, edge[0]):
        grey = page.grey[rows]
        dots = screened(grey, level, resolution, top + rows.start)
        low, high = erode(grey, edge), dilate(grey, edge)
        least = np.where(has_print[rows], np.uint8(STARK_IN_PRINT), np.uint8(STARK))
        is_stark = dilate(gradient(grey) >= least, edge) & (high - low >= least)
        np.copyto(dots, grey - low < high - grey, where=is_stark)
        np.copyto(black[rows], dots, where=inside[rows])
    return black


def _draw_panels(black: Flags, panels: list[Panel]) -> None:
    for panel in panels:
        np.copyto(black[panel.box], panel.ink ^ panel.is_black, where=panel.inside)
        black[panel.box][panel.edge] = not panel.is_black


def _outlines(page: Separation, resolution: Resolution) -> Flags:
    """A line along the darker side of each sharp step in the paper, clear of the print."""
    paper, edge = page.dark.paper, window(EDGE, resolution)
    low, high = erode(paper, edge), dilate(paper, edge)
    lines: Flags = high - low >= OUTLINED + OUTLINED_IN_GRAINS * page.dark.grain
    for rows in runs(lines, edge[0]):
        band = lines[rows]  # at first the whole of each step
        is_darker = paper[rows] - low[rows] < high[rows] - paper[rows]
        band &= is_darker & dilate(~is_darker & band) & ~dilate(page.dark.ink[rows], edge)
        owners = components(band)[1][band]
        band[band] = np.bincount(owners).take(owners) >= SHORTEST_OUTLINE
    return lines


def screened(grey: Pixels, paper: int, resolution: Resolution, top: int = 0) -> Flags:
    """The dots for some rows of a page, from row `top`."""
    curve = np.interp(np.arange(256), (SHADOW * paper, HIGHLIGHT * paper), (0, 1)) ** DOT_GAIN * 255
    cell = np.searchsorted(curve, np.roll(_thresholds(resolution), -top, axis=0), "right")
    height, width = grey.shape
    tiles = height // len(cell) + 1, width // cell.shape[1] + 1
    return grey < np.tile(cell.astype(np.uint8), tiles)[:height, :width]


def tint_dots(shape: tuple[int, ...], resolution: Resolution, density: int) -> Pixels:
    """Packed rows of single dots. Each density, from 0, has the dots of the one before it."""
    pitch = TINT_PITCH >> (density > 0)
    columns, rows = (2 * max(round(pitch * dpi / BASIC_DPI / 2), 1) for dpi in resolution)
    cell = np.zeros((rows, columns), np.bool_)
    cell[0, 0] = cell[rows // 2, columns // 2] = True
    cell[0, columns // 2] = cell[rows // 2, 0] = density > 1
    packed = np.packbits(np.tile(cell, (1, 8 * shape[1] // columns + 1)), axis=1)[:, : shape[1]]
    return np.tile(packed, (shape[0] // rows + 1, 1))[: shape[0]]


def _thresholds(resolution: Resolution) -> Pixels:
    """Thresholds for round dots at 45 degrees, which survive a fax printer and code compactly."""
    columns, rows = (2 * round(SCREEN_PITCH / 2 * (dpi / BASIC_DPI) ** 0.5) for dpi in resolution)
    y, x = np.mgrid[: 2 * rows, : 2 * columns]
    # Off centre, so that a dot grows by one pixel at a time; and 8 dots take turns, for more tones.
    spot = np.cos(2 * np.pi * (x + 0.3) / columns) * np.cos(2 * np.pi * (y + 0.15) / rows)
    ranks = np.argsort(np.argsort(spot.round(6), axis=None, kind="stable")).reshape(spot.shape)
    return np.asarray((ranks + 0.5) * 255 / ranks.size, np.uint8)
