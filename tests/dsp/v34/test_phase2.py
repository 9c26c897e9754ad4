import numpy as np
import pytest

from faxemu.dsp.levels import RATE
from faxemu.dsp.v8 import FAX_FUNCTIONS, FAX_MODES, CallMenu
from faxemu.dsp.v34 import phase1
from faxemu.dsp.v34.dpsk import Modulator600, differential
from faxemu.dsp.v34.info import Info0, InfoH
from faxemu.dsp.v34.parameters import Band, SymbolRate
from faxemu.dsp.v34.phase2 import Phase2
from faxemu.dsp.v34.probing import MEASURED, Probe, probe_samples
from firmware_sim.analogue import Impairments
from tests.dsp import line
from tests.dsp.v34.ends import LEVEL, End, connect, playing

WIDEST = Band(SymbolRate.S3429)
either_source = pytest.mark.parametrize("caller_is_source", [True, False])


def end(is_caller, is_source, spoilt=(), then=()):
    """`then` are the ways back into phase 2 that it takes, each after some seconds."""

    def procedure(line):
        phase2 = Phase2(line, is_caller, is_source, LEVEL)
        infoh = yield from phase2.run()
        for seconds, way in then:
            yield from line.wait_until(line.now + seconds)
            infoh = yield from way(phase2)
        return infoh

    return End(procedure, spoilt)


def pair(caller_is_source, source=None, recipient=None):
    """The source and the recipient."""
    return (
        end(caller_is_source, True, **source or {}),
        end(not caller_is_source, False, **recipient or {}),
    )


def probed(impair, level=LEVEL):
    return Probe.measure(impair(np.tile(probe_samples(level), 24))[MEASURED : 2 * MEASURED])


@either_source
@pytest.mark.parametrize(
    "conditions",
    [
        {},
        {"round_trip": 1.2, "packet": 240},
        {"echo": (0.5, -20), "round_trip": 0.1},
        {"echo": (0.02, -12), "impairments": Impairments(15, 20, -100, 7), "packet": 77},
    ],
)
def test_a_flat_line_gets_3429_baud(caller_is_source, conditions):
    heard, sent = connect(*pair(caller_is_source), **conditions)
    assert heard == sent
    assert sent.band == WIDEST


@either_source
@pytest.mark.parametrize("whose", ["source", "recipient", "both"])
def test_any_loss_before_infoh_is_recovered_from(caller_is_source, whose):
    for t in np.arange(0, 0.6, 0.1):
        loss = {"spoilt": [(t, t + 0.11)]}
        ends = pair(caller_is_source, whose != "recipient" and loss, whose != "source" and loss)
        heard, sent = connect(*ends, round_trip=0.1)
        assert sent
        assert heard == sent, t


@either_source
def test_a_lost_infoh_is_repeated_and_asks_for_a_longer_training(caller_is_source):
    clean = pair(caller_is_source)
    first, _ = connect(*clean)
    t = clean[1].ended
    again = {"spoilt": [(t + 0.05, t + 0.1)], "then": [(2, Phase2.repeat_infoh)]}
    heard, sent = connect(*pair(caller_is_source, recipient=again))
    assert heard == sent
    assert sent.trn_steps == 2 * first.trn_steps


@either_source
@pytest.mark.parametrize("way", [Phase2.retrain, Phase2.repeat_infoh])
@pytest.mark.parametrize("pauses", [(0.5, 1), (1, 0.5)])
def test_either_end_may_be_the_first_to_come_back(caller_is_source, way, pauses):
    ends = pair(caller_is_source, *({"then": [(pause, way)]} for pause in pauses))
    heard, sent = connect(*ends, round_trip=0.3)
    assert sent
    assert heard == sent
    assert ends[0].ended < 5


@either_source
def test_phase_2_follows_phase_1_though_cj_is_lost(caller_is_source):
    def procedure(line, is_caller):
        if is_caller:
            offer = CallMenu(FAX_FUNCTIONS[not caller_is_source])
            agreement = yield from phase1.call(line, offer, LEVEL)
        else:
            agreement = yield from phase1.answer(line, FAX_FUNCTIONS, FAX_MODES, LEVEL)
        assert agreement.fallback is None
        return (yield from Phase2(line, is_caller, is_caller == caller_is_source, LEVEL).run())

    ends = End(lambda line: procedure(line, True), [(2.3, 2.4)]), End(lambda x: procedure(x, False))
    first, second = connect(*ends)
    assert first == second
    assert first.band == WIDEST


@pytest.mark.parametrize("is_source", [True, False])
def test_silence_is_given_up_on(is_source):
    ours = end(True, is_source)
    assert connect(ours, End(playing(np.zeros(1))))[0] is None
    assert not ours.sent[round(ours.ended * RATE) :].any()


def test_info_lies_within_the_template_of_figure_13():
    bits = np.random.default_rng(1).integers(0, 2, 60000, np.uint8).tobytes()
    sound = Modulator600(True, LEVEL).modulate(differential(bits))[: 2400 * 320].reshape(-1, 320)
    powers = (abs(np.fft.rfft(sound * np.hanning(320))) ** 2).mean(axis=0)
    decibels = 10 * np.log10(powers / powers[46:51].mean())
    offsets = abs(np.arange(161) * 25 - 1200)
    most = np.interp(offsets, (125, 300, 400, 450, 550), (0.75, -2, -5, -9, -20))
    least = np.interp(offsets, (125, 300, 400, 475, 476), (-0.75, -4, -9, -20, -200))
    assert ((least < decibels) & (decibels < most)).all()


@pytest.mark.parametrize("snr", [15, 25, 35])
def test_probing_measures_the_noise(snr):
    probe = probed(lambda sound: line.with_noise(line.shifted(sound, 7), LEVEL - snr))
    assert probe.snr == pytest.approx(snr + 10 * np.log10(4000 / 3429), abs=1)


def test_a_narrow_line_gets_a_narrow_band_and_a_sloping_one_pre_emphasis():
    def band(hertz, gains):
        probe = probed(lambda sound: line.with_noise(line.sloped(sound, hertz, gains), -48))
        return probe.best_band(Info0(), 33600)

    narrow = band((0, 300, 500, 2800, 3000, 4000), (-40, -30, 0, 0, -30, -40))
    assert (narrow.symbol_rate, narrow.high_carrier) == (SymbolRate.S2400, False)
    assert band((0, 3429, 4000), (0, -12, -14)) == Band(SymbolRate.S3429, pre_emphasis=3)


def test_the_band_is_one_that_the_source_can_send():
    source = Info0(has_3429=False, sends_3200=(False, True), reduces_power=False)
    probe = probed(line.through_g711, level=-6)
    assert probe.best_band(source, 33600) == Band(SymbolRate.S3200, high_carrier=True)
    assert probe.best_band(Info0(), 33600).power_reduction == 4
    assert probe.best_band(Info0(), 2400).symbol_rate is SymbolRate.S2400


@pytest.mark.parametrize("is_caller", [True, False])
def test_the_source_hears_whatever_infoh_says(is_caller):
    random = np.random.default_rng(1)
    for _ in range(24):
        numbers = random.integers((8, 128, 2, 11, 6)).tolist()
        infoh = InfoH(*numbers[:4], SymbolRate(numbers[4]))
        bits = b"\0" + Info0().bits() + bytes(60) + infoh.bits()[:-3]  # as one machine cuts it
        modulator = Modulator600(not is_caller, LEVEL)
        sound = np.append(modulator.modulate(differential(bits)), modulator.finish())
        assert connect(end(is_caller, True), End(playing(sound)))[0] == infoh
