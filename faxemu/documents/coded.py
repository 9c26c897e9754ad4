"""Files of coded pages, one after another, in any coding."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

from faxemu.codecs.bits import reverse_bits
from faxemu.codecs.coder import USUAL_WIDTH, Decoded, DecodedBitmap, Hints, coder_of
from faxemu.codecs.image import Bitmap, Resolution
from faxemu.documents.decoder import PageDecoder, ReceivedPage, junk, page_of, received, undecodable
from faxemu.documents.format import (
    FINE,
    RESOLUTIONS,
    STANDARD,
    T4_SCHEMES,
    Coding,
    PageFormat,
    Paper,
    inch_based,
)
from faxemu.documents.raw import SAMPLE, RawLayout, find_layout, good_rows, has_short_period, score
from faxemu.documents.signatures import container, signed_coding
from faxemu.errors import DecodeError
from faxemu.findings import Finding, Rule

LONGEST_STANDARD_PAGE = 1410  # rows: B4 and Legal at 3.85 lines/mm
T85_LEADING_NULLS = 2
TEXT = re.compile(rb"[ -~\s]*")


def find_coding(data: bytes, *, width: int = USUAL_WIDTH) -> Coding | None:
    """The coding of a file's first page, from its content. `width` helps with raw MMR."""
    coding = stream_coding(data, width)
    if coding is Coding.MRC:
        from faxemu.mrc.decoder import mrc_coding

        return mrc_coding(data)
    layout = None if coding else raw_layout(data, width)
    return layout.coding if layout else coding


def read_pages(
    data: bytes,
    *,
    width: int = USUAL_WIDTH,
    resolution: Resolution | None = None,
    bilevel_only: bool = False,
) -> Iterator[ReceivedPage]:
    """Every page of a coded file. `width` and `resolution` serve where the coding states none.

    Damage gives findings, and a page that cannot be decoded has no image. DecodeError means that
    the file is in no known coding, or holds no page at all.
    """
    file = CodedFile(data, PageDecoder(bilevel_only=bilevel_only), width, resolution)
    return (page for _, page in file.walk())


@dataclass(frozen=True)
class CodedFile:
    """The walk over a file that `decode` and `inspect` share."""

    data: bytes
    decoder: PageDecoder
    width: int = USUAL_WIDTH
    resolution: Resolution | None = None
    draws_mrc: bool = True  # otherwise an MRC page is only found, and comes without an image
    coding: Coding | None = None  # to read the first page as, whatever its content

    def walk(self) -> Iterator[tuple[int, ReceivedPage]]:
        """Each page with its offset. Raises DecodeError at once if the coding is unknown."""
        if self.coding in T4_SCHEMES:
            return self._raw_pages_in(self.coding)
        if coding := self.coding or stream_coding(self.data, self.width):
            return self._streams(coding)
        if layout := raw_layout(self.data, self.width):
            return self._raw_pages(layout)
        if kind := container(self.data):
            raise DecodeError(f"this is an ordinary {kind} file, not coded fax data")
        text = f"not fax data in any known coding (MMR was tried {self.width} pixels wide)"
        raise DecodeError(text)

    def _streams(self, first: Coding) -> Iterator[tuple[int, ReceivedPage]]:
        data = self.data
        coding: Coding | None = first
        while coding:
            offset, stream = len(self.data) - len(data), data
            for page in self._pages_of(stream, coding):
                data = without_padding(stream[max(1, len(page.data)) :])
                # Junk could pass for T.45, so that is looked for only in a file of T.45.
                coding = (
                    stream_coding(data, self.width) if first is Coding.T45 else signed_coding(data)
                )
                yield offset, page if coding else self._before_junk(page, data)

    def _pages_of(self, data: bytes, coding: Coding) -> Iterator[ReceivedPage]:
        format = PageFormat(coding, self.width if coding is Coding.T45 else USUAL_WIDTH, FINE)
        if coding is Coding.MRC and not self.draws_mrc:
            yield ReceivedPage(data[: stream_length(data, coding)], format, coding, None)
            return
        try:
            for decoded in self.decoder.decode_stream(data, coding, Hints(self.width)):
                yield as_page(data[: decoded.length], decoded, self.resolution)
        except DecodeError as error:
            yield undecodable(data[: stream_length(data, coding)], format, error)

    def _raw_pages_in(self, coding: Coding) -> Iterator[tuple[int, ReceivedPage]]:
        """In the bit order that makes more sense, even if neither makes enough to tell a coding."""
        layout = raw_layout(self.data, self.width)
        if layout is None or layout.coding is not coding:
            orders = (RawLayout(coding, self.width, is_low) for is_low in (False, True))
            layout = max(orders, key=lambda each: good_rows(each.decode(self.data[:SAMPLE])))
        try:
            layout.read(self.data)
        except DecodeError as error:
            return iter([(0, undecodable(self.data, PageFormat(coding, self.width, FINE), error))])
        return self._raw_pages(layout)

    def _raw_pages(self, first: RawLayout) -> Iterator[tuple[int, ReceivedPage]]:
        data = self.data
        layout: RawLayout | None = first
        while layout:
            offset, rows = len(self.data) - len(data), layout.read(data)
            own, data = data[: rows.length], data[rows.length :]
            assumed = self.resolution or (STANDARD if looks_standard(own, layout, rows) else None)
            page = as_page(own if layout.low_bit_first else reverse_bits(own), rows, assumed)
            if layout.width != self.width:
                text = f"rows are {layout.width} pixels wide, not {self.width}"
                page = replace(page, flaws=(*page.flaws, Finding.of(Rule.WRONG_WIDTH, text)))
            if layout.coding is Coding.MMR:
                data = data.lstrip(b"\0")  # no row of MMR begins with a null octet
            layout = next_layout(data, layout)
            yield offset, page if layout else self._before_junk(page, data)

    def _before_junk(self, page: ReceivedPage, rest: bytes) -> ReceivedPage:
        return replace(page, flaws=page.flaws + junk(rest, len(self.data) - len(rest)))


