"""Who sent what in a call, from all the evidence.

The evidence counts in this order: SIP and addresses; channel and level; the logic of T.30, by which
the side that sends the DCS sends the pages; and last the X bit, which real machines get wrong.

A call is cut into documents at each EOM. Once the sender of a document is chosen, nearly every
signal in it has its side, so both choices are tried and the one that fits the evidence is kept.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from itertools import pairwise
from statistics import median

from faxemu.capture.call import Call
from faxemu.findings import Side
from faxemu.t30.fields import Field, Fif
from faxemu.t30.frames import PAGE_COMMANDS, Fcf, Frame
from faxemu.t30.grammar import SETUPS
from faxemu.t30.signals import CarrierSignal, FrameSignal, ToneSignal


class Author(Enum):
    """Who may send a signal."""

    CALLER = auto()
    ANSWERER = auto()
    OFFERER = auto()  # of DIS: the answerer at first, and after EOM the receiver
    SENDER = auto()
    RECEIVER = auto()
    EITHER = auto()


TONE_AUTHORS = dict.fromkeys(("CNG", "CM"), Author.CALLER)  # every other tone is the answerer's
AUTHORS: dict[int, Author] = {
    **dict.fromkeys((Fcf.DIS, Fcf.CSI, Fcf.NSF), Author.OFFERER),
    **dict.fromkeys((Fcf.DCS, Fcf.NSS, Fcf.TSI, Fcf.SUB, Fcf.SID, Fcf.TSA), Author.SENDER),
    **dict.fromkeys((Fcf.PPS, Fcf.EOR, Fcf.CTC, Fcf.RR, Fcf.TNR, *PAGE_COMMANDS), Author.SENDER),
    **dict.fromkeys((Fcf.DTC, Fcf.NSC, Fcf.CIG, Fcf.PWD, Fcf.SEP, Fcf.PSA), Author.RECEIVER),
    **dict.fromkeys((Fcf.CFR, Fcf.FTT, Fcf.MCF, Fcf.RTP, Fcf.RTN, Fcf.PIP), Author.RECEIVER),
    **dict.fromkeys((Fcf.PIN, Fcf.PPR, Fcf.RNR, Fcf.ERR, Fcf.CTR, Fcf.TR), Author.RECEIVER),
}
SAME_LEVEL = 1.5  # dB by which the messages of one side may differ
ECHO_LOSS = 15.0  # dB below both sides, from which a sound is only an echo
SHORTEST_MESSAGE = 1.2  # seconds, with its preamble
PROMPT = 2.0  # seconds within which a signal is a reaction, and not the end of a timer

# What it costs a choice of sender to go against each kind of evidence.
WRONG_CHANNEL = 20.0
WRONG_LEVEL = 5.0  # at most, for each message
AGAINST_LOGIC = 4.0
AGAINST_CUSTOM = 0.5  # most callers send
WRONG_X_BITS = 1.0  # for all of a document's together


@dataclass(frozen=True)
class Transmission:
    """What one side sent without a break: a tone, a V.21 message or a fast carrier."""

    t: float
    end: float
    tone: str = ""  # "CNG", "CED", "ANSam", or a V.8 menu: "CM" or "JM"
    frames: tuple[tuple[bytes, bool], ...] = ()  # on V.21: the octets, and whether they are good
    is_fast: bool = False
    channel: int = 0  # 0 or 1: a channel of a recording, or a direction of packets
    is_mixed: bool = False  # it is about as loud on the other channel
    level: float | None = None  # dBm0

    @cached_property
    def frame(self) -> Frame | None:
        """The last that arrived whole."""
        whole = (Frame.parse(octets) for octets, good in reversed(self.frames) if good)
        return next(filter(None, whole), None)

    @property
    def fcf(self) -> int | None:
        return self.frame.fcf if self.frame else None

    @cached_property
    def author(self) -> Author:
        if self.tone:
            return TONE_AUTHORS.get(self.tone, Author.ANSWERER)
        return Author.SENDER if self.is_fast else AUTHORS.get(self.fcf or 0, Author.EITHER)

    @property
    def by_x_bit(self) -> Side | None:
        """T.30 5.3.6.1: the terminal that received the DIS sets the low bit of the FCF."""
        fcfs = [
            octets[2] for octets, good in self.frames if octets[2:] and good is bool(self.frame)
        ]
        return (Side.CALLER if fcfs[-1] & 1 else Side.ANSWERER) if fcfs else None


Placed = list[tuple[Transmission, Side]]


def assign_sides(heard: Sequence[Transmission]) -> list[Side]:
    """The side of each transmission of a recording, whose channels need not separate the sides."""
    echoes = _opening_echoes(heard)
    heard = [replace(each, level=None, is_mixed=True) if each in echoes else each for each in heard]
    placed = list(zip(heard, _by_logic(heard, has_channels=False), strict=True))
    if not _channels_separate_sides(placed):
        return [side for _, side in placed]
    caller = caller_channel([each for each in heard if each.level is not None])
    by_channel = {caller: Side.CALLER, 1 - caller: Side.ANSWERER}
    return [side if each.level is None else by_channel[each.channel] for each, side in placed]


def caller_channel(heard: Sequence[Transmission]) -> int:
    """Which channel is the caller's, where each side has one to itself."""
    votes = [0.0, 0.0]
    for each, side in zip(heard, _by_logic(heard, has_channels=True), strict=True):
        weight = 0.1 if each.author is Author.EITHER else 0.5 if each.tone else 1.0
        votes[each.channel ^ (side is Side.ANSWERER)] += weight
    return int(votes[1] > votes[0])


