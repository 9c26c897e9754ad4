"""How scrambled bits become points, and points bits, in V.27ter, V.29 and V.17.

A label is an index into `points`. The first two or three bits of a symbol choose a change of
phase rather than a phase, so a receiver that locks a quarter turn out still gets the same bits.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from faxemu.dsp._coders import SymbolCoder
from faxemu.dsp.levels import Complexes, Samples, mean_power

Labels = NDArray[np.intc]
Numbers = NDArray[np.int_]

CELLS, EXTENT = 64, 2.0  # the plane is mapped as a square of cells, this far from the centre


class Constellation(ABC):
    """`points` have a mean power of 1; `scale` brings the Recommendation's figures to that."""

    bits: int  # to a symbol
    _states: int  # of the encoder
    # For each state of the code, the ways into it, each as (earlier state, subset).
    # Subset s holds the labels that leave s when divided by the number of states.
    ways_in: Labels

    def __init__(self, points: Sequence[complex]) -> None:
        self.scale = float(mean_power(np.array(points, np.complex128)) ** -0.5)
        self.points: Complexes = np.array(points, np.complex128) * self.scale

    def distances(self) -> Samples:
        """For each cell and each point, the square of the distance between them."""
        axis = ((np.arange(CELLS) + 0.5) / CELLS * 2 - 1) * EXTENT
        across, up = ((axis[:, None] - part) ** 2 for part in (self.points.real, self.points.imag))
        return np.asarray((across[:, None] + up).reshape(CELLS * CELLS, -1))

    @cached_property
    def candidates(self) -> NDArray[np.uint8]:
        """For each cell and each subset, the labels that may be nearest to a value in the cell.

        The points of a subset of V.17 are so far apart that the nearest to the middle will do.
        """
        subsets = len(self.ways_in)
        if subsets == 1:
            return np.argsort(self.distances())[:, None, :3].astype(np.uint8, order="C")
        members = self.distances().reshape(CELLS * CELLS, -1, subsets).argmin(axis=1)
        return np.asarray(members * subsets + np.arange(subsets), np.uint8)[:, :, None].copy()

    @cached_property
    def coder(self) -> SymbolCoder:
        """At the start of a burst, its state is the phase number of the symbol before."""
        steps = self._encode(*np.indices((self._states, 1 << self.bits)))
        values = self._decode(*np.indices((len(self.points), len(self.points))))
        return SymbolCoder(self.bits, np.stack(steps, 2).astype(np.intc), values.astype(np.intc))

    def encode(self, bits: bytes, state: int) -> tuple[Complexes, int]:
        """The points for the whole symbols among these bits, and the state to go on from."""
        labels, state = self.coder.encode(bits, state)
        return self.points.take(np.frombuffer(labels, np.uint8)), state

    @abstractmethod
    def _encode(self, state: Numbers, value: Numbers) -> tuple[Numbers, Numbers]:
        """The label and the next state. A value is the bits of a symbol, the first the lowest."""

    @abstractmethod
    def _decode(self, before: Numbers, label: Numbers) -> Numbers:
        """The value of a label that follows another."""


