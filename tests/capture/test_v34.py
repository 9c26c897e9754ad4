"""V.34 as sound: written, read back, and heard in recordings of other makers' modems."""

import functools
import struct
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from faxemu.analysis.examine import examine
from faxemu.analysis.redact import redact
from faxemu.capture.audio.recording import Recording
from faxemu.capture.audio.rtp import G711Listener
from faxemu.capture.audio.writer import render
from faxemu.capture.call import Call, NotFax, Source, StartUp
from faxemu.capture.format import write_capture
from faxemu.capture.writers import PcapWriter
from faxemu.dsp.levels import RATE
from faxemu.dsp.v34.control import AC, ControlTransmitter
from faxemu.dsp.v34.info import MP, PcmInfo1a
from faxemu.dsp.v34.parameters import Band, SymbolRate
from faxemu.dsp.v34.sequences import PP
from faxemu.findings import Side
from faxemu.modem.call import ModemCall
from faxemu.t30.carriers import Carrier
from faxemu.t30.signals import FrameSignal
from faxemu.voip.rtp import parse_rtp
from firmware_sim import replay
from tests import needs
from tests.dsp import calls, line
from tests.dsp.v34.duplex import End, duplex_call, info_sound
from tests.t30.harness import connect, receiving, scribble, sending
from tests.voip.super_g3 import MMR, fax

PAGES = [scribble(1), scribble(2, rows=30)]
QUIET = np.zeros((4 * RATE, 2))


@functools.cache
def simulated(*faults):
    """The call as the simulated line had it, and as its sender recorded it."""
    sent = Call(Source.MODEM)
    caller = ModemCall(sending(PAGES, MMR), "1", tap=sent.records.append)
    call = connect(caller, ModemCall(receiving(MMR), wait=60), faults, models=("v34", "v34"))
    return Call(Source.LINE, call.signals), sent


