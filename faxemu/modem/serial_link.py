"""Locking a serial port, and reading and writing it without ever waiting longer than asked.

pyserial's back ends differ. Terminals and sockets have a descriptor to wait on and a write that
does not block. Windows ports, `rfc2217://` and others have neither, and get a thread that writes.
"""

from __future__ import annotations

import os
import select
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from threading import Event, Thread

import serial

from faxemu.errors import PortError

# UUCP lock files, by which HylaFAX, mgetty, efax and minicom share a serial port.

LOCK_FOLDER = Path("/var/lock")


class UucpLock:
    """Raises PortError if a living process holds the port.

    The lock is taken where the folder allows it. A pseudo-terminal gets none, since its number is
    soon used again.
    """

    def __init__(self, port: str) -> None:
        self._path: Path | None = None
        if os.name != "posix" or "://" in port or "\0" in port:
            return
        device = Path(os.path.realpath(port))
        if not device.is_relative_to("/dev"):
            return
        path = LOCK_FOLDER / f"LCK..{'_'.join(device.parts[2:])}"
        if holder := _living_holder(path):
            raise PortError(f"port {port}: busy: locked by process {holder} ({path})")
        if not device.is_relative_to("/dev/pts"):
            self._take(path)

    def release(self) -> None:
        if self._path:
            self._path.unlink(missing_ok=True)
            self._path = None

    def _take(self, path: Path) -> None:
        with suppress(OSError):
            path.unlink(missing_ok=True)  # stale
            with path.open("x") as file:
                self._path = path
                file.write(f"{os.getpid():10}\n")


def _living_holder(path: Path) -> int | None:
    try:
        pid = int(path.read_bytes().split()[0])
        if pid <= 0:
            return None
        with suppress(PermissionError):  # it lives, and is another user's
            os.kill(pid, 0)
    except (OSError, ValueError, IndexError, OverflowError):
        return None
    return pid


# Reading and writing.

POLL = 0.005  # the longest read on a port that cannot be waited on
PIECE = 1024
CLOSING_SECONDS = 2.0


def open_serial(name: str, baud: int) -> SerialLink:
    """Raises whatever pyserial does."""
    port = serial.serial_for_url(name, baud, timeout=0, exclusive=True)
    try:
        port.fileno()
    except OSError:
        port.timeout = POLL
        return ThreadedLink(port)
    port.write_timeout = 0
    return SerialLink(port)


def is_usb_modem(name: str) -> bool:
    """Whether Linux's cdc-acm drives the port. It has no hooks by which XOFF could stop it."""
    return Path(os.path.realpath(name)).name.startswith("ttyACM")


class SerialLink:
    """An open port that has a descriptor. A port that has gone raises OSError."""

    def __init__(self, port: serial.Serial) -> None:
        self._port = port
        self._flow = False, False
        # There the kernel would swallow XOFF and write on, so the caller is left to obey it.
        self._can_obey_xoff = not is_usb_modem(port.port or "")

    def exchange(self, output: bytearray, seconds: float) -> bytes:
        """Take from `output` what the port has room for, and read what comes within that time."""
        descriptor = [self._port.fileno()]
        if select.select(descriptor, descriptor if output else [], [], seconds)[1]:
            with suppress(serial.SerialTimeoutException):  # an XOFF took the room meanwhile
                del output[: self._port.write(bytes(output[:PIECE])) or 0]
        return self._port.read(1 << 16)

    def set_flow_control(self, xonxoff: bool, rtscts: bool) -> None:
        if (flow := (xonxoff and self._can_obey_xoff, rtscts)) != self._flow:
            self._flow = flow
            self._change_flow(*flow)

    def close(self) -> None:
        """What has not been written is dropped, as closing would wait for it."""
        with suppress(Exception):  # an unplugged port fails in termios's own way too
            self._port.reset_output_buffer()
        with suppress(OSError):
            self._port.close()

    def _change_flow(self, xonxoff: bool, rtscts: bool) -> None:
        try:
            self._port.apply_settings({"xonxoff": xonxoff, "rtscts": rtscts})
        except Exception as error:  # termios has an error of its own
            raise OSError(str(error)) from error


class ThreadedLink(SerialLink):
    """A port whose writes may block. A thread makes them, one piece at a time."""

    def __init__(self, port: serial.Serial) -> None:
        super().__init__(port)
        self._jobs: SimpleQueue[Callable[[], object] | None] = SimpleQueue()
        self._has_room = Event()
        self._has_room.set()
        self._failure: Exception | None = None
        Thread(target=self._work, name="faxemu-port", daemon=True).start()

    def exchange(self, output: bytearray, seconds: float) -> bytes:
        if self._failure:
            raise OSError(str(self._failure))
        if output and self._has_room.is_set():
            self._has_room.clear()
            self._jobs.put(partial(self._port.write, bytes(output[:PIECE])))
            self._jobs.put(self._has_room.set)
            del output[:PIECE]
        if seconds < POLL and not self._port.in_waiting:
            time.sleep(seconds)
            return b""
        return self._port.read(self._port.in_waiting or 1)

    def close(self) -> None:
        self._jobs.put(None)
        closer = Thread(target=self._close_port, name="faxemu-port-close", daemon=True)
        closer.start()
        closer.join(CLOSING_SECONDS)

    def _close_port(self) -> None:
        with suppress(Exception):
            self._port.cancel_write()
        super().close()

    def _change_flow(self, xonxoff: bool, rtscts: bool) -> None:
        self._jobs.put(partial(super()._change_flow, xonxoff, rtscts))

    def _work(self) -> None:
        try:
            while job := self._jobs.get():
                job()
        except Exception as error:
            self._failure = error
