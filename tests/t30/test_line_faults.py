"""Two terminals on a faulty line."""

import pytest

from faxemu.modem.call import ModemCall
from faxemu.t30 import events
from faxemu.t30.frames import frame_name
from faxemu.t30.profile import load_profile
from faxemu.t30.sender import SLOW_V17
from tests import needs
from tests.t30.harness import Inbox, connect, fax, images_of, receiving, rules, scribble, sending

PAGES = [scribble(1), scribble(2)]


def control_frames(call):
    return [f for f in call.frames if frame_name(f.octets) not in ("FCD", "RCP")]


@pytest.mark.parametrize("action", ["lose", "damage"])
@pytest.mark.parametrize("profile", ["basic", "ecm", "mrc"])
@pytest.mark.parametrize("polled", [False, True])
def test_any_one_control_frame_can_go_wrong(action, profile, polled):
    pages = [scribble(1, rows=150), scribble(2)]  # too long to hide before a repeated MPS

    def call(*faults):
        inbox = Inbox()
        ends = sending(pages), receiving(profile, inbox)
        return connect(*(ends[::-1] if polled else ends), faults), inbox

    count = len(control_frames(call()[0]))
    assert count >= 10
    for turn in range(1, count + 1):
        faulty, inbox = call(f"{action}:frame:{turn}")
        assert faulty.outcomes == ("ok", "ok"), (turn, faulty.ladder)
        assert images_of(inbox) == pages, (turn, faulty.ladder)


@pytest.mark.parametrize("profile", ["basic", "ecm"])
@pytest.mark.parametrize("seconds", [0.05, 0.3, 0.5, 0.8])
def test_an_echo_spends_no_retry(profile, seconds):
    call, inbox = fax(PAGES, profile, [f"echo:{seconds}"])
    assert images_of(inbox) == PAGES
    assert call.outcomes == ("ok", "ok")
    assert "no-response" not in rules(call.caller)
    assert seconds < 0.5 or "echo" in rules(call.caller) | rules(call.answerer)


@pytest.mark.parametrize("profile", ["basic", "ecm"])
def test_a_satellite_delay_changes_nothing(profile):
    call, inbox = fax(PAGES, profile, ["delay:0.6"])
    assert images_of(inbox) == PAGES
    assert call.ladder == fax(PAGES, profile)[0].ladder


def test_ecm_asks_again_for_just_the_damaged_frames():
    call, inbox = fax(PAGES, "ecm", ["damage:FCD2", "lose:FCD5"])
    assert call.ladder == "DIS DCS CFR PPS PPR PPS MCF PPS MCF DCN"
    names = [frame_name(frame.octets) for frame in call.frames]
    after_ppr = call.frames[names.index("PPR") + 1 :]
    assert [frame.octets[3] for frame in after_ppr[:2]] == [2, 5]
    assert images_of(inbox) == PAGES


def test_the_fourth_ppr_brings_ctc_and_long_training():
    call, inbox = fax(PAGES[:1], "ecm", ["damage:FCD2:1-4", "damage:FCD3:1-4"])
    assert call.ladder == "DIS DCS CFR" + 4 * " PPS PPR" + " CTC CTR PPS MCF DCN"
    fast = [s for s in call.signals if hasattr(s, "short_training") and s.carrier.bit_rate > 300]
    assert [signal.short_training for signal in fast] == [False, True, True, True, True, False]
    assert call.caller.bit_rate == call.answerer.bit_rate == 12000
    assert images_of(inbox) == PAGES[:1]


def test_a_lone_frame_is_doubled_only_on_later_tries():
    call, _ = fax(PAGES[:1], "ecm", ["damage:FCD2:1-3"])
    assert call.ladder == "DIS DCS CFR PPS PPR PPS PPR PPS MCF DCN"


def test_mmr_with_a_frame_that_never_comes_is_not_given_up_by_eor():
    call, inbox = fax(PAGES, "ecm", ["damage:FCD2:all"])
    assert call.outcomes == ("too-many-errors", "disconnected")
    assert "EOR" not in call.ladder
    assert call.caller.pages == call.answerer.pages == []
    assert [page.page for page in inbox] == [None]  # its octets are kept


def test_mr_with_a_frame_that_never_comes_is_kept_as_damaged():
    profile = load_profile("ecm", codings=["mh", "mr"])
    call, inbox = fax([PAGES[0], scribble(3, rows=4)], profile, ["damage:FCD2:all"])
    assert call.ladder.endswith("PPR EOR ERR PPS MCF DCN")
    assert call.outcomes == ("too-many-errors", "page-damaged")
    assert [page.damaged for page in call.answerer.pages] == [True, False]
    assert len(call.caller.pages) == len(inbox.confirmed) == 1


def test_a_carrier_lost_in_mid_block_is_waited_out():
    page = scribble(4, rows=900)
    call, inbox = fax([page], "ecm", ["drop:FCD10"])
    assert call.ladder == "DIS DCS CFR PPS PPR PPS MCF DCN"
    assert "carrier-lost" in rules(call.answerer)
    assert images_of(inbox) == [page]


@pytest.mark.parametrize("fault", ["drop:page", "burst:14+2"])
def test_a_ruined_page_is_sent_again_and_takes_the_place_of_the_first_copy(fault):
    page = scribble(4, rows=400)
    call, inbox = fax([page], "basic", [fault])
    assert call.ladder == "DIS DCS CFR EOP RTN DCS CFR EOP MCF DCN"
    assert call.outcomes == ("ok", "ok")
    assert images_of(inbox) == [page]


