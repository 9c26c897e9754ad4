"""V.34 on G.711 between two SIP lines, and falling back from it, in virtual time."""

import subprocess
import sys
from dataclasses import replace
from random import Random

import pytest

from faxemu.clock import Clock
from faxemu.modem.call import ModemCall
from faxemu.t30.carriers import Carrier
from faxemu.t30.fields import Field, Fif
from faxemu.t30.frames import Fcf, Frame, frame_name
from faxemu.t30.profile import load_profile
from faxemu.t30.signals import FrameSignal
from faxemu.voip.account import Account, MediaChoice, load_account
from faxemu.voip.call import SipCall
from faxemu.voip.line import SipLine
from faxemu.voip.trunk import SipTrunk
from firmware_sim.firmware import make_modem
from firmware_sim.memory_link import MemoryLink
from firmware_sim.models import load_model
from firmware_sim.sip.modem_line import ModemLine
from firmware_sim.sip.network import VirtualNetwork
from firmware_sim.sip.virtual import ANSWERER, CALLER, run_clock
from tests import needs
from tests.t30.harness import Inbox, images_of, receiving, rules, scribble, sending
from tests.voip.bench import AUDIO, IMAGE, Script, sdp
from tests.voip.super_g3 import AUTO, G711, MMR, fax, from_spandsp, to_spandsp

PAGES = [scribble(1, rows=200), scribble(2)]
T38 = Account(media=MediaChoice.T38)


def test_two_ends_with_v34_stay_on_g711_and_agree_on_every_frame(caplog):
    call = fax(PAGES, accounts=(AUTO, AUTO))
    assert (call.ok, call.pages, call.used_t38) == (True, PAGES, False)
    assert call.sent.bit_rate == call.received.bit_rate == 33600
    assert rules(call.sent) | rules(call.received) == set()
    assert caplog.messages == []
    assert {frame.carrier for frame in call.frames} == {Carrier.V34_33600, Carrier.V34_CONTROL_1200}
    for ours, theirs in zip(call.frames, call.heard, strict=True):
        assert replace(ours, t=0, end=0) == replace(theirs, t=0, end=0)
        assert abs(ours.t - theirs.t) < 0.1


def test_the_eight_charts_take_at_most_90_line_seconds():
    charts = [needs.chart(number) for number in range(1, 9)]
    call = fax(charts)
    assert (call.ok, call.pages, call.received.bit_rate) == (True, charts, 33600)
    assert call.received.line_seconds <= 90


def test_a_caller_polls_on_v34_in_srtp():
    profiles = MMR, load_profile("super-g3", max_bit_rate=21600)
    call = fax(PAGES, poll=True, profiles=profiles, accounts=2 * (load_account("sips:192.0.2.1"),))
    assert "G.711 PCMU with SRTP" in call.notices
    assert (call.ok, call.pages, call.received.bit_rate) == (True, PAGES, 21600)


def test_a_poor_line_lowers_the_rate():
    call = fax(PAGES, ["noise:25", "echo", "clock:100", "delay:0.1"])
    assert (call.ok, call.pages) == (True, PAGES)
    assert 14400 < call.received.bit_rate < 28800


def test_a_lost_packet_costs_frames_and_not_the_block():
    pages = [scribble(3, rows=600)]
    call = fax(pages, ["packet-loss:0.01", "jitter:0.06"], seed=1)
    assert (call.ok, call.pages, call.received.bit_rate) == (True, pages, 33600)
    assert {"rtp-lost", "frames-resent"} <= rules(call.received) | rules(call.sent)


@pytest.mark.parametrize(
    ("fault", "rule"),
    [
        ("lose:MCF", "no-response"),
        ("damage:FCD2", "frames-resent"),
        ("lose:page", "carrier-lost"),
        ("drop:CFR", "v34-retrain"),
    ],
)
def test_a_fault_that_is_aimed_at_a_signal(fault, rule):
    signals = []
    call = fax(PAGES[1:], [fault], tap=signals.append)
    assert (call.ok, call.pages) == (True, PAGES[1:])
    assert rule in rules(call.sent) | rules(call.received)
    arrived = [each.octets for each in signals if isinstance(each, FrameSignal) and each.good]
    assert frame_name(arrived[-1]) == "DCN"
    assert set(arrived) == {frame.octets for frame in call.heard if frame.good}


