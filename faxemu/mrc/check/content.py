"""Whether the coded data of a layer is what its header says, and what the DCS selected."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from faxemu.codecs import jpeg, t4, t43, t45
from faxemu.codecs.t85.stream import read_entity
from faxemu.findings import Finding, Rule
from faxemu.mrc.check import colour_use, mode4
from faxemu.mrc.check.selection import Selection
from faxemu.mrc.check.structure import RESOLUTIONS, check_within
from faxemu.mrc.layers import Image, Mask
from faxemu.mrc.stream import MAIN_MASK, Box, Header, Layer, Stripe


def resolution_of(decoded: Mask | Image, header: Header) -> int:
    return round(header.resolution / decoded.scale)


def check_content(
    decoded: Mask | Image, stripe: Stripe, header: Header, selection: Selection
) -> Iterator[Finding]:
    """Raises DecodeError only where decoding the layer would have."""
    layer, excused = decoded.layer, set(_excused(header, selection))
    yield from (finding for finding in decoded.flaws if finding.rule not in excused)
    if isinstance(decoded, Mask):
        yield from _check_mask(layer, decoded, selection)
    else:
        yield from _check_image(layer, decoded, selection)
    if mode4.is_coded_in(layer, "t45"):
        return
    dpi = resolution_of(decoded, header)
    if dpi not in RESOLUTIONS and dpi != header.resolution:
        yield Finding.of(Rule.MRC_RESOLUTION, f"it has {dpi} dpi")
    yield from selection.check_resolution(dpi, layer.is_mask, header)
    whole = Box(0, 0, header.width, stripe.height)
    if not layer.slc and layer.number != MAIN_MASK:
        yield from check_within(decoded.box, whole)
    elif layer.slc and not layer.box.area:
        yield Finding.of(Rule.MRC_LAYER_SIZE, "the SLC gives its coded data no size")
    elif layer.box & whole == layer.box == decoded.box and decoded.scale > 1:
        # The SLC may cut the last pixels of a coarser layer short, and then only they lie outside.
        sides = (math.ceil(side / decoded.scale) * int(decoded.scale) for side in layer.box[2:])
        for breach in check_within(Box(layer.box.x, layer.box.y, *sides), whole):
            yield replace(breach, text=f"{breach.text}, until its SLC cuts it", is_note=True)


def _excused(header: Header, selection: Selection) -> Iterable[str]:
    if header.mode > 1:
        yield Rule.JPEG_NO_G3FAX0  # the SLC gives the resolution
    if not selection.format or selection.format.preferred_huffman:
        yield Rule.JPEG_NO_DHT


def _check_mask(layer: Layer, mask: Mask, selection: Selection) -> Iterator[Finding]:
    assert layer.coder
    match name := layer.coder.name:
        case "mh" | "mr" | "mmr":
            # The decoder stopped at the height that it was told.
            rows = t4.decode(layer.data, name, mask.bitmap.width)
            if rows.bitmap.height > mask.bitmap.height and not rows.bad_rows:
                text = f"the header says {mask.bitmap.height} rows, the data {rows.bitmap.height}"
                yield Finding.of(Rule.MRC_LAYER_SIZE, text)
            if rows.ended:
                yield from _check_length(layer, rows.length, mask)
        case "t85":
            yield from _check_length(layer, read_entity(layer.data).end, mask)
            if selection.options:
                yield from colour_use.check_t85_stripe(layer.data, selection.options.t85_any_stripe)
        case "jbig2":
            yield from mode4.check_tools(layer, mask)


def _check_image(layer: Layer, image: Image, selection: Selection) -> Iterator[Finding]:
    assert layer.coder
    match layer.coder.name:
        case "jpeg":
            picture = jpeg.describe(layer.data)
            used, length = colour_use.of_jpeg(picture), picture.length
            yield from colour_use.check_jpeg_process(picture)
            yield from _check_entropy_coder(picture, selection)
        case "t43":
            used, length = colour_use.of_t43(layer.data), t43.stream_length(layer.data)
            yield from t43.check_parameters(layer.data)
        case _:
            tags = t45.decode(layer.data)
            used, length = mode4.colour_use_of_tags(layer, tags.values), tags.length
            yield from mode4.check_tag_values(layer, tags)
    yield from _check_length(layer, length, image)
    if selection.colour:
        yield from used.check(selection.colour)


def _check_entropy_coder(picture: jpeg.Description, selection: Selection) -> Iterator[Finding]:
    options = selection.options
    if picture.coding == "q15" and not (options and "t851" in options.image_coders):
        yield Finding.of(Rule.DCS_T851, "it is T.851 in place of JPEG", is_note=options is None)


def _check_length(layer: Layer, used: int, decoded: Mask | Image) -> Iterator[Finding]:
    if not decoded.damaged and (surplus := len(layer.data[used:].rstrip(b"\0"))):
        yield Finding.of(
            Rule.MRC_LAYER_SURPLUS, f"{surplus} octets follow the end of its coded data"
        )
