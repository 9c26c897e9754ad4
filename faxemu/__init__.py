"""A Group 3 fax terminal. The names here are its Python interface; see docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING

from faxemu.errors import FaxError, InputError, OutputError, PortError
from faxemu.lazy import exporter

if TYPE_CHECKING:
    from faxemu import aio as aio
    from faxemu import events as events
    from faxemu.calls.line import probe
    from faxemu.calls.load import load
    from faxemu.calls.load_result import LoadResult
    from faxemu.calls.one_call import poll, receive, send
    from faxemu.calls.service import serve
    from faxemu.findings import Finding, Side
    from faxemu.modem.probe import ModemInfo
    from faxemu.modem.settings import ModemSettings, load_modem_settings
    from faxemu.t30.profile import Profile, load_profile
    from faxemu.t30.result import CallResult, Outcome, PageRecord
else:  # NumPy alone would take most of the time that `faxemu --help` has
    _find = exporter(
        __name__,
        {
            "faxemu.calls.service": ("serve",),
            "faxemu.calls.line": ("probe",),
            "faxemu.calls.load": ("load",),
            "faxemu.calls.load_result": ("LoadResult",),
            "faxemu.calls.one_call": ("poll", "receive", "send"),
            "faxemu.modem.probe": ("ModemInfo",),
            "faxemu.modem.settings": ("ModemSettings", "load_modem_settings"),
            "faxemu.t30.profile": ("Profile", "load_profile"),
            "faxemu.t30.result": ("CallResult", "Outcome", "PageRecord"),
            "faxemu.findings": ("Finding", "Side"),
        },
    )

    def __getattr__(name: str) -> object:
        return import_module(f"faxemu.{name}") if name in ("aio", "events") else _find(name)

    def __dir__() -> list[str]:
        return [*globals(), *__all__]


__all__ = [
    "CallResult",
    "FaxError",
    "Finding",
    "InputError",
    "LoadResult",
    "ModemInfo",
    "ModemSettings",
    "Outcome",
    "OutputError",
    "PageRecord",
    "PortError",
    "Profile",
    "Side",
    "load",
    "load_modem_settings",
    "load_profile",
    "poll",
    "probe",
    "receive",
    "send",
    "serve",
]
