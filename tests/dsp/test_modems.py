"""Each tone and modem against libspandsp's in the opposite role."""

import numpy as np
import pytest

from faxemu.dsp import transmit
from faxemu.dsp._coders import Scrambler
from faxemu.dsp.heard import Burst, Menu, Tone
from faxemu.dsp.levels import RATE, Resampler, dbm0, mean_power
from faxemu.dsp.listener import Listener
from faxemu.dsp.modulators import TONE_HZ
from faxemu.modem import hdlc
from faxemu.t30.carriers import FAST_CARRIERS, Carrier, Modulation
from tests.dsp import line, spandsp

DATA = np.random.default_rng(1).bytes(600)
FRAMES = [b"\xff\x03\x40" + b"0010 555 1+".ljust(20), b"\xff\x13\x80\x00\xee\xf8"]

every_fast_carrier = pytest.mark.parametrize("carrier", FAST_CARRIERS, ids=str)


def has_short_training(carrier):
    return carrier.modulation is Modulation.V17


def frames_in(sound):
    return [[f.octets for f in burst.frames if f.good] for burst in line.hear(sound, Burst)]


@every_fast_carrier
@pytest.mark.parametrize("protection", [False, True])
def test_spandsp_decodes_what_we_send(carrier, protection):
    bursts = [
        transmit.modulate(carrier, DATA, short_training=short, echo_protection=protection)
        for short in (False, has_short_training(carrier))
    ]
    for data in spandsp.demodulate(carrier, *map(line.spaced, bursts)):
        assert data.startswith(DATA)
    assert dbm0(mean_power(bursts[0][-3000:-100])) == pytest.approx(-14, abs=0.4)


@pytest.mark.parametrize("carrier", [Carrier.V17_14400, Carrier.V17_7200], ids=str)
def test_spandsp_follows_our_short_training_at_any_level(carrier):
    for level in range(-38, -4, 3):
        sent = (
            transmit.modulate(carrier, DATA, short_training=s, level=level) for s in (False, True)
        )
        _, page = spandsp.demodulate(carrier, *(line.through_g711(line.spaced(s)) for s in sent))
        assert page.startswith(DATA), level


@every_fast_carrier
def test_we_decode_what_spandsp_sends(carrier):
    short = has_short_training(carrier)
    first = spandsp.modulate(carrier, DATA, echo_protection=True)
    tcf, page = line.hear(line.spaced(first, spandsp.modulate(carrier, DATA, short)), Burst)
    assert (tcf.carrier, tcf.short_training, tcf.echo_protection) == (carrier, False, True)
    assert (page.carrier, page.short_training, page.echo_protection) == (carrier, short, False)
    assert tcf.data.startswith(DATA)
    assert page.data.startswith(DATA)
    assert tcf.t == pytest.approx(0.3, abs=0.015)
    assert tcf.level == pytest.approx(-14, abs=0.6)
    lasts = carrier.training_seconds(short) + 8 * len(DATA) / carrier.bit_rate
    assert page.end - page.t == pytest.approx(lasts + 0.02, abs=0.02)


@pytest.mark.parametrize("carrier", [*filter(has_short_training, FAST_CARRIERS)], ids=str)
def test_a_short_training_is_enough_without_a_long_one_before_it(carrier):
    sound = line.distorted(line.spaced(spandsp.modulate(carrier, 3 * DATA, short=True)))
    (burst,) = line.hear(line.shifted(sound, 5), Burst)
    assert burst.carrier is carrier
    assert burst.data.startswith(3 * DATA)


def test_v27_breaks_up_repeating_patterns_as_spandsp_does():
    # Within a few tries the scrambler is left empty, and would then send zeros for ever.
    data = b"".join(bytes([lead]) + bytes(12) for lead in range(256))
    plain, guarded = (Scrambler(6, 7, guard, 0).scramble(bytes(99)) for guard in (False, True))
    assert (sum(plain), guarded.index(1)) == (0, 33)
    sent = line.spaced(transmit.modulate(Carrier.V27_4800, data))
    assert spandsp.demodulate(Carrier.V27_4800, sent)[0].startswith(data)
    (burst,) = line.hear(line.spaced(spandsp.modulate(Carrier.V27_4800, data)), Burst)
    assert burst.data.startswith(data)


def test_v21_both_ways():
    data = hdlc.encode(FRAMES, opening=37, closing=2)
    (bits,) = spandsp.demodulate(Carrier.V21, line.spaced(transmit.modulate(Carrier.V21, data)))
    assert [octets for octets, good, _ in hdlc.Deframer().feed(bits) if good] == FRAMES
    (burst,) = line.hear(line.spaced(spandsp.modulate(Carrier.V21, data)))
    assert [frame.octets for frame in burst.frames] == FRAMES
    assert (burst.t, burst.end) == pytest.approx((0.3, 0.3 + len(data) / 37.5), abs=0.01)
    assert burst.frames[0].t - burst.t == pytest.approx(37 / 37.5, abs=0.006)
    assert burst.level == pytest.approx(-14, abs=0.5)


