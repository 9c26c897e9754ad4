"""What a SIP trunk needs of a network, and a network that exists only in virtual time."""

from __future__ import annotations

import errno
import itertools
import os
from collections.abc import Callable
from functools import partial
from typing import Protocol

from faxemu.voip.addresses import SocketAddress
from firmware_sim.clock import Clock

PacketHandler = Callable[[bytes, SocketAddress], None]  # takes the data and its source

LATENCY_SECONDS = 0.01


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

    def resolve(self, host: str) -> str: ...

    def host_facing(self, host: str) -> str:
        """The address of ours from which packets go to that host."""

    def open_udp(self, address: SocketAddress, on_packet: PacketHandler) -> Socket: ...

    def open_tcp(
        self, address: SocketAddress, on_packet: PacketHandler, policy: StreamPolicy
    ) -> Socket: ...


class VirtualNetwork:
    """A `Network` on which every address is local and every packet takes the same short time."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.handlers: dict[tuple[str, SocketAddress], PacketHandler] = {}
        self._free_ports = itertools.count(40000)

    def resolve(self, host: str) -> str:
        return host

    def host_facing(self, host: str) -> str:
        return host

    def open_udp(self, address: SocketAddress, on_packet: PacketHandler) -> Socket:
        return self._open("udp", address, on_packet)

    def open_tcp(
        self, address: SocketAddress, on_packet: PacketHandler, policy: StreamPolicy
    ) -> Socket:
        return self._open("tcp", address, on_packet)

    def _open(self, transport: str, address: SocketAddress, on_packet: PacketHandler) -> Socket:
        address = address._replace(port=address.port or next(self._free_ports))
        if (transport, address) in self.handlers:
            raise OSError(errno.EADDRINUSE, os.strerror(errno.EADDRINUSE))
        self.handlers[transport, address] = on_packet
        return VirtualSocket(self, transport, address)


class VirtualSocket:
    def __init__(self, network: VirtualNetwork, transport: str, address: SocketAddress) -> None:
        self.address = address
        self._network = network
        self._transport = transport

    def send(self, data: bytes, target: SocketAddress) -> None:
        self._network.clock.after(LATENCY_SECONDS, partial(self._deliver, data, target))

    def close(self) -> None:
        self._network.handlers.pop((self._transport, self.address), None)

    def _deliver(self, data: bytes, target: SocketAddress) -> None:
        if handler := self._network.handlers.get((self._transport, target)):
            handler(data, self.address)
