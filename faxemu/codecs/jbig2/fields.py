"""The numbers of symbol dictionaries and text regions, and the two ways of reading them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from enum import IntEnum

from faxemu.codecs.jbig2.huffman import Table, standard
from faxemu.codecs.jbig2.job import Job
from faxemu.codecs.jbig2.pixels import Plane
from faxemu.codecs.jbig2.templates import PIXEL_CONTEXTS, Refinement
from faxemu.errors import DecodeError


class NumberField(IntEnum):
    """Named as in T.88. Each value is the first of the field's 512 arithmetic contexts."""

    DH, DW, BMSIZE, AI, EX, DT, FS, DS, IT, RI, RDW, RDH, RDX, RDY, RSIZE, ID = range(
        PIXEL_CONTEXTS, PIXEL_CONTEXTS + 16 * 512, 512
    )


def id_length(symbols: int) -> int:
    """SBSYMCODELEN."""
    return max(symbols - 1, 0).bit_length()


def new_states(symbols: int) -> bytearray:
    """Fresh contexts for pixels, every field, and the IDs of so many symbols."""
    return bytearray(NumberField.ID + (1 << id_length(symbols)))


def choose_table(choice: int, numbers: tuple[int, ...], own: int, custom: Iterator[Table]) -> Table:
    """A table by its flag: one of the standard `numbers`, or for `own` the next one referred to."""
    if choice < len(numbers):
        return standard(numbers[choice])
    table = next(custom, None) if choice == own else None
    if table is None:
        raise DecodeError("a Huffman table is chosen that does not exist")
    return table


def required(value: int | None, field: NumberField) -> int:
    if value is None:
        raise DecodeError(f"the out-of-band value stands for {field.name}")
    return value


class ArithmeticSource:
    def __init__(self, job: Job, states: bytearray, symbols: int, refinement: Refinement) -> None:
        self.coder = job.start_coder(states)
        self._id_length = id_length(symbols)
        self._refinement = refinement

    def read_or_end(self, field: NumberField) -> int | None:
        if self.coder.spent:
            raise DecodeError("the data ends too soon")
        return self.coder.code_integer(field, 0)

    def read(self, field: NumberField) -> int:
        if field is NumberField.ID:
            return self.coder.code_id(field, self._id_length, 0)
        return required(self.read_or_end(field), field)

    def refine(self, plane: Plane, reference: Plane, x: int, y: int) -> None:
        self._refinement.code(self.coder, plane, reference, x, y)


class HuffmanSource:
    """`tables` gives a table for each field, or a number of plain bits."""

    def __init__(
        self,
        job: Job,
        states: bytearray,
        tables: Mapping[NumberField, Table | int],
        refinement: Refinement,
    ) -> None:
        self._job = job
        self._states = states
        self._tables = tables
        self._refinement = refinement

    def read_or_end(self, field: NumberField) -> int | None:
        table = self._tables[field]
        reader = self._job.reader
        return reader.bits(table) if isinstance(table, int) else table.read(reader)

    def read(self, field: NumberField) -> int:
        return required(self.read_or_end(field), field)

    def refine(self, plane: Plane, reference: Plane, x: int, y: int) -> None:
        """6.4.11: each refinement is an arithmetic stream of its own, but the contexts go on."""
        coder = self._job.start_coder(self._states, self.read(NumberField.RSIZE))
        self._refinement.code(coder, plane, reference, x, y)


Source = ArithmeticSource | HuffmanSource
