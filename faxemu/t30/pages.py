"""The slow work of a call: coding pages to send, and decoding and storing those received.

It runs on an executor with one worker, so jobs are done in order. In virtual time the executor
works at once; on a real port it is a thread, and the protocol goes on meanwhile.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, ParamSpec, Protocol, TypeVar

from faxemu.codecs.image import Kind, Page
from faxemu.documents import CodedPage, PageDecoder, PageEncoder, ReceivedPage
from faxemu.documents.format import PageFormat, PageInfo
from faxemu.documents.store import PageImages
from faxemu.errors import OutputError
from faxemu.findings import Finding, Rule
from faxemu.mrc.shared_ids import SharedIds
from faxemu.t30.capabilities import Capabilities
from faxemu.t30.frames import Fcf
from faxemu.t30.negotiation import Agreement, Refusal, negotiate
from faxemu.t30.profile import Profile
from faxemu.t30.result import PageRecord
from faxemu.t30.same_page import is_same_page, may_be_duplicate

P = ParamSpec("P")
T = TypeVar("T")

MOST_PAGES = 1000  # that one call may bring: some four hours of text at 14400 bit/s


class PageSource(Protocol):
    def __len__(self) -> int: ...

    def info(self, index: int) -> PageInfo: ...

    def page(self, index: int, format: PageFormat, header: str | None = None) -> Page: ...


class PageSink(Protocol):
    def add(
        self, received: ReceivedPage, *, damaged: bool = False, replaces_last: bool = False
    ) -> Path | None:
        """Returns the file that has the page's coded bytes, if it writes one."""


class PageList(list[ReceivedPage]):
    """A sink that keeps pages in memory."""

    def add(
        self, received: ReceivedPage, *, damaged: bool = False, replaces_last: bool = False
    ) -> None:
        if replaces_last and received.page:
            del self[max(index for index, kept in enumerate(self) if kept.page)]
        self.append(received)


class InlineExecutor(Executor):
    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        job: Future[T] = Future()
        try:
            job.set_result(fn(*args, **kwargs))
        except Exception as error:
            job.set_exception(error)
        return job


class PagesToSend(ABC):
    """What a sender asks of its pages, whether they are coded for the call or go as they are."""

    is_raw = False  # they go octet for octet, under a DCS of their own
    fills_last_frame = True  # with nulls, in ECM

    def __init__(self) -> None:
        self.document_ends: set[int] = set()  # the pages that EOM must follow, by index
        self.delivered: list[PageRecord] = []  # the first pages, if an earlier call brought them
        self.confirmed: set[int] = set()  # in this call, by index

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def kind(self, index: int) -> Future[Kind]: ...

    @abstractmethod
    def agreement(
        self, index: int, sender: Profile, receiver: Capabilities
    ) -> Future[Agreement | Refusal]:
        """The mode in which a page goes to this far end."""

    @abstractmethod
    def coded(self, index: int, format: PageFormat, quality: int) -> Future[CodedPage]: ...

    @abstractmethod
    def start_afresh(self) -> None:
        """The receiver may have missed a page, so no later page may lean on what went before."""


class Outgoing(PagesToSend):
    """The pages of a document. `header` gives the line above a page from its index."""

    def __init__(
        self,
        document: PageSource,
        executor: Executor | None = None,
        header: Callable[[int], str] | None = None,
    ) -> None:
        super().__init__()
        self._document = document
        self._executor = executor or InlineExecutor()
        self._header = header
        self._encoder: PageEncoder | None = None
        self._shared_ids = SharedIds()
        self._follows: tuple[int, PageFormat] | None = None  # what that encoder expects next
        self._jobs: dict[tuple[int, PageFormat], Future[CodedPage]] = {}

    def __len__(self) -> int:
        return len(self._document)

    def kind(self, index: int) -> Future[Kind]:
        return self._executor.submit(lambda: self._document.info(index).kind)

    def agreement(
        self, index: int, sender: Profile, receiver: Capabilities
    ) -> Future[Agreement | Refusal]:
        info = self._document.info
        return self._executor.submit(lambda: negotiate(sender, receiver, info(index)))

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
        self._encoder = None
        self._jobs.clear()

    def _code(self, encoder: PageEncoder, index: int, format: PageFormat) -> CodedPage:
        header = self._header(index) if self._header else None
        return encoder.encode(self._document.page(index, format, header))


