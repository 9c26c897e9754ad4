"""Timers for code that reads no clock. A runner supplies the time, real or virtual."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from heapq import heappop, heappush

Action = Callable[[], object]


class Timer:
    def __init__(self, action: Action | None = None) -> None:
        self.action = action

    def cancel(self) -> None:
        self.action = None


class Clock:
    """Runs actions in order of time and, at equal times, in the order they were set."""

    def __init__(self, now: float = 0.0) -> None:
        self.now = now
        self._timers: list[tuple[float, int, Timer]] = []
        self._order = 0
        self._sweep_at = 1024

    def at(self, when: float, action: Action) -> Timer:
        timer = Timer(action)
        self._order += 1
        heappush(self._timers, (max(when, self.now), self._order, timer))
        if len(self._timers) > self._sweep_at:
            self._drop_cancelled()
        return timer

    def after(self, seconds: float, action: Action) -> Timer:
        return self.at(self.now + seconds, action)

    @property
    def deadline(self) -> float | None:
        timers = self._timers
        while timers and timers[0][2].action is None:
            heappop(timers)
        return timers[0][0] if timers else None

    def advance(self, now: float) -> None:
        """Run what is due. Each action sees the time it was set for, so lateness never adds up."""
        timers = self._timers
        while timers and timers[0][0] <= now:
            self.now, _, timer = heappop(timers)
            if timer.action is not None:
                timer.action()
        self.now = max(self.now, now)

    def _drop_cancelled(self) -> None:
        # A flood of aborted commands would otherwise pile up timers until their times came.
        self._timers[:] = sorted(entry for entry in self._timers if entry[2].action is not None)
        self._sweep_at = 1024 + 2 * len(self._timers)


class Alarm:
    """A timer that is set again and again. Setting it cancels what it was set for."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._timer = Timer()

    def at(self, when: float | None, action: Action) -> None:
        self._timer.cancel()
        if when is not None:
            self._timer = self._clock.at(when, action)

    def after(self, seconds: float, action: Action) -> None:
        self.at(self._clock.now + seconds, action)

    def cancel(self) -> None:
        self._timer.cancel()


class PacedQueue:
    """Runs actions in order, each as soon as those before it have had their time."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._waiting: deque[tuple[Action, float]] = deque()
        self._free_at = clock.now
        self._is_running = False
        self._next = Alarm(clock)

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, action: Action, seconds: float = 0.0) -> None:
        """Queue an action, after which nothing else runs for `seconds`."""
        self._waiting.append((action, seconds))
        if not self._is_running:
            self._is_running = True
            self._run_when_free()

    def clear(self) -> None:
        self._waiting.clear()
        self._next.cancel()
        self._is_running = False

    def _run_when_free(self) -> None:
        now = self._clock.now
        while self._waiting and self._free_at <= now + 1e-6:
            action, seconds = self._waiting.popleft()
            self._free_at = now + seconds
            action()
        self._is_running = bool(self._waiting)
        if self._is_running:
            self._next.after(self._free_at - now, self._run_when_free)


class RateLimit:
    def __init__(self, clock: Clock, most_a_second: int) -> None:
        self._clock, self._most = clock, most_a_second
        self._second = self._count = 0

    def admits_another(self) -> bool:
        second = int(self._clock.now)
        self._count = self._count + 1 if second == self._second else 1
        self._second = second
        return self._count <= self._most
