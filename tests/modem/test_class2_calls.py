"""The Class 2 and 2.0 drivers on our firmware, calling each other and Class 1 ends."""

import pytest
from PIL import Image

from faxemu.documents import Document
from faxemu.documents.format import FINE, STANDARD, SUPERFINE
from faxemu.errors import OutputError
from faxemu.t30.profile import load_profile
from faxemu.t30.result import Outcome
from tests.modem.class2_calls import CLASS2, End, call, images, speckles, strip

PAIRS = [("2", "1"), ("2.0", "1"), ("1", "2"), ("1", "2.0"), ("2", "2.0"), ("2.0", "2")]
each_pair = pytest.mark.parametrize(("calling", "answering"), PAIRS)
both_in_class_2 = pytest.mark.parametrize(("calling", "answering"), PAIRS[-2:])
each_class = pytest.mark.parametrize("service_class", CLASS2)
with_and_without_ecm = pytest.mark.parametrize("profile", ["basic", "ecm"])


def outcomes(*ends):
    return [end.result.outcome for end in ends]


@each_pair
@pytest.mark.parametrize(
    ("profile", "coding"),
    [
        (load_profile("basic", codings=["mh"]), "mh"),
        (load_profile("basic"), "mr"),
        (load_profile("ecm", codings=["mh", "mr"]), "mr"),
        (load_profile("ecm"), "mmr"),
    ],
    ids=["mh", "mr", "mr-ecm", "mmr"],
)
def test_pages_arrive_unchanged(calling, answering, profile, coding):
    pages = [strip(1), speckles(20), strip(2, resolution=STANDARD)]
    sender = End(calling, profile, sends=pages, ident="+1 555 0100")
    receiver = End(answering, profile, ident="+1 555 0199")
    call(sender, receiver)
    assert receiver.images == images(pages)
    assert [got.page.resolution for got in receiver.received] == [FINE, FINE, STANDARD]
    for end, other in ((sender, receiver), (receiver, sender)):
        assert (end.result.detail, end.rules) == ("3 pages confirmed", [])
        assert [page.coding for page in end.result.pages] == [coding] * 3
        assert end.result.remote_ident == other.options.ident
        assert end.result.ecm == profile.capabilities.ecm
        assert end.result.bit_rate == profile.carriers[0].bit_rate


