"""From a user's document, on disk or in memory, to the reader for it."""

from __future__ import annotations

import os
import re
import shlex
import stat
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from inspect import iscoroutinefunction
from io import BytesIO
from pathlib import Path
from threading import Lock
from typing import TYPE_CHECKING, Any, Protocol, Union

from faxemu.documents.readers.coded import CodedSource
from faxemu.documents.readers.source import (
    LARGEST_IN_MEMORY,
    File,
    FileSource,
    contents,
    opened,
    size_of,
)
from faxemu.documents.readers.tiff import TiffSource
from faxemu.documents.signatures import container, signed_coding
from faxemu.errors import InputError, LimitError, is_out_of_memory
from faxemu.plaintext import encoding_of

if TYPE_CHECKING:
    from PIL.Image import Image


class BinaryFile(Protocol):
    def read(self, size: int, /) -> bytes: ...


OneDocument = Union[str, os.PathLike[str], bytes, bytearray, memoryview, BinaryFile, "Image"]
Documents = OneDocument | Iterable[OneDocument]

STANDARD_INPUT = "-"
HEAD = 4096  # octets that tell what a file is
LARGEST_TEXT = 1 << 24  # about 5,000 pages
BLANK_MMR_ROWS = b"\xff" * 16  # which would pass for Cyrillic text
OFFICE = "soffice --headless --convert-to pdf {}"
PROLOGUE = rb"(\xef\xbb\xbf)?\s*(<\?xml[^>]*>\s*)?(<!--.*?-->\s*){0,9}"
# Formats that we know but do not read: the name, how a file starts, and what converts it.
FOREIGN_FORMATS = [
    ("HEIC", rb"....ftyp(hei[cxms]|hev[cx]|m[is]f1)", "heif-convert {} out.jpg"),
    ("PostScript", rb"\x04?%!|\xc5\xd0\xd3\xc6|\x1b%-12345X.*?%!PS", "ps2pdf {} out.pdf"),
    ("PCL", rb"\x1bE|\x1b%-12345X", "gpcl6 -sDEVICE=pdfwrite -o out.pdf {}"),
    ("SFF", rb"Sfff", "sfftobmp -tif {} -o out.tif"),
    ("OpenDocument", rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis", OFFICE),
    ("XPS", rb"PK\x03\x04.*\.(fdseq|fpage)", "xpstopdf {} out.pdf"),
    ("DOCX", rb"PK\x03\x04.*word/", OFFICE),
    ("XLSX", rb"PK\x03\x04.*xl/", OFFICE),
    ("PPTX", rb"PK\x03\x04.*ppt/", OFFICE),
    ("ZIP", rb"PK\x03\x04", "unzip {}"),
    ("DOC, XLS or PPT", rb"\xd0\xcf\x11\xe0", OFFICE),
    ("RTF", rb"\{\\rtf", OFFICE),
    ("SVG", PROLOGUE + rb"(?i:<svg|<!doctype svg)", "rsvg-convert -f pdf -o out.pdf {}"),
    (
        "HTML",
        PROLOGUE + rb"(?i:<(!doctype html|html|head|body|meta|title|h1|div|table|p)[\s>])",
        "chromium --headless --print-to-pdf=out.pdf {}",
    ),
    ("DjVu", rb"AT&TFORM", "ddjvu -format=pdf {} out.pdf"),
    ("JPEG XL", rb"\xff\x0a|\0\0\0\x0cJXL ", "djxl {} out.png"),
    ("Photoshop", rb"8BPS", "magick {} -flatten out.png"),
    ("gzip", rb"\x1f\x8b\x08", "gunzip --keep {}"),
]

# Several calls may be given one file object or image, and reading it moves its position.
_SHARED_OBJECTS = Lock()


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


def listed(documents: Documents) -> list[Any]:
    """One document or several, as a list. Files and arrays are iterable, but are not lists."""
    is_one = isinstance(documents, str | bytes | bytearray | memoryview | Mapping)
    is_one |= hasattr(documents, "read") or hasattr(documents, "__array__")
    if is_one or not isinstance(documents, Iterable):
        return [documents]
    if type(documents).__module__ == "PIL.ImageSequence":  # It yields one image over and over.
        return [vars(documents)["im"]]
    return list(documents)


def paths_among(documents: Iterable[object]) -> list[Path]:
    """The files on disk that they are read from, which an output must not replace."""
    return [Path(name) for name in map(_file_name, documents) if name]


def _file_name(document: Any) -> str | None:
    name = document
    if not isinstance(name, str | os.PathLike):
        name = getattr(document, "name" if hasattr(document, "read") else "filename", None)
    return os.fsdecode(name) if isinstance(name, str | os.PathLike) else None


def locate(document: object, number: int) -> tuple[str, File | Image]:
    """A document's name for messages, and where it is. A stream is read into memory."""
    is_standard_input = isinstance(document, str) and document == STANDARD_INPUT
    name = "standard input" if is_standard_input else _file_name(document) or f"document {number}"
    with naming(name):
        if is_standard_input:
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("nothing is piped into it")
            return name, _read_to_end(sys.stdin.buffer)
        if isinstance(document, str | os.PathLike):
            path = Path(os.fsdecode(document))
            return name, _read_pipe(path) if path.is_fifo() else path
        if isinstance(document, bytes | bytearray | memoryview):
            return name, bytes(document)
        if hasattr(document, "read"):
            return name, _read_file_object(document)
        from PIL.Image import Image

        if isinstance(document, Image):
            return name, document
        kind = "None" if document is None else f"of type {type(document).__name__}"
        hint = "; convert it with PIL.Image.fromarray" if hasattr(document, "__array__") else ""
        raise InputError(f"is {kind}, not a path, bytes, a binary file or a Pillow image{hint}")


def _read_pipe(path: Path) -> bytes:
    """Opened so, a pipe that nobody writes to is empty, where it would hang."""
    with os.fdopen(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        os.set_blocking(pipe.fileno(), True)
        return _read_to_end(pipe)


def _read_file_object(file: Any) -> bytes:
    """The whole of a file that can seek, whose position is put back; or else the rest of it."""
    if getattr(file, "closed", False):
        raise InputError("the file is closed")
    if not getattr(file, "readable", lambda: True)():
        raise InputError("the file is not open for reading")
    if iscoroutinefunction(file.read):
        raise InputError("the file is asynchronous; read it, and pass its bytes")
    if isinstance(file.read(0), str):
        raise InputError('the file is in text mode; open it with "rb"')
    if not getattr(file, "seekable", lambda: False)():
        return _read_to_end(file)
    with _SHARED_OBJECTS:
        position = file.tell()
        try:
            file.seek(0)
            return _read_to_end(file)
        finally:
            with suppress(OSError):  # A gzip file on a pipe only claims that it can seek.
                file.seek(position)


def _read_to_end(stream: BinaryFile) -> bytes:
    copy = BytesIO()
    while piece := stream.read(1 << 20):
        copy.write(piece)
        if copy.tell() > LARGEST_IN_MEMORY:
            raise LimitError("it is over the limit of 1 GB for a stream; give the name of a file")
    if piece is None:
        raise InputError("the stream is non-blocking, and has not ended")
    return copy.getvalue()


def check_file(file: File) -> None:
    if isinstance(file, Path) and not stat.S_ISREG(file.stat().st_mode):
        raise InputError("is a folder, not a file" if file.is_dir() else "is not a regular file")
    if not size_of(file):
        raise InputError("the file is empty" if isinstance(file, Path) else "it is empty")


def read_password(path: str | Path | None) -> bytes:
    """The first line of a file, or nothing if there is no file."""
    if path is None:
        return b""
    with naming(path), Path(path).open("rb") as file:
        return file.readline(HEAD).removeprefix(b"\xef\xbb\xbf").rstrip(b"\r\n")


def open_source(file: File | Image, password: bytes) -> FileSource:
    """The reader for a file, chosen by its content. Pillow and PDFium are slow to import."""
    if not isinstance(file, Path | bytes):
        from faxemu.documents.readers.image import PillowSource

        with _SHARED_OBJECTS:
            return PillowSource(file)
    check_file(file)
    size, name = size_of(file), str(file) if isinstance(file, Path) else "FILE"
    with opened(file) as stream:
        head = stream.read(HEAD)
        stream.seek(max(len(head), size - HEAD))
        tail = stream.read()
    match container(head):
        case "TIFF":
            return TiffSource(file)
        case "image":
            from faxemu.documents.readers.image import ImageSource

            return ImageSource(file)
        case "PDF":
            from faxemu.documents.readers.pdf.source import PdfSource

            return PdfSource(file, password)
    if signed_coding(head):
        return CodedSource(file)
    encoding = None if BLANK_MMR_ROWS in head else encoding_of(head)
    as_text = encoding and how_to_convert(head.decode(encoding, "replace").encode(), name)
    if advice := how_to_convert(head + tail, name) or as_text:
        raise InputError(advice)
    if encoding and size > LARGEST_TEXT:
        raise LimitError("the file is over the limit of 16 MB for text")
    if encoding:
        from faxemu.documents.readers.text import TextSource

        return TextSource(contents(file))
    return CodedSource(file)


def how_to_convert(ends: bytes, name: str) -> str | None:
    """Why a file is refused, if it is in a foreign format. `ends` is its head and its tail."""
    for format, signature, converter in FOREIGN_FORMATS:
        if re.match(signature, ends, re.DOTALL):
            command = converter.format(shlex.quote(name))
            return f"{format} files cannot be sent; convert it first, as with: {command}"
    return None
