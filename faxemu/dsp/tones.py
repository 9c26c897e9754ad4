"""The receiver for CNG, CED and ANSam."""

from dataclasses import dataclass, field

import numpy as np

from faxemu.dsp.buffer import (
    BIN_HZ,
    HOP,
    SLICES_PER_SECOND,
    Mask,
    SampleBuffer,
    Spectra,
    band_power,
)
from faxemu.dsp.heard import Sound, Tone
from faxemu.dsp.levels import RATE, Samples, dbm0, power_of
from faxemu.dsp.modulators import ANSAM_DEPTH, ANSAM_HZ, REVERSAL_SECONDS, TONE_HZ

# What the other side may be sending at the same time, in Hz: CED and V.21, or CNG and V.8's CM.
_ACROSS = {"CNG": (1450, 2300), "CED": (800, 1400)}
_FAINTEST = power_of(-62)
_PURITY = 0.6
_SHORTEST = 28  # slices
_LONGEST_BREAK = 10  # slices: a phase reversal, or a few lost packets
_LONGEST_MASKING = 70  # slices: a burst of noise, or CNG on a clipping line
_MASKED = 8  # by this factor at most, such a sound weakens the tone
_KEPT = 6 * SLICES_PER_SECOND


def _tone_power(spectra: Spectra, name: str) -> tuple[Samples, Mask]:
    """The power of CNG or CED in each slice, and whether it stands alone there."""
    power = band_power(spectra, TONE_HZ[name] - BIN_HZ, TONE_HZ[name] + BIN_HZ)
    rest = band_power(spectra) - band_power(spectra, *_ACROSS[name])
    return power, (power > _PURITY * rest) & (power > _FAINTEST)


@dataclass
class _ToneRun:
    first: int
    last: int
    heard_until: int = 0  # under a louder sound
    is_tone: bool = False  # once it has lasted long enough
    masked: int = 0  # slices before `first` in which a louder sound hid it
    peak: float = 0.0
    hertz: float = 0.0
    powers: dict[int, float] = field(default_factory=dict)  # by slice, for the first seconds
    dips: list[int] = field(default_factory=list)


class ToneReceiver:
    def __init__(self, buffer: SampleBuffer, name: str) -> None:
        self.position = 0
        self._buffer = buffer
        self.name = name
        self._run: _ToneRun | None = None
        self.last_end = 0.0  # of the latest tone, in seconds

    @property
    def onset(self) -> float | None:
        """When the tone began that is sounding, once it has lasted long enough to be one."""
        run = self._run
        return (run.first - run.masked + 0.5) * HOP / RATE if run and run.is_tone else None

    @property
    def is_ansam(self) -> bool:
        """Whether the tone that is sounding has shown itself to be ANSam."""
        run = self._run
        return self.name == "CED" and run is not None and run.is_tone and _is_modulated(run)

    def step(self) -> list[Sound]:
        return self.advance(self.position + RATE)

    def advance(self, position: int) -> list[Sound]:
        """Take the slices that start before `position`, and return the tones that have ended."""
        first, stop, self.position = self.position // HOP, position // HOP, position
        spectra = self._buffer.spectra(first, stop)
        powers, is_pure = _tone_power(spectra, self.name)
        if self._run is None and not is_pure.any():
            return self._close_by(stop)
        # A phase reversal pushes the power of its slice out of the middle bin.
        dipped = spectra[:, TONE_HZ[self.name] // BIN_HZ] < 0.6 * powers
        heard: list[Sound] = []
        for index, power in enumerate(powers.tolist()):
            heard += self._close_by(first + index)
            if is_pure[index]:
                self._extend(first + index, power, dipped[index])
            elif (run := self._run) and run.is_tone and power > run.peak / _MASKED:
                run.heard_until = min(first + index, run.last + _LONGEST_MASKING)
        return heard + self._close_by(stop)

    def _extend(self, index: int, power: float, is_dipped: bool) -> None:
        run = self._run = self._run or _ToneRun(index, index)
        if power < run.peak / 10 and len(run.powers) >= _SHORTEST:
            return  # the tail of an echo
        run.last, self.last_end = index, (index + 1.5) * HOP / RATE
        if len(run.powers) < _KEPT:
            run.powers[index] = power
            run.dips += [index] * int(is_dipped)
        run.is_tone |= len(run.powers) >= max(_SHORTEST, (run.last - run.first) * 0.7)
        if len(run.powers) == _SHORTEST:
            run.peak = float(np.median(list(run.powers.values())))
            run.hertz = self._frequency(index)
            run.masked = self._masked_before(run)

    def _masked_before(self, run: _ToneRun) -> int:
        before = self._buffer.spectra(run.first - _LONGEST_MASKING, run.first)[::-1]
        is_there = _tone_power(before, self.name)[0] > run.peak / _MASKED
        count = int(np.argmin(np.append(is_there, False)))
        return count if count > 2 else 0  # any tone's edge falls within two slices

    def _frequency(self, last: int) -> float:
        samples = self._buffer.samples((last - _SHORTEST + 2) * HOP, last * HOP)
        low = TONE_HZ[self.name] - 2 * BIN_HZ
        return float(low + np.argmax(abs(np.fft.rfft(samples, RATE)[low : low + 4 * BIN_HZ])))

    def _close_by(self, index: int) -> list[Sound]:
        run = self._run
        if run is None or index - max(run.last, run.heard_until) <= _LONGEST_BREAK:
            return []
        t, name, self._run = self.onset, "ANSam" if self.is_ansam else self.name, None
        if t is None:
            return []
        usual = float(np.median(list(run.powers.values())))
        reversals = self.name == "CED" and _has_reversals(run.dips)
        return [Tone(t, self.last_end, dbm0(usual), name, run.hertz, reversals)]


def _is_modulated(run: _ToneRun) -> bool:
    """Whether the envelope has ANSam's 15 Hz. Gain control on the way may have flattened it."""
    slices, powers = np.array(list(run.powers)), np.array(list(run.powers.values()))
    swing = np.sqrt(powers / np.median(powers)) - 1
    is_dipped = np.isin(slices, np.add.outer(run.dips, (-1, 0, 1)))
    is_steady = ~is_dipped & (abs(swing) < 2 * ANSAM_DEPTH)
    if is_steady.sum() < _SHORTEST // 2:
        return False
    swing = swing[is_steady] - swing[is_steady].mean()
    turns = np.outer(ANSAM_HZ + np.linspace(-0.5, 0.5, 11), slices[is_steady] / SLICES_PER_SECOND)
    depth = 2 * abs(np.mean(swing * np.exp(2j * np.pi * turns), axis=1)).max()
    by_chance = 8 * swing.std() / np.sqrt(len(swing))
    return bool(depth > min(max(by_chance, ANSAM_DEPTH / 8), ANSAM_DEPTH * 0.7))


def _has_reversals(dips: list[int]) -> bool:
    regular = abs(np.diff(dips) - REVERSAL_SECONDS * SLICES_PER_SECOND) <= 4
    return bool(regular.sum() >= 2)
