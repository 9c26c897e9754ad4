"""How much of the MH, MR or MMR data in a user's file is damaged, and whether that is too much."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from faxemu.codecs import t4
from faxemu.codecs.image import Bitmap, Pixels
from faxemu.codecs.t4.reader import Reader
from faxemu.documents.readers.source import damaged
from faxemu.findings import Finding, Rule

# A page may be sent with this much repaired. More could hide a line of print.
MOST_ROWS = 0.05  # of the page
LONGEST_GAP = 12  # rows together: half the height of small print at fine resolution
SPARE_OCTETS = 16  # after the last row: an end marker, padding, or a PDF writer's line ending


@dataclass
class RowDamage:
    """The rows of one page that were repaired or lost."""

    rows: int = 0
    longest_gap: int = 0

    def add(self, bad_rows: tuple[int, ...], lost_rows: int = 0) -> None:
        gaps = groupby(row - place for place, row in enumerate(bad_rows))
        self.rows += len(bad_rows) + lost_rows
        self.longest_gap = max(self.longest_gap, lost_rows, *(len(list(gap)) for _, gap in gaps))

    def decode(self, data: bytes, scheme: t4.Scheme, width: int, height: int) -> Pixels:
        """The packed rows of one strip, whose damage is added to that of the page."""
        decoded = t4.decode(data, scheme, width, height=height)
        self.add(decoded.bad_rows)
        if scheme == "mmr" and not decoded.ended and not decoded.bad_rows:
            self.add((), rows_pushed_out(data, decoded, height))
        rows = decoded.bitmap.rows
        if (
            any(finding.rule == Rule.NO_FIRST_EOL for finding in decoded.flaws)
            and not rows[0].any()
        ):
            # libtiff skips this row. As it is blank, agree with what every viewer shows.
            rows = np.roll(rows, -1, axis=0)
        return rows

    def findings(self, coding: str, height: int) -> list[Finding]:
        count = f"{min(self.rows, height)} of {height} rows"
        if self.longest_gap > LONGEST_GAP or self.rows > max(MOST_ROWS * height, LONGEST_GAP):
            return [damaged(f"the {coding.upper()} data is truncated or damaged: {count} are lost")]
        text = f"{count} were damaged in the file, and are repaired"
        return [Finding.of(Rule.DOCUMENT_REPAIRED, text)] if self.rows else []


def rows_pushed_out(data: bytes, decoded: t4.DecodedRows, height: int) -> int:
    """Damage to MMR can make rows of nothing, so that the true ones fall off the page's end."""
    if len(data[decoded.length :].strip(b"\0")) <= SPARE_OCTETS:
        return 0
    whole = t4.decode(data, "mmr", decoded.bitmap.width)
    if whole.bad_rows:
        return height
    return whole.bitmap.height - height if whole.bitmap.rows[height:].any() else 0


def good_rows(data: bytes, scheme: t4.Scheme, width: int, height: int, *, aligned: bool) -> int:
    """How many rows come before the first bad one, in the layouts that no fax line carries.

    In them EOLs are optional, and if `aligned` each row begins at an octet (TIFF 6.0 section 10,
    ISO 32000-1 Table 11).
    """
    reader = Reader(data, width, False)
    reader.bare = True
    row, notes = Bitmap.blank(width, 1).rows.ravel().data, np.empty(4, np.int64)
    for count in range(height):
        if aligned:
            reader.position += -reader.position % 8
        if reader.position >= reader.end:
            return count
        is_1d = scheme == "mh"
        if scheme == "mr":
            is_1d = reader.find_one(reader.position) == reader.position
            reader.position += 1
        if is_1d:
            is_good = reader.read_t4_band(row, notes.data, 1) and notes[0]
        else:
            is_good = reader.read_t6_band(row, 1)
        if not is_good:
            return count
    return height
