"""What a line's faults do to the signals of a SIP call, as T.38 or as G.711.

They are all applied at one end, between its terminal and its media: to its own signals before
they are packed or modulated, and to the peer's once they have been read. So the peer may be any
program at all.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from faxemu.clock import Action, Alarm, Clock, PacedQueue
from faxemu.dsp.levels import Samples
from faxemu.findings import Side
from faxemu.modem.hdlc import fcs
from faxemu.t30 import timers
from faxemu.t30.carriers import Carrier
from faxemu.t30.signals import Tap
from faxemu.voip.signals import MediaPath, SignalSender, SignalSink, frame_bits
from firmware_sim.analogue import AnalogueLine, Impairments
from firmware_sim.faults import Faults, Interval, Target
from firmware_sim.line.impairments import CallFaults, FastCarrierFaults
from firmware_sim.line.interface import LineSignal, is_final
from firmware_sim.line.monitor import LineMonitor

if TYPE_CHECKING:
    from faxemu.dsp.v34.modem import HalfDuplexModem

SOUND_LAG = 0.1  # seconds, at most, from asking the transmitter for a signal until it is heard


class FaultyPath(CallFaults, MediaPath):
    """The faults of one call, at the end that is its `side`. The call begins with its media."""

    def __init__(self, clock: Clock, faults: Faults, serial: int, side: Side) -> None:
        super().__init__(clock, faults, serial)
        self.side = side
        self.tap: Tap | None = None  # gets both sides' signals, as they arrive
        self.on_answer: Callable[[], None] = lambda: None
        self.on_page: Callable[[], None] = lambda: None  # as a page's or a block's data begins
        self.on_end: Callable[[float], None] = lambda seconds: None
        self.is_audio = False
        self.spoilt_training = Interval(0, 0)  # of ours, which is left out of the sound
        self._answered_at: float | None = None
        self._silences = list(faults.drops)
        self._analogue: MediaPath | AnalogueLine = MediaPath()
        if faults.needs_audio or faults.echo is not None:
            impairments = Impairments(faults.noise, faults.loss, faults.clock, faults.offset)
            self._analogue = AnalogueLine(impairments, faults.echo, f"{faults.seed} {serial}")

    @property
    def seconds(self) -> float:
        return 0.0 if self._answered_at is None else self.clock.now - self._answered_at

    def silence(self, interval: Interval) -> None:
        self._silences.append(interval)

    def is_silent(self, start: float, end: float) -> bool:
        """Whether the line is, at any time between these."""
        return any(each.start <= end and start < each.end for each in self._silences)

    # As the `MediaPath`

    def connect(self, sender: SignalSender, sink: SignalSink) -> tuple[SignalSender, SignalSink]:
        self._outward, inward = Outward(self, self.side, sender), Inward(self, sink)
        if self.faults.echo is None:
            return self._outward, inward
        ours, theirs = Echoing(self, self._outward), Echoing(self, inward)
        ours.opposite, theirs.opposite = theirs, ours
        return ours, theirs

    def stream_changed(self, *, is_audio: bool) -> None:
        self.is_audio = is_audio
        if self._answered_at is None:
            self._answered_at = self.clock.now
            self.on_answer()

    def sound_out(self, read: Callable[[int], Samples], count: int) -> Samples:
        samples = self._unless_silent(self._analogue.sound_out(read, count))
        is_spoilt = self.spoilt_training.start <= self.seconds < self.spoilt_training.end
        return np.zeros(count) if is_spoilt else samples

    def sound_in(self, samples: Samples) -> Samples:
        return self._unless_silent(self._analogue.sound_in(samples))

    def v34_modem(self, **settings: Any) -> HalfDuplexModem:
        from firmware_sim.sip.v34_faults import FaultyModem

        return FaultyModem(self, **settings)

    def close(self) -> None:
        if self._answered_at is not None:
            self._outward.stop()
            self.stop_reporting()
            seconds, self._answered_at, self.tap = self.seconds, None, None
            self.on_end(seconds)

    def _unless_silent(self, samples: Samples) -> Samples:
        is_silent = self._silences and self.is_silent(self.seconds, self.seconds)
        return np.zeros(len(samples)) if is_silent else samples


class Direction(ABC):
    """One side's signals on their way to `sink`. It reckons when each part is on the line.

    A fast carrier that cannot be trained on goes through with nothing on it.
    """

    def __init__(self, call: FaultyPath, side: Side, sink: SignalSink) -> None:
        self._call = call
        self._side = side
        self._sink = sink
        self._carrier: Carrier | None = None
        self._tone = ""
        self._short_training = False
        self._fast: FastCarrierFaults | None = None
        self._is_on = False  # whether `sink` has the signal
        self._is_echo = False
        self._is_first = True  # Nothing has been sent on it yet.
        self._monitor: LineMonitor | None = None
        self._onset = Alarm(call.clock)
        self._position = 0.0  # how far the signal has got
        self._unbroken_from = 0.0  # up to when a fast carrier has been checked for silences

    def start_tone(self, name: str) -> None:
        self.stop()
        self._tone, self._position = name, self._next_start()
        self._turn_on(self._position)

    def start_carrier(self, carrier: Carrier, short_training: bool = False) -> None:
        self.stop()
        call, start = self._call, self._next_start()
        trained = start + (carrier.training_seconds(short_training) or timers.PREAMBLE)
        self._carrier, self._short_training, self._is_first = carrier, short_training, True
        self._unbroken_from, self._position = start, self._first_bit(start, trained)
        if carrier is Carrier.V21:  # Its frames may be handed over at once, and be lost.
            self._onset.after(0, partial(self._turn_on, start))
            return
        self._fast = FastCarrierFaults(call, self._side, carrier, start, trained)
        if call.is_silent(start, start):
            self._fast.is_trainable = False
        self._turn_on(start)

    def start_echo(self) -> None:
        """V.21 whose frames are the other side's own, and suffer nothing more."""
        self.start_carrier(Carrier.V21)
        self._is_echo = True

    def send_frame(self, octets: bytes, good: bool = True) -> None:
        if self._carrier is None:
            return
        is_alone = self._is_first and is_final(octets) and self._fast is None
        during = self._take(frame_bits(octets))
        is_spoiled = self._fast is not None and self._fast.is_spoiled
        arriving = (
            self._call.spoil_frame(self._side, octets, self._carrier, during, spoiled=is_spoiled)
            if good and not self._is_echo
            else (octets + fcs(octets), good)
        )
        if arriving is None and is_alone:  # Its flags go too, unless they have already gone.
            self._monitor = None
            self.stop()
        elif arriving and self._gets_through(*during):
            frame, good = arriving
            if self._monitor:
                self._monitor.frame(frame, good, *during)
            self._sink.send_frame(frame[:-2], good)

    def send_data(self, data: bytes) -> None:
        self._send_bits(data, self._sink.send_data)

    def send_hdlc(self, bits: bytes) -> None:
        self.send_data(bits)

    def stop(self) -> None:
        self._onset.cancel()
        if self._carrier or self._tone:
            self._position = max(self._position, self._call.seconds)
            self._turn_off(self._position)
        self._carrier, self._tone, self._fast, self._is_echo = None, "", None, False

    @abstractmethod
    def _next_start(self) -> float:
        """When a signal that is started now begins."""

    @abstractmethod
    def _first_bit(self, start: float, trained: float) -> float:
        """The earliest time for what a carrier holds."""

    @abstractmethod
    def _earliest(self, seconds: float) -> float:
        """The earliest start of a part that lasts so long, and is handed over now."""

    def _take(self, bits: int) -> tuple[float, float]:
        """When the next bits begin and end."""
        assert self._carrier is not None
        if self._is_first and self._fast and self._fast.target is Target.PAGE:
            self._call.on_page()
        seconds, self._is_first = bits / self._carrier.bit_rate, False
        start = max(self._position, self._earliest(seconds))
        self._position = start + seconds
        return start, self._position

    def _send_bits(self, data: bytes, send: Callable[[bytes], None]) -> None:
        if self._carrier and self._fast and data:
            start, end = self._take(8 * len(data))
            data = self._fast.spoil(data, start)
            if self._gets_through(start, end):
                if self._monitor:
                    self._monitor.data(data, self._carrier, start)
                send(data)

    def _gets_through(self, start: float, end: float) -> bool:
        """A silence costs V.21 the frames that it touches, and a fast carrier all the rest."""
        since = self._unbroken_from if self._fast else start
        self._unbroken_from = end
        if not self._call.is_silent(since, end):
            self._turn_on(start)
            return self._is_on and (self._fast is None or self._fast.is_trainable)
        if self._fast:
            self._fast.is_trainable = False
            self._turn_off(start)
        return False

    def _turn_on(self, start: float) -> None:
        call, carrier = self._call, self._carrier
        if self._is_on or call.is_silent(start, start) or (self._fast and self._fast.is_lost):
            return
        self._is_on = True
        if call.tap and not self._is_echo:  # An echo that waited its turn would seem a signal.
            signal = LineSignal(start, carrier, self._short_training)
            self._monitor = LineMonitor(call.tap, 0.0, self._side, signal, self._tone)
        if carrier is None:
            self._sink.start_tone(self._tone)
            return
        if self._fast and not self._fast.is_trainable and self._side is call.side:
            seconds = carrier.training_seconds(self._short_training)
            call.spoilt_training = Interval(start, seconds + SOUND_LAG)
        self._sink.start_carrier(carrier, self._short_training)

    def _turn_off(self, end: float) -> None:
        was_on, monitor, self._is_on, self._monitor = self._is_on, self._monitor, False, None
        if monitor:
            monitor.ended(end)
        if was_on:
            self._sink.stop()


