"""Simulated networks for a SIP trunk: one in virtual time, and one that spoils packets."""

from __future__ import annotations

import errno
import itertools
import os
import time
from collections.abc import Callable
from functools import partial
from random import Random

from faxemu.clock import Clock
from faxemu.voip.account import Account
from faxemu.voip.addresses import SocketAddress
from faxemu.voip.sockets import Network, PacketHandler, Socket, StreamPolicy, T
from firmware_sim.faults import Faults

LATENCY_SECONDS = 0.01


class VirtualNetwork:
    """A `Network` on which every address is local and every packet takes the same short time."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.handlers: dict[tuple[str, SocketAddress], PacketHandler] = {}
        self._free_ports = itertools.count(40000)
        self._began = time.time() - clock.now

    def date(self) -> float:
        return self._began + self.clock.now

    def resolve(self, host: str) -> list[str]:
        return [host]

    def run_aside(self, job: Callable[[], T], then: Callable[[T], None]) -> None:
        self.clock.after(LATENCY_SECONDS, lambda: then(job()))

    def host_facing(self, host: str) -> str:
        return host

    def open_udp(self, address: SocketAddress, on_packet: PacketHandler) -> Socket:
        return self._open("udp", address, on_packet)

    def open_tcp(
        self, address: SocketAddress, on_packet: PacketHandler, policy: StreamPolicy
    ) -> Socket:
        return self._open("tcp", address, on_packet)

    def open_tls(
        self,
        address: SocketAddress,
        on_packet: PacketHandler,
        policy: StreamPolicy,
        account: Account,
    ) -> Socket:
        return self._open("tls", address, on_packet)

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


def with_faults(network: Network, clock: Clock, faults: Faults) -> Network:
    """The network with the faults that packets suffer. A `FaultyLine` has the others."""
    is_lossy = faults.has_packet_faults or faults.delay
    return LossyNetwork(network, clock, faults) if is_lossy else network


class LossyNetwork:
    """Another `Network`, on which UDP packets suffer the faults in both directions."""

    def __init__(self, network: Network, clock: Clock, faults: Faults) -> None:
        self.date, self.resolve = network.date, network.resolve
        self.host_facing, self.open_tcp = network.host_facing, network.open_tcp
        self.run_aside, self.open_tls = network.run_aside, network.open_tls
        self._network, self._clock, self._faults = network, clock, faults
        self._socket_numbers = itertools.count()

    def open_udp(self, address: SocketAddress, on_packet: PacketHandler) -> Socket:
        random = Random(f"{self._faults.seed} {next(self._socket_numbers)}")
        path_to = partial(LossyPath, self._clock, self._faults, random)
        socket = self._network.open_udp(address, path_to(on_packet).carry)
        return LossySocket(socket, path_to(socket.send))


class LossySocket:
    def __init__(self, socket: Socket, outward: LossyPath) -> None:
        self.address, self.close, self._outward = socket.address, socket.close, outward

    def send(self, data: bytes, target: SocketAddress) -> None:
        self._outward.carry(data, target)


class LossyPath:
    """One direction of a path that loses and delays packets.

    Losses come in bursts of `packet_burst` on average (Gilbert's model), or independently if that
    is 1. Each packet is late by `delay` and a random part of `jitter`, so that some overtake.
    """

    def __init__(
        self, clock: Clock, faults: Faults, random: Random, deliver: PacketHandler
    ) -> None:
        self._clock = clock
        self._faults = faults
        self._random = random
        self._deliver = deliver
        self._was_lost = False
        rate, burst = faults.packet_loss, faults.packet_burst
        self._chances = (rate, rate) if burst == 1 else (rate / burst / (1 - rate), 1 - 1 / burst)

    def carry(self, data: bytes, address: SocketAddress) -> None:
        self._was_lost = self._random.random() < self._chances[self._was_lost]
        if not self._was_lost:
            seconds = self._faults.delay + self._faults.jitter * self._random.random()
            self._clock.after(seconds, partial(self._deliver, data, address))
