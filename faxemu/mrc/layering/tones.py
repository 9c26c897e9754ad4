"""Choose the tones of an ink: the levels of coverage at which a deeper colour begins."""

from itertools import pairwise

import numpy as np

from faxemu.imaging.arrays import Array, Flags, sums

MAX_TONES = 3
_BINS = 64  # to full coverage


def tone_limits(coverage: Array, is_marked: Flags, least_gain: float) -> list[float]:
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
        sizes = sums(classes, counts, tones + 1)
        centres = sums(classes, counts * values, tones + 1) / np.maximum(sizes, 1)
        levels[1:] = np.where(sizes, centres, levels)[1:]
    return limits, float(counts @ (values - levels[classes]) ** 2)
