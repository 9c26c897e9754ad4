"""All the receivers on one channel of a recording."""

from __future__ import annotations

import numpy as np

from faxemu.dsp.buffer import BINS, HOP, SLICES_PER_SECOND, SampleBuffer, Spectra, band_power
from faxemu.dsp.fast import FastReceiver
from faxemu.dsp.heard import Sound, Wideband
from faxemu.dsp.levels import RATE, Samples, dbm0, power_of
from faxemu.dsp.tones import ToneReceiver
from faxemu.dsp.v21 import V21Receiver

__all__ = ["Listener"]

_AHEAD = 4 * RATE  # a second's search, the longest training, and a look at the data after it
_BEHIND = RATE

_COLUMNS = 2000
_QUIETEST_MODEM = power_of(-48)
_FULL_SCALE = 0.98  # G.711's last step


class Listener:
    """Feed it sound in pieces of any size. It holds a few seconds, and reports that much late."""

    def __init__(self) -> None:
        self._buffer = buffer = SampleBuffer()
        self.overview = Overview(buffer)
        self._receivers: list[Overview | ToneReceiver | V21Receiver | FastReceiver] = [
            self.overview,
            ToneReceiver(buffer, "CNG"),
            ToneReceiver(buffer, "CED"),
            V21Receiver(buffer, 1),
            V21Receiver(buffer, 2),
            FastReceiver(buffer),
        ]

    def feed(self, samples: Samples) -> list[Sound]:
        """The sounds that are now known to have ended, in no particular order."""
        heard = []
        for start in range(0, len(samples), _AHEAD):
            self._buffer.append(np.asarray(samples[start : start + _AHEAD], np.float64))
            heard += self._run_to(self._buffer.end - _AHEAD)
            self._buffer.forget_before(self._buffer.end - _AHEAD - _BEHIND)
        return heard

    def finish(self) -> list[Sound]:
        """The rest. Whatever was still sounding ends with the recording."""
        return self._run_to(self._buffer.end + 2 * RATE)

    def _run_to(self, position: int) -> list[Sound]:
        """Each `step` moves a receiver's `position` on by about a second."""
        heard = []
        for receiver in self._receivers:
            while receiver.position < position:
                heard += receiver.step()
        return heard


class Overview:
    """A spectrogram whose columns widen to bound its memory, and the spans of modem sound."""

    def __init__(self, buffer: SampleBuffer) -> None:
        self.position = 0
        self.loudest = dbm0(0)  # over a tenth of a second
        self.clipped = 0  # samples
        self._buffer = buffer
        self._sums = np.zeros((_COLUMNS, BINS), np.float32)
        self._width = 2  # slices to a column
        self._wideband: Wideband | None = None

    @property
    def seconds(self) -> float:
        return self._buffer.end / RATE

    @property
    def column_seconds(self) -> float:
        return self._width / SLICES_PER_SECOND

    @property
    def spectrogram(self) -> Spectra:
        """The mean power of each bin, for each column."""
        return self._sums[: self._buffer.end // HOP // self._width + 1] / np.float64(self._width)

    def step(self) -> list[Sound]:
        first, start = self.position // HOP, self.position
        self.position += RATE
        spectra = self._buffer.spectra(first, first + SLICES_PER_SECOND)
        self.clipped += int((abs(self._buffer.samples(start, self.position)) >= _FULL_SCALE).sum())
        self._draw(first, spectra)
        tenths = band_power(spectra).reshape(10, -1).mean(axis=1)
        self.loudest = max(self.loudest, dbm0(tenths.max()))
        halves = zip(
            (start, start + RATE // 2), np.split(spectra, 2), np.split(tenths, 2), strict=True
        )
        return [span for half in halves if (span := self._follow(*half))]

    def _follow(self, start: int, spectra: Spectra, tenths: Samples) -> Wideband | None:
        """Take half a second, and return the span of modem sound that ended before it, if any."""
        span, steady = self._wideband, tenths.min() > max(tenths.max() / 3, _QUIETEST_MODEM)
        if steady and _fills_the_band(spectra):
            t = span.t if span else start / RATE
            self._wideband = Wideband(t, start / RATE + 0.5, dbm0(tenths.mean()))
            return None
        self._wideband = None
        return span if span and span.end - span.t >= 1 else None

    def _draw(self, first: int, spectra: Spectra) -> None:
        if first + len(spectra) > _COLUMNS * self._width:
            self._sums[: _COLUMNS // 2] = self._sums[::2] + self._sums[1::2]
            self._sums[_COLUMNS // 2 :] = 0
            self._width *= 2
        columns, starts = np.unique((first + np.arange(len(spectra))) // self._width, True)
        self._sums[columns] += np.add.reduceat(spectra, starts)


def _fills_the_band(spectra: Spectra) -> bool:
    """Wider than tones or V.21, and unlike white noise in that it stops short of 4 kHz."""
    mean = spectra.mean(axis=0)
    strongest = np.sort(mean[4:])[::-1]
    return bool(
        strongest[:5].sum() < 0.6 * strongest.sum() and mean[-3:].mean() < strongest[8] / 10
    )
