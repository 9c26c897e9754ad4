"""A duplex call as heard, from phase 3 to its data (11.3 and 11.4).

Fax is half duplex, so faxemu never makes such a call. But data modems do, and a recording of one
says how good the line was. Each modem sends:

    phase 3: S, S-bar, perhaps MD with S and S-bar again, PP, TRN, J
    phase 4: TRN, MP, E, B1, data
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from faxemu.dsp.buffer import SampleBuffer
from faxemu.dsp.levels import RATE, Samples, decibels, mean_power
from faxemu.dsp.v34.burst import Burst
from faxemu.dsp.v34.echo import without_echo
from faxemu.dsp.v34.equaliser import BLOCK, LOOK_AHEAD, NO_PRECODER, Equaliser, training_scale
from faxemu.dsp.v34.info import MP
from faxemu.dsp.v34.parameters import Band, Mode, scrambler
from faxemu.dsp.v34.search import BEFORE_PP, PIECE, Search
from faxemu.dsp.v34.sequences import PREAMBLE, differential_bits, trn

_SHORTEST_TRN = 512  # symbols
_LEAST_SNR = 5.0  # dB; with less, it was the echo of the other modem's PP
_LONGEST_WAIT = 12 * RATE  # samples to the next signal, which allows for the longest MD
_MOST_BAD_BLOCKS = 16  # in a row
_J = [bytes(map(int, 2 * pattern)) for pattern in ("0000100110010001", "0000110110010001")]
_E = b"\1" * 20
_LONGEST_MP = 188  # bits


class Reached(IntEnum):
    """The last signal of a modem's start-up that was heard."""

    NOTHING = 0
    TRN = 1  # of phase 3
    J = 2  # which ends phase 3
    FINAL_TRN = 3  # of phase 4
    MP = 4
    E = 5  # which ends phase 4
    B1 = 6  # It was decoded, and data follows.


@dataclass
class Direction:
    """What one modem sent. Times are samples."""

    band: Band
    reached: Reached = Reached.NOTHING
    start: int | None = None  # of the S before PP
    end: int | None = None  # of the last signal that could be read
    data_start: int | None = None  # of B1
    snr: float | None = None  # dB, at the place of the recording and less the echo
    mp: MP | None = None  # what this modem asked of the other
    mode: Mode | None = None  # in which this modem was to send, if both MPs were heard
    data: bytes = b""  # after B1, descrambled, the first bit lowest


def read_data_call(
    caller: Samples, answerer: Samples, caller_band: Band, answerer_band: Band
) -> tuple[Direction, Direction]:
    """What the caller and the answerer sent, from their channels as of the end of INFO1a.

    Of a recording with one channel, give that twice. Both modems send at once in phase 4, so only
    phase 3 is read then.
    """
    length = max(len(caller), len(answerer))
    caller, answerer = (np.pad(sound, (0, length - len(sound))) for sound in (caller, answerer))
    first = _Modem(without_echo(caller, answerer), caller_band, caller=True)
    second = _Modem(without_echo(answerer, caller), answerer_band, caller=False)
    for modem in first, second:
        if modem.read_phase_3():
            modem.read_phase_4()
    first.read_data(second.sent.mp)
    second.read_data(first.sent.mp)
    return first.sent, second.sent


def _agreed_mode(band: Band, caller: bool, own: MP, far: MP) -> Mode | None:
    """11.4.1.1.3. There is none if an MP asks for no rate, as it does to end a call."""
    callers = min(own.caller_bit_rate, far.caller_bit_rate)
    answerers = min(own.answerer_bit_rate, far.answerer_bit_rate)
    highest = callers if caller else answerers
    if not (own.asymmetric and far.asymmetric):
        highest = min(callers, answerers)
    rates = own.rates & far.rates & set(band.symbol_rate.bit_rates)
    if not (bit_rate := max((rate for rate in rates if rate <= highest), default=0)):
        return None
    taps = far.precoder or NO_PRECODER
    return Mode(band.symbol_rate, bit_rate, caller, far.states, far.expanded, far.non_linear, taps)


