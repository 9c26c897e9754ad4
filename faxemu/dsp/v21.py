"""The V.21 receiver: bursts of HDLC on channel 2, and V.8 menus on either channel.

Bits are gathered while the channel is in use, and then cut into bursts by their level. The two
sides of a call may share a recording at levels far apart, each with an echo after it.
"""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from faxemu.dsp.buffer import (
    HOP,
    SLICES_PER_SECOND,
    Mask,
    SampleBuffer,
    Spectra,
    band_power,
    quiet_level,
    runs,
    smoothed,
)
from faxemu.dsp.framing import FLAG_BITS, FoundFrame, find_frames
from faxemu.dsp.fsk import FskDemodulator, with_holes_filled
from faxemu.dsp.heard import Burst, HeardFrame, Menu, Sound
from faxemu.dsp.levels import RATE, Bits, Samples, dbm0, pack, power_of
from faxemu.dsp.modulators import V21_BAUD, V21_CENTRE
from faxemu.t30.carriers import Carrier

_FLAGS = re.compile(b"(?:\0\0?\1{6}){3,}\0")  # neighbours may share a zero
# V.8 5: ten ones, ten bits to synchronise, then octets between start and stop bits; all repeated.
_MENUS = re.compile(b"(\1{10}\0{6}\1{4}((?:\0[\0\1]{8}\1)+))\\1+")
_HALF_BIT = 0.5 / V21_BAUD
_MOST_SECONDS = 120
_LEAD = 30  # slices
_LEVEL_RANGE = 6  # a burst's power stays within this factor
_DROPOUT = 75  # bits
_NEW_PREAMBLE = 100  # bits
_FEWEST_FLAGS = 8  # for a burst without a good frame
_PREAMBLE_HOLE, _LONGEST_PREAMBLE = 210, 480  # bits
_FAINTEST = power_of(-66)


class _Span(NamedTuple):
    """The bits of one carrier, and its frames."""

    start: int
    stop: int
    frames: list[FoundFrame]


class _Stretch(NamedTuple):
    """The fields of `FskBits`, and what the line was like at each bit."""

    bits: Bits
    times: Samples
    powers: Samples
    narrow: Mask  # whether the channel stood clear of the band around it
    line_powers: Samples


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
        self._seconds: list[_Stretch] = []

    def step(self) -> list[Sound]:
        first = self.position // HOP
        around = self._buffer.spectra(first - _LEAD, first + SLICES_PER_SECOND + _LEAD + 10)
        narrow = _stands_clear(around, self._channel)
        in_use = any(stop - start >= 15 for start, stop in runs(narrow))
        if in_use:
            bits = self._demodulator.bits_until(self.position + RATE)
            slices = np.rint(bits.times * SLICES_PER_SECOND).astype(int) - first + _LEAD - 1
            self._seconds.append(_Stretch(*bits, narrow[slices], band_power(around)[slices]))
        else:
            self._demodulator.skip_to(self.position + RATE)
        self.position += RATE
        if not self._seconds or (in_use and len(self._seconds) < _MOST_SECONDS):
            return []
        stretch = _Stretch(*map(np.concatenate, zip(*self._seconds, strict=True)))
        self._seconds = []
        return [*_menus(stretch, self._channel), *(_bursts(stretch) if self._channel == 2 else ())]


def _menus(stretch: _Stretch, channel: int) -> Iterator[Menu]:
    for match in _MENUS.finditer(stretch.bits.tobytes()):
        octets = pack(stretch.bits[slice(*match.span(2))].reshape(-1, 10)[:, 1:9].ravel())
        level = dbm0(float(np.median(stretch.powers[slice(*match.span())])))
        t, end = stretch.times[[match.start(), match.end() - 1]].tolist()
        yield Menu(t, end, level, channel, octets)


