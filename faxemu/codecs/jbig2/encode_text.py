"""Text regions (T.88 7.4.3), with the strips and margins that place instances most cheaply."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faxemu.codecs.jbig2.decode_text import RUN_CODES, TEXT_TABLES, RegionStyle
from faxemu.codecs.jbig2.huffman import BitWriter, Table, code_lengths, standard
from faxemu.codecs.jbig2.job import NumberField, id_length, new_states
from faxemu.codecs.jbig2.mq import Coder
from faxemu.codecs.jbig2.pixels import Plane
from faxemu.codecs.jbig2.prototypes import SymbolReference
from faxemu.codecs.jbig2.segments import pack_offsets
from faxemu.codecs.jbig2.templates import Refinement

_LONGEST_CODE = 15  # jbig2dec reads none much longer
# Top, right and transposed: strips run across the page or down it, along either edge of the marks.
_CORNERS = [(False, False, False), (True, False, False), (True, False, True), (True, True, True)]

Numbers = NDArray[np.int64]

_CELL = 128  # pixels along a line, over which its baseline is taken as level
_WIDEST = 6  # side margin
_ENOUGH = 4  # neighbours from which to tell a bearing
_WORD_SPACE = 0.5  # of the height of a letter; a smaller gap is within a word


class Mark(NamedTuple):
    """An instance to write. It is refined unless its plane is the symbol of its link."""

    x: int
    y: int
    plane: Plane
    link: SymbolReference


@dataclass(frozen=True)
class Layout:
    """The marks in coded order, and the numbers that place them (6.4.5)."""

    style: RegionStyle
    order: Numbers
    starts: NDArray[np.bool_]  # of a strip
    origin: int  # the first DT, which comes before any strip
    values: dict[NumberField, Numbers]

    @classmethod
    def of(cls, boxes: Numbers, style: RegionStyle) -> Layout:
        x, y, width, height = boxes.T
        if style.transposed:
            s, length, t = y, height, x + (width - 1) * style.right
        else:
            s, length, t = x, width, y if style.top else y + height - 1
        order = np.argsort((t >> style.log_strips << 20) + s, kind="stable")
        s, length, t = s[order], length[order], t[order]
        strip = t >> style.log_strips
        origin = max(1 - int(strip[0]), 1)  # the standard tables have no DT below 1
        steps = np.diff(strip, prepend=-origin)
        starts = steps > 0
        values = {
            NumberField.DT: steps[starts],
            NumberField.FS: np.diff(s[starts], prepend=0),
            NumberField.DS: (s - np.roll(s + length - 1, 1))[~starts],
            NumberField.IT: t - (strip << style.log_strips),
        }
        return cls(style, order, starts, origin, values)

    def numbers(self) -> Iterator[tuple[NumberField, int | None]]:
        """All that is coded, in order. For each ID it gives the index of the mark."""
        values = {field: iter(each.tolist()) for field, each in self.values.items()}
        yield NumberField.DT, self.origin
        for n, (mark, starts) in enumerate(
            zip(self.order.tolist(), self.starts.tolist(), strict=True)
        ):
            if starts:
                if n:
                    yield NumberField.DS, None
                yield NumberField.DT, next(values[NumberField.DT])
                yield NumberField.FS, next(values[NumberField.FS])
            else:
                yield NumberField.DS, next(values[NumberField.DS]) - self.style.gap
            if self.style.log_strips:
                yield NumberField.IT, next(values[NumberField.IT])
            yield NumberField.ID, mark
        yield NumberField.DS, None

    @cached_property
    def bits(self) -> float:
        """An estimate, for choosing among layouts."""
        total = 6.0 * len(self.values[NumberField.DT])
        for field, values in self.values.items():
            if field is NumberField.IT and self.style.huffman:
                total += len(values) * self.style.log_strips
            elif len(values):
                counts = np.bincount(values - values.min())
                counts = counts[counts > 0]
                total += (counts * np.log2(len(values) / counts)).sum() + 4 * len(counts)
        return total


def lay_out(boxes: Numbers, *, huffman: bool, upright: bool = False) -> Layout:
    """`boxes` has x, y, width and height for each mark. `upright` ones stand on their bottoms."""
    styles = [
        RegionStyle(huffman, False, log_strips, top, right, transposed)
        for top, right, transposed in _CORNERS[: 1 if upright else None]
        for log_strips in range(4)
    ]
    return min((Layout.of(boxes, style) for style in styles), key=lambda layout: layout.bits)


def arithmetic_text(
    marks: Sequence[Mark], layout: Layout, ids: Mapping[Plane, int], template: Refinement
) -> bytes:
    coder, length = Coder(new_states(len(ids))), id_length(len(ids))
    refine = any(mark.plane is not mark.link.symbol for mark in marks)
    style = replace(layout.style, refine=refine, template=template.number * refine)
    for field, value in layout.numbers():
        if field is not NumberField.ID or value is None:
            coder.code_integer(field, value)
            continue
        _, _, plane, (symbol, x, y) = marks[value]
        coder.code_id(field, length, ids[symbol])
        if style.refine and coder.code_integer(NumberField.RI, plane is not symbol):
            wider, higher = plane.width - symbol.width, plane.height - symbol.height
            coder.code_integer(NumberField.RDW, wider)
            coder.code_integer(NumberField.RDH, higher)
            coder.code_integer(NumberField.RDX, x - (wider >> 1))
            coder.code_integer(NumberField.RDY, y - (higher >> 1))
            template.code(coder, plane, symbol, x, y)
    adaptive = pack_offsets(template.adaptive if style.refine else ())
    return style.pack() + adaptive + len(marks).to_bytes(4) + coder.finish()


def huffman_text(marks: Sequence[Mark], layout: Layout, ids: Mapping[Plane, int]) -> bytes:
    """With standard tables only, and no refinement."""
    tables, choices = {}, 0
    for place, field in enumerate([NumberField.FS, NumberField.DS, NumberField.DT]):
        gaps = range(-16, 16) if field is NumberField.DS else [0]
        values = Counter(layout.values[field].tolist())
        _, choice, gap = min(
            (_huffman_bits(standard(number), values, gap), choice, gap)
            for choice, number in enumerate(TEXT_TABLES[field])
            for gap in gaps
        )
        tables[field] = standard(TEXT_TABLES[field][choice])
        choices |= choice << 2 * place
        if field is NumberField.DS:
            layout = replace(layout, style=replace(layout.style, gap=gap))
    used = Counter(mark.link.symbol for mark in marks)
    lengths = code_lengths([used[symbol] for symbol in ids], _LONGEST_CODE)
    id_table, writer = Table.from_lengths(lengths), BitWriter()
    for field, value in layout.numbers():
        if field is NumberField.IT and value is not None:
            writer.bits(value, layout.style.log_strips)
        elif field is NumberField.ID and value is not None:
            writer.bits(*id_table.code(ids[marks[value].plane]))
        else:
            writer.bits(*tables[field].code(value))
    header = layout.style.pack() + choices.to_bytes(2) + len(marks).to_bytes(4)
    return header + _id_lengths(lengths) + writer.finish()


def _huffman_bits(table: Table, values: Counter[int], gap: int) -> int:
    return sum(count * _code_length(table, value - gap) for value, count in values.items())


@lru_cache(1 << 14)
def _code_length(table: Table, value: int) -> int:
    return table.code(value)[1]


def _id_lengths(lengths: Sequence[int]) -> bytes:
    """7.4.3.1.7."""
    items = list(_run_codes(lengths))
    counts = Counter(code for code, _, _ in items)
    run_lengths = code_lengths([counts[code] for code in range(35)], _LONGEST_CODE)
    table, writer = Table.from_lengths(run_lengths), BitWriter()
    for length in run_lengths:
        writer.bits(length, 4)
    for code, extra, bits in items:
        writer.bits(*table.code(code))
        writer.bits(extra, bits)
    return writer.finish()


def _run_codes(lengths: Sequence[int]) -> Iterator[tuple[int, int, int]]:
    """Each code, the value that follows it, and the bits of that value."""
    for length, group in groupby(lengths):
        left = len(list(group))
        if length:
            yield length, 0, 0
            left -= 1
        for code in (32,) if length else (34, 33):
            bits, shortest = RUN_CODES[code]
            while left >= shortest:
                extra = min(left - shortest, (1 << bits) - 1)
                yield code, extra, bits
                left -= shortest + extra
        yield from [(length, 0, 0)] * left


def fit_margins(boxes: Numbers, symbols: Numbers, margins: Numbers, known: int) -> Numbers:
    """The left, right and bottom margin for each symbol, which make symbols behave like type.

    Padded down to one line under the baseline, the letters of a line all have the same T. Padded
    at the sides by their bearings, most follow one another at the same distance.

    `boxes` has x, y, width and height for each instance, and `symbols` the number of its symbol.
    The first `known` symbols keep the `margins` that they have.
    """
    x, y, width, height = boxes.T
    size = min(int(np.median(height)), 64)
    baselines = _baselines(x, y + height, height, size)
    rise = _medians(baselines - y - height, symbols, len(margins))
    old = symbols[symbols < known]
    if len(old):
        depth = int(np.median(margins[old, 2] - rise[old]))
    else:
        depth = max(-int(np.percentile(rise[symbols], 2)), 0)
    margins = margins.copy()
    margins[known:, 2] = np.maximum(rise[known:] + depth, 0)

    order = np.lexsort((x, _lines(baselines)))
    first, second = order[:-1], order[1:]
    gaps = x[second] - x[first] - width[first]
    in_word = (
        (abs(baselines[first] - baselines[second]) <= 1)
        & (gaps > -3)
        & (gaps <= size * _WORD_SPACE)
    )
    if in_word.any():
        _fit_sides(margins, known, gaps[in_word], symbols[first[in_word]], symbols[second[in_word]])
    return margins


def _baselines(x: Numbers, bottoms: Numbers, heights: Numbers, size: int) -> Numbers:
    """For each instance, the row close to it on which most of its neighbours stand."""
    rows = bottoms - bottoms.min() + size
    cells = (x - x.min()) // _CELL + 1
    votes = np.zeros((cells.max() + 2, rows.max() + size + 1), np.int32)
    for beside in (-1, 0, 1):
        np.add.at(votes, (cells + beside, rows), np.int32(1))
    steps = np.array(sorted(range(-size, size + 1), key=abs))
    near = votes[cells[:, None], rows[:, None] + steps] * (-steps <= heights[:, None] * 2 // 3)
    return np.asarray(bottoms + steps[near.argmax(axis=1)])


def _lines(baselines: Numbers) -> Numbers:
    """Number the lines. Baselines a row apart are taken as one."""
    rows, places = np.unique(baselines, return_inverse=True)
    return np.asarray(np.cumsum(np.diff(rows, prepend=0) > 1)[places])


def _fit_sides(margins: Numbers, known: int, gaps: Numbers, left: Numbers, right: Numbers) -> None:
    """Move the right and the left margins by turns, until the gaps between them are alike."""
    for side, symbols in [(1, left), (0, right)] * 3:
        spaces = gaps - margins[left, 1] - margins[right, 0]
        excess = _medians(spaces - int(np.median(spaces)), symbols, len(margins))
        excess[np.bincount(symbols, minlength=len(margins)) < _ENOUGH] = 0
        margins[known:, side] = np.clip(margins[known:, side] + excess[known:], 0, _WIDEST)


def _medians(values: Numbers, groups: Numbers, count: int) -> Numbers:
    """That of each group, or 0 for an empty one."""
    sizes = np.bincount(groups, minlength=count)
    middles = np.minimum(np.cumsum(sizes) - (sizes + 1) // 2, len(values) - 1)
    return np.where(sizes > 0, values[np.lexsort((values, groups))][middles], 0)
