"""One call, whatever carries it: its options, its trace, and its life from dialling to storing."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Protocol

from faxemu.findings import Finding, Rule, Side
from faxemu.plaintext import count
from faxemu.t30.carriers import Carrier
from faxemu.t30.events import Event, EventHandler
from faxemu.t30.frames import ascii_ident, check_ident
from faxemu.t30.pages import Incoming, PagesToSend
from faxemu.t30.profile import Profile
from faxemu.t30.result import CallResult, Outcome
from faxemu.t30.signals import CarrierSignal, FrameSignal, SerialSignal, Tap
from faxemu.t30.transceiver import CallEnded, Steps

# What a terminal is to do in one call.


@dataclass(frozen=True)
class CallOptions:
    """A caller sends `outgoing`, then polls into `incoming`. An answerer receives into `incoming`
    and lets `outgoing` be polled.

    A caller sends the password (as SID or PWD) and the polling address (SEP). An answerer that has
    one demands it.
    """

    profile: Profile
    outgoing: PagesToSend | None = None
    incoming: Incoming | None = None
    ident: str = ""  # the profile's, if empty
    subaddress: str = ""
    password: str = ""
    polling_address: str = ""

    def __post_init__(self) -> None:
        ascii_ident(self.ident)
        check_ident(self.subaddress, "the subaddress")
        check_ident(self.password, "the password")
        check_ident(self.polling_address, "the polling address")

    def with_pages(self, outgoing: PagesToSend | None, incoming: Incoming | None) -> CallOptions:
        return replace(self, outgoing=outgoing, incoming=incoming)

    @property
    def own_ident(self) -> str:
        return ascii_ident(self.ident or self.profile.ident)

    def ident_findings(self, side: Side) -> list[Finding]:
        """A note, if the ident is not sent as it was written."""
        written = self.ident or self.profile.ident
        text = f'the ident "{written}" is sent as "{self.own_ident}"'
        return [Finding(0.0, side, Rule.IDENT_TRANSLITERATED, text)] * (written != self.own_ident)


# Where one terminal writes down its call as it goes.

MOST_FINDINGS = 1000


class Trace:
    """Takes the runner's times, and records times from the start of the call."""

    def __init__(self, side: Side, tap: Tap | None = None, on_event: EventHandler | None = None):
        self.side = side
        self.result = CallResult()
        self.origin: float | None = None
        self.cause = ""  # why the line failed, if the transport knows more than its result codes
        self.highest_bit_rate = math.inf  # of the line, whose transport may change it in a call
        self._timekeeper = self
        self._tap = tap
        self._on_event = on_event

    def start(self, now: float) -> None:
        self.origin = now

    def keep_time_with(self, other: Trace) -> None:
        """For two ends on one clock, whose records are to be read together."""
        self._timekeeper = other

    def elapsed(self, now: float) -> float:
        origin = self._timekeeper.origin
        return 0.0 if origin is None else max(0.0, now - origin)

    def note(self, now: float, rule: Rule, text: str, *, ours: bool = False) -> None:
        """Record a finding. It is the far end's unless it is `ours`."""
        if len(self.result.findings) < MOST_FINDINGS:
            self.result.findings.append(Finding(self.elapsed(now), self._side(ours), rule, text))

    def report(self, event: Event) -> None:
        if self._on_event:
            self._on_event(event)

    def frame(
        self, t: float, end: float, ours: bool, octets: bytes, good: bool, carrier: Carrier
    ) -> None:
        if self._tap:
            t, end = self.elapsed(t), self.elapsed(end)
            self._tap(FrameSignal(t, end, self._side(ours), octets, good, carrier))

    def carrier(
        self, t: float, end: float, ours: bool, carrier: Carrier, short: bool, data: bytes
    ) -> None:
        if self._tap:
            t, end = self.elapsed(t), self.elapsed(end)
            self._tap(CarrierSignal(t, end, self._side(ours), carrier, short, data))

    def serial(self, now: float, to_modem: bool, data: bytes) -> None:
        if self._tap:
            self._tap(SerialSignal(self.elapsed(now), self.side, to_modem, data))

    def _side(self, ours: bool) -> Side:
        return self.side if ours else self.side.other


# The life of the call: its outcome, the hang-up, and storing its pages.

POLL_WORK = 0.02  # seconds between looks at a job that runs beside the protocol


class Transport(Protocol):
    def connect(self) -> Steps[None]:
        """Dial or answer, start the trace, and run T.30. Raises CallEnded unless all goes well."""

    def hang_up(self) -> Steps[None]: ...

    def pause(self, seconds: float) -> Steps[None]: ...

    @property
    def now(self) -> float: ...


def conduct_call(transport: Transport, trace: Trace, options: CallOptions) -> Steps[None]:
    """See a call to its end, and complete `trace.result`."""
    result = trace.result
    result.findings += options.ident_findings(trace.side)
    if options.outgoing and options.outgoing.delivered:
        result.pages += options.outgoing.delivered
        result.pages_in_document = len(options.outgoing)
    try:
        yield from transport.connect()
        result.outcome = Outcome.OK
    except CallEnded as end:
        result.outcome, result.detail = end.outcome, end.detail
    if trace.origin is not None and result.outcome is not Outcome.PORT_LOST:
        with suppress(CallEnded):  # closing the port hangs up too
            yield from transport.hang_up()
    result.line_seconds = trace.elapsed(transport.now)
    if incoming := options.incoming:
        last_job = incoming.executor.submit(lambda: None)
        while not last_job.done():
            with suppress(CallEnded):  # not even an interrupt may cut the storing short
                yield from transport.pause(POLL_WORK)
        result.pages += incoming.records
    result.detail += f" ({trace.cause})" if trace.cause else ""
    result.detail = _with_page_count(result)
    if copies := [str(n) for n, page in enumerate(result.pages, 1) if page.possible_duplicate]:
        result.detail += f"; page {', '.join(copies)} may be a duplicate"


def _with_page_count(result: CallResult) -> str:
    good = sum(not page.damaged for page in result.pages)
    pages = count(good, "page")
    if result.ok:
        return f"{pages} confirmed"
    if result.pages_in_document is not None and (result.bit_rate or good):
        return f"{result.detail}; {good} of {result.pages_in_document} pages confirmed"
    return f"{result.detail}; {pages} kept" if good else result.detail
