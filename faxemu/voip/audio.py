"""Both directions of a fax call as G.711 audio in RTP."""

from __future__ import annotations

from collections.abc import Callable
from random import Random
from typing import Protocol

import numpy as np

from faxemu.clock import Alarm, Clock
from faxemu.dsp import events
from faxemu.dsp.levels import Samples
from faxemu.dsp.live import LiveReceiver
from faxemu.dsp.transmitter import LiveTransmitter
from faxemu.findings import Rule
from faxemu.t30.carriers import FAST_CARRIERS, Carrier
from faxemu.t30.fields import SELECTED_RATES, Field, Fif
from faxemu.t30.frames import Fcf, Frame
from faxemu.voip.offers import AudioTerms
from faxemu.voip.rtp import payload_type_of
from faxemu.voip.rtp_stream import PACKET_SAMPLES, PACKET_SECONDS, RtpReceiver, RtpSender
from faxemu.voip.signals import FindingHandler, MediaPath, SignalSink

RTCP_TYPES = range(72, 77)  # as they appear in the place of a payload type (RFC 5761)
FAST_CARRIER_PATIENCE = 0.6  # seconds more that late packets are awaited, since a gap costs a page
PAGE_LEAD_IN = 24 * b"\xff"  # Some modems lose the first bits after a training.
FLAG = b"\x7e"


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
            preamble = self._carrier.flags_before_block
            self.send_hdlc(FLAG * (preamble if self._is_empty else 1))
        self.transmitter.send_frame(octets, good)

    def send_data(self, data: bytes) -> None:
        self.send_hdlc(PAGE_LEAD_IN + data if self._is_empty and any(data) else data)

    def send_hdlc(self, bits: bytes) -> None:
        self._is_empty = False
        self.transmitter.send_data(bits)

    def stop(self) -> None:
        self.transmitter.stop()


class DuplexModem(Protocol):
    """V.34, which sends and hears at once."""

    has_begun: bool  # Until then our calling tone goes on.

    @property
    def is_starting(self) -> bool:
        """Whether the far end may yet turn to V.21."""

    @property
    def is_sending(self) -> bool:
        """Whether a hang-up should wait for it."""

    @property
    def is_on_primary(self) -> bool: ...

    def feed(self, samples: Samples, lost: bool) -> None: ...

    def read(self, count: int) -> Samples: ...

    def give_way(self) -> None:
        """The far end has begun V.21, or the stream is closing."""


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
        path: MediaPath,
    ) -> None:
        self.sender = AudioSender()
        self.duplex_modem: DuplexModem | None = None
        self._clock = clock
        self._path = path
        self._sink = sink
        self._on_finding = on_finding
        self._outward = RtpSender(terms.laws, random, send)
        self._inward = RtpReceiver(terms.laws)
        self._receiver = LiveReceiver()
        self._signal: Carrier | str | None = None  # the carrier or the tone that `sink` has
        self._losses_reported = 0
        self._next_packet = Alarm(clock)
        self._tick()

    @property
    def is_sending(self) -> bool:
        modem = self.duplex_modem
        return self.sender.transmitter.is_sending or (modem is not None and modem.is_sending)

    @property
    def hears_unknown_signal(self) -> bool:
        return self._signal is None and self._receiver.is_line_busy

    def renew(self, terms: AudioTerms) -> None:
        self._outward.use(terms.laws)
        self._inward.laws = terms.laws

    def send_digit(self, digit: str, event_type: int | None) -> float:
        return self._outward.queue_digit(digit, event_type)

    def recognises(self, datagram: bytes) -> bool:
        payload_type = payload_type_of(datagram)
        return payload_type >= 0 and payload_type not in RTCP_TYPES

    def receive(self, datagram: bytes) -> None:
        self._inward.receive(self._clock.now, datagram)

    def close(self) -> None:
        self._next_packet.cancel()
        self._end_signal()
        if self.duplex_modem:
            self.duplex_modem.give_way()

    def report_losses(self) -> None:
        """Of the packets that were given up since the last signal ended."""
        lost = self._inward.buffer.lost
        count, self._losses_reported = lost - self._losses_reported, lost
        if count:
            packets = "1 RTP packet was" if count == 1 else f"{count} RTP packets were"
            self._on_finding(Rule.RTP_LOST, f"{packets} lost, or came too late to be used")

    def _tick(self) -> None:
        self._next_packet.after(PACKET_SECONDS, self._tick)
        self._hear()
        self._outward.send(self._path.sound_out(self._read, PACKET_SAMPLES))

    def _read(self, count: int) -> Samples:
        samples = self.sender.transmitter.read(count)
        if (modem := self.duplex_modem) is None:
            return samples
        return modem.read(count) + (0.0 if modem.has_begun else samples)

    def _hear(self) -> None:
        modem = self.duplex_modem
        is_fast = self._signal in FAST_CARRIERS or (modem is not None and modem.is_on_primary)
        patience = FAST_CARRIER_PATIENCE * is_fast
        for arrived, lost in self._inward.buffer.take(self._clock.now - patience):
            samples = self._path.sound_in(arrived)
            if modem:
                modem.feed(samples, lost)
            if modem and not modem.is_starting:
                self._end_signal()
                continue
            # While we send a carrier, all that could be heard is its echo.
            heard = np.zeros(len(samples)) if self.sender.is_sending_carrier else samples
            for event in self._receiver.feed(heard, lost):
                self._pass_on(event)

    def _pass_on(self, event: events.LineEvent) -> None:
        match event:
            case events.ToneOn() if self._signal is None:
                self._signal = event.name
                self._sink.start_tone(event.name)
            case events.CarrierOn() | events.Trained() if self._signal is not event.carrier:
                self._end_signal()
                self._signal = event.carrier
                if self.duplex_modem and event.carrier is Carrier.V21:
                    self.duplex_modem.give_way()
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
        if was_carrier:
            self.report_losses()
        else:  # A gap in a tone costs nothing.
            self._losses_reported = self._inward.buffer.lost
