"""Finding the server. DNS is real and on loopback; the calls are in virtual time."""

import selectors
import socket

import pytest

from faxemu.clock import Clock
from faxemu.errors import InputError, PortError
from faxemu.voip.account import load_account
from faxemu.voip.addresses import SocketAddress
from faxemu.voip.location import Lookup
from faxemu.voip.sockets import RealNetwork, SocketRunner
from faxemu.voip.trunk import SipTrunk
from firmware_sim.sip.network import VirtualNetwork
from tests.voip.bench import AUDIO, OURS, PEER, STRANGER, Script, sdp
from tests.voip.servers import Resolver

OTHER = SocketAddress("192.0.2.3", 5062)
SRV = [
    "_sip._udp.trunk.test SRV 20 0 5060 b.trunk.test.",
    "_sip._udp.trunk.test SRV 10 0 5062 a.trunk.test.",
    "a.trunk.test A 192.0.2.3",
    "b.trunk.test A 192.0.2.2",
]
EVERYTHING = [
    *SRV,
    'trunk.test NAPTR 10 0 "s" "SIPS+D2T" "" tls.trunk.test.',
    'trunk.test NAPTR 30 0 "s" "SIP+D2U" "" _sip._udp.trunk.test.',
    'trunk.test NAPTR 20 0 "S" "sip+d2t" "" tcp.trunk.test.',
    "tls.trunk.test SRV 0 0 5071 a.trunk.test.",
    "tcp.trunk.test SRV 0 0 5070 a.trunk.test.",
    "trunk.test A 192.0.2.9",
    "trunk.test AAAA 2001:db8::9",
]


@pytest.fixture
def resolver():
    with Resolver(*SRV) as running:
        yield running


@pytest.fixture
def account(tmp_path, resolver):
    def load(text='server = "trunk.test"'):
        (tmp_path / "a.toml").write_text(f'nameservers = ["{resolver.address}"]\n{text}')
        return load_account(f"sip:{tmp_path}/a.toml")

    return load


@pytest.fixture
def script(account):
    def make():
        loaded = account()
        keys = ("server", "srv_transports", "nameservers")
        return Script(**{key: getattr(loaded, key) for key in keys})

    return make


def flows(account):
    found = Lookup(account, VirtualNetwork(Clock())).run()
    return [f"{flow.transport} {flow.address}" for flow in found.priorities]


@pytest.mark.parametrize(
    ("records", "settings", "expected"),
    [
        (SRV, '"trunk.test"', ["udp 192.0.2.3:5062", "udp 192.0.2.2:5060"]),
        (EVERYTHING, '"trunk.test"', ["tcp 192.0.2.3:5070"]),
        (EVERYTHING, '"trunk.test"\ntransport = "tls"', ["tls 192.0.2.3:5071"]),
        (
            EVERYTHING[2:],
            '"trunk.test"\ntransport = "udp"',
            ["udp 192.0.2.9:5060", "udp [2001:db8::9]:5060"],
        ),
        (EVERYTHING, '"trunk.test:5060"', ["udp 192.0.2.9:5060", "udp [2001:db8::9]:5060"]),
        (SRV, '"a.trunk.test"\ntransport = "tls"', ["tls 192.0.2.3:5061"]),
        (SRV, '"trunk.test"\ntransport = "tls"', []),
        ([*SRV, "_sip._tcp.x.test SRV 0 0 7 b.trunk.test."], '"x.test"', ["tcp 192.0.2.2:7"]),
        (["_sip._udp.x.test SRV 0 0 0 .", "x.test A 192.0.2.9"], '"x.test"', []),
    ],
)
def test_dns_chooses_what_the_account_leaves_open(resolver, account, records, settings, expected):
    resolver.records = records
    assert flows(account(f"server = {settings}")) == expected


def test_an_address_or_a_port_needs_no_srv(resolver, account):
    assert flows(account('server = "192.0.2.9"')) == ["udp 192.0.2.9:5060"]
    assert resolver.asked == []
    assert load_account("sip:alice@localhost").srv_transports == ()


def test_a_resolver_that_fails_naptr_still_gives_srv(resolver, account):
    resolver.failing = {"NAPTR", "AAAA"}
    assert flows(account()) == ["udp 192.0.2.3:5062", "udp 192.0.2.2:5060"]


