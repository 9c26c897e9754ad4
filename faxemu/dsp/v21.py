"""The V.21 receiver for recordings: bursts of HDLC on channel 2, and V.8 menus on either.

Bursts are told apart by their flags, frames and level. The two sides of a call may share a
recording at levels far apart, each with an echo after it.
"""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from faxemu.dsp import v8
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
from faxemu.dsp.events import FrameReceived
from faxemu.dsp.framing import (
    DOUBTFUL,
    FLAG_BITS,
    FoundFrame,
    FskDemodulator,
    find_frames,
    repaired,
)
from faxemu.dsp.heard import Burst, Menu, Sound
from faxemu.dsp.levels import RATE, Bits, Samples, dbm0, pack, power_of
from faxemu.dsp.modulators import V21_BAUD, V21_CENTRE
from faxemu.t30.carriers import Carrier

_MOST_SECONDS = 120
_LEAD = 30  # slices
_FAINTEST = power_of(-76)

# Neighbours may share a zero. A speech codec may turn each flag into something only like one.
_FLAGS = re.compile(b"(?:\0\0?\1{6}){3,}\0")
_PREAMBLE = re.compile(b"(?:\0\0?\1{6}){6}")
_NEAR_FLAGS = re.compile(b"(?:\0{1,3}\1{5,7}){8,}\0")
_LEVEL_RANGE = 6  # a burst's power stays within this factor
_EDGE_RANGE = 2.5  # and within this one before its first flag and after its last frame
_FEWEST_FLAGS = 8  # for a burst without a good frame
# In bits:
_DROPOUT = 75
_NEW_PREAMBLE = 100
_PREAMBLE_HOLE, _FULL_PREAMBLE, _LONGEST_PREAMBLE = 210, 255, 480
_SHORTEST_FRAME = 40
_LONGEST_MENU = 300


class V21Bits(NamedTuple):
    """The fields of `FskBits`, and what the line was like at each bit."""

    bits: Bits
    times: Samples
    powers: Samples
    margins: Samples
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
            *(find_bursts(_without_v8_bis(stretch)) if self._channel == 2 else ()),
        ]


def _menus(stretch: V21Bits, channel: int) -> Iterator[Menu]:
    """CM ends with its CJ, if it has one."""
    text = stretch.bits.tobytes()
    for start, stop, octets in v8.find_menus(text):
        if (cj := text.find(v8.HEARD_CJ, stop, stop + _LONGEST_MENU)) >= 0:
            stop = cj + len(v8.HEARD_CJ)
        t, end = stretch.times[[start, stop - 1]].tolist()
        yield Menu(t, end, dbm0(float(np.median(stretch.powers[start:stop]))), channel, octets)


def _without_v8_bis(stretch: V21Bits) -> V21Bits:
    """Its messages are HDLC too, but no part of T.30."""
    bits, narrow = stretch.bits.copy(), stretch.narrow.copy()
    for start, stop in v8.find_bis_messages(bits.tobytes()):
        bits[start:stop], narrow[start:stop] = 1, False
    return stretch._replace(bits=bits, narrow=narrow)


class _Span(NamedTuple):
    """The bits of one carrier, its power, and its frames."""

    start: int
    stop: int
    power: float
    frames: list[FoundFrame]


def find_bursts(stretch: V21Bits) -> Iterator[Burst]:
    around = np.minimum(*(np.roll(smoothed(stretch.powers, 9), shift) for shift in (-15, 15)))
    strengths = np.where(stretch.narrow, stretch.powers / (around + 1e-20), 1)
    text = repaired(stretch.bits.tobytes(), strengths, stretch.margins)
    is_unexplained = np.ones(len(text), bool)
    for span in _joined(_carriers(stretch, text)):
        if (
            any(frame.good for frame in span.frames)
            or text.count(FLAG_BITS, span.start, span.stop) >= _FEWEST_FLAGS
            or _NEAR_FLAGS.search(text, span.start, span.stop)
        ):
            is_unexplained[max(span.start - 12, 0) : span.stop + 12] = False
            yield _burst(stretch, text, span)
    yield from _unreadable(stretch, is_unexplained)


