"""The file under each writer of captures, which holds pages, numbers and passwords."""

from __future__ import annotations

import io
import os
from contextlib import suppress
from pathlib import Path

from faxemu.closeable import Closeable
from faxemu.errors import OutputError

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
