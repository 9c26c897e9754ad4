"""Sort a page's marks by ink, and give each ink the tones that pay for themselves.

A tone is a mask of its own in a paler colour, a little wider than the next and beneath it. Two or
three of them bring back the soft edges of small print, for far less than an image would cost.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import cv2
import numpy as np

from faxemu.imaging.arrays import (
    BASIC_DPI,
    Array,
    Flags,
    components,
    dilate,
    pixels_at,
    squared,
    visible_means,
)
from faxemu.mrc.layering import tally
from faxemu.mrc.layering.costs import DEFAULT_PRICE, PAIR_OCTETS, CostModel
from faxemu.mrc.layering.outlines import Smoother
from faxemu.mrc.layering.palette import (
    HUE_WEIGHT,
    choose_palette,
    distances,
    mean_colours,
    most_useful,
    nearest,
)
from faxemu.mrc.layering.pictures import fill_hidden

MAX_INKS, MAX_TONES = 40, 3
SHADES = MAX_TONES + 1  # for each ink
INKS_APART = 36  # levels
FAITHFUL = 0.3  # the share of its contrast that a mark may lose to its ink; half if faint
BOLDER = 0.2  # it may gain twice this share more
FAINT = 56  # levels
FAINT_BOOST = 0.1
SPECK = 20  # pixels; a smaller mark gets no ink of its own
LETTER = 96  # pixels at 200 dpi; a larger mark may change its ink from piece to piece
PIECE = 24
# Levels from an ink's usual background at which its paler tones would show as a halo.
OTHER_BACKGROUND = 40
CORNER_OCTETS = 0.22  # a turn in the outline of a mask
SYMBOL_OCTETS = 2  # a mark that JBIG2 has met before
_BATCH = 200_000  # pixels for each call of the kernel, which holds the interpreter
_PIXEL = np.dtype("V3")  # its three channels as one item
GROUND_CELL = 4  # pixels; the background is estimated in squares of this side

_BINS = 64  # to full coverage


@dataclass(frozen=True)
class Inks:
    """`shades` holds `SHADES * ink + tone` for each pixel, with tones from 1 up, or 0 for none."""

    shades: Array
    colours: Array  # sRGB, by shade
    novelty: Array  # for each row, the octets of the marks that are not repeats of others
    contrasts: Array  # for each ink, the squared contrast of its faintest marks

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> Inks:
        colours = np.zeros((256, 3), np.uint8)
        return cls(np.zeros(shape[:2], np.uint8), colours, np.zeros(shape[0]), np.zeros(0))

    def rows(self, top: int, bottom: int) -> Inks:
        return replace(self, shades=self.shades[top:bottom], novelty=self.novelty[top:bottom])

    @cached_property
    def places(self) -> Array:
        """Of the pixels that have a shade, in the flattened image."""
        return np.flatnonzero(self.shades > 0)

    @cached_property
    def counts(self) -> Array:
        """The number of pixels of each shade but 0."""
        return np.bincount(self.shades.take(self.places), minlength=256)

    def without_rare(self, costs: CostModel) -> Inks:
        """Give each ink that is too rare here to pay for its masks over to the nearest other."""
        price, counts = min(costs.price, DEFAULT_PRICE), self.counts.reshape(-1, SHADES)
        deepest = SHADES * np.arange(len(counts)) + MAX_TONES - (counts[:, ::-1] > 0).argmax(axis=1)
        totals = counts.sum(axis=1)
        kept = np.argsort(totals)[len(totals) - np.count_nonzero(totals) :].tolist()
        table = np.arange(256, dtype=np.uint8)
        for ink in kept[:-1]:
            others = deepest[[other for other in kept if other != ink]]
            misses = distances(self.colours[others], self.colours[deepest[ink]])
            is_like = misses.min() < self.contrasts[ink] * FAITHFUL**2 * HUE_WEIGHT
            if is_like and totals[ink] * misses.min() < price * PAIR_OCTETS / 2:
                table[table // SHADES == ink] = others[misses.argmin()]
                kept.remove(ink)
        if len(kept) == np.count_nonzero(totals):
            return self
        table[0] = 0
        return replace(self, shades=cv2.LUT(self.shades, table))

    def painted(self, background: Array | None = None) -> Array:
        """The marks in their colours, on a copy of the background or on black."""
        shape = (*self.shades.shape, 3)
        image = np.zeros(shape, np.uint8) if background is None else background.copy()
        image.view(_PIXEL).put(
            self.places, self.colours.view(_PIXEL).take(self.shades.take(self.places))
        )
        return image


def find_inks(
    page: Array, marks: Flags, visible: Flags, costs: CostModel, *, tone_worth: float
) -> Inks:
    """`visible` is clear of the marks. `tone_worth` weighs the error that tones would remove;
    with 0, the marks keep their exact outlines.
    """
    shades = np.zeros(marks.shape, np.uint8)
    if not marks.any():
        return Inks.none(marks.shape)
    background = fill_hidden(*visible_means(page, visible, GROUND_CELL))
    places = np.flatnonzero(marks)
    sample = _Sample(page, background, places)
    pieces = _Pieces(sample, marks, costs.dpi)
    palette, ink, contrasts = _sort_by_ink(sample, pieces, costs)
    shades.ravel()[places] = SHADES * ink + 1
    novel, repeated = pieces.octets(costs)
    novelty = np.bincount(sample.rows, novel, len(marks))
    if tone_worth:
        sample = _Sample(page, background, np.flatnonzero(dilate(marks)))
        if costs.has_overlays:
            octets = PAIR_OCTETS + np.bincount(ink, novel + repeated, len(palette))
            _add_tones(sample, shades, palette, octets * costs.price / tone_worth)
        _smooth(sample, shades, costs)
    return Inks(shades, _colours_of(sample, shades), novelty, contrasts)


class _Sample:
    """Some pixels of the page, with the background under each."""

    def __init__(self, page: Array, background: Array, places: Array) -> None:
        self.places = places
        self.rows = places // page.shape[1]
        self.columns = places - self.rows * page.shape[1]
        self.colours = pixels_at(page, places).astype(np.float32)
        self.background = pixels_at(
            background, self.rows // GROUND_CELL * background.shape[1] + self.columns // GROUND_CELL
        )


class _Pieces:
    """The marks, with the large ones cut up along a grid. Each piece is taken to have one ink."""

    def __init__(self, sample: _Sample, marks: Flags, dpi: int) -> None:
        self._marks = marks
        self._places = sample.places
        count, labels = components(marks)
        self._mark = labels.take(sample.places).astype(np.intp)
        # How a mark spreads down, across and aslant tells its size, and as good as its shape.
        moments = np.zeros((count, 6))
        tally.add_moments(self._mark.data, sample.rows.data, sample.columns.data, moments.data)
        self._area = moments[:, 0]
        down, across, *squares = moments.T[1:] / np.maximum(self._area, 1)
        self._spread = (
            np.column_stack(squares) - np.column_stack([down, across, down + across]) ** 2
        )
        is_letter = 12 * self._spread[:, :2].max(axis=1) <= (LETTER * dpi / BASIC_DPI) ** 2
        side = max(PIECE * dpi // BASIC_DPI, 1)
        cell = sample.rows // side * (marks.shape[1] // side + 1) + sample.columns // side
        self.in_letter = is_letter.take(self._mark)  # of each pixel
        self.labels = np.where(self.in_letter, self._mark, count + cell).astype(np.intc)
        self.count = int(self.labels.max()) + 1

    def octets(self, costs: CostModel) -> tuple[Array, Array]:
        """Each pixel's share of what a mask of the marks will cost: as outline, and as symbols."""
        steps = np.diff(self._marks, axis=0, prepend=False)
        corners = np.diff(steps, axis=1, prepend=False)
        turns = cv2.boxFilter(corners.view(np.uint8), -1, (2, 2), anchor=(0, 0), normalize=False)
        octets: Array = turns.take(self._places) * (CORNER_OCTETS / 2)
        if not costs.has_symbols:
            return octets, np.zeros_like(octets)
        area = self._area
        shapes = np.column_stack([area, self._spread.round(3)])
        is_repeat = np.ones(len(area), np.bool_)
        is_repeat[np.unique(shapes, axis=0, return_index=True)[1]] = False
        as_symbol = (SYMBOL_OCTETS / np.maximum(area, 1)).take(self._mark)
        repeats = is_repeat.take(self._mark)
        return octets * ~repeats, as_symbol * repeats


