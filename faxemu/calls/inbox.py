"""A folder of received faxes: for each call its pages, and a JSON record beside them."""

from __future__ import annotations

import os
from datetime import datetime
from itertools import count
from pathlib import Path

from faxemu.documents import PageStore, ReceivedPage
from faxemu.errors import InputError, OutputError
from faxemu.jsontext import json_chunks
from faxemu.t30.result import CallResult
from faxemu.t30.signals import Finding, Side

RECORD_VERSION = 1
FORMATS = ("tif", "pdf", "png")


class Inbox:
    """A folder that exists and can be written, in which each call gets an entry."""

    def __init__(self, folder: Path, format: str) -> None:
        if format not in FORMATS:
            raise InputError(f"the format must be one of {', '.join(FORMATS)}")
        if folder.suffix.lower().lstrip(".") in (*FORMATS, "tiff") and not folder.is_dir():
            raise InputError(f"{folder}: calls go into a folder; for one file add --once")
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except (OSError, ValueError) as error:
            cause = "not a folder" if folder.exists() else getattr(error, "strerror", error)
            raise OutputError(f"{folder}: {cause}") from None
        if not os.access(folder, os.W_OK | os.X_OK):
            raise OutputError(f"{folder}: Permission denied")
        self._folder = folder
        self._format = format

    def new_entry(self) -> InboxEntry:
        return InboxEntry(self._folder, self._format)


class InboxEntry:
    """The files of one call: a `PageSink`, named for the time of the first page, not the peer."""

    def __init__(self, folder: Path, format: str) -> None:
        self._folder = folder
        self._format = format
        self._record: Path | None = None
        self._store: PageStore | None = None

    def add(
        self, received: ReceivedPage, *, damaged: bool = False, replaces_last: bool = False
    ) -> None:
        self._store = self._store or PageStore(self._name().with_suffix(f".{self._format}"))
        self._store.add(received, damaged=damaged, replaces_last=replaces_last)

    def write_record(self, result: CallResult) -> Path | None:
        """Write the JSON record. One that cannot be written is a finding: the service goes on."""
        result.files = self._store.paths if self._store else []
        ended = datetime.now().astimezone().isoformat(timespec="seconds")
        record = {"version": RECORD_VERSION, "ended": ended, **result.to_json(lazy=True)}
        try:
            claim = self._name()
            with claim.open("w", encoding="ascii") as file:
                file.writelines(json_chunks(record))
                file.write("\n")
                file.flush()
                os.fsync(file.fileno())
            return claim.replace(claim.with_suffix(".json"))
        except (OSError, OutputError) as error:
            text = f"the record could not be written: {error}"
            result.findings.append(Finding(result.line_seconds, Side.ANSWERER, "no-record", text))
            return None

    def _name(self) -> Path:
        """NAME.open claims a name among services that share the folder, and becomes the record."""
        stem = f"fax-{datetime.now():%Y%m%d-%H%M%S}"
        numbers = count(2)
        path = self._folder / f"{stem}.open"
        while self._record is None:
            try:
                if not any(path.with_suffix(f".{end}").exists() for end in ("json", *FORMATS)):
                    path.touch(exist_ok=False)
                    self._record = path
            except FileExistsError:
                pass
            except OSError as error:
                raise OutputError(f"{self._folder}: {error.strerror}") from None
            path = self._folder / f"{stem}_{next(numbers)}.open"
        return self._record
