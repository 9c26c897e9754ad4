"""Receiving V.27ter, V.29 and V.17: finding a burst in a recording, and following any burst
from the end of its training until the carrier drops.
"""

from __future__ import annotations

import numpy as np

from faxemu.dsp._tracker import DEPTH
from faxemu.dsp.buffer import (
    HOP,
    SLICE,
    SLICES_PER_SECOND,
    SampleBuffer,
    Spectra,
    band_power,
    quiet_level,
    runs,
    smoothed,
)
from faxemu.dsp.demodulator import Demodulator, Downconverter
from faxemu.dsp.events import FrameReceived
from faxemu.dsp.framing import FLAG_BITS, find_frames
from faxemu.dsp.heard import BrokenTraining, Burst, Sound
from faxemu.dsp.levels import RATE, dbm0, pack, power_of, unpack
from faxemu.dsp.lock_monitor import BLOCK, LockMonitor
from faxemu.dsp.modulators import PAUSE_SECONDS
from faxemu.dsp.schemes import BANDS, Band
from faxemu.dsp.training import Training, symbols_before_ones, train, without_pattern
from faxemu.dsp.training_search import ALTERNATION_SLICES, alternates, first_alternation
from faxemu.t30.carriers import Modulation

_LONGEST_DROPOUT = 70  # slices; any answer on V.21 takes longer
_ONSETS = range(-40, 80)  # slices around a search in which an untrained carrier may begin
_STEADY = 50  # slices
_CLEAR_OF_NOISE = (150, 600)  # symbols after the training at which to try for a lock
_PREAMBLE = FLAG_BITS * 12

# In slices:
_OPENING = 16
_RESUMED = 4
_BEFORE, _LATEST_PROTECTION, _SHORTEST_PROTECTION = 30, 7, 12
_LONGEST_ECHO = 6400  # samples


