"""The terminal's exchange of commands and responses (T.30 5.4).

CRP, DCN, collisions and the limit on tries are dealt with here, once, so that the procedures see
only the messages that they can act on.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future
from enum import StrEnum, auto
from typing import Any, Protocol

from faxemu.findings import Rule
from faxemu.t30 import grammar, timers
from faxemu.t30.call import POLL_WORK, Trace
from faxemu.t30.carriers import Carrier
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.messages import FrameIO, Message, NoMessage
from faxemu.t30.result import Outcome
from faxemu.t30.transceiver import CallEnded, Steps, Transceiver

LONGER_THAN_A_GAP = 0.2  # silence that cannot be the pause between DCS and TCF
TCF_WAIT = 5.0  # for any TCF to end, with its training
NEVER_OFFERED = (Fcf.FNV, Fcf.TNR, Fcf.FDM, Fcf.NSC)  # valid, but we set no bit that invites them

# What the far end did, and the sign of it, by what came in place of a response.
_UNANSWERED = {
    NoMessage.SILENCE: ("stopped answering", "no response"),
    NoMessage.DAMAGED: ("could not be understood", "a damaged response"),
    NoMessage.CRP: ("could not understand us", "CRP in response"),
}


class Stage(StrEnum):
    BEFORE = auto()
    DURING = auto()
    AFTER = auto()


class Disconnected(CallEnded):
    """The far end sent DCN, so none is sent back."""


class Waiter(Protocol):
    """What waiting for slow work needs: a `Link`, or a transport that runs T.30 by itself."""

    trace: Trace

    @property
    def now(self) -> float: ...

    def pause(self, seconds: float) -> Steps[None]: ...

    def note(self, rule: Rule, text: str, *, ours: bool = False) -> None: ...


def finished(waiter: Waiter, job: Future[Any], seconds: float) -> Steps[bool]:
    """Wait at most that long for work that runs beside the protocol."""
    until = waiter.now + seconds
    while not job.done() and waiter.now < until:
        yield from waiter.pause(POLL_WORK)
    return job.done()


class Link(FrameIO):
    def __init__(self, modem: Transceiver, trace: Trace) -> None:
        super().__init__(modem, trace.side)
        self.trace = trace
        self.grammar = grammar.ANNEX_F if modem.primary_channel else grammar.GRAMMAR
        self.stage, self.page = Stage.BEFORE, 1  # how far the call has got, for its messages
        self._heard_damage = False
        self._dcs_at = 0.0  # when the last message ended, if it was a DCS

    @property
    def place(self) -> str:
        return f"{self.stage} page {self.page}"

    @property
    def modem_rate(self) -> Carrier | None:
        """The carrier for pages, where the modems choose it and not the DCS."""
        return channel.carrier if (channel := self.modem.primary_channel) else None

    def allows(self, command: Fcf, response: Fcf) -> bool:
        return command in self.grammar and response in self.grammar[command].strict

    def note(self, rule: Rule, text: str, *, ours: bool = False) -> None:
        self.trace.note(self.now, rule, text, ours=ours)

    def pause(self, seconds: float) -> Steps[None]:
        return self.modem.pause(seconds)

    def command(
        self,
        frames: list[Frame],
        then: Callable[[], Steps[object]] | None = None,
        subject: Frame | None = None,
        unless: Callable[[Message], bool] = lambda reply: False,
    ) -> Steps[Message]:
        """Send a command, and `then` its TCF, until a response that the grammar tolerates comes.

        The `subject` of RR is the command that still awaits its answer. Any reply for which
        `unless` is true ends the tries too.
        """
        name, subject = str(frames[-1]), subject or frames[-1]
        for attempt in range(1, timers.TRIES + 1):
            yield from self.send(*frames)
            if then:
                yield from then()
            reply = yield from self.hear(self.now + timers.T4, awaited=f"a response to {name}")
            if reply is NoMessage.SILENCE:
                self.note(Rule.NO_RESPONSE, f"no answer came {self.place} ({name}, try {attempt})")
            if not isinstance(reply, Message):
                continue
            if unless(reply):
                return reply
            rule = grammar.broken_rule(subject, reply.fcf, self.grammar)
            if reply.fcf in NEVER_OFFERED:
                rule = Rule.NO_RESPONSE
            if rule:
                self.note(rule, self._unanswered(name, reply))
            # A DIS after EOM may only mean that the MCF before it was lost.
            is_last_word = attempt == timers.TRIES and subject.fcf is not Fcf.DCS
            if rule == Rule.NO_RESPONSE and not (is_last_word and reply.fcf in grammar.DIS_OR_DTC):
                continue
            if grammar.is_tolerated(subject, reply.fcf, self.grammar):
                return reply
        raise CallEnded(Outcome.NO_RESPONSE, self._unanswered(name, reply))

    def hear(
        self, until: float, *, awaited: str, past_stray: bool = True
    ) -> Steps[Message | NoMessage]:
        """The next message. If none came the line is quiet, so it is safe to speak."""
        held = False
        while True:
            burst = yield from self.modem.hear_frames(until)
            if burst is None:
                if held or (yield from self.is_quiet()):
                    break
                # Something began just as the time ran out. To speak now would be to collide.
                until, held = self.now + timers.T4, True
                continue
            heard = self.read(burst, awaited)
            if isinstance(heard, Message):
                self._dcs_at = self.now if heard.fcf is Fcf.DCS else 0.0
                return self._unless_dcn_or_crp(heard, awaited)
            if heard is NoMessage.DAMAGED:
                self._heard_damage = True
                yield from self.wait_out_tcf()
            if heard is not NoMessage.STRAY or not past_stray:
                return heard
            if self.now >= until:
                break
        return NoMessage.SILENCE

    def disconnect(self) -> Steps[None]:
        """Send DCN. A sender hears nothing during its TCF, so after a DCS wait for that to end."""
        if self._dcs_at > self.sent_at and self.allows(Fcf.DCS, Fcf.FTT):
            yield from self.modem.await_silence(LONGER_THAN_A_GAP, self._dcs_at + TCF_WAIT)
        yield from self.send(Frame(Fcf.DCN))

    def wait_out_tcf(self) -> Steps[bool]:
        """A sender hears nothing during its TCF, so a response must wait for that to end."""
        return self.modem.await_silence(LONGER_THAN_A_GAP, self.now + TCF_WAIT)

    def is_quiet(self) -> Steps[bool]:
        return self.modem.await_silence(0.07, self.now + 0.25)

    def no_fax(self, awaited: str) -> CallEnded:
        """For a call in which T1 ran out before the far end's first message."""
        text = "no fax machine was heard"
        if self._heard_damage:
            text = "the far end could not be understood: its frames came damaged"
        return CallEnded(Outcome.NO_FAX, f"{text} (no {awaited} within {timers.T1:g} s, T1)")

    def _unanswered(self, command: str, reply: Message | NoMessage) -> str:
        if isinstance(reply, Message):
            did = "repeated its offer" if reply.fcf in grammar.DIS_OR_DTC else "answered wrongly"
            sign = f"{reply.frame} in response"
        else:
            did, sign = _UNANSWERED[reply]
        return f"the far end {did} {self.place} ({sign} to {command})"

    def _unless_dcn_or_crp(self, message: Message, awaited: str) -> Message | NoMessage:
        if message.fcf is Fcf.DCN:
            text = f"the far end hung up {self.place} (DCN in place of {awaited})"
            raise Disconnected(Outcome.DISCONNECTED, text)
        if message.fcf is Fcf.CRP:
            self.note(Rule.REPEAT_REQUESTED, f"we were asked to repeat {self.last_sent} (CRP)")
            return NoMessage.CRP
        return message
