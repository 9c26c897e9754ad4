"""Symbol dictionaries (T.88 6.5 and 7.4.2)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from faxemu.codecs.jbig2.decode_text import RegionStyle, pick_symbol, read_instances
from faxemu.codecs.jbig2.huffman import Table, standard
from faxemu.codecs.jbig2.job import (
    ArithmeticSource,
    HuffmanSource,
    Job,
    NumberField,
    Source,
    Tool,
    choose_table,
    id_length,
    new_states,
)
from faxemu.codecs.jbig2.pixels import Plane
from faxemu.codecs.jbig2.templates import (
    NOMINAL,
    NOMINAL_REFINEMENT,
    PIXEL_CONTEXTS,
    Generic,
    Refinement,
)
from faxemu.errors import DecodeError

HUFFMAN, AGGREGATE, CONTEXTS_USED, CONTEXTS_KEPT = 0x001, 0x002, 0x100, 0x200  # 7.4.2.1.1

# Table 17, and EX from 6.5.10.
_FIXED_TABLES = {
    NumberField.FS: 6, NumberField.DS: 8, NumberField.DT: 11,
    NumberField.RSIZE: 1, NumberField.EX: 1,
    NumberField.RDW: 15, NumberField.RDH: 15, NumberField.RDX: 15, NumberField.RDY: 15,
}  # fmt: skip


@dataclass(frozen=True)
class Symbols:
    """What a dictionary leaves for the segments that refer to it."""

    planes: list[Plane]
    contexts: bytes | None
    size: int  # octets of the bitmaps that it defined


def referred_symbols(job: Job) -> list[Plane]:
    dictionaries = job.referred(Symbols)
    job.budget.spend(items=sum(len(symbols.planes) for symbols in dictionaries) // 16)
    return [plane for symbols in dictionaries for plane in symbols.planes]


def decode_dictionary(job: Job) -> Symbols:
    return _Dictionary(job).decode()


class _Dictionary:
    def __init__(self, job: Job) -> None:
        self.job = job
        reader = job.reader
        self.flags = flags = reader.bits(16)
        number = flags >> 10 & 3
        self.generic = Generic(
            number, reader.offsets(0 if flags & HUFFMAN else len(NOMINAL[number]))
        )
        number = flags >> 12 & 1
        adaptive = reader.offsets(len(NOMINAL_REFINEMENT[number]) if flags & AGGREGATE else 0)
        refinement = Refinement(number, adaptive)
        self.exported, new = reader.bits(32), reader.bits(32)
        job.budget.spend(items=new)
        self.symbols = referred_symbols(job)
        self.inputs = len(self.symbols)
        self.total = self.inputs + new
        self.states = self._first_states()
        self.source: Source
        if flags & HUFFMAN:
            self.source = HuffmanSource(job, self.states, self._tables(), refinement)
        else:
            self.source = ArithmeticSource(job, self.states, self.total, refinement)
        job.tools.add(Tool.SYMBOLS)
        if flags & HUFFMAN:
            job.tools.add(Tool.HUFFMAN)
        if flags & AGGREGATE:
            job.tools.add(Tool.REFINEMENT)
        elif not flags & HUFFMAN and self.generic.number < 2:
            job.tools.add(Tool.LARGE_TEMPLATE)

    def decode(self) -> Symbols:
        height = 0
        while len(self.symbols) < self.total:
            self.job.budget.spend(items=1)
            height += self.source.read(NumberField.DH)
            if self.flags & (HUFFMAN | AGGREGATE) == HUFFMAN:
                self.symbols += self._collective(list(self._widths()), height)
            else:
                for width in self._widths():
                    self.symbols.append(self._symbol(width, height))
        contexts = None
        if self.flags & CONTEXTS_KEPT:
            self.job.budget.spend(pixels=8 * PIXEL_CONTEXTS)
            contexts = bytes(self.states[:PIXEL_CONTEXTS])
        size = sum(len(plane.data) for plane in self.symbols[self.inputs :])
        return Symbols(self._export(), contexts, size)

    def _first_states(self) -> bytearray:
        states = new_states(self.total)
        if self.flags & CONTEXTS_USED:
            earlier = self.job.referred(Symbols)
            if not earlier or earlier[-1].contexts is None:
                raise DecodeError("coding contexts are taken over that were not retained")
            states[:PIXEL_CONTEXTS] = earlier[-1].contexts
        return states

    def _tables(self) -> dict[NumberField, Table | int]:
        custom, flags = iter(self.job.referred(Table)), self.flags
        return {
            NumberField.DH: choose_table(flags >> 2 & 3, (4, 5), 3, custom),
            NumberField.DW: choose_table(flags >> 4 & 3, (2, 3), 3, custom),
            NumberField.BMSIZE: choose_table(flags >> 6 & 1, (1,), 1, custom),
            NumberField.AI: choose_table(flags >> 7 & 1, (1,), 1, custom),
            NumberField.ID: max(id_length(self.total), 1),
            NumberField.RI: 1,
            **{field: standard(number) for field, number in _FIXED_TABLES.items()},
        }

    def _widths(self) -> Iterator[int]:
        """Those of one height class."""
        width, room = 0, self.total - len(self.symbols)
        while (step := self.source.read_or_end(NumberField.DW)) is not None:
            width, room = width + step, room - 1
            if room < 0:
                raise DecodeError("there are more symbols than the header says")
            if width < 0:
                raise DecodeError(f"a symbol is {width} pixels wide")
            yield width

    def _symbol(self, width: int, height: int) -> Plane:
        source, budget = self.source, self.job.budget
        plane = budget.plane(width, height)
        if isinstance(source, ArithmeticSource) and not self.flags & AGGREGATE:
            self.generic.code(source.coder, plane)
        elif (count := source.read(NumberField.AI)) == 1:  # 6.5.8.2.2
            reference = pick_symbol(source, self.symbols)
            source.refine(
                plane, reference, source.read(NumberField.RDX), source.read(NumberField.RDY)
            )
        elif count < 0:
            raise DecodeError(f"a symbol is made of {count} others")
        else:
            budget.spend(items=count)
            for x, y, part in read_instances(source, RegionStyle(), count, self.symbols, budget):
                plane.draw(part, x, y)
        return plane

    def _collective(self, widths: list[int], height: int) -> list[Plane]:
        """6.5.9: the symbols of a height class, side by side in one bitmap."""
        job, width = self.job, sum(widths)
        length = self.source.read(NumberField.BMSIZE)
        if length:
            whole, _ = job.decode_mmr(width, height, job.reader.take(length))
        else:
            whole = job.budget.plane(width, height)
            whole.data[:] = job.reader.take(len(whole.data))
        job.budget.spend(pixels=(width + 16 * len(widths)) * height)
        lefts = np.cumsum([0, *widths]).tolist()
        return [whole.crop(x, 0, each, height) for x, each in zip(lefts, widths, strict=False)]

    def _export(self) -> list[Plane]:
        """6.5.10: runs of symbols left out and exported, by turns."""
        exported: list[Plane] = []
        start, wanted = 0, False
        while start < self.total:
            self.job.budget.spend(items=1)
            run = self.source.read(NumberField.EX)
            if not 0 <= run <= self.total - start:
                raise DecodeError(f"a run of {run} export flags does not fit the symbols")
            if wanted:
                exported += self.symbols[start : start + run]
            start, wanted = start + run, not wanted
        if len(exported) != self.exported:
            self.job.damage = f"{len(exported)} symbols are exported instead of {self.exported}"
        return exported
