"""Estimate the ground: the colour that each pixel would have if nothing were printed on it.

The page falls into flat zones, kept apart by edges. A large zone is ground, be it paper, a tint or
sky, unless it is the inside of a solid mark such as a heavy letter or the bar behind reversed
text. Everywhere else the nearest ground carries on.
"""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from faxemu.mrc.segmenter.arrays import (
    Array,
    Flags,
    channel_mean,
    components,
    means,
    nearest_fill,
    pixels_at,
    reduced,
    resized,
    variances,
)
from faxemu.mrc.segmenter.morphology import dilate, erode

# Sizes are in pixels at 200 dpi, and differences in 8-bit levels.
FLAT = 14  # the most that a flat pixel differs from its neighbours on a clean page
ROUGH = 36  # the same on the grainiest paper
CALM = 28  # the most that paper varies within half a centimetre
PATCH = 48  # the side of the squares in which grain is measured
SMALLEST_GROUND = 120  # pixels
STRONG_CONTRAST = 70  # a wide zone with less is a tint, which stays in the background
THICK = 6  # a zone's area over the length of its border
STEP_SLACK = 5  # a step between two grounds is only known to within this, at half resolution


@dataclass(frozen=True)
class BackgroundEstimate:
    """The ground of a page. Each array is at half the working resolution."""

    low: Array  # the range of each channel near each pixel
    high: Array
    grain: Array  # how much neighbouring pixels usually differ
    is_seen: Flags  # the pixel is itself ground

    def rows(self, top: int, bottom: int) -> BackgroundEstimate:
        """A view of the ground of some rows of the page, from an even one."""
        half = slice(top // 2, -(-bottom // 2))
        return BackgroundEstimate(
            self.low[half], self.high[half], self.grain[half], self.is_seen[half]
        )

    def follow(self, page: Array, pictures: Flags) -> None:
        """Take the ground from the page itself where a picture has too few flat zones to tell."""
        where = dilate(np.ascontiguousarray(pictures[::2, ::2]), 7)[..., np.newaxis]
        median = cv2.medianBlur(reduced(page, 2, cv2.BORDER_REPLICATE), 15)
        np.copyto(self.low, erode(median, STEP_SLACK), where=where)
        np.copyto(self.high, dilate(median, STEP_SLACK), where=where)

    def depths(self, page: Array) -> tuple[Array, Array]:
        """How far below and how far above the range each pixel is, at any resolution."""
        darker = channel_mean(cv2.subtract(resized(self.low, page.shape), page))
        return darker, channel_mean(cv2.subtract(page, resized(self.high, page.shape)))

    def is_calm(self) -> Flags:
        """Whether the ground is like paper: nearly one colour, or flat with a few steps."""
        low, high = (channel_mean(end[::4, ::4].copy()) for end in (self.low, self.high))
        is_flat = self.is_seen[::4, ::4] & (high - low < CALM / 5)
        mostly_flat = cv2.blur(is_flat.astype(np.float32), (7, 7)) > 0.4
        calm: Flags = mostly_flat | (dilate(high, 5) - erode(low, 5) < CALM)
        return calm

    def under(self, colours: Array, rows: Array, columns: Array, shape: tuple[int, ...]) -> Array:
        """The ground nearest to the colours of these pixels, on a page of this shape."""
        height, width = self.low.shape[:2]
        places = rows * height // shape[0] * width + columns * width // shape[1]
        return np.clip(colours, pixels_at(self.low, places), pixels_at(self.high, places))


def estimate_background(page: Array) -> BackgroundEstimate:
    roughness = channel_mean(cv2.subtract(dilate(page, 3), erode(page, 3)))
    grain = _grain(roughness)
    flat = roughness < resized(np.clip(1.7 * grain, FLAT, ROUGH).astype(np.uint8), page.shape)
    seeds = _Zones(page, flat).ground()
    colours = reduced(page, 2, cv2.BORDER_REPLICATE)
    colours = nearest_fill(colours, seeds) if seeds.any() else cv2.medianBlur(colours, 31)
    low, high = erode(colours, STEP_SLACK), dilate(colours, STEP_SLACK)
    return BackgroundEstimate(low, high, resized(grain, seeds.shape), seeds)


def _grain(roughness: Array) -> Array:
    """The lower quartile of each patch, which print leaves alone unless it is very dense."""
    rows, columns = (max(side // PATCH, 1) for side in roughness.shape)
    sample = resized(roughness, (12 * rows, 12 * columns)).reshape(rows, 12, columns, 12)
    quartile = np.sort(sample.swapaxes(1, 2).reshape(rows, columns, -1))[..., 12 * 12 // 4]
    return np.minimum(cv2.medianBlur(np.ascontiguousarray(quartile), 3), FLAT * 2)


class _Zones:
    def __init__(self, page: Array, flat: Flags) -> None:
        self._page = page
        self._count, self._labels = components(flat, connectivity=4)
        self._border = np.flatnonzero(flat & ~erode(flat))
        self._border_labels = self._labels.take(self._border)

    def ground(self) -> Flags:
        """Whether each pixel is in a zone of ground, at half resolution."""
        grey, count = channel_mean(self._page), self._count
        sample = self._labels[::3, ::3].astype(np.intp).ravel()
        area = 9 * np.bincount(sample, minlength=count)
        area[0] = 0  # the edges
        spread = np.sqrt(variances(sample, grey[::3, ::3].ravel(), count))
        is_thick = area > THICK * np.bincount(self._border_labels, minlength=count)

        own = grey.take(self._border).astype(np.float32)
        up = dilate(grey, 7).take(self._border) - own
        down = own - erode(grey, 7).take(self._border)
        rise, fall = (np.sqrt(self._along_border(step**2)) for step in (up, down))
        contrast = np.maximum(rise, fall)
        rim = self._share_of_rim()
        is_paper = (rim > 0.5) | (area > grey.size / 3)
        is_solid = (spread < 4 + contrast / 40) & ~is_paper
        is_solid &= (contrast > STRONG_CONTRAST) | ~is_thick
        # A mask can show only one colour through the holes of a bar, and that around it.
        on_one_colour = variances(self._border_labels, up, count) < (rise / 4) ** 2
        on_one_colour &= ~self._has_mixed_hues()
        is_dark = is_solid & (fall < rise / 2) & (on_one_colour | ~is_thick)
        is_light = is_solid & (rise < fall / 2)

        is_ground = (area >= SMALLEST_GROUND) & ~is_dark
        # A light zone is a letter if darker ground surrounds it, and a cell of a table if not.
        half = self._labels[::2, ::2].astype(np.intp)
        others = np.where(is_ground & ~is_light, 0, 255).astype(np.uint8).take(half)
        rows, columns = np.divmod(self._border, grey.shape[1])
        beside = erode(grey[::2, ::2] | others, 9)[rows // 2, columns // 2]
        on_dark = self._along_border(own - beside > STRONG_CONTRAST / 2) > 0.4
        ground: Flags = (is_ground & ~(is_light & on_dark & (rim == 0))).take(half)
        return ground

    def _has_mixed_hues(self) -> Flags:
        """Whether some of the light things that border on each zone are vivid, and some are not."""
        red, green, blue = pixels_at(dilate(self._page, 7), self._border).T
        spread = np.maximum(np.maximum(red, green), blue) - np.minimum(np.minimum(red, green), blue)
        vivid = self._along_border(spread > 1.5 * STRONG_CONTRAST)
        mixed: Flags = np.minimum(vivid, 1 - vivid) > 0.04
        return mixed

    def _along_border(self, values: Array) -> Array:
        return means(self._border_labels, values, self._count)

    def _share_of_rim(self) -> Array:
        """How much of the page's edge each zone has. A light one there is a margin."""
        labels = self._labels
        rim = np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]])
        return np.bincount(rim, minlength=self._count) / len(rim)
