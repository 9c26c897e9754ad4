"""What a DCS selected, and whether the headers of a page keep to it or to MRCbw."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from faxemu.codecs.image import ColourOptions, Resolution
from faxemu.codecs.t42 import ColourUse
from faxemu.findings import Finding, Rule
from faxemu.mrc.colours import BaseColours
from faxemu.mrc.options import MrcOptions
from faxemu.mrc.stream import (
    BACKGROUND,
    BLACK,
    MAX_STRIPE_LINES,
    NOWHERE,
    WHITE,
    Header,
    Ident,
    PageStream,
    Stripe,
)

IMAGES_ONLY_DPI = 100


class Format(Protocol):
    """The part of `faxemu.documents.PageFormat` that binds a T.44 stream."""

    @property
    def width(self) -> int: ...
    @property
    def resolution(self) -> Resolution: ...
    @property
    def colour(self) -> ColourOptions: ...
    @property
    def mrc(self) -> MrcOptions | None: ...
    @property
    def preferred_huffman(self) -> bool: ...


@dataclass(frozen=True)
class Selection:
    """What binds a page. Whatever is None is not known, and so is not checked."""

    options: MrcOptions | None = None
    format: Format | None = None

    @classmethod
    def of(cls, terms: MrcOptions | Format | None) -> Selection:
        if terms is None or isinstance(terms, MrcOptions):
            return cls(terms)
        return cls(terms.mrc, terms)

    @property
    def is_mrcbw(self) -> bool:
        return self.options is not None and not self.options.image_coders

    @property
    def colour(self) -> ColourOptions | None:
        return self.format.colour if self.format else None

    def check_page(self, page: PageStream) -> Iterator[Finding]:
        if self.options:
            yield from _check_coders(page, self.options)
        if self.format and self.options:
            yield from _check_size(page.header, self.format, self.options)
        if self.colour and not self.is_mrcbw:
            yield from _base_colour_use(page).check(self.colour, "the base colours have")

    def check_stripe(self, stripe: Stripe) -> Iterator[Finding]:
        coded = sum(layer.coder is not None for layer in stripe.layers)
        is_bound = self.options and not self.options.page_stripes and coded > 1
        if is_bound and stripe.height > MAX_STRIPE_LINES:
            yield Finding.of(
                Rule.DCS_STRIPE_HEIGHT, f"it has {coded} layers and {stripe.height} lines"
            )

    def check_resolution(self, dpi: int, is_mask: bool, header: Header) -> Iterator[Finding]:
        if not self.options:
            return
        if dpi not in (header.resolution, *self.options.resolutions):
            yield Finding.of(Rule.DCS_RESOLUTION, f"{dpi} dpi is not selected")
        elif is_mask and dpi == IMAGES_ONLY_DPI and self.format:
            yield Finding.of(Rule.DCS_RESOLUTION, f"a mask has {dpi} dpi")


def _check_coders(page: PageStream, options: MrcOptions) -> Iterator[Finding]:
    header = page.header
    if header.mode > options.mode:
        yield Finding.of(
            Rule.DCS_MODE, f"the page is Mode {header.mode}, and the DCS says {options.mode}"
        )
    selected = {"mh", *options.mask_coders, *options.image_coders}
    selected |= {"jpeg"} if "t851" in selected else set()  # T.44 has one bit for both
    coders = {*header.mask_coders, *header.image_coders}
    coders |= {layer.coder for layer in page.layers() if layer.coder}
    for name in sorted({coder.name for coder in coders} - selected):
        yield Finding.of(Rule.DCS_CODER, f"{name} is not selected")
    if not options.ycc and any(coder.is_ycc for coder in coders):
        yield Finding.of(Rule.DCS_YCC, "the page has YCC layers")


def _check_size(header: Header, format: Format, options: MrcOptions) -> Iterator[Finding]:
    """A DCS may name several resolutions, and the main mask may have any of them."""
    dpi, finest = header.resolution, format.resolution.x
    if dpi not in (finest, *options.resolutions):
        yield Finding.of(Rule.WRONG_RESOLUTION, f"the DCS says {finest} dpi, but the page is {dpi}")
    elif header.width != (width := format.width // (finest // 100) * dpi // 100):
        text = f"the DCS says {width} pixels a row, but the page has {header.width}"
        yield Finding.of(Rule.WRONG_WIDTH, text)


def _base_colour_use(page: PageStream) -> ColourUse:
    space = BaseColours.of(page)
    neutral = bytes(space.gamut.white()[1:]) if not space.is_ycc else b"\x80\x80"
    colours = (
        layer.base_colour
        for layer in page.layers()
        if not layer.is_mask and not (layer.coder and layer.coder.name == "t45")
    )
    return ColourUse(
        has_colour=any(colour[1:] != neutral for colour in colours),
        gamut=space.gamut,
        illuminant=space.illuminant,
    )


def check_mrcbw(page: PageStream) -> Iterator[Finding]:
    """The constraints of T.4 H.5.5.2 on the page header."""
    if coders := page.header.image_coders:
        names = " and ".join(coder.name for coder in coders)
        yield Finding.of(Rule.MRCBW_IMAGE_CODERS, f"the SOP names {names}")
    for segment in page.segments():
        if segment.ident in (Ident.OMSgy, Ident.OMSg, Ident.OMSi):
            yield Finding.of(
                Rule.MRCBW_COLOUR_SEGMENT, f"the page has {segment.name}", segment.offset
            )


def check_mrcbw_stripe(stripe: Stripe) -> Iterator[Finding]:
    images = [layer for layer in stripe.layers if not layer.is_mask]
    odd = {number for number in stripe.declared if number % 2}
    for number in sorted(odd | {layer.number for layer in images if layer.slc}):
        yield Finding.of(Rule.MRCBW_IMAGE_LAYER, f"it has a layer {number}")
    for layer in images:
        usual = WHITE if layer.number == BACKGROUND else BLACK
        if not layer.slc and (layer.base_colour, layer.box) != (usual, NOWHERE):
            text = f"layer {layer.number} has the colour {layer.base_colour.hex(' ')}"
            yield Finding.of(Rule.MRCBW_BASE_COLOURS, f"{text} at ({layer.box.x}, {layer.box.y})")
