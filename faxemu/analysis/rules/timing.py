"""Tones, preambles, the gaps between carriers, and the timers of T.30."""

from bisect import bisect
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from math import inf

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.rules import base
from faxemu.analysis.rules.base import (
    AT_THE_RECEIVER,
    ON_THE_LINE,
    READERS,
    TIMED,
    Reading,
    answered,
    neighbours,
    on,
    onset,
    rule,
    since,
    slack,
)
from faxemu.analysis.steps import Exchange, Step, StepKind
from faxemu.capture.call import Source
from faxemu.findings import Rule, Side
from faxemu.t30 import timers
from faxemu.t30.frames import Fcf
from faxemu.t30.grammar import INTERRUPTS, ONLY_RESPONSES

Timed = tuple[float, Step, float, str]  # from when, up to which step, seconds, and the act


def _within(
    timings: Callable[[Analysis], Iterator[Timed]], least: float, most: float, analysis: Analysis
) -> Iterator[Reading]:
    for start, step, seconds, act in timings(analysis):
        passed = least - slack(analysis) <= seconds <= most + slack(analysis)
        yield since(start, step, passed, act, seconds, "s")


def _tone(step: Step, least: float, most: float, margin: float) -> Reading:
    seconds = step.end - step.t
    act = f"sent {step.tone} for {seconds:.2f} s"
    return on(step, least - margin <= seconds <= most + margin, act, seconds, "s")


@rule(ON_THE_LINE)
def cng_length(analysis: Analysis) -> Iterator[Reading]:
    beeps = [step for step in analysis.steps if step.tone == "CNG"]
    for step in beeps[1:-1]:  # the connection may cut the first short, and the answer the last
        yield _tone(step, 0.425, 0.575, slack(analysis))


@rule(ON_THE_LINE)
def ced_length(analysis: Analysis) -> Iterator[Reading]:
    for step in analysis.steps:
        # A recording may begin during the tone, and the network may connect the audio late.
        if step.tone == "CED" and step.kind is StepKind.TONE and step.t > 0.05:
            is_clipped = analysis.call.source is Source.AUDIO and step.end - step.t < timers.CED
            yield _tone(step, timers.CED, 4.0, slack(analysis)).harmless_if(is_clipped)


def _preambles(analysis: Analysis) -> Iterator[tuple[Step, float, str]]:
    for step in analysis.messages:
        may_be_cut = step is analysis.messages[0] and step.t < timers.PREAMBLE
        if step.burst and step.frames[0].good and not may_be_cut:
            seconds = step.frames[0].t - step.t
            yield step, seconds, f"sent flags for {seconds:.2f} s before {step}"


@rule(ON_THE_LINE)
def preamble_too_short(analysis: Analysis) -> Iterator[Reading]:
    for step, seconds, act in _preambles(analysis):
        yield on(step, seconds >= 0.85 - slack(analysis), act, seconds, "s")


@rule(ON_THE_LINE)
def preamble_too_long(analysis: Analysis) -> Iterator[Reading]:
    for step, seconds, act in _preambles(analysis):
        yield on(step, seconds <= 1.15 + slack(analysis), act, seconds, "s")


def _pause(analysis: Analysis, step: Step, seconds: float, act: str) -> Reading:
    """In a recording, an echo makes the signal before seem to last longer."""
    passed = seconds >= timers.GAP - timers.GAP_TOLERANCE - slack(analysis)
    has_echo = not passed and analysis.call.source is Source.AUDIO and analysis.finding(Rule.ECHO)
    return on(step, passed, act, seconds, "s").harmless_if(has_echo)


def _changes_of_carrier(analysis: Analysis) -> Iterator[tuple[Step, float, str]]:
    for before, step in neighbours(analysis):
        seconds = step.t - before.end
        is_change = before.carrier.is_control != step.carrier.is_control
        is_due = before.is_image or (not step.carrier.is_control and not step.is_image)
        if before.side is step.side and is_change and is_due:
            yield step, seconds, f"left {1000 * seconds:.0f} ms between {before} and {step}"


