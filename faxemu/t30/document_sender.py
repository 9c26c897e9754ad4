"""Sending a document page by page, whether T.30 runs here or in a Class 2 modem."""

from __future__ import annotations

from abc import ABC, abstractmethod
from concurrent.futures import Future
from dataclasses import replace
from typing import TypeVar

from faxemu.documents import CodedPage
from faxemu.errors import FaxError
from faxemu.findings import Rule
from faxemu.t30 import events, timers
from faxemu.t30.capabilities import Capabilities
from faxemu.t30.frames import Fcf
from faxemu.t30.grammar import CONFIRMATIONS, DIS_OR_DTC, REJECTIONS
from faxemu.t30.link import Waiter, finished
from faxemu.t30.mode import Mode
from faxemu.t30.negotiation import Agreement, Refusal
from faxemu.t30.pages import PagesToSend
from faxemu.t30.profile import Profile, RtnPolicy
from faxemu.t30.result import Outcome, PageRecord
from faxemu.t30.transceiver import CallEnded, Steps

T = TypeVar("T")

# A receiver that missed a page takes the MPS after it for a repeat of the last one, if it comes as
# soon as a repeat would. So a page between two MPS is filled to last this long.
SHORTEST_MIDDLE_PAGE = 10.0
LONGEST_FILLED_ROW = 0.9 * timers.LONGEST_FILL


class DocumentSender(ABC):
    """Chooses each page's mode and ending, and sends it again as the profile says."""

    def __init__(self, waiter: Waiter, profile: Profile, pages: PagesToSend) -> None:
        self.waiter = waiter
        self.result = waiter.trace.result
        self.profile = profile
        self.pages = pages
        self._row_bits: dict[int, int] = {}  # of each page that was filled, by index

    @abstractmethod
    def _send_page(self, index: int, final: Fcf) -> Steps[tuple[Fcf, PageRecord]]:
        """One try at a page, and the far end's verdict: ERR if frames were given up."""

    @property
    def _can_go_on(self) -> bool:
        return True

    def run(self, final: Fcf = Fcf.EOP) -> Steps[None]:
        """Send every page. A `final` of EOM leaves the call open, for polling."""
        self.result.pages_in_document = len(self.pages)
        unconfirmed = {}
        for index in range(len(self.pages.delivered), len(self.pages)):
            if (verdict := (yield from self._deliver(index, final))) not in CONFIRMATIONS:
                unconfirmed[str(index + 1)] = verdict
        if unconfirmed:
            gave_up = Fcf.ERR in unconfirmed.values()
            outcome = Outcome.TOO_MANY_ERRORS if gave_up else Outcome.PAGE_REJECTED
            how = "received only part of" if gave_up else "rejected"
            raise CallEnded(outcome, f"the far end {how} page {', '.join(unconfirmed)}")

    def _deliver(self, index: int, final: Fcf) -> Steps[Fcf]:
        may_have_arrived = False
        for _ in range(self.profile.resends + 1):
            verdict, record = yield from self._send_page(index, final)
            if verdict in CONFIRMATIONS:
                record = replace(record, possible_duplicate=may_have_arrived)
                self.result.pages.append(record)
                self.pages.confirmed.add(index)
                self.waiter.trace.report(events.PageSent(index + 1, len(self.pages), record))
            if verdict not in REJECTIONS | DIS_OR_DTC:
                return verdict
            may_have_arrived |= verdict in DIS_OR_DTC  # as when MCF is lost
            self.pages.start_afresh()
            how = "rejected" if verdict in REJECTIONS else "started over after"
            detail = f"the far end {how} page {index + 1} ({verdict.label})"
            policy = RtnPolicy.RESEND
            if verdict in REJECTIONS:
                self.waiter.note(Rule.PAGE_REJECTED, detail)
                policy = self.profile.on_rtn if self._can_go_on else RtnPolicy.GIVE_UP
            if policy is RtnPolicy.CARRY_ON:
                return verdict
            if policy is RtnPolicy.GIVE_UP:
                break
        raise CallEnded(Outcome.PAGE_REJECTED, detail)

    def _agree(self, index: int, dis: Capabilities) -> Steps[Agreement]:
        agreement = yield from self._await(self.pages.agreement(index, self.profile, dis))
        if isinstance(agreement, Refusal):
            raise CallEnded(Outcome.INCOMPATIBLE, agreement.reason)
        return agreement

    def _ending(self, index: int, dis: Capabilities, final: Fcf) -> Steps[Fcf]:
        """The command to follow this page: EOM if the next needs another mode."""
        if index + 1 == len(self.pages):
            return final
        if index in self.pages.document_ends:
            return Fcf.EOM
        job = self.pages.agreement(index + 1, self.profile, dis)
        if not (yield from finished(self.waiter, job, 1.0)) or job.exception():
            return Fcf.EOM
        following = job.result()
        mode = (yield from self._agree(index, dis)).mode
        return Fcf.MPS if isinstance(following, Agreement) and following.mode == mode else Fcf.EOM

    def _long_enough(
        self, index: int, mode: Mode, job: Future[CodedPage], follows_mps: bool
    ) -> Steps[CodedPage]:
        """The page that `job` codes, with fill if it stands between two MPS and is short.

        A page that is sent again keeps its fill, so that a receiver can know it for the same.
        """
        page = yield from self._await(job)
        if self.pages.is_raw:
            return page
        bits = int(SHORTEST_MIDDLE_PAGE * mode.carrier.bit_rate)
        if follows_mps and index + 1 < len(self.pages) and 8 * len(page.data) < bits:
            self._row_bits[index] = bits // page.height + 1
        if mode.ecm or index not in self._row_bits:
            return page
        row_bits = min(self._row_bits[index], int(LONGEST_FILLED_ROW * mode.carrier.bit_rate))
        filled = replace(mode.format, min_row_bits=max(row_bits, mode.format.min_row_bits))
        return (yield from self._await(self.pages.coded(index, filled, self.profile.quality)))

    def _await(self, job: Future[T]) -> Steps[T]:
        """The result of reading or coding a page."""
        if not (yield from finished(self.waiter, job, timers.T1)):
            raise CallEnded(Outcome.DOCUMENT_FAILED, "a page took too long to read")
        try:
            return job.result()
        except FaxError as error:
            raise CallEnded(Outcome.DOCUMENT_FAILED, str(error)) from error


def page_record(page: CodedPage, reason: str) -> PageRecord:
    size = page.width, page.height, page.resolution, len(page.data)
    return PageRecord(page.coding, *size, reason=reason)
