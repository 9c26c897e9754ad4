"""Seeded damage to bits. The same bits are hit however the data is cut into pieces."""

from __future__ import annotations

import math
import random
from collections import deque
from collections.abc import Iterator

from faxemu.t30.carriers import Carrier
from firmware_sim.faults import Faults, Interval

BURST_ERROR_RATE = 0.5
SPOILED_ERROR_RATE = 0.01  # about one error in each row of a page, and in every ECM frame


class BitErrors:
    """Independent errors at a rate that may change from one stretch of bits to the next."""

    def __init__(self, seed: str) -> None:
        self._random = random.Random(seed)
        self._credit = self._random.expovariate(1)  # expected errors that pass before the next

    def apply(self, data: bytearray, rate: float, first: int, last: int) -> None:
        """Damage bits `first` up to `last`."""
        hazard = -math.log1p(-rate)
        while hazard * (last - first) > self._credit:
            first = min(first + int(self._credit / hazard), last - 1)
            data[first >> 3] ^= 1 << (first & 7)
            first += 1
            self._credit = self._random.expovariate(1)
        self._credit -= hazard * (last - first)


class Noise:
    """The noise in one direction of one call. Times are from the answer and must not go back."""

    def __init__(self, faults: Faults, seed: str) -> None:
        self._faults = faults
        self._steady = BitErrors(f"{seed} steady")
        self._heavy = BitErrors(f"{seed} heavy")
        self._random = random.Random(f"{seed} bursts")
        self._random_bursts = deque([Interval(0, 0)])
        self._silent = not (faults.ber or faults.bursts or faults.random_bursts)

    def damage(self, data: bytes, carrier: Carrier, start: float, spoiled: bool = False) -> bytes:
        if self._silent and not spoiled:
            return data
        damaged, bits, speed = bytearray(data), 8 * len(data), carrier.bit_rate
        self._steady.apply(damaged, self._faults.error_rate(carrier), 0, bits)
        if spoiled:
            self._heavy.apply(damaged, SPOILED_ERROR_RATE, 0, bits)
        for burst in self.bursts(start, start + bits / speed):
            first, last = (round((t - start) * speed) for t in (burst.start, burst.end))
            self._heavy.apply(damaged, BURST_ERROR_RATE, max(first, 0), min(last, bits))
        return bytes(damaged)

    def bursts(self, start: float, end: float) -> Iterator[Interval]:
        """The bursts that overlap a stretch of the call."""
        if pattern := self._faults.random_bursts:
            drawn = self._random_bursts
            while drawn[-1].start < end:
                gap = self._random.expovariate(1 / pattern.start)
                drawn.append(Interval(drawn[-1].end + gap, pattern.seconds))
                while drawn[0].end < start and len(drawn) > 1:
                    drawn.popleft()
        for burst in (*self._faults.bursts, *self._random_bursts):
            if burst.start < end and start < burst.end:
                yield burst
