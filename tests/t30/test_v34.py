"""Calls under T.30 Annex F, between two terminals on virtual modems with V.34."""

import pytest
from PIL import Image

from faxemu.modem.call import ModemCall
from faxemu.modem.settings import load_modem_settings
from faxemu.t30.carriers import Carrier
from faxemu.t30.fields import Field, Fif
from faxemu.t30.frames import Fcf, Frame, frame_name
from faxemu.t30.profile import load_profile
from firmware_sim import loopback
from tests.t30.harness import Inbox, connect, images_of, receiving, rules, scribble, sending

PAGES = [scribble(1, rows=400), scribble(2)]
MMR = load_profile("ecm", v34=True)
V34 = ("v34", "v34")


def fax(faults=(), *, pages=PAGES, sender=MMR, receiver=MMR, models=V34, **options):
    inbox = Inbox()
    ends = sending(pages, sender), receiving(receiver, inbox)
    return connect(*ends, faults, models=models, **options), images_of(inbox)


def fif_of(call, fcf):
    frames = (Frame.parse(signal.octets) for signal in call.frames if signal.good)
    return Fif(next(frame.fif for frame in frames if frame.fcf is fcf))


def primary_rates(call):
    """Of each block. The first burst is the modems' own training."""
    bursts = (s for s in call.signals if hasattr(s, "short_training"))
    return [burst.carrier.bit_rate for burst in bursts if not burst.carrier.is_control][1:]


def test_a_call_has_no_tcf_and_its_dcs_names_no_rate():
    call, pages = fax()
    assert (call.outcomes, pages) == (("ok", "ok"), PAGES)
    assert call.ladder == "DIS DCS CFR PPS MCF PPS MCF DCN"
    assert primary_rates(call) == [33600, 33600]
    assert call.caller.bit_rate == call.answerer.bit_rate == 33600
    assert Field.V8 in fif_of(call, Fcf.DIS) and Field.V8 not in fif_of(call, Fcf.DCS)
    assert fif_of(call, Fcf.DCS)[Field.RATE] == "0000"
    assert call.caller.findings == call.answerer.findings == []


@pytest.mark.parametrize(
    "options",
    [
        {"sender": "ecm"},
        {"receiver": "ecm"},
        {"models": ("plain", "v34")},
        {"models": ("v34", "plain")},
        {"models": ("usr", "conexant")},
        {"faults": ["lose:ANSam"]},
    ],
    ids=str,
)
def test_without_v34_all_the_way_the_call_falls_back(options):
    call, pages = fax(**options)
    assert (call.outcomes, pages) == (("ok", "ok"), PAGES)
    assert call.caller.bit_rate <= 14400
    assert Field.V8 not in fif_of(call, Fcf.DIS)


@pytest.mark.parametrize(
    ("settings", "rate"), [({"v34": False}, 14400), ({"baud": 38400}, 21600), ({}, 33600)]
)
def test_the_modem_settings_limit_it(settings, rate):
    caller = ModemCall(sending(PAGES, MMR), "1", settings=load_modem_settings(**settings))
    call = connect(caller, receiving(MMR), models=V34)
    assert (call.outcomes, call.answerer.bit_rate) == (("ok", "ok"), rate)


def test_the_profile_limits_the_rate():
    call, _ = fax(receiver=load_profile("super-g3", max_bit_rate=19200))
    assert set(primary_rates(call)) == {19200}


def test_turning_ecm_off_turns_v34_off():
    assert load_profile("super-g3").v34 is Carrier.V34_33600
    assert load_profile("super-g3", ecm=False).v34 is None


@pytest.mark.parametrize(("ber", "rate"), [(1e-7, 33600), (1e-5, 24000), (1e-3, 7200)])
def test_the_rate_follows_the_error_rate(ber, rate):
    call, pages = fax(ber=ber, seed=3)
    assert (call.outcomes, pages) == (("ok", "ok"), PAGES)
    assert primary_rates(call)[0] == rate


def test_one_lost_frame_is_sent_again_at_the_same_rate():
    call, pages = fax(["damage:FCD2"])
    assert call.ladder == "DIS DCS CFR PPS PPR PPS MCF PPS MCF DCN"
    assert (pages, set(primary_rates(call))) == (PAGES, {33600})


