"""What the readers of logs share: a call as one terminal wrote it down."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import NamedTuple

from faxemu.capture.call import Call, Gap, LogReport, Measurement, Record, Source, end_of
from faxemu.capture.limits import check_signals
from faxemu.capture.sides import orient
from faxemu.codecs.image import Resolution
from faxemu.findings import Rule
from faxemu.t30.carriers import Carrier
from faxemu.t30.follower import ModeFollower
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.messages import Message
from faxemu.t30.result import Outcome, PageRecord
from faxemu.t30.signals import CarrierSignal, Finding, FrameSignal, Side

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


def seconds_between(earlier: float, later: float, period: int = DAY) -> float:
    """For two readings of a clock that wraps round. Lines may be a little out of order."""
    return (later - earlier + LONGEST_STEP_BACK) % period - LONGEST_STEP_BACK


class Entry(NamedTuple):
    time: float | None  # seconds since midnight
    text: str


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
        self._complaint: Finding | None = None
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
            self.records.append(
                CarrierSignal(burst.t, end, burst.side, burst.carrier, burst.short_training)
            )
        self._burst = None

    def tcf_zeros(self, bits: int) -> None:
        seconds = bits / self.carrier.bit_rate
        self.records.append(Measurement(self.now, REMOTE, "longest zero run", seconds, "s", "TCF"))

    def bad_rows(self, number: int) -> None:
        if number:
            text = f"sent a page of which the receiver logged {number} rows as bad"
            self.records.append(Finding(self.now, REMOTE, Rule.BAD_ROWS, text))

    def failure(self, *sayings: str) -> None:
        """The program's own account of why the call failed. Only the first account is kept."""
        if self._complaint is None:
            text = "logged " + ", then ".join(f'"{words}"' for words in sayings)
            self._complaint = Finding(self.now, LOCAL, Rule.LOGGED_FAILURE, text)
            fitting = (
                o for s in sayings for words, o in FAILURES.items() if re.search(words, s, re.I)
            )
            self.log.outcome = next(fitting, Outcome.FAILED)

    @property
    def has_failed(self) -> bool:
        return self._complaint is not None

    def success(self) -> None:
        """The program's last word, which outweighs what it complained of on the way."""
        self.log.outcome, self._complaint = Outcome.OK, None

    def count_pages(self, number: int) -> None:
        """The log says that at least so many pages were transferred."""
        self.log.pages += [UNKNOWN_PAGE] * (number - len(self.log.pages))

    @property
    def shows_a_call(self) -> bool:
        return bool(self.records or self.local_is or self.log.pages or self._complaint)

    def end(self) -> None:
        """The log shows the end of the call, which may be long after its last frame."""
        self.is_over = True
        if self.shows_a_call and self._latest is not None:
            self.records.append(Measurement(self.now, None, "length", self.now, "s", "the session"))

    def call(self, source: Source = Source.LOG) -> Call:
        self.carrier_down()
        if not (self.is_over or self.log.outcome):
            self.records.append(Gap(self.now, None, None, "the log stops before the call ends"))
        records = [*self.records, *filter(None, [self._complaint])]
        call = Call(source, records, self.facts, log=self.log)
        call.has_estimated_times = self._latest is None
        swapped = orient(
            call, self.local_is and (LOCAL if self.local_is is Side.CALLER else REMOTE)
        )
        call.facts["Logged by"] += f", as the {Side.ANSWERER if swapped else Side.CALLER}"
        return call
