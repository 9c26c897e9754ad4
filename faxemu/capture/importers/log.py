"""What the readers of logs share: a call as one terminal wrote it down, by octets or by names."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Generic, NamedTuple, Protocol, TypeVar

from faxemu.capture.call import Call, Gap, LogReport, Measurement, Record, Source, end_of
from faxemu.capture.files import check_calls, check_signals
from faxemu.capture.sides import orient
from faxemu.codecs.image import Resolution
from faxemu.findings import Finding, Rule, Side
from faxemu.modem.class2.parameters import Parameters
from faxemu.t30.carriers import Carrier
from faxemu.t30.ecm import Pps
from faxemu.t30.fields import Field
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.grammar import CONFIRMATIONS, ONLY_RESPONSES
from faxemu.t30.messages import Message, ModeFollower
from faxemu.t30.mode import Mode
from faxemu.t30.result import Outcome, PageRecord
from faxemu.t30.signals import CarrierSignal, FrameSignal

# Until the signals show who called.
LOCAL, REMOTE = Side.CALLER, Side.ANSWERER
DAY = 86400
LONGEST_STEP_BACK = 600  # seconds; a clock that seems to go back further has wrapped round
TICK = 0.001  # keeps lines in order that bear the same time
DATE = re.compile(r"(?:\d{4}-\d\d-\d\d|[A-Z][a-z]{2} \d\d?|\d\d/\d\d)[ T]\d\d:\d\d:\d\d")
UNKNOWN_PAGE = PageRecord(None, 0, 0, Resolution(0, 0), 0)
# What the programs' words for a failure mean. The first that fits counts.
FAILURES = {
    r"terminated by signal|aborted (due to|by) (operator|user)": Outcome.INTERRUPTED,
    r"T\.30 T1|initial communication|No (sender|receiver) protocol": Outcome.NO_FAX,
    r"\bbusy\b(?!/)": Outcome.BUSY,
    r"dial ?tone|loop current": Outcome.NO_DIAL_TONE,
    r"no answer(?!\))": Outcome.NO_ANSWER,
    r"no carrier detected|dial(l?ing| command)? failed|failed dial": Outcome.NO_CARRIER,
    r"no response from modem|invalid modem response": Outcome.MODEM_FAILED,
    r"(fail\w+|unable) to train|not usable at lowest": Outcome.TRAINING_FAILED,
    r"no (command/)?response": Outcome.NO_RESPONSE,
    r"\bDCN\b|dropped prematurely": Outcome.DISCONNECTED,
}

_FROM_THE_RECEIVER = ONLY_RESPONSES | {Fcf.DIS, Fcf.CSI, Fcf.NSF, Fcf.DTC, Fcf.CIG}
# By their place in a Class 2 modem's report.
_SUBPARAMETERS = (
    *(Field.FINE, Field.RATE, Field.WIDTH, Field.LENGTH, Field.MR, Field.ECM, Field.BFT),
    Field.LINE_TIME,
)


def seconds_between(earlier: float, later: float, period: int = DAY) -> float:
    """For two readings of a clock that wraps round. Lines may be a little out of order."""
    return (later - earlier + LONGEST_STEP_BACK) % period - LONGEST_STEP_BACK


def ident_frame(fcf: Fcf, logged: str) -> Frame:
    return Frame.with_ident(fcf, logged.strip('"').encode("ascii", "replace").decode()[:20])


class Entry(NamedTuple):
    time: float | None  # seconds since midnight
    text: str


class Session(Protocol):
    def call(self) -> Call | None:
        """None if the log shows no call here."""


S = TypeVar("S", bound=Session)


class ProgramLog(ABC, Generic[S]):
    """Picks one program's lines out of a text, and sorts them into sessions."""

    def __init__(self) -> None:
        self._sessions: list[S] = []
        self._open: dict[str, S] = {}  # by what tells simultaneous calls apart

    @abstractmethod
    def read(self, entry: Entry) -> None: ...

    def finish(self) -> list[Call]:
        return [call for session in self._sessions if (call := session.call())]

    def _begin(self, key: str, session: S) -> S:
        self._open[key] = session
        self._sessions.append(session)
        check_calls(len(self._sessions))
        return session


