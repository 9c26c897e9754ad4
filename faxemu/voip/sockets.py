"""What a SIP trunk needs of a network; the real network; and running a clock by the wall.

Its sockets do not block. They are on a selector, whose keys hold what to call.
"""

from __future__ import annotations

import math
import os
import socket
import struct
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from selectors import EVENT_READ, EVENT_WRITE, BaseSelector
from threading import Thread
from typing import Protocol, TypeVar

from faxemu.clock import Alarm, Clock
from faxemu.voip.account import Account
from faxemu.voip.addresses import SIP_PORT, SocketAddress
from faxemu.voip.sip.framing import LARGEST_MESSAGE, SipFramer
from faxemu.voip.tls import TlsContexts, TlsLayer

T = TypeVar("T")

MOST_AT_ONCE = 64  # datagrams read from one socket before the others have their turn
MOST_CONNECTIONS = 64
MOST_UNSENT = 1 << 18  # octets, for a peer that does not read
IDLE_SECONDS = 32.0  # after which a connection that has no call is closed
LONGEST_SLEEP = 0.1  # so that a request to stop is noticed
CATCH_UP_SECONDS = 0.02  # of line time, between two looks at the sockets
MOST_LATENESS = 0.5

PacketHandler = Callable[[bytes, SocketAddress], None]  # takes the data and its source


class Socket(Protocol):
    """A UDP socket, or a TCP listener with its connections, which carry whole SIP messages."""

    @property
    def address(self) -> SocketAddress: ...

    def send(self, data: bytes, target: SocketAddress) -> None: ...

    def close(self) -> None: ...


class StreamPolicy(Protocol):
    """What a TCP listener asks of its owner."""

    def may_connect_to(self, target: SocketAddress) -> SocketAddress | None:
        """Where to connect, in order to reach a peer with which there is no connection."""

    def is_in_use(self, peer: SocketAddress) -> bool: ...

    def connection_lost(self, peer: SocketAddress, cause: str) -> None: ...


class Network(Protocol):
    """Each of these raises OSError if it cannot be done. Port 0 takes any that is free."""

    def date(self) -> float:
        """Seconds since 1970, for a capture."""

    def resolve(self, host: str) -> list[str]:
        """Every address that the system has for a name, IPv4 first. It blocks."""

    def run_aside(self, job: Callable[[], T], then: Callable[[T], None]) -> None:
        """Do a job that blocks, without holding up the clock, which later calls `then`."""

    def host_facing(self, host: str) -> str:
        """The address of ours from which packets go to that host."""

    def open_udp(self, address: SocketAddress, on_packet: PacketHandler) -> Socket: ...

    def open_tcp(
        self, address: SocketAddress, on_packet: PacketHandler, policy: StreamPolicy
    ) -> Socket: ...

    def open_tls(
        self,
        address: SocketAddress,
        on_packet: PacketHandler,
        policy: StreamPolicy,
        account: Account,
    ) -> Socket:
        """Also raises InputError for the account's certificates."""


class RealNetwork:
    """A `Network`."""

    def __init__(self, clock: Clock, selector: BaseSelector) -> None:
        self._clock = clock
        self._selector = selector

    def date(self) -> float:
        return time.time()

    def resolve(self, host: str) -> list[str]:
        try:
            found = socket.getaddrinfo(host, None, type=socket.SOCK_DGRAM)
        except UnicodeError:
            raise socket.gaierror(socket.EAI_NONAME, "not a host name") from None
        return sorted((str(entry[4][0]) for entry in found), key=_family)

    def run_aside(self, job: Callable[[], T], then: Callable[[T], None]) -> None:
        future: Future[T] = Future()

        def work() -> None:
            try:
                future.set_result(job())
            except Exception as error:
                future.set_exception(error)

        def poll() -> None:
            if future.done():
                then(future.result())
            else:
                self._clock.after(LONGEST_SLEEP, poll)

        Thread(target=work, daemon=True).start()  # An executor's thread would hold up the exit.
        poll()

    def host_facing(self, host: str) -> str:
        with socket.socket(_family(host), socket.SOCK_DGRAM) as probe:
            probe.connect((host, SIP_PORT))  # This only looks the route up; nothing is sent.
            return str(probe.getsockname()[0])

    def open_udp(self, address: SocketAddress, on_packet: PacketHandler) -> UdpSocket:
        return UdpSocket(self._selector, address, on_packet)

    def open_tcp(
        self, address: SocketAddress, on_packet: PacketHandler, policy: StreamPolicy
    ) -> TcpListener:
        return TcpListener(self._clock, self._selector, address, on_packet, policy)

    def open_tls(
        self,
        address: SocketAddress,
        on_packet: PacketHandler,
        policy: StreamPolicy,
        account: Account,
    ) -> TcpListener:
        tls = TlsContexts(account)
        return TcpListener(self._clock, self._selector, address, on_packet, policy, tls)


