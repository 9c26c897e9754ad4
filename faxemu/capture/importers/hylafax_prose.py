"""What HylaFAX says in words: the result of a session, and the frames that it does not trace.

It logs the result even with no tracing, and to syslog.
"""

from __future__ import annotations

import re
from dataclasses import replace

from faxemu.capture.importers.log import LOCAL, REMOTE, UNKNOWN_PAGE, LoggedCall, ident_frame
from faxemu.codecs.image import Resolution
from faxemu.documents.format import Coding
from faxemu.findings import Side
from faxemu.t30.carriers import FAST_CARRIERS
from faxemu.t30.ecm import Pps, second_fcf_octet
from faxemu.t30.fields import SELECTED_RATES, Field, Fif, code_of
from faxemu.t30.frames import FCF_BY_LABEL, PAGE_COMMANDS, Fcf, Frame
from faxemu.t30.result import Outcome, PageRecord
from faxemu.t30.signals import FrameSignal

RECEIVED_PAGE = re.compile(r"RECV FAX \(\w+\): from (.{0,40}?), page (\d{1,4}) in (.*)")
RECEIVED_DOCUMENT = re.compile(r"RECV FAX \(\w+\): \S+ from .*, (\d{1,4}) pages? in ")
SENT = re.compile(r"SEND FAX \(\w+\): FROM .* TO (.{1,40}?) \((?:page (\d{1,4}) of )?.*sent in ")
JOB = re.compile(r"SEND FAX: JOB \S+ (?:DEST (.{1,40}?) COMMID|(SENT) in)")
COMPLAINT = re.compile(
    r"(?:SEND FAILED: .* ERR|REMOTE HANGUP:(?! Normal)|terminated abnormally:) (.{1,200})"
    r"|^(?:RECV FAX: |ANSWER: )?(.{1,200}{E\d{3}})"
)
ENDINGS = ("SESSION END", "RECV FAX: end")
NOTIFICATION = re.compile(r"RECV FAX: \S+ [\"']")  # the command that is run once a call is over
CODINGS = {"MH": Coding.MH, "MR": Coding.MR, "MMR": Coding.MMR, "JBIG": Coding.T85}
RESOLUTIONS = {
    "3.85 line/mm": Resolution(204, 98),
    "7.7 line/mm": Resolution(204, 196),
    "15.4 line/mm": Resolution(204, 391),
    "R16 x 15.4 line/mm": Resolution(408, 391),
}

TOLD_ELSEWHERE = (Fcf.DIS, Fcf.DCS, Fcf.CSI, Fcf.TSI, Fcf.NSF, Fcf.CFR, Fcf.FTT)
# Later phrases overrule earlier ones.
PHRASES: dict[str, dict[Field, bool | str]] = {
    r"\b4800": {Field.RATE: "0100"},
    r"\b(7200|9600)": {Field.RATE: "1100"},
    r"\b(12000|14400|[123]\d\d00) bit": {Field.RATE: "1101"},
    r"B4 page width": {Field.WIDTH: "10"},
    r"A3 page width": {Field.WIDTH: "01"},
    r"B4 page length": {Field.LENGTH: "10"},
    r"unlimited page length": {Field.LENGTH: "01"},
    r"7\.7 line|200 x 200|best vres (?!3\.85)": {Field.FINE: True},
    r"(?<!x )15\.4 line|200 x 400": {Field.SUPERFINE: True},
    r"300 x 300": {Field.DPI_300: True},
    r"R16 x 15\.4": {Field.DPI_400: True},
    r"\bMR\b": {Field.MR: True},
    r"\bMMR\b": {Field.MMR: True},
    r"\bJBIG\b": {Field.T85: True},
    r"\bJPEG\b": {Field.JPEG: True},
    r"\bECM\b|error correction": {Field.ECM: True},
    r" 0 ms": {Field.LINE_TIME: "111"},
    r" 5 ms": {Field.LINE_TIME: "100"},
    r" 10 ms": {Field.LINE_TIME: "010"},
    r" 40 ms": {Field.LINE_TIME: "001"},
    r" 10 ms, 5 ms": {Field.LINE_TIME: "011"},
    r" 20 ms, 10 ms": {Field.LINE_TIME: "110"},
    r" 40 ms, 20 ms": {Field.LINE_TIME: "101"},
    r"document to POLL": {Field.HAS_DOCUMENT: True},
}
# The words that show that a line gave a field, whatever its value. ECM is named only if it is on.
SUBJECTS = {
    Field.RATE: r"\b(2400|4800|7200|9600|12000|14400) bit",
    Field.WIDTH: r"page width",
    Field.LENGTH: r"page length",
    Field.FINE: r"line/mm|dpi|vres",
    Field.MR: r"\b(MH|MM?R|JBIG|JPEG)\b",
    Field.ECM: r"ECM|error correction|\b(MH|MR)\b",
    Field.LINE_TIME: r"\d ms",
}
NAMED = re.compile(r"(?:SEND|RECV) (send|recv) ([A-Z-]+)")
IDENT = re.compile(r'REMOTE (CSI|TSI) "(.*)"')
OFFER = re.compile(r"REMOTE (best|max|format|supports|has)")
TRAINING = re.compile(r"(SEND|RECV) training at (?:v\.(\d\d)\S* )?(\d{4,5}) bit")
PAGE_START = re.compile(r"(SEND|RECV:) begin page")