def test_v21_in_loud_noise_and_off_frequency():
    sound = line.spaced(spandsp.modulate(Carrier.V21, hdlc.encode(FRAMES, opening=37)))
    assert frames_in(line.with_noise(line.shifted(sound, 12), -20)) == [FRAMES]


def test_a_dropout_in_v21_spoils_one_frame_and_does_not_end_the_burst():
    sound = line.spaced(spandsp.modulate(Carrier.V21, hdlc.encode(FRAMES, opening=37)))
    (burst,) = line.hear(line.with_dropout(sound, 1.6, 0.06))
    assert not burst.frames[0].good
    assert (burst.frames[-1].octets, burst.frames[-1].good) == (FRAMES[1], True)


def test_one_lost_packet_anywhere_in_v21_costs_no_frame():
    sound = line.spaced(spandsp.modulate(Carrier.V21, hdlc.encode(FRAMES, opening=37, closing=2)))
    for at in np.arange(1.2, 2.26, 0.033):
        assert frames_in(line.with_dropout(sound, at)) == [FRAMES]


@pytest.mark.parametrize(("pause", "level"), [(0.0, -14), (0.06, -14), (0.06, -40)])
def test_a_prompt_answer_is_a_burst_of_its_own(pause, level):
    command, answer = ([b"\xff\x13\x2f"], [b"\xff\x13\x8c"])
    first = transmit.modulate(Carrier.V21, hdlc.encode(command, opening=37))
    second = transmit.modulate(Carrier.V21, hdlc.encode(answer, opening=37), level=level)
    sound = line.spaced(np.concatenate([first, line.silence(pause), second]))
    assert frames_in(sound) == [command, answer]


@pytest.mark.parametrize(("name", "seconds"), [("CNG", 0.5), ("CED", 3), ("ANSam", 3)])
def test_spandsp_hears_our_tones(name, seconds):
    sound = line.spaced(transmit.tone(name, seconds))
    assert spandsp.hears_tone(name, sound)
    (tone,) = line.hear(sound)
    assert (tone.name, tone.t, tone.end) == pytest.approx((name, 0.3, 0.3 + seconds), abs=0.011)


@pytest.mark.parametrize(
    ("sent", "name", "reversals"),
    [("CNG", "CNG", False), ("CED", "CED", False), ("ANS/", "CED", True), ("ANSam", "ANSam", True)],
)
def test_we_hear_spandsp_s_tones(sent, name, reversals):
    sound = line.with_noise(line.shifted(line.spaced(spandsp.tone(sent, 3)), 11), -30)
    (tone,) = line.hear(sound)
    assert (tone.name, tone.reversals) == (name, reversals)
    assert tone.hertz == pytest.approx(TONE_HZ[name] + 11, abs=2)


def test_v8_menus_are_read_from_a_mix_of_both_sides():
    mix = spandsp.v8_negotiation(spandsp.V8_SEND_FAX, spandsp.V8_V34).sum(axis=1)
    menus = line.hear(mix, Menu)
    assert [(menu.channel, menu.octets[:2]) for menu in menus] == [(n, b"\x81\x45") for n in (1, 2)]


def test_speech_and_noise_are_not_signals():
    assert line.hear(line.with_noise(line.speech(30), -45), (Tone, Burst, Menu)) == []


def test_the_size_of_the_pieces_makes_no_difference():
    sound = line.spaced(transmit.tone("CED", 3), transmit.modulate(Carrier.V29_9600, 10 * DATA))
    listener = Listener()
    heard = [s for at in range(0, len(sound), 173) for s in listener.feed(sound[at : at + 173])]
    heard += listener.finish()
    summaries = [
        sorted((s.t, s.end, getattr(s, "data", b"")) for s in sounds)
        for sounds in (heard, line.hear(sound))
    ]
    assert summaries[0] == summaries[1]


@pytest.mark.parametrize("rate", [6000, 11025, 44100, 48000, 22051])
def test_resampling_keeps_the_band_and_drops_what_would_alias(rate):
    t = np.arange(int(2.5 * rate)) / rate
    sound = np.sin(2 * np.pi * 1234 * t) + (rate > 11000) * np.sin(2 * np.pi * 5000 * t)
    resampler = Resampler(rate, 1)
    pieces = [resampler.feed(piece[:, None]) for piece in np.array_split(sound, 7)]
    out = np.concatenate([*pieces, resampler.finish()])[:, 0]
    assert abs(len(out) - 2.5 * RATE) <= 1
    expected = np.sin(2 * np.pi * 1234 / RATE * np.arange(len(out)))
    assert abs(out - expected)[200:-200].max() < 1e-3
