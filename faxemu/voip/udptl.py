"""UDPTL (T.38 9.1): one direction's datagrams put back in order, with losses made good."""

from __future__ import annotations

from collections.abc import Iterator
from heapq import heappop, heappush
from typing import NamedTuple

from faxemu.voip.rtp import signed

REDUNDANCY, PARITY = 0x00, 0x80
MAX_JUMP = 2000  # packets; a longer step is a new numbering, not a loss
MAX_SPAN = 64
PARITY_REACH = 32  # datagrams after a loss whose parity is tried
ENOUGH_VOTES = 8


class Udptl(NamedTuple):
    sequence: int
    primary: bytes
    extras: list[bytes]  # earlier packets, newest first; or parity messages
    span: int = 0  # how many packets a parity message covers; 0 for redundancy
    is_well_formed: bool = True  # to its end


class Arrival(NamedTuple):
    time: float
    packet: bytes
    missing_before: int = 0


class Cursor:
    """Reads octets and the lengths of aligned PER. IndexError past the end."""

    def __init__(self, data: bytes, at: int) -> None:
        self.data = data
        self.at = at

    def octet(self) -> int:
        self.at += 1
        return self.data[self.at - 1]

    def take(self, count: int) -> bytes:
        self.at += count
        if self.at > len(self.data):
            raise IndexError(self.at)
        return self.data[self.at - count : self.at]

    def length(self) -> int:
        first = self.octet()
        return first if first < 0x80 else (first & 0x7F) << 8 | self.octet()

    def item(self) -> bytes:
        return self.take(self.length())

    def is_spent(self) -> bool:
        """Whether only padding is left."""
        return self.at >= len(self.data) or not any(self.data[self.at :])


def could_be_udptl(datagram: bytes) -> bool:
    """A quick test that nearly all other traffic fails."""
    if len(datagram) < 6 or not datagram[2]:
        return False
    size = datagram[2]
    after = 3 + size if size < 0x80 else 4 + ((size & 0x7F) << 8 | datagram[3])
    return after < len(datagram) - 1 and not datagram[after] & 0x7F


def parse_udptl(datagram: bytes) -> Udptl | None:
    """The datagram, if at least its primary packet is whole."""
    cursor, sequence, primary = Cursor(datagram, 2), int.from_bytes(datagram[:2]), b""
    try:
        primary = cursor.item()
        choice = cursor.octet()
        span = int.from_bytes(cursor.item()) if choice == PARITY else 0
        extras = [cursor.item() for _ in range(cursor.length())]
        if primary and choice in (REDUNDANCY, PARITY) and span <= MAX_SPAN and cursor.is_spent():
            is_usable = choice == REDUNDANCY or (span and len(extras) <= PARITY_REACH)
            return Udptl(sequence, primary, extras if is_usable else [], span)
    except IndexError:
        pass
    return Udptl(sequence, primary, [], is_well_formed=False) if primary else None


def encode_udptl(datagram: Udptl) -> bytes:
    out = bytearray(datagram.sequence.to_bytes(2))
    _add_item(out, datagram.primary)
    out += bytes([PARITY, 1, datagram.span] if datagram.span else [REDUNDANCY])
    out.append(len(datagram.extras))
    for extra in datagram.extras:
        _add_item(out, extra)
    return bytes(out)


def _add_item(out: bytearray, data: bytes) -> None:
    size = len(data)
    if size >= 0x80:
        out.append(0x80 | size >> 8)
    out.append(size & 0xFF)
    out += data


def _parity_groups(number: int, datagram: Udptl, backwards: bool) -> Iterator[tuple[bytes, range]]:
    """Each parity message of a datagram, with the numbers of the packets that it covers."""
    step = len(datagram.extras)
    for age, message in enumerate(datagram.extras[:: -1 if backwards else 1], 1):
        yield message, range(number - age, number - age - datagram.span * step, -step)


