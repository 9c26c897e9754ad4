"""The earlier path of `faxemu.analysis.rules`."""

from faxemu.analysis.rules import RULES, Check, Rule, Severity, Status, judge

__all__ = ["RULES", "Check", "Rule", "Severity", "Status", "judge"]
