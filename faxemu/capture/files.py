"""The files of captures: how much of one is read, and how one is written."""

from __future__ import annotations

import io
import os
from contextlib import suppress
from pathlib import Path

from faxemu.closeable import Closeable
from faxemu.errors import InputError, OutputError

# How much of a capture, a pcap or a log is read. docs/captures.md states these limits.

MEBIBYTE = 1 << 20
MAX_TEXT = 256 * MEBIBYTE
MAX_LINES = 2_000_000
MAX_LINE = 16 * MEBIBYTE  # the hex of a page that takes an hour at 14,400 bit/s is 13 MB
MAX_CALLS = 50_000
MAX_SIGNALS = 200_000  # of one call: over a thousand pages with ECM
MAX_PAGES = 5000  # of one call, with those that were sent again
MAX_T38_PACKETS = 600_000  # from one side of one call: over three hours of them
MAX_DEMODULATORS = 500  # G.711 fax calls at once
# A gzip file may inflate to the first, or to so many times its size if that is more.
MAX_INFLATED, MAX_INFLATION = 256 * MEBIBYTE, 100


def check_limit(amount: int, limit: int, what: str, advice: str = "split the file") -> None:
    """`what` has a place for the limit, such as "it has over {} lines"."""
    if amount > limit:
        shown = f"{limit:,}" if limit % MEBIBYTE else f"{limit // MEBIBYTE:,} MiB"
        raise InputError(f"{what.format(shown)}, which is the limit; {advice}")


def check_signals(number: int) -> None:
    check_limit(number, MAX_SIGNALS, "a call has over {} signals", "cut it short")


def check_calls(number: int) -> None:
    check_limit(number, MAX_CALLS, "it holds over {} calls")


OWNER_ONLY = 0o600


class CaptureFile(Closeable):
    """A new file that only its owner can read, or with exactly `file_mode`.

    A write that fails does not disturb the call: `close` raises the OutputError.
    """

    def __init__(self, path: str | Path, file_mode: int | None) -> None:
        self.path = Path(path)
        self._failure: str | None = None
        try:
            self._file = io.FileIO(
                path, "x+", opener=lambda p, flags: os.open(p, flags, OWNER_ONLY)
            )
        except FileExistsError:
            raise OutputError(f"{path} already exists") from None
        except OSError as error:
            raise OutputError(f"cannot write {path}: {error.strerror}") from None
        if file_mode is not None:
            with suppress(PermissionError):  # FAT and some network shares have no modes
                self.path.chmod(file_mode)

    def close(self) -> None:
        self._file.close()
        failure, self._failure = self._failure, None
        if failure:
            raise OutputError(f"cannot write {self.path}: {failure}")

    def _write(self, data: bytes) -> None:
        try:
            while data and not self._failure:
                data = data[self._file.write(data) :]
        except OSError as error:
            self._failure = error.strerror
