"""Decide, for each area of even colour, whether it is black or white on a bi-level page.

A fill is a connected area with no step in it, light print aside. It takes one side from edge to
edge: the side that its print does not have. If it has no print, it is black if it is dark.

Lengths are pixels at 200 dpi, and levels are of 255.
"""

import cv2
import numpy as np

from faxemu.codecs.image import Pixels, Resolution
from faxemu.imaging.arrays import (
    Array,
    Flags,
    closing,
    components,
    dilate,
    erode,
    gradient,
    grid,
    only,
    opening,
    resized,
    runs,
    share,
    window,
)
from faxemu.imaging.threshold import WIDEST_STROKE, Print, find_print

STEP = 14  # the least difference between two fills
SOLID = 48  # a darker fill is black, whatever it holds
DARK = 0.55  # of the lightest thing beside it, below which a fill with no print is black
LEAST_BARE = 0.15  # the share of a fill that must be clear of strokes
LEAST_PRINT = 0.002  # the share of a fill that its print must cover to decide its side
LIGHTEST = 215  # of a black fill
SHADING = 48  # how much lighter a black fill may get than where its evidence is
STARK, WORDS = 32, 0.03  # light words: their contrast, and the share of a patch beside them
RULE = 16  # a mark that is so many times as long as wide is no word
SOLID_BOX = 0.85  # a mark that fills more of its box is no letter
EDGE = 7  # the width of a step, blur included


class Fills:
    """The fills of a page, at 100 dpi. Label 0 is what is in none: steps, and lines of text."""

    def __init__(self, grey: Pixels, found: Print, resolution: Resolution) -> None:
        self._page, self._found, self._resolution = grey, found, resolution
        shape = grid(grey.shape, 2, resolution)
        self.grey = resized(grey, shape, cv2.INTER_AREA)
        self._paper, grain = resized(found.paper, shape), resized(found.grain, shape)
        self.levels = opening(self.grey, WIDEST_STROKE // 3)
        is_even = gradient(self.levels) < STEP + 2 * grain
        self._count, labels = components(is_even, 4)
        # Dark print forms even patches too, but none of their pixels is bare of strokes.
        is_bare = cv2.subtract(self._paper, self.levels) < STEP + 2 * grain
        sample = labels[::2, ::2]
        self.areas = 4 * np.bincount(sample.ravel(), minlength=self._count)
        bare = 4 * np.bincount(sample[is_bare[::2, ::2]], minlength=self._count)
        is_fill = bare > np.maximum(LEAST_BARE * self.areas, 8)
        self.labels: Array = (np.arange(self._count, dtype=np.int32) * is_fill).take(labels)
        self._steps = self.labels == 0
        self._least_light = STEP + 4 * grain  # how much lighter reversed print must be to count
        self._bare = is_bare & ~self._steps

    def total(self, flags: Flags, values: Array | None = None) -> Array:
        """For each fill, the number of its flagged pixels, or the sum of their values."""
        weights = None if values is None else values[flags].astype(np.float32)
        return np.bincount(self.labels[flags], weights, self._count)

    def black(self) -> tuple[Flags, Flags]:
        """The page's pixels that are in black fills, and those of them that are light print."""
        grey, resolution = self._page, self._resolution
        light = self._light_print()
        inside = erode(self.levels, WIDEST_STROKE) < self._black_below(light).take(self.labels)
        inside |= self._paper < SOLID
        if (stark := light > STARK).any():  # light words on a white fill get a black patch
            has_words = dilate(share(stark, 2 * WIDEST_STROKE + 1) > WORDS, 5)
            level = dilate(only(self.levels, stark), WIDEST_STROKE)
            is_alike = cv2.subtract(self.levels, level) < STEP
            inside |= has_words & closing(dilate(stark, 5), WIDEST_STROKE) & is_alike & ~self._steps
        inside &= self.levels <= LIGHTEST
        black, on_black = np.zeros((2, *grey.shape), np.bool_)
        near = resized(inside | dilate(inside, 5) & self._steps, grey.shape)
        core, edge = resized(erode(inside), grey.shape), window(EDGE, resolution)
        for rows in runs(near, window(2 * WIDEST_STROKE, resolution)[0]):
            reverse = find_print(~grey[rows], resolution)
            ground = ~reverse.paper
            middle = cv2.addWeighted(erode(ground, edge), 0.5, dilate(ground, edge), 0.5, STEP / 2)
            black[rows] = core[rows] | near[rows] & (ground < middle)
            on_black[rows] = black[rows] & reverse.ink
        return black, on_black

    def _black_below(self, light: Pixels) -> Array:
        """For each fill, the level below which it is black.

        A fill can fade into the paper, so it is black only as far as it is like its evidence.
        """
        levels, dark = self.levels, self._dark_print()
        darks, lights = (
            self.total(each > 0, np.square(each, dtype=np.intc)) for each in (dark, light)
        )
        has_print = self.total(cv2.max(dark, light) > 0) > LEAST_PRINT * self.areas
        rim = dilate(self._steps) & ~self._steps
        dark_rim = rim & (levels < cv2.convertScaleAbs(dilate(levels, EDGE), alpha=DARK))
        is_black = np.where(has_print, lights > darks, 3 * self.total(dark_rim) > self.total(rim))
        is_black[0] = False
        level = np.where(has_print, self._mean_level(light > 0), self._mean_level(dark_rim))
        return np.asarray(np.minimum(level + SHADING, 255) * is_black, np.uint8)

    def _mean_level(self, flags: Flags) -> Array:
        mean: Array = self.total(flags, self.levels) / np.maximum(self.total(flags), 1)
        return mean

    def _dark_print(self) -> Array:
        """The contrast of the darker print beside each bare pixel of a fill."""
        ink = resized(self._found.ink, self.labels.shape) & self._steps
        is_its_paper = cv2.subtract(dilate(self._paper, EDGE), self.levels) < 2 * STEP
        return only(
            dilate(only(cv2.subtract(self._paper, self.grey), ink), 5), is_its_paper & self._bare
        )

    def _light_print(self) -> Pixels:
        """The same for lighter print. Rules, gaps and boxes that the fill has do not count."""
        marks = cv2.subtract(self.grey, opening(self.grey, WIDEST_STROKE)) > self._least_light
        count, labels, stats, _ = cv2.connectedComponentsWithStats(marks.view(np.uint8))
        _, _, width, height, area = stats.T
        is_letter = (area < SOLID_BOX * width * height) & (3 * area > width * height)
        is_letter &= (2 * width < 3 * height) & (height < 3 * width)
        is_letter |= np.bincount(labels[marks & self._steps], minlength=count) == 0
        is_letter &= np.maximum(width, height) < RULE * np.minimum(width, height)
        marks[marks] = is_letter[labels[marks]]
        rise = cv2.subtract(dilate(self.grey * marks, 5), self.levels)
        contrast: Pixels = rise * ((rise > self._least_light) & self._bare)
        return contrast
