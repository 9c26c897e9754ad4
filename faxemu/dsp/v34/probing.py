"""Line probing: the signals L1 and L2 (10.1.2.4), and what the recipient makes of them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from faxemu.dsp.buffer import BIN_HZ, SLICE, Mask, Spectra
from faxemu.dsp.levels import RATE, Samples, dbm0, decibels, power_of
from faxemu.dsp.v34.dpsk import FAINTEST
from faxemu.dsp.v34.info import Info0
from faxemu.dsp.v34.parameters import BANDS, PRE_EMPHASES, Band, SymbolRate

L1_SECONDS = 0.16
L1_GAIN = 6  # dB over nominal power
MEASURED = 8 * SLICE  # samples of L2 that make one measurement

# Table 17.
_SPACING = 150
_OMITTED = (900, 1200, 1800, 2400)
_INVERTED = (300, 1650, 2250, 2700, 3000, 3150, 3300, 3450)
TONES = np.array([hertz for hertz in range(_SPACING, 3751, _SPACING) if hertz not in _OMITTED])

_LEAST_SHARE = 0.6  # of the power, in the tones. Data and noise have a third there.
_TONE_REACH = 25  # Hz: the window's main lobe, and a line's frequency offset
_WINDOW = np.kaiser(MEASURED, 8)
_HERTZ = np.fft.rfftfreq(MEASURED, 1 / RATE)
_GAP = 10**0.55  # by which V.34's coding falls short of a line's capacity, with a margin
_WORTHWHILE = 10**0.03  # a gain from pre-emphasis that is more than the error of measuring
_WORST_SNR = -30.0  # dB
_LOUDEST = -10  # dBm0. Above it, G.711 clips the peaks of the primary channel.
_REDUCTIONS = np.arange(8)  # dB


def probe_samples(level: float) -> Samples:
    """20 ms, which is three periods."""
    signs = np.where(np.isin(TONES, _INVERTED), -1, 1)
    tones = signs * np.cos(2 * np.pi / RATE * np.outer(np.arange(SLICE), TONES))
    return np.asarray(math.sqrt(2 * power_of(level) / len(TONES)) * tones.sum(axis=1))


def probing_power(spectra: Spectra) -> Samples:
    return np.asarray(spectra[:, TONES // BIN_HZ].sum(axis=1))


def is_probing(spectra: Spectra) -> Mask:
    """The slices that hold L1 or L2, perhaps with tone A or B from the other end."""
    power = probing_power(spectra)
    rest = spectra[:, 2:].sum(axis=1) - spectra[:, np.array(_OMITTED) // BIN_HZ].sum(axis=1)
    is_even = np.median(spectra[:, TONES // BIN_HZ], axis=1) > power / len(TONES) / 4
    return np.asarray((power > np.maximum(_LEAST_SHARE * rest, FAINTEST)) & is_even)


@dataclass(frozen=True, slots=True, eq=False)
class Probe:
    """How L2 arrived. All are powers, and the noise is that in the 150 Hz around each tone."""

    tones: Samples
    noises: Samples
    distortion: float  # at the place of an omitted tone

    @classmethod
    def measure(cls, samples: Samples) -> "Probe":
        """From `MEASURED` samples of L2."""
        spectrum = 2 * abs(np.fft.rfft(samples * _WINDOW)) ** 2 / (MEASURED * _WINDOW @ _WINDOW)
        distances = abs(_HERTZ - TONES[:, None])
        between = (distances > _TONE_REACH) & (distances <= _SPACING / 2)
        noises = between @ spectrum / between.sum(axis=1) * _SPACING / _HERTZ[1]
        omitted = (abs(_HERTZ - np.array(_OMITTED)[:, None]) <= _TONE_REACH) @ spectrum
        # The echo of this end's tone may fill two of those places, and noise has its share.
        distortion = max(float(np.sort(omitted)[1] - 2 * np.median(noises)), 0.0)
        return cls((distances <= _TONE_REACH) @ spectrum, noises + 1e-15, distortion)

    @property
    def level(self) -> float:
        return dbm0(float(self.tones.sum()))

    @property
    def snr(self) -> float:
        """In dB, as a signal of 3429 baud would have it."""
        return self._decibels(Band(SymbolRate.S3429))

    @property
    def best_snr(self) -> float:
        """In dB, in the band that would carry the most."""
        return self._decibels(max(BANDS, key=self._capacity))

    def bit_rate(self, band: Band) -> int:
        """The highest that the line promises in this band, or 0."""
        capacity = self._capacity(band)
        return max((rate for rate in band.symbol_rate.bit_rates if rate <= capacity), default=0)

    def best_band(self, source: Info0, fastest: int, widest: SymbolRate = SymbolRate.S3429) -> Band:
        """Among those in which the source can send, for bit rates up to `fastest`."""
        reduction = self._power_reduction() if source.reduces_power else 0
        bands = [
            replace(band, power_reduction=reduction)
            for band in BANDS
            if source.can_send(band.symbol_rate, band.high_carrier)
            and band.symbol_rate.code <= widest.code
            and band.symbol_rate.bit_rates[0] <= fastest
        ]
        usable = [band for band in bands if self.bit_rate(band)] or bands[:1]
        best = max(usable, key=lambda b: (min(self.bit_rate(b), fastest), self._capacity(b)))
        emphasised = max((replace(best, pre_emphasis=n) for n in PRE_EMPHASES), key=self._snr)
        return emphasised if self._snr(emphasised) > _WORTHWHILE * self._snr(best) else best

    def _snr(self, band: Band) -> float:
        """After a linear equaliser, which makes the most of the noise where the line is weakest."""
        baud = float(band.symbol_rate.baud)
        gain = 10 ** (-band.power_reduction / 10)
        emphasis = 10 ** (band.emphasis(TONES) / 10)
        emphasis /= _across(band, emphasis).mean()
        signal = self.tones * emphasis * gain * len(TONES) * _SPACING / baud
        ratios = signal / (self.noises + self.distortion * gain**3)
        return float(1 / np.mean(1 / (1 + _across(band, ratios))) - 1)

    def _decibels(self, band: Band) -> float:
        return max(decibels(self._snr(band)), _WORST_SNR)

    def _capacity(self, band: Band) -> float:
        return float(band.symbol_rate.baud) * math.log2(1 + self._snr(band) / _GAP)

    def _power_reduction(self) -> int:
        """Distortion is taken to be cubic, so it falls three times as fast as the signal."""
        gains = 10 ** (-_REDUCTIONS / 10)
        best = np.argmax(gains / (np.median(self.noises) + self.distortion * gains**3))
        return int(np.clip(round(self.level - _LOUDEST), best, _REDUCTIONS[-1]))


def _across(band: Band, values: Samples) -> Samples:
    """Values by tone, at even steps over the band."""
    hertz = band.carrier + float(band.symbol_rate.baud) * np.linspace(-0.48, 0.48, 25)
    return np.asarray(np.interp(hertz, TONES, values))
