# cython: boundscheck=True, wraparound=False, initializedcheck=False, cdivision=True
# distutils: define_macros=CYTHON_CCOMPLEX=0
"""Scrambled bits to symbols and back, a mapping frame at a time (9.3 to 9.7).

    parser -> shell mapper, differential encoder -> mapper -> u -> precoder -> x

The letters are the standard's. The points u and y have odd parts, and y = u + c is what the
trellis code protects. Every value up to x is a short binary fraction, so floats hold it exactly.
"""

import numpy as np

from faxemu.dsp.levels import Complexes
from faxemu.dsp.v34.parameters import TAP_STEP, Mode
from faxemu.dsp.v34.sequences import EDGE, grid, places
from faxemu.dsp.v34.trellis import SUBSETS, inversions, trellis

# Compiled, the private names are C numbers.
_EDGE = EDGE
_PREDICTION_STEP = 2.0**-7


def _steps(part: float) -> int:
    """The nearest whole number, and from half-way the one with the smaller magnitude (9.6.2)."""
    whole = int(part)
    return whole + (part - whole > 0.5) - (part - whole < -0.5)


def _rounded(value: complex, step: float) -> complex:
    return _steps(value.real / step) * step + _steps(value.imag / step) * step * 1j


def _half(part: float) -> int:
    """Of a whole number, rounded down."""
    whole = int(part)
    return whole >> 1


