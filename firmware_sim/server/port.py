"""What can be attached to a server's modem: a port for a program, or an endpoint of our own."""

from __future__ import annotations

import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from selectors import EVENT_READ, EVENT_WRITE, BaseSelector

from faxemu.errors import PortError
from faxemu.findings import Side
from faxemu.modem.endpoint import Endpoint
from faxemu.t30.signals import SerialSignal
from firmware_sim.firmware.modem import Awaiting, VirtualModem
from firmware_sim.line.call import CallEnd
from firmware_sim.memory_link import MemoryLink
from firmware_sim.server.at_log import AtLog
from firmware_sim.server.observers import Attempt
from firmware_sim.server.run_queue import socket_name

READ_SIZE = 4096
SETTLE_SECONDS = 1.0  # of quiet, after which a program is taken to have set its modem up
SOCKET_BUFFER = 16384  # small, so that back-pressure reaches the program within a page


class Attachment(ABC):
    """Whatever sits on the computer's side of a modem."""

    modem: VirtualModem
    program_file = ""  # what a program on it has open, as /proc/PID/fd names that

    @property
    @abstractmethod
    def awaiting(self) -> Awaiting | None:
        """What a fast clock must wait for because of it, or None if it is in no call."""

    @property
    @abstractmethod
    def is_open(self) -> bool:
        """Whether the modem is in use."""

    @abstractmethod
    def pump(self) -> None:
        """Move what can be moved now. Called whenever the modem has changed."""

    def poll(self) -> None:  # noqa: B027
        """Check on what sends no event. Called many times a second."""

    @abstractmethod
    def close(self) -> None: ...


class ServedPort(Attachment):
    """A file descriptor that a program holds open. It is not read while the modem is full,
    which holds the program back."""

    name: str  # what a program opens

    def __init__(self, modem: VirtualModem, selector: BaseSelector) -> None:
        self.number = modem.line.number
        self.modem = modem
        self._selector = selector
        self._fd: int | None = None  # None while no program is there
        self._events = 0
        self._unread = b""
        self._last_active = 0.0
        self._dialling: tuple[str, float] | None = None  # what, and since when
        self.at_log = AtLog()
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

    @abstractmethod
    def _read(self) -> bytes: ...

    @abstractmethod
    def _write(self, data: bytearray) -> int: ...

    def pump(self) -> None:
        modem = self.modem
        if self._fd is None:
            modem.output.clear()
            return
        if self._unread:
            taken = modem.write(self._unread)
            self._record(True, self._unread[:taken])
            self._unread = self._unread[taken:]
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
        self._watch(EVENT_READ * (not self._unread) | EVENT_WRITE * bool(modem.output))

    def _on_ready(self, events: int) -> None:
        if events & EVENT_READ and self._fd is not None and not self._unread:
            try:
                self._unread = self._read()
            except BlockingIOError:
                return
            except OSError:
                self._unread = b""
            self._last_active = time.monotonic()
            if not self._unread:
                self._detach()
        self.pump()

    def _attach(self, fd: int) -> None:
        self._fd = fd
        self._last_active = time.monotonic()
        self._watch(EVENT_READ)

    def _detach(self) -> None:
        """The program has gone: hang up, and reset the modem for the next."""
        self._watch(0)
        self._end_attempt()
        self._fd = None
        self._unread = b""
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
        entries = self.at_log.since_last(b"D" + dial_string.encode())
        signals = (
            SerialSignal(max(0.0, e.now - began), Side.CALLER, e.to_modem, e.data) for e in entries
        )
        result, seconds = self.modem.last_result or "", self.modem.clock.now - began
        self.on_attempt(Attempt(self.number, dial_string, result, seconds, tuple(signals)))

    def _record(self, to_modem: bool, data: bytes | bytearray) -> None:
        if not data:
            return
        end = self.modem.line.connection
        self.at_log.add(self.modem.clock.now, end.seconds if end else None, to_modem, bytes(data))
        if isinstance(end, CallEnd) and end.call.taps_serial and end.call.tap:
            end.call.tap(SerialSignal(end.seconds, end.side, to_modem, bytes(data)))


class InProcessPort(Attachment):
    """An endpoint of this process. It waits until `start` is called."""

    def __init__(
        self, endpoint: Endpoint, on_poll: Callable[[], None], modem: VirtualModem
    ) -> None:
        self._on_poll = on_poll
        self.modem = modem
        self._link = MemoryLink(endpoint, modem)
        self._is_started = False

    @property
    def is_open(self) -> bool:
        return self._is_started and not self._link.is_closed

    @property
    def awaiting(self) -> Awaiting | None:
        return self.modem.awaiting and Awaiting.LINE  # Its timers run on the line's clock.

    def poll(self) -> None:
        self._on_poll()

    def start(self) -> None:
        self._is_started = True
        self.pump()

    def pump(self) -> None:
        if self._is_started:
            self._link.pump()

    def close(self) -> None:
        self._link.close()


class TcpPort(ServedPort):
    """Raw bytes, for one program at a time. `url` is its name for pyserial and `faxemu --port`."""

    def __init__(self, modem: VirtualModem, selector: BaseSelector, host: str, port: int) -> None:
        super().__init__(modem, selector)
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            self._listener = socket.create_server((host, port), family=family)
        except (OSError, OverflowError, TypeError, ValueError) as error:
            raise PortError(f"cannot listen on {host}:{port}: {error}") from None
        self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, SOCKET_BUFFER)
        self._listener.setblocking(False)
        self.address: tuple[str, int] = self._listener.getsockname()[:2]
        shown = f"[{self.address[0]}]" if ":" in host else self.address[0]
        self.name = self.url = f"socket://{shown}:{self.address[1]}"
        self._client: socket.socket | None = None
        selector.register(self._listener, EVENT_READ, self._accept)

    def close(self) -> None:
        self._detach()
        if self._listener in self._selector.get_map():
            self._selector.unregister(self._listener)
        self._listener.close()

    def _accept(self, events: int) -> None:
        try:
            self._client, peer = self._listener.accept()
        except OSError:
            return
        self._selector.unregister(self._listener)  # The next program waits for its turn.
        self.program_file = socket_name(self.address[1], peer[1]) or self.url
        self._client.setblocking(False)
        self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._client.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        self._attach(self._client.fileno())

    def _read(self) -> bytes:
        return self._client.recv(READ_SIZE) if self._client else b""

    def _write(self, data: bytearray) -> int:
        return self._client.send(data) if self._client else 0

    def _detach(self) -> None:
        super()._detach()
        if self._client:
            self._client.close()
            self._client = None
            self._selector.register(self._listener, EVENT_READ, self._accept)
