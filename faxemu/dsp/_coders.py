# cython: boundscheck=True, wraparound=False
"""The scramblers, and bits to symbols and back. They work on one bit to an octet."""

import numpy as np
from numpy.typing import NDArray

_GUARD_RUN = 33


class Scrambler:
    """A self-synchronising scrambler, 1 + x^-short_tap + x^-long_tap.

    The newest line bit is the lowest of `history`. A `guarded` one breaks up repeating patterns
    as V.27ter asks: it inverts a bit after 33 in a row that each matched the bit 8, 9 or 12
    places before.
    """

    def __init__(
        self, short_tap: int, long_tap: int, guarded: bool, history: int, run: int = 0
    ) -> None:
        self.short_tap = short_tap
        self.long_tap = long_tap
        self.guarded = guarded
        self.history = history
        self.run = run

    def copy(self) -> "Scrambler":
        return Scrambler(self.short_tap, self.long_tap, self.guarded, self.history, self.run)

    def scramble(self, bits: bytes) -> bytes:
        out = bytearray(len(bits))
        for index in range(len(bits)):
            line_bit = bits[index] ^ self._key()
            self._shift(line_bit)
            out[index] = line_bit
        return bytes(out)

    def descramble(self, bits: bytes) -> bytes:
        out = bytearray(len(bits))
        for index in range(len(bits)):
            out[index] = bits[index] ^ self._key()
            self._shift(bits[index])
        return bytes(out)

    def _key(self) -> int:
        taps = (self.history >> (self.short_tap - 1)) ^ (self.history >> (self.long_tap - 1))
        return (taps & 1) ^ (self.run == _GUARD_RUN)

    def _shift(self, line_bit: int) -> None:
        if self.guarded:
            unlike = self.history ^ -line_bit
            fresh = (unlike >> 7) & (unlike >> 8) & (unlike >> 11) & 1
            self.run = 0 if fresh or self.run == _GUARD_RUN else self.run + 1
        self.history = ((self.history << 1) | line_bit) & 0x7FFFFF


class SymbolCoder:
    """A constellation's rules, as tables. A value is the bits of a symbol, the first the lowest.

    `steps[state, value]` is the label and the next state, and `values[label before, label]` undoes
    that.
    """

    def __init__(self, size: int, steps: NDArray[np.intc], values: NDArray[np.intc]) -> None:
        self.size, self.steps, self.values = size, steps, values

    def encode(self, bits: bytes, state: int) -> tuple[bytes, int]:
        """The labels for the whole symbols among these bits, and the state to go on from."""
        labels = bytearray(len(bits) // self.size)
        for index in range(len(labels)):
            value = 0
            for place in range(self.size):
                value |= bits[index * self.size + place] << place
            labels[index] = self.steps[state, value, 0]
            state = self.steps[state, value, 1]
        return bytes(labels), state

    def decode(self, before: int, labels: NDArray[np.intc]) -> bytes:
        """The bits of these labels. The label `before` them is their reference."""
        bits = bytearray(labels.shape[0] * self.size)
        for index in range(labels.shape[0]):
            value, before = self.values[before, labels[index]], labels[index]
            for place in range(self.size):
                bits[index * self.size + place] = value >> place & 1
        return bytes(bits)