def test_a_start_up_that_fails_says_where_and_is_a_reason_to_redial_without_it():
    call = fax(PAGES, ["lose:startup"])
    assert (call.sent.outcome, call.offered_v34) == ("no-carrier", True)
    assert call.sent.detail.startswith("V.34 failed in phase 2 (line probing)")


def test_a_line_that_dies_in_a_block_confirms_nothing():
    call = fax(PAGES, ["cut:page"])
    assert (call.sent.outcome, call.received.ok, call.pages) == ("no-carrier", False, [])
    assert call.sent.line_seconds < 25


def test_t38_is_refused_once_both_ends_have_shown_v8():
    script = Script()
    script.start(SipCall(sending(PAGES, MMR), "1"))
    script.respond(script.expect("INVITE"), 200, sdp(AUDIO))
    script.expect("ACK")
    script.use_audio()
    script.peer_line.media.start_tone("ANSam")
    script.wait(2)
    script.invite(sdp(IMAGE), status=488)
    assert len(script.sent("INVITE")) == 1


@pytest.mark.parametrize(
    ("profiles", "accounts", "used_t38"),
    [
        ((MMR, "ecm"), (G711, G711), False),
        (("ecm", MMR), (G711, G711), False),
        ((MMR, "ecm"), (AUTO, AUTO), True),
        (("ecm", MMR), (AUTO, AUTO), True),
        ((MMR, MMR), (AUTO, T38), True),
        ((MMR, MMR), (T38, AUTO), True),
    ],
)
def test_without_v34_at_one_end_the_call_goes_as_any_other(profiles, accounts, used_t38):
    call = fax(PAGES[1:], profiles=profiles, accounts=accounts)
    assert (call.ok, call.pages, call.used_t38) == (True, PAGES[1:], used_t38)
    assert (call.received.bit_rate, call.offered_v34) == (14400, False)
    assert rules(call.sent) | rules(call.received) == set()
    (dis,) = (f for f in (Frame.parse(each.octets) for each in call.frames) if f.fcf is Fcf.DIS)
    assert Field.V8 not in Fif(dis.fif)


@pytest.mark.parametrize("call", [to_spandsp, from_spandsp])
def test_with_spandsp_it_falls_back(call, tmp_path):
    needs.library("spandsp")
    result, pages = call(PAGES[1:], tmp_path)
    assert (result.ok, result.bit_rate, result.findings, pages) == (True, 14400, [], PAGES[1:])


@pytest.mark.parametrize(("far_end", "rate"), [(MMR, 33600), ("ecm", 14400)], ids=["v34", "v17"])
@pytest.mark.parametrize("modem_sends", [True, False])
def test_a_class_1_0_program_on_the_virtual_modem(modem_sends, far_end, rate):
    clock, inbox = Clock(), Inbox()
    network = VirtualNetwork(clock)
    ours, theirs = (
        SipTrunk(replace(AUTO, listen=own, server=other), clock, network, random=Random(1))
        for own, other in ((CALLER, ANSWERER), (ANSWERER, CALLER))
    )
    if modem_sends:
        program, call = ModemCall(sending(PAGES, MMR), "1"), SipCall(receiving(far_end, inbox))
    else:
        program, call = ModemCall(receiving(MMR, inbox)), SipCall(sending(PAGES, far_end), "1")
    modem = make_modem(ModemLine(ours, ""), load_model("v34"))
    link = MemoryLink(program, modem)
    modem.on_change = lambda: clock.after(0, link.pump)
    link.pump()
    call.start(SipLine(theirs))
    run_clock(clock, lambda: program.done and call.done, 600)
    assert (program.result.ok, call.result.ok, images_of(inbox.confirmed)) == (True, True, PAGES)
    assert program.result.bit_rate == call.result.bit_rate == rate
    assert rules(program.result) | rules(call.result) == set()


def test_a_call_without_v34_does_not_import_the_modem():
    modules = "faxemu.voip.port, firmware_sim.sip.modem_line"
    program = f"import sys, {modules}; sys.exit('faxemu.dsp.v34.modem' in sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)
