"""Data on the primary channel, from B1 until the signal ends."""

from collections import deque

import numpy as np

from faxemu.dsp.buffer import HOP
from faxemu.dsp.levels import RATE, Complexes, decibels, mean_power, pack
from faxemu.dsp.v34._slicer import LOST
from faxemu.dsp.v34.coder import Decoder, scale_of
from faxemu.dsp.v34.equaliser import BLOCK, LOOK_AHEAD, Block, Equaliser
from faxemu.dsp.v34.parameters import Mode

_QUIET = 0.05  # of the signal's power
_S_CHANGE = 0.2  # of its power, from one symbol of S to the next but one
_GAP_SECONDS = 0.035  # of silence that end a burst, where 12.6.1.1 has 70 ms
_RECENT = 128  # blocks, over which the noise is measured
# Blocks of something else: the grid is looked for at each of the first, then at one in so many.
_EAGER, _PATIENT, _HOPELESS = 4, 8, 256


def _is_s(symbols: Complexes) -> bool:
    """Whether two points alternate. So few points would fit the grid by chance."""
    power = mean_power(symbols)
    return power > _QUIET and mean_power(symbols[2:] - symbols[:-2]) < _S_CHANGE * power


def _noise_on_grid(miss: float) -> float:
    """The noise that leaves this mean error: more, since the nearest point may be wrong.

    The mean error of Gaussian noise that is folded onto the grid is a Fourier series, which is
    inverted here by a table. Under a power of 0.1 nothing is folded.
    """
    noises, terms = np.linspace(0.1, 1.2, 45), np.arange(1, 12)[:, None]
    waves = (-1.0) ** terms / terms**2 * np.exp(-((np.pi * terms) ** 2) * noises / 4)
    return min(miss, 0.1) - 0.1 + float(np.interp(miss, 2 / 3 + 8 / np.pi**2 * sum(waves), noises))


class Burst:
    """`equaliser` stands at the first symbol of B1, and has its `LOOK_AHEAD`.

    Every symbol is decoded, so that the frames stay in step through a gap. But bits are given only
    up to `end`, the last sample at which the signal was good.
    """

    def __init__(self, equaliser: Equaliser, mode: Mode) -> None:
        self.mode = mode
        self.end = round(equaliser.time)
        self.has_ended = False
        self.had_b1 = False  # whether B1 came out as ones
        self._equaliser = equaliser
        self._decoder = Decoder(mode)
        self._energy = scale_of(mode).energy
        self._quiet = max(_QUIET, LOST / self._energy)  # A slow mode is used in much noise.
        self._symbols = self._good_symbols = 0  # so far, and up to `end`
        self._is_over = False  # for good
        self._strange = 0  # blocks in a row that were neither data nor silence
        self._silence = 0.0  # samples in a row
        self._misses: deque[float] = deque(maxlen=_RECENT)
        self._bits = bytearray()  # that have not been given
        self._given = 0  # bits, with those of B1
        equaliser.expect(scale_of(mode), mode.taps)
        equaliser.find_gain()

    @property
    def snr(self) -> float | None:
        """In dB, of late, as the trellis decoder has it."""
        if not self._misses:
            return None
        noise = _noise_on_grid(float(np.median(self._misses)))
        return decibels(self._energy / max(noise, 1e-9))

    @property
    def is_drowned(self) -> bool:
        """Whether the grid was mostly lost. The true `snr` may then be any amount lower."""
        return not self._misses or float(np.median(self._misses)) >= LOST

    def read(self) -> bytes:
        """The data after B1 that has not been read yet, the first bit lowest."""
        equaliser = self._equaliser
        while not self._is_over:
            recover = self._is_time_to_recover()
            if not equaliser.has(LOOK_AHEAD if recover else BLOCK):
                break
            if recover:
                equaliser.recover()
            start, block = equaliser.time, equaliser.read()
            self._bits += self._decoder.decode(block.symbols).tobytes()
            if _is_s(block.symbols):  # which starts a new burst, or a change of rate (11.6)
                self._bits += self._decoder.finish().tobytes()
                self.has_ended = self._is_over = True
            elif block.is_good:
                self._take_good(block, start)
            else:
                self._take_bad(block, start)
            self._symbols += BLOCK
        return self._give()

    def _is_time_to_recover(self) -> bool:
        return 0 < self._strange <= _EAGER or self._strange % _PATIENT == _PATIENT - 1

    def _move_end(self, start: float, symbols: int) -> None:
        self._good_symbols = self._symbols + symbols
        self.end = round(start + symbols * self._equaliser.period)

    def _take_good(self, block: Block, start: float) -> None:
        self._move_end(start, BLOCK)
        self._misses.append(block.miss)
        self._silence, self._strange, self.has_ended = 0.0, 0, False

    def _take_bad(self, block: Block, start: float) -> None:
        if self._good_symbols == self._symbols:
            self._move_end(start, int(np.cumsum(block.misses - LOST).argmin()))
        stop = self._equaliser.time
        if self._equaliser.heard.lost_slices(int(start) // HOP, int(stop) // HOP).any():
            return
        if mean_power(block.symbols) < self._quiet:
            self._silence, self._strange = self._silence + stop - start, 0
            self.has_ended |= self._silence > _GAP_SECONDS * RATE
            return
        self._silence, self._strange = 0.0, self._strange + 1
        if not self.has_ended:
            self._misses.append(block.miss)
        if self._strange > (_EAGER if self.has_ended else _HOPELESS):
            self.has_ended = self._is_over = True

    def _give(self) -> bytes:
        b1_bits = self.mode.data_frame_bits
        if not self._given:
            if len(self._bits) < b1_bits:
                return b""
            # The first bits may be wrong, as a real machine's differential encoder starts anywhere.
            self.had_b1 = all(self._bits[b1_bits // 2 : b1_bits])
            del self._bits[:b1_bits]
            self._given = b1_bits
        good = self._good_symbols * b1_bits // self.mode.data_frame_symbols - self._given
        count = max(min(good, len(self._bits)), 0) // 8 * 8
        data = pack(np.frombuffer(self._bits[:count], np.uint8))
        del self._bits[:count]
        self._given += count
        return data
