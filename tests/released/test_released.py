"""What worked with commit 6104d3d still works, and what it stored still opens."""

import json
import shutil

import pytest

import faxemu
import firmware_sim
from faxemu.analysis.examine import examine
from faxemu.capture.importers import read_capture
from tests.needs import ROOT
from tests.released import commands, surface
from tests.released.commands import STORED
from tests.released.record import RECORD, pixel_digests

RELEASED = json.loads(RECORD.read_text())
# That stream names a JBIG2 profile which it does not keep to. What was a note is now a breach.
CORRECTED = RELEASED["commands"]["inspect page.mrcbw -o layers --mrcbw"]
CORRECTED["status"] = 1
CORRECTED["keys"] = [key.replace("notes.", "findings.") for key in CORRECTED["keys"]]
# The manual has these only as results: it neither makes a Breach nor calls Rule.check.
del RELEASED["names"]["faxemu.mrc.check:Breach"]["parameters"]
RELEASED["names"]["faxemu.analysis.rules:Rule"] = {"members": ["name", "severity", "clause"]}


@pytest.mark.parametrize("path", RELEASED["names"])
def test_a_name_of_the_manual(path):
    value, released = surface.resolve(path), RELEASED["names"][path]
    for name, old in released.get("values", {}).items():
        assert json.dumps(value[name].value) == json.dumps(old)
    if "members" in released:
        assert set(released["members"]) <= surface.members(value)
    if old := released.get("parameters"):
        new = surface.parameters(value)
        by_position = [name for name, positional, _ in old if positional]
        assert [name for name, positional, _ in new if positional][
            : len(by_position)
        ] == by_position
        assert {name for name, *_ in old} <= {name for name, *_ in new}
        assert {name for name, _, must in new if must} <= {name for name, _, must in old if must}


@pytest.mark.parametrize("command", RELEASED["options"])
def test_the_options_of_a_command(command):
    now = surface.options()[command]
    for spelling, choices in RELEASED["options"][command].items():
        assert not now[spelling] or set(choices) <= set(now[spelling]), spelling


@pytest.mark.parametrize(
    "line",
    [
        *commands.WITHOUT_A_PORT,
        *(pytest.param(line, marks=pytest.mark.realtime) for line in commands.ON_THE_WALL_CLOCK),
    ],
)
def test_a_command_line_ends_as_it_did_and_its_json_has_lost_no_key(line, tmp_path):
    released = RELEASED["commands"][line]
    now = commands.run(line, tmp_path, commands.ON_THE_WALL_CLOCK.get(line, ""))
    assert now["status"] == released["status"]
    assert set(released["keys"]) - set(now["keys"]) == set()


@pytest.mark.parametrize("page", RELEASED["examples"])
def test_an_example_of_the_manual(page, tmp_path, monkeypatch):
    """Most have assertions of their own. The rest must run without an exception."""
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    for folder in ("tests", "captures"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    monkeypatch.chdir(tmp_path)
    exec(RELEASED["examples"][page], {})


@pytest.mark.parametrize("name", RELEASED["pixels"])
def test_a_coded_page_has_the_pixels_that_it_had(name):
    assert pixel_digests(STORED / name) == RELEASED["pixels"][name]


@pytest.mark.parametrize("name", ["mh", "mrcbw", "mrc"])
def test_a_capture_gives_its_pages(name):
    (call,) = read_capture(STORED / f"{name}.faxcap")
    verdict = examine(call)
    pages = [received for _, received in verdict.analysis.decode()]
    assert (verdict.outcome, [page.damaged for page in pages]) == ("ok", [False, False])


def test_settings_keep_their_meaning():
    profile = faxemu.load_profile(STORED / "profile.toml")
    assert (profile.ident, profile.carriers[0].bit_rate) == ("555 0100", 9600)
    assert faxemu.load_modem_settings(STORED / "modem.toml").flow == "software"
    assert firmware_sim.load_model(STORED / "model.toml").early_frame_ok


def test_a_quality_is_still_accepted_beside_a_lossless_coding(tmp_path):
    assert commands.run("encode page.png -o out --coding mmr --quality 20", tmp_path)["status"] == 0
