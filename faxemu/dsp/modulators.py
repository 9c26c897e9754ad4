"""Modulators that keep their state, so that a burst can be made whole or a piece at a time."""

import functools
import math

import numpy as np
from numpy.lib.stride_tricks import as_strided

from faxemu.dsp.levels import RATE, Bits, Complexes, Samples, power_of
from faxemu.dsp.schemes import Band, Scheme
from faxemu.t30.carriers import Modulation

TONE_HZ = {"CNG": 1100, "CED": 2100, "ANSam": 2100}
ANSAM_HZ, ANSAM_DEPTH, REVERSAL_SECONDS = 15, 0.2, 0.45  # V.8 7.2
V21_BAUD = 300
V21_CENTRE = {1: 1080, 2: 1750}  # by channel; a one is 100 Hz lower and a zero 100 Hz higher
V21_SHIFT = 100
PAUSE_SECONDS = 0.02  # after the echo protection tone, and always at the start of V.29

_KEYPAD = "123A456B789C*0#D"
_ROW_HZ, _COLUMN_HZ = (697, 770, 852, 941), (1209, 1336, 1477, 1633)  # Q.23
_PROTECTION_SECONDS = 0.2
_TURN_OFF_SYMBOLS = 32
_REACH = 8  # symbols on either side of a pulse
_BLOCK = 80  # samples that hold a whole number of symbols and of carrier cycles, in every band


def _amplitude(level: float) -> float:
    return math.sqrt(2 * power_of(level))


def tone_samples(name: str, start: int, count: int, level: float) -> Samples:
    """Part of CNG, of CED, or of ANSam with its phase reversals, from sample `start` on."""
    t = np.arange(start, start + count) / RATE
    wave = _amplitude(level) * np.sin(2 * np.pi * TONE_HZ[name] * t)
    if name == "ANSam":
        wave *= 1 + ANSAM_DEPTH * np.sin(2 * np.pi * ANSAM_HZ * t)
        wave *= 1 - 2 * (t // REVERSAL_SECONDS % 2)
    return wave


def dtmf_samples(digit: str, count: int, level: float) -> Samples:
    """The two tones of a key, each at `level`."""
    row, column = divmod(_KEYPAD.index(digit), 4)
    turns = np.outer(np.arange(count) / RATE, (_ROW_HZ[row], _COLUMN_HZ[column]))
    return np.asarray(_amplitude(level) * np.sin(2 * np.pi * turns).sum(axis=1))


class FskModulator:
    """V.21, with continuous phase. T.30 uses channel 2."""

    def __init__(self, level: float, channel: int = 2) -> None:
        self._amplitude = _amplitude(level)
        self._hertz = V21_CENTRE[channel] + np.array([V21_SHIFT, -V21_SHIFT])
        self._bits = self._samples = 0  # so far
        self._phase = 0  # in parts of a cycle, of which there are RATE

    def modulate(self, bits: Bits) -> Samples:
        stop = -(-(self._bits + len(bits)) * RATE // V21_BAUD)
        held = bits[np.arange(self._samples, stop) * V21_BAUD // RATE - self._bits]
        phases = self._phase + np.cumsum(self._hertz[held])
        self._bits, self._samples = self._bits + len(bits), stop
        self._phase = int(phases[-1]) % RATE if len(phases) else self._phase
        return np.asarray(self._amplitude * np.sin(2 * np.pi / RATE * phases))


class QamModulator:
    """One burst of V.27ter, V.29 or V.17: call `train`, then `modulate` at will, then `finish`."""

    def __init__(self, scheme: Scheme, level: float) -> None:
        self._scheme = scheme
        self._filter = _shaping_filter(scheme.band) * _amplitude(level)
        self._per_block = _BLOCK * scheme.band.baud // RATE
        self._scrambler = scheme.scrambler.copy()
        self._state = scheme.phase
        self._bits = b""  # scrambled, and too few for a symbol
        self._symbols = np.zeros(2 * _REACH, np.complex128)  # whose pulses are not over

    def train(self, echo_protection: bool = False) -> Samples:
        """The training. `echo_protection` puts a plain carrier and a pause first."""
        scheme, baud = self._scheme, self._scheme.band.baud
        has_pause = echo_protection or scheme.carrier.modulation is Modulation.V29
        plain = np.ones(round(_PROTECTION_SECONDS * baud) * echo_protection)
        pause = np.zeros(round(PAUSE_SECONDS * baud) * has_pause)
        ones = self._encode(b"\1" * (scheme.ones * scheme.constellation.bits))
        parts = plain, pause, scheme.alternation, scheme.pattern, scheme.bridge, ones
        # The burst starts in the middle of its first symbol. If it fades in, the level decides at
        # which sample a receiver notices it, and at many levels libspandsp's short training fails.
        return self._shape(np.concatenate(parts))[math.ceil(_REACH * scheme.band.period) :]

    def modulate(self, bits: Bits) -> Samples:
        return self._shape(self._encode(bits.tobytes()))

    def finish(self) -> Samples:
        """The turn-off sequence of scrambled ones, and the tail of the last pulses."""
        size = self._scheme.constellation.bits
        ones = self._encode(b"\1" * (_TURN_OFF_SYMBOLS * size + -len(self._bits) % size))
        tail = 2 * _REACH + -(len(self._symbols) + len(ones)) % self._per_block
        return self._shape(np.pad(ones, (0, tail + self._per_block)))[: -_BLOCK // 2]

    def _encode(self, bits: bytes) -> Complexes:
        constellation = self._scheme.constellation
        bits = self._bits + self._scrambler.scramble(bits)
        symbols, self._state = constellation.encode(bits, self._state)
        self._bits = bits[len(symbols) * constellation.bits :]
        return symbols

    def _shape(self, symbols: Complexes) -> Samples:
        held = np.concatenate([self._symbols, symbols])
        blocks = (len(held) - 2 * _REACH) // self._per_block
        self._symbols = held[blocks * self._per_block :]
        strides = self._per_block * held.itemsize, held.itemsize // 2
        windows = as_strided(held.view(np.float64), (blocks, self._filter.shape[1]), strides)
        return np.asarray(np.vecdot(windows[:, None], self._filter).ravel())


@functools.cache
def _shaping_filter(band: Band) -> Samples:
    """For each sample of a block, the weights of each symbol's real and imaginary parts."""
    samples = np.arange(_BLOCK)[:, None]
    symbols = np.arange(_BLOCK * band.baud // RATE + 2 * _REACH)
    pulses = band.pulse(samples / band.period - symbols + _REACH, _REACH)
    return np.asarray(
        (pulses * np.exp(-2j * np.pi * band.centre / RATE * samples)).view(np.float64)
    )
