"""V.21 sound to bits: a matched filter for each of the two tones, and a bit clock."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faxemu.dsp.buffer import (
    HOP,
    SLICES_PER_SECOND,
    Mask,
    SampleBuffer,
    Spectra,
    band_power,
    smoothed,
)
from faxemu.dsp.levels import RATE, Bits, Samples, power_of
from faxemu.dsp.modulators import V21_BAUD, V21_CENTRE, V21_SHIFT

# One second is filtered at a time, with margins, and comes out at 8 samples a bit.
_PER_BIT = 8
_SLOW_RATE = _PER_BIT * V21_BAUD
_MARGIN, _SLOW_MARGIN = 1120, 336
_LENGTH, _SLOW_LENGTH = RATE + 2 * _MARGIN, _SLOW_RATE + 2 * _SLOW_MARGIN
_CLOCK_GAIN = 0.15
_FAINTEST = power_of(-66)


class FskBits(NamedTuple):
    """Bits, and for each one what the line was like."""

    bits: Bits
    times: Samples  # of their middles, in seconds
    powers: Samples  # of the stronger tone
    narrow: Mask  # whether the channel stood clear of the band around it
    line_powers: Samples


def stands_clear(spectra: Spectra, channel: int) -> Mask:
    """The slices in which a V.21 channel is much stronger than one of its flanks."""
    centre = V21_CENTRE[channel]
    bands = (centre - 150, 300), (centre - 500, 150), (centre + 350, 150)
    inside, below, above = (
        smoothed(band_power(spectra, low, low + width), 7) for low, width in bands
    )
    return np.asarray(inside > np.maximum(9 * np.minimum(below, above), _FAINTEST))


@functools.cache
def _filters(channel: int) -> tuple[int, Samples]:
    """The first bin of the channel, and from there the responses for a one and for a zero."""
    centre = V21_CENTRE[channel]
    first = (centre - 450) * _LENGTH // RATE
    hertz = (first + np.arange(900 * _LENGTH // RATE)) * RATE / _LENGTH - centre
    edges = np.cos(np.pi / 2 * np.clip((abs(hertz) - 280) / 170, 0, 1)) ** 2
    tones = np.sinc((hertz + np.array([[V21_SHIFT], [-V21_SHIFT]])) / V21_BAUD)
    return first, tones * edges * (2 * _SLOW_LENGTH / _LENGTH)


class FskDemodulator:
    def __init__(self, buffer: SampleBuffer, channel: int) -> None:
        self._buffer = buffer
        self._channel = channel
        self._next_bit = 0.0  # in slow samples from the start of the coming second

    def second(self, start: int) -> FskBits:
        """The bits of the second that starts at sample `start`."""
        first, responses = _filters(self._channel)
        lines = np.fft.rfft(self._buffer.samples(start - _MARGIN, start + RATE + _MARGIN))
        band = lines[first : first + responses.shape[1]]
        one, zero = abs(np.fft.ifft(band * responses, _SLOW_LENGTH))
        places = self._clock((one - zero).tolist())
        offsets = (places - _SLOW_MARGIN) / _SLOW_RATE
        lead = 10
        spectra = self._buffer.spectra(start // HOP - lead, start // HOP + SLICES_PER_SECOND + lead)
        slices = np.rint(offsets * SLICES_PER_SECOND).astype(int) + lead - 1
        return FskBits(
            bits=(one[places] > zero[places]).astype(np.uint8),
            times=start / RATE + offsets,
            powers=np.maximum(one[places], zero[places]) ** 2 / 2,
            narrow=stands_clear(spectra, self._channel)[slices],
            line_powers=band_power(spectra)[slices],
        )

    def _clock(self, leanings: list[float]) -> NDArray[np.intp]:
        """The middle of each bit. Half a bit earlier, a change of tone should be crossing zero."""
        places = []
        usual = 0.0
        time = _SLOW_MARGIN + self._next_bit
        while time < _SLOW_MARGIN + _SLOW_RATE:
            place = round(time)
            places.append(place)
            before, now = leanings[place - _PER_BIT], leanings[place]
            usual += (abs(now) - usual) / 16
            if before * now < 0 and min(abs(before), abs(now)) > usual / 4:  # not in a dropout
                early = leanings[place - _PER_BIT // 2] / (before - now)
                time += _CLOCK_GAIN * _PER_BIT * max(-1, min(early, 1))
            time += _PER_BIT
        self._next_bit = time - _SLOW_MARGIN - _SLOW_RATE
        return np.array(places)
