"""Whether a page is a second copy of an earlier one.

T.30 does not say. After RTN some senders send the page again and others go on to the next, which
may be an invoice on the same template that differs in one digit.
"""

from __future__ import annotations

import re
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from faxemu.codecs.image import Bitmap
from faxemu.documents import Coding, ReceivedPage
from faxemu.documents.raw import EOL, MOST_STRAY_BITS

MOST_BIT_ERRORS = 0.03  # of all bits; two different pages differ in ten times as many
UNLIKELY = 15  # a cluster of bit errors whose chance is under e ** -UNLIKELY is no line noise
FIRST_EOLS = 8  # bit errors may have spoilt the first few
END_BITS = 128  # RTC, of which one copy may have lost some
WRONG_ROWS = 4  # that one bit error can alter in MR, even without making a bad row
HEADER_SHARE = 0.03  # of a page's height. A sender may print a new time there on each copy.


def is_same_page(rejected: ReceivedPage, new: ReceivedPage, *, was_last: bool) -> bool:
    """Whether `new` is surely `rejected` again, and so may take its place.

    `was_last` says that EOP followed `rejected`, so that the sender had no other page to go on to.
    Otherwise all of the two must be compared, since whatever a burst or a dropout hid may be just
    where they differ.
    """
    if _is_identical(rejected, new) or _differs_only_by_bit_errors(rejected, new):
        return True
    return was_last and not _has_other_print(rejected, new)


def may_be_duplicate(confirmed: ReceivedPage, new: ReceivedPage) -> bool:
    """Whether nothing that was read of the two tells them apart."""
    return not (_has_other_print(confirmed, new) or _has_other_print(new, confirmed))


def _is_identical(one: ReceivedPage, other: ReceivedPage) -> bool:
    if one.page is None or other.page is None or one.damaged or other.damaged:
        return one.data == other.data
    return _rows(one) == _rows(other)


def _has_other_print(one: ReceivedPage, other: ReceivedPage) -> bool:
    """Whether `one` has a line of print, below its header, that `other` lacks."""
    if one.page is None or other.page is None:
        return False
    rows, known, bad = _rows(one), set(_rows(other)), set(one.bad_rows)
    end = len(rows) if other.ended else min(len(rows), other.page.height)
    numbers = range(int(HEADER_SHARE * len(rows)), end)
    unknown = sum(number not in bad and rows[number] not in known for number in numbers)
    spoilt = WRONG_ROWS * (len(bad) + len(other.bad_rows)) + other.lost_rows
    return unknown > min(2 * WRONG_ROWS, len(numbers) - 1) + spoilt


def _rows(received: ReceivedPage) -> list[int]:
    assert received.page is not None
    image = received.page.image
    return [hash(row.tobytes()) for row in (image.rows if isinstance(image, Bitmap) else image)]


def _differs_only_by_bit_errors(old: ReceivedPage, new: ReceivedPage) -> bool:
    """Other print has codes of other lengths, and puts all that follows out of step."""
    if old.coding is not new.coding or old.coding not in (Coding.MH, Coding.MR):
        return False
    old_bits, new_bits = _bits(old.data), _bits(new.data)
    is_whole = new.ended and not new.bad_rows  # so that any more of `old` is noise after its RTC
    for shift in {a - b for a in _first_eols(old_bits) for b in _first_eols(new_bits)}:
        start = max(0, new_bits.find(bytes(8)), -shift)  # past a modem's lead-in
        # No row may be left out, but for a blank one that was taken for part of the lead-in.
        if EOL in old_bits[: start + shift] or EOL in new_bits[: max(0, start - MOST_STRAY_BITS)]:
            continue
        one, other = old_bits[start + shift :], new_bits[start:]
        surplus = len(one) - len(other)
        if surplus >= -END_BITS and (is_whole or surplus <= END_BITS) and _is_noise(one, other):
            return True
    return False


def _is_noise(one: bytes, other: bytes) -> bool:
    """Whether the bits that differ are few, and scattered as a line's errors are."""
    length = min(len(one), len(other))
    ours, theirs = (np.frombuffer(bits, np.uint8, length) for bits in (one, other))
    errors = np.flatnonzero(ours != theirs)
    return len(errors) < MOST_BIT_ERRORS * length and not _has_cluster(errors, len(errors) / length)


def _has_cluster(errors: NDArray[np.intp], rate: float) -> bool:
    """Whether some errors lie closer than chance would put them, by the Chernoff bound."""
    for count in (3, 4, 6, 8, 16, 32, 64):
        if count <= len(errors):
            expected = rate * (1 + (errors[count - 1 :] - errors[: 1 - count]).min())
            if expected < count and count * (np.log(count / expected) - 1) + expected > UNLIKELY:
                return True
    return False


def _bits(data: bytes) -> bytes:
    """A bit to the octet, without the zeros or ones that follow the page."""
    octets = np.frombuffer(data.rstrip(b"\0\xff"), np.uint8)
    return np.unpackbits(octets, bitorder="little").tobytes()


def _first_eols(bits: bytes) -> list[int]:
    return [match.start() for match in islice(re.finditer(EOL, bits), FIRST_EOLS)]
