"""Applies the rules of the registry to a recorded call. docs/rules.md lists them."""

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
from faxemu.findings import Rule, Severity, rule_tables

__all__ = ["RULES", "Check", "Rule", "Severity", "Status", "judge"]

RULES = {r.name: r for table in rule_tables().values() for r in table if r.name in READERS}


def judge(analysis: Analysis) -> list[Check]:
    """Every rule at every point where it applies, passed or not, in order of time."""
    names = [name for name in RULES if not (analysis.v34 and name in v34.NOT_ON_V34)]
    checks = (check for name in names for check in apply_rule(name, analysis))
    return sorted(checks, key=lambda check: check.t)
