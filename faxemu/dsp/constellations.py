"""How scrambled bits become points, and points bits, in V.27ter, V.29 and V.17.

A label is an index into `points`. The first two or three bits of a symbol choose a change of
phase rather than a phase, so a receiver that locks a quarter turn out still gets the same bits.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from faxemu.dsp._coders import encoder_states, next_state
from faxemu.dsp.levels import Bits, Complexes, Samples, mean_power

Labels = NDArray[np.intc]

CELLS, EXTENT = 64, 2.0  # the plane is mapped as a square of cells, this far from the centre


class Constellation(ABC):
    """`points` have a mean power of 1; `scale` brings the Recommendation's figures to that."""

    bits: int  # to a symbol
    _places: NDArray[np.int_]  # of those bits in a number, in the order of the line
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

    def _bits_of(self, values: Labels) -> Bits:
        table = (np.arange(1 << self.bits)[:, None] >> self._places) & 1
        return np.asarray(table.astype(np.uint8).take(values, axis=0).ravel())

    @abstractmethod
    def encode(self, bits: Bits, state: int) -> tuple[Labels, int]:
        """The labels for whole symbols of bits, and the `state` to go on from.

        At the start of a burst, `state` is the phase number of the symbol before.
        """

    @abstractmethod
    def decode(self, labels: Labels) -> Bits:
        """The bits of all labels but the first, which is only a reference."""


class PhaseChanges(Constellation):
    """V.27ter and V.29: a change of phase, after one bit of amplitude if there are two rings."""

    def __init__(self, points: Sequence[complex], changes: Sequence[int]) -> None:
        super().__init__(points)
        self.bits = len(points).bit_length() - 1
        self.ways_in = np.zeros((1, 1, 2), np.intc)
        self._changes = np.array(changes)
        self._places = np.arange(self.bits)[::-1]

    def encode(self, bits: Bits, state: int) -> tuple[Labels, int]:
        phases = len(self._changes)
        ring, change = np.divmod(bits.reshape(-1, self.bits) @ (1 << self._places), phases)
        phase = (state + np.cumsum(self._changes[change])) % phases
        return np.asarray(ring * phases + phase, np.intc), int(phase[-1])

    def decode(self, labels: Labels) -> Bits:
        phases = len(self._changes)
        values = labels[1:] // phases * phases + np.argsort(self._changes)[np.diff(labels) % phases]
        return self._bits_of(values)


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
        steps = [(state, y) for state in range(8) for y in range(4)]
        steps.sort(key=lambda step: next_state(*step))
        ways = [(state, 2 * y + state % 2) for state, y in steps]
        self.ways_in = np.array(ways, np.intc).reshape(8, 4, 2)
        self._places = np.arange(self.bits)

    def encode(self, bits: Bits, state: int) -> tuple[Labels, int]:
        uncoded, change = np.divmod(bits.reshape(-1, self.bits) @ (1 << self._places), 4)
        y = (state + np.cumsum(change)) % 4
        states = encoder_states(y.astype(np.uint8).tobytes(), state // 4)
        y0 = np.frombuffer(states, np.uint8, len(y)) & 1
        return np.asarray(8 * uncoded + 2 * y + y0, np.intc), 4 * states[-1] + int(y[-1])

    def decode(self, labels: Labels) -> Bits:
        values = 4 * (labels[1:] // 8) + np.diff(labels // 2) % 4
        return self._bits_of(values)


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
