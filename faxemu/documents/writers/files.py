"""The few ways in which a file is written, each of which leaves it whole whenever it is stopped."""

import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from faxemu.errors import InputError, OutputError


class Addition(NamedTuple):
    """Octets for the end of a file, which readers ignore until `link` is written at `link_at`."""

    offset: int
    body: bytes
    link_at: int = 0
    link: bytes = b""
    tail: bytes = b""  # follows the body, but is written before it


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OutputError(f"{path}: cannot be written ({error.strerror or error})") from error


def check_target(path: Path, inputs: Iterable[str | Path] = ()) -> None:
    """Raise OutputError unless a file may be put at `path`. Nothing is left behind."""
    with writing(path):
        with suppress(FileNotFoundError, NotADirectoryError):
            path.stat()  # from Python 3.14 on, the tests below hide a name that is too long
        if path.is_dir():
            raise OutputError(f"{path}: is a folder, not a file")
        if path.exists() and not path.is_file():
            raise OutputError(f"{path}: is not a regular file")
        if path.exists() and any(Path(name).exists() and path.samefile(name) for name in inputs):
            raise OutputError(f"{path}: is also an input, and would be lost")
        if not path.parent.is_dir():
            raise OutputError(f"{path}: the folder {path.parent} does not exist")
        with scratch_beside(path):
            pass


def check_unused(path: Path) -> None:
    if path.exists() and (path.stat().st_size or not path.is_file()):
        raise OutputError(f"{path}: already exists, and will not be overwritten")


def check_file_mode(mode: int | None) -> None:
    """A mode written in decimal by mistake, such as 640, fails here too."""
    if mode is not None and (mode & ~0o777 or mode & 0o600 != 0o600):
        raise InputError("the file mode must be octal and let the owner read and write, like 640")


def new_file(path: Path, mode: int | None) -> None:
    """An empty file with exactly that mode, or with None the umask's."""
    path.touch(0o666 if mode is None else mode, exist_ok=False)
    if mode is not None:
        with suppress(PermissionError):  # FAT and some network shares have no modes.
            path.chmod(mode)


def new_folder(path: Path, file_mode: int | None) -> None:
    """A folder that is open to those who may read its files. It inherits set-group-ID."""
    mode = 0o777 if file_mode is None else file_mode | (file_mode & 0o444) >> 2
    path.mkdir(mode)
    if file_mode is not None and (made := path.stat().st_mode) & 0o777 != mode:
        with suppress(PermissionError):
            path.chmod(mode | made & stat.S_ISGID)


@contextmanager
def scratch_beside(path: Path, mode: int | None = None) -> Iterator[Path]:
    """A new empty file, from where it can be renamed to `path`. It is removed if it was not."""
    scratch = real(path).with_name(f".faxemu-{os.urandom(6).hex()}.part")
    new_file(scratch, mode)
    try:
        yield scratch
    finally:
        scratch.unlink(missing_ok=True)


def real(path: Path) -> Path:
    """Where a link leads, so that a rename fills the link's target and leaves the link."""
    return Path(os.path.realpath(path))


@contextmanager
def replacing(path: Path, inputs: Iterable[str | Path] = ()) -> Iterator[Path]:
    """A file to fill, which takes the place of `path` if the block ends well."""
    check_target(path, inputs)
    with writing(path), scratch_beside(path) as scratch:
        yield scratch
        with scratch.open("r+b") as file:
            sync(file)
        scratch.replace(real(path))


def create(
    path: Path, data: bytes | Iterable[bytes], *, replace: bool = False, mode: int | None = None
) -> None:
    """Make a whole file appear at once, and durably."""
    with scratch_beside(path, mode) as scratch:
        with scratch.open("wb") as file:
            file.writelines([data] if isinstance(data, bytes) else data)
            sync(file)
        if not replace:
            check_unused(path)
        scratch.replace(real(path))
    sync_folder(real(path).parent)


def extend(path: Path, addition: Addition, mode: int | None = None) -> None:
    """Add to a file durably, or leave it as it was. An addition at offset 0 begins the file."""
    offset, body, link_at, link, tail = addition
    if not offset:
        whole = bytearray(body + tail)
        whole[link_at : link_at + len(link)] = link
        create(path, bytes(whole), mode=mode)
        return
    with path.open("r+b", buffering=0) as file:
        try:
            file.truncate(offset)  # of whatever an addition that failed has left
            write_at(file, offset + len(body), tail)
            write_at(file, offset, body)
            sync(file)
        except OSError:
            with suppress(OSError):
                file.truncate(offset)
            raise
        if link:
            write_at(file, link_at, link)
            sync(file)


def write_at(file: BinaryIO, offset: int, data: bytes) -> None:
    file.seek(offset)
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]


def sync(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())


def sync_folder(folder: Path) -> None:
    """Make a new name durable, where the system has a way to."""
    if sys.platform != "win32":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            with suppress(OSError):  # network file systems may refuse
                os.fsync(descriptor)
        finally:
            os.close(descriptor)
