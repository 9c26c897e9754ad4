"""One direction of captured RTP back into sound, with its loss and its clock slip."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Callable

import numpy as np

from faxemu.capture.call import Call, Gap, Measurement, Record, end_of, shifted
from faxemu.capture.words import count
from faxemu.dsp.levels import RATE, Samples
from faxemu.findings import Finding, Rule
from faxemu.t30.signals import CarrierSignal, Side
from faxemu.voip import g711
from faxemu.voip.jitter import JitterBuffer, Packet
from faxemu.voip.rtp import RtpPacket

_EARLIER = 100  # packets that the first of a stream may have overtaken
_BATCH = 2 * RATE
_LAG_STEP = 0.25  # seconds of sound for each lag
_LONGEST_STALL = 12  # steps; packets that are held up for less, and then catch up, are only late
_BRIEF = 0.5  # seconds
_LONGEST_TRAINING = 1.5  # seconds
_RECEIVERS_NOTICES = (Rule.LINE_HIT, Rule.TRAINING_BAD)
_LEAST_LAG, _LEAST_SLIP = 0.02, 0.05  # seconds: one packet, and most of a turnaround of T.30
_FASTEST_CLOCK = 0.1  # beyond this share, it is the times of the capture that are wrong
_SAME_TURN = 0.5  # seconds between two signals of one side


class RtpPlayout(JitterBuffer):
    """The jitter buffer of a live call, never woken: here a late packet is as good as any.

    `play` is given the sound from `origin` on, with silence for what is missing.
    """

    def __init__(self, side: Side, origin: float, play: Callable[[Samples], None]) -> None:
        super().__init__(_EARLIER)
        self.side = side
        self.gaps: list[Gap] = []
        self.packets = self.reordered = 0
        self._origin = origin
        self._on_sound = play
        self._jitter = self._worst_jitter = 0.0  # seconds, as RFC 3550 6.4.1 smooths it
        self._arrival = self._lag = 0.0  # of the last packet that was played
        self._least_lags: dict[int, float] = {}  # by step
        self._position = self._batch_start = 0  # samples
        self._batch: list[Samples] = []

    def add(self, packet: RtpPacket) -> None:
        samples = g711.expand(packet.payload, packet.law)
        self.put(packet.time, packet.ssrc, packet.sequence, packet.timestamp, samples)

    def finish(self) -> None:
        self.flush()
        self._on_sound(np.concatenate([np.zeros(0), *self._batch]))

    def describe(self, call: Call) -> None:
        """Add the loss, the slip and the jitter to the call that was heard."""
        if self.gaps:
            _add_loss(call, self)
        _correct_slip(call, self.side, self._lags())
        if self.packets:
            jitter = "jitter", round(1000 * self._worst_jitter, 1), "ms", "RTP, at worst"
            call.records.append(Measurement(self._origin, self.side, *jitter))

    @property
    def _time(self) -> float:
        return self._origin + self._position / RATE

    def _play(self, packet: Packet, missing: int) -> None:
        start, lost = self._time, self._skipped
        missing = missing if self.packets else round((packet.arrival - start) * RATE)
        for done in range(0, missing, _BATCH):
            self._append(np.zeros(min(missing - done, _BATCH)))
        if missing and lost and self._timestamp is not None:
            text = f"{count(lost, 'RTP packet')} missing"
            self.gaps.append(Gap(start, self._time, self.side, text, lost))
        step, lag = int(self._position / RATE / _LAG_STEP), packet.arrival - self._time
        self._least_lags[step] = min(lag, self._least_lags.get(step, lag))
        self._jitter += (abs(lag - self._lag) - self._jitter) / 16
        self._worst_jitter = max(self._worst_jitter, self._jitter)
        self.reordered += packet.arrival < self._arrival
        self.packets, self._arrival, self._lag = self.packets + 1, packet.arrival, lag
        self._append(packet.samples)

    def _append(self, samples: Samples) -> None:
        self._batch.append(samples)
        self._position += len(samples)
        if self._position - self._batch_start >= _BATCH:
            self._on_sound(np.concatenate(self._batch))
            self._batch, self._batch_start = [], self._position

    def _lags(self) -> dict[float, float]:
        """For times in the sound: how much later than that it arrived, without the jitter.

        A network only ever delays a packet, so the truth is in the promptest of those near by.
        """
        least = self._least_lags
        last = max(max(least, default=0) - _LONGEST_STALL, min(least, default=0))
        return {
            self._origin + step * _LAG_STEP: min(
                least.get(step + ahead, lag) for ahead in range(_LONGEST_STALL)
            )
            for step, lag in least.items()
            if step <= last
        }


def _add_loss(call: Call, playout: RtpPlayout) -> None:
    """Each loss is a gap. What the receivers noticed of it is dropped, as it is no line fault."""
    side, gaps = playout.side, playout.gaps
    starts = [gap.t for gap in gaps]
    bursts = [r for r in call.records if isinstance(r, CarrierSignal) and r.side is side]

    def has_loss(start: float, end: float) -> bool:
        at = bisect(starts, end)
        return at > 0 and gaps[at - 1].covers(start, end)

    def comes_of_loss(record: Record) -> bool:
        burst = next(((b.t, b.end) for b in bursts if b.t <= record.t <= b.end), None)
        if isinstance(record, Gap) and record.end is not None:
            is_local = record.end - record.t <= _BRIEF or (burst and record.end < burst[1] + _BRIEF)
            return bool(is_local) and has_loss(record.t, record.end)
        if isinstance(record, Finding) and record.rule in _RECEIVERS_NOTICES:
            return has_loss(*burst or (record.t, record.t + _LONGEST_TRAINING))
        return False

    kept = (r for r in call.records if r.side is not side or not comes_of_loss(r))
    lost = sum(gap.packets for gap in gaps)
    sent = lost + playout.packets
    share = 100 * lost / sent
    text = f"sent {sent} RTP packets, of which {lost} ({share:.{1 if share >= 1 else 2}f}%) "
    text += f"{'was' if lost == 1 else 'were'} lost, in {count(len(gaps), 'place')}"
    finding = Finding(gaps[0].t, side, Rule.RTP_LOST, text, value=share, unit="%")
    call.records = [*kept, *gaps, finding]


def _correct_slip(call: Call, side: Side, by_time: dict[float, float]) -> None:
    """Move what a side sent to when it arrived, so that it keeps its place among the other's.

    The signals of one turn move together, and so keep their lengths and the gaps between them.
    """
    times, lags = list(by_time), list(by_time.values())
    if max(map(abs, lags), default=0.0) < _LEAST_LAG:
        return
    slip = max((lag - lags[0] for lag in lags), key=abs)
    if -slip > max(_FASTEST_CLOCK * (times[-1] - times[0]), _BRIEF):
        return
    turns = _turns(call, side)
    starts = [start for start, _ in turns]

    def moved(record: Record) -> Record:
        at = bisect(starts, record.t)
        t = starts[at - 1] if at and record.t <= turns[at - 1][1] else record.t
        return shifted(record, max(lags[max(bisect(times, t) - 1, 0)], -t))

    call.records = [moved(record) if record.side is side else record for record in call.records]
    if abs(slip) >= _LEAST_SLIP:
        t = next(t for t, lag in zip(times, lags, strict=True) if abs(lag - lags[0]) >= _LEAST_SLIP)
        how = f"fell {slip:.2f} s behind" if slip > 0 else f"ran {-slip:.2f} s ahead of"
        text = f"sent RTP whose timestamps {how} its packets; the times here are the packets'"
        call.records.append(Finding(t, side, Rule.RTP_CLOCK_SLIP, text, value=slip, unit="s"))


def _turns(call: Call, side: Side) -> list[tuple[float, float]]:
    turns: list[tuple[float, float]] = []
    for signal in (signal for signal in call.signals if signal.side is side):
        if turns and signal.t < turns[-1][1] + _SAME_TURN:
            turns[-1] = turns[-1][0], max(turns[-1][1], end_of(signal))
        else:
            turns.append((signal.t, end_of(signal)))
    return turns
