"""A call's media: where they go, and the stream that is in use at present, G.711 or T.38."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Protocol

from faxemu.clock import Clock, PacedQueue, RateLimit
from faxemu.findings import Rule
from faxemu.t30 import timers
from faxemu.t30.carriers import Carrier
from faxemu.voip.account import MediaChoice
from faxemu.voip.addresses import SocketAddress, as_ip, can_stand_for
from faxemu.voip.audio import AudioStream
from faxemu.voip.offers import AudioTerms, MediaPorts, MediaTerms, T38Terms
from faxemu.voip.rtp import RtpCipher
from faxemu.voip.signals import MediaPath, MediaStream, SignalSender, SignalSink
from faxemu.voip.t38.stream import T38Stream
from faxemu.voip.trunk import SipTrunk

RELATCH_SECONDS = 3.0
MOST_A_SECOND = 1000  # packets taken from the peer; a fax needs 50, or 100 in small datagrams
TRAILING_SECONDS = 0.04  # of zeros after a page, without which some gateways clip its last rows
LEAD_SECONDS = 0.3  # from the start of a carrier that arrives to what it carries
FRAME_SECONDS = 0.02  # between frames that arrive
MOST_WAITING = 4096  # pieces; only a peer that sends far faster than any line gets near it

Step = Callable[[SignalSender], None]


class MediaLatch:
    """Where our media go, and whose packets we take. Only packets that parse may be shown to it.

    Media go to the address in the peer's SDP, which need not be the one that it sends from
    (RFC 3264 5.1). They follow its packets only if those show it to be behind NAT (RFC 7362).
    We listen to the first source, and for a moment after each offer and answer to a new one.
    The SDP's own address always wins.
    """

    def __init__(self) -> None:
        self.target: SocketAddress | None = None
        self._signalling_host = ""
        self._written: SocketAddress | None = None  # in the SDP
        self._named: SocketAddress | None = None  # the same, or our best guess if it is of no use
        self._source: SocketAddress | None = None
        self._destination: SocketAddress | None = None  # the target, even while we are on hold
        self._left: set[SocketAddress | None] = set()  # by the latest offer and answer
        self._open_until = 0.0

    def renew(self, written: SocketAddress | None, signalling_host: str, now: float) -> None:
        """An offer has been answered. None puts us on hold."""
        if written and (ip := as_ip(written.host)):
            written = written._replace(host=str(ip))
        if now >= self._open_until:
            self._left.clear()
        if written and written != self._written:
            self._left |= {self._named, self._source}
            is_credible = can_stand_for(written.host, signalling_host)
            self._named = written if is_credible else written._replace(host=signalling_host)
            self._written, self._destination, self._source = written, self._named, None
        self._signalling_host = signalling_host
        self.target = self._destination if written else None
        self._open_until = now + RELATCH_SECONDS

    def admits(self, source: SocketAddress, now: float) -> bool:
        if source == self._source:
            return True
        if source != self._named:
            is_open = now < self._open_until
            if is_open and source in self._left:  # Its last packets may still be on their way.
                return self._source is None
            if self._source and (not is_open or self._source == self._named):
                return False
        self._source = source
        self._destination = source if self._shows_nat(source) else self._named
        self.target = self.target and self._destination
        return True

    def _shows_nat(self, source: SocketAddress) -> bool:
        """Whether the SDP names a private address, and the peer is heard from outside it."""
        if self._written is None or self._written != self._named:
            return True
        written, heard = as_ip(self._written.host), as_ip(source.host)
        if written is None or heard is None or written.is_global or written == heard:
            return False
        return heard.is_global or source.host == self._signalling_host


class MediaObserver(Protocol):
    def signal_heard(self) -> None: ...

    def frame_passed(self, octets: bytes) -> None:
        """In either direction, with a right FCS."""

    def note(self, rule: Rule, text: str) -> None: ...


class SignalPlayout:
    """A `SignalSink` that puts the pauses of a real line back, as a gateway does.

    Packets that were held up arrive in a bunch, which would leave T.30 no time to turn round.
    """

    def __init__(self, clock: Clock, observer: MediaObserver) -> None:
        self.sink: SignalSink | None = None  # whoever is listening
        self._observer = observer
        self._pacer = PacedQueue(clock)

    def start_tone(self, name: str) -> None:
        self._observer.signal_heard()
        self._add(lambda sink: sink.start_tone(name))

    def start_carrier(self, carrier: Carrier, short_training: bool = False) -> None:
        self._observer.signal_heard()
        self._add(lambda sink: sink.start_carrier(carrier, short_training), LEAD_SECONDS)

    def send_frame(self, octets: bytes, good: bool = True) -> None:
        if good:
            self._observer.frame_passed(octets)
        self._add(lambda sink: sink.send_frame(octets, good), FRAME_SECONDS)

    def send_data(self, data: bytes) -> None:
        self._add(lambda sink: sink.send_data(data))

    def stop(self) -> None:
        self._add(lambda sink: sink.stop(), timers.GAP)

    def _add(self, step: Callable[[SignalSink], None], seconds: float = 0.0) -> None:
        if len(self._pacer) < MOST_WAITING:
            self._pacer.add(partial(self._play, step), seconds)

    def _play(self, step: Callable[[SignalSink], None]) -> None:
        if self.sink:
            step(self.sink)


class StreamSwitch:
    """A `SignalSender` that sends on whichever stream is in use.

    When the stream changes under a tone or a preamble, that signal begins again on the new one.
    Anything else is lost, and T.30 repeats it.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._stream: MediaStream | None = None
        self._sender: SignalSender | None = None  # of the signal that we are sending
        self._steps: list[Step] = []  # what it takes to begin that signal again
        self._restartable_until = 0.0
        self._is_on = False

    def switch_to(self, stream: MediaStream | None) -> None:
        self._stream, self._sender = stream, None
        if stream and self._clock.now < self._restartable_until:
            for step in self._steps:
                step(stream.sender)
            self._sender = stream.sender if self._is_on else None

    def start_tone(self, name: str) -> None:
        self._begin(lambda sender: sender.start_tone(name), math.inf)

    def start_carrier(self, carrier: Carrier, short_training: bool = False) -> None:
        seconds = timers.PREAMBLE if carrier is Carrier.V21 else 0.0
        self._begin(lambda sender: sender.start_carrier(carrier, short_training), seconds)

    def send_frame(self, octets: bytes, good: bool = True) -> None:
        self._send_step(lambda sender: sender.send_frame(octets, good))

    def send_data(self, data: bytes) -> None:
        self._send_step(lambda sender: sender.send_data(data))

    def send_hdlc(self, bits: bytes) -> None:
        self._send_step(lambda sender: sender.send_hdlc(bits))

    def stop(self) -> None:
        if self._restartable_until == math.inf:  # A tone that has ended is not begun again.
            self._restartable_until = 0.0
        self._send_step(lambda sender: sender.stop())
        self._sender, self._is_on = None, False

    def _begin(self, step: Step, restartable_seconds: float) -> None:
        self._sender = self._stream.sender if self._stream else None
        self._is_on, self._steps = True, []
        self._restartable_until = self._clock.now + restartable_seconds
        self._send_step(step)

    def _send_step(self, step: Step) -> None:
        if self._clock.now < self._restartable_until:
            self._steps.append(step)
        if self._sender:
            step(self._sender)


