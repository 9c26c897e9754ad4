"""What one make of modem needs. The settings are listed in docs/modems.md."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from functools import cache
from pathlib import Path
from typing import Any

from faxemu.settings import Settings, built_in_names, locate, read_toml
from faxemu.t30.carriers import FAST_MODULATIONS, Modulation

BUILT_INS = Path(__file__).with_name("modems")
SERVICE_CLASSES = ("1", "1.0", "2.0", "2")  # in order of preference: MRC needs Class 1


class Flow(StrEnum):
    SOFTWARE = "software"
    HARDWARE = "hardware"
    NONE = "none"


@dataclass(frozen=True)
class ModemSettings:
    """Made by `load_modem_settings`. Commands are kept without their AT; times are in seconds."""

    name: str  # of the built-in or the file
    description: str
    matches: tuple[str, ...]  # words of the modem's identity that select a built-in
    service_class: str | None  # None: the best that the modem lists
    baud: int  # of the serial port
    flow: Flow  # how the modem holds back what we write
    flow_command: str  # tried before the standard commands that select `flow`
    init: tuple[str, ...]  # run before each call
    dial: str  # goes before the number, such as "DT9," for an outside line
    rings: int  # before answering
    caller_id: tuple[str, ...]  # the first of these that is accepted turns it on
    send_modulations: frozenset[Modulation]
    receive_modulations: frozenset[Modulation]  # the DIS offers no others
    has_fts: bool  # if not, the pause between two of our carriers is timed here
    has_frs: bool  # if not, the modem is never asked to listen for silence
    adaptive_receive: bool  # +FAR=1: V.21 may be heard while a fast carrier is awaited
    turnaround: float  # an extra wait before each carrier, if the modem's OK comes early
    training_delay: float  # from the CONNECT of +FTM to the first data
    late_flags: float  # added to each wait for a frame
    trailing_zeros: float  # after RTC, for modems that hold back the end of a page
    drain: float  # how much longer than its bit rate implies the OK after a page may take

    # Class 2 and 2.0
    reverse_sent_bits: bool  # it takes page data with the last bit of each octet first
    other_received_order: bool  # it gives page data in the bit order that its class does not
    starts_on_dc1: bool  # DC1, not DC2, starts the data of a received page
    sends_rtc: bool  # we add RTC, since it does not
    decimal_counts: bool  # its row counts are not in hex
    reports_frames: bool  # +FBU=1 is safe

    v34: bool = True  # a profile with V.34 may use it, if the modem takes +F34 in Class 1.0
    doubles_dle: bool = True  # in V.21 frames; it counts where neither FCS nor length can tell
    frames_have_fcs: bool = True  # the same for the two octets after each frame
    hang_up_delay: float = 1.0  # from our DCN to ATH0, so that the modem has sent all of it

    international_prefix: str = ""  # dialled for "+", such as "00"; "+" if the modem takes that


def load_modem_settings(modem: str | Path = "generic", **overrides: object) -> ModemSettings:
    """Read the settings of a modem.

    `modem` is the name of a built-in or the path of a TOML file. `overrides` are keys of that file,
    and are laid over it. Raises InputError for an unknown name or key, or a value out of range.
    """
    path = locate(modem, BUILT_INS, "modem settings")
    values = read_toml(path, "modem settings") | overrides
    return _parse(values, path.stem, f"modem settings {modem}")


@cache
def built_in_settings() -> dict[str, ModemSettings]:
    return {name: load_modem_settings(name) for name in built_in_names(BUILT_INS)}


def settings_for(identity: str) -> ModemSettings:
    """The built-in settings for a modem that says this of itself."""
    known = built_in_settings()
    text = identity.lower()
    fitting = (s for s in known.values() if any(word.lower() in text for word in s.matches))
    return next(fitting, known["generic"])


def _parse(values: Mapping[str, Any], name: str, source: str) -> ModemSettings:
    settings = Settings(values, source)

    def command(text: str) -> str:
        if not (text.isascii() and text.isprintable()):
            settings.refuse(f"the command {text!r} must be one line of ASCII")
        return text[2:] if text.upper().startswith("AT") else text

    def modulations(key: str) -> frozenset[Modulation]:
        fast = {m.value: m for m in FAST_MODULATIONS}
        return frozenset(settings.choices(key, fast) or fast.values())

    def seconds(key: str, default_ms: int, most_ms: int = 3000) -> float:
        return settings.number(key, default_ms, 0, most_ms) / 1000

    classes: dict[str, str | None] = {"auto": None, **{name: name for name in SERVICE_CLASSES}}
    modem = ModemSettings(
        name=name,
        description=settings.text("description"),
        matches=settings.texts("matches"),
        service_class=settings.choice("class", "auto", classes),
        baud=settings.number("baud", 115200, 300, 4_000_000),
        flow=settings.choice("flow", "software", {flow.value: flow for flow in Flow}),
        flow_command=command(settings.text("flow_command")),
        init=tuple(map(command, settings.texts("init"))),
        dial=command(settings.text("dial", "ATDT")),
        international_prefix=settings.text("international_prefix"),
        rings=settings.number("rings", 1, 1, 20),
        caller_id=tuple(map(command, settings.texts("caller_id", ("AT+VCID=1", "AT#CID=1")))),
        send_modulations=modulations("send_modulations"),
        receive_modulations=modulations("receive_modulations"),
        has_fts=settings.flag("has_fts", True),
        has_frs=settings.flag("has_frs", True),
        adaptive_receive=settings.flag("adaptive_receive", True),
        doubles_dle=settings.flag("doubles_dle", True),
        frames_have_fcs=settings.flag("frames_have_fcs", True),
        turnaround=seconds("turnaround_ms", 0),
        training_delay=seconds("training_delay_ms", 0),
        late_flags=seconds("late_flags_ms", 0),
        trailing_zeros=seconds("trailing_zeros_ms", 40),
        drain=seconds("drain_ms", 10_000, 120_000),
        hang_up_delay=seconds("hang_up_delay_ms", 1000, 2500),
        reverse_sent_bits=settings.flag("reverse_sent_bits", False),
        other_received_order=settings.flag("other_received_order", False),
        starts_on_dc1=settings.flag("starts_on_dc1", False),
        sends_rtc=settings.flag("sends_rtc", False),
        decimal_counts=settings.flag("decimal_counts", False),
        reports_frames=settings.flag("reports_frames", True),
        v34=settings.flag("v34", True),
    )
    if not re.fullmatch(r"\+|[0-9*#,W]*", modem.international_prefix):
        settings.refuse('international_prefix must be digits, such as "00" or "011", or "+"')
    settings.finish()
    return modem
