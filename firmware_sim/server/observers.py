"""What a server tells its observers, and the observers that show and record calls."""

from __future__ import annotations

import queue
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass

from faxemu.capture.call import Call, Record, Source
from faxemu.capture.writers import Writer
from faxemu.findings import Finding, Rule, Side
from faxemu.t30.events import Event, Notice
from faxemu.t30.frames import IDENT_FRAMES, Fcf, Frame
from faxemu.t30.signals import CarrierSignal, FrameSignal, SerialSignal, Signal, ToneSignal
from firmware_sim.faults import Injection
from firmware_sim.line.call import LineCall

MOST_WAITING_LINES = 10_000
MOST_WAITING_CALLS = 500  # beyond which a call that never ends is recorded no further
MOST_OCTETS_SHOWN = 16
DIAL_RULES = {"BUSY": Rule.BUSY, "NO ANSWER": Rule.NO_ANSWER, "NO DIALTONE": Rule.NO_DIAL_TONE}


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
        """A call has been answered or, by a far end on SIP, dialled."""

    def signal(self, call: CallInfo, signal: Signal) -> None:
        """A tone, frame or carrier has ended. It is given as it arrived."""

    def struck(self, call: CallInfo, t: float, spec: str) -> None:
        """A fault has hit the signal that it was aimed at."""

    def injected(self, call: CallInfo, injection: Injection) -> None:
        """A fault of any kind has happened or begun."""

    def noted(self, call: CallInfo, text: str) -> None:
        """A step in setting a SIP call up or ending it."""

    def attempted(self, attempt: Attempt) -> None:
        """A program has dialled, and no call came of it."""

    def unanswered(self, call: CallInfo, finding: Finding) -> None:
        """Why a call that a far end dialled on SIP was never answered."""

    def ended(self, call: CallInfo, seconds: float) -> None:
        """Both ends have hung up."""


class CallReporter:
    """Tells the observers that a call has started, and then all that it is told of that call."""

    def __init__(self, observers: Sequence[Observer], call: CallInfo) -> None:
        self.call = call
        self._observers = observers
        for observer in observers:
            observer.started(call)

    def signal(self, signal: Signal) -> None:
        for observer in self._observers:
            if observer.wants_serial or not isinstance(signal, SerialSignal):
                observer.signal(self.call, signal)

    def injected(self, injection: Injection) -> None:
        for observer in self._observers:
            if injection.target:
                observer.struck(self.call, injection.t, injection.spec)
            observer.injected(self.call, injection)

    def event(self, event: Event) -> None:
        if isinstance(event, Notice):
            for observer in self._observers:
                observer.noted(self.call, event.text)

    def unanswered(self, finding: Finding) -> None:
        for observer in self._observers:
            observer.unanswered(self.call, finding)

    def ended(self, seconds: float) -> None:
        for observer in self._observers:
            observer.ended(self.call, seconds)


def observe(observers: Sequence[Observer], call: LineCall) -> None:
    """Tell the observers of a call that has just been answered, and of all that follows."""
    if not observers:
        return
    numbers = (line.number for line in call.lines.values())
    reporter = CallReporter(observers, CallInfo(call.serial, *numbers))
    call.tap, call.on_end = reporter.signal, lambda: reporter.ended(call.seconds)
    call.report_to(reporter.injected)
    call.taps_serial = any(observer.wants_serial for observer in observers)


