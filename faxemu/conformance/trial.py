"""One scenario played against one device, and its result."""

import traceback
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import StrEnum
from pathlib import Path

from faxemu.analysis.analyser import Analysis, analyse
from faxemu.analysis.examine import Verdict, step_json
from faxemu.analysis.rules import Check, Status, judge
from faxemu.capture.call import Call, Source
from faxemu.codecs.image import Page
from faxemu.conformance.definitions import Scenario
from faxemu.conformance.drawn import compare_pages
from faxemu.conformance.loading import one_line
from faxemu.conformance.peers.base import Criterion, Mistake, NotApplicable, Peer, ScriptOver
from faxemu.conformance.peers.receiving import ReceivingPeer
from faxemu.conformance.peers.sending import SendingPeer
from faxemu.errors import PortError
from faxemu.findings import Rule, Severity
from faxemu.t30.call import CallOptions, Trace
from faxemu.t30.carriers import Carrier
from faxemu.t30.frames import Fcf
from faxemu.t30.result import CallResult
from faxemu.t30.transceiver import CallEnded, Steps, Transceiver

# Scripts cause this kind of trouble on purpose, so it does not count against the device.
PROVOKED = {
    Rule.NO_RESPONSE, Rule.COMMAND_REPEATED, Rule.REPEAT_REQUESTED, Rule.FRAME_DAMAGED, Rule.NO_DCN,
    Rule.TRAINING_FAILED, Rule.PAGE_REJECTED, Rule.FRAMES_RESENT, Rule.BLOCK_ABANDONED,
}  # fmt: skip
LONGEST_SCRIPT = 3600.0  # seconds on the line


