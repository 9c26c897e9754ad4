"""Receiving through a Class 2 modem.

The modem holds back its response to a page until the next +FDR. The page is decoded and stored
before that, and judged here: the modem is believed when it rejects a page, but not when it passes
one.
"""

from __future__ import annotations

from faxemu.codecs.bits import reverse_bits
from faxemu.documents.format import Coding
from faxemu.findings import Rule
from faxemu.modem import dle
from faxemu.modem.at_channel import CONNECT, OK
from faxemu.modem.class2.dialect import DC1, DC2, PAGE_ENDINGS, PAGE_STATUSES, STATUS_NUMBERS
from faxemu.modem.class2.parameters import Parameters
from faxemu.modem.class2.session import Class2Session
from faxemu.t30 import events
from faxemu.t30.acceptance import CarrierEvidence, PageAcceptance
from faxemu.t30.frames import Fcf
from faxemu.t30.grammar import REJECTIONS
from faxemu.t30.mode import Mode
from faxemu.t30.pages import Incoming
from faxemu.t30.quality import EndlessPageWatch
from faxemu.t30.reassembly import MOST_PAGE_OCTETS
from faxemu.t30.result import Outcome
from faxemu.t30.transceiver import CallEnded, Steps

ECM_BLOCK_SECONDS = 900.0  # which a modem may hold back until it is whole: 4 tries at 2400 bit/s
PAGE_START_SECONDS = 240.0  # for phase B after EOM, or a page that the modem cannot train on
STALLED_DATA = 30.0
COMMAND_WAIT = 90.0  # for the command after a page whose carrier was lost early
LATE_REPORT = 2.0  # from the end of a page to +FET: the command itself takes 1.3 s
TRIGGER_SECONDS = 2.0
MOST_EMPTY_ROUNDS = 5
ROW_COUNT_SLACK = 6  # some modems count the EOLs of RTC


