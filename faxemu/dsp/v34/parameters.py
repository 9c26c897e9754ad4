"""What two modems agree on for one direction, and what follows from it (clauses 5, 7, 8 and 9.2).

Phase 2 settles the `Band`. MP or MPh then settles the `Mode` in which data is coded.
"""

import math
from dataclasses import dataclass
from enum import Enum
from fractions import Fraction

import numpy as np

from faxemu.dsp._coders import Scrambler
from faxemu.dsp.levels import RATE, Samples

RATE_STEP = 2400  # bit/s between one bit rate and the next
FRAME_SYMBOLS = 8  # in a mapping frame
TRELLIS_STATES = (16, 32, 64)  # in the order of their codes in MP
TAP_STEP = 2**-14  # of each part of a precoder tap, which lies in [-2, 2)
PRE_EMPHASES = range(11)
FASTEST_SMALL = 28800  # bit/s, without the large constellations of up to 1664 points

Taps = tuple[complex, complex, complex]  # of the precoder, h(1) to h(3)
NO_PRECODER: Taps = (0j, 0j, 0j)

_SUPERFRAME_SECONDS = Fraction(280, 1000)
_MOST_FRAME_BITS = 79  # which the 1664 points can hold
# Tables 3 and 4, in dB: alpha for the indices to 5, and beta, of which gamma is twice, from 6 on.
_ALPHA_STEP, _BETA_STEP = 2.0, 0.5


class SymbolRate(Enum):
    """Tables 1, 2 and 7. The value is the code in INFO1a and INFOh: `SymbolRate(5)` is 3429."""

    S2400 = 0, "1", "2/3", "3/4", 7, 12
    S2743 = 1, "8/7", "3/5", "2/3", 8, 12
    S2800 = 2, "7/6", "3/5", "2/3", 7, 14
    S3000 = 3, "5/4", "3/5", "2/3", 7, 15
    S3200 = 4, "4/3", "4/7", "3/5", 7, 16
    S3429 = 5, "10/7", "4/7", "4/7", 8, 15

    def __new__(cls, code: int, *_: object) -> "SymbolRate":
        member = object.__new__(cls)
        member._value_ = code
        return member

    def __init__(
        self, code: int, ratio: str, low: str, high: str, data_frames: int, mapping_frames: int
    ) -> None:
        self.code = code
        self.baud = 2400 * Fraction(ratio)
        self.period = float(RATE / self.baud)  # samples to a symbol
        self.carriers = Fraction(low), Fraction(high)  # in cycles to a symbol
        self.data_frames = data_frames  # J, to a superframe
        self.mapping_frames = mapping_frames  # P, to a data frame

    def __str__(self) -> str:
        return str(round(self.baud))

    @property
    def bit_rates(self) -> range:
        """Those of Table 8, slowest first. Only 2400 baud has 2400 bit/s."""
        slowest = RATE_STEP if self is SymbolRate.S2400 else 2 * RATE_STEP
        return range(slowest, int(self.baud * _MOST_FRAME_BITS / FRAME_SYMBOLS) + 1, RATE_STEP)

    def symbols_in(self, seconds: float) -> int:
        return round(seconds * self.baud)


@dataclass(frozen=True, slots=True)
class Band:
    """Where the primary channel lies on the line, and how loud."""

    symbol_rate: SymbolRate
    high_carrier: bool = False
    pre_emphasis: int = 0  # the index of Tables 3 and 4
    power_reduction: int = 0  # dB

    def __post_init__(self) -> None:
        if self.pre_emphasis not in PRE_EMPHASES:
            raise ValueError(f"V.34 has no pre-emphasis filter {self.pre_emphasis}")

    @property
    def cycles(self) -> Fraction:
        """Of the carrier, in a symbol."""
        return self.symbol_rate.carriers[self.high_carrier]

    @property
    def carrier(self) -> float:
        """In Hz."""
        return float(self.cycles * self.symbol_rate.baud)

    def emphasis(self, hertz: Samples) -> Samples:
        """The pre-emphasis at these frequencies, in dB (Figures 1 and 2)."""
        frequency = hertz / float(self.symbol_rate.baud)
        if self.pre_emphasis <= 5:
            return _ALPHA_STEP * self.pre_emphasis * frequency
        beta = _BETA_STEP * (self.pre_emphasis - 5)
        return np.interp(frequency, (0.4, 0.8, 1.2), (0, beta, 3 * beta))


BANDS = [Band(symbol_rate, high) for symbol_rate in SymbolRate for high in (False, True)]


@dataclass(frozen=True, slots=True)
class Mode:
    """How one modem codes its data. The far end's receiver chose all that has a default."""

    symbol_rate: SymbolRate
    bit_rate: int
    caller: bool  # whether the modem that transmits made the call, which selects the scrambler
    states: int = 16
    expanded: bool = False  # shaping
    non_linear: bool = False
    taps: Taps = NO_PRECODER

    def __post_init__(self) -> None:
        if self.bit_rate not in self.symbol_rate.bit_rates:
            raise ValueError(f"V.34 has no {self.bit_rate} bit/s at {self.symbol_rate} baud")
        if self.states not in TRELLIS_STATES:
            raise ValueError(f"V.34 has no trellis code of {self.states} states")

    @property
    def data_frame_bits(self) -> int:
        """N (8-1)."""
        return int(self.bit_rate * _SUPERFRAME_SECONDS / self.symbol_rate.data_frames)

    @property
    def data_frame_symbols(self) -> int:
        return FRAME_SYMBOLS * self.symbol_rate.mapping_frames

    @property
    def frame_bits(self) -> tuple[int, ...]:
        """The bits in each mapping frame of a data frame: b in a high one, b - 1 in a low (8.2)."""
        bits, frames = self.data_frame_bits, self.symbol_rate.mapping_frames
        return tuple((i + 1) * bits // frames - i * bits // frames for i in range(frames))

    @property
    def high_frame_bits(self) -> int:
        """b."""
        return max(self.frame_bits)

    @property
    def uncoded_bits(self) -> int:
        """q: those that choose a symbol's point within its ring (9-1)."""
        return max(0, (self.high_frame_bits - 12 - 24) // FRAME_SYMBOLS)

    @property
    def shell_bits(self) -> int:
        """K: those that choose the eight rings of a mapping frame (9-1)."""
        return max(0, self.high_frame_bits - 12 - FRAME_SYMBOLS * self.uncoded_bits)

    @property
    def rings(self) -> int:
        """M (9.2)."""
        needed: float = 2 ** (self.shell_bits / FRAME_SYMBOLS)
        return max(math.ceil(needed), math.floor(1.25 * needed + 0.5) if self.expanded else 1)

    @property
    def points(self) -> int:
        """L: the size of the constellation (9-2)."""
        return 4 * self.rings << self.uncoded_bits


def scrambler(caller: bool) -> Scrambler:
    """A scrambler of zeros for what the caller sends, or for what the answerer does (clause 7)."""
    return Scrambler(18 if caller else 5, 23, False, 0)
