"""Applies the rules of the registry to a recorded call."""

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.rules import (  # noqa: F401  (each adds its readers)
    ecm,
    frames,
    mrc,
    negotiation,
    pages,
    sequence,
    timing,
    training,
    v34,
)
from faxemu.analysis.rules.base import READERS, Check, Status, apply_rule
from faxemu.findings import Rule

__all__ = ["RULES", "Check", "Status", "judge"]

RULES = {rule.name: rule for rule in Rule if rule in READERS}


def judge(analysis: Analysis) -> list[Check]:
    """Every rule at every point where it applies, passed or not, in order of time."""
    rules = [rule for rule in RULES.values() if not (analysis.v34 and rule in v34.NOT_ON_V34)]
    checks = (check for rule in rules for check in apply_rule(rule, analysis))
    return sorted(checks, key=lambda check: check.t)
