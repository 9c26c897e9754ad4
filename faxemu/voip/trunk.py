"""A SIP account on a network, shared by any number of lines."""

from __future__ import annotations

import errno
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import lru_cache, partial
from random import Random, SystemRandom
from typing import Protocol

from faxemu.clock import Clock
from faxemu.errors import PortError
from faxemu.voip.account import Account
from faxemu.voip.addresses import DEFAULT_PORTS, SipFlow, SocketAddress, as_ip
from faxemu.voip.location import Location, Lookup, ServerWatch
from faxemu.voip.sip.addressing import number_called
from faxemu.voip.sip.agent import UserAgent
from faxemu.voip.sip.digest import without_digests
from faxemu.voip.sip.messages import SipMessage, user_of
from faxemu.voip.sip.transactions import ServerTransaction
from faxemu.voip.sockets import Network, PacketHandler, Socket

LOOPBACK = "127.0.0.1"
MOST_PORTS_TRIED = 2000
SPARE_TRIES = 8  # at finding a free SIP port


class PacketWriter(Protocol):
    def write(
        self, time: float, transport: str, source: SocketAddress, target: SocketAddress, data: bytes
    ) -> None: ...


class TrunkLine(Protocol):
    """A line to which the trunk may offer a call. One to its `number` prefers it."""

    number: str

    @property
    def is_attended(self) -> bool: ...

    @property
    def is_free(self) -> bool: ...

    def offer(self, transaction: ServerTransaction) -> None: ...


class TrunkCall(Protocol):
    def close(self) -> None: ...


