"""A jitter buffer for modem signals, which never adds or drops a sample to follow a clock.

A buffer for speech plays at its own rate, and stretches or cuts the sound to stay in step with the
sender. Each such slip costs a modem its lock. Our receivers take sound whenever it comes, so this
buffer has no playout clock. A packet that is next in turn comes out at once, and the timestamps
give the exact length of whatever is missing.
"""

import math

import numpy as np

from faxemu.dsp.levels import RATE, Samples
from faxemu.voip.rtp import signed

LEAST_WAIT, LONGEST_WAIT = 0.1, 0.4  # seconds for which a missing packet is awaited
STALL_SECONDS = 0.4  # without packets, after which the sender is taken to be silent

_SILENCE_STEP = 160  # samples made up at a time
_MOST_HELD = 200  # packets
_MOST_MISORDER, _MOST_DROPOUT = 100, 3000  # packets (RFC 3550 A.1); beyond is a new numbering
_PAUSE = RATE // 4  # samples; where timestamps jump, a shorter pause is taken for jitter
_CREDIBLE_LEAD = RATE  # samples by which timestamps may run ahead of the time that has passed


# The next stretch of sound, and whether it was lost on the way. If so, its samples are zeros.
Audio = tuple[Samples, bool]


class Packet:
    def __init__(self, arrival: float, timestamp: int, samples: Samples) -> None:
        self.arrival, self.timestamp, self.samples = arrival, timestamp, samples


