"""What a rule is, and the registry that is assembled from the modules in `tables`."""

from __future__ import annotations

from enum import StrEnum
from functools import cache
from importlib import import_module
from pkgutil import iter_modules
from typing import NamedTuple

from faxemu.findings import tables


class Severity(StrEnum):
    ERROR = "error"  # against the standard
    WARNING = "warning"  # trouble on the line, or a slip that most terminals tolerate
    NOTE = "note"  # harmless


ERROR, WARNING, NOTE = Severity
CONFIRMED = True  # for the last field of a rule


class Rule(NamedTuple):
    """A requirement that a call, a page or a file can fail to meet."""

    name: str  # stable, in kebab case
    severity: Severity
    clause: str  # such as "T.30 5.4.2"; empty if no standard has the requirement
    meaning: str  # what must or should hold, as a clause in lower case
    confirmed: bool = False  # the clause number was checked against the text, or notes on it

    @property
    def requirement(self) -> str:
        """The earlier name of `meaning`."""
        return self.meaning


@cache
def rule_tables() -> dict[str, list[Rule]]:
    """Every rule, under the heading of its table."""
    modules = (import_module(f"{tables.__name__}.{m.name}") for m in iter_modules(tables.__path__))
    return {heading: rules for module in modules for heading, rules in module.TABLES.items()}


@cache
def rule_named(name: str) -> Rule:
    """The rule of that name. A name that no table has gives a warning with no clause."""
    known = (rule for rules in rule_tables().values() for rule in rules if rule.name == name)
    return next(known, Rule(name, WARNING, "", ""))
