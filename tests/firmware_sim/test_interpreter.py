"""V.250: command lines, results, and making and taking calls."""

import random

import pytest

from firmware_sim.firmware.modem import MOST_OUTPUT
from firmware_sim.models import Model
from tests.firmware_sim.bench import Bench


@pytest.fixture
def modem():
    return Bench().keyboards[0]


@pytest.mark.parametrize(
    ("line", "reply"),
    [
        ("AT", ["OK"]),
        ("noise at s7 = 45 s7?", ["045", "OK"]),
        ("ATS0=2;+FCLASS?;+FLO?;S0?", ["1", "2", "002", "OK"]),
        ("ATS7=9\b8S7?", ["008", "OK"]),
        ("ATI3", ["faxemu Virtual fax modem", "OK"]),
        ("AT+GMI;+FMI?", ["faxemu", "faxemu", "OK"]),
        ("AT+FTM=?", ["24,48,72,73,74,96,97,98,121,122,145,146", "OK"]),
        ("AT+IFC=,1;+IFC?;+FLO?", ["+IFC: 2,1", "1", "OK"]),
        ("AT&K4+IFC?", ["+IFC: 1,1", "OK"]),
        ("AT+FIT=?", ["(0-255),(0-1)", "OK"]),
        ("ATS7?+BOGUS;S7?", ["060", "ERROR"]),
        ("ATQ1", []),
        ("ATA", ["NO CARRIER"]),
    ],
)
def test_command_line(modem, line, reply):
    assert modem.command(line) == reply


@pytest.mark.parametrize(
    "line",
    [
        *("ATJ", "ATE2", "AT&K9", "ATS99=1", "ATS0=256", "ATS0", "AT%Z0", "AT+FCLASS=8"),
        *("AT+FLO=3", "AT+FLO=x", "AT+FIT=1,2", "AT+FIT=1,1,1", "AT+FCLASS?1", 'AT+FLO="'),
        *("AT+FTH=3", "AT+FRM=96", "AT+FTS=7", "AT+FCLASS=0;+FTM=?", "AT+FCLASS=0;D1"),
        "AT" + "E0" * 200,
    ],
)
def test_what_is_not_implemented_is_an_error(modem, line):
    assert modem.command(line) == ["ERROR"]
    assert modem.command("AT") == ["OK"]


def test_results_are_framed_as_v250_says(modem):
    modem.type(b"ATZ\r")
    assert modem.read() == b"\r\nOK\r\n"
    modem.type(b"ATS0?\r\n")
    assert modem.read() == b"ATS0?\r\r\n000\r\n\r\nOK\r\n"
    modem.type(b"ATE0V0S0?\rATJ\ra/")
    assert modem.read() == b"ATE0V0S0?\r000\r\n0\r4\r4\r"


def test_dialling_by_number():
    bench = Bench(models=[Model()] * 4)
    first, second, third, fourth = bench.keyboards
    first.command("ATDT(3),W")
    third.until("RING")
    assert second.words() == []
    second.command("ATD3")
    second.until("BUSY")
    fourth.command("ATD99")
    fourth.until("NO CARRIER")
    first.until("NO ANSWER")
    assert bench.clock.now == pytest.approx(60.5)
    third.read()
    bench.run(10)
    assert third.words() == []


def test_caller_id_comes_between_the_rings_and_s0_answers():
    bench = Bench()
    caller, answerer = bench.keyboards
    answerer.command("AT+VCID=1;S0=2")
    caller.command("ATD555")
    assert answerer.until("CONNECT").decode().split() == [
        *("RING", "DATE", "=", "0101", "TIME", "=", "0000", "NMBR", "=", "1", "RING", "CONNECT")
    ]
    caller.until("CONNECT")


def test_a_key_aborts_dialling_but_a_line_feed_does_not():
    bench = Bench()
    caller, answerer = bench.keyboards
    caller.command("ATD2")
    caller.type(b"\n")
    answerer.until("RING")
    assert caller.command("x") == ["NO CARRIER"]
    assert answerer.command("ATA") == ["NO CARRIER"]


@pytest.mark.parametrize(("action", "service_class"), [(0, "0"), (1, "1")])
def test_inactivity_hangs_up(action, service_class):
    bench = Bench()
    caller, _ = bench.connect()
    caller.command(f"AT+FIT=5,{action}")
    bench.run(4.9)
    assert caller.modem.line.off_hook
    bench.run(0.2)
    assert not caller.modem.line.off_hook
    assert caller.command("AT+FCLASS?") == [service_class, "OK"]


def test_an_endless_line_that_nobody_reads_takes_bounded_memory(modem):
    modem.type(b"ATE1\rAT")
    for _ in range(100):
        modem.type(b"E" * 4096)
    assert len(modem.read()) <= MOST_OUTPUT + 4096
    assert modem.command("") == ["\r", "ERROR"]


@pytest.mark.parametrize("seed", range(40))
def test_random_commands_and_garbage_leave_both_modems_usable(seed):
    rng = random.Random(seed)
    bench = Bench("echo", "delay:0.1", "drop:20+1", "burst:9+3", "lose:FCD:2", seed=seed)
    words = [b"ATA\r", b"ATD2\r", b"ATH\r", b"AT+FAR=1\r", b"AT+FLO=1\r", b"\x13", b"\x11", b"A/"]
    words += [b"AT+FTS=9\r", b"AT+FRS=9\r", b"AT+FCLASS=1.0\r", b"AT+FCLASS=1\r", b"AT+FIT=1,1\r"]
    words += [b"\xff\x13\x8c\x10\x03", b"\xff\x03\x40\x10\x03", b"\x10\x03", bytes(900)] * 3
    words += [f"AT+F{c}={n}\r".encode() for c in ("TH", "RH", "TM", "RM") for n in (3, 96, 145)] * 2
    bench.connect()
    for _ in range(300):
        garbage = rng.randbytes(rng.randrange(30))
        rng.choice(bench.keyboards).type(garbage if rng.random() < 0.1 else rng.choice(words))
        bench.run(rng.choice([0, 0, 0.05, 0.3, 1.5]))
    for keyboard in bench.keyboards:
        keyboard.unsent.clear()
        keyboard.modem.power_cycle()
        keyboard.command("ATE0+FCLASS=1")
    bench.run(70)
    assert bench.clock.deadline is None
    caller, answerer = bench.keyboards
    caller.command("ATD2")
    answerer.until("RING")


@pytest.mark.parametrize(
    "line",
    [
        *("ATS2=255S30=0W1&W", "AT+FCL=10;+FAE=0;+FRY=3", "AT&F&C1&D2&S0&Q5\\N3%C0", "ATI4"),
        *("AT&H1&I0&R2", "AT+FCLASS=2;+FCLASS=0;+FAA=1;+FCR=1"),
    ],
)
def test_common_set_up_strings_are_accepted(modem, line):
    assert modem.command(line)[-1] == "OK"


def test_an_adaptive_answer_takes_a_fax_call_in_class_0():
    caller, answerer = Bench().keyboards
    assert answerer.command("AT+FAE=1;+FCLASS=0;A") == ["NO CARRIER"]
    caller.type(b"ATD1\r")
    answerer.until("RING")
    assert answerer.command("ATA") == ["FAX"]
    answerer.until("CONNECT")
