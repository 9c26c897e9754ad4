"""One scenario played against one device, and its result."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from enum import StrEnum

from faxemu.analysis.analyser import analyse
from faxemu.analysis.rules import Check, Status, judge
from faxemu.capture.call import Call, Source
from faxemu.conformance.definitions import Scenario
from faxemu.conformance.peers.base import Criterion, NotApplicable, Peer, ScriptOver
from faxemu.conformance.peers.receiving import ReceivingPeer
from faxemu.conformance.peers.sending import SendingPeer
from faxemu.documents import ReceivedPage
from faxemu.findings import Rule, Severity
from faxemu.t30.call import CallOptions, Trace
from faxemu.t30.carriers import Carrier
from faxemu.t30.result import CallResult
from faxemu.t30.transceiver import Steps, Transceiver

# Scripts cause this kind of trouble on purpose, so it does not count against the device.
PROVOKED = {
    Rule.NO_RESPONSE, Rule.COMMAND_REPEATED, Rule.REPEAT_REQUESTED, Rule.FRAME_DAMAGED, Rule.NO_DCN,
    Rule.TRAINING_FAILED, Rule.PAGE_REJECTED, Rule.FRAMES_RESENT, Rule.BLOCK_ABANDONED,
}  # fmt: skip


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

    def broken(self, severity: Severity) -> list[Check]:
        return [c for c in self.checks if c.status is Status.FAILED and c.severity is severity]

    def to_json(self) -> dict[str, object]:
        broken = self.broken(Severity.ERROR) + self.broken(Severity.WARNING)
        return self.scenario.to_json() | {
            "result": self.grade.value,
            "reason": self.reason,
            "line_seconds": round(self.seconds, 2),
            "criteria": [criterion.to_json() for criterion in self.criteria],
            "rule_checks": len(self.checks),
            "findings": [{"value": None} | check.finding.to_json() for check in broken],
        }


class Trial:
    """A runner gives `play` to a ModemCall as its procedure, and records the call in `call`."""

    def __init__(self, scenario: Scenario, source: Source) -> None:
        self.scenario = scenario
        self.side = scenario.role.side.other
        self.call = Call(source, facts={"scenario": scenario.name})
        self.faults = scenario.faults
        self.v34 = Carrier.V34_33600 if scenario.v34 else None
        self._peer: Peer | None = None
        self._deciding: Criterion | None = None
        self._inapplicable = ""
        self._is_played = False

    def play(self, modem: Transceiver, trace: Trace, options: CallOptions) -> Steps[None]:
        kind = ReceivingPeer if self.scenario.role.sends else SendingPeer
        peer = self._peer = kind(modem, self.side, options.profile, self.call)
        try:
            with suppress(ScriptOver):
                yield from peer.begin()
                peer.needs(modem.primary_channel or not self.v34, "the call is not on V.34")
                yield from self.scenario.script(peer)
                self._deciding = peer.criteria[-1]
                yield from peer.finish()
        except NotApplicable as lack:
            self._inapplicable = str(lack)
        self._is_played = True
        yield from peer.hang_up()

    def result(
        self, own: CallResult, stored: Sequence[ReceivedPage] | None = None
    ) -> ScenarioResult:
        """`own` is our result. `stored` are the device's good pages, where they can be seen."""
        if self._inapplicable:
            return ScenarioResult(self.scenario, Grade.SKIPPED, self._inapplicable)
        if self._peer is None or not self._is_played:
            reason = own.detail or "the call did not take place"
            return ScenarioResult(self.scenario, Grade.ERROR, reason)
        peer = self._peer
        if stored is not None and isinstance(peer, SendingPeer):
            _compare_pages(peer, stored)
        failed = next((criterion for criterion in peer.criteria if not criterion.passed), None)
        deciding = failed or self._deciding or peer.criteria[-1]
        result = ScenarioResult(
            self.scenario,
            Grade.PASSED,
            "",
            peer.criteria,
            self._checks(),
            deciding,
            self.call.seconds,
        )
        if failed or result.broken(Severity.ERROR):
            result.grade = Grade.FAILED
        return result

    def _checks(self) -> list[Check]:
        excused = PROVOKED.union(self.scenario.excuses)
        checks = judge(analyse(self.call))
        return [c for c in checks if c.side is not self.side and c.rule not in excused]


def _compare_pages(peer: SendingPeer, stored: Sequence[ReceivedPage]) -> None:
    peer.check("pages stored as good", len(stored), len(peer.confirmed))
    for number, (sample, received) in enumerate(zip(peer.confirmed, stored, strict=False), 1):
        if sample.bitmap:
            image = received.page.image if received.page else None
            is_same = isinstance(image, type(sample.bitmap)) and image == sample.bitmap
            peer.check(f"pixels of page {number}", "as sent" if is_same else "changed", "as sent")
