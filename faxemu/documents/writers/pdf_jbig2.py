"""Masks as the JBIG2 images of a PDF file (ISO 32000 7.4.7).

A mask that came in arithmetic JBIG2 keeps its coded data, and only the segment headers are written
anew. Poppler misreads Huffman-coded symbols, so those are coded again, arithmetically. Any other
bitmap becomes a generic region.

An image can name only one stream of shared dictionaries, and a stream in the file cannot grow. So
the masks of later pages carry the newer dictionaries themselves, until that has cost as much as
writing all of them again.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from faxemu.codecs import jbig2
from faxemu.codecs.image import Bitmap
from faxemu.codecs.jbig2.encode_generic import arithmetic, find_templates
from faxemu.codecs.jbig2.pixels import Plane
from faxemu.codecs.jbig2.segments import PAGE_FIELDS, REGION_FIELDS, UNKNOWN, Type, write_segment
from faxemu.documents.writers.pdf_images import Jbig2Globals, PdfObjects, PdfStream, image_stream
from faxemu.mrc.layers import Mask
from faxemu.mrc.stream import Box

MOST_GLOBALS = 4  # that are kept in mind for later pages

# Viewers differ on the rarer parts of T.88, so a mask that uses one is coded afresh.
_SAFE_TOOLS = {"arithmetic", "large-template", "symbols", "refinement"}
_REGIONS = (
    *(Type.TEXT_REGION, Type.LOSSLESS_TEXT_REGION),
    *(Type.GENERIC_REGION, Type.LOSSLESS_GENERIC_REGION),
)
_LEFT_OUT = (Type.END_OF_PAGE, Type.END_OF_STRIPE, Type.END_OF_FILE, Type.PROFILES, Type.EXTENSION)
_MOST_REFERENCES = 4
_BLACK_PAGE, _OPERATORS = 0x04, 0x58  # among the flags of a page (T.88 7.4.8.5)
_REUSES_CONTEXTS = 0x0300  # among the flags of a symbol dictionary (7.4.2.1.1)
_OCTETS_A_PIXEL_FOR_SEARCH = 0.004  # a denser bitmap is likely a halftone

Dictionaries = tuple[bytes, ...]


class Jbig2Mask(NamedTuple):
    data: bytes  # its segments
    shared: Dictionaries = ()  # that they refer to


def generic_image(bitmap: Bitmap, layout: str) -> PdfStream:
    """`layout` makes it a stencil or an ordinary image."""
    data = _page_information(0, bitmap.width, bitmap.height, 0) + _generic_region(bitmap)
    return image_stream(bitmap.width, bitmap.height, f"{layout}/Filter/JBIG2Decode", data)


def coded_mask(objects: PdfObjects, mask: Mask) -> Jbig2Mask:
    if _can_keep(mask):
        return Jbig2Mask(mask.layer.data, mask.shared)
    if "symbols" not in mask.tools:
        return Jbig2Mask(_generic_region(mask.bitmap))
    state = objects.jbig2
    state.encoder = state.encoder or jbig2.Encoder(unrestricted=True)
    layer = state.encoder.encode(mask.bitmap, quick=True)
    state.encoder.commit(layer)
    state.dictionaries |= {each.id: each.data for each in layer.dictionaries}
    for number in layer.retired:
        del state.dictionaries[number]
    return Jbig2Mask(layer.data, tuple(state.dictionaries[number] for number in layer.uses))


def _generic_region(bitmap: Bitmap) -> bytes:
    plane = Plane.from_bitmap(bitmap)
    data = arithmetic(plane, find_templates(plane, quick=True)[0])
    if len(data) > _OCTETS_A_PIXEL_FOR_SEARCH * bitmap.width * bitmap.height:
        data = min(data, arithmetic(plane, find_templates(plane, quick=False)[0]), key=len)
    fields = REGION_FIELDS.pack(bitmap.width, bitmap.height, 0, 0, 0)
    return write_segment(1, Type.LOSSLESS_GENERIC_REGION, 1, fields + data)


def _can_keep(mask: Mask) -> bool:
    """Whether the mask's own coded data is valid JBIG2 that every viewer reads alike."""
    if mask.flaws or not mask.tools or not mask.tools <= _SAFE_TOOLS:
        return False
    own, shared = _segments(mask.layer.data), [s for data in mask.shared for s in _segments(data)]
    numbers = {each.number for each in shared + own}
    whole = Box(0, 0, mask.bitmap.width, mask.bitmap.height)
    return (
        all(each.kind == Type.SYMBOL_DICTIONARY for each in shared)
        and sum(each.kind == Type.PAGE_INFORMATION for each in own) <= 1
        and len(numbers) == len(shared + own)
        and all(numbers.issuperset(each.refers) and _is_plain(each, whole) for each in shared + own)
    )


