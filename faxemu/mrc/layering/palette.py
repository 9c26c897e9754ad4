"""Choose a few colours to stand for many."""

import numpy as np

from faxemu.imaging.arrays import Array, squared
from faxemu.mrc.layering import tally

HUE_WEIGHT = 2
_BIN = 8  # levels
_TRIALS = 48


def nearest(colours: Array, palette: Array) -> Array:
    """For each colour, the index of the nearest in the palette."""
    indices = np.zeros(len(colours), np.intc)
    tally.find_nearest(_vivid(colours).data, _vivid(palette).data, indices.data)
    return indices


def mean_colours(
    labels: Array, colours: Array, count: int, weights: Array | float = 1
) -> tuple[Array, Array]:
    """The mean of the colours that have each label below `count`, and the sum of their weights."""
    totals = np.zeros((count, 4))
    tally.add_colours(
        np.ascontiguousarray(labels, np.intc).data,
        np.ascontiguousarray(colours, np.float32).data,
        np.broadcast_to(np.asarray(weights, np.float32), len(labels)).data,
        totals.data,
    )
    return totals[:, :3] / np.maximum(totals[:, 3:], 1e-9), totals[:, 3]


def distances(colours: Array, colour: Array) -> Array:
    """How unlike one colour each of the others looks, on the scale of a squared error."""
    return squared(_vivid(colours) - _vivid(colour[np.newaxis]))


def choose_palette(
    colours: Array, weights: Array, *, most: int, least_gain: float, least_apart: float
) -> Array:
    """The commonest colour, and then each that lessens the error by `least_gain` or more.

    Entries lie on peaks of the histogram and not between them, so flat colours come out true.
    """
    colours, weights = _histogram(colours, weights)
    vivid = _vivid(colours)
    between = squared(vivid[:, np.newaxis] - vivid)
    density = _weighed(np.exp(-between / (least_apart / 2) ** 2), weights)
    chosen = [int(density.argmax())]
    while len(chosen) < most:
        error = between[chosen].min(axis=0)
        gains = _weighed(np.maximum(error - between, 0), weights) * (error > least_apart**2)
        if gains.max() <= least_gain:
            break
        chosen.append(int(np.where(gains > gains.max() / 2, density, 0).argmax()))
    close = (between[chosen] < (least_apart / 2) ** 2) * weights
    palette: Array = np.einsum("ij,jk->ik", close, colours) / close.sum(axis=1, keepdims=True)
    return palette


def most_useful(wanted: Array, allowed: Array) -> Array:
    """The colour that would do for the most of some, each within a squared error."""
    step = len(wanted) // 2000 + 1
    wanted, allowed = wanted[::step], allowed[::step]
    trials = wanted[:: len(wanted) // _TRIALS + 1]
    suits = squared(trials[:, np.newaxis] - wanted) <= allowed
    colour: Array = np.rint(wanted[suits[suits.sum(axis=1).argmax()]].mean(axis=0))
    return colour


def _vivid(colours: Array) -> Array:
    """Stretch the colours away from grey. The eye minds navy for black more than dark grey."""
    red, green, blue = colours.T.astype(np.float32, order="C")
    grey = (red + green + blue) / 3
    stretched: Array = np.column_stack(
        [grey + HUE_WEIGHT * (channel - grey) for channel in (red, green, blue)]
    )
    return stretched


def _histogram(colours: Array, weights: Array, most: int = 400) -> tuple[Array, Array]:
    """The mean colour and the weight of each bin in use, with bins as fine as `most` allows."""
    colours, weights, size = colours[weights > 0], weights[weights > 0], _BIN
    while True:
        levels = 256 // size
        red, green, blue = (colours.astype(np.intp) // size).T
        bins = (red * levels + green) * levels + blue
        used, labels = np.unique(bins, return_inverse=True)
        colours, weights = mean_colours(labels, colours, len(used), weights)
        if len(used) <= most:
            return colours, weights
        size *= 2


def _weighed(rows: Array, weights: Array) -> Array:
    totals: Array = (rows * weights).sum(axis=1)
    return totals