def _colours_of(sample: _Sample, shades: Array) -> Array:
    shade = shades.take(sample.places).astype(np.intc)
    colours, sizes = mean_colours(shade, sample.colours, 256)
    reach = colours - mean_colours(shade, sample.background, 256)[0]
    # A soft stroke is read by its middle, which is deeper than its mean.
    has_tones = sizes.reshape(-1, SHADES)[:, 2:].any(axis=1)
    is_faint = (squared(reach) < FAINT**2) & ~has_tones.repeat(SHADES)
    colours[is_faint] += FAINT_BOOST * reach[is_faint]
    return np.ascontiguousarray(np.rint(colours).clip(0, 255), np.uint8)


def _smooth(sample: _Sample, shades: Array, costs: CostModel) -> None:
    inks = _colours_of(sample, shades).ravel()
    charge = CORNER_OCTETS * min(costs.price, DEFAULT_PRICE)
    smoother = Smoother(shades.ravel().data, shades.shape[1], inks.data, SHADES, charge)
    # Faint print keeps its outline. Beside an ink that is bolder than it, it would be worn away.
    depth = np.zeros_like(shades)
    depth.ravel()[sample.places] = np.sqrt(squared(sample.colours - sample.background))
    strong = np.flatnonzero(dilate(depth, 5).take(sample.places) > FAINT)
    for start in range(0, len(strong), _BATCH):
        places, colours, backgrounds = (
            np.ascontiguousarray(values.take(strong[start : start + _BATCH], axis=0), kind)
            .ravel()
            .data
            for values, kind in (
                (sample.places, np.longlong),
                (sample.colours, np.float32),
                (sample.background, np.float32),
            )
        )
        smoother.smooth(places, colours, backgrounds)


