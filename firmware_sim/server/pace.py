"""How the line's clock follows the wall clock: in step with it, or ahead of it where that is safe.

How far a fast clock may go depends on what each modem in the call awaits:

    LINE       The clock jumps to the next event.
    SIGNAL     It may get 0.75 s ahead, so that the far end can begin its reply. If none has come
               by then it runs in real time, because the program's own timeout is running.
    COMPUTER   It runs in real time, less the time that the program waits for a processor.
    OVERDUE    It pauses, since the program would miss a carrier or cause an underrun. After three
               seconds the program is taken to be at fault, and the line catches up.

It also pauses until the program has read each CONNECT, and for the least time of a page.
"""

from __future__ import annotations

import math
import time
from collections.abc import Collection, Sequence

from faxemu.clock import Clock
from faxemu.t30 import timers
from firmware_sim.firmware.modem import Awaiting
from firmware_sim.line.exchange import timeline_of
from firmware_sim.server.port import Attachment
from firmware_sim.server.run_queue import ProcessorUse, RunQueueMeter

POLL_SECONDS = 0.05
MOST_LATENESS = 0.05  # of the server in real time, beyond which it counts as a stall
LONGEST_STALL = 0.25  # of the server, that a fast clock makes up for
CONNECT_POLL_SECONDS = 0.001  # between checks of whether a program has read CONNECT
TIMING_POLL_SECONDS = 0.01  # between readings of the wall clock, while a program is timed
TURNAROUND_SECONDS = 0.75  # less than the shortest timeout that programs are known to use
GRACE_SECONDS = timers.T4  # a far end would notice any longer delay
CONNECT_SECONDS = 0.15  # for a program to read CONNECT, if it is not seen to do so
COMPUTERS_TURN = (Awaiting.COMPUTER, Awaiting.OVERDUE)


class ModemWait:
    """What one modem awaits, and since when.

    The `wall` that it is given leaves out any time for which the server was descheduled.
    """

    def __init__(self, attachment: Attachment, page_seconds: float) -> None:
        self.attachment = attachment
        self.clock = attachment.modem.clock
        self.awaiting: Awaiting | None = None
        self.is_reading_connect = False
        self._modem = attachment.modem
        self._meter: RunQueueMeter | None = None
        self._page_seconds = page_seconds
        self._page_ends_at = 0.0  # by time.monotonic(), as are all the times named "at"
        self._pages = self._connects = 0  # the modem's counts when they were last seen
        self._turn: object = None  # The wait begins anew whenever this changes.
        self._began = self._began_by_wall = self._began_at = self._updated_at = 0.0
        # How long the program has taken. If the server was descheduled, it lies between these.
        self._seconds = self._most_seconds = 0.0
        self._is_result_unwritten = False  # the result with which the wait began
        # A program that has heard nothing for a while is running its timers, and T1 spans even
        # its own repeats. So the clock runs in real time until it hears something.
        self._hears_nothing = False

    @property
    def is_timing_program(self) -> bool:
        return self.awaiting in COMPUTERS_TURN or time.monotonic() < self._page_ends_at

    @property
    def paced(self) -> float:
        """The line's time as the program would measure it; infinity if that does not matter."""
        is_free = self.awaiting is Awaiting.LINE and not self._hears_nothing
        return math.inf if is_free else self._began + self._seconds

    @property
    def limit(self) -> float:
        """How far the clock may go."""
        is_paused = self.awaiting is Awaiting.OVERDUE and self._seconds < GRACE_SECONDS
        if is_paused or self.is_reading_connect or time.monotonic() < self._page_ends_at:
            return self.clock.now
        if self.awaiting is Awaiting.SIGNAL and not self._hears_nothing:
            return max(self.paced, self._began + TURNAROUND_SECONDS)
        return self.paced

    def update(self, awaiting: Awaiting | None, wall: float) -> None:
        modem = self._modem
        if modem.pages_taken != self._pages:
            self._pages = modem.pages_taken
            self._page_ends_at = time.monotonic() + self._page_seconds
        has_heard = modem.connects != self._connects and awaiting is Awaiting.LINE
        if modem.line.connection is None or has_heard:
            self._hears_nothing = False
        elif self.awaiting is Awaiting.SIGNAL:
            self._hears_nothing |= self.clock.now > self._began + TURNAROUND_SECONDS
        self.awaiting = awaiting
        whose = Awaiting.COMPUTER if awaiting in COMPUTERS_TURN else awaiting
        turn = whose, modem.reader, modem.connects, timeline_of(self.clock)
        if turn != self._turn:
            self._turn = turn
            self._begin(wall)
        elif self._is_result_unwritten:
            self._began_by_wall, self._is_result_unwritten = wall, False
        self._updated_at = time.monotonic()

    def measure(self, wall: float) -> None:
        meter = self._meter if self.awaiting in COMPUTERS_TURN or self.is_reading_connect else None
        use = meter.since_restart() if meter else ProcessorUse()
        self._seconds = max(0.0, wall - self._began_by_wall - use.waited)
        self._most_seconds = time.monotonic() - self._began_at - use.least_waited
        if self.awaiting is Awaiting.SIGNAL:
            # The program's timeout ran on while the server was descheduled. Count that time, but
            # only up to the tolerance of T4 (T.30 5.4.2).
            self._seconds = min(self._most_seconds, self._seconds + timers.T4_TOLERANCE)
        if self.is_reading_connect:
            # HylaFAX empties its port after CONNECT, and counts on no data having come so soon.
            is_done = use.is_asleep and (use.ran or self._seconds > CONNECT_SECONDS)
            if is_done or use.ran > CONNECT_SECONDS or self._seconds > GRACE_SECONDS:
                self.is_reading_connect = False

    def tell_lateness(self) -> None:
        """Tell the modem for how long the clock was paused, in case the program now sends."""
        modem, passed = self._modem, self.clock.now - self._began
        modem.lateness = modem.possible_gap = 0.0
        if self.awaiting is Awaiting.OVERDUE:
            modem.lateness = max(0.0, self._seconds - passed)
        if self.awaiting in COMPUTERS_TURN:
            modem.possible_gap = max(0.0, min(self._most_seconds, timers.GAP) - passed)

    def _begin(self, wall: float) -> None:
        self._began, self._began_by_wall, self._began_at = self.clock.now, wall, self._updated_at
        self._seconds = self._most_seconds = 0.0
        self._is_result_unwritten = bool(self._modem.output)
        file, has_connected = self.attachment.program_file, self._modem.connects != self._connects
        self._connects = self._modem.connects
        self.is_reading_connect = has_connected and self.awaiting is Awaiting.LINE and bool(file)
        if self.awaiting is None:
            self._meter = None  # The next call may be another program's.
        elif file and (self.awaiting in COMPUTERS_TURN or self.is_reading_connect):
            self._meter = self._meter or RunQueueMeter(file)
            self._meter.restart()