class UdptlStream:
    """One direction's packets, once each and in order. Their numbers do not wrap here.

    A live call takes each packet as soon as it can. A capture first adds them all.
    """

    def __init__(self) -> None:
        self.reordered = self.recovered = 0
        self.redundancy = 0  # the most earlier packets, or parity messages, in one datagram
        self.due: int | None = None  # the number of the next packet to be taken
        self._highest = 0
        self._known: dict[int, Arrival] = {}
        self._primaries: set[int] = set()  # the known packets that came in their own datagram
        self._waiting: list[int] = []  # a heap of those that are yet to be taken
        self._parity: dict[int, Udptl] = {}
        self._backwards_votes = 0
        self._has_taken_primary = False

    def __len__(self) -> int:
        return len(self._primaries)

    @property
    def backlog(self) -> int:
        """How many numbers lie from the packet that is due to the newest."""
        return 0 if self.due is None else self._highest + 1 - self.due

    def continues_with(self, datagram: Udptl, most_behind: int = MAX_JUMP) -> bool:
        """False if the sender has begun to number its packets afresh, as some do in mid-call."""
        number = self._number(datagram)
        if number in self._primaries and self._known[number].packet != datagram.primary:
            return False
        return not self._primaries or -most_behind < number - self._highest < MAX_JUMP

    def delay_of(self, time: float, datagram: Udptl) -> float:
        """How long ago a later packet overtook this one, or 0."""
        later = range(self._number(datagram) + 1, self._highest + 1)
        return next((time - self._known[n].time for n in later if n in self._primaries), 0.0)

    def add(self, time: float, datagram: Udptl) -> None:
        number = self._number(datagram)
        if number in self._primaries:
            return
        self.reordered += number < self._highest
        self.redundancy = max(self.redundancy, len(datagram.extras))
        self._highest = max(number, self._highest)
        self._primaries.add(number)
        self._keep(number, Arrival(time, datagram.primary))
        if datagram.span:
            self._vote(number, datagram)
            self._parity[number] = datagram
            return
        for age, packet in enumerate(datagram.extras[: max(number, 0)], 1):
            if packet and number - age not in self._known:
                self._keep(number - age, Arrival(time, packet))

    def take(self, *, give_up: bool = False) -> Arrival | None:
        """The packet that is due, or with `give_up` the next one that can be had."""
        if self._waiting and self._waiting[0] != self.due:
            self._repair(self._waiting[0])
        if not self._waiting:
            return None
        missing = 0 if self.due is None else self._waiting[0] - self.due
        if missing and not give_up:
            return None
        number = heappop(self._waiting)
        self.due = number + 1
        self._has_taken_primary |= number in self._primaries
        self.recovered += self._has_taken_primary and number not in self._primaries
        arrival = self._known[number]
        return arrival._replace(missing_before=missing) if missing else arrival

    def forget(self, kept: int) -> None:
        """Bound the memory of a long call, keeping at least so many of the packets taken."""
        if self.due is not None and len(self._known) > 2 * kept:
            self._known = {n: each for n, each in self._known.items() if n >= self.due - kept}
            self._parity = {n: each for n, each in self._parity.items() if n >= self.due}
            self._primaries &= self._known.keys()

    def _number(self, datagram: Udptl) -> int:
        step = signed(datagram.sequence - self._highest, 16)
        return self._highest + step if self._primaries else datagram.sequence

    def _keep(self, number: int, arrival: Arrival) -> None:
        if number not in self._known and (self.due is None or number >= self.due):
            heappush(self._waiting, number)
        self._known[number] = arrival

    def _combined(self, message: bytes, group: range) -> bytes:
        return exclusive_or([message, *(self._known[n].packet for n in group if n in self._known)])

    def _repair(self, first: int) -> None:
        """Rebuild from parity (Annex C) each packet that alone is missing from its group."""
        groups = [
            (self._known[number].time, *group)
            for number in range(first, first + PARITY_REACH)
            if (datagram := self._parity.get(number))
            for group in _parity_groups(number, datagram, self._backwards_votes >= 0)
        ]
        count = -1
        while count < len(self._known):  # one repair may allow another
            count = len(self._known)
            for time, message, group in groups:
                absent = [n for n in group if n not in self._known]
                if len(absent) == 1 and absent[0] >= 0:
                    self._keep(absent[0], Arrival(time, self._combined(message, group)))

    def _vote(self, number: int, datagram: Udptl) -> None:
        """spandsp and Asterisk list their parity messages in reverse. Whole groups show it."""
        for backwards in (True, False) if abs(self._backwards_votes) < ENOUGH_VOTES else ():
            for message, group in _parity_groups(number, datagram, backwards):
                if all(n in self._known for n in group) and not any(self._combined(message, group)):
                    self._backwards_votes += 1 if backwards else -1


def exclusive_or(packets: list[bytes]) -> bytes:
    total = 0
    for packet in packets:
        total ^= int.from_bytes(packet, "little")
    return total.to_bytes(max(map(len, packets)), "little")
