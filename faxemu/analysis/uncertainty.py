"""What a capture cannot show of a call's ending, and wording that keeps to what it can."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.exchanges import Exchange
from faxemu.analysis.steps import Step
from faxemu.capture.call import Source
from faxemu.capture.words import count
from faxemu.findings import Rule
from faxemu.t30.frames import Fcf
from faxemu.t30.result import Outcome
from faxemu.t30.signals import Side
from faxemu.t30.timers import TRIES

SHORTEST_T1, SHORTEST_T2, SHORTEST_T4 = 30.0, 5.0, 2.55


class Ending(NamedTuple):
    outcome: Outcome
    sentence: str


def at_time(step: Step) -> str:
    return f"at {step.t:.1f} s"


def counted(analysis: Analysis, number: int, noun: str) -> str:
    return "at least " * analysis.begins_late + count(number, noun)


def first_dcn(analysis: Analysis) -> Step | None:
    return next((step for step in analysis.messages if step.fcf is Fcf.DCN), None)


def is_hidden(analysis: Analysis, exchange: Exchange) -> bool:
    """Whether the answer may have been given although the capture does not hold it."""
    until = exchange.following.t if exchange.following else math.inf
    return not exchange.response and bool(analysis.hides(exchange.end, until, exchange.side.other))


def unseen_ending(analysis: Analysis, last: Exchange | None) -> Ending | None:
    """The ending of a call whose own ending is not in the capture."""
    latest = last or (analysis.exchanges[-1] if analysis.exchanges else None)
    if latest and _went_unheard(analysis, latest):
        return None
    if (cut := analysis.cut) and not first_dcn(analysis):
        seen = [step for step in analysis.signals if step.frame or step.is_image] or analysis.steps
        where = f", after the {seen[-1].side} sent {seen[-1]}" if seen else ""
        if latest and latest.tries > 1 and latest.command is seen[-1]:
            where += f" {count(latest.tries, 'time')} without getting further"
        return Ending(Outcome.INCOMPLETE, f"The capture ends at {cut.t:.1f} s{where}: {cut.text}.")
    if latest:
        is_unknown = is_hidden(analysis, latest) or _was_taken_up(analysis, latest)
    else:  # the DIS, if there was one, is in a gap
        call, signals = analysis.call, analysis.signals
        has_start = call.has_invite or any(step.tone for step in analysis.steps)
        is_adrift = call.source in (Source.AUDIO, Source.T38) and not has_start
        is_unknown = bool(signals and (is_adrift or analysis.hides(0.0, signals[0].t)))
    return unknown_ending(analysis) if is_unknown else None


def _went_unheard(analysis: Analysis, latest: Exchange) -> bool:
    """Whether repeats show that a command drew nothing, whatever else the capture lacks."""
    if latest.tries < TRIES or latest.is_answered:
        return False
    after, fcf = latest.following, latest.frame.fcf
    if after and after.fcf not in (Fcf.DCN, fcf):
        return False
    if not is_hidden(analysis, latest) or (fcf is Fcf.DIS and not analysis.cut):
        return True
    tries = [e for e in analysis.exchanges if e.side is latest.side][-latest.tries :]
    if fcf is Fcf.DIS:
        return latest.end - tries[0].command.t > SHORTEST_T1
    # A sender repeats at once after FTT or CRP, and after silence only when T4 has run out.
    waits = [e.following.t - e.end if e.following else analysis.call.seconds - e.end for e in tries]
    is_same = len({e.frame for e in tries}) == 1
    return is_same and min(waits[:-1]) > SHORTEST_T4 and waits[-1] > min(waits[:-1]) - 0.2


def _was_taken_up(analysis: Analysis, latest: Exchange) -> bool:
    """A DIS that is not repeated was most likely answered, by a side that a recording may lack."""
    is_last = latest.frame.fcf is Fcf.DIS and latest.command is analysis.signals[-1]
    return is_last and is_alone(analysis, latest.side) and latest.tries < TRIES


def unknown_ending(analysis: Analysis) -> Ending:
    """What each side sent, where that does not tell how the call ended."""
    sides = dict.fromkeys(step.side for step in analysis.signals)
    acts = []
    for side in sides:
        own = [step for step in analysis.signals if step.side is side]
        has_mcf = any(step.fcf is Fcf.MCF for step in own)
        confirmed = ", so it confirmed a page or a part of one" if has_mcf else ""
        acts.append(f"{side} sent {_names([s for s in own if s.frame] or own)}{confirmed}")
    sentence = f"The {', and the '.join(acts)}; the capture lacks what would tell the outcome."
    return Ending(Outcome.INCOMPLETE, sentence)


def _names(steps: Iterable[Step]) -> str:
    names = [str(step) for step in steps]
    return ", ".join(names if len(names) < 8 else [*names[:3], "...", *names[-3:]])


def is_alone(analysis: Analysis, side: Side) -> bool:
    """Whether the capture may hold only this side. Packets say so, but a recording does not."""
    call = analysis.call
    is_recording = call.source is Source.AUDIO and not call.is_of_packets
    is_silent = all(step.side is side for step in analysis.steps if step.is_signal or step.tone)
    return analysis.absent is side.other or (is_recording and is_silent)


def may_lack_a_side(analysis: Analysis) -> bool:
    """A caller that is not answered sends CNG for half a minute, and then hangs up."""
    steps, is_one_sided = analysis.steps, any(is_alone(analysis, side) for side in Side)
    is_brief = not steps or steps[-1].end - steps[0].t < SHORTEST_T1 / 2
    return bool(
        is_one_sided and is_brief and not analysis.signals and not hang_up_sentence(analysis)
    )


def hang_up_sentence(analysis: Analysis) -> str:
    found = [finding for finding in analysis.call.findings if finding.rule == Rule.HANG_UP]
    return "".join(f" The {f.side} {f.text} at {f.t:.1f} s." for f in found[:1])
