"""How rules are applied: a reader measures a call, and each of its readings becomes a check."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from enum import StrEnum
from itertools import pairwise

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.steps import Exchange, Step
from faxemu.capture.call import Source
from faxemu.findings import Finding, Rule, Severity, Side
from faxemu.t30 import timers
from faxemu.t30.frames import Fcf
from faxemu.t30.grammar import ONLY_RESPONSES


class Status(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    UNSURE = "unsure"  # it would have failed, but a gap in the capture may be the cause


# Which sources can show what a rule needs.
ANY = frozenset(Source)
WITH_FIELDS = ANY - {Source.SUMMARY}
WITH_DATA = WITH_FIELDS - {Source.LOG}
ON_THE_LINE = frozenset({Source.LINE, Source.AUDIO})
AT_THE_RECEIVER = frozenset({Source.LINE, Source.MODEM})
# These come through a demodulator, whose errors are not the fault of either side.
DEMODULATED = frozenset({Source.AUDIO, Source.T38})
# How far a source's times may be out, in seconds. Those of logs are not judged.
SLACK = {Source.LINE: 0.005, Source.AUDIO: 0.03, Source.T38: 0.4, Source.MODEM: 0.5}
TIMED = frozenset(SLACK)  # a rule with these sources is also skipped if the times are estimated

# The limits of the timers, in seconds (T.30 5.4.3).
SHORTEST_T1, LONGEST_T1 = timers.T1 - 5, timers.T1 + 5
SHORTEST_T2, LONGEST_T2 = timers.T2 - timers.T2_TOLERANCE, timers.T2 + timers.T2_TOLERANCE
SHORTEST_T4, LONGEST_T4 = timers.T4 - timers.T4_TOLERANCE, timers.T4 + timers.T4_TOLERANCE
SHORTEST_T5, LONGEST_T5 = timers.T5 - 5, timers.T5 + 5
MANUAL_T4 = 5.175  # 4.5 s and 15%: the longest T4 of a manual terminal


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
    specific_rule: Rule | None = None  # where the rule stands for a family of faults
    is_harmless: bool = False  # if so, a failure is only a note

    def harmless_if(self, condition: object) -> Reading:
        return replace(self, is_harmless=bool(condition))


def on(step: Step, passed: bool, act: str, value: float | None = None, unit: str = "") -> Reading:
    """A reading of one step alone."""
    return Reading(step.t, step.side, passed, act, value, unit, (step.t, step.end), step.side)


def seen(step: Step, passed: bool, act: str, value: float | None = None, unit: str = "") -> Reading:
    """A reading that stands whatever else the capture lacks."""
    return replace(on(step, passed, act, value, unit), span=None)


def since(
    start: float, step: Step, passed: bool, act: str, value: float | None = None, unit: str = ""
) -> Reading:
    """A reading of a step that depends on all that was on the line from `start`."""
    return Reading(step.t, step.side, passed, act, value, unit, (start, step.end), None)


def awaited(step: Step, until: Step | None, side: Side, passed: bool, act: str) -> Reading:
    """A reading of whether `side` sent something after `step`."""
    span = step.end, until.t if until else math.inf
    return Reading(step.end, side, passed, act, None, "", span, side)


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
    is_harmless: bool = False

    @property
    def severity(self) -> Severity:
        return Severity.NOTE if self.is_harmless else self.rule.severity

    @property
    def text(self) -> str:
        return f"The {self.side} {self.act}; {self.rule.requirement} ({self.rule.clause})."

    @property
    def finding(self) -> Finding:
        found = Finding(self.t, self.side, self.rule, self.text, value=self.value)
        is_note, unsure = self.severity is Severity.NOTE, self.status is Status.UNSURE
        return replace(found, unit=self.unit, is_note=is_note, unsure=unsure)


Reader = Callable[[Analysis], Iterable[Reading]]
# For each rule: the sources that it applies to, and what measures it.
READERS: dict[Rule, tuple[frozenset[Source], Reader]] = {}


def rule(sources: frozenset[Source] = ANY) -> Callable[[Reader], Reader]:
    """A decorator: the function measures the rule that it is named after."""

    def add(read: Reader) -> Reader:
        READERS[Rule[read.__name__.upper()]] = sources, read
        return read

    return add


def apply_rule(rule: Rule, analysis: Analysis) -> Iterator[Check]:
    """One check for each point of the call where the rule applies."""
    sources, read = READERS[rule]
    if sources is TIMED and analysis.call.has_estimated_times:
        return
    for r in read(analysis) if analysis.call.source in sources else ():
        is_hidden = not r.passed and r.span and analysis.hides(*r.span, r.relies_on)
        status = Status.PASSED if r.passed else Status.UNSURE if is_hidden else Status.FAILED
        broken = r.specific_rule or rule
        yield Check(broken, status, r.t, r.side, r.act, r.value, r.unit, r.is_harmless)


def slack(analysis: Analysis) -> float:
    """Once RTP has slipped, its times are only as good as those of any other packets."""
    return SLACK[Source.T38 if analysis.has_clock_slip else analysis.call.source]


def onset(step: Step) -> float:
    """When the carrier came on. Where only frames were recorded, a preamble went before."""
    return step.t - (timers.PREAMBLE if step.lacks_preamble else 0.0)


def neighbours(analysis: Analysis) -> Iterator[tuple[Step, Step]]:
    """Each step with the next, leaving out tones and echoes."""
    return pairwise(analysis.signals)


def went_on(analysis: Analysis, step: Step) -> bool:
    """Whether the next response after this step, if the capture has one, was a good one."""
    responses = (s.fcf for s in analysis.messages if s.t > step.t and s.fcf in ONLY_RESPONSES)
    return next(responses, None) in (Fcf.CFR, Fcf.MCF, Fcf.RNR)


def answered(analysis: Analysis) -> Iterator[tuple[Exchange, Step]]:
    """Each command that got an intact response, and that response."""
    for exchange in analysis.exchanges:
        if exchange.reply and exchange.reply.frame:
            yield exchange, exchange.reply


def is_unreadable(analysis: Analysis, step: Step) -> bool:
    """Whether a fast carrier brought nothing. Only the virtual line shows just what a modem got."""
    return analysis.call.source is Source.LINE and not (step.data or step.frames)