class Results:
    def __init__(self, account: LoggedCall) -> None:
        self._account = account
        self._page_number = ""  # of the latest page. One that is sent again keeps its number.
        self._pages: list[PageRecord] = []
        self._in_documents = 0  # how many pages
        self._has_document = False

    def read(self, message: str) -> None:
        account = self._account
        if match := RECEIVED_PAGE.match(message):
            self._begin(Side.ANSWERER, "From", match[1].strip("<>").replace("UNSPECIFIED", ""))
            self._page(match[2], match[3].split(", "))
        elif match := RECEIVED_DOCUMENT.match(message):
            self._begin(Side.ANSWERER)
            self._in_documents += int(match[1])
            self._has_document, self._page_number = self._in_documents > 0, ""
        elif match := SENT.match(message):
            self._begin(Side.CALLER, "To", match[1])
            self._has_document = not match[2]
            self._page(match[2] or "", [])
        elif match := JOB.match(message):
            self._begin(Side.CALLER, "To", match[1] or "")
            if match[2]:
                account.success()
        elif match := COMPLAINT.search(message):
            account.facts["HylaFAX says"] = match[1] or match[2]
            account.failure(match[1] or match[2])
        elif message.startswith("DIAL "):
            account.facts["To"], account.local_is = message[5:45], Side.CALLER
        elif message.startswith("ANSWER"):
            self._begin(Side.ANSWERER)
        if message.startswith(ENDINGS) or NOTIFICATION.match(message):
            account.is_over = True
        if message.startswith("SESSION END"):
            account.end()

    def _begin(self, local_is: Side, fact: str = "", value: str = "") -> None:
        self._account.local_is = self._account.local_is or local_is
        if value:
            self._account.facts.setdefault(fact, value)

    def _page(self, number: str, format: list[str]) -> None:
        if number and number != self._page_number:
            self._pages.append(UNKNOWN_PAGE)
        self._page_number = number
        for part in format:
            coding, page = CODINGS.get(part.rpartition(" ")[2]), self._pages[-1]
            if rate := re.fullmatch(r"(\d{4,5}) bit/s", part):
                self._account.log.bit_rate = int(rate[1])
            elif dots := re.fullmatch(r"(\d{3}) x (\d{3}) dpi", part):
                self._pages[-1] = replace(page, resolution=Resolution(int(dots[1]), int(dots[2])))
            else:
                resolution = RESOLUTIONS.get(part, page.resolution)
                self._pages[-1] = replace(page, coding=coding or page.coding, resolution=resolution)

    def finish(self) -> None:
        """A document is logged even if the call broke off in it, but then so is a complaint."""
        account = self._account
        account.log.pages = self._pages
        account.count_pages(self._in_documents)
        if self._has_document and account.is_over and not account.log.outcome:
            account.success()


