"""The layout of a bi-level image entity (T.82 6.2): its header, stripes and marker segments.

Only single-progression sequential coding is covered, which is all that T.85 and T.43 use.
"""

from __future__ import annotations

import re
import struct
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from faxemu.errors import DecodeError
from faxemu.findings import Finding, Rule

HEADER = struct.Struct(">BBBxIIIBBBB")
MOVE = struct.Struct(">IBB")
MAX_OFFSET = 127
SMID, ILEAVE, SEQ = 0x01, 0x02, 0x04
TPBON, VLENGTH, LRLTWO = 0x08, 0x20, 0x40

_MARKER = re.compile(rb"\xff[^\x00]")


class MarkerCode(IntEnum):
    SDNORM = 2
    SDRST = 3
    ABORT = 4
    NEWLEN = 5
    ATMOVE = 6
    COMMENT = 7

    @property
    def octets(self) -> bytes:
        return bytes([0xFF, self])


@dataclass(frozen=True)
class JbigHeader:
    width: int
    height: int  # as announced: NEWLEN may lower it
    planes: int
    stripe_rows: int
    max_offset: int
    order: int
    options: int

    @classmethod
    def from_bytes(cls, data: bytes) -> JbigHeader:
        if len(data) < HEADER.size:
            raise DecodeError(f"the JBIG header is cut short at {len(data)} octets")
        first, last, planes, width, height, rows, mx, _, order, options = HEADER.unpack_from(data)
        if first or last:
            raise DecodeError("not a sequential JBIG image: its header names differential layers")
        if not (planes and width and height and rows):
            raise DecodeError("the JBIG header gives 0 as a size or as the number of planes")
        return cls(width, height, planes, rows, mx, order, options)

    def to_bytes(self) -> bytes:
        sizes = self.planes, self.width, self.height, self.stripe_rows
        return HEADER.pack(0, 0, *sizes, self.max_offset, 0, self.order, self.options)

    @property
    def two_line(self) -> bool:
        return bool(self.options & LRLTWO)

    @property
    def typical(self) -> bool:
        return bool(self.options & TPBON)

    @property
    def variable_length(self) -> bool:
        return bool(self.options & VLENGTH)

    @property
    def plane_interleave(self) -> bool:
        """Whether all the stripes of a plane come before the next plane (T.82 Table 11)."""
        return self.order & (SEQ | ILEAVE | SMID) in (0, ILEAVE, SEQ | SMID)

    def stripe_count(self, height: int) -> int:
        return -(-height // self.stripe_rows)


class CodedStripe(NamedTuple):
    data: bytes
    moves: tuple[tuple[int, int], ...]  # the row in the stripe and the offset of each ATMOVE
    marker: MarkerCode | None  # SDNORM or SDRST; None if the stripe is cut short


@dataclass
class Entity:
    header: JbigHeader
    height: int
    end: int
    stripes: list[CodedStripe] = field(default_factory=list)
    comments: list[bytes] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    @property
    def complete(self) -> bool:
        wanted = self.header.planes * self.header.stripe_count(self.height)
        return len(self.stripes) >= wanted and self.stripes[wanted - 1].marker is not None

    @property
    def damaged(self) -> bool:
        return not self.complete or any(
            finding.rule == Rule.JBIG_DAMAGED for finding in self.findings
        )


def read_entity(data: bytes, start: int = 0) -> Entity:
    """Cut an entity into stripes without decoding them, so that a late NEWLEN is known in time."""
    header = JbigHeader.from_bytes(data[start : start + HEADER.size])
    entity = Entity(header, header.height, start + HEADER.size)
    try:
        while not entity.complete:
            _read_stripe(data, entity)
        _read_trailer(data, entity)
    except _BrokenOff as stop:
        if not entity.complete:
            entity.findings.append(Finding.of(*stop.args))
    return entity


class _BrokenOff(Exception):
    """The entity can be followed no further. The arguments are those of a Finding."""


def _cut_short(entity: Entity) -> _BrokenOff:
    whole = sum(stripe.marker is not None for stripe in entity.stripes)
    return _BrokenOff(Rule.JBIG_CUT_SHORT, f"the JBIG data stops after {whole} whole stripes")


def _take(data: bytes, entity: Entity, count: int) -> bytes:
    start, entity.end = entity.end, min(entity.end + count, len(data))
    if entity.end - start < count:
        raise _cut_short(entity)
    return data[start : entity.end]


def _take_marker(data: bytes, entity: Entity, *markers: MarkerCode) -> bool:
    found = data.startswith(tuple(marker.octets for marker in markers), entity.end)
    entity.end += 2 * found
    return found


def _read_stripe(data: bytes, entity: Entity) -> None:
    """Read marker segments and the stripe after them, unless NEWLEN says there is none."""
    moves: list[tuple[int, int]] = []
    coded = []
    while not entity.complete:
        found = _MARKER.search(data, entity.end)
        coded.append(data[entity.end : found.start() if found else None])
        entity.end = found.end() if found else len(data)
        code = found[0][1] if found else None
        if code in (MarkerCode.SDNORM, MarkerCode.SDRST):
            entity.stripes.append(CodedStripe(b"".join(coded), tuple(moves), MarkerCode(code)))
            return
        if code == MarkerCode.ATMOVE:
            moves.append(_read_move(data, entity))
        elif code == MarkerCode.NEWLEN:
            _read_new_length(data, entity)
        elif code == MarkerCode.COMMENT:
            _read_comment(data, entity)
        else:
            entity.stripes.append(CodedStripe(b"".join(coded), tuple(moves), None))
            raise _stopped_by(code, entity)
    # A NEWLEN that follows the last stripe is closed by an empty one.
    _take_marker(data, entity, MarkerCode.SDNORM, MarkerCode.SDRST)


def _stopped_by(code: int | None, entity: Entity) -> _BrokenOff:
    if code is None:
        return _cut_short(entity)
    if code == MarkerCode.ABORT:
        return _BrokenOff(Rule.JBIG_ABORT, "the sender aborted the JBIG image")
    entity.end -= 2
    return _BrokenOff(
        Rule.JBIG_BAD_MARKER, f"FF {code:02X} at octet {entity.end} is no JBIG marker"
    )


def _read_trailer(data: bytes, entity: Entity) -> None:
    while True:
        if _take_marker(data, entity, MarkerCode.COMMENT):
            _read_comment(data, entity)
        elif _take_marker(data, entity, MarkerCode.NEWLEN):
            _read_new_length(data, entity)
            _take_marker(data, entity, MarkerCode.SDNORM, MarkerCode.SDRST)
        else:
            return


def _read_comment(data: bytes, entity: Entity) -> None:
    entity.comments.append(_take(data, entity, int.from_bytes(_take(data, entity, 4))))


def _read_move(data: bytes, entity: Entity) -> tuple[int, int]:
    row, x, y = MOVE.unpack(_take(data, entity, MOVE.size))
    if y or x > MAX_OFFSET:
        text = f"ATMOVE asks for offsets {x}, {y}; fax allows 0 to {MAX_OFFSET} along the row only"
        raise _BrokenOff(Rule.JBIG_BAD_ATMOVE, text)
    if x > entity.header.max_offset:
        note_once(
            entity.findings, Rule.JBIG_BAD_ATMOVE, f"ATMOVE asks for {x}, more than the header's MX"
        )
    return row, x


def _read_new_length(data: bytes, entity: Entity) -> None:
    height = int.from_bytes(_take(data, entity, 4))
    if not 0 < height <= entity.height:
        text = f"NEWLEN cannot change the height from {entity.height} to {height}"
        note_once(entity.findings, Rule.JBIG_BAD_NEWLEN, text)
        return
    if not entity.header.variable_length:
        note_once(
            entity.findings, Rule.JBIG_BAD_NEWLEN, "NEWLEN comes without VLENGTH in the header"
        )
    entity.height = height


def note_once(findings: list[Finding], rule: Rule, text: str) -> None:
    if all(finding.rule != rule for finding in findings):
        findings.append(Finding.of(rule, text))
