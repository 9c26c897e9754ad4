"""Signals in a capture that neither side meant: echoes, and what a demodulator made of noise."""

from __future__ import annotations

from bisect import bisect

from faxemu.analysis.steps import Step, StepKind
from faxemu.t30.frames import PAGE_COMMANDS, Fcf
from faxemu.t30.grammar import CAPABILITIES, SETUPS

LONGEST_ECHO = 1.5  # seconds from a signal to its echo
FALSE_START = 1.0  # seconds within which a gateway corrects the training that it announced
SHORTEST_FRAME = 2  # octets; less than this is what a carrier leaves as it drops


def mark_strays(steps: list[Step]) -> None:
    """For sound and T.38, in which a demodulator decides what is a signal."""
    starts = [step.t for step in steps]
    for at, step in enumerate(steps):
        earlier = steps[bisect(starts, step.t - LONGEST_ECHO - 3.0) : at]
        if any(_is_echo(step, other) for other in earlier):
            step.kind = StepKind.ECHO
        elif step.kind is StepKind.MESSAGE and _is_noise(step):
            step.kind = StepKind.STRAY
    signals = [step for step in steps if step.is_signal]
    first = next((step for step in signals if step.frame), None)
    for at, step in enumerate(signals):
        is_early = first and step.t < first.t and first.fcf in CAPABILITIES | SETUPS
        if not step.carrier.is_control and (is_early or _is_false_training(signals, at)):
            step.kind = StepKind.STRAY


def _is_echo(step: Step, other: Step) -> bool:
    """Whole frames that came back are known by their octets. These are the rest."""
    if other.side is step.side or step.frame or other.kind is not step.kind:
        return False
    is_in_step = step.t - other.t < LONGEST_ECHO and step.t < other.end
    if step.kind is StepKind.MESSAGE:
        heads = {frame.octets[:3] for frame in other.frames if frame.good}
        return is_in_step and any(frame.octets[:3] in heads for frame in step.frames)
    if step.kind is StepKind.TONE:
        return is_in_step and step.tone == other.tone
    return step.t - other.t < LONGEST_ECHO


def _is_noise(step: Step) -> bool:
    return all(not frame.good and len(frame.octets) < SHORTEST_FRAME for frame in step.frames)


def _is_false_training(signals: list[Step], at: int) -> bool:
    """A fast carrier that held nothing, and of which the call took no notice."""
    step, later = signals[at], signals[at + 1 : at + 5]
    if at < 3 and step.end == step.t:  # all that redundancy brought back from before the capture
        return True
    if step.data or step.frames or not any(s.frame and s.fcf is not Fcf.DCN for s in later):
        return False
    is_corrected = not later[0].carrier.is_control and later[0].t - step.end < FALSE_START
    if is_corrected:
        return True
    own = next((s for s in later if s.side is step.side), None)
    is_page = own is None or not own.frame or own.fcf in (Fcf.PPS, *PAGE_COMMANDS)
    before = next((s for s in reversed(signals[max(at - 4, 0) : at]) if s.is_signal), None)
    is_tcf = before is None or not before.frame or before.fcf in SETUPS
    return not (is_page or is_tcf)
