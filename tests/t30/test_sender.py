"""Our sender against receivers that misbehave as real ones do."""

import pytest

from faxemu.errors import InputError
from faxemu.t30 import ecm
from faxemu.t30.frames import Fcf, Frame, frame_name
from faxemu.t30.profile import load_profile
from tests.t30.harness import (
    ImageDocument,
    Inbox,
    connect,
    fax,
    images_of,
    receiving,
    rules,
    scribble,
    sending,
)
from tests.t30.peer import against_sender
from tests.t30.test_receiver import Slow

PAGES = [scribble(1), scribble(2)]


def frames_named(call, name):
    return [frame.octets for frame in call.frames if frame_name(frame.octets) == name]


def test_the_frames_of_a_page_are_its_octets_and_then_nulls():
    page = scribble(1, rows=1500, marks=20)
    call, inbox = fax([page], "ecm")
    joined = b"".join(frame[4:] for frame in frames_named(call, "FCD"))
    assert {len(frame) for frame in frames_named(call, "FCD")} == {260}
    assert joined == inbox[0].data.ljust(len(joined), b"\0")
    assert len(joined) - len(inbox[0].data) < 256
    first, last = frames_named(call, "PPS")
    assert first == bytes.fromhex("ff13bf 00 00 00 ff")
    assert last[:6] == bytes.fromhex("ff13bf 2f 00 01")


def test_a_receiver_that_prefers_small_frames_gets_them():
    call, inbox = fax(PAGES, load_profile("ecm", frame_size=64))
    assert {len(frame) for frame in frames_named(call, "FCD")} == {68}
    assert images_of(inbox) == PAGES


def test_rows_are_filled_to_the_minimum_line_time():
    blank = scribble(0, rows=200, marks=0)
    _, inbox = fax([blank], load_profile("basic", line_time_ms=20))
    assert 8 * len(inbox[0].data) / 9600 == pytest.approx(200 * 0.020, rel=0.01)
    assert images_of(inbox) == [blank]


@pytest.mark.parametrize(
    ("policy", "ladder"),
    [
        ("resend", "MPS RTN DCS CFR MPS RTN DCS CFR MPS RTN DCN"),
        ("give-up", "MPS RTN DCN"),
        ("carry-on", "MPS RTN DCS CFR EOP RTN DCN"),
    ],
)
def test_rtn_is_met_by_the_policy_of_the_profile(policy, ladder):
    call, _ = fax(PAGES, "basic", ["replace:MCF=RTN:all"], sender=load_profile(on_rtn=policy))
    assert call.ladder == f"DIS DCS CFR {ladder}"
    assert call.caller.outcome == "page-rejected" and call.caller.pages == []


@pytest.mark.parametrize("response", [Fcf.RTP, Fcf.PIP])
def test_a_confirmation_that_asks_for_training_gets_it(response):
    def script(peer):
        yield from peer.offer("basic")
        yield from peer.take(response)
        yield from peer.accept_training()
        yield from peer.take(Fcf.MCF)

    call, result = against_sender(script, PAGES)
    assert call.ladder == f"DIS DCS CFR MPS {response.label} DCS CFR EOP MCF DCN"
    assert result.ok and len(result.pages) == 2


@pytest.mark.parametrize(
    ("response", "rule"), [(Fcf.PIN, "procedure-interrupt"), (load_profile().dis, "dis-after-page")]
)
def test_a_page_is_sent_again_from_its_first_block(response, rule):
    def script(peer):
        yield from peer.offer()
        yield from peer.take(Fcf.MCF)
        yield from peer.take(response)
        yield from peer.accept_training()
        while (yield from peer.take(Fcf.MCF)).second_fcf is Fcf.NULL:
            pass

    call, result = against_sender(script, [scribble(1, rows=1500, marks=20)], "ecm")
    assert [frame[5] for frame in frames_named(call, "PPS")] == [0, 1, 0, 1]
    assert result.ok and len(result.pages) == 1 and rule in rules(result)


