"""UDPTL on a live call (T.38 9.1): numbering packets, and making losses good as they happen."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

from faxemu.voip.account import Recovery
from faxemu.voip.timers import Timeout, Timers
from faxemu.voip.udptl import MAX_JUMP, Udptl, encode_udptl, exclusive_or, parity_groups

FEC_SPAN = FEC_MESSAGES = 3
REORDER_SECONDS = 0.25  # how long a missing packet is waited for
REMEMBERED = 256  # packets, on either side of the next one due
MOST_PARITY_DATAGRAMS = 32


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
        depths = {Recovery.REDUNDANCY: self._redundancy, Recovery.FEC: FEC_MESSAGES}
        return depths.get(self.recovery, 0)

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
        self, timers: Timers, on_packet: Callable[[bytes], None], on_loss: Callable[[int], None]
    ) -> None:
        self._on_packet, self._on_loss = on_packet, on_loss
        self._known: dict[int, bytes] = {}  # by a number that does not wrap
        self._due: int | None = None
        self._parity: deque[tuple[int, Udptl]] = deque(maxlen=MOST_PARITY_DATAGRAMS)
        self._backwards_votes = 0
        self._awaited: int | None = None
        self._patience = Timeout(timers)

    def add(self, datagram: Udptl) -> None:
        number = self._number(datagram)
        self._known.setdefault(number, datagram.primary)
        if datagram.span:
            self._vote(number, datagram)
            self._parity.append((number, datagram))
        else:
            for age, packet in enumerate(datagram.extras, 1):
                if packet:
                    self._known.setdefault(number - age, packet)
        self._hand_on()

    def close(self) -> None:
        self._patience.cancel()

    def _number(self, datagram: Udptl) -> int:
        """The datagram's number. Peers may start from any, and some start again in mid-call."""
        if self._due is not None:
            number = self._due + (datagram.sequence - self._due + 0x8000) % 0x10000 - 0x8000
            earlier = self._known.get(number, datagram.primary)
            is_consistent = earlier.rstrip(b"\0") == datagram.primary.rstrip(b"\0")
            if is_consistent and -REMEMBERED < number - self._due < MAX_JUMP:
                return number
        self._known.clear()
        self._parity.clear()
        earlier_ones = 0 if datagram.span else len(list(filter(None, datagram.extras)))
        self._due = max(datagram.sequence - earlier_ones, 0)
        return datagram.sequence

    def _hand_on(self) -> None:
        assert self._due is not None
        while self._due in self._known or self._repair(self._due):
            self._due += 1
            self._on_packet(self._known[self._due - 1])
        if len(self._known) > 2 * REMEMBERED:
            oldest = self._due - REMEMBERED
            self._known = {n: packet for n, packet in self._known.items() if n >= oldest}
        newest = max(self._known)
        if newest < self._due:
            self._patience.cancel()
        elif newest - self._due > REMEMBERED:
            self._give_up()
        elif self._awaited != self._due:
            self._awaited = self._due
            self._patience.after(REORDER_SECONDS, self._give_up)

    def _give_up(self) -> None:
        assert self._due is not None
        due = self._due
        resumed = min(number for number in self._known if number > due)
        while resumed - 1 > due and self._repair(resumed - 1):
            resumed -= 1
        self._due = resumed
        self._on_loss(resumed - due)
        self._hand_on()

    def _repair(self, number: int) -> bool:
        """Rebuild a packet from parity (Annex C), if all others of some group are known."""
        for later, datagram in self._parity:
            if later > number:
                for message, group in parity_groups(later, datagram, self._backwards_votes >= 0):
                    others = [self._known.get(n) for n in group if n != number]
                    if number in group and all(others):
                        self._known[number] = exclusive_or([message, *filter(None, others)])
                        return True
        return False

    def _vote(self, number: int, datagram: Udptl) -> None:
        """Senders differ in the order of their parity messages. Whole groups show which it is."""
        for backwards in (True, False) if abs(self._backwards_votes) < 8 else ():
            for message, group in parity_groups(number, datagram, backwards):
                if all(n in self._known for n in group):
                    agrees = not any(exclusive_or([message, *(self._known[n] for n in group)]))
                    self._backwards_votes += agrees * (1 if backwards else -1)
