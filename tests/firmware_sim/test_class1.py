"""T.31 over a perfect line: what is heard, what is not, and how long it takes."""

import random

import pytest

from faxemu.findings import Side
from faxemu.modem import dle, hdlc
from faxemu.modem.class1 import CLASS1_CODES
from faxemu.t30.carriers import Carrier
from faxemu.t30.signals import CarrierSignal, FrameSignal, ToneSignal
from tests.firmware_sim.bench import CSI, DIS, MCF, Bench, bits

PAGE = b"\0" + random.Random(1).randbytes(9000) + b"\x10\x10\x10\0"
FCD = [bytes([0xFF, 3, 6, n]) + random.Random(n).randbytes(256) for n in range(5)]
RCP = bytes.fromhex("ff0386")


@pytest.fixture
def bench():
    return Bench()


def test_the_start_of_a_call(bench):
    caller, answerer = bench.keyboards
    caller.command("ATD2")
    bench.run(3)
    answerer.command("ATA")
    answerer.until("CONNECT")
    answerer.type(CSI + dle.END)
    answerer.until("CONNECT")
    answerer.type(DIS + dle.END)
    assert caller.received("OK") == CSI + hdlc.fcs(CSI)
    caller.command("AT+FRH=3")
    assert dle.DleUnstuffer().feed(caller.until("OK"))[0] == DIS + hdlc.fcs(DIS)
    ced, csi, dis, carrier = bench.signals
    assert ced == ToneSignal(pytest.approx(0.2), pytest.approx(2.8), Side.ANSWERER, "CED")
    assert carrier.t == pytest.approx(2.875)
    assert csi.t - carrier.t == pytest.approx(1.0)
    assert csi.end - csi.t == pytest.approx((hdlc.bits_on_line(CSI) + 8) / 300)
    assert (dis.t, dis.octets) == (pytest.approx(csi.end), DIS)


def test_cng_is_heard_by_a_silent_answerer(bench):
    caller, answerer = bench.keyboards
    caller.command("ATS7=9D2")
    answerer.until("RING")
    answerer.command("ATH1")
    caller.until("NO CARRIER")
    assert [(s.name, s.t, s.end) for s in bench.signals] == [("CNG", 3.5, 4), ("CNG", 7, 7.5)]


@pytest.mark.parametrize("piece_seconds", [1.0, 0.05])
@pytest.mark.parametrize("code", [24, 48, 72, 96, 73, 145])
def test_fast_data_takes_its_time_and_arrives_out_of_step(code, piece_seconds):
    bench = Bench(piece_seconds=piece_seconds)
    caller, answerer = bench.connect()
    answerer.command(f"AT+FRM={code}")
    start = bench.clock.now
    caller.send(f"AT+FTM={code}", PAGE)
    assert bits(answerer.received("NO CARRIER")).index(bits(PAGE)) % 8 != 0
    carrier, _ = CLASS1_CODES[code]
    expected = carrier.training_seconds() + 8 * len(PAGE) / carrier.bit_rate
    assert bench.clock.now - start == pytest.approx(expected, abs=0.02)
    assert caller.words() == ["OK"]
    assert [signal.data for signal in bench.signals] == [PAGE]


@pytest.mark.parametrize(
    ("sent", "heard", "late"),
    [(96, 97, 0), (96, 72, 0), (146, 146, 0), (145, 146, 0), (145, 145, 0.5)],
)
def test_a_wrong_late_or_untrained_listener_hears_nothing(bench, sent, heard, late):
    caller, answerer = bench.connect()
    caller.send(f"AT+FTM={sent}", PAGE)
    bench.run(late)
    answerer.command(f"AT+FRM={heard}")
    caller.until("OK")
    bench.run(100)
    assert answerer.words() == []
    assert answerer.command("") == ["OK"]


def test_short_training_works_after_a_long_one(bench):
    caller, answerer = bench.connect()
    for code in (145, 146):
        answerer.command(f"AT+FRM={code}")
        caller.send(f"AT+FTM={code}", PAGE)
        assert bits(PAGE) in bits(answerer.received("NO CARRIER"))
        caller.until("OK")


def test_the_other_kind_of_carrier_is_reported(bench):
    caller, answerer = bench.connect()
    answerer.command("AT+FRH=3")
    caller.send("AT+FTM=96", PAGE)
    answerer.until("+FCERROR")
    caller.until("OK")
    answerer.command("AT+FRM=96")
    caller.send("AT+FTH=3", MCF)
    answerer.until("+FCERROR")
    caller.until("OK")
    answerer.command("AT+FAR=1;+FRM=96")
    caller.send("AT+FTH=3", MCF)
    answerer.until("+FRH:3")
    assert answerer.received("OK")[:-2] == MCF