class Grade(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    SKIPPED = "skipped"
    ERROR = "error"  # the scenario could not be played, so nothing is known of the device


@dataclass
class ScenarioResult:
    """`criteria` are the scenario's own, and `checks` the general rules, for the device."""

    scenario: Scenario
    grade: Grade
    reason: str = ""  # for a skip or an error
    criteria: list[Criterion] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    deciding: Criterion | None = None  # the first that failed, or else the script's last
    seconds: float = 0.0
    was_interrupted: bool = False  # the run was stopped before this scenario ended
    is_mistake: bool = False  # the error is the script's own, and `reason` has its place
    has_unseen_pages: bool = False  # the device confirmed pages, but what it drew is not known
    ident: str = ""  # the device's
    dis: bytes = b""  # the field of its first DIS
    verdict: Verdict | None = field(default=None, repr=False)  # of a call that did not pass

    @property
    def headline(self) -> str:
        errors = [check.rule for check in self.broken_rules(Severity.ERROR)]
        if errors and not self.reason and all(criterion.passed for criterion in self.criteria):
            return f"it meets the scenario's criteria, but breaks the rule {', '.join(errors)}"
        return self.reason or str(self.deciding or "no criteria, and no general rule is broken")

    def broken(self, severity: Severity) -> list[Check]:
        return [c for c in self.checks if c.status is Status.FAILED and c.severity is severity]

    def broken_rules(self, *severities: Severity) -> list[Check]:
        """The first breach of each rule. By default, the errors and then the warnings."""
        firsts: dict[Rule, Check] = {}
        for severity in severities or (Severity.ERROR, Severity.WARNING):
            for check in self.broken(severity):
                firsts.setdefault(check.rule, check)
        return list(firsts.values())

    def to_json(self) -> dict[str, object]:
        broken = self.broken(Severity.ERROR) + self.broken(Severity.WARNING)
        steps = self.verdict.analysis.steps if self.verdict else []
        return self.scenario.to_json() | {
            "result": self.grade.value,
            "reason": self.reason,
            "line_seconds": round(self.seconds, 2),
            "criteria": [criterion.to_json() for criterion in self.criteria],
            "rule_checks": len(self.checks),
            "findings": [{"value": None} | check.finding.to_json() for check in broken],
            "unseen_pages": self.has_unseen_pages,
            "ladder": [step_json(step) for step in steps],
        }


class Trial:
    """A runner gives `play` to a ModemCall as its procedure, and records the call in `call`."""

    def __init__(self, scenario: Scenario, source: Source) -> None:
        self.scenario = scenario
        self.side = scenario.role.side.other
        self.call = Call(source, facts={"scenario": scenario.name})
        self.faults = scenario.faults
        self.v34 = Carrier.V34_33600 if scenario.v34 else None
        self.polls_on_v34 = False
        self.peer: Peer | None = None
        self._deciding: Criterion | None = None
        self._inapplicable = ""
        self._mistake = ""
        self._is_played = False

    def play(self, modem: Transceiver, trace: Trace, options: CallOptions) -> Steps[None]:
        kind = ReceivingPeer if self.scenario.role.sends else SendingPeer
        peer = self.peer = kind(modem, self.side, options.profile, self.call)
        try:
            with suppress(ScriptOver):
                yield from peer.begin()
                peer.needs(modem.primary_channel or not self.v34, "the call is not on V.34")
                yield from _watched(self.scenario, peer)
                self._deciding = peer.criteria[-1] if peer.criteria else None
                yield from peer.finish()
        except NotApplicable as lack:
            self._inapplicable = str(lack) or "it lacks what the scenario needs"
        except (CallEnded, PortError):
            raise
        except (Exception, SystemExit) as error:
            self._mistake = one_line(error, self.scenario.file, self.scenario.place)
        self._is_played = True
        yield from peer.hang_up()

    def result(
        self, own: CallResult, stored: Sequence[Page | None] | None = None
    ) -> ScenarioResult:
        """`own` is our result. `stored` are the device's good pages, where they can be seen."""
        result, peer = ScenarioResult(self.scenario, Grade.ERROR), self.peer
        if self._inapplicable:
            return replace(result, grade=Grade.SKIPPED, reason=self._inapplicable)
        if peer is None:
            return replace(result, reason=own.detail or "the call did not take place")
        analysis = analyse(self.call)
        result.criteria, result.seconds = peer.criteria, self.call.seconds
        result.ident, result.dis = analysis.ident(self.side.other), self._dis_in(analysis)
        if self._mistake or not self._is_played:
            result.reason, result.is_mistake = self._mistake or own.detail, bool(self._mistake)
        else:
            if isinstance(peer, SendingPeer) and stored is not None:
                result.criteria += compare_pages(peer.confirmed, stored)
            elif isinstance(peer, SendingPeer):
                result.has_unseen_pages = bool(peer.confirmed)
            self._grade(result, analysis)
        if result.grade is not Grade.PASSED:
            findings = [check.finding for check in result.checks if check.status is Status.FAILED]
            findings.sort(key=lambda finding: finding.t)
            result.verdict = Verdict(analysis, own.outcome, result.headline, findings, 0)
        return result

    def _grade(self, result: ScenarioResult, analysis: Analysis) -> None:
        excused = PROVOKED.union(self.scenario.excuses)
        checks = judge(analysis)
        result.checks = [c for c in checks if c.side is not self.side and c.rule not in excused]
        failed = next((criterion for criterion in result.criteria if not criterion.passed), None)
        result.deciding = failed or self._deciding or next(reversed(result.criteria), None)
        result.grade = Grade.FAILED if failed or result.broken(Severity.ERROR) else Grade.PASSED

    def _dis_in(self, analysis: Analysis) -> bytes:
        frames = (step.frame for step in analysis.messages if step.side is not self.side)
        return next((frame.fif for frame in frames if frame and frame.fcf is Fcf.DIS), b"")


def _watched(scenario: Scenario, peer: Peer) -> Steps[None]:
    """`yield from` the script, but a mistake that would upset or hang the line raises Mistake."""
    until = peer.now + LONGEST_SCRIPT
    steps = _steps_of(scenario, peer)
    with suppress(StopIteration):
        wake = next(steps)
        while True:
            if not isinstance(wake, float):
                wake = steps.throw(Mistake("a script says `yield from`, never `yield` alone"))
            elif peer.now >= until:
                wake = steps.throw(Mistake("the script has not ended after an hour on the line"))
            else:
                try:
                    yield min(wake, until)
                except CallEnded as end:
                    wake = steps.throw(end)
                else:
                    wake = next(steps)


def _steps_of(scenario: Scenario, peer: Peer) -> Steps[None]:
    """A script need not use the line at all, and its `assert` is a criterion."""
    try:
        yield from scenario.script(peer) or ()
    except AssertionError as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        if Path(frame.filename).parent != Path(scenario.file).parent:
            raise
        peer.check(f"{Path(frame.filename).name}:{frame.lineno}: {frame.line}", False, True)
        raise ScriptOver from None
    finally:  # A step that never ran is the cause of whatever went wrong after it.
        peer.check_last_step_ran()
