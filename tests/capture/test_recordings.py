"""Whole calls from WAV files."""

import io
import json
import subprocess
import sys
import time

import numpy as np
import pytest
from PIL import Image

from faxemu.analysis.examine import examine
from faxemu.capture.importers import read_capture
from faxemu.dsp import transmit
from faxemu.dsp.levels import RATE
from faxemu.modem import hdlc
from faxemu.t30.carriers import FAST_CARRIERS, Carrier
from faxemu.t30.signals import CarrierSignal, ToneSignal
from tests import needs
from tests.dsp import calls, line, spandsp
from tests.dsp.calls import accusations, figure, findings_of, frames_of, holds_page, recording
from tests.interop import fax_tiff

PLAIN = "csi dis TSI DCS cfr EOP mcf DCN"


@pytest.fixture
def hear(tmp_path):
    return lambda sound: calls.only_call(calls.write_wav(tmp_path / "call.wav", sound))


def each_channel(change, sound):
    return np.stack([change(channel) for channel in sound.T], axis=1)


def signals_of(call):
    return [(type(s).__name__, s.side) for s in call.signals]


@pytest.mark.parametrize(
    ("name", "frames"), [("sender", "TSI DCS EOP DCN"), ("both-sides", PLAIN)], ids=str
)
def test_a_real_call(name, frames):
    call = calls.only_call(needs.shared(f"data/calls/v29-mr-{name}.wav"))
    assert frames_of(call) == frames
    with Image.open(needs.shared("data/calls/v29-mr.page1.tif")) as image:
        assert holds_page(call, ~np.asarray(image))
    assert examine(call).outcome == ("incomplete" if name == "sender" else "ok")


@pytest.mark.parametrize("ecm", [False, True], ids=["plain", "ecm"])
@pytest.mark.parametrize("carrier", FAST_CARRIERS, ids=str)
def test_every_rate_on_a_line_with_everything_wrong(carrier, ecm, hear):
    level, sign = (-6, -1) if ecm else (-35, 1)
    call = hear(line.everything(recording(carrier, ecm).sum(axis=1), level, sign))
    assert frames_of(call).endswith(f"TSI DCS cfr {'PPS' if ecm else 'EOP'} mcf DCN")
    fast = [s for s in call.signals if isinstance(s, CarrierSignal) and s.carrier != Carrier.V21]
    assert fast[-1].carrier is carrier
    assert holds_page(call)
    assert set(findings_of(call)) == {"echo"}


def with_far_echo(sound):
    return sound + 0.056 * each_channel(lambda x: line.delayed(x, 0.12), sound[:, ::-1])


MIXES = {
    "stereo": lambda x: x,
    "answerer on the left": lambda x: x[:, ::-1],
    "mono": lambda x: x.sum(axis=1),
    "the same on both": lambda x: x @ np.ones((2, 2)),
    "one channel empty": lambda x: x @ np.array([[0, 1], [0, 1]]),
    "a different mix on each": lambda x: x @ np.array([[1, 0.3], [0.4, 1]]),
    "both louder on one": lambda x: x @ np.array([[1, 0.5], [0.4, 0.1]]),
    "each with the other's echo": with_far_echo,
    "an echo as long as a burst": lambda x: line.with_echo(x.sum(axis=1), 1.3, -30),
    "a distant caller": lambda x: line.with_echo(x @ [0.1, 2], 0.03),
    "a distant answerer": lambda x: line.with_echo(x @ [2, 0.1], 0.03),
}


@pytest.mark.parametrize("mix", MIXES)
def test_any_mix_gives_each_signal_once_and_from_its_side(mix, hear):
    sound = recording(Carrier.V29_9600)
    call = hear(line.with_noise(MIXES[mix](sound), -70))
    assert frames_of(call) == PLAIN
    assert sorted(signals_of(call)) == sorted(signals_of(hear(sound)))
    assert holds_page(call)
    assert examine(call).ok


def test_a_dcn_without_its_x_bit_still_goes_to_the_sender(hear):
    frames = (b"\xff\x13" + bytes([fcf]) for fcf in (0x2F, 0x8C, 0xFA))
    bursts = (transmit.modulate(Carrier.V21, hdlc.encode([frame], 37)) for frame in frames)
    assert frames_of(hear(line.spaced(*bursts, gap=0.1))) == "EOP mcf DCN"


