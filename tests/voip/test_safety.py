"""Who may call, what strangers are sent, the limits, the password, and damaged input."""

import ipaddress
import random
import tracemalloc

import pytest

from faxemu.errors import InputError
from faxemu.voip.account import Account, MediaChoice, Recovery, load_account
from faxemu.voip.addresses import SocketAddress
from faxemu.voip.sip import agent
from faxemu.voip.sip.digest import without_digests
from faxemu.voip.sip.framing import LARGEST_MESSAGE, SipFramer
from tests.voip.bench import AUDIO, IMAGE, OURS, PEER, PEER_AUDIO, STRANGER, Script, sdp


class Stranger:
    def __init__(self, script, address=STRANGER):
        self.script, self.address = script, address
        self.sent, self.got = 0, []
        self._socket = script.network.open_udp(address, lambda data, _: self.got.append(data))

    def send(self, data):
        self.sent += len(data)
        self._socket.send(data, OURS)
        self.script.wait(0.05)

    def request(self, method, body="", **options):
        self.send(self.script.compose(method, body, source=self.address, **options))

    @property
    def statuses(self):
        return [int(data[8:11]) for data in self.got]


@pytest.mark.parametrize("address", [STRANGER, PEER._replace(port=5070)])
def test_only_the_server_may_call(address):
    script = Script()
    stranger = Stranger(script, address)
    stranger.request("INVITE", sdp(AUDIO))
    script.wait(40)
    assert stranger.statuses == [403] and script.line.caller is None


def test_others_may_be_allowed():
    script = Script(allow=(ipaddress.ip_network("192.0.2.64/30"),))
    allowed, other = Stranger(script), Stranger(script, SocketAddress("192.0.2.68", 5060))
    other.request("INVITE", sdp(AUDIO))
    allowed.request("INVITE", sdp(AUDIO))
    assert (allowed.statuses, other.statuses) == ([180], [403])


@pytest.mark.parametrize("server", [PEER, None])
@pytest.mark.parametrize("method", ["OPTIONS", "INVITE", "BYE", "CANCEL", "REGISTER"])
def test_a_stranger_is_sent_no_more_than_it_sent(server, method):
    script = Script(server=server)
    script.listen()
    stranger = Stranger(script)
    stranger.request(method, sdp(AUDIO) * (method == "INVITE"))
    stranger.send(f"{method} sip:a SIP/2.0\nv:a;rport\nf:a\nt:a\ni:b\nCSeq:1 {method}\n\n".encode())
    script.wait(200)
    assert sum(map(len, stranger.got)) <= stranger.sent
    assert not script.media_sent and not script.heard
    assert stranger.got or (method, server) == ("INVITE", None)


def test_a_direct_caller_is_answered_once_it_has_repeated_its_invite():
    script = Script(server=None)
    script.listen()
    for seconds in (0.5, 1.0, 0.0):
        script.request("INVITE", sdp(AUDIO), sequence=1)
        script.wait(seconds)
    script.remote, script.sequence = script.expect(200)["To"], 1
    script.request("ACK", sequence=1)
    script.accept_t38()
    script.finish()


def test_a_direct_caller_is_never_shown_credentials():
    script = Script(server=None, password="secret", allow=(ipaddress.ip_network(PEER.host),))
    script.call_us()
    script.respond(script.expect("INVITE"), 401, "", 'WWW-Authenticate: Digest nonce="n"')
    script.wait(60)
    assert not any("Authorization" in each.text for each in script.heard)


def test_a_peer_on_the_network_cannot_point_our_media_at_loopback():
    script, got = Script(), []
    script.network.open_udp(PEER_AUDIO._replace(host="127.0.0.1"), lambda *packet: got.append(1))
    script.respond(script.dial(), 200, sdp(AUDIO, host="127.0.0.1"))
    script.wait(1)
    assert script.media_sent and not got


def test_a_flood_is_cut_short_and_the_server_is_still_heard():
    script = Script()
    stranger = Stranger(script)
    for _ in range(3 * agent.MOST_A_SECOND):
        stranger._socket.send(script.compose("OPTIONS", source=STRANGER), OURS)
    script.request("OPTIONS")
    script.expect(200)
    assert len(stranger.got) == agent.MOST_A_SECOND


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 8])):
        at = rng.randrange(len(data) + 1)
        piece = rng.choice([b"", b"\r\n", b";", b'"', b"<", b",", b"-1", b"9" * 30, b"\xc2\xb2"])
        piece = rng.choice([piece, rng.randbytes(1), data[at : at + 20] * rng.choice([2, 50])])
        data[at : at + rng.choice([0, 1, 1, 10])] = piece
    return bytes(data)


def test_damaged_sip_in_and_out_of_a_call_does_no_harm(seed=1):
    rng = random.Random(seed)
    for _ in range(20):
        script = Script(password="secret")
        script.trunk.register(lambda text: None)
        fields = ["Session-Expires: 90", "Record-Route: <sip:192.0.2.2;lr>", "Min-Expires: 900"]
        fields.append('WWW-Authenticate: Digest realm="a", nonce="n", qop="auth"')
        if rng.random() < 0.5:
            script.call_us()
        else:
            script.dial()
        send = script.socket.send
        script.socket.send = lambda data, to, send=send: send(damaged(data, rng), to)
        for _ in range(60):
            body = sdp(*rng.choices([AUDIO, IMAGE], k=rng.randrange(3)))
            requests = [each for each in script.heard if "z9hG4bK" in each.text[:200]]
            requests = [each for each in requests if not each.text.startswith("SIP/")]
            if rng.random() < 0.5:
                script.request(rng.choice(["INVITE", "ACK", "UPDATE", "CANCEL"]), body, *fields)
            else:
                status = rng.choice([100, 200, 200, 401, 422, 423, 491])
                script.respond(rng.choice(requests[-3:]), status, body, *fields)
            script.wait(0.03)
        script.trunk.leave()
        script.wait(40)
        assert all(each.text.count("\n") == each.text.count("\r\n") for each in script.heard)
        assert not script.trunk.calls


