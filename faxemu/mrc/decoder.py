"""From T.44 streams to pages."""

from contextlib import suppress
from dataclasses import dataclass, field

from faxemu.codecs.coder import Decoded
from faxemu.codecs.image import Bitmap, Page, Pixels, Resolution
from faxemu.codecs.table import Coding
from faxemu.errors import DecodeError
from faxemu.findings import Finding, Rule
from faxemu.mrc.options import NoBilevelPart
from faxemu.mrc.reader import read_page
from faxemu.mrc.renderer import PaintedStripe, Renderer, shows_only_masks
from faxemu.mrc.shared import SharedMemory
from faxemu.mrc.stream import PageStream, find

BASIC_RESOLUTION = 200
LOSSES = frozenset({Rule.MRC_DAMAGED, Rule.MRC_TRUNCATED, Rule.MRC_SHARED_MISSING})


@dataclass(frozen=True, eq=False, kw_only=True)
class DecodedMrc(Decoded):
    page: Page
    stream: PageStream
    # What `page` was painted from. It is empty if that takes too much memory to keep.
    layers: tuple[PaintedStripe, ...] = field(default=(), repr=False)

    @property
    def image(self) -> Bitmap | Pixels:
        return self.page.image


class Decoder:
    """Reads the pages of one call or file in order, and keeps the data that they share.

    With `bilevel_only` it is the MRCbw reader of T.4 H.5.5, which ignores every image layer.
    """

    def __init__(self, *, bilevel_only: bool = False) -> None:
        self._bilevel_only = bilevel_only
        self._memory = SharedMemory()

    def decode(self, data: bytes, start: int = 0) -> DecodedMrc:
        """Decode the page at `start`. Raises DecodeError only if nothing can be made of it."""
        stream = read_page(data, start)
        uses, sharing_findings = self._memory.follow(stream)
        findings = [*stream.flaws, *sharing_findings]
        if not stream.header.width or not stream.height:
            cause = f": {findings[0].text}" if findings else ""
            raise DecodeError(f"the T.44 page has no pixels{cause}")
        renderer = Renderer(stream, uses)
        is_bilevel = is_mrcbw(stream)
        image = renderer.bitmap() if is_bilevel or self._bilevel_only else renderer.pixels()
        if isinstance(image, Bitmap) and not is_bilevel and not image.rows.any():
            raise NoBilevelPart("the T.44 page has no bi-level part: it is all in image layers")
        dpi = stream.header.resolution or BASIC_RESOLUTION
        if not stream.header.resolution:
            findings.append(
                Finding.of(Rule.MRC_RESOLUTION, f"the SOP gives no resolution; {dpi} is assumed")
            )
        damaged = renderer.damaged or not stream.ended or any(f.rule in LOSSES for f in findings)
        page = Page(image, Resolution(dpi, dpi))
        return DecodedMrc(
            coding=Coding.MRCBW if isinstance(image, Bitmap) else Coding.MRC,
            page=page,
            stream=stream,
            length=stream.length,
            ended=stream.ended,
            damaged=damaged,
            flaws=(*findings, *renderer.findings),
            resolution=page.resolution,
            layers=tuple(renderer.painted),
        )


def is_mrcbw(stream: PageStream) -> bool:
    """Whether the page is its masks in black on white, as T.4 H.5.5.2 has it.

    Naming no image coder is not enough: base colours, their gamut and virtual masks still apply.
    """
    has_colours = stream.header.image_coders or find(stream.optional_segments, "OMSg")
    return not has_colours and all(map(shows_only_masks, stream.stripes))


def mrc_coding(data: bytes) -> Coding:
    """Whether a page is MRC or MRCbw, found without decoding a layer."""
    with suppress(DecodeError):
        if is_mrcbw(read_page(data)):
            return Coding.MRCBW
    return Coding.MRC