class _Kept(NamedTuple):
    received: ReceivedPage
    ending: Fcf | None  # the command that followed it

    def is_same_as(self, new: ReceivedPage) -> bool:
        return is_same_page(self.received, new, was_last=self.ending is Fcf.EOP)


class Incoming:
    """The pages received. `records` and `images` have one for each page in the output file.

    With no `store`, the pages are only in `images`.
    """

    def __init__(self, store: PageSink | None, executor: Executor | None = None) -> None:
        self.records: list[PageRecord] = []
        self.images = PageImages()
        self.lost = 0  # pages that could not be decoded, and that have not surely come again
        self.gaps: list[int] = []  # the numbers of the pages after which one may be missing
        self.executor = executor or InlineExecutor()
        self._store = store
        self._decoder = PageDecoder()
        self._rejected: _Kept | None = None  # the last page, if it was rejected
        self._confirmed: _Kept | None = None  # the last page that was confirmed
        # What has happened since that page:
        self._has_trained = False
        self._has_gap = False
        self._gap_could_hold_it = False

    def ignore_colour(self) -> None:
        """Read MRC as a terminal without colour must (T.4 H.5.5). Call it before any page."""
        self._decoder = PageDecoder(bilevel_only=True)
        self.images.bilevel_only = True

    def decode(self, data: bytes, format: PageFormat) -> ReceivedPage:
        return self._decoder.decode(data, format)

    def start_over(self) -> None:
        """The sender trains again. If it missed our confirmation, that page is the next to come."""
        self._has_trained = True

    def suspect_gap(self, *, could_hold_last: bool) -> None:
        """A page may have gone unheard. Only a new copy of the last one can show that none has.

        `could_hold_last` says that there was time for a page just like the last.
        """
        self.gaps += [] if self._has_gap else [len(self.records)]
        self._has_gap = True
        self._gap_could_hold_it |= could_hold_last

    def keep_damaged(self, received: ReceivedPage) -> None:
        """Store a page that lacks a part, and that will not come again."""
        self._add(received, damaged=True)
        self._rejected = None

    def keep_rejected(self, received: ReceivedPage, ending: Fcf | None) -> None:
        """Store a page as damaged, until one that is surely a copy of it takes its place."""
        if not self._add(received, damaged=True) or received.page:
            self._rejected = _Kept(received, ending)

    def keep_confirmed(self, received: ReceivedPage, ending: Fcf) -> list[Finding]:
        """Store a good page. Returns a finding if it may be a duplicate."""
        before = self._confirmed if self._has_trained or self._has_gap else None
        found = []
        if before and self._has_gap and before.is_same_as(received):
            self.gaps.pop()
            is_as_good = len(received.bad_rows) <= len(before.received.bad_rows)
            last = self.records[-1]
            is_last_stored = not (self._rejected or last.damaged or last.possible_duplicate)
            is_asked_for = ending is before.ending and not self._gap_could_hold_it
            if is_asked_for and is_as_good and is_last_stored:
                self._rejected, before = before, None  # our RTN was for that page after all
        if before and may_be_duplicate(before.received, received):
            text = "the page is like the last, whose confirmation the sender may have missed"
            found.append(Finding.of(Rule.POSSIBLE_DUPLICATE, text))
        marked = replace(received, flaws=(*received.flaws, *found))
        self._add(marked, damaged=False, is_duplicate=bool(found))
        self._rejected, self._confirmed = None, _Kept(received, ending)
        self._has_trained = self._has_gap = self._gap_could_hold_it = False
        return found

    def _add(self, received: ReceivedPage, *, damaged: bool, is_duplicate: bool = False) -> bool:
        """Returns whether it is a copy of the page that was last rejected."""
        old, page = self._rejected, received.page
        is_copy = old is not None and old.is_same_as(received)
        if not is_copy and len(self.records) + self.lost >= MOST_PAGES:
            raise OutputError(f"a call may bring at most {MOST_PAGES:,} pages")
        replaces = is_copy and old is not None and old.received.page is not None
        stored = None
        if self._store is not None:
            stored = self._store.add(received, damaged=damaged, replaces_last=replaces)
        self.images.add(received, stored, replaces_last=replaces)
        if page is None:
            self.lost += not is_copy
            return is_copy
        if replaces:
            self.records.pop()
        elif is_copy:
            self.lost -= 1
        facts = page.width, page.height, page.resolution, len(received.data), len(received.bad_rows)
        self.records.append(
            PageRecord(received.coding, *facts, damaged, possible_duplicate=is_duplicate)
        )
        return is_copy