def _sort_by_ink(sample: _Sample, pieces: _Pieces, costs: CostModel) -> tuple[Array, Array, Array]:
    """The colour of each ink, the ink of each pixel, and `Inks.contrasts`."""
    piece, count = pieces.labels, pieces.count
    # The deepest pixels show the ink; the others are mixed with the background.
    weight = squared(sample.colours - sample.background) ** 2 + 1
    colours, ground = (
        mean_colours(piece, each, count, weight)[0] for each in (sample.colours, sample.background)
    )
    reach = colours - ground
    contrast = squared(reach)
    plain_means, sizes = mean_colours(piece, sample.colours, count)
    palette = choose_palette(
        colours,
        sizes,
        most=MAX_INKS,
        least_gain=min(costs.price, 4 * DEFAULT_PRICE) * PAIR_OCTETS / 2,
        least_apart=INKS_APART,
    )
    palette, inks = _made_faithful(palette, colours, sizes, reach)
    # An ink is shown in the mean colour of its pixels. On a darker ground that may be too pale.
    shown, _ = mean_colours(inks, plain_means, len(palette), sizes)
    own = squared(plain_means - ground)
    is_washed_out = squared(shown[inks] - ground) < own * (1 - FAITHFUL) ** 2 / 2
    inks[is_washed_out] = nearest(colours[is_washed_out], shown)
    contrasts = np.full(len(palette), np.inf)
    np.minimum.at(contrasts, inks[sizes > 0], contrast[sizes > 0])
    ink = inks.take(piece)
    _part_crossings(sample, palette, ink, np.flatnonzero(~pieces.in_letter))
    return palette, ink, contrasts


def _made_faithful(
    palette: Array, colours: Array, sizes: Array, reach: Array
) -> tuple[Array, Array]:
    """Add inks until each piece has one that keeps its contrast. Returns them, and each piece's."""
    inks, contrast = nearest(colours, palette), squared(reach)
    allowed = contrast * (np.where(contrast < FAINT**2, FAITHFUL / 2, FAITHFUL) + BOLDER) ** 2
    colours = np.clip(colours + BOLDER * reach, 0, 255)
    misses = squared(colours[:, np.newaxis] - palette)
    is_unfaithful = misses[np.arange(len(inks)), inks] > allowed
    inks[is_unfaithful] = misses.argmin(axis=1)[is_unfaithful]
    miss = misses[np.arange(len(inks)), inks]
    while len(palette) < MAX_INKS:
        wanting = np.flatnonzero((miss > allowed) & (sizes >= SPECK))
        if not len(wanting):
            break
        colour = most_useful(colours[wanting], allowed[wanting])
        other = squared(colours - colour)
        is_better = (other < miss) & ((miss > allowed) | (other < miss / 4))
        inks[is_better], miss[is_better] = len(palette), other[is_better]
        palette = np.vstack([palette, colour])
    return palette, inks