def stream_coding(data: bytes, width: int) -> Coding | None:
    """Any coding but MH, MR and MMR, which have no header. MRCbw counts as MRC."""
    from faxemu.codecs import t45

    return signed_coding(data) or (Coding.T45 if t45.is_page(data, width) else None)


def stream_length(data: bytes, coding: Coding) -> int:
    """Where a page ends without decoding it, if its markers tell; otherwise at the very end."""
    from faxemu.mrc.reader import read_page

    with suppress(DecodeError):
        return read_page(data).length if coding is Coding.MRC else coder_of(coding).length(data)
    return len(data)


def raw_layout(data: bytes, width: int) -> RawLayout | None:
    # The strips of a TIFF or PDF file would pass for raw data with noise before it, and some text
    # for MMR.
    if container(data) or TEXT.fullmatch(data[:SAMPLE]):
        return None
    return find_layout(data, RawLayout(Coding.MH, width, False))


def without_padding(data: bytes) -> bytes:
    """What follows the nulls that filled a page's last ECM frame."""
    nulls = len(data) - len(data.lstrip(b"\0"))
    t85 = data[max(0, nulls - T85_LEADING_NULLS) :]
    return t85 if signed_coding(t85) else data[nulls:]


def next_layout(data: bytes, last: RawLayout) -> RawLayout | None:
    if not data:
        return None
    sample = data[:SAMPLE]
    return (
        last if last.coding is not Coding.MMR and score(last, sample) else find_layout(data, last)
    )


def looks_standard(data: bytes, layout: RawLayout, rows: DecodedBitmap) -> bool:
    return (
        layout.coding is Coding.MR
        and usual_resolution(layout.width) == FINE
        and rows.bitmap.height <= LONGEST_STANDARD_PAGE
        and has_short_period(data, layout)
    )


def usual_resolution(width: int) -> Resolution:
    """Fine or the higher resolution that has this width in T.4; square pixels if none has."""
    choices = (FINE, *(each for each in RESOLUTIONS if each.x == each.y > FINE.x))
    fitting = (each for each in choices if width in (paper.pixels(each) for paper in Paper))
    return next(fitting, inch_based(FINE))


def as_page(data: bytes, decoded: Decoded, assumed: Resolution | None) -> ReceivedPage:
    image = decoded.image
    if isinstance(image, Bitmap):
        usual = usual_resolution(image.width)
    else:
        usual = inch_based(usual_resolution(image.shape[1]))
    page = page_of(decoded, assumed or usual)
    return received(data, PageFormat(decoded.coding, page.width, page.resolution), decoded, page)
