"""The points of V.34, and the training signals as symbols (9.1 and 10.1.3).

Every signal here has a mean power of 1, as the encoder's symbols have. B1 is the encoder's.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from faxemu.dsp.levels import Bits, Complexes, mean_power
from faxemu.dsp.v34.parameters import scrambler

TRN_STEP_SECONDS = 0.035  # INFOh gives the length of TRN in these
EDGE = 45  # no point has a larger part
CLOCKWISE = np.array([1, -1j, -1, 1j])  # by so many quarter turns


def _quarter() -> Complexes:
    parts = range(-43, 46, 4)
    grid = [(real, imag) for real in parts for imag in parts]
    grid.sort(key=lambda point: (point[0] ** 2 + point[1] ** 2, -point[1]))
    return np.array([complex(*point) for point in grid[:416]])


QUARTER = _quarter()  # Figure 5, by label


def grid(points: int) -> Complexes:
    """A constellation on the grid of odd numbers, each point at 4 * its label + its turns."""
    return np.outer(QUARTER[: points // 4], CLOCKWISE).ravel()


@functools.cache
def places(points: int) -> NDArray[np.intc]:
    """For the odd real and imaginary parts from -EDGE on, the nearest place in `grid(points)`."""
    parts = np.arange(-EDGE, EDGE + 1, 2)
    rows = [np.abs((real + 1j * parts)[:, None] - grid(points)).argmin(axis=1) for real in parts]
    return np.array(rows, np.intc)


@functools.cache
def constellation(points: int) -> Complexes:
    """The 4 or 16 points of TRN and MP: `grid(points)` with a mean power of 1."""
    return np.asarray(grid(points) / np.sqrt(mean_power(grid(points))))


def _pp() -> Complexes:
    k, i = np.divmod(np.arange(288), 4)
    return np.asarray(np.exp(1j * np.pi * (k * i + 4 * (k % 3 == 1)) / 6))


S = np.tile(constellation(4)[[0, 3]], 64)  # 128 symbols
S_BAR = -S[:16]
PP = _pp()  # six periods of 48 symbols
PREAMBLE = np.concatenate([S, S_BAR, PP])  # before TRN (12.3.1) and before B1 (12.5.1)


def trn(caller: bool, points: int, count: int) -> Complexes:
    """The first `count` symbols of the caller's or the answerer's TRN, of 4 or 16 points."""
    size = points.bit_length() - 1
    bits = np.frombuffer(scrambler(caller).scramble(b"\1" * (count * size)), np.uint8)
    return constellation(points)[bits.reshape(count, size) @ (1 << np.arange(size))]


def nearest(symbols: Complexes, points: int) -> NDArray[np.intp]:
    """The place in `constellation(points)` of the point nearest to each symbol."""
    return np.asarray(np.abs(symbols[:, None] - constellation(points)).argmin(axis=1))


def differential_bits(symbols: Complexes, points: int) -> Bits:
    """The bits, still scrambled, of J, MP or E (10.1.3.9). The first symbol is the reference."""
    labels, turns = np.divmod(nearest(symbols, points), 4)
    values = 4 * labels[1:] + np.diff(turns) % 4
    return np.asarray(values[:, None] >> np.arange(points.bit_length() - 1) & 1, np.uint8).ravel()
