"""Find the dark print on a grey page, by a local threshold.

This is the scheme of ISauvola (Hadjadj, Meziane, Cherfa, Cheriet and Setitra, 2016): a threshold
from the local mean and contrast proposes marks, and only those that hold a pixel of high contrast
are kept. Both steps work on each pixel's depth below the paper, and measure it against the print
nearby and the paper's grain, so that faint print and print in shadow count like any other.

Lengths are pixels at 200 dpi, and levels are of 255.
"""

import math
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from faxemu.codecs.image import Pixels, Resolution
from faxemu.imaging.arrays import (
    BASIC_DPI,
    Array,
    Flags,
    Size,
    blur,
    closing,
    components,
    dilate,
    erode,
    grid,
    opening,
    resized,
    runs,
    window,
)

WIDEST_STROKE = 15  # anything wider is a fill
STROKE_REACH, RINGING_REACH = 7, 25

# The threshold is a sum of shares of three depths. It comes to about half the depth in black or
# dense print, which keeps gaps open, and to a third in a faint lone stroke, which keeps it whole.
OF_MEAN = 0.4
OF_STROKE, OF_BLACK_STROKE = 0.1, 0.24  # of the deepest pixel within STROKE_REACH
OF_RINGING = 0.1  # of the deepest within RINGING_REACH: JPEG's ripples stay below it
SHALLOWEST = 3  # the least depth of a mark's pixel, beyond the grain
SHARPENING = 0.6  # of the depth, which keeps the counters of small figures open
DENSE, BARCODE_REACH = 0.38, 61  # the share of the paper that bars cover; pixels
BAR_MIDDLE = 6  # a pixel stays unless a neighbour is darker by the code's contrast over this

DENSEST_PATCH = 7  # cells; print that hides the paper over this width is not taken for grain
MOST_GRAIN = 10


SPECK, FAINT_STROKE = 10, 24  # areas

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
RIDGE = 0.4  # the share that counts of what smoothing takes from a mark
LINE, BESIDE_LINE, LINE_COVER = (1, 15), (5, 21), 0.15  # cells, and the share that print covers
ALIKE, BESIDE = 0.73, (1, 7)  # a share of both limits; cells
POINT, POINT_ALIKE = 32, 0.45  # an area; blur takes more from a point or a hyphen
LEAST_EDGE = 4  # from a pixel to its lightest neighbour
DIMMEST = 64  # paper, by whose lightness an edge is divided


class Print(NamedTuple):
    ink: Flags
    paper: Pixels  # the page without its dark strokes
    grain: Pixels  # how far the mean of the paper lies below `paper`
    faint: Flags  # the marks that were left out, specks aside
    letter_heights: Array  # of the marks that were kept, specks aside


def find_print(grey: Pixels, resolution: Resolution) -> Print:
    smooth = cv2.GaussianBlur(grey, window(3, resolution)[::-1], 0)
    paper = closing(smooth, window(WIDEST_STROKE, resolution))
    dip: Array = cv2.subtract(paper, smooth)
    grain = _grain(dip, resolution)
    depth, smooth_depth = cv2.subtract(cv2.subtract(paper, grain), grey), cv2.subtract(dip, grain)
    sharp_depth = cv2.addWeighted(depth, 1 + SHARPENING, smooth_depth, -SHARPENING, 0)
    ringing = cv2.convertScaleAbs(dilate(dip, window(RINGING_REACH, resolution)), alpha=OF_RINGING)
    proposed = sharp_depth > cv2.add(_threshold(depth, resolution), ringing)
    proposed &= smooth_depth > grain + SHALLOWEST
    _level_dense_print(proposed, grey, resolution)
    marks = Marks(proposed, resolution)
    ridge = cv2.subtract(cv2.subtract(smooth, grey), 2 * ringing + grain)
    is_kept = marks.is_print(paper, dip, ridge, grain)

    heights, areas = marks.sizes
    faint = marks.only(~is_kept & (areas >= FAINT_STROKE))
    return Print(marks.only(is_kept), paper, grain, faint, heights[is_kept & (areas >= SPECK)])


def _threshold(depth: Array, resolution: Resolution) -> Array:
    levels = np.arange(256)
    of_stroke = np.uint8(levels * (OF_STROKE + (OF_BLACK_STROKE - OF_STROKE) * levels / 255))
    stroke = cv2.LUT(dilate(depth, window(STROKE_REACH, resolution)), np.asarray(of_stroke))
    mean = blur(depth, window(WIDEST_STROKE, resolution))
    return cv2.addWeighted(mean, OF_MEAN, stroke, 1, 0)


def _level_dense_print(marks: Flags, grey: Pixels, resolution: Resolution) -> None:
    """Cut a barcode at one level, half way from its bars to its paper, so that widths stay true."""
    shape = grid(grey.shape, 4, resolution)
    cover = resized(marks.view(np.uint8) * np.uint8(255), shape, cv2.INTER_AREA)
    is_dense = dilate(opening(blur(cover, 9) > 255 * DENSE, 5), 13)
    if not is_dense.any():
        return
    wide, near = window(BARCODE_REACH, resolution), window(5, resolution)
    for rows in runs(is_dense := resized(is_dense, grey.shape), 0):
        band = grey[rows]
        low, high = erode(band, wide), closing(dilate(band, near), wide)
        is_gap = band > cv2.addWeighted(low, 0.5, high, 0.5, 0)
        is_gap &= band - erode(band, near) > (high - low) // BAR_MIDDLE
        marks[rows] &= ~(is_gap & is_dense[rows])


