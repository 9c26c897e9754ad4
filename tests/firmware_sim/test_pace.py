"""The rules of the fast clock, against a simulated wall clock."""

from types import SimpleNamespace

import pytest

from faxemu.modem import dle
from faxemu.t30.signals import CarrierSignal
from firmware_sim.faults import Faults
from firmware_sim.firmware import make_modem
from firmware_sim.firmware.modem import Awaiting
from firmware_sim.line.exchange import TelephoneExchange
from firmware_sim.models import Model
from firmware_sim.server import pace
from tests.firmware_sim.bench import DCS, DIS, Keyboard

PAGE_SECONDS = 1.0


class Program(Keyboard):
    """A keyboard whose modem the pace watches, as it would a port's."""

    program_file = ""

    @property
    def awaiting(self):
        return self.modem.awaiting

    def type(self, data):
        self.bench.pace.before_input(True)
        super().type(data)
        self.bench.pace.after_input([])


class FarEnd(Program):
    @property
    def awaiting(self):
        return self.modem.awaiting and Awaiting.LINE


class FastBench:
    """Does what the server's loop does. `wall` moves only when the pace would sleep."""

    def __init__(self):
        self.wall = 0.0
        self.signals = []
        exchange = TelephoneExchange(Faults(), 0.05, self._on_call)
        exchange.separates_calls = True
        self.program = Program(self, make_modem(exchange.add_jack("1"), Model()))
        self.far_end = FarEnd(self, make_modem(exchange.add_jack("2"), Model()))

    def _on_call(self, call):
        call.tap = self.signals.append

    def connect(self):
        self.pace = pace.FastPace([self.program, self.far_end], PAGE_SECONDS)
        self.far_end.command("ATE0S0=1+FCLASS=1")
        self.program.command("ATE0+FCLASS=1;D2")
        self.far_end.until("CONNECT")
        self.far_end.type(DIS + dle.END)
        self.program.until("OK")

    def run(self, seconds, condition=lambda: False):
        end = self.wall + seconds
        while not condition() and self.wall < end:
            self.wall += min(self.pace.idle_seconds() + 1e-6, end - self.wall)
            self.pace.before_input(False)
            self.pace.after_input([])
        return condition()

    def gap_before_next_frame(self):
        self.program.send("AT+FTH=3", DCS)
        dis, dcs = self.carriers_at_ok()
        return dcs.t - dis.end

    def carriers_at_ok(self):
        self.program.until("OK")
        self.run(0.1)
        return [signal for signal in self.signals if isinstance(signal, CarrierSignal)]


@pytest.fixture
def bench(monkeypatch):
    """The program has dialled, and has just heard DIS."""
    bench = FastBench()
    monkeypatch.setattr(pace, "time", SimpleNamespace(monotonic=lambda: bench.wall))
    bench.connect()
    return bench


def test_dialling_and_tones_are_jumped_over(bench):
    assert bench.program.modem.clock.now > 4
    assert bench.wall < 0.01


def test_a_program_that_sleeps_leaves_that_gap(bench):
    bench.run(0.6)
    assert bench.gap_before_next_frame() == pytest.approx(0.6, abs=0.02)


def test_a_timeout_takes_as_long_on_the_line(bench):
    bench.program.command("AT+FRH=3")
    bench.run(2)
    bench.program.type(b"\x18")
    bench.program.until("OK")
    assert bench.gap_before_next_frame() == pytest.approx(2, abs=0.02)


def test_late_data_is_no_underrun(bench):
    bench.program.command("AT+FTM=96")
    for _ in range(3):
        bench.program.type(b"U" * 100)
        bench.run(0.3)
    bench.program.type(dle.END)
    assert bench.carriers_at_ok()[-1].data == b"U" * 300


def test_data_that_stops_for_good_is_an_underrun_after_three_seconds(bench):
    bench.program.command("AT+FTM=96")
    bench.program.type(b"U" * 100)
    bench.run(2.9)
    assert bench.program.words() == []
    assert bench.carriers_at_ok()[-1].data == b"U" * 100


def test_tcf_made_of_one_null_and_a_sleep_has_its_length(bench):
    bench.program.command("AT+FTM=96")
    bench.program.type(b"\0")
    bench.run(0.25 + 1.5)
    bench.program.type(dle.END)
    assert len(bench.carriers_at_ok()[-1].data) / 1200 == pytest.approx(1.5, abs=0.05)


def test_a_page_takes_its_least_time(bench):
    bench.program.send("AT+FTM=96", b"\0\x80\xb2" * 9)
    start = bench.wall
    bench.program.until("OK")
    assert bench.wall - start == pytest.approx(PAGE_SECONDS, abs=0.05)
