"""TLS between two of our trunks on loopback, and SRTP in virtual time."""

import selectors
from contextlib import ExitStack
from dataclasses import replace
from types import SimpleNamespace

import pytest

from faxemu.clock import Clock
from faxemu.errors import InputError, PortError
from faxemu.voip.account import MediaChoice, load_account
from faxemu.voip.line import SipLine
from faxemu.voip.rtp import encode_rtp
from faxemu.voip.sockets import RealNetwork, SocketRunner
from faxemu.voip.srtp import PROFILES, SrtpCipher
from faxemu.voip.trunk import SipTrunk
from tests.voip.bench import PAGES, fax
from tests.voip.servers import Resolver, certificate

KEYS = bytes(range(30)), bytes(range(30, 60)), bytes(range(60, 90))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    place = tmp_path_factory.mktemp("certificates")
    authority = certificate(place, "ca", "DNS:ca.test")
    certificate(place, "by-address", issuer=authority)
    certificate(place, "by-name", "DNS:trunk.test", issuer=authority)
    certificate(place, "by-host", "DNS:a.trunk.test", issuer=authority)
    certificate(place, "self-signed")
    return place


def account(folder, text):
    (folder / "a.toml").write_text(text)
    return load_account(f"sips:{folder}/a.toml")


@pytest.fixture
def bench(folder):
    """Real sockets. `packets` has what the trunks sent and received, as it is within TLS."""
    with selectors.DefaultSelector() as selector, ExitStack() as opened:
        clock, packets = Clock(), []
        writer = SimpleNamespace(write=lambda *packet: packets.append(packet))

        def trunk(text):
            made = SipTrunk(
                account(folder, text), clock, RealNetwork(clock, selector), packets=writer
            )
            opened.callback(made.close)
            return made

        def dial(caller, answerer):
            """Whether it rang, and why the call ended if it did."""
            line, call = SipLine(answerer), SipLine(caller).dial("123")
            SocketRunner(clock, selector).run_until(lambda: line.caller or call.is_over, 20)
            return line.caller is not None, call.cause

        yield SimpleNamespace(trunk=trunk, dial=dial, packets=packets)


@pytest.mark.parametrize(
    ("presented", "settings", "refusal"),
    [
        ("by-address", 'ca_file = "ca.pem"', ""),
        ("self-signed", 'ca_file = "self-signed.pem"', ""),
        ("by-name", 'ca_file = "ca.pem"\nserver_name = "trunk.test"', ""),
        ("by-address", "", "unable to get local issuer"),
        ("self-signed", 'ca_file = "ca.pem"', "self-signed"),
        ("by-name", 'ca_file = "ca.pem"', "not valid for '127.0.0.1'"),
    ],
)
def test_only_the_right_certificate_gets_any_sip(bench, presented, settings, refusal):
    server = bench.trunk(f'listen = "127.0.0.1:0"\ncertificate = "{presented}.pem"')
    caller = bench.trunk(f'server = "{server.address}"\n{settings}')
    rang, cause = bench.dial(caller, server)
    assert rang != bool(refusal), cause
    if refusal:
        assert "TLS certificate was refused" in cause and refusal in cause
        assert len(bench.packets) == 1  # the INVITE as it was queued, which nobody received
    else:
        assert bench.packets[1][2] == caller.address  # Our Contact is the end of our connection.


@pytest.mark.parametrize(("presented", "is_trusted"), [("by-name", True), ("by-host", False)])
def test_srv_does_not_change_the_name_to_verify(bench, presented, is_trusted):
    server = bench.trunk(f'listen = "127.0.0.1:0"\ncertificate = "{presented}.pem"')
    srv = f"_sips._tcp.trunk.test SRV 0 0 {server.address.port} a.trunk.test."
    with Resolver(srv, "a.trunk.test A 127.0.0.1") as resolver:
        settings = f'nameservers = ["{resolver.address}"]\nca_file = "ca.pem"'
        caller = bench.trunk(f'server = "trunk.test"\n{settings}')
        assert bench.dial(caller, server)[0] == is_trusted


