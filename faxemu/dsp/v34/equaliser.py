"""From sound to the symbols as they were transmitted, with a mean power of 1.

    sound -> baseband, twice a symbol -> taps -> rotor (phase and gain) -> symbols

The taps, the clock and the carrier are first fitted to a known signal by least squares. After
that the errors from the grid steer them: the rotor at each symbol, the rest at each block.
Nothing is filtered ahead, so the equaliser may be moved to any place that is still in the buffer.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from faxemu.dsp._tracker import resample
from faxemu.dsp.buffer import Mask, SampleBuffer, smoothed
from faxemu.dsp.levels import RATE, Complexes, Samples, mean_power
from faxemu.dsp.v34._slicer import LOST, Slicer
from faxemu.dsp.v34._viterbi import Scale
from faxemu.dsp.v34.parameters import NO_PRECODER, Band, Taps
from faxemu.dsp.v34.search import PIECE
from faxemu.dsp.v34.sequences import PP

BLOCK = 64  # symbols
LOOK_AHEAD = 2 * BLOCK  # symbols on which the grid is looked for

_BEFORE, _AFTER = 32, 32  # symbols that the taps reach
_TAPS = 2 * (_BEFORE + _AFTER)
_FILTER, _FRACTIONS = 48, 512  # the low-pass filter's samples, and its steps between two samples
_MOST_MEMORY = 3000  # symbols over which the taps settle; they then add 1% to the noise
_TIMING_GAIN, _CLOCK_GAIN = 0.1, 0.002  # per block
_NUDGE = 0.02  # symbols, over which a slope is taken
_TINY = 1e-12
_TONE_SHARE = 0.3  # of the power, at one frequency
_TAPS_IN_BAND = 0.6 * _TAPS  # The rest of their freedom lies where there is no signal.
_FIT_DAMPING, _TRACKING_DAMPING = 1e-5, 1e-2  # of the power, added at each frequency
_GAIN_RANGE = 0.15  # nepers, which is 1.3 dB
_SLIPS = (1, -1, 2, -2, 80, -80, 160, -160, 240, -240)  # samples: of sound cards and of packets


def training_scale(points: int) -> Scale:
    """That of TRN, J, MP and E, with 4 or 16 points."""
    energy = 2 * (points - 1) / 3
    return Scale(False, energy, energy**-0.5)


@functools.cache
def _low_pass(carrier: float) -> Samples:
    """A row for each fraction of a sample. It stops the mirror image, which starts at 0 Hz."""
    fractions = (np.arange(_FRACTIONS) + 0.5) / _FRACTIONS
    times = np.arange(_FILTER) - (_FILTER // 2 - 1) - fractions[:, None]
    window = np.i0(6 * np.sqrt(1 - (2 * times / _FILTER) ** 2))
    pulses = np.sinc(2 * carrier / RATE * times) * window
    return np.asarray(pulses / pulses.sum(axis=1, keepdims=True))


def _undamaged(errors: Complexes) -> Mask:
    """All but the stretches that a lost packet or a click has spoilt.

    Those are 5 dB worse than the better part of the errors, and may be over half of them.
    """
    powers = smoothed(errors.real**2 + errors.imag**2, 25)
    return np.asarray(powers <= 3 * np.quantile(powers, 0.4))


def _is_tone(symbols: Complexes) -> bool:
    """Whether one frequency has much of the power. A tone's few points may fit a grid by chance."""
    powers = abs(np.fft.fft(symbols)) ** 2
    return bool(powers.max() > _TONE_SHARE * powers.sum())


def _gain(symbols: Complexes, known: Complexes) -> float:
    """By how much the symbols are larger than they should be."""
    return float(abs(np.vdot(known, symbols)) + _TINY) / (mean_power(known) * len(known) + _TINY)


@dataclass(frozen=True, slots=True, eq=False)
class Block:
    symbols: Complexes
    misses: Samples  # the power of each symbol's error from the grid
    miss: float  # their mean
    is_good: bool


