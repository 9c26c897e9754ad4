"""Our receiver against senders that misbehave as real ones do."""

from concurrent.futures import Executor, Future

import pytest

from faxemu.errors import OutputError
from faxemu.t30 import ecm
from faxemu.t30.carriers import Carrier
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.profile import load_profile
from tests.t30.harness import Inbox, connect, images_of, receiving, rules, scribble, sending
from tests.t30.peer import MH, MH_ECM, MMR, against_receiver, coded, fcd, pps

ONE, TWO = scribble(1), scribble(2)
FRAMES = fcd(ONE)
COUNT = len(FRAMES)


def finish_plain(peer, page=ONE):
    yield from peer.page(coded(page))
    yield from peer.ask(Fcf.EOP)
    yield from peer.say(Fcf.DCN)


def finish_ecm(peer, frames=FRAMES, **counters):
    yield from peer.block(frames)
    yield from peer.ask(pps(Fcf.EOP, len(frames), **counters))
    yield from peer.say(Fcf.DCN)


def tolerated(script, rule, pages=(ONE,), **options):
    call, result, inbox = against_receiver(script, **options)
    assert result.ok, (result.detail, call.ladder)
    assert images_of(inbox) == list(pages)
    assert rules(result) == set() if rule is None else rule in rules(result)
    return call.ladder


def test_a_short_dcs_is_asked_for_again_once_its_tcf_is_over():
    def script(peer):
        yield from peer.hear()
        yield from peer.say(Frame(Fcf.DCS, MH[:2]))
        yield from peer.tcf()
        assert (yield from peer.hear(3)).fcf is Fcf.CRP
        yield from peer.train(MH, hear_dis=False)
        yield from finish_plain(peer)

    tolerated(script, "dcs-invalid")


def test_crp_is_never_answered_with_crp():
    def script(peer):
        yield from peer.hear()
        yield from peer.ask(Frame(Fcf.DCS, b""))
        assert (yield from peer.ask(Fcf.CRP)) is None
        yield from peer.train(MH, hear_dis=False)
        yield from finish_plain(peer)

    assert tolerated(script, "repeat-requested").startswith("DIS DCS CRP CRP DCS CFR")


def test_crp_draws_the_last_response_again():
    def script(peer):
        yield from peer.train(MH)
        yield from peer.ask(Fcf.CRP)
        yield from finish_plain(peer)

    assert tolerated(script, "repeat-requested") == "DIS DCS CFR CRP CFR EOP MCF DCN"


def test_a_damaged_page_command_never_draws_crp():
    call = connect(sending([ONE]), receiving("basic"), ["damage:EOP"])
    assert call.ladder == "DIS DCS CFR EOP MCF DCN"


def test_stray_octets_before_the_control_field():
    def script(peer):
        yield from peer.train(MH)
        yield from peer.page(coded(ONE))
        yield from peer.say(b"\xff\xff\x13\x2f")
        yield from peer.hear()
        yield from peer.say(Fcf.DCN)

    tolerated(script, "stray-octets")


@pytest.mark.parametrize(
    ("tcf", "response", "rule"),
    [
        (b"\x55" * 700 + bytes(2700) + b"\xff" * 1500, Fcf.CFR, None),
        (bytes(2000), Fcf.CFR, "tcf-too-short"),
        (bytes(900), Fcf.FTT, "tcf-too-short"),
        (bytes(5000), Fcf.CFR, "tcf-too-long"),
        (3 * (bytes(899) + b"\1"), Fcf.FTT, "tcf-errors"),
    ],
    ids=["late and held", "short", "very short", "long", "errors"],
)
def test_tcf_is_judged_by_its_longest_clean_run(tcf, response, rule):
    def script(peer):
        assert (yield from peer.train(MH, tcf)).fcf is response
        yield from peer.say(Fcf.DCN)

    assert rules(against_receiver(script)[1]) == ({rule} if rule else set())


