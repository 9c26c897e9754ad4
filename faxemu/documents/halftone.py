"""Grey and colour pages for a bi-level receiver: print is solid, and photographs are screened.

The page is separated as it is for MRC. Lettering on a photograph is drawn over the screen, with a
rim that is cleared of dots.
"""

import cv2
import numpy as np

from faxemu.codecs.image import Bitmap, Content, Pixels, Resolution
from faxemu.documents.resample import to_grey
from faxemu.mrc.segmenter.arrays import Flags, resized
from faxemu.mrc.segmenter.bilevel import binarise
from faxemu.mrc.segmenter.marks import find_marks
from faxemu.mrc.segmenter.morphology import closing, dilate, erode, gradient
from faxemu.mrc.segmenter.separation import Separation, bands, separate
from faxemu.mrc.segmenter.strokes import window

# Differences, of 255.
SHARP = 90  # from one pixel to the next but one
STARK = 110  # between a photograph and the lettering on it

DARKEST_PAPER = 150
HIGHLIGHT, SHADOW = 0.95, 0.08  # shares of the paper's lightness between which there are dots
SCREEN_PITCH = 6  # pixels at 200 dpi, which gives 47 lines an inch


def to_bitmap(pixels: Pixels, resolution: Resolution, content: Content = Content.AUTO) -> Bitmap:
    """A grey or sRGB page in black and white. `content` can overrule what is a photograph."""
    bitmap = Bitmap.blank(pixels.shape[1], len(pixels))
    for top, band in bands(pixels):
        black = _black(band, top, resolution, content)
        bitmap.rows[top : top + len(band)] = np.packbits(black, axis=1)
    return bitmap


def _black(band: Pixels, top: int, resolution: Resolution, content: Content) -> Flags:
    if content is Content.PHOTO:
        return screened(to_grey(band), top, 255, resolution)
    separation = separate(band, resolution, content)
    black = binarise(band, separation)
    if separation.photographs.any():
        grey = to_grey(band)
        dots = _sharpened(
            screened(grey, top, _paper_level(separation), resolution), grey, separation
        )
        lettered = _lettered(dots, band, separation)
        np.copyto(black, lettered, where=resized(separation.photographs, band.shape))
    return black


def _sharpened(dots: Flags, grey: Pixels, separation: Separation) -> Flags:
    """The screen, except along sharp edges, whose darker side is black and lighter side white."""
    near = window(0.5, grey, separation.background)
    low, high = erode(grey, near), dilate(grey, near)
    is_sharp = dilate(gradient(grey) >= SHARP)
    return np.where(is_sharp, grey - low < high - grey, dots)


def _lettered(dots: Flags, band: Pixels, separation: Separation) -> Flags:
    """The screen with the marks drawn solid on it, each in a clear rim. Stark words get a band."""
    marks, background = find_marks(band, separation)
    darker, lighter, _ = background.depths(band)
    thin, rim, gap = (window(size, dots, background) for size in (0.5, 1, 3))
    stark, is_light = marks & (dilate(cv2.add(darker, lighter), thin) > STARK), lighter > darker
    light, dark = (
        dilate(marks & side, thin) | closing(dilate(stark & side, rim), (rim[0], gap[1]))
        for side in (is_light, ~is_light)
    )
    around = (light & ~dark) | (dots & (light == dark))
    lettered: Flags = (marks & ~is_light) | (~marks & around)
    return lettered


def _paper_level(separation: Separation) -> int:
    """The lightness of the paper around the photographs, or white if they have none."""
    outside = separation.background.colours[::4, ::4, 1][~separation.photographs[::4, ::4]]
    level = (
        int(np.percentile(outside, 80)) if len(outside) > separation.photographs.size / 160 else 0
    )
    return level if level >= DARKEST_PAPER else 255


def screened(grey: Pixels, top: int, paper: int, resolution: Resolution) -> Flags:
    """The dots for some rows of a page, from row `top`."""
    # Lighter than in proportion, since a fax printer's dots spread.
    curve = np.interp(np.arange(256), (SHADOW * paper, HIGHLIGHT * paper), (0, 1)) ** 0.75 * 255
    cell = np.roll(screen(resolution), -top, axis=0)
    height, width = grey.shape
    thresholds = np.tile(cell, (height // len(cell) + 1, width // cell.shape[1] + 1))
    return np.asarray(cv2.LUT(grey, curve.astype(np.uint8)) <= thresholds[:height, :width])


def screen(resolution: Resolution) -> Pixels:
    """Thresholds for round dots at 45 degrees, which survive a fax printer and code compactly."""
    columns, rows = (2 * round(SCREEN_PITCH / 2 * (dpi / 200) ** 0.5) for dpi in resolution)
    y, x = np.mgrid[: 2 * rows, : 2 * columns]
    # Off centre, so that a dot grows by one pixel at a time; and 8 dots take turns, for more tones.
    spot = np.cos(2 * np.pi * (x + 0.3) / columns) * np.cos(2 * np.pi * (y + 0.15) / rows)
    ranks = np.argsort(np.argsort(spot.round(6), axis=None, kind="stable")).reshape(spot.shape)
    return np.asarray((ranks + 0.5) * 255 / ranks.size, np.uint8)
