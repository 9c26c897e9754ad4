"""An analogue line, sample by sample: loss, frequency offset, clock error, echo and noise.

Sound may be fed in blocks of any size, and comes out the same however it was cut. The filters
leave an error at least 65 dB under any signal between 150 and 3700 Hz.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from random import Random

import numpy as np

from faxemu.dsp.levels import RATE, Samples, power_of
from faxemu.dsp.transmit import LEVEL

ECHO_LEVEL = -20.0  # dB, against the far end's signal as that arrives

_KAISER_BETA = 7.5
_HILBERT_REACH, _SINC_REACH = 64, 32  # samples on each side of the one that is worked out
_FARROW_DEGREE = 7
LOOK_AHEAD = _HILBERT_REACH + _SINC_REACH  # the most samples that a `Channel` holds back


@dataclass(frozen=True)
class Impairments:
    """What a line does to the sound in each direction. `Impairments()` does nothing."""

    noise: float | None = None  # dB under a signal sent at `LEVEL`, as that arrives; 0 to 4 kHz
    loss: float = 0.0  # dB
    clock: float = 0.0  # ppm by which the sender's clock is fast
    offset: float = 0.0  # Hz that are added to every frequency

    @property
    def noise_level(self) -> float:
        """In dBm0."""
        return -math.inf if self.noise is None else LEVEL - self.loss - self.noise


class Channel:
    """One direction of a line.

    It delays nothing, but with an offset or a clock error the output of `feed` is up to
    `LOOK_AHEAD` samples behind. A fast clock gives fewer samples than it takes.
    """

    def __init__(self, impairments: Impairments, seed: int = 0) -> None:
        self._gain = 10 ** (-impairments.loss / 20)
        self._noise = math.sqrt(power_of(impairments.noise_level))
        self._random = np.random.default_rng(seed)
        self._filters: list[_ClockError | _FrequencyShift] = []
        if impairments.clock:
            self._filters.append(_ClockError(impairments.clock))
        if impairments.offset:
            self._filters.append(_FrequencyShift(impairments.offset))

    def feed(self, samples: Samples) -> Samples:
        for stage in self._filters:
            samples = stage.feed(samples)
        return self._gain * samples + self._random.normal(0, self._noise, samples.shape)


def impair(samples: Samples, impairments: Impairments, seed: int = 0) -> Samples:
    """A whole recording through a `Channel`. It keeps its length."""
    channel = Channel(impairments, seed)
    heard = channel.feed(samples)
    while len(heard) < len(samples):
        heard = np.concatenate([heard, channel.feed(np.zeros(RATE))])
    return heard[: len(samples)]


class Echo:
    """A weaker and later copy of a sound. What is `put` too late for its turn is left out."""

    def __init__(self, seconds: float, decibels: float = ECHO_LEVEL) -> None:
        self._gain = 10 ** (decibels / 20)
        self._held = np.zeros(round(seconds * RATE))
        self._missed = 0  # samples

    def put(self, samples: Samples) -> None:
        self._held = np.concatenate([self._held, self._gain * samples[self._missed :]])
        self._missed = max(self._missed - len(samples), 0)

    def added_to(self, samples: Samples) -> Samples:
        echo, self._held = self._held[: len(samples)], self._held[len(samples) :]
        self._missed += len(samples) - len(echo)
        return np.concatenate([samples[: len(echo)] + echo, samples[len(echo) :]])


class AnalogueLine:
    """Both directions of a line between one end's modems and its G.711 codec.

    With `echo`, each end hears itself after that many seconds, and the far end after the network's
    round trip as well. Each direction's clock and offset are next to the modems, so that the rest
    of the line runs at the pace of the packets.
    """

    def __init__(
        self, impairments: Impairments, echo: float | None = None, seed: int | str = 0
    ) -> None:
        drift = replace(impairments, noise=None, loss=0.0)
        wire = replace(impairments, clock=0.0, offset=0.0)
        self._drift_out, self._drift_in = Channel(drift), Channel(drift)
        random = Random(seed)
        self._wire_out = Channel(wire, random.getrandbits(64))
        self._wire_in = Channel(wire, random.getrandbits(64))
        self._echo_seconds = echo
        self._own_echo: Echo | None = None
        self._far_echo: Echo | None = None
        self._unsent = np.zeros(0)

    def sound_out(self, read: Callable[[int], Samples], count: int) -> Samples:
        """The next `count` samples for the far end. `read` gives so many from the transmitter."""
        while (lacking := count - len(self._unsent)) > 0:
            self._unsent = np.concatenate([self._unsent, self._drift_out.feed(read(lacking))])
        samples, self._unsent = self._unsent[:count], self._unsent[count:]
        if self._own_echo and self._far_echo:
            self._own_echo.put(samples)
            samples = self._far_echo.added_to(samples)
        return self._wire_out.feed(samples)

    def sound_in(self, samples: Samples) -> Samples:
        """What the receiver gets of the far end's next samples: about as many, or at first none."""
        if self._echo_seconds is not None:
            # The echoes begin with the first sound heard, when both directions are running.
            self._own_echo = self._own_echo or Echo(self._echo_seconds)
            self._far_echo = self._far_echo or Echo(self._echo_seconds)
            self._far_echo.put(samples)
            samples = self._own_echo.added_to(samples)
        return self._drift_in.feed(self._wire_in.feed(samples))


