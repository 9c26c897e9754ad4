"""One signal is often heard twice: on another channel, or later as its echo."""

from __future__ import annotations

from dataclasses import dataclass, replace

from faxemu.dsp.heard import BrokenTraining, Burst, Echo, Menu, Sound, Tone, Wideband
from faxemu.t30.carriers import Carrier
from faxemu.t30.frames import Frame

_LONGEST_DELAY = 2.0  # seconds; a command is not repeated for 3 s and more
_SURELY_WEAKER = 6.0  # dB
_SAME_TIME, _SAME_LENGTH, _IN_STEP = 0.015, 0.06, 0.3  # seconds


@dataclass
class ChannelSound:
    """A sound, the channel that it came from first, and how it was heard again."""

    sound: Sound
    channel: int
    copy: Echo | None = None

    @property
    def fcfs(self) -> set[int]:
        """The signals in its good V.21 frames."""
        if not isinstance(self.sound, Burst) or self.sound.carrier is not Carrier.V21:
            return set()
        return {frame.fcf for frame in map(Frame.parse, _good_frames(self.sound)) if frame}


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
    """By a frame that both hold, or by their edges. A mere scrap of a copy does not tell."""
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
    if _worth(b) > _worth(a):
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


def _worth(sound: Sound) -> tuple[int, float]:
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
