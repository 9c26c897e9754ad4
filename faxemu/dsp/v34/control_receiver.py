"""The receiver of the control channel, for live calls and recordings alike (10.2.4).

It is told nothing of the procedure. It always listens for PPh, Sh, AC and a bare carrier. It
follows the symbols from either of the first two, and finds the bit rate from the points after E.
"""

import functools
from collections.abc import Generator
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from faxemu.dsp.buffer import HOP, Mask, SampleBuffer
from faxemu.dsp.events import FrameReceived
from faxemu.dsp.framing import FLAG_BITS
from faxemu.dsp.levels import RATE, Complexes, Samples, dbm0, decibels, pack, power_of
from faxemu.dsp.v34._control import DELAY, STEPS, ControlTracker
from faxemu.dsp.v34.control import AC, PPH, SH, TRAINING_RATE
from faxemu.dsp.v34.dpsk import BAUD, CYCLE, CYCLE_SYMBOLS, carrier_hertz, pulse
from faxemu.dsp.v34.info import LONGEST_MP, E, MPh
from faxemu.dsp.v34.parameters import scrambler
from faxemu.dsp.v34.sequences import constellation, differential_bits, nearest
from faxemu.modem import hdlc

TURN_ONES = b"\1" * 40  # by which the source asks for the primary channel (T.30 F.3.2.2)

_STEP_RATE = STEPS * BAUD  # a step is one output of the matched filter
_REACH = 80  # samples on either side of that filter: enough to bury the guard tone and our echo
_MOST_CYCLES = 12  # at a time: less than a signal, so all before one is read before it is found
_KEPT = 64 * STEPS  # steps before those

_LENGTH = len(PPH)  # symbols of each signal that is searched for
_OFFSETS = np.arange(-6, 7, 3)  # Hz, at which each is tried
_LEAST_SHARE = 0.55  # of the power in the band; a signal that lost a packet has 0.62
_FAINTEST = -48.0  # dBm0 (6.6.2)
_PEAK = 9 * STEPS  # PPh looks much like itself a period too soon, so the best of these is taken
_AC_DIP = 0.75  # of its amplitude
_STEADY = 44  # symbols for which AC or a tone is found, by when it has lasted 100 ms (12.8.2)

_NO_POINTS = np.zeros(0, np.complex128)
_FLAGS = 3 * FLAG_BITS
_LONGEST_IDLE = 1.0  # seconds
_RATE_SYMBOLS = 20  # from which the rate is told
_PIECE = 12  # symbols of data that are taken at a time, if so many have come
_HOLD, _HOLD_IF_LOST = 30, 180  # symbols of silence, after which the carrier is gone
_FULL_POWER = 0.8  # under which a carrier is fading, and its errors are not the line's noise
_DROPOUT = 0.3  # a smaller amplitude than any point has
_LEAST_NOISE, _CLICK_CHANCE = 0.02, 0.003  # so that no one symbol decides the rate
_MOST_ERROR = {4: 0.25, 16: 0.055}  # by points; mere guesses miss by 0.4 and 0.07


class Signal(Enum):
    PPH = "PPh"
    SH = "Sh"  # followed by its inverse
    AC = "AC"
    TONE = "tone A or B"  # which begins a retrain of the primary channel
    E = "E"  # Data follows.
    ONES = "40 ones"
    LOSS = "loss of carrier"


@dataclass(frozen=True, slots=True)
class SignalHeard:
    """Times are seconds in the buffer. AC, a tone and the ones may go on after `end`."""

    t: float
    end: float
    signal: Signal


@dataclass(frozen=True, slots=True)
class MPhHeard:
    t: float
    end: float
    parameters: MPh


ControlEvent = SignalHeard | MPhHeard | FrameReceived

_SEARCHED = {  # two that open a carrier, and two that last
    Signal.PPH: PPH,
    Signal.SH: SH,
    Signal.AC: np.resize(AC, _LENGTH),
    Signal.TONE: np.ones(_LENGTH),
}
_TURNS = 2 * np.pi * _OFFSETS / BAUD  # radians a symbol
_TEMPLATES = np.array(list(_SEARCHED.values()))[:, None] * np.exp(
    1j * np.outer(_TURNS, np.arange(_LENGTH))
)


