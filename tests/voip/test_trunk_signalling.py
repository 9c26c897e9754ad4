"""What real trunks and gateways send: early dialogs, redirections, outages, holds and bad SIP."""

import re
from base64 import b64encode
from dataclasses import replace

import pytest

from faxemu.t30.result import Outcome
from faxemu.voip.account import MediaChoice
from faxemu.voip.addresses import SipFlow, SocketAddress
from faxemu.voip.line import SipLine
from faxemu.voip.sip.digest import without_digests
from tests.voip.bench import AUDIO, IMAGE, OURS, PAGES, PEER, Script, sdp

ELSEWHERE = "m=audio 4100 RTP/AVP 0"
SPARE = SocketAddress("192.0.2.3", 5060)
CHALLENGE = 'Proxy-Authenticate: Digest realm="r", nonce="n"'


def reliable(number):
    return "Require: 100rel", f"RSeq: {number}"


def has_media(script):
    script.wait(0.2)
    script.media_sent.clear()
    script.wait(1)
    return bool(script.media_sent)


def listen_at(script, address):
    """Another address of the server. Returns the list of what it is sent."""
    got = []

    def hear(data, source):
        script._hear(data, source)
        got.append(script.heard[-1])

    script.other_socket = script.network.open_udp(address, hear)
    return got


# Before the answer


@pytest.mark.parametrize(("early", "final"), [(AUDIO, None), (ELSEWHERE, AUDIO)])
def test_the_answer_may_come_in_a_183(early, final):
    script = Script()
    invite = script.dial()
    script.respond(invite, 183, sdp(early))
    script.respond(invite, 180)
    script.respond(invite, 200, sdp(final) if final else "")
    assert has_media(script) and not script.sent("BYE") and not script.sent("PRACK")


def test_the_early_answer_of_another_party_is_not_used():
    script = Script()
    invite = script.dial()
    script.respond(invite, 183, sdp(AUDIO), tag="carol")
    script.respond(invite, 200)
    script.expect("BYE")
    assert not script.media_sent


def test_reliable_responses_are_acknowledged_once_each_and_in_order():
    script = Script(media=MediaChoice.T38)
    invite = script.dial()
    assert "100rel" in invite["Supported"] and "PRACK" in invite["Allow"]
    route = f"Record-Route: <sip:{PEER};lr>"
    for number, tag in [(7, "bob"), (7, "bob"), (9, "bob"), (8, "bob"), (1, "carol")]:
        script.respond(invite, 183, sdp(AUDIO), route, *reliable(number), tag=tag)
    script.wait(0.2)
    pracks = script.sent(f"PRACK sip:bob@{PEER} ")
    assert [each["RAck"] for each in pracks] == ["7 1 INVITE", "8 1 INVITE", "1 1 INVITE"]
    assert [each["To"].partition("tag=")[2] for each in pracks] == ["bob", "bob", "carol"]
    assert pracks[0]["Route"] == f"<sip:{PEER};lr>"
    script.respond(invite, 200)
    assert script.expect("ACK")["CSeq"] == "1 ACK"
    assert script.accept_t38()["CSeq"] == "5 INVITE"
    script.finish()


def test_the_invite_is_what_is_cancelled_after_a_prack():
    script = Script()
    invite = script.dial()
    script.respond(invite, 180, "", *reliable(1))
    script.respond(script.expect("PRACK"), 200)
    assert script.expect("CANCEL", seconds=100)["Via"] == invite["Via"]


def test_our_ringing_is_repeated_until_its_prack():
    script = Script()
    script.request("INVITE", sdp(AUDIO), "Require: 100rel")
    ringing = script.expect(180)
    script.remote = ringing["To"]
    script.request("PRACK", "", "RAck: 1 2 INVITE")
    script.expect(481)
    script.wait(2)
    script.request("PRACK", "", f"RAck: {ringing['RSeq']} 1 INVITE")
    assert script.expect(200)["CSeq"] == "3 PRACK"
    script.wait(60)
    assert len(script.sent("SIP/2.0 180")) == 3 and script.line.caller


def test_ringing_that_is_never_acknowledged_ends():
    script = Script()
    script.invite(sdp(AUDIO), "Require: 100rel", status=500)
    assert script.line.caller is None


