"""A call, and the passage of each tone and carrier along it.

A modem hands frames or data to a `SignalInTransit`, with the times that they take. That
applies the faults, and tells the far modem and the tap when each part has arrived.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from faxemu.clock import Alarm, Clock
from faxemu.findings import Side
from faxemu.modem.hdlc import fcs
from faxemu.t30.carriers import Carrier
from faxemu.t30.signals import Tap
from firmware_sim.faults import Faults, Interval
from firmware_sim.line.impairments import CallFaults, FastCarrierFaults
from firmware_sim.line.interface import Line, LineSignal, is_final
from firmware_sim.line.monitor import LineMonitor


class LineCall(CallFaults):
    """Lasts from the answer until both ends have hung up."""

    def __init__(
        self, serial: int, clock: Clock, caller: Line, answerer: Line, faults: Faults
    ) -> None:
        super().__init__(clock, faults, serial)
        self.serial = serial
        self.lines = {Side.CALLER: caller, Side.ANSWERER: answerer}
        self.connected = set(Side)  # the ends that have not hung up
        self.start = self.clock.now
        self.end: float | None = None
        self.tap: Tap | None = None
        self.taps_serial = False
        self.on_end: Callable[[], None] = lambda: None
        self.on_interrupt: Callable[[], None] = lambda: None
        self.dead_until = 0.0
        self.arriving: list[SignalInTransit] = []
        self._drops = [
            self.clock.after(drop.start, partial(self.interrupt, drop.seconds))
            for drop in faults.drops
        ]

    @property
    def seconds(self) -> float:
        return (self.clock.now if self.end is None else self.end) - self.start

    def interrupt(self, seconds: float) -> None:
        """Silence the line in both directions."""
        self.dead_until = max(self.dead_until, self.clock.now + seconds)
        for signal in tuple(self.arriving):
            signal.interrupt()
        self.on_interrupt()

    def silence(self, interval: Interval) -> None:
        when = self.start + interval.start + self.faults.delay
        self.clock.at(when, partial(self.interrupt, interval.seconds))

    def leave(self, side: Side) -> None:
        self.connected.remove(side)
        if not self.connected:
            self.interrupt(math.inf)
            for drop in self._drops:
                drop.cancel()
            self.stop_reporting()
            self.end = self.clock.now
            self.on_end()


class SignalInTransit:
    """A tone or a carrier on its way from one modem to another. This base class is a tone."""

    def __init__(
        self,
        call: LineCall,
        side: Side,
        carrier: Carrier | None = None,
        *,
        tone: str = "",
        short_training: bool = False,
        is_echo: bool = False,
    ) -> None:
        self._call = call
        self._side = side
        self._carrier = carrier
        self._tone = tone
        self._short_training = short_training
        self._far_line = call.lines[side.other]
        self._delay = (call.faults.echo or 0.0) if is_echo else call.faults.delay
        self._trainable = True
        self._signal: LineSignal | None = None
        self._monitor: LineMonitor | None = None
        self._onset = Alarm(call.clock)
        self._onset.after(self._delay, self._arrive)
        call.arriving.append(self)

    def stop(self) -> None:
        """The sender has stopped."""
        self._call.clock.after(self._delay, self._finish)

    def interrupt(self) -> None:
        if self._signal:
            self._end_signal()
            self._arrive()

    def _arrive(self) -> None:
        call = self._call
        if call.clock.now < call.dead_until:
            self._trainable = self._carrier is Carrier.V21
            if call.dead_until < math.inf:
                self._onset.at(call.dead_until, self._arrive)
            return
        signal = LineSignal(call.clock.now, self._carrier, self._short_training, self._trainable)
        self._signal = signal
        if call.tap:
            self._monitor = LineMonitor(call.tap, call.start, self._side, signal, self._tone)
        if self._side.other in call.connected:
            self._far_line.signals.append(signal)
            self._far_line.listener.signal_started(signal)

    def _end_signal(self) -> None:
        signal, self._signal = self._signal, None
        monitor, self._monitor = self._monitor, None
        if monitor:
            monitor.ended(self._call.clock.now)
        if signal and signal in self._far_line.signals:
            self._far_line.signals.remove(signal)
            self._far_line.listener.signal_ended(signal)

    def _finish(self) -> None:
        self._onset.cancel()
        self._end_signal()
        if self in self._call.arriving:
            self._call.arriving.remove(self)


class FramesInTransit(SignalInTransit):
    """V.21, which carries whole frames."""

    def __init__(self, call: LineCall, side: Side, *, is_echo: bool = False) -> None:
        super().__init__(call, side, Carrier.V21, is_echo=is_echo)
        self._is_first = True
        echoes = call.faults.echo is not None and not is_echo
        # To the sender, its echo is a signal from the far end.
        self._echo = FramesInTransit(call, side.other, is_echo=True) if echoes else None

    def send(self, octets: bytes, start: float, end: float) -> None:
        """Carry a frame, given without its FCS, at some time from now on."""
        call, during = self._call, (start - self._call.start, end - self._call.start)
        is_only, self._is_first = self._is_first and is_final(octets), False
        if self._echo:
            self._echo._carry(octets + fcs(octets), True, start, end)
        if arriving := call.spoil_frame(self._side, octets, Carrier.V21, during):
            self._carry(*arriving, start, end)
        elif is_only:  # Its flags go with it, so that the listener hears nothing at all.
            self._monitor = None
            self._finish()

    def stop(self) -> None:
        super().stop()
        if self._echo:
            self._echo.stop()

    def _carry(self, frame: bytes, good: bool, start: float, end: float) -> None:
        delay = self._delay
        self._call.clock.at(end + delay, lambda: self._deliver(frame, good, start + delay))

    def _deliver(self, frame: bytes, good: bool, start: float) -> None:
        signal = self._signal
        if signal is None or start < signal.start:
            return
        if self._monitor:
            self._monitor.frame(frame, good, start, self._call.clock.now)
        if signal in self._far_line.signals:
            self._far_line.listener.frame_arrived(signal, start, frame, good)


class DataInTransit(SignalInTransit):
    """A fast carrier, which carries bits whether or not they are HDLC."""

    def __init__(self, call: LineCall, side: Side, carrier: Carrier, short_training: bool) -> None:
        super().__init__(call, side, carrier, short_training=short_training)
        self._fast = carrier
        self._pieces: deque[tuple[bytes, float]] = deque()
        trained = call.seconds + carrier.training_seconds(short_training)
        self._faults = FastCarrierFaults(call, side, carrier, call.seconds, trained)
        self._trainable = self._faults.is_trainable
        if self._faults.is_lost:
            self._finish()

    def send(self, data: bytes) -> float:
        """Carry octets, beginning now. Returns the time at which the last has been sent."""
        call, speed = self._call, self._fast.bit_rate
        now = call.clock.now
        data = self._faults.spoil(data, call.seconds)
        end = now + 8 * len(data) / speed
        self._pieces.append((data, now + self._delay))
        call.clock.at(end + self._delay, lambda: self._deliver(*self._pieces.popleft()))
        return end

    def _deliver(self, data: bytes, start: float) -> None:
        signal = self._signal
        if signal is None or not signal.trainable:
            return
        if self._monitor:
            self._monitor.data(data, self._fast, start)
        if signal in self._far_line.signals:
            self._far_line.listener.data_arrived(signal, data)

    def _end_signal(self) -> None:
        if self._pieces:  # Cut short: the start of the piece under way did arrive.
            data, start = self._pieces[0]
            octets = int((self._call.clock.now - start) * self._fast.bit_rate / 8)
            if octets > 0:
                self._deliver(data[:octets], start)
        super()._end_signal()


@dataclass(frozen=True)
class CallEnd:
    """One modem's `Connection` in a call."""

    call: LineCall
    side: Side

    @property
    def seconds(self) -> float:
        return self.call.seconds

    @property
    def has_far_end_hung_up(self) -> bool:
        return self.side.other not in self.call.connected

    def start_tone(self, name: str) -> SignalInTransit:
        return SignalInTransit(self.call, self.side, tone=name)

    def start_frames(self) -> FramesInTransit:
        return FramesInTransit(self.call, self.side)

    def start_data(self, carrier: Carrier, short_training: bool) -> DataInTransit:
        return DataInTransit(self.call, self.side, carrier, short_training)
