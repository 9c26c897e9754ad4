"""The faults of SIP calls and their media, and SIP over TCP."""

import random
import struct
import subprocess

import pytest

from faxemu.analysis.examine import examine
from faxemu.analysis.redact import redact
from faxemu.capture.format import write_capture
from faxemu.capture.importers import read_capture
from tests import needs
from tests.analysis.script import ECM_START, END, START, call
from tests.capture import recorders
from tests.capture.traffic import ENDS, Datagram, write_pcap

CALLER, ANSWERER = 0, 1
GOOD = "CNG " + START + "page" + END
UNHEARD = "CED " + "DIS +3 " * 5
AUDIO, G729, IMAGE = "audio {} RTP/AVP 0 101", "audio {} RTP/AVP 18 0", "image {} udptl t38"


def transaction(time, side, method, offer="", status=200, answer="", ends=ENDS, call_id="c"):
    """A request from that side, and its final response unless `status` is None."""
    parties = ["<sip:5550100@a>;tag=1", "<sip:5550199@b>" + ";tag=2" * (time > 0)]
    hosts = [(end[0], 5060) for end in ENDS]
    lines = [(side, f"{method} sip:x@b SIP/2.0", offer), (1 - side, f"SIP/2.0 {status} X", answer)]
    for delay, (by, first, media) in enumerate(lines[: 1 + bool(status)]):
        address, port = ends[by]
        body = f"v=0\r\no=- 1 1 IN IP4 {address}\r\ns=-\r\nc=IN IP4 {address}\r\nt=0 0\r\n"
        body = f"{body}m={media.format(port)}\r\n" * bool(media)
        head = [first, "Via: SIP/2.0/TCP a;branch=z9hG4bK1", f"From: {parties[side]}"]
        head += [f"To: {parties[1 - side]}", f"Call-ID: {call_id}", f"CSeq: {time:.0f} {method}"]
        head += ["Content-Type: application/sdp", f"Content-Length: {len(body)}", "", body]
        yield Datagram(time + delay / 10, hosts[by], hosts[1 - by], "\r\n".join(head).encode())


def session(*changes, codec=AUDIO, end=40, **options):
    start = transaction(0, CALLER, "INVITE", codec, 200, codec, **options)
    return [*start, *(d for change in changes for d in change), *transaction(end, CALLER, "BYE")]


def to_t38(time=2, side=ANSWERER, status=200, answer=IMAGE, **options):
    return transaction(time, side, "INVITE", IMAGE, status, answer * (status == 200), **options)


def t38(text, **options):
    return recorders.t38_datagrams(call(text), **{"start": 2, "redundancy": 2} | options)


def rtp(kind, start, stop, sides=(CALLER, ANSWERER)):
    """Silence, or speech that we cannot decode."""
    return [
        Datagram(
            n / 50,
            ENDS[by],
            ENDS[1 - by],
            struct.pack(">BBHII", 128, kind, n, 160 * n, 7 + by) + b"\xff" * 160,
        )
        for by in sides
        for n in range(int(50 * start), int(50 * stop))
    ]


@pytest.fixture
def verdicts(tmp_path):
    def read(*datagrams):
        path = write_pcap(tmp_path / "call.pcap", [d for part in datagrams for d in part])
        return [examine(each) for each in read_capture(path)]

    return read


def faults(verdict):
    return [(finding.rule, finding.side) for finding in verdict.findings]


@pytest.mark.parametrize("target", [("192.0.2.1", 4010), ("192.0.2.77", 4000)])
def test_media_sent_elsewhere_than_the_sdp_asked(verdicts, target, tmp_path):
    (verdict,) = verdicts(session(to_t38()), t38(UNHEARD, ends=(target, ENDS[1])))
    assert faults(verdict) == [("media-misdirected", "answerer")]
    assert (
        "{}:{}, but the caller's SDP asked for 192.0.2.1:4000".format(*target) in verdict.diagnosis
    )

    write_capture(tmp_path / "copy", [redact(verdict.analysis.call)])
    assert "192.0.2" not in (tmp_path / "copy").read_text()
    copy = examine(read_capture(tmp_path / "copy")[0])
    assert faults(copy) == faults(verdict) and "the answerer sent its media to" in copy.diagnosis


