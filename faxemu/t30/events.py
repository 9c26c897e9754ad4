"""What a call tells its program as it goes. `str(event)` is the line that `progress` gets."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from faxemu.t30.carriers import Carrier
from faxemu.t30.mode import Mode


@dataclass(frozen=True)
class Event:
    """The base of all events. Later releases may add kinds."""


@dataclass(frozen=True)
class Notice(Event):
    """News for people, such as a SIP registration. Its wording may change."""

    text: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Dialling(Event):
    number: str

    def __str__(self) -> str:
        return f"dialling {self.number}"


@dataclass(frozen=True)
class WaitingForCall(Event):
    """The line is ready, and would answer."""

    def __str__(self) -> str:
        return "waiting for a call"


@dataclass(frozen=True)
class Connected(Event):
    """The call is through, and T.30 begins."""

    polling: bool = False

    def __str__(self) -> str:
        return "polling" if self.polling else "waiting for a fax machine"


@dataclass(frozen=True)
class Training(Event):
    carrier: Carrier

    def __str__(self) -> str:
        return f"training at {self.carrier} bit/s"


@dataclass(frozen=True)
class SendingPage(Event):
    page: int  # counted from 1
    pages: int
    coding: str
    bytes: int
    bit_rate: int

    def __str__(self) -> str:
        return (
            f"sending page {self.page} of {self.pages}: {self.coding}, {self.bytes:,} bytes, "
            f"about {8 * self.bytes / self.bit_rate:.0f} s at {self.bit_rate} bit/s"
        )


@dataclass(frozen=True)
class CorrectingErrors(Event):
    """ECM frames are being sent again."""

    carrier: Carrier

    def __str__(self) -> str:
        return f"correcting errors at {self.carrier} bit/s"


@dataclass(frozen=True)
class ReceivingPage(Event):
    page: int
    mode: Mode

    def __str__(self) -> str:
        return f"receiving page {self.page}: {self.mode}"


@dataclass(frozen=True)
class PageReceived(Event):
    page: int

    def __str__(self) -> str:
        return f"received page {self.page}"


EventHandler = Callable[[Event], None]
Progress = Callable[[str], None]


def handler_for(progress: Progress | None, on_event: EventHandler | None = None) -> EventHandler:
    """One handler that serves both keywords."""

    def handle(event: Event) -> None:
        if on_event:
            on_event(event)
        if progress:
            progress(str(event))

    return handle
