"""What a rig tells of a failed test, and what `faxemu modem` records of calls that never were."""

import json

import pytest
import serial

import faxemu
from faxemu.analysis.examine import examine
from faxemu.capture.importers import read_capture
from faxemu.modem.dle import END
from faxemu.t30.signals import SerialSignal
from tests.firmware_sim.test_command import run, serving
from tests.interop import fax_tiff

pytestmark = pytest.mark.realtime


@pytest.fixture
def tiff(tmp_path):
    return fax_tiff.write(tmp_path / "in.tif", [fax_tiff.strip_of_chart(1, 300)])


def dial(port, *commands):
    with serial.Serial(str(port), timeout=30) as modem:
        for command, result in commands:
            modem.write(command)
            assert modem.read_until(result).endswith(result)


@pytest.mark.parametrize(
    ("far_end", "fault", "place", "rule"),
    [
        ("basic", "lose:MCF", "hit the answerer's MCF at", "no-response"),
        ("basic", "damage:DCS", "hit the caller's DCS at", "frame-damaged"),
        ("basic", "damage:page", "hit the caller's page at", "bad-rows"),
        ("basic", "replace:CFR=FTT", "hit the answerer's CFR at", "good-tcf-refused"),
        ("ecm", "lose:FCD1", "hit the caller's FCD1 at", "frames-resent"),
        ("ecm", "burst:12+0.2", "lasted from 12.0 to 12.2 s", "frames-resent"),
    ],
)
def test_an_injected_fault_is_named_and_nobody_is_blamed(
    fax_rig, tiff, far_end, fault, place, rule
):
    rig = fax_rig(far_end, faults=[fault, "lose:RNR"], fast=True, min_page_seconds=0)
    assert faxemu.send(tiff, port=rig.port, number="1").ok
    call = rig.wait()
    assert rule in {finding.rule for finding in call.findings}
    # Under load our program may truly be slow.
    assert not {f.rule for f in call.own_findings} - {"gap-too-long"}
    report = " ".join(rig.report().split())
    assert f"{fault} {place}" in report
    assert f"{rule} (" not in report
    assert "whose signal was never sent: lose:RNR" in report


def test_a_wrong_reaction_to_a_fault_stays_the_programs(fax_rig):
    rig = fax_rig("basic", faults=["damage:TCF"], fast=True, min_page_seconds=0)
    train = [
        (b"AT+FTH=3\r", b"CONNECT"),
        (bytes.fromhex("ff1383004608") + END, b"OK"),
        (b"AT+FTS=7;+FTM=96\r", b"CONNECT"),
    ]
    tcf = [(bytes(1800) + END, b"OK"), (b"AT+FRH=3\r", b"OK")]
    wrong_rate = [*train[:2], (b"AT+FTS=7;+FTM=72\r", b"CONNECT"), (bytes(1350) + END, b"OK")]
    start = [(b"AT+FCLASS=1;D1\r", b"OK"), (b"AT+FRH=3\r", b"OK")]
    dial(rig.port, *start, *train, *tcf, *wrong_rate)
    call = rig.wait()
    own = {finding.rule for finding in call.own_findings}
    assert "wrong-carrier" in own
    assert "tcf-errors" in {finding.rule for finding in call.findings} - own


def test_with_no_call_it_shows_the_at_commands(fax_rig):
    rig = fax_rig("busy-minute", fast=True)
    assert "No program wrote to" in rig.report()
    dial(rig.port, *[(bytes([c]), bytes([c])) for c in b"ATD 12"], (b"\r", b"ERROR"))
    dial(rig.port, (b"AT+FCLASS=1;D12\r", b"BUSY"), (b"AT\r", b"OK"))
    report = " ".join(rig.report().split())
    assert "ATD12 returned ERROR after 0.0 s ATD12 returned BUSY after 1.5 s" in report
    assert "program ATD 12 modem ERROR program AT+FCLASS=1;D12 modem BUSY" in report


def test_failed_attempts_are_captured_beside_calls(tmp_path, tiff):
    options = "--link b --far-end ecm --fast --capture all.faxcap --calls 1 --json --fault lose:MCF"
    with serving(tmp_path, *options.split()) as modem:
        attempts = [(b"ATD2\r", b"ERROR"), (b"AT+FCLASS=1;D1\r", b"BUSY")]
        dial(tmp_path / "a", *attempts, (b"ATS7=1D2\r", b"NO ANSWER"))
        run(tmp_path, "send", tiff, "--port", "a", "--number", "42")
        report, view = modem.communicate(timeout=60)
    calls = list(read_capture(tmp_path / "all.faxcap"))
    assert [examine(call).outcome for call in calls] == ["no-carrier", "busy", "no-answer", "ok"]
    said = b"".join(s.data for s in calls[1].signals if isinstance(s, SerialSignal))
    assert b"D1\r" in said and said.endswith(b"BUSY\r\n")
    assert "no call from 1: ATD1 returned BUSY" in view
    (call,) = json.loads(report)["calls"]
    assert [(i["spec"], "no-response" in i["explains"]) for i in call["injected"]] == [
        ("lose:MCF", True)
    ]
