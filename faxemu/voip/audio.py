"""Both directions of a fax call as G.711 audio in RTP."""

from __future__ import annotations

import struct
from collections import deque
from collections.abc import Callable
from random import Random
from typing import NamedTuple

import numpy as np

from faxemu.clock import Alarm, Clock
from faxemu.dsp import events
from faxemu.dsp.levels import RATE
from faxemu.dsp.live import LiveReceiver
from faxemu.dsp.modulators import dtmf_samples
from faxemu.dsp.transmitter import LiveTransmitter
from faxemu.findings import Rule
from faxemu.t30 import timers
from faxemu.t30.carriers import FAST_CARRIERS, Carrier
from faxemu.t30.fields import SELECTED_RATES, Field, Fif
from faxemu.t30.frames import Fcf, Frame
from faxemu.voip import g711
from faxemu.voip.jitter import JitterBuffer
from faxemu.voip.offers import AudioTerms
from faxemu.voip.rtp import encode_rtp, parse_rtp
from faxemu.voip.signals import FindingHandler, SignalSink

PACKET_SAMPLES = 160
RTP_HEADER = 12  # octets
RTCP_TYPES = range(72, 77)  # as they appear in the place of a payload type (RFC 5761)
MOST_LEAD = 2.0  # seconds of audio that can be counted as having come early
LEAD_KEPT = 0.9  # of each packet's length, so that a lead dwindles once the flow is steady
FAST_CARRIER_PATIENCE = 0.6  # seconds more that late packets are awaited, since a gap costs a page
PAGE_LEAD_IN = 24 * b"\xff"  # Some modems lose the first bits after a training.
FLAG = b"\x7e"
DTMF_EVENTS = "0123456789*#ABCD"  # in the order of their numbers (RFC 4733 3.2)
DTMF_LEVEL = -10  # dBm0, of each of the two tones
DIGIT_PACKETS = GAP_PACKETS = 5
END_COPIES = 3  # of an event's last packet (RFC 4733 2.5.1.4)


class Replacement(NamedTuple):
    """What is sent in the place of one packet of the fax's audio."""

    payload_type: int
    payload: bytes
    age: int = 0  # packets since the one whose timestamp it bears
    marker: bool = False


class AudioSender:
    """A `SignalSender` whose signals are read from `transmitter`, as samples."""

    def __init__(self) -> None:
        self.transmitter = LiveTransmitter()
        self._carrier: Carrier | None = None
        self._is_empty = True  # Nothing has followed the training yet.

    @property
    def is_sending_carrier(self) -> bool:
        return self._carrier is not None and self.transmitter.is_sending

    def start_tone(self, name: str) -> None:
        self._carrier = None
        self.transmitter.start_tone(name)

    def start_carrier(self, carrier: Carrier, short_training: bool = False) -> None:
        self._carrier, self._is_empty = carrier, True
        self.transmitter.start_carrier(carrier, short_training)

    def send_frame(self, octets: bytes, good: bool = True) -> None:
        if self._carrier and self._carrier is not Carrier.V21:
            # With two flags between frames, one bit error cannot spoil both.
            preamble = int(timers.FAST_PREAMBLE * self._carrier.bit_rate / 8)
            self.send_hdlc(FLAG * (preamble if self._is_empty else 1))
        self.transmitter.send_frame(octets, good)

    def send_data(self, data: bytes) -> None:
        self.send_hdlc(PAGE_LEAD_IN + data if self._is_empty and any(data) else data)

    def send_hdlc(self, bits: bytes) -> None:
        self._is_empty = False
        self.transmitter.send_data(bits)

    def stop(self) -> None:
        self.transmitter.stop()