class SipTrunk:
    """Owns the sockets and the user agent. Raises PortError if it cannot listen or find
    the server, and InputError for a certificate file.

    `packets` gets a copy of all that is sent and received, without digests and keys, and as it
    is within TLS. `random` is for calls that must be repeatable.
    """

    def __init__(
        self,
        account: Account,
        clock: Clock,
        network: Network,
        *,
        packets: PacketWriter | None = None,
        random: Random | None = None,
    ) -> None:
        self.account = account
        self.clock = clock
        self.random = random or SystemRandom()
        self.lines: list[TrunkLine] = []
        self.calls: set[TrunkCall] = set()  # including those that are ringing or ending
        self._network = network
        self.packets = packets  # A socket keeps the writer that was here when it was opened.
        self._host_facing = lru_cache(256)(network.host_facing)
        self._sockets: dict[str, Socket] = {}
        found = Lookup(account, network).run() if account.server else Location()
        server = self._first_flow(found)
        if server:
            self.account = account = replace(account, transport=server.transport)
        self.address = self._listen(server)
        self.agent = UserAgent(
            account, server, clock, self.random, self._send, self.address_facing, self._offer
        )
        self._watch = ServerWatch(account, clock, network, self._can_reach, self.agent.server_found)
        self._watch.take(found)
        self.agent.on_server_lost = self._watch.look_up_soon

    @property
    def is_idle(self) -> bool:
        return not self.calls and self.agent.is_idle

    @property
    def server_flows(self) -> list[SipFlow]:
        """All at which DNS has the server, the best first."""
        return self._watch.flows

    def check_callable(self) -> None:
        """Raises PortError if no call could reach us."""
        account = self.account
        has_way_in = account.certificate or account.registers(is_waiting=True)
        if account.transport == "tls" and not has_way_in:
            raise PortError(
                "to take calls over TLS, the account must register or have a certificate"
            )

    def register(self, on_status: Callable[[str], None]) -> None:
        """Start to keep the account registered. `on_status` is told whenever that changes."""
        last = ""

        def on_result(response: SipMessage) -> None:
            nonlocal last
            assert self.agent.registration
            failure = self.agent.registration.failure
            text = f"{self.account.user} at {self.account.server_text}"
            text = f"could not register {text}: {failure}" if failure else f"registered {text}"
            if text != last:
                on_status(last := text)

        self.agent.register(on_result)

    def leave(self) -> None:
        """End every call and the registration. The trunk must run on until it `is_idle`."""
        self.lines.clear()
        self._watch.stop()
        for call in list(self.calls):
            call.close()
        if self.agent.registration:
            self.agent.registration.end()

    def close(self) -> None:
        self.leave()
        while self._sockets:
            self._sockets.popitem()[1].close()

    # For its calls

    def server_host(self) -> str:
        """Where calls go. Raises PortError if the account does not say."""
        if self.agent.server is None:
            raise PortError("a call needs a server or a peer to go to: use sip:USER@HOST[:PORT]")
        return self.agent.server.address.host

    def address_facing(self, host: str) -> SocketAddress:
        """Our SIP address as we give it to a peer."""
        if public := self.account.public_address:
            return public._replace(port=public.port or self.address.port)
        return self.address._replace(host=self._own_host(host))

    def open_media_socket(self, on_packet: PacketHandler) -> Socket:
        """A socket on an even port, chosen at random (RFC 3550 clause 11). Raises OSError."""
        ports = self.account.media_ports
        even = range(ports.start + ports.start % 2, ports.stop, 2)
        first, failure = self.random.randrange(len(even)), OSError()
        for step in range(min(len(even), MOST_PORTS_TRIED)):
            address = self.address._replace(port=even[(first + step) % len(even)])
            try:
                return self._open("udp", address, on_packet)
            except OSError as error:
                failure = error
                if error.errno != errno.EADDRINUSE:
                    break
        raise failure

    # For its TCP or TLS listener

    def may_connect_to(self, target: SocketAddress) -> SocketAddress | None:
        flows = filter(None, [self.agent.server, *self.server_flows])
        same_host = [flow.address for flow in flows if flow.address.host == target.host]
        return target if target in same_host else next(iter(same_host), None)

    def is_in_use(self, peer: SocketAddress) -> bool:
        return self.agent.is_known(self._stream_to(peer))

    def connection_lost(self, peer: SocketAddress, cause: str) -> None:
        self.agent.flow_failed(self._stream_to(peer), cause)

    def _stream_to(self, peer: SocketAddress) -> SipFlow:
        return SipFlow(peer, "tls" if self.account.transport == "tls" else "tcp")

    def _first_flow(self, found: Location) -> SipFlow | None:
        """The best to which there is a route. It settles our transport and our own address."""
        named, listen = self.account.server, self.account.listen
        if named is None:
            return None
        cause = found.failure or "DNS has no SIP server or address for that name"
        for flow in found.priorities:
            if listen and as_ip(listen.host) and not _can_reach(listen.host, flow.address.host):
                cause = f"{flow.address} cannot be reached from {listen}"
                continue
            try:
                self._host_facing(flow.address.host)
            except OSError as error:
                cause = str(error.strerror)
            else:
                return flow
        raise PortError(f"SIP server {self.account.server_text}: {cause}")

    def _can_reach(self, flow: SipFlow) -> bool:
        return _can_reach(self.address.host, flow.address.host)

    def _listen(self, server: SipFlow | None) -> SocketAddress:
        own = self.account.transport
        transports = [own] if server or own == "tls" else ["tcp", "udp"]
        address = self.account.listen or SocketAddress(LOOPBACK, DEFAULT_PORTS[own])
        if server and self.account.listen is None:
            address = SocketAddress(self._host_facing(server.address.host), 0)
        try:
            address = address._replace(host=self._network.resolve(address.host)[0])
            if server and not _can_reach(address.host, server.address.host):
                raise PortError(f"SIP server {server.address} cannot be reached from {address}")
            for _ in range(0 if address.port else SPARE_TRIES):
                with suppress(OSError):  # A port that is free for TCP may be taken for UDP.
                    return self._bind(transports, address)
            return self._bind(transports, address)
        except OSError as error:
            raise PortError(f"cannot listen for SIP on {address}: {error.strerror}") from None

    def _bind(self, transports: list[str], address: SocketAddress) -> SocketAddress:
        with ExitStack() as opened:
            for transport in transports:
                made = self._open(transport, address, partial(self._receive, transport))
                self._sockets[transport] = made
                opened.callback(made.close)
                address = made.address
            opened.pop_all()
        return address

    def _open(self, transport: str, address: SocketAddress, on_packet: PacketHandler) -> Socket:
        def open_socket(handler: PacketHandler) -> Socket:
            if transport == "tls":
                return self._network.open_tls(address, handler, self, self.account)
            if transport == "tcp":
                return self._network.open_tcp(address, handler, self)
            return self._network.open_udp(address, handler)

        if self.packets is None:
            return open_socket(on_packet)
        record = partial(self._record, self.packets, "udp" if transport == "udp" else "tcp")
        return RecordedSocket(open_socket, on_packet, record)

    def _record(
        self,
        packets: PacketWriter,
        transport: str,
        port: int,
        peer: SocketAddress,
        data: bytes,
        is_ours: bool,
    ) -> None:
        own = SocketAddress(self._own_host(peer.host), port)
        source, target = (own, peer) if is_ours else (peer, own)
        shown = without_digests(data) if data[:3].isalpha() else data
        packets.write(self._network.date(), transport, source, target, shown)

    def _receive(self, transport: str, data: bytes, source: SocketAddress) -> None:
        self.agent.receive(data, SipFlow(source, transport))

    def _own_host(self, peer_host: str) -> str:
        if self.address.host not in ("0.0.0.0", "::"):
            return self.address.host
        try:
            return self._host_facing(peer_host)
        except OSError:
            return self.address.host

    def _send(self, data: bytes, flow: SipFlow) -> None:
        if socket := self._sockets.get(flow.transport):
            socket.send(data, flow.address)

    def _offer(self, transaction: ServerTransaction) -> None:
        invite = transaction.request
        called, addressed = number_called(invite, self.account), user_of(invite.uri)
        attended = [line for line in self.lines if line.is_attended]
        free = [line for line in attended if line.is_free]
        if free:
            best = max(free, key=lambda line: (line.number == called, line.number == addressed))
            best.offer(transaction)
        elif attended:
            transaction.refuse(486, "every line is busy")
        else:
            transaction.refuse(480, "no line is attended")


class RecordedSocket:
    """A `Socket`. `record` gets its port, the peer, the data, and whether we sent that."""

    def __init__(
        self,
        open_socket: Callable[[PacketHandler], Socket],
        on_packet: PacketHandler,
        record: Callable[[int, SocketAddress, bytes, bool], None],
    ) -> None:
        self._on_packet, self._record = on_packet, record
        self._socket = open_socket(self._receive)
        self.address, self.close = self._socket.address, self._socket.close

    def send(self, data: bytes, target: SocketAddress) -> None:
        self._record(self.address.port, target, data, True)
        self._socket.send(data, target)

    def _receive(self, data: bytes, source: SocketAddress) -> None:
        self._record(self.address.port, source, data, False)
        self._on_packet(data, source)


def _can_reach(own_host: str, host: str) -> bool:
    own, other = as_ip(own_host), as_ip(host)
    if own is None or other is None or own.version != other.version:
        return False
    return other.is_loopback or not own.is_loopback
