import numpy as np
import pytest

from faxemu.dsp.levels import RATE
from faxemu.dsp.v34.parameters import Band, Mode, SymbolRate
from faxemu.dsp.v34.receiver import Stage
from firmware_sim.analogue import Impairments, impair
from tests.dsp import line
from tests.dsp.line import silence, through_g711
from tests.dsp.v34.bursts import (
    DATA_AT,
    FASTEST,
    Recipient,
    burst,
    call,
    frames_for,
    training,
)

MID_BURST = DATA_AT + 0.4


def impaired(**impairments):
    return lambda sound: through_g711(impair(sound, Impairments(**impairments)))


def from_mid_burst(change):
    def changed(sound):
        return np.where(np.arange(len(sound)) < MID_BURST * RATE, sound, change(sound))

    return changed


def concealed(sound, at):
    """A packet is lost, and a gateway plays the one before it again."""
    late = line.delayed(sound, 0.02)
    return line.with_dropout(sound, at) + late - line.with_dropout(late, at)


def trained(sound=None):
    recipient = Recipient(FASTEST)
    recipient.hear(through_g711(training(FASTEST) if sound is None else sound))
    return recipient


@pytest.mark.parametrize("high_carrier", [False, True])
@pytest.mark.parametrize("symbol_rate", SymbolRate)
def test_g711_carries_the_top_bit_rate_of_every_band(symbol_rate, high_carrier):
    outcome = call(through_g711, Band(symbol_rate, high_carrier, pre_emphasis=2), seconds=0.3)
    assert outcome.mode.bit_rate == symbol_rate.bit_rates[-1]
    assert outcome.received == outcome.sent
    assert outcome.receiver.has_ended


@pytest.mark.parametrize(("noise", "bit_rate"), [(31, 28800), (20, 16800), (10, 4800)])
def test_the_rate_suits_the_noise_despite_the_clock_and_the_carrier(noise, bit_rate):
    outcome = call(impaired(noise=noise, clock=-250, offset=7))
    in_band = noise + 0.67
    assert outcome.trained_snr == pytest.approx(in_band, abs=1)
    assert outcome.receiver.snr == pytest.approx(outcome.trained_snr, abs=0.5)
    assert outcome.mode.bit_rate == bit_rate
    assert outcome.received == outcome.sent


def test_a_hopeless_line_gets_no_mode():
    receiver = trained(line.with_noise(training(FASTEST), line.SENT_LEVEL - 5)).receiver
    assert receiver.stage is Stage.TRAINED
    assert receiver.request() is None


def test_a_sloping_line_is_precoded():
    outcome = call(lambda sound: line.with_noise(line.distorted(sound), -45))
    assert abs(outcome.mode.taps[0]) > 0.3
    assert outcome.received == outcome.sent


def test_precoding_with_the_non_linear_encoder():
    mode = Mode(SymbolRate.S3429, 31200, True, 32, non_linear=True, taps=(0.25j, -0.125, 0.0625))
    outcome = call(impaired(clock=100), mode=mode)
    assert outcome.received == outcome.sent


