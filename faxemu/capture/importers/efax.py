"""efax's messages, by default or with more of `-v`, also in the wording of efax-gtk."""

from __future__ import annotations

import re
from typing import NamedTuple

from faxemu.capture.call import Call
from faxemu.capture.files import check_calls
from faxemu.capture.importers.log import (
    DAY,
    LOCAL,
    REMOTE,
    Entry,
    NamedFrames,
    ident_frame,
    seconds_between,
)
from faxemu.findings import Side
from faxemu.modem.class2.parameters import MH, MR, RATE_STEP
from faxemu.t30.frames import FCF_BY_LABEL, IDENT_FRAMES, Fcf, Frame
from faxemu.t30.mode import Mode

LINE = re.compile(r"\befax\S*: (?:(?P<clock>(?:\d\d:)?\d\d:\d\d) )?(?P<message>.*)")
IDENT = re.compile(r"(?:remote ID ->|The remote ID is) (.*)")
NAMED = re.compile(r"(sent|received) ([A-Z][A-Z-]+) - ")
CAPABILITIES = re.compile(r"(remote|session) (\d+lpi .*)")
RATE = re.compile(r"(\d{4})(?: ?bps|V\.17)|(\d\d(?:\.\d)?|\d\.\d) ?kbps")
# efax's words for the subparameters of Class 2, each with the number that it stands for.
RESOLUTIONS = {"98lpi": 0, "196lpi": 1}
WIDTHS = {"215mm": 0, "255mm": 1, "303mm": 2}
LENGTHS = {"A4": 0, "B4": 1, "any": 2}
CODINGS = {"1D": MH, "2D": MR}
LINE_TIMES = ("0ms", "5ms", "10/5ms", "10ms", "20/10ms", "20ms", "40/20ms", "40ms")
PAGE = re.compile(
    r"sent \d+\+\d+ lines(?:.*[n,] (?P<seconds>\d{1,5}) s)?"
    r"|received \d+ lines(?:,| with) (?P<errors>\d{1,9}) errors"
)
PAGE_DONE = ("sent -> ", "received -> ", "sent page ", "page saved to ")
DIALLING = re.compile(r"diall?ing [TP]?(.{0,40})")
ENDING = re.compile(r"done, returning \d+ \((.*)\)|finished - (.*)|done, returning (\d+)")
TROUBLE = re.compile(
    r"Error: (?!flow control|terminating on signal)(.{1,200})|Warning: (number is busy)"
)
MOST_ERRORS = 3
HOUR = 3600


class _Line(NamedTuple):
    entry: Entry  # its time does not wrap round
    message: str


class EfaxLog:
    """Errors and the other messages go to different streams, which a log may not keep in step."""

    def __init__(self) -> None:
        self._runs: list[list[_Line]] = []
        self._seen: set[str] = set()  # of "opened", "dialled" and "ended", in the latest run
        self._clock: float | None = None

    def read(self, entry: Entry) -> None:
        if not (line := LINE.search(entry.text)):
            return
        message, clock = line["message"], line["clock"]
        event = "dialled" if DIALLING.match(message) else "ended" if ENDING.match(message) else ""
        event = "opened" if message.startswith("opened ") else event
        is_next = event in self._seen or ("ended" in self._seen and (event or clock))
        if is_next or " efax v " in message or not self._runs:
            self._runs.append([])
            self._seen, self._clock = set(), None
            check_calls(len(self._runs))
        self._seen |= {event} - {""}
        self._advance(entry, clock)
        self._runs[-1].append(_Line(Entry(self._clock, entry.text), message))

    def _advance(self, entry: Entry, clock: str | None) -> None:
        """As a rule only the first line has the hour."""
        time, period = entry.time, DAY
        if time is None and clock:
            time, period = 60 * int(clock[-5:-3]) + int(clock[-2:]), HOUR
        if time is not None:
            before = time if self._clock is None else self._clock
            self._clock = before + seconds_between(before, time, period)

    def finish(self) -> list[Call]:
        calls = []
        for run in self._runs:
            lines = sorted(run, key=lambda line: line.entry.time or 0.0)
            timed = (line for line in lines if line.entry.time is not None)
            session = EfaxSession(next(timed, lines[0]).entry)
            for line in lines:
                session.read(*line)
            calls.append(session.call())
        return [call for call in calls if call]


