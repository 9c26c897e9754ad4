"""`faxemu load`: many calls to one number, and their figures."""

import json
import signal
import subprocess
from threading import Event
from unittest import mock

import numpy as np
import pytest

import faxemu as package
from faxemu import CallResult, LoadResult, Outcome
from faxemu.calls.load import LoadRun, PagesCodedOnce
from faxemu.calls.load_result import LoadCall
from faxemu.cli.main import main
from faxemu.codecs.image import Bitmap
from faxemu.documents import Document, PageDecoder
from faxemu.t30.call import CallOptions
from faxemu.t30.pages import InlineExecutor
from faxemu.t30.profile import load_profile
from tests.calls.many_callers import service
from tests.calls.processes import await_status, faxemu, read_tiff, result_of, wait_until, write_tiff
from tests.t30.harness import connect, receiving, scribble

PAGE = scribble(1)


def load(folder, port, *options, **keywords):
    document = write_tiff(folder / "page.tif", [PAGE])
    where = ["--port", f"sip:127.0.0.1:{port}", "--number", "7"]
    return faxemu("load", document, *where, *options, cwd=folder, **keywords)


@pytest.mark.realtime
def test_a_line_is_used_again_only_when_the_far_end_has_it_back(tmp_path):
    inbox = tmp_path / "inbox"
    with service(inbox, 2) as (_, port, _):
        with load(tmp_path, port, "--calls", 3, "--concurrency", 2, "--json") as process:
            result = result_of(process)
        wait_until(lambda: len(list(inbox.glob("*.json"))) == 3)
    assert process.returncode == 0
    assert (result["outcomes"], result["most_at_once"]) == ({"ok": 3}, 2)
    assert (result["media"], result["bit_rates"]) == ({"t38": 3}, {"14400": 3})
    assert [read_tiff(fax) for fax in inbox.glob("*.tif")] == 3 * [[PAGE]]
    first, second, third = result["calls"]
    assert 0 < first["setup_seconds"] < first["first_page_seconds"] < first["call_seconds"]
    assert third["began"] >= min(first["call_seconds"], second["call_seconds"])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["inbox", "page.tif"]


@pytest.mark.realtime
def test_a_failed_call_is_counted_and_has_a_capture_of_its_own(tmp_path, capsys):
    with (
        service(tmp_path / "inbox", 2) as (_, port, _),
        load(tmp_path, port, "--calls", 3, "--rate", 5) as process,
    ):
        lines = process.communicate(timeout=120)[0].splitlines()
    assert process.returncode == 1
    assert lines[0] == "Failed: 2 of 3 calls succeeded (66.6%)"
    assert lines[1].split(None, 1) == ["failed", "1 busy: the line is busy (SIP 486 Busy Here)"]
    (capture,) = tmp_path.glob("load-*/*")
    assert (capture.name, capture.stat().st_mode & 0o777) == ("call-3.pcap", 0o600)
    main(["analyze", str(capture), "--json"])
    assert [call["outcome"] for call in json.loads(capsys.readouterr().out)["calls"]] == ["busy"]


@pytest.mark.realtime
def test_a_stalled_and_interrupted_run_blames_this_computer_and_no_call(tmp_path):
    options = "--calls", 5, "--concurrency", 2
    with (
        service(tmp_path / "inbox", 2) as (_, port, _),
        load(tmp_path, port, *options, stderr=subprocess.PIPE) as process,
    ):
        await_status(process, "2 under way")
        process.send_signal(signal.SIGSTOP)
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(1)
        process.send_signal(signal.SIGCONT)
        process.send_signal(signal.SIGINT)
        text = process.communicate(timeout=120)[0]
    assert process.returncode == 1
    assert text.startswith("Interrupted: 0 of 0 calls succeeded, and 5 of 5 did not finish")
    assert "THIS COMPUTER WAS THE LIMIT" in text
    assert not list(tmp_path.glob("load-*"))


