"""Files of coded pages, one after another, in any coding."""

import re
from collections.abc import Iterator
from dataclasses import replace

from faxemu.codecs.bits import reverse_bits
from faxemu.codecs.image import Bitmap, Page, Resolution
from faxemu.documents.decoded_page import DecodedPage
from faxemu.documents.decoder import ReceivedPage, junk, received, undecodable
from faxemu.documents.format import (
    FINE,
    RESOLUTIONS,
    STANDARD,
    Coding,
    PageFormat,
    Paper,
    inch_based,
)
from faxemu.documents.raw import (
    SAMPLE,
    RawLayout,
    find_layout,
    has_short_period,
    score,
)
from faxemu.documents.signatures import container, signed_coding
from faxemu.documents.streams import StreamReader, mrc_coding, read_jbig2, stream_length
from faxemu.documents.t45_pages import is_t45, read_t45
from faxemu.errors import DecodeError
from faxemu.findings import Finding, Rule

USUAL_WIDTH = 1728
LONGEST_STANDARD_PAGE = 1410  # rows: B4 and Legal at 3.85 lines/mm
T85_LEADING_NULLS = 2
TEXT = re.compile(rb"[ -~\s]*")


def find_coding(data: bytes, *, width: int = USUAL_WIDTH) -> Coding | None:
    """The coding of a file's first page, from its content. `width` helps with raw MMR."""
    if coding := signed_coding(data):
        return mrc_coding(data) if coding is Coding.MRC else coding
    if is_t45(data, width):
        return Coding.T45
    layout = raw_layout(data, width)
    return layout.coding if layout else None


def raw_layout(data: bytes, width: int) -> RawLayout | None:
    # The strips of a TIFF or PDF file would pass for raw data with noise before it, and some text
    # for MMR.
    if container(data) or TEXT.fullmatch(data[:SAMPLE]):
        return None
    return find_layout(data, RawLayout(Coding.MH, width, False))


def read_pages(
    data: bytes,
    *,
    width: int = USUAL_WIDTH,
    resolution: Resolution | None = None,
    bilevel_only: bool = False,
) -> Iterator[ReceivedPage]:
    """Every page of a coded file. `width` and `resolution` serve where the coding states none.

    Damage gives flaws, and a page that cannot be decoded has no image. DecodeError means that the
    file is in no known coding, or holds no page at all.
    """
    coding = signed_coding(data)
    if coding is Coding.JBIG2:
        return (as_page(data, reading, resolution) for reading in read_jbig2(data))
    if coding:
        return stream_pages(data, resolution, StreamReader(bilevel_only=bilevel_only))
    if is_t45(data, width):
        return t45_pages(data, width, resolution)
    if layout := raw_layout(data, width):
        return raw_pages(data, layout, width, resolution)
    if kind := container(data):
        raise DecodeError(f"this is an ordinary {kind} file, not coded fax data")
    raise DecodeError(f"not fax data in any known coding (MMR was tried {width} pixels wide)")


def stream_pages(
    data: bytes, resolution: Resolution | None, reader: StreamReader
) -> Iterator[ReceivedPage]:
    while coding := signed_coding(data):
        try:
            reading = reader.read(data, coding)
            page, length = as_page(data, reading, resolution), reading.length
        except DecodeError as error:
            length = stream_length(data, coding)
            page = undecodable(data[:length], PageFormat(coding, USUAL_WIDTH, FINE), error)
        data = without_padding(data[max(1, length) :])
        yield page if signed_coding(data) else with_flaws(page, *junk(data))


def without_padding(data: bytes) -> bytes:
    """What follows the nulls that filled a page's last ECM frame."""
    nulls = len(data) - len(data.lstrip(b"\0"))
    t85 = data[max(0, nulls - T85_LEADING_NULLS) :]
    return t85 if signed_coding(t85) else data[nulls:]


def t45_pages(data: bytes, width: int, resolution: Resolution | None) -> Iterator[ReceivedPage]:
    has_more = True
    while has_more:
        try:
            reading = read_t45(data, width)
        except DecodeError as error:
            yield undecodable(data, PageFormat(Coding.T45, width, FINE), error)
            return
        page, data = as_page(data, reading, resolution), data[reading.length :].lstrip(b"\0")
        has_more = is_t45(data, width)
        yield page if has_more else with_flaws(page, *junk(data))


def raw_pages(
    data: bytes, first: RawLayout, width: int, resolution: Resolution | None
) -> Iterator[ReceivedPage]:
    layout: RawLayout | None = first
    while layout:
        reading = layout.read(data)
        own, data = data[: reading.length], data[reading.length :]
        is_standard = looks_standard(own, layout, reading)
        own = own if layout.low_bit_first else reverse_bits(own)
        page = as_page(own, reading, resolution or (STANDARD if is_standard else None))
        if layout.width != width:
            text = f"rows are {layout.width} pixels wide, not {width}"
            page = with_flaws(page, Finding.of(Rule.WRONG_WIDTH, text))
        if layout.coding is Coding.MMR:
            data = data.lstrip(b"\0")  # no row of MMR begins with a null octet
        layout = next_layout(data, layout)
        yield page if layout else with_flaws(page, *junk(data))


def next_layout(data: bytes, last: RawLayout) -> RawLayout | None:
    if not data:
        return None
    sample = data[:SAMPLE]
    return (
        last if last.coding is not Coding.MMR and score(last, sample) else find_layout(data, last)
    )


def looks_standard(data: bytes, layout: RawLayout, reading: DecodedPage) -> bool:
    assert isinstance(reading.image, Bitmap)
    return (
        layout.coding is Coding.MR
        and usual_resolution(layout.width) == FINE
        and reading.image.height <= LONGEST_STANDARD_PAGE
        and has_short_period(data, layout)
    )


def usual_resolution(width: int) -> Resolution:
    """Fine or the higher resolution that has this width in T.4; square pixels if none has."""
    choices = (FINE, *(each for each in RESOLUTIONS if each.x == each.y > FINE.x))
    fitting = (each for each in choices if width in (paper.pixels(each) for paper in Paper))
    return next(fitting, inch_based(FINE))


def as_page(data: bytes, reading: DecodedPage, assumed: Resolution | None) -> ReceivedPage:
    image = reading.image
    if isinstance(image, Bitmap):
        usual = usual_resolution(image.width)
    else:
        usual = inch_based(usual_resolution(image.shape[1]))
    page = Page(image, reading.resolution_or(assumed or usual))
    format = PageFormat(reading.coding, page.width, page.resolution)
    return received(data, format, reading, page, reading.flaws)


def with_flaws(page: ReceivedPage, *flaws: Finding) -> ReceivedPage:
    return replace(page, flaws=page.flaws + flaws)