class _Match(NamedTuple):
    share: float
    step: int  # of its first symbol
    signal: Signal
    amplitude: complex
    turn: float


class _CarrierLost(Exception):
    pass


class ControlReceiver:
    """Hears what the `caller` sends, or what the answerer does, from `position` in the buffer on.

    The other direction may be in the same sound, and 25 dB louder.
    """

    def __init__(
        self, buffer: SampleBuffer, caller: bool, position: int = 0, faintest: float = _FAINTEST
    ) -> None:
        self.position = position // CYCLE * CYCLE
        self.rate = TRAINING_RATE  # bit/s, since the last E
        self.level = self.snr = 0.0  # dBm0 and dB, of the last carrier
        self.is_in_frame = False
        self._buffer, self._caller, self._faintest = buffer, caller, power_of(faintest)
        self._filtered = np.zeros(_KEPT, np.complex128)
        self._end = self.position * _STEP_RATE // RATE  # the step after those
        self._best: _Match | None = None  # which a better one may yet follow
        self._runs = {Signal.AC: 0, Signal.TONE: 0}
        self._carrier: Generator[None, None, None] | None = None
        self._events: list[ControlEvent] = []

    @property
    def is_on(self) -> bool:
        return self._carrier is not None

    def step(self) -> list[ControlEvent]:
        """What the sound that has come since the last step holds, in order."""
        while (cycles := (self._buffer.end - _REACH - self.position) // CYCLE) > 0:
            count = self._filter(min(cycles, _MOST_CYCLES))
            self._search(count)
            self._follow()
        events, self._events = self._events, []
        return events

    def _filter(self, cycles: int) -> int:
        start, self.position = self.position, self.position + cycles * CYCLE
        samples = self._buffer.samples(start - _REACH, self.position + _REACH)
        windows = sliding_window_view(samples, CYCLE + 2 * _REACH)[::CYCLE]
        fresh = np.vecdot(windows[:, None], _matched_filter(self._caller)).view(np.complex128)
        self._filtered = np.concatenate([self._filtered[-_KEPT:], fresh.ravel()])
        self._end += fresh.size
        return int(fresh.size)

    # Finding the signals.

    def _search(self, count: int) -> None:
        """Among the stretches that end in the last `count` steps."""
        span = STEPS * (_LENGTH - 1) + 1
        first = self._end - count - span + 1
        recent = self._filtered[first - self._end :]
        stretches = np.ascontiguousarray(sliding_window_view(recent, span)[:, ::STEPS])
        powers = np.vecdot(stretches, stretches).real / _LENGTH
        amplitudes = np.vecdot(_TEMPLATES, stretches[:, None, None]) / _LENGTH
        shares = abs(amplitudes) ** 2 / np.maximum(powers, self._faintest)[:, None, None]
        is_found = shares > _LEAST_SHARE
        if is_found.any() or any(self._runs.values()):
            for index, kind, offset in np.argwhere(is_found[:, :2]).tolist():
                place, signal = (index, kind, offset), tuple(_SEARCHED)[kind]
                step = first + index
                self._weigh(_Match(shares[place], step, signal, amplitudes[place], _TURNS[offset]))
            _, _, is_ac, is_tone = is_found.any(axis=2).T.reshape(4, -1, STEPS).any(axis=2)
            # AC has two spectral lines, so it dips between symbols. ANSam is only one of them.
            swings = abs(amplitudes[:, 2]).max(axis=1).reshape(-1, STEPS)
            dips = swings.min(axis=1) < _AC_DIP * swings.max(axis=1)
            self._count(Signal.AC, is_ac & dips, first)
            self._count(Signal.TONE, is_tone, first)
        self._settle(first + count)

    def _weigh(self, match: _Match) -> None:
        self._settle(match.step)
        if self._best is None or match.share > self._best.share:
            self._best = match

    def _settle(self, step: int) -> None:
        """Begin on the best match, if the search is now far enough beyond it."""
        if self._best and step > self._best.step + _PEAK:
            match, self._best = self._best, None
            self._report(match.signal, match.step / _STEP_RATE + (_LENGTH - 0.5) / BAUD, _LENGTH)
            self.level = dbm0(abs(match.amplitude) ** 2)
            self._carrier = self._demodulate(
                ControlTracker(match.step, 1 / match.amplitude, match.turn)
            )

    def _count(self, signal: Signal, symbols: Mask, first: int) -> None:
        """Report a steady signal, once, when it has been found for so many symbols in a row."""
        for index, is_found in enumerate(symbols.tolist()):
            self._runs[signal] = (self._runs[signal] + 1) * is_found
            if self._runs[signal] == _STEADY:
                self._report(signal, first / _STEP_RATE + (index + _LENGTH) / BAUD, BAUD // 10)
                self._carrier, self.is_in_frame = None, False

    def _report(self, signal: Signal, end: float, symbols: float) -> None:
        self._events.append(SignalHeard(end - symbols / BAUD, end, signal))

    # Following the carrier.

    def _follow(self) -> None:
        try:
            if self._carrier:
                next(self._carrier)
        except _CarrierLost:
            self._carrier, self.is_in_frame = None, False

    def _demodulate(self, tracker: ControlTracker) -> Generator[None, None, None]:
        """From the first symbol of PPh or Sh. It yields when it needs more sound."""
        self.is_in_frame = False
        descrambler = scrambler(self._caller)
        symbols = yield from self._take(tracker, DELAY + _LENGTH, constellation(4))

        bits = b""
        while not bits.endswith(E) and _FLAGS not in bits:  # Flags show that E was lost.
            symbols = np.append(symbols[-1], (yield from self._take(tracker, 1, constellation(4))))
            pair = descrambler.descramble(differential_bits(symbols, 4).tobytes())
            bits = bits[-LONGEST_MP:] + pair
            if found := MPh.find(bits):
                start, _, parameters = found[0]
                end, seconds = _time(tracker), (len(bits) - start) / TRAINING_RATE
                self._events.append(MPhHeard(end - seconds, end, parameters))
                bits = b""
        end = _time(tracker)

        fresh = yield from self._take(tracker, _RATE_SYMBOLS, _NO_POINTS)
        points, gain = _constellation_of(fresh, tracker.error)
        tracker.amplify(gain)
        tracker.error = min(tracker.error, _MOST_ERROR[points] / 2)
        self.rate = BAUD * (points.bit_length() - 1)
        self._report(Signal.E, end, len(E) * BAUD / TRAINING_RATE)

        data = _Data(self.rate)
        symbols, fresh = constellation(points)[nearest(symbols, 4)], gain * fresh
        while True:
            symbols = np.append(symbols[-1], fresh)
            bits = descrambler.descramble(differential_bits(symbols, points).tobytes())
            self._events += data.feed(bits, _time(tracker))
            self.is_in_frame = data.is_in_frame
            fresh = yield from self._take(tracker, _PIECE, constellation(points), least=1)

    def _take(
        self, tracker: ControlTracker, count: int, points: Complexes, least: int | None = None
    ) -> Generator[None, None, Complexes]:
        """The next `count` symbols, or as many as have come if there are at `least` so many."""
        self._check_carrier(tracker, len(points))
        symbols, taken = np.empty(count, np.complex128), 0
        while True:
            origin = self._end - len(self._filtered)
            taken += tracker.run(self._filtered, origin, points, symbols[taken:])
            if taken >= (least or count):
                return symbols[:taken]
            yield

    def _check_carrier(self, tracker: ControlTracker, points: int) -> None:
        now = _time(tracker)
        is_gone = tracker.silent >= _HOLD
        if is_gone and tracker.silent < _HOLD_IF_LOST:
            last = int(now * RATE) // HOP
            is_gone = not self._buffer.lost_slices(last - 1, last + 1).any()
        if is_gone or tracker.error > _MOST_ERROR.get(points, 1):
            self._report(Signal.LOSS, now, tracker.silent)
            raise _CarrierLost
        if tracker.power > _FULL_POWER:
            self.snr = -decibels(tracker.error)


class FrameFinder:
    """HDLC frames with their times, on either channel."""

    def __init__(self, rate: int) -> None:
        self._rate = rate
        self._deframer = hdlc.Deframer()

    def feed(self, data: bytes, end: float) -> list[FrameReceived]:
        """Those that close in `data`, whose last bit came at `end`."""
        frames = []
        for octets, good, stop in self._deframer.feed(data):
            closed = end - (self._deframer.bits_seen - stop) / self._rate
            began = closed - hdlc.frame_seconds(octets, self._rate)
            frames.append(FrameReceived(began, closed, octets, good))
        return frames


def is_a_frame(frame: FrameReceived) -> bool:
    """And not a blemish among the flags, or the rest of a frame that errors have split."""
    return frame.good or frame.octets.startswith(b"\xff")


class _Data:
    """What the bits after E hold.

    A modem idles with ones until its terminal begins the flags. Those ask for no turn, unless they
    last so long that no flags can be meant to come.
    """

    def __init__(self, rate: int) -> None:
        self._rate = rate
        self._finder = FrameFinder(rate)
        self._unframed = b""  # bits, too few for an octet
        self._recent = FLAG_BITS
        self._idle = _LONGEST_IDLE * rate  # bits for which that may yet go on
        self._has_turned = False

    @property
    def is_in_frame(self) -> bool:
        return FLAG_BITS not in self._recent[-15:] and not self._has_turned

    def feed(self, bits: bytes, end: float) -> list[ControlEvent]:
        if self._idle > 0:
            self._idle = 0 if 0 in bits else self._idle - len(bits)
            bits = bits.lstrip(b"\1")
        self._recent = self._recent[-len(TURN_ONES) :] + bits
        bits = self._unframed + bits
        whole = len(bits) // 8 * 8
        self._unframed = bits[whole:]
        octets = pack(np.frombuffer(bits, np.uint8, whole))
        frames = self._finder.feed(octets, end - len(self._unframed) / self._rate)
        events: list[ControlEvent] = [frame for frame in frames if is_a_frame(frame)]
        if TURN_ONES in self._recent and not self._has_turned:
            began = end - (len(self._recent) - self._recent.find(TURN_ONES)) / self._rate
            events.append(SignalHeard(began, end, Signal.ONES))
            self._has_turned = True
        elif 2 * FLAG_BITS in self._recent[-len(TURN_ONES) :]:
            self._has_turned = False
        return events


def _time(tracker: ControlTracker) -> float:
    """At which the last symbol that it gave ended."""
    return tracker.time / _STEP_RATE - (DELAY + 0.5) / BAUD


def _constellation_of(symbols: Complexes, noise: float) -> tuple[int, float]:
    """The likeliest number of points, and the gain that brings the symbols to them.

    The standard does not say whether the 16 points keep the power of the 4, or hold them.
    """
    is_near_dropout = np.convolve(abs(symbols) < _DROPOUT, np.ones(5), "same") > 0
    heard = symbols[~is_near_dropout]

    def likelihood(choice: tuple[int, float]) -> float:
        misses = abs(heard[:, None] - constellation(choice[0]) / choice[1]) ** 2
        chances = np.exp(-misses / max(2 * noise, _LEAST_NOISE)).mean(axis=1)
        return float(np.log(chances + _CLICK_CHANCE).sum())

    return max((4, 1.0), (16, 1.0), (16, 5**-0.5), key=likelihood)


@functools.cache
def _matched_filter(caller: bool) -> Samples:
    """For the real and the imaginary part of each step in a cycle, the weight of each sample."""
    samples, period = np.arange(-_REACH, CYCLE + _REACH), RATE / BAUD
    times = samples / period - np.arange(STEPS * CYCLE_SYMBOLS)[:, None] / STEPS
    pulses = pulse(times, _REACH / period) * 2**0.5 / period
    weights = pulses * np.exp(-2j * np.pi * carrier_hertz(caller) / RATE * samples)
    return np.stack([weights.real, weights.imag], axis=1).reshape(-1, len(samples))
