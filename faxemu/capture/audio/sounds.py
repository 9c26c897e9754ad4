"""Sorting out what the demodulators heard.

Each sound is kept once, though it may come on another channel too, or later as its echo. It is
given its side. Stray carriers and turn-off sequences are no part of the call.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

from faxemu.capture.sides import Transmission, assign_sides
from faxemu.dsp.heard import BrokenTraining, Burst, Echo, Menu, Sound, Tone, V34Call, Wideband
from faxemu.findings import Side
from faxemu.t30.carriers import Carrier
from faxemu.t30.frames import Fcf, Frame

_LONGEST_DELAY = 2.0  # seconds; a command is not repeated for 3 s and more
_SURELY_WEAKER = 6.0  # dB
_SAME_TIME, _SAME_LENGTH, _IN_STEP = 0.015, 0.06, 0.3  # seconds

_CLEARLY_WEAKER = -2.0  # dB

BRIEF_SECONDS = 1.0  # of data; TCF is longer, and so is any page but a tiny one

_ADJOINING = 0.5  # seconds between a fast carrier and the command that goes with it
_TAIL_SECONDS = 0.3  # a burst ends on 5 to 30 ms of scrambled ones, but its echo may follow
_ZEROS = bytes(8)
_ONES_THEN_NOISE = re.compile(rb"\xff{2,}[^\0]{0,12}\Z")  # RTC has a null, so it is never noise


@dataclass
class ChannelSound:
    """A sound, the channel that it came from first, and how it was heard again."""

    sound: Sound
    channel: int
    copy: Echo | None = None

    @property
    def fcfs(self) -> set[int]:
        """The signals in its good frames on V.21, or on V.34's control channel."""
        if isinstance(sound := self.sound, V34Call):
            frames = [f.octets for f, _ in sound.caller.frames + sound.answerer.frames if f.good]
        else:
            frames = list(_good_frames(sound)) if _is_v21(sound) else []
        return {frame.fcf for frame in map(Frame.parse, frames) if frame}


def without_copies(heard: list[ChannelSound]) -> list[ChannelSound]:
    """Each sound once, in order of time, as it was best heard."""
    kept: list[ChannelSound] = []
    recent: list[ChannelSound] = []
    for later in sorted(heard, key=lambda each: each.sound.t):
        recent = [other for other in recent if other.sound.end + _LONGEST_DELAY > later.sound.t]
        if originals := [other for other in recent if _are_one(other, later)]:
            _merge(max(originals, key=lambda other: _likeness(other.sound, later.sound)), later)
        else:
            kept.append(later)
            recent.append(later)
    fast = [each.sound for each in kept if isinstance(each.sound, Burst) and each.sound.quality]
    return [each for each in kept if not _is_explained(each.sound, fast)]


def _kind(sound: Sound) -> object:
    if isinstance(sound, Burst):  # a faint copy of a fast carrier may be taken for another rate
        return sound.carrier.modulation
    if isinstance(sound, Tone):
        return sound.name == "CNG"
    return sound.channel + 1 if isinstance(sound, Menu) else type(sound)


def _good_frames(sound: Sound) -> dict[bytes, float]:
    """When each began. Its end may lie under the next signal."""
    frames = sound.frames if isinstance(sound, Burst) else ()
    return {frame.octets: frame.t for frame in frames if frame.good}


def _are_one(first: ChannelSound, second: ChannelSound) -> bool:
    """Whether `second`, which starts no sooner, is the same transmission as `first`."""
    a, b = first.sound, second.sound
    if _kind(a) != _kind(b):
        return False
    these, those = _good_frames(a).keys(), _good_frames(b).keys()
    if those and not these & those and (these or b.t > a.end - _SAME_LENGTH):
        return False  # a weak answer to a damaged command is no echo of it
    if b.level < a.level - _SURELY_WEAKER and b.end < a.end + _LONGEST_DELAY:
        return True
    if first.channel == second.channel or b.t > a.end:
        return False
    in_step = abs(b.t - a.t) < _IN_STEP and abs(b.end - a.end) < _IN_STEP
    return in_step or bool(these & those) or not isinstance(a, Burst) or a.quality is not None


def _delay(a: Sound, b: Sound) -> float | None:
    """By a frame that both hold, or by their edges. None if too little of the copy is left."""
    these, those = _good_frames(a), _good_frames(b)
    if shared := [octets for octets in these if octets in those]:
        return those[shared[-1]] - these[shared[-1]]
    if isinstance(a, Burst) and a.quality:
        return b.t - a.t
    return b.end - a.end if abs((b.end - b.t) - (a.end - a.t)) < _SAME_LENGTH else None


def _likeness(a: Sound, b: Sound) -> tuple[bool, bool, float]:
    """How well `a` would do as the original of `b`."""
    return bool(_good_frames(a).keys() & _good_frames(b)), _delay(a, b) is not None, a.t


def _merge(first: ChannelSound, second: ChannelSound) -> None:
    a, b = first.sound, second.sound
    delay, gain = _delay(a, b), b.level - a.level
    is_second = gain > _SURELY_WEAKER or (gain > 0 and abs(b.t - a.t) < _SAME_TIME)
    if is_second:
        first.channel = second.channel
    if delay is not None:
        copy = Echo(-delay, -gain) if is_second else Echo(delay, gain)
        if first.copy is None or copy.decibels > first.copy.decibels:
            first.copy = copy
    if _clarity(b) > _clarity(a):
        first.sound = b if is_second else _in_place_of(a, b, b.t - a.t if delay is None else delay)


