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
from faxemu.dsp.events import FrameReceived
from faxemu.dsp.framing import FLAG_BITS
from faxemu.dsp.levels import RATE, Samples
from faxemu.dsp.v34.control_channel import (
    ANSWER_SECONDS,
    GAP_SECONDS,
    Block,
    ControlChannel,
    Retrain,
)
from faxemu.dsp.v34.control_receiver import Signal
from faxemu.dsp.v34.events import Event, PrimaryUp
from faxemu.dsp.v34.info import InfoH, MPh
from faxemu.dsp.v34.line import Line, Phase, Steps
from faxemu.dsp.v34.parameters import RATE_STEP, Mode, SymbolRate
from faxemu.dsp.v34.receiver import PrimaryReceiver, Stage
from faxemu.dsp.v34.transmitter import Transmitter
from faxemu.modem import hdlc
from faxemu.t30 import timers

_S_SECONDS = 2.0  # 12.3.3
_FASTEST_SMALL = 28800  # bit/s, without the 1664 points
_IDLE_SECONDS = 0.02  # of flags, that are made at a time
_LONGEST_BLOCK = 256 * 10 * 270  # bits
_MOST_DAMAGE = 0.05  # of a block; a step down costs 7 % or more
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
    first, second, third = recipient.precoder or (before.taps if before else (0j, 0j, 0j))
    return Mode(
        symbol_rate,
        max((rate for rate in rates if rate <= fastest), default=rates[0]),
        caller,
        recipient.states,
        recipient.expanded,
        recipient.non_linear,
        (first, second, third),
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
    def __init__(self, end: End, infoh: InfoH, far_has_large_constellations: bool) -> None:
        self.infoh = infoh
        self.mode: Mode | None = None  # once MPh have been exchanged
        self._end, self._line, self._control = end, end.line, end.control
        self._rates = frozenset(
            rate
            for rate in infoh.symbol_rate.bit_rates
            if far_has_large_constellations or rate <= _FASTEST_SMALL
        )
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
        end, infoh, line = self._end, self.infoh, self._line
        self._control.listen_from(line.heard.end)
        line.send_silence(GAP_SECONDS)
        points = 16 if infoh.trn_16_points else 4
        line.send(
            Transmitter(infoh.band, end.level).train(end.is_caller, points, infoh.trn_seconds)
        )
        yield from self._listen_until(line.sent_until - _IDLE_SECONDS)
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
        transmitter = Transmitter(self.infoh.band, self._end.level)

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
            yield from self._listen_until(after_b1)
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

    def _listen_until(self, until: float) -> Steps[None]:
        while self._line.now < until:
            yield
            self._control.listen()

    def _mode_from(self, ours: MPh, theirs: MPh) -> Mode:
        return agreed_mode(self.infoh.symbol_rate, self._end.is_caller, ours, theirs, self.mode)


class Recipient(Role):
    """The end that receives pages. It chooses how they are coded, and lowers the rate on errors."""

    _wish: Mode

    def __init__(self, end: End, infoh: InfoH, far_has_large_constellations: bool) -> None:
        super().__init__(end, infoh, far_has_large_constellations)
        self.receiver = PrimaryReceiver(end.line.heard, infoh.band, not end.is_caller)
        self._trained_power = 0.0
        self._empty_blocks = self._damaged_blocks = 0  # in a row

    def train(self) -> Steps[None]:
        """12.3.2, 12.3.3 and 12.4.2"""
        infoh, line, receiver = self.infoh, self._line, self.receiver
        symbols = infoh.symbol_rate.symbols_in(infoh.trn_seconds)
        receiver.expect_training(line.heard.end, 16 if infoh.trn_16_points else 4, symbols)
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
        """12.5.2, until the source's Sh or PPh. We wait for those even if we cannot read it."""
        line, control, receiver, mode = self._line, self._control, self.receiver, self.mode
        assert mode
        self._end.phase = Phase.PRIMARY
        receiver.expect_data(line.heard.end, mode)
        deframer, is_up, heard = hdlc.Deframer(), False, line.heard.end
        good = bad = 0  # octets
        sounded_at = progressed_at = line.now
        while not control.has_heard(Signal.SH, Signal.PPH):
            if (
                line.now
                > min(sounded_at, progressed_at + _LONGEST_BLOCK / mode.bit_rate) + ANSWER_SECONDS
            ):
                raise Retrain(primary=False, ours=True)  # 12.6.2.4
            yield
            if line.heard.end == heard:
                continue
            heard = line.heard.end
            if self._wide_power(heard) > self._trained_power / 4:
                sounded_at = line.now
            data = receiver.receive()
            if receiver.stage is Stage.DATA and not is_up:
                self._end.report(PrimaryUp(mode.bit_rate))
                is_up = True
            for octets, is_good, stop in deframer.feed(data):
                end = receiver.end / RATE - (deframer.bits_seen - stop) / mode.bit_rate
                if is_good or octets.startswith(b"\xff"):  # not the pieces of a broken frame
                    began = end - (hdlc.bits_on_line(octets) + 8) / mode.bit_rate
                    self._end.report(FrameReceived(began, end, octets, is_good))
                if is_good:
                    good, progressed_at = good + len(octets), line.now
                elif not self._was_packet_lost(round(end * RATE)):
                    bad += len(octets)
            control.listen()
        self._judge(mode, good, bad)

    def _judge(self, mode: Mode, good: int, bad: int) -> None:
        """After a damaged block, go by the signal-to-noise ratio. After two, go lower anyway.

        So one dropout costs nothing more, but clicks that the ratio does not show are escaped.
        """
        self._empty_blocks = 0 if good else self._empty_blocks + 1
        is_damaged = bad > _MOST_DAMAGE * (good + bad)
        self._damaged_blocks = self._damaged_blocks + 1 if is_damaged else 0
        if is_damaged:
            request = self.receiver.request()
            most = mode.bit_rate - RATE_STEP * (self._damaged_blocks - 1)
            rate = max(min(most, request.bit_rate if request else 0), min(self._rates))
            self._wish = replace(self._wish, bit_rate=rate)

    def _wide_power(self, position: int) -> float:
        """In the quieter of the control channel's two bands, since only the primary fills both."""
        spectra = self._line.heard.spectra(position // HOP - 8, position // HOP - 2)
        return float(min(band_power(spectra, low, low + 800).mean() for low in (800, 2000)))

    def _was_packet_lost(self, position: int) -> bool:
        last = position // HOP
        return bool(self._line.heard.lost_slices(last - _LOSS_SLICES, last + 1).any())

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
        return agreed_mode(self.infoh.symbol_rate, not self._end.is_caller, theirs, ours, self.mode)
