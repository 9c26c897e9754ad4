"""Analyses and judges a recorded call, and holds the verdict."""

import math
from dataclasses import dataclass

from faxemu.analysis.analyser import Analysis, analyse
from faxemu.analysis.describe import details, fields_of, label
from faxemu.analysis.diagnosis import diagnose
from faxemu.analysis.rules import Status, judge
from faxemu.analysis.steps import Step
from faxemu.capture.call import Call, Gap, Measurement, StartUp
from faxemu.findings import Finding, Rule, Severity, Side
from faxemu.t30.fields import Field
from faxemu.t30.frames import Fcf
from faxemu.t30.result import CallResult, Outcome


@dataclass
class Verdict:
    analysis: Analysis
    outcome: Outcome
    diagnosis: str
    all_findings: list[Finding]  # with the notes, and those that are unsure
    checks_made: int

    @property
    def ok(self) -> bool:
        return self.outcome is Outcome.OK

    @property
    def findings(self) -> list[Finding]:
        """The errors and warnings."""
        return self.with_severity(Severity.ERROR, Severity.WARNING)

    @property
    def notes(self) -> list[Finding]:
        return self.with_severity(Severity.NOTE)

    @property
    def unsure(self) -> list[Finding]:
        """The findings that a gap in the capture may have caused."""
        return [finding for finding in self.all_findings if finding.unsure]

    def with_severity(self, *severities: Severity) -> list[Finding]:
        """Leaves out those that are unsure."""
        return [f for f in self.all_findings if f.severity in severities and not f.unsure]

    @property
    def confirmed(self) -> list[bool]:
        """For each page of `result`: whether the receiver confirmed it, or a log counts it."""
        if self.analysis.is_untraced:
            return [True] * len(self.analysis.call.log.pages)
        return [p.is_confirmed for p in self.analysis.pages if p.record and not p.is_superseded]

    @property
    def ecm(self) -> bool | None:
        """None if the capture does not show whether error correction was used."""
        last = next((step for step in reversed(self.analysis.steps) if step.mode), None)
        if last and last.mode and last.shows(Field.ECM):
            return last.mode.ecm
        pages = self.analysis.pages
        return any(page.blocks for page in pages) if pages else None

    @property
    def result(self) -> CallResult:
        """The call as a terminal would report it. The remote ident is the receiver's."""
        analysis, log = self.analysis, self.analysis.call.log
        rated = (s for s in reversed(analysis.steps) if s.is_signal and s.fast_carrier)
        last = next(rated, None)
        carrier = last and (last.mode.carrier if last.mode else last.carrier)
        sender = analysis.pages[0].first.side if analysis.pages else Side.CALLER
        pages = [s.record for s in analysis.pages if s.record and not s.is_superseded]
        return CallResult(
            self.outcome,
            self.diagnosis,
            bit_rate=carrier.bit_rate if carrier else log.bit_rate,
            ecm=bool(self.ecm),
            line_seconds=analysis.call.seconds,
            pages=log.pages if analysis.is_untraced else pages,
            frames=sorted((f for s in analysis.steps for f in s.frames), key=lambda f: f.t),
            findings=self.findings,
            remote_ident=analysis.ident(sender.other),
        )

    def to_json(self) -> dict[str, object]:
        analysis, call, result = self.analysis, self.analysis.call, self.result
        pages = zip(result.pages, self.confirmed, strict=True)
        return result.to_json() | {
            "ecm": self.ecm if result.pages else result.ecm,
            "pages": [page.to_json() | {"confirmed": is_confirmed} for page, is_confirmed in pages],
            "diagnosis": self.diagnosis,
            "source": call.source.value,
            "facts": call.facts,
            "idents": {side.value: analysis.ident(side) for side in Side},
            "notes": [finding.to_json() for finding in self.notes],
            "unsure": [finding.to_json() for finding in self.unsure],
            "gaps": [_gap_json(gap) for gap in analysis.listed_gaps],
            "measurements": [_measurement_json(m) for m in call.measurements],
            "v34": call.v34 and call.v34.to_json(),
            "ladder": [step_json(step) for step in analysis.steps],
        }


def examine(call: Call) -> Verdict:
    """The outcome of a call, its cause, and every finding of the rules and of its recorder."""
    analysis = analyse(call)
    checks = judge(analysis)
    outcome, diagnosis = diagnose(analysis, checks)
    # With a side absent, every command would be unsure, and the diagnosis says why.
    shown = (Status.FAILED,) if analysis.absent else (Status.FAILED, Status.UNSURE)
    found = [check.finding for check in checks if check.status in shown]
    judged = {finding.rule for finding in found}
    found += (finding for finding in call.findings if finding.rule not in judged)
    if (v34 := analysis.call.v34) and v34.start_up is StartUp.FAILED:
        text = f"the start-up failed in {v34.phase_name}"
        found.append(Finding(v34.end, None, Rule.V34_START_UP_FAILED, text))
    return Verdict(analysis, outcome, diagnosis, sorted(found, key=lambda f: f.t), len(checks))


def _span(t: float, end: float | None, side: Side | None) -> dict[str, object]:
    return {"t": round(t, 3), "end": end and round(end, 3), "from": side and side.value}


def _gap_json(gap: Gap) -> dict[str, object]:
    return _span(gap.t, gap.end, gap.side) | {"text": gap.text}


def _measurement_json(item: Measurement) -> dict[str, object]:
    value = round(item.value, 3) if math.isfinite(item.value) else None
    head = {"t": round(item.t, 3), "from": item.side and item.side.value, "name": item.name}
    return head | {"value": value, "unit": item.unit, "text": item.text}


def step_json(step: Step) -> dict[str, object]:
    record = _span(step.t, step.end, step.side)
    record |= {"kind": step.kind.value, "label": label(step), "details": details(step)}
    if step.fcf in (Fcf.DIS, Fcf.DTC, Fcf.DCS):
        rows = fields_of(step)
        record["fields"] = [{"bit": r.bit, "name": r.label, "value": r.value} for r in rows]
    return record