class Class2Receiver:
    def __init__(self, session: Class2Session, incoming: Incoming) -> None:
        self.session, self.at = session, session.at
        self.acceptance = PageAcceptance(self.at, incoming)
        self._data = bytearray()

    def run(self) -> Steps[None]:
        """Receive until the call ends, or until the sender polls after EOM."""
        session = self.session
        ending, empty_rounds, trainings = None, 0, 0
        while not session.has_hung_up:
            has_ecm = (session.parameters("+FCS") or Parameters(ecm=1)).ecm
            seconds = ECM_BLOCK_SECONDS if has_ecm else PAGE_START_SECONDS
            code = yield from session.command("+FDR", seconds=seconds)
            if code == CONNECT:
                if ending is not Fcf.MPS or session.trainings > trainings:
                    self.acceptance.start_over()
                trainings = session.trainings
                ending, empty_rounds = (yield from self._receive_page()), 0
            elif code == OK and "+FTC" in session.reports:
                return
            elif code == OK and empty_rounds < MOST_EMPTY_ROUNDS:
                empty_rounds += 1  # some modems stop at each DCS
            elif not session.has_hung_up:
                raise session.failure("AT+FDR", code)
        if ending is not Fcf.EOP:
            raise session.failure("AT+FDR", None)
        if not session.ended_normally:
            self.at.note(Rule.NO_DCN, session.failure("AT+FDR", None).detail)

    def _receive_page(self) -> Steps[Fcf]:
        session, trace = self.session, self.at.trace
        mode = (session.parameters("+FCS") or Parameters()).as_mode()
        trace.result.bit_rate, trace.result.ecm = mode.carrier.bit_rate, mode.ecm
        trace.report(events.ReceivingPage(len(self.acceptance.incoming.records) + 1, mode))
        for name in ("+FPS", "+FET"):
            session.reports.pop(name, None)
        try:
            yield from self._read_data(mode)
            data_ended = self.at.now
            code = yield from session.result(COMMAND_WAIT)
            if not session.numbers("+FET"):
                raise session.failure("the end of the page", code)
        except CallEnded:
            if data := self._take_data():
                self.acceptance.salvage(data, mode.format, in_frames=False)
            raise
        # The numbers from 3 up also call for an operator, and are not the same in all modems.
        number = session.numbers("+FET")[0]
        ending = PAGE_ENDINGS[number % (4 if session.dialect.is_draft else 3) % 3]
        yield from self._judge(mode, ending, is_late=self.at.now - data_ended > LATE_REPORT)
        return ending

    def _read_data(self, mode: Mode) -> Steps[None]:
        at = self.at
        patience = ECM_BLOCK_SECONDS if mode.ecm else STALLED_DATA
        is_endless = EndlessPageWatch(mode.carrier)
        stream = dle.DleUnstuffer()
        at.write(DC1 if self.session.settings.starts_on_dc1 else DC2)
        until, has_asked_again = at.now + TRIGGER_SECONDS, False
        while True:
            if at.heard:
                data, at.heard[:] = stream.feed(bytes(at.heard))
                self._data += data
                until, has_asked_again = at.now + patience, True
            if stream.ending:
                return
            has_no_rows = mode.coding is not Coding.MMR and is_endless(self._data)
            if has_no_rows or len(self._data) > MOST_PAGE_OCTETS:
                raise CallEnded(Outcome.PAGE_DAMAGED, "the modem's data has no rows, or no end")
            if at.now >= until and has_asked_again:
                raise CallEnded(Outcome.MODEM_FAILED, "the modem's page data has stopped coming")
            if at.now >= until:
                at.write(DC1)  # harmless as XON to a modem that is only slow
                until, has_asked_again = at.now + patience, True
            yield until

    def _take_data(self) -> bytes:
        """Nearly every Class 2 modem hands over its octets backwards, as Rockwell's first did."""
        data, self._data = bytes(self._data), bytearray()
        is_backwards = self.session.dialect.is_draft != self.session.settings.other_received_order
        return reverse_bits(data) if is_backwards else data

    def _judge(self, mode: Mode, ending: Fcf, *, is_late: bool) -> Steps[None]:
        session, acceptance = self.session, self.acceptance
        radix = 10 if session.settings.decimal_counts else 0
        status, *counts = session.numbers("+FPS", radix) or [1]
        records_before = acceptance.incoming.records[-1:]
        is_rejected = PAGE_STATUSES.get(status) is Fcf.RTN
        if not self._data:
            self.at.note(Rule.PAGE_IN_DOUBT, "the modem reported a page, but had no data for it")
            acceptance.begin_unheard()
        elif mode.ecm:
            acceptance.begin_ecm(self._take_data(), mode.format, ending, has_holes=is_rejected)
        else:
            evidence = CarrierEvidence(is_late, modem_rejects=is_rejected)
            acceptance.begin_plain(self._take_data(), mode.format, ending, evidence)
        while (verdict := (yield from acceptance.response())) is None:
            pass
        stored = acceptance.incoming.records[-1:]
        if counts and stored and (not records_before or stored[0] is not records_before[0]):
            self._compare(counts, stored[0].height, stored[0].bad_rows)
        if is_rejected or verdict in REJECTIONS:
            verdict = Fcf.RTN
            self.at.note(Rule.PAGE_REJECTED, "the page was rejected (RTN)")
        yield from session.set("+FPS", STATUS_NUMBERS[verdict])

    def _compare(self, counts: list[int], rows: int, bad_rows: int) -> None:
        """`counts` are the modem's: rows, bad rows, most bad rows together, and lost octets."""
        if abs(counts[0] - rows) > ROW_COUNT_SLACK and not bad_rows:
            text = f"the modem counted {counts[0]} rows, but the page has {rows}"
            if not counts[0] and not self.at.trace.result.ecm:
                text += "; it checks no page, so any row that it dropped goes unseen"
            self.at.note(Rule.MODEM_MISCOUNTED, text, ours=True)
        if any(counts[1:2]) and not bad_rows:
            text = f"the modem dropped or replaced bad rows: it counted {counts[1]}, we found none"
            self.at.note(Rule.MODEM_HID_BAD_ROWS, text)
        if any(counts[3:4]):
            text = f"the modem's buffer overflowed, and lost {counts[3]} octets"
            self.at.note(Rule.MODEM_OVERFLOW, text, ours=True)
