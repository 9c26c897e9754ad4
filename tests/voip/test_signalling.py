"""The user agent against a scripted peer, in virtual time."""

import hashlib
import re

import pytest

from faxemu.clock import Clock
from faxemu.t30.result import Outcome
from faxemu.voip.account import Account
from faxemu.voip.addresses import SocketAddress
from faxemu.voip.sip.digest import Challenge
from faxemu.voip.trunk import SipTrunk
from firmware_sim.sip.network import VirtualNetwork
from tests.voip.bench import AUDIO, IMAGE, OURS, PEER, Script, sdp


@pytest.mark.parametrize(
    ("status", "outcome"),
    [
        (486, Outcome.BUSY),
        (603, Outcome.BUSY),
        (480, Outcome.NO_ANSWER),
        (404, Outcome.NO_CARRIER),
        (380, Outcome.NO_CARRIER),
        (403, Outcome.NO_DIAL_TONE),
        (503, Outcome.NO_DIAL_TONE),
    ],
)
def test_a_failure_has_an_outcome_and_its_status(status, outcome):
    script = Script()
    invite = script.dial()
    script.respond(invite, status)
    assert script.expect("ACK")["Via"] == invite["Via"]
    assert script.result().outcome is outcome
    assert f"SIP {status} Status {status}" in script.result().detail
    assert len(script.sent("INVITE")) == 1


def test_an_invite_is_repeated_until_it_is_given_up():
    script = Script()
    first = script.dial()
    assert script.result().outcome is Outcome.NO_DIAL_TONE
    assert f"no SIP response from {PEER}" in script.result().detail
    times = [round(each.t - first.t, 1) for each in script.sent("INVITE")]
    assert times == [0, 0.5, 1.5, 3.5, 7.5, 15.5, 31.5]


def test_ringing_in_vain_is_cancelled_and_a_crossing_answer_is_hung_up():
    script = Script()
    invite = script.dial()
    script.respond(invite, 180)
    assert script.expect("CANCEL", seconds=100)["Via"] == invite["Via"]
    script.respond(invite, 200, sdp(AUDIO))
    script.expect("ACK")
    script.expect("BYE")
    assert script.result().outcome is Outcome.NO_ANSWER


def test_a_200_is_acknowledged_as_often_as_it_comes():
    script = Script()
    invite = script.dial()
    for _ in range(2):
        script.respond(invite, 200, sdp(AUDIO))
        assert script.expect("ACK")["CSeq"] == "1 ACK"
    assert not script.sent("BYE")


def test_a_caller_who_gives_up_stops_the_ringing():
    script = Script()
    script.request("INVITE", sdp(AUDIO))
    ringing = script.expect(180)
    assert script.line.caller.number == "bob"
    script.request("CANCEL", sequence=1)
    assert script.expect(200)["To"] == script.expect(487)["To"] == ringing["To"]
    script.wait(1)
    assert script.line.caller is None and not script.trunk.calls


def test_our_answer_is_repeated_until_its_ack_and_no_media_go_before():
    script = Script()
    script.listen()
    script.request("INVITE", sdp(AUDIO))
    assert "ACK" in script.result().detail
    assert len(script.sent("SIP/2.0 200")) == 11 and not script.media_sent


def test_an_invite_without_an_offer_gets_one():
    script = Script()
    script.listen()
    assert script.invite("", answer=sdp(AUDIO)).media[0].endswith("RTP/AVP 0 8 101")
    script.accept_t38()
    script.finish()


def test_a_second_caller_is_told_that_the_line_is_busy():
    script = Script()
    script.call_us()
    script.call_id, script.remote = "another", "<sip:alice@us>"
    script.invite(sdp(AUDIO), status=486)


@pytest.mark.parametrize(
    ("body", "field", "status"),
    [
        (sdp("m=audio 4000 RTP/AVP 18"), "Subject: G.729", 488),
        (sdp("m=audio 4000 RTP/SAVP 0"), "Subject: SRTP", 488),
        (sdp(AUDIO), "Require: precondition", 420),
        (sdp(AUDIO), "Session-Expires: 30", 422),
    ],
)
def test_what_we_cannot_do_is_refused(body, field, status):
    script = Script()
    script.invite(body, field, status=status)
    assert script.line.caller is None and not script.trunk.calls


def test_options_and_other_methods():
    script = Script()
    script.request("OPTIONS")
    assert "INVITE" in script.expect(200)["Allow"]
    script.request("REFER")
    script.expect(405)
    script.request("BYE")
    script.expect(481)


def test_requests_follow_the_recorded_route():
    script = Script()
    routes = ["<sip:192.0.2.9;lr>", f"<sip:{PEER};lr=on;ftag=a,b>"]
    contact = "Contact: <sip:bob@pbx_1:5080;line=7>"
    script.respond(script.dial(), 200, sdp(AUDIO), f"Record-Route: {', '.join(routes)}", contact)
    ack = script.expect("ACK sip:bob@pbx_1:5080;line=7 ")
    assert ack.all("Route") == routes[::-1]

    script = Script()
    assert script.call_us(*(f"Record-Route: {r}" for r in routes[::-1])).all("Record-Route")
    assert script.expect("INVITE").all("Route") == routes[::-1]