@pytest.mark.parametrize("response", [Fcf.CFR, Fcf.CTR])
def test_a_stale_response_to_pps_brings_the_block_again(response):
    def script(peer):
        yield from peer.offer()
        yield from peer.take(response)
        yield from peer.take(Fcf.MCF)

    call, result = against_sender(script, PAGES[:1])
    frames = frames_named(call, "FCD")
    assert frames == 2 * frames[: len(frames) // 2]
    assert result.ok and "stale-response" in rules(result)


def test_a_ppr_that_asks_for_nothing_is_no_confirmation():
    def script(peer):
        yield from peer.offer()
        yield from peer.take(Frame(Fcf.PPR, bytes(32)))
        yield from peer.take(Fcf.DCN)

    _, result = against_sender(script, PAGES[:1])
    assert not result.ok and "ppr-invalid" in rules(result)


def test_a_receiver_that_misses_the_first_frame_of_each_burst():
    def script(peer):
        yield from peer.offer()
        block, short_training = ecm.Block(256), True
        while True:
            burst = yield from peer.listen(short_training)
            for octets, _ in burst.frames[1:-3]:
                block.add(octets[3], octets[4:])
            block.announce(ecm.Pps.parse((yield from peer.hear())).frames)
            if not block.missing():
                return (yield from peer.say(Fcf.MCF))
            yield from peer.say(ecm.ppr_frame(block.missing(), block.size))

    assert against_sender(script, PAGES[:1])[1].ok


@pytest.mark.parametrize(("busy", "outcome"), [(50, "ok"), (600, "receiver-busy")])
def test_a_busy_receiver_is_waited_for_until_t5(busy, outcome):
    def script(peer):
        yield from peer.offer()
        yield from peer.take(Fcf.RNR)
        ready_at = peer.modem.now + busy
        while (yield from peer.hear()).fcf is Fcf.RR:
            yield from peer.say(Fcf.RNR if peer.modem.now < ready_at else Fcf.MCF)

    call, result = against_sender(script, PAGES[:1])
    assert result.outcome == outcome and call.seconds < 85


def test_a_response_that_starts_as_t4_runs_out_is_not_talked_over():
    def script(peer):
        yield from peer.offer("basic")
        yield from peer.listen()
        yield from peer.hear()
        yield from peer.modem.pause(2.85)
        yield from peer.say(Fcf.MCF)

    assert against_sender(script, PAGES[:1])[0].ladder == "DIS DCS CFR EOP MCF DCN"


def test_the_whole_of_t1_is_given_to_a_late_machine():
    def script(peer):
        yield from peer.say(b"\xff\x13\x55")
        yield from peer.modem.pause(28)
        yield from peer.offer()
        yield from peer.take(Fcf.MCF)

    assert against_sender(script, PAGES[:1])[1].ok


def test_a_far_end_that_never_identifies_itself():
    def script(peer):
        yield from peer.say(b"\xff\x13\x55")
        yield from peer.modem.pause(60)

    assert against_sender(script, PAGES)[1].outcome == "no-fax"


@pytest.mark.parametrize("profile", ["basic", "ecm"])
def test_a_slow_coder_is_covered_by_training_again(profile):
    inbox = Inbox()
    call = connect(sending(PAGES, executor=Slow(200)), receiving(profile, inbox))
    assert "page-not-ready" in rules(call.caller)
    assert call.outcomes == ("ok", "ok")
    assert images_of(inbox) == PAGES


def test_a_page_that_cannot_be_read_ends_the_call_after_those_before_it(monkeypatch):
    def page(self, index, format, header=None, read=ImageDocument.page):
        if index:
            raise InputError("letter.pdf has changed")
        return read(self, index, format)

    monkeypatch.setattr(ImageDocument, "page", page)
    call, inbox = fax(PAGES)
    assert call.caller.outcome == "document-failed"
    assert call.caller.detail == "letter.pdf has changed; 1 of 2 pages confirmed"
    assert images_of(inbox) == PAGES[:1]


def test_rtp_for_a_block_is_tolerated_and_named_as_the_analyser_names_it():
    call, inbox = fax([scribble(1)], "ecm", ["replace:MCF=RTP"])
    assert call.caller.ok and len(inbox.confirmed) == 1
    assert rules(call.caller) == {"unexpected-response"}
