"""The segments of a page, for one way of coding it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from faxemu.codecs.image import Resolution
from faxemu.codecs.jbig2 import encode_generic as generic
from faxemu.codecs.jbig2.encode_symbols import (
    Written,
    direct_dictionary,
    huffman_dictionary,
    refined_dictionary,
)
from faxemu.codecs.jbig2.encode_text import arithmetic_text, huffman_text
from faxemu.codecs.jbig2.pixels import Plane
from faxemu.codecs.jbig2.plan import Padded, Plan, trim
from faxemu.codecs.jbig2.segments import METRE, PAGE_FIELDS, REGION_FIELDS, Type, write_segment
from faxemu.codecs.jbig2.templates import Generic, Refinement

MAX_SYMBOLS = 4096  # kept from earlier pages, besides those that the page uses
_LOSSLESS = 1  # page flag
_REFINEMENT = 1  # a page has too few edge pixels to teach the larger template


@dataclass(frozen=True)
class SourcePage:
    """A page to be coded. A `profile` of None allows everything."""

    plane: Plane
    number: int
    resolution: Resolution
    profile: int | None
    text_only: bool = False
    quick: bool = False

    @cached_property
    def templates(self) -> list[Generic]:
        return generic.find_templates(self.plane, quick=self.quick)


@dataclass(frozen=True)
class SymbolLibrary:
    """What the decoder holds after the layers so far."""

    symbols: Sequence[Padded] = ()  # as the last dictionary exports them
    head: int = 0  # that dictionary's segment number
    ids: tuple[int, ...] = ()
    size: int = 0
    next_id: int = 1
    next_segment: int = 0

    def emptied(self) -> SymbolLibrary:
        return SymbolLibrary(next_id=self.next_id, next_segment=self.next_segment)


class PageDraft:
    """Gathers segments, numbering them on from the library's. `library` follows what is added."""

    def __init__(self, source: SourcePage, library: SymbolLibrary) -> None:
        self.source = source
        self.library = library
        self._segments: list[bytes] = []

    def take(self) -> bytes:
        """The segments added since the last call."""
        segments, self._segments = self._segments, []
        return b"".join(segments)

    def add(
        self, kind: Type, data: bytes, refers: Sequence[int] = (), *, shared: bool = False
    ) -> None:
        number = self.library.next_segment
        page = 0 if shared else self.source.number
        self._segments.append(write_segment(number, kind, page, data, refers))
        self.library = replace(self.library, next_segment=number + 1)

    def add_information(self) -> None:
        plane = self.source.plane
        across, down = (round(dpi * METRE) for dpi in self.source.resolution)
        fields = PAGE_FIELDS.pack(plane.width, plane.height, across, down, _LOSSLESS, 0)
        self.add(Type.PAGE_INFORMATION, fields)

    def add_dictionaries(self, plan: Plan, *, shared: bool) -> None:
        padded = {each.symbol: each for each in [*self.library.symbols, *plan.new]}
        used = {
            link.symbol for link in [*(mark.link for mark in plan.marks), *plan.parents.values()]
        }
        dropped = set([each for each in self._symbols() if each not in used][:-MAX_SYMBOLS])

        def add(written: Written) -> None:
            data, exported = written
            refers = [self.library.head] if self.library.symbols else []
            symbols, head = [padded[each] for each in exported], self.library.next_segment
            self.add(Type.SYMBOL_DICTIONARY, data, refers, shared=shared)
            self.library = replace(self.library, symbols=symbols, head=head)

        if self.source.profile is not None:
            add(huffman_dictionary(self._symbols(), plan.direct, dropped))
        elif plan.direct:
            templates = [each for each in self.source.templates if each.number]
            ways = [direct_dictionary(self._symbols(), plan.direct, dropped, t) for t in templates]
            add(min(ways, key=lambda way: len(way[0])))
        if plan.parents:
            add(
                refined_dictionary(
                    self._symbols(), plan.parents, dropped, Refinement.nominal(_REFINEMENT)
                )
            )

    def add_text(self, plan: Plan) -> None:
        ids = {symbol: number for number, symbol in enumerate(self._symbols())}
        if self.source.profile is None:
            data = arithmetic_text(plan.marks, plan.layout, ids, Refinement.nominal(_REFINEMENT))
        else:
            data = huffman_text(plan.marks, plan.layout, ids)
        fields = REGION_FIELDS.pack(self.source.plane.width, self.source.plane.height, 0, 0, 0)
        self.add(Type.LOSSLESS_TEXT_REGION, fields + data, [self.library.head])

    def add_generic(self, whole: Plane, rival: int | None = None) -> None:
        """Less effort is spent on a region that is far from beating `rival` octets."""
        inked = trim(whole)
        if inked is None:
            return
        x, y, plane = inked
        if self.source.profile is None:
            own = whole is self.source.plane
            templates = (
                self.source.templates
                if own
                else generic.find_templates(plane, quick=self.source.quick)
            )
            data = generic.smallest(plane, templates, rival)
        elif self.source.profile == 3:
            data = generic.arithmetic(plane, Generic.nominal(2))
        else:
            data = generic.mmr(plane)
        fields = REGION_FIELDS.pack(plane.width, plane.height, x, y, 0)
        self.add(Type.LOSSLESS_GENERIC_REGION, fields + data)

    def _symbols(self) -> list[Plane]:
        return [each.symbol for each in self.library.symbols]
