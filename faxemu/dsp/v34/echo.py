"""Taking echo out of a recording: that of the other direction, and that of a signal itself."""

import numpy as np
from numpy.typing import NDArray

from faxemu.dsp.buffer import SLICE, Mask, SampleBuffer, runs, smoothed
from faxemu.dsp.levels import RATE, Complexes, Samples, mean_power
from faxemu.dsp.v34.equaliser import Equaliser
from faxemu.dsp.v34.parameters import Band
from faxemu.dsp.v34.search import BEFORE_PP
from faxemu.dsp.v34.sequences import PP

# In samples:
_LATEST = RATE  # after which an echo may come; it may seem to come as much earlier, too
_BEFORE, _AFTER = 32, 96  # of an echo around its peak
_LEAST_ROWS, _MOST_ROWS = RATE // 10, RATE  # from which it is learnt

_LAGS = np.arange(-_LATEST, _LATEST)
_MOST_ECHOES = 3
_PEAK, _OWN_PEAK = 12, 6  # times the median of the correlation
_SOONEST = 24  # symbols; the equaliser takes out an earlier echo
_ROUNDS = 3
_WORTHWHILE = 0.8  # of the errors' power may be left
_DAMPING = 1e-6  # of the power, for the frequencies at which nothing was sent


def without_echo(heard: Samples, other: Samples, start: int, stop: int) -> Samples:
    """`heard` less the echoes of `other`, which are learnt from where only `other` sends.

    That is so at sample `stop`, and from some time after `start`.
    """
    if stop - start < _LEAST_ROWS:
        return heard
    alone = start + np.flatnonzero(_is_as_quiet_as_its_end(heard[start:stop]))
    lags = _lags(heard[:stop], other[: stop + _LATEST], alone)
    rows = alone[:: -(-len(alone) // _MOST_ROWS)]
    margin = _LATEST + _BEFORE + _AFTER
    padded, clean = np.pad(other, margin), heard.copy()
    sources = padded[margin + rows[:, None] - lags]
    floor = _DAMPING * len(rows) * mean_power(other[start:stop]) * np.eye(len(lags))
    taps = np.linalg.solve(sources.T @ sources + floor, heard[rows] @ sources)
    for first, last in runs(np.isin(_LAGS, lags)):
        echo = np.convolve(padded, taps[np.isin(lags, _LAGS[first:last])])
        clean -= echo[margin - _LAGS[first] :][: len(heard)]
    return clean


def _is_as_quiet_as_its_end(samples: Samples) -> Mask:
    powers = smoothed(samples**2, 2 * SLICE + 1)
    return np.asarray(powers <= 2 * np.median(powers[-_LEAST_ROWS:]))


def _lags(heard: Samples, other: Samples, alone: NDArray[np.intp]) -> NDArray[np.intp]:
    """The delays, in samples, around each peak of the correlation."""
    size = 1 << (len(heard) + 2 * _LATEST).bit_length()
    echoes = np.zeros(size)
    echoes[alone] = heard[alone]
    likeness = abs(np.fft.irfft(np.fft.rfft(echoes) * np.fft.rfft(other, size).conj())[_LAGS])
    least, chosen = _PEAK * np.median(likeness), np.zeros(len(_LAGS), bool)
    for _ in range(_MOST_ECHOES):
        peak = int(np.where(chosen, 0, likeness).argmax())
        if likeness[peak] > least:
            chosen[max(peak - _BEFORE, 0) : peak + _AFTER] = True
    return _LAGS[chosen]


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
    is_stable = abs(np.fft.rfft(taps, 512)).max() < 1
    is_better = mean_power(errors) < _WORTHWHILE * before
    return OwnEcho(lags[0], taps) if is_better and is_stable else None
