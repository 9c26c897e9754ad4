"""Logs that name their frames: efax's, mgetty's and Cisco's. The first two are real output."""

from pathlib import Path

import pytest

from faxemu.analysis.describe import label
from faxemu.analysis.examine import examine
from faxemu.capture.importers import read_capture
from firmware_sim import replay

LOGS = Path(__file__).with_name("logs")
CASES = Path(__file__).parents[1] / "cases/captures"
ONE_PAGE = "TCF, CFR, page, EOP, MCF, DCN"


def verdicts(path):
    return [examine(call) for call in read_capture(path)]


def of_text(tmp_path, text):
    (tmp_path / "pasted.log").write_text(text)
    return verdicts(tmp_path / "pasted.log")


def ladder(verdict):
    return ", ".join(map(label, verdict.analysis.steps))


def rules(verdict):
    return {finding.rule for finding in verdict.findings}


def cisco(frames, port="0/0/0 (1)", start=0):
    """`frames` are such as "<DIS >DCS", where > is from the gateway's own line."""
    for number, frame in enumerate(frames.split(), 1):
        way, ms = "det" if frame[0] == ">" else "tx", start + 7000 * number
        ms += 6500 * (frame[1:] in ("CSI", "TSI"))
        event = f"fr-msg-{way} {frame[1:].replace('!', 'bad crc, 0 bytes')}"
        yield f"Feb  3 10:{ms // 60000:02}:{ms // 1000 % 60:02}.000: {port} {ms} {event}\n"


@pytest.mark.parametrize(
    ("name", "steps"),
    [
        ("efax.log", f"DIS, DCS, {ONE_PAGE}"),
        ("cisco-t30.log", f"DIS, DCS, TCF, FTT, DCS, {ONE_PAGE}"),
    ],
)
def test_a_log_without_fields_gives_a_ladder_and_claims_no_rate(name, steps):
    (verdict,) = verdicts(CASES / name)
    assert (verdict.outcome, ladder(verdict), verdict.result.bit_rate) == ("ok", steps, 0)
    assert "sent 1 page," in verdict.diagnosis and len(verdict.result.pages) == 1
    assert verdict.analysis.gaps == []


@pytest.mark.parametrize(
    ("name", "rate", "faults"),
    [
        ("efax-send", 12000, {"training-failed", "no-response"}),
        ("efax-send-class2", 14400, set()),
        ("efax-gtk-send", 9600, set()),
        ("efax-gtk-send-class2", 9600, set()),
        ("efax-receive-verbose", 14400, set()),
        ("efax-receive-class2", 14400, set()),
        ("mgetty-send-2", 9600, set()),
        ("mgetty-send-2.0", 7200, {"page-rejected"}),
        ("mgetty-receive-2.0", 7200, {"page-rejected", "bad-rows"}),
    ],
)
def test_two_pages_that_got_through(name, rate, faults):
    (verdict,) = verdicts(LOGS / f"{name}.log")
    result = verdict.result
    assert (result.outcome, len(result.pages), result.bit_rate) == ("ok", 2, rate)
    assert (rules(verdict), verdict.analysis.gaps) == (faults, [])
    assert "The caller sent" in verdict.diagnosis
    assert replay(verdict.analysis.call, "receiver").ok


def test_efax_reporting_its_own_command_as_received_is_silence():
    (verdict,) = verdicts(LOGS / "efax-send-fails.log")
    assert (verdict.outcome, rules(verdict)) == ("no-response", {"no-response"})
    assert "no command/response from remote" in verdict.diagnosis


def test_the_hang_up_code_is_explained():
    (verdict,) = verdicts(LOGS / "mgetty-receive-cut.log")
    assert not verdict.ok and "code A0: the exchange after the page failed" in verdict.diagnosis


def test_mgetty_at_its_usual_level_does_not_log_the_page_command(tmp_path):
    lines = (LOGS / "mgetty-receive-2.0.log").read_text().splitlines(keepends=True)
    (verdict,) = of_text(tmp_path, "".join(line for line in lines if "fax_wait_for" not in line))
    assert (verdict.outcome, len(verdict.result.pages)) == ("ok", 2)


@pytest.mark.parametrize("name", ["efax-send", "mgetty-send-2", "mgetty-receive-2.0"])
def test_a_log_cut_anywhere_accuses_nobody_anew(name, tmp_path):
    lines = (LOGS / f"{name}.log").read_text().splitlines(keepends=True)
    (whole,) = verdicts(LOGS / f"{name}.log")
    first = next(n for n, line in enumerate(lines) if "sent DCS" in line or "par.:" in line) + 1
    for end in range(first, len(lines)):
        (verdict,) = of_text(tmp_path, "".join(lines[:end]))
        assert verdict.outcome in ("ok", "incomplete") and rules(verdict) <= rules(whole), end


def test_call_after_call_in_one_log(tmp_path):
    names = ("efax-send", "efax-send-fails", "mgetty-receive-cut", "mgetty-receive-2.0")
    found = of_text(tmp_path, "".join((LOGS / f"{name}.log").read_text() for name in names))
    assert [verdict.ok for verdict in found] == [True, False, False, True]


def test_two_cisco_ports_at_once_with_several_pages(tmp_path):
    first = cisco("<CSI <DIS >TSI >DCS <CFR >MPS <MCF >MPS <MCF >EOP <MCF >DCN")
    second = cisco(">DIS <DCS >FTT <DCS >FTT <DCS >FTT <DCN", "0/0/1 (2)", start=8000)
    good, bad = of_text(tmp_path, "".join(sorted([*first, *second])))
    assert (good.outcome, len(good.result.pages), rules(good)) == ("ok", 3, set())
    assert bad.outcome == "training-failed" and "bit/s" not in bad.diagnosis
    assert bad.analysis.call.facts["Logged by"].endswith("as the answerer")


def test_cisco_does_not_say_which_blocks_end_a_page(tmp_path):
    frames = "<DIS >DCS <CFR >PPS <PPR >PPS <MCF >PPS <MCF >DCN"
    (verdict,) = of_text(tmp_path, "".join(cisco(frames)))
    assert (verdict.outcome, rules(verdict)) == ("ok", {"frames-resent"})
    assert "at least 1 page" in verdict.diagnosis


def test_cisco_with_only_its_own_clock_and_a_bad_crc(tmp_path):
    lines = cisco("<DIS >DCS >! <DIS >DCS <CFR >EOP <MCF >DCN")
    (verdict,) = of_text(tmp_path, "".join(f"timestamp={s.split(' (1) ')[1]}" for s in lines))
    assert (verdict.outcome, verdict.result.line_seconds) == ("ok", pytest.approx(56, abs=0.1))
    assert "(DCS?)" in ladder(verdict)


def test_dcn_for_a_dcs_whose_fields_are_unknown_is_not_called_incompatible(tmp_path):
    (verdict,) = of_text(tmp_path, "".join(cisco("<DIS >DCS <DCN")))
    assert verdict.outcome == "disconnected"