def _bursts(stretch: _Stretch) -> Iterator[Burst]:
    around = np.minimum(*(np.roll(smoothed(stretch.powers, 9), shift) for shift in (-15, 15)))
    strengths = np.where(stretch.narrow, stretch.powers / (around + 1e-20), 1)
    text = with_holes_filled(stretch.bits.tobytes(), strengths)
    found = find_frames(pack(np.frombuffer(text, np.uint8)))
    for start, stop, frames in _joined(stretch, list(_carriers(stretch, text, found))):
        has_flags = text.count(FLAG_BITS, start, stop) >= _FEWEST_FLAGS
        if has_flags or any(frame.good for frame in frames):
            yield _burst(stretch, start, stop, frames)


def _carriers(stretch: _Stretch, text: bytes, found: list[FoundFrame]) -> Iterator[_Span]:
    done = 0
    while flags := _FLAGS.search(text, done):
        power = float(np.median(stretch.powers[slice(*flags.span())]))
        pieces = [piece for piece in _pieces(stretch, power) if piece[1] > sum(flags.span()) // 2]
        if not pieces or pieces[0][0] >= flags.end():
            done = flags.end()
            continue
        start = max(pieces[0][0], done)
        later = [frame for frame in found if frame.first >= flags.start()]
        stop = _end_of_burst(text, pieces, later)
        yield _Span(start, stop, [frame for frame in later if frame.first + 24 < stop])
        done = max(stop, flags.start() + 8)


def _joined(stretch: _Stretch, spans: list[_Span]) -> list[_Span]:
    """Flags that break off and go on at the same level are one preamble with a hole in it."""
    joined: list[_Span] = []
    for span in spans:
        if joined and _goes_on(stretch, joined[-1], span):
            joined[-1] = span._replace(start=joined[-1].start)
        else:
            joined.append(span)
    return joined


def _goes_on(stretch: _Stretch, first: _Span, second: _Span) -> bool:
    opening = second.frames[0].first if second.frames else second.stop
    if second.start - first.stop > _PREAMBLE_HOLE or opening - first.start > _LONGEST_PREAMBLE:
        return False
    # The first may already have a hole, so its level is taken from its start.
    before, after = (np.median(stretch.powers[span.start :][:24]) for span in (first, second))
    return not first.frames and before / 2 < after < 2 * before


def _pieces(stretch: _Stretch, power: float) -> list[tuple[int, int]]:
    """The runs of bits that have about this power."""
    ratio = smoothed(stretch.powers, 3) / max(power, 1e-20)
    present = (ratio > 1 / _LEVEL_RANGE) & (ratio < _LEVEL_RANGE) & stretch.narrow
    return runs(smoothed(present.astype(np.float64), 9) > 0.5)


def _end_of_burst(text: bytes, pieces: list[tuple[int, int]], frames: list[FoundFrame]) -> int:
    """Carry on over short dropouts until the final frame."""
    good = [frame for frame in frames if frame.good]
    stop = pieces[0][1]
    for resumes, ends in pieces[1:]:
        if resumes - stop > _DROPOUT or any(f.is_final and f.stop < resumes + 8 for f in good):
            break
        if FLAG_BITS not in text[resumes : ends + _DROPOUT]:
            break
        stop = ends
    for frame, following in pairwise(good):
        # An answer can start so soon that the carrier never seems to drop.
        if frame.is_final and frame.stop + _NEW_PREAMBLE < following.first < stop:
            return frame.stop
    return stop


def _burst(stretch: _Stretch, start: int, stop: int, found: list[FoundFrame]) -> Burst:
    edges = np.append(stretch.times[:stop] - _HALF_BIT, stretch.times[stop - 1] + _HALF_BIT)

    def time(bit: int) -> float:
        return max(float(edges[min(bit, stop)]), 0.0)

    frames = tuple(
        HeardFrame(time(first), time(last), octets[: (stop - first) // 8], good)
        for first, last, octets, good in found
    )
    level = dbm0(float(np.median(stretch.powers[start:stop])))
    noise = quiet_level(stretch.line_powers[max(start - 100, 0) : stop + 100])
    return Burst(time(start), time(stop), level, Carrier.V21, noise, frames)
