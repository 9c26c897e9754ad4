"""A duplex call as heard, from phase 3 to its data (11.3, 11.4 and 11.6).

Fax is half duplex, so faxemu never makes such a call. But data modems do, and a recording of one
says how good the line was. Each modem sends:

    phase 3: S, S-bar, perhaps MD with S and S-bar again, PP, TRN, J
    phase 4: TRN, MP, E, B1, data
    each change of rate: S, S-bar, perhaps TRN, MP, E, B1, data
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from faxemu.dsp.buffer import SampleBuffer
from faxemu.dsp.levels import RATE, Complexes, Samples, decibels, mean_power
from faxemu.dsp.v34.burst import Burst
from faxemu.dsp.v34.echo import without_echo
from faxemu.dsp.v34.equaliser import BLOCK, LOOK_AHEAD, Equaliser, training_scale
from faxemu.dsp.v34.info import LONGEST_MP, MP, E
from faxemu.dsp.v34.parameters import NO_PRECODER, Band, Mode, Taps, scrambler
from faxemu.dsp.v34.search import PIECE, Search
from faxemu.dsp.v34.sequences import PP, PREAMBLE, S_BAR, S, differential_bits, trn

# In symbols:
_SHORTEST_TRN = 512
_TELLING = slice(PIECE, 7 * PIECE)  # of TRN, whose start is too like a tone to be found by
# In samples:
_LONGEST_WAIT = 12 * RATE  # for the next TRN, which allows for the longest MD of both modems
_IN_STEP = 3 * RATE  # between the ends of the two modems' MPs, if they belong together

_LEAST_SNR = 5.0  # dB; with less, it was some other signal
_MOST_BAD_BLOCKS = 16  # in a row
_S_AND_BAR = np.concatenate([S, S_BAR])
_J = [bytes(map(int, 2 * pattern)) for pattern in ("0000100110010001", "0000110110010001")]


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
    start: int = 0  # of the S before PP
    end: int = 0  # of the last signal that could be read
    snr: float = 0.0  # dB, at the place of the recording and less the echo
    modes: list[tuple[int, Mode]] = field(default_factory=list)  # and when each was agreed
    data: bytes = b""  # after each B1, descrambled, the first bit lowest


def read_data_call(
    caller: Samples, answerer: Samples, caller_bands: Sequence[Band], answerer_bands: Sequence[Band]
) -> tuple[Direction, Direction]:
    """What the caller and the answerer sent, from their channels as of the end of INFO1.

    Each sends in one of its bands, which are several if the recording lacks an INFO1. Of a
    recording with one channel, give that twice. Both modems send at once in phase 4, so only
    phase 3 is read then.
    """
    first = _after_phase_3(caller, caller_bands, caller=True)
    second = _after_phase_3(answerer, answerer_bands, caller=False)
    if np.array_equal(caller, answerer):
        return first.sent, second.sent
    # In phase 3 each modem sends alone, so the other channel then holds only its echo.
    caller, answerer = (
        without_echo(caller, answerer, second.sent.start, second.sent.end),
        without_echo(answerer, caller, first.sent.start, first.sent.end),
    )
    first = _after_phase_3(caller, [first.sent.band], caller=True)
    second = _after_phase_3(answerer, [second.sent.band], caller=False)
    callers, answerers = first.read_phase_4(), second.read_phase_4()
    while callers and answerers and abs(first.sent.end - second.sent.end) < _IN_STEP:
        first.read_data(callers, answerers)
        second.read_data(answerers, callers)
        callers, answerers = first.read_change_of_rate(), second.read_change_of_rate()
    return first.sent, second.sent


def _after_phase_3(sound: Samples, bands: Sequence[Band], caller: bool) -> "_Modem":
    heard = SampleBuffer()
    heard.append(sound)
    for band in bands:
        if (modem := _Modem(heard, band, caller)).read_phase_3():
            break
    return modem


def _snr(errors: Complexes) -> float:
    return -decibels(mean_power(errors))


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
    def __init__(self, heard: SampleBuffer, band: Band, caller: bool) -> None:
        self.sent = Direction(band)
        self._heard, self._band, self._caller = heard, band, caller
        self._equaliser = Equaliser(heard, band)
        self._precoder: Taps | None = None  # that it last asked of the other modem
        self._is_at_b1 = False

    def read_phase_3(self) -> bool:
        """Whether the equaliser was trained. MD may be anything, so TRN is what is looked for."""
        known, period = trn(self._caller, 4, _SHORTEST_TRN), self._band.symbol_rate.period
        lead = round(len(PREAMBLE) * period)
        for start in self._trn_starts(4, lead, _LONGEST_WAIT):
            self._equaliser = Equaliser(self._heard, self._band)
            self._equaliser.time = start - len(PP) * period
            snr = _snr(self._equaliser.train(known))
            # That leaves out the stretches that fit badly, and all of TRN may be among them.
            if _snr(self._equaliser.review(known)) >= _LEAST_SNR:
                self.sent.start, self.sent.snr = start - lead, snr
                self._reach(Reached.TRN)
                if any(pattern in bits for bits in self._bits(4) for pattern in _J):
                    self._reach(Reached.J)
                return True
        return False

    def read_phase_4(self) -> MP | None:
        """The other modem's J chose the points, but that may be missing from a recording."""
        if self.sent.reached is Reached.NOTHING:
            return None
        before, found = self.sent.end + _LONGEST_WAIT, None
        for points in 4, 16:
            if start := next(self._trn_starts(points, self.sent.end, before), None):
                before, found = start, points
        if not found:
            return None
        self._equaliser.time = before
        self._equaliser.align(trn(self._caller, found, _SHORTEST_TRN), clock=True)
        self._reach(Reached.FINAL_TRN)
        return self._read_mp(found)

    def read_change_of_rate(self) -> MP | None:
        """It is found by its S, so the data before it need not be readable."""
        position = self.sent.end - round(BLOCK * self._equaliser.period)
        for start in self._places(_S_AND_BAR, position, self._heard.end):
            self._equaliser.time = start
            if _snr(self._equaliser.align(_S_AND_BAR)) >= _LEAST_SNR and (mp := self._read_mp(4)):
                return mp
        return None

    def read_data(self, own: MP, far: MP) -> None:
        if not (mode := _agreed_mode(self._band, self._caller, own, far)):
            return
        self.sent.modes.append((self.sent.end, mode))
        if self._is_at_b1 and self._equaliser.has(LOOK_AHEAD):
            burst = Burst(self._equaliser, mode)
            data = burst.read()
            if burst.had_b1:
                self.sent.reached, self.sent.end = Reached.B1, burst.end
                self.sent.data += data

    def _read_mp(self, points: int) -> MP | None:
        """The last one, and then E."""
        last, self._is_at_b1 = None, False
        for bits in self._bits(points):
            for _, _, mp in MP.find(bits):
                self._precoder = mp.precoder or self._precoder  # Type 0 leaves it as it was.
                last = replace(mp, precoder=self._precoder)
                self._reach(Reached.MP)
            if last and (place := bits.find(b"\0" + E)) >= 0:
                after = len(bits) - (place + 1 + len(E))
                self._equaliser.read(BLOCK - after // (points.bit_length() - 1))
                self._reach(Reached.E)
                self._is_at_b1 = True
                break
        return last

    def _reach(self, signal: Reached) -> None:
        self.sent.reached = max(self.sent.reached, signal)
        self.sent.end = round(self._equaliser.time)

    def _trn_starts(self, points: int, position: int, before: int) -> Iterator[int]:
        symbols = trn(self._caller, points, _TELLING.stop)[_TELLING]
        lead = round(_TELLING.start * self._band.symbol_rate.period)
        return (place - lead for place in self._places(symbols, position + lead, before))

    def _places(self, symbols: Complexes, position: int, before: int) -> Iterator[int]:
        """Each sample from `position` on at which these symbols seem to begin."""
        heard, band = self._heard, self._band
        while (start := Search(heard, band, symbols, position).find(before)) is not None:
            yield start
            position = start + round(PIECE * band.symbol_rate.period)

    def _bits(self, points: int) -> Iterator[bytes]:
        """The latest bits of J, MP or E, up to the end of the equaliser's next block each time."""
        self._equaliser.expect(training_scale(points))
        descrambler, bits, reference, bad_blocks = scrambler(self._caller), b"", 1j, 0
        while self._equaliser.has(BLOCK) and bad_blocks < _MOST_BAD_BLOCKS:
            # The block is learnt from only afterwards, as it may run into B1, on another grid.
            symbols = self._equaliser.preview(BLOCK)
            fresh = differential_bits(np.append(reference, symbols), points).tobytes()
            bits, reference = bits[-LONGEST_MP:] + descrambler.descramble(fresh), symbols[-1]
            yield bits
            bad_blocks = 0 if self._equaliser.read().is_good else bad_blocks + 1
