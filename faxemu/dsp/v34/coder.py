"""The primary channel's encoder and decoder: bits to symbols and back, as they come (clause 9).

Both start at B1, which is a data frame of ones. Symbols are as transmitted, after the precoder and
the non-linear encoder, and have a mean power of 1 like those of the training. There is no auxiliary
channel, since half-duplex operation has none.
"""

import functools

import numpy as np

from faxemu.dsp.levels import Bits, Complexes, decibels, mean_power
from faxemu.dsp.v34._mapping import Mapper
from faxemu.dsp.v34._viterbi import RING, Scale, Viterbi
from faxemu.dsp.v34.parameters import FRAME_SYMBOLS, Mode, scrambler

DEPTH = 64  # symbols after which a decision is final
_MEASURED_FRAMES = 128  # data frames, which give the mean power to about 0.03 dB
_NOISE_BELOW_GRID = {16: 5.8, 32: 5.3, 64: 5.1}  # dB, by states; see benchmarks/v34_coder.py


@functools.lru_cache(maxsize=64)
def scale_of(mode: Mode) -> Scale:
    """Shaping, precoding and the non-linear encoder all change the power, so it is measured."""
    count = _MEASURED_FRAMES * mode.data_frame_bits
    bits = np.random.default_rng(0).integers(0, 2, count, np.uint8)
    symbols = Mapper(mode).encode(bits.tobytes())
    energy = mean_power(symbols)
    Scale(mode.non_linear, energy, 1.0).project(symbols)
    return Scale(mode.non_linear, energy, mean_power(symbols) ** -0.5)


def snr_needed(mode: Mode) -> float:
    """The dB of white noise below the symbols at which at most 1 ECM frame in 1000 is lost."""
    return decibels(scale_of(mode).energy) + _NOISE_BELOW_GRID[mode.states]


class Encoder:
    """`turns` is the differential encoder's state: 0 by 10.1.3.1, but many modems have another."""

    def __init__(self, mode: Mode, turns: int = 0) -> None:
        self._scrambler = scrambler(mode.caller)
        self._mapper = Mapper(mode, turns)
        self._scale = scale_of(mode)

    def encode(self, bits: Bits) -> Complexes:
        """The symbols of each mapping frame that these bits complete."""
        symbols = self._mapper.encode(self._scrambler.scramble(bits.tobytes()))
        self._scale.project(symbols)
        return symbols


class Decoder:
    """It assumes nothing of the trellis's state or the differential encoder's at B1.

    Whatever it is given, each mapping frame yields its count of bits, and it recovers by itself.
    """

    def __init__(self, mode: Mode) -> None:
        self._viterbi = Viterbi(mode, scale_of(mode))
        self._mapper = Mapper(mode)
        self._scrambler = scrambler(mode.caller)
        self._decided = 0  # symbols

    def decode(self, symbols: Complexes) -> Bits:
        """The bits that are now sure, some `DEPTH` symbols behind. The first are B1's ones."""
        bits = bytearray()
        for start in range(0, len(symbols), RING):  # which fill half of the ring of pairs
            self._viterbi.extend(symbols[start : start + RING])
            bits += self._decide(DEPTH)
        return np.frombuffer(bits, np.uint8)

    def finish(self) -> Bits:
        """The bits of the whole mapping frames that are left."""
        return np.frombuffer(self._decide(0), np.uint8)

    def _decide(self, depth: int) -> bytes:
        count = max(self._viterbi.count - self._decided - depth, 0)
        count -= count % FRAME_SYMBOLS
        points = self._viterbi.path(self._decided)[:count]
        self._decided += count
        return self._scrambler.descramble(self._mapper.decode(points))
