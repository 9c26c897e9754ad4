"""What a call tells its program as it goes. `str(event)` is the line that `progress` gets."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from faxemu.t30.carriers import Carrier
from faxemu.t30.mode import Mode
from faxemu.t30.result import CallResult, Outcome, PageRecord


@dataclass(frozen=True)
class Event:
    """The base of all events. Later releases may add kinds."""

    line: int | None = field(default=None, kw_only=True)  # from 1, if a service has several


@dataclass(frozen=True)
class Notice(Event):
    """News for people, such as a SIP registration. Its wording may change."""

    text: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class PageChecked(Event):
    """Before dialling. It comes about once a second, and so not at all for a short document."""

    page: int  # counted from 1, as in every event
    pages: int

    def __str__(self) -> str:
        return f"checked page {self.page} of {self.pages}"


@dataclass(frozen=True)
class PageCoded(Event):
    """In a dry run, about once a second."""

    page: int
    pages: int

    def __str__(self) -> str:
        return f"coded page {self.page} of {self.pages}"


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
    """It comes again if the page is sent again."""

    page: int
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
class PageSent(Event):
    """The far end has confirmed a page."""

    page: int
    pages: int
    record: PageRecord

    def __str__(self) -> str:
        return f"sent page {self.page} of {self.pages}"


@dataclass(frozen=True)
class ReceivingPage(Event):
    page: int
    mode: Mode

    def __str__(self) -> str:
        return f"receiving page {self.page}: {self.mode}"


@dataclass(frozen=True)
class PageReceived(Event):
    """A good page is stored, and is being confirmed."""

    page: int

    def __str__(self) -> str:
        return f"received page {self.page}"


@dataclass(frozen=True)
class Redialling(Event):
    """A call has failed, and the number will be dialled again."""

    outcome: Outcome
    detail: str
    seconds: float  # until then

    def __str__(self) -> str:
        return f"{self.detail}; dialling again in {self.seconds:g} s"


@dataclass(frozen=True)
class PortFailed(Event):
    """A service has lost its modem or port. `WaitingForCall` follows when that is back."""

    detail: str
    seconds: float  # between tries

    def __str__(self) -> str:
        return f"{self.detail}; trying again every {self.seconds:g} s"


@dataclass(frozen=True)
class Finished(Event):
    """The last event of a call, after any redials, with the result that is returned."""

    result: CallResult

    def __str__(self) -> str:
        return f"finished: {self.result.outcome}"


@dataclass(frozen=True)
class LoadProgress(Event):
    """In a load run, at most once a second."""

    calls: int  # in all
    running: int
    succeeded: int
    failed: int

    def __str__(self) -> str:
        ended = f"{self.succeeded + self.failed} of {self.calls} calls ended"
        return f"{ended}, {self.failed} failed; {self.running} under way"


EventHandler = Callable[[Event], object]
Progress = Callable[[str], object]


def handler_for(progress: Progress | None, on_event: EventHandler | None = None) -> EventHandler:
    """One handler that serves both keywords, and raises no Exception."""

    def handle(event: Event) -> None:
        if on_event is not None:
            with logging_errors(event):
                on_event(event)
        if progress is not None:
            with logging_errors(event):
                progress(f"line {event.line}: {event}" if event.line else str(event))

    return handle


@contextmanager
def logging_errors(event: Event) -> Iterator[None]:
    """A handler's error must not end the call: its pages and its result would be lost."""
    try:
        yield
    except Exception:
        logging.getLogger("faxemu").exception("the handler of %s failed", type(event).__name__)
