"""The terminal that sends pages: training, then each page and the command after it."""

from __future__ import annotations

from concurrent.futures import Future
from dataclasses import replace
from typing import TypeVar

from faxemu.documents import CodedPage
from faxemu.errors import FaxError
from faxemu.t30 import timers
from faxemu.t30.capabilities import Capabilities
from faxemu.t30.ecm_sender import BlockSender
from faxemu.t30.fields import Field
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.link import Link, Message, Waiter
from faxemu.t30.mode import Mode
from faxemu.t30.negotiation import Agreement, Refusal, negotiate
from faxemu.t30.pages import Outgoing
from faxemu.t30.phase_b import OFFERS, await_dis, capabilities_in, setup_frames
from faxemu.t30.profile import RtnPolicy
from faxemu.t30.result import Outcome, PageRecord
from faxemu.t30.task import Task
from faxemu.t30.training import Trainer
from faxemu.t30.transceiver import CallEnded, Steps

T = TypeVar("T")

CONFIRMATIONS = (Fcf.MCF, Fcf.RTP, Fcf.PIP)
PAGE_RESPONSES = (*CONFIRMATIONS, Fcf.RTN, Fcf.PIN)
STALL = 3.0  # how long a receiver is kept waiting for a page; its T2 is twice that
MOST_STALLS = 30

# A receiver that missed a page takes the MPS after it for a repeat of the last one, if it comes as
# soon as a repeat would. So a page between two MPS is filled to last this long.
SHORTEST_MIDDLE_PAGE = 4.0