def _is_plain(segment: jbig2.Segment, page: Box) -> bool:
    if len(segment.refers) > _MOST_REFERENCES or segment.length == UNKNOWN:
        return False
    if segment.kind in _REGIONS:
        width, height, x, y, _ = REGION_FIELDS.unpack_from(segment.data)
        return Box(x, y, width, height) & page == (x, y, width, height)
    if segment.kind == Type.SYMBOL_DICTIONARY:
        return not int.from_bytes(segment.data[:2]) & _REUSES_CONTEXTS
    return segment.kind == Type.PAGE_INFORMATION and not _page_flags(segment) & _BLACK_PAGE


def share_dictionaries(objects: PdfObjects, masks: Iterable[Jbig2Mask]) -> None:
    """See to it that the file has streams for the dictionaries of a page's masks."""
    wanted = [mask.shared for mask in masks if mask.shared]
    del objects.jbig2.globals[:-MOST_GLOBALS]
    while wanted:
        longest = max(wanted, key=len)
        served = [each for each in wanted if _begins_with(longest, each)]
        wanted = [each for each in wanted if each not in served]
        if old := _globals_for(objects, longest):
            objects.jbig2.globals.remove(old)
            repeated = old.repeated + sum(_octets(each[len(old.dictionaries) :]) for each in served)
            if repeated < _octets(longest):
                objects.jbig2.globals.append(old._replace(repeated=repeated))
                continue
        number = objects.add(PdfStream("", _renumbered(longest, {}, 0, page=0)))
        objects.jbig2.globals.append(Jbig2Globals(number, longest))


def mask_image(objects: PdfObjects, mask: Jbig2Mask, frame: Box, layout: str) -> PdfStream:
    """The mask's segments, on a JBIG2 page that is `frame` in pixels of its bitmap."""
    shared = _globals_for(objects, mask.shared) if mask.shared else None
    held = shared.dictionaries if shared else ()
    numbers: dict[int, int] = {}
    _renumbered(held[: len(mask.shared)], numbers, 0, page=0)
    first = sum(len(_segments(data)) for data in held)
    pages = (each for each in _segments(mask.data) if each.kind == Type.PAGE_INFORMATION)
    data = _page_information(first, frame.width, frame.height, sum(map(_page_flags, pages)))
    own = (*mask.shared[len(held) :], mask.data)
    data += _renumbered(own, numbers, first + 1, page=1, origin=(frame.x, frame.y))
    parameters = f"/DecodeParms<</JBIG2Globals {shared.number} 0 R>>" if shared else ""
    return image_stream(frame.width, frame.height, f"{layout}/Filter/JBIG2Decode{parameters}", data)


def _globals_for(objects: PdfObjects, wanted: Dictionaries) -> Jbig2Globals | None:
    """The stream that has the most of these dictionaries, and parts from them nowhere."""
    fitting = (
        each
        for each in objects.jbig2.globals
        if _begins_with(each.dictionaries, wanted) or _begins_with(wanted, each.dictionaries)
    )
    return max(fitting, key=lambda each: len(each.dictionaries), default=None)


def _begins_with(dictionaries: Dictionaries, first: Dictionaries) -> bool:
    return dictionaries[: len(first)] == first


def _octets(dictionaries: Dictionaries) -> int:
    return sum(map(len, dictionaries))


def _segments(data: bytes) -> list[jbig2.Segment]:
    return [each for each in jbig2.list_segments(data) if each.kind not in _LEFT_OUT]


def _page_flags(segment: jbig2.Segment) -> int:
    return int(PAGE_FIELDS.unpack_from(segment.data)[4])


def _page_information(number: int, width: int, height: int, flags: int) -> bytes:
    fields = PAGE_FIELDS.pack(width, height, 0, 0, flags & _OPERATORS, 0)
    return write_segment(number, Type.PAGE_INFORMATION, 1, fields)


def _renumbered(
    streams: Sequence[bytes],
    numbers: dict[int, int],
    first: int,
    page: int,
    origin: tuple[int, int] = (0, 0),
) -> bytes:
    """Dictionaries and regions, numbered from `first`. `numbers` gains each one's new number."""
    segments = (each for data in streams for each in _segments(data))
    kept = (each for each in segments if each.kind != Type.PAGE_INFORMATION)
    parts = []
    for number, each in enumerate(kept, first):
        numbers[each.number], data = number, each.data
        if each.kind in _REGIONS:
            width, height, x, y, flags = REGION_FIELDS.unpack_from(data)
            place = x - origin[0], y - origin[1]
            data = REGION_FIELDS.pack(width, height, *place, flags) + data[REGION_FIELDS.size :]
        refers = [numbers[other] for other in each.refers]
        parts.append(write_segment(number, Type(each.kind), page, data, refers))
    return b"".join(parts)