@rule(ON_THE_LINE)
def gap_too_short(analysis: Analysis) -> Iterator[Reading]:
    for step, seconds, act in _changes_of_carrier(analysis):
        yield _pause(analysis, step, seconds, act)


@rule(ON_THE_LINE)
def gap_too_long(analysis: Analysis) -> Iterator[Reading]:
    for step, seconds, act in _changes_of_carrier(analysis):
        # A demodulator may miss the closing flags of a message, or the turn-off of a fast carrier.
        may_be_misread = analysis.call.source is Source.AUDIO and seconds < 0.2
        passed = seconds <= timers.GAP + timers.GAP_TOLERANCE + slack(analysis)
        yield on(step, passed, act, seconds, "s").harmless_if(may_be_misread)


def _turns(analysis: Analysis) -> Iterator[tuple[Step, Step, float]]:
    for before, step in neighbours(analysis):
        if before.side is not step.side:
            yield before, step, step.t - before.end


@rule(ON_THE_LINE)
def turnaround_too_short(analysis: Analysis) -> Iterator[Reading]:
    for before, step, seconds in _turns(analysis):
        if seconds >= -slack(analysis):
            act = f"began {step} {1000 * max(seconds, 0):.0f} ms after {before}"
            yield _pause(analysis, step, seconds, act)


@rule(TIMED)
def collision(analysis: Analysis) -> Iterator[Reading]:
    """It is the fault of the side whose turn it was not."""
    earlier = {step: before for before, step in neighbours(analysis)}
    for before, step, seconds in _turns(analysis):
        overlap = max(-seconds, 0.0)
        passed, own = overlap <= slack(analysis), earlier.get(before)
        if own and own.side is step.side and _must_follow(own, step):
            act = f"sent {before} during {step}, overlapping it for {overlap:.2f} s"
            yield since(own.t, before, passed, act, overlap, "s")
        else:
            act = f"began {step} {overlap:.2f} s before the end of {before}"
            yield since(before.t, step, passed, act, overlap, "s")


def _must_follow(first: Step, second: Step) -> bool:
    """TCF follows DCS, and a command follows its page, with no pause to listen in."""
    if second.t - first.end > timers.PREAMBLE + second.lacks_preamble:
        return False
    return second.kind is StepKind.TCF or (first.is_image and second.kind is StepKind.MESSAGE)


def _waits_for_response(analysis: Analysis) -> Iterator[Timed]:
    """Any signal of the other side ends the wait, even one that is no answer."""
    signals = analysis.signals
    starts = {side: [step.t for step in signals if step.side is side] for side in Side}
    ends = {side: sorted(step.end for step in signals if step.side is side) for side in Side}
    for exchange in analysis.exchanges:
        after, other = exchange.following, exchange.side.other
        # A recording may begin with the echo of a command.
        may_be_echo = exchange.command is signals[0] and exchange.command.t < timers.PREAMBLE
        if not after or exchange.reply or (may_be_echo and analysis.call.source is Source.AUDIO):
            continue
        was_quiet = bisect(starts[other], after.t) <= bisect(ends[other], exchange.end)
        if was_quiet and (exchange.is_repeated or after.fcf is Fcf.DCN):
            seconds = onset(after) - exchange.end
            act = f"waited {seconds:.2f} s for an answer to {exchange.frame}"
            yield exchange.end, after, seconds, act


def _delays_of_response(analysis: Analysis) -> Iterator[Timed]:
    for exchange, reply in answered(analysis):
        if reply.fcf in ONLY_RESPONSES:
            seconds = onset(reply) - exchange.end
            yield exchange.end, reply, seconds, f"took {seconds:.2f} s to answer {exchange.frame}"


@rule(TIMED)
def response_too_late(analysis: Analysis) -> Iterator[Reading]:
    """A capture of packets adds the network's round trip, which is harmless until T4 runs out."""
    for reading in _within(_delays_of_response, -inf, timers.LATEST_RESPONSE, analysis):
        is_in_time = (reading.value or 0) < base.SHORTEST_T4 + slack(analysis)
        yield reading.harmless_if(is_in_time and analysis.call.is_of_packets)


