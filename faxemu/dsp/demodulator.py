"""Fast carriers to symbols: the tracking loop, and finding the symbols again after a hit."""

import functools
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from faxemu.dsp._tracker import ECHO_TAPS, RING, Tracker, resample
from faxemu.dsp.buffer import SampleBuffer
from faxemu.dsp.constellations import CELLS, EXTENT, Constellation, Labels
from faxemu.dsp.heard import Echo
from faxemu.dsp.levels import RATE, Complexes, Samples, decibels, mean_power
from faxemu.dsp.schemes import Band

TAPS = 64  # of the equaliser, two to a symbol
NO_SYMBOLS = np.zeros(0, np.complex128)

_FRACTIONS = 256
_REACH = 5  # symbols on either side of the matched filter
_CYCLE = 80  # samples after which every carrier repeats
_ECHO_SPAN, _NEAREST_ECHO = 4096, 14  # symbols; the equaliser deals with a nearer one
_RIDGE = 0.05
_FAINTEST_ECHO = 3e-5  # -45 dB

_SYMBOLS = 128
_SHIFTS = np.arange(-10, 10) / 20  # of a symbol
_TURNS = np.exp(0.5j * np.pi * np.arange(-18, 18) / 36)  # a quarter turn makes no difference


@dataclass(frozen=True, slots=True, eq=False)
class Lock:
    """All that a receiver has learnt, as it stands at one symbol."""

    time: float  # of that symbol, in samples
    period: float
    rotor: complex  # corrects phase and gain
    phase_step: float  # of the rotor, in radians a symbol
    taps: Complexes
    echo_lag: int = 0
    echo_taps: Complexes | None = None

    def later(self, symbols: float) -> "Lock":
        rotor = self.rotor * np.exp(1j * self.phase_step * symbols)
        return replace(self, time=self.time + symbols * self.period, rotor=rotor)

    def echo(self, baud: int) -> Echo | None:
        if self.echo_taps is None:
            return None
        powers = abs(self.echo_taps) ** 2
        return Echo((self.echo_lag + int(np.argmax(powers))) / baud, decibels(powers.sum()))


@functools.cache
def _tables(band: Band) -> tuple[Samples, Complexes]:
    """The matched filter for each fraction of a sample, and one cycle of the oscillator."""
    half = round(_REACH * band.period)
    fractions = (np.arange(_FRACTIONS)[:, None] + 0.5) / _FRACTIONS
    pulses = band.pulse((np.arange(-half, half + 1) - fractions) / band.period, _REACH)
    return pulses / band.period, np.exp(-2j * np.pi * band.centre / RATE * np.arange(_CYCLE))


