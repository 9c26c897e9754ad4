"""UDPTL on a live call (T.38 9.1): numbering packets, and making losses good as they happen."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

from faxemu.clock import Alarm, Clock
from faxemu.voip.account import Recovery
from faxemu.voip.udptl import Udptl, UdptlStream, encode_udptl, exclusive_or

FEC_SPAN = FEC_MESSAGES = 3
REORDER_SECONDS = 0.25  # how long a missing packet is waited for
REMEMBERED = 256  # packets, on either side of the next one due


class UdptlWriter:
    """Wraps each IFP packet with as much error recovery as `max_datagram` has room for."""

    def __init__(self, recovery: Recovery, redundancy: int, max_datagram: int) -> None:
        self.recovery = recovery
        self.max_datagram = max_datagram
        self._redundancy = redundancy
        self._sequence = 0
        self._sent: deque[bytes] = deque(maxlen=16)  # the newest first

    @property
    def depth(self) -> int:
        """How many packets' worth of recovery go with each packet, if there is room."""
        if self.recovery is Recovery.REDUNDANCY:
            return self._redundancy
        return FEC_MESSAGES if self.recovery is Recovery.FEC else 0

    def wrap(self, packet: bytes) -> bytes:
        for depth in range(self.depth, -1, -1):
            datagram = encode_udptl(self._protected(packet, depth))
            if len(datagram) <= self.max_datagram:
                break
        self._sent.appendleft(packet)
        self._sequence = (self._sequence + 1) & 0xFFFF
        return datagram

    def _protected(self, packet: bytes, depth: int) -> Udptl:
        sent = list(self._sent)
        if self.recovery is not Recovery.FEC or not 0 < depth * FEC_SPAN <= len(sent):
            return Udptl(self._sequence, packet, sent[:depth])
        # The oldest group comes first, as spandsp and Asterisk expect.
        groups = [sent[age : depth * FEC_SPAN : depth] for age in reversed(range(depth))]
        return Udptl(self._sequence, packet, list(map(exclusive_or, groups)), FEC_SPAN)


class UdptlReader:
    """Hands on IFP packets once each and in order, and says how many are lost for good."""

    def __init__(
        self, clock: Clock, on_packet: Callable[[bytes], None], on_loss: Callable[[int], None]
    ) -> None:
        self._on_packet, self._on_loss = on_packet, on_loss
        self._clock = clock
        self._stream = UdptlStream()
        self._awaited: int | None = None
        self._patience = Alarm(clock)

    def add(self, datagram: Udptl) -> None:
        if not self._stream.continues_with(datagram, REMEMBERED):
            self._stream, self._awaited = UdptlStream(), None
        self._stream.add(self._clock.now, datagram)
        self._hand_on()

    def close(self) -> None:
        self._patience.cancel()

    def _hand_on(self, give_up: bool = False) -> None:
        stream = self._stream
        while arrival := stream.take(give_up=give_up or stream.backlog > REMEMBERED):
            give_up = False
            if arrival.missing_before:
                self._on_loss(arrival.missing_before)
            self._on_packet(arrival.packet)
        stream.forget(REMEMBERED)
        if not stream.backlog:
            self._patience.cancel()
        elif self._awaited != stream.due:
            self._awaited = stream.due
            self._patience.after(REORDER_SECONDS, lambda: self._hand_on(give_up=True))