class ShellMapper:
    """Numbers the choices of eight rings, those with the least sum first (9.4).

    The standard's steps are one rule, applied to eight rings, to four and to two: among the
    choices with one sum, order by the sum of the first half, then by the second half's number,
    then by the first's. `counts[level, total]` choices of 2**level rings have that sum.
    """

    def __init__(self, rings: int) -> None:
        counts = np.zeros((4, 8 * rings), np.int64)
        counts[0, :rings] = 1
        for level in range(3):
            counts[level + 1] = np.convolve(counts[level], counts[level])[: 8 * rings]
        self.counts = counts
        self.rings = np.zeros(8, np.intc)

    def map(self, number: int) -> None:
        """Set `rings` to the choice with this number."""
        total = 0
        while number >= self.counts[3, total]:
            number -= self.counts[3, total]
            total += 1
        self._split(3, 0, total, number)

    def number(self) -> int:
        """The number of the choice in `rings`."""
        number = self._join(3, 0)
        for total in range(self._total(3, 0)):
            number += self.counts[3, total]
        return number

    def _split(self, level: int, start: int, total: int, number: int) -> None:
        if level == 0:
            self.rings[start] = total
            return
        level, first = level - 1, 0
        while number >= self._pairs(level, first, total):
            number -= self._pairs(level, first, total)
            first += 1
        self._split(level, start, first, number % self.counts[level, first])
        self._split(level, start + (1 << level), total - first, number // self.counts[level, first])

    def _join(self, level: int, start: int) -> int:
        if level == 0:
            return 0
        total, level = self._total(level, start), level - 1
        first = self._total(level, start)
        number: int = self._join(level, start + (1 << level)) * self.counts[level, first]
        for less in range(first):
            number += self._pairs(level, less, total)
        return number + self._join(level, start)

    def _pairs(self, level: int, first: int, total: int) -> int:
        pairs: int = self.counts[level, first] * self.counts[level, total - first]
        return pairs

    def _total(self, level: int, start: int) -> int:
        total = 0
        for place in range(start, start + (1 << level)):
            total += self.rings[place]
        return total


class Precoder:
    """9.6.2. `prediction` is p, and `offset` is c, for the next symbol."""

    def __init__(self, mode: Mode) -> None:
        self.h1, self.h2, self.h3 = (_rounded(tap, TAP_STEP) for tap in mode.taps)
        self.spacing = 2.0 if mode.high_frame_bits < 56 else 4.0
        self.x1 = self.x2 = self.prediction = self.offset = 0j

    def send(self, u: complex) -> complex:
        x = u + self.offset - self.prediction
        filtered = self.h1 * x + self.h2 * self.x1 + self.h3 * self.x2
        self.prediction = _rounded(filtered, _PREDICTION_STEP)
        self.offset = _rounded(self.prediction, self.spacing)
        self.x1, self.x2 = x, self.x1
        return x


class Mapper:
    """One direction from B1 on. It either encodes or decodes. `turns` is Z, in quarter turns."""

    def __init__(self, mode: Mode, turns: int = 0) -> None:
        code = trellis(mode.states)
        self.subsets, self.branches, self.following = SUBSETS, code.branches, code.following
        self.inversions = inversions(mode.symbol_rate)
        self.frame_bits = bytes(mode.frame_bits)
        self.uncoded_bits = mode.uncoded_bits
        self.points = grid(mode.points)
        self.places = places(mode.points)
        self.shell = ShellMapper(mode.rings)
        self.precoder = Precoder(mode)
        self.turns = turns
        self.state = self.frames = self.position = 0
        self.bits = bytearray()

    def encode(self, bits: bytes) -> Complexes:
        """x for each mapping frame that these bits complete."""
        self.bits += bits
        self.position = count = 0
        out = np.empty(len(self.bits) // min(self.frame_bits) * 8, np.complex128)
        while self.position + self._frame_size() <= len(self.bits):
            self._encode_frame(out, count)
            count += 8
        del self.bits[: self.position]
        return np.asarray(out)[:count]

    def decode(self, symbols: Complexes) -> bytes:
        """The bits of whole mapping frames of y."""
        self.bits = bytearray(10 * symbols.shape[0])  # no symbol holds more than ten
        self.position = 0
        for start in range(0, symbols.shape[0], 8):
            self._decode_frame(symbols, start)
        return bytes(self.bits[: self.position])

    def _encode_frame(self, out: Complexes, start: int) -> None:
        self.shell.map(self._read(self._shell_size()))
        for pair in range(4):
            half_turn = self._read(1)
            self.turns = (self.turns + self._read(self._turn_size(pair))) & 3
            u, c = self._point(2 * pair, self.turns), self.precoder.offset
            first = self._subset(u + c)
            out[start + 2 * pair] = self.precoder.send(u)

            c += self.precoder.offset
            inversion = self.inversions[(4 * self.frames + pair) % len(self.inversions)]
            coded = (self.state ^ _half(c.real + c.imag) ^ inversion) & 1  # U0 (9-32)
            u = self._point(2 * pair + 1, self.turns + 2 * half_turn + coded)
            second = self._subset(u + self.precoder.offset)
            out[start + 2 * pair + 1] = self.precoder.send(u)
            self.state = self.following[self.state, self.branches[first, second] >> 1]
        self.frames += 1

    def _decode_frame(self, symbols: Complexes, start: int) -> None:
        begin = self.position
        self.position += self._shell_size()
        for pair in range(4):
            first = self._place(2 * pair, symbols[start + 2 * pair])
            second = self._place(2 * pair + 1, symbols[start + 2 * pair + 1])
            self._write(((second - first) & 3) >> 1, 1)
            self._write((first - self.turns) & 3, self._turn_size(pair))
            self._write(first >> 2, self.uncoded_bits)
            self._write(second >> 2, self.uncoded_bits)
            self.turns = first & 3
        end, self.position = self.position, begin
        self._write(self.shell.number(), self._shell_size())
        self.position = end
        self.frames += 1

    def _point(self, symbol: int, turns: int) -> complex:
        """u, from the symbol's ring and its next bits (9.6.1)."""
        label = self.shell.rings[symbol] << self.uncoded_bits | self._read(self.uncoded_bits)
        u: complex = self.points[4 * label + (turns & 3)]
        return u

    def _place(self, symbol: int, y: complex) -> int:
        """Where the u of this y is in `points`, or the nearest to it. It notes the ring."""
        u = y - self.precoder.offset
        u = min(max(u.real, -_EDGE), _EDGE) + min(max(u.imag, -_EDGE), _EDGE) * 1j
        self.precoder.send(u)
        place: int = self.places[_half(u.real + _EDGE), _half(u.imag + _EDGE)]
        self.shell.rings[symbol] = place >> 2 >> self.uncoded_bits
        return place

    def _subset(self, y: complex) -> int:
        subset: int = self.subsets[_half(y.real) & 3, _half(y.imag) & 3]
        return subset

    def _frame_size(self) -> int:
        return self.frame_bits[self.frames % len(self.frame_bits)]

    def _shell_size(self) -> int:
        """K in a high frame, and one less in a low frame (9.3.1)."""
        return max(0, self._frame_size() - 12 - 8 * self.uncoded_bits)

    def _turn_size(self, pair: int) -> int:
        """I2 and I3, or I2 alone in the last pairs of a frame of less than 12 bits (9.3.2)."""
        return 2 if pair < self._frame_size() - 8 else 1

    def _read(self, count: int) -> int:
        value = 0
        for place in range(count):
            value |= (self.bits[self.position + place] & 1) << place
        self.position += count
        return value

    def _write(self, value: int, count: int) -> None:
        for place in range(count):
            self.bits[self.position + place] = value >> place & 1
        self.position += count
