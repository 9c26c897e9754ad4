"""Recorders that spoil only the record of a call: as T.38, as sound, or as demodulated signals."""

import struct
import wave
from dataclasses import dataclass, replace

import numpy as np

from faxemu.capture import sides
from faxemu.capture.audio.writer import render
from faxemu.capture.call import Call, Gap, Source
from faxemu.capture.importers import read_capture
from faxemu.codecs.bits import reverse_bits
from faxemu.findings import Side
from faxemu.t30.frames import Frame
from faxemu.t30.signals import CarrierSignal, FrameSignal, ToneSignal
from faxemu.voip import g711
from faxemu.voip.ifp import MODULATIONS, TRAININGS, FieldType
from tests.capture import traffic
from tests.capture.traffic import ENDS, Datagram

RATE = 8000
INDICATORS = {training: value for value, training in TRAININGS.items()}
DATA_TYPES = {carrier: value for value, carrier in MODULATIONS.items()}


@dataclass(frozen=True)
class Flaws:
    """What is wrong with a record. The call itself is as it was."""

    start: float = 0.0
    stop: float = 3600.0
    only: Side | None = None
    is_mono: bool = False
    levels: tuple[float, float] = (0.0, 0.0)  # dB, of the caller and the answerer
    wrong_x_bits: float = 0.0  # the share of frames
    echo: tuple[float, float] | None = None  # seconds and dB
    comfort_noise: bool = False
    has_sip: bool = False
    other_leg: bool = False

    def keeps(self, side):
        return self.only in (None, side)


def random_flaws(chance, seconds):
    def maybe(share):
        return chance.random() < share

    start = chance.uniform(0, 0.8 * seconds) * maybe(0.3)
    return Flaws(
        start,
        chance.uniform(start + 0.2 * seconds, seconds + 2) if maybe(0.3) else seconds + 12,
        chance.choice(list(Side)) if maybe(0.3) else None,
        maybe(0.5),
        (0.0, 0.0) if maybe(0.3) else (-chance.uniform(0, 12), -chance.uniform(0, 12)),
        chance.choice([0.2, 0.5, 1.0]) * maybe(0.3),
        (chance.uniform(0.02, 0.6), -chance.uniform(22, 35)) if maybe(0.3) else None,
        maybe(0.5),
        has_sip := maybe(0.7),
        has_sip and maybe(0.4),
    )


def with_wrong_x_bits(call, share, chance):
    def spoilt(record):
        frame = isinstance(record, FrameSignal) and Frame.parse(record.octets)
        if not (frame and getattr(frame.fcf, "takes_x_bit", False) and chance.random() < share):
            return record
        octets = record.octets
        return replace(record, octets=octets[:2] + bytes([octets[2] ^ 1]) + octets[3:])

    return Call(call.source, [spoilt(record) for record in call.records])


def bursts(call):
    """Each tone and carrier, with its frames."""
    frames = [signal for signal in call.signals if isinstance(signal, FrameSignal)]
    for s in call.signals:
        if isinstance(s, ToneSignal):
            yield s, []
        elif isinstance(s, CarrierSignal):
            yield s, [f for f in frames if f.side is s.side and s.t <= f.t < s.end]


def as_signals(call, flaws, folder):
    """What a perfect demodulator hears, before anybody has said who sent it."""
    heard, kept = [], []
    for signal, frames in bursts(call):
        t, end = max(signal.t, flaws.start), min(signal.end, flaws.stop)
        is_fast = isinstance(signal, CarrierSignal) and not signal.carrier.is_control
        if not flaws.keeps(signal.side) or end - t < 0.1 or (is_fast and t > signal.t):
            continue
        frames = [replace(f, end=min(f.end, end), good=f.good and f.end <= end) for f in frames]
        frames = [frame for frame in frames if t <= frame.t < end]
        if is_fast:
            size = round(len(signal.data) * (end - t) / (signal.end - t))
            signal = replace(signal, data=signal.data[:size])
        index = int(signal.side is Side.ANSWERER)
        octets = () if is_fast else tuple((frame.octets, frame.good) for frame in frames)
        place = 0 if flaws.is_mono else 1 - index, False, flaws.levels[index] - 14
        heard.append(
            sides.Transmission(t, end, getattr(signal, "name", ""), octets, is_fast, *place)
        )
        kept.append([replace(signal, t=t, end=end), *frames])
    placed = zip(kept, sides.assign_sides(heard), strict=True)
    record = Call(Source.AUDIO, [replace(s, side=side) for burst, side in placed for s in burst])
    if flaws.stop - record.seconds < 7 and not any(each.fcf == 0xFA for each in heard):
        record.records.append(Gap(flaws.stop, None, None, "the recording stops"))
    record.shift(-flaws.start)
    return [record]


def ifp_packets(signal, frames):
    """The time and octets of each packet for a tone or a carrier, in the 1998 syntax."""
    if isinstance(signal, ToneSignal):
        yield signal.t, bytes([2 if signal.name == "CNG" else 4])
        yield signal.end, b"\0"
        return

    def field(kind, data=b""):
        tail = struct.pack(">H", len(data) - 1) + reverse_bits(data) if data else b""
        return (
            bytes([0xC0 | DATA_TYPES[signal.carrier] << 1, 1, bool(data) << 7 | kind << 4]) + tail
        )

    yield (
        signal.t,
        bytes(
            [
                INDICATORS.get(
                    (signal.carrier, signal.short_training), 3 + DATA_TYPES[signal.carrier]
                )
                << 1
            ]
        ),
    )
    for frame in frames:
        yield frame.t, field(FieldType.HDLC_DATA, frame.octets)
        yield frame.end, field(FieldType.FCS_GOOD if frame.good else FieldType.FCS_BAD)
    for at in range(0, len(signal.data), 400):
        t = signal.end - 8 * (len(signal.data) - at) / signal.carrier.bit_rate
        yield max(t, signal.t), field(FieldType.T4_DATA, signal.data[at : at + 400])
    yield signal.end, field(FieldType.T4_END if signal.data else FieldType.HDLC_END)


