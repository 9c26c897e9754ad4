"""What goes in the masks: all that is known to be print, and what the threshold finds in images."""

from dataclasses import replace
from statistics import median
from typing import NamedTuple

import cv2
import numpy as np

from faxemu.codecs.image import Content, Resolution
from faxemu.imaging.arrays import (
    Array,
    Flags,
    closing,
    components,
    dilate,
    erode,
    opening,
    runs,
    window,
)
from faxemu.imaging.losses import LEAST_LETTERS
from faxemu.imaging.panels import FLAT
from faxemu.imaging.resample import to_grey
from faxemu.imaging.separation import Separation, separate
from faxemu.imaging.threshold import STROKE_REACH, WIDEST_STROKE
from faxemu.mrc.layering.proof import FAINTEST, FAINTEST_IN_GRAINS, FAINTEST_IN_PICTURE

# Pixels at 200 dpi.
PANEL = 33  # a black fill that is narrower is itself a mark
BOLD_STROKE = 25
TINY = 9  # the height of most letters
EDGE = 0.45  # of a stroke's depth
BLACK = 24  # a fill that is no lighter in any channel is a mark, however wide
# Levels by which print stands out, at least.
BOLD_ON_PANEL, ON_PHOTOGRAPH = 60, 120


class Marks(NamedTuple):
    flags: Flags
    grey: Array
    faintest: Array  # the least contrast that may be print, at each pixel
    bare: Flags  # the pixels that show a panel's own colour, however near to a mark
    is_tiny: bool = False  # the print in the images


def find_marks(
    page: Array, known: Flags | None, in_images: Flags, dpi: int, content: Content
) -> Marks:
    """`known` is the print that the file names. Only what is `in_images` needs a guess."""
    flags = np.zeros(page.shape[:2], np.bool_) if known is None else known.copy()
    marks = Marks(
        flags, to_grey(page), np.full(flags.shape, FAINTEST, np.uint8), np.zeros_like(flags)
    )
    resolution = Resolution(dpi, dpi)
    heights: list[int] = []
    for rows in runs(in_images, WIDEST_STROKE):
        left, _, width, _ = cv2.boundingRect(in_images[rows].view(np.uint8))
        box = rows, slice(max(left - WIDEST_STROKE, 0), left + width + WIDEST_STROKE)
        parts = separate(page[box], resolution, content)
        if known is not None and known[box].any():  # the panels' print is known already
            parts = replace(parts, panels=[])
        found = _print_of(parts, page[box], resolution)
        heights += parts.dark.letter_heights.tolist()
        faintest = FAINTEST + FAINTEST_IN_GRAINS * parts.dark.grain
        if parts.pictures:
            faintest[parts.pictures.inside] = FAINTEST_IN_PICTURE
        for panel in parts.panels:
            marks.bare[box][panel.box] |= panel.inside & (panel.depth <= FLAT)
        if known is not None:
            found &= ~dilate(known[box], window(WIDEST_STROKE, resolution))
        flags[box] |= found & in_images[box]
        np.copyto(marks.faintest[box], faintest, where=in_images[box])
    return marks._replace(is_tiny=len(heights) > LEAST_LETTERS and median(heights) < TINY)


def _print_of(page: Separation, pixels: Array, resolution: Resolution) -> Flags:
    # Marks keep their own colours here, so one that may be a stain does no harm.
    # A mask has one colour, so it looks truest with its edge at half the depth of each stroke.
    depth = cv2.subtract(page.dark.paper, page.grey)
    is_inside = depth >= cv2.convertScaleAbs(dilate(depth, window(5, resolution)), alpha=EDGE)
    found = (page.dark.ink | page.dark.faint) & is_inside | page.faint_lines()
    found = (found | page.black) & ~page.light
    panel, bold = window(PANEL, resolution), window(BOLD_STROKE, resolution)
    in_pictures = page.pictures.inside if page.pictures else np.zeros_like(found)
    for rows in runs(page.black | in_pictures, panel[0]):
        grey = page.grey[rows]
        is_black = erode(cv2.inRange(pixels[rows], np.full(3, 0), np.full(3, BLACK)), 9) > 0
        height = cv2.subtract(grey, opening(grey, bold))
        tallest = dilate(height, window(STROKE_REACH, resolution))
        is_light = (height > tallest >> 1) & (tallest > BOLD_ON_PANEL)
        coloured = page.black[rows] & ~dilate(is_black, panel)
        panels = dilate(opening(closing(coloured, bold), panel), window(5, resolution))
        # A gap between two panels is lighter too, but it runs out into the paper.
        count, labels = components(is_light | page.light[rows])
        rim = panels ^ erode(panels, window(STROKE_REACH, resolution))
        is_enclosed = np.bincount(labels[rim], minlength=count) == 0
        is_enclosed[0] = False
        found[rows][panels] = is_enclosed[labels[panels]]
        if page.pictures:
            is_dark = dilate(depth[rows] > ON_PHOTOGRAPH)
            lettering = is_light & (tallest > ON_PHOTOGRAPH) & page.black[rows]
            lettering |= page.dark.ink[rows] & is_dark & page.pictures.has_print[rows]
            np.copyto(found[rows], lettering, where=in_pictures[rows])
    for each in page.panels:
        deepest = cv2.convertScaleAbs(dilate(each.depth, window(5, resolution)), alpha=EDGE)
        where = each.inside & ~in_pictures[each.box]
        np.copyto(found[each.box], dilate(each.ink) & (each.depth >= deepest), where=where)
    return found