@pytest.mark.parametrize(
    "piece", ['"', '"\\', '"a",', "<", "a.", "a-", ";a=", " ", "\r\n ", "\\", "@", ":"]
)
def test_a_huge_field_does_not_hang_the_agent(piece):
    filler = piece * (15000 // len(piece))
    invite = Script().compose("INVITE", sdp(AUDIO)).decode()
    for place in ("INVITE sip:", "Via: ", "From: ", "To: ", "CSeq: ", "Contact: ", "m=", "a="):
        script = Script()
        script.socket.send(invite.replace(place, place + filler, 1).encode(), OURS)
        script.request("OPTIONS", sequence=2)
        assert script.expect(200)["CSeq"] == "2 OPTIONS"


@pytest.mark.parametrize("t38", [True, False])
def test_damaged_media_end_in_an_outcome_within_bounded_memory(t38, seed=2):
    rng = random.Random(seed)
    script = Script(media=MediaChoice.AUTO if t38 else MediaChoice.G711)
    script.call_us()
    if t38:
        script.accept_t38()
    ours = "udp", script.our_image if t38 else script.our_audio
    deliver = script.network.handlers[ours]

    def spoil(data, source):
        for _ in range(5 if t38 else 1):
            deliver(damaged(data, rng), source)

    script.network.handlers[ours] = spoil
    script.start_fax()
    tracemalloc.start()
    script.wait(15)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert script.result().outcome and peak < 30e6


def test_a_stream_is_cut_into_messages_however_it_arrives():
    script = Script()
    messages = [script.compose("INVITE", sdp(AUDIO)), script.compose("BYE")]
    stream = b"\r\n\r\n".join([b"", *messages, b""])
    for size in (1, 7, len(stream)):
        framer = SipFramer()
        pieces = [stream[at : at + size] for at in range(0, len(stream), size)]
        assert [each for piece in pieces for each in framer.feed(piece)] == messages
    with pytest.raises(ValueError, match="too long"):
        SipFramer().feed(b"A" * (LARGEST_MESSAGE + 1))


def test_a_stream_goes_on_after_a_body_that_is_too_long():
    script, framer = Script(), SipFramer()
    huge, following = script.compose("INVITE", "x" * 99999), script.compose("BYE")
    stream = huge + following
    cut, last = [m for at in range(0, len(stream), 1000) for m in framer.feed(stream[at:][:1000])]
    assert LARGEST_MESSAGE < len(cut) <= LARGEST_MESSAGE + 1000 and last == following


def test_a_capture_has_no_digest_to_guess_against():
    line = b'Authorization: Digest username="a", response="8ca523f5", algorithm=MD5'
    assert without_digests(line) == line.replace(b"8ca523f5", b"00000000")


def test_an_account_from_a_port_name(monkeypatch):
    monkeypatch.setenv("FAXEMU_SIP_PASSWORD", "secret")
    account = load_account("sip:alice@[::1]:5070;transport=tcp", media="g711", listen="5062")
    assert (account.user, account.server, account.transport) == ("alice", ("::1", 5070), "tcp")
    assert (account.media, account.listen) == (MediaChoice.G711, ("127.0.0.1", 5062))
    assert account.password == "secret" and "secret" not in repr(account)
    monkeypatch.delenv("FAXEMU_SIP_PASSWORD")
    assert load_account("sip:") == Account()


def test_an_account_from_a_file(tmp_path):
    path = tmp_path / "trunk.toml"
    path.write_text(
        'version = 1\nserver = "192.0.2.1"\nuser = "a"\npassword = "secret"\nregister = false\n'
        'recovery = "fec"\nlaws = ["alaw"]\nmedia_ports = "4000-4099"\nallow = ["192.0.2.0/24"]'
    )
    account = load_account(f"sip:{path}")
    assert (account.password, account.recovery, account.laws) == ("secret", Recovery.FEC, ("alaw",))
    assert account.media_ports == range(4000, 4100) and not account.registers(is_waiting=True)


@pytest.mark.parametrize(
    ("name", "text", "complaint"),
    [
        ("sip:alice:secret@192.0.2.1", "", "FAXEMU_SIP_PASSWORD"),
        ("sip:alice@192.0.2.1;password=secret", "", "a SIP port is"),
        ("sip:alice@192.0.2.1:99999", "", "a SIP port is"),
        ("sip:alice@192.0.2.1;transport=sctp", "", "choose from udp, tcp"),
        ("sips:alice@192.0.2.1;transport=udp", "", "TLS"),
        ("sip:a%0D%0Ab@192.0.2.1", "", "printable"),
        ("sip:FILE", "version = 2", "newer faxemu"),
        ("sip:FILE", 'pasword = "secret"', "did you mean password"),
        ("sip:FILE", "password = secret", "not valid TOML"),
        ("sip:FILE", "register = true", "needs a server"),
        ("sip:FILE", 'media_ports = "9-1"', "media_ports"),
    ],
)
def test_a_bad_account_is_refused_without_showing_its_password(tmp_path, name, text, complaint):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(InputError, match=complaint) as refusal:
        load_account(name.replace("FILE", str(tmp_path / "a.toml")))
    assert "secret" not in str(refusal.value)
