"""What a release stored still opens whole. Each folder here was written by the commit it names.

Every stream, capture and received file holds `page.png`, unless it is listed in ODD_STREAMS.
"""

import os
import re
import shutil
import sys
from pathlib import Path
from threading import Event

import numpy as np
import pytest
from PIL import Image, ImageSequence

import faxemu
import firmware_sim
from faxemu.analysis.examine import examine
from faxemu.capture.importers import read_capture
from faxemu.cli.main import main
from faxemu.documents.inspection import inspect_file
from faxemu.documents.store import stored_pages
from faxemu.voip.account import load_account
from firmware_sim.far_ends import load_far_end
from tests.test_examples import BLOCK, lay_out_inputs

STORED = Path(__file__).parent
FIRST, SECOND = STORED / "6104d3d", STORED / "64e6d85"
# Streams of other pages, with the rules that their writer broke.
ODD_STREAMS = {
    "mode-1-overhang": {"mrc-layer-outside"},
    "mode-2-t43-100-dpi": {"t43-resolution"},
    "mode-3-400-dpi": set(),
    "mode-4-300-dpi": {"mrc-jbig2-tools"},
    "tags-refined": {"mrc-jbig2-tools"},
    "unused-coder": {"mrc-coder-unused"},
}


def each(pattern):
    paths = [path for path in sorted(STORED.glob(pattern)) if path.suffix != ".png"]
    return pytest.mark.parametrize("path", paths, ids=lambda path: str(path.relative_to(STORED)))


def print_of(image):
    """The words of the page, without the picture, which each coding treats in its own way."""
    return np.asarray(image.convert("L").resize((1728, 96)))[:, :1100] < 160


def assert_shows_the_page(path, times=1):
    with Image.open(FIRST / "page.png") as original, Image.open(path) as opened:
        sent, pages = (
            print_of(original),
            [print_of(page) for page in ImageSequence.Iterator(opened)],
        )
    assert [(sent != got).sum() < 0.15 * sent.sum() for got in pages] == [True] * times


@each("*/page.*")
def test_a_coded_page(path, tmp_path):
    assert main(["decode", str(path), "-o", str(tmp_path / "page.png")]) == 0
    assert_shows_the_page(tmp_path / "page.png")


@pytest.mark.parametrize("name", ODD_STREAMS)
def test_an_odd_stream_decodes_whole_and_is_not_excused(name):
    (page,) = inspect_file(FIRST / f"{name}.mrc").pages
    assert not page.summary.damaged
    assert {finding.rule for finding in page.breaches} == ODD_STREAMS[name]


@each("*/*.faxcap")
def test_a_capture(path, tmp_path):
    (call,) = read_capture(path)
    assert examine(call).outcome == "ok"
    main(["analyze", str(path), "-o", str(tmp_path / "pages.tif")])
    assert_shows_the_page(tmp_path / "pages.tif", 2)


@each("*/received.coded")
def test_an_index_of_coded_pages(path):
    pages = stored_pages(path.with_suffix(""))
    assert [(page.coding, page.height, page.damaged) for page in pages] == [("mrc", 96, False)] * 2


def test_the_service_takes_up_an_inbox(tmp_path):
    """With its record taken away, the call is one that a service was killed in."""
    inbox = shutil.copytree(SECOND / "inbox", tmp_path / "inbox")
    (record,) = inbox.glob("*.json")
    record.unlink()
    record.with_suffix(".open").touch()
    call = next(faxemu.serve(inbox, port="never opened", stop=Event()))
    assert [page.height for page in call.pages] == [96, 96] and record.exists()
    assert_shows_the_page(record.with_suffix(".tif"), 2)


def test_settings():
    profile = faxemu.load_profile(FIRST / "profile.toml")
    assert (profile.ident, profile.carriers[0].bit_rate) == ("555 0100", 9600)
    assert faxemu.load_modem_settings(FIRST / "modem.toml").flow == "software"
    assert firmware_sim.load_model(FIRST / "model.toml").early_frame_ok
    assert load_far_end(FIRST / "far-end.toml").faults == ("lose:MCF",)


def test_a_sip_account(tmp_path):
    account = load_account(f"sip:{shutil.copy(SECOND / 'account.toml', tmp_path)}")
    assert (str(account.server), account.transport) == ("192.0.2.1:5062", "tcp")
    assert (account.user, account.auth_user, account.password) == ("alice", "a-1", "secret")
    assert (account.media, account.recovery, account.t38_version) == ("t38", "fec", 2)
    assert (account.media_ports, account.laws) == (range(20000, 20100), ("alaw",))


MANUAL = dict(re.findall(r"(?ms)^## (\S+)(.*?)(?=^## |\Z)", (SECOND / "manual.md").read_text()))


@pytest.mark.parametrize("page", MANUAL)
def test_the_examples_of_the_released_manual(page, tmp_path, monkeypatch):
    """Most have assertions of their own. The rest must run without an exception."""
    lay_out_inputs(tmp_path)
    for stored in (FIRST / "page.png", SECOND / "page.mrc"):
        shutil.copy(stored, tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)
    for _, example in BLOCK.findall(MANUAL[page]):
        exec(example, {})
