"""Good calls, badly recorded. Nobody may be blamed, and what can be read must be."""

from pathlib import Path

import numpy as np
import pytest

import firmware_sim
from faxemu.analysis.examine import examine
from faxemu.capture.importers import read_capture
from faxemu.dsp import transmit
from faxemu.dsp.framing import FLAG_BITS, stuffed_bits
from faxemu.dsp.heard import Burst, Tone
from faxemu.dsp.levels import RATE
from faxemu.modem import hdlc
from faxemu.t30.carriers import Carrier
from faxemu.t30.signals import CarrierSignal, FrameSignal, ToneSignal
from tests.dsp import calls, line
from tests.dsp.calls import accusations, findings_of, frames_of, holds_page

CASES = Path(__file__).parents[1] / "cases" / "captures"
FRAMES = "dis TSI DCS cfr EOP mcf DCN"
EOP, MCF = b"\xff\x13\x2f", b"\xff\x13\x8c"


@pytest.fixture
def hear(tmp_path):
    return lambda sound: calls.only_call(calls.write_wav(tmp_path / "call.wav", sound))


def case(name):
    return calls.only_call(CASES / f"{name}.gz")


def clean_call():
    return calls.read_wav(CASES / "clean-call.wav.gz")


def carriers(call):
    return [signal for signal in call.signals if isinstance(signal, CarrierSignal)]


def command(frame, flags=37, level=-14):
    return transmit.modulate(Carrier.V21, hdlc.encode([frame], flags, closing=2), level=level)


def test_v21_clock():
    sound = calls.read_wav(CASES / "v21-clock.wav.gz")
    for alignment in range(80):
        (burst,) = line.hear(np.pad(sound, (alignment, 0)))
        assert [(f.octets.hex(), f.good) for f in burst.frames] == [("ff1380000e78", True)]


def test_echo_of_holed_preamble():
    call = case("echo-of-holed-preamble.pcap")
    assert (frames_of(call), accusations(call)) == (FRAMES, [])
    ((rule, side, text),) = [(f.rule, f.side, f.text) for f in call.findings]
    assert (rule, side) == ("echo", "caller")
    assert "233 ms" in text


@pytest.mark.parametrize("at", [0.1, 0.3, 0.5])
@pytest.mark.parametrize("seconds", [0.1, 0.3, 0.45])
@pytest.mark.parametrize("delay", [0.04, 0.6])
def test_any_hole_in_a_preamble_with_any_echo(at, seconds, delay, hear):
    sound = line.with_dropout(clean_call(), 4.335 + at, seconds)
    call = hear(np.stack([sound, 0.06 * line.delayed(sound, delay)], axis=1))
    assert (frames_of(call), accusations(call)) == (FRAMES, [])
    assert calls.figure(call, "delay", "echo") == pytest.approx(1000 * delay, abs=3)


def test_a_weak_answer_is_not_the_echo_of_a_damaged_command(hear):
    damaged = line.with_dropout(command(EOP), 1.0, 0.12)
    call = hear(line.spaced(damaged, command(MCF, level=-30), gap=0.075))
    assert [burst.end - burst.t < 1.3 for burst in carriers(call)] == [True, True]
    assert frames_of(call).lower().endswith("mcf")
    assert "echo" not in findings_of(call)


def test_an_echo_that_is_clearer_than_its_signal_is_read_at_the_signal_s_time(hear):
    sound = line.spaced(command(EOP), gap=0.5)
    channels = line.with_crackle(sound, 1.52, 0.05), 0.1 * line.delayed(sound, 0.2)
    (frame,) = [s for s in hear(np.stack(channels, axis=1)).signals if isinstance(s, FrameSignal)]
    assert (frame.octets, frame.good) == (EOP, True)
    assert frame.t == pytest.approx(0.5 + 37 / 37.5, abs=0.02)


def test_comfort_noise():
    call = case("comfort-noise.pcap")
    assert (frames_of(call), call.gaps, call.findings) == (FRAMES, [], [])
    assert "missing" not in call.facts["G.711 packets"]


def test_ansam_shallow():
    call = case("ansam-shallow.wav")
    assert [s.name for s in call.signals if isinstance(s, ToneSignal)] == ["ANSam"]
    assert accusations(call) == []


