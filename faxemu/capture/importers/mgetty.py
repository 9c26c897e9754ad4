"""The logs of mgetty and sendfax, which hold what a Class 2 or 2.0 modem reported."""

from __future__ import annotations

import re

from faxemu.capture.call import Call
from faxemu.capture.importers.log import LOCAL, REMOTE, Entry
from faxemu.capture.importers.named_frames import NamedFrames
from faxemu.modem.class2.hangups import Hangup
from faxemu.modem.class2.parameters import Parameters
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.signals import Side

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
    r"|\d+ lines received, (?P<bad_rows>\d{1,9}) lines bad)"
)
PAGE_COMMANDS = {"0": Fcf.MPS, "1": Fcf.EOM, "2": Fcf.EOP, ",": Fcf.MPS, ";": Fcf.EOM, ".": Fcf.EOP}
RESPONSES = {"1": Fcf.MCF, "2": Fcf.RTN, "3": Fcf.RTP, "4": Fcf.PIN, "5": Fcf.PIP}


class MgettyLog:
    def __init__(self) -> None:
        self._sessions: list[MgettySession] = []
        self._by_device: dict[str, MgettySession] = {}

    def read(self, entry: Entry) -> None:
        line = LINE.search(entry.text)
        event = line and EVENT.match(line["rest"])
        if not event:
            return
        session = self._by_device.get(event["device"] or "")
        is_start = event["number"] is not None or event["answer"]
        if session is None or is_start or (event["answer_too"] and session.has_begun):
            session = self._by_device[event["device"] or ""] = MgettySession(entry)
            self._sessions.append(session)
        session.read(entry, event)

    def finish(self) -> list[Call]:
        return [call for session in self._sessions if (call := session.named.call())]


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

    def _report(self, name: str, value: str) -> None:
        named = self.named
        if name in ("CI", "CSI", "TI", "TSI"):
            ident = value.strip('"').encode("ascii", "replace").decode()[:20]
            named.close_page()
            if name[0] == "T":
                named.add_lacking_dis(LOCAL)
            named.add(REMOTE, Frame.with_ident(Fcf.CSI if name[0] == "C" else Fcf.TSI, ident))
        elif name in ("IS", "DIS"):
            named.close_page()
            named.add(REMOTE, Frame(Fcf.DIS, _parameters(value).as_dis().fif.octets))
        elif name in ("CS", "DCS"):
            named.select(self._sender, _parameters(value).as_mode())
        elif name in ("PS", "PTS") and value[:1] in RESPONSES:
            named.end_page(RESPONSES[value[:1]])
        elif name in ("HS", "HNG"):
            self._hang_up(value)

    def _hang_up(self, code: str) -> None:
        hangup = Hangup.parse(code)
        if hangup is not Hangup.NORMAL:
            self.named.account.failure(f"hang-up code {code[:4]}: {hangup.text}")
        elif (
            self._sender is LOCAL and self.named.awaits_response
        ):  # Its OK comes after the hang-up.
            self.named.end_page(Fcf.MCF)
        self.named.hang_up(in_good_order=hangup is Hangup.NORMAL)


def _parameters(value: str) -> Parameters:
    return Parameters.from_numbers(int(n, 16) for n in re.findall(r"[0-9A-F]{1,2}", value.upper()))
