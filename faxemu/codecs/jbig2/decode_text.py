"""Text regions (T.88 6.4 and 7.4.3): symbols placed in strips, each refined or as it is."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from faxemu.codecs.jbig2.huffman import Table
from faxemu.codecs.jbig2.job import (
    ArithmeticSource,
    Budget,
    HuffmanSource,
    Job,
    NumberField,
    Source,
    Tool,
    choose_table,
    new_states,
    required,
)
from faxemu.codecs.jbig2.pixels import Plane
from faxemu.codecs.jbig2.segments import BitReader
from faxemu.codecs.jbig2.templates import NOMINAL_REFINEMENT, Refinement
from faxemu.errors import DecodeError

# 7.4.3.1.2: the standard tables that each pair of bits chooses among.
TEXT_TABLES = {
    NumberField.FS: (6, 7),
    NumberField.DS: (8, 9, 10),
    NumberField.DT: (11, 12, 13),
    NumberField.RDW: (14, 15),
    NumberField.RDH: (14, 15),
    NumberField.RDX: (14, 15),
    NumberField.RDY: (14, 15),
}
# Table 29: the run codes from 32, each with its extra bits and its shortest run.
RUN_CODES = {32: (2, 3), 33: (3, 3), 34: (7, 11)}


class Placed(NamedTuple):
    """A symbol instance, by its top left corner."""

    x: int
    y: int
    plane: Plane


@dataclass(frozen=True)
class RegionStyle:
    """The text region segment flags (7.4.3.1.1). The defaults are those of Table 17."""

    huffman: bool = False
    refine: bool = True
    log_strips: int = 0
    top: bool = True
    right: bool = False
    transposed: bool = False
    operator: int = 0
    black: bool = False
    gap: int = 0  # SBDSOFFSET
    template: int = 0

    @classmethod
    def unpack(cls, flags: int) -> RegionStyle:
        return cls(
            huffman=bool(flags & 1),
            refine=bool(flags & 2),
            log_strips=flags >> 2 & 3,
            top=bool(flags & 0x10),
            right=bool(flags & 0x20),
            transposed=bool(flags & 0x40),
            operator=flags >> 7 & 3,
            black=bool(flags & 0x200),
            gap=(flags >> 10 & 15) - (flags >> 10 & 16),
            template=flags >> 15,
        )

    def pack(self) -> bytes:
        flags = self.huffman | self.refine << 1 | self.log_strips << 2 | self.top << 4
        flags |= self.right << 5 | self.transposed << 6 | self.operator << 7 | self.black << 9
        return (flags | (self.gap & 31) << 10 | self.template << 15).to_bytes(2)


def decode_text_region(job: Job, symbols: Sequence[Plane], region: Plane) -> Iterator[Placed]:
    """Draw the instances on `region`, giving each as it is drawn."""
    reader = job.reader
    style = RegionStyle.unpack(reader.bits(16))
    choices = reader.bits(16) if style.huffman else 0
    adaptive = reader.offsets(len(NOMINAL_REFINEMENT[style.template]) if style.refine else 0)
    refinement = Refinement(style.template, adaptive)
    count = reader.bits(32)
    job.budget.spend(items=count)
    job.tools |= {Tool.SYMBOLS, Tool.REFINEMENT} if style.refine else {Tool.SYMBOLS}
    states = new_states(len(symbols))
    source: Source
    if style.huffman:
        job.tools.add(Tool.HUFFMAN)
        tables = _choose_tables(job, choices, style)
        job.budget.spend(items=len(symbols) // 4)
        tables[NumberField.ID] = _read_id_table(reader, len(symbols))
        source = HuffmanSource(job, states, tables, refinement)
    else:
        source = ArithmeticSource(job, states, len(symbols), refinement)
    if style.black:
        region.data[:] = Plane(region.width, region.height, black=True).data
    for placed in read_instances(source, style, count, symbols, job.budget):
        region.draw(placed.plane, placed.x, placed.y, style.operator)
        yield placed


def read_instances(
    source: Source, style: RegionStyle, count: int, symbols: Sequence[Plane], budget: Budget
) -> Iterator[Placed]:
    """6.4.5. S runs along a strip and T across it."""
    strip_t = -source.read(NumberField.DT) << style.log_strips
    first_s = 0
    while count:
        strip_t += source.read(NumberField.DT) << style.log_strips
        s = first_s = first_s + source.read(NumberField.FS)
        while count:
            count -= 1
            t = strip_t + (source.read(NumberField.IT) if style.log_strips else 0)
            plane = _read_bitmap(source, style, symbols, budget)
            if style.transposed:
                yield Placed(t - (plane.width - 1) * style.right, s, plane)
                s += plane.height - 1
            else:
                yield Placed(s, t if style.top else t - plane.height + 1, plane)
                s += plane.width - 1
            step = _read_step(source, last=not count)
            if step is None:
                break
            s += step + style.gap


def _read_step(source: Source, *, last: bool) -> int | None:
    try:
        return source.read_or_end(NumberField.DS)
    except DecodeError:
        if last:  # some encoders leave out the end of the last strip
            return None
        raise


def pick_symbol(source: Source, symbols: Sequence[Plane]) -> Plane:
    index = source.read(NumberField.ID)
    if index >= len(symbols):
        raise DecodeError(f"symbol {index} is used, but there are only {len(symbols)}")
    return symbols[index]


def _read_bitmap(
    source: Source, style: RegionStyle, symbols: Sequence[Plane], budget: Budget
) -> Plane:
    """6.4.11."""
    symbol = pick_symbol(source, symbols)
    if not (style.refine and source.read(NumberField.RI)):
        budget.spend_area(symbol.width, symbol.height)
        return symbol
    wider, higher = source.read(NumberField.RDW), source.read(NumberField.RDH)
    x, y = source.read(NumberField.RDX), source.read(NumberField.RDY)
    plane = budget.plane(symbol.width + wider, symbol.height + higher)
    source.refine(plane, symbol, (wider >> 1) + x, (higher >> 1) + y)
    return plane


def _choose_tables(job: Job, choices: int, style: RegionStyle) -> dict[NumberField, Table | int]:
    custom = iter(job.referred(Table))
    tables: dict[NumberField, Table | int] = {NumberField.IT: style.log_strips, NumberField.RI: 1}
    for place, (field, numbers) in enumerate(TEXT_TABLES.items()):
        tables[field] = choose_table(choices >> 2 * place & 3, numbers, 3, custom)
    tables[NumberField.RSIZE] = choose_table(choices >> 14 & 1, (1,), 1, custom)
    return tables


def _read_id_table(reader: BitReader, symbols: int) -> Table:
    """7.4.3.1.7: the code length of each symbol, in runs, under a Huffman code of their own."""
    run_codes = Table.from_lengths([reader.bits(4) for _ in range(35)])
    lengths: list[int] = []
    while len(lengths) < symbols:
        code = required(run_codes.read(reader), NumberField.ID)
        if code not in RUN_CODES:
            lengths.append(code)
        elif code == 32 and not lengths:
            raise DecodeError("a run of symbol code lengths has nothing to repeat")
        else:
            bits, shortest = RUN_CODES[code]
            lengths += [lengths[-1] if code == 32 else 0] * (shortest + reader.bits(bits))
    reader.align()
    return Table.from_lengths(lengths[:symbols])
