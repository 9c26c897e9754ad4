"""Divide a page into symbols, their instances, and a residue that is coded pixel by pixel."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faxemu.codecs.image import Bitmap
from faxemu.codecs.jbig2 import prototypes
from faxemu.codecs.jbig2.components import Components, Ints
from faxemu.codecs.jbig2.decode_text import Placed
from faxemu.codecs.jbig2.encode_text import Layout, Mark, Numbers, fit_margins, lay_out
from faxemu.codecs.jbig2.pixels import Operator, Plane
from faxemu.codecs.jbig2.prototypes import SymbolReference

MAX_SYMBOL_AREA = 1 << 16  # pixels; a larger component is left in the residue
MAX_MARKS = 1 << 17  # on a page
MAX_SHAPES = 20_000  # different ones on a page, which also keeps their Huffman codes short
_COVER = 2  # how many times the boxes of the marks may cover the page
_LARGEST_LETTER = 256  # pixels; anything larger gets no margins
_FEW = 1500  # instances, for which a second plan takes little time
_MARGIN_BITS = 10  # about what its margins add to a symbol

# A picture shows as many specks close together. They are cheaper as pixels than as instances.
_SPECK, _CELL, _CROWD = 5, 32, 12


class Padded(NamedTuple):
    """A symbol as a dictionary has it: its shape with white margins, but none at the top."""

    shape: Plane
    symbol: Plane
    left: int

    @classmethod
    def of(cls, shape: Plane, left: int, right: int, bottom: int) -> Padded:
        symbol = shape.crop(-left, 0, left + shape.width + right, shape.height + bottom)
        return cls(shape, symbol, left)

    @property
    def margins(self) -> tuple[int, int, int]:
        right = self.symbol.width - self.left - self.shape.width
        return self.left, right, self.symbol.height - self.shape.height


@dataclass(frozen=True)
class Plan:
    marks: list[Mark]
    layout: Layout
    new: list[Padded]
    parents: dict[Plane, SymbolReference]  # for the new symbols that are refined from others
    residue: Plane

    @property
    def direct(self) -> list[Plane]:
        return [each.symbol for each in self.new if each.symbol not in self.parents]

    @property
    def size(self) -> int:
        """Octets of the new symbols."""
        return sum(len(each.symbol.data) for each in self.new)


def trim(plane: Plane) -> Placed | None:
    """The part of a plane that holds its ink, to whole octets."""
    rows = plane.to_bitmap().rows
    ys, columns = np.flatnonzero(rows.max(axis=1)), np.flatnonzero(rows.max(axis=0))
    if not len(ys):
        return None
    top, bottom, left, right = int(ys[0]), int(ys[-1]) + 1, int(columns[0]), int(columns[-1]) + 1
    width = min(8 * right, plane.width) - 8 * left
    return Placed(8 * left, top, Plane.from_bitmap(Bitmap(rows[top:bottom, left:right], width)))


class Planner:
    """Finds the page's shapes and the symbol for each. Huffman coding allows no refinement."""

    def __init__(
        self, page: Plane, library: Sequence[Padded], *, huffman: bool, text_only: bool, quick: bool
    ) -> None:
        self._page = page
        self._huffman = huffman
        self._text_only = text_only
        self._quick = quick
        self._known = {each.shape: each for each in library}
        self._cuts = self._cut()
        if text_only and (rest := trim(_without(page, self._cuts))):
            self._cuts.append(rest)
        shapes = Counter(cut.plane for cut in self._cuts)
        self._links = {shape: SymbolReference(shape, 0, 0) for shape in shapes}
        self._parents: dict[Plane, SymbolReference] = {}
        if not huffman:
            unknown = {shape: count for shape, count in shapes.items() if shape not in self._known}
            choice = prototypes.choose(unknown, list(self._known), rounds=1 if quick else 3)
            self._links |= choice.links
            self._parents = choice.parents

    def plans(self) -> Iterator[Plan]:
        """Every shape as an instance; then perhaps only those that are like some other."""
        if not self._cuts:
            return
        yield self._plan(self._cuts)
        if self._text_only or self._quick:
            return
        uses = Counter(self._links[cut.plane].symbol for cut in self._cuts)
        uses.update([*self._known, *self._parents, *(x.symbol for x in self._parents.values())])
        repeated = [cut for cut in self._cuts if uses[self._links[cut.plane].symbol] > 1]
        share = len(repeated) / len(self._cuts)
        if 0 < share < (1 if len(self._cuts) < _FEW else 0.7):
            yield self._plan(repeated)

    def _cut(self) -> list[Placed]:
        """The components that may be instances. Those that are alike share one plane."""
        page = self._page
        components = Components.find(page.to_bitmap(), join_dots=not self._text_only)
        boxes = components.boxes
        areas = (boxes[:, 2].astype(np.int64) + 16) * boxes[:, 3]  # as a decoder's budget has them
        chosen = np.ones(len(boxes), np.bool_)
        if not self._text_only:
            chosen = (areas <= MAX_SYMBOL_AREA) & ~_in_pictures(boxes)
        by_area = np.flatnonzero(chosen)[np.argsort(areas[chosen], kind="stable")]
        most = _COVER * page.width * page.height + MAX_SYMBOL_AREA
        chosen[by_area[np.cumsum(areas[by_area]) > most]] = False
        chosen &= np.cumsum(chosen) <= MAX_MARKS
        shapes = {(shape.width, bytes(shape.data)): shape for shape in self._known}
        cuts: list[Placed] = []
        used: set[Plane] = set()
        for x, y, plane in components.cut_out(chosen):
            shape = shapes.setdefault((plane.width, bytes(plane.data)), plane)
            if shape in used or len(used) < MAX_SHAPES:
                used.add(shape)
                cuts.append(Placed(x, y, shape))
        return cuts

    def _plan(self, cuts: Sequence[Placed]) -> Plan:
        links = [self._links[cut.plane] for cut in cuts]
        wanted = dict.fromkeys(link.symbol for link in [*links, *self._parents.values()])
        new = [shape for shape in wanted if shape not in self._known]
        padded = self._known | dict(zip(new, self._pad(cuts, links, new), strict=True))
        marks = [_mark(cut, link, padded) for cut, link in zip(cuts, links, strict=True)]
        boxes = np.array([(x, y, plane.width, plane.height) for x, y, plane, _ in marks], np.int64)
        parents = {}
        for shape, (parent, x, y) in self._parents.items():
            own, other = padded[shape], padded[parent]
            parents[own.symbol] = SymbolReference(other.symbol, x + own.left - other.left, y)
        layout = lay_out(boxes, huffman=self._huffman, upright=self._quick)
        return Plan(marks, layout, [padded[s] for s in new], parents, _without(self._page, cuts))

    def _pad(
        self, cuts: Sequence[Placed], links: list[SymbolReference], new: list[Plane]
    ) -> list[Padded]:
        """Give the new symbols margins, if that saves more in the layout than it costs."""
        if self._quick or not new:
            return [Padded(shape, shape, 0) for shape in new]
        numbers = {shape: n for n, shape in enumerate([*self._known, *new])}
        rows = [
            (cut.x + x, cut.y + y, shape.width, shape.height, numbers[shape])
            for cut, (shape, x, y) in zip(cuts, links, strict=True)
        ]
        table = np.array(rows, np.int64)
        boxes, symbols = table[:, :4], table[:, 4]
        tight = np.array([each.margins for each in self._known.values()] + [(0, 0, 0)] * len(new))
        fitted = fit_margins(boxes, symbols, tight, len(self._known))
        large = symbols[boxes[:, 2:].max(axis=1) > _LARGEST_LETTER]
        fitted[large] = tight[large]

        def bits(margins: Numbers) -> float:
            left, right, bottom = margins[symbols].T
            grown = boxes + np.column_stack([-left, 0 * left, left + right, bottom])
            return lay_out(grown, huffman=self._huffman, upright=margins is fitted).bits

        margins = fitted if bits(fitted) + _MARGIN_BITS * len(new) < bits(tight) else tight
        return [
            Padded.of(s, *each) for s, each in zip(new, margins[-len(new) :].tolist(), strict=True)
        ]