def sound_of(call):
    pieces = list(render(call))
    sound = np.zeros((max(start + len(samples) for _, start, samples in pieces) + RATE // 2, 2))
    for side, start, samples in pieces:
        sound[start : start + len(samples), int(side is Side.ANSWERER)] += samples
    return sound


@functools.cache
def clean():
    return sound_of(simulated()[0])


def hear_all(sound):
    sound = sound.reshape(len(sound), -1)
    recording = Recording(sound.shape[1])
    recording.feed(sound)
    return recording.calls()


def hear(sound):
    (call,) = hear_all(sound)
    return call


def frames_of(signals):
    frames = (signal for signal in signals if isinstance(signal, FrameSignal) and signal.good)
    return [(frame.side, frame.carrier, frame.octets) for frame in frames]


def pages_of(call):
    return [received.page.image for _, received in examine(call).analysis.decode()]


def measured_at(call, text):
    return next(each.t for each in call.measurements if each.text == text)


@functools.cache
def clean_call():
    return hear(clean())


RECORDERS = {
    "stereo": lambda sound: sound,
    "swapped and weak": lambda sound: sound[:, ::-1] / 50,
    "mono": lambda sound: line.through_g711(sound.sum(axis=1)),
    "mono with echo": lambda sound: line.with_echo(sound.sum(axis=1), 0.15, -20),
}


@pytest.mark.parametrize("name", RECORDERS)
def test_a_written_call_is_read_back(name):
    call = hear(RECORDERS[name](clean()))
    verdict = examine(call)
    assert frames_of(call.signals) == frames_of(simulated()[0].signals)
    assert (verdict.outcome, verdict.all_findings, call.gaps) == ("ok", [], [])
    assert pages_of(call) == PAGES
    assert "33600 bit/s from the caller (3429 baud, " in verdict.diagnosis
    assert call.facts["V.8 JM"].startswith("send fax; V.34 half-duplex")


def test_a_change_of_rate_is_written_and_replayed():
    recorded, _ = simulated("lose:page")
    call = hear(sound_of(recorded))
    assert frames_of(call.signals) == frames_of(recorded.signals)
    assert call.v34.directions[Side.CALLER].bit_rates == (33600, 28800)
    assert all(replay(call, side).ok for side in ("sender", "receiver"))


def test_a_modem_that_is_faster_than_a_line_gives_only_the_order():
    _, sent = simulated()
    signals = [r for r in sent.records if hasattr(r, "carrier")]
    hurried = [replace(r, t=-n % 5 / 10, end=-n % 5 / 10) for n, r in enumerate(signals)]
    call = Call(Source.MODEM, hurried)
    assert pages_of(call) == PAGES
    assert frames_of(hear(sound_of(call)).signals) == frames_of(signals)


@pytest.mark.parametrize(
    ("faults", "poll"), [(["noise:28", "echo:0.1", "clock:100", "drop:5+0.3"], False), ([], True)]
)
def test_a_pcap_has_the_frames_and_pages_of_the_live_call(faults, poll, tmp_path):
    with PcapWriter(tmp_path / "call.pcap") as packets:
        live = fax(PAGES, faults, poll=poll, packets=packets)
    call = calls.only_call(tmp_path / "call.pcap")
    source = Side.ANSWERER if poll else Side.CALLER
    arrived = [f for f in live.heard if f.side is source]
    assert frames_of(s for s in call.signals if s.side is source) == frames_of(arrived)
    assert (examine(call).outcome, pages_of(call)) == ("ok", PAGES)
    assert calls.accusations(call) == ["v34-retrain"] * bool(faults)


@pytest.mark.parametrize(
    ("phase", "mark", "seconds"),
    [
        (1, "V.34 line probing", -0.45),
        (2, "V.34 line probing", 0.3),
        (3, "V.34 training", 0.2),
        (4, "V.34 training", 0.7),
    ],
)
def test_a_start_up_that_stops(phase, mark, seconds):
    sound = clean()[: round((measured_at(clean_call(), mark) + seconds) * RATE)]
    cut, failed = examine(hear(sound)), examine(hear(np.concatenate([sound, QUIET])))
    assert (cut.outcome, cut.findings) == ("incomplete", [])
    assert (failed.outcome, [f.rule for f in failed.findings]) == (
        "no-carrier",
        ["v34-start-up-failed"],
    )
    for verdict, fate in (cut, "cut"), (failed, "failed"):
        assert f"phase {phase} " in verdict.diagnosis
        assert verdict.to_json()["v34"].items() >= {"start_up": fate, "phase": phase}.items()


def test_a_start_up_has_failed_if_t30_follows_menus_that_chose_v34():
    sound = clean()[: round((measured_at(clean_call(), "V.34 line probing") - 0.25) * RATE)]
    dis = FrameSignal(1.0, 1.2, Side.ANSWERER, bytes.fromhex("ff138000ee78"), True, Carrier.V21)
    report = hear(np.concatenate([sound, sound_of(Call(Source.LINE, [dis]))])).v34
    assert (report.start_up, report.phase) == (StartUp.FAILED, 1)


def test_a_start_up_has_failed_if_one_modem_calls_for_a_retrain_in_vain():
    sound = clean()[: round((measured_at(clean_call(), "V.34 training") + 0.5) * RATE)]
    ac = ControlTransmitter(False, -14).signal(np.resize(AC, 8 * 600))
    assert (
        hear(np.concatenate([sound, QUIET[:RATE], np.outer(ac, (0, 1))])).v34.start_up == "failed"
    )


def test_a_recording_that_lacks_the_start_up_has_no_rate_and_blames_nobody():
    call = hear(clean()[round((measured_at(clean_call(), "V.34 training") + 0.2) * RATE) :])
    verdict = examine(call)
    assert (verdict.outcome, verdict.result.bit_rate, verdict.findings) == ("ok", 0, [])
    assert [gap.side for gap in call.gaps] == [Side.CALLER] * len(PAGES)


def test_a_recording_too_noisy_for_its_blocks_blames_nobody():
    call = hear(line.with_noise(clean().sum(axis=1), -35))
    assert (examine(call).outcome, calls.accusations(call)) == ("ok", [])
    assert f"{Carrier.V34_33600} is too noisy to be read reliably" in [g.text for g in call.gaps]


def test_a_capture_of_packets_may_begin_in_a_block():
    listener, start = G711Listener(), measured_at(clean_call(), "V.34 33600 block") + 0.2
    for number, at in enumerate(range(round(start * RATE), len(clean()) - 160, 160)):
        for channel, side in enumerate(Side):
            payload = line.g711_octets(clean()[at : at + 160, channel])
            header = struct.pack(">BBHII", 0x80, 0, number, at, channel)
            listener.feed(side, parse_rtp(number / 50, header + payload, "ulaw"))
    assert examine(listener.finish()).outcome == "ok"


def test_one_call_after_another():
    first, second = hear_all(np.concatenate([clean(), clean()[:, ::-1]]))
    assert pages_of(first) == pages_of(second) == PAGES


def test_the_report_is_stored_and_outlasts_redaction(tmp_path):
    write_capture(tmp_path / "call.faxcap", [redact(clean_call())])
    stored = calls.only_call(tmp_path / "call.faxcap")
    assert stored.v34.to_json() == clean_call().v34.to_json()
    assert len(stored.measurements) == len(clean_call().measurements)


def test_a_recording_without_v34_does_not_load_its_receivers(tmp_path):
    path = calls.write_wav(tmp_path / "call.wav", calls.recording())
    script = "import sys; from faxemu.capture.importers import read_capture as read; "
    script += "read(sys.argv[1]); sys.exit('faxemu.dsp.v34' in sys.modules)"
    subprocess.run([sys.executable, "-c", script, path], check=True)


# Data calls between hardware modems


def hardware(name):
    return calls.read_wav(needs.shared(f"data/v34/{name}.wav")).reshape(-1, 2)[: 21 * RATE]


@pytest.mark.parametrize(
    ("name", "baud", "rates"),
    [
        ("acer-acermodem56surf-31200-31200", 3200, (31200, 31200)),  # after V.8 bis
        ("banksia-wavesp336-33600-33600", 3429, (33600, 33600)),
        ("conexant-rs56-31200-28800", 3200, (28800, 31200)),
    ],
)
def test_a_data_call(name, baud, rates):
    call = hear(hardware(name))
    verdict = examine(call)
    assert (call.not_fax, verdict.outcome, verdict.all_findings) == (NotFax.DATA, "no-fax", [])
    for side, rate in zip(Side, rates, strict=True):
        assert f"{rate} bit/s from the {side} ({baud} baud, " in verdict.diagnosis
        assert 28 < call.v34.directions[side].snr < 40


def test_a_data_call_that_cannot_be_read_has_not_failed():
    sound = hardware("acer-acermodem56surf-31200-31200")
    assert hear(sound.sum(axis=1)).v34.start_up is StartUp.MIXED
    assert hear(sound[:, 0]).v34.start_up is StartUp.UNREADABLE
    noisy = np.stack([line.with_noise(sound[:, n], -28, n) for n in range(2)], axis=1)
    assert hear(noisy).v34.start_up is StartUp.UNREADABLE


def bit_rates_of(sound):
    report = hear(sound).v34
    assert report.start_up is StartUp.DONE
    return [report.directions[side].bit_rates for side in Side]


def swapped_and_late(sound, times):
    """The echo that has crossed the line so many times."""
    return np.roll(sound[:, :: (-1) ** times], times * RATE // 4, axis=0) / 4**times


def without(sound, side, t):
    spoilt = sound.copy()
    spoilt[round(t * RATE) :][:160, int(side is Side.ANSWERER)] = 0
    return spoilt


HARD_RECORDERS = {
    "crosstalk of -6 dB": lambda sound: sound + sound[:, ::-1] / 2,
    "echo of echo": lambda sound: sum(swapped_and_late(sound, times) for times in range(4)),
    "a packet lost in INFO1c": lambda sound: without(sound, Side.CALLER, 10.7),
    "a packet lost in INFO1a": lambda sound: without(sound, Side.ANSWERER, 10.91),
}


@pytest.mark.parametrize("name", HARD_RECORDERS)
def test_a_data_call_that_was_recorded_badly(name):
    sound = HARD_RECORDERS[name](hardware("conexant-rs56-31200-28800"))
    assert bit_rates_of(sound[8 * RATE : 19 * RATE]) == [(28800,), (31200,)]


@pytest.mark.parametrize("md", [PP[:120], np.ones(3000)], ids=["like PP", "a tone"])
def test_a_data_call_with_md_and_two_symbol_rates(md):
    asks = [MP(caller_bit_rate=21600, asymmetric=True)]
    caller = End(asks, (21600,), Band(SymbolRate.S2743, high_carrier=True), md)
    answerer = End(asks, (28800,), Band(SymbolRate.S3000), md, points=16)
    assert bit_rates_of(duplex_call(caller, answerer, 0.1)) == [(21600,), (28800,)]


@pytest.mark.parametrize("trn_seconds", [0, 0.3])
def test_a_data_call_changes_its_rates_and_clears_down(trn_seconds):
    fast = MP(asymmetric=True)
    asks = [fast, replace(fast, answerer_bit_rate=26400), MP(caller_bit_rate=0)]
    caller = End(asks, (33600, 33600, 0), renegotiation_trn_seconds=trn_seconds)
    answerer = End(3 * [fast], (33600, 26400, 0))
    sound = duplex_call(caller, answerer, 0.5)
    for noise in -70, -34:  # In the second, no data can be read.
        noisy = np.stack([line.with_noise(sound[:, n], noise, n) for n in range(2)], axis=1)
        assert bit_rates_of(noisy) == [(33600,), (33600, 26400)]


def test_v90_is_not_called_v34():
    sound = hardware("acer-acermodem56surf-31200-31200")[: 12 * RATE].copy()
    start, info = round(10.7 * RATE), info_sound(False, PcmInfo1a())
    sound[start : round(10.9 * RATE), 1] = np.pad(info, (0, RATE // 5 - len(info)))
    # V.92 may begin without the menus of V.8, which would tell of its digital modem.
    assert hear(np.concatenate([sound[round(8.35 * RATE) :], QUIET])).v34 is None


def test_the_modem_that_dialled_may_have_the_answerers_part():
    sound = hardware("conexant-rs56-31200-28800")
    swapped = np.concatenate([sound[: round(8.6 * RATE)], sound[round(8.6 * RATE) :, ::-1]])
    assert bit_rates_of(swapped) == [(31200,), (28800,)]


def test_v32_bis_is_not_called_v34():
    call = hear(hardware("banksia-mymodem144-V32bis-14400-14400"))
    assert (call.v34, examine(call).diagnosis) == (None, "The capture holds a data call.")
