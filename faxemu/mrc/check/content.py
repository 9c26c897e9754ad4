"""Whether the coded data of a layer is what its header says, and what the DCS selected."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from faxemu.codecs import t851
from faxemu.codecs.coder import DecodedBitmap, Hints, Terms, coder_of
from faxemu.codecs.table import SQUARE_DPIS
from faxemu.findings import Finding, Rule
from faxemu.mrc.check import mode4
from faxemu.mrc.check.selection import Selection
from faxemu.mrc.check.structure import check_within
from faxemu.mrc.layers import Image, Mask
from faxemu.mrc.stream import MAIN_MASK, Box, Header, Stripe


def resolution_of(decoded: Mask | Image, header: Header) -> int:
    return round(header.resolution / decoded.scale)


def check_content(
    decoded: Mask | Image, stripe: Stripe, header: Header, selection: Selection
) -> Iterator[Finding]:
    """Raises DecodeError only where decoding the layer would have."""
    layer, excused = decoded.layer, set(_excused(header, selection))
    yield from (finding for finding in decoded.flaws if finding.rule not in excused)
    yield from _check_coded_data(decoded, selection)
    if mode4.is_coded_in(layer, "t45"):
        return
    dpi = resolution_of(decoded, header)
    if dpi not in SQUARE_DPIS and dpi != header.resolution:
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
        for finding in check_within(Box(layer.box.x, layer.box.y, *sides), whole):
            yield replace(finding, text=f"{finding.text}, until its SLC cuts it", is_note=True)


def _excused(header: Header, selection: Selection) -> Iterable[str]:
    if header.mode > 1:
        yield Rule.JPEG_NO_G3FAX0  # the SLC gives the resolution
    if not selection.format or selection.format.preferred_huffman:
        yield Rule.JPEG_NO_DHT


def _check_coded_data(decoded: Mask | Image, selection: Selection) -> Iterator[Finding]:
    """The coder's own rules, then what T.44 adds to them."""
    layer, options, used = decoded.layer, selection.options, decoded.length
    assert layer.coder
    name, coder = layer.coder.name, coder_of(layer.coder.name)
    terms = Terms(selection.colour, not options or options.t85_any_stripe, is_layer=True)
    yield from coder.check(layer.data, terms)
    if isinstance(decoded, Mask) and name in ("mh", "mr", "mmr"):
        # The decoder stopped at the height that it was told, so read on to the end.
        rows, height = coder.decode(layer.data, Hints(decoded.bitmap.width)), decoded.bitmap.height
        assert isinstance(rows, DecodedBitmap)
        if rows.bitmap.height > height and not rows.bad_rows:
            text = f"the header says {height} rows, the data {rows.bitmap.height}"
            yield Finding.of(Rule.MRC_LAYER_SIZE, text)
        used = rows.length if rows.ended else len(layer.data)
    elif isinstance(decoded, Mask) and name == "jbig2":
        yield from mode4.check_tools(layer, decoded)
    elif name == "t45":
        yield from mode4.check_tag_values(layer, selection.colour)
    elif t851.is_t851(layer.data) and not (options and "t851" in options.image_coders):
        yield Finding.of(Rule.DCS_T851, "it is T.851 in place of JPEG", is_note=options is None)
    if not decoded.damaged and (surplus := len(layer.data[used:].rstrip(b"\0"))):
        text = f"{surplus} octets follow the end of its coded data"
        yield Finding.of(Rule.MRC_LAYER_SURPLUS, text)
