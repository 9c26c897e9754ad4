"""How the line's clock follows the wall's: in step with it, or ahead of it where it may be."""

from __future__ import annotations

import math
import time
from collections.abc import Collection, Sequence
from typing import Protocol

from firmware_sim.clock import Clock
from firmware_sim.firmware.modem import Awaiting
from firmware_sim.server.port import Attachment
from firmware_sim.server.waiting import ModemWait

POLL_SECONDS = 0.05
MOST_LATENESS = 0.05
GLANCE_SECONDS = 0.001  # between looks at whether a program has read CONNECT
LONGEST_HICCUP = 0.25  # of the server, that a fast clock makes up for
WATCH_SECONDS = 0.01  # between looks at the wall, while a program is timed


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
    """Each call has a clock of its own, so that none holds another up. It goes as far as all
    the modems in that call allow."""

    def __init__(self, attachments: Sequence[Attachment], page_seconds: float) -> None:
        self.stalls = 0
        self._waits = [ModemWait(attachment, page_seconds) for attachment in attachments]
        self._calls: dict[Clock, list[ModemWait]] = {}
        self._wall = 0.0  # It leaves out the time for which the server was held up.
        self._read_at = self._slept_at = time.monotonic()
        self._idle = 0.0
        self._review()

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
        self._review()
        self._idle = POLL_SECONDS
        for clock, waits in self._calls.items():
            due, limit = _deadline(clock), min(wait.limit for wait in waits)
            if due < math.inf and due <= max(limit, clock.now):
                self._idle = 0.0
                if not any(wait.attachment in unsettled for wait in waits):
                    clock.advance(due)
            elif any(wait.is_reading_connect for wait in waits):
                self._idle = min(self._idle, GLANCE_SECONDS)
            elif any(wait.is_timing_program for wait in waits):
                self._idle = min(self._idle, WATCH_SECONDS)
            elif due < math.inf:
                self._idle = min(self._idle, due - limit)
        self._review()  # A program's turn is timed from before it is told.
        self._slept_at = time.monotonic()

    def _read_wall(self, has_input: bool) -> None:
        """Count only the time in which the programs are known to have said nothing."""
        if has_input:
            until, most = time.monotonic(), max(self._idle, WATCH_SECONDS)
        else:
            until, most = (
                min(self._slept_at + self._idle, time.monotonic()),
                POLL_SECONDS + LONGEST_HICCUP,
            )
            self.stalls += until - self._read_at > most
        self._wall += min(until - self._read_at, most)
        self._read_at = until

    def _review(self) -> None:
        self._calls = {}
        wall = self._wall + min(time.monotonic() - self._read_at, LONGEST_HICCUP)
        for wait in self._waits:
            self._calls.setdefault(wait.clock.timeline, []).append(wait)
        for waits in self._calls.values():
            states = [wait.attachment.awaiting for wait in waits]
            bystander = Awaiting.LINE if any(states) else None
            for wait, state in zip(waits, states, strict=True):
                wait.update(state or bystander, wall)


def _deadline(clock: Clock) -> float:
    deadline = clock.deadline
    return math.inf if deadline is None else deadline
