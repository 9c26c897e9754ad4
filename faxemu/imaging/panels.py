"""Find the panels of one flat colour, such as a table's cells, and the print on them.

On a panel, print is whatever is thin and of another colour: lighter, darker or of another hue.
Anything wider, such as a photograph or a box with words of its own, is no part of the panel.

Lengths are pixels at 200 dpi, and levels are of 255.
"""

from typing import NamedTuple

import cv2
import numpy as np

from faxemu.codecs.image import Pixels, Resolution
from faxemu.imaging.arrays import (
    Array,
    Flags,
    closing,
    dilate,
    erode,
    gradient,
    grid,
    only,
    opening,
    resized,
    variances,
    window,
)
from faxemu.imaging.fills import LIGHTEST, SOLID
from faxemu.imaging.threshold import WIDEST_STROKE, find_print

FLAT, ALIKE = 3, 14  # most of a panel is so near to its colour, and all of it so near
SEED = (1, 9)  # samples at 50 dpi: a panel is flat along so many somewhere
DARKEST_PAPER = 150  # in any channel; a lighter panel must be free of grain
STEP, SHARP = 24, 0.75  # a panel ends in such a step, along this share of its outline
SHEET = 200  # a larger area is paper if all its print is darker than it
DARKER = 0.7  # the share of a mark's depth that must be in lightness for that
NARROWEST, NARROWEST_SHAPE = 19, 33  # of oblong panels, and of others
WIDEST_HEADING = 35  # of strokes
OBLONG = 0.88  # the share of its rectangle that it covers; other shapes must be free of grain
LEAST_BARE = 0.6  # the share of it that shows its colour; a QR code has less
LEAST_PRINT = 20  # pixels
# From RGB to lightness and two differences of hue. Those count less, as JPEG blurs them.
_AXES = np.array([[0.299, 0.587, 0.114, 0], [0.2, -0.17, -0.03, 128], [-0.06, -0.12, 0.18, 128]])
_FLOODED = 2
_FLOOD = 4 | _FLOODED << 8 | cv2.FLOODFILL_FIXED_RANGE | cv2.FLOODFILL_MASK_ONLY

Box = tuple[slice, slice]


class Panel(NamedTuple):
    box: Box  # of the page; the arrays have its size
    inside: Flags
    edge: Flags  # the pixels just outside, where there is a step
    ink: Flags
    depth: Pixels  # how far each pixel is from the panel's colour
    is_black: bool  # on a bi-level page
    is_oblong: bool  # unlike the flat parts of a photograph


def find_panels(pixels: Pixels, resolution: Resolution) -> list[Panel]:
    """Those that carry print."""
    if not (seeds := _seeds(pixels, resolution)):
        return []
    colours: Array = cv2.transform(pixels, _AXES) if pixels.ndim == 3 else pixels.copy()
    mask = np.zeros((pixels.shape[0] + 2, pixels.shape[1] + 2), np.uint8)
    seen, reach, panels = mask[1:-1, 1:-1], (ALIKE,) * 3, []
    for y, x in seeds:
        if seen[y, x]:
            continue
        left, top, width, height = cv2.floodFill(colours, mask, (x, y), 0, reach, reach, _FLOOD)[3]
        box = np.s_[max(top - 3, 0) : top + height + 3, max(left - 3, 0) : left + width + 3]
        bare = seen[box] == _FLOODED
        panel = _panel(colours, box, bare, resolution)
        seen[box][panel.inside if panel else bare] = 1
        if panel:
            panels.append(panel)
    return panels


def covered(panels: list[Panel], shape: tuple[int, ...]) -> Flags:
    """The pixels of a page that are in these panels."""
    flags = np.zeros(shape, np.bool_)
    for panel in panels:
        flags[panel.box] |= panel.inside
    return flags