def test_a_dcs_outside_the_dis_ends_the_call():
    def script(peer):
        yield from peer.train(MMR)

    _, result, _ = against_receiver(script, "basic")
    assert result.outcome == "incompatible"
    assert "V.17 14400 is selected" in result.detail


def test_a_dcs_with_the_wrong_width_still_gives_the_page():
    def script(peer):
        yield from peer.train(bytes.fromhex("00627a"))
        yield from finish_plain(peer)

    assert tolerated(script, "wrong-width").endswith("EOP MCF DCN")


def test_mmr_without_the_ecm_bit_is_taken_as_ecm_unless_strict():
    def script(peer):
        yield from peer.train(bytes.fromhex("0062f840"))
        yield from finish_ecm(peer)

    tolerated(script, "dcs-without-ecm")
    assert against_receiver(script, load_profile(strict=True))[1].outcome == "incompatible"


def test_a_carrier_that_starts_drops_and_restarts():
    def script(peer):
        yield from peer.train(MH)
        yield from peer.page(b"\xff" * 40)
        yield from finish_plain(peer)

    tolerated(script, "carrier-restarted")


def test_junk_after_rtc_is_ignored():
    def script(peer):
        yield from peer.train(MH)
        yield from peer.page(coded(ONE) + bytes(range(256)) * 4)
        yield from peer.ask(Fcf.EOP)
        yield from peer.say(Fcf.DCN)

    tolerated(script, None)


def test_noise_in_place_of_a_page_is_kept_but_not_confirmed():
    noise = scribble(9, marks=400).rows.tobytes()

    def script(peer):
        yield from peer.train(MH)
        yield from peer.page(noise)
        assert (yield from peer.ask(Fcf.EOP)).fcf is Fcf.RTN
        yield from peer.say(Fcf.DCN)

    _, result, inbox = against_receiver(script)
    assert result.outcome == "page-damaged"
    assert inbox.confirmed == [] and len(inbox[0].data) >= len(noise)


def test_a_carrier_without_rows_is_not_listened_to_for_ever():
    def script(peer):
        yield from peer.train(MH)
        yield from peer.page(b"\xff" * 200_000)

    _, result, _ = against_receiver(script)
    assert result.outcome == "protocol-error"
    assert "carrier-endless" in rules(result) and result.line_seconds < 45


def test_a_sender_that_takes_rtn_for_success_loses_no_page():
    spoilt = bytearray(coded(ONE))
    spoilt[100:1500:90] = bytes(16 * [0x5A])

    def script(peer):
        yield from peer.train(MH)
        yield from peer.page(bytes(spoilt))
        assert (yield from peer.ask(Fcf.MPS)).fcf is Fcf.RTN
        yield from peer.train(MH, hear_dis=False)
        yield from finish_plain(peer, TWO)

    _, result, inbox = against_receiver(script)
    assert result.outcome == "page-damaged"
    assert [page.damaged for page in result.pages] == [True, False]
    assert images_of(inbox)[1] == TWO


def test_a_page_command_with_no_page_ends_the_call():
    def script(peer):
        yield from peer.train(MH)
        assert (yield from peer.ask(Fcf.EOP)).fcf is Fcf.DCN

    assert "page-missing" in rules(against_receiver(script)[1])


@pytest.mark.parametrize("command", [Fcf.PRI_EOP, Fcf.PRI_MPS])
def test_a_call_for_the_operator_confirms_the_page(command):
    def script(peer):
        yield from peer.train(MH)
        yield from peer.page(coded(ONE))
        assert (yield from peer.ask(command)).fcf is Fcf.MCF
        yield from finish_plain(peer, TWO) if command is Fcf.PRI_MPS else peer.say(Fcf.DCN)

    tolerated(script, "procedure-interrupt", [ONE, TWO][: 1 + (command is Fcf.PRI_MPS)])


