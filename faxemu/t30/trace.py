"""Where one terminal writes down its call as it goes."""

from __future__ import annotations

from faxemu.findings import Finding, Rule, Side
from faxemu.t30.carriers import Carrier
from faxemu.t30.events import Event, EventHandler
from faxemu.t30.result import CallResult
from faxemu.t30.signals import CarrierSignal, FrameSignal, SerialSignal, Tap

MOST_FINDINGS = 1000


class Trace:
    """Takes the runner's times, and records times from the start of the call."""

    def __init__(self, side: Side, tap: Tap | None = None, on_event: EventHandler | None = None):
        self.side = side
        self.result = CallResult()
        self.origin: float | None = None
        self.cause = ""  # why the line failed, if the transport knows more than its result codes
        self._timekeeper = self
        self._tap = tap
        self._on_event = on_event

    def start(self, now: float) -> None:
        self.origin = now

    def keep_time_with(self, other: Trace) -> None:
        """For two ends on one clock, whose records are to be read together."""
        self._timekeeper = other

    def elapsed(self, now: float) -> float:
        origin = self._timekeeper.origin
        return 0.0 if origin is None else max(0.0, now - origin)

    def note(self, now: float, rule: Rule, text: str, *, ours: bool = False) -> None:
        """Record a finding. It is the far end's unless it is `ours`."""
        if len(self.result.findings) < MOST_FINDINGS:
            self.result.findings.append(Finding(self.elapsed(now), self._side(ours), rule, text))

    def report(self, event: Event) -> None:
        if self._on_event:
            self._on_event(event)

    def frame(
        self, t: float, end: float, ours: bool, octets: bytes, good: bool, carrier: Carrier
    ) -> None:
        if self._tap:
            t, end = self.elapsed(t), self.elapsed(end)
            self._tap(FrameSignal(t, end, self._side(ours), octets, good, carrier))

    def carrier(
        self, t: float, end: float, ours: bool, carrier: Carrier, short: bool, data: bytes
    ) -> None:
        if self._tap:
            t, end = self.elapsed(t), self.elapsed(end)
            self._tap(CarrierSignal(t, end, self._side(ours), carrier, short, data))

    def serial(self, now: float, to_modem: bool, data: bytes) -> None:
        if self._tap:
            self._tap(SerialSignal(self.elapsed(now), self.side, to_modem, data))

    def _side(self, ours: bool) -> Side:
        return self.side if ours else self.side.other
