"""The sound of V.34's primary channel: its level, its spectrum, and how clean it is."""

import numpy as np
import pytest

from faxemu.dsp.levels import RATE, dbm0, decibels, mean_power
from faxemu.dsp.v34 import sequences
from faxemu.dsp.v34.coder import Encoder
from faxemu.dsp.v34.parameters import Band, Mode, SymbolRate
from faxemu.dsp.v34.transmitter import MARGIN, ROLL_OFF, Modulator, Transmitter

BANDS = [Band(rate, high) for rate in SymbolRate for high in (False, True)]
TAPS = 0.29 - 0.11j, -0.13 + 0.05j, 0.02j


def level_of(sound, band, start, stop):
    """Between these symbols of a burst."""
    start, stop = (round((MARGIN + at) * band.symbol_rate.period) for at in (start, stop))
    return dbm0(mean_power(sound[start:stop]))


def sound_of(symbols, band):
    modulator = Modulator(band, -14)
    return np.concatenate([modulator.modulate(symbols), modulator.finish()])


def page(band, mode, bits, level=-14):
    transmitter = Transmitter(band, level)
    start = transmitter.start(mode)
    pieces = [transmitter.modulate(piece) for piece in np.array_split(bits, 37)]
    return np.concatenate([start, *pieces, transmitter.finish()])


def demodulated(sound, band):
    """By an ideal matched filter, which is told the timing and the phase."""
    size, baud = 168 * 500, float(band.symbol_rate.baud)
    offsets = np.fft.rfftfreq(size, 1 / RATE) / baud - float(band.cycles)
    edge = np.clip((abs(offsets) - 0.5) / ROLL_OFF + 0.5, 0, 1)
    lines = np.fft.rfft(sound, size) * np.cos(np.pi / 2 * edge)
    count = round(size / band.symbol_rate.period)
    folded = np.pad(lines, (0, -len(lines) % count)).reshape(-1, count).sum(axis=0)
    turning = np.exp(-2j * np.pi * float(band.cycles) * np.arange(count - MARGIN))
    return np.fft.ifft(folded)[MARGIN:] * turning


@pytest.mark.parametrize("pre_emphasis", [0, 5, 10])
@pytest.mark.parametrize("points", [4, 16])
def test_pp_and_trn_have_the_level_asked_for(points, pre_emphasis):
    for rate in SymbolRate:
        band = Band(rate, pre_emphasis=pre_emphasis, power_reduction=3)
        sound = Transmitter(band, -14).train(True, points, 0.7)
        assert len(sound) / RATE == pytest.approx(0.7 + 432 / rate.baud, abs=0.004)
        assert level_of(sound, band, 0, 128) == pytest.approx(-17, abs=0.7 if pre_emphasis else 0.1)
        assert level_of(sound, band, 144, 432) == pytest.approx(-17, abs=0.1)
        assert level_of(sound, band, 432, 2000) == pytest.approx(-17, abs=0.2)


@pytest.mark.parametrize("bit_rate", [4800, 9600, 21600, 33600])
@pytest.mark.parametrize(("pre_emphasis", "coding"), [(5, ()), (0, (32, True, True, TAPS))])
def test_data_has_the_level_of_the_training_and_room_in_g711(bit_rate, pre_emphasis, coding):
    band = Band(SymbolRate.S3429, pre_emphasis=pre_emphasis)
    mode = Mode(SymbolRate.S3429, bit_rate, True, *coding)
    sound = page(band, mode, np.zeros(4 * bit_rate, np.uint8), level=-9)
    assert level_of(sound, band, 432, 14000) == pytest.approx(-9, abs=0.1)
    assert abs(sound).max() < 0.98


@pytest.mark.parametrize("band", BANDS, ids=lambda band: f"{band.symbol_rate}-{band.carrier:.0f}")
def test_a_burst_holds_its_symbols_to_55_db(band):
    mode = Mode(band.symbol_rate, band.symbol_rate.bit_rates[-1], False)
    bits = np.random.default_rng(1).integers(0, 2, 10_000, np.uint8)
    ones = np.ones(mode.data_frame_bits, np.uint8), np.ones(round(0.035 * mode.bit_rate), np.uint8)
    data = Encoder(mode).encode(np.concatenate([ones[0], bits, ones[1]]))
    sent = np.concatenate([sequences.PREAMBLE, data])
    heard = demodulated(page(band, mode, bits), band)[: len(sent)]
    heard /= np.sqrt(mean_power(heard) / mean_power(sent))
    assert decibels(mean_power((heard - sent)[20:-20])) < -55
    assert abs(heard - sent).max() < 0.1


@pytest.mark.parametrize(
    ("index", "template"),
    [(index, {0: 0, 1.2: 2.4 * index}) for index in range(6)]
    + [(5 + n, {0: 0, 0.4: 0, 0.8: n / 2, 1.2: 1.5 * n}) for n in range(1, 6)],
)
def test_the_spectrum_follows_figures_1_and_2(index, template):
    for band in BANDS:
        band = Band(band.symbol_rate, band.high_carrier, index)
        spectrum = abs(np.fft.rfft(sound_of(np.eye(1, 101, 50)[0], band), RATE))
        frequencies = np.arange(len(spectrum)) / float(band.symbol_rate.baud)
        inside = abs(frequencies - float(band.cycles)) <= 0.45
        wanted = np.interp(frequencies[inside], list(template), list(template.values()))
        assert np.ptp(20 * np.log10(spectrum[inside]) - wanted) < 0.3
