"""The last few seconds of one channel, and their short-time spectra."""

import numpy as np
from numpy.typing import NDArray

from faxemu.dsp.levels import RATE, Samples, dbm0

# Every tone and training line of Group 3 is a multiple of 50 Hz, so with 20 ms slices each falls
# in one bin and no window is needed. Slice n starts at sample n * HOP.
SLICE, HOP = 160, 80
BIN_HZ = RATE // SLICE
BINS = SLICE // 2 + 1
SLICES_PER_SECOND = RATE // HOP

Spectra = NDArray[np.float64]  # slices by bins; a row sums to its slice's mean square
Mask = NDArray[np.bool_]


def _spectra_of(samples: Samples) -> Spectra:
    """Of contiguous samples."""
    shape = max((len(samples) - SLICE) // HOP + 1, 0), SLICE
    strides = HOP * samples.itemsize, samples.itemsize
    lines = np.fft.rfft(np.ndarray(shape, np.float64, samples, 0, strides))
    return np.asarray((lines.real**2 + lines.imag**2) * (2 / SLICE**2))


def band_power(spectra: Spectra, low: int = 200, high: int = 3600) -> Samples:
    """The power of each slice from `low` to `high` Hz, both included."""
    return np.asarray(np.add.reduce(spectra[:, low // BIN_HZ : high // BIN_HZ + 1], 1))


def smoothed(values: Samples, span: int) -> Samples:
    """A moving average over an odd number of values."""
    return np.convolve(values, np.full(span, 1 / span))[span // 2 : span // 2 + len(values)]


def runs(mask: Mask) -> list[tuple[int, int]]:
    """The start and stop of each run of true values."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    edges = (padded[1:] != padded[:-1]).nonzero()[0].tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def quiet_level(powers: Samples) -> float:
    """The level of the quietest stretch among some slices."""
    return dbm0(float(np.median(powers[powers <= 2.5 * powers.min()])))


class _SlidingArray:
    """An array that grows at its end and is dropped from its start, and is seldom copied."""

    def __init__(self, *row_shape: int) -> None:
        self.held: Samples = np.zeros((0, *row_shape))
        self._store = self.held
        self._stop = 0  # of `held` in the store

    def append(self, rows: Samples) -> None:
        count = len(self.held)
        if self._stop + len(rows) > len(self._store):
            self._store = np.empty((2 * (count + len(rows)), *rows.shape[1:]))
            self._store[:count], self._stop = self.held, count
        self._store[self._stop : self._stop + len(rows)] = rows
        self._stop += len(rows)
        self.held = self._store[self._stop - count - len(rows) : self._stop]


class SampleBuffer:
    """Positions count from the first sample. Whatever is not held reads as silence."""

    def __init__(self) -> None:
        self.end = 0  # samples so far
        self.slices = 0  # whole ones so far
        self._first = 0  # slice
        self._samples, self._spectra = _SlidingArray(), _SlidingArray(BINS)
        self._losses: list[tuple[int, int]] = []  # the slices that they touch

    def mark_lost(self, start: int, stop: int) -> None:
        """These samples only stand in for a packet that never came."""
        self._losses.append((start // HOP - 1, -(-stop // HOP)))

    def append(self, samples: Samples) -> None:
        self._samples.append(samples)
        self.end += len(samples)
        fresh = _spectra_of(self._samples.held[(self.slices - self._first) * HOP :])
        self._spectra.append(fresh)
        self.slices += len(fresh)

    def forget_before(self, position: int) -> None:
        count = min(position // HOP, self.slices) - self._first
        if count > 0:
            self._first += count
            self._samples.held = self._samples.held[count * HOP :]
            self._spectra.held = self._spectra.held[count:]
            self._losses = [loss for loss in self._losses if loss[1] > self._first]

    def samples(self, start: int, stop: int) -> Samples:
        return _cut(self._samples.held, start - self._first * HOP, stop - start)

    def spectra(self, start: int, stop: int) -> Spectra:
        """Slices number `start` up to `stop`."""
        return _cut(self._spectra.held, start - self._first, stop - start)

    def lost_slices(self, start: int, stop: int) -> Mask:
        """Which of these slices lack some of their sound."""
        lost = np.zeros(stop - start, bool)
        for first, last in self._losses:
            lost[max(first - start, 0) : max(last - start, 0)] = True
        return lost


def _cut(held: Samples, start: int, count: int) -> Samples:
    if 0 <= start <= len(held) - count:
        return held[start : start + count]
    out = np.zeros((count, *held.shape[1:]))
    part = held[max(start, 0) : max(start + count, 0)]
    out[max(-start, 0) :][: len(part)] = part
    return out
