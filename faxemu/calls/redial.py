"""Dialling again, and going on from the first page that was not confirmed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from faxemu.calls.keywords import RedialKeywords
from faxemu.calls.line import FinishedCall, Line
from faxemu.calls.preparation import ToSend, likely_modes, outgoing_pages
from faxemu.documents.document import as_ranges
from faxemu.errors import FaxError
from faxemu.findings import Finding, Rule, Side
from faxemu.t30 import events
from faxemu.t30.call import CallOptions
from faxemu.t30.profile import Profile
from faxemu.t30.result import CallResult, Outcome, PageRecord

NEVER_CONNECTED = (Outcome.BUSY, Outcome.NO_ANSWER, Outcome.NO_CARRIER, Outcome.NO_DIAL_TONE)
# What another connection may cure. A refusal or a lack of capabilities would only come again.
DROPPED = (
    *(Outcome.NO_CARRIER, Outcome.NO_RESPONSE, Outcome.DISCONNECTED, Outcome.TRAINING_FAILED),
    *(Outcome.PAGE_REJECTED, Outcome.TOO_MANY_ERRORS, Outcome.RECEIVER_BUSY),
    *(Outcome.MODEM_FAILED, Outcome.PROTOCOL_ERROR),
)


class SendJob:
    """A document on its way, in as many calls as it takes."""

    def __init__(
        self, document: ToSend, headers: Callable[[int], str] | None, profile: Profile
    ) -> None:
        """Raises InputError if a page cannot be sent."""
        self.delivered: list[PageRecord] = []  # the pages before the first that is unconfirmed
        self.unconfirmed = list(range(len(document)))
        self._document = document
        self._headers = headers
        self._modes = likely_modes(document, profile)

    @property
    def pages_left(self) -> str:
        return as_ranges(self._document.numbers[index] for index in self.unconfirmed)

    @property
    def next_page(self) -> int:
        return self._document.numbers[self.unconfirmed[0]]

    def call(self, line: Line, options: CallOptions, number: str) -> FinishedCall:
        """Each call has coders of its own, since the far end keeps no shared data between calls."""
        first, pages = len(self.delivered), len(self._document)
        outgoing = outgoing_pages(self._document, line.worker, self._headers)
        outgoing.delivered = self.delivered
        outgoing.coded(first, self._modes[first].mode.format, options.profile.quality).result()
        call = line.call(options.with_pages(outgoing, None), number)
        self.unconfirmed = [n for n in range(first, pages) if n not in outgoing.confirmed]
        self.delivered = call.result.pages[: min(self.unconfirmed, default=pages)]
        return call


def dial(
    line: Line,
    options: CallOptions,
    number: str,
    keywords: RedialKeywords,
    job: SendJob | None = None,
) -> CallResult:
    """Call `number`, and up to `redials` times more. Returns the last result.

    With a `job` it sends, and that result has the pages of the earlier calls too.
    """

    def dial_once() -> FinishedCall:
        return job.call(line, options, number) if job else line.call(options, number)

    seconds = keywords["redial_seconds"]
    call, earlier = dial_once(), list[Finding]()
    for tries in range(1, keywords["redials"] + 1):
        result = call.result
        if not _is_worth_a_redial(call, job):
            break
        text = f"dial {tries}: {result.detail}"
        if _failed_on_v34(call):
            options = replace(options, profile=options.profile.without_v34())
            text += "; the next goes without V.34"
        if job and result.bit_rate:
            text += f"; page {job.next_page} is sent again, and so may arrive twice"
        line.report(events.Redialling(result.outcome, result.detail, seconds))
        if line.stop.wait(seconds):
            break
        try:
            call = dial_once()
        except FaxError as error:  # To raise it would hide which pages have been confirmed.
            result.detail += f"; could not dial again: {error}"
            break
        earlier.append(Finding(0.0, Side.ANSWERER, Rule.REDIALLED, text))
    call.result.findings[:0] = earlier
    return call.result


def _is_worth_a_redial(call: FinishedCall, job: SendJob | None) -> bool:
    result = call.result
    if result.outcome in NEVER_CONNECTED and not result.bit_rate:
        return True
    if job is None or not job.unconfirmed:
        return False
    if result.outcome is Outcome.NO_FAX:  # It may be a person, who should not be rung again.
        return bool(job.delivered) or _failed_on_v34(call)
    return result.outcome in DROPPED


def _failed_on_v34(call: FinishedCall) -> bool:
    """V.34 often fails over VoIP where V.17 gets through. A call may have fallen back by itself."""
    result = call.result
    may_be_the_cause = call.offered_v34 and result.outcome in (*DROPPED, Outcome.NO_FAX)
    return may_be_the_cause and all(frame.carrier.is_v34 for frame in result.frames)
