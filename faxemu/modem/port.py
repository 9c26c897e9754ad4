"""The serial port, and the runner that moves bytes between it and an endpoint in real time."""

from __future__ import annotations

import errno
import os
import time
from pathlib import Path
from threading import Event
from typing import Protocol, Self

from faxemu.closeable import Closeable
from faxemu.errors import InputError, PortError
from faxemu.modem.endpoint import CallEndpoint, Endpoint, XonXoff
from faxemu.modem.serial_link import SerialLink, UucpLock, open_serial
from faxemu.modem.settings import ModemSettings
from faxemu.t30.result import INTERRUPTED_HERE, Outcome

LONGEST_SLEEP = 0.1  # so that a request to stop is noticed


class AnyPort(Protocol):
    """A way to reach a modem. Another package can provide one by an entry point.

    That is in the group `faxemu.ports` and is named for the scheme of the port. It is called with
    the whole port name, the modem settings or None, and any options of `open_port`.
    """

    name: str

    def __enter__(self) -> Self: ...

    def __exit__(self, *exception: object) -> None: ...

    def close(self) -> None: ...

    def run(self, endpoint: Endpoint, stop: Event | None = None) -> None: ...


def is_sip_port(port: str | Path) -> bool:
    return str(port).lower().startswith(("sip:", "sips:"))


def open_port(port: str | Path, settings: ModemSettings | None, **options: object) -> AnyPort:
    """Open a serial port, or one whose scheme an entry point provides. Raises PortError.

    Options that are None are left out. A serial port takes none, and raises InputError for any.
    """
    name = str(port)
    options = {key: value for key, value in options.items() if value is not None}
    if ":" in name:
        from importlib.metadata import entry_points

        for provider in entry_points(group="faxemu.ports", name=name.partition(":")[0].lower()):
            opened: AnyPort = provider.load()(name, settings, **options)
            return opened
    for key in options:
        raise InputError(f"--{key.replace('_', '-')} needs a sip: port")
    return Port(name, settings.baud) if settings else Port(name)


class Port(Closeable):
    """A device path, a COM port or a pyserial URL, held by this process alone.

    Closing it drops DTR, which hangs up.
    """

    def __init__(self, name: str, baud: int = 115200) -> None:
        self.name = name
        self._lock = UucpLock(name)
        try:
            self._link = _open_link(name, baud)
        except (OSError, ValueError, AttributeError, TypeError) as error:
            self._lock.release()
            raise PortError(f"port {name}: {_cause(error)}") from None

    def close(self) -> None:
        self._link.close()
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
                call.stop(Outcome.INTERRUPTED, INTERRUPTED_HERE)
            due = LONGEST_SLEEP if endpoint.deadline is None else endpoint.deadline - now
            seconds, data = max(0.0, min(due, LONGEST_SLEEP)), b""
            if is_lost:
                time.sleep(seconds)
                continue
            try:
                # XON and XOFF count only while we send. Otherwise they are data: 13 is in frames.
                self._link.set_flow_control(endpoint.obeys_xoff, bool(call and call.obeys_cts))
                # A terminal obeys XOFF itself, and at once; a socket does not.
                output = endpoint.output if flow.allows_writing() else bytearray()
                data = flow.take(self._link.exchange(output, seconds))
            except OSError:
                is_lost, detail = True, f"port {self.name} was unplugged or closed"
                if call is None:
                    raise PortError(detail) from None
                call.stop(Outcome.PORT_LOST, detail)


def list_ports() -> list[dict[str, str]]:
    """The name and description of each serial port of this computer. None is opened."""
    from serial.tools.list_ports import comports

    return [
        {"port": found.device, "description": found.description.replace("n/a", "")}
        for found in sorted(comports())
    ]


def _open_link(name: str, baud: int) -> SerialLink:
    if name.lower().startswith("rfc2217://"):
        from faxemu.modem.rfc2217 import Rfc2217Link

        return Rfc2217Link(name, baud)
    return open_serial(name, baud)


def _cause(error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number in (errno.EBUSY, errno.EAGAIN):
        return "busy: another program has it open"
    if "Could not configure port" in str(error):
        return "not a serial port"
    if isinstance(error.__context__, OSError) and number is None:  # from a network back end
        return error.__context__.strerror or str(error.__context__)
    return os.strerror(number) if isinstance(number, int) else str(error)
