"""Calls as G.711 RTP in a pcap file."""

import random
import struct

import numpy as np
import pytest

from faxemu.analysis.examine import examine
from faxemu.capture.importers import read_capture
from faxemu.findings import Side
from faxemu.t30.carriers import Carrier
from faxemu.t30.signals import CarrierSignal, ToneSignal
from tests.capture import traffic
from tests.dsp import calls, line
from tests.dsp.calls import frames_of, holds_page, recording

PLAIN = "csi dis TSI DCS cfr EOP mcf DCN"


def packets(samples, side, *, law="ulaw", size=160, start=0.0, ssrc=7, first=65000, quiet=True):
    """With `quiet` off, silence is not sent. The numbers are about to wrap."""
    octets = line.g711_octets(samples, law)
    kept = [at for at in range(0, len(octets), size) if quiet or samples[at : at + size].any()]
    ends = traffic.ENDS[side], traffic.ENDS[1 - side]
    datagrams = []
    for number, at in enumerate(kept, first):
        fields = 8 * (law == "alaw"), number % 2**16, (at - 9999) % 2**32, ssrc
        payload = b"\x80" + struct.pack(">BHII", *fields) + octets[at : at + size]
        datagrams.append(traffic.Datagram(start + at / 8000, *ends, payload))
    return datagrams


def both_ways(sound, **options):
    return packets(sound[:, 0], 0, **options) + packets(sound[:, 1], 1, **options)


@pytest.fixture
def hear(tmp_path):
    return lambda datagrams: calls.only_call(traffic.write_pcap(tmp_path / "g.pcap", datagrams))


@pytest.mark.parametrize(
    "options", [{}, {"law": "alaw", "size": 80}, {"size": 240}, {"quiet": False}], ids=str
)
def test_a_call(options, hear):
    call = hear(both_ways(recording(), **options))
    assert frames_of(call) == PLAIN
    assert holds_page(call)
    assert call.facts["Caller"] == "192.0.2.1:4000"
    assert call.gaps == []
    assert examine(call).ok


def test_the_caller_is_found_when_the_answerer_s_packets_come_first(hear):
    sound = recording()
    call = hear(packets(sound[:, 1], 0) + packets(sound[:, 0], 1, start=0.01))
    assert frames_of(call) == PLAIN
    assert call.facts["Caller"] == "198.51.100.2:5000"


def test_jitter_reordering_and_repeats_cost_nothing(hear):
    chance = random.Random(1)
    sent = both_ways(recording())
    sent += chance.sample(sent, 100)
    call = hear([d._replace(time=d.time + chance.uniform(0, 0.12)) for d in sent])
    assert frames_of(call) == PLAIN
    assert holds_page(call)
    assert call.gaps == []
    assert calls.figure(call, "jitter") > 20
    assert "out of order" in call.facts["G.711 packets"]


def test_lost_packets_are_gaps_and_cost_only_their_rows(hear):
    sent = both_ways(recording(Carrier.V29_9600))
    page = [s for s in hear(sent).signals if isinstance(s, CarrierSignal) and s.data][-1]
    at = (page.t + page.end) / 2
    call = hear([d for d in sent if d.source != traffic.ENDS[0] or not at <= d.time < at + 0.04])
    (gap,) = call.gaps
    assert (gap.side, gap.text) == (Side.CALLER, "2 RTP packets missing")
    assert (gap.t, gap.end) == pytest.approx((at, at + 0.04), abs=0.021)
    assert frames_of(call) == PLAIN
    (rows,) = calls.pages_of(call)
    assert (rows[:15] == calls.page()[:15]).all()
    assert (rows[-15:] == calls.page()[-15:]).all()


@pytest.mark.parametrize("ssrc", [7, 8])
def test_a_stream_that_starts_its_numbers_afresh_in_the_page(ssrc, hear):
    sound = recording()
    page = [s for s in hear(both_ways(sound)).signals if getattr(s, "data", b"")][-1]
    split = int((page.t + page.end) / 2 * 50) * 160
    sent = packets(sound[:split, 0], 0) + packets(sound[:, 1], 1)
    sent += packets(sound[split:, 0], 0, start=split / 8000 + 0.013, ssrc=ssrc, first=20000)
    call = hear(sent)
    assert frames_of(call) == PLAIN
    assert holds_page(call)