class Prose:
    def __init__(self, account: LoggedCall) -> None:
        self._account = account
        self._offer = ""  # the lines so far that describe a DIS
        self._selection: dict[str, str] = {}  # the latest line on each subject of a DCS
        self._receiver = REMOTE
        self._in_dcs = self._has_begun = False
        self._tsi: Frame | None = None  # held back, to stand just before its DCS
        self._opening: Fcf | None = None  # a PPS or EOR, whose second FCF is on the next line
        self._page = self._block = self._frames = 0
        self._ending = Fcf.NULL
        self._unnamed_frames = 0  # of three octets, sent since the last that we know

    def read(self, message: str) -> None:
        if message.startswith(("RECV send", "RECV recv")):
            self._receiver = LOCAL
        if OFFER.match(message):
            self._offer += message + "\n"
            return
        if self._offer:
            self._account.log.unknown_in_dis |= _unknown(self._offer)
            self._add(REMOTE, Frame(Fcf.DIS, _fif(self._offer).octets))
            self._offer = ""
        if message.startswith(("USE ", "REMOTE wants ")):
            self._select(message)
        elif match := TRAINING.match(message):
            self._train(LOCAL if match[1] == "SEND" else REMOTE, match[2] or "", int(match[3]))
        elif match := NAMED.match(message):
            self._named(LOCAL if match[1] == "send" else REMOTE, FCF_BY_LABEL.get(match[2]))
        elif match := IDENT.match(message):
            self._identify(ident_frame(FCF_BY_LABEL[match[1]], match[2]))
        elif match := PAGE_START.match(message):
            self.begin_page(LOCAL if match[1] == "SEND" else REMOTE)
        elif match := re.search(r"frame number (\d{1,3})\b", message):
            self._frames = max(self._frames, int(match[1]) % 256 + 1)
        elif message.startswith("TRAINING "):
            self._add(self._receiver, Frame(Fcf.CFR if "succeeded" in message else Fcf.FTT))
        elif message.startswith("RECV FAX: begin"):
            self._has_begun = True
            self._add(LOCAL, Frame(Fcf.DIS))
        elif message.endswith("data [3]"):
            self._unnamed_frames += 1
        elif message.startswith("SESSION END") or "ATH0" in message:
            self._hang_up()

    def finish(self) -> None:
        """A DIS that is only implied, with no frame after it, shows that none was traced."""
        self._hang_up()
        account = self._account
        frames = [record for record in account.records if isinstance(record, FrameSignal)]
        is_implied = len(frames) == 1 and frames[0].side is LOCAL and self._has_begun
        if is_implied and account.log.outcome is not Outcome.NO_FAX:
            account.records.remove(frames[0])

    def _hang_up(self) -> None:
        """HylaFAX does not name the DCN that it sends."""
        if self._unnamed_frames > 0:
            self._add(LOCAL, Frame(Fcf.DCN))
        self._add_tsi()

    def _identify(self, frame: Frame) -> None:
        if frame.fcf is Fcf.TSI:
            self._tsi = frame
        else:
            self._add(REMOTE, frame)

    def _select(self, message: str) -> None:
        subject = re.search(r"bit/s|width|length|scanline|line/mm|dpi|ECM|correction|$", message)
        self._selection[(subject and subject[0].replace("dpi", "line/mm")) or "coding"] = message
        self._in_dcs = True

    def _train(self, side: Side, modulation: str, bit_rate: int) -> None:
        fitting = [carrier for carrier in FAST_CARRIERS if carrier.bit_rate <= max(bit_rate, 2400)]
        carrier = next((c for c in fitting if modulation in c.modulation), fitting[0])
        lines, log = "\n".join(self._selection.values()), self._account.log
        fif, unknown = _fif(lines), _unknown(lines) - {Field.RATE}
        if carrier.bit_rate != bit_rate and not self._account.is_v34:
            unknown.add(Field.RATE)
            log.bit_rate = bit_rate
        log.unknown_in_dcs |= unknown
        log.names_modulation &= bool(modulation)
        rate = "0000" if self._account.is_v34 else code_of(SELECTED_RATES, carrier)
        self._receiver, self._in_dcs = side.other, False
        self._add(side, Frame(Fcf.DCS, fif.updated({Field.RATE: rate}).octets))
        if not self._account.is_v34:
            self._account.carrier_up(side)

    def begin_page(self, side: Side) -> None:
        if self._in_dcs:  # a Class 2 or V.34 modem trains by itself, and has done so by now
            rate = re.search(r"\d{4,5}", self._selection.get("bit/s", ""))
            self._train(side, "", int(rate[0]) if rate else 0)
            self._add(side.other, Frame(Fcf.CFR))
        self._account.carrier_up(side)

    def _named(self, side: Side, fcf: Fcf | None) -> None:
        opening, self._opening = self._opening, None
        if fcf is None or fcf in TOLD_ELSEWHERE:
            return
        if fcf in PAGE_COMMANDS and self._account.ecm:  # a Class 2 modem does not name the PPS
            opening = opening or Fcf.PPS
        if fcf in (Fcf.PPS, Fcf.EOR):
            self._opening = fcf
        elif opening and (fcf is Fcf.NULL or fcf in PAGE_COMMANDS):
            self._ending, self._frames = fcf, self._frames or 1
            pps = Pps(fcf, self._page, self._block, self._frames).frame()
            self._add(side, pps if opening is Fcf.PPS else Frame(opening, second_fcf_octet(fcf)))
        else:
            self._add(side, Frame(fcf))
            if fcf in (Fcf.MCF, Fcf.ERR) and self._frames:
                in_page = self._ending is Fcf.NULL
                self._page, self._block = self._page + (not in_page), (self._block + 1) * in_page
                self._frames = 0

    def _add_tsi(self) -> None:
        tsi, self._tsi = self._tsi, None
        if tsi:
            self._add(REMOTE, tsi)

    def _add(self, side: Side, frame: Frame) -> None:
        self._add_tsi()
        self._account.frame(side, frame.octets(x_bit=side is not self._receiver))
        # A frame of our own is named before its three octets are written.
        self._unnamed_frames = -1 if side is LOCAL and not frame.fif else 0


def _unknown(lines: str) -> set[Field]:
    return {Field.RECEIVES, *(f for f, words in SUBJECTS.items() if not re.search(words, lines))}


def _fif(lines: str) -> Fif:
    values: dict[Field, bool | str] = {Field.RECEIVES: True}
    for phrase, meaning in PHRASES.items():
        if re.search(phrase, lines):
            values |= meaning
    return Fif().updated(values)