def test_frames_wait_for_a_slow_reader_but_not_for_a_late_one(bench):
    caller, answerer = bench.connect()
    answerer.command("AT+FRH=3")
    caller.send("AT+FTH=3", CSI)
    caller.type(DIS + dle.END)
    caller.until("OK")
    assert answerer.received("OK")[:-2] == CSI
    answerer.type(b"AT+FRH=3\r")
    assert answerer.received("OK")[:-2] == DIS
    caller.send("AT+FTH=3", MCF)
    bench.run(1.05)
    answerer.command("AT+FRH=3")
    assert answerer.until("NO CARRIER").split() == [b"CONNECT", b"NO", b"CARRIER"]


def test_frames_sent_by_the_modem_on_a_fast_carrier(bench):
    caller, answerer = bench.connect()
    answerer.command("AT+FRM=96")
    caller.send("AT+FTH=96", FCD[0])
    for frame in [*FCD[1:], RCP, b""]:
        caller.until("CONNECT")
        caller.type(dle.stuff(frame) + dle.END)
    frames = hdlc.Deframer().feed(answerer.received("NO CARRIER"))
    assert [frame[:2] for frame in frames] == [(frame, True) for frame in [*FCD, RCP]]
    assert caller.words() == ["OK"]


def test_frames_received_by_the_modem_on_a_fast_carrier(bench):
    caller, answerer = bench.connect()
    caller.send("AT+FTM=96", hdlc.encode([*FCD, RCP], opening=200))
    for frame in [*FCD, RCP]:
        answerer.type(b"AT+FRH=96\r")
        assert answerer.received("OK") == frame + hdlc.fcs(frame)
    caller.until("OK")
    tapped = bench.of_kind(FrameSignal)
    assert [(s.octets, s.carrier) for s in tapped] == [(f, Carrier.V29_9600) for f in [*FCD, RCP]]
    assert tapped[1].end - tapped[0].end == pytest.approx((hdlc.bits_on_line(FCD[1]) + 8) / 9600)
    assert bench.of_kind(CarrierSignal)[0].data == b""


def test_the_buffer_is_finite_and_xoff_comes_only_when_selected(bench):
    caller, _ = bench.connect()
    caller.send("AT+FTM=96", PAGE)
    assert len(caller.unsent) > len(PAGE) - 4200
    assert caller.until("OK") == b"\r\nOK\r\n"
    assert caller.command("AT+FLO=1") == ["OK"]
    caller.send("AT+FTM=96", PAGE)
    flow = caller.until("OK").removesuffix(b"\r\nOK\r\n")
    assert flow == b"\x13\x11" * (len(flow) // 2) != b""


def test_xoff_from_the_computer_holds_received_data(bench):
    caller, answerer = bench.connect()
    answerer.command("AT+FLO=1;+FRM=96")
    answerer.type(b"\x13")
    caller.send("AT+FTM=96", PAGE)
    caller.until("OK")
    assert answerer.read() == b""
    answerer.type(b"\x11")
    assert bits(PAGE) in bits(answerer.received("NO CARRIER"))


@pytest.mark.parametrize(
    ("command", "data", "result", "seconds"),
    [
        ("AT+FTM=96", b"\x01", "OK", 0.253),
        ("AT+FTM=96", b"\x00", "ERROR", 5.26),
        ("AT+FTM=96", b"", "ERROR", 5),
        ("AT+FTH=3", b"\xff", "ERROR", 5),
        ("AT+FTH=96", b"", "ERROR", 5),
        ("AT+FTH=3", bytes(2000), "ERROR", 0),
    ],
)
def test_underrun_and_overrun(bench, command, data, result, seconds):
    caller, _ = bench.connect()
    start = bench.clock.now
    caller.command(command)
    caller.type(data)
    caller.until(result)
    assert bench.clock.now - start == pytest.approx(seconds, abs=0.03)


def test_dle_sub_stands_for_two_dles(bench):
    caller, answerer = bench.connect()
    answerer.command("AT+FDD=1;+FRH=3")
    caller.command("AT+FTH=3")
    caller.type(MCF + b"\x10\x1a" + dle.END)
    assert MCF + b"\x10\x1a" in answerer.until("OK")


def test_silence_and_pauses(bench):
    caller, answerer = bench.connect()
    start = bench.clock.now
    assert caller.command("AT+FTS=8;+FTH=3") == []
    answerer.command("AT+FRS=20")
    caller.until("CONNECT")
    assert bench.clock.now - start == pytest.approx(0.08)
    caller.type(MCF + dle.END)
    caller.until("OK")
    start = bench.clock.now
    answerer.until("OK")
    assert bench.clock.now - start == pytest.approx(0.2)


def test_a_far_hang_up_is_only_silence(bench):
    caller, answerer = bench.connect()
    answerer.command("AT+FRH=3")
    caller.command("ATH")
    bench.run(600)
    assert answerer.words() == []


def test_an_abort_ends_the_stream(bench):
    caller, answerer = bench.connect()
    answerer.command("AT+FRM=96")
    caller.send("AT+FTM=96", PAGE)
    bench.run(3)
    answerer.type(b"\x18")
    assert answerer.read().endswith(b"\x10\x03\r\nOK\r\n")
