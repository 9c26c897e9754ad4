"""The exchange: jacks with numbers, dialling, ringing, and the calls that join them."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable

from faxemu.clock import Action, Alarm, Clock, Timer
from faxemu.errors import InputError
from faxemu.findings import Side
from firmware_sim.faults import SIP_KINDS, Faults
from firmware_sim.line.call import CallEnd, LineCall
from firmware_sim.line.interface import CallerId, CallProgress, Line

RING_SECONDS = 3.0
REAL_TIME_PIECE_SECONDS = 0.05
NUMBER = re.compile(r"[0-9*#]{1,40}")


class JackClock(Clock):
    """One jack's clock on a fast server, where each call keeps its own time.

    It stands for its `timeline`, which is changed only while the jack is idle.
    """

    def __init__(self) -> None:
        self.timeline = Clock()

    @property
    def now(self) -> float:  # type: ignore[override]
        return self.timeline.now

    def at(self, when: float, action: Action) -> Timer:
        return self.timeline.at(when, action)


def timeline_of(clock: Clock) -> Clock:
    """The clock that holds this one's timers, and that a runner advances."""
    return clock.timeline if isinstance(clock, JackClock) else clock


class Jack(Line):
    """A line of the exchange."""

    connection: CallEnd | None

    def __init__(self, exchange: TelephoneExchange, number: str) -> None:
        clock = JackClock() if exchange.separates_calls else exchange.clock
        super().__init__(clock, number, exchange.piece_seconds)
        self.name = ""  # for caller ID
        self.faults: Faults | None = None  # for its calls, in place of the exchange's
        self._exchange = exchange
        self._caller: Jack | None = None  # who is ringing this jack
        self._called: Jack | None = None  # whom this jack is ringing
        self._ringer = Alarm(self.clock)

    def dial(self, number: str, on_progress: Callable[[CallProgress], None]) -> None:
        called = self._exchange.find(number, self)
        if called is None:
            on_progress(CallProgress.UNOBTAINABLE)
        elif called.off_hook or called.ringing:
            on_progress(CallProgress.BUSY)
        else:
            self._called, called._caller = called, self
            called._keep_time_with(self)
            called.ringing = CallerId(self.number, self.name)
            self._ringer.after(0, lambda: self._ring(called, 1))
            on_progress(CallProgress.RINGING)

    def pick_up(self) -> None:
        self.off_hook = True
        if caller := self._caller:
            caller._stop_ringing()
            call = self._exchange.connect(caller, self)
            caller.connection, self.connection = (CallEnd(call, side) for side in Side)

    def hang_up(self) -> None:
        """The far end hears only silence, as on an analogue line."""
        if self._called:
            self._called._keep_time_with(None)
        self._stop_ringing()
        end = self.connection
        self.go_on_hook()
        if end:
            end.call.leave(end.side)
            if not end.call.connected:
                self._keep_time_with(None)

    def stay_busy(self, seconds: float) -> None:
        self.off_hook = True
        self.clock.after(seconds, self.hang_up)

    def _keep_time_with(self, other: Jack | None) -> None:
        if isinstance(self.clock, JackClock):
            self.clock.timeline = timeline_of(other.clock) if other else Clock(self.clock.now)

    def _ring(self, called: Jack, count: int) -> None:
        self._ringer.after(RING_SECONDS, lambda: self._ring(called, count + 1))
        called.on_ring(count)

    def _stop_ringing(self) -> None:
        self._ringer.cancel()
        if self._called:
            self._called._caller = self._called.ringing = None
            self._called = None


class TelephoneExchange:
    """Connects its jacks to one another.

    `piece_seconds` is how much fast data crosses the line at a time. `on_call` gets each call
    as it is answered, and may set its `tap` and `on_end`.
    """

    def __init__(
        self, faults: Faults, piece_seconds: float, on_call: Callable[[LineCall], None]
    ) -> None:
        self.clock = Clock()
        self.separates_calls = False  # whether each call keeps its own time, in place of `clock`
        faults.refuse(SIP_KINDS, "needs a SIP line: add --sip sip:, or sip=True in a test")
        self.faults = faults
        self.piece_seconds = piece_seconds
        self.jacks: dict[str, Jack] = {}
        self.catch_all: Jack | None = None  # takes the calls to numbers that nobody has
        self._on_call = on_call
        self._serials = itertools.count(1)

    def add_jack(self, number: str) -> Jack:
        if not NUMBER.fullmatch(number):
            raise InputError(f"{number!r} is not a telephone number: use up to 40 of 0-9, * and #")
        if number in self.jacks:
            raise InputError(f"two modems have the number {number}")
        jack = self.jacks[number] = Jack(self, number)
        return jack

    def find(self, number: str, caller: Jack) -> Jack | None:
        """Between just two jacks, any number reaches the other."""
        if len(self.jacks) == 2:
            return next(jack for jack in self.jacks.values() if jack is not caller)
        return self.jacks.get(number, self.catch_all)

    def connect(self, caller: Jack, answerer: Jack) -> LineCall:
        faults = answerer.faults or caller.faults or self.faults
        call = LineCall(next(self._serials), timeline_of(caller.clock), caller, answerer, faults)
        self._on_call(call)
        return call
