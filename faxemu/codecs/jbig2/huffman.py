"""Huffman tables (T.88 Annex B): the fifteen standard ones and those that a stream defines."""

from __future__ import annotations

import heapq
import struct
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from functools import cache, cached_property
from itertools import accumulate
from typing import NamedTuple

from faxemu.codecs.jbig2.segments import BitReader
from faxemu.errors import DecodeError, LimitError

MAX_PREFIX = 32
MAX_LINES = 1 << 16


class TableLine(NamedTuple):
    prefix: int  # length of the code; 0 for a line that is not used
    bits: int  # that follow it
    low: int | None  # None is the out-of-band value
    sign: int = 1  # -1 for the lower range, which counts down


class BitWriter:
    """Bits, top one first."""

    def __init__(self) -> None:
        self._codes: list[str] = []

    def bits(self, value: int, count: int) -> None:
        if count:
            self._codes.append(f"{value:0{count}b}")

    def finish(self) -> bytes:
        """Take what was written, padded to a whole octet."""
        text, self._codes = "".join(self._codes), []
        return (int(text or "0", 2) << (-len(text) & 7)).to_bytes((len(text) + 7) >> 3)


class Table:
    """The canonical code of B.3. Codes are kept left-aligned, so that they sort as the lines do."""

    def __init__(self, lines: Iterable[TableLine]) -> None:
        self._lines = sorted((line for line in lines if line.prefix), key=lambda line: line.prefix)
        if self._lines and self._lines[-1].prefix > MAX_PREFIX:
            raise LimitError(f"a Huffman code is over the limit of {MAX_PREFIX} bits")
        spans = (1 << MAX_PREFIX - line.prefix for line in self._lines)
        self._codes = list(accumulate(spans, initial=0))
        if self._codes[-1] > 1 << MAX_PREFIX:
            raise DecodeError("a Huffman table has more codes than fit their lengths")

    @classmethod
    def from_lengths(cls, lengths: Iterable[int]) -> Table:
        """A code for the numbers from 0."""
        return cls(TableLine(length, 0, value) for value, length in enumerate(lengths))

    def read(self, reader: BitReader) -> int | None:
        index = bisect_right(self._codes, reader.peek(MAX_PREFIX)) - 1
        if index == len(self._lines):
            raise DecodeError("a Huffman code is not in its table")
        prefix, bits, low, sign = self._lines[index]
        reader.skip(prefix)
        return low + sign * reader.bits(bits) if bits and low is not None else low

    def code(self, value: int | None) -> tuple[int, int]:
        """The bits that stand for a value of the table, and their count."""
        if value is None:
            index = next(n for n, line in enumerate(self._lines) if line.low is None)
        else:
            lows, indices = self._by_value
            index = indices[max(bisect_right(lows, value) - 1, 0)]
        prefix, bits, low, _ = self._lines[index]
        code = self._codes[index] >> MAX_PREFIX - prefix
        return code << bits | abs((value or 0) - (low or 0)), prefix + bits

    @cached_property
    def _by_value(self) -> tuple[list[int], list[int]]:
        pairs = sorted((line.low, n) for n, line in enumerate(self._lines) if line.low is not None)
        return [low for low, _ in pairs], [n for _, n in pairs]