class AudioStream:
    """A `MediaStream`. It sends a packet every 20 ms, silent or not, and demodulates for `sink`."""

    def __init__(
        self,
        clock: Clock,
        terms: AudioTerms,
        random: Random,
        send: Callable[[bytes], None],
        sink: SignalSink,
        on_finding: FindingHandler,
    ) -> None:
        self.sender = AudioSender()
        self._clock = clock
        self._terms = terms
        self._send = send
        self._sink = sink
        self._on_finding = on_finding
        self._ssrc, self._first_sequence = random.getrandbits(32), random.getrandbits(15)
        self._first_timestamp = random.getrandbits(31)
        self._packets_sent = 0
        self._dtmf: deque[Replacement | None] = deque()
        self._buffer = JitterBuffer()
        self._next_arrival = 0.0
        self._receiver = LiveReceiver()
        self._signal: Carrier | str | None = None  # the carrier or the tone that `sink` has
        self._losses_reported = 0
        self._next_packet = Alarm(clock)
        self._tick()

    @property
    def is_sending(self) -> bool:
        return self.sender.transmitter.is_sending

    def renew(self, terms: AudioTerms) -> None:
        self._terms = terms

    def send_digit(self, digit: str, event_type: int | None) -> float:
        """As an event of that payload type (RFC 4733), or with None as tones. Returns seconds."""
        packets: list[Replacement | None] = [None] * (DIGIT_PACKETS + GAP_PACKETS)
        if event_type is None:
            payload_type, law = next(iter(self._terms.laws.items()))
            tones = dtmf_samples(digit, DIGIT_PACKETS * PACKET_SAMPLES, DTMF_LEVEL)
            for age, samples in enumerate(np.split(tones, DIGIT_PACKETS)):
                packets[age] = Replacement(payload_type, g711.compress(samples, law))
        else:
            for age in range(DIGIT_PACKETS - 1 + END_COPIES):
                length = min(age + 1, DIGIT_PACKETS)
                volume = (length == DIGIT_PACKETS) << 7 | -DTMF_LEVEL  # with the end bit
                event = DTMF_EVENTS.index(digit), volume, length * PACKET_SAMPLES
                packets[age] = Replacement(event_type, struct.pack(">BBH", *event), age, not age)
        self._dtmf += packets
        return len(packets) * PACKET_SAMPLES / RATE

    def recognises(self, datagram: bytes) -> bool:
        is_rtp = len(datagram) > RTP_HEADER and datagram[0] >> 6 == 2
        return is_rtp and datagram[1] & 0x7F not in RTCP_TYPES

    def receive(self, datagram: bytes) -> None:
        """Comfort noise and telephone events have no audio, but they do use up a number."""
        now, law = self._clock.now, self._terms.laws.get(datagram[1] & 0x7F)
        packet = parse_rtp(now, datagram, law or "")
        samples = g711.expand(packet.payload, law) if law else np.zeros(0)
        # When this computer has been held up, a backlog is read at once and then the clock catches
        # up. Spreading the arrivals out keeps that from looking like a break in the peer's audio.
        arrival = min(max(now, self._next_arrival), now + MOST_LEAD)
        self._next_arrival = arrival + LEAD_KEPT * len(samples) / RATE
        self._buffer.put(arrival, packet.ssrc, packet.sequence, packet.timestamp, samples)

    def close(self) -> None:
        self._next_packet.cancel()
        self._end_signal()

    def _tick(self) -> None:
        self._next_packet.after(PACKET_SAMPLES / RATE, self._tick)
        self._send_packet()
        is_fast = self._signal in FAST_CARRIERS
        for samples, lost in self._buffer.take(self._clock.now - FAST_CARRIER_PATIENCE * is_fast):
            # While we send a carrier, all that could be heard is its echo.
            heard = np.zeros(len(samples)) if self.sender.is_sending_carrier else samples
            for event in self._receiver.feed(heard, lost):
                self._pass_on(event)

    def _send_packet(self) -> None:
        payload_type, law = next(iter(self._terms.laws.items()))
        count, self._packets_sent = self._packets_sent, self._packets_sent + 1
        payload = g711.compress(self.sender.transmitter.read(PACKET_SAMPLES), law)
        age, marker = 0, not count
        if self._dtmf and (replacement := self._dtmf.popleft()):
            payload_type, payload, age, marker = replacement
        sequence = self._first_sequence + count
        timestamp = self._first_timestamp + (count - age) * PACKET_SAMPLES
        self._send(
            encode_rtp(payload_type, sequence, timestamp, self._ssrc, payload, marker=marker)
        )

    def _pass_on(self, event: events.LineEvent) -> None:
        match event:
            case events.ToneOn() if self._signal is None:
                self._signal = event.name
                self._sink.start_tone(event.name)
            case events.CarrierOn() | events.Trained() if self._signal is not event.carrier:
                self._end_signal()
                self._signal = event.carrier
                self._sink.start_carrier(event.carrier, event.short_training)
            case events.FrameReceived():
                self._follow_rate(event)
                self._sink.send_frame(event.octets, event.good)
            case events.DataReceived():
                self._sink.send_data(event.data)
            case events.ToneOff() if self._signal == event.name:
                self._end_signal()
            case events.CarrierOff():
                self._end_signal()

    def _follow_rate(self, event: events.FrameReceived) -> None:
        frame = Frame.parse(event.octets) if event.good else None
        if frame and frame.fcf in (Fcf.DCS, Fcf.CTC):
            self._receiver.expect(SELECTED_RATES.get(Fif(frame.fif)[Field.RATE]))

    def _end_signal(self) -> None:
        if self._signal is None:
            return
        was_carrier, self._signal = isinstance(self._signal, Carrier), None
        self._sink.stop()
        count, self._losses_reported = self._buffer.lost - self._losses_reported, self._buffer.lost
        if count and was_carrier:  # A gap in a tone costs nothing.
            packets = "1 RTP packet was" if count == 1 else f"{count} RTP packets were"
            self._on_finding(Rule.RTP_LOST, f"{packets} lost, or came too late to be used")
