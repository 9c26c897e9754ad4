"""The signals of the control channel, and its transmitter (10.2.3.3 and 10.2.4).

The channel is duplex, at 600 baud: the caller sends on 1200 Hz and the answerer on 2400 Hz.
"""

import functools
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from faxemu.dsp import schemes
from faxemu.dsp.levels import RATE, Complexes, Samples, power_of
from faxemu.dsp.v34.parameters import scrambler
from faxemu.dsp.v34.sequences import CLOCKWISE, S_BAR, S, constellation, nearest

BAUD = 600
POINTS = {1200: 4, 2400: 16}  # by bit rate; either set has the same mean power
TRAINING_RATE = 1200  # bit/s, of all up to E
GUARD_HZ = 1800
BLOCK, BLOCK_SYMBOLS = 40, 3  # so many samples hold so many symbols, and whole cycles of each tone

_REACH = 3  # symbols on either side of a pulse
FADE_SECONDS = (_REACH - 0.5) / BAUD  # of a burst, before its first symbol and after its last


def _pph() -> Complexes:
    """Equation 10-2 prints k - 1 for k - I, but only k - I gives the flat spectrum of a training
    signal, and other modems read it so."""
    k, i = np.divmod(np.arange(32), 2)
    return np.asarray(np.exp(1j * np.pi * (2 * k * (k - i) + 1) / 4))


PPH = _pph()
SH = np.concatenate([S[:24], S_BAR[:8]])  # with its inverse
AC = constellation(4)[[0, 2]]  # one period
ALT = b"\0\1"  # one period, of bits
E = b"\1" * 20


def band(caller: bool) -> schemes.Band:
    """In which the caller sends, or the answerer. This roll-off lies within Figure 13."""
    return schemes.Band(1200 if caller else 2400, BAUD, 0.75, ())


class ControlTransmitter:
    """One burst. Each method returns the sound that is ready, and `finish` the rest."""

    def __init__(self, caller: bool, level: float) -> None:
        self._caller = caller
        self._pulses = _pulses(caller) * math.sqrt(2 * power_of(level if caller else level - 1))
        guard = np.sin(2 * np.pi * GUARD_HZ / RATE * np.arange(BLOCK))
        self._guard = guard * (0 if caller else math.sqrt(2 * power_of(level - 7)))
        self._symbols: Complexes = np.zeros(2 * _REACH, np.complex128)  # whose pulses are not over
        self._scrambler = scrambler(caller)
        self._bits = b""  # scrambled, and too few for a symbol
        self._turns = 0  # Z, of the differential encoder

    def signal(self, symbols: Complexes) -> Samples:
        """PPh, Sh or AC. The ALT that follows starts with a scrambler of zeros (10.2.4.2)."""
        self._scrambler, self._bits = scrambler(self._caller), b""
        self._turns = int(nearest(symbols[-1:], 4)[0])
        return self._shape(symbols)

    def modulate(self, bits: bytes, rate: int = TRAINING_RATE) -> Samples:
        """Bits are one to an octet."""
        size = rate // BAUD
        bits = self._bits + self._scrambler.scramble(bits)
        count = len(bits) // size
        self._bits = bits[count * size :]
        groups = np.frombuffer(bits, np.uint8, count * size).reshape(count, size)
        values = groups @ (1 << np.arange(size))
        turns = (self._turns + np.cumsum(values)) % 4
        self._turns = int(turns[-1]) if count else self._turns
        return self._shape(constellation(POINTS[rate])[values & ~3] * CLOCKWISE[turns])

    def finish(self) -> Samples:
        held = len(self._symbols) - 1
        return self._shape(np.zeros(2 * _REACH + BLOCK_SYMBOLS, np.complex128))[
            : held * RATE // BAUD
        ]

    def _shape(self, symbols: Complexes) -> Samples:
        held = np.concatenate([self._symbols, symbols])
        blocks = (len(held) - 2 * _REACH) // BLOCK_SYMBOLS
        self._symbols = held[blocks * BLOCK_SYMBOLS :]
        if not blocks:
            return np.zeros(0)
        windows = sliding_window_view(held, self._pulses.shape[1])[::BLOCK_SYMBOLS]
        return np.asarray((np.vecdot(self._pulses, windows[:, None]).real + self._guard).ravel())


@functools.cache
def _pulses(caller: bool) -> Complexes:
    """For each sample of a block, the conjugate of each symbol's weight."""
    samples, ours = np.arange(BLOCK)[:, None], band(caller)
    times = samples / ours.period - np.arange(BLOCK_SYMBOLS + 2 * _REACH) + _REACH
    return np.asarray(
        ours.pulse(times, _REACH) * np.exp(-2j * np.pi * ours.centre / RATE * samples)
    )