class LiveView(Observer):
    """A line for each tone, control frame and fast carrier. They may hold any text a peer sent.

    If `show` cannot keep up, as when nobody reads a pipe, lines are dropped and calls go on.
    """

    def __init__(self, show: Callable[[str], None]) -> None:
        self._show = show
        self._lines: queue.Queue[str | None] = queue.Queue(MOST_WAITING_LINES)
        self._ecm_frames: dict[int, list[bool]] = {}
        self._thread = threading.Thread(target=self._print, name="live view", daemon=True)
        self._thread.start()

    def say(self, line: str | None) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(line)

    def close(self) -> None:
        self.say(None)
        self._thread.join(timeout=2)

    def started(self, call: CallInfo) -> None:
        self.say(f"call {call.serial}: {call.caller} calls {call.answerer}")

    def signal(self, call: CallInfo, signal: Signal) -> None:
        if text := self._describe(call, signal):
            arrow = "->" if signal.side is Side.CALLER else "<-"
            ends = f"{call.caller} {arrow} {call.answerer}"
            self.say(f"call {call.serial}: {signal.t:7.2f}  {ends}  {text}")

    def struck(self, call: CallInfo, t: float, spec: str) -> None:
        self.say(f"call {call.serial}: {t:7.2f}  fault {spec}")

    def noted(self, call: CallInfo, text: str) -> None:
        self.say(f"call {call.serial}: {text}")

    def ended(self, call: CallInfo, seconds: float) -> None:
        self._ecm_frames.pop(call.serial, None)
        self.say(f"call {call.serial}: ended after {seconds:.1f} s")

    def attempted(self, attempt: Attempt) -> None:
        self.say(f"no call from {attempt.caller}: {attempt}")

    def _describe(self, call: CallInfo, signal: Signal) -> str:
        match signal:
            case ToneSignal():
                return signal.name
            case FrameSignal() if signal.carrier.is_control:
                return _frame_text(signal)
            case FrameSignal():
                self._ecm_frames.setdefault(call.serial, []).append(signal.good)
            case CarrierSignal() if not signal.carrier.is_control:
                return _carrier_text(signal, self._ecm_frames.pop(call.serial, []))
        return ""

    def _print(self) -> None:
        while (line := self._lines.get()) is not None:
            with suppress(OSError):
                self._show(line)


def _frame_text(signal: FrameSignal) -> str:
    frame = Frame.parse(signal.octets)
    if frame is None or not signal.good:
        return f"damaged frame ({frame.name if frame else 'unknown'})"
    if frame.fcf in (Fcf.PWD, Fcf.SID):
        return str(frame)
    if frame.fcf in IDENT_FRAMES:
        return f'{frame} "{frame.ident}"'
    more = " ..." * (len(frame.fif) > MOST_OCTETS_SHOWN)
    return f"{frame} {frame.fif[:MOST_OCTETS_SHOWN].hex(' ')}{more}".rstrip()


def _carrier_text(signal: CarrierSignal, frames: list[bool]) -> str:
    if frames:
        held = f"{len(frames)} ECM frames, {frames.count(False)} damaged"
    elif signal.data.count(0) > 0.9 * len(signal.data) > 0 and signal.end - signal.t < 4:
        held = f"TCF, {len(signal.data)} octets"
    else:
        held = f"{len(signal.data)} octets" if signal.data else "no training heard"
    return f"{signal.carrier}: {held}"


class Recorder(Observer):
    """Writes calls one after another: the oldest as it happens, the others in their turn.

    With `serial` it records what programs and modems say, and so also attempts that failed.
    """

    def __init__(self, writer: Writer, *, serial: bool) -> None:
        self.wants_serial = serial
        self._writer = writer
        self._worker = ThreadPoolExecutor(1, "recorder")
        self._waiting: dict[object, list[Record]] = {}
        self._over: set[object] = set()
        self._is_silent = True  # whether nothing has been written yet of the oldest call

    def started(self, call: CallInfo) -> None:
        self._waiting[call] = []

    def signal(self, call: CallInfo, signal: Record) -> None:
        if call in self._waiting:
            self._waiting[call].append(signal)
            self._write()

    def unanswered(self, call: CallInfo, finding: Finding) -> None:
        self.signal(call, finding)

    def ended(self, call: CallInfo, seconds: float) -> None:
        if call in self._waiting:
            self._over.add(call)
            self._write()

    def attempted(self, attempt: Attempt) -> None:
        if self.wants_serial:
            rule = DIAL_RULES.get(attempt.result, Rule.NO_CARRIER)
            finding = Finding(attempt.seconds, Side.CALLER, rule, f"made no call: {attempt}")
            key = object()
            self._waiting[key] = [*attempt.signals, finding]
            self._over.add(key)
            self._write()

    def close(self) -> None:
        """Raises OutputError if anything could not be written."""
        self._worker.shutdown()
        self._writer.close()

    def _write(self) -> None:
        while self._waiting:
            call, signals = next(iter(self._waiting.items()))
            for signal in signals:
                self._worker.submit(self._writer, signal)
                self._is_silent = False
            signals.clear()
            if call not in self._over and len(self._over) < MOST_WAITING_CALLS:
                return
            self._over.discard(call)
            del self._waiting[call]
            if self._is_silent:
                self._worker.submit(self._writer.add_call, Call(Source.LINE))
            self._worker.submit(self._writer.end_call)
            self._is_silent = True
