"""Small captures of the kinds that real equipment gives. Those of sound alone are in tests/dsp."""

import json

import pytest
from click.testing import CliRunner

from faxemu.analysis.examine import examine
from faxemu.capture.importers import read_capture
from faxemu.cli.analyze import analyze
from firmware_sim import replay
from tests import needs

CASES = needs.ROOT / "tests/cases/captures"


def verdict_on(path):
    (call,) = read_capture(CASES / path)
    return examine(call)


def ladder(verdict):
    """The caller's signals are in capitals."""
    steps = verdict.analysis.steps
    return " ".join(str(s).upper() if s.side == "caller" else str(s).lower() for s in steps)


def test_a_leg_with_only_signalling_is_no_second_call():
    path = str(CASES / "second-sip-leg.pcap.gz")
    run = CliRunner().invoke(analyze, [path, "--json"], standalone_mode=False)
    (call,) = json.loads(run.stdout)["calls"]
    assert (run.return_value, call["outcome"], call["findings"]) == (0, "ok", [])


def test_t38_sent_to_the_port_of_the_audio():
    verdict = verdict_on("t38-wrong-port.pcap.gz")
    assert [(f.rule, f.side) for f in verdict.findings] == [("media-misdirected", "answerer")]
    assert "to 192.0.2.1:4000, but the caller's SDP asked for 192.0.2.1:4002" in verdict.diagnosis
    assert "Nothing from" not in verdict.diagnosis


def test_the_invite_outranks_a_wrong_x_bit():
    verdict = verdict_on("t38-sides-swapped.pcap.gz")
    assert (verdict.analysis.call.facts["Caller"], ladder(verdict)) == ("192.0.2.1:4000", "DCN")
    assert verdict.outcome == "incomplete", "the DIS may be in the packets that were lost"


def test_the_tones_before_t38_keep_their_sides():
    verdict = verdict_on(needs.shared("data/calls/asterisk-t38.pcap.gz"))
    assert sorted(ladder(verdict).split()[:4]) == ["CNG", "CNG", "ced", "ced"]
    assert (verdict.outcome, verdict.findings) == ("ok", [])


@pytest.mark.parametrize(
    ("name", "signals"),
    [
        ("mono", "ced dis DTC dcs tcf CFR ecm frames pps-eop MCF dcn"),
        ("one-side", "ced dis dcs tcf ecm frames pps-eop dcn"),
    ],
)
def test_a_polled_sender_that_sets_x(name, signals):
    verdict = verdict_on(f"poll-x-bit-{name}.wav.gz")
    assert (ladder(verdict), verdict.outcome) == (signals, "ok" if name == "mono" else "incomplete")
    assert [finding.rule for finding in verdict.all_findings] == ["x-bit"]
    assert verdict.diagnosis.startswith("Polled by the caller")


def test_mcf_and_dis_imply_eom():
    replayed = replay(CASES / "eom-receiver-only.wav.gz", "receiver")
    assert replayed.ok, replayed.departure
    assert "EOM mcf dis" in ladder(replayed.verdict)
    assert len(replayed.result.pages) == 2


def test_a_log_of_only_the_end():
    verdict = verdict_on("hylafax-tail-only.log")
    assert (ladder(verdict), verdict.outcome, verdict.findings) == ("mcf DCN", "incomplete", [])
    assert verdict.diagnosis.startswith("The start of the call is missing.")
    assert "confirmed a page" in verdict.diagnosis


def test_a_log_of_a_job_with_nothing_to_send():
    verdict = verdict_on("hylafax-nothing-to-send.log")
    assert "accepted the offer, and hung up without opening a file" in verdict.diagnosis
    assert (verdict.outcome, verdict.findings) == ("disconnected", [])


def test_a_log_that_does_not_count_its_dis():
    verdict = verdict_on("hylafax-dis-count.log")
    assert "sent DIS from 4.0 s" in verdict.diagnosis
    assert "T1 ran out" in verdict.diagnosis
    assert verdict.result.line_seconds == pytest.approx(44, abs=0.01)
