"""Joins the legs that are one call: its two directions, or G.711 and the T.38 that follows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from faxemu.capture.call import Source
from faxemu.capture.importers.conversation import Leg
from faxemu.capture.importers.network import host
from faxemu.capture.sides import is_reversed_by_signals
from faxemu.t30.frames import frame_name
from faxemu.t30.signals import FrameSignal, ToneSignal

PAUSE_SECONDS = 10.0  # between one leg and the next of the same call, at most
OVERLAP_SECONDS = 2.0  # for which media may go on the old way after a re-INVITE


def join_legs(legs: Iterable[Leg]) -> list[Leg]:
    joined: list[Leg] = []
    recent: list[Leg] = []
    for leg in sorted(legs, key=lambda leg: leg.start):
        recent = [earlier for earlier in recent if _may_go_on(earlier, leg.start)]
        fitting = [earlier for earlier in recent if _belong_together(earlier, leg)]
        if fitting:
            _absorb(max(fitting, key=lambda earlier: _likeness(earlier, leg)), leg)
        else:
            joined.append(leg)
            recent.append(leg)
    return joined


def has_ended(leg: Leg) -> bool:
    frames = (record for record in leg.call.records if isinstance(record, FrameSignal))
    return any(frame.good and frame_name(frame.octets) == "DCN" for frame in frames)


def _may_go_on(leg: Leg, time: float) -> bool:
    return time < max(leg.stop, leg.dialog.latest if leg.dialog else 0.0) + PAUSE_SECONDS


def _likeness(first: Leg, second: Leg) -> tuple[int, int]:
    hosts = {*map(host, first.ends)} & {*map(host, second.ends)}
    return len({*first.ends} & {*second.ends}), len(hosts)


def _belong_together(first: Leg, second: Leg) -> bool:
    if first.dialog and second.dialog and first.dialog is not second.dialog:
        return False
    heard = {side.other for side in second.heard} if _is_reversed(first, second) else second.heard
    has_same_hosts = sorted(map(host, first.ends)) == sorted(map(host, second.ends))
    if first.dialog and second.dialog:
        # A relay's two sides are a call each, even under one Call-ID: they can differ.
        runs_beside = second.start < first.stop - OVERLAP_SECONDS and first.heard & heard
        # G.711 often runs on beside T.38, with nothing in it.
        frames = (r for r in first.call.records if isinstance(r, FrameSignal))
        is_idle = all(first.start + frame.t < second.start + OVERLAP_SECONDS for frame in frames)
        is_switch = first.call.source is not second.call.source and is_idle
        return not runs_beside or (is_switch and has_same_hosts)
    if not has_same_hosts:
        return False
    if not first.heard & heard:
        return second.start < first.stop
    if first.call.source is not second.call.source:
        return bool({*first.ends} & {*second.ends}) or abs(second.start - first.stop) < 3.0
    return {*first.ends} == {*second.ends} and not has_ended(first) and not _is_new(first, second)


def _is_new(first: Leg, second: Leg) -> bool:
    """Whether the second leg answers the telephone again after the first had got further."""
    is_answer = any(isinstance(r, ToneSignal) and r.name != "CNG" for r in second.call.records)
    return is_answer and any(isinstance(record, FrameSignal) for record in first.call.records)


def _is_reversed(first: Leg, second: Leg) -> bool:
    if first.dialog is second.dialog and first.first_side and second.first_side:
        return first.first_side is not second.first_side
    if {*first.ends} & {*second.ends}:
        return first.ends[0] == second.ends[1] or first.ends[1] == second.ends[0]
    if host(first.ends[0]) == host(first.ends[1]):
        return is_reversed_by_signals(first.call) != is_reversed_by_signals(second.call)
    return host(first.ends[0]) != host(second.ends[0])


def _absorb(first: Leg, second: Leg) -> None:
    if _is_reversed(first, second):
        second.swap_sides()
    second.call.shift(second.start - first.start)
    call, more = first.call, second.call
    if call.source is Source.AUDIO and more.source is Source.T38:
        call.source, call.instead, first.ends = Source.T38, more.instead, second.ends
        first.heard, first.switch = set(), second.start - first.start
    elif call.source is more.source:
        call.instead = call.instead or more.instead
    if call.source is more.source:
        first.heard |= second.heard
    call.records += more.records
    call.figures += more.figures
    call.facts |= more.facts
    first.stop = max(first.stop, second.stop)
    first.dialog = first.dialog or second.dialog
    first.counts = Counter(first.counts) + Counter(second.counts)
