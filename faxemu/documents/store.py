"""Where received pages are kept: in a file for people, and as coded bytes in a folder beside it."""

import json
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

from faxemu.closeable import Closeable
from faxemu.documents.decoder import ReceivedPage
from faxemu.documents.summary import PageSummary
from faxemu.documents.writers.files import (
    Addition,
    check_file_mode,
    check_target,
    check_unused,
    create,
    extend,
    new_folder,
    sync_folder,
    writing,
)
from faxemu.documents.writers.output import Output

INDEX = "index.jsonl"
INDEX_VERSION = 1


class PageStore(Closeable):
    """A .pdf, .tif or .png that is whole after every page, however the program ends.

    Nothing is written before the first page, and nothing that exists is overwritten. A path that
    will not do raises OutputError at once. Without a `file_mode` the umask says who may read.
    """

    def __init__(
        self, path: str | Path, *, keep_coded: bool = True, file_mode: int | None = None
    ) -> None:
        check_file_mode(file_mode)
        self.path = Path(path)
        self.folder: Path | None = None  # of the coded bytes, once there are some
        check_target(self.path)
        self._output = Output(self.path, file_mode, is_limited=True)
        for number in (1, 2):
            check_unused(self._output.path_of(number))
        self._keep_coded = keep_coded
        self._file_mode = file_mode
        self._copies = 0
        self._index_size = 0
        self._last_is_shown = False

    @property
    def paths(self) -> list[Path]:
        """The files that show pages, so far."""
        return self._output.paths

    def add(
        self, received: ReceivedPage, *, damaged: bool = False, replaces_last: bool = False
    ) -> None:
        """Store a page durably, or raise OutputError and leave the earlier ones as they were.

        `replaces_last` marks a new copy of a page that was rejected. It takes the place of that
        page in the file, unless it cannot be decoded. The coded bytes of both are kept.
        """
        received = replace(received, damaged=damaged or received.damaged)
        takes_place = replaces_last and self._last_is_shown
        with writing(self.path):
            coded = self._write_coded(received) if self._keep_coded else None
            if received.page:
                self._output.add(received, received.page, replace=takes_place)
            if coded:  # last, so that the index names no page that the file lacks
                self._add_to_index(coded, received, replaces_last)
        self._last_is_shown = takes_place or received.page is not None

    def close(self) -> None:
        """There is nothing to finish: no file stays open between pages."""

    def _write_coded(self, received: ReceivedPage) -> Path:
        self.folder = self.folder or new_coded_folder(self.path, self._file_mode)
        path = self.folder / f"{self._copies + 1:04}.{received.coding}"
        create(path, received.data, mode=self._file_mode)
        self._copies += 1
        return path

    def _add_to_index(self, coded: Path, received: ReceivedPage, replaces_last: bool) -> None:
        shown_as = self._output.pages if received.page else None
        entry = {"version": INDEX_VERSION, "file": coded.name, "page": shown_as}
        entry |= {"replaces_last": replaces_last, **PageSummary.of(received).to_json()}
        line = json.dumps(entry).encode() + b"\n"
        extend(coded.with_name(INDEX), Addition(self._index_size, line), self._file_mode)
        self._index_size += len(line)


def stored_pages(path: Path) -> list[PageSummary]:
    """The pages of a file that a `PageStore` wrote, as far as its index can be read."""
    pages: dict[int, PageSummary] = {}
    with suppress(OSError, ValueError, KeyError, TypeError):  # A crash can cut the last line.
        for line in (path.with_name(f"{path.name}.coded") / INDEX).read_bytes().splitlines():
            entry = json.loads(line)
            if entry["page"]:
                pages[entry["page"]] = PageSummary.from_json(entry)
    return list(pages.values())


def new_coded_folder(path: Path, file_mode: int | None) -> Path:
    """NAME.coded, or NAME.coded-2 and so on where an earlier call has left one."""
    attempts = count(2)
    folder = path.with_name(f"{path.name}.coded")
    while True:
        with suppress(FileExistsError):
            new_folder(folder, file_mode)
            sync_folder(folder.parent)
            return folder
        folder = folder.with_suffix(f".coded-{next(attempts)}")
