"""Find the dark print on a grey page, by a local threshold.

This is the scheme of ISauvola (Hadjadj, Meziane, Cherfa, Cheriet and Setitra, 2016): a threshold
from the local mean and contrast proposes marks, and only those that hold a pixel of high contrast
are kept. Both steps work on each pixel's depth below the paper, and measure it against the print
nearby and the paper's grain, so that faint print and print in shadow count like any other.

Lengths are pixels at 200 dpi, and levels are of 255.
"""

from typing import NamedTuple

import cv2
import numpy as np

from faxemu.codecs.image import Pixels, Resolution
from faxemu.imaging.arrays import (
    Array,
    Flags,
    blur,
    closing,
    dilate,
    erode,
    grid,
    opening,
    resized,
    runs,
    window,
)
from faxemu.imaging.marks import CELL, Marks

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
    crest = cv2.subtract(cv2.subtract(smooth, grey), 2 * ringing + grain)
    is_kept = marks.is_print(paper, dip, crest, grain)

    heights, areas = marks.sizes()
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
