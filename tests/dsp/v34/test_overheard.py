"""Start-ups between other makers' modems, and ours as the same code hears it."""

import functools

import numpy as np
import pytest

from faxemu.capture.audio import wav
from faxemu.dsp import transmit
from faxemu.dsp.buffer import SampleBuffer
from faxemu.dsp.heard import Burst, Menu
from faxemu.dsp.levels import RATE, dbm0
from faxemu.dsp.v8 import CallMenu, Function, Mode
from faxemu.dsp.v34 import phase1
from faxemu.dsp.v34.info import Info0, Info1a, Info1c, InfoH
from faxemu.dsp.v34.overheard import InfoHeard, Probing, RangingTone, StartUpReceiver
from faxemu.dsp.v34.phase1 import Fallback
from faxemu.dsp.v34.phase2 import Phase2
from faxemu.dsp.v34.probing import probe_samples
from faxemu.t30.carriers import Carrier
from tests import needs
from tests.dsp import line
from tests.dsp.v34.data_calls import HARDWARE, SOFTWARE
from tests.dsp.v34.ends import LEVEL, End, connect, playing

CALLS = [*HARDWARE, "software-2800-baud"]


@functools.cache
def channels(name):
    """The first 15 seconds of the caller and of the answerer."""
    with needs.shared(f"data/v34/{name}.wav").open("rb") as stream:
        layout, _ = wav._read_header(stream)
        return layout.decode(stream.read())[: 15 * RATE].T.copy()


def overhear(samples, kind=object):
    """Without the echoes."""
    buffer, heard = SampleBuffer(), []
    buffer.append(samples)
    receiver = StartUpReceiver(buffer)
    while receiver.position < len(samples) + RATE:
        heard += receiver.step()
    return sorted((s for s in heard if isinstance(s, kind) and s.level > -35), key=lambda s: s.t)


@pytest.mark.parametrize("name", CALLS)
def test_phase_2_is_read_from_a_mix_of_both_sides(name):
    heard = overhear(channels(name).sum(axis=0))
    infos = {(type(s.info), s.is_caller): s for s in heard if isinstance(s, InfoHeard)}
    assert set(infos) == {(Info0, True), (Info0, False), (Info1c, True), (Info1a, False)}
    end, band, _ = (HARDWARE | SOFTWARE)[name]
    assert heard[-1] is infos[Info1a, False]
    assert heard[-1].end == pytest.approx(end, abs=0.01)
    assert heard[-1].info.caller_symbol_rate is band.symbol_rate
    assert [s.is_caller for s in heard if isinstance(s, Probing)] == [False, True]
    assert sum(len(s.reversals) for s in heard if isinstance(s, RangingTone)) == 5


@pytest.mark.parametrize("name", CALLS)
def test_the_menus_are_read_and_v8_bis_is_no_burst_of_t30(name):
    cm, jm = line.hear(channels(name).sum(axis=0)[: 12 * RATE], (Menu, Burst))
    for menu in (CallMenu.parse(cm.octets), CallMenu.parse(jm.octets)):
        assert menu.function is Function.DATA
        assert Mode.V34_DUPLEX in menu.modes
    info0 = overhear(channels(name)[0], InfoHeard)[0]
    assert info0.t - cm.end == pytest.approx(0.085, abs=0.015)  # CM ends with CJ


@pytest.mark.parametrize("name", CALLS)
def test_a_live_caller_follows_a_recorded_answerer(name):
    ours = End(lambda line: phase1.call(line, CallMenu(Function.SEND_FAX), LEVEL))
    agreement, _ = connect(ours, End(playing(channels(name)[1])))
    assert (agreement.fallback, agreement.menu.function) == (Fallback.NO_V34, Function.DATA)


def test_other_modems_show_no_start_up():
    fax = transmit.modulate(Carrier.V27_2400, bytes(300))
    for samples in (fax, line.speech(10), *channels("banksia-mymodem144-V32bis-14400-14400")):
        assert overhear(samples) == []


def test_our_probing_signal_is_that_of_another_modem():
    answerer = channels("software-33600")[1]
    (theirs,) = overhear(answerer, Probing)
    ours = probe_samples(theirs.level)
    l2 = answerer[round((theirs.t + 0.3) * RATE) :][: len(ours)]
    errors = [np.std(np.roll(ours, shift) - l2) for shift in range(len(ours))]
    assert min(errors) < np.std(l2) / 20


@pytest.mark.parametrize("caller_is_source", [True, False])
def test_our_signals_have_the_standard_s_times_and_levels(caller_is_source):
    source = End(lambda line: Phase2(line, caller_is_source, True, LEVEL).run())
    recipient = End(lambda line: Phase2(line, not caller_is_source, False, LEVEL).run())
    connect(source, recipient)
    _, tone, probing, last_tone = overhear(source.sent)
    _, first, second, infoh = overhear(recipient.sent)
    assert first.reversals[0] - first.t > 0.05
    assert tone.reversals[0] - first.reversals[0] == pytest.approx(0.04, abs=0.002)
    assert probing.t - tone.reversals[0] == pytest.approx(0.01, abs=0.006)
    assert second.t - tone.reversals[0] < 0.67
    assert infoh.t - last_tone.t > 0.025
    assert isinstance(infoh.info, InfoH)

    def level(end, t):
        return dbm0(np.mean(end.sent[round(t * RATE) :][:160] ** 2)) - LEVEL

    assert level(source, probing.t + 0.13) == pytest.approx(6, abs=0.1)
    nominal = (source, probing.t + 0.17), (source, tone.t + 0.01), (recipient, first.t + 0.01)
    assert [level(*place) for place in nominal] == pytest.approx([0] * 3, abs=0.1)
    assert (first if caller_is_source else tone).level == pytest.approx(LEVEL - 1, abs=0.1)
