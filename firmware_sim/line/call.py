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
from faxemu.modem.hdlc import Deframer, fcs
from faxemu.t30.carriers import Carrier
from faxemu.t30.frames import ADDRESS, Fcf, Frame
from faxemu.t30.signals import CarrierSignal, FrameSignal, Tap, ToneSignal
from firmware_sim.faults import FaultKind, Faults, FaultTrigger, Target
from firmware_sim.line.impairments import EcmFaultInjector, Noise, TriggerCounter
from firmware_sim.line.interface import Line, LineSignal, is_final

DROP_SECONDS = 0.2  # the length of a `drop` that is aimed at a signal
MID_PAGE_SECONDS = 1.0  # how far into a page or TCF a drop or a cut falls
MOST_DATA = 16 << 20  # octets recorded of one carrier: over two hours at 14400 bit/s
MOST_DOUBTFUL_FRAMES = 512


class LineCall:
    """Lasts from the answer until both ends have hung up."""

    def __init__(
        self, serial: int, clock: Clock, caller: Line, answerer: Line, faults: Faults
    ) -> None:
        self.serial = serial
        self.lines = {Side.CALLER: caller, Side.ANSWERER: answerer}
        self.connected = set(Side)  # the ends that have not hung up
        self.clock = clock
        self.start = self.clock.now
        self.end: float | None = None
        self.tap: Tap | None = None
        self.taps_serial = False
        self.on_end: Callable[[], None] = lambda: None
        self.on_interrupt: Callable[[], None] = lambda: None
        self.faults = faults
        self.noise = {side: Noise(faults, f"{faults.seed} {serial} {side}") for side in Side}
        self.triggers = TriggerCounter(faults.triggers, lambda: self.seconds)
        self.tcf_due: Side | None = None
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

    def interrupt_at(self, trigger: FaultTrigger, when: float) -> None:
        """Carry out a `drop` or a `cut`. `when` is the time at the sending end."""
        seconds = math.inf if trigger.kind is FaultKind.CUT else DROP_SECONDS
        self.clock.at(when + self.faults.delay, lambda: self.interrupt(seconds))

    def frame_after_faults(
        self,
        side: Side,
        octets: bytes,
        carrier: Carrier,
        during: tuple[float, float],
        *,
        spoiled: bool = False,
    ) -> tuple[bytes, bool] | None:
        """A whole frame as it arrives, with its FCS and whether that is right. None if lost."""
        trigger = self.triggers.on_frame(side, octets, carrier)
        if trigger and trigger.kind is FaultKind.LOSE:
            return None
        if trigger and trigger.kind.silences_line:
            self.interrupt_at(trigger, sum(during) / 2)
        if trigger and trigger.replacement and len(octets) > 2:
            octets = octets[:2] + bytes([trigger.replacement | octets[2] & 1])
        sent = octets + fcs(octets)
        frame = bytearray(self.noise[side].damage(sent, carrier, during[0] - self.start, spoiled))
        if trigger and trigger.kind is FaultKind.DAMAGE:
            frame[3 if len(frame) > 3 else -1] ^= 0x04  # after the FCF, so it keeps its name
        return bytes(frame), frame == sent

    def leave(self, side: Side) -> None:
        self.connected.remove(side)
        if not self.connected:
            self.interrupt(math.inf)
            for drop in self._drops:
                drop.cancel()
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
        call, frame = self._call, Frame.parse(octets)
        is_only, self._is_first = self._is_first and is_final(octets), False
        call.tcf_due = self._side if frame and frame.fcf is Fcf.DCS else None
        if self._echo:
            self._echo._carry(octets + fcs(octets), True, start, end)
        if arriving := call.frame_after_faults(self._side, octets, Carrier.V21, (start, end)):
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
        self._ecm = EcmFaultInjector(call.triggers, side) if call.triggers.aim_at_ecm else None
        target = Target.TCF if call.tcf_due is side else Target.PAGE
        call.tcf_due = None
        trigger = call.triggers.on(side, target, Target.TRAINING)
        self._spoiled = False
        start, training = call.seconds, carrier.training_seconds(short_training)
        if any(call.noise[side].bursts(start, start + training)):
            self._trainable = False
        if trigger:
            self._apply_fault(trigger, training)

    def _apply_fault(self, trigger: FaultTrigger, training: float) -> None:
        in_training = trigger.target is Target.TRAINING
        if trigger.kind.silences_line:
            seconds = training / 2 if in_training else training + MID_PAGE_SECONDS
            self._call.interrupt_at(trigger, self._call.clock.now + seconds)
        elif in_training:
            self._trainable = False
        elif trigger.kind is FaultKind.DAMAGE:
            self._spoiled = True
        else:
            self._finish()

    def send(self, data: bytes) -> float:
        """Carry octets, beginning now. Returns the time at which the last has been sent."""
        call, speed = self._call, self._fast.bit_rate
        now = call.clock.now
        if self._ecm:
            data = self._ecm.apply(
                data, lambda hit, bit: self._call.interrupt_at(hit, now + bit / speed)
            )
        data = call.noise[self._side].damage(data, self._fast, call.seconds, self._spoiled)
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


class LineMonitor:
    """Records one tone or carrier for a tap.

    A fast carrier counts as HDLC from its first good frame. Until then, what looks like a
    damaged frame may be a page without ECM, so both readings are kept.
    """

    def __init__(self, tap: Tap, origin: float, side: Side, signal: LineSignal, tone: str) -> None:
        self._tap = tap
        self._origin = origin
        self._side = side
        self._signal = signal
        self._tone = tone
        self._deframer = Deframer()
        self._is_hdlc = False
        self._doubtful: list[FrameSignal] = []
        self._data = bytearray()

    def frame(self, frame: bytes, good: bool, start: float, end: float) -> None:
        origin = self._origin
        self._tap(FrameSignal(start - origin, end - origin, self._side, frame[:-2], good))

    def data(self, data: bytes, carrier: Carrier, start: float) -> None:
        first_bit = self._deframer.bits_seen
        for octets, good, bit in self._deframer.feed(data):
            end = start - self._origin + (bit - first_bit) / carrier.bit_rate
            began = end - 8 * (len(octets) + 3) / carrier.bit_rate
            self._fast_frame(FrameSignal(began, end, self._side, octets, good, carrier))
        if not self._is_hdlc and len(self._data) < MOST_DATA:
            self._data += data

    def ended(self, now: float) -> None:
        signal, side = self._signal, self._side
        start, end = signal.start - self._origin, now - self._origin
        if signal.carrier is None:
            self._tap(ToneSignal(start, end, side, self._tone))
        else:
            data = b"" if self._is_hdlc else bytes(self._data)
            self._tap(CarrierSignal(start, end, side, signal.carrier, signal.short_training, data))

    def _fast_frame(self, frame: FrameSignal) -> None:
        if not self._is_hdlc and frame.good and frame.octets[0] == ADDRESS:
            self._is_hdlc = True
            for earlier in self._doubtful:
                self._tap(earlier)
        if self._is_hdlc:
            self._tap(frame)
        elif len(self._doubtful) < MOST_DOUBTFUL_FRAMES:
            self._doubtful.append(frame)
