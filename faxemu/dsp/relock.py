"""Finding the symbols again in mid-burst, after a slipped sample or a jump in phase or gain."""

import functools
from dataclasses import replace

import numpy as np

from faxemu.dsp.constellations import CELLS, EXTENT, Constellation
from faxemu.dsp.demodulator import Downconverter, Lock, equalise
from faxemu.dsp.levels import Complexes, Samples, mean_power

_SYMBOLS = 128
_SHIFTS = np.arange(-10, 10) / 20  # of a symbol
_TURNS = np.exp(0.5j * np.pi * np.arange(-18, 18) / 36)  # a quarter turn makes no difference


def error_when_lost(constellation: Constellation) -> float:
    """About the error power of decisions that are mere guesses."""
    gaps = abs(constellation.points[:, None] - constellation.points)
    coded = len(constellation.ways_in) > 1
    return float(gaps[gaps > 0].min() ** 2 / (4 if coded else 6))


@functools.cache
def _distances(constellation: Constellation) -> Samples:
    """The squared distance to the nearest point, for each cell."""
    return np.asarray(constellation.distances().min(axis=1))


def _misfit(symbols: Complexes, constellation: Constellation) -> Samples:
    parts = symbols.view(np.float64)
    cells = np.clip((parts + EXTENT) * (CELLS / 2 / EXTENT), 0, CELLS - 1).astype(np.intp)
    distances = _distances(constellation)[cells[..., ::2] * CELLS + cells[..., 1::2]]
    return np.asarray(distances.mean(axis=-1))


def relock(mixer: Downconverter, constellation: Constellation, lock: Lock) -> Lock:
    """The timing, phase and gain that suit what comes next, if clearly better than `lock`'s."""
    symbols = equalise(mixer.rows(lock, _SYMBOLS), lock.taps)
    least, best = 0.75 * float(_misfit(symbols, constellation)), lock
    power = mean_power(symbols)
    has_dropout = min(map(mean_power, symbols.reshape(-1, 16))) < max(0.02, power / 20)
    if least < error_when_lost(constellation) / 5 or has_dropout:
        return lock
    gains = np.array([1] if 0.8 < power < 1.25 else [1, 0.96, 1, 1.04]) * 1.0
    gains[1:] /= np.sqrt(power)
    corrections = np.outer(gains, _TURNS).ravel()
    for shift in _SHIFTS:
        shifted = lock.later(shift)
        symbols = equalise(mixer.rows(shifted, _SYMBOLS), lock.taps)
        misfits = _misfit(np.outer(corrections, symbols), constellation)
        if misfits.min() < least:
            least = float(misfits.min())
            best = replace(shifted, rotor=shifted.rotor * corrections[np.argmin(misfits)])
    return best
