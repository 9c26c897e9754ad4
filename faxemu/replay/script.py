"""One side's part in a recorded call: what it sends, and what it waits for before going on."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

from faxemu.analysis.analyser import Analysis, analyse
from faxemu.analysis.rules.base import onset
from faxemu.analysis.steps import Exchange, Step, StepKind
from faxemu.capture.call import LOGS, Call, Gap, Source
from faxemu.errors import InputError
from faxemu.findings import Side
from faxemu.replay.payloads import Payload, Payloads
from faxemu.t30 import timers
from faxemu.t30.fields import Field
from faxemu.t30.frames import (
    ADDRESS,
    FINAL,
    IDENT_FRAMES,
    IDENT_LENGTH,
    NOT_FINAL,
    PAGE_COMMANDS,
    Fcf,
    Frame,
)
from faxemu.t30.grammar import CAPABILITIES, GRAMMAR, INVITE_DATA, ONLY_RESPONSES, SETUPS
from faxemu.t30.profile import load_profile
from faxemu.t30.transceiver import HeardFrame

OPENINGS = (*CAPABILITIES, *SETUPS, Fcf.CFR, Fcf.FTT, Fcf.DCN, Fcf.CRP)
SHORTEST_PAUSE = 0.35  # any less is the gap between carriers, as the recorder happened to see it


@dataclass(frozen=True)
class Send:
    """`t` is the time in the record, and `pause` the silence before it."""

    t: float
    pause: float
    signal: tuple[HeardFrame, ...] | Payload
    until_answered: bool = False


@dataclass(frozen=True)
class Expect:
    """A message of the other side. Without a `step`, the record does not tell which it was."""

    t: float
    pause: float
    step: Step | None = None
    allowed: frozenset[int] = frozenset()  # without a `step`: what it must have been


Action = Send | Expect


class Script:
    """The `actions` of one side. `notes` says what had to be made up or left out to play them."""

    def __init__(self, analysis: Analysis, side: Side) -> None:
        self.analysis = analysis
        self.side = side
        self.notes: list[str] = []
        self._payloads = Payloads(analysis, side, self._note)
        self._exchanges = {exchange.command: exchange for exchange in analysis.exchanges}
        self._trainings = {e.training: e for e in analysis.exchanges if e.training}
        self._is_summary = analysis.call.source is Source.SUMMARY
        self._is_alone = analysis.absent is side.other
        self._check()
        self.actions = [*self._opening(), *self._body()]
        self.is_cut_short = analysis.cut is not None
        if self.is_cut_short and analysis.messages[-1].fcf is not Fcf.DCN:
            self._note("the capture stops before the call ends, so DCN was sent there")

    def _check(self) -> None:
        call, messages = self.analysis.call, self.analysis.messages
        is_silent = not any(step.side is self.side for step in messages)
        if is_silent and self.analysis.hides(0.0, call.seconds, self.side):
            raise InputError(f"the {self.side} is not in the capture: play the other side")
        fcfs = {step.fcf for step in messages}
        if self.side is sending_side(self.analysis) and Fcf.CFR in fcfs and not fcfs & SETUPS:
            raise InputError("the DCS is not in the capture: only the receiver can be played")

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def _opening(self) -> Iterator[Action]:
        """The DIS, and the DTC of a poll, where the capture lacks them."""
        framed = [step for step in self.analysis.messages if step.frame]
        first, is_poll = self.analysis.messages[0], sending_side(self.analysis) is Side.ANSWERER
        has_dis = first.side is Side.ANSWERER and first.fcf not in ONLY_RESPONSES | SETUPS
        if not has_dis and self.side is Side.CALLER:
            yield Expect(0.0, 0.0, allowed=frozenset({Fcf.DIS}))
        elif not has_dis:
            yield Send(0.0, 0.0, self._own_dis(Fcf.DIS, is_poll), until_answered=True)
        if is_poll and self.side is Side.CALLER and framed[0].fcf not in CAPABILITIES:
            yield Send(0.0, 0.0, self._own_dis(Fcf.DTC), until_answered=True)

    def _own_dis(self, fcf: Fcf = Fcf.DIS, has_document: bool = False) -> tuple[HeardFrame, ...]:
        self._note(f"the fields of the {fcf.label} are not in the capture, so our own were sent")
        fif = load_profile().capabilities.fif.updated({Field.HAS_DOCUMENT: has_document})
        return (HeardFrame(Frame(fcf, fif.octets).octets(self.side is Side.CALLER), True),)

    def _body(self) -> Iterator[Action]:
        steps = self.analysis.signals
        left_out = set(self._left_out())
        for before, step in pairwise([None, *steps]):
            if step is None or step in left_out:
                continue
            pause = 0.0 if before is None or before in left_out else self._pause(before, step)
            if step.side is self.side:
                yield from self._own(step, pause)
            elif step.kind is StepKind.MESSAGE:
                yield Expect(step.t, pause, step if step.frame else None)

    def _left_out(self) -> Iterator[Step]:
        """The steps that vary from call to call: unanswered DIS, and rounds of RNR and RR."""
        exchanges = self.analysis.exchanges
        answered = [e.command.t for e in exchanges if e.frame.fcf is Fcf.DIS and self._was_heard(e)]
        for exchange in exchanges:
            is_idle = exchange.frame.fcf is Fcf.DIS and not exchange.reply and exchange.is_repeated
            if is_idle and answered and exchange.command.t < answered[-1]:
                yield exchange.command
            is_busy = exchange.response is Fcf.RNR and self._ends_well(exchange)
            if exchange.side is self.side and (is_busy or self._is_alone):
                after = exchange.following
                yield from [after] if after and after.fcf is Fcf.RR else []
                yield from [exchange.reply] if exchange.reply else []

    def _ends_well(self, since: Exchange) -> bool:
        """Whether the receiver became ready, or still might have when the capture stopped."""
        later = (e for e in self.analysis.exchanges if e.command.t >= since.command.t)
        outcome = next((e.response for e in later if e.response not in (None, Fcf.RNR)), None)
        return outcome in ONLY_RESPONSES if outcome else self.analysis.cut is not None

    def _pause(self, before: Step, step: Step) -> float:
        """The times of a log say when a line was written, and not when a signal began."""
        if self.analysis.call.source in LOGS:
            is_retry = before.side is step.side and before.fcf in GRAMMAR and step.frame
            return timers.T4 if is_retry and step.fcf == before.fcf else 0.0
        pause = onset(step) - before.end
        is_hidden = self.analysis.hides(before.end, step.t) is not None
        return pause if pause >= SHORTEST_PAUSE and not is_hidden else 0.0

    def _own(self, step: Step, pause: float) -> Iterator[Action]:
        if step.kind is not StepKind.MESSAGE:
            if burst := self._payloads.recorded(step):
                yield Send(step.t, pause, burst)
            if dcs := self._trainings.get(step):
                yield from self._hidden_reply(dcs)
            return
        exchange = self._exchanges.get(step)
        if step.fcf in ONLY_RESPONSES and not self._command_of(step):
            yield Expect(step.t, 0.0)
        if exchange and (burst := self._payloads.missing_before(exchange)):
            yield Send(step.t, 0.0, burst)
            pause = 0.0
        if self._went_unheard(step):
            self._note(
                f"{step} at {step.t:.1f} s was left out, since the recorded sender missed it"
            )
            return
        is_offer = bool(exchange and exchange.frame.fcf is Fcf.DIS and self._was_heard(exchange))
        is_unknown = step.fcf is Fcf.DIS and not step.dis and self._is_summary
        frames = self._own_dis() if is_unknown else _frames(step)
        yield Send(step.t, pause, frames, until_answered=is_offer)
        if exchange and (burst := self._payloads.missing_after(exchange)):
            yield Send(step.t, 0.0, burst)
        if exchange and not exchange.training:
            yield from self._hidden_reply(exchange)

    def _command_of(self, response: Step) -> Step | None:
        before = [s for s in self.analysis.messages if s.t < response.t][-1:]
        return next((step for step in before if step.side is not self.side), None)

    def _was_heard(self, exchange: Exchange) -> bool:
        after = exchange.following
        return bool(exchange.reply or (after and after.fcf in ONLY_RESPONSES | SETUPS))

    def _went_unheard(self, step: Step) -> bool:
        """Whether a response was lost beyond the recorder. The virtual line records as heard."""
        if self.analysis.call.source is Source.LINE or step.fcf not in (Fcf.MCF, Fcf.CFR):
            return False
        return any(e.reply is step and e.is_repeated for e in self.analysis.exchanges)

    def _hidden_reply(self, exchange: Exchange) -> Iterator[Action]:
        """Wait for a response that the capture lacks, if what followed shows that there was one."""
        after = exchange.following
        while after and after.fcf is Fcf.RR and self._is_alone:
            after = self._exchanges[after].following
        if exchange.reply or exchange.frame.fcf is Fcf.DIS or after is None:
            return
        if not self.analysis.hides(exchange.end, after.t, self.side.other):
            return
        action = Expect(exchange.end, 0.0)
        goes_on = not exchange.is_repeated and after.fcf is not Fcf.DCN
        if after.is_image or (after.fcf is Fcf.DCN and exchange.tries < timers.TRIES):
            allowed = (INVITE_DATA | {Fcf.RTP}) & GRAMMAR[exchange.frame.fcf].strict
            yield replace(action, allowed=allowed)
        elif goes_on or exchange.frame.fcf in SETUPS:
            yield action
            if exchange.ending is Fcf.EOM and after.fcf in SETUPS:
                yield replace(action, allowed=CAPABILITIES)


def _frames(step: Step) -> tuple[HeardFrame, ...]:
    """The frames to send. A damaged one gets a valid address and control field, for the modem."""

    def sendable(octets: bytes, is_last: bool) -> bytes:
        frame = Frame.parse(octets)
        rest = octets[2:] if frame is None else frame.octets()[2:]
        return bytes([ADDRESS, FINAL if is_last else NOT_FINAL]) + (rest or b"\0")

    def whole(octets: bytes) -> bytes:
        """A log may name a TSI or CSI without its text."""
        frame = Frame.parse(octets)
        is_bare = step.is_reconstructed and frame and frame.fcf in IDENT_FRAMES and not frame.fif
        return octets + b" " * IDENT_LENGTH if is_bare else octets

    return tuple(
        HeardFrame(whole(f.octets) if f.good else sendable(f.octets, f is step.frames[-1]), f.good)
        for f in step.frames
    )


def playable(call: Call) -> tuple[Analysis, list[str]]:
    """The analysis to play from, and notes on what was left out. Raises InputError if none."""
    analysis, notes = analyse(call), []
    call = analysis.call
    framed = [step for step in analysis.messages if step.frame]
    if not framed:
        held = call.not_fax_reason or call.not_fax or "a call with no frames"
        raise InputError(f"there is nothing to replay in {held}")
    dcs = next((step for step in framed if step.fcf in SETUPS), None)
    earlier = [step for step in analysis.signals if dcs and step.t < dcs.t]
    stale = [step for step in earlier if _is_stale(step, analysis)]
    if stale and analysis.call.source is not Source.LINE:
        start = next(step.t for step in framed if step.t > stale[-1].t)
        notes.append(f"the capture begins in mid-call, so the replay begins at {start:.1f} s")
        kept = [r for r in call.records if r.t >= start or isinstance(r, Gap)]
        analysis = analyse(replace(call, records=kept))
    elif framed[0].fcf not in OPENINGS:
        raise InputError("the capture begins in the middle of the call, after its DCS")
    if _answerer(analysis) is Side.CALLER:
        swapped = replace(analysis.call)
        swapped.swap_sides()
        notes.append("the side that sent the first DIS is played as the answerer")
        analysis = analyse(swapped)
    return analysis, notes


def _is_stale(step: Step, analysis: Analysis) -> bool:
    """Whether a step before the first DCS belongs to a part of the call that cannot be played."""
    if step.frame or step.is_image:
        return step.fcf not in (*CAPABILITIES, Fcf.CRP)
    return bool(analysis.begins_late or analysis.hides(0.0, 0.0, step.side))


def _answerer(analysis: Analysis) -> Side:
    """In T.30 it is the side that sends the first DIS, whoever placed the call."""
    first = next(step for step in analysis.messages if step.frame)
    if first.fcf in (Fcf.DIS, Fcf.DTC):
        return first.side if first.fcf is Fcf.DIS else first.side.other
    return Side.ANSWERER


def sending_side(analysis: Analysis) -> Side:
    for step in analysis.messages:
        if step.fcf in SETUPS or step.fcf is Fcf.PPS or step.fcf in PAGE_COMMANDS:
            return step.side
        if step.fcf in ONLY_RESPONSES or step.fcf is Fcf.DTC:
            return step.side.other
    return Side.CALLER


def is_v34_poll(analysis: Analysis) -> bool:
    """Whether the answerer sent on V.34, which the software modem can do and Class 1.0 cannot."""
    return bool(analysis.v34) and sending_side(analysis) is Side.ANSWERER
