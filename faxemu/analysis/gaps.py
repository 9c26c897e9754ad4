"""What a capture lacks without saying so: the gaps that the call itself betrays."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from faxemu.capture.call import Gap, Source
from faxemu.capture.words import count
from faxemu.t30 import timers
from faxemu.t30.frames import Fcf
from faxemu.t30.grammar import CAPABILITIES, ONLY_RESPONSES
from faxemu.t30.signals import Side

if TYPE_CHECKING:
    from faxemu.analysis.analyser import Analysis

# Sources that can miss a signal without knowing it. T.38 numbers its packets.
FALLIBLE = (Source.AUDIO, Source.LOG, Source.SUMMARY)
NEED_NO_PROMPT = (Fcf.DIS, Fcf.DCN, Fcf.CRP)
OPENINGS = (*CAPABILITIES, *NEED_NO_PROMPT)
MOST_LOSSES = 3  # of one side, that are listed one by one


def add_unrecorded_gaps(analysis: Analysis) -> None:
    if analysis.call.source is Source.LINE:
        return
    analysis.gaps += list(_absent_side(analysis))
    analysis.gaps += list(_missing_start(analysis))
    if analysis.is_untraced and analysis.signals:
        text = "the log counts more pages than its frames show"
        analysis.gaps.append(Gap(0.0, analysis.call.seconds, None, text))
    for gap in _missed_signals(analysis):
        if not analysis.hides(gap.t, gap.end or gap.t, gap.side):
            analysis.gaps.append(gap)
    analysis.gaps.sort(key=lambda gap: gap.t)


def merged_losses(gaps: list[Gap]) -> list[Gap]:
    """With one gap for all that a side lost, if it lost packets in more than a few places."""
    for side in Side:
        losses = [gap for gap in gaps if gap.packets and gap.side is side]
        if len(losses) > MOST_LOSSES:
            packets, end = sum(gap.packets for gap in losses), losses[-1].end
            text = f"{count(packets, 'packet')} missing in {len(losses)} places, up to {end:.1f} s"
            rest = [gap for gap in gaps if not (gap.packets and gap.side is side)]
            gaps = sorted([*rest, Gap(losses[0].t, end, side, text, packets)], key=lambda g: g.t)
    return gaps


def _absent_side(analysis: Analysis) -> Iterator[Gap]:
    signals = analysis.signals
    is_prompted = any(s.is_image or (s.frame and s.fcf not in NEED_NO_PROMPT) for s in signals)
    for side in Side if is_prompted and not analysis.absent else ():
        if all(step.side is not side for step in signals):
            yield Gap(0.0, analysis.call.seconds, side, "this side is not in the capture")


def _missing_start(analysis: Analysis) -> Iterator[Gap]:
    first = next((step for step in analysis.signals if step.frame), None)
    if analysis.begins_late:
        last = first or analysis.signals[-1]
        yield Gap(0.0, last.end, None, "the capture begins in mid-call")
    elif first and first.fcf not in OPENINGS and not analysis.hides(0.0, first.t, first.side.other):
        yield Gap(0.0, first.end, None, "the DIS is not in the capture")


def _missed_signals(analysis: Analysis) -> Iterator[Gap]:
    """Where a side answers something that the capture does not hold."""
    for step in analysis.signals:
        if not (step.burst or step.frames) and analysis.call.source is Source.MODEM:
            text = "a Class 2 modem does not show its fast carriers"
            yield Gap(step.t, step.end + timers.PREAMBLE, step.side, text)
    if analysis.call.source not in FALLIBLE:
        return
    for exchange in analysis.exchanges:
        after = exchange.following
        goes_on = after and (after.is_image or after.fcf in ONLY_RESPONSES)
        if after and goes_on and exchange.response is None:
            text = f"the answer to {exchange.frame} is missing, but was evidently heard"
            yield Gap(exchange.end, after.t, exchange.side.other, text)
    replies = {exchange.reply for exchange in analysis.exchanges}
    since = 0.0
    for step in analysis.messages:
        if step.fcf in ONLY_RESPONSES and step not in replies:
            yield Gap(since, step.t, step.side.other, f"the command that drew {step} is missing")
        since = step.end if step.frame else since