def test_a_server_that_cannot_be_found_is_named(resolver, account):
    clock = Clock()
    with pytest.raises(PortError, match=r"SIP server other\.test: DNS has no SIP server"):
        SipTrunk(account('server = "other.test"'), clock, VirtualNetwork(clock))
    resolver.failing = {"SRV"}
    with pytest.raises(PortError, match=r"query for SRV records of _sip\._udp\.trunk\.test failed"):
        SipTrunk(account(), clock, VirtualNetwork(clock))


def test_a_resolver_is_given_by_its_address(tmp_path):
    (tmp_path / "a.toml").write_text('nameservers = ["resolver.test"]')
    with pytest.raises(InputError, match="nameservers must list IP addresses"):
        load_account(f"sip:{tmp_path}/a.toml")


def test_a_fax_goes_by_the_second_address_when_the_first_is_silent(script):
    script, first = script(), []
    script.network.open_udp(OTHER, lambda data, source: first.append(data))
    script.be_called()
    assert first[0].startswith(b"INVITE sip:123@trunk.test SIP")
    assert script.sent("INVITE")[0].t < 10
    script.finish()


def call_from(script, source):
    """The status of our response."""
    heard = []
    caller = script.network.open_udp(source, lambda data, _: heard.append(int(data.split()[1])))
    caller.send(script.compose("OPTIONS", sdp(AUDIO), source=source), OURS)
    script.wait(1)
    caller.close()
    return heard[-1]


def test_every_address_is_the_servers_for_as_long_as_dns_has_it(resolver, script):
    script = script()
    script.socket.close()
    assert [call_from(script, each) for each in (OTHER, PEER, STRANGER)] == [200, 200, 403]
    resolver.records = [*SRV[:3], f"b.trunk.test A {STRANGER.host}"]
    script.wait(resolver.ttl)
    assert [call_from(script, each) for each in (OTHER, PEER, STRANGER)] == [200, 403, 200]


@pytest.mark.parametrize("failing", [{"SRV"}, {"A"}, set()])
def test_the_server_is_kept_while_dns_fails_or_forgets_it(resolver, script, failing):
    script = script()
    resolver.asked, resolver.failing, resolver.records = [], failing, SRV if failing else []
    script.wait(100)
    assert resolver.asked and call_from(script, OTHER) == 200


def test_the_registration_follows_a_server_that_moves(resolver, script):
    resolver.records = SRV[1:3]
    resolver.ttl = 3600
    script, statuses = script(), []
    script.trunk.register(statuses.append)
    script.wait(10)
    resolver.records = [SRV[0], SRV[3]]
    script.respond(script.expect("REGISTER", 70), 200)
    script.wait(1)
    assert statuses[-1] == "registered alice at trunk.test"


def test_a_call_stays_where_it_is_when_the_server_moves(resolver, script):
    resolver.records, resolver.ttl = [SRV[0], SRV[3]], 1
    script = script()
    script.be_called()
    resolver.records = SRV[1:3]
    script.finish()
    assert [flow.address for flow in script.trunk.server_flows] == [OTHER]
    script.expect("BYE")


def test_a_slow_resolver_does_not_hold_the_clock_up(resolver, account):
    resolver.records = ["trunk.test A 127.0.0.1"]
    with selectors.DefaultSelector() as selector, socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 0))
        clock, port = Clock(), server.getsockname()[1]
        trunk = SipTrunk(
            account(f'server = "trunk.test:{port}"'), clock, RealNetwork(clock, selector)
        )
        resolver.is_awake.clear()
        resolver.asked, resolver.records = [], ["trunk.test A 127.0.0.2"]
        clock.advance(resolver.ttl)
        runner = SocketRunner(clock, selector)
        runner.run_until(lambda: bool(resolver.asked), 30)
        clock.after(0.05, resolver.is_awake.set)  # Only a clock that still runs can wake it.
        runner.run_until(lambda: trunk.server_flows[0].address.host == "127.0.0.2", 20)
        trunk.close()
    assert [flow.address for flow in trunk.server_flows] == [("127.0.0.2", port)]
