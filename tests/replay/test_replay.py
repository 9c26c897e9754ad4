"""One side of a capture against our terminal, in virtual time and on a port."""

import json
import re

import numpy as np
import pytest

from faxemu.analysis.redact import redact
from faxemu.capture.call import Call, Source
from faxemu.capture.importers import read_capture
from faxemu.errors import InputError
from faxemu.findings import Side
from faxemu.t30.events import Dialling
from firmware_sim import replay
from tests import needs
from tests.analysis.record_library import LIBRARY, PAGES
from tests.analysis.script import ECM_START, END, START, call
from tests.calls.processes import faxemu, read_tiff, result_of
from tests.interop import fax_tiff
from tests.interop.spandsp import machine
from tests.t30.harness import fax, scribble

LOGS = needs.ROOT / "tests/capture/logs"
SIDES = ("sender", "receiver")
SENDERS_FAULTS = [
    *("lose:DCS", "damage:DCS", "damage:TSI", "lose:TCF", "damage:TCF:1-3", "damage:TCF:all"),
    *("lose:MPS", "damage:PPS:2", "damage:FCD0:1-5", "damage:FCD0:all", "lose:FCD2", "ber:1e-3"),
    *("damage:page", "damage:page:all", "lose:page", "drop:page", "cut:page:2", "lose:DCN"),
]
RECEIVERS_FAULTS = [
    *("damage:DIS", "lose:CFR", "damage:CFR", "lose:MCF:2", "damage:MCF", "lose:MCF:all"),
    *("replace:MCF=RTN", "replace:MCF=DCN", "replace:MCF=CRP", "echo", "delay:0.4"),
]


def recorded(profile, *faults):
    made, _ = fax([scribble(1, 200), scribble(2, 80)], profile, faults)
    return Call(Source.LINE, made.signals)


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize(
    ("name", "page"),
    [("t38-v17-mr.pcap", "t38-v17-mr.page1.tif"), ("v29-mr-both-sides.wav", "v29-mr.page1.tif")],
)
def test_a_real_call_from_either_side(tmp_path, name, page, side):
    replayed = replay(needs.shared(f"data/calls/{name}"), side, output=tmp_path / "out.tif")
    assert replayed.ok and replayed.result.ok
    assert read_tiff(tmp_path / "out.tif") == read_tiff(needs.shared(f"data/calls/{page}"))


def test_a_recording_of_one_side_plays_that_side_alone():
    path = needs.shared("data/calls/v29-mr-sender.wav")
    assert replay(path, "sender").ok
    with pytest.raises(InputError, match="the answerer is not in the capture"):
        replay(path, "receiver")


# These are of calls that failed, or in which a signal was lost.
TROUBLED = {LOGS / f"{name}.log" for name in ("efax-send", "efax-send-fails", "mgetty-receive-cut")}


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("log", sorted({*LOGS.iterdir()} - TROUBLED), ids=lambda path: path.name)
def test_a_log_replays_with_stand_ins_for_its_pages(tmp_path, log, side):
    without_reports = tmp_path / "c1"
    without_reports.write_text(re.sub(r".*\+FH[TR]:.*\n", "", log.read_text()))
    for path in (log, without_reports):
        replayed = replay(path, side)
        assert (replayed.departure, len(replayed.result.pages)) == (None, 2)
        assert "frame-length" not in {finding.rule for finding in replayed.result.findings}
        assert side == "receiver" or "a stand-in was sent" in replayed.notes[0]


@pytest.mark.parametrize("profile", ["basic", "ecm"])
@pytest.mark.parametrize("fault", SENDERS_FAULTS + RECEIVERS_FAULTS)
def test_the_side_that_a_fault_struck_draws_the_same_reactions(profile, fault):
    side = "sender" if fault in SENDERS_FAULTS else "receiver"
    assert replay(recorded(profile, fault), side).departures == []


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("name", ["page-rejected", "frames-resent", "mrc-mode-4", "efax-sends"])
def test_a_redacted_copy_replays(name, side):
    (original,) = read_capture(LIBRARY / f"{name}.faxcap")
    replayed = replay(redact(original), side)
    assert replayed.ok and replayed.result.ok, replayed.departure


@pytest.mark.parametrize(
    ("text", "side", "expected", "found"),
    [
        (START + "page=noisy" + END, "sender", "MCF", "RTN"),
        (START + "page EOP +3" + END, "sender", "nothing", "MCF"),
        (ECM_START + "FCD=0,1,3,4 PPS-EOP=0,0,5 MCF DCN", "sender", "MCF", "PPR"),
        (START + "page EOP +3 DCN", "receiver", "DCN", "EOP"),
    ],
)
def test_the_first_departure_is_named(text, side, expected, found):
    replayed = replay(call(text), side)
    first = replayed.departure
    assert not replayed.ok
    assert (first.expected, first.found) == (expected, found)
    assert first.side is (Side.ANSWERER if side == "sender" else Side.CALLER)
    assert f"sent {found} where the record has {expected}" in next(replayed.lines())


@pytest.mark.parametrize("side", SIDES)
def test_a_capture_that_is_cut_short_is_played_as_far_as_it_goes(tmp_path, side):
    whole = (LIBRARY / "frames-resent.faxcap").read_bytes()
    (tmp_path / "cut").write_bytes(whole[: len(whole) // 2])
    replayed = replay(tmp_path / "cut", side)
    assert replayed.ok and not replayed.result.ok
    assert "stops before the call ends" in replayed.notes[-1]


def test_the_command_and_its_exit_status(tmp_path):
    record, again = LIBRARY / "mcf-lost.faxcap", tmp_path / "again.faxcap"
    with faxemu("replay", record, "--as", "receiver", "--capture", again, "--json") as process:
        assert (result_of(process)["departure"], process.returncode) == (None, 0)
    assert replay(again, "receiver").ok
    with faxemu("replay", record, "--json") as process:
        departure = json.loads(process.communicate()[0])["departure"]
    assert (departure["from"], departure["found"], process.returncode) == ("answerer", "MCF", 1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"call": 2}, "there is no call 2"),
        ({"number": "1"}, "--number needs --port"),
        ({"port": "/dev/null"}, "--number is needed"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(InputError, match=cause):
        replay(LIBRARY / "mrcbw.faxcap", **options)


@pytest.mark.realtime
def test_against_spandsp_on_a_port(tmp_path):
    events = []
    port, out = tmp_path / "modem", tmp_path / "out.tif"
    with machine(port, "--receive", out, "--ecm") as far_end:
        replayed = replay(
            LIBRARY / "hylafax-sends.faxcap", port=str(port), number="123", on_event=events.append
        )
        assert replayed.ok, replayed.departure or replayed.trouble
        assert result_of(far_end)["ok"]
    np.testing.assert_equal(fax_tiff.read(out), PAGES)
    assert any(isinstance(event, Dialling) for event in events)
