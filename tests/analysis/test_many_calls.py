"""`analyze` on several files, and on a long call."""

import json
import subprocess
import sys

import pypdfium2
import pytest

from faxemu.analysis.examine import examine
from faxemu.analysis.report import pictures, write_report
from faxemu.capture.call import Call, Source
from faxemu.cli.main import main
from tests.needs import ROOT
from tests.own_pages import typed_page
from tests.t30.harness import fax

GOOD, BAD = (str(ROOT / f"captures/{name}.faxcap") for name in ("mcf-lost", "training-fails"))
LOG = str(ROOT / "tests/capture/logs/efax-send.log")


def test_it_begins_with_a_line_for_each_call(capsys):
    assert main(["analyze", GOOD, BAD, LOG]) == 1
    heading, *rows = capsys.readouterr().out.split("\n\n")[0].splitlines()
    assert heading.split() == ["call", "time", "from", "to", "outcome", "cause"]
    outcomes = [row[heading.index("outcome") :].split()[0] for row in rows]
    assert outcomes == ["ok", "training-failed", "ok"]
    assert "FTT" in rows[1] and "Dec 24 17:35:23" in rows[2] and "5550199" in rows[2]


def test_an_unreadable_file_does_not_hide_the_others(tmp_path, capsys):
    assert main(["analyze", str(tmp_path / "absent"), GOOD, "--json"]) == 2
    out, err = capsys.readouterr()
    assert [call["capture"] for call in json.loads(out)["calls"]] == [GOOD]
    assert "absent" in err and err.count("\n") == 1


@pytest.mark.parametrize("name", ["mcf-lost.faxcap", "spandsp-t38.pcap"])
def test_standard_input(name):
    command = [sys.executable, "-m", "faxemu", "analyze", "-", "--json"]
    out = subprocess.check_output(command, input=(ROOT / "captures" / name).read_bytes())
    assert [call["outcome"] for call in json.loads(out)["calls"]] == ["ok"]


def test_one_pdf_takes_the_pages_of_all_calls(tmp_path, capsys):
    assert main(["analyze", GOOD, GOOD, "-o", str(tmp_path / "x.pdf"), "--json"]) == 0
    calls = json.loads(capsys.readouterr().out)["calls"]
    assert len(pypdfium2.PdfDocument(tmp_path / "x.pdf")) == sum(len(c["pages"]) for c in calls) > 1


def test_it_says_so_when_there_is_no_page_to_write(tmp_path, capsys):
    assert main(["analyze", LOG, "-o", str(tmp_path / "x.pdf")]) == 0
    assert "no call has page data" in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_pages_are_numbered_from_1(capsys):
    main(["analyze", str(ROOT / "captures/frames-resent.faxcap")])
    text = capsys.readouterr().out
    assert "page 1, block 1" in text and "page 0" not in text


def test_the_images_of_a_report_keep_to_their_share(tmp_path, monkeypatch):
    """At the share of a report of 300 pages. `benchmarks.report` makes a whole one."""
    monkeypatch.setattr(pictures, "ALL_PAGES", pictures.ALL_PAGES // 100)
    call, _ = fax([typed_page(number) for number in (1, 2, 3)])
    write_report(tmp_path / "r.html", "call", {1: examine(Call(Source.LINE, call.signals))})
    html = (tmp_path / "r.html").read_text()
    assert html.count("<img") == 3 and len(html) < 100_000
