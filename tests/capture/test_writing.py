"""Calls written as sound."""

import numpy as np
import pytest

from faxemu.analysis.examine import examine
from faxemu.capture.audio.writer import WavWriter
from faxemu.capture.call import Call, Source
from faxemu.capture.format import CaptureWriter
from faxemu.capture.importers import read_capture
from faxemu.capture.writers import open_capture
from faxemu.errors import OutputError
from faxemu.findings import Side
from faxemu.t30.carriers import Carrier
from faxemu.t30.signals import CarrierSignal, FrameSignal
from tests.dsp import calls, spandsp
from tests.interop import fax_tiff


def emulate(folder, profile, capture):
    source = fax_tiff.write(folder / f"{capture}.tif", [calls.page()])
    sides = "--sender", profile, "--receiver", profile
    out = folder / f"{capture}-out.tif"
    calls.faxemu("loopback", source, "-o", out, *sides, "--capture", folder / capture)
    return folder / capture


def frames(call):
    return [signal for signal in call.signals if isinstance(signal, FrameSignal)]


@pytest.mark.parametrize("profile", ["basic", "ecm"])
def test_an_emulated_call_reads_back_and_spandsp_receives_it(profile, tmp_path):
    path = emulate(tmp_path, profile, "call.wav")
    heard, sent = calls.only_call(path), calls.only_call(emulate(tmp_path, profile, "call.faxcap"))
    assert [(f.side, f.octets) for f in frames(heard)] == [(f.side, f.octets) for f in frames(sent)]
    assert [f.end for f in frames(heard)] == pytest.approx([f.end for f in frames(sent)], abs=0.03)
    assert calls.holds_page(heard)
    assert examine(heard).findings == examine(sent).findings == []

    left = calls.sox(path, tmp_path / "left.s16", effects=("remix", "1"))
    machine = spandsp.Terminal(tmp_path / "received.tif", sending=False, ecm=True)
    pcm = np.fromfile(left, np.int16)
    for block in np.resize(np.pad(pcm, (0, 40_000)), (len(pcm) // 160 + 200, 160)):
        machine.hear(block / 32768)
        machine.read(len(block))
    assert machine.code == 0
    assert np.array_equal(fax_tiff.read(tmp_path / "received.tif"), [calls.page()])


def test_bad_frames_stay_bad_and_frames_without_a_carrier_get_one(tmp_path):
    sent = [
        FrameSignal(2.0, 2.7, Side.ANSWERER, b"\xff\x03\x40" + b" " * 20, good=False),
        FrameSignal(2.7, 3.0, Side.ANSWERER, b"\xff\x13\x80\x00\xee\xf8"),
        FrameSignal(5.0, 5.1, Side.CALLER, b"\xff\x03\x06\x00" + bytes(64), True, Carrier.V29_7200),
        FrameSignal(7.0, 7.2, Side.CALLER, b"\xff\x13\xfb"),
    ]
    with WavWriter(tmp_path / "two.wav") as writer:
        writer.add_call(Call(Source.LOG, sent))
        writer.add_call(Call(Source.LOG, sent))
    for call in read_capture(tmp_path / "two.wav"):
        facts = [[(f.side, f.octets, f.good, f.carrier) for f in fs] for fs in (frames(call), sent)]
        assert facts[0] == facts[1]


def test_a_terminal_s_view_is_given_the_usual_preambles_and_gaps(tmp_path):
    with open_capture(tmp_path / "port.wav", Source.MODEM) as tap:
        for t, side, fcf in ((1.0, Side.CALLER, 0x2F), (1.5, Side.ANSWERER, 0x8C)):
            tap(FrameSignal(t + 0.3, t + 0.5, side, bytes([0xFF, 0x13, fcf])))
            tap(CarrierSignal(t, t + 0.5, side, Carrier.V21))
    command, eop, response, mcf = calls.only_call(tmp_path / "port.wav").signals
    lengths = eop.t - command.t, response.t - command.end, mcf.t - response.t
    assert lengths == pytest.approx((1, 0.075, 1), abs=0.02)


def test_the_extension_chooses_the_format_and_nothing_is_overwritten(tmp_path):
    with open_capture(tmp_path / "a.WAV") as sound, open_capture(tmp_path / "a.faxcap") as lines:
        assert (type(sound), type(lines)) == (WavWriter, CaptureWriter)
    assert calls.only_call(tmp_path / "a.WAV").not_fax == "silence"
    with pytest.raises(OutputError, match="already exists"):
        open_capture(tmp_path / "a.WAV")
    with pytest.raises(OutputError, match="cannot write"):
        open_capture(tmp_path / "absent" / "a.wav")
