"""Creating the file of a capture, which holds pages, numbers and passwords."""

from __future__ import annotations

import io
import os
from contextlib import suppress
from pathlib import Path

from faxemu.errors import OutputError

OWNER_ONLY = 0o600


def create_private(path: Path, file_mode: int | None = None) -> io.FileIO:
    """A new unbuffered file that only its owner can read, or with exactly `file_mode`."""
    try:
        file = io.FileIO(path, "x+", opener=lambda name, flags: os.open(name, flags, OWNER_ONLY))
    except FileExistsError:
        raise OutputError(f"{path} already exists") from None
    except OSError as error:
        raise OutputError(f"cannot write {path}: {error.strerror}") from None
    if file_mode is not None:
        with suppress(PermissionError):  # FAT and some network shares have no modes
            path.chmod(file_mode)
    return file