class Equaliser:
    """`time` is the sample at which the next symbol lies, and `period` the samples to a symbol."""

    def __init__(self, heard: SampleBuffer, band: Band) -> None:
        self.heard = heard
        self.time = 0.0
        self.period = band.symbol_rate.period
        self._carrier = 2 * np.pi * band.carrier / RATE
        self._low_pass = _low_pass(band.carrier)
        self._taps = np.zeros(_TAPS, np.complex128)
        # The inverse of the inputs' covariance, so that the taps settle as fast at a weak edge of
        # the band as in its middle.
        self._inverse = np.zeros((_TAPS, _TAPS), np.complex128)
        self._memory = 0  # symbols
        self._trained_spin = 0.0
        self._scale = training_scale(4)
        self._slicer = Slicer(self._scale)
        self._whitener = np.ones(1, np.complex128)

    def has(self, count: int) -> bool:
        """Whether the next `count` symbols have been heard."""
        return self.time + (count + _AFTER) * self.period + _FILTER <= self.heard.end

    def skip(self, count: int) -> None:
        """Move on by so many symbols, or back."""
        self.time += count * self.period
        self._slicer.rotor *= complex(np.exp(1j * self._slicer.spin * count))

    def train(self, trn: Complexes) -> Complexes:
        """Learn the line from the PP at `time` and the TRN after it. Returns the errors left."""
        middles = self._inputs(len(PP))[:, 2 * _BEFORE]
        self._slicer.spin = float(np.angle(np.vdot(middles[PIECE:], middles[:-PIECE]))) / PIECE
        known = np.concatenate([PP, trn])
        usable = np.ones(len(known), bool)
        # A short stretch comes first, in which a wrong clock cannot yet have done much harm.
        for count in 2 * len(PP), 2 * len(PP), len(known), len(known):
            symbols = self._fit_taps(known[:count], usable[:count])
            # PP need not be quite as loud as TRN.
            in_pp, in_trn = np.flatnonzero(usable[: len(PP)]), np.flatnonzero(usable[:count])
            in_trn = in_trn[len(in_pp) :]
            known[: len(PP)] *= _gain(symbols[in_pp], known[in_pp])
            known[: len(PP)] /= _gain(symbols[in_trn], known[in_trn])
            usable[:count] = _undamaged(known[:count] - symbols)
            self._fit_loops(known[:count], usable[:count], clock=True)
        symbols = self._fit_taps(known, usable)[usable]
        errors = known[usable] - symbols / _gain(symbols, known[usable])  # A fit in noise is timid.
        self._memory, self._trained_spin = len(errors), self._slicer.spin
        self.skip(len(known))
        # A fit flatters itself, by as much as it has taps to spend in the band.
        return np.asarray(errors / math.sqrt(max(1 - _TAPS_IN_BAND / len(errors), 0.1)))

    def align(self, known: Complexes, *, clock: bool = False) -> Complexes:
        """Keep the taps, and find the signal again near `time`. Returns the errors left."""
        self._slicer.rotor, self._slicer.spin = 1, self._trained_spin
        reach = PIECE // 3
        quarters = [self.preview(len(known) + 2 * reach, part / 4 - reach) for part in range(4)]
        matches = np.ravel([abs(np.correlate(symbols, known)) for symbols in quarters], order="F")
        self.time += (int(matches.argmax()) / 4 - reach) * self.period
        usable = np.ones(len(known), bool)
        for _ in range(4):
            self._fit_loops(known, usable, clock)
            errors = known - self.preview(len(known))
            usable = _undamaged(errors)
        self.skip(len(known))
        return np.asarray(errors[usable])

    def expect(self, scale: Scale, precoder: Taps = NO_PRECODER) -> None:
        """The symbols from here on lie on this grid."""
        self._scale = scale
        self._slicer.expect(scale, precoder)
        whitener = np.array([1, *precoder])
        self._whitener = whitener / np.sum(abs(whitener) ** 2)

    def preview(self, count: int, late: float = 0.0) -> Complexes:
        """The next symbols, with nothing moved or learnt."""
        return np.asarray(self._inputs(count, late) @ self._taps * self._rotors(count))

    def review(self, known: Complexes) -> Complexes:
        """The errors of the last symbols, which should have been these, whatever their gain."""
        self.skip(-len(known))
        symbols = self.preview(len(known))
        self.skip(len(known))
        return np.asarray(known - symbols / _gain(symbols, known))

    def preview_delayed(self, count: int, samples: int) -> Complexes:
        """What they would be if the sound came so many samples later."""
        turn = np.exp(-1j * self._carrier * samples)
        return np.asarray(self.preview(count, -samples / self.period) * turn)

    def read(self, count: int = BLOCK) -> Block:
        """The next symbols, from which all the loops learn."""
        inputs = self._inputs(count)
        symbols = inputs @ self._taps
        slopes = symbols[2:] - symbols[:-2]
        misses, pulls = np.empty(count), np.empty(count, np.complex128)
        self._slicer.track(symbols, misses, pulls)
        miss = float(misses.sum()) / count
        block = Block(symbols, misses, miss, is_good=miss < LOST and not _is_tone(symbols))
        self.time += count * self.period
        if block.is_good:
            # The errors were measured after the precoder's filter, and go back through it.
            pulls = np.correlate(pulls, self._whitener, "full")[-count:]
            self._memory = min(self._memory + count, _MOST_MEMORY)
            self._taps += self._inverse @ (pulls.conj() @ inputs).conj() / self._memory
            early = float(np.vdot(slopes, pulls[1:-1]).real) / (2 * BLOCK) * self.period
            self.time += _TIMING_GAIN * early
            self.period += _CLOCK_GAIN * early / BLOCK
        return block

    def find_gain(self) -> None:
        """Look for the grid at the start of data, which need not be as loud as the training."""
        symbols = self.preview(LOOK_AHEAD)
        self._take_best(symbols, self._gains(symbols))

    def recover(self) -> None:
        """Look for the grid after a jump in the phase or the gain, or a slip of some samples."""
        symbols = self.preview(LOOK_AHEAD)
        turns = np.exp(1j * np.arange(-np.pi / 4, np.pi / 4, self._step))
        if self._take_best(symbols, np.outer(self._gains(symbols), turns).ravel()):
            return
        for slip in _SLIPS:
            # Only the part of a symbol shows, so a slip of whole symbols cannot be told from none.
            late = math.remainder(slip / self.period, 1)
            turns = np.exp(1j * (self._carrier * slip + np.arange(-0.1, 0.1, self._step)))
            if abs(late) > 0.1 and self._take_best(self.preview(LOOK_AHEAD, late), turns):
                self.time += slip
                return

    @property
    def _step(self) -> float:
        """A change of gain or phase that moves a point by about a fifth of the grid's spacing."""
        return 0.4 / math.sqrt(self._scale.energy + 30)

    def _gains(self, symbols: Complexes) -> Complexes:
        """Those near what the power suggests."""
        middle = -0.5 * math.log(max(mean_power(symbols), 0.01))
        return np.exp(middle + np.arange(-_GAIN_RANGE, _GAIN_RANGE, self._step), dtype=complex)

    def _take_best(self, symbols: Complexes, rotors: Complexes) -> bool:
        """Turn by the one of `rotors` that best brings the symbols onto the grid, if any does."""
        if _is_tone(symbols):
            return False
        misses = np.empty(len(rotors))
        self._slicer.try_out(symbols, rotors, misses)
        if misses.min() >= LOST:
            return False
        self._slicer.rotor *= complex(rotors[misses.argmin()])
        self._slicer.recent = float(misses.min())
        return True

    def _inputs(self, count: int, late: float = 0.0) -> Complexes:
        """A row for each of the next symbols, of what the taps multiply."""
        first = self.time + (late - _BEFORE) * self.period - (_FILTER // 2 - 1)
        halves = np.empty(2 * (count - 1) + _TAPS, np.complex128)
        start = math.floor(first)
        stop = start + math.ceil(len(halves) * self.period / 2) + _FILTER + 1
        mixer = np.exp(-1j * self._carrier * np.arange(start, stop))
        baseband = self.heard.samples(start, stop) * mixer
        resample(baseband, self._low_pass, first - start, self.period / 2, halves)
        strides = 2 * halves.itemsize, halves.itemsize
        return np.ndarray((count, _TAPS), np.complex128, halves, 0, strides).copy()

    def _rotors(self, count: int) -> Complexes:
        return np.asarray(self._slicer.rotor * np.exp(1j * self._slicer.spin * np.arange(count)))

    def _fit_taps(self, known: Complexes, usable: Mask) -> Complexes:
        """Returns the symbols that the new taps give."""
        inputs = self._inputs(len(known)) * self._rotors(len(known))[:, None]
        rows = inputs[usable]
        covariance = rows.conj().T @ rows / len(rows)
        floor = np.eye(_TAPS) * (covariance[0, 0].real + _TINY)
        wanted = known[usable] @ rows.conj() / len(rows)
        self._taps = np.linalg.solve(covariance + _FIT_DAMPING * floor, wanted).astype(complex)
        self._inverse = np.linalg.inv(covariance + _TRACKING_DAMPING * floor).astype(complex)
        return np.asarray(inputs @ self._taps)

    def _fit_loops(self, known: Complexes, usable: Mask, clock: bool) -> None:
        """One step of Gauss and Newton for the gain, phase, carrier, timing and perhaps clock."""
        count = len(known)
        symbols = self.preview(count)
        taken = symbols[usable]
        gain = np.vdot(taken, known[usable]) / (np.vdot(taken, taken).real + _TINY)
        symbols *= gain
        slopes = (self.preview(count, _NUDGE) * gain - symbols) / _NUDGE
        ramp = np.arange(count)
        effects = [symbols, 1j * symbols, 1j * ramp * symbols, slopes, clock * ramp * slopes]
        columns = np.array(effects).compress(usable, axis=1).view(np.float64).T
        wanted = (known - symbols)[usable].view(np.float64)
        louder, turn, spin, late, slower = np.linalg.lstsq(columns, wanted)[0].tolist()
        self._slicer.rotor *= complex(gain * (1 + louder) * np.exp(1j * turn))
        self._slicer.spin += spin
        self.time += late * self.period
        self.period *= 1 + slower
