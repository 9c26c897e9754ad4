"""JBIG2 in the table of coders: a page is a file, and an MRC layer is an embedded stream."""

from collections.abc import Iterator
from struct import Struct

from faxemu.codecs.coder import Choices, Coder, Hints, Part
from faxemu.codecs.image import Page
from faxemu.codecs.jbig2.decoder import DecodedJbig2, decode_embedded, decode_file
from faxemu.codecs.jbig2.encoder import encode_file
from faxemu.codecs.jbig2.segments import (
    PAGE_FIELDS,
    REGION_FIELDS,
    REGIONS,
    UNKNOWN,
    Segment,
    Type,
    is_jbig2,
    list_segments,
)

_FLAGS = Struct(">H")  # of a symbol dictionary or a text region: Huffman, then refinement
_SYMBOLS_OR_TEXT = ("arithmetic", "Huffman", "arithmetic, refined", "Huffman, refined")


class Jbig2Coder(Coder):
    def encode(self, page: Page, choices: Choices) -> bytes:
        return encode_file([page])

    def decode(self, data: bytes, hints: Hints) -> DecodedJbig2:
        if hints.is_layer:
            return decode_embedded(data, hints.shared, size=(hints.width, hints.height))
        return next(decode_file(data))

    def decode_all(self, data: bytes, hints: Hints) -> Iterator[DecodedJbig2]:
        return decode_file(data)

    def parts(self, data: bytes) -> Iterator[Part]:
        segments = list_segments(data)
        if is_jbig2(data) and segments:
            order = "sequential" if data[8] & 1 else "random-access"
            yield Part("file header", 0, segments[0].offset, f"{order} organisation")
        for each in segments:
            facts = [f"segment {each.number}", f"page {each.page}", *_segment_facts(each)]
            if each.refers:
                facts.append(f"refers to {' '.join(map(str, each.refers[:16]))}")
            size, ends_page = each.header_length + len(each.data), each.kind == Type.END_OF_PAGE
            yield Part(each.name, each.offset, size, ", ".join(facts), ends_page=ends_page)


def _segment_facts(segment: Segment) -> Iterator[str]:
    data = segment.data
    if segment.kind == Type.PAGE_INFORMATION and len(data) >= PAGE_FIELDS.size:
        width, height, *_ = PAGE_FIELDS.unpack_from(data)
        yield f"{width} x {'unknown' if height == UNKNOWN else height}"
    elif segment.kind == Type.SYMBOL_DICTIONARY and len(data) >= _FLAGS.size:
        yield _SYMBOLS_OR_TEXT[_FLAGS.unpack_from(data)[0] & 3]
    elif segment.kind in REGIONS and len(data) >= REGION_FIELDS.size + _FLAGS.size:
        width, height, x, y, _ = REGION_FIELDS.unpack_from(data)
        yield f"{width} x {height} at ({x}, {y})"
        first, second = data[REGION_FIELDS.size :][:2]
        if segment.family == Type.INTERMEDIATE_TEXT_REGION:
            yield _SYMBOLS_OR_TEXT[second & 3]
        elif segment.family != Type.INTERMEDIATE_REFINEMENT_REGION:
            yield "MMR" if first & 1 else f"arithmetic, template {first >> 1 & 3}"
    if segment.cut_short:
        yield "cut short"


JBIG2 = Jbig2Coder()