class _Modem:
    def __init__(self, samples: Samples, band: Band, caller: bool) -> None:
        self.sent = Direction(band)
        self._band, self._caller = band, caller
        self._heard = SampleBuffer()
        self._heard.append(samples)
        self._equaliser = Equaliser(self._heard, band)

    def read_phase_3(self) -> bool:
        """Whether the equaliser was trained."""
        position = 0
        while self.sent.reached is Reached.NOTHING:
            start = Search(self._heard, self._band, PREAMBLE, position).find(_LONGEST_WAIT)
            if start is None:
                return False
            self._equaliser = Equaliser(self._heard, self._band)
            self._equaliser.time = start + BEFORE_PP * self._equaliser.period
            snr = -decibels(mean_power(self._equaliser.train(trn(self._caller, 4, _SHORTEST_TRN))))
            position = start + round(len(PREAMBLE) * self._equaliser.period)
            if snr >= _LEAST_SNR:
                self.sent.start, self.sent.snr = start, snr
                self._reach(Reached.TRN)
        if any(pattern in bits for bits in self._bits(4) for pattern in _J):
            self._reach(Reached.J)
        return True

    def read_phase_4(self) -> None:
        if not (points := self._find_final_trn()):
            return
        self._reach(Reached.FINAL_TRN)
        precoder = None
        for bits in self._bits(points):
            for _, _, mp in MP.find(bits):
                precoder = mp.precoder or precoder  # An MP of type 0 leaves it as it was.
                self.sent.mp = replace(mp, precoder=precoder)
                self._reach(Reached.MP)
            if self.sent.mp and (place := bits.find(b"\0" + _E)) >= 0:
                after = len(bits) - (place + 1 + len(_E))
                self._equaliser.read(BLOCK - after // (points.bit_length() - 1))
                self._reach(Reached.E)
                return

    def read_data(self, far: MP | None) -> None:
        if self.sent.mp and far:
            self.sent.mode = _agreed_mode(self._band, self._caller, self.sent.mp, far)
        if self.sent.mode and self.sent.reached is Reached.E and self._equaliser.has(LOOK_AHEAD):
            burst = Burst(self._equaliser, self.sent.mode)
            start, data = burst.end, burst.read()
            if burst.had_b1:
                self.sent.reached, self.sent.data = Reached.B1, data
                self.sent.data_start, self.sent.end = start, burst.end

    def _reach(self, signal: Reached) -> None:
        self.sent.reached, self.sent.end = signal, round(self._equaliser.time)

    def _find_final_trn(self) -> int | None:
        """Its points. The other modem's J chose them, but that may be missing from a recording."""
        position = self.sent.end or 0
        before, found = position + _LONGEST_WAIT, None
        for points in 4, 16:
            known = trn(self._caller, points, 6 * PIECE)
            if start := Search(self._heard, self._band, known, position).find(before):
                before, found = start, points
        if found:
            self._equaliser.time = before
            self._equaliser.align(trn(self._caller, found, _SHORTEST_TRN), clock=True)
        return found

    def _bits(self, points: int) -> Iterator[bytes]:
        """The latest bits of J, MP or E, up to the end of the equaliser's next block each time."""
        self._equaliser.expect(training_scale(points))
        descrambler, bits, reference, bad_blocks = scrambler(self._caller), b"", 1j, 0
        while self._equaliser.has(BLOCK) and bad_blocks < _MOST_BAD_BLOCKS:
            # The block is learnt from only afterwards, as it may run into B1, on another grid.
            symbols = self._equaliser.preview(BLOCK)
            fresh = differential_bits(np.append(reference, symbols), points).tobytes()
            bits, reference = bits[-_LONGEST_MP:] + descrambler.descramble(fresh), symbols[-1]
            yield bits
            bad_blocks = 0 if self._equaliser.read().is_good else bad_blocks + 1
