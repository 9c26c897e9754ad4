"""How long the program on a port has waited for a processor. Only Linux tells."""

from __future__ import annotations

import os
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple


class ProcessorUse(NamedTuple):
    """Of a program since some moment, in seconds."""

    ran: float = 0.0
    waited: float = 0.0  # by all its threads together, since one may be waiting for another
    least_waited: float = 0.0  # by any thread that has run
    is_asleep: bool = True  # No thread wants a processor now.


@dataclass
class _Thread:
    """Linux adds a wait to its figures only when that is over, so one under way is timed here."""

    ran: float
    waited: float
    is_asleep: bool
    since: float  # when it was last seen to run or to sleep


class RunQueueMeter:
    """Watches the processes that have a file open, given by its name in /proc/PID/fd.

    Where they cannot be seen, as with another user's or on another system, it reads zero.
    """

    def __init__(self, file: str) -> None:
        self._processes = [pid for pid in _entries("/proc") if pid.isdigit() and _has(pid, file)]
        self._at_start: dict[str, _Thread] = {}
        self._latest: dict[str, _Thread] = {}

    def restart(self) -> None:
        self._at_start = self._latest = self._read()

    def since_restart(self) -> ProcessorUse:
        threads, now = self._read(), time.monotonic()
        runs, waits = [], []
        for name, thread in threads.items():
            start, latest = self._at_start.get(name, _NEW), self._latest.get(name, _NEW)
            if not (thread.is_asleep or latest.is_asleep) and thread.ran == latest.ran:
                thread.since = latest.since
            if thread.ran > start.ran or not thread.is_asleep:
                runs.append(thread.ran - start.ran)
                waits.append(thread.waited - start.waited + now - thread.since)
        self._latest = threads
        is_asleep = all(thread.is_asleep for thread in threads.values())
        return ProcessorUse(sum(runs), sum(waits), min(waits, default=0.0), is_asleep)

    def _read(self) -> dict[str, _Thread]:
        own = str(threading.get_native_id())  # The server may be in the program's process.
        threads = {}
        for pid in self._processes:
            for name in set(_entries(f"/proc/{pid}/task")) - {own}:
                with suppress(OSError, ValueError):
                    threads[name] = _read_thread(f"/proc/{pid}/task/{name}")
        return threads


_NEW = _Thread(0.0, 0.0, True, 0.0)


def _read_thread(folder: str) -> _Thread:
    """The state is read last, so that a thread that has run and is asleep did so in that order."""
    ran, waited, _ = map(int, Path(folder, "schedstat").read_bytes().split())
    state = Path(folder, "stat").read_bytes().rpartition(b") ")[2][:1]
    return _Thread(ran / 1e9, waited / 1e9, state in b"SZ", time.monotonic())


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
