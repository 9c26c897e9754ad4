"""UDPTL (T.38 9.1): one direction's datagrams put back in order, with losses made good."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

REDUNDANCY, PARITY = 0x00, 0x80
MAX_JUMP = 2000  # packets; a longer step is a new numbering, not a loss
MAX_DELAY = 3.0  # seconds by which a packet can be overtaken
MAX_SPAN = 64


class Udptl(NamedTuple):
    sequence: int
    primary: bytes
    extras: list[bytes]  # earlier packets, newest first; or parity messages
    span: int = 0  # how many packets a parity message covers; 0 for redundancy
    is_sound: bool = True  # whether the datagram was well formed to its end


class Arrival(NamedTuple):
    time: float
    packet: bytes
    missing_before: int = 0


class Cursor:
    """Reads octets and the lengths of aligned PER. IndexError past the end."""

    def __init__(self, data: bytes, at: int) -> None:
        self.data = data
        self.at = at

    def take(self, count: int) -> bytes:
        self.at += count
        if self.at > len(self.data):
            raise IndexError(self.at)
        return self.data[self.at - count : self.at]

    def length(self) -> int:
        first = self.take(1)[0]
        return first if first < 0x80 else (first & 0x7F) << 8 | self.take(1)[0]

    def item(self) -> bytes:
        return self.take(self.length())

    @property
    def is_spent(self) -> bool:
        """Whether only padding is left."""
        return not any(self.data[self.at :])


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
        choice = cursor.take(1)[0]
        span = int.from_bytes(cursor.item()) if choice == PARITY else 0
        extras = [cursor.item() for _ in range(cursor.length())]
        if primary and choice in (REDUNDANCY, PARITY) and span <= MAX_SPAN and cursor.is_spent:
            return Udptl(sequence, primary, extras if span or choice == REDUNDANCY else [], span)
    except IndexError:
        pass
    return Udptl(sequence, primary, [], is_sound=False) if primary else None


def encode_udptl(datagram: Udptl) -> bytes:
    recovery = bytes([PARITY, 1, datagram.span] if datagram.span else [REDUNDANCY])
    head = datagram.sequence.to_bytes(2) + _item(datagram.primary) + recovery
    return b"".join([head, bytes([len(datagram.extras)]), *map(_item, datagram.extras)])


def _item(data: bytes) -> bytes:
    return (bytes([len(data)]) if len(data) < 0x80 else (0x8000 | len(data)).to_bytes(2)) + data


def parity_groups(number: int, datagram: Udptl, backwards: bool) -> Iterator[tuple[bytes, range]]:
    """Each parity message of a datagram, with the numbers of the packets that it covers."""
    step = len(datagram.extras)
    for age, message in enumerate(datagram.extras[:: -1 if backwards else 1], 1):
        yield message, range(number - age, number - age - datagram.span * step, -step)


class Stream:
    """The packets of one direction by their number, which here does not wrap."""

    def __init__(self) -> None:
        self._primaries: dict[int, Arrival] = {}
        self._spares: dict[int, Arrival] = {}
        self._parity: list[tuple[float, int, Udptl]] = []
        self._highest = 0
        self.reordered = 0
        self.redundancy = 0  # the most earlier packets, or parity messages, in one datagram

    def __len__(self) -> int:
        return len(self._primaries)

    def _number(self, sequence: int) -> int:
        if not self._primaries:
            return sequence
        return self._highest + (sequence - self._highest + 0x8000) % 0x10000 - 0x8000

    def continues_with(self, time: float, datagram: Udptl) -> bool:
        """False if the sender has begun to number its packets afresh."""
        number = self._number(datagram.sequence)
        if not self._primaries or number >= self._highest:
            return not self._primaries or number - self._highest < MAX_JUMP
        if self._highest - number >= MAX_JUMP:
            return False
        later = (n for n in range(number + 1, self._highest + 1) if n in self._primaries)
        return time - self._primaries[next(later)].time < MAX_DELAY

    def add(self, time: float, datagram: Udptl) -> None:
        number = self._number(datagram.sequence)
        if number in self._primaries:
            return
        self.reordered += number < self._highest
        self.redundancy = max(self.redundancy, len(datagram.extras))
        self._highest = max(number, self._highest)
        self._primaries[number] = Arrival(time, datagram.primary)
        self._spares.pop(number, None)
        if datagram.span:
            self._parity.append((time, number, datagram))
            return
        for age, packet in enumerate(datagram.extras, 1):
            if packet and number - age not in self._primaries:
                self._spares.setdefault(number - age, Arrival(time, packet))

    def in_order(self) -> tuple[list[Arrival], int]:
        """Every packet that can be had, and how many of them were made good."""
        known = self._spares | self._primaries
        self._repair(known)
        numbers = sorted(known)
        arrivals: list[Arrival] = []
        for index in reversed(range(len(numbers))):
            time, packet, _ = known[numbers[index]]
            missing = numbers[index] - numbers[index - 1] - 1 if index else 0
            # A late or recovered packet was sent before those that follow it.
            time = min(time, arrivals[-1].time) if arrivals else time
            arrivals.append(Arrival(time, packet, missing))
        first = min(self._primaries, default=0)
        return arrivals[::-1], sum(n > first for n in known.keys() - self._primaries.keys())

    def _repair(self, known: dict[int, Arrival]) -> None:
        """Parity FEC (T.38 Annex C). spandsp and Asterisk list the messages in reverse."""
        backwards = max((True, False), key=lambda order: self._agreements(known, order))
        groups = list(self._groups(backwards))
        count = -1
        while count < len(known):
            count = len(known)
            groups = [group for group in groups if any(n not in known for n in group[2])]
            for time, message, numbers in groups:
                absent = [n for n in numbers if n not in known]
                if len(absent) == 1 and absent[0] >= 0:
                    others = [known[n].packet for n in numbers if n in known]
                    known[absent[0]] = Arrival(time, exclusive_or([message, *others]))

    def _agreements(self, known: dict[int, Arrival], backwards: bool) -> int:
        return sum(
            not any(exclusive_or([message, *(known[n].packet for n in numbers)]))
            for _, message, numbers in self._groups(backwards)
            if all(n in known for n in numbers)
        )

    def _groups(self, backwards: bool) -> Iterator[tuple[float, bytes, range]]:
        for time, number, datagram in self._parity:
            for message, numbers in parity_groups(number, datagram, backwards):
                yield time, message, numbers


def exclusive_or(packets: list[bytes]) -> bytes:
    total = 0
    for packet in packets:
        total ^= int.from_bytes(packet, "little")
    return total.to_bytes(max(map(len, packets)), "little")
