"""Line faults: their text form, and what each does to what is heard."""

import random

import pytest

from faxemu.errors import InputError
from faxemu.findings import Side
from faxemu.modem import dle, hdlc
from faxemu.t30.carriers import Carrier
from faxemu.t30.frames import frame_name
from faxemu.t30.signals import CarrierSignal, FrameSignal
from firmware_sim.faults import Faults
from tests.firmware_sim.bench import CSI, DCS, DIS, MCF, Bench

FCD = [bytes([0xFF, 3, 6, n]) + random.Random(n).randbytes(256) for n in (0, 1, 31, 126, 255)]
RCP = bytes.fromhex("ff0386")
ZEROS = bytes(18000)


def say(keyboard, *frames):
    keyboard.command("AT+FTH=3")
    keyboard.type(b"".join(dle.stuff(frame) + dle.END for frame in frames))
    keyboard.until("OK")


def send(keyboard, data, code=145):
    keyboard.send(f"AT+FTM={code}", data)
    keyboard.until("OK")


def heard(bench):
    frames = bench.of_kind(FrameSignal)
    return [frame_name(frame.octets) + "?" * (not frame.good) for frame in frames]


def errors(bench):
    return [int.from_bytes(signal.data).bit_count() for signal in bench.of_kind(CarrierSignal)]


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("", "must begin with lose"),
        ("mislay:MCF", "must begin with lose"),
        ("lose", "expected lose:TARGET"),
        ("lose:MFC", "MFC is not a T.30 frame"),
        ("lose:MCF2", "only FCD takes a number"),
        ("lose:FCD256", "from 0 to 255"),
        ("lose:MCF:0", "turns count from 1"),
        ("lose:MCF:3-2", "turns count from 1"),
        ("lose:MCF@sender", "caller or answerer"),
        ("lose:MCF=RTN", "only replace"),
        ("replace:MCF", "two control frames"),
        ("replace:page=RTN", "two control frames"),
        ("burst:20", "a time and a length"),
        ("bursts:0+1", "from 0.01"),
        ("delay:-1", "seconds from 0"),
        ("cut:1e999", "seconds from 0"),
        ("ber:nan", "a bit error rate"),
        ("lose:MCF\n:\x1b", "expected lose:TARGET"),
    ],
)
def test_a_bad_spec_gives_one_line(spec, cause):
    with pytest.raises(InputError, match=cause) as error:
        Faults.parse([spec])
    assert str(error.value).isprintable()


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("lose:MCF", "MCF CSI DIS MCF"),
        ("damage:mcf:2", "MCF MCF? CSI DIS MCF"),
        ("damage:MCF:2-", "MCF MCF? CSI DIS MCF?"),
        ("damage:MCF@caller:all", "MCF? MCF CSI DIS MCF?"),
        ("lose:frame:4", "MCF MCF DIS MCF"),
        ("lose:DIS:2", "MCF MCF CSI MCF"),
        ("replace:MCF=RTN:1-2", "RTN RTN CSI DIS MCF"),
        ("drop:CSI", "MCF MCF DIS MCF"),
        ("cut:CSI", "MCF MCF"),
    ],
)
def test_faults_by_protocol_position(spec, expected):
    bench = Bench(spec)
    caller, answerer = bench.connect()
    say(caller, MCF)
    say(answerer, MCF)
    say(answerer, CSI, DIS)
    say(caller, MCF)
    assert heard(bench) == expected.split()


def test_a_number_may_have_its_unit():
    typed = Faults.parse(["noise:20dB", "clock:-5ppm", "offset:7Hz", "echo:0.2s", "packet-loss:5%"])
    assert typed == Faults.parse(
        ["noise:20", "clock:-5", "offset:7", "echo:0.2", "packet-loss:0.05"]
    )
    assert Faults.parse("loss:0.5dB").loss == 0.5


