"""T.44 pages whose structure is the point of a scenario."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from faxemu.codecs import t4
from faxemu.codecs.image import Bitmap, Page
from faxemu.conformance.peers.samples import Maker, Sample, coded, drawing, painting
from faxemu.documents import Coding, PageEncoder, PageFormat
from faxemu.mrc.options import MrcOptions
from faxemu.mrc.stream import (
    BACKGROUND,
    BLACK,
    FOREGROUND,
    MAIN_MASK,
    WHITE,
    Box,
    Header,
    Layer,
    LayerCoder,
    MrcSegment,
    PageStream,
    Stripe,
)
from faxemu.mrc.writer import write_page

UNASSIGNED_SEGMENT = MrcSegment(200, b"for a later edition")


def _options(format: PageFormat) -> MrcOptions:
    assert format.mrc is not None
    return format.mrc


def _mask(bitmap: Bitmap, dpi: int) -> Layer:
    whole = Box(0, 0, bitmap.width, bitmap.height)
    return Layer(MAIN_MASK, LayerCoder.named("mh"), t4.encode(bitmap, "mh"), dpi, whole)


def striped(*heights: int, edit: Callable[[Stripe], Stripe] = lambda stripe: stripe) -> Maker:
    """An MRCbw page with an MH mask in each stripe. `edit` may alter the stripes."""

    def make(format: PageFormat) -> Sample:
        dpi, width = format.resolution.x, format.width
        bitmap = drawing(1, width, sum(heights), bars=3)
        stripes, top = [], 0
        for height in heights:
            mask = _mask(Bitmap(bitmap.rows[top : top + height], width), dpi)
            stripes.append(edit(Stripe(height, (mask,))))
            top += height
        header = Header(_options(format).mode, (LayerCoder.named("mh"),), (), dpi, width)
        return Sample(write_page(PageStream(header, tuple(stripes))), bitmap)

    return make


def masked_by(coder: str) -> Maker:
    """A bi-level page in that coder, whatever else the DCS allows."""

    def make(format: PageFormat) -> Sample:
        options = replace(_options(format), mask_coders=frozenset({coder}))
        return coded(drawing(1, format.width), replace(format, mrc=options))

    return make


def after_unassigned_segment(stripe: Stripe) -> Stripe:
    return replace(stripe, before=(UNASSIGNED_SEGMENT,))


def with_colours_reversed(stripe: Stripe) -> Stripe:
    back, fore = Layer(BACKGROUND, base_colour=BLACK), Layer(FOREGROUND, base_colour=WHITE)
    return replace(stripe, layers=(*stripe.layers, back, fore))


def mask_over_picture(format: PageFormat) -> Sample:
    """A colour stream. An MRCbw reader must make of it the mask alone."""
    dpi, bitmap = format.resolution.x, drawing(1, format.width)
    picture = coded(painting(1, format.width), replace(format, coding=Coding.JPEG, mrc=None))
    mask, jpeg = _mask(bitmap, dpi), LayerCoder.named("jpeg")
    background = Layer(BACKGROUND, jpeg, picture.data, dpi, mask.box, WHITE)
    header = Header(_options(format).mode, (LayerCoder.named("mh"),), (jpeg,), dpi, format.width)
    stripe = Stripe(bitmap.height, (mask, background))
    return Sample(write_page(PageStream(header, (stripe,))), bitmap)


def sharing_symbols(format: PageFormat) -> list[Maker]:
    """Two pages of text. The second uses the JBIG2 symbols that the first has left behind."""
    options = replace(_options(format), mask_coders=frozenset({"jbig2"}))
    encoder = PageEncoder(replace(format, mrc=options))

    def text(number: int) -> Maker:
        bitmap = drawing(number, format.width, bars=0)
        return lambda _: Sample(encoder.encode(Page(bitmap, format.resolution)).data, bitmap)

    return [text(1), text(2)]


def tallest_layered_stripe(stream: PageStream) -> int:
    stripes = stream.stripes
    layered = (s for s in stripes if sum(layer.coder is not None for layer in s.layers) > 1)
    return max((stripe.height for stripe in layered), default=0)
