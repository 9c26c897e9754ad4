"""Which responses a command allows (T.30 5.4.1, Annex A): one table for all who speak or judge.

A call is a series of exchanges. One side sends a command and the other answers it:

    DIS or DTC  ->  DCS + TCF  ->  CFR  ->  page  ->  MPS, EOM or EOP  ->  MCF
                    with ECM:      CFR  ->  block ->  PPS              ->  MCF, or PPR for more

Each row of a `Grammar` has the responses that T.30 allows (`strict`), and those that it forbids but
real machines send (`tolerated`). A terminal acts on both, and repeats its command after any other.
Whatever is not strict breaks a rule, which `broken_rule` names for terminal and analyser alike.
DCN, CRP and FNV may answer anything. RR is judged as the PPS or EOR that it keeps open.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from faxemu.findings import Rule
from faxemu.t30.frames import PAGE_COMMANDS, Fcf, Frame

DIS_OR_DTC = frozenset({Fcf.DIS, Fcf.DTC})
CAPABILITIES = DIS_OR_DTC | {Fcf.NSC}
SETUPS = frozenset({Fcf.DCS, Fcf.NSS})
ALWAYS = frozenset({Fcf.DCN, Fcf.CRP, Fcf.FNV})
INTERRUPTS = frozenset({Fcf.PIP, Fcf.PIN})
CONFIRMATIONS = frozenset({Fcf.MCF, Fcf.RTP, Fcf.PIP})
REJECTIONS = frozenset({Fcf.RTN, Fcf.PIN})
PAGE_RESPONSES = CONFIRMATIONS | REJECTIONS
ONLY_RESPONSES = PAGE_RESPONSES | {Fcf.CFR, Fcf.FTT, Fcf.PPR, Fcf.RNR, Fcf.ERR, Fcf.CTR}
STALE_RESPONSES = frozenset({Fcf.CFR, Fcf.CTR})  # to PPS, from a receiver that missed the block
INVITE_DATA = frozenset({Fcf.CFR, Fcf.MCF, Fcf.PPR, Fcf.CTR, Fcf.ERR})


class Responses(NamedTuple):
    strict: frozenset[Fcf]
    tolerated: frozenset[Fcf] = frozenset()


Grammar = Mapping[int, Responses]

_TO_PPS = INTERRUPTS | {Fcf.MCF, Fcf.PPR, Fcf.RNR, Fcf.FDM}
_TO_EOR = INTERRUPTS | {Fcf.ERR, Fcf.RNR}

GRAMMAR: Grammar = {
    **dict.fromkeys(CAPABILITIES, Responses(CAPABILITIES | SETUPS)),
    **dict.fromkeys(SETUPS, Responses(CAPABILITIES | {Fcf.CFR, Fcf.FTT, Fcf.TNR})),
    **dict.fromkeys(PAGE_COMMANDS, Responses(PAGE_RESPONSES, DIS_OR_DTC)),
    Fcf.PPS: Responses(_TO_PPS, DIS_OR_DTC | STALE_RESPONSES | {Fcf.RTP, Fcf.RTN}),
    Fcf.EOR: Responses(_TO_EOR, DIS_OR_DTC),
    Fcf.RR: Responses(_TO_PPS | _TO_EOR),
    Fcf.CTC: Responses(frozenset({Fcf.CTR})),
}

# On V.34 there is no TCF to fail, no CTC, and no procedure interrupt (T.30 F.3.2.1, F.3.4.5).
_NOT_IN_ANNEX_F = INTERRUPTS | {Fcf.FTT, Fcf.CTR}
ANNEX_F: Grammar = {
    command: Responses(strict - _NOT_IN_ANNEX_F, tolerated | (strict & INTERRUPTS))
    for command, (strict, tolerated) in GRAMMAR.items()
    if command is not Fcf.CTC
}


def broken_rule(command: Frame, response: int, grammar: Grammar = GRAMMAR) -> Rule | None:
    """The rule that this response breaks, or None if it is a proper answer.

    DIS after DCS, or after EOM, is "no-response": the command, or its MCF, went unheard.
    """
    if response in CAPABILITIES and (command.fcf in SETUPS or ending_in(command) is Fcf.EOM):
        return Rule.NO_RESPONSE
    if response in ALWAYS or response in grammar[command.fcf].strict:
        return None
    if response in DIS_OR_DTC and ending_in(command) is not None:
        return Rule.DIS_AFTER_PAGE
    if response in STALE_RESPONSES and command.fcf is Fcf.PPS:
        return Rule.STALE_RESPONSE
    return Rule.UNEXPECTED_RESPONSE


def is_tolerated(command: Frame, response: int, grammar: Grammar = GRAMMAR) -> bool:
    """Whether the response is either strict or tolerated."""
    return any(response in responses for responses in grammar[command.fcf])


def ending_in(command: Frame) -> Fcf | None:
    """MPS, EOM or EOP if a page ends with this command, and NULL if only a block does."""
    return ending_of(command.second_fcf if command.fcf in (Fcf.PPS, Fcf.EOR) else command.fcf)


def ending_of(fcf: int | None) -> Fcf | None:
    if not isinstance(fcf, Fcf):
        return None
    return fcf if fcf is Fcf.NULL else PAGE_COMMANDS.get(fcf)


def invites_data(response: int, ending: Fcf | None) -> bool:
    """Whether a page or a block comes next. `ending` is that of the command that was answered."""
    is_last = response in (Fcf.MCF, Fcf.ERR) and ending not in (Fcf.NULL, Fcf.MPS)
    return response in INVITE_DATA and not is_last
