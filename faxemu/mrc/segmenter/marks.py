"""Find the marks of a page: the text, rules and other sharp shapes that belong in a mask.

Whatever stands out from the ground is a candidate. One is kept if two smooth layers with the mask
between them show it much better than one smooth layer does, which is true of print and not of
photographs, and if that gain pays for its outline.
"""

import cv2
import numpy as np

from faxemu.codecs.image import Content
from faxemu.mrc.segmenter.arrays import (
    Array,
    Flags,
    bounds,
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
from faxemu.mrc.segmenter.costs import BASIC_DPI, DEFAULT_PRICE, OUTLINE_OCTETS, CostModel, price_of
from faxemu.mrc.segmenter.morphology import dilate, erode

RINGING = 6  # a mark this many times fainter than its neighbour is an artefact of JPEG
FAINTEST = 20  # levels from the ground
COVERAGE = 0.44  # under a half, so that hairlines hold together
# The share of a candidate's error that the mask may leave, by its depth. Print can be blurred too,
# but little in a photograph has its contrast.
LEFT_OVER = (40, 120, 200), (0.3, 0.6, 0.75)
LEFT_OVER_ON_PAPER = 0.95
LEFT_OVER_ALONE = 0.4  # among candidates that fail
MOTTLE = 5  # levels
_CELL = 16  # pixels; candidates within two cells of one another are neighbours
_MARGIN = 16  # pixels round a picture that are looked at again with it


def find_marks(page: Array, costs: CostModel) -> tuple[Flags, BackgroundEstimate]:
    """What is a mark is settled at 200 dpi, and its outline at the page's own resolution."""
    height, width = (max(round(side * BASIC_DPI / costs.dpi), 1) for side in page.shape[:2])
    working = resized(page, (height, width), cv2.INTER_AREA)
    ground = estimate_background(working)
    # T.30 has no mask at 100 dpi (bit 98).
    if costs.dpi < BASIC_DPI or costs.content is Content.PHOTO:
        return np.zeros(page.shape[:2], np.bool_), ground
    price = min(price_of(costs.quality), DEFAULT_PRICE) / 4  # text must survive any quality
    marks, pictures = _Candidates(working, ground).judge(price)
    if (box := bounds(pictures)).area:
        top, bottom = max(box.y - _MARGIN, 0) & ~1, box.bottom + _MARGIN
        band, part, pictures = working[top:bottom], ground.rows(top, bottom), pictures[top:bottom]
        part.follow(band, pictures)
        again = _Candidates(band, part).judge(price)[0]
        np.copyto(marks[top:bottom], again, where=dilate(pictures, _MARGIN + 1))
    if working is not page:
        near = resized(dilate(marks).view(np.uint8), page.shape).view(np.bool_)
        marks = _standing_out(page, ground, costs.dpi)[0] & near
    return marks, ground


def _standing_out(page: Array, ground: BackgroundEstimate, dpi: int) -> tuple[Flags, Array]:
    """The pixels that stand out from the ground, and the depth of the deepest pixel near each."""
    reach = max(round(2 * dpi / BASIC_DPI), 1)
    darker, lighter = ground.depths(page)
    depth = cv2.add(darker, lighter)
    peak = dilate(depth, 2 * reach + 1)
    candidates = depth > cv2.convertScaleAbs(peak, alpha=COVERAGE)
    candidates &= peak > resized(FAINTEST + ground.grain, page.shape)
    candidates &= peak > dilate(peak, 4 * reach + 1) // RINGING
    # The shadow of a light letter and the halo of a dark one must not join it.
    for own, opposite in ((darker, lighter), (lighter, darker)):
        candidates &= (opposite >= own >> 1) | (
            dilate(opposite, 4 * reach + 1) <= dilate(own, 2 * reach + 1)
        )
    return candidates, peak


class _Candidates:
    """The components of what stands out, each with the pixels that border on it."""

    def __init__(self, page: Array, ground: BackgroundEstimate) -> None:
        self._page = page
        self._ground = ground
        self._flags, peak = _standing_out(page, ground, BASIC_DPI)
        self._count, labels = components(self._flags)
        self._places = np.flatnonzero(dilate(self._flags))
        self._rows, self._columns = np.divmod(self._places, page.shape[1])
        spread = dilate(labels.astype(np.uint16 if self._count < 1 << 16 else np.float32), 3)
        self._owner = spread.take(self._places).astype(np.intp)
        self._inside = self._flags.take(self._places)
        self._peak = peak.take(self._places).astype(np.float32)
        self._colours = pixels_at(page, self._places).astype(np.float32)
        inks = _smoothed(*visible_means(page, self._flags, 4), 3)
        self._off_ink = squared(self._colours - self._at(inks, 4))

    def judge(self, price: float) -> tuple[Flags, Flags]:
        """The pixels of the candidates that are marks, and of those that are parts of pictures."""
        without, left_over = self._errors()
        allowed = np.interp(self._mean(self._peak), *LEFT_OVER)
        allowed[self._mean(self._at(self._ground.is_calm(), 8)) > 0.5] = LEFT_OVER_ON_PAPER
        outline = self._sum(self._inside & ~erode(self._flags).take(self._places))
        pays = without - left_over > price * (1 + outline * OUTLINE_OCTETS)
        is_picture = self._is_picture()
        is_possible = pays & ~is_picture
        is_sure = is_possible & (left_over < allowed * without)
        is_likely = is_possible & (left_over < LEFT_OVER_ON_PAPER * without)
        is_plain = is_sure & (left_over < LEFT_OVER_ALONE * without)
        is_mark = is_plain | (is_likely & self._is_among(is_sure, is_picture))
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
        on_ground = squared(actual - self._at(around, 4))
        # Next to stronger marks blur overstates the loss, which is at worst that of the whole mark.
        without = np.minimum(
            self._sum(squared(actual - self._at(blurred, 2))), self._sum(on_ground)
        )
        # A mark has one colour, or else one that changes slowly.
        owner = self._owner[inside]
        spread = np.mean([variances(owner, each, self._count) for each in actual[inside].T], axis=0)
        within = np.minimum(spread * self._sum(inside), self._sum(self._off_ink * inside))
        return without, within + self._sum(on_ground * ~inside)

    def _is_picture(self) -> Flags:
        """Whether a thick candidate is mottled, or its colour carries on past its outline."""
        core = erode(self._flags, 5)
        deep, outside = core.take(self._places), ~self._inside
        depth = self._sum(deep)
        is_thick: Flags = depth > np.maximum(0.3 * self._sum(self._inside), 30)
        if not is_thick.any():
            return is_thick
        carries_on = outside & (self._off_ink < (self._peak / 4) ** 2)
        is_open = self._sum(carries_on) > 0.25 * self._sum(outside)
        return is_thick & (is_open | (self._mottled(core, deep) > 0.35 * depth))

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
