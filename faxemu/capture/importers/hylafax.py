"""HylaFAX session logs. With HDLC tracing (SessionTracing 0x80) they hold every frame.

So do those of a Class 2 modem that reports its frames, apart from the frames of ECM data.
"""

from __future__ import annotations

import re
from dataclasses import replace

from faxemu.capture.call import Call, Gap, Source
from faxemu.capture.importers.hylafax_prose import Prose, Results
from faxemu.capture.importers.log import LOCAL, REMOTE, Entry, LoggedCall, ProgramLog
from faxemu.codecs.bits import reverse_bits
from faxemu.findings import Finding, Rule, Side
from faxemu.modem.class1 import CLASS1_CODES
from faxemu.modem.class2.session import reported_frame
from faxemu.modem.hdlc import has_good_fcs
from faxemu.modem.v34 import rates_in
from faxemu.t30.carriers import CONTROL_RATES, PRIMARY_RATES, Carrier
from faxemu.t30.ecm import FCD_HEADER, RCP
from faxemu.t30.frames import PAGE_COMMANDS, Fcf, Frame, frame_name
from faxemu.t30.grammar import INVITE_DATA
from faxemu.t30.signals import FrameSignal

# In a session log, or in syslog.
LINE = re.compile(r"(?:\d\d:\d\d:\d\d\.\d\d: ?\[ ?(\d+)|\bFax(?:Getty|Send)\[(\d+))\]: (.*)")
SESSION_NUMBER = re.compile(r"(?:SESSION BEGIN |(?:RECV|SEND) FAX \()(\d+)")
SYSLOG_START = re.compile(r"ANSWER: \w+ CONNECTION|SEND FAX: JOB \S+ DEST")
HDLC = re.compile(r"(<-+|-+>) HDLC ?<(\d{1,4}):([0-9A-Fa-f ]*)")
COMMAND = re.compile(r"<-+ \[\d+:(AT.*?)(?:\\r)?\]")
RESULT = re.compile(r"-+> \[\d+:(.*?)\]")
REPORTED_FRAME = re.compile(r"\+FH([TR]): *((?:[0-9A-Fa-f]{2} *){3,})$")
FAST_COMMAND = re.compile(r"\+F([TR])M=(\d{1,3})")
FRAME_NUMBER = re.compile(r"(SEND send|RECV received) frame number (\d{1,3})\b")
TCF_RESULT = re.compile(r"RECV: TCF .* (\d{1,9}) zero-run")
BAD_LINES = re.compile(r"RECV: \d+ total lines, (\d{1,9}) bad lines")
WORK = re.compile(r"SEND (file|training|begin)|POLL|RECV")
DIAL_FAILURES = {
    "BUSY": Rule.BUSY,
    "NO DIALTONE": Rule.NO_DIAL_TONE,
    "NO DIAL TONE": Rule.NO_DIAL_TONE,
    "NO ANSWER": Rule.NO_ANSWER,
    "NO CARRIER": Rule.NO_CARRIER,
}


class HylafaxLog(ProgramLog["HylafaxSession"]):
    def __init__(self) -> None:
        super().__init__()
        self._by_number: dict[str, HylafaxSession] = {}

    def read(self, entry: Entry) -> None:
        line = LINE.search(entry.text)
        if not line:
            return
        process, message = line[1] or line[2], line[3]
        # A page may be logged by a child process, but under the number of its session.
        named = SESSION_NUMBER.match(message)
        session = self._open.get(process)
        if message.startswith("SESSION BEGIN") or (line[2] and SYSLOG_START.match(message)):
            session = None
        elif named:
            session = self._by_number.get(named[1], session)
        if session is None:
            session = self._begin(process, HylafaxSession(entry))
        if named and line[1]:
            self._by_number[named[1]] = session
        session.read(entry, message)


