"""The terminal that sends pages: training, ECM blocks, and the command after each page."""

from __future__ import annotations

from concurrent.futures import Future

from faxemu.documents import CodedPage
from faxemu.findings import Rule
from faxemu.t30 import events, timers
from faxemu.t30.capabilities import Capabilities
from faxemu.t30.document_sender import DocumentSender, page_record
from faxemu.t30.ecm_sender import BlockSender
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.grammar import CONFIRMATIONS, DIS_OR_DTC, INTERRUPTS
from faxemu.t30.link import Link, Stage, finished
from faxemu.t30.messages import Message
from faxemu.t30.mode import Mode
from faxemu.t30.negotiation import Agreement
from faxemu.t30.options import CallOptions
from faxemu.t30.pages import Outgoing
from faxemu.t30.phase_b import await_dis, capabilities_in, check_offered, setup_frames
from faxemu.t30.result import Outcome, PageRecord
from faxemu.t30.training import trainer_for
from faxemu.t30.transceiver import CallEnded, Steps

# From page to page.

STALL = 3.0  # how long a receiver is kept waiting for a page; its T2 is twice that
MOST_STALLS = 30
MOST_CHANGES = 5  # of the far end's DIS, in answer to our DCS


class SendingProcedure:
    """What T.30 asks of a sender between pages. Class 2 firmware has its pages from elsewhere."""

    def __init__(self, link: Link, dis: Capabilities) -> None:
        self.link = link
        self.trainer = trainer_for(link)
        self.blocks = BlockSender(link, self.trainer)
        self.is_trained = False
        self.follows_mps = False
        self.needs_dis = False  # after EOM
        self.trainer.dis = dis
        self._wait_for_dis = 0.0
        self._changes = 0

    def current_dis(self) -> Steps[Capabilities]:
        """The far end's capabilities. After EOM, PIN or PIP, wait for it to repeat them."""
        seconds, self._wait_for_dis = self._wait_for_dis, 0.0
        dis = yield from await_dis(self.link, seconds)
        if dis is None and self.needs_dis:
            text = f"the far end stopped answering {self.link.place} (no DIS after EOM)"
            raise CallEnded(Outcome.NO_RESPONSE, text)
        self.trainer.dis, self.needs_dis = dis or self.trainer.dis, False
        return self.trainer.dis

    def train(self, options: CallOptions, agreement: Agreement) -> Steps[None]:
        """If it is still not trained, a smaller DIS has come, and the mode must be agreed anew."""
        setup = setup_frames(options, self.trainer.dis, self.trainer.plan(agreement))
        reply = yield from self.trainer.train(setup, strict=options.profile.strict)
        self.is_trained, self.follows_mps = reply.fcf is Fcf.CFR, False
        if not self.is_trained:
            self.trainer.dis, self._changes = capabilities_in(self.link, reply), self._changes + 1
            self.link.note(Rule.DIS_CHANGED, f"the far end lowered its offer (a new {reply.frame})")
            if self._changes > MOST_CHANGES:
                raise CallEnded(
                    Outcome.PROTOCOL_ERROR, "the far end keeps changing its offer (DIS)"
                )

    def follow(self, response: Message, ending: Fcf | None) -> Fcf:
        """Take the response to a page, and return its verdict: ERR if frames were given up."""
        fcf = Fcf(response.fcf)
        self.is_trained = self.follows_mps = fcf in (Fcf.MCF, Fcf.ERR) and ending is Fcf.MPS
        if fcf in DIS_OR_DTC:
            self.trainer.dis = capabilities_in(self.link, response)
        elif fcf is Fcf.RTN:
            self.trainer.slow_down()
        elif fcf in INTERRUPTS:
            self.link.note(Rule.PROCEDURE_INTERRUPT, f"an operator was called ({response.frame})")
            self._wait_for_dis = timers.T4 + timers.T2 * (ending is Fcf.EOM)
        elif ending is Fcf.EOM:
            self._wait_for_dis, self.needs_dis = timers.T1, True
        has_holes = self.trainer.mode.ecm and self.blocks.gave_up
        return Fcf.ERR if has_holes and fcf in CONFIRMATIONS else fcf


class Sender(DocumentSender):
    def __init__(
        self, link: Link, options: CallOptions, pages: Outgoing, dis: Capabilities
    ) -> None:
        super().__init__(link, options.profile, pages)
        self.link = link
        self.options = options
        self.procedure = SendingProcedure(link, dis)

    def _send_page(self, index: int, final: Fcf) -> Steps[tuple[Fcf, PageRecord]]:
        self.link.stage, self.link.page = Stage.BEFORE, index + 1
        page = None
        while page is None:
            dis = yield from self.procedure.current_dis()
            check_offered(dis, self.options, Fcf.SUB, Fcf.SID)
            agreement = yield from self._agree(index, dis)
            page = yield from self._prepare(index, agreement)
        ending = yield from self._ending(index, dis, final)
        if ending is Fcf.MPS:
            self._coded(index + 1, self.procedure.trainer.mode)
        response = yield from self._transmit(index, page, ending)
        return self.procedure.follow(response, ending), page_record(page, agreement.reason)

    def _prepare(self, index: int, agreement: Agreement) -> Steps[CodedPage | None]:
        """Return once the receiver is trained and the page is coded, or None if its DIS changes.

        Training again is the one way that T.30 leaves a sender to play for time.
        """
        procedure = self.procedure
        self._coded(index, procedure.trainer.plan(agreement))
        for _ in range(MOST_STALLS):
            if not procedure.is_trained:
                yield from procedure.train(self.options, agreement)
            if not procedure.is_trained:
                return None
            mode = procedure.trainer.mode
            if (yield from finished(self.link, job := self._coded(index, mode), STALL)):
                return (yield from self._long_enough(index, mode, job, procedure.follows_mps))
            self.link.note(Rule.PAGE_NOT_READY, f"page {index + 1} is still being coded", ours=True)
            procedure.is_trained = False
        raise CallEnded(Outcome.DOCUMENT_FAILED, f"page {index + 1} took too long to code")

    def _coded(self, index: int, mode: Mode) -> Future[CodedPage]:
        return self.pages.coded(index, mode.format, self.profile.quality)

    def _transmit(self, index: int, page: CodedPage, ending: Fcf) -> Steps[Message]:
        mode = self.procedure.trainer.mode
        terms = page.coding, len(page.data), mode.carrier.bit_rate
        self.link.trace.report(events.SendingPage(index + 1, len(self.pages), *terms))
        if mode.ecm:
            return (yield from self.procedure.blocks.send_page(page.data, ending))
        if not (yield from self.link.modem.send_data(mode.carrier, True, page.data)):
            raise CallEnded(
                Outcome.MODEM_FAILED, f"this end could not send all of page {index + 1}"
            )
        self.link.stage = Stage.AFTER
        return (yield from self.link.command([Frame(ending)]))