class UdpSocket:
    def __init__(
        self, selector: BaseSelector, address: SocketAddress, on_packet: PacketHandler
    ) -> None:
        self._selector = selector
        self._on_packet = on_packet
        self._socket = _bound(address, socket.SOCK_DGRAM)
        self.address = SocketAddress(*self._socket.getsockname()[:2])
        selector.register(self._socket, EVENT_READ, self._read)

    def send(self, data: bytes, target: SocketAddress) -> None:
        with suppress(OSError):  # It is one more lost datagram.
            self._socket.sendto(data, target)

    def close(self) -> None:
        if self._socket.fileno() >= 0:
            self._selector.unregister(self._socket)
            self._socket.close()

    def _read(self, events: int) -> None:
        for _ in range(MOST_AT_ONCE):
            try:
                data, source = self._socket.recvfrom(LARGEST_MESSAGE + 1)
            except OSError:
                return
            self._on_packet(data, SocketAddress(*source[:2]))


@dataclass(eq=False)
class TcpConnection:
    socket: socket.socket
    peer: SocketAddress
    heard_at: float
    tls: TlsLayer | None
    has_spoken: bool = False
    framer: SipFramer = field(default_factory=SipFramer)
    unsent: bytearray = field(default_factory=bytearray)

    @property
    def backlog(self) -> int:
        return len(self.unsent) + (len(self.tls.waiting) if self.tls else 0)

    def put(self, data: bytes) -> None:
        if self.tls:
            self.tls.waiting += data
        else:
            self.unsent += data

    def exchange(self, events: int) -> list[bytes]:
        """Read and write what can be, and return whole messages. Raises OSError or ValueError."""
        data = b""
        if events & EVENT_READ and not (data := self.socket.recv(LARGEST_MESSAGE)):
            raise ConnectionError("it closed the connection")
        if self.tls:
            data, records = self.tls.exchange(data)
            self.unsent += records
        if self.unsent and events & EVENT_WRITE:
            with suppress(BlockingIOError):
                del self.unsent[: self.socket.send(self.unsent)]
        return self.framer.feed(data)