class LoggedCall:
    """The records of one call, added in the order of its log."""

    def __init__(self, program: str, first: Entry) -> None:
        self.records: list[Record] = []
        self.facts = {"Logged by": program}
        self.local_is: Side | None = None  # if the log says whether it dialled or answered
        self.is_over = False
        self.log = LogReport()
        self._settled = ModeFollower()
        self.now = 0.0
        self._latest = first.time
        self._elapsed = 0.0
        self._failure: Finding | None = None
        self._burst: CarrierSignal | None = None
        self._control = Carrier.V21
        if first.time is None:
            self.facts["Times"] = "estimated, as the log has none"
        elif date := DATE.search(first.text):
            self.facts["Began"] = date[0]

    @property
    def carrier(self) -> Carrier:
        return self._settled.mode.carrier if self._settled.mode else Carrier.V27_2400

    @property
    def ecm(self) -> bool:
        return bool(self._settled.mode and self._settled.mode.ecm)

    def advance(self, entry: Entry) -> None:
        if entry.time is not None and self._latest is not None:
            self._elapsed += (entry.time - self._latest + DAY / 2) % DAY - DAY / 2
            self._latest = entry.time
        self.now = max(self.now, self._elapsed)

    def _take(self, seconds: float) -> float:
        """The time of a signal that lasts about so long, which matters only if the log has none."""
        self.now += TICK if self._latest is not None else seconds
        return self.now

    def frame(self, side: Side, octets: bytes, good: bool = True, fast: bool = False) -> None:
        frame = Frame.parse(octets) if good else None
        fast = fast or bool(frame and frame.fcf in (Fcf.FCD, Fcf.RCP))
        carrier = self.carrier if fast else self._control
        if not fast:
            self.carrier_down()
        t = self._take(8 * len(octets) / carrier.bit_rate + (0 if fast else 0.8))
        self.records.append(FrameSignal(t, t, side, octets, good, carrier))
        check_signals(len(self.records))
        if frame:
            self._settled.follow(Message([frame]))
            self.is_over = frame.fcf is Fcf.DCN

    @property
    def is_v34(self) -> bool:
        return self._control.is_v34

    def connect_v34(self, primary: Carrier, control: Carrier) -> None:
        self._control = control
        self.change_rate(primary)
        self.carrier_up(REMOTE if self.local_is is Side.ANSWERER else LOCAL, primary)
        self.carrier_down()

    def change_rate(self, primary: Carrier) -> None:
        self._settled.follow_modems(primary)

    def carrier_up(self, side: Side, carrier: Carrier | None = None, short: bool = False) -> None:
        self.carrier_down()
        t = self._take(0.1)
        self._burst = CarrierSignal(t, t, side, carrier or self.carrier, short)

    def backdate_carrier(self, seconds: float) -> None:
        """The carrier that was just put up is only logged once it has lasted so long."""
        if self._burst and self.records:
            t = max(self._burst.t - seconds, end_of(self.records[-1]) + TICK)
            self._burst = replace(self._burst, t=min(t, self._burst.t))

    def carrier_down(self) -> None:
        if burst := self._burst:
            end = self._take(1.5)
            self.records.append(replace(burst, end=end))
        self._burst = None

    def tcf_zeros(self, bits: int) -> None:
        seconds = bits / self.carrier.bit_rate
        self.records.append(Measurement(self.now, REMOTE, "longest zero run", seconds, "s", "TCF"))

    def bad_rows(self, number: int) -> None:
        if number:
            text = f"sent a page of which the receiver logged {number} rows as bad"
            self.records.append(Finding(self.now, REMOTE, Rule.BAD_ROWS, text))

    def failure(self, *messages: str) -> None:
        """The program's own account of why the call failed. Only the first account is kept."""
        if self._failure is None:
            text = "logged " + ", then ".join(f'"{words}"' for words in messages)
            self._failure = Finding(self.now, LOCAL, Rule.LOGGED_FAILURE, text)
            fitting = (
                o for s in messages for words, o in FAILURES.items() if re.search(words, s, re.I)
            )
            self.log.outcome = next(fitting, Outcome.FAILED)

    @property
    def has_failed(self) -> bool:
        return self._failure is not None

    def success(self) -> None:
        """The program's last word, which outweighs what it complained of on the way."""
        self.log.outcome, self._failure = Outcome.OK, None

    def count_pages(self, number: int) -> None:
        """The log says that at least so many pages were transferred."""
        self.log.pages += [UNKNOWN_PAGE] * (number - len(self.log.pages))

    @property
    def shows_a_call(self) -> bool:
        return bool(self.records or self.local_is or self.log.pages or self._failure)

    def end(self) -> None:
        """The log shows the end of the call, which may be long after its last frame."""
        self.is_over = True
        if self.shows_a_call and self._latest is not None:
            self.records.append(Measurement(self.now, None, "length", self.now, "s", "the session"))

    def call(self, source: Source = Source.LOG) -> Call:
        self.carrier_down()
        if not (self.is_over or self.log.outcome):
            self.records.append(Gap(self.now, None, None, "the log stops before the call ends"))
        records = [*self.records, *filter(None, [self._failure])]
        call = Call(source, records, self.facts, log=self.log)
        call.has_estimated_times = self._latest is None
        swapped = orient(
            call, self.local_is and (LOCAL if self.local_is is Side.CALLER else REMOTE)
        )
        call.facts["Logged by"] += f", as the {Side.ANSWERER if swapped else Side.CALLER}"
        return call


