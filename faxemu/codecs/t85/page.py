"""A bitmap to and from a T.85 page."""

from collections.abc import Iterator
from dataclasses import dataclass

from faxemu.codecs.coder import Choices, Coder, DecodedBitmap, Hints, Part, Terms
from faxemu.codecs.image import Bitmap, Page, check_size
from faxemu.codecs.t85.planes import decode_planes, encode_planes
from faxemu.codecs.t85.stream import (
    HEADER,
    LRLTWO,
    MAX_OFFSET,
    TPBON,
    VLENGTH,
    Entity,
    JbigHeader,
    MarkerCode,
    read_entity,
)
from faxemu.codecs.table import Coding
from faxemu.errors import DecodeError, InputError
from faxemu.findings import Finding, Rule

BASIC_STRIPE_ROWS = 128
_SHOWN_COMMENTS = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class DecodedJbig(DecodedBitmap):
    """`ended` if every stripe is there. JBIG has no checksum, so `damaged` misses some damage."""

    header: JbigHeader
    comments: tuple[bytes, ...]
    moves: int  # of the adaptive pixel


def encode(
    bitmap: Bitmap,
    *,
    stripe_rows: int = BASIC_STRIPE_ROWS,
    two_line: bool = False,
    typical: bool = True,
    max_offset: int = MAX_OFFSET,
    reset: bool = False,
    announced_height: int | None = None,
    late_newlen: bool = False,
    comment: bytes | None = None,
) -> bytes:
    """Code a page. Only `stripe_rows` other than 128 needs more than DIS bit 78 of a receiver.

    `reset` ends each stripe with SDRST. With `announced_height` the header claims that many rows,
    and NEWLEN gives the truth before the last stripe or, with `late_newlen`, after it.
    `two_line` is LRLTWO and `typical` TPBON. In halftones the adaptive pixel moves at most once a
    stripe, by up to `max_offset`; MX is the largest offset used.
    """
    if not (bitmap.width and bitmap.height):
        raise InputError("T.85 cannot code an image without pixels")
    check_size(bitmap.width, bitmap.height)
    height = bitmap.height if announced_height is None else announced_height
    if not (0 < stripe_rows < 1 << 32 and bitmap.height <= height < 1 << 32):
        raise ValueError("stripe_rows or announced_height is out of range")
    if not 0 <= max_offset <= MAX_OFFSET:
        raise ValueError(f"max_offset must be from 0 to {MAX_OFFSET}")
    options = LRLTWO * two_line | TPBON * typical | VLENGTH * (announced_height is not None)
    header = JbigHeader(bitmap.width, height, 1, stripe_rows, max_offset, 0, options)
    header, parts = encode_planes(header, [bitmap], reset=reset)
    if header.variable_length:
        newlen = MarkerCode.NEWLEN.octets + bitmap.height.to_bytes(4)
        if late_newlen:
            parts += newlen, MarkerCode.SDNORM.octets
        else:
            parts.insert(-1, newlen)
    if comment is not None:
        parts.insert(0, MarkerCode.COMMENT.octets + len(comment).to_bytes(4) + comment)
    return header.to_bytes() + b"".join(parts)


def decode(data: bytes) -> DecodedJbig:
    """Decode a page as far as it goes. Whatever follows its end is ignored.

    ABORT, an unknown marker, or an ATMOVE that is vertical or beyond 127 ends the page. An offset
    above MX, and NEWLEN without VLENGTH, are obeyed. A NEWLEN of 0 or of a greater height is not.
    """
    entity = read_entity(bytes(data))
    header = entity.header
    if header.planes != 1:
        raise DecodeError(f"a T.85 page has one bit-plane, not {header.planes}")
    if not _follows_profile(data):
        text = f"the header has values that T.85 rules out: {data[: HEADER.size].hex(' ')}"
        entity.findings.insert(0, Finding.of(Rule.JBIG_NOT_T85, text))
    [bitmap] = decode_planes(entity)
    return DecodedJbig(
        coding=Coding.T85,
        bitmap=bitmap,
        length=entity.end,
        ended=entity.complete,
        damaged=entity.damaged,
        flaws=tuple(entity.findings),
        header=header,
        comments=tuple(entity.comments),
        moves=sum(len(stripe.moves) for stripe in entity.stripes),
    )


def is_t85(data: bytes) -> bool:
    """Whether the data opens like a sequential JBIG image of one plane. It has no magic number."""
    return len(data) >= HEADER.size and data[:6] == b"\0\0\1\0\0\0" and data[6:8] != b"\0\0"


def _follows_profile(data: bytes) -> bool:
    """T.85 Table 1 leaves MY, the order octet and the options of progressive coding at 0."""
    *_, max_x, max_y, order, options = HEADER.unpack_from(data)
    return not (max_x > MAX_OFFSET or max_y or order or options & ~(LRLTWO | VLENGTH | TPBON))


def jbig_parts(data: bytes, start: int = 0) -> Iterator[Part]:
    """The header and data of a JBIG image, which in T.43 begins after the `start`."""
    entity = read_entity(data, start)
    header, body = entity.header, start + HEADER.size
    options = {"LRLTWO": header.two_line, "VLENGTH": header.variable_length}
    options |= {"TPBON": header.typical, "plane interleave": header.plane_interleave}
    facts = [f"{header.width} x {header.height}", f"P {header.planes}"]
    facts += [f"L0 {header.stripe_rows}", f"MX {header.max_offset}"]
    facts += (name for name, is_set in options.items() if is_set and (start or name.isupper()))
    yield Part("BIH", start, HEADER.size, ", ".join(facts))
    yield Part("BID", body, entity.end - body, ", ".join(_stripe_facts(entity)))


def _stripe_facts(entity: Entity) -> Iterator[str]:
    ends = [stripe.marker.name if stripe.marker else "cut short" for stripe in entity.stripes]
    yield from (f"{ends.count(name)} {name}" for name in dict.fromkeys(ends))
    if moves := sum(len(stripe.moves) for stripe in entity.stripes):
        yield f"{moves} ATMOVE"
    if entity.height != entity.header.height:
        yield f"NEWLEN {entity.height}"
    yield from (f"COMMENT {text[:40]!r}" for text in entity.comments[:_SHOWN_COMMENTS])


class T85Coder(Coder):
    def encode(self, page: Page, choices: Choices) -> bytes:
        rows = page.height if choices.t85_any_stripe else BASIC_STRIPE_ROWS
        return encode(page.bitmap, stripe_rows=rows)

    def decode(self, data: bytes, hints: Hints) -> DecodedJbig:
        return decode(data)

    def check(self, data: bytes, terms: Terms) -> Iterator[Finding]:
        rows = JbigHeader.from_bytes(data).stripe_rows
        if rows != BASIC_STRIPE_ROWS and not terms.t85_any_stripe:
            yield Finding.of(Rule.DCS_T85_STRIPE, f"its T.85 stripes have {rows} rows")

    def parts(self, data: bytes) -> Iterator[Part]:
        return jbig_parts(data)


T85 = T85Coder()
