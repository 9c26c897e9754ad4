"""Raw MH, MR and MMR, which state neither their coding, their width nor their bit order."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from faxemu.codecs import t4
from faxemu.codecs.bits import reverse_bits
from faxemu.codecs.image import MAX_WIDTH, Bitmap
from faxemu.documents.format import RESOLUTIONS, T4_SCHEMES, Coding, Paper
from faxemu.errors import DecodeError
from faxemu.findings import Finding, Rule

WIDTHS = sorted({paper.pixels(resolution) for paper in Paper for resolution in RESOLUTIONS})
SAMPLE = 1 << 15  # octets that a guess is tried on
USUAL_PAGE = 1 << 18  # octets tried first, so that a long file is not copied for each page
CONVINCING_ROWS = 16  # noise can pass for a few rows, but not for this many
CONVINCING_MMR = 200  # octets, likewise
EOL = bytes(11) + b"\1"  # a bit to the octet
IDLE = re.compile(rb"\x01{8,}")
LONGEST_LEAD_IN = 2048  # octets: over a second at 14400 bit/s
MOST_STRAY_BITS = 64
LONGEST_ROW = 1024  # octets, of any that a page is likely to begin with


class RawLayout(NamedTuple):
    coding: Coding
    width: int
    low_bit_first: bool

    def decode(self, data: bytes) -> t4.DecodedRows:
        for part in (data[:USUAL_PAGE], data):
            ordered = reverse_bits(part) if self.low_bit_first else part
            decoded = t4.decode(ordered, T4_SCHEMES[self.coding], self.width)
            if len(part) == len(data) or (decoded.ended and decoded.length < len(part)):
                break
        return decoded

    def read(self, data: bytes) -> t4.DecodedRows:
        return credible(self.decode(data))

    def bits(self, data: bytes) -> bytes:
        """The data in coded order, a bit to the octet, for searching."""
        octets = np.frombuffer(data, np.uint8)
        return np.unpackbits(octets, bitorder="little" if self.low_bit_first else "big").tobytes()


def good_rows(page: t4.DecodedRows) -> int:
    return page.bitmap.height - len(page.bad_rows)


def credible(page: t4.DecodedRows) -> t4.DecodedRows:
    """The page, unless it has too few good rows to be told from noise."""
    if good_rows(page) < (1 if page.ended or not page.bad_rows else CONVINCING_ROWS):
        raise DecodeError(f"the data makes no sense as {page.coding.name}")
    return page


def without_lead_in(data: bytes, layout: RawLayout) -> bytes:
    """MH or MR from a line, without the ones and the few stray bits that modems put before it."""
    bits = layout.bits(data[:LONGEST_LEAD_IN])
    lead_in = bits[: max(0, bits.find(EOL))]
    stray = len(IDLE.sub(b"", lead_in.rstrip(b"\0")))
    is_only_ones = set(lead_in.rstrip(b"\0")) == {1}
    if not (is_only_ones or IDLE.search(lead_in)) or stray > MOST_STRAY_BITS:
        return data
    rest = (int.from_bytes(data, "little") >> len(lead_in)).to_bytes(len(data), "little")
    # Data in the other bit order is spoilt by the shift, and keeps its lead-in.
    return (
        rest[: len(data) - len(lead_in) // 8]
        if good_rows(layout.decode(rest[:LONGEST_ROW]))
        else data
    )


def read_as_announced(data: bytes, announced: RawLayout) -> t4.DecodedRows:
    """Read a page as the DCS has it, unless it is plainly laid out in some other way."""
    page = announced.decode(data)
    is_mostly_good = 4 * len(page.bad_rows) < page.bitmap.height
    if is_mostly_good and (page.ended or announced.coding is not Coding.MMR):
        return credible(page)
    found = find_layout(data, announced)
    if found is None or found == announced or found.width not in WIDTHS:
        return credible(page)
    reread = found.read(data)
    if found.low_bit_first == announced.low_bit_first:
        return reread
    finding = Finding.of(
        Rule.WRONG_BIT_ORDER, "the bits of each octet of the page came in reverse order"
    )
    return replace(reread, flaws=(finding, *reread.flaws))


def find_layout(data: bytes, expected: RawLayout) -> RawLayout | None:
    """The layout that makes the most sense of the data, if any makes enough."""
    sample = data[:SAMPLE]
    found = best_layout(sample, [expected, *layouts(sample, expected.width)])
    if found and (found.coding is not Coding.MMR or found.decode(data).ended):
        return found
    # MMR does not tell its width, and may run some way at a wrong one. Only a whole page counts.
    likely = (found or expected).low_bit_first
    others = (RawLayout(Coding.MMR, w, order) for order in (likely, not likely) for w in WIDTHS)
    return next((layout for layout in others if is_whole(layout.decode(data))), found)


def layouts(sample: bytes, width: int) -> Iterator[RawLayout]:
    """Each coding in each bit order, at this width and at the one that its rows agree on."""
    for low_bit_first in (False, True):
        for coding in T4_SCHEMES:
            layout = RawLayout(coding, width, low_bit_first)
            yield layout
            usual_width = layout.decode(sample).usual_width
            if usual_width != width and usual_width <= MAX_WIDTH:
                yield layout._replace(width=usual_width)


def best_layout(sample: bytes, candidates: Iterable[RawLayout]) -> RawLayout | None:
    scores = {layout: score(layout, sample) for layout in candidates}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else None


def is_whole(page: t4.DecodedRows) -> bool:
    return page.ended and page.bitmap.height > 0 and not page.flaws


def score(layout: RawLayout, sample: bytes) -> float:
    """From 0 for nonsense to 2 for a whole page without a fault."""
    page = layout.decode(sample)
    if is_whole(page):
        return 2
    share = good_rows(page) / max(1, page.bitmap.height)
    if layout.coding is Coding.MMR:
        # Any run of ones is blank MMR, and EOLs are better evidence than it ever gives.
        inked = Bitmap(page.bitmap.rows[page.bitmap.rows.any(axis=1)], layout.width)
        return share / 2 if inked.height and len(t4.encode(inked, "mmr")) >= CONVINCING_MMR else 0
    return share if good_rows(page) >= CONVINCING_ROWS and share > 1 / 2 else 0


def has_short_period(data: bytes, layout: RawLayout) -> bool:
    """Whether MR data has K = 2, as T.4 asks at standard resolution (4.2.1.1)."""
    bits = layout.bits(data[:SAMPLE])
    return 0.4 < bits.count(EOL + b"\1") / max(1, bits.count(EOL)) < 0.6
