"""From the octets of a received page to our response.

A page is decoded, judged and stored by one job beside the protocol. Its response does not exist
until that job is done, so a confirmed page is a stored page.
"""

from __future__ import annotations

from concurrent.futures import Future
from dataclasses import replace
from typing import NamedTuple

from faxemu.documents import Coding, PageFormat, ReceivedPage
from faxemu.documents.raw import RawLayout, without_lead_in
from faxemu.errors import OutputError
from faxemu.findings import Finding, Rule
from faxemu.t30 import events, timers
from faxemu.t30.frames import Fcf
from faxemu.t30.link import Waiter, finished
from faxemu.t30.pages import Incoming
from faxemu.t30.quality import ends_with_rtc, judge_page, without_closing_ones
from faxemu.t30.result import Outcome
from faxemu.t30.transceiver import CallEnded, Steps

PATIENCE = timers.LATEST_RESPONSE - 0.2  # for a page to be stored, before we say RNR
SHORTEST_SHEET = 8  # inches, as of A5
SHORTEST_ROW = 3  # octets, with its EOL
MOST_JUNK = 256  # octets, after an RTC that is in doubt
RTC_OCTETS = 12
MOST_CLOSING_ONES = {Coding.MH: 7, Coding.MR: 1}  # that may be the end of a page's last row


class CarrierEvidence(NamedTuple):
    """What is known of a page without ECM, besides its data."""

    command_was_late: bool = False  # so that the carrier was lost before the sender ended it
    seconds: float = 0.0  # that the carrier lasted, if known
    missing: float = 0.0  # how many of those seconds brought no data
    modem_rejects: bool = False  # in Class 2, where it may have dropped rows that we never see


