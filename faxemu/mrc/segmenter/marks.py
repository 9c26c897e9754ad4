"""Find the marks of a page: the text, rules and other sharp shapes that belong in a mask.

Every stroke is a candidate. On paper it is kept however faint it is. In a photograph it is kept if
two smooth layers with the mask between them show it much better than one smooth layer does, which
is true of lettering and not of texture, and if that gain pays for its outline.
"""

from dataclasses import replace

import cv2
import numpy as np

from faxemu.mrc.segmenter.arrays import (
    Array,
    Flags,
    bounds,
    channel_mean,
    components,
    means,
    pixels_at,
    reduced,
    resized,
    scaled,
    squared,
    sums,
    variances,
    visible_means,
)
from faxemu.mrc.segmenter.background import BackgroundEstimate, estimate_background
from faxemu.mrc.segmenter.costs import DEFAULT_PRICE, OUTLINE_OCTETS
from faxemu.mrc.segmenter.morphology import dilate, erode
from faxemu.mrc.segmenter.separation import Separation
from faxemu.mrc.segmenter.strokes import find_strokes
from faxemu.mrc.segmenter.zones import LETTER

FAINTEST_ON_PHOTOGRAPH = 28  # levels from the background
# The share of a candidate's error that the mask may leave, by its depth. Print can be blurred too,
# but little in a photograph has its contrast.
LEFT_OVER = (40, 120, 200), (0.3, 0.6, 0.75)
LEFT_OVER_ON_PAPER = 0.95
LEFT_OVER_ALONE = 0.4  # among candidates that fail
STRADDLE = 8  # levels; the standard deviation of the background under a bar
MOTTLE = 5  # levels
_CELL = 16  # pixels; candidates within two cells of one another are neighbours
_MARGIN = 16  # pixels round a picture that are looked at again with it
PRICE = DEFAULT_PRICE / 4  # of an octet in squared error; what is print does not vary with quality


def find_marks(page: Array, separation: Separation) -> tuple[Flags, BackgroundEstimate]:
    """The marks, and the background that is left without them.

    What is a mark is settled at 200 dpi, and its outline at the page's own resolution.
    """
    working = separation.working
    background = _without_bars(separation)
    photographs = resized(separation.photographs, working.shape)
    marks, pictures = _Candidates(working, background, photographs).judge()
    if (box := bounds(pictures)).area:
        rows = slice(max(box.y - _MARGIN, 0) & ~1, box.bottom + _MARGIN)
        part = background.rows(rows.start, rows.stop)
        part.follow(working[rows], pictures[rows])
        again = _Candidates(working[rows], part, photographs[rows]).judge()[0]
        np.copyto(marks[rows], again, where=dilate(pictures[rows], _MARGIN + 1))
    if working is not page:
        marks = find_strokes(page, background).flags & resized(dilate(marks), page.shape)
    return marks, background


def _without_bars(separation: Separation) -> BackgroundEstimate:
    """The background if solid bars go in the mask. One that lies between two colours stays."""
    zones = separation.zones
    chosen, panels = (zones.backgrounds(bars_are_print=each) for each in (True, False))
    if np.array_equal(chosen, panels):
        return replace(
            separation.background,
            **{
                name: getattr(separation.background, name).copy()
                for name in ("low", "high", "is_followed")
            },
        )
    background = estimate_background(zones, chosen)
    is_bar = (panels & ~chosen & (zones.length >= LETTER)).take(zones.labels)
    under = channel_mean(background.colours)[is_bar]
    straddles = variances(zones.labels[is_bar], under, zones.count) > STRADDLE**2
    straddles &= zones.rise > zones.fall
    return estimate_background(zones, chosen | straddles) if straddles.any() else background


