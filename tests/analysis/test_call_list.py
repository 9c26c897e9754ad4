"""Every call of a capture gets a row, whatever became of it, and totals close the list."""

import json
import random
import subprocess

import pytest

from faxemu.analysis.index import analyze
from faxemu.cli.main import main
from tests import needs
from tests.capture import test_voip as voip
from tests.capture.traffic import Datagram, rtp, write_pcap

CASES = needs.ROOT / "tests/cases/captures"
THIRTEEN = str(CASES / "thirteen-calls.pcap.gz")
PHONE, PBX, TRUNK = ("192.0.2.1", 5060), ("198.51.100.2", 5060), ("198.51.100.9", 5060)
SDP = "v=0\r\no=- 1 1 IN IP4 {0}\r\ns=-\r\nc=IN IP4 {0}\r\nt=0 0\r\nm=audio {1} RTP/AVP 0\r\n"


def dialog(script, call_id="a", to="5550199", start=0.0, route=(PHONE, PBX), port=7000, tag="1"):
    """Such as "INVITE 180 +3 CANCEL 487 ACK". `INVITE/2` has CSeq 2, and `200/BYE` answers BYE."""
    time, number = start, "1"
    for word in script.split():
        time += float(word) if word[0] == "+" else 0.01
        name, _, option = word.partition("/")
        if word[0] == "+":
            continue
        number = option if option.isdigit() else number
        is_response = name.isdigit()
        method = (option if option.isalpha() else "INVITE") if is_response else name
        source, target = route[::-1] if is_response else route
        has_sdp = method == "INVITE" and name in ("INVITE", "200")
        body = SDP.format(source[0], port + 2 * is_response) * has_sdp
        head = [
            f"SIP/2.0 {name} Words" if is_response else f"{name} sip:{to}@b SIP/2.0",
            f"Via: SIP/2.0/UDP a;branch=z9hG4bK{call_id}{number}",
            f"From: <sip:5550100:secret@a>;tag={tag}",
            f"To: <sip:{to}@b>" + ";tag=2" * (name not in ("INVITE", "CANCEL", "100")),
            *(f"Call-ID: {call_id}", f"CSeq: {number} {method}", "Content-Type: application/sdp"),
            *(f"Content-Length: {len(body)}", "", body),
        ]
        yield Datagram(time, source, target, "\r\n".join(head).encode())


SETUPS = [
    ("INVITE 100 486 ACK", "busy", "SIP 486 Words"),
    ("INVITE 603 603 603", "busy", "SIP 603"),
    ("INVITE 100 180 +20 408 ACK", "no-answer", "SIP 408"),
    ("INVITE 503 ACK", "no-dial-tone", "SIP 503"),
    ("INVITE 484 ACK", "no-carrier", "SIP 484"),
    ("INVITE 488 ACK", "no-carrier", "SIP 488"),
    ("INVITE 302 ACK", "no-carrier", "SIP 302"),
    ("INVITE 407 ACK", "no-dial-tone", "SIP 407"),
    ("INVITE 401 INVITE 401 ACK", "no-dial-tone", "SIP 401"),
    ("INVITE 401 ACK INVITE/2 403 ACK", "no-dial-tone", "SIP 403"),
    ("INVITE 401 INVITE/2 401/1 486/2 ACK", "busy", "SIP 486"),
    ("INVITE 401 ACK INVITE/2 +0.5 INVITE +1 INVITE +2 INVITE", "no-dial-tone", "no response"),
    ("INVITE 407 ACK INVITE/2 180 200 ACK +2 BYE/3 200/BYE", "no-fax", "cleared before"),
    ("INVITE 302 ACK INVITE/2 200 ACK +40 BYE/3", "incomplete", "only the signalling"),
    ("INVITE 180 +12 CANCEL 200/CANCEL 487 ACK", "no-answer", "cancelled the call after 12.0 s"),
    ("INVITE 183 +5 CANCEL", "no-answer", "no answer but SIP 183"),
    ("INVITE 180 CANCEL 200 ACK BYE/2", "no-fax", "cleared before"),
    ("INVITE 183 UPDATE/2 200/UPDATE 486/1 ACK", "busy", "SIP 486"),
    ("INVITE 100 180", "incomplete", "no final response"),
    ("INVITE +9 ACK", "incomplete", "no final response"),
    ("100 486", "busy", "SIP 486"),
]


@pytest.mark.parametrize("transport", ["udp", "tcp"])
@pytest.mark.parametrize(("script", "outcome", "phrase"), SETUPS)
def test_a_call_that_never_got_to_a_fax(tmp_path, script, outcome, phrase, transport):
    messages = dialog(script)
    messages = voip.over_tcp(messages, random.Random(1)) if transport == "tcp" else messages
    (verdict,) = analyze(write_pcap(tmp_path / "c.pcap", messages)).verdicts.values()
    assert verdict.outcome == outcome and phrase in verdict.diagnosis
    assert verdict.analysis.call.facts["From"] == "5550100", "and not the password in the URI"


def rows(tmp_path, *parts):
    calls = analyze(write_pcap(tmp_path / "c.pcap", [d for part in parts for d in part]))
    return [(v.analysis.call.facts.get("To"), v.outcome) for v in calls.verdicts.values()]


