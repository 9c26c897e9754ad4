# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
# distutils: define_macros=CYTHON_CCOMPLEX=0
"""From equalised symbols to the likeliest points y, and the non-linear encoder both ways.

    x' -> undo the non-linear encoder -> x -> 1 + h(z) -> y and noise -> Viterbi

The far end's precoder chose x so that this filter, which whitens the noise, brings it back to the
grid. Since y may then lie outside the constellation, the search is over the whole grid.
"""

import numpy as np

from faxemu.dsp.levels import Complexes
from faxemu.dsp.v34.parameters import Mode
from faxemu.dsp.v34.trellis import SUBSETS, inversions, trellis

RING = 256  # pairs of symbols remembered; a power of two
# Compiled, the private names are C numbers.
_LAST_SLOT = RING - 1
_THETA = 0.3125
_LOUDEST = 4.0  # times the RMS, of a part of a symbol
_FAR = 1e30


def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


def _limited(part: float) -> float:
    """A click counts as silence."""
    return part if -_LOUDEST < part < _LOUDEST else 0.0


class Scale:
    """Between x on the grid, with a mean power of `energy`, and `gain` times x' (9.7)."""

    def __init__(self, non_linear: bool, energy: float, gain: float) -> None:
        self.bend = non_linear * _THETA / energy
        self.energy, self.gain = energy, gain

    def project(self, symbols: Complexes) -> None:
        """Replace each x with what is transmitted."""
        for index in range(symbols.shape[0]):
            zeta = self.bend * _power(symbols[index])
            symbols[index] = symbols[index] * (self.gain * (1 + zeta / 6 + zeta * zeta / 120))

    def restore(self, symbol: complex) -> complex:
        """The x of a transmitted symbol, by Newton's method."""
        symbol *= 1 / self.gain
        shrink = 1.0
        for _ in range(3 if self.bend else 0):
            zeta = self.bend * _power(symbol) * shrink * shrink
            miss = shrink * (1 + zeta / 6 + zeta * zeta / 120) - 1
            shrink -= miss / (1 + zeta / 2 + zeta * zeta / 24)
        return symbol * shrink


class Viterbi:
    """It starts at B1, with every state as likely as any other.

    The rings hold, for pair number m at m % RING: each subset's nearest point for both symbols,
    each branch's best two subsets, and each state's best way in. Every index is masked or comes
    from the code's tables.
    """

    def __init__(self, mode: Mode, scale: Scale) -> None:
        code = trellis(mode.states)
        self.subsets, self.branches, self.ways_in = SUBSETS, code.branches, code.ways_in
        self.inversions = inversions(mode.symbol_rate)
        self.scale = scale
        self.h1, self.h2, self.h3 = mode.taps
        self.x1 = self.x2 = self.x3 = 0j
        self.count = self.best = 0  # the symbols so far, and the state that ends the best path
        self.distances = np.zeros((2, 8))
        self.branch_costs = np.zeros(32)
        self.costs = np.zeros((2, mode.states))
        self.nearest = np.zeros((RING, 2, 8), np.complex128)
        self.choices = np.zeros((RING, 32), np.uint8)
        self.survivors = np.zeros((RING, mode.states), np.uint8)

    def extend(self, symbols: Complexes) -> None:
        for index in range(symbols.shape[0]):
            slot = self.count >> 1 & _LAST_SLOT
            self._measure(self._whitened(symbols[index]), slot, self.count & 1)
            if self.count & 1:
                self._weigh_branches(slot)
                self._extend_paths(slot)
            self.count += 1

    def path(self, start: int) -> Complexes:
        """y along the best path, from the even symbol number `start` to the last whole pair."""
        out = np.empty((self.count & ~1) - start, np.complex128)
        state = self.best
        for pair in range(out.shape[0] // 2 - 1, -1, -1):
            slot = (start // 2 + pair) & _LAST_SLOT
            way = self.survivors[slot, state]
            choice = self.choices[slot, self.ways_in[state, way, 1]]
            out[2 * pair] = self.nearest[slot, 0, choice >> 3]
            out[2 * pair + 1] = self.nearest[slot, 1, choice & 7]
            state = self.ways_in[state, way, 0]
        return np.asarray(out)

    def _whitened(self, symbol: complex) -> complex:
        x = self.scale.restore(_limited(symbol.real) + _limited(symbol.imag) * 1j)
        y = x + self.h1 * self.x1 + self.h2 * self.x2 + self.h3 * self.x3
        self.x1, self.x2, self.x3 = x, self.x1, self.x2
        return y

    def _measure(self, value: complex, slot: int, half: int) -> None:
        """The 4 by 4 points around `value` hold two of each subset, and among them its nearest."""
        left = int(value.real / 2 + 4096.5) - 4098  # the offset makes `int` round down
        bottom = int(value.imag / 2 + 4096.5) - 4098
        for subset in range(8):
            self.distances[half, subset] = _FAR
        for column in range(left, left + 4):
            for row in range(bottom, bottom + 4):
                point = (2 * column + 1) + (2 * row + 1) * 1j
                subset, distance = self.subsets[column & 3, row & 3], _power(value - point)
                if distance < self.distances[half, subset]:
                    self.distances[half, subset] = distance
                    self.nearest[slot, half, subset] = point

    def _weigh_branches(self, slot: int) -> None:
        inversion = self.inversions[(self.count >> 1) % len(self.inversions)]
        for branch in range(32):
            self.branch_costs[branch] = _FAR
        for first in range(8):
            for second in range(8):
                branch = self.branches[first, second] ^ inversion
                cost = self.distances[0, first] + self.distances[1, second]
                if cost < self.branch_costs[branch]:
                    self.branch_costs[branch] = cost
                    self.choices[slot, branch] = 8 * first + second

    def _extend_paths(self, slot: int) -> None:
        before, lowest = slot & 1, _FAR
        floor = self.costs[before, self.best]
        for state in range(self.ways_in.shape[0]):
            least, chosen = _FAR, 0
            for way in range(self.ways_in.shape[1]):
                cost = self.costs[before, self.ways_in[state, way, 0]]
                cost += self.branch_costs[self.ways_in[state, way, 1]]
                chosen = way if cost < least else chosen
                least = min(least, cost)
            self.costs[1 - before, state] = least - floor
            self.survivors[slot, state] = chosen
            if least < lowest:
                lowest, self.best = least, state
