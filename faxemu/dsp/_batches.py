# cython: boundscheck=True, wraparound=False, initializedcheck=False, cdivision=True
"""When a live receiver looks at its sound.

Each look costs about the same however much sound has come. So it looks after every packet only
while something may happen: not while a carrier is steady, and not on a line that is dead silent.
"""

import numpy as np

from faxemu.dsp.levels import Samples

STEP = 160  # samples
MOST_STEPS = 10
_STEP = STEP
_DROP = 3.0  # by this factor the power falls, when a carrier may have ended
_WATCHED = 10  # steps after such a drop, each of which is looked at
_SILENT = 1e-12  # power; below one step of G.711 in one sample
_SILENCE_KEPT = 16  # steps, after which every receiver has seen its signal end


class Batcher:
    """Gathers samples until a batch `is_due`. While the level holds, that takes `steps`.

    The owner sets more than one while it follows a carrier.
    `cut` counts the samples of silence that were left out.
    """

    def __init__(self) -> None:
        self.steps = 1
        self.is_due = False
        self.count = self.cut = 0
        self._array = self._store = np.zeros(MOST_STEPS * STEP)
        self._usual_power = 0.0
        self._watched = self._silent = 0  # steps: yet to come, and in a row so far

    def fill(self, samples: Samples, start: int, lost: bool) -> int:
        """Take samples from `start` to the end of a step at most, and return where it stopped."""
        count = min(_STEP - self.count % _STEP, samples.shape[0] - start)
        for index in range(count):
            self._store[self.count + index] = samples[start + index]
        self.count += count
        if lost:
            self._silent = 0
        if self.count % _STEP == 0:
            self._judge(self._power())
        return start + count

    def take(self) -> Samples:
        """The batch, which is valid until the next `fill`."""
        batch, self.count, self.is_due = self._array[: self.count], 0, False
        return batch

    def _power(self) -> float:
        """Of the last step, without its mean: the silence of A-law is not zero."""
        total = squares = 0.0
        for index in range(self.count - _STEP, self.count):
            sample = self._store[index]
            total += sample
            squares += sample * sample
        return (squares - total * total / _STEP) / _STEP

    def _judge(self, power: float) -> None:
        has_dropped = power < self._usual_power / _DROP
        self._watched = _WATCHED if has_dropped else max(self._watched - 1, 0)
        self._usual_power += (power - self._usual_power) / 4
        self._silent = self._silent + 1 if power < _SILENT else 0
        if self._silent > _SILENCE_KEPT and self.steps == 1:
            self.count -= _STEP
            self.cut += _STEP
        else:
            self.is_due = self._watched > 0 or self.count >= self.steps * _STEP