class FastReceiver:
    def __init__(self, buffer: SampleBuffer) -> None:
        self.position = 0
        self._buffer = buffer
        self._receiving: tuple[Band, BurstReceiver] | None = None
        self._learnt: dict[Band, Training] = {}
        self._latest: tuple[Training, float] | None = None  # the last good burst, and its power
        self._v21_slices = 0  # since the last burst
        self._tried = 0  # the slice before which no carrier is to be joined without its training

    def step(self) -> list[Sound]:
        if self._receiving is None:
            return self._search()
        band, receiver = self._receiving
        has_ended = receiver.advance(receiver.position + RATE)
        self.position = max(receiver.position, self.position)
        if not has_ended:
            return []
        self._receiving = None
        burst = receiver.burst()
        self._tried = self.position // HOP + SLICES_PER_SECOND
        self._v21_slices = _STEADY * burst.is_mostly_zeros  # a page follows TCF with no command
        if learnt := receiver.monitor.learnt:
            self._learnt[band] = learnt
            self._latest = learnt, power_of(burst.level)
        return [burst]

    def _search(self) -> list[Sound]:
        """Try the first alternation that starts within a second."""
        first = -(-self.position // HOP)
        spectra = self._buffer.spectra(first, first + SLICES_PER_SECOND + ALTERNATION_SLICES.stop)
        found = first_alternation(spectra)
        second = spectra[:SLICES_PER_SECOND]
        self._v21_slices += int((band_power(second, 1600, 1900) > 0.7 * band_power(second)).sum())
        if found is None or found[0] >= SLICES_PER_SECOND:
            self.position += 0 if self._join_untrained(first) else RATE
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

    def _join_untrained(self, near: int) -> bool:
        """If a carrier like the last begins here and its training was lost, start on its data."""
        if self._latest is None or self._v21_slices < _STEADY:  # else it is the same burst again
            return False
        earlier, power = self._latest
        first = max(near + _ONSETS.start, self._tried)
        spectra = self._buffer.spectra(first, max(near + _ONSETS.stop, first) + _STEADY)
        sides = (smoothed(band_power(spectra, *side), 5) for side in ((600, 1450), (2050, 3000)))
        is_wide = np.minimum(*sides) > power / 40
        start = next((first + a for a, b in runs(is_wide) if a and b - a >= _STEADY), None)
        if start is None:
            return False
        self._tried = start + _STEADY
        mixer = Downconverter(self._buffer, earlier.scheme.band)
        for clear in _CLEAR_OF_NOISE:
            if training := without_pattern(mixer, start * HOP, earlier, clear):
                receiver = BurstReceiver(self._buffer, mixer, training, _LONGEST_DROPOUT)
                # Where its data began is only a guess.
                receiver.monitor.note_hit(training.start / RATE - 0.5, training.data_start / RATE)
                self._receiving = mixer.band, receiver
                return True
        return False


class BurstReceiver:
    """It bridges dropouts of less than `hold` slices, and so reads that far past `position`."""

    def __init__(
        self, buffer: SampleBuffer, mixer: Downconverter, training: Training, hold: int
    ) -> None:
        scheme, lock = training.scheme, training.lock
        self.position = int(lock.time)
        self._training = training
        self._detector = CarrierDetector(buffer, training, hold)
        self._demodulator = Demodulator(
            mixer, scheme.constellation, lock, symbols_before_ones(scheme)
        )
        self._demodulator.coast(training.doubtful)
        self.monitor = LockMonitor(mixer, self._demodulator, training)
        self._descrambler = scheme.scrambler.copy()
        self._taken = 0  # symbols
        self._label = scheme.phase  # the last of them
        self._bits = b""  # that do not yet fill an octet
        self._data = bytearray()
        self._ones = scheme.ones * scheme.constellation.bits // 8  # octets that are not yet data

    def advance(self, position: int, is_end: bool = False) -> bool:
        """Go on to `position`, or to where the carrier drops, and say whether it has."""
        demodulator, first = self._demodulator, self.position // HOP
        position = max(position, self.position)
        end = self._detector.end_within(first, position // HOP - first)
        self.position = position if end is None else end
        while demodulator.symbols_until(self.position) >= BLOCK:
            demodulator.run(BLOCK)
            self.monitor.check()
        if end is None and not is_end:
            self._take(demodulator.count - DEPTH)
            return False
        demodulator.run(max(demodulator.symbols_until(self.position), 0) + 2)
        self._take(demodulator.count)
        return True

    def take_data(self) -> bytes:
        """The octets since the last call."""
        data = bytes(self._data[self._ones :])
        self._ones = max(self._ones - len(self._data), 0)
        self._data.clear()
        return data

    def _take(self, stop: int) -> None:
        if stop <= self._taken:
            return
        labels = self._demodulator.labels(self._taken, stop)
        line_bits = self._training.scheme.constellation.coder.decode(self._label, labels)
        bits = self._bits + self._descrambler.descramble(line_bits)
        whole = len(bits) & ~7
        self._data += pack(np.frombuffer(bits[:whole], np.uint8))
        self._taken, self._label, self._bits = stop, int(labels[-1]), bits[whole:]

    def burst(self) -> Burst:
        """The whole burst, once it has ended."""
        scheme, detector = self._training.scheme, self._detector
        data, end = self.take_data(), self.position / RATE
        frames = _frames(data, self._training.data_start / RATE, end)
        return Burst(
            detector.t,
            detector.before_echo(self.position) / RATE,
            dbm0(detector.power),
            scheme.carrier,
            detector.noise,
            frames=frames or (),
            data=data if frames is None else b"",
            short_training=scheme.short,
            echo_protection=detector.is_protected,
            quality=self.monitor.quality,
        )


def _frames(data: bytes, start: float, end: float) -> tuple[FrameReceived, ...] | None:
    """The frames in data that lasted from `start` to `end`, or None if it is not HDLC."""
    found = find_frames(data)
    has_preamble = _PREAMBLE in unpack(data[:1000]).tobytes()
    if not has_preamble and not any(frame.good and frame.octets[0] == 0xFF for frame in found):
        return None
    bit_seconds = (end - start) / (8 * len(data))
    return tuple(
        FrameReceived(start + first * bit_seconds, start + stop * bit_seconds, octets, good)
        for first, stop, octets, good in found
    )


class CarrierDetector:
    """Where a fast carrier starts and ends, judged by its spectrum and not by its symbols.

    `t` is when the burst began, and `noise` the level before it.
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