def _in_place_of(original: Sound, copy: Sound, delay: float) -> Sound:
    """What a clearer copy holds, at the time and the level of the original."""
    if isinstance(copy, Burst):
        frames = tuple(replace(f, t=f.t - delay, end=f.end - delay) for f in copy.frames)
        quality = copy.quality and replace(
            copy.quality, hits=tuple((t - delay, end - delay) for t, end in copy.quality.hits)
        )
        garbled = tuple((t - delay, end - delay) for t, end in copy.garbled)
        noise = copy.noise + original.level - copy.level
        copy = replace(copy, frames=frames, quality=quality, noise=noise, garbled=garbled)
    return replace(copy, t=copy.t - delay, end=copy.end - delay, level=original.level)


def _clarity(sound: Sound) -> tuple[int, float]:
    quality = sound.quality if isinstance(sound, Burst) else None
    if quality is None:
        return len(_good_frames(sound)), sound.level
    disturbed = sum(end - t for t, end in quality.hits) / (sound.end - sound.t)
    clarity = min(quality.training_snr, quality.data_snr, 35) - 100 * disturbed
    return len(_good_frames(sound)), clarity + sound.level / 10


def _is_explained(sound: Sound, fast: list[Burst]) -> bool:
    """Whether an undecoded sound is only a fast burst that was decoded, or its echo."""
    if not isinstance(sound, (Wideband, BrokenTraining)):
        return False
    return any(burst.t - 1 < sound.t and sound.end < burst.end + _LONGEST_DELAY for burst in fast)


class SidedSound(NamedTuple):
    heard: ChannelSound
    side: Side

    @property
    def sound(self) -> Sound:
        return self.heard.sound


def with_sides(heard: list[ChannelSound]) -> list[SidedSound]:
    chosen = assign_sides([_transmission(each) for each in heard])
    return [SidedSound(*pair) for pair in zip(heard, chosen, strict=True)]


def channel_of_caller(signals: list[SidedSound]) -> int:
    """Of two channels, judged by the loudest sound."""
    loudest = max(signals, key=lambda signal: signal.sound.level)
    return loudest.heard.channel ^ (loudest.side is Side.ANSWERER)


def _transmission(heard: ChannelSound) -> Transmission:
    sound, tone, is_fast = heard.sound, "", False
    frames: tuple[tuple[bytes, bool], ...] = ()
    if isinstance(sound, Tone):
        tone = sound.name
    elif isinstance(sound, Menu):
        tone = "CM" if sound.channel == 1 else "JM"
    elif isinstance(sound, V34Call):  # It knows its sides, as a menu does.
        tone = "JM" if sound.caller.channel is None else "CM"
    elif isinstance(sound, Burst) and sound.carrier is Carrier.V21:
        frames = tuple((frame.octets, frame.good) for frame in sound.frames)
    else:
        is_fast = True
    is_mixed = bool(heard.copy and heard.copy.decibels >= _CLEARLY_WEAKER)
    place = heard.channel, is_mixed, sound.level
    return Transmission(sound.t, sound.end, tone, frames, is_fast, *place)


def data_seconds(sound: Sound) -> float:
    return 8 * len(sound.data) / sound.carrier.bit_rate if isinstance(sound, Burst) else 0.0


def stray_carriers(heard: list[ChannelSound]) -> list[Burst]:
    """Brief fast carriers outside the T.30 exchange, as from crosstalk or the end of another call.

    Each is before the first tone or command, or after DCN, and has no command right after it.
    """
    commands = [each for each in heard if _is_v21(each.sound)]
    tones = [each.sound.t for each in heard if isinstance(each.sound, Tone)]
    openings = [each.sound.t for each in commands if each.fcfs & {Fcf.DIS, Fcf.DTC, Fcf.DCS}]
    begins = min(tones + openings, default=0.0)
    if commands and commands[0].sound.t < begins:  # the recording starts in mid-call
        begins = 0.0
    is_over = bool(commands) and Fcf.DCN in commands[-1].fcfs
    ends = commands[-1].sound.end if is_over else float("inf")
    return [
        burst
        for each in heard
        if isinstance(burst := each.sound, Burst)
        and not _is_v21(burst)
        and not begins <= burst.t <= ends
        and data_seconds(burst) < BRIEF_SECONDS
        and not any(frame.good for frame in burst.frames)
        and not any(0 <= c.sound.t - burst.end < _ADJOINING for c in commands)
    ]


def without_false_v21(heard: list[ChannelSound]) -> list[ChannelSound]:
    """Sound without even flags passes for V.21 only in a fax call, and apart from fast carriers."""
    is_fax = any(each.fcfs for each in heard)
    fast = [each.sound for each in heard if isinstance(each.sound, Burst) and each.sound.quality]

    def is_false(sound: Sound) -> bool:
        if not isinstance(sound, Burst) or sound.garbled != ((sound.t, sound.end),):
            return False
        return not is_fax or any(b.t < (sound.t + sound.end) / 2 < b.end for b in fast)

    return [each for each in heard if not is_false(each.sound)]


def _is_v21(sound: Sound) -> bool:
    return isinstance(sound, Burst) and sound.carrier is Carrier.V21


def without_turn_off(burst: Burst, is_tcf: bool) -> bytes:
    """The data that the terminal gave its modem, less the ones and the noise that follow it."""
    data, most = burst.data, int(_TAIL_SECONDS * burst.carrier.bit_rate / 8)
    # A page may end in a one, so the first octet of ones stays.
    if tail := _ONES_THEN_NOISE.search(data, max(len(data) - most, 0)):
        data = data[: tail.start() + 1]
    zeros_end = data.rfind(_ZEROS) + len(_ZEROS)
    return data[:zeros_end] if is_tcf and _ZEROS in data and len(data) - zeros_end <= most else data