class HylafaxSession:
    """Keeps two accounts: one of the traced frames and, should there be none, one from prose."""

    def __init__(self, first: Entry) -> None:
        self._traced = LoggedCall("HylaFAX", first)
        self._told = LoggedCall("HylaFAX", first)
        self._prose = Prose(self._told)
        self._results = Results(self._traced), Results(self._told)
        self._has_frames = self._is_announced = False
        self._source = REMOTE  # of the pages
        self._is_on_primary = False
        self._has_accepted = self._has_work = False
        self._command = ""
        self._data_is_due = False  # by the frames that a Class 2 modem has reported
        self._unsent: list[bytes] = []  # ECM frames, which are logged before their carrier
        self._unchecked: int | None = None  # the record of a frame that the modem has yet to judge

    def read(self, entry: Entry, message: str) -> None:
        accounts = self._traced, self._told
        for account in accounts:
            account.advance(entry)
        self._prose.read(message)
        self._is_announced |= message.startswith("SESSION BEGIN")
        self._has_work |= bool(WORK.match(message))
        self._has_accepted |= message.startswith("USE ")
        if message.startswith(("SEND begin page", "RECV recv DCS")):
            self._source = LOCAL if message.startswith("SEND") else REMOTE
        if match := HDLC.match(message):
            self._frame(match[1].startswith("<"), int(match[2]), match[3].replace(" ", ""))
        elif match := COMMAND.match(message):
            self._command, self._unchecked = match[1], None
        elif match := RESULT.match(message):
            self._result(match[1])
        elif match := FRAME_NUMBER.match(message):
            self._numbered_frame(match[1].startswith("SEND"), int(match[2]) % 256)
        elif message.startswith("RECV received RCP"):
            self._received_fast(RCP)
        elif message.startswith("FCS error") and self._is_on_primary:
            self._traced.frame(REMOTE, FCD_HEADER, good=False, fast=True)
        elif message.startswith("FCS error"):
            self._mark_damaged()
        elif message.startswith(("Primary channel", "Control channel")):
            self._channel(message)
        else:
            for account, results in zip(accounts, self._results, strict=True):
                _note(account, message)
                results.read(message)

    def _frame(self, is_sent: bool, length: int, digits: str) -> None:
        octets = reverse_bits(bytes.fromhex(digits[: min(len(digits) // 2, length) * 2]))
        account, is_fast = self._traced, octets.startswith((FCD_HEADER, RCP))
        side = LOCAL if is_sent else REMOTE
        self._has_frames = True
        if len(octets) < length:
            account.frame(side, octets, good=False, fast=is_fast)
            account.records.append(Gap(account.now, account.now, side, "a log line is cut short"))
        elif is_fast and is_sent:
            self._unsent = [frame for frame in self._unsent if frame != octets[:4]]
            self._unsent.append(octets[:-2])
        elif is_fast:
            account.frame(side, octets[:-2], has_good_fcs(octets), fast=True)
        elif is_sent:
            self._send_block()
            account.frame(side, octets)
        elif len(octets) > 2:
            account.frame(side, octets[:-2])  # not every modem passes on the true FCS
            self._unchecked = len(account.records) - 1

    def _numbered_frame(self, is_sent: bool, number: int) -> None:
        """Without ECM tracing (0x100000) a log has the numbers of the frames but not their data."""
        octets = FCD_HEADER + bytes([number])
        self._told.frame(LOCAL if is_sent else REMOTE, octets)
        if not is_sent:
            self._received_fast(octets)
        elif not (self._unsent and self._unsent[-1].startswith(octets)):
            self._unsent.append(octets)

    def _received_fast(self, octets: bytes) -> None:
        last = self._traced.records[-1] if self._traced.records else None
        if not (isinstance(last, FrameSignal) and last.octets.startswith(octets)):
            self._traced.frame(REMOTE, octets)

    def _send_block(self) -> None:
        for octets in self._unsent:
            self._traced.frame(LOCAL, octets)
        self._unsent.clear()

    def _result(self, result: str) -> None:
        fast = FAST_COMMAND.search(self._command)
        if rates := rates_in(result):
            self._connect_v34(*rates)
        elif reported := REPORTED_FRAME.match(result):
            self._reported(LOCAL if reported[1] == "T" else REMOTE, reported_frame(reported[2]))
        elif result == "CONNECT" and fast:
            carrier, short = CLASS1_CODES.get(int(fast[2]), (Carrier.V21, False))
            self._traced.carrier_up(LOCAL if fast[1] == "T" else REMOTE, carrier, short)
            self._send_block()
        elif fast:
            self._traced.carrier_down()
        elif result == "ERROR":
            self._mark_damaged()
        elif self._command.startswith("ATD") and result in DIAL_FAILURES:
            text = f"dialled, and its modem answered {result}"
            self._told.records.append(Finding(self._told.now, LOCAL, DIAL_FAILURES[result], text))
        if result == "CONNECT" and not fast:
            self._command = ""

    def _connect_v34(self, primary: Carrier, control: Carrier) -> None:
        for account in (self._traced, self._told):
            if not account.is_v34:
                account.connect_v34(primary, control)

    def _channel(self, message: str) -> None:
        """What HylaFAX says of the two channels of V.34."""
        rates = [int(rate) for rate in re.findall(r"(\d{4,5}) bit/s", message)]
        primary = PRIMARY_RATES.get(rates[0]) if rates and message.startswith("Primary") else None
        if primary and len(rates) == 2:
            self._connect_v34(primary, CONTROL_RATES.get(rates[1], Carrier.V34_CONTROL_1200))
        elif primary:
            self._traced.change_rate(primary)
            self._told.change_rate(primary)
        elif message == "Primary channel selected":
            self._is_on_primary = True
            self._traced.carrier_up(self._source)
            if self._source is REMOTE:  # What it sends is logged before the channel is up.
                self._prose.begin_page(REMOTE)
        elif message == "Control channel selected":
            self._is_on_primary = False
            self._send_block()
            self._traced.carrier_down()

    def _reported(self, side: Side, octets: bytes) -> None:
        """The modem says nothing of its fast carriers, but the frames show where they were."""
        frame = Frame.parse(octets)
        fcf = frame.fcf if frame else None
        if self._data_is_due and fcf in (Fcf.PPS, *PAGE_COMMANDS):
            self._traced.carrier_up(side, short=True)
        self._traced.frame(side, octets)
        if fcf is Fcf.DCS:
            self._traced.carrier_up(side)
        self._has_frames, self._data_is_due = True, fcf in INVITE_DATA

    def _mark_damaged(self) -> None:
        records = self._traced.records
        if self._unchecked is not None and isinstance(f := records[self._unchecked], FrameSignal):
            records[self._unchecked] = replace(f, good=False)
        self._unchecked = None

    def call(self) -> Call | None:
        for results in self._results:
            results.finish()
        self._prose.finish()
        account = self._traced if self._has_frames else self._told
        if not (account.shows_a_call or self._is_announced):
            return None
        last = [record for record in account.records if isinstance(record, FrameSignal)][-1:]
        is_idle = self._has_accepted and not self._has_work and not account.has_failed
        if is_idle and last and last[0].side is LOCAL and frame_name(last[0].octets) == "DCN":
            text = "accepted the offer, and hung up without opening a file to send"
            account.records.append(Finding(last[0].t, LOCAL, Rule.NOTHING_SENT, text))
        return account.call(Source.LOG if self._has_frames else Source.SUMMARY)


def _note(account: LoggedCall, message: str) -> None:
    if match := TCF_RESULT.match(message):
        account.tcf_zeros(8 * int(match[1]))
    elif match := BAD_LINES.match(message):
        account.bad_rows(int(match[1]))
