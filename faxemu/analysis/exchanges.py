"""Each command of a call paired with its response (T.30 5.4.1)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from faxemu.analysis.ladder import Step, StepKind
from faxemu.t30.frames import PAGE_COMMANDS, Fcf, Frame
from faxemu.t30.signals import Side

__all__ = ["Exchange"]

OFFERS = frozenset({Fcf.DIS, Fcf.DTC, Fcf.NSC})
SETUPS = frozenset({Fcf.DCS, Fcf.NSS})
ALWAYS = frozenset({Fcf.DCN, Fcf.CRP, Fcf.FNV})
INTERRUPTS = frozenset({Fcf.PIP, Fcf.PIN})
PAGE_RESPONSES = frozenset({Fcf.MCF, Fcf.RTP, Fcf.RTN, *INTERRUPTS})

# Each command, and the responses that it may draw besides ALWAYS.
RESPONSES: dict[int, frozenset[Fcf]] = {
    **dict.fromkeys(OFFERS, OFFERS | SETUPS),
    **dict.fromkeys(SETUPS, OFFERS | {Fcf.CFR, Fcf.FTT, Fcf.TNR}),
    **dict.fromkeys(PAGE_COMMANDS, PAGE_RESPONSES),
    Fcf.PPS: INTERRUPTS | {Fcf.MCF, Fcf.PPR, Fcf.RNR, Fcf.FDM},
    Fcf.EOR: INTERRUPTS | {Fcf.ERR, Fcf.RNR},
    Fcf.RR: INTERRUPTS | {Fcf.MCF, Fcf.PPR, Fcf.ERR, Fcf.RNR, Fcf.FDM},
    Fcf.CTC: frozenset({Fcf.CTR}),
}
ONLY_RESPONSES = PAGE_RESPONSES | {Fcf.CFR, Fcf.FTT, Fcf.PPR, Fcf.RNR, Fcf.ERR, Fcf.CTR}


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
        unheard = self.frame.fcf in SETUPS and self.response in OFFERS
        return self.response not in (None, Fcf.CRP) and not unheard

    @property
    def is_repeated(self) -> bool:
        """Whether the command came again for want of an answer, or as if there had been none."""
        again = self.following.frame if self.following else None
        if again is None or again.fcf != self.frame.fcf:
            return False
        if again.fcf in SETUPS:
            return self.response is not Fcf.FTT
        return again.fif[:3] == self.frame.fif[:3] and not (
            again.fcf is Fcf.RR and self.response is Fcf.RNR
        )

    @property
    def ending(self) -> Fcf | None:
        """MPS, EOM or EOP if a page ends here, and NULL if only a block does."""
        return ending_in(self.subject)


def ending_in(command: Frame) -> Fcf | None:
    return ending_of(command.second_fcf if command.fcf in (Fcf.PPS, Fcf.EOR) else command.fcf)


def ending_of(fcf: int | None) -> Fcf | None:
    if not isinstance(fcf, Fcf):
        return None
    return fcf if fcf is Fcf.NULL else PAGE_COMMANDS.get(fcf)


def find_exchanges(steps: list[Step]) -> Iterator[Exchange]:
    """In the order of their commands. Each is complete only once all have been taken."""
    waiting: dict[Side, Exchange] = {}
    subjects: dict[Side, Frame] = {}
    for step in steps:
        if step.kind in (StepKind.TONE, StepKind.ECHO):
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
        if step.frame and step.frame.fcf in RESPONSES:
            if step.frame.fcf is not Fcf.RR:
                subjects[step.side] = step.frame
            tries = own.tries + 1 if own and own.is_repeated else 1
            subject = subjects.get(step.side, step.frame)
            waiting[step.side] = Exchange(step, step.frame, subject, tries=tries)
            yield waiting[step.side]
