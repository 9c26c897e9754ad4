"""Calls on V.34 in captures and logs: their analysis and their replay."""

from dataclasses import replace
from pathlib import Path

import pytest

from faxemu.analysis.examine import examine
from faxemu.capture.call import Call, Source
from faxemu.capture.format import write_capture
from faxemu.capture.importers import read_capture
from faxemu.modem.call import ModemCall
from faxemu.t30.fields import Field, Fif
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.profile import load_profile
from faxemu.t30.signals import FrameSignal
from firmware_sim import loopback, replay
from tests.t30.harness import connect, receiving, scribble, sending

LOGS = Path(__file__).parents[1] / "capture/logs"
PAGES = [scribble(1, rows=400), scribble(2)]
MMR = load_profile("ecm", v34=True)


def records(*faults):
    """The call as the line had it, and as each terminal recorded it."""
    sent, heard = Call(Source.MODEM), Call(Source.MODEM)
    caller = ModemCall(sending(PAGES, MMR), "1", tap=sent.records.append)
    answerer = ModemCall(receiving(MMR), wait=60, tap=heard.records.append)
    call = connect(caller, answerer, faults, models=("v34", "v34"))
    return Call(Source.LINE, call.signals), sent, heard


def rules(verdict):
    return {finding.rule for finding in verdict.all_findings}


def test_a_good_call_is_stored_and_read_without_a_finding(tmp_path):
    write_capture(tmp_path / "calls.faxcap", records())
    for verdict in map(examine, read_capture(tmp_path / "calls.faxcap")):
        assert (verdict.outcome, verdict.result.bit_rate, rules(verdict)) == ("ok", 33600, set())
        assert [received.page.image for _, received in verdict.analysis.decode()] == PAGES
        assert "V.34 33600" in verdict.diagnosis


def test_a_resend_and_a_new_rate_are_named():
    for verdict in map(examine, records("damage:FCD:1-20")):
        assert (verdict.outcome, verdict.result.bit_rate) == ("ok", 28800)
        assert rules(verdict) - {"frames-missing"} == {"frames-resent", "v34-rate-changed"}


@pytest.mark.parametrize(
    ("fault", "rule"),
    [("replace:CFR=FTT", "unexpected-response"), ("replace:PPS=CTC", "v34-ctc")],
)
def test_what_annex_f_lacks_is_a_breach(fault, rule):
    assert rule in rules(examine(records(fault)[0]))


@pytest.mark.parametrize(
    ("fcf", "change", "rule"),
    [
        (Fcf.DIS, {Field.ECM: False}, "v34-without-ecm"),
        (Fcf.DCS, {Field.RATE: "0001"}, "v34-dcs-rate"),
    ],
)
def test_a_field_that_does_not_suit_v34_is_named(fcf, change, rule):
    call = records()[0]
    for index, signal in enumerate(call.records):
        if isinstance(signal, FrameSignal) and (frame := Frame.parse(signal.octets)).fcf is fcf:
            octets = signal.octets[:3] + Fif(frame.fif).updated(change).octets
            call.records[index] = replace(signal, octets=octets)
    assert rule in rules(examine(call))


@pytest.mark.parametrize("side", ["sender", "receiver"])
@pytest.mark.parametrize("faults", [(), ("damage:FCD2",), ("damage:FCD:1-20",)], ids=str)
def test_each_record_replays_from_each_side(side, faults):
    for call in records(*faults):
        replayed = replay(call, side)
        assert replayed.ok and replayed.result.bit_rate >= 28800, replayed.departure


@pytest.mark.parametrize("name", ["hylafax-v34-send.log", "hylafax-v34-receive.log"])
@pytest.mark.parametrize("is_brief", [False, True])
def test_a_log_of_hylafax(name, is_brief, tmp_path):
    lines = (LOGS / name).read_text().splitlines(keepends=True)
    kept = [line for line in lines if not (is_brief and ("<--" in line or "-->" in line))]
    (tmp_path / name).write_text("".join(kept))
    (call,) = read_capture(tmp_path / name)
    verdict = examine(call)
    assert (verdict.outcome, verdict.result.bit_rate) == ("ok", 24000)
    assert len(verdict.analysis.pages) == 2
    assert rules(verdict) == {"frames-resent", "v34-rate-changed"}
    assert all(replay(call, side).ok for side in ("sender", "receiver"))


def test_it_is_recorded_as_sound(tmp_path):
    page = Path(__file__).parents[1] / "stored/6104d3d/page.png"
    both = {"sender": "super-g3", "receiver": "super-g3"}
    loopback(page, None, capture=tmp_path / "call.wav", **both)
    (call,) = read_capture(tmp_path / "call.wav")
    verdict = examine(call)
    assert (verdict.outcome, verdict.result.bit_rate, verdict.all_findings) == ("ok", 33600, [])
