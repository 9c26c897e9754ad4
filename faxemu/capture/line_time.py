"""The times of a call through a modem that is faster than a line, such as `faxemu modem --fast`.

A terminal knows when its modem reported a signal, and works out the start from the bit rate. With
a fast modem that puts a response before its command, so only the order of the ends can be trusted.
"""

from dataclasses import replace
from itertools import pairwise

from faxemu.capture.call import Call, Record, Source, end_of, shifted
from faxemu.t30 import timers
from faxemu.t30.carriers import Carrier
from faxemu.t30.signals import CarrierSignal, FrameSignal

QUICKEST_TURN = 0.5  # seconds from the end of a message to the end of the next; a line takes 1.2
FRAME_OVERHEAD = 4  # octets of FCS and flags
V34_START_UP, V34_TURN = 4.0, 0.25  # seconds


def in_line_time(call: Call) -> Call:
    """The call, with each signal given its time on a real line if the modem was faster."""
    if call.source is not Source.MODEM or call.has_estimated_times:
        return call
    if _is_faster_than_v21(call):
        records = _in_v21_time(call)
    elif _is_faster_than_v34(call):
        records = _in_v34_time(call)
    else:
        return call
    facts = call.facts | {"Times": "estimated, as the modem was faster than a line"}
    return replace(call, records=records, facts=facts, has_estimated_times=True)


def _in_v21_time(call: Call) -> list[Record]:
    records: list[Record] = []
    skipped = quiet = 0.0  # line time that the modem left out, and when the last signal ended
    frames: list[FrameSignal] = []  # of the carrier that is up
    for record in sorted(call.records, key=_reported):
        if not isinstance(record, (FrameSignal, CarrierSignal)):
            records.append(shifted(record, skipped))
            continue
        if frames and (frames[0].side, frames[0].carrier) != (record.side, record.carrier):
            frames = []
        is_short = isinstance(record, CarrierSignal) and record.short_training
        lead = _lead(record.carrier, is_short)
        seconds = 8 * _octets(record) / record.carrier.bit_rate
        if frames:
            end = quiet + seconds
        else:
            end = max(record.end + skipped, quiet + timers.GAP + _lead(record.carrier) + seconds)
        if isinstance(record, FrameSignal):
            frames.append(replace(record, t=end - seconds, end=end))
            records.append(frames[-1])
        else:
            start = frames[0].t if frames else end - seconds
            records.append(replace(record, t=start - lead, end=end))
            frames = []
        skipped, quiet = max(skipped, end - record.end), end
    return records


def _in_v34_time(call: Call) -> list[Record]:
    """A terminal on V.34 does not wait for its frames to go, so only their order can be trusted."""
    records: list[Record] = []
    now = V34_START_UP
    began: float | None = None  # the block that is being sent
    for record in call.records:
        if isinstance(record, FrameSignal):
            if not record.carrier.is_control and began is None:
                began, now = now + V34_TURN, now + 2 * V34_TURN
            t, now = now, now + 8 * _octets(record) / record.carrier.bit_rate
            records.append(replace(record, t=t, end=now))
        elif isinstance(record, CarrierSignal):
            records.append(replace(record, t=now if began is None else began, end=now))
            began, now = None, now + V34_TURN
        else:
            records.append(shifted(record, now - record.t))
    return records


def _is_faster_than_v34(call: Call) -> bool:
    frames = call.frames
    is_early = bool(frames) and frames[0].carrier.is_v34 and frames[0].end < V34_START_UP / 2
    return is_early and any(later.t < frame.t for frame, later in pairwise(frames))


def _is_faster_than_v21(call: Call) -> bool:
    frames = (r for r in call.records if isinstance(r, FrameSignal) and r.carrier is Carrier.V21)
    ends = sorted((frame.end, frame.side) for frame in frames)
    turns = [end - start for (start, by), (end, side) in pairwise(ends) if side is not by]
    return sum(seconds < QUICKEST_TURN for seconds in turns) > len(turns) / 2


def _reported(record: Record) -> float:
    """A carrier comes after its last frame, which ends with it."""
    return end_of(record) + 1e-6 * isinstance(record, CarrierSignal)


def _lead(carrier: Carrier, is_short: bool = False) -> float:
    return timers.PREAMBLE if carrier is Carrier.V21 else carrier.training_seconds(is_short)


def _octets(signal: FrameSignal | CarrierSignal) -> int:
    if isinstance(signal, FrameSignal):
        return len(signal.octets) + FRAME_OVERHEAD
    return len(signal.data)