def test_a_private_address_in_the_sdp_is_a_fault_only_if_it_is_used(verdicts):
    private = (("10.0.0.5", 4000), ENDS[1])
    signalling = session(to_t38(ends=private), ends=private)
    (verdict,) = verdicts(signalling, t38(GOOD))
    assert (verdict.outcome, verdict.all_findings[:-1]) == ("ok", [])

    (verdict,) = verdicts(signalling, t38("CNG +3 CNG"), t38(UNHEARD, ends=private))
    assert faults(verdict) == [("media-misdirected", "answerer")]
    assert "come from 192.0.2.1:4000, as from behind NAT" in verdict.diagnosis


def test_a_side_that_never_changes_to_t38(verdicts):
    media = rtp(0, 0.2, 2), rtp(0, 2, 30, [CALLER]), t38(UNHEARD)
    (verdict,) = verdicts(session(to_t38()), *media)
    assert faults(verdict) == [("one-way-media", "caller")]
    assert "it went on with G.711: the media is one-way." in verdict.diagnosis


def test_one_way_from_the_start_may_be_the_capture_s_doing(verdicts):
    (verdict,) = verdicts(session(to_t38()), t38(UNHEARD))
    assert (faults(verdict), verdict.unsure[0].rule) == ([], "one-way-media")
    assert "Either it sent none, or the capture holds only one direction." in verdict.diagnosis


@pytest.mark.parametrize(
    ("changes", "phrase"),
    [
        ([(2, ANSWERER, 488)], "the caller refused to change to T.38 (SIP 488)"),
        ([(2, CALLER, 407), (3, CALLER, 415)], "the answerer refused to change to T.38 (SIP 415)"),
        ([(2, ANSWERER, 200, "image 0 udptl t38")], "the caller refused to change to T.38 (its"),
        ([(2, ANSWERER, None)], "the caller left the answerer's re-INVITE to T.38 unanswered."),
        ([(2, CALLER, 408)], "the answerer left the caller's re-INVITE to T.38 unanswered (SIP"),
    ],
)
def test_a_re_invite_that_comes_to_nothing(verdicts, changes, phrase):
    (verdict,) = verdicts(session(*(to_t38(*change) for change in changes)), rtp(0, 0.2, 9))
    assert verdict.outcome == "no-fax"
    assert phrase in verdict.diagnosis


def test_crossed_offers_and_the_return_to_audio_are_no_refusal(verdicts):
    back = transaction(30, ANSWERER, "INVITE", AUDIO, 200, AUDIO)
    (verdict,) = verdicts(session(to_t38(1, CALLER, 491), to_t38(), back), t38(GOOD))
    assert [finding.rule for finding in verdict.all_findings] == ["hang-up"]


@pytest.mark.parametrize("changes", [[], [(2, ANSWERER, 488)]])
def test_a_call_that_stays_on_g729(verdicts, changes):
    signalling = session(*(to_t38(*change) for change in changes), codec=G729)
    (verdict,) = verdicts(signalling, rtp(18, 0.2, 9))
    assert (verdict.outcome, faults(verdict)) == ("no-fax", [("compressing-codec", "caller")])
    assert "as G729, a codec that compresses" in verdict.diagnosis


def test_g729_before_t38_does_no_harm(verdicts):
    (verdict,) = verdicts(session(to_t38(), codec=G729), rtp(18, 0.2, 2), t38(GOOD))
    assert (verdict.outcome, verdict.findings) == ("ok", [])


def test_speech_is_no_fax_though_its_trunk_offers_t38_on_every_one(verdicts):
    both = f"{AUDIO}\r\nm=image 9000 udptl t38"
    start = transaction(0, CALLER, "INVITE", both, 200, f"{AUDIO}\r\nm=image 0 udptl t38")
    (verdict,) = verdicts(start, rtp(0, 0.2, 9), transaction(9, CALLER, "BYE"))
    assert (verdict.outcome, [f.rule for f in verdict.all_findings]) == ("no-fax", ["hang-up"])


def test_loss_beyond_the_redundancy(verdicts):
    media = t38(ECM_START + "FCD PPS-EOP PPR=1,2 DCN")
    block = [d for d in media if len(d.payload) > 256]
    (verdict,) = verdicts(session(to_t38()), [d for d in media if d not in block[2:7]])
    assert verdict.outcome == "too-many-errors"
    assert "a redundancy of 2, and 3 packets in 1 place could not be made good" in verdict.diagnosis


@pytest.mark.parametrize(("status", "outcome"), [(486, "busy"), (404, "no-carrier")])
def test_a_call_that_is_not_put_through(verdicts, status, outcome):
    (verdict,) = verdicts(transaction(0, CALLER, "INVITE", AUDIO, status))
    assert verdict.outcome == outcome
    assert f"SIP {status}" in verdict.diagnosis


