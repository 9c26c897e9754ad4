"""Who sent each sound? Where the channels keep the sides apart they tell; otherwise T.30 does."""

from __future__ import annotations

from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from faxemu.capture.audio.echoes import ChannelSound
from faxemu.dsp.heard import Burst, Menu, Sound, Tone
from faxemu.t30.carriers import Carrier
from faxemu.t30.frames import PAGE_COMMANDS, Fcf
from faxemu.t30.signals import Side

_AROUND_DATA = {Fcf.DCS, Fcf.NSS, Fcf.PPS, Fcf.CTC, *PAGE_COMMANDS}  # from who sends the pages
_ANSWERS_TO_DATA = {Fcf.CFR, Fcf.FTT, Fcf.MCF, Fcf.PPR, Fcf.RTN, Fcf.RTP}
_CLEARLY_WEAKER = -2.0  # dB


class SidedSound(NamedTuple):
    placed: ChannelSound
    side: Side

    @property
    def sound(self) -> Sound:
        return self.placed.sound


def assign_sides(heard: list[ChannelSound]) -> list[SidedSound]:
    claims = [SidedSound(placed, side) for placed in heard if (side := _claimed(placed))]
    if owners := _owners(claims):
        return [SidedSound(p, owners.get(p.channel) or _guess(p, claims)) for p in heard]
    voices = [SidedSound(placed, _claimed(placed) or _guess(placed, claims)) for placed in heard]
    return voices[:1] + [_in_turn(*pair) for pair in pairwise(voices)]


def _in_turn(before: SidedSound, voice: SidedSound) -> SidedSound:
    """efax leaves the X bit out of DCN. One that follows a confirmation at once is the sender's."""
    is_prompt = voice.sound.t - before.sound.end < 1
    if is_prompt and voice.placed.fcfs == {Fcf.DCN} and Fcf.MCF in before.placed.fcfs:
        return SidedSound(voice.placed, before.side.other)
    return voice


def channel_of_caller(voices: list[SidedSound]) -> int:
    """Of two channels, judged by each side's loudest sound."""
    loudest = max(voices, key=lambda voice: voice.sound.level)
    return loudest.placed.channel ^ (loudest.side is Side.ANSWERER)


def _claimed(placed: ChannelSound) -> Side | None:
    """The side that a sound names by itself."""
    sound = placed.sound
    if isinstance(sound, Tone):
        return Side.CALLER if sound.name == "CNG" else Side.ANSWERER
    if isinstance(sound, Menu):
        return Side.CALLER if sound.channel == 1 else Side.ANSWERER
    if isinstance(sound, Burst) and placed.fcfs:
        # T.30 5.3.6.1: the low bit of the FCF is set by the station that received the DIS.
        last = [frame.octets for frame in sound.frames if frame.good and frame.octets[2:]][-1]
        return Side.CALLER if last[2] & 1 else Side.ANSWERER
    return None


def _owners(claims: list[SidedSound]) -> dict[int, Side]:
    """The side of each channel, if the two sides are loudest on different ones."""
    distinct = [v for v in claims if not v.placed.copy or v.placed.copy.decibels < _CLEARLY_WEAKER]
    homes: dict[int, Side] = {}
    for side in Side:
        votes = Counter(voice.placed.channel for voice in distinct if voice.side is side)
        homes |= {channel: side for channel, _ in votes.most_common(1)}
    return homes if len(homes) == 2 and 2 * len(distinct) > len(claims) else {}


def _guess(placed: ChannelSound, claims: list[SidedSound]) -> Side:
    sound = placed.sound
    if isinstance(sound, Burst) and sound.carrier is Carrier.V21:
        return _guess_damaged(sound, claims)
    nearest_first = sorted(claims, key=lambda v: max(v.sound.t - sound.end, sound.t - v.sound.end))
    for voice in nearest_first:
        if voice.placed.fcfs & _AROUND_DATA:
            return voice.side
        if voice.placed.fcfs & _ANSWERS_TO_DATA:
            return voice.side.other
    return Side.CALLER


def _guess_damaged(burst: Burst, claims: list[SidedSound]) -> Side:
    """By its level if the sides differ in that, or else by whatever is left of a frame."""
    gaps = dict.fromkeys(Side, 6.0)
    for side in Side:
        levels = [v.sound.level for v in claims if v.side is side and v.placed.fcfs]
        gaps[side] = min((abs(level - burst.level) for level in levels), default=gaps[side])
    remains = [frame.octets[2] for frame in burst.frames if frame.octets[2:]]
    if abs(gaps[Side.CALLER] - gaps[Side.ANSWERER]) > 1.5:
        return min(Side, key=gaps.__getitem__)
    if remains:
        return Side.CALLER if remains[-1] & 1 else Side.ANSWERER
    earlier = [voice for voice in claims if voice.sound.t < burst.t and voice.placed.fcfs]
    return earlier[-1].side.other if earlier else Side.ANSWERER
