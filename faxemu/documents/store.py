"""Where received pages are kept: in a file, as coded bytes in a folder beside it, or in memory."""

from __future__ import annotations

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, overload

from faxemu.closeable import Closeable
from faxemu.codecs.image import Bitmap, Page
from faxemu.documents.decoder import PageDecoder, ReceivedPage
from faxemu.documents.encoder import PageEncoder
from faxemu.documents.format import Coding, PageFormat
from faxemu.documents.opening import naming
from faxemu.documents.readers.source import File, contents
from faxemu.documents.summary import PageSummary
from faxemu.documents.writers import files
from faxemu.documents.writers.output import Output
from faxemu.errors import InputError, OutputError

if TYPE_CHECKING:
    from PIL.Image import Image

INDEX = "index.jsonl"
INDEX_VERSION = 1
MOST_IN_MEMORY = 256 << 20  # coded octets of one call: 17 hours at 33600 bit/s
COPY_OVERHEAD = 1024  # octets counted for each copy of a page, so that tiny ones are limited too
SHARE_DATA = (Coding.MRC, Coding.MRCBW, Coding.JBIG2)  # between pages


class PageStore(Closeable):
    """A .pdf, .tif or .png that is whole after every page, however the program ends.

    Nothing is written before the first page, and nothing that exists is overwritten. A path that
    will not do raises OutputError at once. Without a `file_mode` the umask says who may read.
    """

    def __init__(
        self, path: str | Path, *, keep_coded: bool = True, file_mode: int | None = None
    ) -> None:
        files.check_file_mode(file_mode)
        self.path = Path(path)
        self.folder: Path | None = None  # of the coded bytes, once there are some
        files.check_target(self.path)
        self._output = Output(self.path, file_mode, is_limited=True)
        for number in (1, 2):
            files.check_unused(self._output.path_of(number))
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
    ) -> Path | None:
        """Store a page durably, or raise OutputError and leave the earlier ones as they were.

        `replaces_last` marks a new copy of a page that was rejected. It takes the place of that
        page in the file, unless it cannot be decoded. The coded bytes of both are kept.
        Returns the file of the coded bytes.
        """
        received = replace(received, damaged=damaged or received.damaged)
        takes_place = replaces_last and self._last_is_shown
        with files.writing(self.path):
            coded = self._write_coded(received) if self._keep_coded else None
            if received.page:
                self._output.add(received, received.page, replace=takes_place)
            if coded:  # last, so that the index names no page that the file lacks
                self._add_to_index(coded, received, replaces_last)
        self._last_is_shown = takes_place or received.page is not None
        return coded

    def close(self) -> None:
        """There is nothing to finish: no file stays open between pages."""

    def _write_coded(self, received: ReceivedPage) -> Path:
        self.folder = self.folder or new_coded_folder(self.path, self._file_mode)
        path = self.folder / f"{self._copies + 1:04}.{received.coding}"
        files.create(path, received.data, mode=self._file_mode)
        self._copies += 1
        return path

    def _add_to_index(self, coded: Path, received: ReceivedPage, replaces_last: bool) -> None:
        shown_as = self._output.pages if received.page else None
        entry = {"version": INDEX_VERSION, "file": coded.name, "page": shown_as}
        entry |= {"replaces_last": replaces_last, **PageSummary.of(received).to_json()}
        line = json.dumps(entry).encode() + b"\n"
        files.extend(
            coded.with_name(INDEX), files.Addition(self._index_size, line), self._file_mode
        )
        self._index_size += len(line)


class _Copy(NamedTuple):
    coded: File
    format: PageFormat
    shares_data: bool


class PageImages(Sequence["Image"]):
    """The pages of a call as Pillow images in mode 1, L or RGB, each with `info["dpi"]`.

    Only their coded bytes are held, or the names of the files that have those. A page is decoded
    each time that it is asked for.
    """

    def __init__(self) -> None:
        self.bilevel_only = False  # how the call's decoder reads MRC
        self._copies: list[_Copy] = []  # all that came, since a page may use a rejected one's data
        self._shown: list[int] = []  # which of them are the pages
        self._held = 0
        self._resume: tuple[PageDecoder, int] | None = None  # and the next copy that it expects

    def add(self, received: ReceivedPage, stored: Path | None, *, replaces_last: bool) -> None:
        """Raises OutputError if the coded bytes are not `stored`, and there is no room for them."""
        coded: File = stored.absolute() if stored else received.data
        format, page = received.format, received.page
        if page and not received.ended and received.coding in (Coding.MH, Coding.MR):
            # Without RTC the receiver has judged where the page ends, which its bytes do not show.
            format = PageFormat(Coding.MMR, page.width, page.resolution)
            coded = PageEncoder(format).encode(page).data
        held = self._held + COPY_OVERHEAD + (len(coded) if isinstance(coded, bytes) else 0)
        if held > MOST_IN_MEMORY:
            raise OutputError(f"a call may keep at most {MOST_IN_MEMORY >> 20} MB in memory")
        if page:
            self._shown[len(self._shown) - replaces_last :] = [len(self._copies)]
        self._copies.append(_Copy(coded, format, received.coding in SHARE_DATA))
        self._held = held

    def __len__(self) -> int:
        return len(self._shown)

    @overload
    def __getitem__(self, index: int) -> Image: ...

    @overload
    def __getitem__(self, index: slice) -> list[Image]: ...

    def __getitem__(self, index: int | slice) -> Image | list[Image]:
        if isinstance(index, slice):
            return [self._image(copy) for copy in self._shown[index]]
        return self._image(self._shown[index])

    def __repr__(self) -> str:
        return f"<{len(self)} images>"

    def _image(self, wanted: int) -> Image:
        resume, self._resume = self._resume, None
        if resume is None or resume[1] > wanted:
            resume = PageDecoder(bilevel_only=self.bilevel_only), 0
        decoder, start = resume
        for copy in self._copies[start:wanted]:
            if copy.shares_data:
                _decode(decoder, copy)
        page = _decode(decoder, self._copies[wanted])
        if page is None:
            raise InputError(f"{self._copies[wanted].coded!s}: has changed since it was stored")
        self._resume = decoder, wanted + 1
        return pillow_image(page)


def _decode(decoder: PageDecoder, copy: _Copy) -> Page | None:
    with naming(copy.coded if isinstance(copy.coded, Path) else "a received page"):
        return decoder.decode(contents(copy.coded), copy.format).page


def pillow_image(page: Page) -> Image:
    from PIL import Image

    if isinstance(page.image, Bitmap):
        size = page.width, page.height
        image = Image.frombytes("1", size, page.image.rows.tobytes(), "raw", "1;I")
    else:
        image = Image.fromarray(page.image)
    image.info["dpi"] = tuple(page.resolution)
    return image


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
            files.new_folder(folder, file_mode)
            files.sync_folder(folder.parent)
            return folder
        folder = folder.with_suffix(f".coded-{next(attempts)}")
