"""The one Finding, the registry, and the tables that the manual takes from it."""

import pkgutil
import re
from collections import Counter
from importlib import import_module
from pathlib import Path

import pytest

import faxemu
from faxemu.findings import Finding, Severity, Side, rule_named, rule_tables, tables
from tests.rule_tables import PAGES, rewritten

NAMES = [rule.name for rules in rule_tables().values() for rule in rules]


def test_no_rule_or_heading_is_defined_twice():
    modules = [m.name for m in pkgutil.iter_modules(tables.__path__)]
    headings = [h for name in modules for h in import_module(f"{tables.__name__}.{name}").TABLES]
    assert [name for name, count in Counter(NAMES + headings).items() if count > 1] == []


def test_every_rule_that_the_terminal_names_is_registered():
    root = Path(faxemu.__file__).parent
    text = "".join(p.read_text() for part in ("t30", "modem") for p in (root / part).rglob("*.py"))
    named = set(re.findall(r'(?:note|Finding\.of)\(\s*(?:self\.now, )?"([a-z0-9-]+)"', text))
    assert len(named) > 30
    assert named - set(NAMES) == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_rule_tables_in_the_manual_are_current(page):
    text = page.read_text("utf-8")
    assert text == rewritten(text), "run python -m tests.rule_tables"


def test_a_finding_of_a_call_has_its_time_side_and_the_terms_of_its_rule():
    assert Finding(0.0, Side.CALLER, "too-many-tries", "four").to_json() == {
        "t": 0.0,
        "from": "caller",
        "rule": "too-many-tries",
        "severity": "error",
        "text": "four",
        "clause": rule_named("too-many-tries").clause,
    }


def test_a_finding_of_a_decoder_has_no_time_until_it_is_placed_in_a_call():
    finding = Finding.of("bad-rows", "two rows", 17, page=3)
    assert finding.to_json().keys() == {"rule", "severity", "text", "clause", "page", "offset"}
    assert finding.at(2.5, Side.ANSWERER).to_json() == finding.to_json() | {
        "t": 2.5,
        "from": "answerer",
    }


def test_a_program_may_make_findings_under_names_of_its_own():
    assert Finding(1.0, Side.CALLER, "my-own", "text").severity is Severity.WARNING
