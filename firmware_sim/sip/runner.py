"""Running a clock and its sockets by the wall, for as long as a condition holds."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from selectors import BaseSelector

from firmware_sim.clock import Clock

LONGEST_SLEEP = 0.1  # so that a request to stop is noticed
CATCH_UP_SECONDS = 0.02  # of line time, between two looks at the sockets
MOST_LATENESS = 0.5


class SocketRunner:
    """A peer's clock does not wait for ours, so time that the computer loses is made up.

    What has arrived meanwhile is read first, so that no timer takes a late read for a loss.
    But a long stall is mostly written off, and told to `on_stall`: to rush through it would use up
    T.30's retries before the peer could answer one.
    """

    def __init__(self, clock: Clock, selector: BaseSelector) -> None:
        self.worst_lateness = 0.0
        self.on_stall: Callable[[float], None] = lambda seconds: None
        self._clock = clock
        self._selector = selector
        self._origin = time.monotonic() - clock.now

    def run_until(self, is_over: Callable[[], bool], seconds: float = math.inf) -> None:
        clock = self._clock
        limit = clock.now + seconds
        while not is_over() and clock.now < limit:
            deadline = clock.deadline
            wake = min(math.inf if deadline is None else deadline, clock.now + LONGEST_SLEEP)
            ready = self._selector.select(self._origin + wake - time.monotonic())
            now = time.monotonic() - self._origin
            self.worst_lateness = max(self.worst_lateness, now - wake)
            if now - wake > 2 * MOST_LATENESS:
                self._origin += now - wake - MOST_LATENESS
                self.on_stall(now - wake)
            clock.advance(min(now, wake + CATCH_UP_SECONDS))
            for key, events in ready:
                key.data(events)

    def skip_ahead(self) -> None:
        """Bring the clock up to date, after a time in which nothing ran it."""
        self._clock.advance(time.monotonic() - self._origin)