def _unreadable(stretch: V21Bits, is_unexplained: Mask) -> Iterator[Burst]:
    """Steady sound in the channel, as long as a command, in which not even flags can be read."""
    powers = smoothed(stretch.powers, 15)
    stands_out = (powers > smoothed(stretch.line_powers, 15) / 4) & stretch.narrow & is_unexplained
    for start, stop in runs(smoothed(stands_out.astype(np.float64), 31) > 0.5):
        low, usual, high = np.quantile(powers[start:stop], (0.2, 0.5, 0.8))
        is_noisy = (stretch.margins[start:stop] < DOUBTFUL).mean() > 0.1
        if stop - start >= _FULL_PREAMBLE and high < _LEVEL_RANGE * low and is_noisy:
            t, end = stretch.times[[start, stop - 1]].tolist()
            noise = quiet_level(stretch.line_powers[max(start - 100, 0) : stop + 100])
            yield Burst(t, end, dbm0(usual), Carrier.V21, noise, garbled=((t, end),))


def _carriers(stretch: V21Bits, text: bytes) -> Iterator[_Span]:
    """Each run of flags and each good frame belongs to a carrier."""
    found = find_frames(pack(np.frombuffer(text, np.uint8)))
    anchors = [match.span() for flags in (_FLAGS, _NEAR_FLAGS) for match in flags.finditer(text)]
    anchors += [(max(f.first - 8, 0), f.stop) for f in found if f.good and f.octets[0] == 0xFF]
    done = 0
    for first, last in sorted(anchors):
        first = max(first, done)
        if last - first < 24:
            continue
        power = float(np.median(stretch.powers[first:last]))
        ratios = smoothed(stretch.powers, 3) / max(power, 1e-20)
        later = [frame for frame in found if frame.first >= first]
        pieces = [piece for piece in _pieces(stretch, ratios, later) if piece[1] > first + 12]
        if not pieces or pieces[0][0] >= last:
            continue
        is_other = (ratios < 1 / _EDGE_RANGE) | (ratios > _EDGE_RANGE)
        before = np.flatnonzero(is_other[:first])
        start = max(pieces[0][0], done, int(before[-1]) if len(before) else 0)
        stop = max(_end_of_burst(text, pieces, later, is_other), first + 8)
        # Straight after another burst, what comes before the preamble is that one's echo.
        if done and start < done + 8 and (preamble := _PREAMBLE.search(text, start, stop)):
            start = preamble.start()
        if later and later[0].first - start < _FULL_PREAMBLE:  # look for its start before a hole
            earliest = max(later[0].first - _FULL_PREAMBLE - 90, done + 8)
            scraps = runs((stretch.narrow & ~is_other)[earliest:start])
            start = next((earliest + a for a, b in scraps if b - a >= 8), start)
        done = stop
        yield _Span(start, done, power, [frame for frame in later if frame.first + 24 < done])


def _pieces(stretch: V21Bits, ratios: Samples, frames: list[FoundFrame]) -> list[tuple[int, int]]:
    """The runs of bits that have about the power against which `ratios` were taken."""
    is_v21 = stretch.narrow.copy()
    for frame in frames:  # however noisy the band around it
        is_v21[max(frame.first - 8, 0) : frame.stop] |= frame.good
    present = (ratios > 1 / _LEVEL_RANGE) & (ratios < _LEVEL_RANGE) & is_v21
    return runs(smoothed(present.astype(np.float64), 9) > 0.5)


