"""What a recording holds when it is no Group 3 call."""

from faxemu.capture.call import NotFax
from faxemu.dsp.heard import Burst, Menu, Sound, Tone, Wideband
from faxemu.t30.frames import Fcf, known_fcf

_SILENT = -50.0  # dBm0
_DATA_SECONDS = 2.0

# V.8 Tables 2 to 4: each octet has its category in the low five bits.
_CATEGORY, _CALL_FUNCTION, _MODULATIONS = 0x1F, 0x01, 0x05
_FAX_FUNCTIONS = (4, 5)
_V34_MODES = 0xC0


def what_else(sounds: list[Sound], loudest: float) -> NotFax | None:
    """What to say in place of a fax outcome, or nothing for a Group 3 call however broken."""
    bursts = [sound for sound in sounds if isinstance(sound, Burst)]
    if any(map(_goes_beyond_dis, bursts)):
        return None
    tones = {sound.name for sound in sounds if isinstance(sound, Tone)}
    menus = [sound for sound in sounds if isinstance(sound, Menu)]
    has_data = sum(s.end - s.t for s in sounds if isinstance(s, Wideband)) >= _DATA_SECONDS
    if menus and (has_data or not bursts):
        return _by_menu(max(menus, key=lambda menu: menu.channel))
    if has_data and "ANSam" in tones:
        return NotFax.V34 if "CNG" in tones or bursts else NotFax.V34_OR_DATA
    if any(burst.frames for burst in bursts):
        return None
    if has_data and "CNG" not in tones:
        return NotFax.DATA if tones else NotFax.UNTRAINED
    if tones or bursts:
        return None
    return NotFax.SILENCE if loudest < _SILENT else NotFax.SPEECH


def _goes_beyond_dis(burst: Burst) -> bool:
    fcfs = {known_fcf(frame.octets[2]) for frame in burst.frames if frame.good and frame.octets[2:]}
    return burst.quality is not None or bool(fcfs - {Fcf.NSF, Fcf.CSI, Fcf.DIS})


def _by_menu(menu: Menu) -> NotFax | None:
    first = {octet & _CATEGORY: octet for octet in reversed(menu.octets)}
    if first.get(_CALL_FUNCTION, 0) >> 5 not in _FAX_FUNCTIONS:
        return NotFax.DATA
    return NotFax.V34 if first.get(_MODULATIONS, 0) & _V34_MODES else None
