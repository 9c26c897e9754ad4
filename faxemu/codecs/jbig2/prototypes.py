"""Choose the symbols from which a page's shapes are refined, so as to spend the fewest bits.

The first symbols are the shapes that resemble no earlier one. Then each round matches the shapes to
the symbols, learns what the refinement contexts cost, drops the symbols that save less than they
cost, and redraws the others to suit their members.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faxemu.codecs.jbig2.components import Ints
from faxemu.codecs.jbig2.matcher import SymbolMatcher
from faxemu.codecs.jbig2.pixels import Plane

BIT = 256  # the unit of every cost
FINALISTS = 3  # the nearest symbols, for which the cost of a shape is worked out in full
SEED = 0.7  # a shape that costs more than this part of its direct cost starts as a symbol
ROUGHNESS = BIT  # for a step in a symbol's outline
SYMBOL = 4 * BIT  # for a symbol's size in the dictionary
PARENT = 18 * BIT  # for naming and placing the symbol from which another is refined
_CONTEXTS = 1 << 11  # of each template, each with its pixel in the top bit
_BATCH = 256  # shapes in one call of the kernel, which holds the interpreter lock
_REACH, _VISITS = 500, 2_000_000  # bound the search for one shape, and for all of them
_SAMPLE = 1500  # shapes from which the costs are learnt
_PROMISING = 0.1  # the part of the shapes that must resemble another for the rounds to pay
_NEVER = 1 << 30
_SYMBOL, _DX, _DY, _COST = range(4)  # the columns of a match


class SymbolReference(NamedTuple):
    """A symbol, and where its top left corner lies in the bitmap that is refined from it."""

    symbol: Plane
    x: int
    y: int


@dataclass(frozen=True)
class Prototypes:
    links: dict[Plane, SymbolReference]  # for each shape that could be matched
    parents: dict[Plane, SymbolReference]  # for each new symbol that is best refined from another


def choose(shapes: dict[Plane, int], library: Sequence[Plane], *, rounds: int) -> Prototypes:
    """`shapes` are all different, each with its number of instances. `library` costs nothing."""
    search = _Search(shapes, library if shapes else [], rounds)
    if not len(search.shapes):
        return Prototypes({}, {})
    search.seed()
    alike = np.mean(search.best[:, _SYMBOL] != search.shapes)
    for _ in range(rounds if alike > _PROMISING else 0):
        search.learn()
        search.redraw()
        search.match()
        search.prune()
    return search.result()


@cache
def _prior() -> NDArray[np.float64]:
    """A guess at the chance of black in each refinement context: the nearest pixels vote."""
    votes = np.array([0.1, 0.3, 1.2, 0.8, 0.9, 0.3, 0.0, 1.0, 0.4, 1.2])
    pixels = np.arange(_CONTEXTS // 2)[:, None] >> np.arange(len(votes)) & 1
    return np.asarray(1 / (1 + np.exp(-((2 * pixels - 1) * votes).sum(axis=1))))


def _costs(counts: Ints, prior: NDArray[np.float64] | float) -> NDArray[np.float64]:
    """From the counts of white and then of black, and a guess that is worth two pixels."""
    white, black = counts.reshape(2, -1)
    chance = (black + 2 * prior) / (white + black + 2)
    return np.asarray(-BIT * np.log2([1 - chance, chance]).ravel() + 0.5)


class _Search:
    """Shapes and symbols go by their numbers in the matcher, where the library comes first."""

    def __init__(self, shapes: dict[Plane, int], library: Sequence[Plane], rounds: int) -> None:
        self.room = len(library) + len(shapes) * (1 + rounds) + 1
        self.bits, self.counts = np.zeros((2, 2 * _CONTEXTS), np.int32)
        reach = min(_REACH, _VISITS // max(len(shapes), 1))
        self.matcher = SymbolMatcher(self.room, self.bits.data, self.counts.data, reach)
        self.planes: dict[int, Plane] = {}
        self._add(library)
        self.free = self.matcher.size
        self._add(sorted(shapes, key=shapes.__getitem__, reverse=True))
        numbers = range(self.free, self.matcher.size)
        self.shapes = np.array(numbers, np.int32)
        self.weights = np.array([shapes[self.planes[shape]] for shape in numbers], np.int32)
        for shape in numbers:
            self.matcher.direct_cost(shape, True)
        self.bits[:_CONTEXTS] = _costs(self.counts[:_CONTEXTS], _prior())
        self.bits[_CONTEXTS:] = _costs(self.counts[_CONTEXTS:], 0.5)
        self.direct = np.zeros(self.room, np.int32)
        self.direct[self.shapes] = [self.matcher.direct_cost(shape) + SYMBOL for shape in numbers]
        self.uses = np.zeros(self.room, np.int32)
        self.best, self.second = np.zeros((2, len(numbers), 4), np.int32)

    def _add(self, planes: Iterable[Plane]) -> None:
        for plane in planes:
            if (number := self.matcher.add(plane)) >= 0:
                self.planes[number] = plane

    def _symbols(self) -> Ints:
        """The library's, and then the new ones, most used first."""
        new = self.free + np.flatnonzero(self.uses[self.free :])
        new = new[np.argsort(-self.uses[new], kind="stable")]
        return np.concatenate([np.arange(self.free), new]).astype(np.int32)

    def _describe(self, shapes: Ints, ranks: NDArray[np.integer]) -> Ints:
        matcher = self.matcher
        columns = matcher.ink, matcher.left, matcher.right, matcher.top, matcher.bottom
        ink, left, right, top, bottom = (np.asarray(column)[shapes] for column in columns)
        return np.column_stack([shapes, ranks, ink, right - left, bottom - top]).astype(np.int32)

    def _find(self, shapes: Ints, ranks: NDArray[np.integer], finalists: int) -> Ints:
        """Matches for each shape, among as many of the first symbols as its rank says."""
        symbols = self._symbols()
        references = self._describe(symbols, np.arange(len(symbols)))
        references = references[np.argsort(references[:, 2], kind="stable")]
        wanted = self._describe(shapes, ranks)
        starts = np.searchsorted(references[:, 2], wanted[:, 2]).astype(np.int32)
        wanted = np.column_stack([wanted, starts])
        found = np.zeros((len(shapes), finalists, 4), np.int32)
        found[:, :, _COST] = _NEVER
        for start in range(0, len(shapes) if len(symbols) else 0, _BATCH):
            batch = slice(start, start + _BATCH)
            self.matcher.match(wanted[batch].data, references.data, found[batch].data, finalists)
        return found

    def _id_cost(self, uses: Ints) -> Ints:
        return np.asarray(BIT * np.log2((self.weights.sum() + 1) / (uses + 0.3)), np.int32)

    def _count_uses(self) -> None:
        self.uses[:] = np.bincount(self.best[:, _SYMBOL], self.weights, self.room)

    def seed(self) -> None:
        start = 0
        while start < len(self.shapes):
            batch = slice(start, start := start + min(16 + start // 4, _BATCH))
            shapes = self.shapes[batch]
            best = self._find(shapes, np.full(len(shapes), _NEVER), 1)[:, 0]
            unlike = best[:, _COST] > SEED * self.direct[shapes] / self.weights[batch]
            best[unlike] = 0
            best[unlike, _SYMBOL] = shapes[unlike]
            self.best[batch] = best
            self.uses[shapes[unlike]] = 1
        self._count_uses()

    def match(self) -> None:
        """Rank the ways to code each shape, one of which is to make it a symbol by itself."""
        found = self._find(self.shapes, np.full(len(self.shapes), _NEVER), FINALISTS)
        found[:, :, _COST] += self._id_cost(self.uses)[found[:, :, _SYMBOL]]
        alone = np.zeros((len(self.shapes), 1, 4), np.int32)
        alone[:, 0, _SYMBOL] = self.shapes
        alone[:, 0, _COST] = self.direct[self.shapes] // self.weights + self._id_cost(self.weights)
        ways = np.concatenate([found, alone], axis=1)
        order = np.argsort(ways[:, :, _COST], axis=1, kind="stable")
        self.best, self.second = (ways[np.arange(len(ways)), order[:, n]] for n in range(2))
        lone = order[:, 0] == FINALISTS
        self.best[lone, _COST] = self._id_cost(self.weights[lone])
        self._count_uses()

    def learn(self) -> None:
        self.counts[:] = 0
        matches = np.column_stack([self.shapes, self.best[:, :_COST]])
        for shape, symbol, dx, dy in matches[:: len(matches) // _SAMPLE + 1].tolist():
            self.matcher.cost(shape, symbol, dx, dy, True)
        self.bits[:_CONTEXTS] = _costs(self.counts[:_CONTEXTS], _prior())

    def _parents(self) -> tuple[Ints, Ints]:
        """The new symbols, and the cheapest way to code each: from a senior one, or from itself."""
        symbols = self._symbols()[self.free :]
        found = self._find(symbols, self.free + np.arange(len(symbols)), FINALISTS - 1)
        ways = found[np.arange(len(found)), found[:, :, _COST].argmin(axis=1)]
        ways[:, _COST] += SYMBOL + PARENT
        direct = self.direct[symbols] <= ways[:, _COST]
        ways[direct, _SYMBOL] = symbols[direct]
        ways[direct, _COST] = self.direct[symbols[direct]]
        return symbols, ways

    def _groups(self) -> tuple[NDArray[np.intp], list[int]]:
        """The shapes in order of their symbols, and where the members of each symbol start."""
        order = np.argsort(self.best[:, _SYMBOL], kind="stable")
        starts = np.searchsorted(self.best[order, _SYMBOL], np.arange(self.matcher.size + 1))
        return order, starts.tolist()

    def prune(self) -> None:
        symbols, ways = self._parents()
        losses = self.weights * (self.second[:, _COST] - self.best[:, _COST]).astype(np.float64)
        savings = np.bincount(self.best[:, _SYMBOL], losses, self.room)[symbols] - ways[:, _COST]
        order, starts = self._groups()
        fallbacks = self.second[order, _SYMBOL].tolist()
        dropped: set[int] = set()
        needed: set[int] = set()  # by the members of the symbols dropped
        for symbol in symbols[np.argsort(savings, kind="stable")[: (savings < 0).sum()]].tolist():
            others = fallbacks[starts[symbol] : starts[symbol + 1]]
            if symbol not in needed and dropped.isdisjoint(others):
                dropped.add(symbol)
                needed.update(others)
        moved = np.isin(self.best[:, _SYMBOL], list(dropped))
        self.best[moved] = self.second[moved]
        self._count_uses()

    def redraw(self) -> None:
        order, starts = self._groups()
        members = np.column_stack([self.shapes, self.best[:, _DX : _DY + 1], self.weights])[order]
        for symbol in range(self.free, self.matcher.size):
            start, end = starts[symbol : symbol + 2]
            if end - start < 3:
                continue
            new = self.matcher.blend(symbol, members[start:end].data, ROUGHNESS)
            if new >= 0:
                self.direct[new] = self.matcher.direct_cost(new) + SYMBOL
                self.best[order[start:end], _SYMBOL] = new
        self._count_uses()

    def _link(self, shape: int, match: list[int]) -> tuple[Plane, SymbolReference]:
        matcher, (symbol, dx, dy, _) = self.matcher, match
        x = matcher.left[symbol] + dx - matcher.left[shape]
        y = matcher.top[symbol] + dy - matcher.top[shape]
        return self.planes[shape], SymbolReference(self.planes[symbol], x, y)

    def result(self) -> Prototypes:
        symbols, ways = (each.tolist() for each in self._parents())
        self.planes |= {n: self.matcher.plane(n) for n in symbols if n not in self.planes}
        links = dict(self._link(*pair) for pair in enumerate(self.best.tolist(), self.free))
        refined = [pair for pair in zip(symbols, ways, strict=True) if pair[0] != pair[1][_SYMBOL]]
        return Prototypes(links, dict(self._link(*pair) for pair in refined))
