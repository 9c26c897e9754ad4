"""The order of commands and responses, and the limits on repeating them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.describe import times
from faxemu.analysis.rules.base import (
    ANY,
    READERS,
    WITH_FIELDS,
    Reading,
    answered,
    awaited,
    is_unreadable,
    neighbours,
    on,
    rule,
    seen,
    since,
)
from faxemu.analysis.steps import Exchange, Step
from faxemu.findings import Rule
from faxemu.t30.frames import PAGE_COMMANDS, PRI_COMMANDS, Fcf
from faxemu.t30.grammar import (
    ALWAYS,
    ANNEX_F,
    CAPABILITIES,
    GRAMMAR,
    INTERRUPTS,
    ONLY_RESPONSES,
    SETUPS,
    broken_rule,
)
from faxemu.t30.timers import TRIES

MOST_ROUNDS = 24  # enough for three trainings at each of the eight rates
IMAGE = -1  # stands among FCFs for a page or a block
PHASE_B = CAPABILITIES | SETUPS
ENDS_OF_IMAGE = frozenset({Fcf.PPS, *PAGE_COMMANDS})
# What a sender may do after each response, and after a confirmation of each ending.
AFTER_RESPONSE: dict[int | None, frozenset[int]] = {
    Fcf.CFR: frozenset({IMAGE}),
    Fcf.CTR: frozenset({IMAGE}),
    Fcf.PPR: frozenset({IMAGE, Fcf.CTC, Fcf.EOR}),
    Fcf.RNR: frozenset({Fcf.RR}),
    **dict.fromkeys((Fcf.FTT, Fcf.RTN, Fcf.RTP, *CAPABILITIES), PHASE_B),
    **dict.fromkeys(INTERRUPTS, PHASE_B | {*PRI_COMMANDS.values()}),
}
AFTER_CONFIRMATION: dict[Fcf | None, frozenset[int]] = {
    Fcf.NULL: frozenset({IMAGE}),
    Fcf.MPS: frozenset({IMAGE}),
    Fcf.EOM: PHASE_B,
    Fcf.EOP: frozenset(),
}


def _allowed_next(exchange: Exchange) -> frozenset[int] | None:
    """Besides DCN and a repeat. None if the response was itself out of order."""
    if exchange.frame.fcf in CAPABILITIES:
        return None
    if exchange.response in (None, Fcf.CRP):
        return frozenset()
    if _broken_rule(exchange) not in (None, Rule.NO_RESPONSE):
        return None
    if exchange.response in (Fcf.MCF, Fcf.ERR):
        return AFTER_CONFIRMATION.get(exchange.ending)
    return AFTER_RESPONSE.get(exchange.response)


def _broken_rule(exchange: Exchange) -> Rule | None:
    grammar = ANNEX_F if exchange.command.carrier.is_v34 else GRAMMAR
    is_judged = exchange.response and exchange.subject.fcf in grammar
    return broken_rule(exchange.subject, exchange.response or 0, grammar) if is_judged else None


def _outcome(exchange: Exchange) -> str:
    return f"its {exchange.frame} got {exchange.reply or 'no answer'}"


def _next_steps(analysis: Analysis) -> Iterator[tuple[Exchange, Step, frozenset[int]]]:
    for exchange in analysis.exchanges:
        after, allowed = exchange.following, _allowed_next(exchange)
        if after and allowed is not None and not exchange.is_repeated and after.fcf not in ALWAYS:
            yield exchange, after, allowed


def _responses(rule: Rule, analysis: Analysis) -> Iterator[Reading]:
    for exchange, reply in answered(analysis):
        is_late = exchange.frame.fcf in CAPABILITIES and reply.fcf in GRAMMAR.keys() - PHASE_B
        is_untrained = reply.fcf in CAPABILITIES and not reply.mode  # it still awaits a DCS
        if isinstance(reply.fcf, Fcf) and not (is_late and reply.mode) and not is_untrained:
            act = f"answered {exchange.frame} with {reply}"
            yield since(exchange.end, reply, _broken_rule(exchange) is not rule, act)


for _rule in (Rule.UNEXPECTED_RESPONSE, Rule.STALE_RESPONSE, Rule.DIS_AFTER_PAGE):
    READERS[_rule] = ANY, partial(_responses, _rule)


@rule()
def unprompted_response(analysis: Analysis) -> Iterator[Reading]:
    replies = {exchange.reply for exchange in analysis.exchanges}
    for before, step in neighbours(analysis):
        if step.fcf in ONLY_RESPONSES:
            # The sender may have been heard well enough where the capture has it damaged.
            was_prompted = step in replies or (before.side is not step.side and not before.frame)
            was_prompted |= before.fcf is Fcf.CRP
            yield since(before.end, step, was_prompted, f"sent {step} after {before}")


@rule()
def unexpected_frame(analysis: Analysis) -> Iterator[Reading]:
    for exchange, after, allowed in _next_steps(analysis):
        skips_image = IMAGE in allowed and after.fcf in ENDS_OF_IMAGE
        if isinstance(after.fcf, Fcf) and not skips_image:
            act = f"sent {after} after {_outcome(exchange)}"
            yield since(exchange.end, after, after.fcf in allowed, act)


@rule()
def unexpected_page(analysis: Analysis) -> Iterator[Reading]:
    for exchange, after, allowed in _next_steps(analysis):
        if after.is_image:
            act = f"sent {after} after {_outcome(exchange)}"
            yield since(exchange.end, after, IMAGE in allowed, act)


@rule(WITH_FIELDS)
def page_missing(analysis: Analysis) -> Iterator[Reading]:
    for exchange, after, allowed in _next_steps(analysis):
        if IMAGE in allowed and (after.is_image or after.fcf in ENDS_OF_IMAGE):
            act = f"was next heard with {after} after {exchange.reply}"
            if is_lost := after.is_image and is_unreadable(analysis, after):
                act = f"followed {exchange.reply} with a carrier that no modem could train on"
            yield since(exchange.end, after, after.is_image and not is_lost, act)


@rule()
def no_response(analysis: Analysis) -> Iterator[Reading]:
    for exchange in analysis.exchanges:
        if exchange.frame.fcf not in CAPABILITIES:
            was_heard = exchange.reply is not None and exchange.response not in CAPABILITIES
            act = f"{'answered' if was_heard else 'did not answer'} {exchange.frame}"
            act += f" (it sent {exchange.reply})" if exchange.reply else ""
            last = exchange.training or exchange.command
            yield awaited(last, exchange.following, exchange.side.other, was_heard, act)


@rule()
def command_repeated(analysis: Analysis) -> Iterator[Reading]:
    for exchange, reply in answered(analysis):
        if (after := exchange.following) and exchange.is_answered:
            act = f"sent {after} after its {exchange.frame} was answered with {reply}"
            yield seen(after, not exchange.is_repeated, act)


@rule()
def too_many_tries(analysis: Analysis) -> Iterator[Reading]:
    for exchange in analysis.exchanges:
        if exchange.frame.fcf is not Fcf.DIS and not exchange.is_repeated:
            act = f"sent {exchange.frame} {times(exchange.tries)} in a row"
            start = exchange.command.t - 6.0 * (exchange.tries - 1)
            passed = exchange.tries <= TRIES
            yield since(start, exchange.command, passed, act, exchange.tries, "tries")


@rule()
def too_few_tries(analysis: Analysis) -> Iterator[Reading]:
    for exchange in analysis.exchanges:
        after, tries = exchange.following, exchange.tries
        gives_up = after and after.fcf is Fcf.DCN and not exchange.is_answered
        if after and gives_up and exchange.frame.fcf is not Fcf.DIS:
            act = f"gave up after sending {exchange.frame} {times(tries)}"
            start = exchange.command.t - 6.0 * tries  # an earlier try may be in a gap
            yield since(start, after, tries >= TRIES, act, tries, "tries")


@rule()
def repeat_requested(analysis: Analysis) -> Iterator[Reading]:
    for step in analysis.messages:
        if step.fcf is Fcf.CRP:
            yield seen(step, False, "asked for a repeat (CRP)")


@rule()
def procedure_interrupt(analysis: Analysis) -> Iterator[Reading]:
    for step in analysis.messages:
        ending = (
            step.frame.second_fcf if step.frame and step.fcf in (Fcf.PPS, Fcf.EOR) else step.fcf
        )
        if step.fcf in INTERRUPTS or ending in PRI_COMMANDS.values():
            yield seen(step, False, f"called for an operator with {step}")


@rule()
def crp_after_crp(analysis: Analysis) -> Iterator[Reading]:
    for before, step in neighbours(analysis):
        if before.fcf is Fcf.CRP and step.side is not before.side:
            yield since(before.end, step, step.fcf is not Fcf.CRP, f"answered CRP with {step}")


@rule()
def endless_loop(analysis: Analysis) -> Iterator[Reading]:
    """T.30 sets no limit on some loops. RR has T5, and a shrinking PPR is progress."""
    rounds: Counter[tuple[int, bytes]] = Counter()
    worst: tuple[int, Exchange] | None = None
    for exchange, reply in answered(analysis):
        if reply.fcf in (Fcf.MCF, Fcf.ERR, Fcf.RTP) and not exchange.is_repeated:
            rounds.clear()
        elif reply.frame and exchange.frame.fcf not in (Fcf.RR, Fcf.CTC):
            key = exchange.frame.fcf, reply.frame.fif if reply.fcf is Fcf.PPR else b""
            rounds[key] += 1
            if not worst or rounds[key] >= worst[0]:
                worst = rounds[key], exchange
    if worst:
        most, exchange = worst
        act = f"sent {exchange.frame} {times(most)} without getting further"
        is_bounded = most <= MOST_ROUNDS * (2 if exchange.frame.fcf is Fcf.PPS else 1)
        yield on(exchange.command, is_bounded, act, most, "rounds")


@rule(WITH_FIELDS)
def no_dcn(analysis: Analysis) -> Iterator[Reading]:
    if commands := [e for e in analysis.exchanges if e.frame.fcf not in CAPABILITIES]:
        # A last message that arrived damaged was most likely the DCN.
        last = analysis.messages[-1]
        has_dcn = not last.frame or analysis.dcn is not None
        act = "ended the call " + ("with DCN" if has_dcn else "without DCN")
        yield replace(awaited(last, None, commands[-1].side, has_dcn, act), relies_on=None)


@rule()
def signal_after_dcn(analysis: Analysis) -> Iterator[Reading]:
    if dcn := analysis.dcn:
        later = analysis.steps[analysis.steps.index(dcn) + 1 :]
        own = (step for step in later if step.side is dcn.side and (step.is_signal or step.tone))
        step = next((step for step in own if step.fcf is not Fcf.DCN), None)
        yield on(step or dcn, step is None, f"sent {step or 'nothing'} after its DCN")
