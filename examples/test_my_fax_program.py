"""Testing a fax program with the `fax_rig` fixture:  pytest examples/test_my_fax_program.py

The program here is faxemu's own command line. Put yours in `fax_program`.
"""

import subprocess
import sys

import pytest
from PIL import Image, ImageChops, ImageDraw


def fax_program(*arguments):
    return subprocess.run([sys.executable, "-m", "faxemu", *arguments], timeout=180).returncode


@pytest.fixture
def note(tmp_path):
    """A short page that is already of fax width and resolution."""
    page = Image.new("1", (1728, 200), "white")
    ImageDraw.Draw(page).text((100, 60), "Is this thing on?", font_size=64)
    page.save(tmp_path / "note.tif", dpi=(204, 196))
    return tmp_path / "note.tif"


def is_same(page, path):
    with Image.open(path) as original:
        return page.size == original.size and not ImageChops.logical_xor(page, original).getbbox()


def test_it_survives_a_lost_confirmation(fax_rig, note):
    rig = fax_rig("basic", faults=["lose:MCF"], fast=True)

    assert fax_program("send", note, "--port", rig.port, "--number", rig.number) == 0

    call = rig.wait()
    assert call.ok
    assert call.faults_struck == ["lose:MCF"]
    assert call.frame_names[-4:] == ["EOP", "EOP", "MCF", "DCN"]
    assert len(call.pages) == 1
    assert is_same(call.pages[0], note)
    errors = [f.rule for f in call.own_findings if f.side == "caller" and f.severity == "error"]
    assert errors == []


def test_it_receives_through_an_awkward_modem(fax_rig, note, tmp_path):
    rig = fax_rig("ecm", model="usr", fast=True)
    rig.call_with(note)

    assert fax_program("receive", "--port", rig.port, "--once", "-o", tmp_path / "got.tif") == 0

    assert rig.wait().ok
    with Image.open(tmp_path / "got.tif") as page:
        assert is_same(page, note)
