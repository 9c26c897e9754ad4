"""What the decoding of a segment works with: its budget, and its numbers under either coding."""

from collections.abc import Iterator, Mapping, Sequence
from enum import IntEnum, StrEnum
from typing import TypeVar

from faxemu.codecs import t4
from faxemu.codecs.image import check_size
from faxemu.codecs.jbig2.huffman import Table, standard
from faxemu.codecs.jbig2.mq import Coder
from faxemu.codecs.jbig2.pixels import Plane
from faxemu.codecs.jbig2.segments import BitReader, Segment
from faxemu.codecs.jbig2.templates import PIXEL_CONTEXTS, Refinement
from faxemu.errors import DecodeError, LimitError

# A few octets of arithmetic code can stand for any amount of work, so each page has a budget.
BASE_PIXELS = 1 << 27
PAGE_PASSES = 8  # more pixels for each pixel of the page
MAX_PIXELS = 1 << 31
MAX_ITEMS = 1 << 20  # symbols, instances, strips and patterns

# An encoder may drop 0x7FFF pairs from the end of its data (E.2.10), so a decoder reads past it.
_GRACE = 1 << 16
_GRACE_IF_CUT = 2

T = TypeVar("T")


class Tool(StrEnum):
    MMR = "mmr"
    HUFFMAN = "huffman"
    ARITHMETIC = "arithmetic"
    LARGE_TEMPLATE = "large-template"
    SYMBOLS = "symbols"
    REFINEMENT = "refinement"
    HALFTONE = "halftone"
    CUSTOM_TABLES = "custom-tables"


class Budget:
    def __init__(self) -> None:
        self._pixels = self._items = 0
        self._most_pixels = BASE_PIXELS

    @property
    def exhausted(self) -> bool:
        return self._pixels > self._most_pixels or self._items > MAX_ITEMS

    def allow_page(self, width: int, height: int) -> None:
        self._most_pixels = min(BASE_PIXELS + PAGE_PASSES * width * height, MAX_PIXELS)

    def spend(self, *, pixels: int = 0, items: int = 0) -> None:
        self._pixels += pixels
        self._items += items
        if self.exhausted:
            raise LimitError(
                f"the page takes more work than the limit ({self._most_pixels} pixels coded or "
                f"drawn, {MAX_ITEMS} symbols, instances and patterns)"
            )

    def spend_area(self, width: int, height: int) -> None:
        """A row costs an octet or two however narrow it is."""
        self.spend(pixels=(width + 16) * height)

    def plane(self, width: int, height: int, *, black: bool = False) -> Plane:
        if width < 0 or height < 0:
            raise DecodeError(f"a bitmap is {width} x {height} pixels")
        check_size(width, height)
        self.spend_area(width, height)
        return Plane(width, height, black)


class Job:
    """One segment being decoded. `tools` and `damage` gather what is learnt on the way."""

    def __init__(self, segment: Segment, referred: Sequence[object], budget: Budget) -> None:
        self.segment = segment
        self.reader = BitReader(segment.data)
        self.budget = budget
        self.tools: set[Tool] = set()
        self.damage: str | None = None
        self._referred = referred
        self._coder: Coder | None = None

    def referred(self, kind: type[T]) -> list[T]:
        """What the segments that this one refers to gave, of one kind."""
        return [result for result in self._referred if isinstance(result, kind)]

    def start_coder(self, states: bytearray, length: int | None = None) -> Coder:
        """An arithmetic decoder for the next `length` octets, or for all that are left."""
        self.tools.add(Tool.ARITHMETIC)
        if length is not None:
            return Coder(states, self.reader.take(length), _GRACE)
        grace = _GRACE_IF_CUT if self.segment.cut_short else _GRACE
        self._coder = Coder(states, self.reader.rest(), grace)
        return self._coder

    def decode_mmr(self, width: int, height: int, data: bytes) -> tuple[Plane, int]:
        """A bitmap, and the number of octets that it took."""
        self.tools.add(Tool.MMR)
        plane = self.budget.plane(width, height)
        if not plane.data:
            return plane, 0
        decoded = t4.decode(data, "mmr", width, height=height)
        if decoded.bad_rows:
            self.damage = f"MMR data fails at row {decoded.bad_rows[0]} of {height}"
        plane.to_bitmap().rows[:] = decoded.bitmap.rows
        return plane, decoded.length

    def check_end(self) -> None:
        """Damage shows in arithmetic code only in that the data and the decoding end apart."""
        if self._coder is None or self.damage:
            return
        unread = self._coder.data[self._coder.position : -2].rstrip(b"\0")
        if self._coder.spent:
            self.damage = "the data ends too soon"
        elif len(unread.replace(b"\x7f\xff", b"")) > 8:
            self.damage = f"{len(unread)} octets are left over"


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
