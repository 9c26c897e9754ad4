"""Output that every command shares, and the log of a service, which must never stall it."""

from __future__ import annotations

import logging
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from queue import Full, Queue
from threading import Thread
from typing import TextIO

import click

from faxemu.closeable import Closeable
from faxemu.jsontext import json_chunks

MOST_WAITING = 1000  # writes; further ones are dropped until the log takes more
CLOSING_SECONDS = 2.0

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")


def printable(text: str) -> str:
    """Text from a user or a peer, with whatever a terminal would obey written as an escape."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def print_json(record: Mapping[str, object]) -> None:
    sys.stdout.writelines(json_chunks(record))
    print(flush=True)


def warn_if_interpreted() -> None:
    kernels = Path(__file__).parent.parent.rglob("*.pxd")
    if not all(any(k.with_suffix(s).exists() for s in EXTENSION_SUFFIXES) for k in kernels):
        print(
            "faxemu: running without compiled kernels, up to 300 times slower; "
            "install a C compiler and reinstall",
            file=sys.stderr,
        )


class LogStream(Closeable):
    """Writes on a thread of its own, since a pipe that nobody reads would stall the line."""

    def __init__(self, stream: TextIO | None) -> None:
        self._waiting: Queue[str | None] = Queue(MOST_WAITING)
        self._thread = Thread(target=self._write_all, args=[stream], daemon=True)
        self._thread.start()

    def write(self, text: str) -> None:
        with suppress(Full):
            self._waiting.put_nowait(text)

    def close(self) -> None:
        with suppress(Full):
            self._waiting.put_nowait(None)
        self._thread.join(CLOSING_SECONDS)

    def _write_all(self, stream: TextIO | None) -> None:
        """Past the stream's own buffer, which Python would fail to flush, or wait for, at exit."""
        while (text := self._waiting.get()) is not None:
            if stream is None:  # It was closed before we started.
                continue
            with suppress(OSError), open(stream.fileno(), "wb", closefd=False) as file:
                file.write(
                    text.replace("\n", os.linesep).encode(stream.encoding, "backslashreplace")
                )


class StatusLines(logging.Handler):
    """Progress, warnings and the output of `--exec`, each as one printable line."""

    def __init__(self, stream: LogStream) -> None:
        super().__init__()
        self._stream = stream

    def say(self, status: str) -> None:
        self._stream.write(f"{printable(status)}\n")

    def emit(self, record: logging.LogRecord) -> None:
        self.say(record.getMessage())


@contextmanager
def service_log() -> Iterator[tuple[LogStream, StatusLines]]:
    """Standard output and standard error."""
    with LogStream(sys.stdout) as out, LogStream(sys.stderr) as errors:
        logger, status = logging.getLogger("faxemu"), StatusLines(errors)
        logger.addHandler(status)
        try:
            yield out, status
        finally:
            logger.removeHandler(status)
