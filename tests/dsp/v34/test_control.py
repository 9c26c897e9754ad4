import numpy as np
import pytest

from faxemu.dsp.buffer import SampleBuffer
from faxemu.dsp.events import FrameReceived
from faxemu.dsp.framing import FLAG_BITS, stuffed_bits
from faxemu.dsp.levels import RATE, dbm0, mean_power
from faxemu.dsp.transmit import tone
from faxemu.dsp.v34.control import AC, ALT, PPH, SH, ControlTransmitter
from faxemu.dsp.v34.control_receiver import ControlReceiver, MPhHeard, Signal, SignalHeard
from faxemu.dsp.v34.info import E, MPh
from firmware_sim.analogue import Impairments, impair
from tests.dsp import line

FRAMES = [b"\xff\x13" + bytes(range(n, n + 20)) for n in range(4)]
OFFER = MPh(bit_rate=28800, states=64, precoder=(0.25j, -0.5, 0j))
BOTH = pytest.mark.parametrize("caller", [True, False], ids=["caller", "answerer"])


def burst(caller, rate=1200, opening=PPH, frames=FRAMES, level=-14, data_gain=1.0):
    transmitter = ControlTransmitter(caller, level)
    offers = 2 * OFFER.bits() * (opening is PPH)
    data = 10 * FLAG_BITS + b"".join(stuffed_bits(frame) + FLAG_BITS for frame in frames)
    parts = [transmitter.signal(opening), transmitter.modulate(16 * ALT + offers + E)]
    rest = [transmitter.modulate(data + b"\1" * 60, rate), transmitter.finish()]
    return np.concatenate([*parts, data_gain * np.concatenate(rest)])


def hear(samples, caller, packet=160, lost=()):
    buffer = SampleBuffer()
    receiver, events = ControlReceiver(buffer, caller), []
    for start in range(0, len(samples), packet):
        piece = samples[start : start + packet]
        if start // packet in lost:
            buffer.mark_lost(start, start + packet)
            piece = 0 * piece
        buffer.append(piece)
        events += receiver.step()
    return events, receiver


def signals(events):
    return [event.signal for event in events if isinstance(event, SignalHeard)]


def frames(events):
    return [event.octets for event in events if isinstance(event, FrameReceived) and event.good]


def points(samples, count):
    """The caller's first symbols on the grid of Figure 5, by a demodulator of the test's own."""
    times = np.arange(len(samples)) / RATE
    mixed = samples * np.exp(-2j * np.pi * 1200 * times)
    hertz = np.fft.fftfreq(len(mixed), 1 / RATE)
    lines = np.fft.fft(mixed) * np.cos(np.pi / 2 * np.clip((abs(hertz) - 75) / 450, 0, 1))
    symbols = np.exp(2j * np.pi * np.outer((1.5 + np.arange(count)) / 600, hertz)) @ lines
    return symbols / abs(symbols[0]) * 2**0.5


def sent(make):
    transmitter = ControlTransmitter(True, -14)
    return np.concatenate([*make(transmitter), transmitter.finish(), line.silence(0.05)])


@pytest.mark.parametrize(
    ("signal", "expected"),
    [
        (PPH, 4 * [1 + 1j, 1 + 1j, -1 + 1j, 1 + 1j, 1 + 1j, -1 - 1j, -1 + 1j, -1 - 1j]),
        (SH, 12 * [1 + 1j, -1 + 1j] + 4 * [-1 - 1j, 1 - 1j]),
        (np.tile(AC, 8), 8 * [1 + 1j, -1 - 1j]),
    ],
    ids=["PPh", "Sh", "AC"],
)
def test_the_signals_have_the_points_of_the_text(signal, expected):
    samples = sent(lambda transmitter: [transmitter.signal(signal)])
    assert points(samples, len(expected)) == pytest.approx(expected, abs=0.05)


def test_bits_choose_a_point_and_turn_it_clockwise():
    """The caller's scrambler leaves its first 18 bits alone."""
    bits = bytes([1, 0, 0, 0, 0, 1, 1, 0, 1, 1, 0, 1, 0, 0, 1, 1])
    samples = sent(lambda t: [t.signal(AC[:1]), t.modulate(bits, 2400)])
    assert points(samples, 5)[1:] * 5**0.5 == pytest.approx(
        [1 - 1j, -1 - 3j, -1 + 3j, 3 + 3j], abs=0.1
    )


