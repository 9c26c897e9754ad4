"""The analogue line: against sines worked out exactly, and under whole calls."""

import numpy as np
import pytest

from faxemu.dsp.levels import RATE, dbm0, decibels, mean_power
from faxemu.dsp.transmit import LEVEL
from firmware_sim.analogue import LOOK_AHEAD, Channel, Impairments, impair

TIMES = np.arange(RATE) / RATE


@pytest.mark.parametrize(("clock", "offset"), [(0, 7), (100, 0), (-1000, -20), (1000, 20)])
def test_every_frequency_arrives_where_it_should_and_clean(clock, offset):
    line = Impairments(loss=20, clock=clock, offset=offset)
    for hertz in np.linspace(150, 3700, 40):
        heard = impair(np.cos(2 * np.pi * hertz * TIMES), line)
        exact = 0.1 * np.cos(2 * np.pi * (hertz * (1 + clock * 1e-6) + offset) * TIMES)
        error = (heard - exact)[200:-200]
        assert decibels(mean_power(exact) / mean_power(error)) > 65, hertz


def test_the_noise_is_that_far_under_the_signal_as_it_arrives():
    noise = impair(np.zeros(20 * RATE), Impairments(noise=25, loss=10, clock=100, offset=5))
    assert dbm0(mean_power(noise)) == pytest.approx(LEVEL - 10 - 25, abs=0.05)


def test_blocks_of_any_size_leave_no_seam():
    random, line = np.random.default_rng(1), Impairments(noise=30, loss=3, clock=-700, offset=6)
    sound = random.normal(0, 0.1, RATE)
    channel, cuts = Channel(line, seed=4), [0, 0, 1, 5, *sorted(random.integers(5, RATE, 200))]
    heard = np.concatenate([channel.feed(block) for block in np.split(sound, cuts)])
    assert len(heard) >= len(sound) - LOOK_AHEAD
    assert np.allclose(heard, impair(sound, line, seed=4)[: len(heard)], rtol=0, atol=1e-9)
    assert not np.allclose(heard, impair(sound, line, seed=5)[: len(heard)], rtol=0, atol=1e-3)
