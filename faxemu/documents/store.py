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
    check_target,
    check_unused,
    create,
    extend,
    sync_folder,
    writing,
)
from faxemu.documents.writers.output import Output

INDEX = "index.jsonl"
INDEX_VERSION = 1


class PageStore(Closeable):
    """A .pdf, .tif or .png that is whole after every page, however the program ends.

    Nothing is written before the first page, and nothing that exists is overwritten. A path that
    will not do raises OutputError at once.
    """

    def __init__(self, path: str | Path, *, keep_coded: bool = True) -> None:
        self.path = Path(path)
        self.folder: Path | None = None  # of the coded bytes, once there are some
        check_target(self.path)
        self._output = Output(self.path)
        for number in (1, 2):
            check_unused(self._output.path_of(number))
        self._keep_coded = keep_coded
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
            if self._keep_coded:
                shown_as = self._output.pages + (not takes_place) if received.page else None
                self._keep(received, shown_as, replaces_last)
            if received.page:
                self._output.add(received, received.page, replace=takes_place)
        self._last_is_shown = takes_place or received.page is not None

    def close(self) -> None:
        """There is nothing to finish: no file stays open between pages."""

    def _keep(self, received: ReceivedPage, shown_as: int | None, replaces_last: bool) -> None:
        self.folder = self.folder or new_folder(self.path)
        name = f"{self._copies + 1:04}.{received.coding}"
        create(self.folder / name, received.data)
        self._copies += 1
        entry = {"version": INDEX_VERSION, "file": name, "page": shown_as}
        entry |= {"replaces_last": replaces_last, **PageSummary.of(received).to_json()}
        line = json.dumps(entry).encode() + b"\n"
        extend(self.folder / INDEX, Addition(self._index_size, line))
        self._index_size += len(line)


def new_folder(path: Path) -> Path:
    """NAME.coded, or NAME.coded-2 and so on where an earlier call has left one."""
    attempts = count(2)
    folder = path.with_name(f"{path.name}.coded")
    while True:
        with suppress(FileExistsError):
            folder.mkdir()
            sync_folder(folder.parent)
            return folder
        folder = folder.with_suffix(f".coded-{next(attempts)}")
