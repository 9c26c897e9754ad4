"""send, receive and poll through `faxemu modem`, each in its own process."""

import json
import signal
import sys
from subprocess import PIPE

import numpy as np
import pytest
from PIL import Image

import faxemu as api
from firmware_sim import Server, loopback
from tests import needs
from tests.calls.processes import (
    await_status,
    faxemu,
    modems,
    read_tiff,
    result_of,
    wait_until,
    write_tiff,
)
from tests.t30.harness import scribble

pytestmark = pytest.mark.realtime

PAGES = [scribble(1, rows=30), scribble(2, rows=400), scribble(3, rows=30)]
FAST = "--fast", "--min-page-seconds", "0"


@pytest.mark.parametrize(
    ("profile", "coding"),
    [("mrc", "mrc"), ("colour-jpeg", "jpeg"), ("mrcbw", "mrcbw"), ("ecm", "mmr"), ("basic", "mr")],
)
def test_a_colour_page_arrives_as_it_does_in_loopback(tmp_path, profile, coding):
    document, out = tmp_path / "strip.png", tmp_path / "out.png"
    with Image.open(needs.shared("data/pages/letter-photo-form.png")) as page:
        page.crop((0, 150, 1728, 300)).save(document, dpi=(200, 200))
    speed = () if profile == "mrc" else FAST  # The slowest coder must not stall a real line.
    with (
        modems(tmp_path, *speed) as (a, b, _),
        faxemu("receive", "--port", b, "-o", out, "--once", "--profile", profile, "--json") as rx,
        faxemu("send", document, "--port", a, "--number", "555 0199", "--json") as tx,
    ):
        sent, received = result_of(tx), result_of(rx)
    assert (tx.returncode, rx.returncode) == (0, 0), (sent["detail"], received["detail"])
    assert [page["coding"] for page in sent["pages"] + received["pages"]] == [coding, coding]
    loopback(document, tmp_path / "virtual.png", receiver=profile)
    assert np.array_equal(Image.open(out), Image.open(tmp_path / "virtual.png"))


def test_polling(tmp_path):
    document, out = write_tiff(tmp_path / "in.tif", PAGES[:1]), tmp_path / "out.tif"
    key = "--password", "42"
    with (
        modems(tmp_path, *FAST) as (a, b, _),
        faxemu("receive", "--port", b, "-o", tmp_path / "inbox", "--offer", document, *key),
        faxemu("poll", "--port", a, "--number", "2", "-o", out, *key, "--json") as poll,
    ):
        assert result_of(poll)["ok"]
    assert read_tiff(out) == PAGES[:1]


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_confirmed_pages_outlive_the_receiver(tmp_path, number):
    document, out = write_tiff(tmp_path / "in.tif", PAGES), tmp_path / "out.tif"
    with (
        modems(tmp_path) as (a, b, _),
        faxemu("receive", "--port", b, "-o", out, "--once", "--profile", "ecm", "--json") as rx,
        faxemu("send", document, "--port", a, "--number", "2", stderr=PIPE) as tx,
    ):
        await_status(tx, "sending page 2")
        rx.send_signal(number)
        if number == signal.SIGINT:
            result = result_of(rx)
            assert (rx.returncode, result["outcome"], len(result["pages"])) == (1, "interrupted", 1)
        assert "1 of 3 pages confirmed" in tx.communicate(timeout=90)[0]
        assert tx.returncode == 1
    assert read_tiff(out) == PAGES[:1]


def test_an_unplugged_modem_ends_the_call_with_its_cause(tmp_path):
    document, out = write_tiff(tmp_path / "in.tif", PAGES), tmp_path / "out.tif"
    with (
        modems(tmp_path) as (a, b, modem),
        faxemu("receive", "--port", b, "-o", out, "--once", "--json") as rx,
        faxemu("send", document, "--port", a, "--number", "2", stderr=PIPE) as tx,
    ):
        await_status(tx, "sending page 2")
        modem.kill()
        assert result_of(rx, 20)["outcome"] == "port-lost"
        assert "port-lost" in tx.communicate(timeout=20)[0]
    assert read_tiff(out) == PAGES[:1]


def test_the_service_files_call_after_call_and_outlasts_its_modem(tmp_path):
    document, inbox = write_tiff(tmp_path / "in.tif", PAGES[:1]), tmp_path / "inbox"
    hook = (
        f"{sys.executable} -c 'import shutil, sys; shutil.copy(sys.argv[2], sys.argv[1] + \"~\")'"
    )
    hostile = "$(touch x);../\\'\""
    send = "send", document, "--port", tmp_path / "a", "--number", "2", "--ident", hostile
    with (
        modems(tmp_path, "--fault", "replace:CFR=DCN", *FAST) as (_, b, first_modem),
        faxemu("receive", "--port", b, "-o", inbox, "--exec", hook, cwd=tmp_path) as service,
    ):
        with faxemu(*send) as failing:
            assert failing.wait(90) == 1
        wait_until(lambda: list(inbox.glob("*.json")))
        first_modem.terminate()
        first_modem.wait(20)
        with modems(tmp_path, *FAST), faxemu(*send) as tx:
            assert tx.wait(90) == 0
            wait_until(lambda: list(inbox.glob("*~")))
            service.terminate()
            assert service.wait(20) == 0
    failed, good = (json.loads(path.read_text()) for path in sorted(inbox.glob("*.json")))
    assert (failed["ok"], failed["files"]) == (False, [])
    assert (good["version"], good["ok"], good["remote_ident"]) == (1, True, hostile)
    assert read_tiff(good["files"][0]) == PAGES[:1]
    assert json.loads(next(inbox.glob("*~")).read_text()) == good
    assert not (tmp_path / "x").exists()


def test_a_busy_line_is_dialled_again(tmp_path):
    document = write_tiff(tmp_path / "in.tif", PAGES[:1])
    with Server() as server:
        ports = [server.add_pty(number) for number in "123"]
        server.start()
        result = api.send(document, port=ports[0].path, number="1", redials=2, redial_seconds=0)
    assert result.outcome == "busy"
    assert [finding.rule for finding in result.findings] == 2 * ["redialled"]


def test_a_modem_behind_a_url_with_xon_xoff(tmp_path):
    document, out = write_tiff(tmp_path / "in.tif", PAGES[1:2]), tmp_path / "out.tif"
    with Server(fast=True, min_page_seconds=0) as server:
        caller, answerer = server.add_tcp("1"), server.add_tcp("2")
        server.start()
        with faxemu("receive", "--port", answerer.url, "-o", out, "--once") as rx:
            capture = tmp_path / "call.faxcap"
            assert api.send(document, port=caller.url, number="2", capture=capture).ok
            assert rx.wait(30) == 0
    assert read_tiff(out) == PAGES[1:2]
    with faxemu("analyze", capture, "-o", tmp_path / "pages") as analyze:
        assert analyze.wait(60) == 0
    assert read_tiff(tmp_path / "pages/call-1.tif") == PAGES[1:2]