class EfaxSession:
    """efax tells what a frame held on the lines after its name, so each frame is held back."""

    def __init__(self, first: Entry) -> None:
        self._named = NamedFrames("efax", first)
        self._held: tuple[Side, Frame] | None = None
        self._names_frames = False  # which it does only in Class 1
        self._mode: Mode | None = None  # of the DCS that it is about to send
        self._errors: list[_Line] = []
        self._pages = 0
        self._is_done = False

    def read(self, entry: Entry, message: str) -> None:
        if match := CAPABILITIES.match(message):
            self._capabilities(match[1], match[2])
        elif match := IDENT.match(message):
            self._ident(match[1])
        elif match := TROUBLE.match(message):
            self._errors.append(_Line(entry, match[1] or match[2]))
        elif not message.startswith(("remote has", "local ", "Warning: ")):
            self._release()
            self._named.account.advance(entry)
            self._event(message)

    def _event(self, message: str) -> None:
        named, account = self._named, self._named.account
        if match := NAMED.match(message):
            self._frame(LOCAL if match[1] == "sent" else REMOTE, match[2])
        elif match := PAGE.match(message):
            named.begin_page(LOCAL if match["errors"] is None else REMOTE)
            account.backdate_carrier(int(match["seconds"] or 0))
            account.bad_rows(int(match["errors"] or 0))
        elif message.startswith(PAGE_DONE):
            self._pages += 1
            if not self._names_frames:
                named.end_page(Fcf.MCF)
        elif match := DIALLING.match(message):
            account.facts["To"], account.local_is = match[1], Side.CALLER
        elif message.startswith("fax call answered"):
            account.local_is = Side.ANSWERER
        elif match := ENDING.match(message):
            self._finish(match[1] or match[2] or match[0], match[3] == "0")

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
            self._held = REMOTE, ident_frame(fcf, text)

    @property
    def _is_sending(self) -> bool:
        return self._named.account.local_is is Side.CALLER

    def _capabilities(self, subject: str, text: str) -> None:
        held = self._held[1].fcf if self._held else None
        if subject == "remote" and held is Fcf.DIS:
            dis = self._named.parameters(_numbers(text), Fcf.DIS).as_dis()
            self._held = REMOTE, Frame(Fcf.DIS, dis.fif.octets)
        elif subject == "session":
            self._mode = self._named.parameters(_numbers(text), Fcf.DCS).as_mode()
            self._held = None if held is Fcf.DCS else self._held
            self._release()
            if held is Fcf.DCS or not self._names_frames:
                self._named.select(LOCAL if self._is_sending and not held else REMOTE, self._mode)

    def _finish(self, result: str, returned_zero: bool) -> None:
        account, is_success = self._named.account, returned_zero or result == "success"
        if is_success:
            account.success()
            account.count_pages(0 if account.records else self._pages)
        elif account.shows_a_call or "signal" not in result:  # which stops one that only waits
            self._complain(result)
        self._named.hang_up(in_good_order=is_success and not self._names_frames)
        self._is_done = True

    def _complain(self, *result: str) -> None:
        account = self._named.account
        errors = list(dict.fromkeys(words for _, words in self._errors))[:MOST_ERRORS]
        account.facts["efax says"] = [*errors, *result][0]
        account.failure(*errors, *result)

    def _release(self) -> None:
        held, self._held = self._held, None
        if held:
            self._named.add(*held)

    def call(self) -> Call | None:
        self._release()
        account = self._named.account
        # The excerpt of a call that came to nothing often ends with the error.
        last = self._errors[-1].entry if self._errors and not self._is_done else None
        if last and (account.is_over or not account.records):
            account.advance(last)
            self._complain()
        return self._named.call()


def _numbers(text: str) -> list[int | None]:
    """The subparameters of Class 2 in words such as `196lpi 14.4kbps 8.5"/215mm any 1D`."""
    words = [word.rpartition('"/')[2] for word in text.split()]

    def number(table: dict[str, int]) -> int | None:
        return next((table[word] for word in words if word in table), None)

    rate = None
    if match := RATE.search(text):
        rate = max(round(int(match[1] or 0) + 1000 * float(match[2] or 0)) // RATE_STEP - 1, 0)
    ecm = any(word.startswith("ECM") for word in words) if "-" in text else None
    line_time = number({word: number for number, word in enumerate(LINE_TIMES)})
    sizes = number(WIDTHS), number(LENGTHS)
    return [number(RESOLUTIONS), rate, *sizes, number(CODINGS), ecm, None, line_time]
