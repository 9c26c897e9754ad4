"""The time, as a runner supplies it. Nothing in this package reads a clock or sleeps."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import Protocol


class Scheduled(Protocol):
    def cancel(self) -> None: ...


class Timers(Protocol):
    """The present time in seconds, real or virtual, and a way to act later."""

    now: float

    def after(self, seconds: float, action: Callable[[], object]) -> Scheduled: ...


class Timeout:
    """One pending action. Setting it again replaces the action that was pending."""

    def __init__(self, timers: Timers) -> None:
        self._timers = timers
        self._scheduled: Scheduled | None = None

    def after(self, seconds: float, action: Callable[[], object]) -> None:
        self.cancel()
        self._scheduled = self._timers.after(seconds, action)

    def cancel(self) -> None:
        if self._scheduled:
            self._scheduled.cancel()
            self._scheduled = None


class PacedQueue:
    """Runs actions in order, each as soon as those before it have had their time."""

    def __init__(self, timers: Timers) -> None:
        self._timers = timers
        self._waiting: deque[tuple[Callable[[], object], float]] = deque()
        self._free_at = timers.now
        self._is_running = False
        self._next = Timeout(timers)

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, action: Callable[[], object], seconds: float = 0.0) -> None:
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
        now = self._timers.now
        while self._waiting and self._free_at <= now + 1e-6:
            action, seconds = self._waiting.popleft()
            self._free_at = now + seconds
            action()
        self._is_running = bool(self._waiting)
        if self._is_running:
            self._next.after(self._free_at - now, self._run_when_free)
