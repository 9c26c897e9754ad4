"""The analogue line: against sines worked out exactly, and under whole calls."""

import numpy as np
import pytest

import firmware_sim
from faxemu.dsp.levels import RATE, dbm0, decibels, mean_power
from faxemu.dsp.transmit import LEVEL
from firmware_sim.analogue import LOOK_AHEAD, AnalogueLine, Channel, Impairments, impair
from tests.dsp import calls
from tests.dsp.line import delayed
from tests.interop import fax_tiff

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


def test_each_end_hears_its_own_echo_under_the_other_s_signal():
    line = AnalogueLine(Impairments(loss=20), echo=0.1)
    ours, theirs = np.random.default_rng(1).normal(0, 0.1, (2, 50, 160))
    read = iter(ours).__next__
    blocks = [(line.sound_in(block), line.sound_out(lambda _: read(), 160)) for block in theirs]
    heard, sent = np.concatenate(blocks, axis=1)
    assert np.allclose(heard, 0.1 * (theirs.ravel() + 0.1 * delayed(ours.ravel(), 0.1)))
    assert np.allclose(sent, 0.1 * (ours.ravel() + 0.1 * delayed(theirs.ravel(), 0.1)))


def exact_call(folder, faults, **keywords):
    """Two pages, of which the second must keep the rate that the first came down to."""
    pages = [fax_tiff.strip_of_chart(number) for number in (2, 4)]
    source = fax_tiff.write(folder / "in.tif", pages)
    result = firmware_sim.loopback(source, media="g711", faults=faults, **keywords)
    assert result.ok, result.detail
    assert np.array_equal([~np.array(image) for image in result.images], pages)
    return result


@pytest.mark.parametrize(
    ("ratio", "rate"), [(23, 14400), (18.5, 12000), (15, 9600), (12, 7200), (8, 2400)]
)
def test_the_rate_falls_as_the_noise_rises_and_the_pages_stay_exact(ratio, rate, tmp_path):
    result = exact_call(tmp_path, [f"noise:{ratio}"])
    assert (result.bit_rate, result.ecm) == (rate, True)


@pytest.mark.parametrize("echo", ["echo:0.25", "echo:0.3", "echo:0.45"])
def test_the_echo_of_a_response_does_not_hide_the_page_that_follows(echo, tmp_path):
    result = exact_call(tmp_path, [echo])
    assert result.bit_rate == 14400
    assert "frames-resent" not in {finding.rule for finding in result.findings}


def test_a_capture_measures_what_was_asked_for(tmp_path):
    faults = ["noise:30", "loss:12", "clock:-150", "offset:5", "echo:0.1"]
    exact_call(tmp_path, faults, capture=tmp_path / "call.pcap")
    call = calls.only_call(tmp_path / "call.pcap")
    assert calls.figure(call, "level", "V.17") == pytest.approx(LEVEL - 12, abs=0.3)
    assert calls.figure(call, "clock error") == pytest.approx(-150, abs=5)
    assert calls.figure(call, "carrier offset") == pytest.approx(5 - 150e-6 * 1800, abs=0.1)
    # The analysis counts noise from 200 to 3600 Hz, and sees the echo after a round trip.
    assert calls.figure(call, "noise") == pytest.approx(LEVEL - 12 - 30 - 0.65, abs=0.5)
    assert calls.figure(call, "delay", "echo") == pytest.approx(100 + 40, abs=2)
    assert calls.figure(call, "level", "echo") == pytest.approx(-12 - 20, abs=1)