class Outward(Direction):
    """Our signals, each part of which is handed over before its time."""

    _sink: SignalSender

    def send_hdlc(self, bits: bytes) -> None:
        self._send_bits(bits, self._sink.send_hdlc)

    def _next_start(self) -> float:
        return max(self._call.seconds, self._position + timers.GAP)

    def _first_bit(self, start: float, trained: float) -> float:
        return trained

    def _earliest(self, seconds: float) -> float:
        return self._call.seconds


class Inward(Direction):
    """The peer's signals, each part of which is known only when it has ended."""

    def __init__(self, call: FaultyPath, sink: SignalSink) -> None:
        super().__init__(call, call.side.other, sink)

    def _next_start(self) -> float:
        return self._call.seconds

    def _first_bit(self, start: float, trained: float) -> float:
        return start

    def _earliest(self, seconds: float) -> float:
        return self._call.seconds - seconds


class Echoing:
    """A direction whose V.21 also goes back along the `opposite` one, as from a gateway's line.

    T.38 holds one signal at a time, so a signal and an echo that overlap take turns. On G.711
    nothing is added here, since the echo is in the sound.
    """

    opposite: Echoing

    def __init__(self, call: FaultyPath, direction: Direction) -> None:
        self.direction = direction
        self._call = call
        self._way_back = PacedQueue(call.clock)
        self._is_echoed = False  # whether the present signal is
        self._signals, self._echoes = deque[Action | None](), deque[Action | None]()
        self._has_turn: deque[Action | None] | None = None  # one of those, during a signal

    def start_tone(self, name: str) -> None:
        self.stop()
        self.take_turn(partial(self.direction.start_tone, name))

    def start_carrier(self, carrier: Carrier, short_training: bool = False) -> None:
        self.stop()
        self.take_turn(partial(self.direction.start_carrier, carrier, short_training))
        self._is_echoed = carrier is Carrier.V21 and not self._call.is_audio
        self._send_back(self.opposite.direction.start_echo, self._call.faults.echo or 0.0)
        self._wait_for_sender(timers.PREAMBLE)

    def send_frame(self, octets: bytes, good: bool = True) -> None:
        self.take_turn(partial(self.direction.send_frame, octets, good))
        self._wait_for_sender(frame_bits(octets) / Carrier.V21.bit_rate)
        self._send_back(partial(self.opposite.direction.send_frame, octets, good))

    def send_data(self, data: bytes) -> None:
        self.take_turn(partial(self.direction.send_data, data))

    def send_hdlc(self, bits: bytes) -> None:
        self.take_turn(partial(self.direction.send_hdlc, bits))

    def stop(self) -> None:
        self.take_turn(None)
        self._send_back(None)
        self._is_echoed = False

    def take_turn(self, step: Action | None, *, is_echo: bool = False) -> None:
        """Carry out a step of a signal as soon as the direction is free. None ends the signal."""
        (self._echoes if is_echo else self._signals).append(step)
        while steps := self._next_in_turn():
            step = steps.popleft()
            self._has_turn = steps if step else None
            (step or self.direction.stop)()

    def _next_in_turn(self) -> deque[Action | None]:
        return (self._signals or self._echoes) if self._has_turn is None else self._has_turn

    def _send_back(self, step: Action | None, after: float = 0.0) -> None:
        if self._is_echoed:
            self._way_back.add(lambda: None, after)
            self._way_back.add(partial(self.opposite.take_turn, step, is_echo=True))

    def _wait_for_sender(self, seconds: float) -> None:
        """Our signals are handed over early, so their echo must be paced."""
        if self._is_echoed and isinstance(self.direction, Outward):
            self._way_back.add(lambda: None, seconds)
