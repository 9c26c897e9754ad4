"""G.711 and the jitter buffer."""

import random

import numpy as np
import pytest

from faxemu.voip import g711
from faxemu.voip.jitter import LEAST_WAIT, STALL_SECONDS, JitterBuffer
from tests.dsp import calls

COUNT = 300
SOUND = np.arange(1.0, 160 * COUNT + 1)  # so that each sample names its place


@pytest.mark.parametrize("law", ["alaw", "ulaw"])
def test_g711_codes_the_nearest_step_and_sox_reads_it(law, tmp_path):
    steps = g711.expand(bytes(range(256)), law)
    assert np.array_equal(g711.expand(g711.compress(steps, law), law), steps)
    assert g711.compress(np.zeros(1), law) == {"alaw": b"\xd5", "ulaw": b"\xff"}[law]
    samples = np.linspace(-1.5, 1.5, 20_001)
    coded = tmp_path / f"ramp.{law[:2]}"
    coded.write_bytes(g711.compress(samples, law))
    back = calls.read_wav(calls.sox(coded, tmp_path / "ramp.wav", "-b", "16", "-e", "signed"))
    assert (abs(back - samples) <= abs(samples[:, None] - steps).min(axis=1) + 2**-13).all()


def packets(numbers=range(COUNT), delay=lambda n: 0, ssrc=1, first=65500, stamp=2**32 - 999):
    """The arguments of `put` for each. The counters are about to wrap."""
    return [
        (n / 50 + delay(n), ssrc, (first + n) % 2**16, (stamp + 160 * n) % 2**32, piece(n))
        for n in numbers
    ]


def piece(number):
    return SOUND[160 * number : 160 * (number + 1)]


def play(arrivals, buffer=None):
    """The sound and which samples of it were lost, from a buffer that is woken at its deadlines."""
    buffer, pieces = buffer or JitterBuffer(), []
    for packet in sorted(arrivals, key=lambda packet: packet[0]):
        while buffer.deadline is not None and buffer.deadline < packet[0]:
            pieces += buffer.take(buffer.deadline)
        buffer.put(*packet)
        pieces += buffer.take(packet[0])
    pieces += buffer.take(packet[0] + STALL_SECONDS / 2)
    lost = [np.full(len(samples), lost) for samples, lost in pieces]
    return np.concatenate([samples for samples, _ in pieces]), np.concatenate(lost)


def is_in_place(sound):
    return len(sound) == len(SOUND) and ((sound == SOUND) | (sound == 0)).all()


def test_a_packet_in_turn_comes_out_at_once():
    buffer = JitterBuffer()
    assert (buffer.take(5.0), buffer.deadline) == ([], None)
    for number, packet in enumerate(packets(range(3))):
        buffer.put(*packet)
        ((samples, lost),) = buffer.take(packet[0])
        assert np.array_equal(samples, piece(number))
        assert not lost


@pytest.mark.parametrize("drift", [-0.02, 0, 0.02])
def test_jitter_repeats_and_a_drifting_clock_cost_nothing(drift):
    chance = random.Random(1)
    numbers = [*range(COUNT), *chance.sample(range(COUNT), 50)]
    sent = packets(numbers, lambda n: n and drift * n / 50 + chance.uniform(0, LEAST_WAIT))
    assert np.array_equal(play(sent)[0], SOUND)


@pytest.mark.parametrize("seed", range(10))
def test_whatever_is_lost_or_late_every_sample_keeps_its_place(seed):
    chance = random.Random(seed)
    numbers = [n for n in range(COUNT) if not 0 < n < COUNT - 30 or chance.random() > 0.1]
    sent = packets(numbers, lambda n: (0 < n < COUNT - 40) * chance.expovariate(20))
    buffer = JitterBuffer()
    sound, lost = play(sent, buffer)
    assert is_in_place(sound)
    assert np.array_equal(lost, sound == 0)
    assert buffer.lost == lost.sum() / 160 == COUNT - len(numbers) + buffer.late


def test_it_learns_to_wait_for_late_packets():
    sound, lost = play(packets(delay=lambda n: 0.2 * (n % 30 == 10)))
    assert is_in_place(sound)
    assert lost.sum() == 160


@pytest.mark.parametrize("seconds", [0.3, 0.6, 2.0])
@pytest.mark.parametrize("catches_up", [False, True])
def test_a_stall_costs_only_the_sound_that_had_to_be_made_up(seconds, catches_up):
    def delay(n):
        return (n >= 100) * max(seconds - catches_up * (n - 100) / 51, 0)

    sound, _ = play(packets(delay=delay))
    assert is_in_place(sound)
    assert (sound == 0).sum() <= max(seconds - STALL_SECONDS + 0.045, 0) * 8000


def test_suppressed_silence_is_made_up_while_it_lasts_and_is_no_loss():
    comfort_noise = (*packets([50])[0][:4], SOUND[:0])
    sound, lost = play([*packets(range(50)), comfort_noise, *packets(range(200, 300), first=65351)])
    assert is_in_place(sound)
    assert not lost.any()
    buffer = JitterBuffer()
    buffer.put(*packets([0])[0])
    made = sum(len(samples) for samples, _ in buffer.take(1 + STALL_SECONDS))
    assert made == pytest.approx(8160, abs=160)


@pytest.mark.parametrize(
    "change",
    [
        {"ssrc": 2, "first": 7, "stamp": 0},
        {"first": 20_000},
        {"first": 65_450},
        {"stamp": 10**6},
        {"stamp": 3000},
    ],
    ids=["ssrc", "sequence", "sequence back", "timestamp", "timestamp a little"],
)
def test_a_stream_that_is_renumbered_goes_on_without_a_break(change):
    sent = packets(range(100)) + packets(range(100, COUNT), **change)
    assert np.array_equal(play(sent)[0], SOUND)


def test_a_stray_packet_does_no_harm():
    strays = packets([20], ssrc=9) + packets([70], first=30_000) + packets([99], ssrc=9)
    assert np.array_equal(play(packets() + strays)[0], SOUND)


def test_nonsense_gives_a_bounded_amount_of_sound():
    chance, buffer, made = random.Random(2), JitterBuffer(), 0
    for n in range(3000):
        numbers = chance.randrange(2), chance.choice([n, 2 * n, chance.randrange(2**16)])
        buffer.put(n / 50, *numbers, chance.choice([7000 * n, chance.randrange(2**32)]), piece(0))
        made += sum(len(samples) for samples, _ in buffer.take(n / 50))
    assert made < 3 * 160 * 3000
