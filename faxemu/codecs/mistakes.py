"""The classic mistakes of a new encoder: reversed bits, no magic number, little-endian lengths.

Ask only about data that is known to be faulty. A mistake is named on evidence: the data decodes
once it is undone, or a length that leads nowhere leads exactly to a marker when it is swapped.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from faxemu.codecs.bits import reverse_bits
from faxemu.codecs.jbig2 import segments as jbig2
from faxemu.codecs.jpeg import markers
from faxemu.codecs.t43 import header as t43
from faxemu.codecs.table import CODERS, Coding
from faxemu.findings import Finding, Rule

MAGIC_NUMBERS = {
    Coding.MRC: markers.JPEG_START,
    Coding.JPEG: markers.JPEG_START,
    Coding.T851: markers.T851_START,
    Coding.T43: t43.MAGIC,
    Coding.JBIG2: jbig2.SIGNATURE,
}

_SEGMENT = re.compile(rb"\xff[\xc0-\xcf\xd9-\xfe]")
_FIRST_SEGMENT = re.compile(rb"\xff+[\xc0-\xc7\xc9-\xcf\xdb-\xfe]")
_MARKER = re.compile(rb"\xff+[\xc0-\xfe]")
_ECIH = re.compile(rb"\xff\xe1..G[34]FAX\xff", re.DOTALL)  # JBIG data follows it
_ECIH_LENGTH = 8
_LITTLE_ENDIAN_BIH = re.compile(rb"\0\0\x01\0(?!\0\0)..\0\0.{6}\0\0", re.DOTALL)
_BIH_FIELDS = {"the width (XD)": 4, "the height (YD)": 8, "the stripe height (L0)": 12}
_TOO_LONG = 1 << 24  # octets, for a JBIG2 segment


class Mistake(NamedTuple):
    finding: Finding
    mended: bytes  # the data with the mistake undone

    def at(self, distance: int) -> Finding:
        """The finding, for data that lies at this offset in its file."""
        rule, text, offset = self.finding.rule, self.finding.text, self.finding.offset or 0
        return Finding.of(rule, text, offset + distance)


class Number(NamedTuple):
    """A field of several octets."""

    name: str
    offset: int
    size: int

    def read(self, data: bytes, *, swapped: bool = False) -> int:
        octets = data[self.offset : self.offset + self.size]
        return int.from_bytes(octets, "little" if swapped else "big")


def guesses(data: bytes, coding: Coding) -> Iterator[Mistake]:
    """Mistakes that data of this coding may have. One is real only if `mended` decodes."""
    text = "the bits of each octet are reversed: the first bit must be the most significant"
    yield Mistake(Finding.of(Rule.WRONG_BIT_ORDER, text, 0), reverse_bits(data))
    magic = MAGIC_NUMBERS.get(coding)
    # A decoder would pass over stray octets, or over a magic number that is there after all.
    is_bare = coding is Coding.JBIG2 or _FIRST_SEGMENT.match(data)
    if magic and is_bare and not data.startswith(magic):
        text = f"the magic number of {coding.name}, {magic.hex(' ').upper()}, is missing"
        yield Mistake(Finding.of(Rule.NO_MAGIC_NUMBER, text, 0), magic + data)
    if coding is Coding.T45:
        yield from little_endian(data, [Number("the number of values (NVALS)", 2, 4)])


def swapped_lengths(data: bytes, coding: Coding) -> Iterator[Mistake]:
    """The mistake of byte order, if the structure of the stream shows it."""
    if coding is Coding.T85 and _LITTLE_ENDIAN_BIH.match(data):
        yield from little_endian(data, [Number(name, at, 4) for name, at in _BIH_FIELDS.items()])
    elif coding is Coding.JBIG2:
        yield from little_endian(data, list(_swapped_jbig2_length(data)))
    elif coding in (Coding.JPEG, Coding.T851, Coding.T43) and CODERS[coding].matches(data):
        yield from little_endian(data, list(_swapped_segment_lengths(data)))


def little_endian(data: bytes, numbers: list[Number]) -> Iterator[Mistake]:
    """One mistake for all these numbers, if there are any."""
    if not numbers:
        return
    mended, first = bytearray(data), numbers[0]
    for _, offset, size in numbers:
        mended[offset : offset + size] = data[offset : offset + size][::-1]
    text = (
        f"{first.name} has its least significant octet first, so it reads {first.read(data):,} "
        f"for {first.read(data, swapped=True):,}"
    )
    if more := len(numbers) - 1:
        text += f"; likewise {more} more field{'s' * (more > 1)}"
    yield Mistake(Finding.of(Rule.WRONG_BYTE_ORDER, text, first.offset), bytes(mended))


def _swapped_segment_lengths(data: bytes) -> Iterator[Number]:
    """In the marker segments of JPEG, T.851 and T.43."""
    at = 0
    while (found := _SEGMENT.search(data, at)) and (marker := found[0][1]) != markers.EOI:
        at, is_ecih = found.end(), _ECIH.match(data, found.start())
        size = 4 if found[0] == t43.LONG_ENTRY and data.startswith(t43.FAX_NAMES, at + 4) else 2
        name = "ECIH" if is_ecih else markers.NAMES[marker]
        length = Number(f"the length of the {name} segment", at, size)
        as_read, swapped = length.read(data), length.read(data, swapped=True)
        if is_ecih or marker == markers.SOS:  # Coded data follows, but the length is known.
            due = _ECIH_LENGTH if is_ecih else 6 + 2 * int.from_bytes(data[at + 2 : at + 3])
            is_swapped = swapped == due != as_read
        else:
            is_swapped = is_marker(data, at + swapped) and not is_marker(data, at + as_read)
        if is_swapped:
            yield length
        if is_ecih:
            return
        at += swapped if is_swapped else as_read


def is_marker(data: bytes, at: int) -> bool:
    return _MARKER.match(data, at) is not None


def _swapped_jbig2_length(data: bytes) -> Iterator[Number]:
    """Only the first, which hides the rest. Swapped, it leads to the next segment's number."""
    for segment in jbig2.list_segments(data)[-1:]:
        end = segment.offset + segment.header_length
        length = Number(f"the data length of segment {segment.number}", end - 4, 4)
        end += length.read(data, swapped=True)
        leads_on = end == len(data) or any(
            Number("", end, 4).read(data, swapped=order)
            == Number("", segment.offset, 4).read(data, swapped=order) + 1
            for order in (False, True)
        )
        if segment.cut_short and segment.length >= _TOO_LONG and leads_on:
            yield length