def test_one_direction_only(hear):
    call = hear(packets(recording()[:, 0], 0))
    assert frames_of(call) == "TSI DCS EOP DCN"
    assert holds_page(call)


def test_speech_before_the_fax_keeps_its_time(hear):
    talk = packets(line.speech(20), 0, first=64000) + packets(line.speech(20, 2), 1, first=64000)
    call = hear(talk + both_ways(recording(), start=20))
    assert frames_of(call) == PLAIN
    ced = next(s for s in call.signals if isinstance(s, ToneSignal) and s.name == "CED")
    assert ced.t == pytest.approx(20.2, abs=0.05)


def test_speech_alone_is_a_call_with_no_fax(tmp_path):
    (call,) = read_capture(traffic.write_pcap(tmp_path / "talk.pcap", packets(line.speech(10), 0)))
    assert call.not_fax.startswith("speech") and not call.records


def test_a_call_that_turns_into_t38(hear):
    relayed = traffic.udptl(traffic.ifp_packets(), start=3)
    call = hear(both_ways(recording()[: 3 * 8000]) + relayed)
    assert call.signals[0].t < 0.3
    assert isinstance(call.signals[0], ToneSignal)
    assert frames_of(call).startswith("csi dis TSI DCS cfr")
    assert len(calls.pages_of(call)) == 2


def delayed(datagrams, by):
    return [datagram._replace(time=datagram.time + by(datagram.time)) for datagram in datagrams]


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize(
    ("lag", "sign"),
    [
        (lambda t: 0.03 * t, 1),
        (lambda t: -0.02 * t, -1),
        (lambda t: 0.8 * (t > 2.5), 1),
        (lambda t: 0.09 * (t > 2.5), 1),
    ],
    ids=["slow clock", "fast clock", "stall", "brief stall"],
)
def test_a_slip_is_one_note_and_no_fault(hear, side, lag, sign):
    """The sender's timestamps slip, while its sound reaches the line at the right time."""
    sound = recording()
    seconds = np.arange(len(sound)) / 8000
    heard_at = seconds + np.vectorize(lag)(seconds)
    turns = np.abs(sound[:, side]) > 0
    own = np.zeros(len(sound) * 2)
    edges = np.flatnonzero(
        np.diff(np.convolve(turns, np.ones(2000), "same") > 0, prepend=0, append=0)
    )
    for start, end in edges.reshape(-1, 2):
        at = np.searchsorted(heard_at, (start + 1000) / 8000) - 1000 if start else 0
        own[at : at + end - start] = sound[start:end, side]
    slipped = delayed(packets(own[: len(sound) + 8000], side), lag)
    verdict = examine(hear(slipped + packets(sound[:, 1 - side], 1 - side)))
    (slip,) = verdict.all_findings
    assert (verdict.outcome, slip.rule, slip.side) == ("ok", "rtp-clock-slip", list(Side)[side])
    assert slip.value * sign > 0.05


def test_packets_that_are_held_up_and_then_catch_up_are_no_slip(hear):
    held = delayed(packets(recording()[:, 0], 0), lambda t: 8 - t if 6.5 < t < 8 else 0)
    assert examine(hear(held + packets(recording()[:, 1], 1))).all_findings == []


@pytest.mark.parametrize("share", [0.01, 0.05])
def test_loss_is_one_finding_for_each_side_and_no_fault_of_the_line(hear, share):
    sent, chance = both_ways(recording()), random.Random(3)
    verdict = examine(hear([datagram for datagram in sent if chance.random() > share]))
    own = verdict.analysis.call.findings
    assert sorted((f.rule, f.side) for f in own) == sorted(("rtp-lost", side) for side in Side)
    assert all(finding.value == pytest.approx(100 * share, rel=0.6) for finding in own)
    assert sum(bool(gap["text"].count("missing in")) for gap in verdict.to_json()["gaps"]) == 2


def test_silence_that_was_not_sent_keeps_its_length_under_jitter(hear):
    sent, chance = both_ways(recording(), quiet=False), random.Random(6)
    steady, shaken = hear(sent), hear(delayed(sent, lambda t: chance.uniform(0, 0.3)))
    assert calls.figure(shaken, "gap before") == pytest.approx(calls.figure(steady, "gap before"))
    assert holds_page(shaken)
