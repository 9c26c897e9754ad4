"""The virtual-time runner always returns, whatever its endpoints do."""

import pytest

from faxemu.findings import Side
from faxemu.t30.signals import SerialSignal
from firmware_sim.virtual import StuckError, run_call


class Script:
    """An endpoint that types each text once the modem has said the text before it."""

    deadline = None

    def __init__(self, *turns, stays=False):
        self.turns = list(turns)
        self.stays = stays
        self.output = bytearray()
        self.heard = b""
        self.done = False

    @property
    def obeys_xoff(self):
        return not self.turns

    def advance(self, data, now):
        self.heard += data
        while self.turns and self.turns[0][0] in self.heard:
            awaited, text = self.turns.pop(0)
            self.heard = self.heard.partition(awaited)[2] if awaited else self.heard
            self.output += text
        self.done = not (self.turns or self.stays)


class Ticker(Script):
    def __init__(self, step):
        super().__init__(stays=True)
        self.step = step

    def advance(self, data, now):
        self.deadline = now + self.step


def answerer(*turns):
    start = [(b"", b"ATE0S0=1+FCLASS=1\r"), (b"CONNECT", b"\xff\x13\x80\x10\x03")]
    return Script(*start, *turns)


def test_the_seconds_run_from_the_answer_to_the_last_hang_up():
    caller = Script((b"", b"ATE0+FCLASS=1;D9\r"), (b"OK", b"AT+FTS=200\r"), (b"OK", b""))
    signals = []
    seconds = run_call(caller, answerer((b"OK", b"")), tap=signals.append, serial=True)
    assert seconds == pytest.approx(2.875 + 1 + 0.19 + 2, abs=0.01)
    typed = [s.data for s in signals if isinstance(s, SerialSignal) and s.to_modem]
    assert typed[-1] == b"AT+FTS=200\r"
    assert signals[-1].side is Side.CALLER


def test_xoff_is_obeyed_and_hidden():
    page = bytes(20000) + b"\x10\x03"
    caller = Script(
        *[(b"", b"ATE0+FCLASS=1;+FLO=1;D9\r"), (b"OK", b"AT+FTM=96\r"), (b"CONNECT\r\n", page)],
        stays=True,
    )
    signals = []
    run_call(caller, answerer((b"OK", b"")), tap=signals.append)
    assert (caller.heard, signals[-1].data) == (b"\r\nOK\r\n", bytes(20000))


def test_endpoints_that_wait_for_ever_are_left_unfinished():
    waiting = Script((b"never", b""))
    assert run_call(Script(), waiting) == 0
    assert not waiting.done


@pytest.mark.parametrize(("step", "cause"), [(0, "spins"), (1e-9, "spins"), (1, "has not ended")])
def test_an_endpoint_that_never_ends_is_an_error(step, cause):
    with pytest.raises(StuckError, match=cause):
        run_call(Ticker(step), Script(), limit=100)