def test_a_prack_may_follow_our_answer_and_an_invite_without_an_offer_needs_none():
    script = Script()
    script.call_us("Require: 100rel")
    script.request("PRACK", "", f"RAck: {script.expect(180)['RSeq']} 1 INVITE")
    assert script.expect(200)["CSeq"] == "2 PRACK"

    script = Script()
    script.listen()
    script.invite("", "Require: 100rel", answer=sdp(AUDIO))
    assert has_media(script) and not script.sent("SIP/2.0 180")


@pytest.mark.parametrize("final", ["", sdp(ELSEWHERE)])
def test_the_party_called_may_move_its_media_by_update_before_it_answers(final):
    script = Script()
    invite = script.dial()
    script.respond(invite, 183, sdp(ELSEWHERE), *reliable(1))
    script.request("UPDATE", sdp(AUDIO))
    assert script.expect(200).media[0].startswith("audio")
    script.respond(invite, 200, final)
    assert has_media(script)


def test_an_early_update_gets_200_unless_its_offer_crosses_the_first():
    script = Script()
    script.respond(script.dial(), 180)
    for body, status in [("", 200), (sdp(AUDIO), 491)]:
        script.request("UPDATE", body)
        script.expect(status)

    script = Script()
    script.request("INVITE", sdp(AUDIO))
    script.remote = script.expect(180)["To"]
    for body, status in [("", 200), (sdp(AUDIO), 500)]:
        script.request("UPDATE", body)
        script.expect(status)
    assert script.line.caller


# Credentials


@pytest.mark.parametrize("callee", [PEER, SPARE])
def test_the_ack_has_the_credentials_of_the_invite_if_it_goes_to_the_server(callee):
    script = Script(password="secret")
    listen_at(script, SPARE)
    script.respond(script.dial(), 407, "", CHALLENGE)
    assert not script.expect("ACK").all("Proxy-Authorization")
    invite = script.expect("INVITE")
    script.respond(invite, 200, sdp(AUDIO), f"Contact: <sip:bob@{callee}>")
    expected = [invite["Proxy-Authorization"]] * (callee == PEER)
    assert script.expect("ACK").all("Proxy-Authorization") == expected


def test_an_empty_password_is_tried_and_a_refusal_says_that_none_is_set():
    script = Script()
    script.respond(script.dial(), 407, "", CHALLENGE)
    again = script.expect("INVITE")
    assert 'username="alice"' in again["Proxy-Authorization"]
    script.respond(again, 407, "", CHALLENGE)
    assert "no password is set" in script.result().detail


# Redirections and outages


@pytest.mark.parametrize(
    "target", [f"sip:77@{PEER.host}", "sip:77@Example.NET", "sip:77@gw1.example.net;user=phone"]
)
def test_a_redirection_within_the_domain_is_followed(target):
    script = Script(domain="example.net")
    first = script.dial()
    script.respond(first, 302, "", f"Contact: <{target}>")
    second = script.expect(f"INVITE {target} ")
    assert [second[name] == first[name] for name in ("To", "From", "Call-ID")] == [True] * 3
    script.respond(second, 200, sdp(AUDIO))
    assert has_media(script)


@pytest.mark.parametrize(
    "target", ["sip:77@192.0.2.9", "sip:77@notexample.net", "tel:77", "sip:123@example.net"]
)
def test_any_other_redirection_fails_and_is_named(target):
    script = Script(domain="example.net")
    script.respond(script.dial(), 302, "", f"Contact: <{target}>")
    assert script.result().outcome is Outcome.NO_CARRIER
    assert f"SIP 302 Status 302 to {target}" in script.result().detail
    assert len(script.sent("INVITE")) == 1


def test_targets_are_tried_by_preference_and_not_for_ever():
    script = Script()
    contacts = f"Contact: <sip:b@{PEER}>;q=0.5, <sip:a@{PEER}>"
    script.respond(script.dial(), 300, "", contacts)
    script.respond(script.expect("INVITE sip:a@"), 404)
    for number in range(4):
        script.respond(script.expect("INVITE"), 302, "", f"Contact: <sip:{number}@{PEER}>")
    assert script.result().outcome is Outcome.NO_CARRIER
    assert [each.first_line[11] for each in script.sent("INVITE")] == list("1ab012")


