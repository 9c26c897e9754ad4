"""`faxemu modem`"""

import json
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
import serial

from faxemu.capture.importers import read_capture
from faxemu.cli.main import main
from faxemu.t30.signals import SerialSignal
from tests.interop import fax_tiff
from tests.interop.hylafax import wait_for

FAXEMU = [sys.executable, "-m", "faxemu"]


@contextmanager
def serving(folder, *arguments):
    command = [*FAXEMU, "modem", "--link", "a", *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=folder, **pipes) as process:
        try:
            wait_for((folder / "a").exists, 60, "link")
            yield process
        finally:
            process.kill()


def run(folder, *arguments):
    subprocess.run([*FAXEMU, *arguments], cwd=folder, check=True, timeout=180)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "at least one --link"),
        ("--link a --inbox x", "need --far-end"),
        ("--link a --link a", "given twice"),
        ("--link a --link taken", "already there"),
        ("--link 7=a --link 7=b", "two modems have the number 7"),
        ("--link a --tcp here", "PORT or HOST:PORT"),
        ("--link a --tcp 99999", "cannot listen"),
        ("--link a --model usr --model usr", "once for each"),
        ("--link a --model hayes", "not one of blacklisted"),
        ("--link a --fault lose:everything", "not a T.30 frame"),
        ("--link a --ber 2", "bit error rate"),
        ("--link a --far-end ff1380", "too short"),
        ("--link a --far-end ecm --inbox taken", "Not a directory"),
        ("--link a --far-end ecm --call-with absent.pdf", "absent.pdf"),
        ("--link a --capture taken", "already exists"),
    ],
)
def test_bad_input_gives_one_line_and_leaves_nothing(
    tmp_path, monkeypatch, capsys, arguments, cause
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").write_text("precious")
    assert main(["modem", *arguments.split()]) == 2
    assert cause in capsys.readouterr().err.splitlines()[-1]
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]
    assert (tmp_path / "taken").read_text() == "precious"


def test_without_pseudo_terminals_it_says_to_use_tcp(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "termios", None)
    monkeypatch.delitem(sys.modules, "firmware_sim.server.pty", raising=False)
    assert main(["modem", "--link", str(tmp_path / "a")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "no pseudo-terminals" in line and "--tcp" in line


def test_the_built_ins_are_listed(capsys):
    assert main(["modem", "--list", "--json"]) == 0
    listed = json.loads(capsys.readouterr().out)
    assert "Conexant" in listed["models"]["conexant"]
    assert all(listed["far_ends"].values())


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT, signal.SIGHUP])
def test_a_signal_ends_it_and_removes_the_links(tmp_path, stop):
    with serving(tmp_path, "--link", "b") as modem:
        modem.send_signal(stop)
        assert modem.wait(30) == 0
    assert list(tmp_path.iterdir()) == []


@pytest.mark.realtime
def test_calls_that_overlap_or_stay_silent_are_all_reported(tmp_path):
    links = ["--link", "b", "--link", "c", "--link", "555=d"]
    with serving(tmp_path, *links, "--json") as modem, ExitStack() as stack:
        wait_for((tmp_path / "d").exists, 60, "link")
        a, b, c, d = (
            stack.enter_context(serial.Serial(f"{tmp_path}/{n}", timeout=30)) for n in "abcd"
        )
        for caller, number, answerer, answer in ((a, b"2", b, b"A"), (c, b"555", d, b"H1H0")):
            caller.write(b"AT+FCLASS=1;D" + number + b"\r")
            answerer.read_until(b"RING")
            answerer.write(b"AT+FCLASS=1;" + answer + b"\r")
        a.read_until(b"CONNECT")
        modem.terminate()
        calls = json.load(modem.stdout)["calls"]
    assert [(call["caller"], call["answerer"]) for call in calls] == [("1", "2"), ("3", "555")]
    assert [bool(call["ladder"]) for call in calls] == [True, False]


@pytest.mark.realtime
def test_a_far_end_files_what_it_receives(tmp_path):
    page = fax_tiff.strip_of_chart(2, 50)
    fax_tiff.write(tmp_path / "in.tif", [page])
    options = "--far-end ecm --inbox box --calls 1 --capture call.faxcap --json --fast"
    with serving(tmp_path, *options.split()) as modem:
        run(tmp_path, "send", "in.tif", "--port", "a", "--number", "42", "--ident", "[red]me")
        report, view = modem.communicate(timeout=60)
    (call,) = json.loads(report)["calls"]
    assert (call["ok"], call["caller"], len(call["pages"])) == (True, "1", 1)
    assert '1 -> 5550199  TSI "[red]me"' in view
    assert "far end: ok" in view
    (fax,) = tmp_path.glob("box/*.tif")
    assert np.array_equal(fax_tiff.read(fax), [page])
    assert json.loads(fax.with_suffix(".json").read_text())["remote_ident"] == "[red]me"
    (recorded,) = read_capture(tmp_path / "call.faxcap")
    assert any(isinstance(s, SerialSignal) and b"+FTM" in s.data for s in recorded.signals)


@pytest.mark.realtime
def test_a_far_end_rings_in(tmp_path):
    page = fax_tiff.strip_of_chart(3, 50)
    fax_tiff.write(tmp_path / "in.tif", [page])
    with serving(
        tmp_path, "--far-end", "ff 13 80 00 ce a8 80 80 11", "--call-with", "in.tif", "--fast"
    ):
        run(tmp_path, "receive", "--port", "a", "--once", "-o", "out.tif")
    assert np.array_equal(fax_tiff.read(tmp_path / "out.tif"), [page])
