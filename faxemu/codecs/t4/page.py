"""A bitmap to an MH, MR or MMR page, and back: finding its start and end, and repairing damage."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from faxemu.codecs.coder import Choices, Coder, DecodedBitmap, Hints
from faxemu.codecs.image import MAX_BILEVEL_PIXELS, MAX_HEIGHT, Bitmap, Page, Pixels, check_size
from faxemu.codecs.t4.codes import EOL_ZEROS, RTC_EOLS
from faxemu.codecs.t4.reader import Reader
from faxemu.codecs.t4.writer import Writer
from faxemu.codecs.table import Coding
from faxemu.errors import DecodeError
from faxemu.findings import Finding, Rule

Scheme = Literal["mh", "mr", "mmr"]

_BAND_ROWS = 64
_BAND_PIXELS = 1 << 22
_HUNT_OCTETS = 16384  # nine seconds at 14400 bit/s
_STRAY_OCTETS = 512  # how long the noise of a modem's start may last
_SHORTEST_RTC = 3


def encode(
    bitmap: Bitmap, scheme: Scheme, *, k: int = 4, min_row_bits: int = 0, end_marker: bool = True
) -> bytes:
    """Code a page: for MH and MR an EOL before each row and then RTC, for MMR rows and EOFB.

    In MR every `k`th row is one-dimensional. In MH and MR, fill brings each row and its EOL up to
    `min_row_bits`: the minimum line time multiplied by the bit rate.
    """
    if bitmap.width < 1 or k < 1 or min_row_bits < 0:
        raise ValueError("the width and k must be positive, and min_row_bits not negative")
    check_size(bitmap.width, bitmap.height)
    period = {"mh": 1, "mr": k, "mmr": 0}[scheme]
    writer = Writer(bitmap.width, period, scheme == "mr", min_row_bits, _BAND_ROWS)
    bands = (bitmap.rows[top : top + _BAND_ROWS] for top in range(0, bitmap.height, _BAND_ROWS))
    rows = b"".join(writer.write_band(_words(band, bitmap.width), len(band)) for band in bands)
    eols = 2 if scheme == "mmr" else RTC_EOLS
    return rows + writer.finish(eols if end_marker else 0)


def _words(rows: Pixels, width: int) -> memoryview:
    """The rows as 64-bit words. The kernel relies on every bit past `width` being 0."""
    padded = np.zeros((len(rows), (width + 63) // 64 * 8), np.uint8)
    padded[:, : rows.shape[1]] = rows
    words = padded.view(">u8").astype(np.uint64)
    if spare := -width % 64:
        words[:, -1] &= np.uint64((1 << 64) - (1 << spare))
    return words.ravel().data


@dataclass(frozen=True, eq=False, kw_only=True)
class DecodedRows(DecodedBitmap):
    """`ended` is by RTC or EOFB. Judge MMR by it, never by the share of bad rows."""

    usual_width: int  # what most one-dimensional rows measured; decode again if it is another


def decode(data: bytes, scheme: Scheme, width: int, *, height: int | None = None) -> DecodedRows:
    """Decode a page, however damaged. Each bad row is replaced by the last good one.

    Given a `height`, the bitmap is that high: no more rows are read, missing ones are white and
    count as bad, and the end marker may be absent. So may every EOL of MH, as in PDF files.

    An MH or MR row is good if it comes out at the width and an EOL follows it. After a bad MR row,
    all are bad until the next one-dimensional row. A row in uncompressed mode is bad. Fill before
    an EOL, a start off the octet boundary and junk after the end are no faults.
    """
    if width < 1:
        raise DecodeError(f"a page cannot be {width} pixels wide")
    check_size(width, height or 0)
    most = min(MAX_HEIGHT, MAX_BILEVEL_PIXELS // width) if height is None else height
    reader = Reader(data, width, scheme == "mr")
    # Never on the line, where a run of FF octets would pass for rows.
    reader.bare = scheme == "mh" and height is not None and _first_eol(reader) is None
    page = _read_t6(reader, most) if scheme == "mmr" else _read_t4(reader, most)
    if height is not None:
        return _extended(page, height)
    if scheme == "mmr" and not page.ended:  # only EOFB shows that its last row is the page's last
        page = replace(page, damaged=True)
    if not page.bitmap.height:
        return _with_finding(page, Rule.NO_ROWS, f"the {len(data)} octets of the page hold no row")
    if page.ended or (scheme == "mmr" and page.bad_rows):
        return page
    if page.bitmap.height == most:
        return _with_finding(
            page, Rule.TOO_MANY_ROWS, f"the page was cut at the limit of {most} rows"
        )
    marker, rule = ("EOFB", Rule.NO_EOFB) if scheme == "mmr" else ("RTC", Rule.NO_RTC)
    text = f"the page stops after {page.bitmap.height} rows without {marker}"
    return _with_finding(page, rule, text)


def _with_finding(page: DecodedRows, rule: Rule, text: str) -> DecodedRows:
    return replace(page, flaws=(*page.flaws, Finding.of(rule, text)))


def _extended(page: DecodedRows, height: int) -> DecodedRows:
    found = page.bitmap.height
    if found == height:
        return page
    bitmap = Bitmap(np.pad(page.bitmap.rows, ((0, height - found), (0, 0))), page.bitmap.width)
    bad_rows = (*page.bad_rows, *range(found, height))
    page = replace(page, bitmap=bitmap, bad_rows=bad_rows, damaged=True)
    return _with_finding(page, Rule.MISSING_ROWS, f"the data holds {found} of {height} rows")


def _white_bands(reader: Reader, most: int) -> Iterator[Pixels]:
    """Room for the next rows until the page stops; there is always a first band."""
    step = min(_BAND_PIXELS // reader.width, 4096)
    for top in range(0, max(most, 1), step):
        yield Bitmap.blank(reader.width, min(step, most - top)).rows
        if reader.stopped:
            return


def _joined(bands: list[Pixels]) -> Pixels:
    return bands[0] if len(bands) == 1 else np.concatenate(bands)


def _octets(bits: int) -> int:
    return (bits + 7) // 8


def _read_t6(reader: Reader, most: int) -> DecodedRows:
    """MMR has no EOL to recover at, so the first bad row is also the last."""
    bands = [
        band[: reader.read_t6_band(band.ravel().data, len(band))]
        for band in _white_bands(reader, most)
    ]
    rows, width = _joined(bands), reader.width
    end = _eofb_end(reader, reader.position, slack=7 if reader.stopped else 0)
    page = DecodedRows(
        coding=Coding.MMR,
        bitmap=Bitmap(rows, width),
        length=_octets(end or reader.position),
        ended=bool(end),
        damaged=False,
        usual_width=width,
    )
    if end or not reader.stopped or reader.find_one(reader.position) == reader.end:
        return page
    bad = len(rows)
    rows = np.concatenate([rows, rows[-1:] if bad else Bitmap.blank(width, 1).rows])
    length = _octets(_find_eofb(reader))
    page = replace(page, bitmap=Bitmap(rows, width), bad_rows=(bad,), length=length, damaged=True)
    text = f"row {bad} is damaged, and MMR cannot be read beyond it"
    return _with_finding(page, Rule.BAD_ROWS, text)


def _find_eofb(reader: Reader) -> int:
    """The end of the next EOFB, or of the data, so that a page behind a damaged one is not lost."""
    position = reader.position
    while position < reader.end:
        position = reader.find_one(reader.find_eol(position, reader.end)) + 1
        if end := _eol_end(reader, position, slack=0):
            return end
    return reader.end


def _eol_end(reader: Reader, position: int, slack: int) -> int | None:
    """The end of an EOL that begins at `position` after at most `slack` bits of fill."""
    one = reader.find_one(position)
    return one + 1 if one < reader.end and 0 <= one - position - EOL_ZEROS <= slack else None


def _eofb_end(reader: Reader, position: int, slack: int) -> int | None:
    first = _eol_end(reader, position, slack)
    return first and _eol_end(reader, first, slack)


def _read_t4(reader: Reader, most: int) -> DecodedRows:
    findings = _find_start(reader)
    rows, notes = _read_t4_rows(reader, most)
    if not reader.stopped:
        reader.read_eols()
    good, measured, eols, starts = notes.T
    closing, length = reader.eols, _octets(reader.position)
    if closing >= RTC_EOLS:
        length = _octets(_pass_spare_eols(reader))
    elif (junk := _first_row_of_junk(good, eols)) is not None:
        closing, length = int(eols[junk]), int(starts[junk])
        rows, good, measured, eols = rows[:junk], good[:junk], measured[:junk], eols[:junk]
    if _SHORTEST_RTC <= closing < RTC_EOLS:
        findings.append(Finding.of(Rule.SHORT_RTC, f"RTC has {closing} EOLs instead of {RTC_EOLS}"))
    if extra := int(np.maximum(eols - 1, 0).sum()):
        findings.append(Finding.of(Rule.EXTRA_EOLS, f"{extra} EOLs have no row after them"))
    usual = _usual_width(measured) or reader.width
    if usual != reader.width:
        findings.append(
            Finding.of(Rule.WRONG_WIDTH, f"rows are {usual} pixels wide, not {reader.width}")
        )
    if bad := _repair(rows, good):
        findings.append(Finding.of(Rule.BAD_ROWS, f"{len(bad)} of {len(rows)} rows are damaged"))
    ended = closing >= _SHORTEST_RTC
    bounds = np.append(starts[: len(good)], length - RTC_EOLS * 2) if ended else starts[: len(good)]
    if lost := _lost_rows(good, bounds) if bad else 0:
        findings.append(
            Finding.of(Rule.ROWS_LOST, f"noise took the place of about {lost} more rows")
        )
    return DecodedRows(
        coding=Coding.MR if reader.tagged else Coding.MH,
        bitmap=Bitmap(rows, reader.width),
        length=length,
        ended=ended,
        damaged=bool(bad),
        flaws=tuple(findings),
        bad_rows=bad,
        lost_rows=lost,
        usual_width=usual,
    )


def _lost_rows(good: NDArray[np.int64], starts: NDArray[np.int64]) -> int:
    """Noise has few EOLs, so a long burst shows only as bad rows far longer than the good ones."""
    octets, is_good = np.diff(starts), good[: len(starts) - 1] > 0
    if not is_good.any():
        return 0
    # On a ruined page the only good rows may be blank ones, which are no measure of the rest.
    long_row = max(1, int(np.percentile(octets[is_good], 90)), int(np.median(octets)))
    rows = octets[~is_good] // long_row
    return int((rows[rows > 3] - 1).sum())


def _read_t4_rows(reader: Reader, most: int) -> tuple[Pixels, NDArray[np.int64]]:
    bands, all_notes = [], []
    for band in _white_bands(reader, most):
        notes = np.empty((len(band), 4), np.int64)
        count = reader.read_t4_band(band.ravel().data, notes.ravel().data, len(band))
        bands.append(band[:count])
        all_notes.append(notes[:count])
    return _joined(bands), np.concatenate(all_notes)


def _first_eol(reader: Reader) -> int | None:
    limit = min(reader.end, _HUNT_OCTETS * 8)
    eol = reader.find_eol(0, limit)
    return eol if eol < limit and reader.find_one(eol) < reader.end else None


def _find_start(reader: Reader) -> list[Finding]:
    """Move to the first EOL, or to a good row that comes without one."""
    eol = _first_eol(reader)
    if eol == 0 or reader.bare:
        return []
    for start in (0, 1) if reader.tagged else (0,):  # in MR the row may have kept its tag bit
        if _is_1d_row(reader, start):
            reader.position = start
            return [Finding.of(Rule.NO_FIRST_EOL, "the page does not open with an EOL")]
    if eol is None:
        reader.position = reader.end
        return []
    reader.position = _eol_of_first_row(reader, eol)
    text = f"{reader.position} bits of noise precede the first EOL"
    return [Finding(0.0, None, Rule.LEADING_NOISE, text, value=reader.position, unit="bits")]


def _is_1d_row(reader: Reader, position: int) -> bool:
    reader.position = position
    return reader.read_1d() == reader.width


def _eol_of_first_row(reader: Reader, first: int) -> int:
    """Noise can hold an EOL by chance, so prefer one close behind that a good row follows."""
    eol, limit = first, min(first + _STRAY_OCTETS * 8, reader.end)
    while eol < limit:
        row = reader.find_one(eol) + 1
        if _is_1d_row(reader, row + reader.tagged):
            return eol
        eol = reader.find_eol(row, limit)
    return first


def _pass_spare_eols(reader: Reader) -> int:
    """The end of an overlong RTC. An EOL with a row after it opens the next page, and stays."""
    position = reader.position
    while end := _eol_end(reader, position, slack=7):
        end = min(end + reader.tagged, reader.end)
        if reader.find_eol(end, end + 1) != end and end < reader.end:
            break
        position = end
    return position


def _first_row_of_junk(good: NDArray[np.int64], eols: NDArray[np.int64]) -> int | None:
    """Where a damaged RTC ended the page: several EOLs together, and no good row after them."""
    if not good.any():
        return None
    tail = int(np.flatnonzero(good)[-1]) + 1
    marks = np.flatnonzero(eols[tail:] >= _SHORTEST_RTC)
    return tail + int(marks[0]) if len(marks) else None


def _usual_width(measured: NDArray[np.int64]) -> int:
    """The width on which most one-dimensional rows agree, or 0. Noise agrees on none."""
    measured = measured[measured >= 0]
    votes = np.bincount(measured, minlength=1)
    winner = int(votes.argmax())
    return winner if votes[winner] > max(len(measured) / 2, 1) else 0


def _repair(rows: Pixels, good: NDArray[np.int64]) -> tuple[int, ...]:
    """Copy the last good row over each bad one, and list the bad ones."""
    bad = np.flatnonzero(good == 0)
    if len(bad):
        rows[bad] = rows[np.maximum.accumulate(np.arange(len(good)) * good)[bad]]
    return tuple(bad.tolist())


@dataclass(frozen=True)
class RowCoder(Coder):
    scheme: Scheme

    def encode(self, page: Page, choices: Choices) -> bytes:
        return encode(page.bitmap, self.scheme, k=choices.k, min_row_bits=choices.min_row_bits)

    def decode(self, data: bytes, hints: Hints) -> DecodedRows:
        return decode(
            data, self.scheme, hints.width, height=hints.height if hints.is_layer else None
        )


MH, MR, MMR = RowCoder("mh"), RowCoder("mr"), RowCoder("mmr")
