"""faxemu analyze, and its report as a browser shows it."""

import json
import os
import pty
import re
import subprocess
import sys
from contextlib import suppress
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

from faxemu.capture.format import CaptureWriter, write_capture
from faxemu.capture.importers import read_capture
from faxemu.cli.main import main
from tests import needs
from tests.analysis.own import colour_page, record
from tests.analysis.script import END, START, call
from tests.capture import traffic
from tests.interop import fax_tiff

HOSTILE = "<img src=x>\x1b[2J<b>{{"
FAILED = START + "page=noisy EOP RTN DCN"


def analyze(*arguments):
    return main(["analyze", *map(str, arguments)])


@pytest.fixture
def pcap(tmp_path):
    return traffic.write_pcap(tmp_path / "c.pcap", traffic.udptl(traffic.ifp_packets(0, True)))


@pytest.fixture
def two_calls(tmp_path):
    ident = HOSTILE.encode()[::-1].ljust(20).hex()
    hostile = call(f"CED ff0340{ident},DIS DCS TCF CFR page" + END)
    hostile.facts["From"] = '"><script>document.title="run"</script>'
    write_capture(tmp_path / "two", [hostile, call(FAILED)])
    return tmp_path / "two"


def test_json_and_pages(pcap, tmp_path, capsys):
    assert analyze(pcap, "--json", "-o", tmp_path / "out") == 0
    (found,) = json.loads(capsys.readouterr().out)["calls"]
    assert (found["ok"], found["bit_rate"], found["ecm"], found["findings"]) == (
        True,
        14400,
        True,
        [],
    )
    assert found["pages"][0] | {"coding": "mmr", "width": 1728, "height": 70} == found["pages"][0]
    dis = found["frames"][1]
    assert (dis["from"], dis["name"], dis["hex"][:6]) == ("answerer", "DIS", "ff1380")
    assert [str(path) for path in (tmp_path / "out").iterdir()] == found["files"]
    np.testing.assert_equal(fax_tiff.read(tmp_path / "out/call-1.tif"), traffic.pages())


def test_the_printout_explains_and_a_hostile_ident_stays_text(two_calls, capsys):
    assert analyze(two_calls) == 1
    text = capsys.readouterr().out
    assert "\x1b" not in text
    assert r'"<img src=x>\x1b[2J<b>{{"' in text
    assert re.search(r"<-+ CSI DIS -+\|", text)
    assert "Data rate: V.27ter, V.29, V.17" in text
    assert re.findall("Outcome: (.*)", text) == ["ok", "page-rejected"]


def test_one_call_can_be_chosen(two_calls, tmp_path, capsys):
    assert analyze(two_calls, "--call", "1") == 0
    assert analyze(two_calls, "--call", "2", "-o", tmp_path / "out") == 1
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["call-2.tif"]
    assert analyze(two_calls, "--call", "3") == 2
    assert "no call 3" in capsys.readouterr().err


def test_an_undecodable_page_is_kept_raw(tmp_path):
    write_capture(tmp_path / "c", [call(START + "page=nonsense EOP RTN DCN")])
    assert analyze(tmp_path / "c", "-o", tmp_path) == 1
    assert (tmp_path / "call-1.tif.coded/0001.mh").read_bytes() == b"\xff" * 900


@pytest.mark.parametrize("option", ["--report", "--redact", "-o"])
def test_nothing_is_overwritten(two_calls, tmp_path, capsys, option):
    taken = tmp_path / "call-2.tif"
    taken.write_text("precious")
    assert analyze(two_calls, option, tmp_path if option == "-o" else taken) == 2
    assert "already exists" in capsys.readouterr().err.splitlines()[-1]
    assert {path.name for path in tmp_path.iterdir()} == {"two", "call-2.tif"}
    assert taken.read_text() == "precious"


@pytest.mark.parametrize("name", ["absent", "."])
def test_an_unreadable_file_is_one_line(tmp_path, capsys, name):
    assert analyze(tmp_path / name) == 2
    assert capsys.readouterr().err.splitlines()[-1].startswith("faxemu: cannot read")


def peak_megabytes(path):
    """Analyse a file with a terminal on stderr. Also gives what that terminal showed."""
    controller, terminal = pty.openpty()
    command = [sys.executable, "-m", "faxemu", "analyze", path]
    environment = os.environ | {"TERM": "xterm"}
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=terminal, env=environment)
    os.close(terminal)
    shown = b""
    with os.fdopen(controller, "rb", buffering=0) as screen, suppress(OSError):
        while piece := screen.read(4096):
            shown += piece
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    assert process.returncode == 0
    return usage.ru_maxrss / 1024, shown


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory as Linux gives it")
def test_a_large_file_shows_progress_and_takes_no_more_memory(pcap, tmp_path):
    other = traffic.Datagram(0, ("10.0.0.1", 443), ("10.0.0.2", 9), bytes(range(250)) * 5)
    filler = traffic.pcap_record(0, *traffic.ip_packets(other)) * 1000
    data = pcap.read_bytes()
    with (tmp_path / "large").open("wb") as large:
        large.writelines([data[:24], *[filler] * 50, data[24:]])
    (small, quiet), (peak, shown) = peak_megabytes(pcap), peak_megabytes(tmp_path / "large")
    (tmp_path / "large").unlink()
    assert peak < small + 30
    assert b"Reading" in shown
    assert b"Reading" not in quiet


class Dom(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def values(self, attribute):
        return [found[attribute] for _, found in self.elements if attribute in found]


def browse(report, tmp_path):
    """The page as headless Chromium holds it, and as it draws it."""
    command = [needs.tool("chromium"), "--headless", "--disable-gpu", "--disable-quic"]
    command += ["--no-first-run", "--disable-background-networking", "--disable-sync"]
    command += ["--disable-component-update", f"--user-data-dir={tmp_path / 'profile'}"]
    command += ["--no-sandbox"] * (os.geteuid() == 0)
    command += ["--window-size=1300,1400", f"--screenshot={tmp_path / 'shot.png'}", "--dump-dom"]
    done = subprocess.run([*command, report.as_uri()], capture_output=True, check=True, timeout=120)
    with Image.open(tmp_path / "shot.png") as shot:
        return Dom(done.stdout.decode()), np.array(shot.convert("RGB")).astype(int)


def test_the_report_in_a_browser(two_calls, tmp_path):
    _, line, *_ = record(colour_page(tmp_path / "in.png", height=1300), "mrc", "lose:FCD2")
    with CaptureWriter(tmp_path / "three") as writer:
        for recorded in (line, *read_capture(two_calls)):
            writer.add_call(recorded)
    assert analyze(tmp_path / "three", "--report", tmp_path / "r.html") == 1
    dom, pixels = browse(tmp_path / "r.html", tmp_path)

    assert "script" not in dict(dom.elements)
    assert r"<img src=x>\x1b[2J<b>{{" in dom.text
    assert '<script>document.title="run"</script>' in dom.text
    assert all(
        link.startswith(("data:image/", "#")) for link in dom.values("src") + dom.values("href")
    )
    classes = set(dom.values("class"))
    assert {"timeline", "ladder", "fields", "frames asked", "frames resent", "bad-rows"} <= classes
    assert {"Page 1", "Background of page 1", "Mask of page 1"} <= set(dom.values("alt"))
    band_of_the_page = np.abs(pixels - (0x1D, 0x3F, 0x73)).max(axis=2) < 12
    assert band_of_the_page.sum() > 1500