def test_silence_after_the_last_page_is_a_good_call():
    def script(peer):
        yield from peer.train(MH)
        yield from peer.page(coded(ONE))
        yield from peer.ask(Fcf.EOP)
        yield from peer.modem.pause(600)

    _, result, _ = against_receiver(script)
    assert result.ok and "no-dcn" in rules(result) and result.line_seconds < 30


def test_a_command_repeated_without_end_is_not_answered_for_ever():
    def script(peer):
        yield from peer.train(MMR)
        yield from peer.block(FRAMES)
        while (yield from peer.ask(pps(Fcf.MPS, COUNT))) == Frame(Fcf.MCF):
            pass

    _, result, inbox = against_receiver(script)
    assert result.outcome == "protocol-error"
    assert images_of(inbox) == [ONE]


@pytest.mark.parametrize(
    ("first_burst", "rule"),
    [
        ([ecm.FCD_HEADER, *FRAMES[1:]], "fcd-without-number"),
        ([FRAMES[0][:-9], *FRAMES[1:]], "fcd-wrong-length"),
        ([FRAMES[0] + bytes(3000), *FRAMES[1:]], "frames-missing"),
    ],
    ids=["no number", "short", "endless"],
)
def test_a_malformed_frame_is_asked_for_again(first_burst, rule):
    def script(peer):
        yield from peer.train(MMR)
        yield from peer.block(first_burst)
        ppr = yield from peer.ask(pps(Fcf.EOP, COUNT))
        assert ecm.requested_frames(ppr, COUNT) == [0]
        yield from finish_ecm(peer, FRAMES[:1])

    tolerated(script, rule)


def test_a_short_last_frame_is_as_good_as_a_padded_one():
    def script(peer):
        yield from peer.train(MMR)
        yield from finish_ecm(peer, [*FRAMES[:-1], FRAMES[-1].rstrip(b"\0")])

    tolerated(script, None)


@pytest.mark.parametrize("count", [1, 256])
def test_a_pps_after_no_frames_does_not_set_the_size_of_the_block(count):
    def script(peer):
        yield from peer.train(MMR)
        yield from peer.block([])
        assert (yield from peer.ask(pps(Fcf.EOP, count))).fcf is Fcf.PPR
        yield from finish_ecm(peer)

    assert tolerated(script, "frames-missing").endswith("PPR PPS MCF DCN")


def test_a_confirmed_block_that_comes_again_is_stored_once():
    def script(peer):
        yield from peer.train(MMR)
        for _ in range(2):
            yield from peer.block(FRAMES)
            assert (yield from peer.ask(pps(Fcf.MPS, COUNT))).fcf is Fcf.MCF
        assert (yield from peer.ask(Fcf.RR)).fcf is Fcf.MCF
        yield from finish_ecm(peer, fcd(TWO), page=1)

    tolerated(script, "command-repeated", [ONE, TWO])


def test_a_new_page_with_the_old_counters_is_no_repeat():
    def script(peer):
        yield from peer.train(MMR)
        yield from peer.block(FRAMES)
        yield from peer.ask(pps(Fcf.MPS, COUNT))
        yield from finish_ecm(peer, fcd(TWO))

    tolerated(script, "pps-counters", [ONE, TWO])


def test_the_page_counter_may_restart_after_eom():
    def script(peer):
        yield from peer.train(MMR)
        yield from peer.block(FRAMES)
        yield from peer.ask(pps(Fcf.EOM, COUNT))
        yield from peer.train(MMR)
        yield from finish_ecm(peer)

    tolerated(script, "possible-duplicate", [ONE, ONE])


def test_pps_mps_that_turns_into_pps_null_still_ends_the_page():
    def script(peer):
        yield from peer.train(MMR)
        yield from peer.block(FRAMES[1:])
        yield from peer.ask(pps(Fcf.MPS, COUNT))
        yield from peer.block(FRAMES[:1])
        yield from peer.ask(pps(Fcf.NULL, 1))
        yield from finish_ecm(peer, fcd(TWO), page=1)

    tolerated(script, "page-boundary-dropped", [ONE, TWO])


