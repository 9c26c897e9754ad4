"""One signal is often heard twice: on another channel, or later as its echo."""

from __future__ import annotations

from dataclasses import dataclass

from faxemu.dsp.heard import BrokenTraining, Burst, Echo, Menu, Sound, Tone, Wideband
from faxemu.t30.carriers import Carrier
from faxemu.t30.frames import Frame

_LONGEST_DELAY = 2.0  # seconds; a command is not repeated for 3 s and more
_SURELY_WEAKER = 6.0  # dB
_SAME_TIME = 0.015  # seconds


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
    for placed in sorted(heard, key=lambda placed: placed.sound.t):
        recent = [other for other in recent if other.sound.end + _LONGEST_DELAY > placed.sound.t]
        if first := next((other for other in recent if _are_one(other, placed)), None):
            _merge(first, placed)
        else:
            kept.append(placed)
            recent.append(placed)
    fast = [p.sound for p in kept if isinstance(p.sound, Burst) and p.sound.quality]
    return [placed for placed in kept if not _is_explained(placed.sound, fast)]


def _kind(sound: Sound) -> object:
    if isinstance(sound, Burst):  # a faint copy of a fast carrier may be taken for another rate
        return sound.carrier.modulation
    if isinstance(sound, Tone):
        return sound.name == "CNG"
    return sound.channel + 1 if isinstance(sound, Menu) else type(sound)


def _good_frames(sound: Sound) -> set[bytes]:
    frames = sound.frames if isinstance(sound, Burst) else ()
    return {frame.octets for frame in frames if frame.good}


def _are_one(first: ChannelSound, second: ChannelSound) -> bool:
    """Whether `second`, which starts no sooner, is the same transmission as `first`."""
    a, b = first.sound, second.sound
    if _kind(a) != _kind(b):
        return False
    these, those = _good_frames(a), _good_frames(b)
    if these and those and not these & those:
        return False
    if b.level < a.level - _SURELY_WEAKER and b.end < a.end + _LONGEST_DELAY:
        return True
    if first.channel == second.channel or b.t > a.end:
        return False
    in_step = abs(b.t - a.t) < 0.3 and abs(b.end - a.end) < 0.3
    return in_step or bool(these & those) or not isinstance(a, Burst) or a.quality is not None


def _merge(first: ChannelSound, second: ChannelSound) -> None:
    a, b = first.sound, second.sound
    delay = _last_moment(b) - _last_moment(a)
    copy = Echo(delay, b.level - a.level)
    if b.level > a.level + _SURELY_WEAKER or (b.level > a.level and abs(delay) < _SAME_TIME):
        first.channel, copy = second.channel, Echo(-delay, -copy.decibels)
    if first.copy is None or copy.decibels > first.copy.decibels:
        first.copy = copy
    first.sound = max(a, b, key=_worth)


def _last_moment(sound: Sound) -> float:
    """The end of a burst is blurred by its echo, but that of a frame is not."""
    frames = sound.frames if isinstance(sound, Burst) else ()
    return next((frame.end for frame in reversed(frames) if frame.good), sound.end)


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
