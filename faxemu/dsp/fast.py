"""The receiver for V.27ter, V.29 and V.17: it waits for any training, then follows the burst."""

from faxemu.dsp.buffer import HOP, SLICES_PER_SECOND, SampleBuffer, band_power, runs
from faxemu.dsp.demodulator import Downconverter
from faxemu.dsp.fast_burst import BurstReceiver
from faxemu.dsp.heard import BrokenTraining, Sound
from faxemu.dsp.levels import RATE, dbm0
from faxemu.dsp.schemes import BANDS, Band
from faxemu.dsp.training import Training, alternates, train

_ALTERNATION = range(4, 16)  # slices that a real one fills, in V.29 and V.17


class FastReceiver:
    def __init__(self, buffer: SampleBuffer) -> None:
        self.position = 0
        self._buffer = buffer
        self._receiving: tuple[Band, BurstReceiver] | None = None
        self._learnt: dict[Band, Training] = {}

    def step(self) -> list[Sound]:
        if self._receiving is None:
            return self._search()
        band, receiver = self._receiving
        burst = receiver.step()
        self.position = max(receiver.position, self.position)
        if burst is None:
            return []
        self._receiving = None
        if learnt := receiver.monitor.learnt:
            self._learnt[band] = learnt
        return [burst]

    def _search(self) -> list[Sound]:
        """Try the first alternation that starts within a second."""
        first = -(-self.position // HOP)
        spectra = self._buffer.spectra(first, first + SLICES_PER_SECOND + _ALTERNATION.stop)
        found = [(run, band) for band in BANDS for run in runs(alternates(spectra, band))[:1]]
        (start, stop), band = min(
            found, key=lambda pair: pair[0], default=((len(spectra), 0), None)
        )
        if band is None or start >= SLICES_PER_SECOND:
            self.position += RATE
            return []
        t, self.position = (first + start) * HOP, (first + stop) * HOP
        mixer = Downconverter(self._buffer, band)
        if training := train(mixer, t, self.position + HOP, self._learnt.get(band)):
            self._receiving = band, BurstReceiver(self._buffer, mixer, training)
        elif stop - start in _ALTERNATION:
            level = dbm0(float(band_power(spectra[start:stop]).mean()))
            modulation = band.carriers[0].modulation
            return [BrokenTraining(t / RATE, self.position / RATE, level, modulation)]
        return []
