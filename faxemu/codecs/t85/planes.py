"""Bit-planes to and from a bi-level image entity. T.85 has one plane and T.43 up to 36."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from faxemu.codecs.image import MAX_HEIGHT, Bitmap, Pixels, check_size
from faxemu.codecs.t85.plane import MARGIN, PlaneCoder
from faxemu.codecs.t85.stream import MOVE, CodedStripe, Entity, JbigHeader, MarkerCode, note_once
from faxemu.errors import DecodeError
from faxemu.findings import Rule

_CALL_PIXELS = 1 << 20  # the most given to the kernel at once, as it holds the GIL
_SPARE_OCTETS = 2  # another encoder's flush may be this much longer than ours

_SAMPLE_ROWS = 5
_SAMPLE_STEP = 23  # a prime, so that the sample meets different rows of any screen


def _new_plane(header: JbigHeader, height: int, *, decoding: bool) -> tuple[PlaneCoder, Pixels]:
    """A white plane, and a view of its rows."""
    padded = np.zeros((height + 2, MARGIN + (header.width + 7) // 8), np.uint8)
    plane = PlaneCoder(padded.ravel().data, header.width, header.two_line, header.typical, decoding)
    return plane, padded[1:-1, MARGIN:]


def _code_rows(plane: PlaneCoder, count: int, width: int) -> None:
    step = _CALL_PIXELS // width
    for done in range(0, count, step):
        plane.code_rows(min(step, count - done))


def encode_planes(
    header: JbigHeader, planes: Sequence[Bitmap], *, reset: bool = False
) -> tuple[JbigHeader, list[bytes]]:
    """The header with the MX that proved necessary, and the stripes in the order of sending."""
    coded = [list(_encode_plane(header, bitmap, reset)) for bitmap in planes]
    stripes = list(chain(*(coded if header.plane_interleave else zip(*coded, strict=True))))
    max_offset = max(offset for offset, _ in stripes)
    return replace(header, max_offset=max_offset), [data for _, data in stripes]


def _encode_plane(header: JbigHeader, bitmap: Bitmap, reset: bool) -> Iterator[tuple[int, bytes]]:
    plane, rows = _new_plane(header, bitmap.height, decoding=False)
    rows[:] = bitmap.rows
    offsets = range(5 if header.two_line else 3, header.max_offset + 1)  # outside the template
    for top in range(0, bitmap.height, header.stripe_rows):
        stripe = rows[top : top + header.stripe_rows]
        offset = best_offset(stripe, plane.offset, offsets) if offsets else 0
        move = MarkerCode.ATMOVE.octets + MOVE.pack(0, offset, 0) if offset != plane.offset else b""
        plane.move(offset)
        _code_rows(plane, len(stripe), bitmap.width)
        marker = MarkerCode.SDRST if reset else MarkerCode.SDNORM
        yield offset, move + plane.encoder.finish() + marker.octets
        if reset:
            plane.reset()


def decode_planes(entity: Entity, *, contone: bool = False) -> list[Bitmap]:
    """Decode each plane as far down as its data goes, adding to the entity's findings."""
    header, height = entity.header, entity.height
    if header.variable_length and not entity.complete:
        # The height may be a stand-in for a NEWLEN that never came.
        height = min(height, len(entity.stripes) * header.stripe_rows, MAX_HEIGHT)
    check_size(header.width, height, contone=contone)
    count = header.stripe_count(entity.height)
    planes = []
    for number in range(header.planes):
        if header.plane_interleave:
            stripes = entity.stripes[number * count : (number + 1) * count]
        else:
            stripes = entity.stripes[number :: header.planes]
        planes.append(_decode_plane(entity, stripes, height))
    if not planes[0].height:
        raise DecodeError(f"no row can be decoded: {entity.findings[-1].text}")
    return planes


def _decode_plane(entity: Entity, stripes: list[CodedStripe], height: int) -> Bitmap:
    header = entity.header
    plane, rows = _new_plane(header, height, decoding=True)
    done = 0
    for stripe, top in zip(stripes, range(0, height, header.stripe_rows), strict=False):
        count = min(header.stripe_rows, height - top)
        plane.decoder.start(stripe.data)
        if stripe.marker is None:
            done += _decode_remnant(plane, stripe, count)
            break
        _decode_stripe(plane, stripe, count, header.width)
        done += count
        # NEWLEN may cut off rows that were coded, and so leave octets over.
        may_be_cut = done == height < header.height
        if plane.decoder.unread > _SPARE_OCTETS and not may_be_cut:
            text = f"coded data is left over in the stripe at row {top}, which is likely damaged"
            note_once(entity.findings, Rule.JBIG_DAMAGED, text)
        if stripe.marker is MarkerCode.SDRST:
            plane.reset()
    return Bitmap(np.ascontiguousarray(rows[:done]), header.width)


def _decode_stripe(plane: PlaneCoder, stripe: CodedStripe, count: int, width: int) -> None:
    done = 0
    for row, offset in stripe.moves:
        if done <= row < count:
            _code_rows(plane, row - done, width)
            plane.move(offset)
            done = row
    _code_rows(plane, count - done, width)


def _decode_remnant(plane: PlaneCoder, stripe: CodedStripe, count: int) -> int:
    """Decode a stripe that was cut short, and return how many rows its octets vouch for."""
    moves = dict(stripe.moves)
    for row in range(count):
        plane.move(moves.get(row, plane.offset))
        plane.code_rows(1)
        if plane.decoder.unread < 0:
            return row
    return count


def best_offset(stripe: Pixels, current: int, offsets: range) -> int:
    """The offset for these packed rows: `current`, one of `offsets`, or 0 for the usual place.

    In a halftone the adaptive pixel does best one period of the screen away. A place is judged, as
    in T.82 Annex C, by how often its pixel differs from the one being coded.
    """
    step = min(max(len(stripe) // _SAMPLE_ROWS, 1), _SAMPLE_STEP)
    sample = stripe[1::step]
    rows = int.from_bytes(sample.tobytes())
    above = int.from_bytes(stripe[:-1:step].tobytes())

    def misses(offset: int) -> int:
        return (rows ^ (rows >> offset if offset else above << 2)).bit_count()

    usual, now = misses(0), misses(current)
    if usual < sample.size:  # under one pixel in eight: text or line art
        return 0 if usual < now else current
    best = min((0, *offsets), key=misses)
    # A move unsettles the statistics, so it has to be a clear gain.
    return best if misses(best) * 3 < now * 2 else current
