"""A log's own result stands, and what a log does not give is not shown."""

import json
from pathlib import Path

import pytest

from faxemu.analysis.index import analyze
from faxemu.analysis.redact import redact
from faxemu.capture.format import write_capture
from faxemu.cli.main import main

LOGS = Path(__file__).with_name("logs")
CASES = Path(__file__).parents[1] / "cases/captures"
PAGES_ONLY = (CASES / "hylafax-pages-only.log").read_text()
LINE_TIME = (CASES / "efax-line-time.log").read_text()


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "log").write_text(text)
        return analyze(tmp_path / "log")

    return read


def results(calls):
    return [(verdict.outcome, len(verdict.result.pages)) for verdict in calls.verdicts.values()]


def stamped(prefix, *lines):
    return "".join(f"{prefix.format(10 + n)}{line}\n" for n, line in enumerate(lines))


def hylafax(*lines):
    return stamped("Mar 03 09:00:{}.00: [  321]: ", "SESSION BEGIN 07 555", *lines, "SESSION END")


def by_command(capsys, name, status):
    assert main(["analyze", str(CASES / name), "--json"]) == status
    (call,) = json.loads(capsys.readouterr().out)["calls"]
    return call


def test_hylafax_that_logs_only_its_pages(capsys):
    call = by_command(capsys, "hylafax-pages-only.log", 0)
    assert (call["outcome"], call["bit_rate"], call["ecm"]) == ("ok", 14400, None)
    assert [(p["coding"], p["resolution"]) for p in call["pages"]] == [("mmr", [204, 196])] * 2
    assert (call["ladder"], call["findings"]) == ([], [])


def test_efax_gtk_with_its_errors_out_of_order(capsys):
    call = by_command(capsys, "efax-gtk-order.log", 1)
    assert [round(step["t"]) for step in call["ladder"]] == [35, 42, 51]
    assert '"wrong response after command: +FTH=3"' in call["diagnosis"]
    assert '"invalid modem response"' in call["diagnosis"]


def test_efax_s_line_time(capsys):
    call = by_command(capsys, "efax-line-time.log", 0)
    fields = [field for step in call["ladder"] for field in step.get("fields", ())]
    assert [field["value"] for field in fields if field["bit"] == 21] == ["20 ms"] * 2
    assert [round(step["t"]) for step in call["ladder"] if step["kind"] == "page"] == [20]


def test_a_dial_that_efax_could_not_make(capsys):
    call = by_command(capsys, "efax-dial-failed.log", 1)
    assert (call["outcome"], call["facts"]["To"]) == ("no-carrier", "5550199")
    assert '"dial command failed"' in call["diagnosis"]


