"""The slow work of a call: coding pages to send, and decoding and storing those received.

It runs on an executor with one worker, so jobs are done in order. In virtual time the executor
works at once; on a real port it is a thread, and the protocol goes on meanwhile.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import ParamSpec, Protocol, TypeVar

from faxemu.codecs.image import Bitmap, Page
from faxemu.documents import CodedPage, PageDecoder, PageEncoder, ReceivedPage
from faxemu.documents.format import PageFormat, PageInfo
from faxemu.mrc.shared_ids import SharedIds
from faxemu.t30.result import PageRecord

P = ParamSpec("P")
T = TypeVar("T")

SAME_PAGE = 0.75  # the share of a rejected page's good rows that its new copy must have


class PageSource(Protocol):
    def __len__(self) -> int: ...

    def info(self, index: int) -> PageInfo: ...

    def page(self, index: int, format: PageFormat, header: str | None = None) -> Page: ...


class PageSink(Protocol):
    def add(
        self, received: ReceivedPage, *, damaged: bool = False, replaces_last: bool = False
    ) -> None: ...


class PageList(list[ReceivedPage]):
    """A sink that keeps pages in memory."""

    def add(
        self, received: ReceivedPage, *, damaged: bool = False, replaces_last: bool = False
    ) -> None:
        if replaces_last:
            self.remove(next(page for page in reversed(self) if page.page is not None))
        self.append(received)


class InlineExecutor(Executor):
    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        job: Future[T] = Future()
        try:
            job.set_result(fn(*args, **kwargs))
        except Exception as error:
            job.set_exception(error)
        return job


class Outgoing:
    """The pages to send. `header` gives the line above a page from its index."""

    def __init__(
        self,
        document: PageSource,
        executor: Executor | None = None,
        header: Callable[[int], str] | None = None,
    ) -> None:
        self.document_ends: set[int] = set()  # the pages that EOM must follow, by index
        self.delivered: list[PageRecord] = []  # the first pages, if an earlier call brought them
        self.confirmed: set[int] = set()  # in this call, by index
        self._document = document
        self._executor = executor or InlineExecutor()
        self._header = header
        self._encoder: PageEncoder | None = None
        self._shared_ids = SharedIds()
        self._follows: tuple[int, PageFormat] | None = None  # what that encoder expects next
        self._jobs: dict[tuple[int, PageFormat], Future[CodedPage]] = {}

    def __len__(self) -> int:
        return len(self._document)

    def info(self, index: int) -> Future[PageInfo]:
        return self._executor.submit(self._document.info, index)

    def coded(self, index: int, format: PageFormat, quality: int) -> Future[CodedPage]:
        """Start on a page, or return the job already started.

        Pages that follow one another in one format have one encoder, and so may share data.
        """
        if (index, format) not in self._jobs:
            if self._encoder is None or self._follows != (index, format):
                self._encoder = PageEncoder(format, quality=quality, shared_ids=self._shared_ids)
            self._follows = index + 1, format
            self._jobs = {key: job for key, job in self._jobs.items() if key[0] == index - 1}
            job = self._executor.submit(self._code, self._encoder, index, format)
            self._jobs[index, format] = job
        return self._jobs[index, format]

    def start_afresh(self) -> None:
        """The receiver may have missed a page, so no later page may lean on what went before."""
        self._encoder = None
        self._jobs.clear()

    def _code(self, encoder: PageEncoder, index: int, format: PageFormat) -> CodedPage:
        header = self._header(index) if self._header else None
        return encoder.encode(self._document.page(index, format, header))


class Incoming:
    """The pages received. `records` has one for each page in the output file."""

    def __init__(self, store: PageSink, executor: Executor | None = None) -> None:
        self.records: list[PageRecord] = []
        self.lost = 0  # pages that could not be decoded, and that will not come again
        self.executor = executor or InlineExecutor()
        self._store = store
        self._decoder = PageDecoder()
        self._rejected_rows: set[int] | None = None

    def ignore_colour(self) -> None:
        """Read MRC as a terminal without colour must (T.4 H.5.5). Call it before any page."""
        self._decoder = PageDecoder(bilevel_only=True)

    def decode(self, data: bytes, format: PageFormat) -> ReceivedPage:
        return self._decoder.decode(data, format)

    def keep(self, received: ReceivedPage, *, damaged: bool, rejected: bool = False) -> None:
        """Store a page. A new copy of one that was rejected takes its place.

        Some senders take a rejection for success and move on, so only the rows can tell.
        """
        page = received.page
        if page is None:
            self._store.add(received, damaged=True)
            self.lost += not rejected
            return
        before = self._rejected_rows
        rows = _good_rows(received) if rejected or before is not None else set()
        is_copy = before is not None and (
            len(before & rows) >= SAME_PAGE * min(len(before), len(rows) or len(before))
        )
        self._store.add(received, damaged=damaged, replaces_last=is_copy)
        self._rejected_rows = rows if rejected else None
        if is_copy:
            self.records.pop()
        size = page.width, page.height, page.resolution, len(received.data)
        self.records.append(PageRecord(received.coding, *size, len(received.bad_rows), damaged))


def _good_rows(received: ReceivedPage) -> set[int]:
    """A hash of each distinct row that was decoded without error."""
    assert received.page is not None
    image = received.page.image
    rows = image.rows if isinstance(image, Bitmap) else image
    bad = set(received.bad_rows)
    return {hash(row.tobytes()) for index, row in enumerate(rows) if index not in bad}
