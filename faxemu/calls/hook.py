"""The user's command, run for each fax received."""

from __future__ import annotations

import logging
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from faxemu.closeable import Closeable
from faxemu.errors import InputError
from faxemu.t30.result import CallResult

LONGEST_RUN = 600
STDERR = 2

log = logging.getLogger("faxemu")


class Hook(Closeable):
    """Runs the command for one fax at a time, beside the next call, and never in a shell."""

    def __init__(self, command: str | Sequence[str]) -> None:
        try:
            self._arguments = shlex.split(command) if isinstance(command, str) else list(command)
        except ValueError as error:
            raise InputError(f"the command cannot be read: {error}") from None
        if self._arguments and not shutil.which(self._arguments[0]):
            raise InputError(f"the command {self._arguments[0]} was not found")
        self._worker = ThreadPoolExecutor(1, "faxemu-hook")

    def close(self) -> None:
        self._worker.shutdown()

    def run(self, result: CallResult, record: Path | None) -> None:
        if self._arguments and result.files and record:
            paths = (str(path.absolute()) for path in (result.files[0], record))
            self._worker.submit(self._run, [*self._arguments, *paths])

    def _run(self, arguments: list[str]) -> None:
        try:
            subprocess.run(
                arguments, stdin=subprocess.DEVNULL, stdout=STDERR, timeout=LONGEST_RUN, check=True
            )
        except (OSError, subprocess.SubprocessError) as error:
            log.warning("faxemu: the command for a fax failed: %s", error)