class PhaseChanges(Constellation):
    """V.27ter and V.29: a change of phase, after one bit of amplitude if there are two rings."""

    def __init__(self, points: Sequence[complex], changes: Sequence[int]) -> None:
        super().__init__(points)
        self.bits = len(points).bit_length() - 1
        self.ways_in = np.zeros((1, 1, 2), np.intc)
        self._changes = np.array(changes)
        self._states = len(changes)

    def _encode(self, state: Numbers, value: Numbers) -> tuple[Numbers, Numbers]:
        ring, change = np.divmod(self._mirrored(value), self._states)
        phase = (state + self._changes[change]) % self._states
        return ring * self._states + phase, phase

    def _decode(self, before: Numbers, label: Numbers) -> Numbers:
        change = np.argsort(self._changes)[(label - before) % self._states]
        return self._mirrored(label // self._states * self._states + change)

    def _mirrored(self, value: Numbers) -> Numbers:
        """The Recommendations' tables have the first bit as the highest."""
        return np.asarray(sum((value >> n & 1) << self.bits - 1 - n for n in range(self.bits)))


def _next_state(state: Numbers, dibit: Numbers) -> Numbers:
    """One step of the V.17 encoder on Y1 + 2 Y2. The lowest bit of a state is its output, Y0."""
    y0, middle, first = state & 1, (state >> 1) & 1, state >> 2
    y1, y2 = dibit & 1, dibit >> 1
    last = middle ^ y2 ^ (y0 & y1)
    second = first ^ y1 ^ y2 ^ (y0 & (middle ^ y2))
    return last | (second << 1) | (y0 << 2)


class Trellis(Constellation):
    """V.17. From its lowest bit, a label is Y0 Y1 Y2 Q3 Q4 and so on.

    `pairs` are the points for Y0 = 0 and 1 with Y1 = Y2 = 0, in the order of the Q bits. Each
    count of Y1 + 2 Y2 turns a pair a quarter clockwise and swaps its points.
    """

    def __init__(self, pairs: Sequence[tuple[complex, complex]]) -> None:
        super().__init__(
            [pair[(y0 + y) % 2] * (-1j) ** y for pair in pairs for y in range(4) for y0 in range(2)]
        )
        self.bits = len(pairs).bit_length() + 1
        self._states = 32  # 4 times that of the code, and the last Y1 + 2 Y2
        state, y = np.divmod(np.arange(32), 4)
        order = np.argsort(_next_state(state, y), kind="stable")
        ways = np.stack([state, 2 * y + state % 2], 1)[order]
        self.ways_in = ways.astype(np.intc).reshape(8, 4, 2)

    def _encode(self, state: Numbers, value: Numbers) -> tuple[Numbers, Numbers]:
        code, y = state // 4, (state + value) % 4
        return 8 * (value // 4) + 2 * y + code % 2, 4 * _next_state(code, y) + y

    def _decode(self, before: Numbers, label: Numbers) -> Numbers:
        return 4 * (label // 8) + (label // 2 - before // 2) % 4


_EIGHTHS_FOR_TRIBIT = (1, 0, 2, 3, 6, 7, 5, 4)
_QUARTERS_FOR_DIBIT = (0, 1, 3, 2)


def _ring(on_axis: complex, on_diagonal: complex) -> list[complex]:
    return [point * 1j**quarter for quarter in range(4) for point in (on_axis, on_diagonal)]


V27_2400 = PhaseChanges([1, 1j, -1, -1j], _QUARTERS_FOR_DIBIT)
V27_4800 = PhaseChanges(_ring(1, 1j**0.5), _EIGHTHS_FOR_TRIBIT)
V29_7200 = PhaseChanges(_ring(3, 1 + 1j), _EIGHTHS_FOR_TRIBIT)
V29_9600 = PhaseChanges(_ring(3, 1 + 1j) + _ring(5, 3 + 3j), _EIGHTHS_FOR_TRIBIT)
V17_7200 = Trellis([(6 - 6j, -2 + 6j), (-2 + 2j, 6 - 2j)])
V17_9600 = Trellis([(-8 + 2j, -6 - 4j), (2j, -6 + 4j), (-6j, 2 - 4j), (8 + 2j, 2 + 4j)])
V17_12000 = Trellis(
    [(p, 2 - p) for p in (7 + 1j, 3 - 3j, 7 - 7j, -1 - 7j, 3 + 5j, -1 + 1j, -5 + 5j, -5 - 3j)]
)
V17_14400 = Trellis(
    [
        (p, 1 - 1j - p)
        for p in [complex(x, y) for x in (-8, -4, 4, 0) for y in (-3, 1)]
        + [8 - 3j, 8 + 1j]
        + [complex(x, y) for x in (-4, 4, 0) for y in (-7, 5)]
    ]
)
