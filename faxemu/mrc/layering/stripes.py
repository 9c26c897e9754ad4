"""Cut a page into stripes where its content changes.

The page is first cut into thin bands. Dynamic programming then joins them into the stripes that
cost least, by a rough model of what each would need: a base colour or an image, and how wide.
"""

from itertools import pairwise

import cv2
import numpy as np

from faxemu.imaging.arrays import BASIC_DPI, Array, Flags, only, scaled, squared
from faxemu.mrc.layering import tally
from faxemu.mrc.layering.costs import BLOCK_OCTETS, IMAGE_OCTETS, STRIPE_OCTETS, CostModel
from faxemu.mrc.layering.inks import Inks
from faxemu.mrc.layering.palette import choose_palette
from faxemu.mrc.stream import MAX_STRIPE_LINES

COLUMNS = 64
BAND = 64  # the most rows of a band
MAX_STEPS = 60  # changes of background that are offered as cuts
MAX_BANDS = 160  # in one stripe
BASE_COLOURS = 6
STEP_SAVING = 0.15  # the share of a step's size that a picture would lose to blur and ringing
FINE_ROW_OCTETS = 150
SEVERED_OCTETS = 0.3  # for each pixel of a mark that a cut goes through


def find_stripes(
    page: Array, visible: Flags, inks: Inks, costs: CostModel
) -> list[tuple[int, int]]:
    """The first row of each stripe and the row after its last."""
    row_starts = np.searchsorted(inks.places, np.arange(len(page) + 1) * page.shape[1])
    ink_by_row = np.diff(row_starts)
    background = _RowMeans(page, visible)
    change = background.change() / costs.price
    cuts = _possible_cuts(_steps(change), ink_by_row, costs.dpi, costs.factors[0])
    sides = [_Side(background, cuts, costs)]
    by_band = np.split(inks.shades.take(inks.places), row_starts[cuts[1:-1]])
    shades: Array = np.array([np.bincount(band, minlength=256) > 0 for band in by_band])
    shades = shades[:, shades.any(axis=0)]
    if not costs.has_overlays:
        sides.append(_Side(_RowMeans(inks.painted(), inks.shades > 0), cuts, costs))
        shades = shades.max(axis=1, keepdims=True, initial=False)
    shades_so_far = _running(shades)

    severed = np.minimum(ink_by_row[cuts[:-1]], ink_by_row[cuts[:-1] - 1])
    opening = STRIPE_OCTETS + SEVERED_OCTETS * severed - STEP_SAVING * change[cuts[:-1]]
    best, starts = np.zeros(len(cuts)), np.zeros(len(cuts), np.intp)
    for end in range(1, len(cuts)):
        first = np.arange(max(end - MAX_BANDS, 0), end)
        cost = best[first] + opening[first]
        layers = np.count_nonzero(shades_so_far[end] - shades_so_far[first], axis=1)
        for side in sides:
            octets, has_image = side.costs(first, end)
            # An image that fills a stripe of odd rows can only have the mask's resolution.
            height = cuts[end] - cuts[first]
            octets += has_image * (height % costs.factors[0] > 0) * height * FINE_ROW_OCTETS
            cost, layers = cost + octets, layers + has_image
        if not costs.options.page_stripes:
            cost[(layers > 1) & (cuts[end] - cuts[first] > MAX_STRIPE_LINES)] = np.inf
        best[end], starts[end] = cost.min(), first[cost.argmin()]

    chosen = [len(cuts) - 1]
    while chosen[-1]:
        chosen.append(int(starts[chosen[-1]]))
    return list(pairwise(cuts[chosen[::-1]].tolist()))


def _running(values: Array) -> Array:
    """The sums of the first 0, 1, 2 ... entries."""
    return np.concatenate([np.zeros_like(values[:1], float), np.cumsum(values, axis=0)])


def _steps(change: Array) -> Array:
    """The rows at which the background changes most."""
    above, below = np.roll(change, 1), np.roll(change, -1)
    rows = np.flatnonzero((change > above) & (change >= below) & (change > 10))
    return np.sort(rows[np.argsort(-change[rows])[:MAX_STEPS]])


def _possible_cuts(steps: Array, ink_by_row: Array, dpi: int, factor: int) -> Array:
    """Steps may be anywhere. Other cuts are at multiples of `factor`, which suit any image."""
    height, band = len(ink_by_row), min(BAND * dpi // BASIC_DPI, MAX_STRIPE_LINES // 2)
    cuts = [0]
    steps = np.append(steps, height)
    steps = np.unique([steps, steps - steps % factor, np.minimum(steps + -steps % factor, height)])
    for step in steps[steps > 0].tolist():
        while step - cuts[-1] > band:
            # The last of the emptiest rows, so that lines of text stay whole.
            rows = np.arange((cuts[-1] + band) // factor * factor, cuts[-1] + band // 2, -factor)
            cuts.append(int(rows[ink_by_row[rows].argmin()]))
        cuts.append(step)
    return np.array(cuts)


class _RowMeans:
    """The mean visible colour of each row in each of a few columns, and how many pixels it has."""

    def __init__(self, pixels: Array, visible: Flags) -> None:
        height, width = visible.shape
        self.width = max(width // COLUMNS, 1)  # of a column
        size = (width // self.width, height)
        total, share = (
            cv2.resize(image[:, : size[0] * self.width], size, interpolation=cv2.INTER_AREA)
            for image in (only(pixels, visible), visible.view(np.uint8) * np.uint8(255))
        )
        weight = share.astype(np.float32)
        self.colours = np.minimum(
            scaled(total.astype(np.float32), 255 / np.maximum(weight, 1)), 255
        )
        self.counts = weight * (self.width / 255)

    def change(self) -> Array:
        """The squared difference of each row from the one above it."""
        both = np.minimum(self.counts[1:], self.counts[:-1])
        return np.pad((squared(np.diff(self.colours, axis=0)) * both).sum(axis=1), (1, 0))


class _Side:
    """What the background, or the foreground, would cost in any run of bands."""

    def __init__(self, rows: _RowMeans, cuts: Array, costs: CostModel) -> None:
        colours, counts = rows.colours, rows.counts
        bases = np.zeros((1, 3))
        if (weights := counts[::3].ravel()).any():
            gain = costs.price * STRIPE_OCTETS
            sample = colours[::3].reshape(-1, 3)
            bases = choose_palette(
                sample, weights, most=BASE_COLOURS, least_gain=gain, least_apart=7
            )
        errors = [
            np.add.reduceat(
                squared(colours - np.tile(base, (counts.shape[1], 1))) * counts, cuts[:-1]
            )
            for base in bases.astype(np.float32)
        ]
        self._flat = _running(np.stack(errors, axis=1) / costs.price)  # band, base colour, column
        self._image = cuts * rows.width * 1.5 * BLOCK_OCTETS / (8 * costs.factors[0]) ** 2

    def costs(self, first: Array, end: int) -> tuple[Array, Flags]:
        """For the stripe from each of `first` to `end`: its octets, and whether it has an image."""
        octets = np.empty((2, len(first)))
        tally.stripe_costs(self._flat.data, self._image.data, int(first[0]), end, octets.data)
        without, with_image = octets[0], octets[1] + IMAGE_OCTETS
        return np.minimum(with_image, without), with_image < without
