"""Both directions of T.38 on one call.

Signals go as IFP packets (T.38 clause 7), at the pace of the line that they stand for.
A gateway plays what it gets onto a telephone line and has little room to store it, so nothing
may come faster than its modem sends, nor so late that its modem runs dry.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial

from faxemu.clock import Alarm, Clock, PacedQueue
from faxemu.codecs.bits import reverse_bits
from faxemu.findings import Rule
from faxemu.modem.hdlc import Deframer
from faxemu.t30 import timers
from faxemu.t30.carriers import Carrier, Modulation
from faxemu.voip.ifp import (
    MODULATIONS,
    NO_SIGNAL,
    TRAININGS,
    FieldType,
    encode_field,
    encode_indicator,
    parse_ifp,
)
from faxemu.voip.offers import T38Terms
from faxemu.voip.signals import FindingHandler, SignalSink, frame_bits
from faxemu.voip.t38.receiver import T38Receiver
from faxemu.voip.t38.recovery import UdptlReader, UdptlWriter
from faxemu.voip.udptl import parse_udptl

FIRST_2002_VERSION = 2
GREETING_SECONDS = 0.5
TONE_INDICATORS = {"CNG": 1, "CED": 2}
PACKET_SECONDS, LEAST_PACKET_SECONDS = 0.04, 0.01
V21_PACKET_OCTETS = 3
PACKET_OVERHEAD, DATAGRAM_OVERHEAD = 6, 6  # octets, at most
COPIES, COPY_SECONDS = 3, 0.02  # of a datagram that no other follows soon

_MODULATION_NUMBERS = {carrier: number for number, carrier in MODULATIONS.items()}
_TRAINING_NUMBERS = {training: number for number, training in TRAININGS.items()}
_parse_udptl = lru_cache(1)(parse_udptl)  # A datagram is first recognised, and then received.


class T38Sender:
    """A `SignalSender`. `is_2002` says in which edition of the syntax to write."""

    def __init__(
        self,
        clock: Clock,
        writer: UdptlWriter,
        send: Callable[[bytes], None],
        is_2002: Callable[[], bool],
    ) -> None:
        self.messages = 0  # V.21 carriers so far
        self._is_2002 = is_2002
        self._writer = writer
        self._send = send
        self._pacer = PacedQueue(clock)
        self._copy = Alarm(clock)
        self._is_on = False
        self._carrier: Carrier | None = None
        self._deframer = Deframer()
        self._has_frames = self._has_data = False
        self._has_sent_end = False

    @property
    def is_sending(self) -> bool:
        return self._is_on or bool(self._pacer)

    def start_tone(self, name: str) -> None:
        self._is_on, self._carrier = True, None
        self._pacer.add(partial(self._indicate, TONE_INDICATORS[name]))

    def start_carrier(self, carrier: Carrier, short_training: bool = False) -> None:
        short_training &= carrier.modulation is Modulation.V17
        self._is_on, self._carrier, self._deframer = True, carrier, Deframer()
        self._has_frames = self._has_data = self._has_sent_end = False
        self.messages += carrier is Carrier.V21
        seconds = carrier.training_seconds(short_training) or timers.PREAMBLE
        indicator = _TRAINING_NUMBERS[carrier, short_training]
        self._pacer.add(partial(self._indicate, indicator), seconds)

    def send_frame(self, octets: bytes, good: bool = True) -> None:
        if not self._has_frames and self._carrier is not Carrier.V21:
            self._pacer.add(lambda: None, timers.FAST_PREAMBLE)
        self._has_frames = True
        self._queue_data(FieldType.HDLC_DATA, octets)
        # In the 2002 syntax, this one ending also makes sense to a peer that reads it as 1998.
        is_last = self._carrier is Carrier.V21 and octets[1:2] == b"\x13"
        self._has_sent_end = good and is_last and self._is_2002()
        ending = FieldType.FCS_GOOD if good else FieldType.FCS_BAD
        overhead = frame_bits(octets) / 8 - len(octets)
        self._queue(FieldType.FCS_GOOD_END if self._has_sent_end else ending, b"", overhead)

    def send_data(self, data: bytes) -> None:
        """The ones with which a modem idles after its training are left to the gateway's."""
        if data := data if self._has_data else data.lstrip(b"\xff"):
            self._has_data = True
            self._queue_data(FieldType.T4_DATA, data)

    def send_hdlc(self, bits: bytes) -> None:
        for octets, good, _ in self._deframer.feed(bits):
            self.send_frame(octets, good)

    def stop(self) -> None:
        if self._carrier and not self._has_sent_end:
            is_hdlc = self._has_frames or self._carrier is Carrier.V21
            self._queue(FieldType.HDLC_END if is_hdlc else FieldType.T4_END, b"", 0)
        self._is_on, self._carrier = False, None
        self.send_no_signal()

    def send_no_signal(self) -> None:
        """This packet also carries the recovery for those that ended the last signal."""
        self._pacer.add(partial(self._indicate, NO_SIGNAL), timers.GAP)

    def close(self) -> None:
        self._pacer.clear()
        self._copy.cancel()

    def _queue_data(self, kind: FieldType, data: bytes) -> None:
        size = self._packet_octets()
        for at in range(0, len(data), size):
            piece = data[at : at + size]
            self._queue(kind, reverse_bits(piece), len(piece))

    def _packet_octets(self) -> int:
        """In a small datagram the data is split further, and only then is the recovery cut."""
        assert self._carrier is not None
        if self._carrier is Carrier.V21:
            return V21_PACKET_OCTETS
        speed, room = self._carrier.bit_rate / 8, self._writer.max_datagram - DATAGRAM_OVERHEAD
        share = room // (1 + self._writer.depth) - PACKET_OVERHEAD
        size = max(round(LEAST_PACKET_SECONDS * speed), min(share, round(PACKET_SECONDS * speed)))
        return min(size, room - PACKET_OVERHEAD)

    def _queue(self, kind: FieldType, data: bytes, line_octets: float) -> None:
        assert self._carrier is not None
        action = partial(self._send_field, _MODULATION_NUMBERS[self._carrier], kind, data)
        self._pacer.add(action, 8 * line_octets / self._carrier.bit_rate)

    def _send_field(self, modulation: int, kind: FieldType, data: bytes) -> None:
        self._transmit(self._writer.wrap(encode_field(modulation, kind, data, self._is_2002())))

    def _indicate(self, indicator: int) -> None:
        self._transmit(self._writer.wrap(encode_indicator(indicator)), COPIES)

    def _transmit(self, datagram: bytes, copies: int = 1) -> None:
        self._copy.cancel()
        if copies > 1:
            self._copy.after(COPY_SECONDS, partial(self._transmit, datagram, copies - 1))
        self._send(datagram)


