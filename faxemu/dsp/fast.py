"""The receiver for V.27ter, V.29 and V.17: it waits for any training, then follows the burst."""

from faxemu.dsp.buffer import HOP, SLICES_PER_SECOND, SampleBuffer, band_power
from faxemu.dsp.demodulator import Downconverter
from faxemu.dsp.fast_burst import BurstReceiver
from faxemu.dsp.heard import BrokenTraining, Sound
from faxemu.dsp.levels import RATE, dbm0
from faxemu.dsp.schemes import Band
from faxemu.dsp.training import ALTERNATION_SLICES, Training, first_alternation, train

_LONGEST_DROPOUT = 70  # slices; any answer on V.21 takes longer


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
        has_ended = receiver.advance(receiver.position + RATE)
        self.position = max(receiver.position, self.position)
        if not has_ended:
            return []
        self._receiving = None
        if learnt := receiver.monitor.learnt:
            self._learnt[band] = learnt
        return [receiver.burst()]

    def _search(self) -> list[Sound]:
        """Try the first alternation that starts within a second."""
        first = -(-self.position // HOP)
        spectra = self._buffer.spectra(first, first + SLICES_PER_SECOND + ALTERNATION_SLICES.stop)
        found = first_alternation(spectra)
        if found is None or found[0] >= SLICES_PER_SECOND:
            self.position += RATE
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
