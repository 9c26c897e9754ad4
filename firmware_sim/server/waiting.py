"""How far one modem lets a fast clock go. That depends on what the modem awaits:

    LINE       The clock jumps to the next event.
    SIGNAL     It may get 0.75 s ahead, for the far end to turn round. If nothing has come by
               then it waits for the wall, because the program's own timeout is running.
    COMPUTER   It keeps the wall's pace, less the time that the program waits for a processor.
    OVERDUE    It stands still, since a carrier would be missed or run dry. After three seconds
               the program is taken to be at fault, and the line catches up.

It also stands still until the program has read each CONNECT, and while a page that the program
has handed over takes its least time.
"""

from __future__ import annotations

import math
import time

from faxemu.t30 import timers
from firmware_sim.firmware.modem import Awaiting
from firmware_sim.server.port import Attachment
from firmware_sim.server.run_queue import ProcessorUse, RunQueueMeter

TURNAROUND_SECONDS = 0.75  # less than the shortest timeout that programs are known to use
GRACE_SECONDS = 3.0  # T4: a far end would notice any longer delay
TIMER_TOLERANCE = 0.45  # of T4 (T.30 5.4.2), and so the most that a doubt may add to a timeout
CONNECT_SECONDS = 0.15  # for a program to read CONNECT, if it is not seen to do so
COMPUTERS_TURN = (Awaiting.COMPUTER, Awaiting.OVERDUE)


class ModemWait:
    """What one modem awaits, and since when.

    The `wall` that it is given leaves out any time for which the server was held up.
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
        # How long the program has taken. If the server too was held up, that lies between these.
        self._seconds = self._most_seconds = 0.0
        self._is_untold = False  # The result that began the wait has yet to be written.
        # Once a program has listened in vain for a while, its timers matter, and T1 spans even
        # its own repeats. So nothing is jumped over until it hears something.
        self._is_in_vain = False

    @property
    def is_timing_program(self) -> bool:
        return self.awaiting in COMPUTERS_TURN or time.monotonic() < self._page_ends_at

    @property
    def paced(self) -> float:
        """The line's time by the program's own watch, or infinity if that does not count now."""
        is_free = self.awaiting is Awaiting.LINE and not self._is_in_vain
        return math.inf if is_free else self._began + self._seconds

    @property
    def limit(self) -> float:
        """How far the clock may go."""
        is_excused = self.awaiting is Awaiting.OVERDUE and self._seconds < GRACE_SECONDS
        if is_excused or self.is_reading_connect or time.monotonic() < self._page_ends_at:
            return self.clock.now
        if self.awaiting is Awaiting.SIGNAL and not self._is_in_vain:
            return max(self.paced, self._began + TURNAROUND_SECONDS)
        return self.paced

    def update(self, awaiting: Awaiting | None, wall: float) -> None:
        modem = self._modem
        if modem.pages_taken != self._pages:
            self._pages = modem.pages_taken
            self._page_ends_at = time.monotonic() + self._page_seconds
        has_heard = modem.connects != self._connects and awaiting is Awaiting.LINE
        if modem.line.connection is None or has_heard:
            self._is_in_vain = False
        elif self.awaiting is Awaiting.SIGNAL:
            self._is_in_vain |= self.clock.now > self._began + TURNAROUND_SECONDS
        self.awaiting = awaiting
        whose = Awaiting.COMPUTER if awaiting in COMPUTERS_TURN else awaiting
        turn = whose, modem.reader, modem.connects, self.clock.timeline
        if turn != self._turn:
            self._turn = turn
            self._begin(wall)
        elif self._is_untold:
            self._began_by_wall, self._is_untold = wall, False
        self._updated_at = time.monotonic()

    def measure(self, wall: float) -> None:
        meter = self._meter if self.awaiting in COMPUTERS_TURN or self.is_reading_connect else None
        use = meter.since_restart() if meter else ProcessorUse()
        self._seconds = max(0.0, wall - self._began_by_wall - use.waited)
        self._most_seconds = time.monotonic() - self._began_at - use.least_waited
        if self.awaiting is Awaiting.SIGNAL:  # The program's timer has not waited for the server.
            self._seconds = min(self._most_seconds, self._seconds + TIMER_TOLERANCE)
        if self.is_reading_connect:
            # HylaFAX empties its port after CONNECT, and counts on no data having come so soon.
            is_done = use.is_asleep and (use.ran or self._seconds > CONNECT_SECONDS)
            if is_done or use.ran > CONNECT_SECONDS or self._seconds > GRACE_SECONDS:
                self.is_reading_connect = False

    def tell_lateness(self) -> None:
        """Let the modem make up for lost time, should the program now start to send."""
        modem, passed = self._modem, self.clock.now - self._began
        modem.lateness = modem.possible_gap = 0.0
        if self.awaiting is Awaiting.OVERDUE:
            modem.lateness = max(0.0, self._seconds - passed)
        if self.awaiting in COMPUTERS_TURN:
            modem.possible_gap = max(0.0, min(self._most_seconds, timers.GAP) - passed)

    def _begin(self, wall: float) -> None:
        self._began, self._began_by_wall, self._began_at = self.clock.now, wall, self._updated_at
        self._seconds = self._most_seconds = 0.0
        self._is_untold = bool(self._modem.output)
        file, has_connected = self.attachment.program_file, self._modem.connects != self._connects
        self._connects = self._modem.connects
        self.is_reading_connect = has_connected and self.awaiting is Awaiting.LINE and bool(file)
        if self.awaiting is None:
            self._meter = None  # The next call may be another program's.
        elif file and (self.awaiting in COMPUTERS_TURN or self.is_reading_connect):
            self._meter = self._meter or RunQueueMeter(file)
            self._meter.restart()