def test_the_list_is_tshark_s(tmp_path):
    calls = (
        dialog(script, f"id{n}", f"555{n:04}", n / 7, port=7000 + 4 * n)
        for n, (script, *_) in enumerate(SETUPS)
    )
    ours = rows(tmp_path, *calls)
    assert [outcome for _, outcome in ours] == [outcome for _, outcome, _ in SETUPS]
    command = [needs.tool("tshark"), "-r", tmp_path / "c.pcap", "-T", "fields", "-e", "sip.to.user"]
    shown = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert [number for number, _ in ours] == list(dict.fromkeys(shown.split()))


def test_a_call_id_that_is_used_again(tmp_path):
    again = dialog("INVITE 404 ACK", start=30, tag="9")
    assert [o for _, o in rows(tmp_path, dialog("INVITE 486 ACK"), again)] == ["busy", "no-carrier"]


@pytest.mark.parametrize("script", ["INVITE 486 ACK", "INVITE 200 ACK +40 BYE/2"])
def test_a_call_beside_a_fax_between_the_same_numbers_is_not_its_other_leg(tmp_path, script):
    fax = *voip.session(voip.to_t38()), *voip.t38(voip.GOOD)
    assert len(rows(tmp_path, fax, dialog(script))) == 2


def test_the_leg_beyond_a_pbx_is_the_same_call(tmp_path):
    fax = *voip.session(voip.to_t38()), *voip.t38(voip.GOOD)
    onward = dialog("INVITE 200 ACK +40 BYE/2", to="fax", route=(PBX, TRUNK))
    assert rows(tmp_path, fax, onward) == [("5550199", "ok")]


def test_sound_with_no_sip_and_no_fax_is_one_call_for_each_conversation(tmp_path):
    def talk(source, target):
        return [rtp(n / 50, (("192.0.2.1", source), ("192.0.2.2", target)), n) for n in range(150)]

    def reply(source, target):
        return [d._replace(source=d.target, target=d.source) for d in talk(target, source)]

    found = rows(tmp_path, talk(10, 20), reply(20, 10), talk(30, 40), reply(42, 32))
    assert [outcome for _, outcome in found] == ["no-fax"] * 2


def printed(capsys, *arguments):
    assert main(["analyze", *map(str, arguments)]) == 1
    return capsys.readouterr().out


@pytest.fixture(scope="module")
def thirteen():
    calls = analyze(THIRTEEN).verdicts.values()
    return {int(verdict.analysis.call.facts["To"][-3:]): verdict for verdict in calls}


def test_thirteen_calls_have_thirteen_rows_and_totals(capsys):
    _, *lines, blank, totals = printed(capsys, THIRTEEN, "--summary").splitlines()
    causes = {int(line.split()[5][-3:]): line for line in lines}
    assert (sorted(causes), blank) == (list(range(101, 114)), "")
    phrases = {103: "SIP 480", 104: "no response", 108: "SIP 488", 112: "SIP 401", 113: "SIP 404"}
    assert all(phrase in causes[number] for number, phrase in phrases.items())
    assert totals.startswith("Total of 13 calls: 2 ok, 11 failed (")
    assert totals.endswith("; 4 pages confirmed")


def test_only_the_failed_calls_keep_their_numbers_and_the_totals(capsys, tmp_path):
    files = [needs.ROOT / f"captures/{name}.faxcap" for name in ("mcf-lost", "training-fails")]
    report = tmp_path / "r.html"
    found = json.loads(printed(capsys, *files, "--failed", "--json", "--report", report))
    assert [call["call"] for call in found["calls"]] == [2]
    assert found["totals"]["outcomes"] == {"ok": 1, "training-failed": 1}
    assert "Total of 2 calls" in report.read_text() and "call-1" not in report.read_text()
    assert found == analyze(*files, failed=True).to_json()
    (brief,) = analyze(*files, failed=True, summary=True).to_json()["calls"]
    assert brief["outcome"] == "training-failed" and "ladder" not in brief


def test_timestamps_that_fall_behind_are_a_note_and_no_collision(thirteen):
    verdict = thirteen[102]
    (slip,) = [finding for finding in verdict.all_findings if finding.rule != "hang-up"]
    assert (verdict.outcome, verdict.findings) == ("ok", [])
    assert (slip.rule, slip.side) == ("rtp-clock-slip", "caller")
    assert slip.value == pytest.approx(0.62, abs=0.03)


def test_lost_rtp_is_measured_and_said_once(thirteen, capsys):
    """tshark counts 169 of 2280 as well."""
    number = list(thirteen).index(107) + 1
    details = printed(capsys, THIRTEEN, "--call", number).split("\n\n", 2)[2]
    assert details.count("gap in the capture ..") == 1 and "garbled" not in details
    assert "sent 2280 RTP packets, of which 169 (7.4%) were lost" in thirteen[107].diagnosis


def test_the_side_that_speaks_during_tcf_is_the_one_that_collides(thirteen):
    verdict = thirteen[109]
    assert {finding.side for finding in verdict.findings} == {"answerer"}
    assert "the answerer sent CRP during TCF" in verdict.diagnosis
    assert verdict.result.pages == []


@pytest.mark.parametrize(
    ("name", "phrases"),
    [
        ("three-refused-calls", ["SIP 480", "INVITE drew no response", "T.38 (SIP 488)"]),
        ("invite-unanswered", ["INVITE drew no response"]),
    ],
)
def test_captures_with_no_fax_signal_at_all(capsys, name, phrases):
    calls = json.loads(printed(capsys, CASES / f"{name}.pcap.gz", "--json"))["calls"]
    assert all(phrase in call["diagnosis"] for call, phrase in zip(calls, phrases, strict=True))
