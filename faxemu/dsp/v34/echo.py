"""Taking echo out of a recording: that of the other direction, and that of a signal itself."""

import numpy as np
from numpy.typing import NDArray

from faxemu.dsp.buffer import SLICE, Mask, SampleBuffer
from faxemu.dsp.levels import RATE, Complexes, Samples, mean_power
from faxemu.dsp.v34.equaliser import Equaliser
from faxemu.dsp.v34.parameters import Band
from faxemu.dsp.v34.search import BEFORE_PP
from faxemu.dsp.v34.sequences import PP

_LATEST = RATE  # samples after which an echo may come; it may seem to come as much earlier, too
_BEFORE, _AFTER = 32, 96  # samples of an echo around its peak
_MOST_ECHOES = 3
_PEAK = 12  # times the median of the correlation
_MOST_ROWS = RATE
_LEARNT_FROM = 10 * RATE  # samples, which hold phase 3
_SOONEST = 24  # symbols; the equaliser takes out an earlier echo
_OWN_PEAK = 6  # times the median of the correlation
_ROUNDS = 3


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


class OwnEcho:
    """The echo of a source in its own channel, as a recording that mixes both directions has it."""

    def __init__(self, first: int, taps: Samples) -> None:
        self._first, self._taps = first, taps  # for the delays from `first` samples on
        self._past = np.zeros(first + len(taps) - 1)

    def remove(self, samples: Samples) -> Samples:
        """From the next samples. It is the echo of what is left, so it goes a piece at a time."""
        clean, held = np.concatenate([self._past, samples]), len(self._past)
        for start in range(0, len(samples), self._first):
            count = min(self._first, len(samples) - start)
            earlier = clean[start : start + count + len(self._taps) - 1]
            clean[held + start :][:count] -= np.convolve(earlier, self._taps, "valid")
        self._past = clean[-held:]
        return clean[held:]


def find_own_echo(samples: Samples, band: Band, start: int, trn: Complexes) -> OwnEcho | None:
    """The echo that explains the errors of a training whose S begins at `start`, if one does.

    It has to come back before TRN is over.
    """
    known = np.concatenate([PP, trn])

    def trained_on(sound: Samples) -> tuple[Equaliser, Complexes]:
        heard = SampleBuffer()
        heard.append(sound)
        equaliser = Equaliser(heard, band)
        equaliser.time = start + BEFORE_PP * equaliser.period
        equaliser.train(trn)
        equaliser.skip(-len(known))
        symbols = equaliser.preview(len(known))
        return equaliser, symbols - known * np.vdot(known, symbols) / np.vdot(known, known)

    equaliser, errors = trained_on(samples)
    likeness = abs(np.correlate(errors, known, "full")[len(known) - 1 + _SOONEST :])
    if not len(likeness) or likeness.max() < _OWN_PEAK * np.median(likeness):
        return None
    peak = round((int(likeness.argmax()) + _SOONEST) * equaliser.period)
    lags = range(max(peak - _BEFORE, _BEFORE), peak + 2 * _BEFORE)
    taps, before = np.zeros(len(lags)), mean_power(errors)
    for _ in range(_ROUNDS):  # since the echo has misled the equaliser, too
        effects = np.array([equaliser.preview_delayed(len(known), lag) for lag in lags])
        taps += np.linalg.lstsq(effects.view(np.float64).T, errors.view(np.float64), 1e-2)[0]
        equaliser, errors = trained_on(OwnEcho(lags[0], taps).remove(samples))
    is_better = mean_power(errors) < 0.8 * before and abs(np.fft.rfft(taps, 512)).max() < 1
    return OwnEcho(lags[0], taps) if is_better else None
