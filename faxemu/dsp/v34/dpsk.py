"""The narrow signals of phase 2: INFO at 600 bit/s, and tones A and B (10.1.2).

The caller sends on 1200 Hz, and the answerer on 2400 Hz with a guard tone. A tone is the carrier
with no change of phase, and a reversal is a single one.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from faxemu.dsp import schemes
from faxemu.dsp.buffer import SampleBuffer, runs
from faxemu.dsp.levels import RATE, Complexes, Samples, dbm0, power_of
from faxemu.dsp.v34.info import INFO_OPENING, Info0, Info1a, Info1c, InfoH, PcmInfo1a

Info = Info0 | InfoH | Info1a | Info1c | PcmInfo1a
_CALLERS: tuple[type[Info], ...] = Info0, InfoH, Info1c
_ANSWERERS: tuple[type[Info], ...] = Info0, InfoH, Info1a, PcmInfo1a

BAUD = 600
GUARD_HZ = 1800
AFTER_REVERSAL = 0.01  # seconds for which a tone goes on, if it ends with one
FAINTEST = power_of(-50)  # 6.6.2 asks for -43 dBm0
CYCLE, CYCLE_SYMBOLS = 40, 3  # samples after which the symbols and both carriers come round

_ROLL_OFF = 0.75  # the middle of the template in Figure 13
_REACH = 3  # symbols on either side of a pulse
_EDGE = 20  # samples at either end of a signal in which its pulses are too faint to send
# Under nominal power, in dB. 10.1.2.1 has the guard tone louder beside tone A, but modems do not.
_ANSWERER_CARRIER, _GUARD = 1, 7

_PER_SYMBOL = 4  # points of baseband
_POINT_RATE = _PER_SYMBOL * BAUD
_PERIOD = 16  # points: one period of the probing signal, whose tones a mean over it cancels
_LEAST_SHARE = 0.2  # of the power in its band, for a tone under the echo of probing
_MOST_CHANGE = 0.25  # in a tone from one period to the next, against its power
_LEAST_REAL = 0.85  # of the turns of DPSK. Data, which may pass a CRC by chance, has 0.8 or less.
_LEAST_REVERSED = 0.6  # of the amplitude before a reversal
_SHORTEST_TONE = 84  # points: 35 ms, which is longer than any run of zeros in INFO0

# Seconds from the end of what a modulator has given to the start of its next symbol.
DELAY = (_REACH - 0.5) / BAUD


def carrier_hertz(is_caller: bool) -> int:
    return 1200 if is_caller else 2400


def pulse(times: Samples, reach: float = _REACH + 1) -> Samples:
    """At these times in symbols. The control channel has it too."""
    return schemes.Band(0, BAUD, _ROLL_OFF, ()).pulse(times, reach)


def _turns(hertz: int, samples: Samples) -> Complexes:
    return np.asarray(np.exp(2j * np.pi * hertz / RATE * samples))


def differential(bits: bytes) -> Samples:
    """Each bit's point against the one before the first: a one reverses the phase."""
    return np.cumprod(1.0 - 2 * np.frombuffer(bits, np.uint8))