class Sender:
    def __init__(self, link: Link, task: Task, pages: Outgoing, dis: Capabilities) -> None:
        self.link = link
        self.task = task
        self.pages = pages
        self.dis = dis
        self.result = link.trace.result
        self.trainer = Trainer(link)
        self.blocks = BlockSender(link, self.trainer)
        self.is_trained = False
        self.follows_mps = False

    def run(self, final: Fcf = Fcf.EOP) -> Steps[None]:
        """Send every page. A `final` of EOM leaves the call open, for polling."""
        self.result.pages_in_document = len(self.pages)
        if self.task.subaddress and Field.SUBADDRESS not in self.dis.fif:
            self.link.note("subaddress-not-offered", "the far end takes no subaddress")
        unconfirmed = []
        for index in range(len(self.pages)):
            if not (yield from self._deliver(index, final)):
                unconfirmed.append(str(index + 1))
        if unconfirmed:
            outcome = Outcome.TOO_MANY_ERRORS if self.result.ecm else Outcome.PAGE_REJECTED
            raise CallEnded(outcome, f"the far end did not confirm page {', '.join(unconfirmed)}")

    def _deliver(self, index: int, final: Fcf) -> Steps[bool]:
        """Send one page until it is confirmed or given up."""
        profile = self.task.profile
        for resends_left in range(profile.resends, -1, -1):
            agreement = yield from self._agree(index)
            page = yield from self._prepare(index, agreement)
            ending = yield from self._ending(index, agreement, final)
            response = yield from self._send(index, page, ending)
            has_holes = self.result.ecm and self.blocks.gave_up
            confirmed = response.fcf in CONFIRMATIONS and not has_holes
            if confirmed:
                size = page.width, page.height, page.resolution, len(page.data)
                self.result.pages.append(PageRecord(page.coding, *size, reason=agreement.reason))
            rejected = response.fcf in (Fcf.RTN, Fcf.PIN, *OFFERS)
            resend = rejected and (profile.on_rtn is RtnPolicy.RESEND or response.fcf in OFFERS)
            if rejected:
                self._note_rejection(index, response, resend and resends_left > 0)
            if resend or ending is not Fcf.EOP:
                yield from self._follow(response, ending)
            if not resend:
                break
        return confirmed

    def _note_rejection(self, index: int, response: Message, will_resend: bool) -> None:
        rule = "dis-after-page" if response.fcf in OFFERS else "page-rejected"
        detail = f"{response.frame} came in response to page {index + 1}"
        self.link.note(rule, detail)
        self.pages.start_afresh()
        carry_on = self.task.profile.on_rtn is RtnPolicy.CARRY_ON and response.fcf not in OFFERS
        if not will_resend and not carry_on:
            raise CallEnded(Outcome.PAGE_REJECTED, detail)

    def _follow(self, response: Message, ending: Fcf) -> Steps[None]:
        """Do what a response, or our own EOM, asks for before the next page."""
        self.follows_mps = response.fcf in (Fcf.MCF, Fcf.ERR) and ending is Fcf.MPS
        self.is_trained = self.follows_mps
        if response.fcf in OFFERS:
            self.dis = capabilities_in(self.link, response)
        elif response.fcf is Fcf.RTN:
            self.trainer.slow_down()
        elif response.fcf in (Fcf.PIP, Fcf.PIN):
            self.link.note("procedure-interrupt", f"{response.frame} called for an operator")
            wait = timers.T2 + timers.T4 if ending is Fcf.EOM else timers.T4
            self.dis = (yield from await_dis(self.link, wait)) or self.dis
        elif ending is Fcf.EOM:
            dis = yield from await_dis(self.link, timers.T1)
            if dis is None:
                raise CallEnded(Outcome.NO_RESPONSE, "no DIS came after EOM")
            self.dis = dis

    def _agree(self, index: int) -> Steps[Agreement]:
        info = yield from self._await(self.pages.info(index))
        agreement = negotiate(self.task.profile, self.dis, info)
        if isinstance(agreement, Refusal):
            raise CallEnded(Outcome.INCOMPATIBLE, agreement.reason)
        return agreement

    def _prepare(self, index: int, agreement: Agreement) -> Steps[CodedPage]:
        """Return once the receiver is trained and the page is coded.

        Training again is the one way that T.30 leaves a sender to play for time.
        """
        mode = self.trainer.plan(agreement)
        for _ in range(MOST_STALLS):
            self._coded(index, mode)
            if not self.is_trained:
                mode = yield from self.trainer.train(setup_frames(self.task, self.dis, mode))
                self.is_trained, self.follows_mps = True, False
            if (yield from self.link.finished(job := self._coded(index, mode), STALL)):
                return (yield from self._long_enough(index, mode, (yield from self._await(job))))
            self.link.note("page-not-ready", f"page {index + 1} is still being coded", ours=True)
            self.is_trained = False
        raise CallEnded(Outcome.DOCUMENT_FAILED, f"page {index + 1} took too long to code")

    def _long_enough(self, index: int, mode: Mode, page: CodedPage) -> Steps[CodedPage]:
        bits = int(SHORTEST_MIDDLE_PAGE * mode.carrier.bit_rate)
        is_middle = self.follows_mps and index + 1 < len(self.pages)
        if mode.ecm or not is_middle or 8 * len(page.data) >= bits:
            return page
        filled = replace(mode.format, min_row_bits=bits // page.height + 1)
        return (yield from self._await(self.pages.coded(index, filled, self.task.profile.quality)))

    def _coded(self, index: int, mode: Mode) -> Future[CodedPage]:
        return self.pages.coded(index, mode.format, self.task.profile.quality)

    def _ending(self, index: int, agreement: Agreement, final: Fcf) -> Steps[Fcf]:
        """The command to follow this page. Coding of the next one starts here."""
        if index + 1 == len(self.pages):
            return final
        info = self.pages.info(index + 1)
        if not (yield from self.link.finished(info, 1.0)) or info.exception():
            return Fcf.EOM
        following = negotiate(self.task.profile, self.dis, info.result())
        if isinstance(following, Refusal) or following.mode != agreement.mode:
            return Fcf.EOM
        self._coded(index + 1, self.trainer.mode)
        return Fcf.MPS

    def _send(self, index: int, page: CodedPage, ending: Fcf) -> Steps[Message]:
        mode = self.trainer.mode
        seconds = 8 * len(page.data) / mode.carrier.bit_rate
        self.link.trace.report(
            f"sending page {index + 1} of {len(self.pages)}: {page.coding}, "
            f"{len(page.data):,} bytes, about {seconds:.0f} s at {mode.carrier.bit_rate} bit/s"
        )
        if mode.ecm:
            return (yield from self.blocks.send_page(page.data, ending))
        if not (yield from self.link.modem.send_data(mode.carrier, True, page.data)):
            raise CallEnded(Outcome.MODEM_FAILED, f"the modem failed to send page {index + 1}")
        return (yield from send_page_command(self.link, ending))

    def _await(self, job: Future[T]) -> Steps[T]:
        return awaited(self.link, job)


def send_page_command(link: Link, ending: Fcf) -> Steps[Message]:
    """Without ECM. A DIS after EOM may only mean that the MCF before it was lost."""
    responses = PAGE_RESPONSES if ending is Fcf.EOM else PAGE_RESPONSES + OFFERS
    return link.command([Frame(ending)], responses, last_resort=OFFERS)


def awaited(waiter: Waiter, job: Future[T]) -> Steps[T]:
    """The result of reading or coding a page."""
    if not (yield from waiter.finished(job, timers.T1)):
        raise CallEnded(Outcome.DOCUMENT_FAILED, "a page took too long to read")
    try:
        return job.result()
    except FaxError as error:
        raise CallEnded(Outcome.DOCUMENT_FAILED, str(error)) from error