def test_an_unknown_second_fcf_is_not_guessed_at():
    def script(peer):
        yield from peer.train(MMR)
        yield from peer.block(FRAMES)
        assert (yield from peer.ask(Frame(Fcf.PPS, bytes([0x77, 0, 0, COUNT - 1])))) is None
        yield from peer.ask(pps(Fcf.EOP, COUNT))
        yield from peer.say(Fcf.DCN)

    tolerated(script, "pps-invalid")


def test_ctc_is_answered_whenever_it_comes():
    def script(peer):
        yield from peer.train(MMR)
        yield from peer.block(FRAMES[1:])
        assert (yield from peer.ask(ecm.ctc_frame(Carrier.V29_9600))).fcf is Fcf.CTR
        peer.mode = peer.mode.with_carrier(Carrier.V29_9600)
        yield from finish_ecm(peer, FRAMES[:1])

    tolerated(script, None)


def test_eor_with_mmr_data_missing_marks_the_page_damaged():
    def script(peer):
        yield from peer.train(MMR)
        yield from peer.block(FRAMES[:6] + FRAMES[7:])
        yield from peer.ask(pps(Fcf.EOP, COUNT))
        for _ in range(2):
            assert (yield from peer.ask(Frame(Fcf.EOR, b"\x2f"))).fcf is Fcf.ERR
        yield from peer.say(Fcf.DCN)

    _, result, inbox = against_receiver(script)
    assert result.outcome == "page-damaged"
    assert len(inbox) == 1 and inbox.confirmed == []


@pytest.mark.parametrize("in_frames", [False, True])
def test_plain_page_commands_after_an_ecm_dcs(in_frames):
    def script(peer):
        yield from peer.train(MH_ECM)
        yield from peer.block(fcd(ONE, "mh")) if in_frames else peer.page(coded(ONE))
        assert (yield from peer.ask(Fcf.EOP)).fcf is Fcf.MCF
        yield from peer.say(Fcf.DCN)

    tolerated(script, "page-command-in-ecm")


def test_whole_frames_that_hold_no_page_draw_pin():
    def script(peer):
        yield from peer.train(MMR)
        yield from peer.block([ecm.FCD_HEADER + b"\0" + bytes(256)])
        assert (yield from peer.ask(pps(Fcf.EOP, 1))).fcf is Fcf.PIN
        yield from peer.say(Fcf.DCN)

    _, result, inbox = against_receiver(script)
    assert result.outcome == "page-damaged"
    assert [page.page for page in inbox] == [None]


class FullDisk(Inbox):
    def add(self, received, **marks):
        if self:
            raise OutputError("out.tif: No space left on device")
        super().add(received, **marks)


@pytest.mark.parametrize("profile", ["basic", "ecm"])
def test_a_page_that_cannot_be_stored_is_never_confirmed(profile):
    call = connect(sending([ONE, TWO]), receiving(profile, FullDisk()))
    assert call.ladder.count("MCF") == len(call.caller.pages) == len(call.answerer.pages) == 1
    assert call.outcomes == ("disconnected", "storage-failed")


class Slow(Executor):
    """Each job is done only when it has been asked after so many times."""

    def __init__(self, polls):
        self.polls = polls

    def submit(self, fn, /, *args):
        job, left = Future(), iter(range(self.polls))

        def done():
            if next(left, None) is None and not Future.done(job):
                job.set_result(fn(*args))
            return Future.done(job)

        job.done = done
        return job


@pytest.mark.parametrize(
    ("profile", "end"), [("ecm", "PPS RNR RR MCF DCN"), ("basic", "EOP EOP MCF DCN")]
)
def test_a_slow_disk_delays_the_confirmation(profile, end):
    inbox = Inbox()
    call = connect(sending([ONE]), receiving(profile, inbox, Slow(120)))
    assert call.ladder == f"DIS DCS CFR {end}"
    assert images_of(inbox) == [ONE]