@pytest.mark.parametrize(("rows", "fault"), [(4, "lose:page:2"), (400, "damage:training:3")])
def test_a_page_that_was_never_heard_is_not_confirmed(rows, fault):
    pages = [scribble(number, rows) for number in range(3)]
    call, inbox = fax(pages, "basic", [fault])
    assert call.outcomes == ("disconnected", "page-damaged")
    assert len(call.caller.pages) == 1
    assert images_of(inbox) == pages[:1]


@pytest.mark.parametrize("profile", ["basic", "ecm"])
def test_a_cut_call_says_how_far_it_got(profile):
    call, inbox = fax([*PAGES, scribble(3)], profile, ["cut:page:3"])
    assert call.outcomes == ("no-response", "no-command")
    assert "2 of 3 pages confirmed" in call.caller.detail
    assert images_of(inbox.confirmed) == PAGES


def test_training_steps_down_and_leaves_v17_early():
    call, _ = fax(PAGES, "ecm", ["damage:TCF:all"])
    assert call.outcomes == ("training-failed", "disconnected")
    assert call.caller.detail.startswith(
        "training failed at every rate (FTT at V.17 14400, V.17 12000, V.29 9600, V.17 9600, "
        "V.17 7200, V.27ter 4800, V.27ter 2400, V.27ter 2400"
    )
    assert "TCF began 70 ms after DCS" in call.caller.findings[0].text


def page_carriers(call):
    """Of the ECM frames, each once, in the order of their use."""
    return list(dict.fromkeys(str(f.carrier) for f in call.frames if frame_name(f.octets) == "RCP"))


def test_the_slow_rates_of_v17_last_from_page_to_page():
    call, inbox = fax(PAGES, "ecm", ["damage:TCF:1-3"])
    assert (page_carriers(call), images_of(inbox)) == (["V.17 9600"], PAGES)


def test_a_modem_that_lacks_them_goes_on_with_v29():
    profile, inbox = load_profile("ecm"), Inbox()
    sends = set(profile.carriers) - set(SLOW_V17)
    sender = sending(PAGES, profile.limited_to(sends, profile.carriers))
    call = connect(sender, receiving("ecm", inbox), ["damage:TCF:1-3"])
    assert (page_carriers(call), images_of(inbox)) == (["V.29 7200"], PAGES)


@pytest.mark.parametrize(("first_lost", "carrier"), [(1, "V.17 9600"), (0, "V.29 9600")])
def test_ctc_keeps_to_v17_if_some_frames_get_through(first_lost, carrier):
    lost = [f"damage:FCD{number}:1-4" for number in range(first_lost, 256)]
    pages = [scribble(1, rows=150)]
    call, inbox = fax(pages, "ecm", ["damage:TCF", *lost])
    assert (page_carriers(call), images_of(inbox)) == (["V.17 12000", carrier], pages)


def test_a_tcf_that_is_not_heard_draws_ftt():
    call, inbox = fax(PAGES, "ecm", ["lose:TCF"])
    assert call.ladder.startswith("DIS DCS FTT DCS CFR")
    assert "tcf-missing" in rules(call.answerer)
    assert images_of(inbox) == PAGES


@pytest.mark.parametrize(("ber", "charts"), [(1e-4, range(1, 9)), (1e-3, [1])])
def test_charts_come_intact_through_bit_errors(ber, charts):
    pages = [needs.chart(number) for number in charts]
    for seed in range(3):
        call, inbox = fax(pages, "ecm", ber=ber, seed=seed, tap=False)
        assert call.outcomes == ("ok", "ok")
        assert images_of(inbox) == pages


def test_a_seed_repeats_a_call():
    first, again, other = (fax(PAGES, ber=1e-3, seed=seed)[0].signals for seed in (5, 5, 6))
    assert first == again != other


@pytest.mark.parametrize(
    ("profile", "fault", "end", "detail"),
    [
        (
            "ecm",
            "lose:MCF:2-9",
            "caller",
            "stopped answering after page 2 (no response to PPS-MPS)",
        ),
        ("ecm", "damage:MCF:2-9", "caller", "could not be understood after page 2"),
        ("ecm", "replace:MCF=DCN:3", "caller", "hung up after page 3 (DCN in place of"),
        ("ecm", "damage:DCS:1-99", "answerer", "its frames came damaged"),
        ("ecm", "lose:PPS:2-9", "answerer", "during page 2"),
        ("basic", "damage:page:2-9", "caller", "the far end rejected page 2 (RTN)"),
        ("basic", "damage:page:2-9", "answerer", "the far end hung up during page 2"),
    ],
)
def test_a_failure_says_what_happened_and_at_which_page(profile, fault, end, detail):
    call, _ = fax([scribble(n, rows=300) for n in range(3)], profile, [fault])
    assert detail in getattr(call, end).detail


@pytest.mark.parametrize("service_class", ["1", "2.0"])
@pytest.mark.parametrize("profile", ["ecm", "basic"])
def test_each_page_is_announced_once_at_each_end(service_class, profile):
    sent, received = [], []
    pages = [scribble(n, rows=300) for n in range(3)]
    connect(
        ModemCall(sending(pages), "1", service_class=service_class, on_event=sent.append),
        ModemCall(receiving(profile), service_class=service_class, on_event=received.append),
    )
    assert events.Connected() in sent and events.Connected() in received
    assert [event.page for event in sent if isinstance(event, events.PageSent)] == [1, 2, 3]
    assert [event.page for event in received if isinstance(event, events.PageReceived)] == [1, 2, 3]
