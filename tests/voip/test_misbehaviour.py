"""Each `sip:` fault does on the wire what its name says, and our terminal gets its fax through."""

import pytest

from faxemu.voip.account import Account, MediaChoice
from faxemu.voip.udptl import parse_udptl
from firmware_sim.sip.virtual import ANSWERER
from tests.t30.harness import rules, scribble
from tests.voip.bench import Heard, fax

PAGES = [scribble(1, rows=60)]


class Call:
    """A fax to a far end that misbehaves, and the packets at that end."""

    def __init__(self, quirk, **settings):
        self.packets = []
        accounts = Account(**settings), Account()
        self.sent, self.received, pages = fax(
            PAGES, faults=[f"sip:{quirk}"], accounts=accounts, packets=self
        )
        assert (self.sent.ok, self.received.ok, pages) == (True, True, PAGES)

    def write(self, time, transport, source, target, data):
        self.began = getattr(self, "began", time)
        self.packets.append((time - self.began, source, data))

    def sip(self, start, *, far=True):
        """The messages of the far end, or of our terminal, whose first line starts so."""
        return [
            Heard(t, data.decode())
            for t, source, data in self.packets
            if (source.host == ANSWERER.host) == far and data.startswith(start.encode())
        ]

    def t38(self, *, far=True):
        """The time, source port and datagram of each."""
        return [
            (t, source.port, data)
            for t, source, data in self.packets
            if (source.host == ANSWERER.host) == far and source.port != 5060 and data[0] != 0x80
        ]


def test_refuse_t38():
    call = Call("refuse-t38")
    assert len(call.sip("SIP/2.0 488")) == 1 and not call.sip("INVITE") and not call.t38()
    assert rules(call.sent) == {"t38-refused"}


def test_reoffer_audio():
    call = Call("reoffer-audio")
    [refusal], [offer] = call.sip("SIP/2.0 488"), call.sip("INVITE")
    answer = call.sip("SIP/2.0 200", far=False)[0]
    assert refusal.t < offer.t and offer.media[0].endswith(" RTP/AVP 8")
    assert answer.media[0].endswith(" RTP/AVP 8")
    assert call.packets[len(call.packets) // 2][2][1] & 0x7F == 8
    assert rules(call.sent) == {"t38-refused"} and len(call.sip("INVITE", far=False)) == 2


def test_crossing_reinvite():
    call = Call("crossing-reinvite")
    assert len(call.sip("SIP/2.0 491")) == len(call.sip("SIP/2.0 491", far=False)) == 1
    assert call.t38() and rules(call.sent) == set()


@pytest.mark.parametrize("media", [MediaChoice.AUTO, MediaChoice.T38])
def test_late_reinvite(media):
    call = Call("late-reinvite", media=media)
    [offer] = call.sip("INVITE")
    assert round(offer.t) == round(call.t38()[0][0]) == 6


def test_a_reinvite_after_the_training_is_refused_and_we_stop_asking():
    call = Call("late-reinvite:14")
    [refusal] = call.sip("SIP/2.0 488", far=False)
    assert round(refusal.t) == 14 and not call.t38()
    assert all(offer.media[0].startswith("image") for offer in call.sip("INVITE", far=False)[1:])


def test_no_reinvite():
    call = Call("no-reinvite")
    assert call.t38() and not call.sip("INVITE")


def test_refresh():
    call = Call("refresh")
    first, again = call.sip("INVITE")
    data_times = [t for t, _, data in call.t38(far=False) if len(data) > 100]
    assert again.body == first.body
    assert any(again.t - 0.2 < t < again.t for t in data_times) and again.t < data_times[-1]


@pytest.mark.parametrize(("spec", "figure", "largest"), [("", 72, 72), (":0", 0, 400)])
def test_tiny_datagram(spec, figure, largest):
    call = Call(f"tiny-datagram{spec}")
    assert f"a=T38FaxMaxDatagram:{figure}\r" in call.sip("INVITE")[0].body
    datagrams = [data for _, _, data in call.t38(far=False)]
    assert 0.7 * largest < max(map(len, datagrams)) <= largest
    assert all(parse_udptl(data).extras for data in datagrams[3:])


def test_audio_and_image():
    call = Call("audio-and-image")
    offered = [line.split()[:2] for line in call.sip("INVITE")[0].media]
    assert [kind for kind, port in offered if port != "0"] == ["audio", "image"]
    assert call.t38()


def test_odd_attributes():
    call = Call("odd-attributes")
    body = call.sip("INVITE")[0].body
    assert "a=T38faxVersion:0" in body and "a=T38FaxTranscodingMMR\r" in body
    assert body.lower().count("t38faxudpec") == 2 and "bitrate" not in body.lower()
    assert call.sent.bit_rate == 14400


def test_old_syntax():
    call = Call("old-syntax")
    assert "a=T38FaxVersion:3" in call.sip("INVITE")[0].body
    assert rules(call.sent) == {"t38-other-syntax"}


def test_firewall():
    call = Call("firewall")
    opened = call.t38()[0][0]
    assert {parse_udptl(data).sequence for t, _, data in call.t38(far=False) if t < opened} >= {
        0,
        1,
    }


def test_other_port():
    call = Call("other-port")
    [port] = {port for _, port, _ in call.t38()}
    assert f"image {port} " not in call.sip("INVITE")[0].media[0]


def test_audio_after_dcn():
    call = Call("audio-after-dcn")
    offer, [bye] = call.sip("INVITE")[-1], call.sip("BYE")
    assert offer.media[0].startswith("audio") and bye.t - offer.t < 0.01
