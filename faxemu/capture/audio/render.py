"""A call's signals as sound."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from faxemu.capture.call import Call, Source
from faxemu.dsp import transmit
from faxemu.dsp.framing import FLAG_BITS, stuffed_bits
from faxemu.dsp.levels import RATE, Bits, Samples, pack
from faxemu.modem import hdlc
from faxemu.t30 import timers
from faxemu.t30.carriers import Carrier
from faxemu.t30.signals import CarrierSignal, FrameSignal, Side, ToneSignal

_PREAMBLE_SECONDS = (
    timers.PREAMBLE,
    timers.FAST_PREAMBLE,
)  # on V.21 and on a fast carrier, where the signals do not say
_LONGEST_GAP = 0.5  # seconds; a longer one is a pause that the call really had
_SLACK = 0.05  # seconds by which a frame may seem to lie outside its carrier

_CarrierAndFrames = tuple[CarrierSignal, list[FrameSignal]]


def render(call: Call) -> Iterator[tuple[Side, int, Samples]]:
    """Each tone and burst, and the sample at which it starts."""
    signals = call.signals
    bursts: list[_CarrierAndFrames] = []
    for side in Side:
        carriers = [s for s in signals if isinstance(s, CarrierSignal) and s.side is side]
        frames = [s for s in signals if isinstance(s, FrameSignal) and s.side is side]
        bursts += _bursts(carriers, frames)
    bursts.sort(key=lambda burst: burst[0].t)
    for tone in signals:
        if isinstance(tone, ToneSignal):
            yield tone.side, _sample(tone.t), transmit.tone(tone.name, tone.end - tone.t)
    if call.source in (Source.LINE, Source.AUDIO):
        yield from ((signal.side, _sample(signal.t), _burst(signal, f)) for signal, f in bursts)
    else:
        yield from _with_nominal_times(bursts)


def _sample(t: float) -> int:
    return max(round(t * RATE), 0)


def _with_nominal_times(bursts: list[_CarrierAndFrames]) -> Iterator[tuple[Side, int, Samples]]:
    """A modem tells its terminal little of preambles and gaps, so they get T.30's usual lengths."""
    last: CarrierSignal | None = None
    free = 0
    for signal, frames in bursts:
        start = _sample(signal.t)
        if last:
            pause = signal.t - last.end
            start = free + _sample(pause if pause > _LONGEST_GAP else timers.GAP)
        timed = _around(frames[0], signal.short_training) if frames else signal
        samples = _burst(timed, frames)
        yield signal.side, start, samples
        last, free = signal, start + len(samples)


def _around(first: FrameSignal, short: bool = False) -> CarrierSignal:
    """A carrier with the usual preamble before this frame."""
    carrier = first.carrier
    lead = _PREAMBLE_SECONDS[carrier is not Carrier.V21] + carrier.training_seconds(short)
    t = first.end - lead - (hdlc.bits_on_line(first.octets) + 8) / carrier.bit_rate
    return CarrierSignal(t, first.end, first.side, carrier, short)


def _bursts(carriers: list[CarrierSignal], frames: list[FrameSignal]) -> list[_CarrierAndFrames]:
    """Each carrier with its frames. Frames that were recorded without one are given one."""
    bursts: list[_CarrierAndFrames] = [(carrier, []) for carrier in carriers]
    strays: list[FrameSignal] = []
    index = 0
    for frame in frames:
        while index < len(carriers) and carriers[index].end + _SLACK < frame.end:
            index += 1
        carrier = carriers[index] if index < len(carriers) else None
        if carrier and carrier.carrier is frame.carrier and carrier.t <= frame.end:
            bursts[index][1].append(frame)
        elif strays and strays[-1].carrier is frame.carrier and frame.t - strays[-1].end < 0.5:
            strays.append(frame)
        else:
            strays = [frame]
            bursts.append((_around(frame), strays))
    return bursts


def _burst(signal: CarrierSignal, frames: list[FrameSignal]) -> Samples:
    carrier = signal.carrier
    if carrier is Carrier.V21:
        return transmit.v21(_hdlc(signal, frames))
    data = pack(_hdlc(signal, frames)) if frames else signal.data
    return transmit.modulate(carrier, data, short_training=signal.short_training)


def _hdlc(signal: CarrierSignal, frames: list[FrameSignal]) -> Bits:
    """The frames, with as many flags as put each at its time."""
    rate = signal.carrier.bit_rate
    start = signal.t + signal.carrier.training_seconds(signal.short_training)
    bits = bytearray()

    def flags_until(t: float, ahead: int, least: int) -> bytes:
        return FLAG_BITS * max(round(((t - start) * rate - ahead - len(bits)) / 8), least)

    for frame in frames:
        body = stuffed_bits(frame.octets, frame.good)
        bits += flags_until(frame.end, len(body) + 8, 1 if bits else 8) + body
    bits += flags_until(signal.end, 0, 2)
    return np.frombuffer(bits, np.uint8)