class CallMedia:
    """A `SignalSink` for our signals. Those that arrive go to the sink of `playout`.

    Raises OSError if no port is free.
    """

    def __init__(self, trunk: SipTrunk, peer_host: str, observer: MediaObserver) -> None:
        self.playout = SignalPlayout(trunk.clock, observer)
        self.stream: MediaStream | None = None
        self.peer_host = peer_host  # from which its SIP comes
        self.is_muted = False
        self.has_heard_peer = False
        self._trunk = trunk
        self._clock = trunk.clock
        self._observer = observer
        self._latch = MediaLatch()
        self._cipher: RtpCipher | None = None
        self._audio_socket = trunk.open_media_socket(partial(self._receive, AudioStream))
        try:
            self._image_socket = trunk.open_media_socket(partial(self._receive, T38Stream))
        except OSError:
            self._audio_socket.close()
            raise
        self._socket = self._audio_socket
        ports = self._audio_socket.address.port, self._image_socket.address.port
        self.ports = MediaPorts(trunk.address_facing(peer_host).host, *ports)
        self._switch = StreamSwitch(trunk.clock)
        self._is_on = False
        self._carrier: Carrier | None = None  # None for a tone
        self._is_page = False
        self._rate = RateLimit(trunk.clock, MOST_A_SECOND)
        self.use_path(MediaPath())

    @property
    def is_sending(self) -> bool:
        return self.stream is not None and self.stream.is_sending

    @property
    def hears_unknown_signal(self) -> bool:
        """Such as a fast carrier whose training was missed, of which the sink knows nothing."""
        return isinstance(self.stream, AudioStream) and self.stream.hears_unknown_signal

    def use_path(self, path: MediaPath) -> None:
        """Only before the call is answered."""
        self.path = path
        self._outward, self._inward = path.connect(self._switch, self.playout)

    def follow(self, terms: MediaTerms, cipher: RtpCipher | None = None) -> None:
        """Take the terms of an offer and answer. With a `cipher`, audio is SRTP both ways."""
        self._cipher = cipher if isinstance(terms, AudioTerms) else None
        match self.stream, terms:
            case T38Stream() as t38, T38Terms() as t38_terms:
                self._latch.renew(terms.remote, self.peer_host, self._clock.now)
                t38.renew(t38_terms)
            case AudioStream() as audio, AudioTerms() as audio_terms:
                self._latch.renew(terms.remote, self.peer_host, self._clock.now)
                audio.renew(audio_terms)
            case _:
                self._change_stream(terms)

    def close(self) -> None:
        if self.stream:
            self.stream.close()
        self.stream = None
        self._switch.switch_to(None)
        self.path.close()
        self._audio_socket.close()
        self._image_socket.close()

    # Our signals

    def send_digit(self, digit: str, payload_type: int | None) -> float:
        """Queue a DTMF digit, and return the seconds that it takes. T.38 carries none."""
        stream = self.stream
        return stream.send_digit(digit, payload_type) if isinstance(stream, AudioStream) else 0.0

    def start_tone(self, name: str) -> None:
        self._begin(None)
        self._outward.start_tone(name)

    def start_carrier(self, carrier: Carrier, short_training: bool = False) -> None:
        self._begin(carrier)
        self._outward.start_carrier(carrier, short_training)

    def send_frame(self, octets: bytes, good: bool = True) -> None:
        self._outward.send_frame(octets, good)
        self._observer.frame_passed(octets)

    def send_data(self, data: bytes) -> None:
        self._is_page = self._is_page or bool(data.strip(b"\0\xff"))
        self._outward.send_data(data)

    def send_hdlc(self, bits: bytes) -> None:
        """Frames that are already a bit stream, with their flags, FCS and inserted zeros."""
        self._outward.send_hdlc(bits)

    def stop(self) -> None:
        """End the signal, once all that was given for it has gone."""
        if not self._is_on:
            return
        if self._carrier and self._is_page:
            self.send_data(bytes(int(TRAILING_SECONDS * self._carrier.bit_rate / 8)))
        self._outward.stop()
        self._is_on = False

    def _begin(self, carrier: Carrier | None) -> None:
        self.stop()
        self._is_on, self._carrier, self._is_page = True, carrier, False

    def _change_stream(self, terms: MediaTerms) -> None:
        if self.stream:
            self.stream.close()
        clock, trunk = self._clock, self._trunk
        ends = self._send, self._inward, self._observer.note
        self._latch = MediaLatch()
        self._latch.renew(terms.remote, self.peer_host, clock.now)
        self._socket = self._image_socket if isinstance(terms, T38Terms) else self._audio_socket
        if isinstance(terms, T38Terms):
            self.stream = T38Stream(clock, terms, trunk.account.redundancy, *ends)
        else:
            self.stream = AudioStream(clock, terms, trunk.random, *ends, self.path)
        self.path.stream_changed(is_audio=isinstance(terms, AudioTerms))
        self._switch.switch_to(self.stream)

    def _send(self, datagram: bytes) -> None:
        if self._latch.target and not self.is_muted:
            protected = self._cipher.protect(datagram) if self._cipher else datagram
            self._socket.send(protected, self._latch.target)

    def _receive(self, kind: type[MediaStream], datagram: bytes, source: SocketAddress) -> None:
        stream, now = self.stream, self._clock.now
        if not isinstance(stream, kind) or not stream.recognises(datagram):
            return
        if self._cipher:
            datagram = self._cipher.unprotect(datagram) or b""
            if not stream.recognises(datagram):
                return
        if not self._latch.admits(source, now):
            return
        self.has_heard_peer = True
        is_unwanted = kind is AudioStream and self._trunk.account.media is MediaChoice.T38
        if self._rate.admits_another() and not is_unwanted:
            stream.receive(datagram)