class NamedFrames:
    """A call from a log that names its frames or its pages, and lacks their octets.

    Fields that the log does not give are left empty, so that nothing is claimed of them.
    A Class 2 modem runs T.30 by itself, and tells only of sessions and pages. For those there are
    `select`, `begin_page`, `end_page` and `hang_up`, which add the frames that they imply.
    """

    def __init__(self, program: str, first: Entry) -> None:
        self.account = LoggedCall(program, first)
        self.last: tuple[Side, Fcf | int] | None = None
        self.ending: Fcf | None = None  # the command after the page in hand, if the log names it
        self._receiver: Side | None = None
        self._mode: Mode | None = None
        self._response: Fcf | None = None  # to the page in hand, once that has ended
        self._pages = 0

    def add(self, side: Side, frame: Frame, *, good: bool = True) -> None:
        if frame.fcf in _FROM_THE_RECEIVER:
            self._receiver = side
        elif frame.fcf is Fcf.DCS:
            self._receiver = side.other
        self.account.frame(side, frame.octets(x_bit=side is not self._receiver), good)
        self.last = side, frame.fcf

    def parameters(self, numbers: Sequence[int | None], fcf: Fcf) -> Parameters:
        """Those of a DIS or DCS, in the order of Class 2. None is one that is not logged."""
        log, parameters = self.account.log, Parameters.from_numbers(n or 0 for n in numbers)
        # A value that T.30 has no code for, such as a rate of V.34, comes back as another.
        pairs = zip(_SUBPARAMETERS, numbers, parameters, strict=False)
        given = {field for field, number, kept in pairs if number == kept}
        unknown = log.unknown_in_dcs if fcf is Fcf.DCS else log.unknown_in_dis
        unknown |= {Field.RECEIVES, *_SUBPARAMETERS} - given
        log.names_modulation = False
        return parameters

    def add_lacking_dis(self, receiver: Side) -> None:
        """A Class 2 modem does not report its own DIS, but a session shows that there was one."""
        if self._receiver is None or (self._mode is None and self.last == (receiver, Fcf.CSI)):
            self.add(receiver, Frame(Fcf.DIS))

    def select(self, sender: Side, mode: Mode) -> None:
        """A DCS. Modems report the same one twice: when it comes, and before the page."""
        self.close_page()
        self.add_lacking_dis(sender.other)
        if self.last != (sender, Fcf.DCS) or mode != self._mode:
            self._mode = mode
            self.add(sender, Frame(Fcf.DCS, mode.fif.octets))
            self.account.carrier_up(sender)

    def begin_page(self, sender: Side) -> None:
        self.close_page()
        if self.last == (sender, Fcf.DCS):
            self.add(sender.other, Frame(Fcf.CFR))
        self._receiver = sender.other
        if self._mode:
            self.account.carrier_up(sender)

    def end_page(self, response: Fcf) -> None:
        """The command is added only when what follows shows which it was."""
        self._response = response

    @property
    def awaits_response(self) -> bool:
        return self.ending is not None and self._response is None

    def hang_up(self, *, in_good_order: bool) -> None:
        if in_good_order or self.ending:
            self.close_page(Fcf.EOP)
        if in_good_order and self._receiver and self.last and self.last[1] is not Fcf.DCN:
            self.add(self._receiver.other, Frame(Fcf.DCN))
        self.account.end()

    def close_page(self, implied: Fcf = Fcf.MPS) -> None:
        """Add the command and the response of a page that has ended."""
        if self._receiver is None or not (self._response or self.ending):
            return
        ending, response = self.ending or implied, self._response
        self.ending = self._response = None
        command = Pps(ending, self._pages, 0, 1).frame() if self.account.ecm else Frame(ending)
        self.add(self._receiver.other, command)
        if response:
            self.add(self._receiver, Frame(response))
            self._pages += response in CONFIRMATIONS

    def call(self) -> Call | None:
        """None if the log shows no call, but only the modem being set up."""
        if self.ending:
            self.close_page(self.ending)
        return self.account.call(Source.SUMMARY) if self.account.shows_a_call else None
