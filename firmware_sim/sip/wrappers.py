"""What can be put between a trunk and its socket: packet faults, and a recorder."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from random import Random

from faxemu.capture.pcap_writer import PcapWriter
from faxemu.voip.addresses import SocketAddress
from faxemu.voip.sip.digest import without_digests
from firmware_sim.clock import Clock
from firmware_sim.faults import Faults
from firmware_sim.sip.network import PacketHandler, Socket

SocketOpener = Callable[[PacketHandler], Socket]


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


class LossySocket:
    """A `Socket` whose packets suffer the faults in both directions."""

    def __init__(
        self,
        clock: Clock,
        faults: Faults,
        seed: str,
        opener: SocketOpener,
        on_packet: PacketHandler,
    ) -> None:
        random = Random(f"{faults.seed} {seed}")
        self._socket = opener(LossyPath(clock, faults, random, on_packet).carry)
        self._outward = LossyPath(clock, faults, random, self._socket.send)
        self.address = self._socket.address

    def send(self, data: bytes, target: SocketAddress) -> None:
        self._outward.carry(data, target)

    def close(self) -> None:
        self._socket.close()


class PacketRecorder:
    """Puts packets in a capture, without their digests. `now` gives the time to write."""

    def __init__(self, writer: PcapWriter, now: Callable[[], float]) -> None:
        self._writer = writer
        self._now = now

    def record(
        self, transport: str, source: SocketAddress, target: SocketAddress, data: bytes
    ) -> None:
        shown = without_digests(data) if data[:3].isalpha() else data
        self._writer.write(self._now(), transport, source, target, shown)


class RecordedSocket:
    """A `Socket` whose packets are recorded. `own_host` gives our address towards a peer."""

    def __init__(
        self,
        recorder: PacketRecorder,
        transport: str,
        own_host: Callable[[str], str],
        opener: SocketOpener,
        on_packet: PacketHandler,
    ) -> None:
        self._record = partial(recorder.record, transport)
        self._own_host = own_host
        self._on_packet = on_packet
        self._socket = opener(self._receive)
        self.address = self._socket.address

    def send(self, data: bytes, target: SocketAddress) -> None:
        self._record(self._facing(target), target, data)
        self._socket.send(data, target)

    def close(self) -> None:
        self._socket.close()

    def _receive(self, data: bytes, source: SocketAddress) -> None:
        self._record(source, self._facing(source), data)
        self._on_packet(data, source)

    def _facing(self, peer: SocketAddress) -> SocketAddress:
        return self.address._replace(host=self._own_host(peer.host))
