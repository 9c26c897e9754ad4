"""The last few seconds of one channel, and their short-time spectra."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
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
    if len(samples) < SLICE:
        return np.zeros((0, BINS))
    lines = np.fft.rfft(sliding_window_view(samples, SLICE)[::HOP])
    return np.asarray((lines.real**2 + lines.imag**2) * (2 / SLICE**2))


def band_power(spectra: Spectra, low: int = 200, high: int = 3600) -> Samples:
    """The power of each slice from `low` to `high` Hz, both included."""
    return np.asarray(np.einsum("ij->i", spectra[:, low // BIN_HZ : high // BIN_HZ + 1]))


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


class SampleBuffer:
    """Positions count from the start of the recording. Whatever is not held reads as silence."""

    def __init__(self) -> None:
        self._first = 0  # slice
        self._samples: Samples = np.zeros(0)
        self._spectra: Spectra = np.zeros((0, BINS))

    @property
    def end(self) -> int:
        return self._first * HOP + len(self._samples)

    def append(self, samples: Samples) -> None:
        self._samples = np.concatenate([self._samples, samples])
        fresh = _spectra_of(self._samples[len(self._spectra) * HOP :])
        self._spectra = np.concatenate([self._spectra, fresh])

    def forget_before(self, position: int) -> None:
        count = min(position // HOP - self._first, len(self._spectra))
        if count > 0:
            self._first += count
            self._samples = self._samples[count * HOP :]
            self._spectra = self._spectra[count:]

    def samples(self, start: int, stop: int) -> Samples:
        return _cut(self._samples, start - self._first * HOP, stop - start)

    def spectra(self, start: int, stop: int) -> Spectra:
        """Slices number `start` up to `stop`."""
        return _cut(self._spectra, start - self._first, stop - start)


def _cut(held: Samples, start: int, count: int) -> Samples:
    if 0 <= start <= len(held) - count:
        return held[start : start + count]
    out = np.zeros((count, *held.shape[1:]))
    part = held[max(start, 0) : max(start + count, 0)]
    out[max(-start, 0) :][: len(part)] = part
    return out
