"""Taking the echo of one direction out of the other, in a recording of both."""

import numpy as np
from numpy.typing import NDArray

from faxemu.dsp.buffer import SLICE, Mask
from faxemu.dsp.levels import RATE, Samples, mean_power

_LATEST = RATE  # samples after which an echo may come; it may seem to come as much earlier, too
_BEFORE, _AFTER = 32, 96  # samples of an echo around its peak
_MOST_ECHOES = 3
_PEAK = 12  # times the median of the correlation
_MOST_ROWS = RATE
_LEARNT_FROM = 10 * RATE  # samples, which hold phase 3


def without_echo(heard: Samples, other: Samples) -> Samples:
    """`heard` less the echoes of `other`, which are learnt early on, while only `other` sends."""
    early, other_early = heard[:_LEARNT_FROM], other[:_LEARNT_FROM]
    alone = np.flatnonzero(~_is_sending(early) & _is_sending(other_early))
    if len(alone) < RATE // 10:
        return heard
    lags = _lags(early, other_early, alone)
    rows = alone[:: -(-len(alone) // _MOST_ROWS)]
    margin = _LATEST + _BEFORE + _AFTER
    sources = np.pad(other_early, margin)[margin + rows[:, None] - lags]
    covariance = sources.T @ sources + 1e-6 * len(rows) * mean_power(other_early) * np.eye(
        len(lags)
    )
    taps = np.linalg.solve(covariance, early[rows] @ sources)
    padded, clean = np.pad(other, margin), heard.copy()
    for lag, tap in zip(lags, taps, strict=True):
        clean -= tap * padded[margin - lag :][: len(heard)]
    return clean


def _is_sending(samples: Samples) -> Mask:
    """For each sample, whether the sound near it is within 10 dB of the channel's own signal."""
    slices = np.pad(samples, (0, SLICE - len(samples) % SLICE)).reshape(-1, SLICE)
    powers = np.mean(slices**2, axis=1)
    loud = powers > np.quantile(powers, 0.9) / 10
    loud |= np.roll(loud, 1) | np.roll(loud, -1)
    return np.repeat(loud, SLICE)[: len(samples)]


def _lags(heard: Samples, other: Samples, alone: NDArray[np.intp]) -> NDArray[np.intp]:
    """The delays, in samples, around each peak of the correlation."""
    size = 1 << (len(heard) + 2 * _LATEST).bit_length()
    echoes = np.zeros(size)
    echoes[alone] = heard[alone]
    lags = np.arange(-_LATEST, _LATEST)
    likeness = abs(np.fft.irfft(np.fft.rfft(echoes) * np.fft.rfft(other, size).conj())[lags])
    least, chosen = _PEAK * np.median(likeness), np.zeros(len(lags), bool)
    for _ in range(_MOST_ECHOES):
        peak = int(np.where(chosen, 0, likeness).argmax())
        if likeness[peak] > least:
            chosen[max(peak - _BEFORE, 0) : peak + _AFTER] = True
    return lags[chosen]
