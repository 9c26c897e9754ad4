"""Applies the rules of the registry to a recorded call."""

from faxemu.analysis.analyser import Analysis

# Each of these modules registers its readers.
from faxemu.analysis.rules import ecm, frames, negotiation, pages, sequence, timing, training  # noqa: F401
from faxemu.analysis.rules.base import READERS, Check, Status, apply_rule
from faxemu.findings import Rule

__all__ = ["RULES", "Check", "Status", "judge"]

RULES = {rule.name: rule for rule in Rule if rule in READERS}
# On V.34 the control channel is duplex and never drops, and the modems set training and the rate.
NOT_ON_V34 = {
    Rule.GAP_TOO_SHORT, Rule.GAP_TOO_LONG, Rule.TURNAROUND_TOO_SHORT, Rule.COLLISION,
    Rule.TCF_MISSING, Rule.WRONG_CARRIER, Rule.CTC_MISSING, Rule.CTC_INVALID,
}  # fmt: skip


def judge(analysis: Analysis) -> list[Check]:
    """Every rule at every point where it applies, passed or not, in order of time."""
    rules = [rule for rule in RULES.values() if not (analysis.v34 and rule in NOT_ON_V34)]
    checks = (check for rule in rules for check in apply_rule(rule, analysis))
    return sorted(checks, key=lambda check: check.t)
