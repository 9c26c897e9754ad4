"""Choose a few colours to stand for many."""

import numpy as np

from faxemu.imaging.arrays import Array, squared, sums

HUE_WEIGHT = 2
_BIN = 8  # levels
_TRIALS = 48


def nearest(colours: Array, palette: Array) -> Array:
    """For each colour, the index of the nearest in the palette."""
    colours = _vivid(colours)
    indices: Array = np.stack([squared(colours - entry) for entry in _vivid(palette)]).argmin(0)
    return indices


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
    colours = colours.astype(np.float32)
    grey = colours.mean(axis=1, keepdims=True)
    stretched: Array = grey + HUE_WEIGHT * (colours - grey)
    return stretched


def _histogram(colours: Array, weights: Array, most: int = 400) -> tuple[Array, Array]:
    """The mean colour and the weight of each bin in use, with bins as fine as `most` allows."""
    weights = weights.astype(np.float64)
    size = _BIN
    while True:
        levels = 256 // size
        red, green, blue = (colours.astype(np.intp) // size).T
        bins = (red * levels + green) * levels + blue
        totals = np.bincount(bins, weights, levels**3)
        used = np.flatnonzero(totals)
        colours = sums(bins, colours * weights[:, np.newaxis], levels**3)[used]
        weights = totals[used]
        colours /= weights[:, np.newaxis]
        if len(used) <= most:
            return colours, weights
        size *= 2


def _weighed(rows: Array, weights: Array) -> Array:
    totals: Array = (rows * weights).sum(axis=1)
    return totals
