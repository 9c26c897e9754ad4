"""T.43 in the table of coders."""

from collections.abc import Iterator
from dataclasses import replace

from faxemu.codecs.coder import Choices, Coder, Hints, Part, Terms
from faxemu.codecs.image import Page
from faxemu.codecs.t42 import ColourUse
from faxemu.codecs.t43.decoding import DecodedT43, check_parameters, decode, stream_length
from faxemu.codecs.t43.encoding import encode_page
from faxemu.codecs.t43.header import (
    BASIC_PALETTE_BITS,
    END,
    MAGIC,
    ImageType,
    interpret,
    read_entries,
)
from faxemu.codecs.t85.page import BASIC_STRIPE_ROWS, jbig_parts
from faxemu.codecs.t85.stream import JbigHeader
from faxemu.findings import Finding


class T43Coder(Coder):
    def encode(self, page: Page, choices: Choices) -> bytes:
        return encode_page(page, choices.colour, choices.settings)

    def decode(self, data: bytes, hints: Hints) -> DecodedT43:
        image = decode(data)
        if hints.is_layer:
            return replace(image, is_ycc=hints.space == "ycc")
        return replace(image, flaws=(*image.flaws, *check_parameters(data)))

    def length(self, data: bytes, start: int = 0) -> int:
        return stream_length(data, start)

    def check(self, data: bytes, terms: Terms) -> Iterator[Finding]:
        if terms.is_layer:  # a page has these among the findings of its decoding
            yield from check_parameters(data)
        if terms.colour:
            yield from _colour_use(data).check(terms.colour)

    def parts(self, data: bytes) -> Iterator[Part]:
        entries, position = read_entries(data, 0)
        header = interpret(entries, [])
        bits = " + ".join(map(str, header.bits))
        details = {
            0: f"{header.image_type.name}, {bits} planes, {header.dpi} dpi",
            1: header.gamut.describe(),
            2: header.illuminant.name,
            3: header.palette.describe() if header.palette else "",
        }
        yield Part("magic number", 0, len(MAGIC))
        for number, payload in entries.items():
            lead = 6 if number == 3 else 4  # the marker and the length
            name, offset = "ECIH" if number == 255 else f"G3FAX{number}", data.index(payload) - lead
            yield Part(name, offset, lead + len(payload), details.get(number, ""))
        yield from jbig_parts(data, position)
        if data.endswith(END, 0, length := stream_length(data)):
            yield Part("ending marker", length - len(END), len(END))


def _colour_use(data: bytes) -> ColourUse:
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
        plane_interleave=is_by_planes or planes.stripe_rows != BASIC_STRIPE_ROWS,
        gamut=header.gamut if has_colour else header.gamut.of_lightness(),
        illuminant=header.illuminant,
    )


T43 = T43Coder()
