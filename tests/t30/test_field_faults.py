"""The terminal against late, old and forgetful far ends, and pages that lose their end."""

import pytest

from faxemu.codecs.image import Kind
from faxemu.documents.format import PageInfo
from faxemu.modem.call import ModemCall
from faxemu.t30.fields import Field, Fif
from faxemu.t30.frames import Fcf, frame_name
from faxemu.t30.mode import Mode
from faxemu.t30.negotiation import negotiate
from faxemu.t30.profile import load_profile
from tests.t30.harness import (
    Inbox,
    connect,
    fax,
    images_of,
    receiving,
    rules,
    scribble,
    unknown,
)
from tests.t30.peer import MH, MMR, against_receiver, against_sender, coded, fcd, pps, scripted

ONE, TWO, THREE = PAGES = [scribble(n) for n in (1, 2, 3)]
SHEET = scribble(4, rows=2287, marks=2)


def bare(page):
    """In MH, without RTC."""
    bits = int.from_bytes(coded(page), "little")
    length = bits.bit_length() - 72
    return (bits & ((1 << length) - 1)).to_bytes(length // 8 + 1, "little")


@pytest.mark.parametrize("model", ["plain", "digi", "usr", "zyxel", "si2435"])
@pytest.mark.parametrize("faults", [[], ["lose:MPS:2"], ["damage:MPS:2"], ["lose:MCF:2"]])
def test_a_lost_mcf_costs_no_page_and_adds_none(model, faults):
    pages = [SHEET, TWO, THREE]
    call, inbox = fax(pages, "basic", ["lose:MCF", *faults], models=("plain", unknown(model)))
    assert (call.outcomes, images_of(inbox)) == (("ok", "ok"), pages)
    assert ("RTN" in call.ladder) == (faults not in ([], ["lose:MCF:2"]))


@pytest.mark.parametrize("wait", [2.6, 3.0, 3.4, 4.5, 5.2, 6.5, 8.5])
@pytest.mark.parametrize("model", ["plain", "digi"])
def test_a_repeat_of_mps_draws_mcf_at_t4_and_later_rtn(wait, model):
    def script(peer):
        yield from peer.train(MH)
        yield from peer.page(coded(SHEET))
        yield from peer.say(Fcf.MPS)
        yield from peer.modem.pause(wait)
        if (yield from peer.ask(Fcf.MPS)).fcf is Fcf.RTN:
            yield from peer.train(MH, hear_dis=False)
            yield from peer.page(coded(SHEET))
            yield from peer.ask(Fcf.MPS)
        yield from peer.page(coded(TWO))
        yield from peer.ask(Fcf.EOP)
        yield from peer.say(Fcf.DCN)

    inbox = Inbox()
    call = connect(scripted(script, True), receiving(sink=inbox), models=("plain", model))
    assert call.answerer.ok and images_of(inbox) == [SHEET, TWO]
    assert ("page-in-doubt" in rules(call.answerer)) == ("RTN" in call.ladder) == (wait > 4)


def three_pages(rows):
    def script(peer):
        yield from peer.train(MH)
        for page, command in [(ONE, Fcf.MPS), (scribble(4, rows), Fcf.MPS), (TWO, Fcf.EOP)]:
            yield from peer.page(coded(page))
            if (yield from peer.ask(command)).fcf is not Fcf.MCF:
                return
        yield from peer.say(Fcf.DCN)

    return scripted(script, True)


@pytest.mark.parametrize("rows", [30, 100, 250, 400])
def test_a_short_page_that_the_modem_failed_to_train_on_is_not_taken_for_a_repeat(rows):
    call = connect(three_pages(rows), receiving(), ["damage:training:3"])
    assert call.answerer.outcome == "page-damaged" and "page-missing" in rules(call.answerer)


def test_a_page_that_the_modem_says_nothing_of_is_heard_on_the_line_at_t2():
    call = connect(three_pages(400), receiving(), ["damage:training:3"], models=("plain", "digi"))
    assert "page-missing" in rules(call.answerer)


@pytest.mark.parametrize("rows", [3, 60, 300])
def test_our_own_middle_page_is_missed_even_if_nothing_of_it_reaches_the_far_end(rows):
    call, _ = fax([ONE, scribble(4, rows), TWO], "basic", ["lose:page:2"])
    assert (call.outcomes, len(call.caller.pages)) == (("disconnected", "page-damaged"), 1)


def late_pages(delay, ecm):
    def script(peer):
        yield from peer.train(MMR if ecm else MH)
        for number, (page, ending) in enumerate([(ONE, Fcf.MPS), (TWO, Fcf.EOP)]):
            yield from peer.modem.pause(delay)
            yield from peer.block(fcd(page)) if ecm else peer.page(coded(page))
            yield from peer.ask(pps(ending, len(fcd(page)), number) if ecm else ending)
        yield from peer.say(Fcf.DCN)

    return script


@pytest.mark.parametrize("ecm", [False, True])
@pytest.mark.parametrize("delay", [5.8, 5.9, 6.0, 6.5, 8.0, 9.5])
def test_a_page_that_begins_late_is_taken_with_a_finding(delay, ecm):
    _, result, inbox = against_receiver(late_pages(delay, ecm))
    assert (result.ok, images_of(inbox), rules(result)) == (True, [ONE, TWO], {"command-too-late"})


def test_a_strict_receiver_names_the_late_page():
    _, result, _ = against_receiver(late_pages(8, False), load_profile(strict=True))
    assert result.outcome == "protocol-error" and "8.1 s after CFR; T2 is 6 s" in result.detail


def answers_to(*pages):
    responses = []

    def script(peer):
        yield from peer.train(MH)
        for data in pages:
            yield from peer.page(data)
            responses.append((yield from peer.ask(Fcf.MPS)).fcf)
        yield from peer.say(Fcf.DCN)

    _, result, inbox = against_receiver(script)
    return responses, result, inbox


def test_a_sender_that_never_sends_rtc_is_served():
    responses, result, inbox = answers_to(bare(ONE), bare(TWO))
    assert (responses, images_of(inbox)) == (2 * [Fcf.MCF], [ONE, TWO])
    assert "no-rtc" in rules(result)


@pytest.mark.parametrize(
    "pages",
    [
        [coded(ONE)[:-100]],
        [coded(ONE), bare(TWO)],
        [coded(ONE) + coded(TWO)[:900] + coded(TWO)[-99:]],
    ],
    ids=["in mid-row", "after a page with RTC", "a false RTC"],
)
def test_a_page_that_lost_its_end_is_rejected_although_its_command_is_prompt(pages):
    responses, result, _ = answers_to(*pages)
    assert responses[-1] is Fcf.RTN and "page-cut-short" in rules(result)


def test_a_carrier_lost_at_any_moment_of_a_pages_last_second_confirms_no_cut_page():
    page = scribble(5, 150)
    end = next(s.end for s in fax([page], "basic")[0].signals if len(getattr(s, "data", "")) > 3000)
    for hundredths in range(0, 100, 4):
        drop = f"drop:{end - hundredths / 100:.2f}+0.02"
        _, inbox = fax([page], "basic", [drop])
        assert images_of(inbox.confirmed) == [page], drop


def rates_of(call):
    dcss = (frame.octets[3:] for frame in call.frames if frame_name(frame.octets) == "DCS")
    return [Mode.from_dcs(fif).carrier.bit_rate for fif in dcss]


def test_three_dcs_without_a_response_lead_to_the_next_modulation():
    call, _ = fax([ONE], "ecm", ["lose:CFR:1-3"])
    assert (call.outcomes, rates_of(call)) == (("ok", "ok"), [14400, 14400, 14400, 9600])
    call, _ = fax([ONE], "ecm", ["lose:CFR:all"])
    assert (call.caller.outcome, rates_of(call)[::3]) == ("no-response", [14400, 9600, 4800])
    call, _ = fax([ONE], "ecm", ["lose:CFR:1-3"], sender=load_profile(strict=True))
    assert (call.caller.outcome, rates_of(call)) == ("no-response", 3 * [14400])


def test_a_smaller_dis_in_answer_to_dcs_is_negotiated_again():
    def script(peer):
        yield from peer.say(load_profile("ecm").dis)
        yield from peer.hear()
        yield from peer.modem.await_silence(0.2, peer.modem.now + 5)
        yield from peer.offer("basic")
        yield from peer.take(Fcf.MCF)

    call, result = against_sender(script, [ONE])
    assert (result.ok, result.ecm, rates_of(call)) == (True, False, [14400, 9600])
    assert rules(result) == {"dis-changed"}


@pytest.mark.parametrize("readable", [3, 4])
def test_an_old_sender_is_offered_a_short_dis_without_nsf(readable):
    def script(peer):
        while len((yield from peer.hear(20)).fif) > readable:
            pass
        yield from peer.train(MH, hear_dis=False)
        yield from peer.page(coded(ONE))
        yield from peer.ask(Fcf.EOP)
        yield from peer.say(Fcf.DCN)

    call, result, _ = against_receiver(script, load_profile(addressing=False))
    names = [frame_name(frame.octets) for frame in call.frames]
    assert result.ok and rules(result) == {"dis-shortened"}
    assert names[names.index("DCS") - 3 :][:3] == ["DIS", "CSI", "DIS"]


def test_a_profile_can_limit_the_length_of_its_dis():
    profile = load_profile(max_dis_octets=4)
    call, _ = fax([ONE], profile)
    assert len(profile.dis) == 3 + 4 and call.caller.pages[0].coding == "mmr"
    assert "NSF" not in {frame_name(frame.octets) for frame in call.frames}


@pytest.mark.parametrize("bit", [34, 35, 51, 59, 67, 99, 100, 101, 102, 113, 114, 121])
def test_a_dcs_bit_that_does_not_bear_on_the_page(bit):
    field = next(field for field in Field if field.bit == bit)

    def script(peer):
        if (yield from peer.train(Fif(MH).updated({field: True}).octets)):
            yield from peer.page(coded(ONE))
            yield from peer.ask(Fcf.EOP)
            yield from peer.say(Fcf.DCN)

    _, result, inbox = against_receiver(script)
    assert (result.ok, images_of(inbox), rules(result)) == (True, [ONE], {"dcs-outside-dis"})
    assert against_receiver(script, load_profile(strict=True))[1].outcome == "incompatible"


@pytest.mark.parametrize(
    ("kind", "resolution", "in_inches"),
    [(Kind.COLOUR, "auto", True), (Kind.BILEVEL, "300x300", True), (Kind.BILEVEL, "fine", False)],
)
def test_bit_44_is_set_for_colour_and_300_dpi_whatever_the_dis(kind, resolution, in_inches):
    dis = load_profile("colour-jpeg", units=["metric"]).capabilities
    mode = negotiate(load_profile(resolution=resolution), dis, PageInfo(kind, 210, 297, None)).mode
    assert Field.INCH not in dis.fif and (Field.INCH in mode.fif) == in_inches


def test_rows_lost_with_a_damaged_first_eol_are_not_passed_over_in_silence():
    spoilt = b"\x24" + coded(scribble(6, 10), "mr")[1:]

    def script(peer):
        for expected in (Fcf.RTN, Fcf.MCF):  # Noise before every page is the modem's own.
            yield from peer.train(bytes.fromhex("00e278"), hear_dis=expected is Fcf.RTN)
            yield from peer.page(spoilt)
            assert (yield from peer.ask(Fcf.EOP)).fcf is expected
        yield from peer.say(Fcf.DCN)

    assert "page-data-lost" in rules(against_receiver(script)[1])


@pytest.mark.parametrize("service_class", ["2", "2.0"])
@pytest.mark.parametrize(
    ("first_octet", "height", "found"), [(b"\x00", 200, []), (b"\x24", 199, ["modem-hid-bad-rows"])]
)
def test_a_first_row_that_a_class_2_modem_drops_is_reported(
    service_class, first_octet, height, found
):
    def script(peer):
        yield from peer.train(MH)
        yield from peer.page(first_octet + coded(scribble(6, 200))[1:])
        assert (yield from peer.ask(Fcf.EOP)).fcf is Fcf.MCF
        yield from peer.say(Fcf.DCN)

    inbox = Inbox()
    receiver = ModemCall(receiving("ecm", inbox), wait=120, service_class=service_class)
    result = connect(scripted(script, True), receiver).answerer
    assert (images_of(inbox)[0].height, list(rules(result))) == (height, found)


def test_noise_that_takes_the_last_rows_but_spares_rtc_draws_rtn():
    data = coded(ONE)
    responses, result, _ = answers_to(data[:-900] + 880 * b"\x5b" + data[-20:])
    assert responses == [Fcf.RTN] and "rows-lost" in rules(result)


def test_errors_in_fill_are_not_taken_for_the_end_of_the_page():
    errors = 7 * (bytes(40) + b"\x10")
    responses, result, _ = answers_to(bare(ONE) + errors + bare(TWO))
    assert responses == [Fcf.RTN] and "page-cut-short" in rules(result)


def test_errors_in_fill_just_before_the_carrier_is_lost_are_no_rtc():
    responses, result, _ = answers_to(coded(ONE), bare(TWO) + 4 * (bytes(40) + b"\x10"))
    assert responses == [Fcf.MCF, Fcf.RTN] and "page-cut-short" in rules(result)
