"""Check T.44 streams against T.44, T.4 Annex H and a DCS, naming the clause of each breach."""

from typing import NamedTuple

from faxemu.findings import Finding
from faxemu.findings.tables import coders, mrc, pages
from faxemu.mrc.check.checker import Checker, Report

__all__ = ["RULES", "Breach", "Checker", "Report", "Rule"]


class _Requirement(NamedTuple):
    clause: str
    requirement: str


# The older names. A breach is a finding, and RULES is a view of the registry.
Breach, Rule = Finding, _Requirement
RULES = {
    rule.name: _Requirement(rule.clause, rule.meaning)
    for module in (mrc, coders, pages)
    for table in module.TABLES.values()
    for rule in table
}