@both_in_class_2
@pytest.mark.parametrize("frame_size", [256, 64])
def test_a_page_of_several_ecm_blocks(calling, answering, frame_size):
    pages = [speckles(400 * frame_size // 256)]
    sender = End(calling, load_profile("ecm", frame_size=frame_size), sends=pages)
    receiver = End(answering)
    line = call(sender, receiver, "damage:FCD3")
    assert receiver.images == images(pages)
    assert line.names.count("MCF") > (0 if (calling, frame_size) == ("2.0", 64) else 2)


def test_class_2_0_has_superfine():
    pages = [strip(1, resolution=SUPERFINE)]
    receiver = End("2.0")
    call(End("2.0", sends=pages), receiver)
    assert (receiver.images, receiver.received[0].page.resolution) == (images(pages), SUPERFINE)


@each_class
def test_the_result_has_the_frames_that_the_modem_reports(service_class):
    sender = End(service_class, "basic", sends=[strip(1)])
    receiver = End(service_class, "basic")
    line = call(sender, receiver)
    assert line.names == ["CSI", "DIS", "TSI", "DCS", "CFR", "EOP", "MCF", "DCN"]
    for end in (sender, receiver):
        assert [frame.octets for frame in end.frames] == line.frames


@each_pair
@with_and_without_ecm
def test_polling(calling, answering, profile):
    pages = [strip(1), strip(2)]
    poller, polled = End(calling, profile), End(answering, profile, sends=pages)
    call(poller, polled)
    assert poller.images == images(pages)
    assert outcomes(poller, polled) == [Outcome.OK] * 2


@each_pair
def test_sending_and_then_polling(calling, answering):
    caller = End(calling, sends=[strip(1)], also_receives=True)
    answerer = End(answering, sends=[strip(2)], also_receives=True)
    call(caller, answerer)
    assert (answerer.images, caller.images) == ([strip(1).image], [strip(2).image])
    assert outcomes(caller, answerer) == [Outcome.OK] * 2


@each_class
def test_nothing_to_poll(service_class):
    poller = End(service_class)
    assert call(poller, End("1")).names[-1] == "DCN"
    assert poller.result.outcome is Outcome.NOTHING_TO_POLL


@each_pair
@pytest.mark.parametrize(("password", "outcome"), [("42", Outcome.OK), ("41", Outcome.REFUSED)])
def test_addresses_and_passwords(calling, answering, password, outcome):
    receiver = End(answering, password="42")
    call(End(calling, sends=[strip(1)], subaddress="7", password=password), receiver)
    assert (receiver.result.outcome, receiver.result.addressing["subaddress"]) == (outcome, "7")
    poller = End(calling, password=password, polling_address="9")
    polled = End(answering, sends=[strip(1)], password="42", polling_address="9")
    call(poller, polled)
    assert (polled.result.outcome, len(poller.images)) == (outcome, outcome is Outcome.OK)


@each_class
def test_an_ident_cannot_break_out_of_its_command(service_class):
    receiver = End("1")
    call(End(service_class, sends=[strip(1)], ident='";+FCLASS=0;"'), receiver)
    assert (receiver.result.ok, receiver.result.remote_ident) == (True, "';+FCLASS=0;'")


@each_class
def test_colour_goes_in_black_and_white_and_the_result_says_why(service_class, tmp_path):
    Image.new("RGB", (400, 40), "red").save(tmp_path / "red.png")
    with Document([tmp_path / "red.png"]) as document:
        sender = End(service_class, "mrc", sends=document)
        call(sender, End("1", "mrc"))
    (page,), (finding,) = sender.result.pages, sender.result.findings
    assert (page.coding, finding.rule) == ("mmr", "needs-class-1")
    assert "MRC, colour, grey and T.85 need Class 1" in page.reason


@each_class
def test_a_profile_that_forces_mrc_does_not_dial(service_class):
    sender = End(service_class, load_profile("mrc", coding="mrc"), sends=[strip(1)])
    assert call(sender, End("1")).names == []
    assert sender.result.outcome is Outcome.INCOMPATIBLE
    assert "need Class 1" in sender.result.detail


@both_in_class_2
@with_and_without_ecm
@pytest.mark.parametrize(
    "fault",
    [
        *("lose:DIS", "damage:DCS", "damage:TCF:1-2", "lose:CFR", "lose:MCF", "lose:MCF:2"),
        *("damage:frame:6", "lose:DCN", "echo", "delay:0.6"),
        "drop:page",
    ],
)
def test_recovery_from_a_line_fault(calling, answering, profile, fault):
    pages = [strip(1), strip(2)]
    sender, receiver = End(calling, profile, sends=pages), End(answering, profile)
    call(sender, receiver, fault)
    assert sender.result.ok
    assert receiver.images[-2:] == images(pages)
    assert [page.damaged for page in receiver.result.pages][-2:] == [False, False]


@each_pair
def test_ecm_on_a_noisy_line(calling, answering):
    pages = [strip(4, 300), strip(7, 300)]
    sender, receiver = End(calling, sends=pages), End(answering)
    assert "PPR" in call(sender, receiver, ber=1e-4, seed=1).names
    assert (receiver.images, outcomes(sender, receiver)) == (images(pages), [Outcome.OK] * 2)


@each_pair
def test_a_damaged_page_draws_rtn_and_its_copy_takes_its_place(calling, answering):
    pages = [strip(4, 400)]
    sender, receiver = End(calling, "basic", sends=pages), End(answering, "basic")
    line = call(sender, receiver, "burst:12.5+2.5")
    assert line.names[-7:] == ["RTN", "TSI", "DCS", "CFR", "EOP", "MCF", "DCN"]
    assert (receiver.images, outcomes(sender, receiver)) == (images(pages), [Outcome.OK] * 2)
    assert sender.result.bit_rate == 7200


@each_class
@pytest.mark.parametrize(("policy", "tries"), [("resend", 3), ("give-up", 1), ("carry-on", 2)])
def test_a_far_end_that_always_says_rtn(service_class, policy, tries):
    sender = End(service_class, load_profile("basic", on_rtn=policy), sends=[strip(1), strip(2)])
    names = call(sender, End("1", "basic"), "replace:MCF=RTN:all").names
    assert (names.count("RTN"), names[-1]) == (tries, "DCN")
    assert (sender.result.outcome, sender.result.pages) == (Outcome.PAGE_REJECTED, [])


@each_class
@pytest.mark.parametrize(
    ("fault", "outcome", "code", "confirmed"),
    [
        ("lose:DIS:2-|damage:DIS", Outcome.NO_FAX, 11, 0),
        ("replace:CFR=DCN", Outcome.DISCONNECTED, 24, 0),
        ("lose:CFR:all", Outcome.NO_RESPONSE, 25, 0),
        ("replace:CFR=FTT:all", Outcome.TRAINING_FAILED, 27, 0),
        ("replace:CFR=MCF:all", Outcome.PROTOCOL_ERROR, 28, 0),
        ("replace:MCF=DCN:2", Outcome.DISCONNECTED, 51, 1),
        ("lose:MCF:all|lose:RTN:all", Outcome.NO_RESPONSE, 52, 0),
        ("cut:EOP", Outcome.NO_RESPONSE, 54, 1),
    ],
)
def test_a_senders_hang_up_codes(service_class, fault, outcome, code, confirmed):
    sender = End(service_class, "basic", sends=[strip(1), strip(2)])
    call(sender, End("1", "basic"), *fault.split("|"))
    assert (sender.result.outcome, len(sender.result.pages)) == (outcome, confirmed)
    assert f":{code})" in sender.result.detail


@each_class
@pytest.mark.parametrize(
    ("fault", "outcome", "codes", "damaged"),
    [
        ("lose:DIS:all", Outcome.NO_FAX, ("1", "01"), []),
        ("cut:CFR", Outcome.NO_COMMAND, ("73", "73"), []),
        ("cut:EOP", Outcome.NO_COMMAND, ("100", "A0"), [False, True]),
        ("replace:EOP=DCN", Outcome.DISCONNECTED, ("102", "A2"), [False, True]),
    ],
)
def test_a_receivers_hang_up_codes(service_class, fault, outcome, codes, damaged):
    receiver = End(service_class, "basic")
    call(End("1", "basic", sends=[strip(1), strip(2)]), receiver, fault)
    assert receiver.result.outcome is outcome
    assert f":{codes[CLASS2.index(service_class)]})" in receiver.result.detail
    assert [page.damaged for page in receiver.result.pages] == damaged


@each_class
@with_and_without_ecm
def test_a_page_that_cannot_be_stored_is_not_confirmed(service_class, profile):
    class FullDisk:
        def add(self, received, **how):
            raise OutputError("the disk is full")

    sender = End("1", profile, sends=[strip(1)])
    receiver = End(service_class, profile, store=FullDisk())
    names = call(sender, receiver).names
    assert ("MCF" in names, names[-1]) == (False, "DCN")
    assert outcomes(sender, receiver) == [Outcome.DISCONNECTED, Outcome.STORAGE_FAILED]


@each_class
@with_and_without_ecm
@pytest.mark.parametrize("sends", [True, False])
@pytest.mark.parametrize("seconds", [7, 14])
def test_an_interrupt_hangs_up_in_good_order(service_class, profile, sends, seconds):
    classes = (service_class, "1") if sends else ("1", service_class)
    ends = End(classes[0], profile, sends=[speckles(40)]), End(classes[1], profile)
    ours, interrupts = ends[not sends], [Outcome.INTERRUPTED]

    def watch(signal):
        if signal.t > seconds and interrupts:
            ours.stop(interrupts.pop(), "interrupted")

    line = call(*ends, watch=watch)
    assert ours.result.outcome is Outcome.INTERRUPTED
    assert line.serial("caller" if sends else "answerer", True).endswith(b"ATH0\r")
    assert "DCN" in line.names
