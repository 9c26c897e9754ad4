"""Loss and clock slip in one direction of RTP: each is measured, and named once."""

from __future__ import annotations

from bisect import bisect
from dataclasses import replace

from faxemu.capture.audio.playout import RtpPlayout
from faxemu.capture.call import Call, Gap, Measurement, Record, end_of, shifted
from faxemu.capture.words import count
from faxemu.findings import Finding, Rule
from faxemu.t30.signals import CarrierSignal, Side, ToneSignal

_BRIEF = 0.5  # seconds
_LONGEST_TRAINING = 1.5  # seconds
_RECEIVERS_NOTICES = (Rule.LINE_HIT, Rule.TRAINING_BAD)
_LEAST_LAG, _LEAST_SLIP = 0.02, 0.05  # seconds: one packet, and most of a turnaround of T.30
_FASTEST_CLOCK = 0.1  # beyond this share, it is the times of the capture that are wrong
_SAME_TURN = 0.5  # seconds between two signals of one side


def add_loss(call: Call, side: Side, playout: RtpPlayout, origin: float) -> None:
    """Each loss is a gap. What the receivers noticed of it is dropped, as it is no line fault."""
    gaps = [
        Gap(origin + t, origin + end, side, f"{count(lost, 'RTP packet')} missing", lost)
        for t, end, lost in playout.losses
    ]
    if not gaps:
        return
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

    def without_reversals(record: Record) -> Record:
        """A hole in a tone looks like a reversal of its phase."""
        if isinstance(record, Measurement) and record.t in holed_tones:
            return replace(record, text=record.text.removesuffix(" with phase reversals"))
        return record

    tones = (r for r in call.records if isinstance(r, ToneSignal) and r.side is side)
    holed_tones = {tone.t for tone in tones if has_loss(tone.t, tone.end)}
    kept = (r for r in call.records if r.side is not side or not comes_of_loss(r))
    lost = sum(gap.packets for gap in gaps)
    sent = lost + playout.packets
    share = 100 * lost / sent
    text = f"sent {sent} RTP packets, of which {lost} ({share:.{1 if share >= 1 else 2}f}%) "
    text += f"{'was' if lost == 1 else 'were'} lost, in {count(len(gaps), 'place')}"
    finding = Finding(gaps[0].t, side, Rule.RTP_LOST, text, value=share, unit="%")
    call.records = [*map(without_reversals, kept), *gaps, finding]


def correct_slip(call: Call, side: Side, playout: RtpPlayout, origin: float) -> None:
    """Move what a side sent to when it arrived, so that it keeps its place among the other's.

    The signals of one turn move together, and so keep their lengths and the gaps between them.
    """
    by_time = playout.lags()
    times, lags = [origin + t for t in by_time], list(by_time.values())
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