def _in_pictures(boxes: Ints) -> NDArray[np.bool_]:
    cells = boxes[:, 1] // _CELL * 1024 + boxes[:, 0] // _CELL
    specks = boxes[:, 2:].max(axis=1) <= _SPECK
    crowded = np.bincount(cells, specks) >= _CROWD
    return np.asarray(crowded[cells])


def _mark(cut: Placed, link: SymbolReference, padded: Mapping[Plane, Padded]) -> Mark:
    """A refined instance gets its symbol's box and a rim, so that its size is nearly free."""
    shape = cut.plane
    _, symbol, margin = padded[link.symbol]
    if shape.width == link.symbol.width and shape.data == link.symbol.data:
        return Mark(cut.x - margin, cut.y, symbol, SymbolReference(symbol, 0, 0))
    x, y = link.x - margin, link.y
    left, top = min(x - 1, 0), min(y - 1, 0)
    right = max(x + symbol.width + 1, shape.width)
    bottom = max(y + symbol.height + 1, shape.height)
    plane = shape.crop(left, top, right - left, bottom - top)
    return Mark(cut.x + left, cut.y + top, plane, SymbolReference(symbol, x - left, y - top))


def _without(page: Plane, cuts: Sequence[Placed]) -> Plane:
    rest = page.crop(0, 0, page.width, page.height)
    operator = Operator.XOR.value
    for x, y, plane in cuts:
        rest.draw(plane, x, y, operator)
    return rest