class _Candidates:
    """The components of what stands out, each with the pixels that border on it."""

    def __init__(self, page: Array, background: BackgroundEstimate, photographs: Flags) -> None:
        self._page = page
        self._background = background
        strokes = find_strokes(page, background)
        peak, is_texture = strokes.peak, photographs & (strokes.peak < FAINTEST_ON_PHOTOGRAPH)
        self._flags = strokes.marks() & ~is_texture
        self._count, labels = components(self._flags)
        self._places = np.flatnonzero(dilate(self._flags))
        self._rows, self._columns = np.divmod(self._places, page.shape[1])
        spread = dilate(labels.astype(np.uint16 if self._count < 1 << 16 else np.float32), 3)
        self._owner = spread.take(self._places).astype(np.intp)
        self._inside = self._flags.take(self._places)
        self._peak = peak.take(self._places).astype(np.float32)
        self._colours = pixels_at(page, self._places).astype(np.float32)
        self._on_paper = ~photographs.take(self._places)
        inks = _smoothed(*visible_means(page, self._flags, 4), 3)
        self._off_ink = squared(self._colours - self._at(inks, 4))

    def judge(self) -> tuple[Flags, Flags]:
        """The pixels of the candidates that are marks, and of those that are parts of pictures."""
        without, left_over = self._errors()
        allowed = np.interp(self._mean(self._peak), *LEFT_OVER)
        allowed[self._mean(self._at(self._background.is_calm(), 8)) > 0.5] = LEFT_OVER_ON_PAPER
        outline = self._sum(self._inside & ~erode(self._flags).take(self._places))
        pays = without - left_over > PRICE * (1 + outline * OUTLINE_OCTETS)
        is_picture = self._is_picture()
        is_possible = pays & ~is_picture
        is_sure = is_possible & (left_over < allowed * without)
        is_likely = is_possible & (left_over < LEFT_OVER_ON_PAPER * without)
        is_plain = is_sure & (left_over < LEFT_OVER_ALONE * without)
        is_mark = is_plain | (is_likely & self._is_among(is_sure, is_picture))
        # On paper, print is a mark however little error it would cost to lose.
        is_print = (self._mean(self._on_paper) > 0.5) & (left_over < without) & ~self._is_open()
        is_mark |= is_print & ~is_picture
        return self._pixels_of(is_mark), self._pixels_of(is_picture)

    def _is_among(self, marks: Flags, ignored: Flags) -> Flags:
        """Whether most of what stands out near each candidate is marks, as in a line of text."""
        shape = -(-len(self._page) // _CELL), -(-self._page.shape[1] // _CELL)
        cell = self._rows // _CELL * shape[1] + self._columns // _CELL
        votes = sums(
            cell, (np.where(marks, 1.0, -1.0) * ~ignored).take(self._owner), shape[0] * shape[1]
        )
        among: Flags = self._sum(cv2.blur(votes.reshape(shape), (5, 5)).take(cell)) > 0
        return among

    def _errors(self) -> tuple[Array, Array]:
        """The error round each candidate if it is left in the background, and if it is a mark."""
        actual, inside = self._colours, self._inside
        blurred = cv2.GaussianBlur(reduced(self._page, 2, cv2.BORDER_REPLICATE), (7, 7), 1.4)
        around = _smoothed(*visible_means(self._page, ~self._flags, 4), 3)
        on_background = squared(actual - self._at(around, 4))
        # Next to stronger marks blur overstates the loss, which is at worst that of the whole mark.
        without = np.minimum(
            self._sum(squared(actual - self._at(blurred, 2))), self._sum(on_background)
        )
        # A mark has one colour, or else one that changes slowly.
        owner = self._owner[inside]
        spread = np.mean([variances(owner, each, self._count) for each in actual[inside].T], axis=0)
        within = np.minimum(spread * self._sum(inside), self._sum(self._off_ink * inside))
        return without, within + self._sum(on_background * ~inside)

    def _is_picture(self) -> Flags:
        """Whether a thick candidate is mottled, or its colour carries on past its outline."""
        core = erode(self._flags, 5)
        deep = core.take(self._places)
        depth = self._sum(deep)
        is_thick: Flags = depth > np.maximum(0.3 * self._sum(self._inside), 30)
        if not is_thick.any():
            return is_thick
        grain = variances(self._owner[deep], self._colours[deep, 1], self._count)
        is_textured = (self._mean(self._on_paper) < 0.5) & (grain > MOTTLE**2)
        return is_thick & (
            is_textured | self._is_open() | (self._mottled(core, deep) > 0.35 * depth)
        )

    def _is_open(self) -> Flags:
        """Whether each candidate's colour carries on past much of its outline."""
        outside = ~self._inside
        carries_on = outside & (self._off_ink < (self._peak / 4) ** 2)
        return self._sum(carries_on) > 0.25 * self._sum(outside)

    def _mottled(self, core: Flags, deep: Flags) -> Array:
        """How many deep pixels differ both from those nearby and from their candidate as a whole.

        A neighbour in another ink would explain the first, and two inks that touch the second.
        """
        colours, share = visible_means(self._page, core, 4)
        owner = self._owner[deep]
        near, far = (self._at(_smoothed(colours, share, side), 4)[deep] for side in (2, 7))
        nearby, overall = (
            squared(near - far),
            squared(near - means(owner, near, self._count)[owner]),
        )
        is_coarse = np.minimum(nearby, overall) > MOTTLE**2
        is_shaded = np.minimum(9 * nearby, overall / 3) > MOTTLE**2
        return sums(owner, is_coarse | is_shaded, self._count)

    def _at(self, image: Array, factor: int) -> Array:
        """The value for each pixel in an image that is `factor` times smaller than the page."""
        places = self._rows // factor * image.shape[1] + self._columns // factor
        return image.take(places) if image.ndim == 2 else pixels_at(image, places)

    def _sum(self, values: Array) -> Array:
        return sums(self._owner, values, self._count)

    def _mean(self, values: Array) -> Array:
        return means(self._owner, values, self._count)

    def _pixels_of(self, chosen: Flags) -> Flags:
        flags = np.zeros_like(self._flags)
        flags.ravel()[self._places] = self._inside & chosen.take(self._owner)
        return flags


def _smoothed(colours: Array, share: Array, side: int) -> Array:
    """The mean of the colours in a square round each, weighted by their share."""
    total = cv2.blur(scaled(colours, share), (side, side))
    return scaled(total, 1 / np.maximum(cv2.blur(share, (side, side)), 1e-6))