def _end_of_burst(
    text: bytes, pieces: list[tuple[int, int]], frames: list[FoundFrame], is_other: Mask
) -> int:
    """Carry on over short dropouts until the final frame, and then until the level changes."""
    good = [frame for frame in frames if frame.good]
    stop = pieces[0][1]
    for resumes, ends in pieces[1:]:
        if resumes - stop > _DROPOUT or any(f.is_final and f.stop < resumes + 8 for f in good):
            break
        flags = text.count(FLAG_BITS, resumes, min(ends + _DROPOUT, resumes + 2 * _NEW_PREAMBLE))
        is_new = flags >= 20 and stop - pieces[0][0] > _FULL_PREAMBLE  # after a damaged last frame
        if is_new or FLAG_BITS not in text[resumes : ends + _DROPOUT]:
            break
        stop = ends
    for frame, following in pairwise([*good, None]):
        if frame is None or not frame.is_final or frame.stop > stop:
            continue
        # An answer can start so soon that the carrier never seems to drop.
        if following and frame.stop + _NEW_PREAMBLE < following.first < stop:
            return frame.stop
        limit = min(following.first, stop) if following else stop
        if is_other[frame.stop : limit].any():
            return frame.stop + int(np.argmax(is_other[frame.stop : limit]))
    return stop


def _joined(spans: Iterator[_Span]) -> list[_Span]:
    """Flags that break off and go on at the same level are one preamble with a hole in it."""
    joined: list[_Span] = []
    for span in spans:
        if joined and _goes_on(joined[-1], span):
            joined[-1] = span._replace(start=joined[-1].start)
        else:
            joined.append(span)
    return joined


def _goes_on(first: _Span, second: _Span) -> bool:
    opening = second.frames[0].first if second.frames else second.stop
    if second.start - first.stop > _PREAMBLE_HOLE or opening - first.start > _LONGEST_PREAMBLE:
        return False
    return not first.frames and first.power / 2 < second.power < 2 * first.power


def _garbled(stretch: V21Bits, text: bytes, span: _Span) -> list[tuple[int, int]]:
    """Where the bits are in doubt and a frame may be hidden, or the start of a short preamble.

    A bad frame whose bits are all clear was sent so, and is not garbled.
    """
    start, stop, power, frames = span
    is_unread = np.zeros(len(text), bool)
    is_unread[start:stop] = True
    for flag in re.finditer(b"\0\1{6}(?=\0)", text[:stop]):
        is_unread[flag.start() : flag.end() + 1] = False
    for frame in frames:
        is_unread[frame.first : frame.stop] = not frame.good
    ratios = stretch.powers / power
    is_doubtful = (stretch.margins < DOUBTFUL) | (ratios < 1 / _LEVEL_RANGE) | (ratios > 2)
    # T.30 5.3.1 leaves no room for a frame in most of the preamble, so a hole there hides nothing.
    preamble_end = min(
        start + _FULL_PREAMBLE - _SHORTEST_FRAME, frames[0].first if frames else stop
    )
    spans = [
        (first, last)
        for first, last in runs(is_unread)
        if last - max(first, preamble_end) >= _SHORTEST_FRAME - 16
        and is_doubtful[first : last - 2].any()
    ]
    is_masked = start >= 10 and np.median(ratios[start - 10 : start - 2]) > 1 / 10
    if is_masked and frames and frames[0].first - start < _FULL_PREAMBLE:
        spans.insert(0, (start - 10, start + 1))
    return spans


def _burst(stretch: V21Bits, text: bytes, span: _Span) -> Burst:
    start, stop = span.start, span.stop
    edges = np.append(stretch.times[:stop], stretch.times[stop - 1] + 1 / V21_BAUD) - 0.5 / V21_BAUD

    def time(bit: int) -> float:
        return max(float(edges[min(bit, stop)]), 0.0)

    frames = tuple(
        FrameReceived(
            time(first), time(last), octets if good else octets[: (stop - first) // 8], good
        )
        for first, last, octets, good in span.frames
    )
    level = dbm0(float(np.median(stretch.powers[start:stop])))
    noise = quiet_level(stretch.line_powers[max(start - 100, 0) : stop + 100])
    garbled = tuple((time(first), time(last)) for first, last in _garbled(stretch, text, span))
    return Burst(time(start), time(stop), level, Carrier.V21, noise, frames, garbled=garbled)
