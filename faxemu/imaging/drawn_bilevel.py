"""A drawn page in black and white: its shapes and images first, and its text over them.

Most of the work is done on packed rows, eight pixels at a time. Lengths are pixels at 200 dpi.
"""

import functools

import numpy as np

from faxemu.codecs.image import Bitmap, Content, Pixels, Resolution
from faxemu.imaging.arrays import Array, dilate, lookup, runs, window
from faxemu.imaging.bilevel import Observer, tint_dots, to_bitmap
from faxemu.imaging.drawing import Region, bitmap_of, find_text
from faxemu.imaging.resample import to_grey
from faxemu.imaging.separation import Separation
from faxemu.imaging.shapes import Shapes, black_levels, find_shapes
from faxemu.imaging.threshold import WIDEST_STROKE

RIM = 7  # the window around text that takes the other colour
WORD_SPACE = 25  # the width of the window that joins letters into a line
STRETCH = 200  # of an outline, that is left out where it would touch text
DETOUR = 19  # the window by which it moves outwards instead


def drawing_to_bitmap(
    page: Pixels,
    ground: Pixels,
    images: list[Region],
    resolution: Resolution,
    content: Content = Content.AUTO,
    observer: Observer | None = None,
) -> Bitmap:
    """A page in black and white, from drawings of it with and without its text."""
    darker, lighter = find_text(page, ground)
    grey = to_grey(ground)
    in_images = bitmap_of(images, grey.shape).rows
    is_black = black_levels(*(_levels_under(text & ~in_images, grey) for text in (darker, lighter)))
    shapes = find_shapes(grey, is_black, resolution)

    near_dark, near_light = (_grown(text, window(RIM, resolution)) for text in (darker, lighter))
    black = (shapes.fills & ~near_dark) ^ _shading(shapes, darker, resolution) | near_light
    black = black & ~(shapes.lines & shapes.fills) | shapes.lines & ~shapes.fills
    if shapes.rules.any():  # where one would touch text, a whole stretch goes and leaves no scrap
        touching = shapes.rules & _grown(darker, (3, 3))
        black |= shapes.rules & ~_spread(touching, *window(2 * DETOUR, resolution))
    for rows in runs(in_images, WIDEST_STROKE) if images else ():
        octets = np.flatnonzero(in_images[rows].any(axis=0))
        left, right = max(octets[0] - 2, 0), octets[-1] + 3
        box, line = (rows, slice(left, right)), _line_of_text(resolution)
        # With its text, which is the best evidence of which side the image's fills should take.
        crop = to_grey(page[rows, 8 * left : 8 * right])
        image, ground_of_image = _image(crop, resolution, content, observer)
        image &= ~(_grown(darker[box], line) & ground_of_image)
        image |= _grown(lighter[box], line)
        black[box] = black[box] & ~in_images[box] | image & in_images[box]
    black = (black | darker) & ~lighter
    black[:, -1] &= 0xFF00 >> (page.shape[1] - 1) % 8 + 1 & 0xFF
    return Bitmap(black, page.shape[1])


def _image(
    grey: Pixels, resolution: Resolution, content: Content, observer: Observer | None
) -> tuple[Pixels, Pixels]:
    """The packed rows of an image, and of its fills and pictures, which may give way to text."""
    grounds = []

    def note(page: Separation) -> None:
        ground = page.black | (page.pictures.inside if page.pictures else False)
        grounds.append(np.packbits(ground, axis=1))
        if observer:
            observer(page)

    return to_bitmap(grey, resolution, content, note).rows, np.vstack(grounds)


def _shading(shapes: Shapes, text: Pixels, resolution: Resolution) -> Pixels:
    """The outlines and dots that show where fills are, clear of the dark text.

    A scrap of either could pass for a comma or a minus sign. So dots avoid whole words, and an
    outline that would touch text is left out for a stretch, or moved outwards if there is room.
    """
    edges, tinted = shapes.edges & ~(shapes.lines | shapes.rules), shapes.tints[0]
    if not edges.any() and not tinted.any():
        return edges
    touching, stretch = _grown(text, (3, 3)), window(STRETCH, resolution)[1]
    crowded = _spread(edges & touching, window(2 * DETOUR, resolution)[0], stretch)
    shading: Pixels = edges & ~crowded
    if crowded.any():
        wider = _grown(tinted, window(DETOUR, resolution))
        detour = _grown(wider, (3, 3)) & ~wider & crowded
        shading |= detour & ~_spread(detour & (touching | shapes.lines), 3, stretch)
    for density, tint in enumerate(shapes.tints):
        if tint.any():
            shading |= tint & tint_dots(tint.shape, resolution, density) & ~edges
    rim = window(RIM, resolution)
    clear = _spread(text, *_line_of_text(resolution)) | _grown(shapes.lines | shapes.rules, rim)
    shading &= ~(clear & tinted & ~edges)
    return shading


def _line_of_text(resolution: Resolution) -> tuple[int, int]:
    """The window that joins letters into a line."""
    return window(2 * RIM, resolution)[0], window(WORD_SPACE, resolution)[1]


def _spread(packed: Pixels, rows: int, columns: int) -> Pixels:
    """As `_grown`, but to whole octets, which is quick for a wide window."""
    return -dilate(packed != 0, (rows, columns // 8 | 1)).view(np.uint8)


def _levels_under(text: Pixels, ground: Pixels) -> Array:
    """The ground under some of the text: the first pixel of each octet, in every other row."""
    return ground[::2, ::8][text[::2] >= 128]


def _grown(packed: Pixels, size: tuple[int, int]) -> Pixels:
    """Packed rows, dilated by a window."""
    if not packed.any():
        return packed
    wide = packed
    for left in range(size[1] // 2, 0, -7):  # an octet reaches only into its two neighbours
        tables = _reach(min(left, 7))
        before, wide, after = (lookup(wide, table) for table in tables)
        wide[:, :-1] |= before[:, 1:]
        wide[:, 1:] |= after[:, :-1]
    grown = wide.copy()
    for step in range(1, size[0] // 2 + 1):
        grown[step:] |= wide[:-step]
        grown[:-step] |= wide[step:]
    return grown


@functools.cache
def _reach(pixels: int) -> list[Pixels]:
    """What each octet sets as it grows: in the octet before it, in itself, and in the next."""
    octets = np.arange(256, dtype=np.uint8)[:, np.newaxis]
    bits = np.pad(np.unpackbits(octets, axis=1), [(0,), (8,)])
    return list(np.packbits(dilate(bits, (1, 2 * pixels + 1)), axis=1).T.copy())
