"""Checks the receiver's lock during a burst: measures good blocks, and recovers from bad ones."""

import cmath
import math
from dataclasses import replace

import numpy as np

from faxemu.dsp.demodulator import NO_SYMBOLS, Demodulator, Downconverter, error_when_lost, relock
from faxemu.dsp.heard import Quality
from faxemu.dsp.levels import RATE, Complexes, decibels, mean_power
from faxemu.dsp.training import Training

BLOCK = 256  # symbols between checks

_SAMPLE = 1024  # symbols kept for a picture
_ECHO_SEARCHES = (256, 1024, 4096)  # symbols into a burst; a far echo takes time to arrive
_ECHO_REVIEW = 32768
_PATIENCE = 8  # bad blocks in a row, after which only one in so many is worth a search
_MOST_HITS = 1000
_SAME_HIT = 0.1  # seconds
_CLICK = 4  # symbols


class LockMonitor:
    def __init__(self, mixer: Downconverter, demodulator: Demodulator, training: Training) -> None:
        self._mixer = mixer
        self._demodulator = demodulator
        self._training = training
        self._good_lock = training.lock  # the last under which the symbols made sense
        self._lost_error = error_when_lost(training.scheme.constellation)
        self._usual_error = min(training.error, self._lost_error)
        self._error_sum = 0.0
        self._good_blocks = 0
        self._bad_blocks = 0  # in a row
        self._good_since = 0  # symbol
        self._hits: list[tuple[float, float]] = []
        self._sample = NO_SYMBOLS

    @property
    def learnt(self) -> Training | None:
        """What the next burst may start from, if most of this one was good."""
        if self._good_blocks * BLOCK < self._demodulator.count / 2:
            return None
        return replace(self._training, lock=self._good_lock, error=self._usual_error)

    @property
    def quality(self) -> Quality:
        band, lock = self._mixer.band, self._good_lock
        error = self._error_sum / self._good_blocks if self._good_blocks else self._training.error
        return Quality(
            training_snr=-decibels(self._training.error),
            data_snr=-decibels(error),
            offset=-lock.phase_step * band.baud / math.tau,
            clock=(band.period / lock.period - 1) * 1e6,
            echo=lock.echo(band.baud),
            hits=tuple(self._hits),
            points=self._sample,
        )

    def check(self) -> None:
        """Judge the block that has just been run."""
        demodulator, usual, lost = self._demodulator, self._usual_error, self._lost_error
        count = demodulator.count
        errors = demodulator.errors(count - BLOCK, count)
        error = mean_power(errors)
        if len(self._sample) < _SAMPLE:
            self._sample = np.append(self._sample, demodulator.received(count - BLOCK, count))
        # On a poor line, the usual error is not far below that of mere guesses.
        if error > max(min(3 * usual, (usual + lost) / 2), 1.5 * usual, lost / 4):
            self._recover()
            return
        self._note_click(errors)
        self._usual_error += (error - usual) / 8
        self._error_sum += error
        self._good_blocks += 1
        self._bad_blocks = 0
        if count in _ECHO_SEARCHES or count % _ECHO_REVIEW == 0:
            demodulator.seek_echo(self._good_since)  # the errors of a dropout look like an echo
        self._good_lock = demodulator.lock

    def _note_click(self, errors: Complexes) -> None:
        """A few symbols may be wrong though the lock holds."""
        parts = errors.view(np.float64).reshape(-1, 2 * _CLICK)
        most = _CLICK * max(self._lost_error / 2, 8 * self._usual_error)
        (clicks,) = (np.vecdot(parts, parts) > most).nonzero()
        if len(clicks):
            lock = self._demodulator.lock
            first, stop = _CLICK * (clicks[[0, -1]] + (0, 1)) - BLOCK
            self.note_hit(lock.later(first).time / RATE, lock.later(stop).time / RATE)

    def note_hit(self, t: float, end: float) -> None:
        if self._hits and (t - self._hits[-1][1] < _SAME_HIT or len(self._hits) >= _MOST_HITS):
            t = self._hits.pop()[0]
        self._hits.append((float(t), float(end)))

    def _recover(self) -> None:
        """Undo what the loops learnt from a bad block, and look for the symbols again."""
        now, good = self._demodulator.lock, self._good_lock
        self.note_hit(now.later(-BLOCK).time / RATE, now.time / RATE)
        self._bad_blocks += 1
        self._good_since = self._demodulator.count
        rotor = cmath.rect(abs(good.rotor), cmath.phase(now.rotor))
        lock = replace(good, time=now.time, rotor=rotor)
        if self._bad_blocks <= _PATIENCE or self._bad_blocks % _PATIENCE == 0:
            lock = relock(self._mixer, self._training.scheme.constellation, lock)
        self._demodulator.move_to(lock)
