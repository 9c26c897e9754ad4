"""The rules that judge a call. docs/rules.md lists them."""

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.rules import (
    ecm,
    frames,
    mrc,
    negotiation,
    pages,
    sequence,
    timing,
    training,
)
from faxemu.analysis.rules.base import Check, Rule, Severity, Status

__all__ = ["RULES", "Check", "Rule", "Severity", "Status", "judge"]

GROUPS = {
    "Frames": frames.rule,
    "Sequence": sequence.rule,
    "Timing": timing.rule,
    "Negotiation": negotiation.rule,
    "Training": training.rule,
    "Error correction": ecm.rule,
    "Pages": pages.rule + mrc.rule,
}
RULES = {rule.name: rule for group in GROUPS.values() for rule in group}


def judge(analysis: Analysis) -> list[Check]:
    """Every rule at every point where it applies, passed or not, in order of time."""
    checks = (check for rule in RULES.values() for check in rule.check(analysis))
    return sorted(checks, key=lambda check: check.t)