def test_an_echo_on_the_other_channel_is_measured(hear):
    call = hear(with_far_echo(recording()))
    assert figure(call, "delay", "echo") == pytest.approx(120, abs=4)
    assert figure(call, "level", "echo") == pytest.approx(-25, abs=1)
    assert "25 dB down" in findings_of(call)["echo"]


def test_a_clean_call_is_measured_and_draws_no_finding(hear):
    call = hear(line.with_noise(recording(), -50))
    assert findings_of(call) == {}
    assert figure(call, "frequency", "CED") == 2100
    assert figure(call, "level", "V.21") == pytest.approx(-14, abs=0.5)
    assert figure(call, "noise") == pytest.approx(-50, abs=1.5)
    assert figure(call, "signal-to-noise ratio", "14400 training, good") == pytest.approx(38, abs=1)
    assert figure(call, "preamble") == pytest.approx(
        0.86 if spandsp.is_present() else 1.02, abs=0.02
    )
    assert 55 < figure(call, "gap before") < 110
    for picture in call.figures:
        with Image.open(io.BytesIO(picture.draw())) as image:
            assert len(image.getcolors(1 << 16)) > 3
    assert [picture.title for picture in call.figures] == ["Spectrogram", "Constellations"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda x: line.with_noise(x, -30), "line noise"),
        (lambda x: line.with_echo(x, 0.05, -14), "an echo 50 ms later"),
        (lambda x: np.clip(x * 9, -1, 1), "clipping"),
        (lambda x: np.tanh(14 * x) / 14, "distortion"),
        (lambda x: line.with_dropout(x, 9, 0.04), "a dropout"),
    ],
    ids=["noise", "echo", "clipping", "distortion", "dropout"],
)
def test_a_bad_training_is_given_its_cause(change, cause, hear):
    call = hear(change(recording().sum(axis=1)))
    assert cause in next(f.text for f in call.findings if f.rule == "training-bad")


@pytest.mark.parametrize(
    "spoil", [lambda x: line.with_noise(x, -31), lambda x: line.with_dropout(x, 11.8, 0.1)]
)
def test_the_sender_is_not_blamed_for_a_bad_recording(spoil, hear):
    call = hear(spoil(recording().sum(axis=1)))
    assert not holds_page(call)
    assert examine(call).findings == []


def test_one_side_only(hear):
    caller, answerer = (hear(channel) for channel in recording(ecm=True).T)
    assert frames_of(caller) == "TSI DCS PPS DCN"
    assert frames_of(answerer) == "csi dis cfr mcf"
    assert holds_page(caller)


@pytest.mark.parametrize("carrier", [Carrier.V17_14400, Carrier.V27_4800], ids=str)
def test_without_the_dcs_the_training_tells_the_modulation(carrier, hear):
    whole = hear(recording(carrier))
    tcf = next(s for s in whole.signals if isinstance(s, CarrierSignal) and s.data)
    call = hear(recording(carrier)[int((tcf.end + 0.02) * RATE) :].sum(axis=1))
    assert frames_of(call) == "cfr EOP mcf DCN"
    assert holds_page(call)


def test_a_recording_that_stops_in_the_page_says_so_and_keeps_the_rows(hear):
    page = [s for s in hear(recording()).signals if getattr(s, "data", b"")][-1]
    call = hear(recording()[: int((page.end - 0.3) * RATE)])
    (rows,) = calls.pages_of(call)
    assert np.array_equal(rows[:20], calls.page()[:20])
    assert [gap.end for gap in call.gaps] == [None]


@pytest.mark.parametrize(
    "carrier", [Carrier.V17_14400, Carrier.V29_9600, Carrier.V27_4800], ids=str
)
def test_a_page_whose_training_is_lost_is_read_with_the_last_equaliser(carrier, hear):
    sound = line.distorted(recording(carrier).sum(axis=1))
    page = [s for s in hear(sound).signals if getattr(s, "data", b"")][-1]
    call = hear(line.with_crackle(sound, page.t - 0.01, 0.14))
    (rows,) = calls.pages_of(call)
    assert np.array_equal(rows[-54:], calls.page()[-54:])
    assert any(gap.covers(page.t, page.t, page.side) for gap in call.gaps)
    assert accusations(call) == []