@pytest.mark.parametrize(
    ("offer", "answer", "outcome"),
    [
        ("audio {} RTP/SAVP 0", "audio {} RTP/SAVP 0", "incomplete"),
        (f"{AUDIO}\r\na=crypto:1 X", f"{AUDIO}\r\na=crypto:1 X", "incomplete"),
        (f"{AUDIO}\r\na=crypto:1 X", AUDIO, "no-fax"),
    ],
)
def test_encrypted_audio_may_hold_a_fax(verdicts, offer, answer, outcome):
    start = transaction(0, CALLER, "INVITE", offer, 200, answer)
    (verdict,) = verdicts(start, rtp(0, 0.2, 10), transaction(10, CALLER, "BYE"))
    assert (verdict.outcome, verdict.findings) == (outcome, [])
    assert ("encrypted" in verdict.diagnosis) == (outcome == "incomplete")


def test_signalling_alone_tells_no_outcome(verdicts):
    (verdict,) = verdicts(session(to_t38()))
    assert (verdict.outcome, verdict.findings) == ("incomplete", [])


def test_t38_that_goes_past_the_capture_is_no_failure(verdicts):
    sound = recorders.sound(call("CED=2"), recorders.Flaws())[:24000]
    media = [d for side in (0, 1) for d in recorders.rtp_datagrams(sound[:, side], side)]
    (verdict,) = verdicts(session(to_t38(3)), media)
    assert (verdict.outcome, verdict.findings) == ("incomplete", [])
    assert "T.38 was agreed, and the capture has no packets from then on" in verdict.diagnosis


def test_a_capture_that_begins_at_the_answerer_s_re_invite(verdicts):
    (verdict,) = verdicts(to_t38(), t38(GOOD))
    facts = verdict.analysis.call.facts
    assert (facts["Caller"], facts["From"], facts["To"]) == ("192.0.2.1:4000", "5550100", "5550199")


def test_both_sides_of_a_relay_under_one_call_id(verdicts):
    relayed = (("192.0.2.1", 7000), ("198.51.100.2", 7002))
    found = verdicts(session(to_t38(), to_t38(ends=relayed)), t38(GOOD), t38(GOOD, ends=relayed))
    assert [(verdict.outcome, verdict.findings) for verdict in found] == [("ok", [])] * 2


def over_tcp(messages, chance, keep_alives=2):
    """Cut anywhere, with keep-alives, repeats, segments out of order, and numbers that wrap."""
    numbers = {}
    for time, source, target, message, _ in messages:
        data, at = b"\r\n\r\n" * chance.randrange(keep_alives) + message, 0
        while at < len(data):
            piece = data[at : at + chance.randint(30, 200)]
            number = numbers.get(source, 2**32 - 300)
            delay = chance.random() / 100 * bool(at) + bool(at) / 1000
            yield from [Datagram(time + delay, source, target, piece, number)] * chance.randint(
                1, 2
            )
            numbers[source], at = number + len(piece), at + len(piece)


@pytest.mark.parametrize("seed", range(5))
def test_sip_over_tcp_says_what_it_says_over_udp(verdicts, seed):
    signalling, media = session(to_t38()), t38(UNHEARD, ends=(("192.0.2.1", 4010), ENDS[1]))
    (by_udp,) = verdicts(signalling, media)
    (by_tcp,) = verdicts(over_tcp(signalling, random.Random(seed)), media)
    assert by_tcp.analysis.call.facts == by_udp.analysis.call.facts
    assert [f.text for f in by_tcp.all_findings] == [f.text for f in by_udp.all_findings]


def test_tshark_reads_the_same_tcp_and_a_lost_segment_costs_one_message(verdicts, tmp_path):
    segments = list(over_tcp(session(to_t38()), random.Random(1), keep_alives=1))
    if needs.has("tshark"):
        ordered = [d._replace(time=n / 1000) for n, d in enumerate(dict.fromkeys(segments))]
        path = write_pcap(tmp_path / "tcp.pcap", ordered)
        command = ["tshark", "-r", path, "-Y", "sip.Method", "-T", "fields", "-e", "sip.Method"]
        shown = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        assert shown.split() == ["INVITE", "INVITE", "BYE"]
    hole = next(d for d in segments if 2.101 < d.time < 3)
    (verdict,) = verdicts([d for d in segments if d != hole], t38(GOOD))
    assert (verdict.outcome, [f.rule for f in verdict.all_findings]) == ("ok", ["hang-up"])
