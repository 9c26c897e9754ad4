"""One direction of RTP back into continuous sound.

Nothing is played in real time, so a late packet is as good as any: timestamps place the samples,
and arrival times are used only where the timestamps cannot be believed. Where the two drift apart,
`lags` tells by how much.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from faxemu.dsp.levels import RATE, Samples
from faxemu.voip import g711
from faxemu.voip.jitter import signed

if TYPE_CHECKING:
    from faxemu.voip.rtp import RtpPacket

_HELD = 100  # packets that wait for a late one
_MOST_LOST = 3000  # packets; a longer leap in the sequence is a new stream
_PAUSE = 0.25  # seconds
_BATCH = 2 * RATE
LAG_STEP = 0.25  # seconds of sound for each value of `lags`
_LONGEST_STALL = 12  # steps; packets that are held up for less, and then catch up, are only late


class RtpPlayout:
    """Times count from `origin`. `play` is given the sound, with silence for what is missing."""

    def __init__(self, origin: float, play: Callable[[Samples], None]) -> None:
        self.losses: list[tuple[float, float, int]] = []  # from, to, and how many packets
        self.packets = self.reordered = 0
        self.worst_jitter = 0.0  # seconds, as RFC 3550 6.4.1 smooths it
        self._origin = origin
        self._play = play
        self._waiting: list[tuple[int, RtpPacket]] = []
        self._newest: tuple[int, RtpPacket] | None = None
        self._number: int | None = None  # of the last packet that was taken
        self._played: RtpPacket | None = None  # the last that held sound
        self._skipped = 0  # packets missing since then
        self._jitter = 0.0
        self._least_lags: dict[int, float] = {}  # by step
        self._position = 0  # samples
        self._batch: list[Samples] = []
        self._batch_start = 0

    def add(self, packet: RtpPacket) -> None:
        number, newest = self._newest or (0, packet)
        step = signed(packet.sequence - newest.sequence, 16)
        if packet.ssrc != newest.ssrc or not -_HELD * 3 < step < _MOST_LOST:
            step = _MOST_LOST
        if step > 0 or not self._newest:
            self._newest = number + step, packet
        heapq.heappush(self._waiting, (number + step, packet))
        if len(self._waiting) > _HELD:
            self._place(*heapq.heappop(self._waiting))

    def finish(self) -> None:
        while self._waiting:
            self._place(*heapq.heappop(self._waiting))
        self._flush()

    def lags(self) -> dict[float, float]:
        """For times in the sound: how much later than that it arrived, without the jitter.

        A network only ever delays a packet, so the truth is in the promptest of those near by.
        """
        least = self._least_lags
        last = max(max(least, default=0) - _LONGEST_STALL, min(least, default=0))
        return {
            step * LAG_STEP: min(least.get(step + ahead, lag) for ahead in range(_LONGEST_STALL))
            for step, lag in least.items()
            if step <= last
        }

    def _place(self, number: int, packet: RtpPacket) -> None:
        if self._number is not None and number <= self._number:
            return  # a repeat
        self._skipped += 0 if self._number is None else number - self._number - 1
        self._number = number
        if not packet.payload:  # comfort noise or a telephone event, which only takes a number
            return
        if self._played is None:
            pause = round((packet.time - self._origin) * RATE)
        else:
            pause = self._pause_before(packet, self._skipped, self._played)
        for start in range(0, pause, _BATCH):
            self._append(np.zeros(min(pause - start, _BATCH)))
        t = self._position / RATE
        step, lag = int(t / LAG_STEP), packet.time - self._origin - t
        self._least_lags[step] = min(lag, self._least_lags.get(step, lag))
        self._append(g711.expand(packet.payload, packet.law))
        self._played, self._skipped = packet, 0
        self.packets += 1

    def _pause_before(self, packet: RtpPacket, skipped: int, last: RtpPacket) -> int:
        """How many samples are missing: lost, or left out as silence."""
        is_new_stream = skipped >= _MOST_LOST - 1
        expected = 0 if is_new_stream else skipped * len(last.payload)
        by_stamp = signed(packet.timestamp - last.timestamp, 32) - len(last.payload)
        by_arrival = round((packet.time - last.time) * RATE) - len(last.payload)
        self.reordered += packet.time < last.time
        is_credible = by_stamp in (0, expected) or 0 < by_stamp < 1.5 * by_arrival + expected
        if is_credible and not is_new_stream:
            pause = by_stamp
            self._jitter += (abs(by_arrival - by_stamp) / RATE - self._jitter) / 16
            self.worst_jitter = max(self.worst_jitter, self._jitter)
        else:
            pause = by_arrival if by_arrival > expected + _PAUSE * RATE else expected
        pause = min(pause, max(by_arrival, 0) + 2 * RATE)
        if expected and pause:
            self.losses.append((self._position / RATE, (self._position + pause) / RATE, skipped))
        return pause

    def _append(self, samples: Samples) -> None:
        self._batch.append(samples)
        self._position += len(samples)
        if self._position - self._batch_start >= _BATCH:
            self._flush()

    def _flush(self) -> None:
        if self._batch:
            self._play(np.concatenate(self._batch))
        self._batch, self._batch_start = [], self._position
