from ctypes import POINTER, c_int, c_void_p, cast

import numpy as np
import pytest

from faxemu.dsp import transmit
from faxemu.dsp.heard import Menu, Tone
from faxemu.dsp.levels import RATE
from faxemu.dsp.v8 import FAX_FUNCTIONS, FAX_MODES, CallMenu, Function, Mode
from faxemu.dsp.v34 import phase1
from faxemu.dsp.v34.phase1 import Agreement, Fallback
from faxemu.t30.carriers import Carrier
from firmware_sim.analogue import Impairments
from tests.dsp import line, spandsp
from tests.dsp.v34.ends import LEVEL, End, connect, playing

SENDING, POLLING = map(CallMenu, FAX_FUNCTIONS)
V17, V21, V27, V29, V34_HALF_DUPLEX = 1, 2, 128, 256, 1024  # to libspandsp
FLAGS = transmit.modulate(Carrier.V21, b"\x7e" * 37)


def caller(offer=SENDING, spoilt=()):
    return End(lambda line: phase1.call(line, offer, LEVEL), spoilt)


def answerer(functions=FAX_FUNCTIONS, modes=FAX_MODES, spoilt=()):
    return End(lambda line: phase1.answer(line, functions, modes, LEVEL), spoilt)


def spandsp_end(is_caller, function, modulations):
    """Its result is the call function and the modulations, if it took the call for one of V.8."""

    def procedure(line):
        results = []
        report = spandsp.V8Result(lambda _, p: results.append(cast(p, POINTER(c_int))[:6]))
        parameters = (c_int * 16)(0, spandsp.TONES["ANSam"], 0, -1, function, modulations)
        state = spandsp.create("v8_init", is_caller, parameters, report, None)
        while not results or results[-1][0] < 2:
            spandsp.play("v8_rx", state, line.heard.samples(line.heard.end - 160, line.heard.end))
            block = np.zeros(160, np.int16)
            spandsp.call("v8_tx", state, block.ctypes.data_as(c_void_p), len(block))
            line.send(block / 32768)
            yield
        return tuple(results[-1][4:]) if results[-1][0] == 2 else None

    return End(procedure)


def test_menus_have_the_octets_of_tables_3_and_4():
    assert SENDING.octets == bytes.fromhex("81 85 d4 90")
    # With protocols and PSTN access, and an extension octet that is not yet defined.
    menu = CallMenu.parse(bytes.fromhex("a1 2a 85 14 10 17 0d"))
    assert menu == CallMenu(Function.RECEIVE_FAX, Mode.V34_HALF_DUPLEX | Mode.V17)


@pytest.mark.parametrize("offer", [SENDING, POLLING])
@pytest.mark.parametrize("round_trip", [0, 0.7])
def test_two_ends_agree_on_a_poor_line(offer, round_trip):
    poor = {"impairments": Impairments(12, 20, 100, 7), "echo": (0.03, -12)}
    results = connect(caller(offer), answerer(), round_trip=round_trip, **poor)
    assert results == [Agreement(offer)] * 2
    assert results[0].caller_is_source == (offer is SENDING)


def test_the_signals_have_their_times_and_levels():
    ends = caller(), answerer()
    connect(*ends)
    (cm,), (ansam, jm) = (line.hear(end.sent, (Tone, Menu)) for end in ends)
    assert (ansam.name, ansam.reversals, ansam.hertz) == ("ANSam", True, 2100)
    assert ansam.t == pytest.approx(0.2, abs=0.015)
    assert cm.t > ansam.t + 1.2
    assert jm.t > cm.t + 2 * len(SENDING.bits()) / 300
    assert [sound.level for sound in (cm, ansam, jm)] == pytest.approx([LEVEL] * 3, abs=0.7)


@pytest.mark.parametrize("offer", [SENDING, POLLING])
def test_libspandsp_reads_our_cm(offer):
    """It reads the bit for half-duplex V.34, but never sets it."""
    ours, theirs = connect(caller(offer), spandsp_end(False, offer.function, V17))
    assert theirs == (offer.function, V17 | V21 | V27 | V29 | V34_HALF_DUPLEX)
    joint = CallMenu(offer.function, FAX_MODES & ~Mode.V34_HALF_DUPLEX)
    assert ours == Agreement(joint, Fallback.NO_V34)


@pytest.mark.parametrize("function", FAX_FUNCTIONS)
def test_libspandsp_reads_our_jm(function):
    ours, theirs = connect(answerer(), spandsp_end(True, function, V17 | V29 | spandsp.V8_V34))
    assert theirs == (function, V17 | V29)
    assert ours == Agreement(CallMenu(function, Mode.V17 | Mode.V29), Fallback.NO_V34)


def test_a_data_modem_is_refused():
    ours, _ = connect(answerer(), spandsp_end(True, spandsp.V8_DATA, spandsp.V8_V34))
    assert ours == Agreement(CallMenu(Function.SEND_FAX, Mode(0)), Fallback.NO_V34)


def test_menus_without_v34_in_common_end_in_plain_t30():
    results = connect(caller(), answerer(modes=Mode.V17 | Mode.V32))
    assert results == [Agreement(CallMenu(Function.SEND_FAX, Mode.V17), Fallback.NO_V34)] * 2


@pytest.mark.parametrize(
    ("tone", "fallback", "by"),
    [
        (transmit.tone("CED", 3), Fallback.CED, 1.5),
        (line.silence(3), Fallback.NO_ANSAM, 3.85),
        (transmit.tone("ANSam", 3), Fallback.NO_JM, 3.85),
    ],
)
def test_a_caller_is_silent_in_time_to_hear_the_first_dis(tone, fallback, by):
    end = caller()
    result, _ = connect(end, End(playing(line.spaced(tone, FLAGS, gap=0.3))))
    assert result == Agreement(None, fallback)
    assert end.ended < by
    assert end.sent.any() == (fallback is Fallback.NO_JM)
    assert not end.sent[round(by * RATE) :].any()


def test_ansam_stands_in_for_ced_if_no_cm_comes():
    end = answerer()
    result, _ = connect(end, End(playing(transmit.tone("CNG", 0.5))), echo=(0.1, -10))
    assert result == Agreement(None, Fallback.NO_CM)
    (tone,) = line.hear(end.sent, Tone)
    assert 3.8 < tone.end - tone.t < 4.0


def test_an_answerer_whose_caller_falls_silent_goes_on_with_t30():
    _, result = connect(caller(spoilt=[(2.1, 99)]), answerer())
    assert result == Agreement(SENDING, Fallback.NO_CJ)
