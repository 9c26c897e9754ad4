"""The simulated V.34 line takes as long as the software modem does."""

import pytest

from faxemu.dsp.v34.events import ControlUp, PrimaryUp
from faxemu.modem.hdlc import frame_seconds
from faxemu.t30 import timers
from faxemu.t30.carriers import Carrier
from firmware_sim.faults import Faults
from firmware_sim.line import v34
from firmware_sim.models import load_model
from tests.dsp.v34.pair import Pair, page

FRAMES = page(4)


@pytest.mark.parametrize("delay", [0.0, 0.2])
def test_each_step(delay):
    pair, faults = Pair(round_trip=2 * delay), Faults.parse([f"delay:{delay}"])
    modem = pair.caller.modem

    def check(kind, *spans, plus=0.0):
        began = pair.now
        assert pair.await_next(pair.caller, kind)
        expected = plus + sum(span.on(faults) for span in spans)
        assert pair.now - began == pytest.approx(expected, abs=0.08, rel=0.03)

    check(ControlUp, v34.UNTIL_CM, v34.START_UP, plus=load_model("v34").answer_silence_ms / 1000)
    for rate, turn in ((33600, v34.TO_CONTROL), (28800, v34.RENEGOTIATION)):
        assert pair.command()
        modem.turn_to_primary()
        check(PrimaryUp, v34.TO_PRIMARY)
        modem.request_rate(rate)
        for frame in FRAMES:
            modem.send_frame(frame)
        modem.turn_to_control()
        seconds = sum(frame_seconds(frame, Carrier.V34_33600.bit_rate) for frame in FRAMES)
        check(ControlUp, turn, plus=timers.FAST_PREAMBLE + seconds)
    assert pair.command()
    modem.retrain()
    check(ControlUp, v34.RETRAIN)
