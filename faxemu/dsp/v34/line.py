"""What the procedures of V.8 and V.34 need of a line: sound out, sound in, and the time.

A procedure is a generator. It yields when it has to wait, and is resumed whenever sound has come
or is about to go. So it reads from top to bottom, yet does no I/O and reads no clock. Time is
counted in the sound that has been sent, which goes on even when nothing comes in.
"""

from collections.abc import Callable, Generator
from enum import Enum
from typing import TypeVar

import numpy as np

from faxemu.dsp.buffer import SampleBuffer
from faxemu.dsp.levels import RATE, Samples

T = TypeVar("T")
Steps = Generator[None, None, T]

_KEPT = 3 * RATE  # samples of what was heard


class Phase(Enum):
    """The part of a call that the modems are in."""

    V8 = "phase 1 (V.8)"
    PROBING = "phase 2 (line probing)"
    TRAINING = "phase 3 (training of the primary channel)"
    CONTROL_STARTUP = "the start-up of the control channel"
    CONTROL = "the control channel"
    PRIMARY = "the primary channel"


class Line:
    """A signal is queued whole with `send`, or made piece by piece for as long as it is kept up."""

    def __init__(self) -> None:
        self.heard = SampleBuffer()
        self.position = 0  # samples that have gone
        self._queued: Samples = np.zeros(0)
        self._more: Callable[[], Samples] | None = None

    @property
    def now(self) -> float:
        return self.position / RATE

    @property
    def sent_until(self) -> float:
        """When all that is queued will have gone, and so when the next signal would begin."""
        return (self.position + len(self._queued)) / RATE

    def send(self, samples: Samples) -> None:
        """Queue a signal, which ends the one that was kept up."""
        self._more = None
        self._queued = np.concatenate([self._queued, samples])

    def send_silence(self, seconds: float) -> None:
        self.send(np.zeros(max(round(seconds * RATE), 0)))

    def keep_sending(self, more: Callable[[], Samples] | None) -> None:
        """Call `more` whenever the queue runs out. If it is None or gives nothing, be silent."""
        self._more = more

    def cut(self) -> None:
        """Fall silent at once."""
        self._queued, self._more = np.zeros(0), None

    def wait(self, condition: Callable[[], object], until: float) -> Steps[bool]:
        """Whether the condition came true before that time."""
        while not condition():
            if self.now >= until:
                return False
            yield
        return True

    def wait_until(self, until: float) -> Steps[None]:
        while self.now < until:
            yield

    def feed(self, samples: Samples, lost: bool = False) -> None:
        """Take sound from the far end. If it is `lost`, it only stands in for a packet."""
        self.heard.forget_before(self.heard.end - _KEPT)
        if lost:
            self.heard.mark_lost(self.heard.end, self.heard.end + len(samples))
        self.heard.append(samples)

    def read(self, count: int) -> Samples:
        """The next samples for the far end."""
        while len(self._queued) < count and self._more and len(more := self._more()):
            self._queued = np.concatenate([self._queued, more])
        samples, self._queued = self._queued[:count], self._queued[count:]
        self.position += count
        return samples if len(samples) == count else np.pad(samples, (0, count - len(samples)))
