"""The scenarios pass a good terminal and fail a bad one, on each kind of target."""

import json
import re
import signal
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from faxemu.conformance.scenarios import SCENARIOS
from faxemu.errors import InputError, OutputError, PortError
from faxemu.t30 import grammar, pages, quality, sender, timers
from faxemu.t30.profile import load_profile
from firmware_sim import conform
from tests import needs
from tests.calls.processes import FAXEMU, running
from tests.interop.spandsp import machine

# The corpus has tests of its own.
NAMES = [s.name for s in SCENARIOS if not s.name.startswith("receiver/corpus/")]


def graded(results, grade):
    return {result.scenario.name: result for result in results if result.grade == grade}


def test_the_scenarios_are_many_and_each_is_described():
    assert len({scenario.name for scenario in SCENARIOS}) == len(SCENARIOS) >= 120
    assert all(scenario.summary and scenario.clause.startswith("T.") for scenario in SCENARIOS)
    counts = re.findall(r"^\| `(\S+)` \| (\d+) \|", manual(), re.MULTILINE)
    assert sum(int(number) for _, number in counts) == len(SCENARIOS)
    for group, number in counts:
        assert sum(s.name.startswith(f"{group}/") for s in SCENARIOS) == int(number), group


def manual():
    return (needs.ROOT / "docs/conformance.md").read_text()


def test_our_terminal_passes_every_scenario():
    results = conform(NAMES)
    assert list(graded(results, "passed")) == NAMES
    assert all(result.criteria for result in results)


@pytest.mark.parametrize("profile", ["basic", "ecm", "colour-jpeg", "mrcbw"])
def test_a_lesser_profile_skips_what_it_lacks_and_fails_nothing(profile):
    results = conform(NAMES, profile=profile)
    assert graded(results, "failed") | graded(results, "error") == {}
    assert all(result.reason for result in graded(results, "skipped").values())
    assert "receiver/mrc/colour-mode-1" in graded(results, "skipped")


def ignoring_the_offer(profile, offer, page, negotiate=pages.negotiate):
    return negotiate(profile, replace(offer, fif=load_profile().capabilities.fif), page)


def resending_everything(self, ppr, count):
    return list(range(count))


@pytest.mark.parametrize(
    ("scenario", "owner", "name", "value"),
    [
        ("receiver/setup/dis-repeated", timers, "T4", 2.0),
        ("receiver/setup/tcf-full-of-errors", quality, "judge_tcf", lambda *_: (True, None)),
        ("sender/pages/cfr-for-page", grammar, "is_tolerated", lambda *_: True),
        ("sender/setup/endless-ftt", sender, "TRIES_AT_THE_SLOWEST", 99),
        ("sender/setup/rates-v27ter-and-v29", pages, "negotiate", ignoring_the_offer),
        ("sender/mrc/highest-mode-1", pages, "negotiate", ignoring_the_offer),
        ("polled/ppr", sender.BlockSender, "_requested", resending_everything),
    ],
)
def test_a_terminal_made_to_misbehave_fails(monkeypatch, scenario, owner, name, value):
    monkeypatch.setattr(owner, name, value)
    assert scenario in graded(conform(scenario), "failed")


def test_the_table_json_junit_and_captures(tmp_path):
    command = [*FAXEMU, "conform", "sender/*/mcf-lost*", "sender/ecm/rcp", "--profile", "basic"]
    table = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert re.search(r"pass +sender/pages/mcf-lost-after-eop +T4: 3\.\d+ s \(limit: 2.55", table)
    assert re.search(r"skip +sender/ecm/rcp +it did not select ECM", table)

    files = "--junit", tmp_path / "junit.xml", "-o", tmp_path / "calls"
    report = json.loads(subprocess.check_output([*command, *files, "--json"]))
    suite = ElementTree.parse(tmp_path / "junit.xml").getroot()
    assert report["ok"] and len(suite) == len(report["scenarios"])
    assert int(suite.get("skipped")) == report["totals"]["skipped"] > 0
    assert (tmp_path / "calls/sender/pages/mcf-lost-after-eop/call.faxcap").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"patterns": "nothing-like-this"}, "no scenario matches"),
        ({"run": "true"}, "must name its modem as {port}"),
        ({"run": "no-such-program {port}"}, "there is no program"),
        ({"run": "false {port}"}, "ended with status 1 before any call"),
        ({"run": "true {port}", "profile": "ecm"}, "give one of them"),
        ({"port": "/dev/null", "role": "receiver"}, "needs --number"),
        ({"received": "*.tif"}, "--received needs --run"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        conform(**options)


def test_a_scenario_that_crashes_a_product_is_not_played_on_a_port_unasked(tmp_path):
    name, on_port = "receiver/ecm/frame-without-number", {"port": str(tmp_path / "absent")}
    (result,) = conform(name, number="1", **on_port)
    assert result.grade == "skipped" and "Asterisk" in result.reason
    assert "--hazardous" in result.reason
    with pytest.raises(PortError):
        conform(name, number="1", hazardous=True, **on_port)
    assert conform(name)[0].grade == "passed"


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "mine").touch()
    with pytest.raises(OutputError):
        conform("dis-form", output=tmp_path)


@pytest.mark.realtime
def test_efax_as_a_program():
    efax = f"{needs.tool('efax')} -d {{port}} -o1"
    commands = f"{efax} -t {{number}} {{document}}", f"{efax} -iS0=1 -w -r {{dir}}/page"
    passes = "receiver/pages/three-pages", "sender/pages/mh", "sender/pages/never-answered"
    fails = "receiver/pages/page-missing", "sender/setup/not-a-receiver"
    names = [*passes, *fails, "receiver/ecm/coding-mmr"]
    results = conform(names, run=commands, fast=True, received="{dir}/page.*")
    assert "pixels of page 3" in {c.what for c in graded(results, "passed")[passes[0]].criteria}
    assert (set(graded(results, "passed")), set(graded(results, "failed"))) == ({*passes}, {*fails})
    assert "bit 27" in graded(results, "skipped")["receiver/ecm/coding-mmr"].reason


@pytest.mark.realtime
@pytest.mark.parametrize("signals", [1, 2])
def test_an_interrupted_run_prints_what_it_has(tmp_path, signals):
    sender = f"{sys.executable} -m faxemu send {{document}} --port {{port}} --number 1"
    options = ["--fast", "--role", "sender", "--run", sender, "--junit", tmp_path / "junit.xml"]
    with running(*FAXEMU, "conform", "sender/setup/no-csi", "sender/ecm/t5", *options) as process:
        assert process.stdout.readline().startswith("pass  sender/setup/no-csi")
        # They arrive together. A second that came after the run had ended would test nothing.
        for number in (signal.SIGSTOP, *(signal.SIGINT, signal.SIGTERM)[:signals], signal.SIGCONT):
            process.send_signal(number)
        lines = process.stdout.read().splitlines()
        assert process.wait() == 1
    assert lines[-2].startswith("1 scenario: 1 passed")
    assert lines[-1] == "Interrupted, with 1 of 2 scenarios not finished."
    assert ElementTree.parse(tmp_path / "junit.xml").getroot().get("errors") == "1"


@pytest.mark.realtime
def test_spandsp_as_a_device_beyond_a_modem(tmp_path):
    port = tmp_path / "modem"
    with machine(port, "--receive", tmp_path / "out.tif", "--ecm"):
        (result,) = conform("receiver/ecm/lose-the-first", port=str(port), number="123")
    assert result.grade == "passed", result.to_json()
    assert "frames in PPR" in {criterion.what for criterion in result.criteria}
