"""What a rule is: a name, a clause, and a function that takes readings from a call."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from enum import StrEnum
from itertools import pairwise
from typing import NamedTuple

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.exchanges import Exchange
from faxemu.analysis.ladder import Step, StepKind
from faxemu.capture.call import Source
from faxemu.t30.signals import Side


class Severity(StrEnum):
    ERROR = "error"  # against the standard
    WARNING = "warning"  # trouble on the line, or a slip that most terminals tolerate
    NOTE = "note"


class Status(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    UNSURE = "unsure"  # it would have failed, but a gap in the capture may be the cause


ERROR, WARNING, NOTE = Severity

# Which sources can show what a rule needs.
ANY = frozenset(Source)
WITH_FIELDS = ANY - {Source.SUMMARY}
WITH_DATA = WITH_FIELDS - {Source.LOG}
ON_THE_LINE = frozenset({Source.LINE, Source.AUDIO})
AT_THE_RECEIVER = frozenset({Source.LINE, Source.MODEM})
# How far a source's times may be out, in seconds. Those of logs are not judged.
SLACK = {Source.LINE: 0.005, Source.AUDIO: 0.03, Source.T38: 0.4, Source.MODEM: 0.5}
TIMED = frozenset(SLACK)


class Terms(NamedTuple):
    severity: Severity
    clause: str
    requirement: str


@dataclass(frozen=True)
class Reading:
    """One measurement. `act` says what `side` did, in words that are true whether or not it passed.

    It rests on what `relies_on` (both sides, if None) sent between the times of `span`.
    """

    t: float
    side: Side
    passed: bool
    act: str
    value: float | None
    unit: str
    span: tuple[float, float] | None
    relies_on: Side | None
    name: str = ""  # for a rule that stands for a family of faults
    terms: Terms | None = None  # of that fault, if they are not the family's


def on(step: Step, passed: bool, act: str, value: float | None = None, unit: str = "") -> Reading:
    """A reading of one step alone."""
    return Reading(step.t, step.side, passed, act, value, unit, (step.t, step.end), step.side)


def seen(step: Step, passed: bool, act: str, value: float | None = None, unit: str = "") -> Reading:
    """A reading that stands whatever else the capture lacks."""
    return replace(on(step, passed, act, value, unit), span=None)


def since(
    start: float, step: Step, passed: bool, act: str, value: float | None = None, unit: str = ""
) -> Reading:
    """A reading of a step in the light of all that was on the line from `start`."""
    return Reading(step.t, step.side, passed, act, value, unit, (start, step.end), None)


def awaited(step: Step, until: Step | None, side: Side, passed: bool, act: str) -> Reading:
    """A reading of whether `side` sent something after `step`."""
    span = step.end, until.t if until else math.inf
    return Reading(step.end, side, passed, act, None, "", span, side)


@dataclass(frozen=True)
class Rule:
    name: str
    severity: Severity
    clause: str
    requirement: str
    sources: frozenset[Source]
    read: Callable[[Analysis], Iterable[Reading]] = field(repr=False, compare=False)

    def check(self, analysis: Analysis) -> Iterator[Check]:
        for reading in self.read(analysis) if analysis.call.source in self.sources else ():
            status = Status.PASSED if reading.passed else Status.FAILED
            if (
                not reading.passed
                and reading.span
                and analysis.hides(*reading.span, reading.relies_on)
            ):
                status = Status.UNSURE
            rule = replace(self, name=reading.name) if reading.name else self
            rule = replace(rule, **reading.terms._asdict()) if reading.terms else rule
            yield Check(
                rule, status, reading.t, reading.side, reading.act, reading.value, reading.unit
            )


@dataclass(frozen=True)
class Check:
    """One rule applied at one point of a call, with what was measured."""

    rule: Rule
    status: Status
    t: float
    side: Side
    act: str
    value: float | None = None
    unit: str = ""

    @property
    def text(self) -> str:
        return f"The {self.side} {self.act}; {self.rule.requirement} ({self.rule.clause})."


Reader = Callable[[Analysis], Iterable[Reading]]


class Rules(list[Rule]):
    """A list of rules that is also a decorator: it adds a function as the rule of that name."""

    def __call__(
        self, severity: Severity, clause: str, requirement: str, sources: Collection[Source] = ANY
    ) -> Callable[[Reader], Reader]:
        def add(read: Reader) -> Reader:
            name = read.__name__.replace("_", "-")
            self.append(Rule(name, severity, clause, requirement, frozenset(sources), read))
            return read

        return add


def slack(analysis: Analysis) -> float:
    return SLACK[analysis.call.source]


def onset(step: Step) -> float:
    """When the carrier came on. Where only frames were recorded, a preamble went before."""
    return step.t - (1.0 if step.kind is StepKind.MESSAGE and not step.burst else 0.0)


def neighbours(analysis: Analysis) -> Iterator[tuple[Step, Step]]:
    """Each step with the next, leaving out tones and echoes."""
    return pairwise(s for s in analysis.steps if s.kind not in (StepKind.TONE, StepKind.ECHO))


def answered(analysis: Analysis) -> Iterator[tuple[Exchange, Step]]:
    """Each command that drew an intact response, and that response."""
    for exchange in analysis.exchanges:
        if exchange.reply and exchange.reply.frame:
            yield exchange, exchange.reply
