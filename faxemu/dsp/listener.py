"""All the receivers on one channel of a recording."""

from __future__ import annotations

import math
import sys

import numpy as np

from faxemu.dsp.buffer import (
    BIN_HZ,
    BINS,
    HOP,
    SLICES_PER_SECOND,
    SampleBuffer,
    Spectra,
    band_power,
)
from faxemu.dsp.fast import FastReceiver
from faxemu.dsp.heard import Sound, Wideband
from faxemu.dsp.levels import RATE, Samples, dbm0, power_of
from faxemu.dsp.tones import ToneReceiver
from faxemu.dsp.v21 import V21Receiver

__all__ = ["Listener"]

_AHEAD = 4 * RATE  # a second's search, the longest training, and a look at the data after it
_BEHIND = RATE

_COLUMNS = 2000
_QUIETEST_MODEM, _FAINTEST = power_of(-48), power_of(-70)
_FULL_SCALE = 0.98  # G.711's last step

# In Hz. V.34's signals of 600 baud lie around 1200 and 2400, with only a guard tone between them.
_NARROW_BANDS = (
    range(200, 3601),
    range(900, 1051),  # the caller's, below the middle
    range(1200, 1451),  # and from the middle up, where CNG is not
    range(1350, 1501),
    [1700, 1900],
    [1800],
    range(2250, 2651),  # the answerer's, where CED is not
    [*range(200, 701), *range(2900, 3601)],
)
_NARROW_BINS = np.array([np.isin(np.arange(BINS) * BIN_HZ, b) for b in _NARROW_BANDS], np.float64).T


class Listener:
    """Feed it sound in pieces of any size. It holds a few seconds, and reports that much late."""

    def __init__(self) -> None:
        self.buffer = buffer = SampleBuffer()
        self.keep_from = sys.maxsize  # the first sample that its owner still needs of `buffer`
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
            self.buffer.append(np.asarray(samples[start : start + _AHEAD], np.float64))
            heard += self._run_to(self.buffer.end - _AHEAD)
            self.buffer.forget_before(min(self.buffer.end - _AHEAD - _BEHIND, self.keep_from))
        return heard

    def finish(self) -> list[Sound]:
        """The rest. Whatever was still sounding ends with the recording."""
        return self._run_to(self.buffer.end + 2 * RATE)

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
        self.narrow_seconds: set[int] = set()  # that may hold V.34's phase 2 or control channel
        self.v34_seconds: set[int] = set()  # those of them that hardly anything else would explain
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

    def level(self, t: float, end: float, low: int, high: int) -> float:
        """The usual dBm0 between two times and two frequencies, as well as the columns show it."""
        first, last = math.ceil(t / self.column_seconds), int(end / self.column_seconds)
        powers = band_power(self.spectrogram[first : max(last, first + 1)], low, high)
        return dbm0(float(np.median(powers)) if len(powers) else 0.0)

    def step(self) -> list[Sound]:
        first, start = self.position // HOP, self.position
        self.position += RATE
        spectra = self._buffer.spectra(first, first + SLICES_PER_SECOND)
        self.clipped += int((abs(self._buffer.samples(start, self.position)) >= _FULL_SCALE).sum())
        self._draw(first, spectra)
        tenths, *bands = (spectra.reshape(10, -1, BINS).mean(axis=1) @ _NARROW_BINS).T
        self._look_for_v34(start // RATE, tenths, *bands)
        self.loudest = max(self.loudest, dbm0(tenths.max()))
        halves = zip(
            (start, start + RATE // 2), np.split(spectra, 2), np.split(tenths, 2), strict=True
        )
        return [span for half in halves if (span := self._follow(*half))]

    def _look_for_v34(self, second: int, total: Samples, *bands: Samples) -> None:
        """From the power of each tenth of that second, in all and in each of `_NARROW_BANDS`."""
        below, callers, above, gap, guard, answerers, outside = bands
        # Much of the power lies around the two carriers, and 14 dB less between them.
        is_narrow = callers + answerers > np.maximum(total / 3, 25 * gap) + _FAINTEST
        if not is_narrow.any():
            return
        self.narrow_seconds.add(second)
        # The answerer shows itself by its guard tone, and the caller by a band too wide for a tone.
        has_guard = (guard > 10 * gap + answerers / 20) & (answerers > guard)
        is_spread = np.minimum(below, above) > callers / 12 + answerers
        is_unlike_speech = outside < total / 20
        if (is_narrow & (has_guard | is_spread) & is_unlike_speech).any():
            self.v34_seconds.add(second)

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
