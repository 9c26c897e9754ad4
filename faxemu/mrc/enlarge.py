"""Bring a layer to the resolution of the main mask. T.44 leaves the method open.

Pictures are interpolated with Keys' cubic, with a = -0.75. A stored stream must always give the
same pixels, and at a factor of 3 many sums fall exactly between two levels. So the order of the
operations, and the rounding of each to 32 bits, is fixed here: it is that of OpenCV's `resize` on
x86-64, with which such streams were first decoded.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from faxemu.codecs.image import Pixels

_Floats = NDArray[np.float32]
_BAND = 1 << 16  # samples made at a time, so that they stay in the cache
_THIN_STEPS = 2048


def repeated(pixels: Pixels, width: int, height: int) -> Pixels:
    """Each pixel of the result is the nearest one of the layer."""
    columns, rows = _nearest(pixels.shape[1], width), _nearest(len(pixels), height)
    return pixels.take(columns, axis=1).take(rows, axis=0)


def interpolated(pixels: Pixels, width: int, height: int) -> Pixels:
    """Grey or colour pixels at a new size."""
    channels = pixels.size // (len(pixels) * pixels.shape[1])
    is_thin = min(pixels.shape[:2]) < 4
    columns, across = _taps(pixels.shape[1], width, is_thin)
    rows, down = _taps(len(pixels), height, is_thin)
    columns = (channels * columns[..., np.newaxis] + np.arange(channels)).reshape(4, -1)
    across = across.repeat(channels, axis=1)
    is_exact = (height, width) == (2 * len(pixels), 2 * pixels.shape[1])  # so any order will do
    sum_across = _sum_in_pairs if is_exact else _fused_sum
    sum_down = _sum_in_pairs if is_exact else _fused_sum_in_pairs
    source = pixels.reshape(len(pixels), -1)
    result = np.empty((height, width * channels), np.uint8)
    step = max(_BAND // result.shape[1], 16)
    for top in range(0, height, step):
        wanted, weights = rows[:, top : top + step], down[:, top : top + step, np.newaxis]
        first = wanted[0, 0]
        band = source[first : wanted[-1, -1] + 1].astype(np.float32)
        wide = sum_across([band.take(tap, axis=1) for tap in columns], across)
        if channels == 1 and not is_exact:
            _sum_greys(wide, band, columns, across)
        levels = sum_down([wide[tap] for tap in wanted - first], weights)
        result[top : top + step] = np.clip(np.rint(levels, out=levels), 0, 255, out=levels)
    return result.reshape(height, width, *pixels.shape[2:])


def _nearest(count: int, new_count: int) -> NDArray[np.intp]:
    return (2 * np.arange(new_count) + 1) * count // (2 * new_count)


def _taps(count: int, new_count: int, is_thin: bool) -> tuple[NDArray[np.intp], _Floats]:
    """The four samples around each new one, and their weights, which a thin layer has coarser."""
    before, part = np.divmod((2 * np.arange(new_count) + 1) * count - new_count, 2 * new_count)
    part = part / (2 * new_count)
    if is_thin:
        part = (before + part).astype(np.float32) - before
    reach = part.astype(np.float32) + np.float32(1)
    x = np.abs(reach - np.arange(4.0)[:, np.newaxis])
    weights = np.where(x < 1, (1.25 * x - 2.25) * x * x + 1, ((3.75 - 0.75 * x) * x - 6) * x + 3)
    if is_thin:
        weights = np.rint(weights * _THIN_STEPS) / _THIN_STEPS
    places = before + np.arange(-1, 3)[:, np.newaxis]
    return np.clip(places, 0, count - 1), weights.astype(np.float32)


def _sum_greys(wide: _Floats, band: _Floats, columns: NDArray[np.intp], weights: _Floats) -> None:
    """Away from its edges, a grey row is summed in pairs, which cross over in the last four."""
    is_inner, is_last = columns[3] - columns[0] == 3, columns[3] == band.shape[1] - 1
    for where, order in ((is_inner & ~is_last, [0, 1, 2, 3]), (is_inner & is_last, [0, 2, 1, 3])):
        samples = [band[:, tap[where]] for tap in columns[order]]
        wide[:, where] = _sum_in_pairs(samples, weights[order][:, where])


def _fused(sample: _Floats, weight: _Floats, total: _Floats) -> _Floats:
    """A product and a sum with one rounding."""
    return (sample * weight.astype(np.float64) + total).astype(np.float32)


def _sum_in_pairs(v: Sequence[_Floats], w: _Floats) -> _Floats:
    total: _Floats = (v[0] * w[0] + v[1] * w[1]) + (v[2] * w[2] + v[3] * w[3])
    return total


def _fused_sum(v: Sequence[_Floats], w: _Floats) -> _Floats:
    return _fused(v[3], w[3], _fused(v[2], w[2], _fused(v[1], w[1], v[0] * w[0])))


def _fused_sum_in_pairs(v: Sequence[_Floats], w: _Floats) -> _Floats:
    return _fused(v[0], w[0], v[1] * w[1]) + _fused(v[2], w[2], v[3] * w[3])
