"""What a server tells its observers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from faxemu.t30.signals import SerialSignal, Signal
from firmware_sim.faults import Injection
from firmware_sim.line.call import LineCall


@dataclass(frozen=True)
class Attempt:
    """A dial command that led to no call."""

    caller: str  # the modem's number
    dial_string: str
    result: str  # such as "BUSY", or empty if the program left first
    seconds: float
    signals: tuple[SerialSignal, ...]

    def __str__(self) -> str:
        ending = f"returned {self.result}" if self.result else "was abandoned"
        return f"ATD{self.dial_string} {ending} after {self.seconds:.1f} s"


@dataclass(frozen=True)
class CallInfo:
    """`serial` counts the server's calls from 1; `caller` and `answerer` are numbers."""

    serial: int
    caller: str
    answerer: str


class Observer:
    """Told of every call, on the server's thread. It must be quick: the line waits for it."""

    wants_serial = False  # whether `signal` also gets the bytes between programs and modems

    def started(self, call: CallInfo) -> None:
        pass

    def signal(self, call: CallInfo, signal: Signal) -> None:
        pass

    def struck(self, call: CallInfo, t: float, spec: str) -> None:
        """A fault has hit the signal that it was aimed at."""

    def injected(self, call: CallInfo, injection: Injection) -> None:
        """A fault of any kind has happened or begun."""

    def attempted(self, attempt: Attempt) -> None:
        """A program has dialled, and no call came of it."""

    def ended(self, call: CallInfo, seconds: float) -> None:
        pass


def observe(observers: Sequence[Observer], call: LineCall) -> None:
    """Tell the observers of a call that has just been answered, and of all that follows."""
    if not observers:
        return
    info = CallInfo(call.serial, *(line.number for line in call.lines.values()))

    def tap(signal: Signal) -> None:
        for observer in observers:
            if observer.wants_serial or not isinstance(signal, SerialSignal):
                observer.signal(info, signal)

    def inject(injection: Injection) -> None:
        for observer in observers:
            if injection.target:
                observer.struck(info, injection.t, injection.spec)
            observer.injected(info, injection)

    def end() -> None:
        for timer in timers:
            timer.cancel()
        for observer in observers:
            observer.ended(info, call.seconds)

    for observer in observers:
        observer.started(info)
    timers = [call.clock.after(i.t, partial(inject, i)) for i in call.faults.timed_injections()]
    call.tap, call.triggers.on_injection, call.on_end = tap, inject, end
    call.taps_serial = any(observer.wants_serial for observer in observers)
