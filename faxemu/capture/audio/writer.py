"""Writes calls as a stereo WAV file: the caller on the left, the answerer on the right."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from faxemu.capture.call import Call, Record, Source
from faxemu.capture.files import CaptureFile
from faxemu.capture.line_time import in_line_time
from faxemu.dsp import transmit
from faxemu.dsp.framing import FLAG_BITS, stuffed_bits
from faxemu.dsp.levels import RATE, Bits, Samples, pack
from faxemu.findings import Side
from faxemu.modem import hdlc
from faxemu.t30 import timers
from faxemu.t30.carriers import Carrier, Modulation
from faxemu.t30.signals import CarrierSignal, FrameSignal, Signal, ToneSignal

_HEADER = struct.Struct("<4sI4s4sIHHIIHH4sI")
_FRAME = 4  # octets: two samples of 16 bits
_TAIL = RATE  # samples of silence after a call

_LONGEST_GAP = 0.5  # seconds; a longer one is a pause that the call really had
_SLACK = 0.05  # seconds by which a frame may seem to lie outside its carrier

_CarrierAndFrames = tuple[CarrierSignal, list[FrameSignal]]


class WavWriter(CaptureFile):
    """Called with a signal, it is a `Tap`. The sound is made when a call ends, not during it."""

    def __init__(
        self, path: str | Path, source: Source = Source.LINE, *, file_mode: int | None = None
    ) -> None:
        super().__init__(path, file_mode)
        self._call = Call(source)
        self._frames = 0

    def __call__(self, record: Record) -> None:
        if isinstance(record, (ToneSignal, CarrierSignal, FrameSignal)):
            self._call.records.append(record)

    def end_call(self) -> None:
        call, self._call = self._call, Call(self._call.source)
        self.add_call(call)

    def add_call(self, call: Call) -> None:
        """Append a whole call."""
        origin = self._frames
        try:
            for side, start, samples in render(call):
                self._put(side, origin + start, samples)
                self._frames = max(self._frames, origin + start + len(samples) + _TAIL)
            self._write_header()
        except OSError as error:
            self._failure = error.strerror

    def close(self) -> None:
        if not self._file.closed:
            self.end_call()
            super().close()

    def _put(self, side: Side, start: int, samples: Samples) -> None:
        """Add to one channel, and keep what the other holds."""
        frames = np.zeros((len(samples), 2), "<i2")
        self._file.seek(_HEADER.size + start * _FRAME)
        self._file.readinto(frames.reshape(-1).data)
        channel = frames[:, int(side is Side.ANSWERER)]
        channel[:] = np.clip(channel + np.rint(samples * 32767), -32767, 32767)
        self._file.seek(_HEADER.size + start * _FRAME)
        self._write(frames.tobytes())

    def _write_header(self) -> None:
        self._file.truncate(_HEADER.size + self._frames * _FRAME)
        size = min(self._frames * _FRAME, 0xFFFF_FFFF - _HEADER.size)
        layout = (16, 1, 2, RATE, RATE * _FRAME, _FRAME, 16)
        riff = (b"RIFF", size + _HEADER.size - 8, b"WAVE", b"fmt ")
        self._file.seek(0)
        self._write(_HEADER.pack(*riff, *layout, b"data", size))


def render(call: Call) -> Iterator[tuple[Side, int, Samples]]:
    """Each tone and burst, and the sample at which it starts."""
    if any(frame.carrier.modulation is Modulation.V34_CONTROL for frame in call.frames):
        return _with_v34(in_line_time(call).signals, call.source)
    return _without_v34(call.signals, call.source)


def _with_v34(signals: list[Signal], source: Source) -> Iterator[tuple[Side, int, Samples]]:
    """The start-up takes the place of the last answer tone before V.34."""
    from faxemu.capture.audio.v34_writer import render_v34  # few calls need it

    v34 = [s for s in signals if isinstance(s, (CarrierSignal, FrameSignal)) and s.carrier.is_v34]
    tones = (s for s in signals if isinstance(s, ToneSignal) and s.side is Side.ANSWERER)
    start = max((tone.t for tone in tones if tone.t < v34[0].t), default=0.0)
    yield from _without_v34([signal for signal in signals if signal.t < start], source)
    frames = [s for s in v34 if isinstance(s, FrameSignal) and s.carrier.is_control]
    blocks = _in_bursts([signal for signal in v34 if not signal.carrier.is_control])
    yield from render_v34(start, frames, blocks)


def _in_bursts(signals: Sequence[Signal]) -> list[_CarrierAndFrames]:
    bursts: list[_CarrierAndFrames] = []
    for side in Side:
        carriers = [s for s in signals if isinstance(s, CarrierSignal) and s.side is side]
        frames = [s for s in signals if isinstance(s, FrameSignal) and s.side is side]
        bursts += _bursts(carriers, frames)
    return sorted(bursts, key=lambda burst: burst[0].t)


def _without_v34(signals: list[Signal], source: Source) -> Iterator[tuple[Side, int, Samples]]:
    # A V.34 call that ended before its first frame may have left a training.
    bursts = [burst for burst in _in_bursts(signals) if not burst[0].carrier.is_v34]
    for tone in signals:
        if isinstance(tone, ToneSignal):
            yield tone.side, _sample(tone.t), transmit.tone(tone.name, tone.end - tone.t)
    if source in (Source.LINE, Source.AUDIO):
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
    preamble = timers.PREAMBLE if carrier is Carrier.V21 else timers.FAST_PREAMBLE
    lead = preamble + carrier.training_seconds(short)
    t = first.end - lead - hdlc.frame_seconds(first.octets, carrier.bit_rate)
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
