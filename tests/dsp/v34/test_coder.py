"""The V.34 encoder against the decoder."""

import itertools

import numpy as np
import pytest

from faxemu.dsp.levels import mean_power
from faxemu.dsp.v34.coder import Decoder, Encoder, snr_needed
from faxemu.dsp.v34.parameters import TRELLIS_STATES, Mode, SymbolRate

TAPS = 0.29 - 0.11j, -0.13 + 0.05j, 0.02j
FASTEST = Mode(SymbolRate.S3429, 33600, True, 64, expanded=True, non_linear=True, taps=TAPS)


def random_bits(mode, data_frames):
    return np.random.default_rng(1).integers(0, 2, data_frames * mode.data_frame_bits, np.uint8)


def noisy(symbols, snr):
    noise = np.random.default_rng(2).normal(size=2 * len(symbols)).view(np.complex128)
    return symbols + noise * (10 ** (-snr / 10) / 2) ** 0.5


def decoded(mode, symbols):
    decoder = Decoder(mode)
    return np.concatenate([decoder.decode(symbols), decoder.finish()])


@pytest.mark.parametrize("symbol_rate", SymbolRate, ids=str)
def test_every_bit_rate_crosses_with_every_choice_of_coding(symbol_rate):
    either = False, True
    choices = list(itertools.product(TRELLIS_STATES, either, either, ((0j, 0j, 0j), TAPS)))
    for number, bit_rate in enumerate(symbol_rate.bit_rates):
        for choice in choices[number % 5 :: 5]:
            mode = Mode(symbol_rate, bit_rate, number % 2 == 0, *choice)
            bits = random_bits(mode, 10)
            symbols = Encoder(mode).encode(bits)
            assert len(symbols) == 10 * mode.data_frame_symbols
            assert mean_power(symbols) == pytest.approx(1, abs=0.07)
            assert np.array_equal(decoded(mode, noisy(symbols, snr_needed(mode) + 4)), bits), mode


@pytest.mark.parametrize("states", TRELLIS_STATES)
def test_the_snr_needed_is_enough_and_2_db_less_is_not(states):
    mode = Mode(SymbolRate.S3429, 33600, True, states, expanded=True)
    bits = random_bits(mode, 200)
    symbols = Encoder(mode).encode(bits)
    assert np.array_equal(decoded(mode, noisy(symbols, snr_needed(mode)))[:-200], bits[:-200])
    assert 0 < np.mean(decoded(mode, noisy(symbols, snr_needed(mode) - 2)) != bits) < 0.02


def test_the_size_of_the_pieces_makes_no_difference():
    bits = random_bits(FASTEST, 12)
    encoder, decoder = Encoder(FASTEST), Decoder(FASTEST)
    cuts = np.cumsum(np.arange(45) ** 2 % 97)
    symbols = np.concatenate([encoder.encode(piece) for piece in np.split(bits, cuts)])
    assert np.array_equal(symbols, Encoder(FASTEST).encode(bits))
    pieces = [decoder.decode(piece) for piece in np.split(symbols, cuts)]
    assert np.array_equal(np.concatenate([*pieces, decoder.finish()]), bits)


@pytest.mark.parametrize("turns", [1, 2, 3])
@pytest.mark.parametrize("states", TRELLIS_STATES)
def test_neither_the_state_at_b1_nor_a_quarter_turn_costs_more_than_b1(states, turns):
    mode = Mode(SymbolRate.S3200, 28800, False, states, taps=TAPS)
    bits = random_bits(mode, 12)
    for symbols in Encoder(mode, turns).encode(bits), Encoder(mode).encode(bits) * 1j**turns:
        assert np.array_equal(decoded(mode, symbols)[100:], bits[100:])


@pytest.mark.parametrize("damage", [0, 3j, 1e9, np.nan])
@pytest.mark.parametrize("taps", [TAPS, (0.9 + 0.3j, 0.4j, -0.1 + 0j)])
def test_the_decoder_recovers_from_a_lost_packet(taps, damage):
    mode = Mode(SymbolRate.S3429, 31200, True, 64, non_linear=True, taps=taps)
    bits = random_bits(mode, 40)
    symbols = Encoder(mode).encode(bits)
    symbols[1000:1070] *= damage
    wrong = np.flatnonzero(decoded(mode, symbols) != bits) * len(symbols) / len(bits)
    assert wrong.min() > 970
    assert wrong.max() < 1170


def test_taps_that_no_receiver_should_ask_for_do_no_harm():
    mode = Mode(SymbolRate.S3429, 33600, True, taps=(-2 - 2j, 1.9 + 1.9j, -2 + 1.9j))
    bits = random_bits(mode, 10)
    symbols = Encoder(mode).encode(bits)
    assert np.array_equal(decoded(mode, symbols), bits)
    assert len(decoded(mode, noisy(symbols, 0))) == len(bits)
