"""The recipient's side of the primary channel: training (12.3), bursts of data (12.5), and the
choice of a mode that the line can carry. Live calls and recordings use it alike.
"""

from enum import Enum, auto

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from faxemu.dsp.buffer import SampleBuffer
from faxemu.dsp.levels import Complexes, decibels, mean_power
from faxemu.dsp.v34.burst import Burst
from faxemu.dsp.v34.coder import snr_needed
from faxemu.dsp.v34.equaliser import LOOK_AHEAD, Equaliser
from faxemu.dsp.v34.parameters import NO_PRECODER, TAP_STEP, Band, Mode, Taps
from faxemu.dsp.v34.search import BEFORE_PP, Search
from faxemu.dsp.v34.sequences import PP, PREAMBLE, trn

_LONGEST_TRN = 1800  # symbols; more would gain under 0.1 dB
_WORTH_PRECODING = 0.3  # dB
_MARGIN = 0.5  # dB; on a steady line, frames start to fail a decibel lower than this allows


class Stage(Enum):
    HUNTING = auto()
    TRAINING = auto()  # S and PP have been found.
    TRAINED = auto()  # TRN is over.
    DATA = auto()  # B1 is over.


def fastest_mode(band: Band, caller: bool, snr: float, taps: Taps = NO_PRECODER) -> Mode | None:
    """The fastest in which few frames fail at this many dB, or None if none will do."""
    for bit_rate in reversed(band.symbol_rate.bit_rates):
        mode = Mode(band.symbol_rate, bit_rate, caller, states=64, expanded=True, taps=taps)
        if snr >= snr_needed(mode) + _MARGIN:
            return mode
    return None


def _precoder_for(errors: Complexes) -> tuple[Taps, float]:
    """The taps that whiten these errors, if that is worth while, and the power that is left."""
    power = mean_power(errors)
    rows = sliding_window_view(errors, 4)[:, ::-1]
    covariance = rows.conj().T @ rows / len(rows) + (0.1 * power + 1e-12) * np.eye(4)
    taps = np.round(np.linalg.solve(covariance[1:, 1:], -covariance[1:, 0]) / TAP_STEP) * TAP_STEP
    left = mean_power(rows @ np.array([1, *taps]))
    if decibels(power) - decibels(left) < _WORTH_PRECODING:
        return NO_PRECODER, power
    return tuple(taps.tolist()), left


class PrimaryReceiver:
    """Hears what the caller, or else the answerer, sends in `band`. It keeps its equaliser from the
    training through all the bursts that follow.

    Say what to expect, and then call `receive` as sound comes into `heard`, of which it needs the
    last second.
    """

    def __init__(self, heard: SampleBuffer, band: Band, caller: bool) -> None:
        self.stage = Stage.HUNTING
        self.start: int | None = None  # the sample at which S began
        self._heard, self._band, self._caller = heard, band, caller
        self._equaliser = Equaliser(heard, band)
        self._search: Search | None = None
        self._expected: Complexes | Mode = PP[:0]  # what follows PP: TRN, or data
        self._burst: Burst | None = None
        self._snr: float | None = None  # before this burst
        self._pp_snr = 0.0  # of this burst's PP
        self._taps = NO_PRECODER
        self._end = 0

    @property
    def snr(self) -> float | None:
        """In dB: that of TRN, and then that of the latest data."""
        if self._burst is None or (snr := self._burst.snr) is None:
            return self._snr
        return min(snr, self._pp_snr) if self._burst.is_drowned else snr

    @property
    def end(self) -> int:
        """The sample at which TRN ends, or up to which the data has been good."""
        return self._burst.end if self._burst else self._end

    @property
    def has_ended(self) -> bool:
        """Whether the data has stopped. It is false again if the data comes back."""
        return self._burst is not None and self._burst.has_ended

    def request(self) -> Mode | None:
        """What to ask for in MPh, or None if the line will carry nothing (12.3.3)."""
        snr = self.snr
        return None if snr is None else fastest_mode(self._band, self._caller, snr, self._taps)

    def expect_training(self, position: int, points: int, symbols: int) -> None:
        """From this sample on: S, its inverse, PP, and so many symbols of TRN."""
        self._hunt(position, trn(self._caller, points, symbols))

    def expect_data(self, position: int, mode: Mode) -> None:
        """From this sample on: S, its inverse, PP, B1 and data."""
        self._hunt(position, mode)

    def receive(self) -> bytes:
        """Take the new sound. Returns the data in it, descrambled, the first bit lowest."""
        if self._search and self.start is None:
            self.start = self._search.find()
        if self._search and self.start is not None:
            self.stage = Stage.TRAINING
            self._equaliser.time = self.start + BEFORE_PP * self._equaliser.period
            if isinstance(self._expected, Mode):
                self._resynchronise(self._expected)
            else:
                self._train(self._expected)
        if self.stage is Stage.TRAINING and not self._search and self._heard.end >= self._end:
            self.stage = Stage.TRAINED
        return self._burst.read() if self._burst else b""

    def _hunt(self, position: int, expected: Complexes | Mode) -> None:
        self._snr, self._expected = self.snr, expected
        self.stage, self.start, self._burst = Stage.HUNTING, None, None
        early = round(BEFORE_PP * self._equaliser.period)  # S may have begun already.
        self._search = Search(self._heard, self._band, PREAMBLE, position - early)

    def _train(self, symbols: Complexes) -> None:
        used = symbols[:_LONGEST_TRN]
        if self._equaliser.has(len(PP) + len(used)):
            self._taps, noise = _precoder_for(self._equaliser.train(used))
            self._snr = -decibels(noise)
            self._equaliser.skip(len(symbols) - len(used))
            self._search, self._end = None, round(self._equaliser.time)

    def _resynchronise(self, mode: Mode) -> None:
        if self._equaliser.has(len(PP) + LOOK_AHEAD):
            errors = np.convolve(self._equaliser.align(PP), [1, *mode.taps], "valid")
            self._pp_snr = -decibels(mean_power(errors))
            self.stage, self._search, self._burst = Stage.DATA, None, Burst(self._equaliser, mode)
