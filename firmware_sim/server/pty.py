"""A modem on a pseudo-terminal, with a symbolic link to give it a steady name."""

from __future__ import annotations

import os
import re
import select
import termios
import tty
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from selectors import BaseSelector

from faxemu.errors import PortError
from firmware_sim.firmware.modem import VirtualModem
from firmware_sim.server.port import READ_SIZE, ServedPort

PTY_DEVICE = re.compile(r"/dev/(pts/|ttys)\d+")
OUTPUT_SPEED = 5  # its place in what tcgetattr returns


class PtyPort(ServedPort):
    """`device` is the pseudo-terminal, and `path` is the link if there is one."""

    def __init__(self, modem: VirtualModem, selector: BaseSelector) -> None:
        super().__init__(modem, selector)
        try:
            self._master, slave = os.openpty()
        except OSError as error:
            raise PortError(f"cannot make a pseudo-terminal: {error.strerror}") from None
        self.path = self.device = Path(os.ttyname(slave))
        self.name = self.program_file = str(self.device)
        tty.setraw(slave)
        os.close(slave)  # so that the master shows whether any program has it open
        os.set_blocking(self._master, False)
        self._poller = select.poll()
        self._poller.register(self._master, select.POLLIN)

    def link(self, path: Path, ours: Collection[PtyPort]) -> None:
        """Only a link that a killed server left behind is ever replaced."""
        try:
            path = path.parent.resolve() / path.name
            if any(path == port.path for port in ours):
                raise PortError(f"{path} is given twice")
            if _is_stale(path, {port.device for port in ours}):
                path.unlink()
            path.symlink_to(self.device)
        except FileExistsError:
            raise PortError(f"{path} is already there, and is not a stale link") from None
        except OSError as error:
            raise PortError(f"cannot make the link {path}: {error.strerror}") from None
        self.path, self.name = path, str(path)

    def poll(self) -> None:
        events = sum(events for _, events in self._poller.poll(0))
        if events & select.POLLHUP:
            if self.is_open or events & select.POLLIN:
                self._detach()
        elif not self.is_open:
            self._attach(self._master)
        elif self.modem.line.off_hook and self._has_dropped_dtr():
            self._unread = b""
            self.modem.drop_dtr()
            self.pump()

    def close(self) -> None:
        super()._detach()
        with suppress(OSError):
            if self.path != self.device and self.path.readlink() == self.device:
                self.path.unlink()
        os.close(self._master)

    def _read(self) -> bytes:
        return os.read(self._master, READ_SIZE)

    def _write(self, data: bytearray) -> int:
        return os.write(self._master, data)

    def _has_dropped_dtr(self) -> bool:
        """A pseudo-terminal has no control lines, but POSIX has a speed of 0 mean the same."""
        return bool(termios.tcgetattr(self._master)[OUTPUT_SPEED] == termios.B0)

    def _detach(self) -> None:
        super()._detach()
        # What the last program left unread or unsent must not reach the next, nor an XOFF hold it.
        with suppress(OSError, termios.error):
            if any(events & select.POLLHUP for _, events in self._poller.poll(0)):
                termios.tcflush(self._master, termios.TCIFLUSH)
            slave = os.open(self.device, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
            try:
                termios.tcflush(slave, termios.TCIFLUSH)
                termios.tcflow(slave, termios.TCOOFF)  # Linux ends a stop only if it made it.
                termios.tcflow(slave, termios.TCOON)
            finally:
                os.close(slave)


def _is_stale(path: Path, our_devices: Collection[Path]) -> bool:
    """A pseudo-terminal's number is used again, so a stale link may by now lead to one of ours."""
    if not path.is_symlink():
        return False
    target = path.readlink()
    is_pty = PTY_DEVICE.fullmatch(str(target)) is not None
    return is_pty and (target in our_devices or not target.exists())