def with_spare(**settings):
    script = Script(**settings)
    script.trunk.agent.server_found([SipFlow(PEER), SipFlow(SPARE)])
    return script, listen_at(script, SPARE)


@pytest.mark.parametrize("status", [503, None])
def test_a_call_goes_to_the_next_address_of_a_server_that_is_down(status):
    script, got = with_spare()
    first = script.dial()
    if status:
        script.respond(first, status)
    script.wait(4.1 if status is None else 0.1)
    script.respond(got[0], 200, sdp(AUDIO), f"Contact: <sip:bob@{SPARE}>")
    assert has_media(script) and got[-1].first_line.startswith("ACK")
    assert script.trunk.agent.server == SipFlow(SPARE)


@pytest.mark.parametrize(("status", "undoing"), [(180, "CANCEL"), (200, "BYE")])
def test_an_address_that_responds_too_late_is_left(status, undoing):
    script, got = with_spare()
    first = script.dial()
    script.wait(5)
    script.respond(first, status, sdp(AUDIO))
    assert script.expect(undoing) not in got and not script.media_sent


@pytest.mark.parametrize("status", [180, 486])
def test_a_server_that_responds_is_kept(status):
    script, got = with_spare()
    script.respond(script.dial(), status)
    assert script.result().outcome in (Outcome.NO_ANSWER, Outcome.BUSY) and not got


def test_a_registration_fails_over_and_the_loss_of_every_address_is_reported():
    (script, got), lost = with_spare(), []
    script.trunk.agent.on_server_lost = lambda: lost.append(script.clock.now)
    script.trunk.register(lambda text: None)
    script.wait(40)
    assert got[0].first_line.startswith("REGISTER") and lost == [36]


# Requests that we get


def test_the_server_may_call_from_another_port_than_its_via_names():
    script = Script()
    other = script.network.open_udp(PEER._replace(port=49152), lambda *packet: None)
    other.send(script.compose("INVITE", sdp(AUDIO)).replace(b";rport", b""), OURS)
    script.expect(180)


@pytest.mark.parametrize(("seconds", "status"), [(4, 482), (6, 180)])
def test_a_refused_invite_may_be_tried_again_after_timer_i(seconds, status):
    script = Script()
    script.trunk.lines.clear()
    invite = script.compose("INVITE", sdp(AUDIO), sequence=1)
    script.socket.send(invite, OURS)
    script.remote = script.expect(480)["To"]
    script.request("ACK", sequence=1)
    script.wait(seconds)
    SipLine(script.trunk)
    script.socket.send(invite.replace(b"z9hG4bK", b"z9hG4bKagain"), OURS)
    script.expect(status)


