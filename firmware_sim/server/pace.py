"""How the line's clock follows the wall's: in step with it, or ahead of it where it may be.

A fast clock goes as far as every modem in the call allows, by what that modem awaits:

    LINE       It jumps to the next event.
    SIGNAL     It may get a second ahead, for the far end to turn round. If nothing has come by
               then it waits for the wall, because the program's own timeout is running.
    COMPUTER   It keeps the wall's pace, less the time that the program waits for a processor.
    OVERDUE    It stands still, since a carrier would be missed or run dry. After three seconds
               the program is taken to be at fault, and the line catches up.
"""

from __future__ import annotations

import math
import time
from collections.abc import Collection, Sequence
from typing import Protocol

from firmware_sim.clock import Clock
from firmware_sim.firmware.modem import Awaiting
from firmware_sim.server.port import Attachment
from firmware_sim.server.run_queue import RunQueueMeter

POLL_SECONDS = 0.05
MOST_LATENESS = 0.05
TURNAROUND_SECONDS = 1.0
GRACE_SECONDS = 3.0  # T4: a far end would notice any longer delay
GAP_SECONDS = 0.075  # between carriers (T.30 5.3.2)
WATCH_SECONDS = 0.01  # between looks at the wall, while a program is timed
COMPUTERS_TURN = (Awaiting.COMPUTER, Awaiting.OVERDUE)


class Pace(Protocol):
    """The server sleeps for `idle_seconds` or until there is input, and then calls the rest."""

    stalls: int

    def idle_seconds(self) -> float: ...

    def before_input(self, has_input: bool) -> None: ...

    def after_input(self, unsettled: Collection[Attachment]) -> None: ...


class RealTimePace:
    """If the computer holds the server up, the line stands still meanwhile. Rushing to catch up
    would leave programs no time to turn round."""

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
    """Each call has a clock of its own, so that none holds another up."""

    def __init__(self, attachments: Sequence[Attachment], page_seconds: float) -> None:
        self.stalls = 0
        self._waits = [_Wait(attachment, page_seconds) for attachment in attachments]
        self._calls: dict[Clock, list[_Wait]] = {}
        self._wall = 0.0  # It leaves out the time for which the server was held up.
        self._read_at = time.monotonic()
        self._idle = 0.0
        self._review()

    def idle_seconds(self) -> float:
        return self._idle

    def before_input(self, has_input: bool) -> None:
        now = time.monotonic()
        # Input came before the sleep was over, so any time beyond that is not the program's.
        most = max(self._idle, WATCH_SECONDS) if has_input else self._idle + 4 * MOST_LATENESS
        self.stalls += not has_input and now - self._read_at > most
        self._wall += min(now - self._read_at, most)
        self._read_at = now
        for clock, waits in self._calls.items():
            for wait in waits:
                wait.measure(self._wall)
            paced = min(wait.paced for wait in waits)
            if has_input and paced < math.inf:
                clock.advance(min(paced, _deadline(clock), *(wait.limit for wait in waits)))
            for wait in waits:
                wait.tell_lateness()

    def after_input(self, unsettled: Collection[Attachment]) -> None:
        self._review()
        self._idle = POLL_SECONDS
        for clock, waits in self._calls.items():
            due, limit = _deadline(clock), min(wait.limit for wait in waits)
            if due < math.inf and due <= max(limit, clock.now):
                self._idle = 0.0
                if not any(wait.attachment in unsettled for wait in waits):
                    clock.advance(due)
            elif any(wait.awaiting in COMPUTERS_TURN or wait.is_resting for wait in waits):
                self._idle = min(self._idle, WATCH_SECONDS)
            elif due < math.inf:
                self._idle = min(self._idle, due - limit)
        self._review()  # A program's turn is timed from before it is told.

    def _review(self) -> None:
        self._calls = {}
        for wait in self._waits:
            self._calls.setdefault(wait.clock.timeline, []).append(wait)
        for waits in self._calls.values():
            states = [wait.attachment.awaiting for wait in waits]
            bystander = Awaiting.LINE if any(states) else None
            for wait, state in zip(waits, states, strict=True):
                wait.update(state or bystander, self._wall)


