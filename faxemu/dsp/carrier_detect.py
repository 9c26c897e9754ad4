"""Where a fast carrier starts and ends, judged by its spectrum and not by its symbols."""

import numpy as np

from faxemu.dsp.buffer import HOP, SLICE, SampleBuffer, Spectra, band_power, quiet_level, runs
from faxemu.dsp.levels import RATE
from faxemu.dsp.modulators import PAUSE_SECONDS
from faxemu.dsp.schemes import BANDS
from faxemu.dsp.training import Training
from faxemu.dsp.training_search import alternates
from faxemu.t30.carriers import Modulation

# In slices:
_OPENING = 16
_RESUMED = 4
_BEFORE, _LATEST_PROTECTION, _SHORTEST_PROTECTION = 30, 7, 12
_LONGEST_ECHO = 6400  # samples


class CarrierDetector:
    """`t` is when the burst began, and `noise` the level before it.

    It looks `hold` slices ahead, and a carrier that is back within them has not dropped.
    """

    def __init__(self, buffer: SampleBuffer, training: Training, hold: int) -> None:
        self._hold = hold
        self._buffer = buffer
        band = training.scheme.band
        low, high = band.centre - band.baud // 2, band.centre + band.baud // 2
        self._thirds = (low, 1450), (1500, 2000), (2050, high)
        # A long pattern has the spectrum of the data; a short one is over too soon.
        first = int(training.lock.time) // HOP - (1 if training.scheme.short else _OPENING)
        opening = buffer.spectra(first, first + _OPENING)
        self._usual = self._by_third(opening).mean(axis=1, keepdims=True) + 1e-20
        self._least = min(max(3 * training.error, 0.06), 0.3)  # of that, and well above the noise
        self.power = float(band_power(opening).mean())

        tone = self._protection_tone(int(training.start) // HOP)
        opens_silent = training.scheme.carrier.modulation is Modulation.V29
        self.is_protected = tone is not None
        self.t = max(
            training.start / RATE - opens_silent * PAUSE_SECONDS if tone is None else tone, 0
        )
        first = round(self.t * RATE) // HOP
        self.noise = quiet_level(band_power(buffer.spectra(first - _BEFORE, first)))

    def end_within(self, first: int, count: int) -> int | None:
        """The sample at which the carrier drops for good, if it does in these slices."""
        spectra = self._buffer.spectra(first, first + count + self._hold)
        low, middle, high = self._by_third(spectra) / self._usual
        outer = np.minimum(low, high)
        present = (outer > self._least) & (outer > middle / 10)  # V.21 has only the middle
        present |= self._buffer.lost_slices(first, first + len(present))
        if present[:count].all():
            return None
        resumptions = [start for start, stop in runs(present) if stop - start >= _RESUMED]
        training = np.any([alternates(spectra, band) for band in BANDS], axis=0)
        for gap, _ in runs(~present[:count]):
            resumes = next((start for start in resumptions if start > gap), len(present) + gap)
            if resumes - gap > self._hold or training[gap : resumes + _RESUMED].any():
                return self._edge((first + gap) * HOP)
        return None

    def before_echo(self, end: int) -> int:
        """Where the carrier itself stopped, if a strong echo of it went on until `end`."""
        start = max(end - _LONGEST_ECHO, int(self.t * RATE))
        samples = self._buffer.samples(start, end)
        squares = (samples - samples.mean()) ** 2
        stop = int(np.argmax(np.cumsum(squares - self.power * 0.4)))
        is_echo = (
            HOP < stop < len(samples) - HOP and squares[stop:][: 5 * HOP].mean() < self.power / 4
        )
        return start + stop if is_echo else end

    def _by_third(self, spectra: Spectra) -> Spectra:
        return np.array([band_power(spectra, low, high) for low, high in self._thirds])

    def _edge(self, near: int) -> int:
        samples = self._buffer.samples(near - HOP, near + SLICE)
        surplus = (samples - samples.mean()) ** 2 - self.power * max(self._least, 0.15)
        return near - HOP + int(np.argmax(np.cumsum(surplus)))

    def _protection_tone(self, before: int) -> float | None:
        """When a plain carrier began that ends just before this slice. Either frequency will do."""
        spectra = self._buffer.spectra(before - _BEFORE, before)
        plain = np.maximum(band_power(spectra, 1700, 1700), band_power(spectra, 1800, 1800))
        for start, stop in runs((plain > 0.6 * band_power(spectra)) & (plain > self.power / 20)):
            if stop - start >= _SHORTEST_PROTECTION and stop >= _BEFORE - _LATEST_PROTECTION:
                return (before - _BEFORE + start + 0.2) * HOP / RATE
        return None
