"""What the server needs of whatever is attached to a modem, and the part that all ports share."""

from __future__ import annotations

import time
from abc import abstractmethod
from collections.abc import Callable
from selectors import EVENT_READ, EVENT_WRITE, BaseSelector
from typing import Protocol

from faxemu.t30.signals import SerialSignal, Side
from firmware_sim.firmware.modem import Awaiting, VirtualModem
from firmware_sim.line.call import CallEnd
from firmware_sim.server.dialogue_log import DialogueLog
from firmware_sim.server.events import Attempt

READ_SIZE = 4096
SETTLE_SECONDS = 1.0


class Attachment(Protocol):
    modem: VirtualModem

    @property
    def awaiting(self) -> Awaiting | None:
        """What the line has to wait for on its account, or None if it is in no call."""

    @property
    def program_file(self) -> str:
        """What a program on it has open, as /proc/PID/fd names that; empty if there is none."""
        return ""

    @property
    def is_open(self) -> bool:
        """Whether the modem is in use."""

    def pump(self) -> None:
        """Move what can be moved now. Called whenever the modem has changed."""

    def poll(self) -> None:
        """Check on what sends no event. Called many times a second."""

    def close(self) -> None: ...


class ServedPort(Attachment):
    """A file descriptor that a program holds open. It is not read while the modem is full,
    and that is the back-pressure."""

    def __init__(self, modem: VirtualModem, selector: BaseSelector) -> None:
        self.number = modem.line.number
        self.modem = modem
        self._selector = selector
        self._fd: int | None = None  # None while no program is there
        self._events = 0
        self._waiting = b""
        self._last_active = 0.0
        self._dialling: tuple[str, float] | None = None  # what, and since when
        self.dialogue = DialogueLog()
        self.on_attempt: Callable[[Attempt], None] = lambda attempt: None
        modem.on_dial = self._begin_attempt

    @property
    def is_open(self) -> bool:
        """Whether a program is there."""
        return self._fd is not None

    @property
    def is_ready(self) -> bool:
        """Whether a program is there that seems to have finished setting the modem up."""
        has_settled = time.monotonic() > self._last_active + SETTLE_SECONDS
        return self.is_open and has_settled and not self.modem.line.off_hook

    @property
    def awaiting(self) -> Awaiting | None:
        if not self.is_open:
            return Awaiting.COMPUTER if self.modem.line.ringing else None
        is_backed_up = self._events & EVENT_WRITE and self.modem.line.connection
        return Awaiting.OVERDUE if is_backed_up else self.modem.awaiting

    @property
    @abstractmethod
    def name(self) -> str:
        """What a program opens."""

    @abstractmethod
    def _read(self) -> bytes: ...

    @abstractmethod
    def _write(self, data: bytearray) -> int: ...

    def pump(self) -> None:
        modem = self.modem
        if self._fd is None:
            modem.output.clear()
            return
        if self._waiting:
            taken = modem.write(self._waiting)
            self._record(True, self._waiting[:taken])
            self._waiting = self._waiting[taken:]
        try:
            if modem.output:
                written = self._write(modem.output)
                self._record(False, modem.output[:written])
                del modem.output[:written]
        except BlockingIOError:
            pass
        except OSError:
            self._detach()
            return
        if modem.line.connection:
            self._dialling = None
        elif modem.reader is None:
            self._end_attempt()
        self._watch(EVENT_READ * (not self._waiting) | EVENT_WRITE * bool(modem.output))

    def _on_ready(self, events: int) -> None:
        if events & EVENT_READ and self._fd is not None and not self._waiting:
            try:
                self._waiting = self._read()
            except BlockingIOError:
                return
            except OSError:
                self._waiting = b""
            self._last_active = time.monotonic()
            if not self._waiting:
                self._detach()
        self.pump()

    def _attach(self, fd: int) -> None:
        self._fd = fd
        self._last_active = time.monotonic()
        self._watch(EVENT_READ)

    def _detach(self) -> None:
        """The program has gone: hang up, and be as new for the next."""
        self._watch(0)
        self._end_attempt()
        self._fd = None
        self._waiting = b""
        self.modem.power_cycle()

    def _watch(self, events: int) -> None:
        if events == self._events or self._fd is None:
            return
        if self._events:
            self._selector.unregister(self._fd)
        if events:
            self._selector.register(self._fd, events, self._on_ready)
        self._events = events

    def _begin_attempt(self, dial_string: str) -> None:
        self._end_attempt()
        self._dialling, self.modem.last_result = (dial_string, self.modem.clock.now), None

    def _end_attempt(self) -> None:
        if self._dialling is None:
            return
        (dial_string, began), self._dialling = self._dialling, None
        said = self.dialogue.since_last(b"D" + dial_string.encode())
        signals = (
            SerialSignal(max(0.0, u.now - began), Side.CALLER, u.to_modem, u.data) for u in said
        )
        result, seconds = self.modem.last_result or "", self.modem.clock.now - began
        self.on_attempt(Attempt(self.number, dial_string, result, seconds, tuple(signals)))

    def _record(self, to_modem: bool, data: bytes | bytearray) -> None:
        if not data:
            return
        end = self.modem.line.connection
        self.dialogue.add(self.modem.clock.now, end.seconds if end else None, to_modem, bytes(data))
        if isinstance(end, CallEnd) and end.call.taps_serial and end.call.tap:
            end.call.tap(SerialSignal(end.seconds, end.side, to_modem, bytes(data)))