class T38Stream:
    """A `MediaStream`. It sends no-signal until the peer is heard, which opens any firewall."""

    def __init__(
        self,
        clock: Clock,
        terms: T38Terms,
        redundancy: int,
        send: Callable[[bytes], None],
        sink: SignalSink,
        on_finding: FindingHandler,
    ) -> None:
        edition_2002 = terms.version >= FIRST_2002_VERSION
        self._version = terms.version
        self._on_finding = on_finding
        self._writer = UdptlWriter(terms.recovery, redundancy, terms.max_datagram)
        self.sender = T38Sender(clock, self._writer, send, self._sends_2002)
        self._receiver = T38Receiver(clock, sink, edition_2002, self._follow_edition)
        self._reader = UdptlReader(clock, self._receiver.take, self._lose)
        self._greeting = Alarm(clock)
        self._greet()

    @property
    def is_sending(self) -> bool:
        return self.sender.is_sending

    def renew(self, terms: T38Terms) -> None:
        """Take the terms of a later offer. The numbering, and any signal under way, go on."""
        self._writer.recovery, self._writer.max_datagram = terms.recovery, terms.max_datagram
        self._greet()

    def recognises(self, datagram: bytes) -> bool:
        parsed = _parse_udptl(datagram)
        if parsed is None or not parsed.is_well_formed:
            return False
        edition = self._receiver.edition_2002
        return bool(parse_ifp(parsed.primary, edition) or parse_ifp(parsed.primary, not edition))

    def receive(self, datagram: bytes) -> None:
        if parsed := _parse_udptl(datagram):
            self._greeting.cancel()
            self._reader.add(parsed)

    def close(self) -> None:
        self._greeting.cancel()
        self.sender.close()
        self._reader.close()
        self._receiver.end_signal()

    def _greet(self) -> None:
        self._greeting.after(GREETING_SECONDS, self._greet)
        if not self.is_sending:
            self.sender.send_no_signal()

    def _lose(self, count: int) -> None:
        packets = "1 T.38 packet was" if count == 1 else f"{count} T.38 packets were"
        self._on_finding(Rule.LOSS_BEYOND_REDUNDANCY, f"{packets} lost and could not be made good")
        self._receiver.lose(count)

    def _sends_2002(self) -> bool:
        """A caller that knows only the 1998 syntax cannot read our DIS, and so never speaks.

        After two messages that have drawn no answer, every other one is therefore in that syntax.
        """
        count = self.sender.messages
        is_trial = not self._receiver.has_heard_data and count > 2 and count % 2 == 1
        return self._receiver.edition_2002 and not is_trial

    def _follow_edition(self) -> None:
        year = 2002 if self._receiver.edition_2002 else 1998
        text = f"version {self._version} was agreed, but the packets are in the syntax of {year}"
        self._on_finding(Rule.T38_OTHER_SYNTAX, text)
