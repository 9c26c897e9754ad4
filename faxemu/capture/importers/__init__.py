"""Reads a capture of any kind. The format is found from the content."""

from __future__ import annotations

import gzip
import io
import os
import sys
import zlib
from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any, BinaryIO

from faxemu.capture.audio.wav import is_wav, read_wav
from faxemu.capture.call import Call
from faxemu.capture.files import MAX_INFLATED, MAX_INFLATION, check_limit, check_signals
from faxemu.capture.importers.packets import read_packets
from faxemu.capture.importers.pcap import is_pcap
from faxemu.capture.importers.text import is_text, read_text
from faxemu.errors import InputError

__all__ = ["read_capture"]

Progress = Callable[[int, int], None]  # octets read, and the size of the file (0 for a pipe)

BUFFER = 1 << 20
HEAD = 4096
GZIP_MAGIC = b"\x1f\x8b"
# Each is a test of the first octets, and a reader.
IMPORTERS = ((is_pcap, read_packets), (is_wav, read_wav), (is_text, read_text))


def read_capture(path: str | Path, progress: Progress | None = None) -> list[Call]:
    """The calls in a file, which may be compressed with gzip. There is at least one.

    The path "-" stands for standard input. Raises InputError if it cannot be read or has no call.
    """
    try:
        with nullcontext(sys.stdin.buffer) if str(path) == "-" else Path(path).open("rb") as file:
            if file.seekable():
                _check_inflation(file)
            return _read(_metered(file, progress))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _check_inflation(file: BinaryIO) -> None:
    """Inflating is much quicker than parsing, so a file that is too large is refused at once."""
    start = file.tell()
    if file.read(len(GZIP_MAGIC)) == GZIP_MAGIC:
        file.seek(start)
        unzipped = _unzipped(file)
        while unzipped.read(BUFFER):
            pass
    file.seek(start)


def _read(stream: io.BufferedReader[Any]) -> list[Call]:
    if stream.peek().startswith(GZIP_MAGIC):
        stream = _unzipped(stream)
    head = stream.peek()[:HEAD]
    if not head:
        raise InputError("the file is empty")
    read = next((read for accepts, read in IMPORTERS if accepts(head)), None)
    if read is None:
        raise InputError("not pcap or pcapng, nor WAV, nor a faxemu capture or a log")
    if not (calls := read(stream)):
        raise InputError("there is no call in it")
    check_signals(max(len(call.records) for call in calls))
    return calls


class _Reader(io.RawIOBase):
    """A forward-only stream made of a function."""

    def __init__(self, read: Callable[[int], bytes]) -> None:
        self._read = read

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def _metered(file: BinaryIO, progress: Progress | None) -> io.BufferedReader[Any]:
    size = done = 0
    with suppress(OSError):
        size = os.fstat(file.fileno()).st_size

    def read(count: int) -> bytes:
        nonlocal done
        data = file.read(count)
        done += len(data)
        if progress:
            progress(done, size)
        return data

    return io.BufferedReader(_Reader(read), BUFFER)


def _unzipped(stream: BinaryIO) -> io.BufferedReader[Any]:
    packed = unpacked = 0

    def note(done: int, _size: int) -> None:
        nonlocal packed
        packed = done

    inner = gzip.GzipFile(fileobj=_metered(stream, note))

    def read(count: int) -> bytes:
        nonlocal unpacked
        try:
            data = inner.read1(count)
        except (EOFError, zlib.error, gzip.BadGzipFile):
            return b""  # what was inside ends here, and its importer will say so
        unpacked += len(data)
        if unpacked > MAX_INFLATION * packed:
            what = f"it inflates to over {{}} and over {MAX_INFLATION} times its size"
            check_limit(unpacked, MAX_INFLATED, what, "unpack it first")
        return data

    return io.BufferedReader(_Reader(read), BUFFER)
