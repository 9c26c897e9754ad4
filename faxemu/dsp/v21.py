"""The V.21 receiver for recordings: bursts of HDLC on channel 2, and V.8 menus on either."""

import re
from collections.abc import Iterator

import numpy as np

from faxemu.dsp.buffer import (
    HOP,
    SLICES_PER_SECOND,
    Mask,
    SampleBuffer,
    Spectra,
    band_power,
    runs,
    smoothed,
)
from faxemu.dsp.fsk import FskDemodulator
from faxemu.dsp.heard import Menu, Sound
from faxemu.dsp.levels import RATE, dbm0, pack, power_of
from faxemu.dsp.modulators import V21_CENTRE
from faxemu.dsp.v21_bursts import V21Bits, find_bursts

# V.8 5: ten ones, ten bits to synchronise, then octets between start and stop bits; all repeated.
_MENUS = re.compile(b"(\1{10}\0{6}\1{4}((?:\0[\0\1]{8}\1)+))\\1+")
_MOST_SECONDS = 120
_LEAD = 30  # slices
_FAINTEST = power_of(-76)


def _stands_clear(spectra: Spectra, channel: int) -> Mask:
    """The slices in which a V.21 channel is much stronger than one of its flanks."""
    centre = V21_CENTRE[channel]
    bands = (centre - 150, 300), (centre - 500, 150), (centre + 350, 150)
    inside, below, above = (
        smoothed(band_power(spectra, low, low + width), 7) for low, width in bands
    )
    return np.asarray(inside > np.maximum(9 * np.minimum(below, above), _FAINTEST))


class V21Receiver:
    def __init__(self, buffer: SampleBuffer, channel: int) -> None:
        self.position = 0
        self._buffer = buffer
        self._channel = channel
        self._demodulator = FskDemodulator(buffer, channel)
        self._seconds: list[V21Bits] = []

    def step(self) -> list[Sound]:
        first = self.position // HOP
        around = self._buffer.spectra(first - _LEAD, first + SLICES_PER_SECOND + _LEAD + 10)
        narrow = _stands_clear(around, self._channel)
        in_use = any(stop - start >= 15 for start, stop in runs(narrow))
        if in_use:
            bits = self._demodulator.bits_until(self.position + RATE)
            slices = np.rint(bits.times * SLICES_PER_SECOND).astype(int) - first + _LEAD - 1
            self._seconds.append(V21Bits(*bits, narrow[slices], band_power(around)[slices]))
        else:
            self._demodulator.skip_to(self.position + RATE)
        self.position += RATE
        if not self._seconds or (in_use and len(self._seconds) < _MOST_SECONDS):
            return []
        stretch = V21Bits(*map(np.concatenate, zip(*self._seconds, strict=True)))
        self._seconds = []
        return [
            *_menus(stretch, self._channel),
            *(find_bursts(stretch) if self._channel == 2 else ()),
        ]


def _menus(stretch: V21Bits, channel: int) -> Iterator[Menu]:
    for match in _MENUS.finditer(stretch.bits.tobytes()):
        octets = pack(stretch.bits[slice(*match.span(2))].reshape(-1, 10)[:, 1:9].ravel())
        level = dbm0(float(np.median(stretch.powers[slice(*match.span())])))
        t, end = stretch.times[[match.start(), match.end() - 1]].tolist()
        yield Menu(t, end, level, channel, octets)
