"""Tell print from grain, stains and show-through, among the marks that a threshold proposes.

Lengths are pixels at 200 dpi, and levels are of 255.
"""

import math

import cv2
import numpy as np

from faxemu.codecs.image import Pixels, Resolution
from faxemu.imaging.arrays import (
    BASIC_DPI,
    Array,
    Flags,
    Size,
    blur,
    components,
    dilate,
    erode,
    grid,
    resized,
    window,
)

CELL = 16  # the side of the squares in which a mark's surroundings are measured

# A mark must be this much deeper than the grain somewhere.
FAINTEST, FAINTEST_IN_GRAINS = 8, 3
SHADOW = 8  # but no more than the paper's lightness over this, for print in deep shadow
# Its edge must also be steep: against the roughness of the paper, or else against the edges of
# the print around it. Those of stains, and of show-through from the back of the sheet, are not.
STEEP_IN_ROUGHNESS = 5
MOST_ROUGHNESS = 2  # grains
STEEP_SHARE = 0.55
NEAR, AROUND = 7, 21  # cells, over which roughness and print are measured
CREST = 0.4  # the share that counts of what smoothing takes from a mark
LINE, BESIDE_LINE, LINE_COVER = (1, 15), (5, 21), 0.15  # cells, and the share that print covers
ALIKE, BESIDE = 0.73, (1, 7)  # a share of both limits; cells
POINT, POINT_ALIKE = 32, 0.45  # an area; blur takes more from a point or a hyphen
LEAST_EDGE = 4  # from a pixel to its lightest neighbour
DIMMEST = 64  # paper, by whose lightness an edge is divided


class Marks:
    def __init__(self, flags: Flags, resolution: Resolution) -> None:
        self._shape, self._resolution = flags.shape, resolution
        self._count, labels = components(flags)
        self._places = np.flatnonzero(flags)
        self._owners = labels.take(self._places)
        self._cells = down, across = grid(flags.shape, CELL, resolution)
        rows, columns = np.divmod(self._places.astype(np.int32), flags.shape[1])
        self._cell = rows * down // flags.shape[0] * across + columns * across // flags.shape[1]

    def only(self, chosen: Flags) -> Flags:
        """The pixels of some marks."""
        flags = np.zeros(self._shape, np.bool_)
        flags.ravel()[self._places] = chosen.take(self._owners)
        return flags

    def sizes(self) -> tuple[Array, Array]:
        """Each mark's height in rows, and its area."""
        firsts, lasts = np.zeros((2, self._count), np.intp)
        firsts[self._owners[::-1]], lasts[self._owners] = self._places[::-1], self._places
        heights = lasts // self._shape[1] - firsts // self._shape[1] + 1
        pixel = BASIC_DPI**2 / (self._resolution.x * self._resolution.y)
        return heights, np.bincount(self._owners, minlength=self._count) * pixel

    def is_print(self, paper: Pixels, dip: Pixels, crest: Array, grain: Pixels) -> Flags:
        """For each mark, whether it is deep enough and steep enough.

        `crest` is what smoothing took from it, which is much of a hairline or a decimal point.
        """
        near, places = window(3, self._resolution), self._places
        rise = cv2.subtract(dip, erode(dip, near))
        slope, paper, grain = blur(rise, near).take(places), paper.take(places), grain.take(places)
        crest = np.float32(CREST) * crest.take(places)
        slope = slope + crest
        least = grain + FAINTEST + np.minimum(FAINTEST_IN_GRAINS * grain, paper // SHADOW)
        depth = self._most((dip.take(places) + crest) * (rise.take(places) >= LEAST_EDGE) / least)
        steepness = self._most(slope / np.maximum(paper, DIMMEST))
        is_deep = depth > 1
        roughness = np.minimum(self._roughness(dip, is_deep), MOST_ROUGHNESS * grain + 0.5)
        is_steep = self._most(slope > STEEP_IN_ROUGHNESS * roughness) > 0
        is_steep |= steepness > STEEP_SHARE * self._standard(steepness * is_deep, AROUND)
        is_sure: Flags = is_deep & is_steep

        # A line of faint print stays if it has its place to itself, as show-through seldom has.
        is_alone = is_deep & (self._cover(is_sure, BESIDE_LINE) < LINE_COVER / 10)
        is_sure |= is_alone & (self._cover(is_alone, LINE) > LINE_COVER)
        # A word is kept whole: a mark that just fails stays if it is like those beside it.
        beside = self._standard(steepness * is_sure, BESIDE)
        alike = np.where(self.sizes()[1] < POINT, POINT_ALIKE, ALIKE)
        return is_sure | (depth > ALIKE) & (steepness > alike * beside)

    def _standard(self, steepness: Array, size: Size) -> Array:
        """For each mark, the mean steepness around it, weighted towards the boldest print."""
        own = steepness.take(self._owners)
        weights = own * own * own
        total, weight = self._around(weights * own, size), self._around(weights, size)
        inverse = np.divide(weight, total, out=np.zeros_like(total), where=weight > 1e-12)
        return 1 / (self._most(inverse) + 1e-9)

    def _cover(self, chosen: Flags, size: Size) -> Array:
        """For each mark, the share of the paper around it that the chosen marks cover."""
        cell_area = math.prod(self._shape) / math.prod(self._cells)
        return self._most(self._around(chosen.take(self._owners), size) / cell_area)

    def _around(self, values: Array, size: Size) -> Array:
        """For each pixel, the sum of the values in a cell, averaged over a window of cells."""
        sums = np.bincount(self._cell, values, math.prod(self._cells)).astype(np.float64)
        return np.asarray(blur(sums.reshape(self._cells), size).take(self._cell))

    def _roughness(self, dip: Pixels, is_deep: Flags) -> Array:
        """Around each pixel, the root mean square of the dip, away from the deep marks."""
        cells = self._cells
        sample = 4 * cells[0], 4 * cells[1]
        is_clear = ~resized(dilate(self.only(is_deep), window(5, self._resolution)), sample)
        squares, count = (
            blur(resized(each.astype(np.float32), cells, cv2.INTER_AREA), NEAR)
            for each in (np.square(resized(dip, sample) * is_clear, dtype=np.intc), is_clear)
        )
        roughness = dilate(np.sqrt(np.maximum(squares, 0) / (count + 1e-4)), NEAR)
        return np.asarray(roughness.take(self._cell))

    def _most(self, values: Array) -> Array:
        """For each mark, the highest of its pixels' values."""
        most = np.zeros(self._count, np.float32)
        np.maximum.at(most, self._owners, values.astype(np.float32))
        return most