class Downconverter:
    """One band of a sample buffer, mixed down."""

    def __init__(self, buffer: SampleBuffer, band: Band) -> None:
        self.band = band
        self.pulses, self._oscillator = _tables(band)
        self.delay: int = self.pulses.shape[1] // 2  # of the matched filter, in samples
        self._buffer = buffer

    def baseband(self, start: float, length: float) -> tuple[Complexes, int]:
        """Enough to filter `length` samples from `start`, and the position of the first."""
        origin = int(start // _CYCLE - 1) * _CYCLE
        cycles = int(length * 1.01 + 2 * self.delay) // _CYCLE + 5
        samples = self._buffer.samples(origin, origin + cycles * _CYCLE)
        return (samples.reshape(-1, _CYCLE) * self._oscillator).ravel(), origin

    def halves(self, time: float, period: float, count: int) -> Complexes:
        """`count` outputs of the matched filter, two to a symbol, the first centred on `time`."""
        baseband, origin = self.baseband(time - self.delay, count * period / 2)
        out = np.zeros(count, np.complex128)
        resample(baseband, self.pulses, time - self.delay - origin, period / 2, out)
        return out

    def rows(self, lock: Lock, count: int) -> Complexes:
        """What the equaliser would hold at each of `count` symbols if nothing were tracked."""
        halves, rotors = self._untracked(lock, count)
        return np.asarray(sliding_window_view(halves, TAPS)[::2] * rotors[:, None])

    def symbols(self, lock: Lock, count: int) -> Complexes:
        """What it would make of those."""
        halves, rotors = self._untracked(lock, count)
        return np.asarray(np.correlate(halves, lock.taps.conj())[::2] * rotors)

    def _untracked(self, lock: Lock, count: int) -> tuple[Complexes, Complexes]:
        halves = self.halves(lock.time - TAPS / 4 * lock.period, lock.period, 2 * count + TAPS - 2)
        return halves, lock.rotor * np.exp(1j * lock.phase_step * np.arange(count))


def equalise(rows: Complexes, taps: Complexes) -> Complexes:
    # Not `@`: for a product of this size, waking the threads of BLAS costs far more than the work.
    return np.asarray(np.vecdot(taps.conj(), rows))


def solve(rows: Complexes, wanted: Complexes, span: int = TAPS) -> Complexes:
    """The taps that best turn `rows` into `wanted`, using only the middle `span` of them."""
    skip = (TAPS - span) // 2
    columns = np.ascontiguousarray(rows.T[skip : TAPS - skip])
    gram = np.vecdot(columns[:, None], columns) + _RIDGE * np.eye(span)
    return np.pad(np.linalg.solve(gram, np.vecdot(columns, wanted)), skip).astype(np.complex128)


class Demodulator:
    """Symbols are numbered from 0 at `lock`. `past` are those sent before, for their echo."""

    def __init__(
        self,
        mixer: Downconverter,
        constellation: Constellation,
        lock: Lock,
        past: Complexes = NO_SYMBOLS,
    ) -> None:
        self._mixer = mixer
        self._tracker = tracker = Tracker(mixer.pulses, constellation, mixer.band.period)
        self._received, self._decided = np.asarray(tracker.received), np.asarray(tracker.decided)
        self._decided[RING - len(past) :] = past
        self.move_to(lock)
        self._opening = np.array(tracker.window)[2:]

    @property
    def count(self) -> int:
        return self._tracker.count

    @property
    def lock(self) -> Lock:
        tracker = self._tracker
        return Lock(
            tracker.time - self._lead(tracker.period),
            tracker.period,
            tracker.rotor,
            tracker.phase_step,
            np.array(tracker.taps),
            tracker.echo_lag,
            np.array(tracker.echo_taps) if tracker.echo_lag else None,
        )

    def symbols_until(self, position: int) -> int:
        tracker = self._tracker
        return int((position - tracker.time + self._lead(tracker.period)) / tracker.period)

    def move_to(self, lock: Lock) -> None:
        tracker = self._tracker
        tracker.time = lock.time + self._lead(lock.period)
        tracker.period, tracker.rotor, tracker.phase_step = lock.period, lock.rotor, lock.phase_step
        tracker.taps = lock.taps.copy()
        first = lock.time - (TAPS / 4 + 1) * lock.period
        tracker.window = self._mixer.halves(first, lock.period, TAPS)
        self._cancel(lock)

    def coast(self, symbols: int) -> None:
        """Learn nothing from the next symbols."""
        self._tracker.coasting = symbols

    def _lead(self, period: float) -> float:
        """How far the tracker reads ahead of the symbol at the middle of its equaliser."""
        return (TAPS / 4 - 1) * period - self._mixer.delay

    def run(self, count: int, known: Complexes = NO_SYMBOLS) -> None:
        tracker = self._tracker
        baseband, origin = self._mixer.baseband(tracker.time, count * tracker.period * 1.02)
        tracker.run(baseband, origin, count, known)

    def received(self, start: int, stop: int) -> Complexes:
        return self._received[_slots(start, stop)]

    def decided(self, start: int, stop: int) -> Complexes:
        return self._decided[_slots(start, stop)]

    def labels(self, start: int, stop: int) -> Labels:
        return np.asarray(self._tracker.labels)[_slots(start, stop)]

    def errors(self, start: int, stop: int) -> Complexes:
        return self.received(start, stop) - self.decided(start, stop)

    def rows(self) -> Complexes:
        """What the equaliser held at each symbol so far, with the tracked phase and gain."""
        halves = np.concatenate([self._opening, np.asarray(self._tracker.inputs)[: 2 * self.count]])
        rotors = np.asarray(self._tracker.rotors)[: self.count, None]
        return np.asarray(sliding_window_view(halves, TAPS)[::2] * rotors)

    def seek_echo(self, since: int) -> None:
        """Cancel an echo, if the errors from symbol `since` on show a stronger one than known."""
        length = min(self.count - since, 2048)
        errors = self.errors(self.count - length, self.count)
        sent = self.decided(self.count - length - _ECHO_SPAN, self.count)
        self._cancel(with_echo(self.lock, errors, sent))

    def _cancel(self, lock: Lock) -> None:
        if lock.echo_taps is not None:
            self._tracker.echo_lag, self._tracker.echo_taps = lock.echo_lag, lock.echo_taps.copy()


def with_echo(lock: Lock, errors: Complexes, sent: Complexes) -> Lock:
    """`lock`, and the echo if `errors` resemble what was sent before. Both end at one symbol."""
    sent = np.pad(sent, (_ECHO_SPAN, 0))[-len(errors) - _ECHO_SPAN :]
    size = 2 * _ECHO_SPAN
    likeness = np.fft.ifft(np.fft.fft(sent, size) * np.fft.fft(errors, size).conj())
    by_lag = likeness[_ECHO_SPAN::-1].conj() / len(errors)
    lag = _NEAREST_ECHO + int(np.argmax(abs(by_lag[_NEAREST_ECHO:-ECHO_TAPS])))
    known = 0 if lock.echo_taps is None else ECHO_TAPS * mean_power(lock.echo_taps)
    if abs(by_lag[lag]) ** 2 <= max(
        25 * mean_power(errors) / len(errors), known / 2, _FAINTEST_ECHO
    ):
        return lock
    first = max(lag - ECHO_TAPS // 2, 4)
    return replace(lock, echo_lag=first, echo_taps=by_lag[first : first + ECHO_TAPS].copy())


def _slots(start: int, stop: int) -> slice | NDArray[np.intp]:
    first = start % RING
    return (
        slice(first, first + stop - start)
        if first + stop - start <= RING
        else np.arange(start, stop) % RING
    )


def error_when_lost(constellation: Constellation) -> float:
    """About the error power of decisions that are mere guesses."""
    gaps = abs(constellation.points[:, None] - constellation.points)
    coded = len(constellation.ways_in) > 1
    return float(gaps[gaps > 0].min() ** 2 / (4 if coded else 6))


@functools.cache
def _distances(constellation: Constellation) -> Samples:
    """The squared distance to the nearest point, for each cell."""
    return np.asarray(constellation.distances().min(axis=1))


def _misfit(symbols: Complexes, constellation: Constellation) -> Samples:
    parts = symbols.view(np.float64)
    cells = np.clip((parts + EXTENT) * (CELLS / 2 / EXTENT), 0, CELLS - 1).astype(np.intp)
    distances = _distances(constellation)[cells[..., ::2] * CELLS + cells[..., 1::2]]
    return np.asarray(distances.mean(axis=-1))


def relock(mixer: Downconverter, constellation: Constellation, lock: Lock) -> Lock:
    """Find the symbols again after a slipped sample, or a jump in phase or gain.

    `lock` stays unless another is clearly better.
    """
    symbols = mixer.symbols(lock, _SYMBOLS)
    least, best = 0.75 * float(_misfit(symbols, constellation)), lock
    power = mean_power(symbols)
    has_dropout = min(map(mean_power, symbols.reshape(-1, 16))) < max(0.02, power / 20)
    if least < error_when_lost(constellation) / 5 or has_dropout:
        return lock
    gains = np.array([1] if 0.8 < power < 1.25 else [1, 0.96, 1, 1.04]) * 1.0
    gains[1:] /= np.sqrt(power)
    corrections = np.outer(gains, _TURNS).ravel()
    for shift in _SHIFTS:
        shifted = lock.later(shift)
        symbols = mixer.symbols(shifted, _SYMBOLS)
        misfits = _misfit(np.outer(corrections, symbols), constellation)
        if misfits.min() < least:
            least = float(misfits.min())
            best = replace(shifted, rotor=shifted.rotor * corrections[np.argmin(misfits)])
    return best
