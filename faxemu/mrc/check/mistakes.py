"""The classic mistakes in a T.44 page: little-endian headers, and a layer that is coded amiss."""

import re
from collections.abc import Callable, Container, Iterator
from contextlib import suppress
from dataclasses import replace

from faxemu.codecs.coder import Hints, coder_of
from faxemu.codecs.image import MAX_WIDTH
from faxemu.codecs.mistakes import (
    Mistake,
    Number,
    guesses,
    is_marker,
    little_endian,
    swapped_lengths,
)
from faxemu.codecs.table import CODERS, SQUARE_DPIS, Coding
from faxemu.errors import DecodeError
from faxemu.findings import Finding, Rule
from faxemu.mrc.layers import Image, Mask
from faxemu.mrc.reader import MAX_FLAG_OCTETS, NO_IMAGE
from faxemu.mrc.stream import MODE_1_FIELDS, Ident, Layer, MrcSegment, PageStream

_SEGMENT = re.compile(rb"\xff\xed..MRC(.)", re.DOTALL)
# What may follow a segment or coded data: an MRC segment, an option, an image, a TN or an EOP.
_NEXT = re.compile(rb"\xff+(?:\xed..MRC|[\xe1\xe3].{2,4}G3FAX|[\xd8\xd9\xa8]\xff)", re.DOTALL)
_SHORTEST = 6  # a length counts itself and the identifier
# The sizes of the payloads that end in the length of coded data. No marker follows those.
_BEFORE_CODED_DATA: dict[int, Container[int]] = {
    Ident.EOH: (4,),
    Ident.SOSt: range(MODE_1_FIELDS.size + 1, MODE_1_FIELDS.size + MAX_FLAG_OCTETS),
}
_OPTIONAL_IN_LAYERS = (Rule.JPEG_NO_G3FAX0, Rule.JPEG_NO_DHT)


def swapped_headers(data: bytes, start: int = 0) -> Iterator[Mistake]:
    """The mistake of byte order, if the headers of the page at `start` show it."""
    return little_endian(data, list(_swapped_numbers(data, start)))


def _swapped_numbers(data: bytes, start: int) -> Iterator[Number]:
    at = start
    while found := _SEGMENT.search(data, at):
        ident, body = found[1][0], found.start() + 2
        if ident == Ident.SOP and at > start:
            return
        name = MrcSegment(ident, b"").name
        length = Number(f"the length of the {name}", body, 2)
        if not length.read(data):
            length = length._replace(offset=found.end(), size=4)
        header, swapped = _SHORTEST + 4 * (length.size == 4), length.read(data, swapped=True)
        payloads = _BEFORE_CODED_DATA.get(ident, ())
        is_swapped = swapped - header in payloads or _leads_on_if_swapped(data, length, body)
        if is_swapped:
            yield length
        size = swapped if is_swapped else length.read(data)
        at = body + max(size, _SHORTEST)
        if size - header in payloads:
            coded = Number(f"the length of the coded data in the {name}", at - 4, 4)
            if _leads_on_if_swapped(data, coded, at):
                yield coded
        elif ident == Ident.SOP:
            dpi = Number("the resolution in the SOP", at - 6, 2)
            width = Number("the width in the SOP", at - 4, 4)
            is_narrow = width.read(data, swapped=True) <= MAX_WIDTH
            if is_narrow and dpi.read(data, swapped=True) in SQUARE_DPIS:
                yield from (dpi, width)


def _leads_on_if_swapped(data: bytes, length: Number, origin: int) -> bool:
    as_read, swapped = (origin + length.read(data, swapped=each) for each in (False, True))
    leads_on = is_marker(data, as_read) or _NEXT.match(data, as_read)
    return not leads_on and _NEXT.match(data, swapped) is not None


def _is_whole(decoded: Mask | Image) -> bool:
    if decoded.damaged or any(each.rule not in _OPTIONAL_IN_LAYERS for each in decoded.flaws):
        return False
    layer = decoded.layer
    if isinstance(decoded, Mask) and layer.coder and layer.coder.name in ("mh", "mr", "mmr"):
        # The decoder stopped at the height that it was told, and a few rows may decode by chance.
        rows = coder_of(layer.coder.name).decode(layer.data, Hints(decoded.bitmap.width))
        return not rows.bad_rows and rows.image == decoded.bitmap
    return True


def in_layer(
    layer: Layer, as_read: Mask | Image | None, decode: Callable[[Layer], Mask | Image]
) -> Iterator[Finding]:
    """The mistake of a layer, if it has one. `as_read` is None if nothing could be made of it."""
    if (as_read and _is_whole(as_read)) or not layer.coder or layer.coder.name not in CODERS:
        return
    coding, is_lost = Coding(layer.coder.name), as_read is None or as_read.damaged
    for mistake in swapped_lengths(layer.data, coding):
        yield mistake.at(layer.data_offset)
        return
    for guess in guesses(layer.data, coding):
        with suppress(DecodeError):
            mended = decode(replace(layer, data=guess.mended))
            if _is_whole(mended) or (is_lost and isinstance(mended, Image) and not mended.damaged):
                yield guess.at(layer.data_offset)
                return


def in_unread_images(page: PageStream, data: bytes) -> Iterator[Finding]:
    """Mode 1 gives an image no length, so one whose markers are amiss is not found at all."""
    for number, stripe in enumerate(page.stripes if page.header.mode == 1 else (), 1):
        unread = (each for each in stripe.layers if each.number in stripe.declared)
        if layer := next((each for each in unread if not each.is_mask and not each.data), None):
            at = max(each.data_offset + len(each.data) for each in stripe.layers)
            if NO_IMAGE.match(data, at):  # It is only a colour (6.3).
                continue
            for mistake in _in_image(data[at : page.offset + page.length]):
                yield mistake.at(at).within(f"stripe {number}, layer {layer.number}")
                return


def _in_image(data: bytes) -> Iterator[Mistake]:
    for coding in (Coding.JPEG, Coding.T43):
        for guess in guesses(data, coding):
            with suppress(DecodeError):
                if not coder_of(coding).decode(guess.mended, Hints(is_layer=True)).damaged:
                    yield guess
