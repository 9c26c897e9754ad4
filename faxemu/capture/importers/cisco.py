"""Cisco's `debug fax relay t30`, which names each V.21 frame that a gateway relays.

`fr-msg-det` is a frame from the machine on the gateway's own line, and `fr-msg-tx` one to it.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

from faxemu.capture.call import Call
from faxemu.capture.importers.log import DAY, LOCAL, REMOTE, Entry, NamedFrames, ProgramLog
from faxemu.findings import Side
from faxemu.t30.ecm import Pps, second_fcf_octet
from faxemu.t30.frames import FCF_BY_LABEL, Fcf, Frame

EVENT = re.compile(
    r"(?:(?P<port>\d+/[\d/:]+(?: ?\(\d+\))?) )?(?:(?:timestamp=)?(?P<ms>\d{1,12}) )?"
    r"(?:fr-msg-(?P<direction>det|tx) (?:(?P<name>[A-Z][A-Z_-]+)|(?P<bad>bad crc))"
    r"|(?P<bad_too>FR_BAD_CRC_LS_DATA)|(?P<start>fr-entered)|(?P<end>fr-end))"
)
PORT = re.compile(r"\((\d+/[\d/:]+)\)")  # as later releases have it, in the line's prefix
NO_SECOND_FCF = "unknown, as the log does not say which blocks ended a page"
_OPTIONAL = (Fcf.NSF, Fcf.CSI, Fcf.TSI, Fcf.CIG, Fcf.SUB, Fcf.SID, Fcf.SEP, Fcf.PWD)
_LATE = (None, "DCN")  # what may still come of a call after its DCN


@dataclass
class _LoggedFrame:
    entry: Entry
    side: Side
    fcf: Fcf
    good: bool = True


class CiscoLog(ProgramLog["CiscoSession"]):
    _port = ""  # of the last line that named one

    def read(self, entry: Entry) -> None:
        if named := PORT.search(entry.text):
            self._port = named[1]
        for event in EVENT.finditer(entry.text) if "fr" in entry.text.lower() else ():
            port = event["port"] or self._port
            # The DSP's own milliseconds are there even where the router stamps no time.
            timed = Entry(int(event["ms"]) / 1000 % DAY, entry.text) if event["ms"] else entry
            session = self._open.get(port)
            if session is None or session.is_followed_by(event):
                session = self._begin(port, CiscoSession(timed, port))
            session.read(timed, event)


class CiscoSession:
    def __init__(self, first: Entry, port: str) -> None:
        self._first = first
        self._port = port
        self._frames: list[_LoggedFrame] = []
        self._end: Entry | None = None

    def is_followed_by(self, event: re.Match[str]) -> bool:
        is_over = self._end or (self._frames and self._frames[-1].fcf is Fcf.DCN)
        return bool(self._frames and (event["start"] or (is_over and event["name"] not in _LATE)))

    def read(self, entry: Entry, event: re.Match[str]) -> None:
        if fcf := FCF_BY_LABEL.get((event["name"] or "").replace("_", "-")):
            side = LOCAL if event["direction"] == "det" else REMOTE
            self._frames.append(_LoggedFrame(entry, side, fcf))
        elif (event["bad"] or event["bad_too"]) and self._frames:
            self._frames[-1].good = False  # A frame is named as it begins, and checked as it ends.
        elif event["end"]:
            self._end = entry

    def call(self) -> Call | None:
        named = NamedFrames("a Cisco gateway, with the machine on its line", self._first)
        account, page, block, ending = named.account, 0, 0, Fcf.NULL
        account.facts |= {"Voice port": self._port} if self._port else {}
        is_uncounted = False
        for index, logged in enumerate(self._frames):
            account.advance(logged.entry)
            frame = Frame(logged.fcf, final=logged.fcf not in _OPTIONAL)
            if logged.fcf in (Fcf.PPS, Fcf.EOR):
                ending = self._ending_at(index)
                pps = Pps(ending, page, block, 1).frame()
                frame = pps if logged.fcf is Fcf.PPS else Frame(Fcf.EOR, second_fcf_octet(ending))
                is_uncounted |= ending is Fcf.NULL
            elif logged.fcf in (Fcf.MCF, Fcf.ERR) and self._closes_a_block(index):
                page, block = (page, block + 1) if ending is Fcf.NULL else (page + 1, 0)
            named.add(logged.side, frame, good=logged.good)
        if self._end:
            account.advance(self._end)
            account.end()
        call = named.call()
        if call and is_uncounted:
            call.has_uncounted_pages, call.facts["Pages"] = True, NO_SECOND_FCF
        return call

    def _closes_a_block(self, index: int) -> bool:
        before = (f.fcf for f in reversed(self._frames[:index]) if f.fcf not in (Fcf.RR, Fcf.RNR))
        return next(before, None) in (Fcf.PPS, Fcf.EOR)

    def _ending_at(self, index: int) -> Fcf:
        """The log leaves out the second FCF. What follows MCF shows EOP and EOM, but not MPS."""
        later = [frame.fcf for frame in self._frames[index:] if frame.fcf not in _OPTIONAL]
        taken = next((at for at, fcf in enumerate(later) if fcf in (Fcf.MCF, Fcf.ERR)), len(later))
        after = later[taken + 1] if taken + 1 < len(later) else Fcf.NULL
        return {Fcf.DCN: Fcf.EOP, Fcf.DIS: Fcf.EOM}.get(after, Fcf.NULL)
