"""The lossless encoder: it codes a page in each way that is allowed, and keeps the smallest."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from faxemu.codecs.image import Bitmap, Page, Resolution, check_size
from faxemu.codecs.jbig2 import encode_generic as generic
from faxemu.codecs.jbig2.decode_text import Placed
from faxemu.codecs.jbig2.decoder import Instance, to_instances
from faxemu.codecs.jbig2.encode_symbols import (
    Written,
    direct_dictionary,
    huffman_dictionary,
    refined_dictionary,
)
from faxemu.codecs.jbig2.encode_text import arithmetic_text, huffman_text
from faxemu.codecs.jbig2.job import Tool
from faxemu.codecs.jbig2.pixels import Plane
from faxemu.codecs.jbig2.plan import Padded, Plan, Planner, trim
from faxemu.codecs.jbig2.segments import (
    METRE,
    PAGE_FIELDS,
    REGION_FIELDS,
    SIGNATURE,
    Type,
    write_segment,
)
from faxemu.codecs.jbig2.templates import Generic, Refinement
from faxemu.errors import InputError

MAX_SYMBOLS = 4096  # kept from earlier pages, besides those that the page uses
_LOSSLESS = 1  # page flag
_REFINEMENT = 1  # a page has too few edge pixels to teach the larger template

PROFILE_TOOLS: dict[int, frozenset[str]] = {
    1: frozenset({Tool.MMR}),
    2: frozenset({Tool.MMR, Tool.HUFFMAN, Tool.SYMBOLS}),
    3: frozenset({Tool.MMR, Tool.ARITHMETIC}),
}
DEFAULT_MEMORY = 32 << 20
MAX_DICTIONARIES = 64  # live at once; every layer that uses them names them all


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


class Dictionary(NamedTuple):
    """New shared data: its segments, and the octets that its symbols take when decoded."""

    id: int
    data: bytes
    size: int


@dataclass(frozen=True, eq=False)
class Embedded:
    """One layer. Before it the decoder must forget `retired` and be given `dictionaries`."""

    data: bytes
    dictionaries: tuple[Dictionary, ...]
    uses: tuple[int, ...]
    retired: tuple[int, ...]
    _placed: Sequence[Placed] = field(repr=False)
    _before: SymbolLibrary = field(repr=False)
    _draft: PageDraft = field(repr=False)

    @property
    def size(self) -> int:
        return len(self.data) + sum(len(each.data) for each in self.dictionaries)

    @cached_property
    def instances(self) -> tuple[Instance, ...]:
        page = self._draft.source.plane
        return to_instances(self._placed, page.width, page.height)


class Encoder:
    """Codes the layers of one document, and keeps their symbols for the layers that follow.

    `profile` is that of T.89. `unrestricted` allows all of T.88 instead. `memory` bounds the octets
    of decoded symbols that the receiver has to keep. Beyond it, or at 64 dictionaries, all are
    retired and the encoder starts afresh.
    """

    def __init__(
        self, profile: int = 2, unrestricted: bool = False, memory: int = DEFAULT_MEMORY
    ) -> None:
        if profile not in PROFILE_TOOLS:
            raise ValueError(f"there is no JBIG2 fax profile {profile}")
        self._profile = None if unrestricted else profile
        self._memory = memory
        self._library = SymbolLibrary()

    def encode(self, bitmap: Bitmap, *, text_only: bool = False, quick: bool = False) -> Embedded:
        """Code a layer, changing nothing.

        With `text_only`, every black pixel is in an instance. `quick` searches less.
        An instance is then an 8-connected component. Once there are 131,072 of them or 20,000
        shapes, or their boxes cover the page twice, all the rest make one last instance.
        """
        if text_only and self._profile not in (None, 2):
            raise ValueError(f"JBIG2 fax profile {self._profile} has no text regions")
        return self._encode(
            SourcePage(_plane(bitmap), 1, Resolution(0, 0), self._profile, text_only, quick)
        )

    def commit(self, embedded: Embedded) -> None:
        """Note that this layer is the one sent."""
        if embedded._before is not self._library:
            raise ValueError("the layer was not coded from the encoder's present state")
        self._library = embedded._draft.library

    def _encode(self, source: SourcePage) -> Embedded:
        ways = (
            list(self._with_symbols(source, self._library)) if source.profile in (None, 2) else []
        )
        if not (source.text_only and ways):
            draft = PageDraft(source, self._library)
            draft.add_information()
            draft.add_generic(source.plane, min((way.size for way in ways), default=None))
            ways.append(Embedded(draft.take(), (), (), (), (), self._library, draft))
        return min(ways, key=lambda way: way.size)

    def _with_symbols(self, source: SourcePage, library: SymbolLibrary) -> Iterator[Embedded]:
        huffman = source.profile is not None
        planner = Planner(
            source.plane,
            library.symbols,
            huffman=huffman,
            text_only=source.text_only,
            quick=source.quick,
        )
        for plan in planner.plans():
            full = library.size + plan.size > self._memory or len(library.ids) == MAX_DICTIONARIES
            if plan.new and full and library.ids:
                yield from self._with_symbols(source, library.emptied())
                return
            yield self._write(PageDraft(source, library), plan)

    def _write(self, draft: PageDraft, plan: Plan) -> Embedded:
        """Symbols that are too many for the shared memory go in the layer's own data."""
        library, new = draft.library, []
        fits = plan.size <= self._memory
        if plan.new and fits:
            draft.add_dictionaries(plan, shared=True)
            new.append(Dictionary(library.next_id, draft.take(), plan.size))
            draft.library = replace(
                draft.library,
                ids=(*library.ids, library.next_id),
                size=library.size + plan.size,
                next_id=library.next_id + 1,
            )
        draft.add_information()
        if not fits:
            draft.add_dictionaries(plan, shared=False)
        draft.add_text(plan)
        draft.add_generic(plan.residue)
        if not fits:
            draft.library = draft.library.emptied()
        retired = () if library is self._library else self._library.ids
        placed = [Placed(*plan.marks[n][:3]) for n in plan.layout.order.tolist()]
        uses = draft.library.ids
        return Embedded(draft.take(), tuple(new), uses, retired, placed, self._library, draft)


def _plane(bitmap: Bitmap) -> Plane:
    if not bitmap.rows.size:
        raise InputError(f"JBIG2 cannot code a page of {bitmap.width} x {bitmap.height} pixels")
    check_size(bitmap.width, bitmap.height)
    return Plane.from_bitmap(bitmap)


def encode_file(pages: Iterable[Page]) -> bytes:
    """A JBIG2 file in the sequential organisation. The pages must be bi-level."""
    encoder, parts, count = Encoder(unrestricted=True), [], 0
    for count, page in enumerate(pages, 1):
        if not isinstance(page.image, Bitmap):
            raise InputError(f"JBIG2 codes bi-level pages only, and page {count} is {page.kind}")
        embedded = encoder._encode(SourcePage(_plane(page.image), count, page.resolution, None))
        draft = embedded._draft
        draft.add(Type.END_OF_PAGE, b"")
        encoder.commit(embedded)
        parts += [*(each.data for each in embedded.dictionaries), embedded.data, draft.take()]
    if not count:
        raise InputError("there are no pages to code")
    draft.add(Type.END_OF_FILE, b"", shared=True)
    return b"".join([SIGNATURE, b"\x01", count.to_bytes(4), *parts, draft.take()])
