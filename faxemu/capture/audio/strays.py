"""What a demodulator reads that is no part of the call: stray carriers, and turn-off sequences."""

from __future__ import annotations

import re

from faxemu.capture.audio.echoes import ChannelSound
from faxemu.dsp.heard import Burst, Sound, Tone
from faxemu.t30.carriers import Carrier
from faxemu.t30.frames import Fcf

BRIEF_SECONDS = 1.0  # of data; TCF is longer, and so is any page but a tiny one

_ADJOINING = 0.5  # seconds between a fast carrier and the command that goes with it
_TAIL_SECONDS = 0.3  # a burst ends on 5 to 30 ms of scrambled ones, but its echo may follow
_ZEROS = bytes(8)
_ONES_THEN_NOISE = re.compile(rb"\xff{2,}[^\0]{0,12}\Z")  # RTC has a null, so it is never noise


def data_seconds(sound: Sound) -> float:
    return 8 * len(sound.data) / sound.carrier.bit_rate if isinstance(sound, Burst) else 0.0


def stray_carriers(heard: list[ChannelSound]) -> list[Burst]:
    """Brief fast carriers outside the dialogue, as from crosstalk or the end of another call.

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