def test_the_equaliser_follows_a_line_that_drifts():
    def drifting(sound):
        share = np.clip((np.arange(len(sound)) / RATE - DATA_AT) / 20, 0, 1)
        return through_g711(sound + share * (line.sloped(sound, [0, 4000], [3, -3]) - sound))

    outcome = call(drifting, seconds=8, piece=RATE // 2)
    assert outcome.mode.bit_rate == 33600
    assert outcome.received == outcome.sent


@pytest.mark.parametrize("damage", [line.with_dropout, concealed])
@pytest.mark.parametrize("at", [0.1, 0.15, 0.3, DATA_AT + 0.03, DATA_AT + 0.08, DATA_AT + 0.12])
def test_a_packet_lost_in_s_pp_or_trn_costs_nothing(damage, at):
    outcome = call(lambda sound: through_g711(damage(sound, at)), seconds=0.3)
    assert outcome.mode.bit_rate == 33600
    assert outcome.received[1:] == outcome.sent[1:]


HITS = {
    "lost packet": lambda sound: line.with_dropout(sound, MID_BURST),
    "concealed packet": lambda sound: concealed(sound, MID_BURST),
    "crackle": lambda sound: line.with_crackle(sound, MID_BURST, 0.02),
    "phase": from_mid_burst(lambda sound: line.turned(sound, 2)),
    "gain": from_mid_burst(lambda sound: 0.4 * sound),
    "a sample more": from_mid_burst(lambda sound: np.roll(sound, 1)),
    "a packet fewer": from_mid_burst(lambda sound: np.roll(sound, -160)),
}


@pytest.mark.parametrize("hit", HITS)
def test_a_hit_costs_only_the_frames_near_it(hit):
    outcome = call(lambda sound: through_g711(HITS[hit](sound)))
    assert 1 <= outcome.lost <= 2
    assert outcome.receiver.request().bit_rate == 33600


@pytest.mark.parametrize("at", [DATA_AT + 0.032, DATA_AT + 0.06, MID_BURST])
def test_a_packet_played_again_misleads_nothing_where_it_holds_whole_periods_of_pp(at):
    band = Band(SymbolRate.S2400)
    outcome = call(lambda sound: through_g711(concealed(sound, at)), band)
    assert outcome.lost <= (2 if at == MID_BURST else 0)


def test_noise_that_comes_in_a_burst_lowers_the_next_rate():
    outcome = call(from_mid_burst(lambda sound: line.with_noise(sound, line.SENT_LEVEL - 30)))
    assert outcome.receiver.request().bit_rate < outcome.mode.bit_rate


def test_a_burst_that_drowns_in_noise_still_tells_the_rate_that_would_do():
    recipient = trained()
    mode = recipient.receiver.request()
    sound = np.concatenate([burst(FASTEST, mode, frames_for(mode, 0.3)), silence(0.1)])
    assert recipient.hear_burst(mode, impaired(noise=20)(sound)) == []
    assert recipient.receiver.request().bit_rate == 16800


def test_pp_may_be_louder_than_trn():
    sound = training(FASTEST)
    sound[:1576] *= 1.1
    assert trained(sound).receiver.snr > 37


def test_bursts_may_differ_in_level_and_what_follows_them_does_no_harm():
    recipient = trained()
    mode = recipient.receiver.request()
    frames = frames_for(mode, 0.3)
    times = np.arange(RATE // 2) / RATE
    for s_gain, data_gain in (1.5, 1), (1, 1.1), (0.5, 0.5):
        sound = burst(FASTEST, mode, frames)
        sound[:300] *= s_gain
        sound[1018:] *= data_gain  # from B1 on
        sound[300:1018] *= min(data_gain, 1)
        start = recipient.heard.end + 555
        after = [silence(0.07), 0.1 * np.sin(2 * np.pi * 1200 * times)]
        heard = through_g711(np.concatenate([np.zeros(555), sound, *after]))
        assert recipient.hear_burst(mode, heard) == frames
        assert recipient.receiver.start == pytest.approx(start, abs=16)
        assert recipient.receiver.end == pytest.approx(start + len(sound), abs=40)
        assert recipient.receiver.request() == mode


@pytest.mark.parametrize("hertz", [0, 1102, 2400, 2816])
def test_a_tone_in_place_of_the_data_teaches_the_equaliser_nothing(hertz):
    recipient = trained()
    mode = recipient.receiver.request()
    frames = frames_for(mode, 0.3)
    sound = through_g711(np.concatenate([burst(FASTEST, mode, frames), silence(0.1)]))
    tone = 0.14 * np.cos(2 * np.pi * hertz / RATE * np.arange(RATE // 2))
    recipient.hear_burst(mode, np.concatenate([sound[:1500], tone, silence(0.1)]))
    assert recipient.receiver.end < DATA_AT * RATE + 1800
    assert recipient.hear_burst(mode, sound) == frames


def test_packets_known_to_be_lost_do_not_end_a_burst():
    recipient = trained()
    mode = recipient.receiver.request()
    sound = through_g711(burst(FASTEST, mode, frames_for(mode, 0.6)))
    recipient.hear_burst(mode, sound[:2400])
    recipient.heard.mark_lost(recipient.heard.end, recipient.heard.end + 1600)
    recipient.hear(np.zeros(1600))
    assert not recipient.receiver.has_ended
    recipient.hear(np.concatenate([sound[4000:], silence(0.1)]))
    assert recipient.receiver.has_ended


def test_other_sounds_are_not_taken_for_a_training():
    times = np.arange(RATE // 2) / RATE
    tones = [0.1 * np.sin(2 * np.pi * hertz * times) for hertz in (1200, 1800, 1959, 2400)]
    noise = line.with_noise(silence(2), -14)
    assert trained(np.concatenate([*tones, noise, line.speech(2)])).receiver.stage is Stage.HUNTING
