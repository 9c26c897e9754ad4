"""A folder of received faxes: for each call its pages, and a JSON record beside them.

NAME.open marks a call that is not yet delivered. Whoever works on the call holds a lock on that
file, so services may share a folder, and one that starts can tell what a killed one has left.
"""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from io import FileIO
from itertools import chain, count, takewhile
from pathlib import Path

from faxemu import plaintext
from faxemu.capture.files import OWNER_ONLY
from faxemu.documents import PageStore, ReceivedPage
from faxemu.documents.store import stored_pages
from faxemu.documents.summary import PageSummary
from faxemu.documents.writers.compression import png_path
from faxemu.documents.writers.files import (
    create,
    new_file,
    new_folder,
    sync,
    write_at,
    writing,
)
from faxemu.errors import InputError, OutputError
from faxemu.findings import Finding, Rule, Side
from faxemu.jsontext import json_chunks
from faxemu.t30.result import CallResult, Outcome, PageRecord

RECORD_VERSION = 1
FORMATS = ("tif", "pdf", "png")
# The fields of a call that its marker keeps, since the pages do not show who they are from or for.
CALL_FACTS = ("remote_ident", "addressing", "bit_rate", "ecm")


class Inbox:
    """A folder that exists and can be written, in which each call gets an entry."""

    def __init__(self, folder: Path, format: str, file_mode: int | None = None) -> None:
        if format not in FORMATS:
            raise InputError(f"the format must be one of {', '.join(FORMATS)}")
        if folder.suffix.lower().lstrip(".") in (*FORMATS, "tiff") and not folder.is_dir():
            raise InputError(f"{folder}: calls go into a folder; for one file add --once")
        self.folder = folder
        self.format = format
        self.file_mode = file_mode or OWNER_ONLY
        try:
            folder.parent.mkdir(parents=True, exist_ok=True)
            new_folder(folder, self.file_mode)
        except FileExistsError:
            if not folder.is_dir():
                raise OutputError(f"{folder}: Not a directory") from None
        except (OSError, ValueError) as error:
            raise OutputError(f"{folder}: {getattr(error, 'strerror', error)}") from None
        if not os.access(folder, os.W_OK | os.X_OK):
            raise OutputError(f"{folder}: Permission denied")

    def new_entry(self, call: Callable[[], CallResult] = CallResult) -> InboxEntry:
        """`call` gives what is known of the call so far."""
        return InboxEntry(self, call)

    def markers(self) -> list[Path]:
        """Those of the calls that are not delivered, oldest first."""
        return sorted(self.folder.glob("fax-*.open"))

    def take_over(self, marker: Path) -> InboxEntry | None:
        """The entry of an earlier call, unless it is delivered or a living service has it."""
        try:
            file = _locked(marker)
        except OSError:  # It is gone, or another user's.
            return None
        return InboxEntry(self, CallResult, file) if file else None

    def new_marker(self) -> FileIO:
        """Claim a name. It comes from the time, and no part of it from the caller."""
        stem, numbers = f"fax-{datetime.now():%Y%m%d-%H%M%S}", count(2)
        path = self.folder / f"{stem}.open"
        while True:
            with writing(self.folder), suppress(FileExistsError):
                if not any(path.with_suffix(f".{end}").exists() for end in ("json", *FORMATS)):
                    new_file(path, self.file_mode)
                    if file := _locked(path):
                        return file
            path = self.folder / f"{stem}_{next(numbers)}.open"


class InboxEntry:
    """The files of one call: a `PageSink`, named for the time of the first page."""

    def __init__(
        self, inbox: Inbox, call: Callable[[], CallResult], marker: FileIO | None = None
    ) -> None:
        self._inbox = inbox
        self._call = call
        self._marker = marker
        self._store: PageStore | None = None
        self._ended: datetime | None = None

    def add(
        self, received: ReceivedPage, *, damaged: bool = False, replaces_last: bool = False
    ) -> Path | None:
        if self._store is None:
            inbox, call = self._inbox, self._call()
            facts = json.dumps({name: getattr(call, name) for name in CALL_FACTS})
            with writing(inbox.folder):
                write_at(self._claim(), 0, facts.encode())
                sync(self._claim())
            self._store = PageStore(self._path(inbox.format), file_mode=inbox.file_mode)
        return self._store.add(received, damaged=damaged, replaces_last=replaces_last)

    def files(self) -> list[Path]:
        """Those that show pages and are on disk now."""
        if self._marker is None:
            return []
        pngs = (png_path(self._path("png"), number) for number in count(1))
        whole = filter(Path.exists, (self._path("tif"), self._path("pdf")))
        return [*whole, *takewhile(Path.exists, pngs)]

    def recovered_result(self) -> CallResult:
        """What the files tell of a call whose service ended before it had written the record."""
        detail = "the service stopped before it had recorded this call"
        result = CallResult(Outcome.INTERRUPTED, detail)
        with suppress(OSError, ValueError, KeyError, TypeError):  # It is empty, or cut short.
            facts = json.loads(self._claim().readall())
            vars(result).update({name: facts[name] for name in CALL_FACTS})
        files = self.files()
        result.pages = [_page_record(page) for page in stored_pages(files[0])] if files else []
        result.detail += f"; {plaintext.count(len(result.pages), 'page')} kept"
        last_write = max(path.stat().st_mtime for path in (self._path("open"), *files))
        self._ended = datetime.fromtimestamp(last_write)
        return result

    def write_record(self, result: CallResult, *, awaits_command: bool = False) -> Path | None:
        """Write the JSON record, or else add a finding. It may then be tried again.

        This finishes the entry, unless it has pages and `awaits_command`.
        """
        result.files = self.files()
        self._ended = self._ended or datetime.now()
        ended = self._ended.astimezone().isoformat(timespec="seconds")
        record = {"version": RECORD_VERSION, "ended": ended, **result.to_json(lazy=True)}
        try:
            with writing(path := self._path("json")):
                chunks = (text.encode() for text in chain(json_chunks(record), "\n"))
                create(path, chunks, mode=self._inbox.file_mode, replace=True)
        except OutputError as error:
            text = f"the record could not be written: {error}"
            result.findings.append(
                Finding(result.line_seconds, Side.ANSWERER, Rule.NO_RECORD, text)
            )
            return None
        if awaits_command and result.files:
            self.release()
        else:
            self.finish()
        return path

    def release(self) -> None:
        """Leave the rest of the delivery to whoever takes the entry over."""
        if self._marker:
            self._marker.close()

    def finish(self) -> None:
        self.release()  # Windows cannot remove a file that is open.
        with suppress(OSError):
            self._path("open").unlink()

    def _claim(self) -> FileIO:
        self._marker = self._marker or self._inbox.new_marker()
        return self._marker

    def _path(self, extension: str) -> Path:
        return Path(str(self._claim().name)).with_suffix(f".{extension}")


def _page_record(page: PageSummary) -> PageRecord:
    facts = page.width, page.height, page.resolution, page.size or 0, page.bad_rows, page.damaged
    is_duplicate = any(finding.rule == Rule.POSSIBLE_DUPLICATE for finding in page.flaws)
    return PageRecord(page.coding, *facts, possible_duplicate=is_duplicate)


def _locked(marker: Path) -> FileIO | None:
    """The open marker, if nobody else has it. The lock lasts until it is closed or we die."""
    file = FileIO(marker, "r+")
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        file.close()
        return None
    except OSError:
        pass  # A file system without locks must still take faxes.
    if marker.exists():  # Its last holder may have finished it meanwhile.
        return file
    file.close()
    return None
