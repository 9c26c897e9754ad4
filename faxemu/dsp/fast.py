"""The receiver for V.27ter, V.29 and V.17: it waits for any training, then follows the burst."""

import numpy as np

from faxemu.dsp.buffer import HOP, SLICES_PER_SECOND, SampleBuffer, band_power, runs, smoothed
from faxemu.dsp.demodulator import Downconverter
from faxemu.dsp.fast_burst import BurstReceiver
from faxemu.dsp.heard import BrokenTraining, Sound
from faxemu.dsp.levels import RATE, dbm0, power_of
from faxemu.dsp.schemes import Band
from faxemu.dsp.training import Training, train, without_pattern
from faxemu.dsp.training_search import ALTERNATION_SLICES, first_alternation

_LONGEST_DROPOUT = 70  # slices; any answer on V.21 takes longer
_ONSETS = range(-40, 80)  # slices around a search in which an untrained carrier may begin
_STEADY = 50  # slices
_CLEAR_OF_NOISE = (150, 600)  # symbols after the training at which to try for a lock


class FastReceiver:
    def __init__(self, buffer: SampleBuffer) -> None:
        self.position = 0
        self._buffer = buffer
        self._receiving: tuple[Band, BurstReceiver] | None = None
        self._learnt: dict[Band, Training] = {}
        self._latest: tuple[Training, float] | None = None  # the last good burst, and its power
        self._v21_slices = 0  # since the last burst
        self._tried = 0  # the slice before which no carrier is to be joined without its training

    def step(self) -> list[Sound]:
        if self._receiving is None:
            return self._search()
        band, receiver = self._receiving
        has_ended = receiver.advance(receiver.position + RATE)
        self.position = max(receiver.position, self.position)
        if not has_ended:
            return []
        self._receiving = None
        burst = receiver.burst()
        self._tried = self.position // HOP + SLICES_PER_SECOND
        self._v21_slices = _STEADY * burst.is_mostly_zeros  # a page follows TCF with no command
        if learnt := receiver.monitor.learnt:
            self._learnt[band] = learnt
            self._latest = learnt, power_of(burst.level)
        return [burst]

    def _search(self) -> list[Sound]:
        """Try the first alternation that starts within a second."""
        first = -(-self.position // HOP)
        spectra = self._buffer.spectra(first, first + SLICES_PER_SECOND + ALTERNATION_SLICES.stop)
        found = first_alternation(spectra)
        second = spectra[:SLICES_PER_SECOND]
        self._v21_slices += int((band_power(second, 1600, 1900) > 0.7 * band_power(second)).sum())
        if found is None or found[0] >= SLICES_PER_SECOND:
            self.position += 0 if self._join_untrained(first) else RATE
            return []
        start, stop, band = found
        t, self.position = (first + start) * HOP, (first + stop) * HOP
        mixer = Downconverter(self._buffer, band)
        if training := train(mixer, t, self.position + HOP, self._learnt.get(band)):
            self._receiving = band, BurstReceiver(self._buffer, mixer, training, _LONGEST_DROPOUT)
        elif stop - start in ALTERNATION_SLICES:
            level = dbm0(float(band_power(spectra[start:stop]).mean()))
            modulation = band.carriers[0].modulation
            return [BrokenTraining(t / RATE, self.position / RATE, level, modulation)]
        return []

    def _join_untrained(self, near: int) -> bool:
        """If a carrier like the last begins here and its training was lost, start on its data."""
        if self._latest is None or self._v21_slices < _STEADY:  # else it is the same burst again
            return False
        earlier, power = self._latest
        first = max(near + _ONSETS.start, self._tried)
        spectra = self._buffer.spectra(first, max(near + _ONSETS.stop, first) + _STEADY)
        sides = (smoothed(band_power(spectra, *side), 5) for side in ((600, 1450), (2050, 3000)))
        is_wide = np.minimum(*sides) > power / 40
        start = next((first + a for a, b in runs(is_wide) if a and b - a >= _STEADY), None)
        if start is None:
            return False
        self._tried = start + _STEADY
        mixer = Downconverter(self._buffer, earlier.scheme.band)
        for clear in _CLEAR_OF_NOISE:
            if training := without_pattern(mixer, start * HOP, earlier, clear):
                receiver = BurstReceiver(self._buffer, mixer, training, _LONGEST_DROPOUT)
                # Where its data began is only a guess.
                receiver.monitor.note_hit(training.start / RATE - 0.5, training.data_start / RATE)
                self._receiving = mixer.band, receiver
                return True
        return False
