# cython: boundscheck=True, wraparound=False
"""The scramblers, and the convolutional encoder of V.17. They work on one bit to an octet."""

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


def next_state(state: int, dibit: int) -> int:
    """One step of the V.17 encoder on Y1 + 2 Y2. The lowest bit of a state is its output, Y0."""
    y0, middle, first = state & 1, (state >> 1) & 1, state >> 2
    y1, y2 = dibit & 1, dibit >> 1
    last = middle ^ y2 ^ (y0 & y1)
    second = first ^ y1 ^ y2 ^ (y0 & (middle ^ y2))
    return last | (second << 1) | (y0 << 2)


def encoder_states(dibits: bytes, state: int) -> bytes:
    """The state of the V.17 encoder before each Y1 + 2 Y2, and after the last."""
    out = bytearray(len(dibits) + 1)
    out[0] = state
    for index in range(len(dibits)):
        state = next_state(state, dibits[index])
        out[index + 1] = state
    return bytes(out)
