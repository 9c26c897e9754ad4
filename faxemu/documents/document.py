"""The pages of the user's files: checked at once, then read one at a time and fitted to a fax."""

import re
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from faxemu.closeable import Closeable
from faxemu.codecs.image import Content, Page
from faxemu.documents import opening
from faxemu.documents.fit import describe, fit, working_format
from faxemu.documents.format import PageFormat, PageInfo
from faxemu.documents.opening import naming
from faxemu.documents.readers.source import FileSource, Original
from faxemu.errors import InputError
from faxemu.findings import Finding, Severity
from faxemu.imaging.losses import Losses

# Which pages of a document to send, written as in a print dialogue.

PageRanges = str | int | Iterable[int] | None
RANGE = re.compile(r"\s*(?P<first>[0-9]{1,9})?\s*(?P<dash>[-\u2013])?\s*(?P<last>[0-9]{1,9})?\s*")


def chosen_pages(ranges: PageRanges, count: int) -> list[int]:
    """The indices of the pages named, in the order given, out of `count` pages numbered from 1."""
    if ranges is None:
        return list(range(count))
    if not isinstance(ranges, str):
        ranges = ",".join(map(str, [ranges] if isinstance(ranges, int) else ranges))
    chosen: list[int] = []
    for part in ranges.split(","):
        match = RANGE.fullmatch(part)
        if (
            not match
            or not (match["first"] or match["last"])
            or (match["last"] and not match["dash"])
        ):
            raise InputError(f"pages {ranges!r}: write them like 1-3,7 or 5-")
        first = int(match["first"] or 1)
        last = int(match["last"] or count) if match["dash"] else first
        for number in (first, last):
            if not 1 <= number <= count:
                has = "1 page" if count == 1 else f"pages 1 to {count}"
                raise InputError(f"there is no page {number}: the document has {has}")
        if first > last:
            raise InputError(f"pages {part.strip()}: the range runs backwards")
        chosen += range(first - 1, last)
    return chosen


