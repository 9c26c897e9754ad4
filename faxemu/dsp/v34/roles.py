"""The source and the recipient: what each does from phase 3 on (12.3 to 12.6, T.30 Annex F).

There is one of them for each training. Its `train` ends with the control channel up, and so does
each `turn`, which takes in one block on the primary channel.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from faxemu.dsp.buffer import HOP, band_power
from faxemu.dsp.framing import FLAG_BITS
from faxemu.dsp.levels import RATE, Samples
from faxemu.dsp.v34.control_channel import (
    ANSWER_SECONDS,
    GAP_SECONDS,
    Block,
    ControlChannel,
    Retrain,
)
from faxemu.dsp.v34.control_receiver import FrameFinder, Signal, is_a_frame
from faxemu.dsp.v34.events import Event, PrimaryUp
from faxemu.dsp.v34.info import Info0, InfoH, MPh
from faxemu.dsp.v34.line import Line, Phase, Steps
from faxemu.dsp.v34.parameters import NO_PRECODER, RATE_STEP, Mode, SymbolRate
from faxemu.dsp.v34.receiver import PrimaryReceiver, Stage
from faxemu.dsp.v34.transmitter import Transmitter
from faxemu.t30 import timers

_S_SECONDS = 2.0  # for which the recipient waits for S (12.3.3)
_IDLE_SECONDS = 0.02  # of flags, that are made at a time
_LONGEST_BLOCK = 256 * 270 * 10  # bits: frames, their octets, and room for inserted zeros
_MOST_DAMAGE = 0.05  # of a block; a step down costs 7 % or more
_MOST_MARGIN = 3 * RATE_STEP  # No rate escapes dropouts.
_SOUNDING = 0.25  # of the power of TRN
_LOSS_SLICES = 30  # for which a lost packet may go on spoiling frames


def agreed_mode(
    symbol_rate: SymbolRate, caller: bool, source: MPh, recipient: MPh, before: Mode | None = None
) -> Mode:
    """How the source is to send, after these two MPh (12.4.1.3). `caller` if it made the call.

    An MPh of type 0 leaves the precoder as it was `before`.
    """
    rates = [rate for rate in symbol_rate.bit_rates if rate in source.rates & recipient.rates]
    rates = rates or [symbol_rate.bit_rates[0]]
    fastest = min(source.bit_rate, recipient.bit_rate)
    return Mode(
        symbol_rate,
        max((rate for rate in rates if rate <= fastest), default=rates[0]),
        caller,
        recipient.states,
        recipient.expanded,
        recipient.non_linear,
        recipient.precoder or (before.taps if before else NO_PRECODER),
    )


@dataclass
class End:
    """One end of a call: all that outlasts a training."""

    line: Line
    control: ControlChannel
    report: Callable[[Event], None]
    is_caller: bool
    level: float  # dBm0
    slowest: int  # bit/s
    fastest: int
    control_rate: int  # that we ask for
    phase: Phase = Phase.V8


class NotTrained(Exception):
    """Phase 3 has to be done again (12.3.3)."""


class Role(ABC):
    def __init__(self, end: End, infoh: InfoH, far: Info0) -> None:
        self._infoh = infoh
        self.mode: Mode | None = None  # once MPh have been exchanged
        self._end, self._line, self._control = end, end.line, end.control
        self._rates = frozenset(r for r in infoh.symbol_rate.bit_rates if r <= far.highest_bit_rate)
        self._far_offer = MPh()

    @abstractmethod
    def train(self) -> Steps[None]: ...

    @abstractmethod
    def turn(self) -> Steps[None]: ...

    @abstractmethod
    def _mode_from(self, ours: MPh, theirs: MPh) -> Mode: ...

    def retrain_control(self, *, ours: bool) -> Steps[None]:
        """12.8. The responder goes on hearing AC until its PPh has crossed the line."""
        if ours:
            yield from self._control.ask_for_retrain()
        yield from self._start_control(leads=not ours, answers_ac=ours)

    def _start_control(self, *, leads: bool, answers_ac: bool = True) -> Steps[None]:
        offer = self._offer()
        far = yield from self._control.start(offer, leads=leads, answers_ac=answers_ac)
        self._agree(offer, far)

    def _agree(self, ours: MPh, theirs: MPh) -> None:
        self.mode, self._far_offer = self._mode_from(ours, theirs), theirs
        if self._control.far_rate == theirs.control_rate > ours.control_rate:
            self._end.control_rate = theirs.control_rate  # It insists, so we ask for that too.
            raise Retrain(primary=False, ours=True)

    def _offer(self) -> MPh:
        end = self._end
        rates = frozenset(rate for rate in self._rates if rate >= end.slowest) or self._rates
        fastest = max(min(end.fastest, max(rates)), min(rates))
        return MPh(
            bit_rate=fastest // RATE_STEP * RATE_STEP, control_rate=end.control_rate, rates=rates
        )

    @property
    def _wants_change(self) -> bool:
        return self._mode_from(self._offer(), self._far_offer) != self.mode


class Source(Role):
    """The end that sends pages."""

    def train(self) -> Steps[None]:
        """12.3.1 and 12.4.1"""
        end, infoh, line = self._end, self._infoh, self._line
        self._control.listen_from(line.heard.end)
        line.send_silence(GAP_SECONDS)
        transmitter = Transmitter(infoh.band, end.level)
        line.send(transmitter.train(end.is_caller, infoh.trn_points, infoh.trn_seconds))
        yield from self._control.listen_until(line.sent_until - _IDLE_SECONDS)
        line.send_silence(GAP_SECONDS)
        end.phase = Phase.CONTROL_STARTUP
        yield from self._start_control(leads=True)

    def turn(self) -> Steps[None]:
        control, line = self._control, self._line
        yield from control.exchange_frames(until=self._next_block)
        yield from control.ask_for_primary()
        control.turn_off()
        line.send_silence(GAP_SECONDS)
        yield from self._send_block()
        line.send_silence(GAP_SECONDS)
        self._end.phase = Phase.CONTROL_STARTUP
        if self._wants_change:  # 12.6.1.1
            yield from self._start_control(leads=True)
        elif far := (yield from control.resynchronise(offer := self._offer(), is_source=True)):
            self._agree(offer, far)

    def _next_block(self) -> Block | None:
        queue = self._control.queue
        return queue[0] if queue and isinstance(queue[0], Block) else None

    def _send_block(self) -> Steps[None]:
        """12.5.1 and 12.5.3.1. A retrain drops the rest of the block, and ECM then asks for it."""
        line, mode, block = self._line, self.mode, self._next_block()
        assert mode and block
        transmitter = Transmitter(self._infoh.band, self._end.level)

        def flags(seconds: float) -> bytes:
            return FLAG_BITS * round(seconds * mode.bit_rate / 8)

        def sound(bits: bytes) -> Samples:
            return transmitter.modulate(np.frombuffer(bits, np.uint8))

        def more() -> Samples:
            bits = block.frames.popleft() if block.frames else b""
            return sound(bits if len(bits) > len(idle) else bits + idle)

        idle = flags(_IDLE_SECONDS)
        self._end.phase = Phase.PRIMARY
        line.send(transmitter.start(mode))
        after_b1 = line.sent_until
        line.send(sound(flags(timers.FAST_PREAMBLE)))
        line.keep_sending(more)
        try:
            yield from self._control.listen_until(after_b1)
            self._control.queue.popleft()
            self._control.sending_until = math.inf
            self._end.report(PrimaryUp(mode.bit_rate))
            while block.frames or not block.is_closed:
                yield
                self._control.listen()
        except Retrain:
            self._control.cut()
            raise
        finally:
            self._control.sending_until = line.sent_until
        line.send(np.concatenate([sound(FLAG_BITS), transmitter.finish()]))

    def _mode_from(self, ours: MPh, theirs: MPh) -> Mode:
        return agreed_mode(self._infoh.symbol_rate, self._end.is_caller, ours, theirs, self.mode)


class Recipient(Role):
    """The end that receives pages. It chooses how they are coded, and at what rate."""

    _wish: Mode

    def __init__(self, end: End, infoh: InfoH, far: Info0) -> None:
        super().__init__(end, infoh, far)
        self._receiver = PrimaryReceiver(end.line.heard, infoh.band, not end.is_caller)
        self._trained_power = 0.0
        self._empty_blocks = 0  # in a row
        self._was_damaged = False
        self._margin = 0  # bit/s, under what the signal-to-noise ratio allows

    def train(self) -> Steps[None]:
        """12.3.2, 12.3.3 and 12.4.2"""
        infoh, line, receiver = self._infoh, self._line, self._receiver
        receiver.expect_training(line.heard.end, infoh.trn_points, infoh.trn_symbols)
        until = line.sent_until + _S_SECONDS
        while receiver.stage is not Stage.TRAINED:
            is_found = receiver.stage is not Stage.HUNTING
            if line.now >= until + is_found * (infoh.trn_seconds + _S_SECONDS):
                raise NotTrained
            yield
            receiver.receive()
        if (wish := receiver.request()) is None:
            raise NotTrained
        self._wish, self._trained_power = wish, self._wide_power(receiver.end)
        self._control.listen_from(receiver.end)
        self._end.phase = Phase.CONTROL_STARTUP
        yield from self._start_control(leads=False)

    def turn(self) -> Steps[None]:
        control = self._control
        yield from control.exchange_frames(until=lambda: control.has_heard(Signal.ONES))
        control.turn_off()
        try:
            yield from self._hear_block()
        finally:
            control.queue.clear()  # A response so late would be taken for the next one.
        self._end.phase = Phase.CONTROL_STARTUP
        if self._empty_blocks > 1:
            raise Retrain(primary=True, ours=True)
        if control.has_heard(Signal.PPH):  # 12.6.2.1
            yield from self._start_control(leads=False)
        elif self._wants_change:  # 12.6.2.3
            yield from self._start_control(leads=True)
        else:
            yield from control.resynchronise(self._offer(), is_source=False)

    def _hear_block(self) -> Steps[None]:
        """12.5.2, until the source's Sh or PPh.

        The timer for those runs from the end of the sound, so a block that we cannot read is
        waited out too, and so are the source's ones.
        """
        line, control = self._line, self._control
        assert self.mode
        self._end.phase = Phase.PRIMARY
        reader = _BlockReader(self._end, self._receiver, self.mode)
        position, ended_at = line.heard.end, line.now
        while not control.has_heard(Signal.SH, Signal.PPH):
            if line.now > min(ended_at, reader.latest_end) + ANSWER_SECONDS:
                raise Retrain(primary=False, ours=True)  # 12.6.2.4
            yield
            if line.heard.end > position:
                position = line.heard.end
                is_loud = self._wide_power(position) > _SOUNDING * self._trained_power
                if control.has_carrier or is_loud:
                    ended_at = line.now
                reader.read()
                control.listen()
        self._empty_blocks = 0 if reader.good else self._empty_blocks + 1
        self._adapt(reader.is_damaged)

    def _adapt(self, is_damaged: bool) -> None:
        """Go by the signal-to-noise ratio: down after damage, and either way if it moves much.

        Damage in block after block is something that the ratio misses, so it widens the margin.
        """
        if is_damaged and self._was_damaged:
            self._margin = min(self._margin + RATE_STEP, _MOST_MARGIN)
        self._was_damaged = is_damaged
        request, before = self._receiver.request(), self._wish.bit_rate
        rate = max(request.bit_rate - self._margin if request else 0, min(self._rates))
        if (rate < before) if is_damaged else abs(rate - before) > RATE_STEP:
            self._wish = replace(self._wish, bit_rate=rate)

    def _wide_power(self, position: int) -> float:
        """In the quieter of the control channel's two bands, since only the primary fills both."""
        spectra = self._line.heard.spectra(position // HOP - 8, position // HOP - 2)
        return float(min(band_power(spectra, low, low + 800).mean() for low in (800, 2000)))

    def _offer(self) -> MPh:
        offer, wish = super()._offer(), self._wish
        return replace(
            offer,
            bit_rate=max(min(offer.bit_rate, wish.bit_rate), min(offer.rates)),
            states=wish.states,
            non_linear=wish.non_linear,
            expanded=wish.expanded,
            precoder=wish.taps if any(wish.taps) else None,
        )

    def _mode_from(self, ours: MPh, theirs: MPh) -> Mode:
        return agreed_mode(
            self._infoh.symbol_rate, not self._end.is_caller, theirs, ours, self.mode
        )


class _BlockReader:
    """Reports the frames of one block, and counts their octets."""

    def __init__(self, end: End, receiver: PrimaryReceiver, mode: Mode) -> None:
        self.good = self._bad = 0
        self._end, self._receiver, self._rate = end, receiver, mode.bit_rate
        self._frames = FrameFinder(mode.bit_rate)
        self._is_up = False
        self._last_good_at = end.line.now
        receiver.expect_data(end.line.heard.end, mode)

    @property
    def latest_end(self) -> float:
        """By which the block must be over, unless more good frames come."""
        return self._last_good_at + max(_LONGEST_BLOCK / self._rate, timers.LONGEST_FLAGS)

    @property
    def is_damaged(self) -> bool:
        """Other than by lost packets."""
        return not self.good or self._bad > _MOST_DAMAGE * (self.good + self._bad)

    def read(self) -> None:
        line, report, receiver = self._end.line, self._end.report, self._receiver
        data = receiver.receive()
        if receiver.stage is Stage.DATA and not self._is_up:
            report(PrimaryUp(self._rate))
            self._is_up = True
        for frame in self._frames.feed(data, receiver.end / RATE):
            if is_a_frame(frame):
                report(frame)
            last = round(frame.end * RATE) // HOP
            if frame.good:
                self.good, self._last_good_at = self.good + len(frame.octets), line.now
            elif not line.heard.lost_slices(last - _LOSS_SLICES, last + 1).any():
                self._bad += len(frame.octets)
