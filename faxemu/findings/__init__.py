"""Faults as data: one `Finding`, and one registry of the rules that findings name.

The terminal, the decoders, the analyser and the scenarios all draw on this registry, so one event
has one name. The rules are in `faxemu.findings.tables`, a module for each subject.
"""

from faxemu.findings.finding import Finding, Side
from faxemu.findings.registry import Rule, Severity, rule_named, rule_tables

__all__ = ["Finding", "Rule", "Severity", "Side", "rule_named", "rule_tables"]
