"""What T.30 Annex F asks of a V.34 modem, whether that is on a serial port or in software.

The modem runs V.8, chooses the rates and does the HDLC. The end that sends pages (the source) asks
for the primary channel before each block, and for the control channel after it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

from faxemu.findings import Rule
from faxemu.modem.hdlc import frame_seconds
from faxemu.t30 import events, timers
from faxemu.t30.call import Trace
from faxemu.t30.carriers import Carrier
from faxemu.t30.link import Disconnected
from faxemu.t30.result import Outcome
from faxemu.t30.transceiver import MOST_FRAMES, CallEnded, FrameBurst, HeardFrame, Reception, Steps

CHANNEL_SECONDS = 30.0  # for a turn between channels, with any retrain
NEXT_FRAME_SECONDS = 1.0  # a long NSF at 1200 bit/s
MOST_BLOCK_FRAMES = 1024  # four times what a block can hold


class Channel(Enum):
    """STARTING -> CONTROL <-> TURNING <-> PRIMARY. A retrain is TURNING too."""

    STARTING = auto()
    CONTROL = auto()
    TURNING = auto()
    PRIMARY = auto()
    ENDED = auto()


@dataclass
class PrimaryBurst:
    """The frames of one turn on the primary channel."""

    began: float
    frames: list[HeardFrame] = field(default_factory=list)
    is_over: bool = False
    was_announced: bool = False  # to a procedure that was listening for a command


class V34Transceiver(ABC):
    """A `Transceiver` that is also its own `PrimaryChannel`, from when the modems have connected.

    The control channel is duplex and its flags never stop, so there are no gaps to leave and no
    silence to wait for. Frames are handed to the modem at once, and timers run from when they end.
    """

    fast_carrier_at = 0.0  # no block goes unread here
    skipped_wait = 0.0

    def __init__(
        self, trace: Trace, primary: Carrier, control: Carrier, *, is_source: bool
    ) -> None:
        self.carrier = primary
        self.control_carrier = control
        self.carrier_began = self.now
        self.has_ended = False
        self._trace = trace
        self._is_source = is_source
        self._heard: deque[tuple[float, HeardFrame] | PrimaryBurst] = deque()
        self._burst: PrimaryBurst | None = None  # while the primary channel is up
        self._control_starts = 0
        self._is_retraining = False
        self._sending_until = self.now
        self._wanted: Carrier | None = None
        trace.report(events.Notice(f"connected at {primary} bit/s"))
        # The modems have just trained the primary channel, and a capture gets its rate from this.
        trace.carrier(self.now, self.now, is_source, primary, False, b"")

    # The modem, which carries out its requests in their order

    @property
    @abstractmethod
    def now(self) -> float: ...

    @property
    @abstractmethod
    def _is_receiving_frame(self) -> bool: ...

    @abstractmethod
    def _queue_frames(self, frames: Sequence[bytes]) -> None: ...

    @abstractmethod
    def _turn_to_primary(self) -> None: ...

    @abstractmethod
    def _turn_to_control(self) -> None: ...

    @abstractmethod
    def _renegotiate(self, fastest: Carrier) -> None: ...

    @abstractmethod
    def _poll(self) -> None:
        """Pass on what the modem has reported since the last time."""

    # What it reports

    def _session_ended(self) -> None:
        self.has_ended = True
        self._burst_ended()

    def _rate_agreed(self, carrier: Carrier) -> None:
        if carrier is not self.carrier:
            text = f"the modems went from {self.carrier.bit_rate} to {carrier.bit_rate} bit/s"
            self._trace.note(self.now, Rule.V34_RATE_CHANGED, text, ours=True)
        self.carrier = carrier

    def _control_started(self, carrier: Carrier) -> None:
        self.control_carrier, self._is_retraining = carrier, False
        self._control_starts += 1

    def _primary_started(self) -> None:
        if self._trace.result.bit_rate:  # It is set once a DCS has gone or come.
            self._trace.result.bit_rate = self.carrier.bit_rate
        self._burst = PrimaryBurst(self.now)
        self._heard.append(self._burst)

    def _burst_ended(self) -> None:
        burst, self._burst = self._burst, None
        if burst:
            burst.is_over = True
        if burst and burst.frames:
            self._trace.carrier(burst.began, self.now, False, self.carrier, False, b"")

    def _retrain_began(self) -> None:
        self._is_retraining = True
        self._trace.note(self.now, Rule.V34_RETRAIN, "the modems retrained", ours=True)

    def _frame_arrived(self, heard: HeardFrame, end: float) -> None:
        carrier = self.carrier if self._burst else self.control_carrier
        began = end - frame_seconds(heard.octets, carrier.bit_rate)
        self._trace.frame(began, end, False, heard.octets, heard.good, carrier)
        if self._burst is None:
            self._heard.append((began, heard))
        elif len(self._burst.frames) < MOST_BLOCK_FRAMES:
            self._burst.frames.append(heard)

    # For T.30

    @property
    def primary_channel(self) -> V34Transceiver:
        return self

    def request_rate(self, carrier: Carrier) -> None:
        self._wanted = carrier

    def pause(self, seconds: float) -> Steps[None]:
        until = self.now + seconds
        while self.now < until:
            yield until
            self._poll()

    def await_silence(self, seconds: float, until: float) -> Steps[bool]:
        return self._wait(lambda: not self._is_busy, until)

    def send_frames(self, frames: Sequence[bytes]) -> Steps[None]:
        yield from self._wait(lambda: not self._is_retraining, self.now + CHANNEL_SECONDS)
        self._check_session()
        # If the source has gone on to its next block, this response is late. A modem that held it
        # back would make it the answer to that block.
        if self._burst is None:
            self.carrier_began = max(self.now, self._sending_until)
            self._sending_until = self._send(frames, self.control_carrier, self.carrier_began)

    def hear_frames(self, until: float) -> Steps[FrameBurst | None]:
        until += max(0.0, self._sending_until - self.now)
        while (yield from self._await_arrival(until)):
            first = self._heard[0]
            if not isinstance(first, PrimaryBurst):
                return (yield from self._read_message(first[0]))
            if not first.was_announced:  # so that a receiver can still take it as a block
                first.was_announced = True
                return FrameBurst(self.now)
            yield from self._read_block(first)
            until = max(until, self.now + NEXT_FRAME_SECONDS)
        return None

    def send_data(
        self, carrier: Carrier, short_training: bool, data: bytes, *, framed: bool = False
    ) -> Steps[bool]:
        raise CallEnded(Outcome.INCOMPATIBLE, "V.34 carries only frames, so it needs ECM")

    def send_block(
        self, carrier: Carrier, short_training: bool, frames: Sequence[bytes]
    ) -> Steps[bool]:
        yield from self._wait(lambda: not self._is_retraining, self.now + CHANNEL_SECONDS)
        self._turn_to_primary()
        yield from self._await_channel("primary", lambda: self._burst is not None, 0.0)
        if self._wanted:  # Real modems take this request only now, and act on it after the block.
            self._renegotiate(self._wanted)
            self._wanted = None
        self.carrier_began, carrier, starts = self.now, self.carrier, self._control_starts
        self._heard.clear()  # A response that came twice must not answer the next command.
        seconds = self._send(frames, carrier, self.now + timers.FAST_PREAMBLE) - self.now
        self._turn_to_control()
        yield from self._await_channel("control", lambda: self._control_starts > starts, seconds)
        self._trace.carrier(self.carrier_began, self.now, True, carrier, False, b"")
        self._sending_until = self.now
        return True

    def hear_data(
        self,
        carrier: Carrier,
        short_training: bool,
        until: float,
        enough: Callable[[bytearray], bool],
        *,
        framed: bool = False,
    ) -> Steps[Reception | None]:
        came = yield from self._await_arrival(until + max(0.0, self._sending_until - self.now))
        if not came or not isinstance(burst := self._heard[0], PrimaryBurst):
            return None
        return (yield from self._read_block(burst))

    @property
    def _is_busy(self) -> bool:
        return bool(self._burst or self._is_retraining or self._is_receiving_frame)

    def _send(self, frames: Sequence[bytes], carrier: Carrier, start: float) -> float:
        """Hand frames to the modem. Returns when they will have gone."""
        self._queue_frames(frames)
        for frame in frames:
            end = start + frame_seconds(frame, carrier.bit_rate)
            self._trace.frame(start, end, True, frame, True, carrier)
            start = end
        return start

    def _await_arrival(self, until: float) -> Steps[bool]:
        """A frame that has begun stops the timer (T.30 F.3.2.3, Note 2), and so does a retrain."""
        yield from self._wait(lambda: bool(self._heard), until)
        if self._is_busy:
            seconds = CHANNEL_SECONDS if self._is_retraining else NEXT_FRAME_SECONDS
            yield from self._wait(lambda: bool(self._heard or not self._is_busy), until + seconds)
        if not self._heard:
            self._check_session()
        return bool(self._heard)

    def _await_channel(self, name: str, is_up: Callable[[], bool], seconds: float) -> Steps[None]:
        until = self.now + 1.05 * seconds + CHANNEL_SECONDS
        if not (yield from self._wait(is_up, until)):
            self._check_session()
            raise CallEnded(Outcome.MODEM_FAILED, f"the modem stalled (no V.34 {name} channel)")

    def _read_message(self, began: float) -> Steps[FrameBurst]:
        """No carrier drops after a message, so it ends with its final frame or with a pause."""
        message = FrameBurst(began)
        while self._heard and not isinstance(arrival := self._heard[0], PrimaryBurst):
            self._heard.popleft()
            message.frames.append(heard := arrival[1])
            if heard.is_final or len(message.frames) == MOST_FRAMES:
                break
            yield from self._wait(lambda: bool(self._heard), self.now + NEXT_FRAME_SECONDS)
        return message

    def _read_block(self, burst: PrimaryBurst) -> Steps[Reception]:
        """Wait for the control channel, for as long as frames keep coming."""
        count = -1
        while count < len(burst.frames) < MOST_BLOCK_FRAMES and not burst.is_over:
            count = len(burst.frames)
            yield from self._wait(lambda: burst.is_over, self.now + CHANNEL_SECONDS)
        self._heard.popleft()
        cut_off = not (burst.is_over or self.has_ended)
        return Reception(frames=burst.frames, cut_off=cut_off, command_follows=True)

    def _check_session(self) -> None:
        if self.has_ended:
            raise Disconnected(Outcome.NO_CARRIER, "the connection was lost (no V.34 carrier)")

    def _wait(self, condition: Callable[[], bool], until: float) -> Steps[bool]:
        """Attend to the modem until the condition holds, the time is up or the session ends."""
        while True:
            self._poll()
            if condition() or self.has_ended or self.now >= until:
                return condition()
            yield until