def as_ranges(numbers: Iterable[int]) -> str:
    """Page numbers in the order given, written as `chosen_pages` reads them: "1-3,7"."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and runs[-1][-1] == number - 1:
            runs[-1][1:] = [number]
        else:
            runs.append([number])
    return ",".join("-".join(map(str, run)) for run in runs)


KEPT_OCTETS = 6 << 20  # of pages decoded for the check, so that a short fax is decoded only once
LARGE_PAGE = 1 << 25  # octets that are not held on to while the page is being coded


class FilePage(NamedTuple):
    """A page of one of the files."""

    file: str
    source: FileSource
    number: int  # from 0

    def __str__(self) -> str:
        return f"{self.file}, page {self.number + 1}"


def _open(document: object, number: int, password: bytes) -> list[FilePage]:
    name, file = opening.locate(document, number)
    with naming(name), closing(opening.open_source(file, password)) as source:
        if not len(source):
            raise InputError("the file has no pages")
    return [FilePage(name, source, index) for index in range(len(source))]


class Document(Closeable):
    """The pages of some documents, in order. It may be used from any thread.

    Every page is read and checked at once. Pixels are read again when they are asked for:
    only the latest page and up to 6 MB of others are kept.

    Args:
        paths: One document or several: paths, bytes, binary file objects or Pillow images. The
            string "-" is standard input. A file that can seek is read from its start. Objects
            are copied at once, and are neither closed nor changed.
        pages: Those to take, counted from 1 through all the files: "1-3,7", "5-" or numbers.
        content: "text" or "photo" to say what the pages are, or "auto" to find out.
        pdf_password_file: A file whose first line opens encrypted PDF files.
        force: Take what can be read of a page that is not whole, and add a finding.
        progress: Is told how many pages have been checked, and how many there are.
        stop: Ends the check early when it is set.

    Attributes:
        findings: What was repaired, guessed, left out or forced. Those about print that will
            probably be lost are added when a page is fitted to a format.
        numbers: The number that each page taken has in the files, counted from 1.
        total: How many pages the files have, taken or not.

    Raises:
        InputError: A page cannot be sent whole. The message names the file, page and cause.
    """

    def __init__(
        self,
        paths: opening.Documents,
        *,
        pages: PageRanges = None,
        content: str = "auto",
        pdf_password_file: str | Path | None = None,
        force: bool = False,
        progress: Callable[[int, int], None] | None = None,
        stop: threading.Event | None = None,
    ) -> None:
        if content not in list(Content):
            raise InputError(f"the content must be one of {', '.join(Content)}")
        self.findings: list[Finding] = []
        self._content = Content(content)
        self._force = force
        self._lock = threading.Lock()
        self._infos: dict[int, PageInfo] = {}
        self._kept: dict[int, Original] = {}
        self._room = KEPT_OCTETS
        self._latest: tuple[int, Original] | None = None
        self._source: FileSource | None = None
        if not (documents := opening.listed(paths)):
            raise InputError("no document was given")
        password = opening.read_password(pdf_password_file)
        try:
            every = [
                page for n, each in enumerate(documents, 1) for page in _open(each, n, password)
            ]
            self.total = len(every)
            self.numbers = [index + 1 for index in chosen_pages(pages, self.total)]
            self._pages = [every[number - 1] for number in self.numbers]
            self._check(progress, stop)
        except BaseException:
            self.close()
            raise

    def __len__(self) -> int:
        return len(self._pages)

    def info(self, index: int) -> PageInfo:
        """The kind and size of a page, counted from 0."""
        if index not in self._infos:
            with self._reading(index) as original:
                self._infos[index] = describe(original)
        return self._infos[index]

    def page(self, index: int, format: PageFormat, header: str | None = None) -> Page:
        """A page at the format's width and resolution, with `header` as a line above it."""
        with self._reading(index) as original:
            if original.octets > LARGE_PAGE:
                self._latest = None
            losses = Losses(working_format(original, format).resolution)
            page = fit(original, format, header, self._content, losses)
            told = {finding.rule for finding in self.findings if finding.page == index + 1}
            new = [finding for finding in losses.findings() if finding.rule not in told]
            self._accept(new, str(self._pages[index]), index + 1)
            return page

    def close(self) -> None:
        with self._lock:
            self._turn_to(None)
            self._kept.clear()

    def _check(
        self, progress: Callable[[int, int], None] | None, stop: threading.Event | None
    ) -> None:
        for source, file in {page.source: page.file for page in self._pages}.items():
            self._accept(source.findings, file)
        for index, page in enumerate(self._pages):
            if stop and stop.is_set():
                return
            self._turn_to(page.source)
            with naming(str(page)):
                faults = page.source.check(page.number)
            self._accept(faults, str(page), index + 1)
            with self._reading(index) as original:
                self._infos[index] = describe(original)
            told = {fault.rule for fault in faults}
            self._accept([f for f in original.findings if f.rule not in told], str(page), index + 1)
            del original  # before the next page takes its memory
            if progress:
                progress(index + 1, len(self))

    def _accept(self, findings: Iterable[Finding], where: str, page: int | None = None) -> None:
        for finding in findings:
            text = f"{where}: {finding.text}"
            if finding.severity is Severity.ERROR and not self._force:
                raise InputError(f"{text}; --force sends it as it is")
            self.findings.append(replace(finding, text=text, page=page))

    @contextmanager
    def _reading(self, index: int) -> Iterator[Original]:
        page = self._pages[index]
        with self._lock, naming(str(page)):
            if self._latest is None or self._latest[0] != index:
                self._turn_to(page.source)
                self._latest = index, self._kept.get(index) or page.source.original(page.number)
            original = self._latest[1]
            if index not in self._kept and original.octets <= self._room:
                self._kept[index] = original
                self._room -= original.octets
            yield original

    def _turn_to(self, source: FileSource | None) -> None:
        self._latest = None
        if self._source is not None and self._source is not source:
            self._source.close()
        self._source = source
