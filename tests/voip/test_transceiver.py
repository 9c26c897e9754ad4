"""Scripted sides and the virtual modem on a SIP line, in virtual time."""

from dataclasses import replace
from functools import partial
from random import Random

import pytest

from faxemu.clock import Clock
from faxemu.modem import hdlc
from faxemu.modem.call import ModemCall
from faxemu.modem.settings import load_modem_settings
from faxemu.t30.carriers import Carrier
from faxemu.t30.result import Outcome
from faxemu.voip.account import Account, MediaChoice
from faxemu.voip.call import SipCall
from faxemu.voip.line import SipLine
from faxemu.voip.trunk import SipTrunk
from firmware_sim.firmware import make_modem
from firmware_sim.memory_link import MemoryLink
from firmware_sim.models import PLAIN_MODEM
from firmware_sim.sip.modem_line import ModemLine
from firmware_sim.sip.network import VirtualNetwork
from firmware_sim.sip.virtual import ANSWERER, CALLER, run_clock, run_sip_call
from tests.t30.harness import Inbox, images_of, receiving, rules, scribble, sending
from tests.voip.bench import IMAGE, PAGES, Script, sdp

FAST = Carrier.V17_14400
BOTH_MEDIA = pytest.mark.parametrize("media", [MediaChoice.T38, MediaChoice.G711])


def carried(media, send, *, framed):
    """What the caller hears of the fast carrier that the answerer sends with `send`."""
    heard = []

    def speak(modem, trace, options):
        yield from modem.send_frames([b"\xff\x13\x80"])
        yield from send(modem)

    def listen(modem, trace, options):
        yield from modem.hear_frames(modem.now + 5)
        hearing = modem.hear_data(FAST, False, modem.now + 5, lambda data: False, framed=framed)
        heard.append((yield from hearing))

    caller = SipCall(sending(PAGES), "1", procedure=listen)
    answerer = SipCall(receiving("ecm", Inbox()), procedure=speak)
    run_sip_call(caller, answerer, (Account(media=media),) * 2)
    return heard[0]


@BOTH_MEDIA
def test_data_that_looks_like_hdlc_is_still_data(media):
    data = hdlc.encode([b"\xff\x03\x06" + bytes(range(200))], opening=20)
    reception = carried(media, lambda modem: modem.send_data(FAST, False, data), framed=False)
    assert data in reception.data


@BOTH_MEDIA
def test_a_scripts_wrong_fcs_arrives_as_a_bad_frame(media):
    frames = [b"\xff\x03\x06" + bytes([number]) + bytes(64) for number in range(3)]
    bits = bytearray(hdlc.encode(frames, 360, 2, 4))
    bits[len(hdlc.encode(frames[:2], 360, 2, 1)) - 20] ^= 0x10

    def send(modem):
        return modem.send_data(FAST, False, bytes(bits), framed=True)

    heard = carried(media, send, framed=True).frames
    assert [good for _, good in heard[:3]] == [True, False, True]
    assert [octets for octets, good in heard if good] == frames[::2]


def test_a_script_hears_a_hang_up_as_silence():
    def listen(modem, trace, options):
        heard.append((yield from modem.hear_frames(modem.now + 10)))

    script, heard = Script(), []
    script.start(SipCall(receiving("ecm", Inbox()), procedure=listen))
    script.invite(sdp(IMAGE))
    script.wait(5)
    script.request("BYE")
    assert script.result().ok and heard == [None]


def test_an_interrupt_cuts_the_page_short_and_says_dcn():
    script = Script()
    pages = [scribble(5, rows=1700, marks=40)]
    script.be_called(pages=pages)
    script.start_fax()
    script.accept_t38()
    script.wait(20)
    stopped_at = script.clock.now
    script.call.stop(Outcome.INTERRUPTED, "enough")
    assert script.expect("BYE").t - stopped_at < 4
    assert script.call.result.outcome is Outcome.INTERRUPTED
    assert script.peer_call.result.outcome is Outcome.DISCONNECTED


def test_the_dialling_prefixes_of_modem_settings_apply():
    script = Script()
    settings = load_modem_settings(dial="ATDT9,", international_prefix="00")
    script.start(SipCall(sending(PAGES), "+44 20 5550199", settings=settings))
    assert script.expect("INVITE sip:90044205550199@")


def call_with_a_modem(media, profile, modem_sends, alter=lambda network: None):
    """The result of the Class 1 program on the modem."""
    clock, inbox, account = Clock(), Inbox(), Account(media=media)
    network = VirtualNetwork(clock)
    ours, theirs = (
        SipTrunk(replace(account, listen=own, server=other), clock, network, random=Random(1))
        for own, other in ((CALLER, ANSWERER), (ANSWERER, CALLER))
    )
    alter(network)
    ends = [(sending(PAGES), "1"), (receiving(profile, inbox), None)][:: 1 if modem_sends else -1]
    program, call = ModemCall(*ends[0]), SipCall(*ends[1])
    modem = make_modem(ModemLine(ours, ""), PLAIN_MODEM)
    link = MemoryLink(program, modem)
    modem.on_change = lambda: clock.after(0, link.pump)
    link.pump()
    call.start(SipLine(theirs))
    run_clock(clock, lambda: program.done and call.done, 600)
    assert (program.result.ok, call.result.ok, images_of(inbox.confirmed)) == (True, True, PAGES)
    assert rules(program.result) | rules(call.result) == set()
    return program.result


@BOTH_MEDIA
@pytest.mark.parametrize("profile", ["ecm", "basic"])
@pytest.mark.parametrize("modem_sends", [True, False])
def test_a_class_1_program_on_the_virtual_modem(media, profile, modem_sends):
    assert call_with_a_modem(media, profile, modem_sends).ecm is (profile == "ecm")


@pytest.mark.parametrize("modem_sends", [True, False])
def test_t38_max_bit_rate_caps_a_program_on_the_virtual_modem(modem_sends):
    def tell_only_the_modem(network):
        for address, rates in [(CALLER, (b":14400", b":09600")), (ANSWERER, (b":9600", b":0000"))]:
            deliver = network.handlers["udp", address]
            network.handlers["udp", address] = partial(rewrite, deliver, rates)

    def rewrite(deliver, rates, data, source):
        deliver(data.replace(*rates), source)

    result = call_with_a_modem(MediaChoice.T38, "ecm", modem_sends, tell_only_the_modem)
    assert result.bit_rate == 9600