class JitterBuffer:
    """Turns one direction of RTP into continuous sound. Times are seconds on any steady clock.

    `lost` counts the packets that were given up, and `late` those of them that came after all.
    A new stream waits for so many packets that may be `earlier` than the first to come.
    """

    def __init__(self, earlier: int = 0) -> None:
        self._earlier = earlier
        self.lost = self.late = 0
        self._held: dict[int, Packet] = {}  # by sequence number, counted without wrapping
        self._ready: list[Audio] = []
        self._ssrc: int | None = None
        self._former_ssrc: int | None = None
        self._stray: tuple[int, int, Packet] | None = None  # may be the first of a new stream
        self._next = 0  # sequence number
        self._given_up: dict[int, float] = {}  # when each of the latest lost packets was missed
        self._skipped = 0  # packets given up since the last that held sound
        self._timestamp: int | None = None  # of the sample after that packet
        self._heard_at = -math.inf  # when it came
        self._made_up = 0  # samples of silence since then
        self._lateness = 0  # samples by which it was later than the promptest packets
        self._wait = LEAST_WAIT
        self._credit = _CREDIBLE_LEAD  # so that false timestamps cannot make endless silence

    @property
    def deadline(self) -> float | None:
        """When `take` will have something to give, even if no packet comes."""
        if self._held:
            return min(packet.arrival for packet in self._held.values()) + self._wait
        if self._timestamp is None:
            return None
        return self._heard_at + STALL_SECONDS + self._made_up / RATE

    def put(self, now: float, ssrc: int, sequence: int, timestamp: int, samples: Samples) -> None:
        """Take a packet. Comfort noise and telephone events have numbers too, but no samples."""
        packet = Packet(now, timestamp, samples)
        step = signed(sequence - self._next, 16)
        if ssrc != self._ssrc or not -_MOST_MISORDER <= step < _MOST_DROPOUT:
            self._put_stray(ssrc, sequence, packet)
        elif step >= 0:
            self._held.setdefault(self._next + step, packet)
            self._release(min(self._held) if len(self._held) > _MOST_HELD else None)
        elif (missed_at := self._given_up.pop(self._next + step, None)) is not None:
            self.late += 1
            self._wait = min(max(self._wait, 1.5 * (now - missed_at)), LONGEST_WAIT)
        elif len(samples) and signed(timestamp - (self._timestamp or 0), 32) >= 0:
            self._put_stray(ssrc, sequence, packet)  # an old number on new sound

    def take(self, now: float) -> list[Audio]:
        """All the sound that is ready."""
        while (deadline := self.deadline) is not None and deadline <= now:
            if self._held:
                self._release(min(self._held))
            else:
                count = _SILENCE_STEP * (1 + int((now - deadline) * RATE / _SILENCE_STEP))
                self._ready.append((np.zeros(min(count, RATE)), False))
                self._made_up += count
        ready, self._ready = self._ready, []
        return ready

    def flush(self) -> None:
        """Wait no longer for any packet that is missing."""
        self._release(max(self._held, default=None))

    def _put_stray(self, ssrc: int, sequence: int, packet: Packet) -> None:
        """Follow a new stream once two of its packets have come, so that one stray does no harm."""
        first, self._stray = self._stray, (ssrc, sequence, packet)
        packets = {sequence: packet}
        if self._ssrc is not None:
            step = signed(sequence - first[1], 16) if first and first[0] == ssrc else 0
            if first is None or not 0 < abs(step) < 8:
                return
            if ssrc == self._former_ssrc and packet.arrival < self._heard_at + self._wait:
                return  # stragglers of the stream that we left
            packets[sequence - step] = first[2]
            self.flush()
        self._former_ssrc = self._ssrc if ssrc != self._ssrc else None
        self._ssrc, self._stray, self._timestamp, self._skipped = ssrc, None, None, 0
        self._held, self._next = packets, min(packets) - self._earlier
        self._given_up.clear()
        self._release(None)

    def _release(self, overdue: int | None) -> None:
        """Pass on the packets that are in turn, and give up any missing before `overdue`."""
        while self._held:
            if self._next not in self._held:
                if overdue is None or (first := min(self._held)) > overdue:
                    return
                self._give_up(first)
            packet = self._held.pop(self._next)
            self._next += 1
            if len(packet.samples):
                self._play(packet, self._missing_before(packet))
                self._timestamp, self._skipped = packet.timestamp + len(packet.samples), 0
                self._heard_at = max(packet.arrival, self._heard_at)

    def _give_up(self, stop: int) -> None:
        missed_at = min(packet.arrival for packet in self._held.values())
        missing = range(self._next, stop)
        recent = {n: t for n, t in self._given_up.items() if n >= stop - _MOST_MISORDER}
        self._given_up = recent | dict.fromkeys(missing[-_MOST_MISORDER:], missed_at)
        self.lost += len(missing)
        self._skipped += len(missing)
        self._next = stop

    def _play(self, packet: Packet, missing: int) -> None:
        samples, missing = packet.samples, missing - self._made_up
        if missing > 0:
            self._ready.append((np.zeros(missing), self._skipped > 0))
        # After a stall, the sound that was made up stands in for the packets that were held up.
        if len(kept := samples[-missing:] if missing < 0 else samples):
            self._ready.append((kept, False))
        self._made_up = max(-missing - len(samples), 0)

    def _missing_before(self, packet: Packet) -> int:
        """By the timestamps, unless they have jumped, as they do when a server changes source."""
        if self._heard_at == -math.inf:
            return 0
        elapsed = round(max(packet.arrival - self._heard_at, 0) * RATE)
        most, by_arrival = self._credit + elapsed, elapsed - len(packet.samples)
        by_number = 0 if self._timestamp is None else self._skipped * len(packet.samples)
        by_stamp = -1 if self._timestamp is None else signed(packet.timestamp - self._timestamp, 32)
        if 0 <= by_stamp <= min(by_number + 1.5 * max(by_arrival + self._lateness, 0), most):
            missing = by_stamp
        elif by_arrival > by_number + _PAUSE:
            missing = max(by_arrival, self._made_up)
        else:
            missing = max(min(by_number, most), self._made_up)
        self._credit = max(min(most - missing, _CREDIBLE_LEAD), 0)
        self._lateness = max(min(self._lateness + by_arrival - missing, _CREDIBLE_LEAD), 0)
        return missing