class _Wait:
    """What one modem awaits and since when, and so how far it lets the clock go."""

    def __init__(self, attachment: Attachment, page_seconds: float) -> None:
        self.attachment = attachment
        self.clock = attachment.modem.clock
        self.awaiting: Awaiting | None = None
        self._modem = attachment.modem
        self._page_seconds = page_seconds
        self._pages = 0
        self._rests_until = 0.0
        self._turn: object = None
        self._began = self._began_by_wall = self._seconds = 0.0
        self._began_at = self._last_review = self._most_seconds = 0.0
        self._has_timed_out = self._is_hearing = False
        self._meter: RunQueueMeter | None = None

    @property
    def is_resting(self) -> bool:
        """Whether the program has just handed over a page, and may not hear of it yet."""
        return time.monotonic() < self._rests_until

    @property
    def paced(self) -> float:
        """The line's time by the program's watch, if that is running."""
        is_free = self.awaiting is Awaiting.LINE and not self._has_timed_out
        return math.inf if is_free else self._began + self._seconds

    @property
    def limit(self) -> float:
        is_excused = self.awaiting is Awaiting.OVERDUE and self._seconds < GRACE_SECONDS
        if is_excused or self.is_resting:
            return self.clock.now
        if self.awaiting is Awaiting.SIGNAL:
            return max(self.paced, self._began + TURNAROUND_SECONDS)
        return self.paced

    def measure(self, wall: float) -> None:
        """Where the server too was held up, only the least and the most can be known."""
        queued = self._meter.seconds if self._meter and self.awaiting in COMPUTERS_TURN else 0.0
        self._seconds = max(0.0, wall - self._began_by_wall - queued)
        self._most_seconds = time.monotonic() - self._began_at - queued

    def tell_lateness(self) -> None:
        modem, passed = self._modem, self.clock.now - self._began
        modem.lateness = modem.possible_gap = 0.0
        if self.awaiting is Awaiting.OVERDUE:
            modem.lateness = max(0.0, self._seconds - passed)
        if self.awaiting in COMPUTERS_TURN:
            modem.possible_gap = max(0.0, min(self._most_seconds, GAP_SECONDS) - passed)

    def update(self, awaiting: Awaiting | None, wall: float) -> None:
        modem = self._modem
        if modem.pages_taken != self._pages:
            self._pages, self._rests_until = (
                modem.pages_taken,
                time.monotonic() + self._page_seconds,
            )
        is_timed = awaiting in COMPUTERS_TURN
        turn = (is_timed or awaiting, modem.reader, self.clock.timeline)
        if turn != self._turn:
            self._note_timeout(awaiting)
            self._turn, self._began, self._began_by_wall = turn, self.clock.now, wall
            self._began_at, self._seconds = self._last_review, 0.0
            if awaiting is None:
                self._meter = None
            elif is_timed and (file := self.attachment.program_file):
                self._meter = self._meter or RunQueueMeter(file)
                self._meter.restart()
        self.awaiting, self._last_review = awaiting, time.monotonic()

    def _note_timeout(self, following: Awaiting | None) -> None:
        """A program that has listened in vain may be running T1, which spans its own repeats.
        So nothing more is jumped over until it has heard something to its end."""
        was_listening = self.awaiting is Awaiting.SIGNAL
        if self._is_hearing or self._modem.line.connection is None:
            self._has_timed_out = False
        self._is_hearing = was_listening and following is Awaiting.LINE
        if was_listening and not self._is_hearing and self._seconds > TURNAROUND_SECONDS:
            self._has_timed_out = True


def _deadline(clock: Clock) -> float:
    deadline = clock.deadline
    return math.inf if deadline is None else deadline