def test_a_bad_certificate_at_the_first_address_leads_to_the_next(bench, caplog):
    wrong, right = (
        bench.trunk(f'listen = "127.0.0.1:0"\ncertificate = "{name}.pem"')
        for name in ("self-signed", "by-name")
    )
    records = [
        f"_sips._tcp.trunk.test SRV {priority} 0 {each.address.port} a.trunk.test."
        for priority, each in enumerate((wrong, right))
    ]
    with Resolver(*records, "a.trunk.test A 127.0.0.1") as resolver:
        settings = f'nameservers = ["{resolver.address}"]\nca_file = "ca.pem"'
        assert bench.dial(bench.trunk(f'server = "trunk.test"\n{settings}'), right) == (True, "")
    assert "TLS certificate was refused" in caplog.text


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('server = "127.0.0.1"\nca_file = "absent.pem"', "absent.pem: No such file"),
        ('server = "127.0.0.1"\nca_file = "a.toml"', "must hold a PEM certificate"),
        ('certificate = "a.toml"', "a PEM certificate and its key"),
        ('server = "127.0.0.1"\nserver_name = ".a..b"', "server_name must be a host name"),
        ('listen = "127.0.0.1:0"', "needs a certificate"),
    ],
)
def test_bad_settings_are_refused_at_the_start(bench, text, complaint):
    with pytest.raises(InputError, match=complaint):
        bench.trunk(text)


def test_an_account_that_no_call_could_reach_does_not_wait_for_one(bench):
    bench.trunk('server = "127.0.0.1"\nuser = "alice"').check_callable()
    with pytest.raises(PortError, match="must register or have a certificate"):
        bench.trunk('server = "127.0.0.1"').check_callable()


def test_only_an_explicit_choice_sends_media_in_the_clear(folder):
    for name in ("sips:alice@192.0.2.1", "sip:alice@192.0.2.1;transport=TLS"):
        loaded = load_account(name, media="auto")
        assert (loaded.server.port, loaded.is_encrypted, loaded.media) == (5061, True, "g711")
        assert load_account(name, media="t38").media is MediaChoice.T38
    clear = account(folder, "srtp = false")
    assert (clear.is_encrypted, clear.media) == (False, "auto")
    for setting in ("srtp = true", 'ca_file = "ca.pem"'):
        (folder / "udp.toml").write_text(setting)
        with pytest.raises(InputError, match='need transport = "tls"'):
            load_account(f"sip:{folder}/udp.toml")


def packet(sequence):
    return encode_rtp(0, sequence, 160 * sequence, 7, b"fax " * 40, marker=False)


@pytest.mark.parametrize("suite", PROFILES)
def test_srtp_drops_what_is_clear_damaged_or_repeated(suite):
    ours, theirs = SrtpCipher().keyed(suite, *KEYS[:2]), SrtpCipher().keyed(suite, *KEYS[1::-1])
    sent = ours.protect(packet(1))
    assert b"fax " not in sent
    for bad in (packet(1), sent[:20] + b"?" + sent[21:], sent[:5], b"", sent * 20):
        assert theirs.unprotect(bad) is None
    assert [theirs.unprotect(sent), theirs.unprotect(sent)] == [packet(1), None]


def test_a_new_key_one_way_leaves_the_other_counting_past_the_wrap():
    suite = next(iter(PROFILES))
    ours, theirs = SrtpCipher().keyed(suite, *KEYS[:2]), SrtpCipher().keyed(suite, *KEYS[1::-1])
    for sequence in range(0xFFFE, 0x10003):
        if sequence == 0x10001:
            ours.keyed(suite, KEYS[0], KEYS[2])
        assert theirs.unprotect(ours.protect(packet(sequence))) == packet(sequence)
    assert ours.unprotect(theirs.keyed(suite, KEYS[2], KEYS[0]).protect(packet(5))) == packet(5)


def test_a_fax_in_srtp_leaves_no_key_in_its_capture_or_results():
    packets, encrypted = [], load_account("sips:192.0.2.1")
    writer = SimpleNamespace(write=lambda *packet: packets.append(packet[-1]))
    sent, received, pages = fax(PAGES[:1], accounts=(encrypted, encrypted), packets=writer)
    assert sent.ok and received.ok and pages == PAGES[:1]
    everything = b"".join(packets)
    assert b"RTP/SAVP" in everything and b"m=image" not in everything
    assert b"\xff" * 16 not in everything  # Silence would be that, in clear mu-law.
    keys = {
        line.partition(b"inline:")[2] for line in everything.split(b"\r\n") if b"inline:" in line
    }
    assert len(keys) == 1 and len(set(keys.pop())) == 1


@pytest.mark.parametrize("clear_side", [0, 1])
def test_a_peer_without_srtp_gets_no_media(clear_side):
    packets, accounts = [], [load_account("sips:192.0.2.1")] * 2
    accounts[clear_side] = replace(accounts[0], srtp=False)
    writer = SimpleNamespace(write=lambda *packet: packets.append(packet))
    sent, _, pages = fax(PAGES[:1], accounts=accounts, packets=writer)
    assert (sent.ok, pages) == (False, []) and "488" in sent.detail
    assert ("requires SRTP" in sent.detail) == (clear_side == 1)
    assert {transport for _, transport, *_ in packets} == {"tcp"}
