import functools
import itertools

import numpy as np
import pytest

from faxemu.dsp.buffer import SampleBuffer, runs
from faxemu.dsp.events import FrameReceived
from faxemu.dsp.levels import RATE, dbm0, mean_power, unpack
from faxemu.dsp.transmit import tone
from faxemu.dsp.v34.control_channel import Retrain
from faxemu.dsp.v34.control_receiver import ControlReceiver, MPhHeard, Signal
from faxemu.dsp.v34.events import ControlUp, Ended, NotV34, PrimaryUp, Retraining, V8Begun
from faxemu.dsp.v34.info import MPh
from faxemu.dsp.v34.line import Phase
from faxemu.dsp.v34.modem import HalfDuplexModem
from faxemu.dsp.v34.parameters import Band, Mode, SymbolRate
from faxemu.dsp.v34.phase1 import Fallback
from faxemu.dsp.v34.receiver import PrimaryReceiver
from faxemu.dsp.v34.roles import agreed_mode
from firmware_sim.analogue import Impairments
from tests.dsp.v34.pair import COMMAND, RESPONSE, Pair, page

EITHER = pytest.mark.parametrize("role", ["source", "recipient"])
FOR_EVER = 1e9


def connected(**options):
    pair = Pair(**options)
    assert pair.connect()
    return pair


def rates(station):
    return [event.primary_rate for event in station.events(ControlUp)]


@functools.cache
def plain_call():
    pair = connected()
    assert pair.command()
    assert pair.block(page(4))
    return pair


def buffer_of(samples):
    buffer = SampleBuffer()
    buffer.append(samples)
    return buffer


def control_signals(pair, station):
    """What it sent on the control channel from phase 3 on, by kind."""
    events = ControlReceiver(buffer_of(station.sent), station is pair.caller).step()
    first = next(n for n, e in enumerate(events) if getattr(e, "signal", None) is Signal.PPH)
    return [(getattr(event, "signal", type(event)), event) for event in events[first:]]


def bursts(station):
    """The start and stop of each sound, in samples."""
    gaps = [(start, stop) for start, stop in runs(station.sent == 0) if stop - start > 80]
    edges = [0, *np.ravel(gaps), len(station.sent)]
    return [(start, stop) for start, stop in np.reshape(edges, (-1, 2)) if stop > start]


def test_a_call_reports_its_turns_and_frames_in_order():
    pair = plain_call()
    up = ControlUp(33600, 1200)
    source, recipient = ([getattr(e, "octets", e) for _, e in s.log] for s in pair.stations)
    assert source == [V8Begun(), up, RESPONSE, PrimaryUp(33600), up, RESPONSE]
    assert recipient == [V8Begun(), up, COMMAND, PrimaryUp(33600), *page(4), up, COMMAND]
    assert not pair.source.modem.is_sending


def test_the_source_leaves_70_ms_between_channels():
    """Before TRN, PPh, the block and Sh."""
    edges = np.ravel(bursts(plain_call().source)[-5:])[1:-1].reshape(-1, 2)
    assert np.diff(edges).ravel() / RATE == pytest.approx(4 * [0.07], abs=0.003)


def test_every_signal_from_phase_3_on_has_the_nominal_level():
    pair = plain_call()
    for station, count in (pair.source, 4), (pair.recipient, 2):
        for start, stop in bursts(station)[-count:]:
            assert dbm0(mean_power(station.sent[start:stop])) == pytest.approx(-14, abs=0.3)


@EITHER
def test_the_control_signals_have_the_order_and_the_lengths_of_figures_25_and_27(role):
    pair = plain_call()
    heard = control_signals(pair, getattr(pair, role))
    kinds, events = zip(*heard, strict=True)
    ones = [Signal.ONES] if role == "source" else []
    start_up = [Signal.PPH, MPhHeard, MPhHeard, Signal.E, FrameReceived, *ones, Signal.LOSS]
    assert list(kinds) == [*start_up, Signal.SH, Signal.E, FrameReceived]
    for before, after in (events[:2], events[-3:-1]):
        assert 16 <= (after.t - before.end) * 600 <= 120  # ALT
    assert (events[3].t - events[2].end) * 600 == pytest.approx(1.5, abs=1)  # MPh's fill
    assert (events[4].t - events[3].end) * 1200 >= 16  # two flags


def test_the_recipient_is_silent_from_the_ones_until_sh():
    pair = plain_call()
    source = dict(control_signals(pair, pair.source))
    (_, stop), (start, _) = bursts(pair.recipient)[-2:]
    assert source[Signal.ONES].end < stop / RATE < bursts(pair.source)[-3][1] / RATE
    assert 0 < start / RATE - source[Signal.SH].end < 0.06


def test_a_block_has_200_ms_of_flags_before_it():
    source = plain_call().source
    band = Band(SymbolRate.S3429)
    receiver = PrimaryReceiver(buffer_of(source.sent), band, True)
    training, _, block, _ = bursts(source)[-4:]
    receiver.expect_training(training[0], 4, 1000)
    receiver.receive()
    receiver.expect_data(block[0], Mode(band.symbol_rate, 33600, True, 64, True))
    data = receiver.receive()
    assert 0.2 <= 8 * data.index(b"\xdf") / 33600 <= 0.3  # the address, with its inserted zero
    assert b"\1" * round(0.025 * 33600) in unpack(data).tobytes()


