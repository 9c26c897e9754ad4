"""The serial port, and the runner that moves bytes between it and an endpoint in real time."""

from __future__ import annotations

import errno
import os
import select
import time
from contextlib import suppress
from pathlib import Path
from threading import Event
from typing import Protocol, Self

import serial

from faxemu.errors import PortError
from faxemu.modem.endpoint import CallEndpoint, Endpoint, XonXoff
from faxemu.modem.locks import UucpLock
from faxemu.modem.settings import ModemSettings
from faxemu.t30.result import Outcome

LONGEST_SLEEP = 0.1  # so that a request to stop is noticed
POLL = 0.005  # on ports that cannot be waited on
PIECE = 1024


class AnyPort(Protocol):
    """What calls need of a port. A package provides another kind by an entry point.

    It is in the group `faxemu.ports` and is named for the scheme, such as `sip`. It is called with
    the whole port name, the modem settings or None, and any options of `open_port`.
    """

    name: str

    def __enter__(self) -> Self: ...

    def __exit__(self, *exception: object) -> None: ...

    def close(self) -> None: ...

    def run(self, endpoint: Endpoint, stop: Event | None = None) -> None: ...


def open_port(port: str | Path, settings: ModemSettings | None, **options: object) -> AnyPort:
    """Open a serial port, or one whose scheme an entry point provides. Raises PortError."""
    name = str(port)
    if ":" in name:
        from importlib.metadata import entry_points

        for provider in entry_points(group="faxemu.ports", name=name.partition(":")[0].lower()):
            opened: AnyPort = provider.load()(name, settings, **options)
            return opened
    return Port(name, settings.baud) if settings else Port(name)


class Port:
    """A device path, a COM port or a pyserial URL, held by this process alone.

    Closing it drops DTR, which hangs up.
    """

    def __init__(self, name: str, baud: int = 115200) -> None:
        self.name = name
        self._lock = UucpLock(name)
        try:
            self._serial = serial.serial_for_url(name, baud, timeout=0, exclusive=True)
        except (OSError, ValueError, AttributeError) as error:
            self._lock.release()
            raise PortError(f"port {name}: {_cause(error)}") from None
        self._descriptor: int | None = None
        with suppress(OSError):
            self._descriptor = self._serial.fileno()
            self._serial.write_timeout = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        with suppress(Exception):  # an unplugged port fails in termios's own way too
            self._serial.reset_output_buffer()
        with suppress(OSError):
            self._serial.close()
        self._lock.release()

    def run(self, endpoint: Endpoint, stop: Event | None = None) -> None:
        """Run an endpoint to its end. Setting `stop` hangs up and keeps what has been received."""
        call = endpoint if isinstance(endpoint, CallEndpoint) else None
        origin, flow = time.monotonic(), XonXoff(endpoint)
        is_lost = is_stopping = False
        data = b""
        while True:
            try:
                endpoint.advance(data, now := time.monotonic() - origin)
            except PortError as error:
                raise PortError(f"port {self.name}: {error}") from None
            if endpoint.done:
                return
            if stop and stop.is_set() and not is_stopping:
                if call is None:
                    return
                is_stopping = True
                call.stop(Outcome.INTERRUPTED, "the call was interrupted here")
            due = LONGEST_SLEEP if endpoint.deadline is None else endpoint.deadline - now
            seconds, data = max(0.0, min(due, LONGEST_SLEEP)), b""
            if is_lost:
                time.sleep(seconds)
                continue
            try:
                self._set_flow_control(endpoint.obeys_xoff, call is not None and call.obeys_cts)
                data = self._exchange(endpoint.output, flow, seconds)
            except OSError:
                is_lost, detail = True, f"port {self.name} was unplugged or closed"
                if call is None:
                    raise PortError(detail) from None
                call.stop(Outcome.PORT_LOST, detail)

    def _exchange(self, output: bytearray, flow: XonXoff, seconds: float) -> bytes:
        """Write what the port will take, and read what comes within that time."""
        if self._wait(seconds, flow.allows_writing() and bool(output)):
            del output[: self._serial.write(bytes(output[:PIECE])) or 0]
        # A tty obeys XOFF itself, and at once; a socket does not.
        return flow.take(self._serial.read(1 << 16))

    def _set_flow_control(self, xonxoff: bool, rtscts: bool) -> None:
        """XON and XOFF count only while we send. At other times they are data: 13 is in frames."""
        if self._serial.xonxoff != xonxoff:
            self._serial.xonxoff = xonxoff
        if self._serial.rtscts != rtscts:
            self._serial.rtscts = rtscts

    def _wait(self, seconds: float, has_output: bool) -> bool:
        """Until there is something to read or room to write. Says whether to write."""
        if self._descriptor is None:
            has_room = has_output and getattr(self._serial, "out_waiting", 0) < PIECE
            time.sleep(0 if has_room else min(seconds, POLL))
            return has_room
        port = [self._descriptor]
        return bool(select.select(port, port if has_output else [], [], seconds)[1])


def _cause(error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number in (errno.EBUSY, errno.EAGAIN):
        return "busy: another program has it open"
    if "Could not configure port" in str(error):
        return "not a serial port"
    return os.strerror(number) if isinstance(number, int) else str(error)
