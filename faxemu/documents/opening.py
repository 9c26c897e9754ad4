"""From the name of a user's file to the reader for it."""

import os
import shutil
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from faxemu.documents.readers.coded import CodedSource
from faxemu.documents.readers.foreign import how_to_convert
from faxemu.documents.readers.source import FileSource
from faxemu.documents.readers.tiff import TiffSource
from faxemu.documents.signatures import container, signed_coding
from faxemu.errors import InputError, LimitError, is_out_of_memory
from faxemu.plaintext import encoding_of

Documents = str | Path | Iterable[str | Path]

STANDARD_INPUT = "-"
HEAD = 4096  # octets that tell what a file is
LARGEST_TEXT = 1 << 24  # about 5,000 pages
BLANK_MMR_ROWS = b"\xff" * 16  # which would pass for Cyrillic text


@contextmanager
def naming(name: str | Path) -> Iterator[None]:
    """Put a file's name before the cause of whatever goes wrong in reading it."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{name}: {error}") from error
    except FileNotFoundError as error:
        raise InputError(f"{name}: no such file") from error
    except Exception as error:
        if is_out_of_memory(error):
            raise InputError(f"{name}: out of memory") from error
        if isinstance(error, OSError):
            raise InputError(f"{name}: cannot be read ({error.strerror or error})") from error
        raise


def check_file(path: Path) -> None:
    status = path.stat()
    if stat.S_ISDIR(status.st_mode):
        raise InputError("is a folder, not a file")
    if not stat.S_ISREG(status.st_mode):
        raise InputError("is not a regular file")
    if not status.st_size:
        raise InputError("the file is empty")


def is_stream(name: str | Path) -> bool:
    """Whether a document can be read only once: standard input, or a pipe."""
    return name == STANDARD_INPUT or Path(name).is_fifo()


def copy_stream(name: str | Path, target: Path) -> None:
    with target.open("wb") as copy:
        if name != STANDARD_INPUT:
            # Opened so, a pipe that nobody writes to is empty, where it would hang.
            with os.fdopen(os.open(name, os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
                os.set_blocking(pipe.fileno(), True)
                shutil.copyfileobj(pipe, copy)
        elif sys.stdin is None or sys.stdin.isatty():
            raise InputError("nothing is piped into it")
        else:
            shutil.copyfileobj(sys.stdin.buffer, copy)
        if not copy.tell():
            raise InputError("it is empty")


def read_password(path: str | Path | None) -> bytes:
    """The first line of a file, or nothing if there is no file."""
    if path is None:
        return b""
    with naming(path), Path(path).open("rb") as file:
        return file.readline(HEAD).removeprefix(b"\xef\xbb\xbf").rstrip(b"\r\n")


def open_source(path: Path, name: str, password: bytes) -> FileSource:
    """The reader for a file, chosen by its content. Pillow and PDFium are slow to import."""
    check_file(path)
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(HEAD)
        file.seek(max(len(head), size - HEAD))
        tail = file.read()
    match container(head):
        case "TIFF":
            return TiffSource(path)
        case "image":
            from faxemu.documents.readers.image import ImageSource

            return ImageSource(path)
        case "PDF":
            from faxemu.documents.readers.pdf.source import PdfSource

            return PdfSource(path, password)
    if signed_coding(head):
        return CodedSource(path)
    encoding = None if BLANK_MMR_ROWS in head else encoding_of(head)
    as_text = encoding and how_to_convert(head.decode(encoding, "replace").encode(), name)
    if advice := how_to_convert(head + tail, name) or as_text:
        raise InputError(advice)
    if encoding and size > LARGEST_TEXT:
        raise LimitError("the file is over the limit of 16 MB for text")
    if encoding:
        from faxemu.documents.readers.text import TextSource

        return TextSource(path.read_bytes())
    return CodedSource(path)
