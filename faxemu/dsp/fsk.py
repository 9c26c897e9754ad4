"""V.21 sound to bits, for live calls and recordings alike. It reads 5 ms ahead of a bit."""

import functools
from typing import NamedTuple

import numpy as np

from faxemu.dsp._fsk import TICKS, FskSlicer
from faxemu.dsp.buffer import SampleBuffer, runs
from faxemu.dsp.framing import fill_hole, flip_doubtful
from faxemu.dsp.levels import RATE, Bits, Samples
from faxemu.dsp.modulators import V21_BAUD, V21_CENTRE, V21_SHIFT

DOUBTFUL = 0.3  # a margin below which noise may have changed a bit

_TICK_RATE = TICKS * V21_BAUD
_REACH = 40  # samples on either side of the filters


class FskBits(NamedTuple):
    bits: Bits
    times: Samples  # of their middles, in seconds
    powers: Samples  # of their tones, as if the two were equally loud
    margins: Samples  # from the threshold, against their amplitudes; about 0.55 on a clean line


@functools.cache
def _filters(channel: int) -> Samples:
    """Each tone's matched filter, limited to the channel so that other signals do not leak in."""
    hertz = np.arange(-450, 451, 5)
    edges = np.cos(np.pi / 2 * np.clip((abs(hertz) - 280) / 170, 0, 1)) ** 2
    responses = np.sinc((hertz[:, None] + [V21_SHIFT, -V21_SHIFT]) / V21_BAUD) * edges[:, None]
    turns = np.outer(np.arange(-_REACH, _REACH + 1), hertz + V21_CENTRE[channel]) / RATE
    taps = np.einsum("ij,jk", np.exp(2j * np.pi * turns), responses) * (2 * 5 / RATE)
    return np.ascontiguousarray(taps).view(np.float64)


class FskDemodulator:
    def __init__(self, buffer: SampleBuffer, channel: int) -> None:
        self._buffer = buffer
        self._slicer = FskSlicer(_filters(channel))

    def skip_to(self, position: int) -> None:
        self._slicer.tick = max(position * _TICK_RATE // RATE, self._slicer.tick)

    def bits_until(self, position: int) -> FskBits:
        """The next bits, made from no samples at or after `position`."""
        origin = self._slicer.tick * RATE // _TICK_RATE
        samples = self._buffer.samples(origin - _REACH, max(position, origin))
        most = 2 * len(samples) * V21_BAUD // RATE + 2
        bits, measures = np.empty(most, np.uint8), np.empty((3, most))
        count = self._slicer.run(samples, origin, bits, measures)
        ticks, powers, margins = measures[:, :count]
        return FskBits(bits[:count], ticks / _TICK_RATE, powers, margins)


def repaired(bits: bytes, strengths: Samples, margins: Samples) -> bytes:
    """The bits, with a lost packet or a doubtful bit put right where a frame's FCS tells how.

    `strengths` are their powers, as shares of the power around them.
    """
    for start, stop in runs(strengths < 1 / 3):
        if strengths[start:stop].min() < 1 / 30 and (filling := fill_hole(bits, start, stop)):
            bits = bits[:start] + filling + bits[stop:]
    return flip_doubtful(bits, margins / DOUBTFUL)