class Modulator600:
    """One unbroken signal at 600 baud. Points have a mean power of 1, and `level` is nominal."""

    def __init__(self, is_caller: bool, level: float) -> None:
        samples = np.arange(CYCLE, dtype=np.float64)
        since = samples[:, None] * BAUD / RATE % 1 + np.arange(2 * _REACH)[::-1]
        carrier = math.sqrt(2 * power_of(level if is_caller else level - _ANSWERER_CARRIER))
        guard = 0.0 if is_caller else math.sqrt(2 * power_of(level - _GUARD))
        turns = _turns(carrier_hertz(is_caller), samples)
        self._weights = carrier * pulse(since - _REACH) * turns[:, None]  # by place in the cycle
        self._guard = guard * _turns(GUARD_HZ, samples).imag
        self._recent: Complexes = np.zeros(2 * _REACH - 1, np.complex128)
        self._count = 0  # of the points so far

    def modulate(self, points: Complexes | Samples) -> Samples:
        held = np.concatenate([self._recent, points], dtype=np.complex128)
        first, self._count = self._count, self._count + len(points)
        samples = np.arange(max(-(-first * RATE // BAUD), _EDGE), -(-self._count * RATE // BAUD))
        self._recent = held[len(points) :]
        rows = held[(samples * BAUD // RATE - first)[:, None] + np.arange(2 * _REACH)]
        places = samples % CYCLE
        return np.asarray((rows * self._weights[places]).sum(axis=1).real + self._guard[places])

    def finish(self) -> Samples:
        """The rest of the last pulses."""
        return self.modulate(np.zeros(2 * _REACH - 1))[:-_EDGE]


@functools.cache
def _matched_filter(is_caller: bool) -> Complexes:
    """For each point of a cycle, the weight of each sample from one cycle before it."""
    samples = np.arange(-CYCLE, 2 * CYCLE, dtype=np.float64)
    times = samples[:, None] * BAUD / RATE - np.arange(CYCLE_SYMBOLS * _PER_SYMBOL) / _PER_SYMBOL
    pulses = pulse(times) * (abs(times) <= _REACH)
    turns = _turns(-carrier_hertz(is_caller), samples)
    return np.asarray(math.sqrt(2) * pulses / pulses.sum(axis=0) * turns[:, None])


class Narrowband:
    """What the caller or the answerer sent between two positions. Times are in seconds.

    It keeps no state, so a live call and a recording are both read in windows that overlap.
    """

    def __init__(self, buffer: SampleBuffer, is_caller: bool, start: int, stop: int) -> None:
        start -= start % CYCLE
        samples = buffer.samples(start - CYCLE, stop)
        cycles = sliding_window_view(samples, 3 * CYCLE)[::CYCLE]
        self._is_caller = is_caller
        self._start = start / RATE
        self._points = points = (cycles @ _matched_filter(is_caller)).ravel()
        window = np.full(_PERIOD, 1 / _PERIOD)
        self._means = means = np.convolve(points, window, "valid")  # of the period from each point
        self._powers = np.convolve(abs(points) ** 2, window, "valid")
        tone = abs(means) ** 2
        is_strong = tone > np.maximum(FAINTEST, _LEAST_SHARE * self._powers)
        change = abs(means[_PERIOD:] - means[:-_PERIOD]) ** 2
        is_steady = is_strong[:-_PERIOD] & (change < _MOST_CHANGE * tone[:-_PERIOD])
        spans = ((start, stop - 1 + 2 * _PERIOD) for start, stop in runs(is_steady))
        self._tones = [(start, stop) for start, stop in spans if stop - start >= _SHORTEST_TONE]

    def level(self, t: float, end: float) -> float:
        """In dBm0, without the guard tone."""
        first, last = (round((time - self._start) * _POINT_RATE) for time in (t, end))
        return dbm0(float(np.median(self._powers[max(first, 0) : last])))

    def tones(self) -> list[tuple[float, float]]:
        """The start and the end of each stretch of steady tone."""
        return [(self._time(start), self._time(stop)) for start, stop in self._tones]

    def ends_in_tone(self) -> bool:
        return any(stop == len(self._points) for _, stop in self._tones)

    def reversals(self) -> list[float]:
        """When a steady tone changed its sign. It may go on for only 10 ms after that."""
        found = []
        for _, stop in self._tones:
            before, first = self._means[stop - 2 * _PERIOD], stop - _PERIOD
            after = (self._means[first : first + 2 * _PERIOD] / before).real
            if (after < -_LEAST_REVERSED).any():
                signs = (self._points[first : first + 3 * _PERIOD] / before).real
                found.append(self._time(first + int(np.argmax(signs < 0)) - 0.5))
        return found

    def infos(self) -> list[tuple[float, float, Info]]:
        """Each valid INFO sequence, with its start and its end.

        The sequences are too short for a clock to drift, so each timing is tried, and the clearest
        reading is kept.
        """
        readings = [each for timing in range(_PER_SYMBOL) for each in self._readings(timing)]
        kept: list[tuple[float, float, Info]] = []
        for _, t, end, info in sorted(readings, key=lambda reading: -reading[0]):
            if all(abs(t - other) > 2 / BAUD for other, _, _ in kept):
                kept.append((t, end, info))
        return sorted(kept, key=lambda each: each[0])

    def _readings(self, timing: int) -> Iterator[tuple[float, float, float, Info]]:
        """The sequences at one timing, each after the power that bears out its bits."""
        symbols = self._points[timing::_PER_SYMBOL]
        turns = symbols[1:] * symbols[:-1].conj()
        bits = (turns.real < 0).tobytes()
        if INFO_OPENING not in bits:
            return
        kinds = _CALLERS if self._is_caller else _ANSWERERS
        for start, stop, info in (found for kind in kinds for found in kind.find(bits)):
            power = float(abs(turns[start:stop].real).mean())
            if power > max(FAINTEST, _LEAST_REAL * abs(turns[start:stop]).mean()):
                t, end = (self._time(timing + (bit + 0.5) * _PER_SYMBOL) for bit in (start, stop))
                yield power, t, end, info

    def _time(self, point: float) -> float:
        return self._start + point / _POINT_RATE