class RealTimePace:
    """The line pauses while the server is descheduled: catching up would leave programs no time
    to reply.

    With either pace, the server sleeps for `idle_seconds` or until there is input, and calls
    `before_input` and `after_input` around its handling of the ports.
    """

    def __init__(self, clock: Clock) -> None:
        self.stalls = 0
        self._clock = clock
        self._origin = time.monotonic() - clock.now

    def idle_seconds(self) -> float:
        return self._origin + self._next_wake() - time.monotonic()

    def before_input(self, has_input: bool) -> None:
        now, due = time.monotonic() - self._origin, self._next_wake()
        if now > due + MOST_LATENESS:
            self.stalls += 1
            self._origin += now - due
            now = due
        self._clock.advance(now)

    def after_input(self, unsettled: Collection[Attachment]) -> None:
        pass

    def _next_wake(self) -> float:
        return min(_deadline(self._clock), self._clock.now + POLL_SECONDS)


class FastPace:
    """Each call has a clock of its own, so that none holds another up. It goes as far as all
    the modems in that call allow."""

    def __init__(self, attachments: Sequence[Attachment], page_seconds: float) -> None:
        self.stalls = 0
        self._waits = [ModemWait(attachment, page_seconds) for attachment in attachments]
        self._calls: dict[Clock, list[ModemWait]] = {}
        self._wall = 0.0  # It leaves out the time for which the server was descheduled.
        self._read_at = self._slept_at = time.monotonic()
        self._idle = 0.0
        self._update_waits()

    def idle_seconds(self) -> float:
        return self._idle

    def before_input(self, has_input: bool) -> None:
        self._read_wall(has_input)
        for clock, waits in self._calls.items():
            for wait in waits:
                wait.measure(self._wall)
            paced = min(wait.paced for wait in waits)
            if has_input and paced < math.inf:
                clock.advance(min(paced, _deadline(clock), *(wait.limit for wait in waits)))
            for wait in waits:
                wait.tell_lateness()

    def after_input(self, unsettled: Collection[Attachment]) -> None:
        self._update_waits()
        self._idle = POLL_SECONDS
        for clock, waits in self._calls.items():
            due, limit = _deadline(clock), min(wait.limit for wait in waits)
            if due < math.inf and due <= max(limit, clock.now):
                self._idle = 0.0
                if not any(wait.attachment in unsettled for wait in waits):
                    clock.advance(due)
            elif any(wait.is_reading_connect for wait in waits):
                self._idle = min(self._idle, CONNECT_POLL_SECONDS)
            elif any(wait.is_timing_program for wait in waits):
                self._idle = min(self._idle, TIMING_POLL_SECONDS)
            elif due < math.inf:
                self._idle = min(self._idle, due - limit)
        self._update_waits()  # A program's turn is timed from before its result is written.
        self._slept_at = time.monotonic()

    def _read_wall(self, has_input: bool) -> None:
        """Count only the time in which the programs are known to have said nothing."""
        if has_input:
            until, most = time.monotonic(), max(self._idle, TIMING_POLL_SECONDS)
        else:
            until = min(self._slept_at + self._idle, time.monotonic())
            most = POLL_SECONDS + LONGEST_STALL
            self.stalls += until - self._read_at > most
        self._wall += min(until - self._read_at, most)
        self._read_at = until

    def _update_waits(self) -> None:
        self._calls = {}
        wall = self._wall + min(time.monotonic() - self._read_at, LONGEST_STALL)
        for wait in self._waits:
            self._calls.setdefault(timeline_of(wait.clock), []).append(wait)
        for waits in self._calls.values():
            states = [wait.attachment.awaiting for wait in waits]
            if_idle = Awaiting.LINE if any(states) else None
            for wait, state in zip(waits, states, strict=True):
                wait.update(state or if_idle, wall)


def _deadline(clock: Clock) -> float:
    deadline = clock.deadline
    return math.inf if deadline is None else deadline
