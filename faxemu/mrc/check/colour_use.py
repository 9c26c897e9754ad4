"""The colour options that coded data uses, and whether a DCS selected them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import astuple, dataclass

from faxemu.codecs import jpeg, t42
from faxemu.codecs.image import ColourOptions
from faxemu.codecs.t43 import ImageType
from faxemu.codecs.t43.header import interpret, read_entries
from faxemu.codecs.t85.stream import JbigHeader
from faxemu.findings import Finding, Rule

BASIC_T85_STRIPE = 128
BASIC_PALETTE_BITS = 12  # of an index

_OF_LIGHTNESS = 2  # the integers of a gamut that a grey image uses (T.4 E.6.6)
_FULL_CHROMA, _QUARTER_CHROMA = "1x1 1x1 1x1", "2x2 1x1 1x1"


@dataclass(frozen=True)
class ColourUse:
    has_colour: bool = False
    is_deep: bool = False
    full_chroma: bool = False
    plane_interleave: bool = False
    gamut: t42.Gamut = t42.DEFAULT
    illuminant: t42.Illuminant = t42.D50

    def check(self, selected: ColourOptions, subject: str = "it has") -> Iterator[Finding]:
        is_custom = self.gamut != t42.DEFAULT
        planes = "plane interleave or its stripe heights"
        light = f"the illuminant {self.illuminant.name}"
        for rule, what, is_used, is_selected in (
            (Rule.DCS_COLOUR, "colour", self.has_colour, selected.colour),
            (Rule.DCS_TWELVE_BITS, "more than 8 bits", self.is_deep, selected.twelve_bits),
            (Rule.DCS_FULL_CHROMA, "1:1:1 sampling", self.full_chroma, selected.full_chroma),
            (Rule.DCS_PLANE_INTERLEAVE, planes, self.plane_interleave, selected.plane_interleave),
            (Rule.DCS_CUSTOM_GAMUT, "a custom gamut", is_custom, selected.custom_gamut),
            (
                Rule.DCS_CUSTOM_ILLUMINANT,
                light,
                self.illuminant != t42.D50,
                selected.custom_illuminant,
            ),
        ):
            if is_used and not is_selected:
                yield Finding.of(rule, f"{subject} {what}, which is not selected")


def of_jpeg(picture: jpeg.Description) -> ColourUse:
    return ColourUse(
        has_colour=picture.components > 1,
        is_deep=picture.bits > 8,
        full_chroma=picture.sampling == _FULL_CHROMA,
        gamut=t42.Gamut(*picture.gamut[: None if picture.components > 1 else _OF_LIGHTNESS]),
        illuminant=t42.Illuminant(picture.illuminant),
    )


def of_t43(data: bytes) -> ColourUse:
    entries, position = read_entries(data, 0)
    header = interpret(entries, [])
    planes = JbigHeader.from_bytes(data[position:])
    is_by_planes = planes.plane_interleave and planes.planes > 1
    has_colour = header.image_type is not ImageType.GREY
    most_bits = BASIC_PALETTE_BITS if header.palette else 8
    return ColourUse(
        has_colour=has_colour,
        is_deep=header.image_type is ImageType.PALETTE_12 or max(header.bits) > most_bits,
        # Only plane interleave allows stripes of another height.
        plane_interleave=is_by_planes or planes.stripe_rows != BASIC_T85_STRIPE,
        gamut=t42.Gamut(*astuple(header.gamut)[: None if has_colour else _OF_LIGHTNESS]),
        illuminant=header.illuminant,
    )


def check_jpeg_process(picture: jpeg.Description) -> Iterator[Finding]:
    """Fax has a small part of T.81. T.851 goes only between terminals that read all of it."""
    if picture.coding == "q15":
        return
    if (picture.coding, picture.process, picture.hierarchical) != ("huffman", "sequential", False):
        process = "hierarchical" if picture.hierarchical else picture.process
        yield Finding.of(Rule.JPEG_PROCESS, f"the JPEG is {process}, with {picture.coding} coding")
    if picture.components > 1 and picture.sampling not in (_FULL_CHROMA, _QUARTER_CHROMA):
        yield Finding.of(Rule.JPEG_PROCESS, f"the JPEG is sampled {picture.sampling}")


def check_t85_stripe(data: bytes, any_stripe: bool) -> Iterator[Finding]:
    rows = JbigHeader.from_bytes(data).stripe_rows
    if rows != BASIC_T85_STRIPE and not any_stripe:
        yield Finding.of(Rule.DCS_T85_STRIPE, f"its T.85 stripes have {rows} rows")
