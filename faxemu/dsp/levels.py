"""Samples, their levels and their rate.

Sound is 8000 samples a second, as floats with full scale at 1. A full-scale sine is +3.14 dBm0,
as in G.711.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

RATE = 8000

Samples = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Bits = NDArray[np.uint8]  # one to an element

_POWER_OF_0_DBM0 = 0.5 * 10**-0.314
_FLOOR = 1e-12
_MARGIN_SECONDS = 0.02
_FLAT = 0.92  # of the band that both rates can hold


def decibels(ratio: float) -> float:
    return 10 * math.log10(max(ratio, _FLOOR))


def dbm0(power: float) -> float:
    """The level of a signal with this mean square."""
    return decibels(power / _POWER_OF_0_DBM0)


def power_of(level: float) -> float:
    """The mean square of a signal at this many dBm0."""
    return float(_POWER_OF_0_DBM0 * 10 ** (level / 10))


def mean_power(values: Samples | Complexes) -> float:
    return float(np.vdot(values, values).real) / max(len(values), 1)


def unpack(data: bytes) -> Bits:
    """The bits of Class 1 octets, in the order of the line."""
    return np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little")


def pack(bits: Bits) -> bytes:
    return np.packbits(bits, bitorder="little").tobytes()


class Resampler:
    """From any whole rate to `RATE`, by FFT, a second at a time. Samples are frames by channels."""

    def __init__(self, rate: int, channels: int) -> None:
        common = math.gcd(rate, RATE)  # so many times a second, both clocks tick together
        ticks = math.ceil(_MARGIN_SECONDS * common)
        self._rate = rate
        self._margin, self._margin_out = ticks * rate // common, ticks * RATE // common
        self._length, self._length_out = rate + 2 * self._margin, RATE + 2 * self._margin_out
        band = np.linspace(0, 1, min(self._length, self._length_out) // 2 + 1)
        response = np.cos(np.pi / 2 * np.clip((band - _FLAT) / (1 - _FLAT), 0, 1)) ** 2
        self._response = response.astype(np.float32)
        self._held = np.zeros((channels, self._margin), np.float32)

    def feed(self, samples: Samples) -> Samples:
        if self._rate == RATE:
            return samples
        held = np.concatenate([self._held, samples.T], axis=1, dtype=np.float32)
        seconds = max(held.shape[1] - 2 * self._margin, 0) // self._rate
        self._held = held[:, seconds * self._rate :]
        if not seconds:
            return samples[:0]
        pieces = sliding_window_view(held, self._length, axis=1)[:, :: self._rate]
        lines = np.fft.rfft(pieces, norm="forward")[..., : len(self._response)]
        out = np.fft.irfft(lines * self._response, self._length_out, norm="forward")
        kept = out[..., self._margin_out : self._margin_out + RATE]
        return kept.reshape(len(held), -1).astype(np.float64).T

    def finish(self) -> Samples:
        channels, held = self._held.shape
        return self.feed(np.zeros((self._length, channels)))[
            : (held - self._margin) * RATE // self._rate
        ]
