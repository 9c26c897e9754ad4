"""The part of a recorded call that can be played, with its sides named as T.30 needs them."""

from __future__ import annotations

from dataclasses import replace

from faxemu.analysis.analyser import Analysis, analyse
from faxemu.analysis.steps import Step
from faxemu.capture.call import Call, Gap, Source
from faxemu.errors import InputError
from faxemu.t30.frames import PAGE_COMMANDS, Fcf
from faxemu.t30.grammar import CAPABILITIES, ONLY_RESPONSES, SETUPS
from faxemu.t30.signals import Side

OPENINGS = (*CAPABILITIES, *SETUPS, Fcf.CFR, Fcf.FTT, Fcf.DCN, Fcf.CRP)


def playable(call: Call) -> tuple[Analysis, list[str]]:
    """The analysis to play from, and notes on what was left out. Raises InputError if none."""
    analysis, notes = analyse(call), []
    call = analysis.call
    framed = [step for step in analysis.messages if step.frame]
    if not framed:
        raise InputError(
            f"there is nothing to replay in {call.not_fax_reason or 'a call with no frames'}"
        )
    dcs = next((step for step in framed if step.fcf in SETUPS), None)
    earlier = [step for step in analysis.signals if dcs and step.t < dcs.t]
    stale = [step for step in earlier if _is_stale(step, analysis)]
    if stale and analysis.call.source is not Source.LINE:
        start = next(step.t for step in framed if step.t > stale[-1].t)
        notes.append(f"the capture begins in mid-call, so the replay begins at {start:.1f} s")
        kept = [r for r in call.records if r.t >= start or isinstance(r, Gap)]
        analysis = analyse(replace(call, records=kept))
    elif framed[0].fcf not in OPENINGS:
        raise InputError("the capture begins in the middle of the call, after its DCS")
    if _answerer(analysis) is Side.CALLER:
        swapped = replace(analysis.call)
        swapped.swap_sides()
        notes.append("the side that sent the first DIS is played as the answerer")
        analysis = analyse(swapped)
    return analysis, notes


def _is_stale(step: Step, analysis: Analysis) -> bool:
    """Whether a step before the first DCS is left of a part of the call that cannot be played."""
    if step.frame or step.is_image:
        return step.fcf not in (*CAPABILITIES, Fcf.CRP)
    return bool(analysis.begins_late or analysis.hides(0.0, 0.0, step.side))


def _answerer(analysis: Analysis) -> Side:
    """In T.30 it is the side that sends the first DIS, whoever placed the call."""
    first = next(step for step in analysis.messages if step.frame)
    if first.fcf in (Fcf.DIS, Fcf.DTC):
        return first.side if first.fcf is Fcf.DIS else first.side.other
    return Side.ANSWERER


def sending_side(analysis: Analysis) -> Side:
    for step in analysis.messages:
        if step.fcf in SETUPS or step.fcf is Fcf.PPS or step.fcf in PAGE_COMMANDS:
            return step.side
        if step.fcf in ONLY_RESPONSES or step.fcf is Fcf.DTC:
            return step.side.other
    return Side.CALLER
