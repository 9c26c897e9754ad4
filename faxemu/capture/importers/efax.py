"""efax's messages, as it prints them by default or with more of `-v`."""

from __future__ import annotations

import re

from faxemu.capture.call import Call
from faxemu.capture.importers.log import LOCAL, REMOTE, Entry
from faxemu.capture.importers.named_frames import NamedFrames
from faxemu.modem.class2.parameters import MR, RATE_STEP, Parameters
from faxemu.t30.frames import FCF_BY_LABEL, IDENT_FRAMES, Fcf, Frame
from faxemu.t30.mode import Mode
from faxemu.t30.signals import Side

LINE = re.compile(r"\befax\S*: (?:(?:\d\d:)?(?P<clock>\d\d:\d\d) )?(?P<message>.*)")
NAMED = re.compile(r"(sent|received) ([A-Z][A-Z-]+) - ")
CAPABILITIES = re.compile(
    r"(remote|session) (\d+)lpi ([\d.]{1,5}) ?kbps \S+/(\d+)mm (\S+) (\S+) (\S+)"
)
PAGE = re.compile(r"sent \d+\+\d+ lines|received \d+ lines, (\d{1,9}) errors")
HOUR = 3600


class EfaxLog:
    def __init__(self) -> None:
        self._sessions: list[EfaxSession] = []

    def read(self, entry: Entry) -> None:
        if line := LINE.search(entry.text):
            is_start = " efax v " in line["message"]
            if is_start or not self._sessions or self._sessions[-1].is_followed_by(line["message"]):
                clock = _seconds(line["clock"]) if line["clock"] else None
                self._sessions.append(EfaxSession(Entry(entry.time or clock, entry.text)))
            self._sessions[-1].read(entry, line["clock"], line["message"])

    def finish(self) -> list[Call]:
        return [call for session in self._sessions if (call := session.call())]


class EfaxSession:
    """efax tells what a frame held on the lines after its name, so each frame is held back."""

    def __init__(self, first: Entry) -> None:
        self._named = NamedFrames("efax", first)
        self._clock = first.time
        self._held: tuple[Side, Frame] | None = None
        self._names_frames = False  # which it does only in Class 1
        self._mode: Mode | None = None  # of the DCS that it is about to send
        self._error = ""
        self._is_done = False

    def is_followed_by(self, message: str) -> bool:
        return self._is_done and message.startswith(("opened", "dialing"))

    def read(self, entry: Entry, clock: str | None, message: str) -> None:
        if match := CAPABILITIES.match(message):
            self._capabilities(match)
        elif message.startswith("remote ID -> "):
            self._ident(message.removeprefix("remote ID -> ").strip('"'))
        elif not message.startswith(("remote has", "local ")):
            self._release()
            self._advance(entry, clock)
            self._event(message)

    def _advance(self, entry: Entry, clock: str | None) -> None:
        """Most lines have only the minutes and seconds."""
        if clock and self._clock is not None:
            self._clock += (_seconds(clock) - self._clock) % HOUR
            self._named.account.advance(Entry(self._clock, entry.text))

    def _event(self, message: str) -> None:
        named, account = self._named, self._named.account
        if match := NAMED.match(message):
            self._frame(LOCAL if match[1] == "sent" else REMOTE, match[2])
        elif match := PAGE.match(message):
            named.begin_page(LOCAL if match[1] is None else REMOTE)
            account.bad_rows(int(match[1] or 0))
        elif message.startswith(("sent -> ", "received -> ")) and not self._names_frames:
            named.end_page(Fcf.MCF)
        elif message.startswith("dialing "):
            account.facts["To"], account.local_is = message[8:48].lstrip("TP"), Side.CALLER
        elif message.startswith("fax call answered"):
            account.local_is = Side.ANSWERER
        elif message.startswith("Error: ") and "flow control" not in message:
            self._error = self._error or message.removeprefix("Error: ")[:200]
        elif message.startswith("done, returning"):
            self._finish(message)

    def _frame(self, side: Side, name: str) -> None:
        self._names_frames, fcf = True, FCF_BY_LABEL.get(name)
        # When nothing comes, efax reports the frame that it has just sent as received.
        if fcf is None or (side is REMOTE and self._named.last == (LOCAL, fcf)):
            return
        if fcf is Fcf.DCS and side is LOCAL and self._mode:
            self._named.select(LOCAL, self._mode)
        else:
            self._held = side, Frame(fcf, final=fcf not in (*IDENT_FRAMES, Fcf.NSF))

    def _ident(self, text: str) -> None:
        fcf = self._held[1].fcf if self._held else Fcf.CSI if self._is_sending else Fcf.TSI
        if fcf is Fcf.TSI and not self._names_frames:
            self._named.add_lacking_dis(LOCAL)
        if isinstance(fcf, Fcf) and fcf in IDENT_FRAMES:
            self._held = (
                REMOTE,
                Frame.with_ident(fcf, text.encode("ascii", "replace").decode()[:20]),
            )

    @property
    def _is_sending(self) -> bool:
        return self._named.account.local_is is Side.CALLER

    def _capabilities(self, match: re.Match[str]) -> None:
        subject, lpi, kbps, width, length, coding, ecm = match.groups()
        rate = round(1000 * float(kbps.strip(".") or 0)) // RATE_STEP - 1
        sizes = {"255": 1, "303": 2}.get(width, 0), 2 if length == "any" else "364" in length
        numbers = (lpi == "196", max(rate, 0), *sizes, MR * (coding != "1D"), ecm != "-")
        parameters = Parameters.from_numbers(map(int, numbers))
        held = self._held[1].fcf if self._held else None
        if subject == "remote" and held is Fcf.DIS:
            self._held = REMOTE, Frame(Fcf.DIS, parameters.as_dis().fif.octets)
        elif subject == "session":
            self._mode = parameters.as_mode()
            self._held = None if held is Fcf.DCS else self._held
            self._release()
            if held is Fcf.DCS or not self._names_frames:
                self._named.select(LOCAL if self._is_sending and not held else REMOTE, self._mode)

    def _finish(self, message: str) -> None:
        is_success = message.startswith("done, returning 0")
        if not is_success:
            self._named.account.facts["efax says"] = self._error or message
            self._named.account.failure(self._error or message)
        self._named.hang_up(in_good_order=is_success and not self._names_frames)
        self._is_done = True

    def _release(self) -> None:
        held, self._held = self._held, None
        if held:
            self._named.add(*held)

    def call(self) -> Call | None:
        self._release()
        return self._named.call()


def _seconds(clock: str) -> int:
    return 60 * int(clock[:2]) + int(clock[3:])
