"""The form of frames on V.21."""

from __future__ import annotations

import re
from collections.abc import Iterator

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.ladder import PREFACES, Step, StepKind
from faxemu.analysis.rules.base import WITH_FIELDS, Reading, on, rule
from faxemu.capture.words import count
from faxemu.t30.ecm import PPR_OCTETS
from faxemu.t30.fields import Fif
from faxemu.t30.frames import ADDRESS, IDENT_FRAMES, IDENT_LENGTH, PAGE_COMMANDS, Fcf, Frame
from faxemu.t30.grammar import ONLY_RESPONSES

FIF_OCTETS: dict[int, int] = {
    **dict.fromkeys((*ONLY_RESPONSES, *PAGE_COMMANDS, Fcf.RR, Fcf.DCN, Fcf.CRP), 0),
    **dict.fromkeys(IDENT_FRAMES, IDENT_LENGTH),
    Fcf.EOR: 1,
    Fcf.CTC: 2,
    Fcf.PPS: 4,
    Fcf.PPR: PPR_OCTETS,
}
SELF_DELIMITING = (Fcf.DIS, Fcf.DTC, Fcf.DCS)
LONGEST_FRAME_SECONDS = 3.45


def _frames(analysis: Analysis) -> Iterator[tuple[Step, Frame]]:
    return ((step, frame) for step in analysis.messages for frame in step.parsed)


@rule()
def frame_damaged(analysis: Analysis) -> Iterator[Reading]:
    for step in analysis.messages:
        bad = sum(not frame.good for frame in step.frames)
        act = f"sent a message of {count(len(step.frames), 'frame')}, {bad} of them damaged"
        yield on(step, not bad, act, bad, "frames")


@rule()
def malformed_frame(analysis: Analysis) -> Iterator[Reading]:
    for step in analysis.messages:
        for octets in (signal.octets for signal in step.frames if signal.good):
            frame = Frame.parse(octets)
            is_sound = frame is not None and octets[0] == ADDRESS
            yield on(step, is_sound, f"sent a frame that begins {octets[:4].hex(' ')}")


@rule()
def stray_octets(analysis: Analysis) -> Iterator[Reading]:
    for step, frame in _frames(analysis):
        act = f"sent {frame} with {count(frame.stray_octets, 'stray octet')}"
        yield on(step, not frame.stray_octets, act, frame.stray_octets, "octets")


@rule()
def unknown_frame(analysis: Analysis) -> Iterator[Reading]:
    for step, frame in _frames(analysis):
        yield on(step, isinstance(frame.fcf, Fcf), f"sent {frame}")


@rule()
def final_bit(analysis: Analysis) -> Iterator[Reading]:
    for step, frame in _frames(analysis):
        if frame.fcf in PREFACES or frame is step.frame:
            act = f"sent {frame} marked {'final' if frame.final else 'not final'}"
            yield on(step, frame.final == (frame is step.frame), act)


@rule(WITH_FIELDS)
def x_bit(analysis: Analysis) -> Iterator[Reading]:
    offerers = {step.side for step in analysis.messages if step.fcf is Fcf.DIS}
    for step in analysis.messages if len(offerers) == 1 else ():
        for signal in step.frames:
            frame = Frame.parse(signal.octets) if signal.good else None
            if frame and isinstance(frame.fcf, Fcf) and frame.fcf.takes_x_bit:
                x = signal.octets[2 + frame.stray_octets] & 1
                yield on(step, x == (step.side not in offerers), f"sent {frame} with X = {x}", x)


@rule(WITH_FIELDS)
def frame_length(analysis: Analysis) -> Iterator[Reading]:
    for step, frame in _frames(analysis):
        length, due = len(frame.fif), FIF_OCTETS.get(frame.fcf)
        if frame.fcf in SELF_DELIMITING:  # padding after the last announced octet does no harm
            due = max(Fif(frame.fif).length, length)
        if due is not None:
            act = f"sent {frame} with {count(length, 'octet')} of information where {due} are due"
            yield on(step, length == due, act, length, "octets")


@rule()
def frame_too_long(analysis: Analysis) -> Iterator[Reading]:
    for step, frame in _frames(analysis):
        seconds = 8 * (len(frame.fif) + 5) / step.carrier.bit_rate
        act = f"sent {frame} for {seconds:.2f} s"
        yield on(step, seconds <= LONGEST_FRAME_SECONDS, act, seconds, "s")


@rule()
def ident_characters(analysis: Analysis) -> Iterator[Reading]:
    for step, frame in _frames(analysis):
        if frame.fcf in (Fcf.CSI, Fcf.TSI, Fcf.CIG):
            others = len(re.findall(r"[^0-9 +]", frame.ident))
            act = f"sent {frame} with {count(others, 'other character')}"
            yield on(step, not others, act, others, "characters")


@rule()
def echo(analysis: Analysis) -> Iterator[Reading]:
    for step in analysis.steps:
        if step.kind is StepKind.ECHO:
            yield on(step, False, f"returned an echo of {', '.join(map(str, step.parsed))}")