def _kaiser(places: Samples, reach: int) -> Samples:
    return np.asarray(
        np.i0(_KAISER_BETA * np.sqrt(1 - (places / reach) ** 2)) / np.i0(_KAISER_BETA)
    )


class _FrequencyShift:
    """Single-sideband modulation, with a Hilbert transformer for the quadrature part."""

    def __init__(self, hertz: float) -> None:
        places = np.arange(-_HILBERT_REACH, _HILBERT_REACH + 1.0)
        ideal = np.sinc(places / 2) * np.sin(np.pi * places / 2)  # 2 / (pi n) at each odd n
        self._taps = ideal * _kaiser(places, _HILBERT_REACH)
        self._step = 2 * np.pi * hertz / RATE
        self._held = np.zeros(_HILBERT_REACH)
        self._count = 0  # of the samples given

    def feed(self, samples: Samples) -> Samples:
        held = np.concatenate([self._held, samples])
        count = max(len(held) - 2 * _HILBERT_REACH, 0)
        self._held = held[count:]
        if not count:
            return held[:0]
        angles = self._step * np.arange(self._count, self._count + count)
        self._count += count
        in_phase = held[_HILBERT_REACH:-_HILBERT_REACH]
        quadrature = np.convolve(held, self._taps, "valid")
        return np.asarray(in_phase * np.cos(angles) - quadrature * np.sin(angles))


class _ClockError:
    """Resampling by a windowed sinc, each tap of which is a polynomial in the fraction of a sample
    (Farrow's structure)."""

    def __init__(self, ppm: float) -> None:
        fractions = np.linspace(0, 1, 4 * _FARROW_DEGREE)
        places = np.arange(1 - _SINC_REACH, _SINC_REACH + 1) - fractions[:, None]
        pulses = np.sinc(places) * _kaiser(places, _SINC_REACH)
        self._taps_by_power = np.polyfit(fractions, pulses, _FARROW_DEGREE)  # the highest first
        self._step = 1 + ppm * 1e-6
        self._held = np.zeros(_SINC_REACH - 1)
        self._taken = self._given = 0  # samples

    def feed(self, samples: Samples) -> Samples:
        held = np.concatenate([self._held, samples])
        count = max(len(held) - 2 * _SINC_REACH + 1, 0)  # that have all their neighbours
        self._held = held[count:]
        if not count:
            return held[:0]
        times = self._step * np.arange(self._given, (self._taken + count) / self._step + 1)
        times = times[times < self._taken + count] - self._taken
        self._taken, self._given = self._taken + count, self._given + len(times)
        wholes = times.astype(np.intp)
        fractions, out = times - wholes, np.zeros(len(times))
        for taps in self._taps_by_power:
            out = out * fractions + np.correlate(held, taps)[wholes]
        return out
