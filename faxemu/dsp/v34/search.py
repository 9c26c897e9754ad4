"""Finding a known signal in the sound: S and its inverse, with or without PP, or the start of TRN.

The signal is cut into pieces of 48 symbols, which is PP's period, and each is matched by itself.
So the search bears a carrier offset, an S that is louder than PP, and a lost packet. S and PP also
match themselves some periods off, so it counts against a place if they go on beyond its ends.
"""

import sys

import numpy as np

from faxemu.dsp.buffer import SampleBuffer
from faxemu.dsp.levels import RATE, Complexes, Samples, power_of
from faxemu.dsp.v34.parameters import Band
from faxemu.dsp.v34.sequences import S_BAR, S

PIECE = 48  # symbols
BEFORE_PP = len(S) + len(S_BAR)

_TELLING = 6  # the last pieces, which no tone resembles as one may resemble S
_LIKENESS = 0.11  # of those, where noise has 1 / PIECE and a perfect line has 1
_FAINTEST = power_of(-55)  # 6.6.2 lets a receiver ignore all under -43 dBm


class Search:
    """Looks for `symbols`, a whole number of pieces, from sample `position` on."""

    def __init__(self, heard: SampleBuffer, band: Band, symbols: Complexes, position: int) -> None:
        self._heard, self._position = heard, position
        period = band.symbol_rate.period
        self._width = int(PIECE * period)  # samples
        times = np.arange(self._width) / period
        pulses = np.sinc(times - np.arange(PIECE)[:, None])
        carrier = np.exp(2j * np.pi * float(band.cycles) * times)
        pieces = np.concatenate([symbols[:PIECE], symbols, symbols[-PIECE:]]).reshape(-1, PIECE)
        sounds = pieces @ pulses * carrier
        self._sounds = sounds / np.linalg.norm(sounds, axis=1, keepdims=True)
        self._offsets = [round(piece * PIECE * period) for piece in range(len(pieces))]

    def find(self, before: int = sys.maxsize) -> int | None:
        """The sample at which the first symbol lies, once enough has been heard to be sure."""
        last = self._heard.end - self._offsets[-1]
        # The best place lies within so many samples of the first sign.
        stretch = max(self._offsets[: _TELLING + 1]) + self._width // 2
        while (count := min(last - self._position, before - self._position, RATE // 4)) > 0:
            alike = self._likeness(count)[1:-1][-_TELLING:].mean(axis=0) > _LIKENESS
            if not alike.any():
                self._position += count
                continue
            self._position += int(alike.argmax())
            if self._position + stretch > last:
                break
            earlier, *pieces, later = self._likeness(stretch)
            return self._position + int(np.argmax(sum(pieces) - earlier - later))
        return None

    def _likeness(self, count: int) -> Samples:
        """For each piece and each of the next `count` starts, how much of the sound it explains."""
        start = self._position - self._offsets[1]
        samples = self._heard.samples(start, start + count + self._offsets[-1] + self._width)
        size = 1 << len(samples).bit_length()
        matches = np.fft.ifft(np.fft.fft(samples, size) * np.fft.fft(self._sounds, size).conj())
        energies = np.convolve(samples**2 + _FAINTEST, np.ones(self._width), "valid")
        return np.array(
            [
                2 * abs(match[offset : offset + count]) ** 2 / energies[offset : offset + count]
                for match, offset in zip(matches, self._offsets, strict=True)
            ]
        )
