"""Modem models: what a modem says it is, and the ways in which it departs from T.31."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

from faxemu.errors import InputError
from faxemu.modem.class1 import CLASS1_CODES
from faxemu.settings import Settings, built_in_names, locate, read_toml
from faxemu.t30.carriers import Modulation

if TYPE_CHECKING:
    from faxemu.t30.profile import Profile

Class2Quirk = Literal[
    "starts-reversed",
    "other-received-order",
    "needs-dc1",
    "needs-dc2",
    "leading-ones",
    "ignores-line-time",
    "omits-rtc",
    "aborts-after-page",
    "no-copy-checking",
    "decimal-counts",
    "noise-for-page",
]

BUILT_INS = Path(__file__).parent / "data" / "models"
LARGEST_NUMBER = 1 << 20
WRONG_CARRIER_RESULTS = ("+FCERROR", "NO CARRIER", "ERROR", "CONNECT", "")
CHOICES: dict[str, tuple[str, ...]] = {
    "modulations": ("v27", "v29", "v17", "v34"),
    "deaf_to": tuple(map(str, sorted(CLASS1_CODES)[1:])),
    "dial_result": ("", "OK", "BUSY", "NO DIALTONE", "BLACKLISTED", "DELAYED"),
    "underrun": ("stop", "error", "pad"),
    "frh_on_fast_carrier": WRONG_CARRIER_RESULTS,
    "frm_on_v21": WRONG_CARRIER_RESULTS,
    "abort_result": ("OK", "CONNECT", "NO CARRIER"),
    "class2_quirks": get_args(Class2Quirk),
}


@dataclass(frozen=True)
class Model:
    """What a virtual modem says it is, and its quirks. The defaults are a modem with none.

    The built-in model file plain.toml explains each field.
    """

    description: str = "No quirks"
    manufacturer: str = "faxemu"
    product: str = "Virtual fax modem"

    # Commands
    missing_classes: tuple[str, ...] = ()
    missing_commands: tuple[str, ...] = ()
    resets_on: tuple[str, ...] = ()
    modulations: tuple[str, ...] = ("v27", "v29", "v17")
    fast_hdlc: bool = True
    bracketed_lists: bool = False
    dial_result: str = ""
    answer_silence_ms: int = 200

    # Sending
    buffer_octets: int = 4096
    xonxoff_in_fax_mode: bool = False
    broken_xonxoff: bool = False
    underrun: str = "stop"
    settle_ms: int = 0
    loses_first_octets: int = 0
    loses_last_octets: int = 0
    carrier_lingers_ms: int = 0
    trains_long_once: bool = False
    notices_hang_up: bool = False

    # Receiving
    flag_detect_ms: int = 100
    early_frame_ok: bool = False
    deaf_to: tuple[str, ...] = ()
    frh_on_fast_carrier: str = "+FCERROR"
    frm_on_v21: str = "+FCERROR"
    abort_result: str = "OK"

    class2_quirks: tuple[Class2Quirk, ...] = ()
    reports_failed_training: bool = True

    def __post_init__(self) -> None:
        for key, value in vars(self).items():
            given = value if isinstance(value, tuple) else (value,)
            if key in CHOICES and not set(given) <= set(CHOICES[key]):
                raise InputError(f"{key} takes only {', '.join(map(repr, CHOICES[key]))}")
        if self.buffer_octets < 64 + self.loses_last_octets:
            raise InputError("buffer_octets must be at least 64 more than loses_last_octets")
        if not (self.manufacturer + self.product).isprintable():
            raise InputError(
                "manufacturer and product must be printable, with only ordinary spaces"
            )

    def has(self, modulation: Modulation) -> bool:
        return modulation is Modulation.V21 or modulation in self.modulations

    def listed(self, values: str) -> str:
        """How it writes the values that a command takes, in reply to `=?`."""
        return f"({values})" if self.bracketed_lists else values


PLAIN_MODEM = Model()


def model_names() -> list[str]:
    return built_in_names(BUILT_INS)


def model_for(profile: Profile) -> Model:
    """The modem that one of our own terminals is given: plain, with V.34 if it can use that."""
    return load_model("v34") if profile.v34 else PLAIN_MODEM


def load_model(model: str | Path | Model) -> Model:
    """The built-in model of that name, or the one in a TOML file. A `Model` is returned as it is.

    Raises InputError if there is no such name or file, or a setting is unknown or out of range.
    """
    if isinstance(model, Model):
        return model
    path = locate(model, BUILT_INS, "modem model")
    settings = Settings(read_toml(path, "modem model"), f"modem model {model}")
    readers: dict[type, Callable[[str, Any], Any]] = {
        bool: settings.flag,
        str: settings.text,
        tuple: settings.texts,
        int: lambda key, default: settings.number(key, default, 0, LARGEST_NUMBER),
    }
    values = {key: readers[type(usual)](key, usual) for key, usual in vars(PLAIN_MODEM).items()}
    for key in ("missing_commands", "resets_on"):  # as the AT parser names them
        values[key] = tuple(name.strip().upper().removeprefix("AT") for name in values[key])
    for key, choices in CHOICES.items():
        values[key] = _in_our_spelling(values[key], choices)
    settings.finish()
    try:
        return Model(**values)
    except InputError as error:
        settings.refuse(str(error))


def _in_our_spelling(value: str | tuple[str, ...], choices: tuple[str, ...]) -> object:
    if isinstance(value, tuple):
        return tuple(_in_our_spelling(part, choices) for part in value)
    return next((choice for choice in choices if choice.lower() == value.strip().lower()), value)