@pytest.mark.parametrize("polls", [False, True])
def test_pages_cross_a_long_and_noisy_line_with_echo(polls):
    line = Impairments(noise=28, loss=10, clock=100, offset=-5)
    pair = connected(line=line, round_trip=0.7, echo=(0.02, -12), caller={"polls": polls})
    assert pair.answerer.modem.is_source is polls
    assert pair.deliver(page(8), tries=1)
    assert rates(pair.source) == rates(pair.recipient)
    assert 24000 <= min(rates(pair.source)) <= 26400
    assert not pair.source.events(Retraining)


def test_a_block_waits_for_an_echo_that_outlasts_the_round_trip():
    pair = connected(line=Impairments(loss=20), echo=(0.8, -40))
    pair.run(1)
    assert pair.deliver(page(4), tries=1)


@EITHER
def test_either_end_changes_the_rate_after_the_next_block(role):
    pair = connected()
    modem = getattr(pair, role).modem
    for fastest in 20000, 2400, 33600:
        modem.request_rate(fastest)
        assert pair.deliver(page(2, fastest), tries=1)
    assert rates(pair.source) == rates(pair.recipient) == [33600, 19200, 4800, 33600]
    assert not pair.source.events(Retraining)


def test_the_recipient_lowers_the_rate_while_the_line_is_worse():
    pair = connected()
    pair.change_line(Impairments(noise=26))
    assert pair.deliver(page(12), tries=3)
    assert 19200 <= rates(pair.source)[-1] <= 24000
    pair.change_line(Impairments())
    assert pair.deliver(page(3, 100), tries=1)
    assert rates(pair.source)[-1] >= 31200


def test_noise_that_drowns_the_rest_of_a_block_lowers_the_rate():
    pair = connected()
    modem = pair.source.modem
    modem.turn_to_primary()
    for frame in page(30):
        modem.send_frame(frame)
    modem.turn_to_control()
    assert pair.run(3, lambda: len(pair.recipient.frames) > 8)
    pair.change_line(Impairments(noise=22))
    assert pair.await_next(pair.source, ControlUp)
    assert rates(pair.source)[-1] < 28800


@pytest.mark.parametrize("is_marked", [False, True])
def test_a_dropout_does_not_lower_the_rate(is_marked):
    pair = connected()
    pair.source.muted, pair.source.is_marked = [(pair.now + 0.8, pair.now + 0.84)], is_marked
    assert pair.deliver(page(8), tries=2)
    assert rates(pair.source) == 3 * [33600]


@pytest.mark.parametrize(("asked", "rate"), [((2400, 2400), 2400), ((1200, 2400), 1200)])
def test_the_control_channel_has_the_lower_of_the_two_rates(asked, rate):
    pair = connected(caller={"control_rate": asked[0]}, answerer={"control_rate": asked[1]})
    assert pair.deliver(page(1), tries=1)
    assert {e.control_rate for s in pair.stations for e in s.events(ControlUp)} == {rate}


def test_e_does_not_wait_for_that_of_a_far_end_that_prefers_2400():
    pair = Pair(answerer={"control_rate": 2400})
    pair.answerer.modem._control._enter_data = lambda _: itertools.repeat(None)
    pair.run(5.5)
    assert Signal.E in dict(control_signals(pair, pair.caller))


def test_we_follow_a_far_end_that_insists_on_2400():
    pair = Pair(answerer={"control_rate": 2400})
    control = pair.answerer.modem._control
    stubborn = property(lambda _: 2400, lambda *_: None)
    control.__class__ = type("Stubborn", (type(control),), {"rate": stubborn})
    assert pair.connect()
    assert pair.deliver(page(1), tries=1)
    assert {event.control_rate for event in pair.caller.events(ControlUp)} == {2400}


@pytest.mark.parametrize("primary", [False, True], ids=["control", "primary"])
@pytest.mark.parametrize("starters", ["source", "recipient", "source recipient"])
def test_either_end_or_both_can_retrain(primary, starters):
    pair = connected(round_trip=0.2)
    starting = [getattr(pair, role) for role in starters.split()]
    for station in starting:
        station.modem.retrain(primary=primary)
    assert pair.await_next(pair.source, ControlUp, 4 if primary else 1.5)
    assert pair.deliver(page(1), tries=1)
    for station in pair.stations:
        assert station.events(Retraining)[0] == Retraining(primary, ours=station in starting)
        assert rates(station) == 3 * [33600]


def lose(role, kind):
    """A call in which one signal of `plain_call` is lost."""
    pair, plain = Pair(), plain_call()
    events = [event for k, event in control_signals(plain, getattr(plain, role)) if k is kind]
    getattr(pair, role).muted = [(events[0].t - 0.02, events[-1].end + 0.02)]
    return pair


