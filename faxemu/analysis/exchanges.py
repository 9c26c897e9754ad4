"""Each command of a call paired with its response (T.30 5.4.1)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from faxemu.analysis.steps import Step, StepKind
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.grammar import CAPABILITIES, GRAMMAR, SETUPS, ending_in
from faxemu.t30.signals import Side
from faxemu.t30.timers import LAST_REPEAT, TRIES


@dataclass(eq=False)
class Exchange:
    command: Step
    frame: Frame
    subject: Frame  # the frame itself, or for RR the command that still awaits its answer
    training: Step | None = None  # the TCF after a DCS
    reply: Step | None = None  # possibly damaged
    following: Step | None = None  # what the commanding side sent next
    tries: int = 1  # how often in a row the command has now been sent

    @property
    def side(self) -> Side:
        return self.command.side

    @property
    def end(self) -> float:
        """When the commanding side fell silent to listen."""
        return (self.training or self.command).end

    @property
    def response(self) -> int | None:
        return self.reply.fcf if self.reply else None

    @property
    def is_answered(self) -> bool:
        """CRP is no answer, and nor is an offer that comes again because DCS went unheard."""
        unheard = self.frame.fcf in SETUPS and self.response in CAPABILITIES
        return self.response not in (None, Fcf.CRP) and not unheard

    @property
    def is_repeated(self) -> bool:
        """Whether the command came again for want of an answer, or as if there had been none."""
        again = self.following.frame if self.following else None
        if again is None or again.fcf != self.frame.fcf:
            return False
        is_confirmed_mps = again.fcf is Fcf.MPS and self.response is Fcf.MCF
        if (
            is_confirmed_mps
            and self.reply
            and self.following
            and self.following.t > self.reply.end + LAST_REPEAT
        ):
            return False  # It ends a page that went unheard.
        if again.fcf in SETUPS:
            return self.response is not Fcf.FTT
        return again.fif[:3] == self.frame.fif[:3] and not (
            again.fcf is Fcf.RR and self.response is Fcf.RNR
        )

    @property
    def ending(self) -> Fcf | None:
        """MPS, EOM or EOP if a page ends here, and NULL if only a block does."""
        return ending_in(self.subject)


def _steps_down(before: Step, step: Step) -> bool:
    """A DCS for a lower rate is a new command, with three tries of its own."""
    old, new = before.mode, step.mode
    return bool(step.fcf is Fcf.DCS and old and new and new.carrier.bit_rate < old.carrier.bit_rate)


def find_exchanges(steps: list[Step]) -> Iterator[Exchange]:
    """In the order of their commands. Each is complete only once all have been taken."""
    waiting: dict[Side, Exchange] = {}
    subjects: dict[Side, Frame] = {}
    for step in steps:
        if not step.is_signal:
            continue
        theirs = waiting.get(step.side.other)
        if theirs and step.kind is StepKind.MESSAGE and not (theirs.reply and theirs.reply.frame):
            theirs.reply = step
        own = waiting.pop(step.side, None)
        if own and step.kind is StepKind.TCF and own.frame.fcf in SETUPS and not own.training:
            own.training, waiting[step.side] = step, own
            continue
        if own:
            own.following = step
        if step.frame and step.frame.fcf in GRAMMAR:
            if step.frame.fcf is not Fcf.RR:
                subjects[step.side] = step.frame
            tries = own.tries + 1 if own and own.is_repeated else 1
            if own and tries > TRIES and _steps_down(own.command, step):
                tries = 1
            subject = subjects.get(step.side, step.frame)
            waiting[step.side] = Exchange(step, step.frame, subject, tries=tries)
            yield waiting[step.side]
