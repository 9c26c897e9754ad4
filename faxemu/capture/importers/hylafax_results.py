"""What HylaFAX says of a session as a whole. It logs this even with no tracing, and to syslog."""

from __future__ import annotations

import re
from dataclasses import replace

from faxemu.capture.importers.log import UNKNOWN_PAGE, LoggedCall
from faxemu.codecs.image import Resolution
from faxemu.documents.format import Coding
from faxemu.t30.result import PageRecord
from faxemu.t30.signals import Side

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
