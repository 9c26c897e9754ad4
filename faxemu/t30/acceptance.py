"""From the octets of a received page to the response that it earns.

A page is decoded, judged and stored by one job beside the protocol. Its response does not exist
until that job is done, so a confirmed page is a stored page.
"""

from __future__ import annotations

from concurrent.futures import Future
from dataclasses import replace

from faxemu.documents import Coding, PageFormat
from faxemu.errors import OutputError
from faxemu.findings import Finding
from faxemu.t30.frames import Fcf
from faxemu.t30.link import Waiter, finished
from faxemu.t30.pages import Incoming
from faxemu.t30.quality import judge_page
from faxemu.t30.result import Outcome
from faxemu.t30.transceiver import CallEnded, Steps

PATIENCE = 1.5  # a response must begin well inside the sender's T4


class PageAcceptance:
    def __init__(self, link: Waiter, incoming: Incoming) -> None:
        self.link = link
        self.incoming = incoming
        self.last_was_rejected = False
        self._job: Future[tuple[Fcf, list[Finding]]] | None = None

    @property
    def is_busy(self) -> bool:
        return self._job is not None

    def begin_plain(self, data: bytes, format: PageFormat, *, command_was_late: bool) -> None:
        self._job = self.incoming.executor.submit(self._plain, data, format, command_was_late)

    def begin_ecm(self, data: bytes, format: PageFormat, *, has_holes: bool) -> None:
        self._job = self.incoming.executor.submit(self._ecm, data, format, has_holes)

    def response(self) -> Steps[Fcf | None]:
        """None while the page is not yet stored."""
        assert self._job is not None
        if not (yield from finished(self.link, self._job, PATIENCE)):
            return None
        job, self._job = self._job, None
        try:
            response, flaws = job.result()
        except OutputError as error:
            raise CallEnded(Outcome.STORAGE_FAILED, str(error)) from error
        for rule, text in flaws:
            self.link.note(rule, text)
        self.last_was_rejected = response in (Fcf.RTN, Fcf.PIN)
        return response

    def salvage(self, data: bytes, format: PageFormat, *, in_frames: bool) -> None:
        """Keep what had come of a page when the call ended. It was never confirmed."""
        self.link.note("page-unfinished", f"the call ended {len(data):,} octets into a page")
        self.incoming.executor.submit(self._salvage, data, format, in_frames)

    def _plain(self, data: bytes, format: PageFormat, late: bool) -> tuple[Fcf, list[Finding]]:
        received = self.incoming.decode(data, format)
        response, flaws = judge_page(received), list(received.flaws)
        if late and not received.ended:
            response = Fcf.RTN
            flaws.append(
                Finding.of("page-cut-short", "the page has no RTC and its command came late")
            )
        rejected = response is Fcf.RTN
        self.incoming.keep(received, damaged=rejected, rejected=rejected)
        return response, flaws

    def _ecm(self, data: bytes, format: PageFormat, has_holes: bool) -> tuple[Fcf, list[Finding]]:
        """Frames that came whole can still hold a bad page. PIN is ECM's only way to say so."""
        received = self.incoming.decode(data, format)
        is_bad = judge_page(received) is Fcf.RTN
        if received.bad_rows and format.coding not in (Coding.MH, Coding.MR):
            is_bad = True  # no other coding finds its way again after an error
        rejected = is_bad and not has_holes
        self.incoming.keep(received, damaged=is_bad or has_holes, rejected=rejected)
        return Fcf.PIN if rejected else Fcf.MCF, list(received.flaws)

    def _salvage(self, data: bytes, format: PageFormat, in_frames: bool) -> None:
        """Frames with gaps between them make no page, so only their octets are kept."""
        received = self.incoming.decode(data, format)
        self.incoming.keep(replace(received, page=None) if in_frames else received, damaged=True)