def _delays_of_command(analysis: Analysis) -> Iterator[Timed]:
    for exchange, reply in answered(analysis):
        after = exchange.following
        may_be_eom = exchange.ending is Fcf.EOM or exchange.subject.fcf is Fcf.RR
        has_longer = may_be_eom or reply.fcf in INTERRUPTS  # T1 and T3
        if after and reply.fcf in ONLY_RESPONSES and not has_longer:
            seconds = onset(after) - reply.end
            yield reply.end, after, seconds, f"took {seconds:.2f} s after {reply} to send {after}"


def _waits_for_command(analysis: Analysis) -> Iterator[Timed]:
    for before, step in neighbours(analysis):
        if before.side is step.side and before.fcf in ONLY_RESPONSES and step.fcf is Fcf.DCN:
            seconds = onset(step) - before.end
            yield before.end, step, seconds, f"sent DCN {seconds:.2f} s after its {before}"


def _last_offers(analysis: Analysis) -> Iterator[tuple[float, Exchange]]:
    """The last of each run of DIS, and when the run began."""
    start = 0.0
    for exchange in analysis.exchanges:
        if exchange.frame.fcf is Fcf.DIS:
            start = onset(exchange.command) if exchange.tries == 1 else start
            if not exchange.is_repeated:
                yield start, exchange


@rule(TIMED)
def t1_too_long(analysis: Analysis) -> Iterator[Reading]:
    for start, exchange in _last_offers(analysis):
        seconds = onset(exchange.command) - start
        act = f"began a DIS {seconds:.1f} s after its first"
        yield on(exchange.command, seconds <= base.LONGEST_T1 + slack(analysis), act, seconds, "s")


@rule(TIMED)
def t1_too_short(analysis: Analysis) -> Iterator[Reading]:
    for start, exchange in _last_offers(analysis):
        after = exchange.following
        is_from_start = analysis.call.source in AT_THE_RECEIVER or start > onset(analysis.steps[0])
        if after and after.fcf is Fcf.DCN and not exchange.reply and is_from_start:
            seconds = after.end - start
            act = f"gave up {seconds:.1f} s after its first DIS"
            yield since(
                start, after, seconds >= base.SHORTEST_T1 - slack(analysis), act, seconds, "s"
            )


def _waits_for_ready(then: Fcf, analysis: Analysis) -> Iterator[Timed]:
    """The time from the first RNR of a run to each `then` that answers one."""
    start = 0.0
    for before, exchange in pairwise([None, *analysis.exchanges]):
        if exchange and exchange.reply and exchange.response is Fcf.RNR:
            is_first = not before or (exchange.frame.fcf is not Fcf.RR and exchange.tries == 1)
            start = exchange.reply.end if is_first else start
            if (after := exchange.following) and after.fcf is then:
                seconds = onset(after) - start
                yield start, after, seconds, f"sent {after} {seconds:.1f} s after the first RNR"


# The rules that only hold a wait to a limit: what is measured, the least and the most.
WAITS: dict[Rule, tuple[Callable[[Analysis], Iterator[Timed]], float, float]] = {
    Rule.T2_TOO_SHORT: (_waits_for_command, base.SHORTEST_T2, inf),
    Rule.COMMAND_TOO_LATE: (_delays_of_command, -inf, base.SHORTEST_T2),
    Rule.T4_TOO_SHORT: (_waits_for_response, base.SHORTEST_T4, inf),
    Rule.T4_TOO_LONG: (_waits_for_response, -inf, base.MANUAL_T4),
    Rule.T5_TOO_SHORT: (partial(_waits_for_ready, Fcf.DCN), base.SHORTEST_T5, inf),
    Rule.T5_TOO_LONG: (partial(_waits_for_ready, Fcf.RR), -inf, base.LONGEST_T5),
}
READERS.update({each: (TIMED, partial(_within, *wait)) for each, wait in WAITS.items()})
