"""Go through a coded file page by page."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from faxemu.codecs import jpeg, t45
from faxemu.codecs.image import Resolution
from faxemu.documents.coded import USUAL_WIDTH, read_pages, without_padding
from faxemu.documents.decoder import ReceivedPage, junk, mismatches
from faxemu.documents.format import LENGTH_MARGIN, MM_PER_INCH, T4_SCHEMES, Coding, PageFormat
from faxemu.documents.inspection.export import Export, exporting
from faxemu.documents.inspection.mrc import outline_mrc
from faxemu.documents.inspection.outlines import outline
from faxemu.documents.inspection.result import InspectedPage, Inspection, Part
from faxemu.documents.opening import check_file, naming
from faxemu.documents.readers.coded import read_coded_file
from faxemu.documents.signatures import signed_coding
from faxemu.documents.summary import PageSummary
from faxemu.errors import DecodeError
from faxemu.findings import Finding, Rule
from faxemu.mrc.check import Checker, colour_use
from faxemu.mrc.check.structure import RESOLUTIONS
from faxemu.mrc.decoder import Decoder, is_mrcbw
from faxemu.mrc.reader import read_page

NO_RESOLUTION = Resolution(0, 0)
OF_MODEMS = (Rule.LEADING_NOISE, Rule.JUNK_AFTER_PAGE)  # added as a carrier comes and goes
UNDECODABLE = {
    Coding.T85: Rule.JBIG_UNDECODABLE,
    Coding.JBIG2: Rule.JBIG2_DAMAGED,
    Coding.JPEG: Rule.JPEG_UNDECODABLE,
    Coding.T851: Rule.JPEG_UNDECODABLE,
    Coding.T43: Rule.T43_UNDECODABLE,
    Coding.T45: Rule.T45_UNDECODABLE,
}


def inspect_file(
    path: str | Path,
    format: PageFormat | None = None,
    *,
    mrcbw: bool = False,
    width: int | None = None,
    t45: bool = False,
    folder: str | Path | None = None,
) -> Inspection:
    """Describe and check each page, and against the `format` of a DCS if one is given.

    `mrcbw` holds MRC pages to T.4 H.5.5, `width` is that of raw data, and `t45` reads the file as
    lists of T.45 values. Images of the pages and their layers go into `folder`. Damage gives
    breaches; InputError means that the file cannot be read or is in no known coding.
    """
    with naming(path):
        check_file(Path(path))
        data = read_coded_file(Path(path))
    width = width or (format.width if format else USUAL_WIDTH)
    with exporting(Path(folder)) if folder else nullcontext() as export, naming(path):
        inspector = _Inspector(data, format, mrcbw, width, export)
        pages = list(_value_lists(data) if t45 else inspector.pages())
    return Inspection(len(data), pages, export.paths if export else [])


class _Inspector:
    def __init__(
        self, data: bytes, format: PageFormat | None, mrcbw: bool, width: int, export: Export | None
    ) -> None:
        self._data = data
        self._format = format
        self._mrcbw = mrcbw
        self._width = width
        self._export = export
        self._checker = Checker(mrcbw=mrcbw)
        self._decoder = Decoder()
        self._number = 0

    def pages(self) -> Iterator[InspectedPage]:
        """MRC pages are taken apart here; the others are read as `decode` reads them."""
        data, offset = self._data, 0
        if (first := signed_coding(data)) in (None, Coding.JBIG2):
            yield from self._jbig2_pages() if first else self._raw_pages()
            return
        while coding := signed_coding(data[offset:]):
            page = self._mrc_page(offset) if coding is Coding.MRC else self._signed_page(offset)
            size = page.summary.size or len(data)
            offset = len(data) - len(rest := without_padding(data[offset + size :]))
            if coding is Coding.MRC and not signed_coding(rest):
                stray = tuple(replace(finding, offset=offset) for finding in junk(rest))
                page = replace(page, breaches=page.breaches + stray)
            yield page

    def _read(self, data: bytes) -> Iterator[ReceivedPage]:
        resolution = self._format.resolution if self._format else None
        return read_pages(data, width=self._width, resolution=resolution)

    def _signed_page(self, offset: int) -> InspectedPage:
        received = next(self._read(self._data[offset:]))
        parts = (part.moved(offset) for part in outline(received.coding, received.data))
        return self._judged(received, offset, parts)

    def _raw_pages(self) -> Iterator[InspectedPage]:
        data, offset = self._data, 0
        for received in self._read(data):
            size = len(received.data)
            parts = outline(received.coding, received.data) or [self._rows(received, offset)]
            yield self._judged(received, offset, (part.moved(offset) for part in parts))
            offset += size
            if received.coding not in (Coding.MH, Coding.MR):
                offset = len(data) - len(data[offset:].lstrip(b"\0"))

    def _rows(self, received: ReceivedPage, offset: int) -> Part:
        size = len(received.data)
        is_low_first = self._data[offset : offset + size] == received.data
        end = "EOFB" if received.coding is Coding.MMR else "RTC"
        facts = [f"{'least' if is_low_first else 'most'} significant bit first"]
        facts += [f"{len(received.bad_rows)} bad", end if received.ended else f"no {end}"]
        return Part("rows", 0, size, ", ".join(facts))

    def _jbig2_pages(self) -> Iterator[InspectedPage]:
        """Each page is given the segments up to its end, and the last one all that are left."""
        parts, pages = list(outline(Coding.JBIG2, self._data)), []
        for received in self._read(self._data):
            ends = (at for at, part in enumerate(parts, 1) if part.name == "end of page")
            count = next(ends, len(parts))
            own, parts = parts[:count], parts[count:]
            pages.append(self._judged(received, own[0].offset if own else len(self._data), own))
        yield from pages[:-1]
        yield replace(pages[-1], parts=(*pages[-1].parts, *parts))

    def _judged(self, received: ReceivedPage, offset: int, parts: Iterable[Part]) -> InspectedPage:
        self._number += 1
        format, summary = self._format, PageSummary.of(received)
        if self._export and received.page:
            self._export.add_page(self._number, received.page)
        if self._export and any(finding.rule == Rule.JPEG_COMPONENTS for finding in received.flaws):
            self._export.add_components(self._number, received)
        found = [*_flaws(received, format), *_check_resolution(received)]
        if self._mrcbw:
            found.append(
                Finding.of(Rule.WRONG_CODING, f"the page is {received.coding.name}, not MRCbw")
            )
        if format and received.page:
            found += mismatches(format, received.coding, received.page)
            found += [*_check_options(received, format), *_check_length(summary, format)]
        breaches = tuple(each for each in found if not each.is_note)
        notes = tuple(each for each in found if each.is_note)
        return InspectedPage(summary, offset, tuple(parts), breaches, notes)

    def _mrc_page(self, offset: int) -> InspectedPage:
        self._number += 1
        data, format = self._data, self._format
        viewer = None
        if self._export:
            with suppress(DecodeError):
                dpi = read_page(data, offset).header.resolution
                viewer = partial(self._export.add_layer, self._number, dpi)
                self._export.add_page(self._number, self._decoder.decode(data, offset).page)
        report = self._checker.check(data, format, start=offset, viewer=viewer)
        stream, found = report.stream, list(report.breaches)
        if stream is None:
            summary = PageSummary(Coding.MRC, 0, 0, NO_RESOLUTION, len(data) - offset, damaged=True)
            return InspectedPage(summary, offset, (), report.breaches)
        header = stream.header
        summary = PageSummary(
            Coding.MRCBW if is_mrcbw(stream) else Coding.MRC,
            header.width,
            stream.height,
            Resolution(header.resolution, header.resolution),
            stream.length,
            damaged=report.damaged,
        )
        if format and not format.mrc:
            text = f"the DCS says {format.coding.name}, but the page is {summary.coding.name}"
            found.append(Finding.of(Rule.WRONG_CODING, text))
        found += _check_length(summary, format) if format else ()
        parts = outline_mrc(stream)
        return InspectedPage(summary, offset, parts, tuple(found), report.notes, header.mode)


def _flaws(received: ReceivedPage, format: PageFormat | None) -> Iterator[Finding]:
    coding = received.coding
    # Raw data states no width, and only a DCS tells whether JPEG may leave out its tables.
    excused = [Rule.WRONG_WIDTH] if coding in (*T4_SCHEMES, Coding.T45) else []
    excused += [Rule.JPEG_NO_DHT] if not format or format.preferred_huffman else []
    for finding in received.flaws:
        if finding.rule == Rule.UNDECODABLE_PAGE:  # named so that it gets the clause of its coding
            yield replace(finding, rule=UNDECODABLE.get(coding, finding.rule))
        elif coding in (Coding.MH, Coding.MR) and finding.rule in OF_MODEMS:
            yield replace(finding, is_note=True)
        elif finding.rule not in excused:
            yield finding


def _check_resolution(received: ReceivedPage) -> Iterator[Finding]:
    if received.page and received.coding in (Coding.JPEG, Coding.T851):
        dpi = jpeg.describe(received.data).dpi
        if dpi and dpi not in RESOLUTIONS:
            yield Finding.of(Rule.JPEG_RESOLUTION, f"G3FAX0 gives {dpi} dpi")


def _check_options(received: ReceivedPage, format: PageFormat) -> Iterator[Finding]:
    with suppress(DecodeError):
        if received.coding is Coding.T85:
            yield from colour_use.check_t85_stripe(received.data, format.t85_any_stripe)
        elif received.coding is Coding.T43:
            yield from colour_use.of_t43(received.data).check(format.colour)
        elif received.coding in (Coding.JPEG, Coding.T851):
            picture = jpeg.describe(received.data)
            yield from colour_use.check_jpeg_process(picture)
            yield from colour_use.of_jpeg(picture).check(format.colour)


def _check_length(page: PageSummary, format: PageFormat) -> Iterator[Finding]:
    if format.max_length_mm and page.resolution.y:
        mm = page.height / page.resolution.y * MM_PER_INCH
        if mm > format.max_length_mm * LENGTH_MARGIN:
            text = f"the DCS says {format.max_length_mm} mm, but the page is {mm:.0f} mm long"
            yield Finding.of(Rule.DCS_LENGTH, text)


def _value_lists(data: bytes) -> Iterator[InspectedPage]:
    """Each list is shown as a page of one row."""
    offset = 0
    while data[offset:].strip(b"\0") or not offset:
        try:
            values = t45.decode(data[offset:])
        except DecodeError as error:
            if not offset:
                raise
            summary = PageSummary(Coding.T45, 0, 0, NO_RESOLUTION, len(data) - offset, damaged=True)
            yield InspectedPage(
                summary, offset, (), (Finding.of(Rule.T45_HEADER, str(error), offset),)
            )
            return
        size, flaws = values.length, values.flaws
        summary = PageSummary(
            Coding.T45, len(values.values), 1, NO_RESOLUTION, size, 0, bool(flaws)
        )
        parts = tuple(part.moved(offset) for part in outline(Coding.T45, data[offset:]))
        yield InspectedPage(summary, offset, parts, flaws)
        offset += size
