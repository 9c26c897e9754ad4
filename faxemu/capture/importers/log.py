"""What the readers of logs share: a call as one terminal wrote it down."""

from __future__ import annotations

import re
from typing import NamedTuple

from faxemu.capture.call import Call, Gap, Measurement, Record, Source
from faxemu.capture.sides import orient
from faxemu.t30.carriers import Carrier
from faxemu.t30.follower import ModeFollower
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.messages import Message
from faxemu.t30.signals import CarrierSignal, Finding, FrameSignal, Side

# Until the signals show who called.
LOCAL, REMOTE = Side.CALLER, Side.ANSWERER
DAY = 86400
TICK = 0.001  # keeps lines in order that bear the same time
DATE = re.compile(r"(?:\d{4}-\d\d-\d\d|[A-Z][a-z]{2} \d\d?|\d\d/\d\d)[ T]\d\d:\d\d:\d\d")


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
        self._settled = ModeFollower()
        self.now = 0.0
        self._latest = first.time
        self._elapsed = 0.0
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
            self.records.append(Finding(self.now, REMOTE, "bad-rows", text))

    def failure(self, words: str) -> None:
        """The program's own account of why the call failed. Only the first is kept."""
        if not any(isinstance(r, Finding) and r.rule == "logged-failure" for r in self.records):
            self.records.append(Finding(self.now, LOCAL, "logged-failure", f'logged "{words}"'))

    def end(self) -> None:
        """The log shows the end of the call, which may be long after its last frame."""
        self.is_over = True
        if self.records and self._latest is not None:
            self.records.append(Measurement(self.now, None, "length", self.now, "s", "the session"))

    def call(self, source: Source = Source.LOG) -> Call:
        self.carrier_down()
        if not self.is_over:
            self.records.append(Gap(self.now, None, None, "the log stops before the call ends"))
        call = Call(source, self.records, self.facts)
        swapped = orient(
            call, self.local_is and (LOCAL if self.local_is is Side.CALLER else REMOTE)
        )
        call.facts["Logged by"] += f", as the {Side.ANSWERER if swapped else Side.CALLER}"
        return call
