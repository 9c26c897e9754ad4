"""The packets of a live G.711 call: sound and DTMF into RTP, and RTP into sound.

A call sends and takes 50 of them a second, so this module is compiled.
"""

from __future__ import annotations

import struct
from collections import deque
from collections.abc import Callable
from random import Random
from typing import NamedTuple

import numpy as np

from faxemu.dsp.levels import RATE, Samples
from faxemu.dsp.modulators import dtmf_samples
from faxemu.voip.g711 import compress, expand
from faxemu.voip.jitter import JitterBuffer
from faxemu.voip.rtp import encode_rtp, parse_rtp

PACKET_SAMPLES = 160
PACKET_SECONDS = PACKET_SAMPLES / RATE
DTMF_EVENTS = "0123456789*#ABCD"  # in the order of their numbers (RFC 4733 3.2)
DTMF_LEVEL = -10  # dBm0, of each of the two tones
DIGIT_PACKETS = GAP_PACKETS = 5
END_COPIES = 3  # of an event's last packet (RFC 4733 2.5.1.4)

_MOST_LEAD = 2.0  # seconds of audio that can be counted as having come early
_LEAD_KEPT = 0.9 / RATE  # of each sample's time, so that a lead dwindles once the flow is steady


class Replacement(NamedTuple):
    """What is sent in the place of one packet of the fax's audio."""

    payload_type: int
    payload: bytes
    age: int = 0  # packets since the one whose timestamp it bears
    marker: bool = False


class RtpSender:
    """Numbers the packets, and puts DTMF digits in the place of their sound."""

    def __init__(self, laws: dict[int, str], random: Random, send: Callable[[bytes], None]) -> None:
        self.use(laws)
        self._send = send
        self._ssrc, self._first_sequence = random.getrandbits(32), random.getrandbits(15)
        self._first_timestamp = random.getrandbits(31)
        self._count = 0
        self._dtmf: deque[Replacement | None] = deque()

    def use(self, laws: dict[int, str]) -> None:
        """Send the first of these payload types."""
        self._payload_type, self._law = next(iter(laws.items()))

    def send(self, samples: Samples) -> None:
        """One packet."""
        if self._dtmf and (replacement := self._dtmf.popleft()):
            kind, payload, age, marker = replacement
        else:
            kind, payload = self._payload_type, compress(samples, self._law)
            age, marker = 0, self._count == 0
        sequence = self._first_sequence + self._count
        timestamp = self._first_timestamp + (self._count - age) * PACKET_SAMPLES
        self._count += 1
        self._send(encode_rtp(kind, sequence, timestamp, self._ssrc, payload, marker=marker))

    def queue_digit(self, digit: str, event_type: int | None) -> float:
        """As an event of that payload type (RFC 4733), or with None as tones. Returns seconds."""
        packets: list[Replacement | None] = [None] * (DIGIT_PACKETS + GAP_PACKETS)
        if event_type is None:
            tones = dtmf_samples(digit, DIGIT_PACKETS * PACKET_SAMPLES, DTMF_LEVEL)
            for age, samples in enumerate(np.split(tones, DIGIT_PACKETS)):
                packets[age] = Replacement(self._payload_type, compress(samples, self._law))
        else:
            for age in range(DIGIT_PACKETS - 1 + END_COPIES):
                length = min(age + 1, DIGIT_PACKETS)
                volume = (length == DIGIT_PACKETS) << 7 | -DTMF_LEVEL  # with the end bit
                event = DTMF_EVENTS.index(digit), volume, length * PACKET_SAMPLES
                packets[age] = Replacement(event_type, struct.pack(">BBH", *event), age, not age)
        self._dtmf += packets
        return len(packets) * PACKET_SECONDS


class RtpReceiver:
    """Puts the packets that arrive into `buffer`. `laws` are by payload type."""

    def __init__(self, laws: dict[int, str]) -> None:
        self.laws = laws
        self.buffer = JitterBuffer()
        self._next_arrival = 0.0

    def receive(self, now: float, datagram: bytes) -> None:
        """Comfort noise and telephone events have no audio, but they do use up a number."""
        law = self.laws.get(datagram[1] & 0x7F)
        _, sequence, timestamp, ssrc, _, payload = parse_rtp(now, datagram, law or "")
        samples = expand(payload, law) if law else np.zeros(0)
        # When this computer has been held up, a backlog is read at once and then the clock catches
        # up. Spreading the arrivals out keeps that from looking like a break in the peer's audio.
        arrival = min(max(now, self._next_arrival), now + _MOST_LEAD)
        self._next_arrival = arrival + _LEAD_KEPT * len(samples)
        self.buffer.put(arrival, ssrc, sequence, timestamp, samples)