@pytest.mark.parametrize(
    ("old", "new", "status", "logged"),
    [
        (f"@{OURS} ", "@localhost4 ", 180, None),
        ("INVITE sip:alice", "INVITE SIP:12#5550199", 180, None),
        ("INVITE sip:", "INVITE mailto:", 416, "not sip:"),
        ("INVITE sip:", "INVITE sip: ", 400, "first line"),
        (" SIP/2.0\r", " SIP/7.0\r", 505, "not SIP/2.0"),
        ("Call-ID: call\r\n", "", 400, "no Call-ID"),
        ("Via:", "Vja:", 400, "no Via"),
        ("CSeq: 1 INVITE", "CSeq: 1 BYE", 400, "CSeq"),
        ("Content-Length: ", "Content-Length: 9", 400, "Content-Length"),
        ("sip:bob@peer", "sip:\x1b\rbob@peer", 400, "header"),
        ("Max-Forwards: 70", "Subject: " + "x" * 20000, 513, "longer"),
        ("INVITE", "MESSAGE", 405, "method"),
        ("AVP 0 8", "AVP 9 3", 488, "neither unencrypted G.711 nor T.38"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_every_request_is_answered_and_a_refusal_is_logged(caplog, old, new, status, logged):
    script = Script()
    invite = script.compose("INVITE", sdp(AUDIO)).decode()
    script.socket.send(invite.replace(old, new).encode(), OURS)
    assert not re.search("\x1b|\r(?!\n)", script.expect(status).text)
    lines = [f"from {PEER} with {status}: " in each and logged in each for each in caplog.messages]
    assert lines == [True] * bool(logged)


def test_keep_alives_and_broken_responses_draw_nothing(caplog):
    script = Script()
    for data in (b"\r\n\r\n", b"\0\0\0\0", b"SIP/2.0 200 OK\r\nVia: a\r\n\r\n"):
        script.socket.send(data, OURS)
    script.wait(1)
    assert not script.heard
    assert caplog.messages == [f"ignored a SIP message from {PEER}: it has no From"]


def test_the_flow_is_kept_open_during_a_call_and_no_longer():
    script = Script(media=MediaChoice.G711)
    script.respond(script.dial(), 180)
    script.result()
    script.wait(100)
    assert [round(each.t) for each in script.heard if each.text == "\r\n\r\n"] == [25, 50]


# Offers and answers


@pytest.mark.parametrize("hold", ["inactive", "sendonly"])
def test_a_hold_is_ended_by_an_invite_without_an_offer(hold):
    script = Script()
    script.be_called()
    script.invite(sdp(f"m=audio 4000 RTP/AVP 0\na={hold}"))
    assert not has_media(script)
    offer = script.invite("", answer=sdp("m=audio 4000 RTP/AVP 8"))
    assert re.findall("a=(sendrecv|inactive|recvonly)", offer.body) == ["sendrecv"]
    assert offer.media[0].endswith("RTP/AVP 0 8 101") and has_media(script)


@pytest.mark.parametrize("we_call", [True, False])
@pytest.mark.parametrize(("given", "rate"), [(9600, 9600), (4800, 4800), (96, 9600), (0, 14400)])
def test_t38_max_bit_rate_caps_the_dis_and_the_dcs(we_call, given, rate):
    """T.38 begins only when our T.30 is already running."""
    script = Script(media=MediaChoice.AUTO)
    script.be_called(pages=PAGES[:1]) if we_call else script.call_us()
    if not we_call:
        script.respond(script.expect("INVITE"), 488)
        script.wait(4)
    answer = script.invite(sdp(f"{IMAGE}\na=T38MaxBitRate:{given}"))
    assert f"T38MaxBitRate:{rate}\r" in answer.body
    script.use_t38()
    assert script.finish(PAGES[:1]).bit_rate == rate


def crypto(suite="AES_CM_128_HMAC_SHA1_80", tag=1, more=""):
    return f"a=crypto:{tag} {suite} inline:{b64encode(bytes(range(30))).decode()}{more}"


def encrypted():
    """Its SIP stays on the virtual UDP: only the SDP is under test."""
    script = Script(media=MediaChoice.G711)
    script.trunk.account = replace(script.trunk.account, transport="tls")
    return script


@pytest.mark.parametrize("protocol", ["RTP/SAVP", "RTP/AVP"])
def test_the_first_usable_key_is_answered_with_one_of_our_own(protocol):
    script = encrypted()
    script.listen()
    lines = crypto("F8_128_HMAC_SHA1_80"), crypto(tag=2, more="|2^20|1:4")
    lines += (crypto("AES_CM_128_HMAC_SHA1_32", 3, "|2^31"),)
    answer = script.invite(sdp(f"m=audio 4000 {protocol} 0", *lines))
    (key,) = re.findall(r"a=crypto:3 AES_CM_128_HMAC_SHA1_32 inline:(\S{40})\r", answer.body)
    assert answer.media[0].endswith(f"{protocol} 0") and key not in crypto()
    assert has_media(script) and len(script.media_sent[0][1]) == 12 + 160 + 4
    assert key.encode() not in without_digests(answer.text.encode())


def test_an_offer_that_closes_every_stream_is_accepted():
    script = Script(media=MediaChoice.G711)
    script.call_us()
    assert script.invite(sdp("m=audio 0 RTP/AVP 0")).media == ["audio 0 RTP/AVP 0"]
    assert not has_media(script)
    script.invite(sdp(AUDIO))
    assert has_media(script)


def test_an_encrypted_account_never_takes_clear_media():
    script = encrypted()
    for offer in (AUDIO, IMAGE, "m=audio 4000 RTP/SAVP 0"):
        script.invite(sdp(offer), status=488)
        script.remote = "<sip:alice@us>"
    invite = script.dial()
    assert " RTP/SAVP " in invite.media[0]
    script.respond(invite, 183, sdp(AUDIO))
    script.respond(invite, 200)
    assert "no G.711 with SRTP" in script.result().detail and not script.media_sent
