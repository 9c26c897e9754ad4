"""Divide a page into flat zones, kept apart by edges, and measure its noise.

A zone is paper, a panel, a patch of sky or the inside of a heavy letter. Sizes here are in pixels
at 200 dpi, and differences in 8-bit levels.
"""

import cv2
import numpy as np

from faxemu.mrc.segmenter.arrays import (
    Array,
    Flags,
    channel_mean,
    components,
    means,
    pixels_at,
    reduced,
    resized,
    variances,
)
from faxemu.mrc.segmenter.morphology import closing, dilate, erode, gradient, opening

FLAT = 14  # the most that a flat pixel differs from its neighbours on a good scan
ROUGH = 36  # the same on the grainiest paper
FAINT = 40  # a stroke with less contrast may be soft enough to pass for flat
NOISIEST = 12  # the standard deviation of the grainiest paper
PATCH = 48  # the side of the squares in which noise is measured
SMALLEST = 120  # pixels of a zone that can be a background
STRONG_CONTRAST = 70  # a wide zone with less is a tint
LETTER = 96  # the longest side of a letter that is not thick
THICK = 6  # a zone's area over the length of its border


class Zones:
    """The flat zones of a page. Zone 0 is everything that is not flat.

    `colours`, `labels` and `noise` are images at half resolution. The other arrays have an entry
    for each zone.
    """

    def __init__(self, page: Array) -> None:
        self._page, self._grey = page, channel_mean(page)
        self.colours = reduced(page, 2, cv2.BORDER_REPLICATE)
        roughness = channel_mean(gradient(page))
        self.noise = _noise(roughness, channel_mean(self.colours))
        self.is_clean = _is_clean(roughness)
        flat = _flat(roughness, self.colours, self.noise)
        self.count, labels = components(flat, connectivity=4)
        self.labels = labels[::2, ::2].astype(np.intp)
        rim = np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]])
        self._share_of_rim = np.bincount(rim, minlength=self.count) / len(rim)

        sample, greys = labels[::3, ::3].astype(np.intp).ravel(), self._grey[::3, ::3].ravel()
        self.area = 9 * np.bincount(sample, minlength=self.count) * (np.arange(self.count) > 0)
        self.tone = means(sample, greys, self.count)
        self.spread = np.sqrt(variances(sample, greys, self.count))

        self._border = np.flatnonzero(flat & ~erode(flat))
        self.length = _lengths(labels, self._border, self.count)
        self._border_labels = labels.take(self._border)
        self.perimeter = np.bincount(self._border_labels, minlength=self.count)
        self.is_thick = self.area > THICK * self.perimeter
        self._own = self._grey.take(self._border).astype(np.float32)
        self._up = dilate(self._grey, 7).take(self._border) - self._own
        down = self._own - erode(self._grey, 7).take(self._border)
        # How much lighter, and how much darker, the things that border on each zone are.
        self.rise, self.fall = (np.sqrt(self._along_border(step**2)) for step in (self._up, down))
        self.is_page = (self._share_of_rim > 0.5) | (self.area > self._grey.size / 3)
        self.is_even = self.spread < 4 + np.maximum(self.rise, self.fall) / 40

    def backgrounds(self, *, bars_are_print: bool) -> Flags:
        """Which zones are backgrounds, and not the insides of solid marks.

        A heavy letter is always a mark. A mask can also hold the bar behind reversed text, with
        the text as holes in it, and `bars_are_print` asks for that.
        """
        rise, fall = self.rise, self.fall
        is_solid = self.is_even & ~self.is_page
        is_dark = fall < rise / 2
        is_small = ~self.is_thick & (self.length < LETTER)
        if bars_are_print:
            is_solid &= (np.maximum(rise, fall) > STRONG_CONTRAST) | ~self.is_thick
            is_dark &= is_small | self._is_on_one_colour()
        else:
            is_solid &= is_small
        # A small zone with no strong neighbour is a letter that differs in little but hue.
        is_dark |= is_small & (np.maximum(rise, fall) < STRONG_CONTRAST / 2)
        is_large = (self.area >= SMALLEST) & ~(is_solid & is_dark)
        is_light = is_solid & (rise < fall / 2)
        # A light zone is a letter if a darker background surrounds it, and a table's cell if not.
        is_letter = is_light & self._is_on_darker(is_large & ~is_light) & (self._share_of_rim == 0)
        chosen: Flags = is_large & ~is_letter
        return chosen

    def _is_on_darker(self, others: Flags) -> Flags:
        """Whether much of each zone's border is near one of `others` that is darker."""
        hidden = np.where(others, 0, 255).astype(np.uint8).take(self.labels)
        rows, columns = np.divmod(self._border, self._grey.shape[1])
        beside = erode(self._grey[::2, ::2] | hidden, 13)[rows // 2, columns // 2]
        return self._along_border(self._own - beside > STRONG_CONTRAST / 2) > 0.4

    def _is_on_one_colour(self) -> Flags:
        """Whether the light things in and around each zone are alike, as a mask would show them."""
        red, green, blue = pixels_at(dilate(self._page, 7), self._border).T
        spread = np.maximum(np.maximum(red, green), blue) - np.minimum(np.minimum(red, green), blue)
        vivid = self._along_border(spread > 1.5 * STRONG_CONTRAST)
        is_one_tone = variances(self._border_labels, self._up, self.count) < (self.rise / 4) ** 2
        alike: Flags = is_one_tone & (np.minimum(vivid, 1 - vivid) <= 0.04)
        return alike

    def _along_border(self, values: Array) -> Array:
        return means(self._border_labels, values, self.count)


def _lengths(labels: Array, outlines: Array, count: int) -> Array:
    """The longer side of the box around each zone, from the flat indices of their outlines."""
    owner, lengths = labels.take(outlines), np.zeros(count, np.intp)
    for axis in np.divmod(outlines, labels.shape[1]):
        first, last = np.full(count, labels.size), np.zeros(count, np.intp)
        np.minimum.at(first, owner, axis)
        np.maximum.at(last, owner, axis)
        lengths = np.maximum(lengths, last - first + 1)
    return lengths


def _noise(roughness: Array, half: Array) -> Array:
    """About the standard deviation of the paper, from its fine grain or its coarser mottling."""
    rows, columns = (max(side // PATCH, 1) for side in roughness.shape)

    def quietest(ranges: Array, rank: int) -> Array:
        """A low rank of 144 samples of each patch, which print leaves alone unless it is dense."""
        sample = resized(ranges, (12 * rows, 12 * columns)).reshape(rows, 12, columns, 12)
        return np.sort(sample.swapaxes(1, 2).reshape(rows, columns, -1))[..., rank]

    grain = quietest(roughness, 36) / 2.2
    # Dense print leaves room to see the grain, but not the mottling.
    noise = np.clip(quietest(gradient(half), 18), grain, 2 * grain + 1)
    noise = cv2.medianBlur(np.minimum(noise, NOISIEST).astype(np.float32), 3)
    return resized(noise, half.shape)


def _is_clean(roughness: Array) -> bool:
    """Whether the paper beside strong print is spotless, as on a page that was never scanned."""
    own, near, around = (dilate(roughness, side)[::3, ::3] for side in (1, 3, 9))
    beside = own[(around > 100) & (near < around // 6)]
    return bool(np.count_nonzero(beside > 2) <= len(beside) / 12)


def _flat(roughness: Array, colours: Array, noise: Array) -> Flags:
    """The pixels that are like their neighbours or on a gentle slope, and in no faint stroke."""
    upper, lower = (channel_mean(envelope(colours, 5)) for envelope in (closing, opening))
    ridges = cv2.subtract(upper, lower)
    is_ridge = ridges > 3 + 2.3 * noise
    limit = np.clip(cv2.convertScaleAbs(noise, alpha=3.8), FLAT, ROUGH)
    # The edge of a shadow is far less steep than its height.
    height = np.minimum(gradient(upper, 11), gradient(lower, 11))
    is_gentle = (dilate(roughness, 5)[::2, ::2] < 1.5 * ROUGH) & ~dilate(is_ridge)
    slope = np.minimum(height // 5, ROUGH) * is_gentle
    # On a scan, the letters of a faint word may run together into one broad ridge.
    word = cv2.subtract(closing(upper, 11), upper)
    is_word = (word > 5 + 2.3 * noise) & (word < FAINT) & (noise > 0.5)
    limit = np.maximum(limit, slope) * ~((is_ridge & (ridges < FAINT)) | is_word)
    flat: Flags = roughness < resized(limit, roughness.shape)
    return flat
