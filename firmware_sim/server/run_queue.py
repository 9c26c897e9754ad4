"""How long the program on a port has waited for a processor. Only Linux tells."""

from __future__ import annotations

import operator
import os
import threading
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


class ProcessorUse(NamedTuple):
    ran: float = 0.0  # seconds
    waited: float = 0.0
    turns: float = 0


class RunQueueMeter:
    """Watches the processes that have a file open, given by its name in /proc/PID/fd.

    Where they cannot be seen, as with another user's or on another system, it reads zero.
    """

    def __init__(self, file: str) -> None:
        self._processes = [pid for pid in _entries("/proc") if pid.isdigit() and _has(pid, file)]
        self._at_start: dict[str, ProcessorUse] = {}

    def restart(self) -> None:
        self._at_start = self._read()

    def since_restart(self) -> ProcessorUse:
        """Each figure is the greatest that any one of their threads has."""
        rows = [
            tuple(map(operator.sub, now, self._at_start.get(thread, ProcessorUse())))
            for thread, now in self._read().items()
        ]
        return ProcessorUse(*map(max, zip(*rows, strict=True)))

    def is_asleep(self) -> bool:
        """Whether every thread is waiting for something other than a processor."""
        return all(map(_is_asleep, self._read()))

    def _read(self) -> dict[str, ProcessorUse]:
        own = str(threading.get_native_id())  # The server may be in the program's process.
        threads = {}
        for pid in self._processes:
            for thread in set(_entries(f"/proc/{pid}/task")) - {own}:
                with suppress(OSError, ValueError):
                    folder = f"/proc/{pid}/task/{thread}"
                    ran, waited, turns = map(int, Path(folder, "schedstat").read_bytes().split())
                    threads[folder] = ProcessorUse(ran / 1e9, waited / 1e9, turns)
        return threads


def _is_asleep(thread: str) -> bool:
    try:
        return Path(thread, "stat").read_bytes().rpartition(b") ")[2].startswith((b"S", b"Z"))
    except OSError:
        return True


def socket_name(own_port: int, peer_port: int) -> str:
    """The name in /proc/PID/fd of the other end of a TCP connection on this computer."""
    for table in ("/proc/net/tcp", "/proc/net/tcp6"):
        with suppress(OSError), Path(table).open(encoding="ascii") as rows:
            for row in map(str.split, rows):
                if row[1].endswith(f":{peer_port:04X}") and row[2].endswith(f":{own_port:04X}"):
                    return f"socket:[{row[9]}]"
    return ""


def _entries(folder: str) -> list[str]:
    try:
        return os.listdir(folder)  # noqa: PTH208 (Path would take five times as long)
    except OSError:
        return []


def _has(pid: str, file: str) -> bool:
    for descriptor in _entries(f"/proc/{pid}/fd"):
        with suppress(OSError):
            if os.readlink(f"/proc/{pid}/fd/{descriptor}") == file:  # noqa: PTH115
                return True
    return False
