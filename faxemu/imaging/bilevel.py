"""Grey and colour pixels in black and white: print is solid, fills are even, pictures are screened.

Print on a flat panel takes the other side than the panel. Elsewhere the darker side of an edge is
the black one, so a wrong guess about a fill or a picture changes how print looks, and keeps it.
"""

from collections.abc import Callable

import numpy as np

from faxemu.codecs.image import Bitmap, Content, Pixels, Resolution
from faxemu.imaging.arrays import (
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
from faxemu.imaging.screen import screened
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
    is_step = high - low >= OUTLINED + OUTLINED_IN_GRAINS * page.dark.grain
    is_darker = paper - low < high - paper
    lines = is_darker & is_step & dilate(~is_darker & is_step) & ~dilate(page.dark.ink, edge)
    for rows in runs(lines, 1):
        band = lines[rows]
        owners = components(band)[1][band]
        band[band] = np.bincount(owners).take(owners) >= SHORTEST_OUTLINE
    return lines