def test_a_lost_frame_is_silence_and_a_damaged_one_is_an_error():
    bench = Bench("lose:MCF", "damage:MCF:2")
    caller, answerer = bench.connect()
    answerer.command("AT+FRH=3")
    say(caller, MCF)
    assert (answerer.words(), bench.signals) == ([], [])
    say(caller, MCF)
    assert not hdlc.has_good_fcs(answerer.received("ERROR"))


@pytest.mark.parametrize("piece_seconds", [1.0, 0.05, 0.001])
@pytest.mark.parametrize(
    ("spec", "missing"),
    [("damage:FCD31", [2]), ("lose:FCD255", [4]), ("lose:FCD:2-4", [1, 2, 3]), ("lose:RCP", [5])],
)
def test_single_ecm_frames_are_struck(spec, missing, piece_seconds):
    bench = Bench(spec, piece_seconds=piece_seconds)
    caller, answerer = bench.connect()
    answerer.command("AT+FRM=145")
    frames = [*FCD, RCP]
    send(caller, hdlc.encode(frames, opening=30))
    arrived = [f for f, good, _ in hdlc.Deframer().feed(answerer.received("NO CARRIER")) if good]
    assert arrived == [frame for n, frame in enumerate(frames) if n not in missing]


def test_tcf_is_the_carrier_after_dcs():
    bench = Bench("damage:TCF:2", "lose:page")
    caller, _ = bench.connect()
    for _ in range(2):
        say(caller, DCS)
        send(caller, ZEROS)
        send(caller, ZEROS)
    assert [count > 0 for count in errors(bench)] == [False, False, False, True, False]


def test_a_lost_training_is_a_carrier_that_nobody_can_receive():
    bench = Bench("lose:training")
    caller, answerer = bench.connect()
    answerer.command("AT+FRM=145")
    send(caller, ZEROS)
    assert answerer.words() == []
    assert [(s.carrier, s.data) for s in bench.signals] == [(Carrier.V17_14400, b"")]


def test_after_carrier_loss_the_line_is_still_loud():
    bench = Bench("drop:page")
    caller, answerer = bench.connect()
    answerer.command("AT+FRM=145")
    caller.send("AT+FTM=145", ZEROS)
    assert len(answerer.received("NO CARRIER")) == pytest.approx(1800, abs=5)
    answerer.command("AT+FRS=50")
    answerer.until("OK")
    assert caller.words() == ["OK"]


@pytest.mark.parametrize(("code", "share"), [(145, 1), (121, 1 / 2), (96, 1 / 4), (48, 1 / 16)])
def test_bit_errors_halve_with_each_step_down(code, share):
    bench = Bench(ber=0.02)
    send(bench.connect()[0], ZEROS, code)
    assert errors(bench) == [pytest.approx(8 * len(ZEROS) * 0.02 * share, rel=0.2)]


def test_noise_depends_on_the_seed_alone():
    def page(seed, piece_seconds):
        bench = Bench(ber=1e-3, seed=seed, piece_seconds=piece_seconds)
        send(bench.connect()[0], ZEROS)
        return bench.signals[0].data

    assert page(1, 1.0) == page(1, 0.05) != page(2, 1.0)


def test_a_burst_hits_only_its_own_time():
    bench = Bench("burst:10+0.5")
    send(bench.connect()[0], ZEROS)
    (page,) = bench.signals
    hit = [page.t + 1.393 + index / 1800 for index, octet in enumerate(page.data) if octet]
    assert (hit[0], hit[-1]) == pytest.approx((10, 10.5), abs=0.01)


def test_delay_and_echo():
    bench = Bench("delay:0.3", "echo")
    caller, answerer = bench.connect()
    answerer.command("AT+FRH=3")
    say(caller, MCF)
    said = bench.clock.now
    caller.command("AT+FRH=3")
    assert answerer.received("OK")[:-2] == MCF
    assert bench.clock.now - said == pytest.approx(0.3)
    assert caller.received("OK")[:-2] == MCF
    assert [frame.side for frame in bench.of_kind(FrameSignal)] == [Side.CALLER, Side.ANSWERER]
