"""V.34 on a call's G.711 audio: the software modem, and T.30 on top of it."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

from faxemu.clock import Clock
from faxemu.dsp.events import FrameReceived
from faxemu.dsp.levels import RATE, Samples
from faxemu.dsp.v34.events import ControlUp, Ended, Event, NotV34, PrimaryUp, Retraining, V8Begun
from faxemu.modem.annex_f import Channel, V34Transceiver
from faxemu.t30.call import Trace
from faxemu.t30.carriers import CONTROL_RATES, PRIMARY_RATES, Carrier
from faxemu.t30.result import Outcome
from faxemu.t30.transceiver import CallEnded, HeardFrame, Steps
from faxemu.voip.audio import AudioStream
from faxemu.voip.line import SipConnection
from faxemu.voip.transceiver import HANG_UP_DELAY

CLOSING_SECONDS = 0.2  # of flags after the last frame, for the far receiver to finish it
TELLING_LOSS = 0.002  # of the packets, which spoils about one frame in a hundred


class V34Audio:
    """The `DuplexModem` of a connection's audio, from V.8 until it falls back or ends.

    Its owner takes `events`, whose frames bear the clock's times. `wake` is called when there are
    more, and when it has ended.

    T.38 carries no V.34, so meanwhile we do not ask for it. The far end may until it has shown
    V.8, since a gateway that asks so early would not carry V.34 anyway.
    """

    def __init__(
        self,
        clock: Clock,
        connection: SipConnection,
        wake: Callable[[], None],
        *,
        is_caller: bool,
        fastest: int,
        slowest: int = 0,
        polls: bool = False,
    ) -> None:
        stream = connection.media.stream
        assert isinstance(stream, AudioStream)
        self.modem = connection.media.path.v34_modem(
            is_caller=is_caller, polls=polls, fastest=fastest, slowest=slowest
        )
        self.events: deque[Event] = deque()
        self.channel = Channel.STARTING
        self.primary = Carrier.V34_2400
        self.control = Carrier.V34_CONTROL_1200
        self.has_begun = False  # Both ends have V.8.
        self.has_fallen_back = False
        self.failure = ""  # why the modem gave up
        self.clock = clock
        self._connection = connection
        self._stream = stream
        self._wake = wake
        self._fed = self._lost = 0  # samples
        self._closes_in: int | None = None  # samples, once the last frame has gone
        stream.duplex_modem = self
        connection.postpone_t38()

    @property
    def is_losing_packets(self) -> bool:
        return self._lost > TELLING_LOSS * self._fed

    def transceiver(self, trace: Trace) -> V34AudioTransceiver:
        """For T.30, once the start-up is over. Raises CallEnded if it failed."""
        if self.channel is Channel.ENDED:
            raise CallEnded(Outcome.NO_CARRIER, self.failure)
        return V34AudioTransceiver(self, trace)

    def send_frame(self, octets: bytes) -> None:
        self.modem.send_frame(octets)
        self._connection.frame_passed(octets)

    def turn_to_primary(self) -> None:
        self.channel = Channel.TURNING
        self.modem.turn_to_primary()

    def turn_to_control(self) -> None:
        self.channel = Channel.TURNING
        self.modem.turn_to_control()

    def close(self) -> None:
        """Fall silent: on the control channel once its frames have gone, and else at once."""
        if self.channel is Channel.CONTROL:
            self.channel, self._closes_in = Channel.ENDED, round(CLOSING_SECONDS * RATE)
            self._wake()
        elif self.channel is not Channel.ENDED:
            self._end()

    # For the stream

    @property
    def is_starting(self) -> bool:
        return self.channel is Channel.STARTING

    @property
    def is_sending(self) -> bool:
        return self._closes_in is not None

    @property
    def is_on_primary(self) -> bool:
        return self.channel is Channel.PRIMARY

    def feed(self, samples: Samples, lost: bool) -> None:
        self._fed += len(samples)
        self._lost += len(samples) * lost
        self.modem.feed(samples, lost)

    def read(self, count: int) -> Samples:
        for event in self.modem.take_events():
            if self.channel is not Channel.ENDED:
                self._on_event(event)
        if self._closes_in is not None and not self.modem.is_sending:
            self._closes_in -= count
            if self._closes_in <= 0:
                self._stream.duplex_modem = None
        return self.modem.read(count)

    def give_way(self) -> None:
        if self.is_starting:
            self.has_fallen_back = True
            self._connection.resume_t38()
        self._end()

    def _on_event(self, event: Event) -> None:
        match event:
            case V8Begun():
                self.has_begun = True
                self._connection.refuse_t38()
            case NotV34():
                self.give_way()
            case ControlUp():
                self._stream.report_losses()
                self.channel, self.control = Channel.CONTROL, CONTROL_RATES[event.control_rate]
                self.primary = PRIMARY_RATES[event.primary_rate]
            case PrimaryUp():
                self.channel, self.primary = Channel.PRIMARY, PRIMARY_RATES[event.rate]
            case Retraining() if not self.is_starting:
                self.channel = Channel.TURNING
            case FrameReceived():
                origin = self.clock.now - self._fed / RATE
                event = replace(event, t=origin + event.t, end=origin + event.end)
                if event.good:
                    self._connection.frame_passed(event.octets)
            case Ended():
                self.failure = event.reason
                self._end()
        self.events.append(event)
        self._wake()

    def _end(self) -> None:
        self.channel, self._stream.duplex_modem = Channel.ENDED, None
        self._wake()


class V34AudioTransceiver(V34Transceiver):
    """T.30's view of a `V34Audio` whose control channel has started."""

    def __init__(self, audio: V34Audio, trace: Trace) -> None:
        self._audio = audio
        self._sent_last = False
        super().__init__(trace, audio.primary, audio.control, is_source=audio.modem.is_source)

    @property
    def now(self) -> float:
        return self._audio.clock.now

    def let_dcn_leave(self) -> Steps[None]:
        self._audio.close()
        yield from self.pause(HANG_UP_DELAY if self._sent_last else 0.0)

    @property
    def _is_receiving_frame(self) -> bool:
        return self._audio.modem.is_receiving_frame

    def _queue_frames(self, frames: Sequence[bytes]) -> None:
        self._sent_last = True
        for frame in frames:
            self._audio.send_frame(frame)

    def _turn_to_primary(self) -> None:
        if not self._is_source:
            text = "the far end asked for our pages after its own, and V.34 cannot turn round"
            raise CallEnded(Outcome.INCOMPATIBLE, text)
        self._audio.turn_to_primary()

    def _turn_to_control(self) -> None:
        self._audio.turn_to_control()

    def _renegotiate(self, fastest: Carrier) -> None:
        """A lost packet costs a frame at any rate, and slower frames meet more of them. So where
        packets are being lost, the rate is left to the recipient's modem, which sees the noise.
        """
        if not self._audio.is_losing_packets:
            self._audio.modem.request_rate(fastest.bit_rate)

    def _poll(self) -> None:
        audio = self._audio
        while audio.events:
            match event := audio.events.popleft():
                case ControlUp():
                    self._burst_ended()
                    self._rate_agreed(PRIMARY_RATES[event.primary_rate])
                    self._control_started(CONTROL_RATES[event.control_rate])
                case PrimaryUp():
                    self._burst_ended()
                    self._primary_started()
                case Retraining():
                    self._retrain_began()
                case FrameReceived():
                    self._sent_last = False
                    self._frame_arrived(HeardFrame(event.octets, event.good), event.end)
        if audio.channel is Channel.ENDED:
            self._session_ended()