def test_a_page_with_no_training_at_all_is_a_gap_and_not_the_sender_s_fault(hear):
    sound = recording(Carrier.V27_2400).sum(axis=1)
    page = [s for s in hear(sound).signals if getattr(s, "data", b"")][-1]
    call = hear(sound[int((page.t + 1.2) * RATE) :])
    assert any(gap.covers(1, 1, page.side) for gap in call.gaps)
    assert accusations(call) == []


def test_several_calls_in_one_file(tmp_path):
    parts = recording(), np.zeros((20 * RATE, 2)), recording(Carrier.V29_9600, True)[:, ::-1]
    first, second = read_capture(calls.write_wav(tmp_path / "two.wav", np.concatenate(parts)))
    assert (frames_of(first), frames_of(second)) == (PLAIN, PLAIN.replace("EOP", "PPS"))
    assert holds_page(first)
    assert holds_page(second)
    assert second.signals[0].t < 1
    assert second.facts["Began"] == f"{len(parts[0]) // RATE + 20} s into the recording"


def modem_noise(seconds=4):
    """Stands in for V.34 or V.32 data: scrambled QAM with no Group 3 training."""
    data = np.random.default_rng(4).bytes(1800 * seconds)
    return transmit.modulate(Carrier.V17_14400, data, short_training=True)[2000:]


def after_v8(function, modulations):
    return line.spaced(spandsp.v8_negotiation(function, modulations).sum(axis=1), modem_noise())


OTHERS = {
    "v34": (lambda: after_v8(spandsp.V8_SEND_FAX, spandsp.V8_V34), "a V.34 call"),
    "v8 data": (lambda: after_v8(spandsp.V8_DATA, spandsp.V8_V34), "a data call"),
    "old data": (lambda: line.spaced(spandsp.tone("ANS/", 3), modem_noise()), "a data call"),
    "silence": (lambda: line.silence(3), "silence"),
    "hiss": (lambda: line.with_noise(line.silence(3), -60), "silence"),
    "nothing": (lambda: line.silence(0), "silence"),
    "speech": (lambda: line.speech(8), "speech or other sound, with no fax or modem signal"),
}


@pytest.mark.parametrize("name", OTHERS)
def test_what_is_no_fax_call_is_named(name, hear):
    make, instead = OTHERS[name]
    call = hear(make())
    assert call.not_fax == instead
    assert instead in examine(call).diagnosis
    assert call.figures[0].draw()


def test_an_unanswered_fax_call_is_still_one(hear):
    call = hear(line.shifted(line.spaced(spandsp.tone("CNG", 8)), 45))
    assert call.not_fax is None
    assert {(type(signal), signal.name) for signal in call.signals} == {(ToneSignal, "CNG")}
    assert "1145 Hz" in findings_of(call)["tone-off-frequency"]


@pytest.mark.realtime
def test_a_recording_made_by_the_rig(tmp_path):
    needs.library("spandsp")
    source = fax_tiff.write(tmp_path / "in.tif", [calls.page()])
    link, sound = tmp_path / "modem", tmp_path / "rig.wav"
    rig = [sys.executable, needs.shared("rig/spandsp-rig"), "machine", "--link", link, "--ecm"]
    rig += ["--receive", tmp_path / "out.tif", "--record", sound, "--timeout", "60"]
    with subprocess.Popen(rig, stdout=subprocess.DEVNULL) as machine:
        while not link.exists() and machine.poll() is None:
            time.sleep(0.05)
        calls.faxemu("send", source, "--port", link, "--number", "1")
    (call,) = json.loads(calls.faxemu("analyze", sound, "-o", tmp_path / "pages", "--json"))[
        "calls"
    ]
    assert (call["ok"], call["bit_rate"], call["ecm"]) == (True, 14400, True)
    assert np.array_equal(fax_tiff.read(tmp_path / "pages" / "call-1.tif"), [calls.page()])
