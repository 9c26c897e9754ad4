"""Files of coded data as a document that is sent octet for octet, valid or not."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple

from faxemu.calls.keywords import SendingKeywords
from faxemu.closeable import Closeable
from faxemu.codecs.coder import USUAL_WIDTH
from faxemu.codecs.image import Kind
from faxemu.documents import CodedPage, Coding, PageDecoder, PageFormat, ReceivedPage, opening
from faxemu.documents.coded import CodedFile
from faxemu.documents.document import chosen_pages
from faxemu.documents.format import MRC_CODINGS, T4_SCHEMES, inch_based, parse_resolution
from faxemu.documents.mistakes import diagnose, diagnose_next_page, is_faultless
from faxemu.documents.readers.coded import read_coded_file
from faxemu.errors import DecodeError, InputError
from faxemu.findings import Finding, Rule
from faxemu.mrc.check import Checker
from faxemu.t30.capabilities import Capabilities
from faxemu.t30.hex_parsing import mode_from_hex
from faxemu.t30.mode import Mode
from faxemu.t30.negotiation import Agreement, Refusal
from faxemu.t30.pages import InlineExecutor, PagesToSend
from faxemu.t30.profile import Profile
from faxemu.t30.raw import Needs, agree, examine, least_mode

WHOLE_FRAME = "frame"
MOST_NULLS = 1 << 20
ONLY_INSIDE_MRC = (Coding.JBIG2, Coding.T45)
OF_PIXELS = ("header", "quality", "pdf_password_file")  # keywords that coded data has no use for


class RawPage(NamedTuple):
    coded: CodedPage  # with its nulls
    mode: Mode
    file: int  # which of the files it is in
    findings: tuple[Finding, ...]


class RawDocument(Closeable):
    """The pages of some coded files. Each octet of a file is in exactly one of its pages.

    `findings`, `numbers` and `total` are as in `Document`. Raises InputError.
    """

    def __init__(self, documents: opening.Documents, keywords: SendingKeywords) -> None:
        dcs, resolution = keywords["dcs"], keywords["resolution"]
        self._given = None if dcs is None else mode_from_hex(dcs)
        self._resolution = None if resolution is None else parse_resolution(str(resolution))
        self._force = keywords["force"]
        self._nulls = _count_of_nulls(keywords["pad"])
        self.fills_last_frame = keywords["pad"] == WHOLE_FRAME
        self._check_options(keywords)
        if not (files := opening.listed(documents)):
            raise InputError("no document was given")
        every = [page for n, file in enumerate(files, 1) for page in self._read(file, n)]
        self.total = len(every)
        self.numbers = [index + 1 for index in chosen_pages(keywords["pages"], self.total)]
        self.pages = [every[number - 1] for number in self.numbers]
        self.findings = [
            replace(finding, page=number)
            for number, page in enumerate(self.pages, 1)
            for finding in page.findings
        ]

    def __len__(self) -> int:
        return len(self.pages)

    def close(self) -> None:
        """The files were read whole."""

    def agreement(
        self, index: int, sender: Profile, receiver: Capabilities | None
    ) -> Agreement | Refusal:
        """With no `receiver`, that with a far end which takes any stream."""
        mode, force = self.pages[index].mode, self._force or receiver is None
        offer = receiver or replace(sender.capabilities, extensions=mode.extensions)
        return agree(sender, offer, mode, is_given=self._given is not None, force=force)

    def outgoing(self) -> PagesToSend:
        return _RawPages(self)

    def _check_options(self, keywords: SendingKeywords) -> None:
        unused = [name for name, value in keywords.items() if name in OF_PIXELS and value]
        for name in unused + ["content"] * (keywords["content"] != "auto"):
            option = name.replace("_", "-")
            raise InputError(f"--raw sends the data as it is, so it takes no --{option}")
        if self._given and self._resolution:
            raise InputError("--dcs gives the resolution, so it takes no --resolution")
        if self._given and self.fills_last_frame and not self._given.ecm:
            raise InputError("--pad frame needs ECM frames, but the DCS lacks ECM (bit 27)")

    def _read(self, document: object, number: int) -> list[RawPage]:
        name, file = opening.locate(document, number)
        with opening.naming(name):
            if not isinstance(file, Path | bytes):
                raise InputError("a Pillow image has no coded data to send")
            opening.check_file(file)
            checker, parts = Checker(), list(self._split(read_coded_file(file)))
            examined = [examine(found, checker) for _, found in parts]
            modes = list(self._modes(examined))
        pages: list[RawPage] = []
        for (data, found), (page, _), mode in zip(parts, examined, modes, strict=True):
            faults = *_wrong_bit_order(data, found), *_misfit(page, mode)
            findings = tuple(each.within(f"{name}, page {len(pages) + 1}") for each in faults)
            coded = replace(page, data=data + bytes(self._nulls))
            pages.append(RawPage(coded, mode, number, findings))
        return pages

    def _split(self, data: bytes) -> Iterator[tuple[bytes, ReceivedPage]]:
        """The octets of each page, up to the next, and what can be made of them."""
        format = self._given.format if self._given else None
        width = format.width if format else USUAL_WIDTH
        resolution = format.resolution if format else self._resolution
        try:
            starts = _page_starts(
                CodedFile(data, PageDecoder(), width, resolution, draws_mrc=False)
            )
        except DecodeError as error:
            if format is None:
                raise InputError(f"{error}; --dcs says what to send it as") from None
            starts = {0: ReceivedPage(data, format, format.coding, None)}
        for start, end in pairwise([*starts, len(data)]):
            yield data[start:end], starts[start]

    def _modes(self, pages: list[tuple[CodedPage, Needs]]) -> Iterator[Mode]:
        """MRC pages of one size have one DCS, since a new DCS may end the data that they share."""

        def run(number: int) -> object:
            page = pages[number][0]
            return (page.width, page.resolution) if page.coding in MRC_CODINGS else number

        for _, numbers in groupby(range(len(pages)), run):
            alike = [pages[number] for number in numbers]
            needs = reduce(operator.or_, (needs for _, needs in alike))
            yield from (self._mode(page, needs) for page, _ in alike)

    def _mode(self, page: CodedPage, needs: Needs) -> Mode:
        if self._given:
            return replace(self._given, extensions=needs.extensions)
        if page.coding in ONLY_INSIDE_MRC:
            raise InputError(
                f"T.30 carries {page.coding.name} only inside MRC, so no DCS selects this file; "
                "code it as MRC, or say with --dcs what to send it as"
            )
        if self._resolution and inch_based(self._resolution) != inch_based(page.resolution):
            raise InputError(f"the stream states {page.resolution} dpi; only --dcs can overrule it")
        return least_mode(page, needs)


def _page_starts(file: CodedFile) -> dict[int, ReceivedPage]:
    """Each page by its offset. One with a classic mistake is read as it was meant."""
    data, start, starts = file.data, 0, dict[int, ReceivedPage]()
    diagnosis = None if is_faultless(file) else diagnose(data, file.width)
    while True:
        meant = diagnosis.mistake.mended if diagnosis else data
        shift = len(data) - len(meant)
        for offset, page in replace(file, data=meant).walk():
            starts.setdefault(max(start, offset + shift), page)  # A JBIG2 file is one stream.
        junk = next((f.offset for f in page.flaws if f.rule == Rule.JUNK_AFTER_PAGE), None)
        diagnosis = diagnose_next_page(meant[junk:], file.width, page.coding) if junk else None
        if not junk or not diagnosis:
            return starts
        start = junk + shift


def _count_of_nulls(pad: int | str | None) -> int:
    if pad in (None, WHOLE_FRAME):
        return 0
    with suppress(ValueError):
        if 0 <= (count := int(str(pad))) <= MOST_NULLS:
            return count
    raise InputError(f'--pad must be "{WHOLE_FRAME}" or a number up to {MOST_NULLS}, not {pad!r}')


def _wrong_bit_order(data: bytes, found: ReceivedPage) -> Iterator[Finding]:
    """A file of MH, MR or MMR may have either bit order, but the line has one."""
    if found.coding in T4_SCHEMES and found.page and not data.startswith(found.data):
        text = (
            "it goes as it is, with its bits reversed for the line, where the lowest bit of each "
            "octet is the first; `encode --lsb-first` writes that order"
        )
        yield Finding.of(Rule.WRONG_BIT_ORDER, text)


def _misfit(page: CodedPage, mode: Mode) -> Iterator[Finding]:
    format = mode.format
    if format.mrc and page.resolution.x in format.mrc.resolutions:
        format = format.at(page.resolution)
    if page.height and page.width != format.width:
        text = f"the DCS says {format.width} pixels a row, but the page has {page.width}"
        yield Finding.of(Rule.WRONG_WIDTH, text)


class _RawPages(PagesToSend):
    """Each file is a document of its own, since the IDs of shared data hold within one."""

    is_raw = True

    def __init__(self, document: RawDocument) -> None:
        super().__init__()
        self._document = document
        self.fills_last_frame = document.fills_last_frame
        pairs = enumerate(pairwise(document.pages))
        self.document_ends = {index for index, (one, next) in pairs if one.file != next.file}

    def __len__(self) -> int:
        return len(self._document)

    def kind(self, index: int) -> Future[Kind]:
        return InlineExecutor().submit(lambda: self._document.pages[index].mode.format.kind)

    def agreement(
        self, index: int, sender: Profile, receiver: Capabilities
    ) -> Future[Agreement | Refusal]:
        return InlineExecutor().submit(self._document.agreement, index, sender, receiver)

    def coded(self, index: int, format: PageFormat, quality: int) -> Future[CodedPage]:
        return InlineExecutor().submit(lambda: self._document.pages[index].coded)

    def start_afresh(self) -> None:
        """A page that is sent again has the same octets."""