class TcpListener:
    """Accepts connections, and makes one when its policy allows. Each carries SIP both ways.

    With TLS and no certificate of our own, it cannot accept any. Its connections then come from its
    own port, so that a server which calls our Contact finds that it is already connected to it.
    """

    def __init__(
        self,
        clock: Clock,
        selector: BaseSelector,
        address: SocketAddress,
        on_packet: PacketHandler,
        policy: StreamPolicy,
        tls: TlsContexts | None = None,
    ) -> None:
        self._clock = clock
        self._selector = selector
        self._on_packet = on_packet
        self._policy = policy
        self._connections: dict[SocketAddress, TcpConnection] = {}
        self._tls = tls
        self._accepts = tls is None or tls.can_accept
        self._listener = _bound(address, socket.SOCK_STREAM, is_shared=not self._accepts)
        self.address = SocketAddress(*self._listener.getsockname()[:2])
        if self._accepts:
            self._listener.listen()
            selector.register(self._listener, EVENT_READ, self._accept)
        self._next_sweep = Alarm(clock)
        self._sweep()

    def send(self, data: bytes, target: SocketAddress) -> None:
        if connection := self._connections.get(target) or self._connect(target):
            connection.put(data)
            self._watch(connection, EVENT_WRITE)
            if connection.backlog > MOST_UNSENT:
                self._drop(connection, "it does not read")

    def close(self) -> None:
        self._next_sweep.cancel()
        for connection in list(self._connections.values()):
            with suppress(OSError, ValueError):
                connection.exchange(EVENT_WRITE)
            self._drop(connection, "")
        if self._accepts and self._listener.fileno() >= 0:
            self._selector.unregister(self._listener)
        self._listener.close()

    def _connect(self, target: SocketAddress) -> TcpConnection | None:
        peer = self._policy.may_connect_to(target)
        if peer is None:
            self._report(target, "its connection has closed")
            return None
        if peer in self._connections:
            return self._connections[peer]
        source = self.address._replace(port=0) if self._accepts else self.address
        try:
            made = _bound(source, socket.SOCK_STREAM, is_shared=not self._accepts)
        except OSError as error:
            self._report(peer, str(error.strerror))
            return None
        if not self._accepts:  # TIME_WAIT would bar the next connection from this port.
            made.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        made.connect_ex(peer)  # A failure shows when the socket is first used.
        return self._add(made, peer, self._tls.connecting() if self._tls else None)

    def _accept(self, events: int) -> None:
        try:
            accepted, peer = self._listener.accept()
        except OSError:
            return
        spare = [each for each in self._connections.values() if not self._is_in_use(each)]
        if len(spare) >= MOST_CONNECTIONS:
            self._drop(min(spare, key=lambda each: each.heard_at), "too many connections")
        tls = self._tls.accepting() if self._tls else None
        self._add(accepted, SocketAddress(*peer[:2]), tls)

    def _add(self, made: socket.socket, peer: SocketAddress, tls: TlsLayer | None) -> TcpConnection:
        if peer in self._connections:
            self._drop(self._connections[peer], "")
        made.setblocking(False)
        connection = self._connections[peer] = TcpConnection(made, peer, self._clock.now, tls)
        self._selector.register(made, EVENT_READ, partial(self._serve, connection))
        return connection

    def _serve(self, connection: TcpConnection, events: int) -> None:
        if self._connections.get(connection.peer) is not connection:
            return  # It was dropped after the selector had reported it.
        try:
            messages = connection.exchange(events)
        except BlockingIOError:
            return
        except (OSError, ValueError) as error:
            self._drop(connection, getattr(error, "strerror", None) or str(error))
            return
        self._watch(connection, EVENT_WRITE * bool(connection.unsent))
        for message in messages:
            connection.heard_at, connection.has_spoken = self._clock.now, True
            self._on_packet(message, connection.peer)

    def _watch(self, connection: TcpConnection, events: int) -> None:
        serve = partial(self._serve, connection)
        self._selector.modify(connection.socket, EVENT_READ | events, serve)

    def _drop(self, connection: TcpConnection, cause: str) -> None:
        if self._connections.get(connection.peer) is connection:
            del self._connections[connection.peer]
            self._selector.unregister(connection.socket)
            connection.socket.close()
            if cause:
                self._report(connection.peer, cause)

    def _report(self, peer: SocketAddress, cause: str) -> None:
        self._clock.after(0, partial(self._policy.connection_lost, peer, cause))

    def _is_in_use(self, connection: TcpConnection) -> bool:
        return self._policy.is_in_use(connection.peer)

    def _sweep(self) -> None:
        self._next_sweep.after(IDLE_SECONDS / 4, self._sweep)
        for each in list(self._connections.values()):
            is_needed = each.has_spoken and self._is_in_use(each)
            if self._clock.now > each.heard_at + IDLE_SECONDS and not is_needed:
                self._drop(each, "it was idle")


class SocketRunner:
    """A peer's clock does not wait for ours, so time that the computer loses is made up.

    What has arrived meanwhile is read first, so that no timer takes a late read for a loss.
    But a long stall is mostly written off, and told to `on_stall`: to rush through it would use up
    T.30's retries before the peer could answer one.
    """

    def __init__(self, clock: Clock, selector: BaseSelector) -> None:
        self.worst_lateness = 0.0
        self.on_stall: Callable[[float], None] = lambda seconds: None
        self._clock = clock
        self._selector = selector
        self._origin = time.monotonic() - clock.now

    def run_until(self, is_over: Callable[[], bool], seconds: float = math.inf) -> None:
        clock = self._clock
        limit = clock.now + seconds
        while not is_over() and clock.now < limit:
            deadline = clock.deadline
            wake = min(limit if deadline is None else deadline, limit, clock.now + LONGEST_SLEEP)
            ready = self._selector.select(self._origin + wake - time.monotonic())
            now = time.monotonic() - self._origin
            self.worst_lateness = max(self.worst_lateness, now - wake)
            if now - wake > 2 * MOST_LATENESS:
                self._origin += now - wake - MOST_LATENESS
                self.on_stall(now - wake)
            clock.advance(min(now, wake + CATCH_UP_SECONDS))
            for key, events in ready:
                key.data(events)

    def skip_ahead(self) -> None:
        """Bring the clock up to date, after a time in which nothing ran it."""
        self._clock.advance(time.monotonic() - self._origin)


def _family(host: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in host else socket.AF_INET


def _bound(
    address: SocketAddress, kind: socket.SocketKind, *, is_shared: bool = False
) -> socket.socket:
    made = socket.socket(_family(address.host), kind)
    try:
        if is_shared or (kind == socket.SOCK_STREAM and os.name == "posix"):
            made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if made.family == socket.AF_INET6:
            made.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        made.setblocking(False)
        made.bind(address)
    except OSError:
        made.close()
        raise
    return made