def t38_datagrams(call, echo=None, **options):
    packets = []
    for signal, frames in bursts(call):
        index = int(signal.side is Side.ANSWERER)
        packets += [(t, index, packet) for t, packet in ifp_packets(signal, frames)]
    busy = [signal for signal, _ in bursts(call)]
    for signal, frames in bursts(call) if echo else ():
        # The far gateway hears the signal come back, unless its own terminal is sending.
        t, end = signal.t + echo[0], signal.end + echo[0]
        if not any(s.side is not signal.side and s.t < end and t < s.end for s in busy):
            index = int(signal.side is Side.CALLER)
            packets += [(t + echo[0], index, packet) for t, packet in ifp_packets(signal, frames)]
    return traffic.udptl(sorted(packets, key=lambda packet: packet[0]), **options)


def signalling(seconds, is_t38, call_id="one", hosts=None):
    """A call that is offered T.38 as it begins, and takes it or not."""
    audio, image = "audio {} RTP/AVP 0", "image {} udptl t38"
    invite, bye = "INVITE sip:5550199@b SIP/2.0", "BYE sip:5550199@b SIP/2.0"
    answer = ("SIP/2.0 200 OK", image) if is_t38 else ("SIP/2.0 488 Not Acceptable Here", "")
    script = [
        (-0.9, 0, invite, audio),
        (-0.5, 1, "SIP/2.0 200 OK", audio),
        (-0.2, 0, invite, image),
    ]
    script += [(-0.1, 1, *answer), (seconds + 1, 0, bye, "")]
    messages = [traffic.sip(*line, call_id=call_id) for line in script]
    if hosts is None:
        return messages
    moved = {(ENDS[0][0], 5060): (hosts[0], 5060), (ENDS[1][0], 5060): (hosts[1], 5060)}
    return [
        Datagram(t + 0.01, moved[source], moved[target], text.replace(b"IP4 19", b"IP4 1"))
        for t, source, target, text, _ in messages
    ]


def _captured(call, media, flaws, folder, is_t38):
    datagrams = [d for d in media if flaws.keeps(list(Side)[d.source != ENDS[0]])]
    datagrams += signalling(call.seconds, is_t38) * flaws.has_sip
    datagrams += (
        signalling(call.seconds, is_t38, "two", ("192.0.2.3", "192.0.2.4")) * flaws.other_leg
    )
    start = flaws.start or -1
    kept = [d for d in datagrams if start <= d.time <= flaws.stop]
    kept.append(Datagram(flaws.stop, ("192.0.2.9", 53), ("192.0.2.8", 53), b"other traffic"))
    return read_capture(traffic.write_pcap(folder / "call.pcap", kept))


def as_t38(call, flaws, folder):
    echo = None if flaws.only else flaws.echo
    return _captured(call, t38_datagrams(call, echo, redundancy=2), flaws, folder, True)


def sound(call, flaws):
    """A column for each side, with the other's echo in it."""
    columns = np.zeros((int((call.seconds + 13) * RATE), 2))
    for side, start, samples in render(call):
        index = int(side is Side.ANSWERER)
        if flaws.keeps(side):
            columns[start : start + len(samples), index] += samples * 10 ** (
                flaws.levels[index] / 20
            )
    if flaws.echo:
        delay = int(flaws.echo[0] * RATE)
        columns[delay:] += columns[:-delay, ::-1] * 10 ** (flaws.echo[1] / 20)
    return columns


def as_wav(call, flaws, folder):
    columns = sound(call, flaws)[int(flaws.start * RATE) : int(flaws.stop * RATE), ::-1]
    columns = columns.sum(axis=1, keepdims=True) if flaws.is_mono else columns
    columns = columns + np.random.default_rng(0).normal(0, 1e-4, columns.shape)
    with wave.open(str(folder / "call.wav"), "wb") as file:
        file.setparams((columns.shape[1], 2, RATE, 0, "NONE", ""))
        file.writeframes((columns * 32767).astype("<i2").tobytes())
    return read_capture(folder / "call.wav")


def rtp_datagrams(samples, index, comfort_noise=False):
    """With comfort noise, a tenth of the silent packets are sent, as payload type 13."""
    octets, number = g711.compress(samples, "ulaw"), 0
    for at in range(0, len(samples) - 160, 160):
        is_silent = comfort_noise and at and np.abs(samples[at - 160 : at + 320]).max() < 0.002
        if not is_silent or at % 1600 == 0:
            header = struct.pack(">BBHII", 0x80, 13 if is_silent else 0, number, at, 7 + index)
            payload = header + (b"\x40" if is_silent else octets[at : at + 160])
            yield Datagram(at / RATE, ENDS[index], ENDS[1 - index], payload)
            number += 1


def as_g711(call, flaws, folder):
    columns = sound(call, flaws)[: int((call.seconds + 1) * RATE)]
    media = [d for i in (0, 1) for d in rtp_datagrams(columns[:, i], i, flaws.comfort_noise)]
    return _captured(call, media, flaws, folder, False)