def orient(call: Call, caller: Side | None = None) -> bool:
    """Swap the sides of a call if they are the wrong way round, and say whether they were.

    `caller` is the side that is known to have called, from SIP or from a log's own words.
    """
    is_reversed = caller is Side.ANSWERER if caller else is_reversed_by_signals(call)
    if is_reversed:
        call.swap_sides()
    return is_reversed


def is_reversed_by_signals(call: Call) -> bool:
    heard: list[Transmission] = []
    for each in _transmissions(call):
        if not any(_is_echo(each, other) for other in heard[-12:]):
            heard.append(each)
    return bool(caller_channel(heard))


def _is_echo(each: Transmission, of: Transmission) -> bool:
    is_alike = (each.tone, each.frames, each.is_fast) == (of.tone, of.frames, of.is_fast)
    return is_alike and each.channel != of.channel and each.t - of.t < PROMPT


def _transmissions(call: Call) -> Iterator[Transmission]:
    """The signals of a call, with the caller's on channel 0."""
    for signal in call.signals:
        channel = int(signal.side is Side.ANSWERER)
        if isinstance(signal, ToneSignal):
            yield Transmission(signal.t, signal.end, signal.name, channel=channel)
        elif isinstance(signal, CarrierSignal) and not signal.carrier.is_control:
            yield Transmission(signal.t, signal.end, is_fast=True, channel=channel)
        elif isinstance(signal, FrameSignal):
            is_fast = not signal.carrier.is_control
            frames = () if is_fast else ((signal.octets, signal.good),)
            yield Transmission(signal.t, signal.end, "", frames, is_fast, channel)


def _opening_echoes(heard: Sequence[Transmission]) -> list[Transmission]:
    """A recording can begin between a signal and its echo, whose channel and level then mislead."""
    opening = [each for each in heard if each.t < heard[0].t + PROMPT]
    later = [each.level for each in heard[len(opening) :] if each.level and each.frame]
    faint = min(later, default=-math.inf) - ECHO_LOSS
    return [each for each in opening if each.level and each.level < faint]


def _channels_separate_sides(placed: Placed) -> bool:
    telling = [(each, side) for each, side in placed if each.tone or each.frame]
    distinct = [(each, side) for each, side in telling if not each.is_mixed]
    votes = (Counter(each.channel for each, by in distinct if by is side) for side in Side)
    homes = {channel for counts in votes for channel, _ in counts.most_common(1)}
    return len(homes) == 2 and 2 * len(distinct) > len(telling)


def _by_logic(heard: Sequence[Transmission], has_channels: bool) -> list[Side]:
    placed: Placed = []
    offerer = Side.ANSWERER
    for document in _documents(heard):
        choices = {sender: list(_place(document, sender, offerer)) for sender in Side}
        costs = {
            sender: _against_logic(document, sender, offerer, is_first=not placed)
            + _against_x_bits(choice)
            + (_against_channels if has_channels else _against_levels)(placed[-20:] + choice)
            for sender, choice in choices.items()
        }
        sender = min(Side, key=costs.__getitem__)
        placed += choices[sender]
        offerer = sender.other
    known, sides = dict(placed), list[Side]()
    levels = _levels(placed)
    for at, each in enumerate(heard):
        before = list(zip(heard[max(at - 4, 0) : at], sides[-4:], strict=True))
        sides.append(known.get(each) or _either(each, before, levels))
    return sides


def _documents(heard: Sequence[Transmission]) -> Iterator[list[Transmission]]:
    """Each return to phase B, where the sides may change roles, begins another."""
    document: list[Transmission] = []
    has_begun = is_over = False
    for each in heard:
        is_offer = each.author is Author.OFFERER or each.fcf in (Fcf.DTC, Fcf.CIG, Fcf.NSC)
        if (is_offer and (has_begun or is_over)) or (is_over and each.fcf in (Fcf.TSI, Fcf.DCS)):
            yield document
            document, has_begun, is_over = [], False, False
        document.append(each)
        has_begun |= each.fcf in (Fcf.MCF, Fcf.RTP, Fcf.ERR)
        ending = each.frame.second_fcf if each.frame and each.fcf is Fcf.PPS else each.fcf
        is_over |= ending in (Fcf.EOM, Fcf.PRI_EOM, Fcf.EOS)
    yield document


