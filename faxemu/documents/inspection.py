"""`faxemu inspect`: describes and checks each page of a coded file, and writes its images."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from faxemu.codecs import jpeg
from faxemu.codecs.coder import USUAL_WIDTH, Hints, Part, Terms, coder_of
from faxemu.codecs.image import Page, Resolution
from faxemu.codecs.mistakes import swapped_lengths
from faxemu.codecs.t45 import T45
from faxemu.codecs.table import CODERS, Coding
from faxemu.documents.coded import CodedFile, find_coding
from faxemu.documents.decoder import PageDecoder, ReceivedPage, mismatches
from faxemu.documents.format import LENGTH_MARGIN, MM_PER_INCH, T4_SCHEMES, PageFormat, parse_coding
from faxemu.documents.mistakes import Diagnosis, diagnose, diagnose_next_page, is_faultless
from faxemu.documents.opening import check_file, naming
from faxemu.documents.readers.coded import read_coded_file
from faxemu.documents.signatures import signed_coding
from faxemu.documents.summary import PageSummary
from faxemu.documents.writers.compression import png_bytes
from faxemu.documents.writers.files import check_unused, writing
from faxemu.errors import DecodeError, OutputError
from faxemu.findings import Finding, Rule
from faxemu.mrc.check import Checker
from faxemu.mrc.decoder import BASIC_RESOLUTION, Decoder, is_mrcbw
from faxemu.mrc.layers import Image, Mask
from faxemu.mrc.outline import outline_mrc, role_of
from faxemu.mrc.reader import read_page
from faxemu.mrc.stream import Layer

NO_RESOLUTION = Resolution(0, 0)
OF_MODEMS = (Rule.LEADING_NOISE, Rule.JUNK_AFTER_PAGE)  # added as a carrier comes and goes


@dataclass(frozen=True)
class InspectedPage:
    summary: PageSummary
    offset: int
    parts: tuple[Part, ...]
    breaches: tuple[Finding, ...]  # the findings that are not notes
    notes: tuple[Finding, ...] = ()
    mode: int | None = None  # of T.44

    def to_json(self) -> dict[str, object]:
        facts = {key: value for key, value in self.summary.to_json().items() if key != "flaws"}
        parts = [part.to_json() for part in self.parts]
        return {**facts, "mode": self.mode, "offset": self.offset, "parts": parts}


@dataclass(frozen=True)
class Inspection:
    size: int  # of the file
    pages: list[InspectedPage]
    paths: list[Path]  # the images written

    @property
    def ok(self) -> bool:
        return not any(page.breaches for page in self.pages)

    def to_json(self) -> dict[str, object]:
        pages = list(enumerate(self.pages, 1))
        return {
            "ok": self.ok,
            "file_bytes": self.size,
            "pages": [page.to_json() for page in self.pages],
            "findings": [_json(number, each) for number, page in pages for each in page.breaches],
            "notes": [_json(number, each) for number, page in pages for each in page.notes],
            "files": [str(path) for path in self.paths],
        }

    def lines(self) -> Iterator[str]:
        for number, page in enumerate(self.pages, 1):
            yield f"page {number}: {page.summary}"
            yield from [f"{'offset':>9} {'size':>8}"] if page.parts else []
            for part in page.parts:
                yield from part.lines()
            yield ""
        yield from (f"wrote {path}" for path in self.paths)
        for number, page in enumerate(self.pages, 1):
            for each in page.notes + page.breaches:
                where = "" if each.offset is None else f", offset {each.offset}"
                yield f"{'note' if each.is_note else 'breach'}: page {number}{where}: {each}"
        count = sum(len(page.breaches) for page in self.pages)
        yield {0: "no breach found", 1: "1 breach"}.get(count, f"{count} breaches")


def _json(page: int, finding: Finding) -> dict[str, object]:
    return {"page": page, "offset": None} | finding.to_json()


def inspect_file(
    path: str | Path,
    format: PageFormat | None = None,
    *,
    coding: Coding | str | None = None,
    mrcbw: bool = False,
    width: int | None = None,
    t45: bool = False,
    folder: str | Path | None = None,
) -> Inspection:
    """Describe and check each page, and against the `format` of a DCS if one is given.

    `faxemu.t30.hex_parsing.mode_from_hex(dcs, nss).format` gives the format of a DCS in hex.
    `coding` is what the file is meant to be, `mrcbw` holds MRC pages to T.4 H.5.5, `width` is that
    of raw data, and `t45` reads the file as lists of T.45 values. Images of the pages and their
    layers go into `folder`. Damage gives findings; InputError means that the file cannot be read
    or is in no known coding.
    """
    meant = None if coding is None else parse_coding(coding)
    if meant is Coding.MRCBW:
        meant, mrcbw = Coding.MRC, True
    with naming(path):
        check_file(Path(path))
        data = read_coded_file(Path(path))
    width = width or (format.width if format else USUAL_WIDTH)
    with _exporting(Path(folder)) if folder else nullcontext() as export, naming(path):
        resolution = format.resolution if format else None
        file = CodedFile(data, PageDecoder(), width, resolution, draws_mrc=False, coding=meant)
        inspector = _Inspector(data, format, mrcbw, export)
        pages = list(_value_lists(data)) if t45 else inspector.pages(file)
    return Inspection(len(data), pages, export.paths if export else [])


class _Inspector:
    def __init__(
        self, data: bytes, format: PageFormat | None, mrcbw: bool, export: _Export | None
    ) -> None:
        self._data = data
        self._format = format
        self._mrcbw = mrcbw
        self._export = export
        self._checker = Checker(mrcbw=mrcbw)
        self._decoder = Decoder()
        self._unclaimed: tuple[Part, ...] = ()  # the parts of a stream beyond its pages so far

    def pages(self, file: CodedFile) -> list[InspectedPage]:
        """A classic mistake is looked for only where the data, read as it is, has a fault."""
        data = self._data
        is_known = signed_coding(data) or is_faultless(file)
        if not is_known and (found := diagnose(data, file.width)):
            return [self._mistaken_stream(0, found)]
        *pages, last = self._pages_as_they_are(file)
        junk = next((f for f in last.breaches if f.rule == Rule.JUNK_AFTER_PAGE), None)
        end = junk.offset if junk else None
        if end and (found := diagnose_next_page(data[end:], file.width, last.summary.coding)):
            last = replace(last, breaches=tuple(f for f in last.breaches if f is not junk))
            return [*pages, last, self._mistaken_stream(end, found)]
        return [*pages, last]

    def _mistaken_stream(self, offset: int, found: Diagnosis) -> InspectedPage:
        """All that follows `offset`, as one page that cannot be decoded."""
        size = len(self._data) - offset
        return _unreadable(found.coding, offset, size, (found.mistake.at(offset),))

    def _pages_as_they_are(self, file: CodedFile) -> list[InspectedPage]:
        other = _other_coding(file)
        pages = []
        for number, (offset, received) in enumerate(
            replace(file, coding=other or file.coding).walk(), 1
        ):
            inspect = self._mrc_page if received.coding is Coding.MRC else self._page
            pages.append(inspect(number, offset, received))
        pages[-1] = replace(pages[-1], parts=pages[-1].parts + self._unclaimed)
        if file.coding and other:
            text = f"the file is {other.name}, not {file.coding.name}"
            finding = Finding.of(Rule.WRONG_CODING, text, 0)
            pages[0] = replace(pages[0], breaches=(finding, *pages[0].breaches))
        return pages

    def _parts(self, offset: int, received: ReceivedPage) -> tuple[Part, ...]:
        """Each page of a JBIG2 file is given the segments up to its end."""
        size = len(received.data)
        if received.coding in T4_SCHEMES:
            is_low_first = self._data[offset : offset + size] == received.data
            end = "EOFB" if received.coding is Coding.MMR else "RTC"
            facts = [f"{'least' if is_low_first else 'most'} significant bit first"]
            facts += [f"{len(received.bad_rows)} bad", end if received.ended else f"no {end}"]
            return (Part("rows", offset, size, ", ".join(facts)),)
        parts = self._unclaimed or coder_of(received.coding).describe(received.data, offset)
        ends = (at for at, part in enumerate(parts, 1) if part.ends_page)
        count = next(ends, len(parts))
        self._unclaimed = parts[count:]
        return parts[:count]

    def _page(self, number: int, offset: int, received: ReceivedPage) -> InspectedPage:
        format, summary = self._format, PageSummary.of(received)
        found = list(_decoding_findings(received, format))
        if self._mrcbw:
            text = f"the page is {received.coding.name}, not MRCbw"
            found.append(Finding.of(Rule.WRONG_CODING, text))
        if received.page:
            if self._export:
                self._export.add_page(number, received.page)
                self._export.add_components(number, received)
            found += mismatches(format, received.coding, received.page) if format else ()
            terms = Terms(format.colour, format.t85_any_stripe) if format else Terms()
            with suppress(DecodeError):
                found += coder_of(received.coding).check(received.data, terms)
            found += _check_length(summary, format)
        start = self._unclaimed[0].offset if self._unclaimed else offset
        faults = tuple(each for each in found if not each.is_note)
        if faults and not self._unclaimed:
            causes = swapped_lengths(self._data[offset:], received.coding)
            faults = (*(cause.at(offset) for cause in causes), *faults)
        notes = tuple(each for each in found if each.is_note)
        return InspectedPage(summary, start, self._parts(offset, received), faults, notes)

    def _mrc_page(self, number: int, offset: int, received: ReceivedPage) -> InspectedPage:
        data, format, viewer = self._data, self._format, None
        if self._export:
            with suppress(DecodeError):
                dpi = read_page(data, offset).header.resolution
                viewer = partial(self._export.add_layer, number, dpi)
                self._export.add_page(number, self._decoder.decode(data, offset).page)
        report = self._checker.check(data, format, start=offset, viewer=viewer)
        stream, found = report.stream, list(report.breaches)
        if stream is None:
            return _unreadable(Coding.MRC, offset, len(received.data), report.breaches)
        header, coding = stream.header, Coding.MRCBW if is_mrcbw(stream) else Coding.MRC
        size = header.width, stream.height, Resolution(header.resolution, header.resolution)
        summary = PageSummary(coding, *size, stream.length, damaged=report.damaged)
        if format and not format.mrc:
            text = f"the DCS says {format.coding.name}, but the page is {coding.name}"
            found.append(Finding.of(Rule.WRONG_CODING, text))
        faults = (*found, *_check_length(summary, format), *received.flaws)
        return InspectedPage(
            summary, offset, outline_mrc(stream), faults, report.notes, header.mode
        )


def _other_coding(file: CodedFile) -> Coding | None:
    """The coding of a file that is plainly not in the one that it is meant to have."""
    if file.coding is None:
        return None
    found = signed_coding(file.data)
    if not found and not is_faultless(file):
        is_plain = is_faultless(replace(file, coding=None))
        found = find_coding(file.data, width=file.width) if is_plain else None
    return None if found is file.coding else found


def _decoding_findings(received: ReceivedPage, format: PageFormat | None) -> Iterator[Finding]:
    coding = received.coding
    # Raw data states no width, and only a DCS tells whether JPEG may leave out its tables.
    excused = [Rule.WRONG_WIDTH] if coding in (*T4_SCHEMES, Coding.T45) else []
    excused += [Rule.JPEG_NO_DHT] if not format or format.preferred_huffman else []
    for finding in received.flaws:
        if finding.rule == Rule.UNDECODABLE_PAGE:  # named so that it gets the clause of its coding
            yield replace(finding, rule=CODERS[coding].undecodable)
        elif coding in (Coding.MH, Coding.MR) and finding.rule in OF_MODEMS:
            yield replace(finding, is_note=True)
        elif finding.rule not in excused:
            yield finding


def _check_length(page: PageSummary, format: PageFormat | None) -> Iterator[Finding]:
    if format and format.max_length_mm and page.resolution.y:
        mm = page.height / page.resolution.y * MM_PER_INCH
        if mm > format.max_length_mm * LENGTH_MARGIN:
            text = f"the DCS says {format.max_length_mm} mm, but the page is {mm:.0f} mm long"
            yield Finding.of(Rule.DCS_LENGTH, text)


def _unreadable(
    coding: Coding, offset: int, size: int, findings: tuple[Finding, ...]
) -> InspectedPage:
    summary = PageSummary(coding, 0, 0, NO_RESOLUTION, size, damaged=True)
    return InspectedPage(summary, offset, (), findings)


def _value_lists(data: bytes) -> Iterator[InspectedPage]:
    """Each list of T.45 values is shown as a page of one row."""
    offset = 0
    while data[offset:].strip(b"\0") or not offset:
        try:
            runs = T45.decode(data[offset:], Hints(is_layer=True))
        except DecodeError as error:
            if not offset:
                raise
            finding = Finding.of(Rule.T45_HEADER, str(error), offset)
            yield _unreadable(Coding.T45, offset, len(data) - offset, (finding,))
            return
        size = len(runs.values), 1, NO_RESOLUTION, runs.length
        summary = PageSummary(Coding.T45, *size, damaged=runs.damaged)
        yield InspectedPage(summary, offset, T45.describe(data[offset:], offset), runs.flaws)
        offset += runs.length


class _Export:
    """Writes pages and their layers as PNG files."""

    def __init__(self, folder: Path, scratch: Path) -> None:
        self._folder = folder
        self._scratch = scratch
        self._names: dict[str, None] = {}

    @property
    def paths(self) -> list[Path]:
        return [self._folder / name for name in self._names]

    def add_page(self, number: int, page: Page) -> None:
        self._add(f"page-{number}.png", page)

    def add_components(self, number: int, received: ReceivedPage) -> None:
        """Each component in grey, if a JPEG or T.851 page has one that it does not show."""
        if all(finding.rule != Rule.JPEG_COMPONENTS for finding in received.flaws):
            return
        for index, greys in enumerate(jpeg.decode(received.data).components(), 1):
            page = Page(greys, received.format.resolution)
            self._add(f"page-{number}-component-{index}.png", page)

    def add_layer(
        self, number: int, main_dpi: int, stripe: int, layer: Layer, decoded: Mask | Image
    ) -> None:
        """At the layer's own resolution. A mask is black where it selects its image."""
        dpi = round(main_dpi / decoded.scale) or BASIC_RESOLUTION
        image = decoded.bitmap if isinstance(decoded, Mask) else decoded.pixels
        role = role_of(layer).replace(" ", "-")
        name = f"page-{number}-stripe-{stripe}-layer-{layer.number}-{role}.png"
        self._add(name, Page(image, Resolution(dpi, dpi)))

    def _add(self, name: str, page: Page) -> None:
        check_unused(self._folder / name)
        if page.width and page.height:
            with writing(self._folder):
                (self._scratch / name).write_bytes(png_bytes(page))
            self._names[name] = None


@contextmanager
def _exporting(folder: Path) -> Iterator[_Export]:
    """No image takes its place until all are written, and none replaces a file."""
    with writing(folder):
        if folder.exists() and not folder.is_dir():
            raise OutputError(f"{folder}: is a file, not a folder")
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".faxemu-", dir=folder) as scratch:
            export = _Export(folder, Path(scratch))
            yield export
            for path in export.paths:
                Path(scratch, path.name).replace(path)
