"""The one Finding, and the registry of rules."""

import json

import pytest

from faxemu.cli.main import main
from faxemu.findings import Finding, Rule, Side


def test_no_rule_is_defined_twice_and_each_constant_spells_its_name():
    spelt = [constant.lower().replace("_", "-") for constant in Rule.__members__]
    assert spelt == [rule.name for rule in Rule]


def test_a_finding_of_a_call_has_its_time_side_and_the_terms_of_its_rule():
    assert Finding(0.0, Side.CALLER, "too-many-tries", "four").to_json() == {
        "t": 0.0,
        "from": "caller",
        "rule": "too-many-tries",
        "severity": "error",
        "text": "four",
        "clause": Rule.TOO_MANY_TRIES.clause,
    }


def test_a_finding_of_a_decoder_has_no_time_until_it_is_placed_in_a_call():
    finding = Finding.of("bad-rows", "two rows", 17, page=3)
    assert finding.to_json().keys() == {"rule", "severity", "text", "clause", "page", "offset"}
    assert finding.at(2.5, Side.ANSWERER).to_json() == finding.to_json() | {
        "t": 2.5,
        "from": "answerer",
    }


def test_a_finding_cannot_name_an_unknown_rule():
    with pytest.raises(ValueError, match="my-own"):
        Finding(1.0, Side.CALLER, "my-own", "text")


def test_the_command_lists_every_rule(capsys):
    assert main(["rules", "--json"]) == 0
    assert [rule["name"] for rule in json.loads(capsys.readouterr().out)["rules"]] == list(Rule)


@pytest.mark.parametrize("pattern", ["no-rtc", "NO-RTC", "no-*c", "T.4 4.1.4", "should end a page"])
def test_the_command_finds_a_rule_by_any_of_its_terms(pattern, capsys):
    assert main(["rules", pattern]) == 0
    shown = capsys.readouterr().out
    assert "RTC should end a page" in shown and "mrc-version" not in shown


def test_a_pattern_that_matches_nothing_is_an_error(capsys):
    assert main(["rules", "no-such-rule"]) == 2
    assert "no rule matches" in capsys.readouterr().err
