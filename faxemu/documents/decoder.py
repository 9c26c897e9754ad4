"""Decodes the pages of a call, getting past what senders do wrong and naming each fault."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, cast

from faxemu.codecs.coder import Decoded, Hints, coder_of
from faxemu.codecs.image import MAX_CONTONE_PIXELS, Page, Resolution
from faxemu.documents.format import (
    MM_PER_INCH,
    MRC_CODINGS,
    T4_SCHEMES,
    Coding,
    PageFormat,
    inch_based,
)
from faxemu.documents.raw import RawLayout, read_as_announced, without_lead_in
from faxemu.documents.signatures import signed_coding
from faxemu.errors import DecodeError
from faxemu.findings import Finding, Rule
from faxemu.mrc.options import NoBilevelPart

if TYPE_CHECKING:
    from faxemu.mrc.decoder import DecodedMrc, Decoder
    from faxemu.mrc.renderer import PaintedStripe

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
        self._bilevel_only = bilevel_only

    def decode(self, data: bytes, format: PageFormat) -> ReceivedPage:
        """Never raises: undecodable data gives no `page`, and a finding that says why."""
        if format.coding in (Coding.MH, Coding.MR):
            data = without_lead_in(data, RawLayout(format.coding, format.width, True))
        try:
            decoded, page = self._read(data, format)
        except DecodeError as error:
            return undecodable(data, format, error)
        if inch_based(page.resolution) == inch_based(format.resolution):
            page = Page(page.image, format.resolution)
        excused = Rule.JPEG_NO_DHT if format.preferred_huffman else None
        findings = tuple(mismatches(format, decoded.coding, page))
        findings += tuple(finding for finding in decoded.flaws if finding.rule != excused)
        if decoded.coding not in (Coding.MH, Coding.MR):  # a modem adds noise as the carrier drops
            findings += junk(data[decoded.length :])
        own = data[: decoded.length] if decoded.ended else data
        return replace(received(own, format, decoded, page), flaws=findings)

    def decode_stream(self, data: bytes, coding: Coding, hints: Hints) -> Iterator[Decoded]:
        """The pages of the stream with which the data begins. Raises DecodeError."""
        if coding in MRC_CODINGS:
            return iter([self._mrc.decode(data)])
        return coder_of(coding).decode_all(data, hints)

    @cached_property
    def _mrc(self) -> Decoder:
        from faxemu.mrc.decoder import Decoder

        return Decoder(bilevel_only=self._bilevel_only)

    def _read(self, data: bytes, format: PageFormat) -> tuple[Decoded, Page]:
        """By the signature of the data if it has one, whatever the DCS says."""
        is_raw, coding = format.coding in T4_SCHEMES, signed_coding(data)
        if coding or not is_raw:
            # A DCS that selects JPEG selects CIELAB, whatever markers the stream has or lacks.
            hints = Hints(format.width, max_pixels=most_pixels(format), space="lab")
            try:
                decoded = next(self.decode_stream(data, coding or format.coding, hints))
                return decoded, page_of(decoded, format.resolution)
            except DecodeError:
                if not is_raw:  # MH, MR and MMR could begin with any octets
                    raise
        decoded = read_as_announced(data, RawLayout(format.coding, format.width, True))
        return decoded, page_of(decoded, format.resolution)


def most_pixels(format: PageFormat) -> int:
    if not format.max_length_mm:
        return MAX_CONTONE_PIXELS
    rows = format.max_length_mm / MM_PER_INCH * format.resolution.y
    return min(MAX_CONTONE_PIXELS, int(MOST_SHEETS * format.width * rows))


def page_of(decoded: Decoded, assumed: Resolution) -> Page:
    """`assumed` serves if the stream states no resolution."""
    page = Page(decoded.image, decoded.resolution or assumed)
    if not page.width or not page.height:
        raise DecodeError("the page has no pixels")
    return page


def received(data: bytes, format: PageFormat, decoded: Decoded, page: Page) -> ReceivedPage:
    layers = cast("DecodedMrc", decoded).layers if decoded.coding in MRC_CODINGS else ()
    return ReceivedPage(
        data,
        format,
        decoded.coding,
        page,
        decoded.bad_rows,
        decoded.ended,
        decoded.flaws,
        decoded.damaged,
        decoded.lost_rows,
        layers,
    )


def undecodable(data: bytes, format: PageFormat, error: DecodeError) -> ReceivedPage:
    rule = Rule.NO_BILEVEL_PART if isinstance(error, NoBilevelPart) else Rule.UNDECODABLE_PAGE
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


def junk(rest: bytes, offset: int | None = None) -> tuple[Finding, ...]:
    """Nulls may pad the last ECM frame. Anything else after the end marker is a fault."""
    count = len(rest.rstrip(b"\0"))
    text = f"{count} octets follow the end of the page"
    return (Finding.of(Rule.JUNK_AFTER_PAGE, text, offset),) if count else ()
