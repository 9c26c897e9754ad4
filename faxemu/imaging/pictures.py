"""Find the photographs on a page, on strong evidence only.

Paper and fills are even, or change in steps. A photograph's ground slopes nearly everywhere, under
its dark details and its light ones alike. So does stained or shaded paper, but that carries print:
detail that is all on one side of the ground.

Lengths are pixels at 50 dpi, and levels are of 255.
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
    components,
    dilate,
    gradient,
    grid,
    opening,
    resized,
    share,
    variances,
)
from faxemu.imaging.fills import Fills
from faxemu.imaging.panels import Panel, covered
from faxemu.imaging.threshold import Print

SLOPE = np.linspace(2, 4.6, 256).astype(np.uint8)  # by level: the least change over three pixels
GRAINS_IN_SLOPE = 4
SLOPING_SHARE, PATCH = 0.5, 17  # so much of the ground slopes in a patch of a photograph
CORE, JOIN = 5, 9  # thinner patches are ignored, and nearer ones are one
SMALLEST = 600  # pixels in all, about 12 mm square
TONAL_RANGE = 55  # the least that a photograph's ground spans
GRADATION, BARE = 30, 0.01  # a fill's standard deviation; the share of it that is near print
MID_TONES = 0.35  # the least share of its pixels that are far from both ends of its range
GROUND_OVER_DETAIL = 1.1  # the least ratio of their standard deviations
FOR_PRINT = 1.8  # and so much more, times the share of the patch that looks like print
ONE_SIDED, LEAST_DETAIL = 4, 8  # by so many times and so much, print's energy is on one side
DETAIL, LEAST_INK = 13, 0.04
MOST_PRINT_ON_EVEN_PART = 0.1
DARKER_THAN_PAPER = 0.9
LEAST_EVIDENCE = 0.08  # the share of a photograph that must itself look like one
GAP = 21  # narrower gaps between its parts belong to a photograph


class Pictures(NamedTuple):
    """Both have the size of the page."""

    inside: Flags
    has_print: Flags  # the places in which the dark detail is print


def find_pictures(
    grey: Pixels, dark: Print, fills: Fills, panels: list[Panel], resolution: Resolution
) -> Pictures | None:
    shape = grid(grey.shape, 4, resolution)
    upper, lower = resized(dark.paper, shape, cv2.INTER_AREA), resized(fills.levels, shape)
    least = cv2.LUT(upper, SLOPE) + resized(dark.grain, shape) // GRAINS_IN_SLOPE
    slopes = np.minimum(gradient(upper), gradient(lower)) >= least
    if oblongs := [panel for panel in panels if panel.is_oblong]:
        slopes &= ~dilate(resized(covered(oblongs, grey.shape), shape))
    patches = opening(share(slopes, PATCH) > SLOPING_SHARE, CORE)
    found = _gradations(dark, fills, shape)
    if np.count_nonzero(patches | found) < SMALLEST:
        return None

    ground = cv2.medianBlur(resized(fills.grey, shape), 7)
    detail = cv2.subtract(fills.grey, resized(ground, fills.grey.shape), dtype=cv2.CV_32F)
    below, above = (
        blur(resized(np.square(side), shape, cv2.INTER_AREA), DETAIL)
        for side in (np.minimum(detail, 0), np.maximum(detail, 0))
    )
    is_print = below > ONE_SIDED * above + LEAST_DETAIL
    is_print &= share(resized(dark.ink, shape), DETAIL) > LEAST_INK
    sample = resized(grey, shape)
    _, labels, boxes, _ = cv2.connectedComponentsWithStats(closing(patches, JOIN).view(np.uint8))
    for label, (left, top, width, height, area) in enumerate(boxes[1:].tolist(), 1):
        box = np.s_[top : top + height, left : left + width]
        own = labels[box] == label
        if area >= SMALLEST:
            least = GROUND_OVER_DETAIL + FOR_PRINT * is_print[box][own].mean()
            deviation = least * (below[box] + above[box])[own].mean() ** 0.5
            found[box] |= own & _has_tones(ground[box][own], sample[box][own], deviation)
    if not found.any():
        return None
    inside = _completed(found, is_print, slopes, upper, fills)
    return Pictures(resized(inside, grey.shape), resized(is_print, grey.shape))


def _gradations(dark: Print, fills: Fills, shape: tuple[int, int]) -> Flags:
    """The fills that have no print and many tones, such as a sky or a grey wedge."""
    labels, levels = (each[::4, ::4].ravel() for each in (fills.labels, fills.levels))
    count = len(fills.areas)
    is_graded = variances(labels, levels, count) > GRADATION**2
    is_graded &= fills.areas > 4 * SMALLEST
    is_graded[0] = False
    if not is_graded.any():
        return np.zeros(shape, np.bool_)
    is_graded &= fills.total(dilate(resized(dark.ink, fills.labels.shape), 9)) < BARE * fills.areas
    return is_graded.take(resized(fills.labels, shape))


def _has_tones(ground: Array, pixels: Array, least_deviation: float) -> bool:
    """Unlike a barcode or a bold heading, which have two levels."""
    darkest, lightest = np.percentile(ground, (3, 97))
    low, high = np.percentile(pixels, (3, 97))
    return bool(
        lightest - darkest >= TONAL_RANGE
        and np.mean(abs(pixels - (low + high) / 2) < 0.3 * (high - low)) > MID_TONES
        and ground.std() > least_deviation
    )


def _completed(found: Flags, is_print: Flags, slopes: Flags, ground: Pixels, fills: Fills) -> Flags:
    """Add the even parts of each photograph: all that adjoins it and is neither paper nor print."""
    is_darker = ground < DARKER_THAN_PAPER * np.percentile(ground[::4, ::4], 97)
    written, sloping = (
        fills.total(resized(each, fills.labels.shape)) for each in (is_print, slopes)
    )
    is_written = written > np.minimum(sloping, MOST_PRINT_ON_EVEN_PART * fills.areas)
    is_written &= fills.areas > 8 * SMALLEST
    labels = resized(fills.labels, found.shape)
    is_plain = ~np.where(labels > 0, is_written.take(labels), is_print)
    count, parts = components(closing(found | opening(is_darker & is_plain, 5), 5))
    evidence, areas = (np.bincount(each, minlength=count) for each in (parts[found], parts.ravel()))
    return closing(found | (evidence > LEAST_EVIDENCE * areas).take(parts), GAP)
