"""The live receiver and transmitter, each against libspandsp in the opposite role."""

import functools

import numpy as np
import pytest

from faxemu.dsp import events, transmit
from faxemu.dsp.heard import Burst, Tone
from faxemu.dsp.levels import RATE
from faxemu.dsp.transmitter import LiveTransmitter
from faxemu.modem import hdlc
from faxemu.t30.carriers import FAST_CARRIERS, Carrier, Modulation
from tests import needs
from tests.dsp import calls, line, live, spandsp

DATA = np.random.default_rng(5).bytes(1200)
FRAMES = [b"\xff\x03\x43" + b"0010 555 1+".ljust(20), b"\xff\x13\x83\x00\x62\xf8\x44"]
FINEST = (Carrier.V17_14400, Carrier.V29_9600, Carrier.V27_4800)

every_fast_carrier = pytest.mark.parametrize("carrier", FAST_CARRIERS, ids=str)


def is_v17(carrier):
    return carrier.modulation is Modulation.V17


def v21(frames=FRAMES):
    return line.sent(Carrier.V21, hdlc.encode(frames, opening=37, closing=2))


@functools.cache
def sender_s_side(carrier, gap=0.075, page=DATA):
    """DCS, TCF, a page and another command; and when the page's training starts."""
    tcf = line.sent(carrier, bytes(carrier.bit_rate * 3 // 16))
    page = line.sent(carrier, page, short=is_v17(carrier))
    first = np.concatenate([line.silence(0.3), v21(), line.silence(gap), tcf, line.silence(1)])
    return np.concatenate([first, page, line.silence(gap), v21(), line.silence(1)]), len(
        first
    ) / RATE


def assert_all_arrived(received, carrier, data=DATA):
    dcs, tcf, page, command = received
    assert dcs.good_frames == command.good_frames == FRAMES
    assert (tcf.trained.carrier, tcf.trained.short_training) == (carrier, False)
    assert (page.trained.carrier, page.trained.short_training) == (carrier, is_v17(carrier))
    assert tcf.data.startswith(bytes(carrier.bit_rate * 3 // 16))
    assert page.data.startswith(data)


@every_fast_carrier
@pytest.mark.parametrize("is_told", [False, True], ids=["found", "told"])
def test_every_rate_on_a_line_with_everything_wrong(carrier, is_told):
    sound = line.everything(sender_s_side(carrier)[0], *((-6, -1) if is_told else (-35, 1)))
    received = live.receive(sound, carrier if is_told else None)
    assert_all_arrived(received, carrier)
    assert received[2].on.short_training == is_v17(carrier)


@every_fast_carrier
def test_events_are_prompt(carrier):
    received = live.receive(line.with_noise(sender_s_side(carrier)[0], -45), carrier)
    for burst in received:
        is_v21 = burst.on.carrier is Carrier.V21
        assert burst.on.carrier in (carrier, Carrier.V21)
        assert burst.on_at - burst.on.t < (0.2 if is_v21 else 0.6)
        assert burst.off_at - burst.off.t < (0.07 if is_v21 else 0.12)
    assert received[2].on.t == pytest.approx(sender_s_side(carrier)[1], abs=0.04)


@pytest.mark.parametrize("carrier", FINEST, ids=str)
@pytest.mark.parametrize("gap", [0, 0.02])
def test_carriers_that_follow_without_the_proper_gap(carrier, gap):
    assert_all_arrived(live.receive(sender_s_side(carrier, gap)[0], carrier), carrier)


@pytest.mark.parametrize("carrier", FINEST, ids=str)
def test_a_burst_that_is_over_before_the_equaliser_has_been_refined(carrier):
    data = DATA[: carrier.bit_rate // 40]
    sound = line.with_noise(line.distorted(sender_s_side(carrier, page=data)[0]), -46)
    received = live.receive(sound, carrier)
    assert_all_arrived(received, carrier, data)
    assert len(received[2].data) < 1.3 * len(data)


@pytest.mark.parametrize("size", [1, 80, 240, 8000])
def test_the_size_of_the_packets_makes_no_difference(size):
    sound = line.spaced(v21(FRAMES[1:]), line.sent(Carrier.V29_9600, DATA), gap=0.2)
    odd, usual = ([event for _, event in live.timed_events(sound, size=n)] for n in (size, 160))
    assert odd == usual


@pytest.mark.parametrize("carrier", FINEST, ids=str)
def test_the_carrier_is_held_through_lost_packets(carrier):
    sound, start = sender_s_side(carrier)
    first = round((start + carrier.training_seconds(True) + 0.1) * 50)
    _, _, page, _ = live.receive(sound, carrier, lost=range(first, first + 10))
    assert page.data.startswith(DATA[:30])
    assert line.holds_bits(page.data, DATA[-60:])


def test_a_packet_lost_from_a_short_training_costs_no_data():
    sound, start = sender_s_side(Carrier.V17_14400)
    for number in range(round(start * 50), round(start * 50) + 6):
        _, _, page, _ = live.receive(sound, Carrier.V17_14400, lost=[number])
        assert line.holds_bits(page.data, DATA)


def test_one_lost_packet_anywhere_in_v21_costs_no_frame():
    sound = line.spaced(v21())
    for number in range(55, 114, 2):
        (burst,) = live.receive(sound, lost=[number])
        assert burst.good_frames == FRAMES


def test_a_frame_that_is_cut_short_is_bad():
    (burst,) = live.receive(line.spaced(v21()[: round(1.4 * RATE)]))
    assert [(frame.octets[:3], frame.good) for frame in burst.frames] == [(FRAMES[0][:3], False)]


def test_a_training_that_breaks_off_ends_without_data():
    sound = line.spaced(transmit.modulate(Carrier.V17_14400, DATA)[:4000], v21(), gap=0.5)
    broken, command = live.receive(sound)
    assert (broken.data, command.good_frames) == (b"", FRAMES)
    assert broken.off_at < 1.15


@pytest.mark.parametrize(("sent", "name"), [("CNG", "CNG"), ("CED", "CED"), ("ANSam", "CED")])
def test_a_tone_is_reported_at_its_onset(sent, name):
    sound = line.with_noise(line.spaced(spandsp.tone(sent, 3), gap=0.5), -35)
    (on_at, on), (off_at, off) = live.timed_events(sound)
    assert (on, off) == (events.ToneOn(on.t, name), events.ToneOff(off.t, name))
    assert on_at - on.t < 0.36
    assert off_at - off.t < 0.18
    assert off.t - on.t == pytest.approx(0.5 if sent == "CNG" else 2.7, abs=0.12)


@pytest.mark.parametrize("idle", [0, 8 / 32768], ids=["mu-law", "A-law"])
def test_times_count_the_dead_silence_that_is_not_looked_at(idle):
    sound = np.concatenate([line.silence(7.013), v21(), line.silence(3)])
    first, second = live.receive(np.tile(sound, 2) + idle)
    assert first.good_frames == second.good_frames == FRAMES
    assert first.on.t == pytest.approx(7.013, abs=0.04)
    for earlier, later in zip(first.frames, second.frames, strict=True):
        assert later.end - earlier.end == pytest.approx(len(sound) / RATE, abs=0.005)


def test_speech_and_noise_give_no_event():
    assert list(live.timed_events(line.with_noise(line.speech(15), -45))) == []
    assert list(live.timed_events(line.with_noise(line.silence(5), -20))) == []


def test_a_real_sender_is_received_as_from_its_recording(tmp_path):
    path = needs.shared("data/calls/v29-mr-sender.wav")
    linear = calls.sox(path, tmp_path / "linear.wav", "-b", "16", "-e", "signed")
    received = live.receive(np.pad(calls.read_wav(linear), (0, RATE)))
    assert [len(burst.good_frames) for burst in received] == [2, 0, 0, 1, 1]
    page = max((getattr(signal, "data", b"") for signal in calls.only_call(path).signals), key=len)
    assert received[2].data.startswith(page[:-8])


def drained(transmitter):
    blocks = [transmitter.read(160)]
    while transmitter.is_sending:
        blocks.append(transmitter.read(160))
    return np.concatenate([*blocks, line.silence(0.2)])


def sent_in_real_time(carrier, short):
    """The data comes in pieces, each up to 40 ms after it was due."""
    transmitter, blocks, done = LiveTransmitter(), [], 0
    transmitter.start_carrier(carrier, short)
    while done < len(DATA):
        seconds = len(blocks) / 50 - carrier.training_seconds(short)
        if len(blocks) % 2 and seconds > 0:
            due = int((seconds + 0.02) * carrier.bit_rate / 8)
            transmitter.send_data(DATA[done:due])
            done = due
        blocks.append(transmitter.read(160))
    transmitter.stop()
    return np.concatenate([*blocks, drained(transmitter)])


@every_fast_carrier
def test_spandsp_decodes_what_we_send_in_pieces(carrier):
    bursts = [sent_in_real_time(carrier, short) for short in (False, is_v17(carrier))]
    drifting = (line.through_g711(line.clocked(line.shifted(b, 5), 50)) for b in bursts)
    for data in spandsp.demodulate(carrier, *drifting):
        assert data.startswith(DATA)


def test_spandsp_reads_our_frames_however_late_they_are_handed_over():
    transmitter = LiveTransmitter()
    transmitter.start_carrier(Carrier.V21)
    transmitter.send_frame(FRAMES[0])
    early = transmitter.read(2 * RATE + 7)
    transmitter.send_frame(FRAMES[1], good=False)
    transmitter.send_frame(FRAMES[1])
    transmitter.stop()
    sound = np.concatenate([early, drained(transmitter)])
    (bits,) = spandsp.demodulate(Carrier.V21, sound)
    frames = [(octets, good) for octets, good, _ in hdlc.Deframer().feed(bits)]
    assert frames == [(FRAMES[0], True), (FRAMES[1], False), (FRAMES[1], True)]
    (burst,) = line.hear(sound)
    assert burst.frames[0].t - burst.t == pytest.approx(1, abs=0.1)


def test_signals_keep_their_lengths_and_the_gaps_between_them():
    transmitter = LiveTransmitter()
    transmitter.start_tone("CED")
    parts = [transmitter.read(3 * RATE)]
    transmitter.stop()
    parts.append(transmitter.read(600))
    transmitter.start_carrier(Carrier.V21)
    transmitter.send_frame(FRAMES[1])
    transmitter.stop()  # long before the frame has gone
    parts.append(transmitter.read(600))
    transmitter.start_carrier(Carrier.V27_4800)
    transmitter.send_data(DATA)
    transmitter.stop()
    sound = np.concatenate([*parts, drained(transmitter)])
    tone, dcs, tcf = line.hear(sound, (Tone, Burst))
    assert spandsp.hears_tone("CED", sound)
    assert (tone.t, tone.end) == pytest.approx((0.06, 3.06), abs=0.011)
    assert (dcs.t - tone.end, tcf.t - dcs.end) == pytest.approx((0.075, 0.075), abs=0.015)


@pytest.mark.parametrize(("data", "idle"), [(b"\x55\x01", b"\0"), (b"\x55\x7e", b"\x7e")])
def test_when_the_data_runs_out_the_carrier_idles(data, idle):
    transmitter = LiveTransmitter()
    transmitter.start_carrier(Carrier.V29_9600)
    transmitter.send_data(data)
    sound = line.spaced(transmitter.read(RATE))
    transmitter.abort()
    assert not transmitter.is_sending
    assert not transmitter.read(160).any()
    assert spandsp.demodulate(Carrier.V29_9600, sound)[0].startswith(data + idle * 500)
    with pytest.raises(ValueError, match="no carrier"):
        transmitter.send_data(data)
