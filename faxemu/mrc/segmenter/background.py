"""Estimate the background: the colour that each pixel would have if nothing were printed on it.

The zones that are backgrounds are flooded outwards: first through their own colour, between the
letters and up to their true edges, and then under whatever is left.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import cv2
import numpy as np

from faxemu.mrc.segmenter.arrays import (
    Array,
    Flags,
    channel_mean,
    pixels_at,
    reduced,
    resized,
    squared,
)
from faxemu.mrc.segmenter.flood import Flood
from faxemu.mrc.segmenter.morphology import closing, dilate, erode, gradient, opening
from faxemu.mrc.segmenter.zones import Zones

CALM = 28  # levels; the most that paper varies within half a centimetre
SAME_COLOUR = 12  # levels
STEP_SLACK = 5  # pixels at half resolution, within which a step between two backgrounds is known


class Steps(NamedTuple):
    """The pixels of a page that are near a step in its background, as flat indices."""

    places: Array
    sources: Array  # where in the estimate each has its own background


@dataclass(frozen=True)
class BackgroundEstimate:
    """The background of a page. Each array is an image at half the working resolution."""

    colours: Array
    low: Array  # the range of each channel near each pixel
    high: Array
    zone: Array  # that the colour comes from
    is_seen: Flags  # the pixel is itself background
    is_followed: Flags  # the range is that of a picture
    noise: Array
    is_clean: bool  # as `Zones` has it

    def rows(self, top: int, bottom: int) -> BackgroundEstimate:
        """A view of the estimate for some rows of the page, from an even one."""
        half = slice(top // 2, -(-bottom // 2))
        images = {name: each[half] for name, each in vars(self).items() if np.ndim(each)}
        return BackgroundEstimate(**(vars(self) | images))

    def follow(self, page: Array, pictures: Flags) -> None:
        """Take the estimate from the page itself where a picture has too few flat zones to tell."""
        where = dilate(resized(pictures, self.zone.shape), 7).view(np.uint8)
        self.is_followed[:] |= where.view(np.bool_)
        median = cv2.medianBlur(reduced(page, 2, cv2.BORDER_REPLICATE), 15)
        cv2.copyTo(erode(median, STEP_SLACK), where, self.low)
        cv2.copyTo(dilate(median, STEP_SLACK), where, self.high)

    def depths(self, page: Array) -> tuple[Array, Array, Steps]:
        """How far below and how far above the background each pixel is, at any resolution.

        Near a step between two zones, a colour between theirs is print only if it forms a ridge.
        """
        darker = channel_mean(cv2.subtract(resized(self.low, page.shape), page))
        lighter = channel_mean(cv2.subtract(page, resized(self.high, page.shape)))
        places, here, nearest, is_zone = self._near_steps(page)
        if len(places):
            own, under = pixels_at(page, places), pixels_at(self.colours, here)
            stroke = 2 * round(1.5 * page.shape[1] / self.zone.shape[1]) + 1
            below = np.minimum(pixels_at(closing(page, stroke), places), under)
            above = np.maximum(pixels_at(opening(page, stroke), places), under)
            for depth, ridge in ((darker, (below, own)), (lighter, (own, above))):
                height = channel_mean(cv2.subtract(*ridge)[np.newaxis])[0] * ~is_zone
                depth.ravel()[places] = np.maximum(depth.take(places), height)
                nearest = np.where(height > SAME_COLOUR, here, nearest)
        return darker, lighter, Steps(places, nearest)

    def bare_steps(self, page: Array) -> Array:
        """The flat indices of the pixels near a step that have the colour of one of its sides."""
        places, _, _, is_zone = self._near_steps(page)
        bare: Array = places[is_zone]
        return bare

    def _near_steps(self, page: Array) -> tuple[Array, Array, Array, Flags]:
        """The pixels near steps, their places in the estimate, the nearby places most like them in
        colour, and whether those match."""
        is_step = gradient(self.zone.astype(np.float32), STEP_SLACK) > 0
        is_step &= channel_mean(cv2.subtract(self.high, self.low)) >= SAME_COLOUR
        places = np.flatnonzero(resized(is_step & ~self.is_followed, page.shape))
        height, width = is_step.shape
        rows, columns = np.divmod(places, page.shape[1])
        rows, columns = rows * height // len(page), columns * width // page.shape[1]
        own = pixels_at(page, places).astype(np.float32)
        nearest, least = np.zeros_like(places), np.full(len(places), np.inf, np.float32)
        left = np.arange(len(places))  # those that have found no good match yet
        for down, across in product((0, -2, 2, -1, 1), repeat=2):
            near = (rows[left] + down).clip(0, height - 1) * width
            near += (columns[left] + across).clip(0, width - 1)
            miss = squared(own[left] - pixels_at(self.colours, near))
            is_better = miss < least[left]
            nearest[left[is_better]], least[left[is_better]] = near[is_better], miss[is_better]
            left = left[least[left] > (SAME_COLOUR / 2) ** 2]
        return places, rows * width + columns, nearest, least < SAME_COLOUR**2

    def panels(self, count: int) -> Array:
        """A number for each zone, shared by zones of one colour that only print divides."""
        zone, colours = self.zone.ravel(), self.colours
        pairs = []
        for offset in (1, colours.shape[1]):
            first = np.flatnonzero(zone[:-offset] != zone[offset:])
            first = first[(first + offset) % colours.shape[1] >= first % colours.shape[1]]
            step = pixels_at(colours, first).astype(np.float32) - pixels_at(colours, first + offset)
            first = first[squared(step) < SAME_COLOUR**2]
            pairs.append(zone[first] * count + zone[first + offset])
        one, other = np.divmod(np.unique(np.concatenate(pairs)), count)
        panel = np.arange(count)
        while (panel[one] != panel[other]).any():
            least = np.minimum(panel[one], panel[other])
            np.minimum.at(panel, np.concatenate([panel[one], panel[other]]), np.tile(least, 2))
            panel = panel[panel]
        return panel

    def mottling(self) -> Array:
        """The height of the faint, broad marks in the background, such as a watermark."""
        grey = channel_mean(self.colours)
        height = cv2.subtract(closing(grey, 13), opening(grey, 13))
        return dilate(height * (height < CALM), 5)

    def is_calm(self) -> Flags:
        """Whether the background is like paper: nearly one colour, or flat with a few steps.

        The result is an eighth of the working resolution.
        """
        low, high = (channel_mean(end[::4, ::4].copy()) for end in (self.low, self.high))
        is_flat = self.is_seen[::4, ::4] & (high - low < CALM / 5)
        mostly_flat = cv2.blur(is_flat.astype(np.float32), (7, 7)) > 0.4
        calm: Flags = mostly_flat | (dilate(high, 5) - erode(low, 5) < CALM)
        return calm

    def under(self, colours: Array, rows: Array, columns: Array, shape: tuple[int, ...]) -> Array:
        """The background nearest to the colours of these pixels, on a page of this shape."""
        height, width = self.zone.shape
        places = rows * height // shape[0] * width + columns * width // shape[1]
        return np.clip(colours, pixels_at(self.low, places), pixels_at(self.high, places))


def estimate_background(zones: Zones, chosen: Flags) -> BackgroundEstimate:
    """The estimate from the zones that are `chosen` as backgrounds."""
    seeds, shape = chosen.take(zones.labels), zones.labels.shape
    if seeds.any():
        sources = np.where(seeds.ravel(), np.arange(seeds.size, dtype=np.intc), -1)
        flood = Flood(sources.data, zones.colours.ravel().data, shape[1])
        flood.spread(3 * SAME_COLOUR)
        seeds = sources.reshape(shape) >= 0
        flood.spread(3 * 255)
        colours = pixels_at(zones.colours, sources).reshape(*shape, 3)
        zone = zones.labels.take(sources).reshape(shape)
    else:
        colours, zone = cv2.medianBlur(zones.colours, 31), np.zeros(shape, np.intp)
    low, high = erode(colours, STEP_SLACK), dilate(colours, STEP_SLACK)
    # Away from steps the range is only noise and slope, which would hide the faintest print.
    is_smooth = (channel_mean(cv2.subtract(high, low)) < 3 * zones.noise) & (zones.noise > 1)
    if is_smooth.any():
        mean = cv2.blur(colours, (STEP_SLACK, STEP_SLACK))
        for end in (low, high):
            cv2.copyTo(mean, is_smooth.view(np.uint8), end)
    return BackgroundEstimate(
        colours, low, high, zone, seeds, np.zeros_like(seeds), zones.noise, zones.is_clean
    )
