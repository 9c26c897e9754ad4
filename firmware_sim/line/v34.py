"""V.34 half-duplex between two virtual modems: V.8, the two channels, and the turns between them.

Nothing is modulated. Both modems go through the same states, and each state takes the time that
its signals would. The times are those of faxemu's own modem, `HalfDuplexModem`.

The caller is the source, which sends on the primary channel. V.8 can make it the recipient, but
how a computer asks its modem for that is not known to us.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from faxemu.clock import Alarm
from faxemu.findings import Side
from faxemu.modem.annex_f import Channel
from faxemu.modem.hdlc import frame_seconds
from faxemu.t30 import timers
from faxemu.t30.carriers import PRIMARY_RATES, Carrier
from faxemu.t30.signals import CarrierSignal, FrameSignal, Signal
from firmware_sim.faults import FaultKind, Faults, Target
from firmware_sim.line.call import LineCall
from firmware_sim.line.impairments import CallFaults
from firmware_sim.line.interface import V34Modem


class Span(NamedTuple):
    """How long a step takes: so many seconds, and so many trips there and back."""

    seconds: float
    round_trips: float

    def on(self, faults: Faults) -> float:
        return self.seconds + self.round_trips * 2 * faults.delay


UNTIL_CM = Span(1.8, 1)  # from the start of ANSam until the caller's CM has come twice
START_UP = Span(2.4, 5.5)  # JM, line probing, training, and the start of the control channel
TO_PRIMARY = Span(0.44, 1)  # forty ones, silence, a pause, and S, PP and B1
TO_CONTROL = Span(0.34, 1)  # the turn-off, a pause, and Sh, ALT and E each way
RENEGOTIATION = Span(0.5, 2)  # the same with PPh and MPh
RETRAIN = Span(0.56, 2)  # of the control channel
LOSS_SECONDS = 0.3  # to notice that the far modem has gone
LONGEST_SILENCE = 8.3  # that the modems wait out before they give up
TOLERABLE_ERROR_RATE = 2e-5  # about one full frame in twenty-five

SOURCE = Side.CALLER


def fastest_usable(allowed: list[Carrier], faults: Faults) -> Carrier:
    """The first of these rates that the line can carry, or else the last."""
    usable = (each for each in allowed if faults.error_rate(each) <= TOLERABLE_ERROR_RATE)
    return next(usable, allowed[-1])


class BlockFaults:
    """The faults of a turn on the primary channel that begins now."""

    def __init__(self, call: CallFaults, source: Side) -> None:
        self.start = call.seconds
        trigger = call.triggers.on(source, Target.PAGE, Target.TRAINING)
        kind, target = (trigger.kind, trigger.target) if trigger else (None, None)
        self.is_spoiled = kind is FaultKind.DAMAGE
        self.is_trained = kind is not FaultKind.LOSE and target is not Target.TRAINING
        if trigger and trigger.kind.silences_line:
            call.silence_for(trigger, call.seconds + 2 * timers.FAST_PREAMBLE)


class SimulatedLink:
    """A `V34Link`. It begins when the answering modem has heard the caller's CM."""

    source = SOURCE

    def __init__(self, call: LineCall, modems: dict[Side, V34Modem]) -> None:
        self.channel = Channel.STARTING
        self.primary = Carrier.V34_2400
        self.control = Carrier.V34_CONTROL_1200
        self._call = call
        self._clock = call.clock
        self._modems = modems
        self._alarm = Alarm(call.clock)
        self._give_up = Alarm(call.clock)
        self._renegotiates = False
        self._began = call.seconds
        self._burst: BlockFaults | None = None  # of the latest turn on the primary channel
        call.on_interrupt = self._on_interrupt
        fails = call.triggers.on(SOURCE, Target.STARTUP) is not None
        self._alarm.after(START_UP.on(call.faults), self._fail if fails else self._start_control)

    # Requests from a modem

    def send(self, side: Side, octets: bytes) -> float:
        """Carry a frame on the channel that is up. Returns the time at which it has been sent."""
        call, start = self._call, self._clock.now
        carrier = self.primary if self.channel is Channel.PRIMARY else self.control
        end = start + frame_seconds(octets, carrier.bit_rate)
        spoiled = bool(self._burst and self._burst.is_spoiled) and not carrier.is_control
        during = start - call.start, end - call.start
        if arriving := call.spoil_frame(side, octets, carrier, during, spoiled=spoiled):
            delay = call.faults.delay
            self._clock.at(
                end + delay, lambda: self._deliver(side, carrier, start + delay, *arriving)
            )
        return end

    def turn_to_primary(self) -> None:
        self._turn(TO_PRIMARY, self._start_primary)

    def turn_to_control(self) -> None:
        assert self._burst is not None
        start, end = self._burst.start, self._call.seconds
        signal = CarrierSignal(start, end + self._call.faults.delay, SOURCE, self.primary)
        self._clock.after(self._call.faults.delay, lambda: self._tap(signal))
        self._turn(RENEGOTIATION if self._renegotiates else TO_CONTROL, self._start_control)

    def renegotiate(self) -> None:
        """Agree on the rates again: at once on the control channel, or else when it next starts."""
        self._renegotiates = True
        if self.channel is Channel.CONTROL:
            self._turn(RENEGOTIATION, self._start_control)

    def retrain(self) -> None:
        if self.channel is Channel.CONTROL:
            self._renegotiates = True
            self._turn(RETRAIN, lambda: self._start_control(retrained=True))

    def leave(self, side: Side, *, in_good_order: bool) -> None:
        """One modem has stopped sending for good. The other soon notices."""
        if self._modems.pop(side, None) and self.channel is not Channel.ENDED:
            self._end()
            seconds = self._call.faults.delay + LOSS_SECONDS
            self._clock.after(seconds, partial(self._report_end, in_good_order))

    # Changes of state

    def _turn(self, span: Span, then: Callable[[], None]) -> None:
        """The modems need the line for this, so a silence on it holds them up."""
        self.channel = Channel.TURNING
        began = self._clock.now

        def finish() -> None:
            if self._call.dead_until > began:
                self._turn(RETRAIN, then)
            else:
                then()

        self._alarm.at(began + span.on(self._call.faults), finish)

    def _start_control(self, *, retrained: bool = False) -> None:
        is_first = self.channel is Channel.STARTING
        was_broken = is_first and self._call.dead_until > self._call.start + self._began
        if was_broken or ((is_first or self._renegotiates) and not self._agree_on_rates()):
            self._fail()
        else:
            self.channel, self._renegotiates = Channel.CONTROL, False
            if is_first:
                self._tap(CarrierSignal(self._began, self._call.seconds, SOURCE, self.primary))
            for modem in tuple(self._modems.values()):
                modem.control_channel_started(is_first=is_first, retrained=retrained)

    def _agree_on_rates(self) -> bool:
        """The fastest rate that both allow and the line can carry, or else the slowest allowed."""
        limits = [modem.limits for modem in self._modems.values()]
        allowed = [
            carrier
            for rate, carrier in PRIMARY_RATES.items()
            if all(limit.slowest <= rate <= limit.fastest for limit in limits)
        ]
        self.primary = fastest_usable(allowed or [self.primary], self._call.faults)
        self.control = min((limit.control for limit in limits), key=lambda c: c.bit_rate)
        return bool(allowed)

    def _start_primary(self) -> None:
        self.channel, self._burst = Channel.PRIMARY, BlockFaults(self._call, SOURCE)
        for modem in tuple(self._modems.values()):
            modem.primary_channel_started(self._clock.now + timers.FAST_PREAMBLE)

    def _on_interrupt(self) -> None:
        """A silence costs the rest of a block, or a retrain. A long one ends the session."""
        if self._call.dead_until - self._clock.now > LONGEST_SILENCE:
            self._give_up.after(LONGEST_SILENCE, self._fail)
        if self._burst:
            self._burst.is_trained = False
        self.retrain()

    def _fail(self) -> None:
        self._end()
        self._report_end(in_good_order=False)

    def _end(self) -> None:
        self.channel = Channel.ENDED
        self._alarm.cancel()
        self._give_up.cancel()

    def _report_end(self, in_good_order: bool) -> None:
        while self._modems:
            self._modems.popitem()[1].session_ended(in_good_order=in_good_order)

    # Frames in transit

    def _deliver(
        self, side: Side, carrier: Carrier, start: float, frame: bytes, good: bool
    ) -> None:
        if carrier.is_control:  # The source no longer listens once it has begun to turn.
            is_heard = side is SOURCE or self.channel in (Channel.CONTROL, Channel.ENDED)
        else:
            is_heard = self._burst is not None and self._burst.is_trained
        modem, call = self._modems.get(side.other), self._call
        if is_heard and call.dead_until <= start:
            self._tap(
                FrameSignal(start - call.start, call.seconds, side, frame[:-2], good, carrier)
            )
            if modem:
                modem.frame_received(frame, good)

    def _tap(self, signal: Signal) -> None:
        if self._call.tap and self._call.end is None:
            self._call.tap(signal)
