"""All the receivers on one channel of sound."""

from typing import Protocol

import numpy as np

from faxemu.dsp.buffer import SampleBuffer
from faxemu.dsp.fast import FastReceiver
from faxemu.dsp.heard import Sound
from faxemu.dsp.levels import RATE, Samples
from faxemu.dsp.overview import Overview
from faxemu.dsp.tones import ToneReceiver
from faxemu.dsp.v21 import V21Receiver

__all__ = ["Listener"]

_AHEAD = 4 * RATE  # a second's search, the longest training, and a look at the data after it
_BEHIND = RATE


class _Receiver(Protocol):
    position: int  # the sample that it has reached

    def step(self) -> list[Sound]:
        """Move on, by about a second."""


class Listener:
    """Feed it sound in pieces of any size. It holds a few seconds, and reports that much late."""

    def __init__(self) -> None:
        self._buffer = buffer = SampleBuffer()
        self.overview = Overview(buffer)
        self._receivers: list[_Receiver] = [
            self.overview,
            ToneReceiver(buffer, "CNG"),
            ToneReceiver(buffer, "CED"),
            V21Receiver(buffer, 1),
            V21Receiver(buffer, 2),
            FastReceiver(buffer),
        ]

    def feed(self, samples: Samples) -> list[Sound]:
        """The sounds that are now known to have ended, in no particular order."""
        heard = []
        for start in range(0, len(samples), _AHEAD):
            self._buffer.append(np.asarray(samples[start : start + _AHEAD], np.float64))
            heard += self._run_to(self._buffer.end - _AHEAD)
            self._buffer.forget_before(self._buffer.end - _AHEAD - _BEHIND)
        return heard

    def finish(self) -> list[Sound]:
        """The rest. Whatever was still sounding ends with the recording."""
        return self._run_to(self._buffer.end + 2 * RATE)

    def _run_to(self, position: int) -> list[Sound]:
        heard = []
        for receiver in self._receivers:
            while receiver.position < position:
                heard += receiver.step()
        return heard
