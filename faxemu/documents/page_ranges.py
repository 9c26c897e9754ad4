"""Which pages of a document to send, written as in a print dialogue."""

import re
from collections.abc import Iterable

from faxemu.errors import InputError

PageRanges = str | int | Iterable[int] | None
RANGE = re.compile(r"\s*(?P<first>[0-9]{1,9})?\s*(?P<dash>[-\u2013])?\s*(?P<last>[0-9]{1,9})?\s*")


def chosen_pages(ranges: PageRanges, count: int) -> list[int]:
    """The indices of the pages named, in the order given, out of `count` pages numbered from 1."""
    if ranges is None:
        return list(range(count))
    if not isinstance(ranges, str):
        ranges = ",".join(map(str, [ranges] if isinstance(ranges, int) else ranges))
    chosen: list[int] = []
    for part in ranges.split(","):
        match = RANGE.fullmatch(part)
        if (
            not match
            or not (match["first"] or match["last"])
            or (match["last"] and not match["dash"])
        ):
            raise InputError(f"pages {ranges!r}: write them like 1-3,7 or 5-")
        first = int(match["first"] or 1)
        last = int(match["last"] or count) if match["dash"] else first
        for number in (first, last):
            if not 1 <= number <= count:
                has = "1 page" if count == 1 else f"pages 1 to {count}"
                raise InputError(f"there is no page {number}: the document has {has}")
        if first > last:
            raise InputError(f"pages {part.strip()}: the range runs backwards")
        chosen += range(first - 1, last)
    return chosen


def as_ranges(numbers: Iterable[int]) -> str:
    """Page numbers in the order given, written as `chosen_pages` reads them: "1-3,7"."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and runs[-1][-1] == number - 1:
            runs[-1][1:] = [number]
        else:
            runs.append([number])
    return ",".join("-".join(map(str, run)) for run in runs)
