"""A recorded call analysed and judged."""

from __future__ import annotations

from collections.abc import Iterator

from faxemu.analysis.analyser import Analysis, analyse
from faxemu.analysis.diagnosis import diagnose
from faxemu.analysis.rules import RULES, Check, Severity, Status, judge
from faxemu.analysis.verdict import Remark, Verdict
from faxemu.capture.call import Call, Source

__all__ = ["examine"]

# A terminal's findings are faults. An importer's are notes on the line, unless a rule says more.
TERMINALS = (Source.LINE, Source.MODEM)


def examine(call: Call) -> Verdict:
    analysis = analyse(call)
    checks = judge(analysis)
    outcome, diagnosis = diagnose(analysis, checks)
    # With a side absent, every command would be in doubt, and the diagnosis has said why.
    shown = (Status.FAILED,) if analysis.absent else (Status.FAILED, Status.UNSURE)
    remarks = [_remark(check) for check in checks if check.status in shown]
    remarks += _recorded(analysis, remarks)
    remarks.sort(key=lambda remark: remark.t)
    return Verdict(analysis, outcome, diagnosis, remarks, len(checks))


def _remark(check: Check) -> Remark:
    rule = check.rule
    severity = "unsure" if check.status is Status.UNSURE else rule.severity.value
    return Remark(
        check.t, check.side, rule.name, severity, check.text, rule.clause, check.value, check.unit
    )


def _recorded(analysis: Analysis, judged: list[Remark]) -> Iterator[Remark]:
    """The recorder's own findings, unless a rule has found the same."""
    found = {remark.rule for remark in judged}
    usual = Severity.WARNING if analysis.call.source in TERMINALS else Severity.NOTE
    for finding in analysis.call.findings:
        if finding.rule in found:
            continue
        rule = RULES.get(finding.rule)
        # Only the rule itself may call a fault an error.
        is_note = (rule.severity if rule else usual) is Severity.NOTE
        severity, clause = "note" if is_note else "warning", rule.clause if rule else ""
        yield Remark(finding.t, finding.side, finding.rule, severity, finding.text, clause)
