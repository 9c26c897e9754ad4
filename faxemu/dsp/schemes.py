"""The fast carriers: their bands, and the training that opens each.

Every training has the same three parts. Two points alternate, which shows the carrier and the
symbol clock. A fixed pseudo-random pattern follows, for the equaliser. Last come scrambled ones,
coded as the data will be.
"""

import functools
from dataclasses import dataclass

import numpy as np

from faxemu.dsp import constellations
from faxemu.dsp._coders import Scrambler
from faxemu.dsp.constellations import Constellation
from faxemu.dsp.levels import RATE, Bits, Complexes, Samples
from faxemu.t30.carriers import Carrier, Modulation


@dataclass(frozen=True, slots=True)
class Band:
    """What the carriers of one family share, and what tells families apart by ear."""

    centre: int  # Hz
    baud: int
    roll_off: float
    carriers: tuple[Carrier, ...]

    @property
    def period(self) -> float:
        """Samples to a symbol."""
        return RATE / self.baud

    def pulse(self, times: Samples, reach: float) -> Samples:
        """A root raised cosine at `times`, in symbols, faded out by `reach` on either side."""
        t = times + 1e-7  # off the formula's removable singularities
        edge = 4 * self.roll_off * t
        swing = np.sin(np.pi * t * (1 - self.roll_off))
        swing += edge * np.cos(np.pi * t * (1 + self.roll_off))
        fade = np.cos(np.pi / 2 * np.clip(2 * abs(t) / reach - 1, 0, 1)) ** 2
        return np.asarray(fade * swing / (np.pi * t * (1 - edge**2)))


_V17_CARRIERS = (Carrier.V17_14400, Carrier.V17_12000, Carrier.V17_9600, Carrier.V17_7200)
BANDS = (
    Band(1800, 2400, 0.25, _V17_CARRIERS),
    Band(1700, 2400, 0.25, (Carrier.V29_9600, Carrier.V29_7200)),
    Band(1800, 1600, 0.5, (Carrier.V27_4800,)),
    Band(1800, 1200, 0.5, (Carrier.V27_2400,)),
)


@dataclass(frozen=True, slots=True, eq=False)
class Scheme:
    """One carrier with one training."""

    carrier: Carrier
    short: bool
    constellation: Constellation
    alternation: Complexes
    pattern: Complexes
    bridge: Complexes  # V.17's segment 3, between its long pattern and the ones
    ones: int  # symbols
    scrambler: Scrambler  # as it stands before the ones; use a copy
    phase: int  # the reference for the first of the ones

    @property
    def band(self) -> Band:
        return next(band for band in BANDS if self.carrier in band.carriers)

    def coded_ones(self, phase: int) -> Complexes:
        """The scrambled ones that end the training, if they start from this phase."""
        bits = self.scrambler.copy().scramble(b"\1" * (self.ones * self.constellation.bits))
        return self.constellation.encode(bits, phase)[0]


_NOTHING = np.zeros(0, np.complex128)


def _scrambled(scrambler: Scrambler, bits: bytes) -> Bits:
    return np.frombuffer(scrambler.scramble(bits), np.uint8)


def _v27(carrier: Carrier, constellation: Constellation) -> Scheme:
    """50 reversals; 1074 symbols that reverse on every third scrambled one; 8 of ones."""
    scrambler = Scrambler(6, 7, True, 0b0111100)
    reversed_ = np.cumsum(_scrambled(scrambler, b"\1" * 3 * 1074)[::3]) % 2
    alternation = np.tile([-1 + 0j, 1], 25)
    pattern = np.where(reversed_, -1 + 0j, 1)
    phase = int(reversed_[-1]) * len(constellation.points) // 2
    return Scheme(
        carrier, False, constellation, alternation, pattern, _NOTHING, 8, scrambler, phase
    )


def _v29(carrier: Carrier, constellation: Constellation, b: complex) -> Scheme:
    """128 symbols of ABAB; 384 of C and D, chosen by 1 + x^-6 + x^-7; 48 of ones."""
    choices = [0, 1, 0, 1, 0, 1, 0]
    while len(choices) < 384:
        choices.append(choices[-6] ^ choices[-7])
    a_and_b = np.array([-3, b]) * constellation.scale
    alternation, pattern = np.tile(a_and_b, 64), -a_and_b[choices]
    scrambler = Scrambler(18, 23, False, 0)
    return Scheme(carrier, False, constellation, alternation, pattern, _NOTHING, 48, scrambler, 0)


def _v17(carrier: Carrier, constellation: Constellation, short: bool) -> Scheme:
    """256 symbols of ABAB; 2976 of A to D and a bridge of 64, or only 38; 48 of ones."""
    a_to_d = (-6 - 2j) * 1j ** np.arange(4) * constellation.scale
    scrambler = Scrambler(18, 23, False, 0x2ECDD5)  # so that the pattern opens CDCD

    def dibits(bits: bytes) -> Bits:
        scrambled = _scrambled(scrambler, bits)
        return 2 * scrambled[::2] + scrambled[1::2]

    pattern = np.array([2, 3, 1, 0])[dibits(b"\1\1" * (38 if short else 2976))]
    word = bytes(place in (7, 11, 15) for place in range(16))
    turns = np.array([1, 0, 2, 3])[dibits(b"" if short else word * 8)]
    bridge = (pattern[-1] + np.cumsum(turns)) % 4
    return Scheme(
        carrier,
        short,
        constellation,
        np.tile(a_to_d[:2], 128),
        a_to_d[pattern],
        a_to_d[bridge],
        48,
        scrambler,
        0 if short else 1,
    )


_CONSTELLATIONS = {
    Carrier.V17_14400: constellations.V17_14400,
    Carrier.V17_12000: constellations.V17_12000,
    Carrier.V17_9600: constellations.V17_9600,
    Carrier.V17_7200: constellations.V17_7200,
    Carrier.V29_9600: constellations.V29_9600,
    Carrier.V29_7200: constellations.V29_7200,
    Carrier.V27_4800: constellations.V27_4800,
    Carrier.V27_2400: constellations.V27_2400,
}


@functools.cache
def scheme_of(carrier: Carrier, short: bool = False) -> Scheme:
    """The scheme of a fast carrier. Only V.17 has a short training."""
    constellation = _CONSTELLATIONS[carrier]
    if carrier.modulation is Modulation.V17:
        return _v17(carrier, constellation, short)
    if carrier.modulation is Modulation.V29:
        return _v29(carrier, constellation, 3 - 3j if carrier is Carrier.V29_9600 else 1 - 1j)
    return _v27(carrier, constellation)