def test_heavy_loss_lowers_the_rate_from_the_burst_after_next():
    call, pages = fax(["damage:FCD:1-20"])
    assert (call.outcomes, pages) == (("ok", "ok"), PAGES)
    assert primary_rates(call) == [33600, 33600, 28800]
    assert call.caller.bit_rate == call.answerer.bit_rate == 28800
    assert "v34-rate-changed" in rules(call.caller) & rules(call.answerer)


def test_no_rate_below_4800_is_asked_for():
    call, pages = fax(["damage:FCD:1-20"], sender=load_profile("ecm", v34=True, max_bit_rate=7200))
    assert (pages, primary_rates(call)) == (PAGES, [7200, 7200, 4800])


@pytest.mark.parametrize(
    ("codings", "ending"),
    [(["mh", "mr", "mmr"], "DCN"), (["mh", "mr"], "EOR ERR PPS MCF DCN")],
)
def test_the_fourth_ppr_brings_no_ctc(codings, ending):
    call, _ = fax(["damage:FCD2:1-6"], sender=load_profile("ecm", v34=True, codings=codings))
    assert call.ladder == f"DIS DCS CFR {4 * 'PPS PPR '}{ending}"
    assert call.caller.outcome == "too-many-errors" and not call.answerer.ok


@pytest.mark.parametrize("action", ["lose", "damage", "drop"])
def test_any_one_control_frame_can_go_wrong(action):
    count = sum(frame.carrier.is_control for frame in fax()[0].frames)
    assert count >= 10
    for turn in range(1, count + 1):
        call, pages = fax([f"{action}:frame:{turn}"])
        assert (call.outcomes, pages) == (("ok", "ok"), PAGES), (turn, call.ladder)


@pytest.mark.parametrize(
    "fault",
    ["lose:page", "lose:training:2", "damage:page", "drop:page", "lose:RCP:1-3", "delay:1.7"],
)
def test_a_burst_can_go_wrong(fault):
    call, pages = fax([fault])
    assert (call.outcomes, pages) == (("ok", "ok"), PAGES), call.ladder


def test_a_silence_at_any_moment_of_the_session_is_survived():
    for tenths in range(57, int(10 * fax()[0].seconds), 2):
        call, pages = fax([f"drop:{tenths / 10}+1.5"])
        assert (call.outcomes, pages) == (("ok", "ok"), PAGES), (tenths, call.ladder)


def test_a_silence_on_the_control_channel_brings_a_retrain():
    call, _ = fax(["drop:MCF"])
    assert "v34-retrain" in rules(call.caller) & rules(call.answerer)


def test_a_cut_at_any_moment_confirms_no_page_that_is_lacking():
    for tenths in range(1, int(10 * fax()[0].seconds), 3):
        call, pages = fax([f"cut:{tenths / 10}"])
        assert pages[: len(call.caller.pages)] == PAGES[: len(call.caller.pages)], tenths
        assert pages == PAGES or not (call.caller.ok or call.answerer.ok), tenths


def test_a_start_up_that_fails_is_no_carrier():
    call, _ = fax(["lose:startup"])
    assert call.outcomes == ("no-carrier", "no-carrier")


def test_a_page_of_another_kind_follows_eom(tmp_path):
    Image.new("RGB", (1728, 64), "navy").save(tmp_path / "a.png", dpi=(200, 200))
    Image.new("1", (1728, 64), 1).save(tmp_path / "b.png", dpi=(204, 98))
    pages, both = sorted(tmp_path.iterdir()), {"sender": "super-g3", "receiver": "super-g3"}
    result = loopback(pages, tmp_path / "out.tif", **both)
    names = [frame_name(frame.octets) for frame in result.frames]
    assert (result.ok, result.bit_rate, result.findings) == (True, 33600, [])
    assert (names.count("DIS"), names.count("CFR"), len(result.pages)) == (2, 2, 2)


def test_a_caller_that_polls_goes_without_v34():
    inbox = Inbox()
    call = connect(receiving(MMR, inbox), sending(PAGES, MMR), models=V34)
    assert (call.outcomes, images_of(inbox)) == (("ok", "ok"), PAGES)
    assert call.caller.bit_rate == 14400


def test_the_result_has_the_rate_of_the_last_block_and_not_one_asked_for_after_it():
    call, _ = fax(["damage:FCD:1-20"], pages=PAGES[:1])
    assert call.caller.bit_rate == call.answerer.bit_rate == primary_rates(call)[-1] == 33600
