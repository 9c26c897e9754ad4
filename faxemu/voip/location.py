"""Finding an account's server in DNS, by NAPTR, SRV and address records (RFC 3263)."""

from __future__ import annotations

import socket
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from faxemu.clock import Alarm, Clock
from faxemu.voip.account import Account
from faxemu.voip.addresses import SipFlow, SocketAddress, as_ip
from faxemu.voip.sockets import Network

if TYPE_CHECKING:
    from dns.resolver import Resolver

NAPTR_SERVICES = {b"SIP+D2U": "udp", b"SIP+D2T": "tcp", b"SIPS+D2T": "tls"}
SRV_LABELS = {"udp": "_sip._udp", "tcp": "_sip._tcp", "tls": "_sips._tcp"}
QUERY_SECONDS = 3.0
LEAST_SECONDS, MOST_SECONDS = 5.0, 3600.0  # between look-ups, whatever the records' TTL
USUAL_SECONDS = 60.0  # after a failure, and for the system's resolver, which gives no TTL
MOST_RECORDS = 16  # that are followed, of one answer


@dataclass
class Location:
    """Where the server is. All of the flows have one transport."""

    priorities: dict[SipFlow, int] = field(default_factory=dict)  # in the order to try them
    seconds: float = MOST_SECONDS  # for which it holds
    failure: str = ""  # of a query, so there may be more flows than these


class Lookup:
    """One search for the server. It blocks, and a failure is part of its result."""

    def __init__(self, account: Account, network: Network) -> None:
        assert account.server is not None
        self._account, self._server, self._network = account, account.server, network
        self._found = Location()

    def run(self) -> Location:
        found, has_srv = self._found, False
        for transport, name in self._srv_names():
            for record in self._ask(name, "SRV"):
                has_srv = True
                if record.port and str(record.target) != ".":  # A dot says "not here" (RFC 2782).
                    hosts = self._addresses(str(record.target))
                    self._add(hosts, record.port, transport, record.priority)
            if found.priorities:
                return found
        if not has_srv:
            self._add(self._own_addresses(), self._server.port, self._account.transport, 0)
        return found

    def _srv_names(self) -> Iterator[tuple[str, str]]:
        """Each with its transport: those that NAPTR records give, and then the usual ones."""
        transports, host = self._account.srv_transports, self._server.host
        for record in self._ask(host, "NAPTR") if transports else ():
            transport = NAPTR_SERVICES.get(record.service.upper())
            if transport in transports and record.flags.lower() == b"s":
                yield transport, str(record.replacement)
        yield from ((each, f"{SRV_LABELS[each]}.{host}") for each in transports)

    def _own_addresses(self) -> list[str]:
        """The system is asked for those of the server's own name, so that the hosts file counts."""
        host = self._server.host
        if as_ip(host):
            return [str(as_ip(host))]
        if self._account.nameservers:
            return self._addresses(host)
        self._found.seconds = min(self._found.seconds, USUAL_SECONDS)
        try:
            return self._network.resolve(host)
        except OSError as error:
            if error.errno != socket.EAI_NONAME:
                self._fail(str(error.strerror))
            return []

    def _addresses(self, name: str) -> list[str]:
        return [record.address for kind in ("A", "AAAA") for record in self._ask(name, kind)]

    def _add(self, hosts: list[str], port: int, transport: str, priority: int) -> None:
        for host in hosts:
            flow = SipFlow(SocketAddress(host, port), transport)
            self._found.priorities.setdefault(flow, priority)

    def _ask(self, name: str, kind: str) -> list[Any]:
        """The records in the order to use them, which for SRV is by priority and a weighted lot."""
        from dns.exception import DNSException, Timeout
        from dns.resolver import NXDOMAIN, NoAnswer

        try:
            answer = self._resolver.resolve(name, kind, lifetime=QUERY_SECONDS)
        except (NXDOMAIN, NoAnswer):
            return []
        except DNSException as error:
            what = "got no answer" if isinstance(error, Timeout) else "failed"
            self._fail(f"the DNS query for {kind} records of {name} {what}")
            return []
        assert answer.rrset is not None
        self._found.seconds = min(self._found.seconds, answer.chaining_result.minimum_ttl)
        return answer.rrset.processing_order()[:MOST_RECORDS]

    def _fail(self, cause: str) -> None:
        self._found.failure = self._found.failure or cause
        self._found.seconds = min(self._found.seconds, USUAL_SECONDS)

    @cached_property
    def _resolver(self) -> Resolver:
        from dns.nameserver import Do53Nameserver
        from dns.resolver import Resolver

        resolver = Resolver(configure=not self._account.nameservers)
        if self._account.nameservers:
            resolver.nameservers = [Do53Nameserver(*each) for each in self._account.nameservers]
        return resolver


class ServerWatch:
    """Looks the server up again when its records expire, while calls go on.

    `on_change` gets the flows for which `is_usable` holds, the best first. No flow is given up
    because DNS is failing, or has nothing at all to offer.
    """

    def __init__(
        self,
        account: Account,
        clock: Clock,
        network: Network,
        is_usable: Callable[[SipFlow], bool],
        on_change: Callable[[list[SipFlow]], None],
    ) -> None:
        srv_transports = (account.transport,) if account.srv_transports else ()
        self._account = replace(account, srv_transports=srv_transports)
        self._clock, self._network = clock, network
        self._is_usable, self._on_change = is_usable, on_change
        self._priorities: dict[SipFlow, int] = {}
        self._found_at: float | None = None  # None while no further look-up may begin
        self._next_lookup = Alarm(clock)
        self._is_stopped = False

    @property
    def flows(self) -> list[SipFlow]:
        return list(self._priorities)

    def take(self, found: Location) -> None:
        usable = {flow: n for flow, n in found.priorities.items() if self._is_usable(flow)}
        if found.failure or not usable:
            usable = self._priorities | usable
            found.seconds = min(found.seconds, USUAL_SECONDS)
        if usable != self._priorities:  # The order is left out: it is drawn by lot each time.
            self._priorities = usable
            self._on_change(self.flows)
        if self._account.server and not as_ip(self._account.server.host):
            self._found_at = self._clock.now
            self._next_lookup.after(max(found.seconds, LEAST_SECONDS), self._look_up)

    def look_up_soon(self) -> None:
        """No address has answered, so the server may have moved."""
        if self._found_at is not None:
            self._next_lookup.at(self._found_at + LEAST_SECONDS, self._look_up)

    def stop(self) -> None:
        self._is_stopped, self._found_at = True, None
        self._next_lookup.cancel()

    def _look_up(self) -> None:
        def then(found: Location) -> None:
            if not self._is_stopped:
                self.take(found)

        self._found_at = None
        self._network.run_aside(Lookup(self._account, self._network).run, then)
