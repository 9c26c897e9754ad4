"""The form of frames on V.21."""

import re
from collections.abc import Iterator
from itertools import zip_longest

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.rules.base import (
    AT_THE_RECEIVER,
    DEMODULATED,
    WITH_FIELDS,
    Reading,
    on,
    rule,
    went_on,
)
from faxemu.analysis.steps import OPTIONAL_FRAMES, Step, StepKind
from faxemu.plaintext import count
from faxemu.t30.fields import Fif
from faxemu.t30.frames import ADDRESS, ECM_FIF_OCTETS, IDENT_FRAMES, PAGE_COMMANDS, Fcf, Frame
from faxemu.t30.grammar import ONLY_RESPONSES
from faxemu.t30.timers import LONGEST_FRAME

FIXED_LENGTH = {*ONLY_RESPONSES, *PAGE_COMMANDS, *IDENT_FRAMES, *ECM_FIF_OCTETS}
FIXED_LENGTH |= {Fcf.RR, Fcf.DCN, Fcf.CRP}
SELF_DELIMITING = (Fcf.DIS, Fcf.DTC, Fcf.DCS)


def _frames(analysis: Analysis) -> Iterator[tuple[Step, Frame]]:
    return ((step, frame) for step in analysis.messages for frame in step.parsed)


def _damage(step: Step, bad: int) -> Reading:
    return on(step, not bad, f"sent a message with {count(bad, 'damaged frame')}", bad, "frames")


@rule()
def frame_damaged(analysis: Analysis) -> Iterator[Reading]:
    """Damage that the far end took no notice of may be the recorder's own."""
    noticed = {exchange.reply for exchange in analysis.exchanges if exchange.is_repeated}
    is_confirmed = bool(analysis.pages and analysis.pages[-1].is_confirmed)
    for step, after in zip_longest(analysis.messages, analysis.messages[1:]):
        is_repeated = after and (after.side is step.side or after.fcf in (Fcf.CRP, Fcf.DIS))
        call_went_on = not step.frame and (went_on(analysis, step) if after else is_confirmed)
        is_harmless = call_went_on and not is_repeated and step not in noticed
        reading = _damage(step, 0 if step.frame else sum(not f.good for f in step.frames))
        if not step.frame and step.parsed and reading.passed and after:
            reading = on(step, False, f"sent {step.parsed[-1]}, but no final frame came after it")
        yield reading.harmless_if(is_harmless and analysis.call.source in DEMODULATED)


@rule()
def optional_frame_damaged(analysis: Analysis) -> Iterator[Reading]:
    for step in analysis.messages:
        if step.frame and len(step.frames) > 1:
            reading = _damage(step, sum(not frame.good for frame in step.frames))
            yield reading.harmless_if(analysis.call.source in DEMODULATED)


@rule()
def malformed_frame(analysis: Analysis) -> Iterator[Reading]:
    for step in analysis.messages:
        for octets in (signal.octets for signal in step.frames if signal.good):
            frame = Frame.parse(octets)
            is_valid = frame is not None and octets[0] == ADDRESS
            yield on(step, is_valid, f"sent a frame that begins {octets[:4].hex(' ')}")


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
        if frame.fcf in OPTIONAL_FRAMES or frame is step.frame:
            act = f"sent {frame} marked {'final' if frame.final else 'not final'}"
            yield on(step, frame.final == (frame is step.frame), act)


@rule(WITH_FIELDS)
def x_bit(analysis: Analysis) -> Iterator[Reading]:
    """Terminals ignore the bit. Where the sides are inferred, a wrong one is only a note."""
    dis_senders = {step.side for step in analysis.messages if step.fcf is Fcf.DIS}
    for step in analysis.messages if len(dis_senders) == 1 else ():
        for signal in step.frames:
            frame = Frame.parse(signal.octets) if signal.good else None
            if frame and isinstance(frame.fcf, Fcf) and frame.fcf.takes_x_bit:
                x = signal.octets[2 + frame.stray_octets] & 1
                is_right = x == (step.side not in dis_senders)
                reading = on(step, is_right, f"sent {frame} with X = {x}", x)
                yield reading.harmless_if(analysis.call.source not in AT_THE_RECEIVER)


@rule(WITH_FIELDS)
def frame_length(analysis: Analysis) -> Iterator[Reading]:
    for step, frame in _frames(analysis):
        length, due = len(frame.fif), frame.proper_length if frame.fcf in FIXED_LENGTH else None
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
        yield on(step, seconds <= LONGEST_FRAME, act, seconds, "s")


@rule()
def ident_characters(analysis: Analysis) -> Iterator[Reading]:
    for step, frame in _frames(analysis):
        if frame.fcf in (Fcf.CSI, Fcf.TSI, Fcf.CIG):
            others = len(re.findall(r"[^0-9 +]", frame.ident))
            act = f"sent {frame} with {count(others, 'character')} other than digits, + and space"
            yield on(step, not others, act, others, "characters")


@rule()
def echo(analysis: Analysis) -> Iterator[Reading]:
    for step in analysis.steps:
        if step.kind is StepKind.ECHO:
            names = ", ".join(map(str, step.parsed)) if step.carrier.is_control else ""
            yield on(step, False, f"returned an echo of {names or step.tone or step.carrier}")
