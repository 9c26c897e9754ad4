"""Sending through a Class 2 modem: +FDT, the page, and the modem's word on how it went."""

from __future__ import annotations

from concurrent.futures import Future
from dataclasses import replace

from faxemu.codecs.bits import reverse_bits
from faxemu.codecs.image import Kind
from faxemu.documents import CodedPage
from faxemu.documents.format import Coding
from faxemu.findings import Rule
from faxemu.modem import dle
from faxemu.modem.at_channel import CONNECT, ERROR, OK
from faxemu.modem.class2.dialect import DC1, ENDING_CHARACTERS, ENDING_NUMBERS, PAGE_STATUSES
from faxemu.modem.class2.parameters import Parameters
from faxemu.modem.class2.session import Class2Session, may_drop
from faxemu.modem.settings import Flow
from faxemu.t30 import events
from faxemu.t30.call import CallOptions
from faxemu.t30.capabilities import Capabilities
from faxemu.t30.document_sender import DocumentSender, page_record
from faxemu.t30.frames import Fcf
from faxemu.t30.grammar import CONFIRMATIONS
from faxemu.t30.mode import Mode
from faxemu.t30.pages import PagesToSend
from faxemu.t30.phase_b import addresses
from faxemu.t30.result import PageRecord
from faxemu.t30.transceiver import CallEnded, Steps

NEEDS_CLASS_1 = "MRC, colour, grey and T.85 need Class 1"
TRAINING_SECONDS = 180.0  # for DIS after EOM, and training at every rate
RESPONSE_SECONDS = 120.0  # for the tries of a page command, and a receiver that is busy
XON_SECONDS = 1.0
SLOWEST_RATE = 2400
SLOWEST_ROW = 0.04
ECM_ROUNDS = 4  # times that a page may in effect be sent over