def _part_crossings(sample: _Sample, palette: Array, ink: Array, suspects: Array) -> None:
    """Where two inks meet in a piece, move the pixels that cannot be of its own to the other."""
    colours, background = (
        pixels_at(each, suspects) for each in (sample.colours, sample.background)
    )
    own = _off_colour(colours, background, pixels_at(palette.astype(np.float32), ink[suspects]))
    strays = np.flatnonzero(own > (0.7 * INKS_APART) ** 2)
    colours, background = colours[strays], background[strays]
    misses = np.stack([_off_colour(colours, background, colour) for colour in palette])
    better = misses.min(axis=0) < own[strays] / 3
    ink[suspects[strays[better]]] = misses.argmin(axis=0)[better]


def _coverage(colours: Array, background: Array, ink: Array) -> Array:
    """How much of each pixel the ink must cover to give its colour."""
    reach = (ink - background).astype(np.float32)
    coverage: Array = np.einsum("ij,ij->i", colours - background, reach) / (3 * squared(reach) + 1)
    return coverage


def _off_colour(colours: Array, background: Array, ink: Array) -> Array:
    """The error of the best blend in which the ink has a fair share."""
    share = np.clip(_coverage(colours, background, ink), 0.5, 1.05)[:, np.newaxis]
    return squared(colours - background - share * (ink - background))


def _add_tones(sample: _Sample, shades: Array, palette: Array, least_gains: Array) -> None:
    own = shades.take(sample.places)
    inks = np.where(own, own, dilate(shades, 3).take(sample.places)) // SHADES
    for ink, colour in enumerate(palette):
        mine = np.flatnonzero(inks == ink)
        if not len(mine):
            continue
        background = sample.background[mine]
        usual = np.median(background[:: len(mine) // 999 + 1], axis=0)
        is_usual = squared(background - usual) < min(
            OTHER_BACKGROUND**2, squared(colour - usual) / 36
        )
        coverage = _coverage(sample.colours[mine], background, colour)
        least_gain = least_gains[ink] / (squared(colour - usual) + 1)
        is_marked = own[mine] > 0
        limits = _tone_limits(coverage[is_usual], is_marked[is_usual], float(least_gain))
        if len(limits) > 1:
            tones = np.maximum(np.searchsorted(limits, coverage), is_marked)
            tones = np.where(is_usual, tones, is_marked * len(limits))
            shades.ravel()[sample.places[mine]] = np.where(tones, SHADES * ink + tones, 0)


def _tone_limits(coverage: Array, is_marked: Flags, least_gain: float) -> list[float]:
    """The coverage at which each tone begins, for as many tones as gain enough."""
    if not is_marked.any():
        return []
    coverage = np.clip(coverage, 0, 1.5)
    inside = coverage[is_marked]
    error = float(inside.var() * len(inside) + np.square(coverage[~is_marked]).sum())
    counts = np.bincount((coverage * _BINS + 0.5).astype(np.intp))
    best: list[float] = []
    for tones in range(2, MAX_TONES + 1):
        limits, less = _quantise(counts, tones)
        if error - less < least_gain:
            break
        best, error = limits, less
    return best


def _quantise(counts: Array, tones: int) -> tuple[list[float], float]:
    """Lloyd's algorithm on a histogram of coverage, with the lowest level held at 0."""
    values = np.arange(len(counts)) / _BINS
    levels = np.linspace(0, 1, tones + 1)
    for _ in range(8):
        limits = [(low + high) / 2 for low, high in pairwise(levels.tolist())]
        classes = np.searchsorted(limits, values)
        sizes = np.bincount(classes, counts, tones + 1)
        centres = np.bincount(classes, counts * values, tones + 1) / np.maximum(sizes, 1)
        levels[1:] = np.where(sizes, centres, levels)[1:]
    return limits, float(counts @ (values - levels[classes]) ** 2)
