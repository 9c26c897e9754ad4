"""A call's media sockets, and whichever stream is in use at present: G.711 or T.38."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from faxemu.t30.carriers import Carrier
from faxemu.voip.account import MediaChoice
from faxemu.voip.addresses import SocketAddress
from faxemu.voip.audio import AudioStream
from faxemu.voip.latch import MediaLatch
from faxemu.voip.offers import AudioTerms, MediaPorts, MediaTerms, T38Terms
from faxemu.voip.signals import FindingHandler, MediaStream, SignalSink
from faxemu.voip.t38.stream import T38Stream

if TYPE_CHECKING:
    from firmware_sim.sip.trunk import SipTrunk

MOST_A_SECOND = 1000  # packets taken from the peer; a fax needs 50, or 100 in small datagrams
RESTART_SECONDS = 1.0  # A V.21 carrier that is younger than this has sent only flags.

Step = Callable[[SignalSink], None]


class CallMedia:
    """Sends the modem's signals, and gives those that arrive to `sink`. Raises OSError if no
    port is free.

    When the stream changes under a tone or a preamble, that begins again on the new one. Anything
    else is lost, and T.30 repeats it.
    """

    def __init__(
        self, trunk: SipTrunk, peer_host: str, sink: SignalSink, on_finding: FindingHandler
    ) -> None:
        self.stream: MediaStream | None = None
        self.is_muted = False
        self.has_heard_peer = False
        self._trunk = trunk
        self._clock = trunk.clock
        self._sink = sink
        self._on_finding = on_finding
        self._peer_host = peer_host
        self._latch = MediaLatch(peer_host)
        self._audio_socket = trunk.open_media_socket(partial(self._receive, AudioStream))
        try:
            self._image_socket = trunk.open_media_socket(partial(self._receive, T38Stream))
        except OSError:
            self._audio_socket.close()
            raise
        self._socket = self._audio_socket
        ports = self._audio_socket.address.port, self._image_socket.address.port
        self.ports = MediaPorts(trunk.address_facing(peer_host).host, *ports)
        self._sender: SignalSink | None = None  # of the signal that the modem is sending
        self._steps: list[Step] = []  # what it takes to begin that signal again
        self._restartable_until = 0.0
        self._second, self._count_in_second = 0, 0

    @property
    def is_sending(self) -> bool:
        return self.stream is not None and self.stream.is_sending

    def follow(self, terms: MediaTerms) -> None:
        match self.stream, terms:
            case T38Stream() as t38, T38Terms() as t38_terms:
                self._latch.renew(terms.remote, self._clock.now)
                t38.renew(t38_terms)
            case AudioStream() as audio, AudioTerms() as audio_terms:
                self._latch.renew(terms.remote, self._clock.now)
                audio.renew(audio_terms)
            case _:
                self._change_stream(terms)

    def close(self) -> None:
        if self.stream:
            self.stream.close()
        self.stream = self._sender = None
        self._audio_socket.close()
        self._image_socket.close()

    # The modem's side: a `Connection` needs these, and its transmissions the rest.

    def start_tone(self, name: str) -> SignalTransmission:
        self._begin(lambda sender: sender.start_tone(name), float("inf"))
        return SignalTransmission(self)

    def start_frames(self, on_frame: Callable[[bytes], None]) -> V21Transmission:
        self._begin(lambda sender: sender.start_carrier(Carrier.V21), RESTART_SECONDS)
        return V21Transmission(self, on_frame)

    def start_data(self, carrier: Carrier, short_training: bool) -> FastTransmission:
        self._begin(lambda sender: sender.start_carrier(carrier, short_training), 0.0)
        return FastTransmission(self, carrier, lambda: self._clock.now)

    def go_on(self, step: Step) -> None:
        if self._clock.now < self._restartable_until:
            self._steps.append(step)
        if self._sender:
            step(self._sender)

    def stop(self) -> None:
        if self._sender:
            self._sender.stop()
        self._sender, self._steps, self._restartable_until = None, [], 0.0

    def _begin(self, step: Step, restartable_seconds: float) -> None:
        self.stop()
        self._sender = self.stream.sender if self.stream else None
        self._restartable_until = self._clock.now + restartable_seconds
        self.go_on(step)

    def _change_stream(self, terms: MediaTerms) -> None:
        if self.stream:
            self.stream.close()
        clock, trunk, ends = self._clock, self._trunk, (self._send, self._sink, self._on_finding)
        self._latch = MediaLatch(self._peer_host)
        self._latch.renew(terms.remote, clock.now)
        self._socket = self._image_socket if isinstance(terms, T38Terms) else self._audio_socket
        if isinstance(terms, T38Terms):
            self.stream = T38Stream(clock, terms, trunk.account.redundancy, *ends)
        else:
            self.stream = AudioStream(clock, terms, trunk.random, *ends)
        self._sender = None
        if clock.now < self._restartable_until:
            self._sender = self.stream.sender
            for step in self._steps:
                step(self._sender)

    def _send(self, datagram: bytes) -> None:
        if self._latch.target and not self.is_muted:
            self._socket.send(datagram, self._latch.target)

    def _receive(self, kind: type[MediaStream], datagram: bytes, source: SocketAddress) -> None:
        stream, now = self.stream, self._clock.now
        if not isinstance(stream, kind) or not stream.recognises(datagram):
            return
        if not self._latch.admits(source, now):
            return
        self.has_heard_peer = True
        if int(now) != self._second:
            self._second, self._count_in_second = int(now), 0
        self._count_in_second += 1
        is_unwanted = (
            isinstance(stream, AudioStream) and self._trunk.account.media is MediaChoice.T38
        )
        if self._count_in_second <= MOST_A_SECOND and not is_unwanted:
            stream.receive(datagram)


class SignalTransmission:
    def __init__(self, media: CallMedia) -> None:
        self._media = media

    def stop(self) -> None:
        self._media.stop()


class V21Transmission(SignalTransmission):
    def __init__(self, media: CallMedia, on_frame: Callable[[bytes], None]) -> None:
        super().__init__(media)
        self._on_frame = on_frame

    def send(self, octets: bytes, start: float, end: float) -> None:
        """The stream's sender times the frame by itself, and to the same result."""
        self._media.go_on(lambda sender: sender.send_frame(octets))
        self._on_frame(octets)


class FastTransmission(SignalTransmission):
    def __init__(self, media: CallMedia, carrier: Carrier, now: Callable[[], float]) -> None:
        super().__init__(media)
        self._bit_rate = carrier.bit_rate
        self._now = now

    def send(self, data: bytes) -> float:
        self._media.go_on(lambda sender: sender.send_data(data))
        return self._now() + 8 * len(data) / self._bit_rate
