"""The groups of keywords that the functions which make calls share."""

from pathlib import Path
from threading import Event
from typing import TypedDict

from faxemu.modem.settings import ModemSettings
from faxemu.t30.events import EventHandler, Progress

ModemChoice = str | Path | ModemSettings | None


class LineKeywords(TypedDict, total=False):
    modem: ModemChoice
    service_class: str | None
    media: str | None
    sip_listen: str | None
    capture: str | Path | None
    file_mode: int | None
    progress: Progress | None
    on_event: EventHandler | None
    stop: Event | None