PAGE = "RECV FAX (07): from 555, page {} in 0:00:22, A4, 3.85 line/mm, 1-D MH, 33600 bit/s"
DOCUMENT = "RECV FAX (07): recvq/fax1.tif from 555, route to <unspecified>, {} pages in 0:00:53"
BROKEN = "RECV FAX (07): session with 555 terminated abnormally: {}"
SENT_PAGE = "SEND FAX (07): FROM a@b TO 555 (page {} of 2 sent in 0:00:04)"
JOB = "SEND FAX: JOB 5 DEST 555 COMMID 07 DEVICE '/dev/ttyS0' FROM 'a <a@b>' USER a"
FAILED = "SEND FAILED: JOB 5 DEST 555 ERR [1] {}"
ANSWER = "ANSWER: FAX CONNECTION  DEVICE '/dev/ttyS0'", "RECV FAX: begin"
EFAX = "efax: 59:{} "
MGETTY = "03/03 09:00:{} ##### "
ASTERISK = (
    "[Mar  3 09:00:{}] DEBUG[77][C-01] res_fax.c: Channel 'PJSIP/a' FAX session '1' is complete, "
)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (hylafax(*ANSWER), [("incomplete", 0)]),
        (hylafax(*ANSWER, PAGE.format(1)), [("incomplete", 1)]),
        (hylafax(*ANSWER, *[PAGE.format(1), DOCUMENT.format(1)] * 2), [("ok", 2)]),
        (hylafax(*ANSWER, DOCUMENT.format(3)), [("ok", 3)]),
        (hylafax(*ANSWER, BROKEN.format("COMREC received DCN")), [("disconnected", 0)]),
        (hylafax(PAGE.format(1), DOCUMENT.format(1), BROKEN.format("Odd")), [("failed", 1)]),
        (hylafax(JOB, FAILED.format("Busy signal detected {E001}")), [("busy", 0)]),
        (
            hylafax(JOB, SENT_PAGE.format(1), FAILED.format("No response to MPS")),
            [("no-response", 1)],
        ),
        (hylafax(JOB, *map(SENT_PAGE.format, "12"), "SEND FAX: JOB 5 SENT in 0:20"), [("ok", 2)]),
        (hylafax("DIAL 555") + hylafax("ANSWER: VOICE CONNECTION"), [("incomplete", 0)] * 2),
        (PAGES_ONLY.replace("[  321]: RECV FAX (", "[  999]: RECV FAX ("), [("ok", 2)]),
        (
            stamped(
                "Mar  3 09:00:{} fax FaxGetty[12]: ",
                *[ANSWER[0], PAGE.format(1), DOCUMENT.format(1), 'RECV FAX: bin/faxrcvd "a"'] * 2,
            ),
            [("ok", 1)] * 2,
        ),
        (
            stamped(EFAX, *["opened x", "dialing T5", "Warning: number is busy"] * 2),
            [("busy", 0)] * 2,
        ),
        (stamped(EFAX, "dialing 5", "sent -> a", "done, returning 0 (success)"), [("ok", 1)]),
        (LINE_TIME.replace("- success", "- unrecoverable error"), [("failed", 1)]),
        (
            LINE_TIME[: LINE_TIME.index("sent 20+")] + "finished - terminated by signal",
            [("interrupted", 0)],
        ),
        (
            stamped(EFAX, "Error: can't open serial port", "finished - unrecoverable error"),
            [("failed", 0)],
        ),
        (LINE_TIME.replace("received MCF", "Warning: lost"), [("ok", 1)]),
        (
            stamped(
                MGETTY,
                'success, phone="123", dev=ttyS0, time=5s, pages=2(+1), bytes=9, acct=""',
                'failed dialing, phone="123", +FHS:-4, dev=ttyS0, time=5s, acct=""',
                "fax dev=ttyS0, pid=3, caller='none', name='', id='5', +FHNG=000, pages=1/0",
            ),
            [("ok", 2), ("no-carrier", 0), ("ok", 1)],
        ),
        (
            stamped(
                ASTERISK,
                "result: 'SUCCESS' (FAX_SUCCESS), error: 'NO_ERROR', pages: 3, resolution: ''",
                "result: 'FAILED' (FAX_FAILURE), error: 'T1_TIMEOUT', pages: 0, resolution: ''",
            ),
            [("ok", 3), ("failed", 0)],
        ),
        (
            stamped(
                "2023-09-13 09:00:{}.03 [DEBUG] mod_spandsp_fax.c:518 ",
                "Fax processing not successful - result (49) The call dropped prematurely.",
                "Pages transferred: 1",
            ),
            [("disconnected", 1)],
        ),
    ],
)
def test_the_outcome_is_the_log_s_also_in_a_redacted_copy(read, tmp_path, text, expected):
    calls = read(text)
    assert results(calls) == expected
    assert not any("T1 ran out" in verdict.diagnosis for verdict in calls.verdicts.values())
    write_capture(tmp_path / "copy", (redact(v.analysis.call) for v in calls.verdicts.values()))
    assert results(analyze(tmp_path / "copy")) == expected


def test_a_normal_hang_up_is_no_complaint():
    (verdict,) = analyze(LOGS / "hylafax-receive-class2.log").verdicts.values()
    assert (verdict.outcome, verdict.all_findings) == ("ok", [])
    assert verdict.analysis.call.log.outcome == "ok"


@pytest.mark.parametrize(
    ("change", "shown", "hidden"),
    [
        (("14.4kbps", " 9600bps"), "in MH at 9600 bit/s", "  V.29 9600"),
        (("-  20ms", "-"), "Length: unlimited", "line time"),
        (("-  20ms", "- 40/20ms"), "40 ms, half at fine", "0 ms\n     "),
        (("  any  ", ' 14"/B4 '), "364 mm (B4)", "unlimited"),
        (('8.5"/215mm', '6"/151mm'), "Length", "Width"),
    ],
)
def test_efax_s_fields_are_shown_as_far_as_it_gives_them(read, change, shown, hidden):
    text = "\n".join(read(LINE_TIME.replace(*change)).lines())
    assert shown in text and hidden not in text


def test_hylafax_does_not_log_the_line_time_of_a_dcs_that_it_receives():
    text = "\n".join(analyze(LOGS / "hylafax-receive-brief.log").lines())
    assert "Length: unlimited" in text and "line time" not in text


def test_a_rate_that_t30_has_no_code_for_is_not_shown_as_14400(read):
    text = (LOGS / "mgetty-send-2.log").read_text().replace("+FDCS:1,3", "+FDCS:1,D")
    (verdict,) = read(text).verdicts.values()
    assert (verdict.outcome, verdict.result.bit_rate) == ("ok", 0)
    assert "bit/s" not in verdict.diagnosis


@pytest.mark.parametrize(("start", "later"), [("59:58", "00:03"), ("23:59:58", "00:00:03")])
def test_efax_s_clock_wraps_round(read, start, later):
    calls = read(f"efax: {start} dialing 5\nefax: {later} received DIS - answering capabilities\n")
    assert calls.verdicts[1].analysis.steps[0].t == pytest.approx(5, abs=0.01)
