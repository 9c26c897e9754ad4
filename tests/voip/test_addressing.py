"""Who calls whom on a SIP line, and the digits that follow a pause."""

import ipaddress

import pytest

from faxemu.errors import InputError
from faxemu.voip.account import IdentityField, load_account
from faxemu.voip.call import SipCall
from faxemu.voip.line import SipLine, split_number
from tests.t30.harness import sending
from tests.voip.bench import AUDIO, IMAGE, OURS, PAGES, PEER, Script, sdp

NUMBER = f'"Acme" <sip:+15550100@{PEER.host}>'
USER = f'"Acme" <sip:alice@{PEER.host}>'
ANONYMOUS = '"Anonymous" <sip:anonymous@anonymous.invalid>'


@pytest.mark.parametrize(
    ("identity", "is_withheld", "sender", "asserted", "preferred"),
    [
        (IdentityField.FROM, False, NUMBER, [], []),
        (IdentityField.ASSERTED, False, USER, [NUMBER], []),
        (IdentityField.PREFERRED, False, USER, [], [NUMBER]),
        (IdentityField.FROM, True, ANONYMOUS, [], [NUMBER]),
        (IdentityField.ASSERTED, True, ANONYMOUS, [NUMBER], []),
    ],
)
def test_our_number_goes_where_the_account_says(identity, is_withheld, sender, asserted, preferred):
    own = {"caller_number": "+15550100", "display_name": "Acme", "password": "secret"}
    script = Script(identity=identity, withhold_number=is_withheld, **own)
    script.respond(script.dial(), 401, "", 'WWW-Authenticate: Digest realm="r", nonce="n"')
    invite = script.expect("INVITE")
    assert invite["From"].startswith(f"{sender};tag=")
    assert invite.all("P-Asserted-Identity") == asserted
    assert invite.all("P-Preferred-Identity") == preferred
    assert invite.all("Privacy") == ["id"] * is_withheld
    assert 'username="alice"' in invite["Authorization"]
    script.trunk.register(lambda text: None)
    assert script.expect("REGISTER")["From"].startswith(USER)


def test_a_withheld_caller_is_named_in_nothing_that_follows_the_invite():
    script = Script(withhold_number=True, caller_number="5550100", display_name="Acme")
    script.be_called()
    script.start_fax()
    script.accept_t38()
    script.finish()
    script.expect("BYE")
    assert "alice" not in script.heard[0].text
    later = "".join(each.text for each in script.heard[1:])
    assert not any(name in later for name in ("alice", "5550100", "Acme"))


def test_an_account_file_gives_the_identity_and_a_prefix(tmp_path):
    path = tmp_path / "a.toml"
    path.write_text('caller_number = "+1 (555) 0100"\nidentity = "asserted"\ndial_prefix = "88*"')
    account = load_account(f"sip:{path}")
    assert (account.caller_number, account.identity) == ("+15550100", IdentityField.ASSERTED)
    script = Script(dial_prefix=account.dial_prefix)
    script.start(SipCall(sending(PAGES), "+1 555 0199"))
    script.expect(f"INVITE sip:88*+15550199@{PEER.host} ")
    path.write_text('caller_number = "1\\r\\nTo: x"')
    with pytest.raises(InputError, match="caller_number"):
        load_account(f"sip:{path}")


@pytest.mark.parametrize(
    ("server", "privacy", "number"),
    [(PEER, "none", "+15550111"), (PEER, "user; id", "bob"), (None, "none", "bob")],
)
def test_an_asserted_identity_is_used_if_the_server_may_show_it(server, privacy, number):
    script = Script(server=server, allow=(ipaddress.ip_network(PEER.host),))
    script.call_us("P-Asserted-Identity: <tel:+15550111>", f"Privacy: {privacy}")
    assert script.call.result.addressing["caller_number"] == number


@pytest.mark.parametrize(
    ("addressed", "to", "called", "line"),
    [("200", "100", "200", "200"), ("alice", "100", "100", "100"), ("alice", "7", "7", "alice")],
)
def test_the_number_called_is_recorded_and_chooses_the_line(addressed, to, called, line):
    script = Script()
    script.trunk.lines.clear()
    lines = {number: SipLine(script.trunk, number) for number in ("100", "200", "alice")}
    script.line, script.remote = lines[line], f"<sip:{to}@us>"
    script.listen()
    invite = script.compose("INVITE", sdp(AUDIO))
    script.socket.send(invite.replace(b"sip:alice", f"sip:{addressed}".encode()), OURS)
    script.expect(200)
    assert script.call.result.addressing["called_number"] == called


@pytest.mark.parametrize(
    ("number", "parts"),
    [
        ("5550199", ("5550199", "")),
        ("9,1W5550199,", ("915550199", "")),
        ("9,5550199,,12#", ("95550199", ",,12#")),
        ("T+15550199W1,2", ("+15550199", "W1,2")),
        ("12", ("12", "")),
    ],
)
def test_a_dial_string_is_split_at_the_pause_after_its_number(number, parts):
    assert split_number(number) == parts


def dial_with_digits(answer=AUDIO):
    script = Script()
    script.start(SipCall(sending(PAGES), "5550199,12,#"))
    invite = script.expect("INVITE sip:5550199@")
    assert "a=rtpmap:101 telephone-event/8000" in invite.body
    script.respond(invite, 180)
    script.wait(3)
    script.respond(invite, 200, sdp(answer))
    script.expect("ACK")
    return script


def digits_sent(script, payload_type=101):
    """The event and the time since the ACK of each packet that begins one."""
    began = script.sent("ACK")[0].t
    starts = [(t, data) for t, data, _ in script.media_sent if data[1] == 0x80 | payload_type]
    return [(data[12], round(t - began, 1)) for t, data in starts]


def test_digits_follow_the_answer_in_the_peers_payload_type():
    script = dial_with_digits("m=audio 4000 RTP/AVP 0 96\na=rtpmap:96 Telephone-Event/8000")
    script.wait(4.5)
    assert digits_sent(script, 96) == [(1, 2.0), (2, 2.2), (11, 4.4)]
    audio = b"".join(data[12:] for _, data, _ in script.media_sent if data[1] == 0)
    assert len(set(audio)) == 1, "CNG must wait for the digits"


def test_t38_waits_for_the_digits():
    script = dial_with_digits()
    script.use_audio()
    script.start_fax()
    script.invite(sdp(IMAGE), status=488)
    offer = script.accept_t38()
    assert len(digits_sent(script)) == 3 and offer.t > script.sent("ACK")[0].t + 4.5
    script.finish()


def test_digits_wait_for_the_end_of_a_hold():
    script = dial_with_digits(f"{AUDIO}\na=inactive")
    script.wait(10)
    script.invite(sdp(AUDIO))
    script.wait(5)
    assert [event for event, _ in digits_sent(script)] == [1, 2, 11]
