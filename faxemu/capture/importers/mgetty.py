"""The logs of mgetty and sendfax, which hold what a Class 2 or 2.0 modem reported."""

from __future__ import annotations

import re

from faxemu.capture.call import Call
from faxemu.capture.importers.log import LOCAL, REMOTE, Entry, NamedFrames, ProgramLog, ident_frame
from faxemu.findings import Side
from faxemu.modem.class2.hangups import Hangup
from faxemu.t30.frames import Fcf, Frame

LINE = re.compile(r"\d\d/\d\d \d\d:\d\d:\d\d (?P<rest>.*)")
EVENT = re.compile(
    r"(?:(?P<device>\S{1,3}) )?(?:"
    r"(?:fax_send|mdm_send|send): '?AT(?:D[TP]?(?P<number>[^'\[]*)|(?P<answer>A)\b"
    r"|\+FET=(?P<ppm>\d)|\+FP(?:T?S)=(?P<verdict>\d))"
    r"|(?P<answer_too>start fax receiver)"
    r"|(?:fax_id|receiver cap\.|transmission par\.|page status|connection hangup):"
    r" '?\+F(?P<report>[A-Z]+): ?(?P<value>[^']*)"
    r"|fax_wait_for: string '\+FET: ?(?P<ppm_heard>\d)"
    r"|(?P<page>fax_get_page_data: receiving|sending /|sending \S+\.\.\.)"
    r"|sending DLE '(?P<dle>[,;.])'|got response: '(?P<result>OK|ERROR)'"
    r"|(?P<dial_failure>dial failed \([A-Z /]+\))"
    r"|\d+ lines received, (?P<bad_rows>\d{1,9}) lines bad)"
)
# The line that sums up a call. At the lowest level of logging it is the only one.
AUDIT = re.compile(r"#+ (?P<result>success|failed[a-z :]*[a-z]|fax)\b.*?\bdev=(?P<device>[^,]*)")
PAGE_COMMANDS = {"0": Fcf.MPS, "1": Fcf.EOM, "2": Fcf.EOP, ",": Fcf.MPS, ";": Fcf.EOM, ".": Fcf.EOP}
RESPONSES = {"1": Fcf.MCF, "2": Fcf.RTN, "3": Fcf.RTP, "4": Fcf.PIN, "5": Fcf.PIP}


class MgettyLog(ProgramLog["MgettySession"]):
    def read(self, entry: Entry) -> None:
        line = LINE.search(entry.text)
        if line and (audit := AUDIT.match(line["rest"])):
            device = audit["device"][-3:]  # as the other lines name it
            key = "" if device not in self._open and "" in self._open else device
            ended = self._open.get(key) or self._begin(key, MgettySession(entry))
            ended.sum_up(entry, audit["result"], line["rest"])
            del self._open[key]
        event = line and EVENT.match(line["rest"])
        if not event:
            return
        session = self._open.get(event["device"] or "")
        is_start = event["number"] is not None or event["answer"]
        if session is None or is_start or (event["answer_too"] and session.has_begun):
            session = self._begin(event["device"] or "", MgettySession(entry))
        session.read(entry, event)


class MgettySession:
    def __init__(self, first: Entry) -> None:
        self.named = NamedFrames("mgetty", first)
        self._sender = REMOTE

    @property
    def has_begun(self) -> bool:
        return bool(self.named.account.records)

    def read(self, entry: Entry, event: re.Match[str]) -> None:
        named, account = self.named, self.named.account
        account.advance(entry)
        if event["number"] is not None:
            account.facts["To"], account.local_is = event["number"][:40], Side.CALLER
            self._sender = LOCAL
        elif event["answer"] or event["answer_too"]:
            account.local_is = Side.ANSWERER
        elif event["report"]:
            self._report(event["report"], event["value"].strip())
        elif event["page"]:
            self._sender = LOCAL if event["page"].startswith("sending") else REMOTE
            named.begin_page(self._sender)
        elif code := event["ppm"] or event["ppm_heard"] or event["dle"]:
            named.ending = PAGE_COMMANDS.get(code)
        elif event["verdict"] in RESPONSES:
            named.end_page(RESPONSES[event["verdict"]])
        elif event["result"] and not account.is_over:  # In Class 2.0 that is all that is said.
            named.end_page(Fcf.MCF if event["result"] == "OK" else Fcf.RTN)
        elif event["bad_rows"]:
            account.bad_rows(int(event["bad_rows"]))
        elif event["dial_failure"]:
            account.failure(event["dial_failure"])

    def call(self) -> Call | None:
        return self.named.call()

    def sum_up(self, entry: Entry, result: str, line: str) -> None:
        account = self.named.account
        account.advance(entry)
        account.local_is = account.local_is or (Side.ANSWERER if result == "fax" else Side.CALLER)
        if party := re.search(r"""phone="([^"]{1,40})"|\bid='([^']{1,40})'""", line):
            account.facts.setdefault("To" if party[1] else "From", party[1] or party[2])
        # The count of a reception includes the pages that were rejected.
        if (pages := re.search(r"pages=(\d{1,4})", line)) and not self.has_begun:
            account.count_pages(int(pages[1]))
        code = re.search(r"\+F(?:HS:|HNG=)(-?\w+)", line)
        if result == "success" or (result == "fax" and code and not code[1].strip("0")):
            account.success()
        else:
            account.failure(f"{result}, {code[0]}" if code else result)
        account.is_over = True

    def _report(self, name: str, value: str) -> None:
        named = self.named
        if name in ("CI", "CSI", "TI", "TSI"):
            fcf = Fcf.CSI if name[0] == "C" else Fcf.TSI
            named.close_page()
            if name[0] == "T":
                named.add_lacking_dis(LOCAL)
            named.add(REMOTE, ident_frame(fcf, value))
        elif name in ("IS", "DIS"):
            named.close_page()
            dis = named.parameters(_numbers(value), Fcf.DIS).as_dis()
            named.add(REMOTE, Frame(Fcf.DIS, dis.fif.octets))
        elif name in ("CS", "DCS"):
            named.select(self._sender, named.parameters(_numbers(value), Fcf.DCS).as_mode())
        elif name in ("PS", "PTS") and value[:1] in RESPONSES:
            named.end_page(RESPONSES[value[:1]])
        elif name in ("HS", "HNG"):
            self._hang_up(value)

    def _hang_up(self, code: str) -> None:
        hangup = Hangup.parse(code)
        if hangup is not Hangup.NORMAL:
            self.named.account.failure(f"hang-up code {code[:4]}: {hangup.text}")
        elif self._sender is LOCAL and self.named.awaits_response:
            self.named.end_page(Fcf.MCF)  # the modem's OK comes only after the hang-up
        self.named.hang_up(in_good_order=hangup is Hangup.NORMAL)


def _numbers(value: str) -> list[int]:
    return [int(number, 16) for number in re.findall(r"[0-9A-F]{1,2}", value.upper())]