@EITHER
@pytest.mark.parametrize("kind", [Signal.PPH, MPhHeard, Signal.SH], ids=["PPh", "MPh", "Sh"])
def test_a_lost_signal_brings_a_retrain_after_three_seconds(role, kind):
    pair = lose(role, kind)
    assert pair.connect()
    assert pair.command()
    assert pair.deliver(page(4), tries=1)
    first = min(t for station in pair.stations for t in station.times(Retraining))
    assert first - getattr(pair, role).muted[0][0] == pytest.approx(3, abs=0.25)


def test_a_retrain_during_a_block_drops_the_rest_of_it():
    pair = connected()
    pair.recipient.muted = [(pair.now, pair.now + 0.1)]  # which the source takes for its silence
    pair.source.muted = [(pair.now, pair.now + 0.3)]  # so that it misses the ones
    assert pair.block(page(100))
    assert pair.now < 8
    assert pair.source.events(Retraining) == [Retraining(primary=False, ours=False)]
    assert pair.deliver(page(2), tries=1)


def test_two_blocks_that_cannot_be_read_bring_a_new_training():
    pair = connected()
    for _ in range(2):
        pair.source.muted = [(pair.now + 0.2, pair.now + 0.6)]
        assert pair.block(page(4))
    assert pair.recipient.events(Retraining) == [Retraining(primary=True, ours=True)]
    assert pair.deliver(page(4), tries=1)


def test_a_training_that_was_missed_is_asked_for_again():
    pair = Pair()
    pair.source.muted = [np.array(bursts(plain_call().source)[-4]) / RATE]
    assert pair.connect()
    assert pair.deliver(page(1), tries=1)
    assert pair.recipient.events(Retraining) == pair.source.events(Retraining) == []


def test_a_recipient_probes_again_if_a_tone_follows_trn():
    pair = Pair()
    control = pair.source.modem._control

    def retrain_in_place_of_pph(*_, **__):
        del control.start
        control.has_answered = True
        raise Retrain(primary=True, ours=True)

    control.start = retrain_in_place_of_pph
    assert pair.connect()
    assert pair.recipient.events(Retraining) == [Retraining(primary=True, ours=False)]


def test_the_source_may_be_slow_to_end_its_ones():
    pair = connected()
    pair.source.modem._control._echo.excess = 4
    assert pair.deliver(page(1), tries=1)
    assert pair.recipient.events(Retraining) == []


def test_a_block_may_idle_with_flags_for_30_seconds():
    pair = connected()
    pair.source.modem.turn_to_primary()
    pair.run(30)
    assert pair.recipient.events(Retraining) == []
    pair.source.modem.send_frame(frame := page(1)[0])
    assert pair.run(1, lambda: frame in pair.recipient.frames)


def test_a_block_whose_start_was_missed_is_waited_out():
    pair = connected()
    pair.source.muted = [(pair.now + 0.2, pair.now + 0.6)]
    assert pair.block(page(70))
    assert pair.recipient.events((PrimaryUp, Retraining)) == []


@pytest.mark.parametrize(
    ("burst", "phase"),
    [(-5, Phase.PROBING), (-4, Phase.TRAINING), (-3, Phase.CONTROL_STARTUP), (-2, Phase.PRIMARY)],
)
def test_a_recipient_whose_source_has_gone_names_the_phase(burst, phase):
    pair = Pair()
    gone = bursts(plain_call().source)[burst][0] / RATE
    pair.source.muted = [(gone, FOR_EVER)]
    if phase is Phase.PRIMARY:
        assert pair.connect()
        assert pair.command()
        pair.source.modem.turn_to_primary()
        pair.source.modem.turn_to_control()
    assert pair.run(30, lambda: pair.has_ended)
    assert pair.recipient.events(Ended) == [Ended(phase)]
    assert pair.recipient.times(Ended)[0] < gone + 25
    assert not pair.recipient.modem.read(800).any()


def test_a_modem_that_is_fed_nothing_more_gives_up():
    modem = connected().source.modem
    for _ in range(12 * 50):
        modem.read(160)
    assert modem.take_events() == [Retraining(primary=False, ours=True), Ended(Phase.CONTROL)]


def test_a_caller_that_hears_ced_stays_silent():
    modem = HalfDuplexModem(is_caller=True)
    for packet in tone("CED", 2).reshape(-1, 160):
        modem.feed(packet)
        assert not modem.read(160).any()
    assert modem.take_events() == [NotV34(Fallback.CED)]


def test_the_mode_is_the_recipients_at_the_fastest_rate_that_both_allow():
    source = MPh(bit_rate=26400, rates=frozenset({4800, 14400, 24000, 28800}), states=32)
    recipient = MPh(bit_rate=28800, states=64, non_linear=True, precoder=(0.5, 0j, 0j))
    mode = agreed_mode(SymbolRate.S3200, True, source, recipient)
    assert mode == Mode(SymbolRate.S3200, 24000, True, 64, False, True, (0.5, 0j, 0j))
    later = agreed_mode(SymbolRate.S3200, True, source, MPh(bit_rate=2400), before=mode)
    assert (later.bit_rate, later.taps) == (4800, mode.taps)