def without_rtc(page: CodedPage) -> bytes:
    """The modem adds RTC to MH and MR itself."""
    eol_bits = {Coding.MH: 12, Coding.MR: 13}.get(page.coding)
    if eol_bits is None:
        return page.data
    bits = int.from_bytes(page.data, "little")
    length = bits.bit_length() - 6 * eol_bits
    return (bits & ((1 << length) - 1)).to_bytes((length + 7) // 8, "little")


class Class2Sender(DocumentSender):
    def __init__(
        self, session: Class2Session, options: CallOptions, pages: PagesToSend, dis: Capabilities
    ) -> None:
        super().__init__(session.at, options.profile, pages)
        self.options = options
        self.session = session
        self.dis = dis
        self._is_trained = False
        self._fastest = options.profile.carriers[0].bit_rate
        self._conflict = ""

    @property
    def _can_go_on(self) -> bool:
        return not self.session.has_hung_up

    def _send_page(self, index: int, final: Fcf) -> Steps[tuple[Fcf, PageRecord]]:
        agreement = yield from self._agree(index, self.dis)
        usable = (c for c in agreement.carriers if c.bit_rate <= self._fastest)
        wanted = agreement.mode.with_carrier(next(usable, agreement.carriers[-1]))
        ending = yield from self._ending(index, self.dis, final)
        kind = yield from self._await(self.pages.kind(index))
        yield from self._await(self._coded(index, wanted))
        mode = yield from self._begin_page(wanted)
        page = yield from self._long_enough(index, mode, self._coded(index, mode), self._is_trained)
        if ending is Fcf.MPS:
            self._coded(index + 1, mode)
        status = yield from self._send(index, page, mode, ending)
        self._is_trained = status is Fcf.MCF and ending is Fcf.MPS
        if status not in CONFIRMATIONS:
            self._fastest = max(SLOWEST_RATE, mode.carrier.bit_rate - SLOWEST_RATE)
        reason = f"a {kind} page, and {page.coding.name} is what the Class 2 modem agreed to"
        if kind is not Kind.BILEVEL:
            reason += f"; it went in black and white, because {NEEDS_CLASS_1}"
        return status, page_record(page, reason)

    def _coded(self, index: int, mode: Mode) -> Future[CodedPage]:
        """Filling rows to the minimum line time is the modem's work."""
        return self.pages.coded(index, replace(mode.format, min_row_bits=0), self.profile.quality)

    def _begin_page(self, wanted: Mode) -> Steps[Mode]:
        """The modem has the last word on the mode, so the page is coded as it reports."""
        session = self.session
        parameters = Parameters.of_mode(wanted, session.dialect)
        if not self._is_trained:
            session.check_offered(self.options, Fcf.SUB, Fcf.SID)
            session.at.trace.report(events.Training(wanted.carrier))
            yield from session.set("+FIS", *parameters)
        code = yield from session.command("+FDT", seconds=TRAINING_SECONDS)
        session.is_sending = code == CONNECT
        mode = (session.parameters("+FCS") or parameters).as_mode()
        if not self._is_trained:
            self._check(mode)
        if code != CONNECT:
            raise self._failure("AT+FDT", code)
        session.check_offered(self.options, Fcf.SUB, Fcf.SID)  # a new DIS may have come meanwhile
        names = addresses(self.options, Fcf.SUB, Fcf.SID)
        if not names.keys() <= session.frames.keys():
            raise may_drop(names, "trained without reporting SUB or SID")
        return mode

    def _check(self, mode: Mode) -> None:
        """A far end that is offered too much goes silent, and the hang-up code then misleads."""
        self.result.bit_rate, self.result.ecm = mode.carrier.bit_rate, mode.ecm
        for _, text in mode.conflicts(self.dis):
            self._conflict = f"; the modem chose a mode that the far end lacks ({text})"
            self.session.at.note(Rule.DCS_OUTSIDE_DIS, text, ours=True)

    def _failure(self, what: str, code: str | None) -> CallEnded:
        end = self.session.failure(what, code)
        return CallEnded(end.outcome, end.detail + self._conflict)

    def _send(self, index: int, page: CodedPage, mode: Mode, ending: Fcf) -> Steps[Fcf]:
        session, at, settings = self.session, self.session.at, self.session.settings
        size, bit_rate = len(page.data), mode.carrier.bit_rate
        at.trace.report(events.SendingPage(index + 1, len(self.pages), page.coding, size, bit_rate))
        until = at.now + XON_SECONDS
        while session.dialect.is_draft and DC1 not in at.heard and at.now < until:
            yield until
        data = page.data if settings.sends_rtc else without_rtc(page)
        data = dle.stuff(reverse_bits(data) if settings.reverse_sent_bits else data)
        end = dle.END if session.dialect.is_draft else bytes([dle.DLE]) + ENDING_CHARACTERS[ending]
        session.reports.pop("+FPS", None)
        at.obeys_xoff = settings.flow is Flow.SOFTWARE
        at.write(data + end)
        seconds = RESPONSE_SECONDS + _longest_time(page, mode)
        code = yield from session.result(seconds)
        is_taken = code is not None and not at.output
        at.obeys_xoff, session.is_sending = False, code is None
        if not is_taken and not session.has_hung_up:
            raise self._failure(f"the data of page {index + 1}", code)
        if session.dialect.is_draft and code == OK:
            code = yield from session.command("+FET", f"={ENDING_NUMBERS[ending]}", seconds)
        status = yield from self._status(code, ending)
        if status is None:
            raise self._failure(f"the end of page {index + 1}", code)
        return status

    def _status(self, code: str | None, ending: Fcf) -> Steps[Fcf | None]:
        """None if the far end gave no verdict. In Class 2.0 ERROR may be RTN, or the modem's."""
        session = self.session
        if reported := session.numbers("+FPS"):
            return PAGE_STATUSES.get(reported[0])
        if session.has_hung_up:
            is_complete = session.ended_normally and ending is Fcf.EOP
            return (Fcf.RTN if code == ERROR else Fcf.MCF) if is_complete else None
        if session.dialect.is_draft or code not in (OK, ERROR):
            return None
        if code == OK:
            return Fcf.MCF
        yield from session.command("+FPS", "?")
        answer = session.reports.get("+FPS") or "".join(session.said[-1:])
        return {"2": Fcf.RTN, "4": Fcf.PIN}.get(answer.lstrip("0")[:1])


def _longest_time(page: CodedPage, mode: Mode) -> float:
    """With ECM the modem may send frames again, and slower, without a word."""
    if mode.ecm:
        return ECM_ROUNDS * 8 * len(page.data) / SLOWEST_RATE
    return 8 * len(page.data) / mode.carrier.bit_rate + SLOWEST_ROW * page.height
