"""The HTML report, the same facts in JSON, and the comparison with a baseline."""

import base64
import io
import json
import re
from html import unescape
from importlib.metadata import version
from pathlib import Path

import pytest
from PIL import Image

from faxemu.cli.main import main
from faxemu.conformance import SendingPeer, scenario
from faxemu.conformance.peers.base import Criterion, Picture
from faxemu.errors import InputError, OutputError, PortError
from faxemu.t30 import timers
from faxemu.t30.profile import load_profile
from firmware_sim import conform, conforming

STORED = Path(__file__).parent.parent / "stored"
TIMED, OTHER = "receiver/setup/dis-repeated", "receiver/ecm/lose-the-first"


@pytest.fixture
def slow_terminal(monkeypatch):
    monkeypatch.setattr(timers, "T4", 2.0)
    return monkeypatch


def text_of(path):
    html = re.sub(r"(?s)<style>.*</style>", "", path.read_text())
    return " ".join(unescape(re.sub("<[^>]*>", " ", html)).split())


def saved(run, path):
    path.write_text(json.dumps(run.to_json()))
    return path


def test_the_report_and_the_json_have_the_same_facts(tmp_path, capsys, slow_terminal):
    report = tmp_path / "report.html"
    options = ["--profile", "ecm", "--report", str(report), "--json"]
    assert main(["conform", TIMED, OTHER, "receiver/mrc/colour-mode-1", *options]) == 1
    record, text = json.loads(capsys.readouterr().out), text_of(report)

    assert (record["version"], record["faxemu"]) == (1, version("faxemu"))
    assert record["options"]["profile"] == "ecm" and "--profile ecm" in text
    assert record["device"]["dis"] == [load_profile("ecm").capabilities.fif.octets.hex(" ").upper()]
    for fact in record["faxemu"], record["date"][:10], record["device"]["target"]:
        assert fact in text
    assert "The device failed 1 of the 2 scenarios played." in text
    assert record["clauses"]["T.30 A.4.4"] == {"passed": 1, "failed": 0, "skipped": 0, "error": 0}
    assert "T.30 A.4.4 1 · · ·" in text

    failed, passed, _ = record["scenarios"]
    unmet = next(criterion for criterion in failed["criteria"] if not criterion["passed"])
    assert f"not met T4 {unmet['measured']} {unmet['limit']}" in text
    labels = [step["label"] for step in failed["ladder"]]
    assert re.search(".*".join(map(re.escape, labels)), text.partition("Ladder")[2])
    assert sum("DIS" in label for label in labels) > 1 and not passed["ladder"]


def test_text_stays_text_and_a_picture_is_inside_the_file(tmp_path):
    markup, red = "<img src=x>", Image.new("RGB", (3, 2), "red")
    (profile := tmp_path / "profile.toml").write_text(f'ident = "{markup}"')

    @scenario(markup)
    def draws(peer: SendingPeer):
        """<script>alert(1)</script>"""
        peer.criteria.append(Criterion(markup, "\x1b\u202e", "", False, 1, (Picture('"><b', red),)))

    run = conform(scenarios=draws, profile=profile, report=(report := tmp_path / "report.html"))
    html = report.read_text()
    assert run.idents == [markup] and f"Its ident {markup}" in text_of(report)
    assert not re.search('<img src=x|<script|"><b"|[\x1b\u202e]', html)
    (uri,) = re.findall('src="([^"]*)"', html)
    assert Image.open(io.BytesIO(base64.b64decode(uri.split(",")[1]))).tobytes() == red.tobytes()
    assert uri in json.dumps(run.to_json())


def test_only_a_new_failure_fails_against_a_baseline(tmp_path, capsys, slow_terminal):
    def against(baseline, *options):
        status = main(["conform", TIMED, OTHER, "--baseline", str(baseline), *options])
        return status, capsys.readouterr().out

    bad = saved(conform([TIMED, OTHER]), tmp_path / "bad.json")
    without = saved(conform(OTHER), tmp_path / "without.json")
    status, out = against(bad)
    assert status == 0 and "0 newly failing" in out and "1 still failing" in out
    status, out = against(without, "--report", str(tmp_path / "report.html"))
    assert status == 1 and f"newly failing  {TIMED}: T4" in out
    assert f"failed {TIMED}" in text_of(tmp_path / "report.html").partition("newly failing: 1")[2]

    slow_terminal.undo()
    status, out = against(bad, "--json", "--profile", "basic")
    changes = json.loads(out)["baseline"]
    assert (status, changes["newly_passing"], changes["newly_skipped"]) == (0, [TIMED], [OTHER])


def test_the_json_of_the_last_release_is_a_baseline(slow_terminal):
    run = conform([TIMED, OTHER], baseline=STORED / "64e6d85/conform.json")
    assert [result.scenario.name for result in run.newly_failing] == [TIMED]
    assert [run.before(result) for result in run] == ["passed", "passed"]


@pytest.mark.parametrize(
    "text", ["", "[]", '{"scenarios": [{"name": "a"}]}', '{"version": 2, "scenarios": []}']
)
def test_a_bad_baseline_is_refused_before_any_call(tmp_path, text):
    (tmp_path / "run.json").write_text(text)
    with pytest.raises(InputError, match="newer faxemu" if "version" in text else "not the output"):
        conform(baseline=tmp_path / "run.json", on_result=pytest.fail)


def test_the_results_may_go_into_the_new_output_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = ["--report", "out/report.html", "--junit", "out/junit.xml"]
    assert main(["conform", OTHER, "-o", "out", *files]) == 0
    assert {path.name for path in Path("out").iterdir()} == {"report.html", "junit.xml", "receiver"}


def test_a_report_overwrites_nothing(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(OutputError):
        conform(report=tmp_path / "report.html", on_result=pytest.fail)


def test_the_results_so_far_outlast_a_lost_port(tmp_path, monkeypatch):
    def unplug(result):
        def lost(*arguments):
            raise PortError("the modem is gone")

        monkeypatch.setattr(conforming, "meet_terminal", lost)

    with pytest.raises(PortError):
        conform([TIMED, OTHER], report=tmp_path / "report.html", on_result=unplug)
    assert "1 scenario played. The run was interrupted." in text_of(tmp_path / "report.html")
