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


def in_line_time(call: Call) -> Call:
    """The call, with each signal given its time on a real line if the modem was faster."""
    if not _is_faster_than_a_line(call):
        return call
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
    facts = call.facts | {"Times": "estimated, as the modem was faster than a line"}
    return replace(call, records=records, facts=facts, has_estimated_times=True)


def _is_faster_than_a_line(call: Call) -> bool:
    if call.source is not Source.MODEM or call.has_estimated_times:
        return False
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
