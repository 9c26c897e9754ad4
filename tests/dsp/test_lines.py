"""The fast receivers on bad lines."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from faxemu.dsp import transmit
from faxemu.dsp.heard import BrokenTraining, Burst
from faxemu.dsp.levels import RATE, unpack
from faxemu.dsp.schemes import BANDS, Scheme, scheme_of
from faxemu.t30.carriers import Carrier, Modulation
from tests.dsp import line

DATA = np.random.default_rng(2).bytes(2400)
FINEST = (Carrier.V17_14400, Carrier.V29_9600, Carrier.V27_4800)
GAP = 0.3


@functools.cache
def tcf_and_page(carrier):
    """The sound, and when the page's training starts."""
    tcf = line.sent(carrier, bytes(carrier.bit_rate * 3 // 16))
    page = line.sent(carrier, DATA, short=carrier.modulation is Modulation.V17)
    return line.spaced(tcf, page, gap=GAP), 2 * GAP + len(tcf) / RATE


def milliseconds_lost(burst):
    got, sent = unpack(burst.data).tobytes(), unpack(DATA).tobytes()
    size = burst.carrier.bit_rate // 50
    return 20 * sum(sent[at : at + size] not in got for at in range(0, len(sent), size))


STEADY = {
    "offset of -15 Hz": lambda x: line.shifted(x, -15),
    "clock 1000 ppm slow": lambda x: line.clocked(x, -1000),
    "-45 dBm0": lambda x: line.at_level(x, -45),
    "near echo": lambda x: line.with_echo(x, 0.0081),
    "satellite echo": lambda x: line.with_echo(x, 0.55),
    "echo at -18 dB": lambda x: line.with_echo(x, 0.08, -18),
    "twice the distortion": lambda x: line.distorted(x, 2),
    "phase jitter": line.jittered,
    "hum and DC": lambda x: x + 0.05 + 0.05 * np.sin(2 * np.pi * 50 / RATE * np.arange(len(x))),
    "fading": lambda x: x * np.interp(np.arange(len(x)), [0, len(x)], [1, 0.4]),
}


@pytest.mark.parametrize("carrier", FINEST, ids=str)
@pytest.mark.parametrize("impairment", STEADY)
def test_steady_impairments_cost_no_bits(carrier, impairment):
    tcf, page = line.hear(STEADY[impairment](tcf_and_page(carrier)[0]), Burst)
    assert tcf.data.startswith(bytes(carrier.bit_rate * 3 // 16))
    assert page.data.startswith(DATA)


@pytest.mark.parametrize(("roll_off", "phase"), [(0.1, 3), (0.4, 2)])
def test_a_transmitter_with_other_pulses_and_another_starting_phase(roll_off, phase, monkeypatch):
    band = replace(BANDS[0], roll_off=roll_off)
    with monkeypatch.context() as patch:
        patch.setattr(Scheme, "band", band)
        patch.setattr(transmit, "scheme_of", lambda *kind: replace(scheme_of(*kind), phase=phase))
        sent = [transmit.modulate(Carrier.V17_14400, DATA, short_training=s) for s in (False, True)]
    heard = line.hear(line.everything(line.spaced(*sent)), Burst)
    assert [burst.data[: len(DATA)] for burst in heard] == [DATA, DATA]


def after(samples, at):
    return np.arange(len(samples)) > at * RATE


HITS = {
    "lost packet": line.with_dropout,
    "slipped sample": line.with_slip,
    "37 samples cut": lambda x, at: line.with_slip(x, at, 37),
    "phase jump": lambda x, at: line.turned(x, 0.6 * after(x, at)),
    "gain jump": lambda x, at: x * (1 + 0.7 * after(x, at)),
}


@pytest.mark.parametrize("carrier", FINEST, ids=str)
@pytest.mark.parametrize("hit", HITS)
def test_the_receiver_finds_its_place_again_after_a_hit(carrier, hit):
    sound, start = tcf_and_page(carrier)
    at = start + carrier.training_seconds(True) + 0.6
    _, page = line.hear(HITS[hit](line.distorted(sound), at), Burst)
    assert milliseconds_lost(page) <= 200
    assert all(abs(t - at) < 0.25 for t, _ in page.quality.hits)


def test_half_a_second_of_silence_does_not_end_a_page():
    sound, start = tcf_and_page(Carrier.V17_14400)
    _, page = line.hear(line.with_dropout(sound, start + 0.5, 0.5), Burst)
    assert milliseconds_lost(page) <= 560
    ((t, end),) = page.quality.hits
    assert t < start + 0.5 < start + 1 < end + 0.02


@pytest.mark.parametrize("at", [0.02, 0.09, 0.105])
def test_a_packet_lost_from_a_short_training_costs_no_data(at):
    sound, start = tcf_and_page(Carrier.V17_14400)
    _, page = line.hear(line.with_dropout(line.distorted(sound), start + at), Burst)
    assert milliseconds_lost(page) == 0


@pytest.mark.parametrize(
    ("carrier", "ratio"),
    [
        (Carrier.V17_14400, 22),
        (Carrier.V17_7200, 13),
        (Carrier.V29_9600, 20),
        (Carrier.V27_2400, 9),
    ],
    ids=str,
)
def test_noise(carrier, ratio):
    _, page = line.hear(line.with_noise(tcf_and_page(carrier)[0], -14 - ratio), Burst)
    assert page.data.startswith(DATA)


def test_the_line_is_measured():
    sound = line.with_echo(tcf_and_page(Carrier.V17_14400)[0], 0.12, -28)
    sound = line.with_noise(line.clocked(line.shifted(sound, -4), 150), -44)
    _, page = line.hear(sound, Burst)
    quality = page.quality
    assert quality.offset == pytest.approx(-4 + 1800 * 150e-6, abs=0.3)
    assert quality.clock == pytest.approx(150, abs=30)
    assert (quality.echo.delay, quality.echo.decibels) == pytest.approx((0.12, -28), rel=0.04)
    assert quality.data_snr == pytest.approx(30 + 2.2, abs=1)  # 2400 of 4000 Hz hold noise
    assert quality.hits == ()


@pytest.mark.parametrize("carrier", [Carrier.V17_14400, Carrier.V29_9600], ids=str)
def test_a_training_that_stops_early_is_reported(carrier):
    opening = transmit.modulate(carrier, DATA)[: 880 if carrier is Carrier.V17_14400 else 600]
    (broken,) = line.hear(line.spaced(opening))
    assert isinstance(broken, BrokenTraining)
    assert broken.modulation is carrier.modulation


def test_sound_that_stops_anywhere_or_is_mangled_never_raises():
    random = np.random.default_rng(3)
    for carrier in FINEST:
        sound, start = tcf_and_page(carrier)
        for _ in range(6):
            first, stop = sorted(random.integers(0, (start + 1) * RATE, 2))
            line.hear(sound[:stop])
            mangled = sound[: int((start + 1) * RATE)].copy()
            mangled[first:stop] *= random.choice([0, 0.03, 30, -1], stop - first)
            line.hear(np.clip(mangled, -1, 1))
