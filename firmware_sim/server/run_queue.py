"""How long the program on a port has waited for a processor. Only Linux tells."""

from __future__ import annotations

import os
import threading
from contextlib import suppress
from pathlib import Path


class RunQueueMeter:
    """Watches the processes that have a file open, given by its name in /proc/PID/fd.

    Where they cannot be seen, as with another user's or on another system, it reads zero.
    """

    def __init__(self, file: str) -> None:
        self._processes = [pid for pid in _entries("/proc") if pid.isdigit() and _has(pid, file)]
        self._at_start: dict[str, int] = {}

    def restart(self) -> None:
        self._at_start = self._read()

    @property
    def seconds(self) -> float:
        """The longest that any one of their threads has waited since `restart`."""
        waits = (wait - self._at_start.get(thread, 0) for thread, wait in self._read().items())
        return max(waits, default=0) / 1e9

    def _read(self) -> dict[str, int]:
        waits = {}
        for pid in self._processes:
            for thread in _entries(f"/proc/{pid}/task"):
                with suppress(OSError, IndexError):
                    figures = Path(f"/proc/{pid}/task/{thread}/schedstat").read_bytes()
                    waits[thread] = int(figures.split()[1])
        waits.pop(str(threading.get_native_id()), None)  # The server may be in the same process.
        return waits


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
