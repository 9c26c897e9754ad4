"""Coded fax data as a document: raw .g3 files, and whatever `faxemu encode` writes."""

from collections.abc import Iterator
from itertools import islice

from faxemu.documents.coded import find_coding, read_pages
from faxemu.documents.decoder import ReceivedPage
from faxemu.documents.format import Coding
from faxemu.documents.readers.fax_rows import RowDamage
from faxemu.documents.readers.source import (
    LARGEST_IN_MEMORY,
    File,
    FileSource,
    Original,
    contents,
    damaged,
    original_of,
    size_of,
)
from faxemu.errors import InputError, LimitError
from faxemu.findings import Finding


class CodedSource(FileSource):
    """Pages have no index and may share data, so they are decoded in order: once to count them."""

    def __init__(self, file: File) -> None:
        self._file = file
        self._pages: Iterator[ReceivedPage] | None = None
        self._next = 0
        data = read_coded_file(file)
        if not find_coding(data):
            raise InputError("not a PDF, TIFF, image, text or fax file")
        self._count = sum(1 for _ in read_pages(data))

    def __len__(self) -> int:
        return self._count

    def original(self, index: int) -> Original:
        if self._pages is None or index < self._next:
            self._pages, self._next = read_pages(read_coded_file(self._file)), 0
        found = next(islice(self._pages, index - self._next, None), None)
        self._next = index + 1
        if found is None:
            raise InputError("the file has changed since it was opened")
        if found.page is None:
            raise InputError(f"the page cannot be decoded: {found.flaws[0].text}")
        return original_of(found.page.image, found.page.resolution).noting(*damage_of(found))

    def close(self) -> None:
        self._pages = None


def damage_of(received: ReceivedPage) -> list[Finding]:
    """Bad rows of MH and MR are repaired, and .g3 files often lack RTC; but not half a row."""
    if received.page and received.coding in (Coding.MH, Coding.MR):
        if received.ended or received.page.height - 1 not in received.bad_rows:
            damage = RowDamage()
            damage.add(received.bad_rows, received.lost_rows)
            return damage.findings(received.coding, received.page.height)
    elif not received.damaged:
        return []
    return [damaged(f"the {received.coding.upper()} data is truncated or damaged")]


def read_coded_file(file: File) -> bytes:
    if size_of(file) > LARGEST_IN_MEMORY:
        raise LimitError("the file is over the limit of 1 GB for coded fax data")
    return contents(file)
