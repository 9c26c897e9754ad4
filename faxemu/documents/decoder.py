"""Decodes the pages of a call, getting past what senders do wrong and naming each fault."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from faxemu.codecs.image import MAX_CONTONE_PIXELS, Page
from faxemu.documents.decoded_page import DecodedPage
from faxemu.documents.format import MM_PER_INCH, T4_SCHEMES, Coding, PageFormat, inch_based
from faxemu.documents.raw import RawLayout, read_as_announced, without_lead_in
from faxemu.documents.signatures import signed_coding
from faxemu.documents.streams import NothingToShow, StreamReader
from faxemu.errors import DecodeError
from faxemu.findings import Finding, Rule

if TYPE_CHECKING:
    from faxemu.mrc.painting import PaintedStripe

MRC_CODINGS = {Coding.MRC, Coding.MRCBW}
# Of the announced size: room for a page at twice the resolution, or an overlong one.
MOST_SHEETS = 5


@dataclass(frozen=True)
class ReceivedPage:
    data: bytes  # as on a Class 1 line, without whatever followed the end marker
    format: PageFormat  # what was announced; `coding` and `page` are what came
    coding: Coding
    page: Page | None  # None if nothing could be made of the data
    bad_rows: tuple[int, ...] = ()
    ended: bool = True  # the end marker came
    flaws: tuple[Finding, ...] = ()
    damaged: bool = False  # some of the image is lost, or was made up in repair
    lost_rows: int = 0  # an estimate of the rows that noise took whole; they are not in `page`
    # What an MRC page was painted from, so that a PDF can keep its layers.
    layers: tuple[PaintedStripe, ...] = field(default=(), compare=False, repr=False)


class PageDecoder:
    """One for each call, since MRC pages may share data. `bilevel_only` makes an MRCbw reader."""

    def __init__(self, *, bilevel_only: bool = False) -> None:
        # A DCS that selects JPEG selects CIELAB, whatever markers the stream has or lacks.
        self._streams = StreamReader(bilevel_only=bilevel_only, jpeg_space="lab")

    def decode(self, data: bytes, format: PageFormat) -> ReceivedPage:
        """Never raises: undecodable data gives no `page`, and a finding that says why."""
        if format.coding in (Coding.MH, Coding.MR):
            data = without_lead_in(data, RawLayout(format.coding, format.width, True))
        try:
            reading = self._read(data, format)
        except DecodeError as error:
            return undecodable(data, format, error)
        resolution = reading.resolution_or(format.resolution)
        if inch_based(resolution) == inch_based(format.resolution):
            resolution = format.resolution
        page = Page(reading.image, resolution)
        excused = Rule.JPEG_NO_DHT if format.preferred_huffman else None
        flaws = tuple(mismatches(format, reading.coding, page))
        flaws += tuple(finding for finding in reading.flaws if finding.rule != excused)
        if reading.coding not in (Coding.MH, Coding.MR):  # a modem adds noise as the carrier drops
            flaws += junk(data[reading.length :])
        return received(data, format, reading, page, flaws)

    def _read(self, data: bytes, format: PageFormat) -> DecodedPage:
        if coding := signed_coding(data):
            try:
                return self._streams.read(data, coding, most_pixels(format))
            except DecodeError:
                if format.coding not in T4_SCHEMES:  # which could begin with any octets
                    raise
        if format.coding in T4_SCHEMES:
            return read_as_announced(data, RawLayout(format.coding, format.width, True))
        return self._streams.read(data, format.coding, most_pixels(format))


def most_pixels(format: PageFormat) -> int:
    if not format.max_length_mm:
        return MAX_CONTONE_PIXELS
    rows = format.max_length_mm / MM_PER_INCH * format.resolution.y
    return min(MAX_CONTONE_PIXELS, int(MOST_SHEETS * format.width * rows))


def received(
    data: bytes, format: PageFormat, reading: DecodedPage, page: Page, flaws: tuple[Finding, ...]
) -> ReceivedPage:
    return ReceivedPage(
        data[: reading.length] if reading.ended else data,
        format,
        reading.coding,
        page,
        reading.bad_rows,
        reading.ended,
        flaws,
        reading.damaged,
        reading.lost_rows,
        reading.layers,
    )


def undecodable(data: bytes, format: PageFormat, error: DecodeError) -> ReceivedPage:
    rule = Rule.NO_BILEVEL_PART if isinstance(error, NothingToShow) else Rule.UNDECODABLE_PAGE
    finding = Finding.of(rule, str(error))
    return ReceivedPage(data, format, format.coding, None, (), False, (finding,), damaged=True)


def mismatches(format: PageFormat, coding: Coding, page: Page) -> Iterator[Finding]:
    if coding is not format.coding and {coding, format.coding} != MRC_CODINGS:
        text = f"the DCS says {format.coding.name}, but the page is {coding.name}"
        yield Finding.of(Rule.WRONG_CODING, text)
    if format.mrc and page.resolution.x in format.mrc.resolutions - {100}:
        format = format.at(page.resolution)  # a DCS may name several for the main mask
    if page.width != format.width:
        text = f"the DCS says {format.width} pixels a row, but the page has {page.width}"
        yield Finding.of(Rule.WRONG_WIDTH, text)
    if page.resolution != format.resolution:
        text = f"the DCS says {format.resolution} dpi, but the page is {page.resolution}"
        yield Finding.of(Rule.WRONG_RESOLUTION, text)


def junk(rest: bytes) -> tuple[Finding, ...]:
    """Nulls may pad the last ECM frame. Anything else after the end marker is a fault."""
    count = len(rest.rstrip(b"\0"))
    return (
        (Finding.of(Rule.JUNK_AFTER_PAGE, f"{count} octets follow the end of the page"),)
        if count
        else ()
    )
