"""The fax call in a G.711 conversation, with the loss and the clock slip of each direction.

A capture may hold hundreds of speech calls, so the receivers stay off until a cheap test of
the sound shows a fax tone, V.21 or V.34. They then start from a second or two before it.
"""

from __future__ import annotations

from bisect import bisect
from collections import deque
from collections.abc import Callable
from functools import partial
from itertools import chain

import numpy as np

from faxemu.capture.audio.recording import LONGEST_TRAINING, Recording
from faxemu.capture.call import Call, Gap, Measurement, Record, end_of, shifted
from faxemu.dsp.buffer import BIN_HZ, BINS, SLICE
from faxemu.dsp.levels import RATE, Samples, power_of
from faxemu.findings import Finding, Rule, Side
from faxemu.plaintext import count
from faxemu.t30.signals import CarrierSignal
from faxemu.voip import g711
from faxemu.voip.jitter import JitterBuffer, Packet
from faxemu.voip.rtp import RtpPacket

_PROBE_EVERY = 1600  # samples; CNG lasts for two probes
_FAINTEST = power_of(-55) * SLICE**2 / 2
_HERTZ = np.arange(BINS) * BIN_HZ
# CNG, CED, the two channels of V.21, the answerer's control channel of V.34, and the whole band.
_BANDS = np.array(
    [
        (low <= _HERTZ) & (high >= _HERTZ)
        for low, high in (
            (1050, 1150),
            (2050, 2150),
            (950, 1200),
            (1600, 1900),
            (1800, 2850),
            (200, 3600),
        )
    ],
    np.float64,
)
_PURITY = np.array([0.8, 0.8, 0.85, 0.8, 0.96])

_EARLIER = 100  # packets that the first of a stream may have overtaken
_BATCH = 2 * RATE
_LAG_STEP = 0.25  # seconds of sound for each lag
_LONGEST_STALL = 12  # steps; packets that are held up for less, and then catch up, are only late
_BRIEF = 0.5  # seconds
_RECEIVERS_NOTICES = (Rule.LINE_HIT, Rule.TRAINING_BAD)
_LEAST_LAG, _LEAST_SLIP = 0.02, 0.05  # seconds: one packet, and most of a turnaround of T.30
_FASTEST_CLOCK = 0.1  # beyond this share, it is the times of the capture that are wrong
_SAME_TURN = 0.5  # seconds between two signals of one side


class _FaxDetector:
    """Keeps the latest packets of one direction, and tests each second of them for fax."""

    def __init__(self) -> None:
        self.seconds: deque[list[RtpPacket]] = deque([[]], maxlen=3)
        self._octets = 0
        self._last = np.zeros((1, len(_PURITY)), bool)

    def detects(self, packet: RtpPacket) -> bool:
        self.seconds[-1].append(packet)
        self._octets += len(packet.payload) or 1
        if self._octets < RATE or (not packet.payload and self._octets < 2 * RATE):
            return False
        sound = b"".join([packet.payload for packet in self.seconds[-1]]).ljust(RATE, b"\xff")
        probes = b"".join([sound[at : at + SLICE] for at in range(0, RATE, _PROBE_EVERY)])
        lines = np.fft.rfft(g711.expand(probes, packet.law or "ulaw").reshape(-1, SLICE))
        powers = (lines.real**2 + lines.imag**2) @ _BANDS.T
        pure = np.vstack([self._last, powers[:, :-1] > _PURITY * powers[:, -1:] + _FAINTEST])
        if (pure[1:] & pure[:-1]).any():
            return True
        self.seconds.append([])
        self._octets, self._last = 0, pure[-1:]
        return False


class G711Listener:
    """Hears both directions of one conversation."""

    def __init__(self) -> None:
        self._detectors = {side: _FaxDetector() for side in Side}
        self._playouts: dict[Side, RtpPlayout] = {}
        self._recording: Recording | None = None

    @property
    def is_demodulating(self) -> bool:
        return self._recording is not None

    def feed(self, side: Side, packet: RtpPacket) -> None:
        if self._playouts:
            self._playouts[side].add(packet)
        elif self._detectors[side].detects(packet):
            self._start(self._detectors[side].seconds[0][0].time)

    def finish(self) -> Call | None:
        """The call, or None if there was no sign of a fax or a modem."""
        playouts = self._playouts.values()
        for playout in playouts:
            playout.finish()
        losses = [playout.gaps for playout in playouts]
        call = self._recording.conversation(losses) if self._recording else None
        if call is None:
            return None
        for playout in playouts:
            playout.describe(call)
        counts = {
            "heard": sum(playout.packets for playout in playouts),
            "missing": sum(gap.packets for playout in playouts for gap in playout.gaps),
            "out of order": sum(playout.reordered for playout in playouts),
        }
        call.has_rtp = True
        call.facts["G.711 packets"] = ", ".join(f"{n} {name}" for name, n in counts.items() if n)
        return call

    def _start(self, origin: float) -> None:
        self._recording = recording = Recording(len(Side), origin)
        for channel, side in enumerate(Side):
            play, lose = partial(recording.feed_channel, channel), partial(recording.lose, channel)
            playout = RtpPlayout(side, origin, play, lose)
            self._playouts[side] = playout
            for packet in chain(*self._detectors.pop(side).seconds):
                if packet.time >= origin:
                    playout.add(packet)


class RtpPlayout(JitterBuffer):
    """The jitter buffer of a live call, never woken: here a late packet is as good as any.

    `play` is given the sound from `origin` on, with silence for what is missing. `lose` is first
    told from which sample to which that silence will lie.
    """

    def __init__(
        self,
        side: Side,
        origin: float,
        play: Callable[[Samples], None],
        lose: Callable[[int, int], None] = lambda start, stop: None,
    ) -> None:
        super().__init__(_EARLIER)
        self.side = side
        self.gaps: list[Gap] = []
        self.packets = self.reordered = 0
        self._origin = origin
        self._on_sound, self._on_loss = play, lose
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
        if missing and lost and self._timestamp is not None:
            text = f"{count(lost, 'RTP packet')} missing"
            self.gaps.append(Gap(start, start + max(missing, 0) / RATE, self.side, text, lost))
            self._on_loss(self._position, self._position + missing)
        for done in range(0, missing, _BATCH):
            self._append(np.zeros(min(missing - done, _BATCH)))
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
            return has_loss(*burst or (record.t, record.t + LONGEST_TRAINING))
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
