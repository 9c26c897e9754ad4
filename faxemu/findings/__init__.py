"""Faults as data: one `Finding`, and one registry of the rules that findings name."""

from faxemu.findings.finding import Finding, Side
from faxemu.findings.rules import Rule, Severity

__all__ = ["Finding", "Rule", "Severity", "Side"]
