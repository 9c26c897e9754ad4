"""Proofread a stripe: compare the detail that the receiver will draw with the page's, tile by tile.

The error is measured against the tile's own detail, so a missing stroke, a filled gap and an
invented mark count the same whether the print is black or pale. The comparison uses neither the
masks nor the threshold, so it also finds their mistakes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from faxemu.imaging.arrays import (
    Array,
    Flags,
    blur,
    closing,
    dilate,
    grid,
    reduced,
    resized,
    runs,
    share,
)
from faxemu.imaging.resample import to_grey
from faxemu.mrc.layering import tally

TILE = 16  # pixels at 200 dpi
DETAIL = 11  # the width of what counts as detail
# The most error, as a share of the energy of the detail. All but the first are for scanned print
# only: what was drawn is none the worse for hard edges.
LOST = 0.5  # in one tile
BLURRED, PASSAGE = 0.25, 9  # in a square of so many tiles
SOFT, SOFT_BARS = 0.056, 0.015  # in all the marks of a stripe, and in all its barcodes

# The least contrast of a detail that may be print, in levels.
FAINTEST, FAINTEST_IN_GRAINS = 12, 2
FAINTEST_IN_PICTURE = 60
SPECK = 0.1  # the share of a tile that so faint a detail must cover
BAR_EDGES = 0.15  # edges for each pixel of a barcode, nearly all in one direction
LOST_WEIGHT = 4  # a lost tile counts as so many that are only just readable
RINGING = 4  # times fainter than the detail around it


class Faults(NamedTuple):
    places: Flags
    is_soft: bool
    lost: Flags  # the tiles in which print cannot be read at all
    errors: Array  # of each tile's print, from 0 to 1, or LOST_WEIGHT

    def error_at(self, places: Flags) -> float:
        return float(self.errors[resized(places, self.errors.shape)].sum())


@dataclass(frozen=True)
class Proofreader:
    """Some rows of a page. `scale` of its pixels make one at 200 dpi."""

    grey: Array
    faintest: Array  # the least contrast that is print, at each pixel
    is_drawn: Flags  # the pixels that come from text and shapes, not from an image
    scale: int
    is_tiny: bool  # the print, so that no mask can hold it if it is soft

    def rows(self, rows: slice) -> "Proofreader":
        images = self.grey[rows], self.faintest[rows], self.is_drawn[rows]
        return Proofreader(*images, self.scale, self.is_tiny)

    def faults(self, shown: Array, marks: Flags) -> Faults:
        """Where `shown` lacks print that the page has, or has some that the page lacks.

        The scanned `marks` are all at fault if their error together is over SOFT.
        """
        shown, side = to_grey(shown), TILE * self.scale
        tiles = grid(shown.shape, side)
        error, energy, contrast = measures = np.zeros((3, *tiles), np.float32)
        differs = cv2.absdiff(self.grey, shown).max(axis=1) >= FAINTEST
        for run in runs(np.add.reduceat(differs, range(0, len(shown), side))[:, np.newaxis], 1):
            rows = slice(run.start * side, run.stop * side)
            wanted, drawn = self._detail(self.grey[rows]), self._detail(shown[rows])
            tally.compare_tiles(wanted.data, drawn.data, side, measures[:, run].data)

        faintest = resized(self.faintest, tiles)
        least = np.maximum(faintest, dilate(contrast) / RINGING)
        is_print = (contrast >= least) & (np.maximum(energy, error) > SPECK * least**2)
        on_paper = faintest < FAINTEST_IN_PICTURE
        has_marks = (_cover(marks, side) > SPECK) & on_paper
        is_print |= has_marks
        is_scanned = is_print & ~resized(self.is_drawn, tiles)
        # A tile that only grazes a letter is judged with its neighbours.
        errors = error / (LOST * np.maximum(energy, blur(energy, 3)) + 1e-6)
        is_lost = is_print & (errors > 1)
        error, energy = error * is_scanned, energy * is_scanned
        is_blurred = blur(error, PASSAGE) > BLURRED * blur(energy, PASSAGE)
        is_faulty = is_lost | is_scanned & on_paper & is_blurred
        is_soft = False
        kinds = ((has_marks, SOFT), (_has_bars(marks, side), SOFT_BARS)) if is_scanned.any() else ()
        for kind, most in kinds:
            if error[kind].sum() > most * energy[kind].sum():
                is_faulty, is_soft = is_faulty | kind & is_scanned, True
        is_faulty &= share(is_faulty, 3) > 1.5 / 9  # a lone tile is a quirk of an outline
        places, lost = (
            each.repeat(side, 1)[:, : shown.shape[1]].repeat(side, 0)[: len(shown)]
            for each in (closing(is_faulty), is_lost)
        )
        return Faults(places, is_soft, lost, np.where(is_lost, LOST_WEIGHT, errors) * is_print)

    def hue_errors(self, page: Array, shown: Array) -> Array:
        """For each tile, in levels. `faults` sees only lightness, and JPEG halves the chroma."""
        miss = cv2.absdiff(*(cv2.cvtColor(each, cv2.COLOR_RGB2YCrCb) for each in (page, shown)))
        return blur(reduced(miss, TILE * self.scale)[..., 1:].sum(axis=2, dtype=np.float32), 3)

    def _detail(self, grey: Array) -> Array:
        smooth = cv2.GaussianBlur(grey, (2 * self.scale + 1,) * 2, 0)
        return cv2.subtract(smooth, blur(grey, DETAIL * self.scale | 1), dtype=cv2.CV_16S)


def _cover(flags: Flags, side: int) -> Array:
    rows, columns = (np.append(np.arange(0, length, side), length) for length in flags.shape)
    totals = cv2.integral(flags.view(np.uint8))[rows][:, columns]
    return np.diff(np.diff(totals, axis=0), axis=1) / side**2


def _has_bars(marks: Flags, side: int) -> Flags:
    down, across = (blur(_cover(marks ^ np.roll(marks, 1, axis), side), 3) for axis in (0, 1))
    most = np.maximum(down, across)
    return dilate((most > BAR_EDGES * TILE / side) & (np.minimum(down, across) < most / 5), 5)