@BOTH
@pytest.mark.parametrize("rate", [1200, 2400])
def test_the_levels_and_the_spectrum_are_those_of_figure_13(caller, rate):
    samples = ControlTransmitter(caller, -10).modulate(b"\1" * 20 * rate, rate)
    guard = np.exp(2j * np.pi * 1800 / RATE * np.arange(len(samples)))
    amplitude = 2 * np.vdot(guard, samples) / len(samples)
    samples = samples - (amplitude * guard).real
    assert dbm0(mean_power(samples)) == pytest.approx(-10 if caller else -11, abs=0.1)
    assert dbm0(abs(amplitude) ** 2 / 2) == pytest.approx(-17, abs=0.1) or caller
    assert dbm0(abs(amplitude) ** 2 / 2) < -60 or not caller

    pieces = samples[: len(samples) // 320 * 320].reshape(-1, 320) * np.hanning(320)
    spectrum = 10 * np.log10((abs(np.fft.rfft(pieces)) ** 2).mean(axis=0))
    centre = (1200 if caller else 2400) // 25
    spectrum -= spectrum[centre - 2 : centre + 3].mean()
    limits = {125: (-0.75, 0.75), 300: (-4, -2), 400: (-9, -5), 450: (-17, -9), 550: (-99, -20)}
    for hertz, (least, most) in limits.items():
        assert least < spectrum[[centre - hertz // 25, centre + hertz // 25]].mean() < most


@BOTH
@pytest.mark.parametrize("packet", [160, 37, 8000])
def test_a_burst_is_reported_in_order_with_its_times(caller, packet):
    events, receiver = hear(line.spaced(burst(caller)), caller, packet)
    assert signals(events) == [Signal.PPH, Signal.E, Signal.ONES, Signal.LOSS]
    assert [e.parameters for e in events if isinstance(e, MPhHeard)] == [OFFER, OFFER]
    assert frames(events) == FRAMES
    symbols = [(event.t - 0.3) * 600 - 1 for event in events[:5]]
    assert symbols == pytest.approx([0, 48, 48 + 94, 48 + 188, 48 + 188 + 10 + 40], abs=1)
    assert receiver.level == pytest.approx(-14 if caller else -15, abs=0.3)


@BOTH
@pytest.mark.parametrize("opening", [PPH, SH], ids=["PPh", "Sh"])
@pytest.mark.parametrize(("rate", "noise"), [(1200, 14), (2400, 22)])
@pytest.mark.parametrize("sign", [1, -1])
def test_frames_cross_a_poor_line_under_our_own_echo(caller, opening, rate, noise, sign):
    far = line.distorted(line.spaced(burst(caller, rate, opening), gap=0.1))
    far = impair(far, Impairments(noise=noise, loss=20, clock=200 * sign, offset=7 * sign))
    echo = burst(not caller, frames=4 * FRAMES)[: len(far)]
    events, receiver = hear(far + echo, caller)
    assert (frames(events), receiver.rate) == (FRAMES, rate)


def test_16_points_may_be_laid_around_the_4():
    events, _ = hear(line.spaced(burst(True, 2400, data_gain=5**0.5)), True)
    assert frames(events) == FRAMES


def test_the_clock_is_followed_through_a_long_wait():
    many = 30 * FRAMES
    samples = impair(line.spaced(burst(False, 2400, SH, many)), Impairments(noise=25, clock=200))
    assert frames(hear(samples, False, 8000)[0]) == many


@pytest.mark.parametrize("opening", [PPH, SH], ids=["PPh", "Sh"])
def test_a_lost_packet_costs_no_more_than_the_frames_that_it_touches(opening):
    whole = burst(False, opening=opening, frames=FRAMES[:3])
    samples = impair(line.spaced(whole, gap=0.105), Impairments(noise=25, offset=3))
    for packet in range(5, len(whole) // 160):
        events, _ = hear(samples, False, lost=[packet])
        assert signals(events)[1:] == [Signal.E, Signal.ONES, Signal.LOSS], packet
        assert frames(events), packet


def test_a_frame_just_before_ac_is_read_from_a_recording():
    data = 16 * ALT + E + 8 * FLAG_BITS + stuffed_bits(FRAMES[0]) + FLAG_BITS
    samples = sent(lambda t: [t.signal(SH), t.modulate(data), t.signal(np.tile(AC, 90))])
    for gap in 0.1, 0.15, 0.2, 0.25:
        events, _ = hear(line.spaced(samples, gap=gap), True, 8000)
        assert (frames(events), signals(events)[-1]) == (FRAMES[:1], Signal.AC)


@pytest.mark.parametrize(("seconds", "is_turn"), [(0.05, False), (0.7, False), (1.1, True)])
def test_ones_before_the_first_flag_are_idling_unless_they_last(seconds, is_turn):
    data = b"\1" * round(1200 * seconds) + 2 * FLAG_BITS + stuffed_bits(FRAMES[0]) + FLAG_BITS
    samples = sent(lambda t: [t.signal(SH), t.modulate(16 * ALT + E + data + FLAG_BITS)])
    events, _ = hear(line.spaced(samples), True)
    assert (Signal.ONES in signals(events), frames(events)) == (is_turn, FRAMES[:1])


def test_ac_is_reported_once_it_has_lasted_100_ms():
    def ac(seconds):
        return sent(lambda t: [t.signal(np.tile(AC, round(300 * seconds)))])

    assert signals(hear(line.spaced(ac(0.06)), True)[0]) == []
    (event,) = hear(line.spaced(ac(1)), True)[0]
    assert (event.signal, event.end - 0.3) == (Signal.AC, pytest.approx(0.11, abs=0.01))


@BOTH
def test_noise_speech_ansam_and_the_other_direction_are_nothing(caller):
    noise = line.with_noise(line.silence(3), -14)
    samples = line.spaced(noise, line.speech(3), tone("ANSam", 1), burst(not caller, level=-6))
    assert hear(samples, caller, 8000)[0] == []
