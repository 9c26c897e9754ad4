"""spandsp's T.30 log, bare or as Asterisk (`fax set debug on`) and FreeSWITCH write it."""

from __future__ import annotations

import re

from faxemu.capture.call import Call
from faxemu.capture.importers.log import LOCAL, REMOTE, Entry, LoggedCall, ProgramLog
from faxemu.findings import Side
from faxemu.t30.frames import frame_name

EVENT = re.compile(
    r"\b(?P<direction>[TR])x: (?P<octets>ff(?: [0-9a-f]{1,2}(?!\S))+)"
    r"|Changing from phase (?:T30_PHASE_)?(?P<old_phase>\w+) to (?:T30_PHASE_)?(?P<phase>\w+)"
    r"|(?P<trained>Non-ECM signal status is Training succeeded)"
    r"|(?P<bad_fcs>Bad HDLC CRC received)"
    r"|Trainability \(TCF\) test result.*zeros was (?P<zeros>\d{1,9})"
    r"|Bad rows = (?P<bad_rows>\d{1,9})"
    r"|Status changing to '(?P<status>[^']{0,200})'"
    # How FreeSWITCH and Asterisk sum up a call.
    r"|(?P<success>Fax successfully (?:sent|received))"
    r"|Fax processing not successful - result \(\d+\) (?P<failure>.{1,200}?)\.?(?: =|$)"
    r"|Pages transferred: *(?P<pages>\d{1,4})"
    r"|FAX session '\d+' is complete, result: '(?P<result>\w*)'.*? error: '(?P<error>[^']{0,200})',"
    r" pages: (?P<pages_too>\d{1,4})"
)
# What tells simultaneous calls apart: FreeSWITCH's channel, Asterisk's thread, or a bare tag.
CHANNEL = re.compile(r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|(?<=[A-Z])\[\d+\]|^\S+ $")
HOSTS = {"mod_spandsp": "spandsp in FreeSWITCH", "res_fax": "spandsp in Asterisk"}


class SpandspLog(ProgramLog["SpandspSession"]):
    def read(self, entry: Entry) -> None:
        event = EVENT.search(entry.text)
        if not event:
            return
        prefix = entry.text[: event.start()]
        channel = match[0] if (match := CHANNEL.search(prefix)) else ""
        session = self._open.get(channel)
        if session is None or session.is_followed_by(event):
            program = next((name for key, name in HOSTS.items() if key in prefix), "spandsp")
            session = self._begin(channel, SpandspSession(LoggedCall(program, entry)))
        session.account.advance(entry)
        session.read(event)


class SpandspSession:
    def __init__(self, account: LoggedCall) -> None:
        self.account = account
        self._phase = self._status = ""
        self._is_summed_up = False

    def is_followed_by(self, event: re.Match[str]) -> bool:
        """Whether this line is of the next call on the same channel."""
        if event["success"] or event["failure"] or event["result"] is not None:
            return self._is_summed_up
        if event["octets"]:
            return self.account.is_over and frame_name(_octets(event)) != "DCN"
        return event["old_phase"] == "IDLE" or (self.account.is_over and _is_phase_a(event))

    def read(self, event: re.Match[str]) -> None:
        account = self.account
        if event["octets"]:
            account.frame(LOCAL if event["direction"] == "T" else REMOTE, _octets(event))
        elif event["phase"]:
            self._enter(event["phase"], event["old_phase"])
        elif event["trained"]:
            account.carrier_up(REMOTE)
        elif event["bad_fcs"]:
            account.frame(REMOTE, b"", good=False, fast=self._phase == "C_ECM_RX")
        elif event["zeros"]:
            account.tcf_zeros(int(event["zeros"]))
        elif event["bad_rows"]:
            account.bad_rows(int(event["bad_rows"]))
        elif event["status"] is not None:
            self._status = account.facts["spandsp says"] = event["status"]
        elif event["pages"]:
            account.count_pages(int(event["pages"]))
        else:
            self._sum_up(event)

    def _sum_up(self, event: re.Match[str]) -> None:
        account, self._is_summed_up = self.account, True
        account.count_pages(int(event["pages_too"] or 0))
        if event["success"] or event["result"] == "SUCCESS":
            account.success()
        else:
            account.failure(event["failure"] or self._status or event["error"])
        account.is_over = True

    def call(self) -> Call | None:
        """spandsp may set a status and then recover, so only the last of a finished call counts."""
        account, status = self.account, self._status or "OK"
        if status != "OK" and account.is_over and not self._is_summed_up:
            account.failure(status)
        return account.call() if account.shows_a_call or status != "OK" else None

    def _enter(self, phase: str, old_phase: str) -> None:
        self._phase = phase
        self.account.carrier_down()
        if "A_CED" in (phase, old_phase):
            self.account.local_is = Side.ANSWERER
        if phase == "C_NON_ECM_TX":
            self.account.carrier_up(LOCAL)
        elif phase == "CALL_FINISHED":
            self.account.is_over = True


def _octets(event: re.Match[str]) -> bytes:
    digits = event["octets"].replace(" ", "")  # a wrapped line may part an octet's digits
    return bytes.fromhex(digits[: len(digits) // 2 * 2])


def _is_phase_a(event: re.Match[str]) -> bool:
    return (event["old_phase"] or "").startswith("A_")