@pytest.mark.realtime
def test_a_second_ctrl_c_hangs_up_at_once_and_still_gives_the_figures(fax_rig, tmp_path):
    rig, stop = fax_rig(sip=True), Event()

    def press_twice(run):
        if rig.calls and rig.calls[0].frames:
            stop.set()
            raise KeyboardInterrupt

    document, folder = write_tiff(tmp_path / "page.tif", [PAGE]), tmp_path / "failed"
    with mock.patch.object(LoadRun, "_show_progress", press_twice):
        where = {"port": rig.port, "number": "7", "output": folder}
        result = package.load(document, calls=2, stop=stop, **where)
    assert result.to_json()["outcomes"] == {"interrupted": 1}
    assert not folder.exists() and not rig.wait().ok


def test_a_page_is_coded_once_and_leans_on_no_other():
    text = b"\f".join(20 * (b"Page %d, with the same letters again\n" % n) for n in range(3))
    coded, profile = {}, load_profile("mrc")
    with Document(text) as document:
        for _ in range(2):
            answerer = receiving("mrc")
            connect(
                CallOptions(profile, PagesCodedOnce(document, InlineExecutor(), coded)), answerer
            )
    assert len(coded) == len(answerer.incoming.images) == 3
    for (index, format), job in coded.items():
        alone = PageDecoder().decode(job.result().data, format)
        assert not alone.flaws
        assert alone.page.image == Bitmap.from_array(~np.array(answerer.incoming.images[index]))


def test_percentiles_are_by_nearest_rank_and_only_of_calls_that_got_so_far():
    calls = [LoadCall(n, 0, CallResult(Outcome.OK, line_seconds=n)) for n in range(1, 201)]
    calls.append(LoadCall(201, 0, CallResult(Outcome.BUSY, line_seconds=999)))
    result = LoadResult(201, calls, seconds=1).to_json()
    expected = {"min": 1, "p50": 100, "p90": 180, "p95": 190, "p99": 198, "max": 200}
    assert (result["call_seconds"], result["setup_seconds"]) == (expected, {})
    assert (result["ok"], result["failed"], result["share"]) == (False, 1, 200 / 201)


def test_a_call_that_was_interrupted_is_in_no_figure():
    calls = [
        LoadCall(1, 0, CallResult(Outcome.OK, bit_rate=9600), 0.1, media="t38", frames_sent=5),
        LoadCall(2, 1, CallResult(Outcome.INTERRUPTED, bit_rate=14400), 9, media="g711"),
    ]
    result = LoadResult(2, calls, seconds=1).to_json()
    assert (result["media"], result["bit_rates"]) == ({"t38": 1}, {"9600": 1})
    assert (result["share"], result["setup_seconds"]["max"]) == (1, 0.1)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--port sip:127.0.0.1:9", "Missing option '--calls'"),
        ("--port loop:// --calls 1", "needs a sip: port"),
        ("--port sip: --sip-listen 127.0.0.1:0 --calls 1", "needs a server"),
        ("--port sip:127.0.0.1:9 --calls 0", "1 or more"),
        ("--port sip:127.0.0.1:9 --calls 1 --concurrency 251", "from 1 to 250"),
        ("--port sip:127.0.0.1:9 --calls 1 --rate nan", "calls a second"),
        ("--port sip:127.0.0.1:9 --calls 1 --number 8", "only once"),
        ("--port sip:127.0.0.1:9 --calls 1 -o old", "another run"),
        ("--port sip:few.toml --calls 9 --concurrency 3", "--concurrency of only 2"),
    ],
)
def test_what_cannot_be_run_dials_nothing(options, complaint, tmp_path, capfd, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_tiff(tmp_path / "page.tif", [PAGE])
    (tmp_path / "few.toml").write_text('server = "127.0.0.1:9"\nmedia_ports = "20000-20007"')
    (tmp_path / "old").mkdir()
    (tmp_path / "old" / "call-1.pcap").touch()
    assert main(["load", "page.tif", "--number", "7", *options.split()]) == 2
    assert complaint in capfd.readouterr().err
    assert not list(tmp_path.glob("load-*"))
