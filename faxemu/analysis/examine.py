"""A recorded call analysed and judged."""

from __future__ import annotations

from faxemu.analysis.analyser import analyse
from faxemu.analysis.diagnosis import diagnose
from faxemu.analysis.rules import Status, judge
from faxemu.analysis.verdict import Verdict
from faxemu.capture.call import Call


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
    return Verdict(analysis, outcome, diagnosis, sorted(found, key=lambda f: f.t), len(checks))
