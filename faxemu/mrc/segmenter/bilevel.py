"""Turn the separation of a page into black and white.

Each zone of background goes wholly white or wholly black, whatever its lighting and colour, and the
print on it takes the other. Two zones that go the same way get a line between them.
"""

from dataclasses import replace

import numpy as np

from faxemu.codecs.image import Bitmap, Content, Resolution
from faxemu.mrc.crests import thin_lines
from faxemu.mrc.segmenter.arrays import (
    Array,
    Flags,
    channel_mean,
    components,
    pixels_at,
    resized,
)
from faxemu.mrc.segmenter.morphology import dilate, erode, gradient, opening
from faxemu.mrc.segmenter.separation import Separation, bands, separate
from faxemu.mrc.segmenter.strokes import Strokes, find_strokes, window
from faxemu.mrc.segmenter.zones import STRONG_CONTRAST, Zones

# Levels.
NEAR_BLACK, PALE = 64, 200  # a zone below the first is black, and one above the second never is
TINT_EDGE = 18  # the least step between two zones that is outlined
FAINTEST_GAP = 48  # between the bars of a barcode
CONTRARY = 20  # the least depth of a light mark on a white zone, or of a dark one on a black

LINE = 2.6  # the most area that a line has for each pixel of its border
SHORTEST = 4  # mm of outline
LETTER = 200  # pixels at 200 dpi; a zone no longer than this may be a letter of a headline
LEAST_PRINT = 300  # the sum of the depths of its print, at half resolution, for a zone to have any


def thresholded(page: Array, resolution: Resolution) -> Bitmap:
    """A grey or sRGB page in black and white, with nothing screened."""
    parts = (binarise(band, separate(band, resolution, Content.TEXT)) for _, band in bands(page))
    return Bitmap(np.vstack([np.packbits(part, axis=1) for part in parts]), page.shape[1])


def binarise(page: Array, separation: Separation) -> Flags:
    """Which pixels are black. `page` may have any resolution."""
    background = separation.background
    strokes = find_strokes(page, background)
    # The cut at half the depth closes the narrowest gaps of a barcode.
    gaps = thin_lines(~strokes.depth, strokes.flags, FAINTEST_GAP)
    gaps = opening(gaps, (1, 5)) | opening(gaps, (5, 1))  # and not the grain of a solid bar
    strokes, (places, sources) = replace(strokes, flags=strokes.flags & ~gaps), strokes.steps
    panels = _Panels(separation, strokes)
    coarse = panels.is_black.take(background.zone)
    black = resized(coarse, page.shape).copy()
    black.ravel()[places] = coarse.take(sources)

    # The halo of a letter, or a watermark behind reversed text, would only clutter the print.
    faintest = resized(panels.faintest.take(background.zone), page.shape)
    if not background.is_clean:
        faintest = np.maximum(faintest, (strokes.is_light != black) * np.uint8(CONTRARY))
    marks = replace(strokes, is_sure=strokes.is_sure & (strokes.depth >= faintest)).marks()
    marks &= strokes.peak >= faintest >> 1
    result = black ^ marks
    if len(places):
        colours = resized(background.colours, page.shape).copy()
        colours.reshape(-1, 3)[places] = pixels_at(background.colours, sources)
        outlines = _outlines(page, colours) & ~gradient(black)
        outlines &= ~dilate(marks, window(0.75, page, background))
        # A scrap of outline among print would pass for a stroke of it.
        count, lines = components(outlines)
        line = lines.take(places)
        is_long = np.bincount(line, minlength=count) > max(window(SHORTEST, page, background))
        result.ravel()[places] ^= is_long.take(line) & (line > 0)
    return result


class _Panels:
    """What becomes of each zone. Zones of one colour that only print divides are judged as one."""

    def __init__(self, separation: Separation, strokes: Strokes) -> None:
        zones, zone = separation.zones, separation.background.zone
        self._panel = separation.background.panels(zones.count)
        is_print = resized(strokes.is_sure, zone.shape) & ~separation.photographs
        owner = zone[is_print]
        depth, is_light = (
            resized(image, zone.shape)[is_print] for image in (strokes.peak, strokes.is_light)
        )
        count, strength, light = (
            self._total(np.bincount(owner, weights, zones.count))
            for weights in (None, depth, depth * is_light)
        )
        area = np.maximum(self._total(zones.area), 1)
        tone, evenness, darkness = (
            self._total(value * zones.area) / area
            for value in (zones.tone, zones.is_even, _is_dark(zones))
        )
        has_print = strength > np.maximum(area / 50, LEAST_PRINT)
        # With print of both kinds, the panel's own tone counts.
        is_reversed = light * np.interp(tone, (90, 150), (4, 0.25)) > strength - light
        is_reversed |= (tone < NEAR_BLACK) & (evenness > 0.5)
        # A broad pen stroke is no panel, whatever print it crosses.
        is_line = area < LINE * self._total(zones.perimeter)
        is_reversed |= is_line & (self._total((zones.rise - zones.fall) * zones.area) > 0)
        self.is_black: Flags = np.where(has_print, is_reversed, darkness > 0.5) & (tone < PALE)
        usual = strength / np.maximum(count, 1)
        self.faintest: Array = (np.minimum(usual / 3, CONTRARY) * self.is_black).astype(np.uint8)

    def _total(self, values: Array) -> Array:
        return np.bincount(self._panel, values).take(self._panel)


def _is_dark(zones: Zones) -> Flags:
    """Whether each zone would go black with no print on it."""
    rise, fall = zones.rise, zones.fall
    least_rise = np.where(zones.length < LETTER, STRONG_CONTRAST, 0.4 * (zones.tone + rise))
    stands_out = (fall < rise / 2) & ((rise > least_rise) | ~zones.is_thick)
    dark: Flags = stands_out | ((zones.tone < NEAR_BLACK) & (fall < 2 * rise + TINT_EDGE))
    return dark


def _outlines(page: Array, colours: Array) -> Flags:
    """The darker side of each step in the background's `colours` that is as sharp on the page."""
    tone = channel_mean(colours)
    step = channel_mean(gradient(colours))
    is_sharp = channel_mean(gradient(page)) > step // 2
    outlines: Flags = (step >= TINT_EDGE) & is_sharp & (tone - erode(tone) < dilate(tone) - tone)
    return outlines
