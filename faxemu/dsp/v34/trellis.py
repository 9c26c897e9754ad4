"""The three trellis codes as tables, for the encoder and the Viterbi decoder alike (9.6.3).

Each 2D point belongs to one of 8 subsets. The subsets of two successive points make a branch,
[Y4, Y3, Y2, Y1, Y0] as a number. The state decides Y0, and the rest decide the next state.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from faxemu.dsp.v34.parameters import SymbolRate

# Figure 9, which repeats every 8: rows are the real parts 1, 3, 5, 7, and columns the imaginary.
SUBSETS = np.array([[0, 5, 4, 1], [7, 2, 3, 6], [4, 1, 0, 5], [3, 6, 7, 2]], np.intc)

# Table 13: [Y4, Y3, Y2, Y1] as a hexadecimal digit, by the first subset and the second.
_INPUTS = "00118899 3223baab 5544ddcc 6776effe 88990011 baab3223 ddcc5544 effe6776"
_INPUTS_USED = {16: 0b0011, 32: 0b1011, 64: 0b1111}
_INVERSIONS = {7: "01110111111110", 8: "0111011111111010"}  # Table 12, by J


@dataclass(frozen=True, slots=True, eq=False)
class Trellis:
    """The lowest bit of a state is its output Y0."""

    branches: NDArray[np.intc]  # by the first subset and the second
    following: NDArray[np.intc]  # the next state, by the state and [Y4, Y3, Y2, Y1]
    ways_in: NDArray[np.intc]  # for each state, the pairs of an earlier state and a branch


def _next_state(states: int, state: int, inputs: int) -> int:
    """Figures 10 to 12. The delays are a, b, c... from the left, and the last gives Y0."""
    y4, y3, y2, y1 = _digits(inputs, 4)
    delays: tuple[int, ...]
    if states == 16:
        a, b, c, d = _digits(state, 4)
        delays = d, a ^ d ^ y2, b ^ y2, c ^ y1
    elif states == 32:
        a, b, c, d, e = _digits(state, 5)
        delays = e, a ^ y2, b ^ y1, c ^ y4, d ^ y2
    else:
        a, b, c, d, e, f = _digits(state, 6)
        first, second = a ^ b ^ y4 ^ (c & (b ^ y1)), a ^ b ^ d ^ y3 ^ (c & y2)
        delays = first, second, b ^ c ^ y1, c, f, c ^ e ^ y2
    return sum(bit << place for place, bit in enumerate(reversed(delays)))


def _digits(number: int, count: int) -> list[int]:
    return [number >> place & 1 for place in reversed(range(count))]


@functools.cache
def trellis(states: int) -> Trellis:
    inputs = np.array([[int(digit, 16) for digit in row] for row in _INPUTS.split()])
    inputs &= _INPUTS_USED[states]
    parity = np.add.outer(np.arange(8), np.arange(8)) % 2
    following = [[_next_state(states, state, y) for y in range(16)] for state in range(states)]
    ways_in: list[list[tuple[int, int]]] = [[] for _ in range(states)]
    for state in range(states):
        for y in sorted(set(inputs.flat)):
            ways_in[following[state][y]].append((state, 2 * y + state % 2))
    tables = 2 * inputs + parity, following, ways_in
    return Trellis(*(np.array(table, np.intc) for table in tables))


def inversions(symbol_rate: SymbolRate) -> bytes:
    """V0 for each 4D symbol of a superframe's time, from B1 on, which ends a superframe."""
    pattern = _INVERSIONS[symbol_rate.data_frames]
    rest_of_half_frame = bytes(2 * symbol_rate.mapping_frames - 1)
    return b"".join(bytes([int(bit)]) + rest_of_half_frame for bit in pattern[-2:] + pattern[:-2])