def _grain(dip: Pixels, resolution: Resolution) -> Pixels:
    """The median dip of the paper, which print raises only where it is dense."""
    rows, columns = grid(dip.shape, CELL, resolution)
    sample = resized(dip, (6 * rows, 6 * columns)).reshape(rows, 6, columns, 6).swapaxes(1, 2)
    medians = np.sort(sample.reshape(rows, columns, 36).astype(np.uint16))[..., 20]
    cells = opening(cv2.medianBlur(medians.astype(np.uint8), 3), DENSEST_PATCH)
    return resized(np.minimum(dilate(cells), MOST_GRAIN), dip.shape, cv2.INTER_LINEAR)


class Marks:
    """Tells print from grain, stains and show-through, among the marks that are proposed."""

    def __init__(self, flags: Flags, resolution: Resolution) -> None:
        self._shape, self._resolution = flags.shape, resolution
        self._places = np.flatnonzero(flags)
        self._count, self._owners = 1, np.empty_like(self._places)
        for band in runs(flags, 0):  # line by line, which spares labelling the blank rows
            count, labels = components(flags[band])
            top, bottom = band.start * flags.shape[1], band.stop * flags.shape[1]
            own = slice(*np.searchsorted(self._places, (top, bottom)))
            self._owners[own] = labels.take(self._places[own] - top) + (self._count - 1)
            self._count += count - 1
        self._cells = down, across = grid(flags.shape, CELL, resolution)
        rows, columns = np.divmod(self._places.astype(np.int32), flags.shape[1])
        self._cell = rows * down // flags.shape[0] * across + columns * across // flags.shape[1]
        # A run is the pixels of one mark that follow one another in a cell. There are far fewer.
        changes = np.diff(self._owners, prepend=0) | np.diff(self._cell, prepend=-1)
        starts = np.flatnonzero(changes)
        self._run_owners = self._owners.take(starts)
        self._run_cells = self._cell.take(starts).astype(np.intp)
        self._run_lengths = np.diff(starts, append=len(changes))

    def only(self, chosen: Flags) -> Flags:
        """The pixels of some marks."""
        flags = np.zeros(self._shape, np.bool_)
        flags.ravel()[self._places] = chosen.take(self._owners)
        return flags

    @cached_property
    def sizes(self) -> tuple[Array, Array]:
        """Each mark's height in rows, and its area."""
        firsts, lasts = np.zeros((2, self._count), np.intp)
        firsts[self._owners[::-1]], lasts[self._owners] = self._places[::-1], self._places
        heights = lasts // self._shape[1] - firsts // self._shape[1] + 1
        pixel = BASIC_DPI**2 / (self._resolution.x * self._resolution.y)
        return heights, np.bincount(self._run_owners, self._run_lengths, self._count) * pixel

    def is_print(self, paper: Pixels, dip: Pixels, ridge: Array, grain: Pixels) -> Flags:
        """For each mark, whether it is deep enough and steep enough.

        `ridge` is what smoothing took from it, which is much of a hairline or a decimal point.
        """
        near, places = window(3, self._resolution), self._places
        rise = cv2.subtract(dip, erode(dip, near))
        slope, paper, grain = blur(rise, near).take(places), paper.take(places), grain.take(places)
        ridge = np.float32(RIDGE) * ridge.take(places)
        slope = slope + ridge
        least = grain + FAINTEST + np.minimum(FAINTEST_IN_GRAINS * grain, paper // SHADOW)
        depth = self._most((dip.take(places) + ridge) * (rise.take(places) >= LEAST_EDGE) / least)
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
        alike = np.where(self.sizes[1] < POINT, POINT_ALIKE, ALIKE)
        return is_sure | (depth > ALIKE) & (steepness > alike * beside)

    def _standard(self, steepness: Array, size: Size) -> Array:
        """For each mark, the mean steepness around it, weighted towards the boldest print."""
        own = steepness.take(self._run_owners)
        weights = own * own * own
        total, weight = self._around(weights * own, size), self._around(weights, size)
        inverse = np.divide(weight, total, out=np.zeros_like(total), where=weight > 1e-12)
        return 1 / (self._most(inverse, self._run_owners) + 1e-9)

    def _cover(self, chosen: Flags, size: Size) -> Array:
        """For each mark, the share of the paper around it that the chosen marks cover."""
        cell_area = math.prod(self._shape) / math.prod(self._cells)
        cover = self._around(chosen.take(self._run_owners), size) / cell_area
        return self._most(cover, self._run_owners)

    def _around(self, values: Array, size: Size) -> Array:
        """For each run, the sum of a cell's pixel values, averaged over a window of cells."""
        sums = np.bincount(self._run_cells, values * self._run_lengths, math.prod(self._cells))
        cells = sums.astype(np.float64).reshape(self._cells)
        return np.asarray(blur(cells, size).take(self._run_cells))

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

    def _most(self, values: Array, owners: Array | None = None) -> Array:
        """For each mark, the highest of the values of its pixels, or of other parts of it."""
        most = np.zeros(self._count, np.float32)
        np.maximum.at(most, self._owners if owners is None else owners, values.astype(np.float32))
        return most
