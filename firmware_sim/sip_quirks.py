"""The ways in which a far end can misbehave in SIP, as `--fault sip:NAME` names them.

They are acted out in `firmware_sim.sip.misbehaviour`.
"""

from __future__ import annotations

import re
from enum import StrEnum
from typing import NamedTuple


class SipQuirk(StrEnum):
    REFUSE_T38 = "refuse-t38"
    REOFFER_AUDIO = "reoffer-audio"
    CROSSING_REINVITE = "crossing-reinvite"
    LATE_REINVITE = "late-reinvite"
    NO_REINVITE = "no-reinvite"
    REFRESH = "refresh"
    TINY_DATAGRAM = "tiny-datagram"
    AUDIO_AND_IMAGE = "audio-and-image"
    ODD_ATTRIBUTES = "odd-attributes"
    OLD_SYNTAX = "old-syntax"
    FIREWALL = "firewall"
    OTHER_PORT = "other-port"
    AUDIO_AFTER_DCN = "audio-after-dcn"


REFUSALS = {SipQuirk.REFUSE_T38, SipQuirk.REOFFER_AUDIO}
OF_T38 = set(SipQuirk) - REFUSALS - {SipQuirk.REFRESH, SipQuirk.OTHER_PORT}  # They need it to show.
DESCRIPTIONS = {
    SipQuirk.REFUSE_T38: "Answers an offer of T.38 with 488, and makes none",
    SipQuirk.REOFFER_AUDIO: "Refuses T.38, then offers PCMA alone, without telephone events",
    SipQuirk.CROSSING_REINVITE: "Holds its offer of T.38 back, so that it crosses the peer's",
    SipQuirk.LATE_REINVITE: "Offers T.38 only N s after the answer; until then offers get 491",
    SipQuirk.NO_REINVITE: "Never offers T.38, but accepts it",
    SipQuirk.REFRESH: "Refreshes the session with a re-INVITE in the middle of each page",
    SipQuirk.TINY_DATAGRAM: "Gives a T38FaxMaxDatagram of N",
    SipQuirk.AUDIO_AND_IMAGE: "Has live audio and image lines in each offer",
    SipQuirk.ODD_ATTRIBUTES: "Its T.38 attributes are miscased, missing, bare and repeated",
    SipQuirk.OLD_SYNTAX: "Offers T.38 version 3 and agrees to any, but speaks the 1998 syntax",
    SipQuirk.FIREWALL: "Loses the peer's first T.38 packet, and sends none until a newer comes",
    SipQuirk.OTHER_PORT: "Sends media from another port than its SDP names, and takes none there",
    SipQuirk.AUDIO_AFTER_DCN: "Offers audio again after DCN, as the call is being hung up",
}


class Setting(NamedTuple):
    """The whole number that a quirk takes."""

    unit: str
    default: int
    most: int


SETTINGS = {
    SipQuirk.LATE_REINVITE: Setting("seconds", 6, 600),  # By then DIS has gone as audio.
    SipQuirk.TINY_DATAGRAM: Setting("octets", 72, 1400),
}


def parse_quirk(text: str) -> tuple[SipQuirk, int]:
    """Read NAME or NAME:N. The number is 0 for a quirk that takes none. Raises ValueError."""
    name, colon, number = text.lower().partition(":")
    if name not in list(SipQuirk):
        raise ValueError(f"sip: must be followed by one of {', '.join(SipQuirk)}")
    quirk = SipQuirk(name)
    setting = SETTINGS.get(quirk)
    if not colon:
        return quirk, setting.default if setting else 0
    if setting is None:
        raise ValueError(f"{quirk} takes no number")
    if not re.fullmatch("[0-9]{1,4}", number) or int(number) > setting.most:
        raise ValueError(f"expected whole {setting.unit} from 0 to {setting.most}, not {number!r}")
    return quirk, int(number)


def spec_of(quirk: SipQuirk, number: int) -> str:
    """As `--fault` takes it."""
    is_usual = quirk not in SETTINGS or number == SETTINGS[quirk].default
    return f"sip:{quirk}" if is_usual else f"sip:{quirk}:{number}"


def described() -> dict[str, str]:
    """What each spec does, for `faxemu modem --list`."""
    texts = {}
    for quirk, text in DESCRIPTIONS.items():
        if setting := SETTINGS.get(quirk):
            texts[f"sip:{quirk}[:N]"] = f"{text} (default {setting.default})"
        else:
            texts[f"sip:{quirk}"] = text
    return texts