class PageAcceptance:
    def __init__(self, link: Waiter, incoming: Incoming) -> None:
        self.link = link
        self.incoming = incoming
        self._sheet_rows: list[int] = []  # of each page confirmed without ECM; 0 for a strip
        self._sends_rtc = False  # an earlier page ended with RTC
        self._had_leading_noise = False
        self._last_reported = 0  # the number of a page
        self._job: Future[tuple[Fcf, list[Finding]]] | None = None

    @property
    def is_busy(self) -> bool:
        return self._job is not None

    @property
    def fewest_rows(self) -> int:
        """The height of the shortest page so far: 0 unless all were whole sheets."""
        return min(self._sheet_rows, default=0)

    def begin_plain(
        self, data: bytes, format: PageFormat, ending: Fcf, evidence: CarrierEvidence
    ) -> None:
        self._job = self.incoming.executor.submit(self._plain, data, format, ending, evidence)

    def begin_ecm(self, data: bytes, format: PageFormat, ending: Fcf, *, has_holes: bool) -> None:
        self._job = self.incoming.executor.submit(self._ecm, data, format, ending, has_holes)

    def begin_unheard(self, *, could_hold_last: bool = True) -> None:
        """For a page command that may be a repeat, or may follow a page that we did not hear."""
        self._job = self.incoming.executor.submit(self._unheard, could_hold_last)

    def start_over(self) -> None:
        """Call this for each DCS."""
        self.incoming.executor.submit(self.incoming.start_over)

    def response(self) -> Steps[Fcf | None]:
        """None while the page is not yet stored."""
        assert self._job is not None
        if not (yield from finished(self.link, self._job, PATIENCE)):
            return None
        job, self._job = self._job, None
        try:
            response, findings = job.result()
        except OutputError as error:
            raise CallEnded(Outcome.STORAGE_FAILED, str(error)) from error
        for finding in findings:
            self.link.note(finding.rule, finding.text)
        records = self.incoming.records
        if len(records) > self._last_reported and not records[-1].damaged:
            self._last_reported = len(records)
            self.link.trace.report(events.PageReceived(len(records)))
        return response

    def salvage(self, data: bytes, format: PageFormat, *, in_frames: bool) -> None:
        """Keep what had come of a page when the call ended. It was never confirmed."""
        self.link.note(Rule.PAGE_UNFINISHED, f"the call ended {len(data):,} octets into a page")
        self.incoming.executor.submit(self._salvage, data, format, in_frames)

    def _plain(
        self, data: bytes, format: PageFormat, ending: Fcf, evidence: CarrierEvidence
    ) -> tuple[Fcf, list[Finding]]:
        received = self.incoming.decode(data, format)
        if received.ended:
            cut = self._rows_after_rtc(data, received)
            if ends_with_rtc(data):
                self._sends_rtc = True
            elif not cut and (evidence.command_was_late or self._sends_rtc):
                cut = "the page broke off (its last EOLs only look like RTC)"
        else:
            received, cut = self._without_rtc(data, received, evidence.command_was_late)
        findings = list(received.flaws)
        if rows := _rows_in_leading_noise(received):
            text = f"about {rows} of the first rows may be lost (noise before the first EOL)"
            findings.append(Finding.of(Rule.PAGE_DATA_LOST, text))
            if not self._had_leading_noise:  # if it comes again, it is the modem's own
                received = replace(received, lost_rows=received.lost_rows + rows)
            self._had_leading_noise = True
        response = Fcf.RTN if evidence.modem_rejects else judge_page(received)
        if cut:
            response, received = Fcf.RTN, replace(received, data=data)  # with all after a false RTC
            findings.append(Finding.of(Rule.PAGE_CUT_SHORT, cut))
        seconds, missing = evidence.seconds, evidence.missing
        if missing > 1.5 + 0.1 * seconds:
            text = f"rows may be lost ({missing:.1f} s of a {seconds:.1f} s carrier had no data)"
            findings.append(Finding.of(Rule.PAGE_DATA_LOST, text))
            if received.bad_rows or 2 * missing > seconds:  # a gateway may take out mere fill
                response = Fcf.RTN
        if response is Fcf.RTN:
            self.incoming.keep_rejected(received, ending)
        elif received.page:
            rows = received.page.height
            self._sheet_rows.append(rows * (rows >= SHORTEST_SHEET * received.page.resolution.y))
            findings += self.incoming.keep_confirmed(received, ending)
        return response, findings

    def _without_rtc(
        self, data: bytes, received: ReceivedPage, is_late: bool
    ) -> tuple[ReceivedPage, str]:
        """Some senders omit RTC. Their pages end with a whole row, as a cut one seldom does."""
        if received.page is None:
            return received, ""
        if is_late or self._sends_rtc:
            why = "its command came late" if is_late else "an earlier page had one"
            return received, f"the page broke off (it has no RTC, and {why})"
        kept = range(MOST_CLOSING_ONES.get(received.coding, 0) + 1)
        for trimmed in (data, *(without_closing_ones(data, n) for n in kept)):
            reading = self.incoming.decode(trimmed, received.format)
            if reading.page and reading.page.height - 1 not in reading.bad_rows:
                return replace(reading, data=received.data), ""
        return received, "the page broke off in the middle of a row (no RTC)"

    def _rows_after_rtc(self, data: bytes, received: ReceivedPage) -> str:
        """Junk after RTC is harmless, but not more rows.

        Bit errors in fill look like EOLs, and a few in one row like an RTC with fill inside it.
        """
        layout = RawLayout(received.format.coding, received.format.width, True)
        rest = without_lead_in(data, layout)[len(received.data) :]
        has_another = ends_with_rtc(rest[RTC_OCTETS:])
        if not ends_with_rtc(received.data[-RTC_OCTETS:]):
            is_cut = has_another or len(rest.rstrip(b"\0\xff")) > MOST_JUNK
        else:
            more = self.incoming.decode(rest, received.format) if has_another else None
            is_cut = bool(more and more.page and more.page.height > len(more.bad_rows))
        return f"the page ends early ({len(rest):,} octets follow a false RTC)" if is_cut else ""

    def _ecm(
        self, data: bytes, format: PageFormat, ending: Fcf, has_holes: bool
    ) -> tuple[Fcf, list[Finding]]:
        """Frames that came whole can still hold a bad page. PIN is ECM's only way to say so."""
        received = self.incoming.decode(data, format)
        is_bad = judge_page(received) is Fcf.RTN
        if received.bad_rows and format.coding not in (Coding.MH, Coding.MR):
            is_bad = True  # only those two recover from an error
        if has_holes:
            self.incoming.keep_damaged(received)
            return Fcf.MCF, list(received.flaws)
        if is_bad:
            self.incoming.keep_rejected(received, ending)
            return Fcf.PIN, list(received.flaws)
        return Fcf.MCF, [*received.flaws, *self.incoming.keep_confirmed(received, ending)]

    def _unheard(self, could_hold_last: bool) -> tuple[Fcf, list[Finding]]:
        self.incoming.suspect_gap(could_hold_last=could_hold_last)
        return Fcf.RTN, []

    def _salvage(self, data: bytes, format: PageFormat, in_frames: bool) -> None:
        """Frames with gaps between them make no page, so only their octets are kept."""
        received = self.incoming.decode(data, format)
        if in_frames:
            self.incoming.keep_damaged(replace(received, page=None))
        else:
            self.incoming.keep_rejected(received, None)


def _rows_in_leading_noise(received: ReceivedPage) -> int:
    """A page whose first EOL is damaged begins with what a decoder can only take for noise."""
    bits = sum(
        finding.value or 0 for finding in received.flaws if finding.rule == Rule.LEADING_NOISE
    )
    if not bits or received.page is None:
        return 0
    start = int(bits) // 8
    noise = len(received.data[:start].translate(None, b"\0\xff"))
    rest = len(received.data[start:].translate(None, b"\0\xff"))  # without its fill
    rows = noise * received.page.height / max(1, rest)
    return int(rows + 0.75) if noise >= SHORTEST_ROW else 0
