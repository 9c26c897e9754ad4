"""What follows a received call: its record is written, and the user's command is run."""

from __future__ import annotations

import logging
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from threading import Event, Thread
from typing import IO

from faxemu.calls.inbox import Inbox, InboxEntry
from faxemu.closeable import Closeable
from faxemu.errors import InputError
from faxemu.t30.result import CallResult

LONGEST_RUN = 600
RETRY_SECONDS = 2.0
LAST_OUTPUT_SECONDS = 1.0  # A command may leave a child behind that keeps its output open.
LONGEST_LINE = 4096

log = logging.getLogger("faxemu")


def split_command(command: str) -> list[str]:
    """The words of a command line, as this system quotes them. Raises InputError."""
    lexer = shlex.shlex(command, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if sys.platform == "win32":  # Backslashes and apostrophes are parts of its paths.
        lexer.escape, lexer.quotes = "", '"'
    try:
        return list(lexer)
    except ValueError as error:
        raise InputError(f"the command {command!r} cannot be read: {error}") from None


def command_words(command: str | Sequence[str]) -> list[str]:
    """The program and its arguments. Raises InputError unless the program is there."""
    words = split_command(command) if isinstance(command, str) else list(command)
    if words and not shutil.which(words[0]):
        raise InputError(f"the command {words[0]} was not found")
    return words


class Delivery(Closeable):
    """Delivers each fax at least once, beside the next call. Commands run one at a time.

    Whatever is not done when the service ends stays marked in the inbox, for `resume`.
    """

    def __init__(self, inbox: Inbox, command: list[str]) -> None:
        self._inbox = inbox
        self._command = command
        self._closing = Event()
        self._retries = ThreadPoolExecutor(1, "faxemu-records")
        self._commands = ThreadPoolExecutor(1, "faxemu-command")

    def close(self) -> None:
        self._closing.set()
        self._retries.shutdown()
        self._commands.shutdown()

    def resume(self) -> Iterator[CallResult]:
        """Finish what an earlier service left undone. Yields the calls that had no record."""
        for marker in self._inbox.markers():
            if (entry := self._inbox.take_over(marker)) is None:
                continue
            if marker.with_suffix(".json").exists():
                entry.release()
                self._queue_command(marker)
            else:
                result = entry.recovered_result()
                self.deliver(entry, result)
                yield result

    def deliver(self, entry: InboxEntry, result: CallResult) -> None:
        """If the record cannot be written yet, `result` gets a finding that says so."""
        as_ended = replace(result, findings=list(result.findings))
        if not self._write_record(entry, result):
            self._retries.submit(self._retry, entry, as_ended)

    def _write_record(self, entry: InboxEntry, result: CallResult) -> bool:
        record = entry.write_record(result, awaits_command=bool(self._command))
        if record and result.files:
            self._queue_command(record.with_suffix(".open"))
        return record is not None

    def _retry(self, entry: InboxEntry, result: CallResult) -> None:
        while True:
            is_last_try = self._closing.wait(RETRY_SECONDS)
            if self._write_record(entry, replace(result, findings=list(result.findings))):
                return
            if is_last_try:
                entry.release()
                return

    def _queue_command(self, marker: Path) -> None:
        if self._command:
            self._commands.submit(self._run_command, marker)

    def _run_command(self, marker: Path) -> None:
        if (entry := self._inbox.take_over(marker)) is None:
            return
        record, files = marker.with_suffix(".json"), entry.files()
        try:
            if files:
                _run([*self._command, *(str(path.absolute()) for path in (*files, record))])
        except (OSError, subprocess.SubprocessError) as error:
            entry.release()
            log.warning(
                "faxemu: the command for a fax failed, and runs again at the next start: %s", error
            )
        else:
            entry.finish()


def _run(words: list[str]) -> None:
    """The output goes through us, or a full or closed log would block or kill the command."""
    process = subprocess.Popen(
        words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    relay = Thread(target=_log_lines, args=[process.stdout], daemon=True)
    relay.start()
    try:
        status = process.wait(LONGEST_RUN)
    finally:
        process.kill()
        process.wait()
        relay.join(LAST_OUTPUT_SECONDS)
    if status:
        raise subprocess.CalledProcessError(status, shlex.join(words))


def _log_lines(output: IO[bytes]) -> None:
    with output:
        while line := output.readline(LONGEST_LINE):
            log.warning("%s", line.decode(errors="replace").rstrip())
