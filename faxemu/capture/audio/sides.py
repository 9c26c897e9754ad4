"""Puts the sounds of a recording before `faxemu.capture.sides`, which says who sent each."""

from __future__ import annotations

from typing import NamedTuple

from faxemu.capture import sides
from faxemu.capture.audio.echoes import ChannelSound
from faxemu.dsp.heard import Burst, Menu, Sound, Tone
from faxemu.t30.carriers import Carrier
from faxemu.t30.signals import Side

_CLEARLY_WEAKER = -2.0  # dB


class SidedSound(NamedTuple):
    heard: ChannelSound
    side: Side

    @property
    def sound(self) -> Sound:
        return self.heard.sound


def assign_sides(heard: list[ChannelSound]) -> list[SidedSound]:
    chosen = sides.assign_sides([_transmission(each) for each in heard])
    return [SidedSound(*pair) for pair in zip(heard, chosen, strict=True)]


def channel_of_caller(signals: list[SidedSound]) -> int:
    """Of two channels, judged by the loudest sound."""
    loudest = max(signals, key=lambda signal: signal.sound.level)
    return loudest.heard.channel ^ (loudest.side is Side.ANSWERER)


def _transmission(heard: ChannelSound) -> sides.Transmission:
    sound, tone, is_fast = heard.sound, "", False
    frames: tuple[tuple[bytes, bool], ...] = ()
    if isinstance(sound, Tone):
        tone = sound.name
    elif isinstance(sound, Menu):
        tone = "CM" if sound.channel == 1 else "JM"
    elif isinstance(sound, Burst) and sound.carrier is Carrier.V21:
        frames = tuple((frame.octets, frame.good) for frame in sound.frames)
    else:
        is_fast = True
    is_mixed = bool(heard.copy and heard.copy.decibels >= _CLEARLY_WEAKER)
    place = heard.channel, is_mixed, sound.level
    return sides.Transmission(sound.t, sound.end, tone, frames, is_fast, *place)
