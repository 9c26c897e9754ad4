"""What the decoding of one segment has to hand, and the bounds on the work of a page."""

from __future__ import annotations

from collections.abc import Sequence
from enum import StrEnum
from typing import TypeVar

from faxemu.codecs import t4
from faxemu.codecs.image import check_size
from faxemu.codecs.jbig2.mq import Coder
from faxemu.codecs.jbig2.pixels import Plane
from faxemu.codecs.jbig2.segments import BitReader, Segment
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
