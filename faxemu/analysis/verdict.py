"""The judgement of a call, as the printer, the report and JSON take it."""

from __future__ import annotations

import math
from dataclasses import dataclass

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.describe import details, fields_of, label
from faxemu.analysis.steps import Step, StepKind
from faxemu.capture.call import Gap, Measurement
from faxemu.findings import Finding
from faxemu.t30.frames import Fcf
from faxemu.t30.result import CallResult, Outcome
from faxemu.t30.signals import Side


@dataclass
class Verdict:
    analysis: Analysis
    outcome: Outcome
    diagnosis: str
    all_findings: list[Finding]  # notes and doubts too
    checks_made: int

    @property
    def ok(self) -> bool:
        return self.outcome is Outcome.OK

    @property
    def findings(self) -> list[Finding]:
        """The faults of the call."""
        return self.with_severity("error", "warning")

    def with_severity(self, *severities: str) -> list[Finding]:
        """Those with a severity of "error", "warning" or "note", or those that are "unsure"."""
        return [
            f for f in self.all_findings if ("unsure" if f.unsure else f.severity) in severities
        ]

    @property
    def result(self) -> CallResult:
        """The call as a terminal would report it. The remote ident is the receiver's."""
        analysis = self.analysis
        last = next((step for step in reversed(analysis.steps) if step.mode), None)
        mode = last.mode if last else None
        fast = [s for s in analysis.steps if s.is_image or s.kind is StepKind.TCF]
        fast = [step for step in fast if not step.carrier.is_control]  # the rest are only implied
        carrier = mode.carrier if mode else fast[-1].carrier if fast else None
        sender = analysis.pages[0].first.side if analysis.pages else Side.CALLER
        return CallResult(
            self.outcome,
            self.diagnosis,
            bit_rate=carrier.bit_rate if carrier else 0,
            ecm=mode.ecm if mode else any(page.blocks for page in analysis.pages),
            line_seconds=analysis.call.seconds,
            pages=[s.record for s in analysis.pages if s.record and not s.is_superseded],
            frames=sorted((f for s in analysis.steps for f in s.frames), key=lambda f: f.t),
            findings=self.findings,
            remote_ident=analysis.ident(sender.other),
        )

    def to_json(self) -> dict[str, object]:
        analysis, call = self.analysis, self.analysis.call
        return self.result.to_json() | {
            "diagnosis": self.diagnosis,
            "source": call.source.value,
            "facts": call.facts,
            "idents": {side.value: analysis.ident(side) for side in Side},
            "notes": [finding.to_json() for finding in self.with_severity("note")],
            "unsure": [finding.to_json() for finding in self.with_severity("unsure")],
            "gaps": [_gap_json(gap) for gap in analysis.gaps],
            "measurements": [_measurement_json(m) for m in call.measurements],
            "ladder": [_step_json(step) for step in analysis.steps],
        }


def _span(t: float, end: float | None, side: Side | None) -> dict[str, object]:
    return {"t": round(t, 3), "end": end and round(end, 3), "from": side and side.value}


def _gap_json(gap: Gap) -> dict[str, object]:
    return _span(gap.t, gap.end, gap.side) | {"text": gap.text}


def _measurement_json(item: Measurement) -> dict[str, object]:
    value = round(item.value, 3) if math.isfinite(item.value) else None
    head = {"t": round(item.t, 3), "from": item.side and item.side.value, "name": item.name}
    return head | {"value": value, "unit": item.unit, "text": item.text}


def _step_json(step: Step) -> dict[str, object]:
    record = _span(step.t, step.end, step.side)
    record |= {"kind": step.kind.value, "label": label(step), "details": details(step)}
    if step.fcf in (Fcf.DIS, Fcf.DTC, Fcf.DCS):
        rows = fields_of(step)
        record["fields"] = [{"bit": r.bit, "name": r.label, "value": r.value} for r in rows]
    return record
