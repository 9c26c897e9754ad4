"""Proofread a stripe: compare what the receiver will draw with the page, place by place.

The comparison uses neither the masks nor the background estimate, so it also finds their mistakes.
An outline may move by a pixel. A pixel is at fault if nothing within that distance on the other
image comes near its colour, where "near" is a share of the contrast around it. So a missing stroke,
a filled gap and an invented mark count the same whether the print is black or pale.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from faxemu.mrc.segmenter.arrays import Array, Flags, channel_mean, resized
from faxemu.mrc.segmenter.morphology import dilate, erode, gradient
from faxemu.mrc.segmenter.separation import Separation
from faxemu.mrc.segmenter.strokes import faintest_print

# By what share of the contrast around it a pixel may be wrong.
LOST, INVENTED = 0.6, 0.5
BLURRED = 0.38  # away from the masks, where a stroke that fades also spreads
RINGING, RINGING_WHEN_CLEAN = 6, 24  # how many times fainter than its neighbour print may be
FRINGE = 5  # the same within 4 pixels, where it may be the soft edge of that neighbour
NOISY = 1.5  # noise above which the page is smoothed first
TEXTURE = 4  # times the usual relief of a photograph, above which a detail is not its texture

# The least contrast that is checked, in levels.
FAINTEST, FAINTEST_ON_SCAN, FAINTEST_ON_PHOTOGRAPH = 12, 16, 48
FAINTEST_INVENTION = 32
SHIFT = 16  # how far print and its paper may be off together


class Misprints(NamedTuple):
    places: Flags
    contrast: Array  # around each place


@dataclass(frozen=True)
class Proofreader:
    """Some rows of a page. `scale` of its pixels make one at 200 dpi."""

    pixels: Array
    faintest: Array  # the least contrast that is print, at each pixel
    is_noisy: Flags
    scale: int

    @classmethod
    def of(cls, page: Array, separation: Separation, scale: int) -> Proofreader:
        zones = separation.zones
        relief = channel_mean(gradient(zones.colours))
        ringing = dilate(relief, 9) // (RINGING_WHEN_CLEAN if zones.is_clean else RINGING)
        ringing = np.maximum(ringing, dilate(relief) // FRINGE)
        is_noisy = (zones.noise > NOISY) & ~separation.photographs
        floor = FAINTEST if zones.is_clean else FAINTEST_ON_SCAN
        faintest = np.where(is_noisy, faintest_print(0.7 * zones.noise), np.uint8(floor))
        faintest = np.maximum(faintest, ringing)
        if separation.photographs.any():
            texture = cv2.convertScaleAbs(cv2.blur(relief, (25, 25)), alpha=TEXTURE)
            texture = np.maximum(texture, FAINTEST_ON_PHOTOGRAPH)
            np.copyto(faintest, texture, where=separation.photographs)
        return cls(page, resized(faintest, page.shape), resized(is_noisy, page.shape), scale)

    def rows(self, rows: slice) -> Proofreader:
        return Proofreader(self.pixels[rows], self.faintest[rows], self.is_noisy[rows], self.scale)

    def faults(self, shown: Array, masked: Flags, among: Flags | None = None) -> Misprints:
        """Where `shown` lacks something that the page has, or has something that it lacks.

        `masked` are the pixels that masks draw. `among` has a flag for each row, and limits the
        search to those that are near one.
        """
        contrast = np.zeros(self.faintest.shape, np.uint8)
        if among is None:
            misses = cv2.absdiff(self.pixels, shown).reshape(len(shown), -1)
            among = np.asarray(misses.max(axis=1) > FAINTEST / 2)
        reach = 6 * self.scale + 1, 1
        checked = dilate(among[:, np.newaxis], reach)
        near = dilate(checked, reach).ravel()  # the rows that the checked ones are compared with
        for run in np.flatnonzero(np.diff(near, prepend=False, append=False)).reshape(-1, 2):
            rows = slice(*run)
            contrast[rows] = self.rows(rows)._compare(shown[rows], masked[rows])
        places = (contrast > 0) & checked
        # A single pixel is a quirk of an outline.
        places &= cv2.boxFilter(places.view(np.uint8), -1, (3, 3), normalize=False) > self.scale
        return Misprints(places, contrast * places)

    def _compare(self, shown: Array, masked: Flags) -> Array:
        page, drawn = _Surroundings(self.pixels, self.scale), _Surroundings(shown, self.scale)
        least = np.maximum(self.faintest, FAINTEST_INVENTION)
        invented = drawn.unmatched(page, least, np.full_like(least, 255 * INVENTED))
        if self.is_noisy.any():
            page = _Surroundings(self._smoothed(self.pixels), self.scale)
        near_mask = dilate(masked, 2 * self.scale + 1)
        share = near_mask * np.uint8(255 * (LOST - BLURRED)) + np.uint8(255 * BLURRED)
        return np.maximum(invented, page.unmatched(drawn, self.faintest, share))

    def _smoothed(self, pixels: Array) -> Array:
        smooth = cv2.GaussianBlur(pixels, (2 * self.scale + 1,) * 2, 0)
        return cv2.copyTo(smooth, self.is_noisy.view(np.uint8), pixels.copy())


class _Surroundings:
    """An image, with the range of the colours beside each pixel and the contrast around it."""

    def __init__(self, pixels: Array, scale: int) -> None:
        beside = 2 * scale + 1
        self._pixels, self._low, self._high = pixels, erode(pixels, beside), dilate(pixels, beside)
        self._contrast = channel_mean(
            cv2.subtract(dilate(self._high, beside), erode(self._low, beside))
        )

    def unmatched(self, other: _Surroundings, faintest: Array, share: Array) -> Array:
        """The contrast at each pixel that the other image misses by over `share` / 255 of it."""
        below = cv2.subtract(other._low, self._pixels)
        miss = channel_mean(cv2.add(below, cv2.subtract(self._pixels, other._high)))
        allowed: Array = cv2.multiply(self._contrast, share, scale=1 / 255)
        is_missed = miss > np.maximum(allowed, faintest - (faintest >> 3))
        # Faint print is none the worse if it and its paper are both a little off.
        is_missed &= (miss > SHIFT) | (
            other._contrast < self._contrast - (allowed >> 1) - (allowed >> 2)
        )
        contrast: Array = self._contrast * is_missed
        return contrast
