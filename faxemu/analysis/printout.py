"""A verdict as lines of plain text. They may contain anything that a peer sent."""

import textwrap
from collections.abc import Iterable, Iterator

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.describe import (
    details,
    fields_of,
    label,
    measurement_rows,
    negotiations,
    page_rows,
)
from faxemu.analysis.examine import Verdict
from faxemu.analysis.steps import Step
from faxemu.capture.call import Call, Gap, Source
from faxemu.findings import Finding, Severity, Side

WIDTH = 100
ARROW = 26


def printout(verdict: Verdict, number: int) -> Iterator[str]:
    analysis, call = verdict.analysis, verdict.analysis.call
    yield f"Call {number} ({_origin(call)}, {call.seconds:.1f} s)"
    yield from (f"  {name}: {fact}" for name, fact in call.facts.items())
    yield from _section(f"{'time':>7}  {'caller':<{ARROW - 6}}answerer", _ladder(analysis))
    for step in negotiations(analysis):
        rows = (f"  {row.bit:>5}  {row.label}: {row.value}" for row in fields_of(step))
        yield from _section(f"{step} from the {step.side} at {step.t:.2f} s, by bit", rows)
    pages = (f"  {number:>5}  {summary}" for number, summary in page_rows(analysis))
    yield from _section("Pages", pages)
    figures = (f"{row.t:7.2f}  {row.side:8}  {row.text}" for row in measurement_rows(call))
    yield from _section("Measurements", figures)
    yield from _section("Faults of the call", _findings(verdict.findings))
    yield from _section("Notes", _findings(verdict.notes))
    unsure = _findings(verdict.unsure)
    yield from _section("Unsure: a gap in the capture may be the cause", unsure)
    yield from ("", f"Outcome: {verdict.outcome}")
    yield from textwrap.wrap(verdict.diagnosis, WIDTH, break_on_hyphens=False)


def _origin(call: Call) -> str:
    """The source, unless its name would claim a modem or T.38 that the call may not have had."""
    if call.source is Source.MODEM:
        return "as one end heard it"
    return "SIP" if call.source is Source.T38 and call.not_fax else call.source


def _section(title: str, lines: Iterable[str]) -> list[str]:
    body = list(lines)
    return ["", title, *body] if body else []


def _ladder(analysis: Analysis) -> Iterator[str]:
    rungs: list[Step | Gap] = [*analysis.steps, *analysis.listed_gaps]
    for rung in sorted(rungs, key=lambda rung: rung.t):
        if isinstance(rung, Gap):
            whose = f"{rung.side}: " if rung.side else ""
            yield f"{rung.t:7.2f}  {' gap in the capture ':.^{ARROW + 2}}  {whose}{rung.text}"
        else:
            shaft = f" {label(rung)} ".center(ARROW, "-")
            arrow = f"|{shaft}>" if rung.side is Side.CALLER else f"<{shaft}|"
            yield f"{rung.t:7.2f}  {arrow}  {details(rung)}".rstrip()


def _findings(findings: list[Finding]) -> Iterator[str]:
    for finding in findings:
        is_fault = not finding.unsure and finding.severity is not Severity.NOTE
        severity = f"{finding.severity}: " if is_fault else ""
        yield f"{finding.t:7.2f}  {severity}{finding.rule} ({finding.side or 'neither side'})"
        yield from (f"{'':9}{line}" for line in textwrap.wrap(finding.text, WIDTH - 9))