def _seeds(pixels: Pixels, resolution: Resolution) -> list[list[int]]:
    """The row and column of a pixel in each flat run, the longest first."""
    small = resized(pixels, grid(pixels.shape, 4, resolution), cv2.INTER_NEAREST)
    small = small if small.ndim == 3 else cv2.merge([small] * 3)
    spread, darkest = np.max(cv2.split(gradient(small, SEED)), 0), np.min(cv2.split(small), 0)
    is_flat = (spread <= 2 * FLAT) & (darkest < DARKEST_PAPER) | (spread == 0) & (
        darkest < LIGHTEST
    )
    rows, ends = np.nonzero(np.diff(is_flat, prepend=False, append=False))
    middles = np.column_stack([rows[::2], (ends[::2] + ends[1::2]) // 2])
    middles = middles[np.argsort(ends[::2] - ends[1::2], kind="stable")]
    return list((middles * pixels.shape[:2] // small.shape[:2]).tolist())


def _panel(page: Pixels, box: Box, bare: Flags, resolution: Resolution) -> Panel | None:
    """`bare` has the connected pixels of about one colour."""
    narrowest, stroke, near = (window(side, resolution) for side in (NARROWEST, WIDEST_STROKE, 5))
    if len(bare) < narrowest[0] or bare.shape[1] < 2 * narrowest[1]:
        return None
    colours, outline = np.atleast_3d(page[box]), _filled(_closed(bare, stroke))
    is_oblong = _is_oblong(outline) and bool(bare[outline].mean() > LEAST_BARE)
    if not is_oblong and not erode(bare, window(NARROWEST_SHAPE, resolution)).any():
        return None  # a barcode, a frame or a bold letter
    if (colour := _flat_colour(colours, erode(bare, near), FLAT * is_oblong)) is None:
        return None
    offsets = [channel - level for channel, level in zip(cv2.split(colours), colour, strict=True)]
    rise, depth = offsets[0], cv2.convertScaleAbs(np.sqrt(sum(map(np.square, offsets))))
    peak = dilate(depth, near)
    rim = peak[dilate(outline) & ~outline]
    if np.count_nonzero(rim > STEP) < SHARP * len(rim):
        return None  # a stain, or part of a picture
    if not len(rim) or np.greater(bare.shape, window(SHEET, resolution)).all():
        marked = erode(outline, stroke) & (depth > STEP)
        if np.count_nonzero(-rise[marked] < DARKER * depth[marked]) < LEAST_PRINT:
            return None  # paper

    is_ripple = depth < peak >> 2  # JPEG leaves them beside each edge
    ground = bare | opening(depth < ALIKE) & outline  # with the counters of letters
    ground |= dilate(ground, near) & is_ripple
    inside = opening(_closed(ground, stroke), window(7, resolution))  # without rules of its colour
    if not erode(inside, narrowest).any():
        return None
    ink = find_print(~only(depth, inside), resolution).ink & inside & ~is_ripple
    wide = only(depth, outline & ~inside)  # it has no ink to outweigh its fainter ripples
    ink &= depth > np.minimum(dilate(wide, stroke) >> 3, ALIKE)
    headings = _headings(outline & ~ground, ~inside, rise, resolution)
    np.copyto(ink, depth > peak >> 1, where=headings)
    if np.count_nonzero(ink) < LEAST_PRINT:
        return None
    inside |= headings
    edge = dilate(inside) & ~inside & (gradient(depth) > ALIKE) & ~dilate(ink, near)
    is_black = colour[0] < SOLID or (colour[0] <= LIGHTEST and (rise[ink] ** 3).sum() > 0)
    return Panel(box, inside, edge, ink, depth, bool(is_black), is_oblong)


def _is_oblong(flags: Flags) -> bool:
    contours = cv2.findContours(flags.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
    width, height = cv2.minAreaRect(np.vstack(contours))[1]
    return bool(np.count_nonzero(flags) > OBLONG * (width + 1) * (height + 1))


def _flat_colour(colours: Pixels, where: Flags, grain: int) -> Array | None:
    if not len(places := np.flatnonzero(where)):
        return None
    sample = colours[np.divmod(places[:: 1 + len(places) // 2000], where.shape[1])]
    colour: Array = np.median(sample, axis=0).astype(np.float32)
    return colour if np.median(abs(sample - colour).max(axis=1)) <= grain else None


def _headings(marks: Flags, wide: Flags, rise: Array, resolution: Resolution) -> Flags:
    """The wide marks that are letters: of one colour, and unlike a dot or a box to be ticked."""
    if not (marks & wide).any():
        return np.zeros_like(marks)
    count, labels, stats, _ = cv2.connectedComponentsWithStats(marks.view(np.uint8))
    core = erode(marks, window(7, resolution))
    too_wide = erode(marks, window(WIDEST_HEADING, resolution))
    is_letter = np.bincount(labels[wide & marks], minlength=count) > 0
    is_letter &= np.bincount(labels[too_wide], minlength=count) == 0
    is_letter &= variances(labels[core], rise[core], count) < ALIKE**2
    is_letter &= (stats[:, 2:4] > window(WIDEST_HEADING, resolution)[::-1]).any(axis=1)
    return is_letter.take(np.asarray(labels, np.intp))


def _closed(flags: Flags, size: tuple[int, int]) -> Flags:
    """With its narrow gaps filled, but not those between it and the sides of the array."""
    rows, columns = size
    return closing(np.pad(flags, ((rows,), (columns,))), size)[rows:-rows, columns:-columns]


def _filled(flags: Flags) -> Flags:
    """With its holes filled."""
    filled = flags.astype(np.uint8)
    contours = cv2.findContours(filled, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
    return cv2.drawContours(filled, contours, -1, 1, cv2.FILLED).view(np.bool_)