def test_responses_go_to_the_port_that_the_request_came_from():
    script = Script()
    script.request("OPTIONS", source=SocketAddress("192.0.2.77", 7777))
    assert script.expect(200)["Via"].endswith(f";rport={PEER.port};received={PEER.host}")


def test_the_public_address_is_the_one_that_peers_are_given():
    invite = Script(public_address=SocketAddress("192.0.2.200", 0)).dial()
    assert OURS.host + ":" not in invite.text and f"{OURS.host}\r" not in invite.text
    assert invite["Contact"] == "<sip:alice@192.0.2.200:5060>"
    assert "c=IN IP4 192.0.2.200" in invite.body


def test_a_session_that_is_not_refreshed_is_ended():
    script = Script()
    script.line.user.offered = lambda caller: caller and script.line.pick_up()
    answer = script.invite(sdp(IMAGE), "Supported: timer", "Session-Expires: 90")
    assert round(script.expect("BYE", seconds=90).t - answer.t) == 60


def test_a_longer_session_interval_is_taken_when_asked_for():
    script = Script()
    script.respond(script.dial(), 422, "", "Min-SE: 3600")
    assert script.expect("INVITE")["Session-Expires"] == "3600"


@pytest.mark.parametrize(
    ("algorithm", "response"),
    [
        ("MD5", "8ca523f5e9506fed4657c9700eebdbec"),
        ("SHA-256", "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"),
    ],
)
def test_the_digests_of_rfc_7616(algorithm, response):
    nonce = "7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v"
    given = {"realm": "http-auth@example.org", "qop": "auth, auth-int", "nonce": nonce}
    challenge = Challenge("Authorization", given | {"algorithm": algorithm})
    cnonce = "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ"
    answer = challenge.answer("Mufasa", "Circle of Life", "GET", "/dir/index.html", cnonce)
    assert f'response="{response}"' in answer


def challenge(name="WWW-Authenticate", more=""):
    return f'{name}: Digest realm="a,b", nonce="n"{more}'


def test_both_a_proxy_and_a_server_are_answered_with_the_stronger_digest():
    script = Script(password="secret", auth_user="1001")
    script.respond(script.dial(), 407, "", challenge("Proxy-Authenticate"))
    stronger = challenge(more=', algorithm=SHA-256, qop="auth,auth-int"')
    script.respond(script.expect("INVITE"), 401, "", challenge(), stronger)
    third = script.expect("INVITE")

    def md5(text):
        return hashlib.md5(text.encode()).hexdigest()

    expected = md5(f"{md5('1001:a,b:secret')}:n:{md5(f'INVITE:sip:123@{PEER.host}')}")
    assert f'response="{expected}"' in third["Proxy-Authorization"]
    assert re.search(r"algorithm=SHA-256, qop=auth, nc=00000001", third["Authorization"])
    assert third["CSeq"] == "3 INVITE" and "secret" not in third.text


def test_a_wrong_password_is_tried_once():
    script = Script(password="wrong")
    script.respond(script.dial(), 401, "", challenge())
    script.respond(script.expect("INVITE"), 401, "", challenge())
    assert "SIP 401" in script.result().detail
    assert len(script.sent("INVITE")) == 2


def test_a_registration_is_made_refreshed_retried_and_withdrawn():
    script, statuses = Script(password="secret"), []
    script.trunk.register(statuses.append)
    script.respond(script.expect("REGISTER"), 423, "", "Min-Expires: 600")
    script.respond(script.expect("REGISTER"), 401, "", challenge())
    request = script.expect("REGISTER")
    assert (request["Expires"], request["To"]) == ("600", f"<sip:alice@{PEER.host}>")
    others = "Contact: <sip:alice@192.0.2.9>;expires=5"
    script.respond(request, 200, "", f"{others}, {request['Contact']};expires=120")
    refresh = script.expect("REGISTER", seconds=120)
    assert (round(refresh.t - request.t), refresh["Call-ID"]) == (60, request["Call-ID"])
    assert [each.text for each in script.heard].count("\r\n\r\n") == 2
    script.respond(refresh, 503)
    script.respond(script.expect("REGISTER"), 200)
    script.wait(1)
    assert [text.split()[0] for text in statuses] == ["registered", "could", "registered"]
    script.trunk.leave()
    assert script.expect("REGISTER")["Expires"] == "0"


def test_messages_that_bend_the_grammar_are_read():
    script = Script()
    text = (
        f"INVITE sip:alice@{OURS} SIP/2.0\nv : SIP/2.0/UDP pbx1\n  ;branch=z9hG4bK1;rport\n"
        'f: "M\xfcller, \\"A\\" <x>" <sip:+1%20555@3f2a9c;user=phone>;tag=1\nt: sip:alice@us\n'
        f"i: x\nCSeq: 1  INVITE\n\n{sdp(AUDIO)}"
    )
    script.socket.send(text.encode("latin-1"), OURS)
    script.expect(180)
    assert script.line.caller == ("+1 555", 'M\ufffdller, "A" <x>')


def test_a_free_port_is_free_for_both_tcp_and_udp():
    clock = Clock()
    network = VirtualNetwork(clock)
    network.open_udp(OURS._replace(port=40000), print)  # the first that the network hands out
    trunk = SipTrunk(Account(listen=OURS._replace(port=0)), clock, network)
    assert {("tcp", trunk.address), ("udp", trunk.address)} <= set(network.handlers)
    assert ("tcp", OURS._replace(port=40000)) not in network.handlers
