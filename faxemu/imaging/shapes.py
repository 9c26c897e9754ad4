"""The lines and fills of a clean drawing. It has no noise, so a few exact rules will do.

Lengths are pixels at 200 dpi, and levels are of 255.
"""

from typing import NamedTuple

import numpy as np

from faxemu.codecs.image import Pixels, Resolution
from faxemu.imaging.arrays import Array, Flags, closing, dilate, erode, lookup, window

WIDEST_RULE, WIDEST_LINE, WIDEST_BAR = 5, 7, 27
FAINTEST = 10  # the least contrast of a line or a step that is drawn
DARK = 112  # a darker fill is black, unless it carries darker text
DOTTED, DENSELY_DOTTED = 244, 170  # the lightest tints that get each kind of dots
LARGE_TINT = 4  # square inches of one colour
PAPER = 0.25  # a tint that covers more of the page is its paper
LEAST_VOTES = 6  # samples of text that decide the side of a level
SAME_LEVEL = 5


class Shapes(NamedTuple):
    """Each has the packed rows of a bitmap."""

    fills: Pixels  # those that are black
    lines: Pixels  # whatever is thin, which takes the other colour than the fill under it
    rules: Pixels  # white ones on a tint
    edges: Pixels  # the steps between two fills of the same side
    tints: tuple[Pixels, ...]  # those that get the first, second and third set of dots


def black_levels(under_dark_text: Array, under_light_text: Array) -> Flags:
    """For each grey level, whether a fill of it is black. Text on it has the say."""
    dark, light = (np.bincount(each, minlength=256) for each in (under_dark_text, under_light_text))
    is_black = np.arange(256) < DARK
    for reach in (SAME_LEVEL, 1):  # a level follows its neighbours, unless it has text of its own
        darks, lights = (np.convolve(each, np.ones(reach), "same") for each in (dark, light))
        is_black = np.where(np.maximum(darks, lights) >= LEAST_VOTES, lights > darks, is_black)
    return is_black


def find_shapes(grey: Pixels, is_black: Flags, resolution: Resolution) -> Shapes:
    """`is_black` has the side of each level."""
    kinds = (is_black | _dot_densities(grey, resolution) * ~is_black << 1).astype(np.uint8)
    kept, rows = _distinct_rows(grey, window(WIDEST_LINE, resolution)[0] + 1)
    ground, lines = _dark_lines(grey[kept], WIDEST_LINE, resolution)
    # A white rule on a tint is drawn as a rule, not as a gap with two edges.
    tint, rules = _dark_lines(~ground, WIDEST_RULE, resolution)
    is_tint = (lookup(~tint, kinds) & 1) == 0
    np.copyto(ground, ~tint, where=is_tint)
    kind = lookup(ground, kinds)
    black = (kind & 1).view(np.bool_)
    # A step is drawn on its darker side in black, or on its lighter side in white.
    up, down, all_black = dilate(ground) - ground, ground - erode(ground), erode(black)
    edges = (up + down >= FAINTEST) & ((up >= down) & ~black | (up < down) & all_black)
    planes = black, lines & (all_black | ~black), rules & is_tint, edges, kind & 2, kind & 4
    fills, thin, white, steps, low, high = (np.packbits(each, axis=1)[rows] for each in planes)
    return Shapes(fills, thin, white, steps, (low | high, high, low & high))


def _dot_densities(grey: Pixels, resolution: Resolution) -> Array:
    """For each level, from 0 for no dots to 3. Dots take line time, so a large tint has few."""
    sample = grey[::8, ::8]
    counts = np.bincount(sample[sample <= DOTTED], minlength=256)
    areas = counts * 64 / (resolution.x * resolution.y)
    densities = np.where(areas > LARGE_TINT, 1, 2 + (np.arange(256) < DENSELY_DOTTED))
    dotted: Array = densities * (counts < PAPER * sample.size) * (np.arange(256) <= DOTTED)
    return dotted


def find_lines(grey: Pixels, resolution: Resolution) -> Pixels:
    """The packed rows of what belongs in a mask: thin things, and dark ones up to a bar's width."""
    kept, rows = _distinct_rows(grey, window(WIDEST_BAR, resolution)[0] // 2 + 2)
    grey = grey[kept]
    dark = _dark_lines(grey, WIDEST_LINE, resolution)[1]
    dark |= _dark_lines(grey, WIDEST_BAR, resolution)[1] & (grey < DARK)
    light = _dark_lines(~grey, WIDEST_LINE, resolution)[1]
    light &= ~dilate(dark, window(2 * WIDEST_LINE, resolution))  # or it is a gap between two
    return np.packbits(dark | light, axis=1)[rows]


def _dark_lines(grey: Pixels, widest: int, resolution: Resolution) -> tuple[Pixels, Flags]:
    """A drawing without whatever is thin and darker than its ground, and where that was."""
    ground = closing(grey, window(widest, resolution))
    depth = ground - grey
    return ground, (depth >= FAINTEST) & (depth > dilate(depth) >> 1)


def _distinct_rows(grey: Pixels, reach: int) -> tuple[Flags, Array]:
    """Most rows repeat the one above. Flag those near a change, and find the one for each row."""
    words = grey.view(np.uint64) if grey.shape[1] % 8 == 0 else grey
    changes = np.concatenate([[True], (words[1:] != words[:-1]).any(axis=1)])
    kept = dilate(changes[:, np.newaxis], (2 * reach + 1, 1)).ravel()
    return kept, np.cumsum(kept) - 1