@pytest.mark.parametrize("reverses", [False, True])
@pytest.mark.parametrize("depth", [0, 0.05, 0.2, 0.3])
def test_ansam_of_any_depth_is_told_from_ced(depth, reverses):
    t = np.arange(3 * RATE) / RATE
    envelope = (1 + depth * np.sin(2 * np.pi * 15.1 * t)) * (1 - 2 * reverses * (t // 0.45 % 2))
    sound = line.shifted(line.spaced(transmit.tone("CED", 3) * envelope), 7)
    (tone,) = line.hear(line.with_noise(line.with_dropout(sound, 1.5), -30), Tone)
    assert tone.name == ("ANSam" if depth else "CED")


def test_stray_training():
    call = case("stray-training.wav")
    assert (len(examine(call).analysis.pages), accusations(call)) == (1, [])
    assert list(findings_of(call)) == ["stray-carrier"]


@pytest.mark.parametrize("carrier", [Carrier.V29_7200, Carrier.V27_4800], ids=str)
def test_a_scrap_before_the_call_or_after_it_is_no_page(carrier, hear):
    scrap = transmit.modulate(carrier, b"scrap" * 40)
    call = hear(line.spaced(scrap, clean_call(), scrap, gap=0.6))
    assert (len(examine(call).analysis.pages), accusations(call)) == (1, [])
    assert [finding.rule for finding in call.findings] == ["stray-carrier"] * 2


def test_a_whole_page_before_the_first_tone_is_another_call(tmp_path):
    page = transmit.modulate(Carrier.V29_9600, b"page" * 600)
    path = calls.write_wav(tmp_path / "two.wav", line.spaced(page, clean_call(), gap=1))
    first, second = read_capture(path)
    assert carriers(first)[0].data.startswith(b"page" * 600)
    assert (frames_of(second), second.findings) == (FRAMES, [])


def test_the_turn_off_sequence_is_not_data_and_is_not_replayed():
    tcf, page = [burst.data for burst in carriers(case("clean-call.wav")) if burst.data]
    assert (tcf, len(page)) == (bytes(1800), 373)
    assert firmware_sim.replay(CASES / "clean-call.wav.gz", "sender").to_json()["findings"] == []


POOR = {
    "faint": lambda x: line.at_level(x, -66),
    "hard clipping": lambda x: np.clip(60 * x, -1, 1),
    "echo at -8 dB": lambda x: line.with_echo(x, 0.25, -8),
    "echo at -12 dB": lambda x: line.with_echo(x, 0.15, -12),
    "noise in CED": lambda x: line.with_crackle(x, 1.5, 0.3),
    "noise over the start of CED": lambda x: line.with_crackle(x, 0.1, 0.4),
    "noise over the start of a preamble": lambda x: line.with_crackle(x, 8.25, 0.3),
    "a click in TCF": lambda x: line.with_crackle(x, 7.3, 0.002),
    "a click in the page": lambda x: line.with_crackle(x, 9.95, 0.002),
    "a recorder 1.25 % fast": lambda x: line.clocked(x, 12_500),
}


@pytest.mark.parametrize("fault", POOR)
def test_every_frame_is_read_and_nobody_is_blamed(fault, hear):
    call = hear(line.with_noise(POOR[fault](clean_call()), -95))
    assert (frames_of(call), accusations(call)) == (FRAMES, [])
    assert holds_page(call, calls.pages_of(case("clean-call.wav"))[0]) or call.gaps


def test_a_recording_that_stops_anywhere_blames_nobody(hear):
    sound = clean_call()
    for seconds in np.arange(1, 11, 0.31):
        call = hear(sound[: int(seconds * RATE)])
        assert accusations(call) == []
        assert "training-bad" not in findings_of(call)


def test_a_frame_under_noise_is_a_gap_but_one_that_was_sent_bad_is_not():
    bits = np.frombuffer(FLAG_BITS * 37 + stuffed_bits(EOP, good=False) + FLAG_BITS * 2, np.uint8)
    sounds = transmit.v21(bits), line.with_crackle(command(EOP), 1.06, 0.05, 0)
    (sent_bad,), (drowned,) = (line.hear(line.spaced(sound), Burst) for sound in sounds)
    assert ([frame.good for frame in sent_bad.frames], sent_bad.garbled) == ([False], ())
    ((t, end),) = drowned.garbled
    assert t < 1.36 < 1.41 < end


def test_a_response_without_even_readable_flags_is_a_gap_and_not_silence(hear):
    hiss = line.sloped(
        line.with_noise(line.silence(1.2), -5), [1400, 1550, 1950, 2100], [-60, 0, 0, -60]
    )
    sound = clean_call()
    sound[round(8.27 * RATE) :][: len(hiss)] = hiss  # in the place of CFR
    call = hear(sound)
    assert any(gap.covers(9.3, 9.3) for gap in call.gaps)
    assert accusations(call) == []
    assert hear(line.spaced(hiss)).signals == []


def test_a_command_after_a_damaged_one_is_a_burst_of_its_own():
    sound = line.spaced(line.with_crackle(command(EOP), 1.06, 0.05, 0), command(MCF), gap=0.075)
    _, answer = line.hear(sound, Burst)
    assert answer.frames[0].t - answer.t == pytest.approx(1, abs=0.03)


def test_a_clean_frame_needs_no_preamble():
    (burst,) = line.hear(line.spaced(command(EOP, flags=2)), Burst)
    assert [(frame.octets, frame.good) for frame in burst.frames] == [(EOP, True)]