def _place(
    document: list[Transmission], sender: Side, offerer: Side
) -> Iterator[tuple[Transmission, Side]]:
    sides = {Author.CALLER: Side.CALLER, Author.ANSWERER: Side.ANSWERER, Author.OFFERER: offerer}
    sides |= {Author.SENDER: sender, Author.RECEIVER: sender.other}
    return ((each, sides[each.author]) for each in document if each.author in sides)


def _against_logic(
    document: list[Transmission], sender: Side, offerer: Side, is_first: bool
) -> float:
    """The sender of the DIS receives, unless it is polled. The poll may not be in the record."""
    offers = [each.frame for each in document if each.frame and each.fcf is Fcf.DIS]
    is_polled = sender is offerer
    if any(each.fcf in (Fcf.DTC, Fcf.NSC, Fcf.CIG) for each in document):
        return AGAINST_LOGIC * (not is_polled if offers else sender is Side.CALLER)
    authors = {each.author for each in document} - {Author.EITHER}
    tones, roles = (
        authors & {Author.CALLER, Author.ANSWERER},
        authors & {Author.SENDER, Author.RECEIVER},
    )
    if not offers and len(tones) == len(roles) == 1:  # one side alone, named by its tone
        is_caller_sending = (Author.CALLER in tones) == (Author.SENDER in roles)
        return AGAINST_LOGIC * (is_caller_sending != (sender is Side.CALLER))
    if not offers:
        return is_polled * (AGAINST_CUSTOM if is_first else AGAINST_LOGIC / 2)
    offer = Fif(offers[-1].fif)
    if Field.HAS_DOCUMENT not in offer:
        return is_polled * 2 * AGAINST_LOGIC
    # If nothing of a receiver is heard, only the sender is in the record, and the DIS is its own.
    goes_on = any(each.fcf in (Fcf.PPS, *PAGE_COMMANDS) for each in document)
    pauses = (b.t - a.end for a, b in pairwise(document) if a.fcf is Fcf.DIS and b.fcf is Fcf.DCS)
    is_alone = Author.RECEIVER not in authors and (
        goes_on or max(pauses, default=0) > SHORTEST_MESSAGE
    )
    can_only_send = Field.RECEIVES not in offer and Author.SENDER in authors
    return AGAINST_LOGIC * (is_polled != (is_alone or can_only_send))


def _against_x_bits(placed: Placed) -> float:
    marked = [(each, side) for each, side in placed if each.frame]
    wrong = sum(each.by_x_bit is not side for each, side in marked)
    return WRONG_X_BITS * wrong / max(len(marked), 1)


def _against_channels(placed: Placed) -> float:
    crossed = sum(each.channel ^ (side is Side.ANSWERER) for each, side in placed)
    return WRONG_CHANNEL * min(crossed, len(placed) - crossed)


def _levels(placed: Placed) -> dict[Side, float]:
    """The usual level of each side's messages."""
    levels = {
        side: [each.level for each, by in placed if by is side and each.frame and each.level]
        for side in Side
    }
    return {side: median(values) for side, values in levels.items() if values}


def _against_levels(placed: Placed) -> float:
    levels = _levels(placed)
    offsets = (abs(each.level - levels[side]) for each, side in placed if each.frame and each.level)
    return sum(min(max(offset - SAME_LEVEL, 0.0), WRONG_LEVEL) for offset in offsets)


def _either(each: Transmission, before: Placed, levels: dict[Side, float]) -> Side:
    """The side of DCN, of CRP, or of a message that is damaged or unknown."""
    if each.level and len(levels) == 2:
        offsets = {side: abs(each.level - level) for side, level in levels.items()}
        if abs(offsets[Side.CALLER] - offsets[Side.ANSWERER]) > SAME_LEVEL:
            return min(Side, key=offsets.__getitem__)
    earlier = [(other, side) for other, side in before if not other.tone]
    if not earlier:
        return each.by_x_bit or Side.ANSWERER
    last, side = earlier[-1]
    is_next_turn = last.frame is not None and each.t - last.end < SHORTEST_MESSAGE / 2
    if each.level and levels.keys() == {side} and not is_next_turn:  # only one side has been heard
        is_alike = abs(each.level - levels[side]) <= SAME_LEVEL
        if not is_alike or last.author is not Author.OFFERER:
            return side if is_alike else side.other
    is_page = last.is_fast and not (earlier[1:] and earlier[-2][0].fcf in SETUPS)
    if each.t - last.end < PROMPT:
        return side if is_page else side.other
    # A timer ran out. Whoever spoke last gives up, unless it still owes the command after a page.
    if each.frame and (last.frame or last.is_fast):
        return side.other if is_page else side
    return each.by_x_bit or side