# The lowest value; each line as "prefix length/range length"; then the prefix lengths of the lower
# range, the upper range and the out-of-band value.
_STANDARD = {
    1: (0, "1/4 2/8 3/16", 0, 3, 0),
    2: (0, "1/0 2/0 3/0 4/3 5/6", 0, 6, 6),
    3: (-256, "8/8 1/0 2/0 3/0 4/3 5/6", 8, 7, 6),
    4: (1, "1/0 2/0 3/0 4/3 5/6", 0, 5, 0),
    5: (-255, "7/8 1/0 2/0 3/0 4/3 5/6", 7, 6, 0),
    6: (-2048, "5/10 4/9 4/8 4/7 5/6 5/5 4/5 2/7 3/7 3/8 4/9 4/10", 6, 6, 0),
    7: (-1024, "4/9 3/8 4/7 5/6 5/5 4/5 4/5 5/5 5/6 4/7 3/8 3/9 3/10", 5, 5, 0),
    8: (-15, "8/3 9/1 8/1 9/0 7/0 4/0 2/1 5/0 6/0 3/4 6/1 4/4 4/5 5/6 5/7 6/7 7/8 6/10", 9, 9, 2),
    9: (-31, "8/4 9/2 8/2 9/1 7/1 4/1 3/1 3/1 5/1 6/1 3/5 6/2 4/5 4/6 5/7 5/8 6/8 7/9 6/11",
        9, 9, 2),
    10: (-21, "7/4 8/0 7/0 5/0 2/2 5/0 6/0 7/0 8/0 2/6 5/5 6/5 6/6 6/7 6/8 6/9 6/10 7/11", 8, 8, 2),
    11: (1, "1/0 2/1 4/0 4/1 5/1 5/2 6/2 7/2 7/3 7/4 7/5 7/6", 0, 7, 0),
    12: (1, "1/0 2/0 3/1 5/0 5/1 6/1 7/0 7/1 7/2 7/3 7/4 8/5", 0, 8, 0),
    13: (1, "1/0 3/0 4/0 5/0 4/1 3/3 6/1 6/2 6/3 6/4 6/5 7/6", 0, 7, 0),
    14: (-2, "3/0 3/0 1/0 3/0 3/0", 0, 0, 0),
    15: (-24, "7/4 6/2 5/1 4/0 3/0 1/0 3/0 4/0 5/1 6/2 7/4", 7, 7, 0),
}  # fmt: skip


def _open_ends(lowest: int, end: int, lower: int, upper: int, out_of_band: int) -> list[TableLine]:
    return [
        TableLine(lower, 32, lowest - 1, -1),
        TableLine(upper, 32, end),
        TableLine(out_of_band, 0, None),
    ]


@cache
def standard(number: int) -> Table:
    """Table B.`number`."""
    lowest, text, *ends = _STANDARD[number]
    lines, low = [], lowest
    for entry in text.split():
        prefix, bits = map(int, entry.split("/"))
        lines.append(TableLine(prefix, bits, low))
        low += 1 << bits
    return Table(lines + _open_ends(lowest, low, *ends))


def read_table(reader: BitReader) -> Table:
    """A code table segment (B.2)."""
    flags, lowest, end = reader.unpack(struct.Struct(">Bii"))
    prefix_bits, range_bits = (flags >> 1 & 7) + 1, (flags >> 4 & 7) + 1
    lines, low = [], lowest
    while low < end:
        lines.append(TableLine(reader.bits(prefix_bits), reader.bits(range_bits), low))
        if lines[-1].bits > 32 or len(lines) > MAX_LINES:
            raise LimitError(f"a code table is over the limit ({MAX_LINES} lines, 32-bit ranges)")
        low += 1 << lines[-1].bits
    lower, upper = reader.bits(prefix_bits), reader.bits(prefix_bits)
    out_of_band = reader.bits(prefix_bits) if flags & 1 else 0
    return Table(lines + _open_ends(lowest, end, lower, upper, out_of_band))


def code_lengths(counts: Sequence[int], longest: int) -> list[int]:
    """Huffman's algorithm, with the counts flattened until no code is longer than `longest`."""
    lengths = [0] * len(counts)
    heap = [(count, [value]) for value, count in enumerate(counts) if count]
    heapq.heapify(heap)
    if len(heap) == 1:
        return [min(count, 1) for count in counts]
    while len(heap) > 1:
        (first, some), (second, others) = heapq.heappop(heap), heapq.heappop(heap)
        for value in some + others:
            lengths[value] += 1
        heapq.heappush(heap, (first + second, some + others))
    if max(lengths) > longest:
        return code_lengths([(count + 1) // 2 for count in counts], longest)
    return lengths
