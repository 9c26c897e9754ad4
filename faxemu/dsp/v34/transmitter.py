"""The primary channel's transmitter: symbols to sound (clause 5), and its two kinds of burst."""

import functools
import math

import numpy as np
from numpy.lib.stride_tricks import as_strided

from faxemu.dsp.levels import RATE, Bits, Complexes, Samples, power_of
from faxemu.dsp.v34 import sequences
from faxemu.dsp.v34.coder import Encoder
from faxemu.dsp.v34.parameters import Band, Mode

ROLL_OFF = 0.12  # flat where 5.4.1 asks, and at 3429 baud still above 0 Hz
MARGIN = 4  # symbols of sound before the middle of a burst's first symbol, and after its last

_REACH = 40  # symbols on either side of a pulse
_SPAN = 512  # symbols over which a pulse is worked out from its spectrum
_TURN_OFF_SECONDS = 0.035  # 12.5.3.1


@functools.lru_cache(maxsize=16)
def _shaping_filter(band: Band) -> Samples:
    """For each sample of a block, the weights of each symbol's real and imaginary parts.

    A block is the fewest samples that hold whole symbols. The pulse is a root raised cosine on the
    carrier, with the pre-emphasis, and symbols of power 1 give sound of power 1.
    """
    period = RATE / band.symbol_rate.baud
    ticks = period.numerator  # to a symbol, so that every sample falls on one
    frequencies = np.fft.fftfreq(_SPAN * ticks, 1 / ticks)  # in symbol rates
    edge = np.clip((abs(frequencies - float(band.cycles)) - 0.5) / ROLL_OFF + 0.5, 0, 1)
    emphasis = band.emphasis(np.minimum(frequencies * float(band.symbol_rate.baud), RATE / 2))
    pulse = np.fft.ifft(np.cos(np.pi / 2 * edge) * 10 ** (emphasis / 20))

    samples = np.arange(period.numerator)[:, None]
    symbols = np.arange(period.denominator + 2 * _REACH) - _REACH
    times = samples * period.denominator - symbols * ticks
    fade = np.cos(np.pi / 2 * np.clip(4 * abs(times) / (_REACH * ticks) - 3, 0, 1)) ** 2
    weights = np.conj(pulse[times] * fade).view(np.float64)
    return np.asarray(weights / np.sqrt(np.sum(weights**2) / (2 * len(weights))))


class Modulator:
    """One burst of symbols, as sound at `level` dBm0 less the band's power reduction."""

    def __init__(self, band: Band, level: float) -> None:
        self._filter = _shaping_filter(band) * math.sqrt(power_of(level - band.power_reduction))
        self._period = RATE / band.symbol_rate.baud
        self._carrier = np.exp(2j * np.pi * float(band.cycles) * np.arange(band.cycles.denominator))
        self._held = np.zeros(_REACH + MARGIN, np.complex128)  # symbols whose pulses are not over
        self._symbols = self._samples = 0  # so far

    def modulate(self, symbols: Complexes) -> Samples:
        """The sound that is complete, which is about 40 symbols behind."""
        numbers = self._symbols + np.arange(len(symbols))
        held = np.concatenate([self._held, symbols * self._carrier[numbers % len(self._carrier)]])
        per_block = self._period.denominator
        blocks = max(len(held) - 2 * _REACH, 0) // per_block
        strides = per_block * held.itemsize, held.itemsize // 2
        windows = as_strided(held.view(np.float64), (blocks, self._filter.shape[1]), strides)
        sound = np.asarray(np.vecdot(windows[:, None], self._filter).ravel())
        self._held = held[blocks * per_block :]
        self._symbols += len(symbols)
        self._samples += len(sound)
        return sound

    def finish(self) -> Samples:
        left = math.ceil((self._symbols - 1 + 2 * MARGIN) * self._period) - self._samples
        silence = np.zeros(_REACH + MARGIN + self._period.denominator, np.complex128)
        return self.modulate(silence)[:left]


class Transmitter:
    """One burst: either `train`, or `start`, then `modulate` at will, then `finish`."""

    _mode: Mode
    _encoder: Encoder

    def __init__(self, band: Band, level: float) -> None:
        self._band = band
        self._modulator = Modulator(band, level)

    def train(self, caller: bool, points: int, seconds: float) -> Samples:
        """All of phase 3: S, its inverse, PP, and so long a TRN of 4 or 16 points (12.3.1)."""
        trn = sequences.trn(caller, points, self._band.symbol_rate.symbols_in(seconds))
        sound = self._modulator.modulate(np.concatenate([sequences.PREAMBLE, trn]))
        return np.concatenate([sound, self._modulator.finish()])

    def start(self, mode: Mode) -> Samples:
        """What comes before data: S, its inverse, PP and B1 (12.5.1)."""
        self._mode, self._encoder = mode, Encoder(mode)
        ones = self._encoder.encode(np.ones(mode.data_frame_bits, np.uint8))
        return self._modulator.modulate(np.concatenate([sequences.PREAMBLE, ones]))

    def modulate(self, bits: Bits) -> Samples:
        return self._modulator.modulate(self._encoder.encode(bits))

    def finish(self) -> Samples:
        """35 ms of ones, to the end of a mapping frame, and the tail of the last pulses."""
        count = round(_TURN_OFF_SECONDS * self._mode.bit_rate) + self._mode.high_frame_bits - 1
        return np.concatenate([self.modulate(np.ones(count, np.uint8)), self._modulator.finish()])
