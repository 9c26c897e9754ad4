"""A bitmap to and from a T.85 page."""

from dataclasses import dataclass

from faxemu.codecs.image import Bitmap, check_size
from faxemu.codecs.t85.planes import decode_planes, encode_planes
from faxemu.codecs.t85.stream import (
    HEADER,
    LRLTWO,
    MAX_OFFSET,
    TPBON,
    VLENGTH,
    JbigHeader,
    MarkerCode,
    read_entity,
)
from faxemu.errors import DecodeError, InputError
from faxemu.findings import Finding, Rule


@dataclass(frozen=True)
class Decoded:
    bitmap: Bitmap  # if the data is cut short, the rows it reached
    length: int
    ended: bool  # every stripe is there
    damaged: bool  # rows are missing, or likely wrong
    flaws: tuple[Finding, ...]
    header: JbigHeader
    comments: tuple[bytes, ...]
    moves: int  # of the adaptive pixel


def encode(
    bitmap: Bitmap,
    *,
    stripe_rows: int = 128,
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


def decode(data: bytes) -> Decoded:
    """Decode a page as far as it goes. Whatever follows its end is ignored."""
    entity = read_entity(bytes(data))
    header = entity.header
    if header.planes != 1:
        raise DecodeError(f"a T.85 page has one bit-plane, not {header.planes}")
    if not _follows_profile(data):
        text = f"the header has values that T.85 rules out: {data[: HEADER.size].hex(' ')}"
        entity.flaws.insert(0, Finding.of(Rule.JBIG_NOT_T85, text))
    [bitmap] = decode_planes(entity)
    return Decoded(
        bitmap,
        length=entity.end,
        ended=entity.complete,
        damaged=entity.damaged,
        flaws=tuple(entity.flaws),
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
