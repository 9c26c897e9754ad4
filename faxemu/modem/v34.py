"""The Class 1.0 driver for V.34 (T.31 Annex B): what T.30 Annex F asks of a modem.

The modem runs V.8, chooses the rates and does the HDLC. The end that sends pages (the source) asks
for the primary channel before each block, and for the control channel after it.
"""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from faxemu.findings import Rule, Side
from faxemu.modem import control, hdlc
from faxemu.modem.at_channel import OK, AtChannel, Reply
from faxemu.modem.settings import Flow, ModemSettings
from faxemu.modem.v34_stream import (
    CONTROL_UNIT,
    PRIMARY_UNIT,
    Code,
    StreamDecoder,
    StreamFrame,
    Token,
    encode,
)
from faxemu.t30.carriers import CONTROL_RATES, PRIMARY_RATES, Carrier
from faxemu.t30.link import Disconnected
from faxemu.t30.result import Outcome
from faxemu.t30.transceiver import CallEnded, FrameBurst, HeardFrame, Reception, Steps

# Turning V.34 on before a call, and learning from the connection whether V.8 chose it.

V34_CLASS = "1.0"
SHARE_OF_BAUD = 0.6  # that the line may take of the serial port: 33600 bit/s needs 57600

_CONNECT_RATES = re.compile(r"\+F34: ?(\d{1,2}) ?, ?(\d)")


def enable_v34(at: AtChannel, settings: ModemSettings, fastest: Carrier) -> Steps[ModemSettings]:
    """Allow rates from `fastest` down. In the settings returned, `v34` says whether that worked.

    XON and XOFF occur in frames, and modems disagree on how they are escaped. So they go bare,
    and flow control is by RTS and CTS.
    """
    units = int(min(fastest.bit_rate, SHARE_OF_BAUD * settings.baud)) // PRIMARY_UNIT
    if units and (yield from at.command(f"+F34={units},1,2")).code == OK:
        if settings.flow is not Flow.SOFTWARE:
            return settings
        if (yield from control.set_flow(at, Flow.HARDWARE)):
            at.obeys_cts = True
            return replace(settings, flow=Flow.HARDWARE)
        yield from disable_v34(at)
    return replace(settings, v34=False)


def disable_v34(at: AtChannel) -> Steps[None]:
    """An earlier call may have left it on."""
    yield from at.command("+F34=0")


def has_v34(at: AtChannel) -> Steps[bool]:
    """Whether a modem in Class 1.0 lists V.34 rates. Some say OK to anything."""
    reply = yield from at.command("+F34=?")
    return reply.code == OK and any(float(value) for value in control.listed(reply))


def connected_rates(reply: Reply) -> tuple[Carrier, Carrier] | None:
    """The primary and the control channel, if V.8 chose V.34 for this dial or answer."""
    return next(filter(None, map(rates_in, reply.lines)), None)


def rates_in(line: str) -> tuple[Carrier, Carrier] | None:
    match = _CONNECT_RATES.match(line)
    if match is None:
        return None
    primary = PRIMARY_RATES.get(int(match[1]) * PRIMARY_UNIT, Carrier.V34_2400)
    return primary, CONTROL_RATES.get(int(match[2]) * CONTROL_UNIT, Carrier.V34_CONTROL_1200)


# The call itself.

CHANNEL_SECONDS = 30.0  # for a turn between channels, with any retrain
NEXT_FRAME_SECONDS = 1.0  # a long NSF at 1200 bit/s
END_SECONDS = 10.0
MOST_CONTROL_FRAMES = 16  # in one message
MOST_BLOCK_FRAMES = 1024  # four times what a block can hold
FRAME_OVERHEAD = 3  # octets of FCS and flag


@dataclass
class PrimaryBurst:
    """The frames of one turn on the primary channel."""

    began: float
    frames: list[HeardFrame] = field(default_factory=list)
    is_over: bool = False
    was_announced: bool = False  # to a procedure that was listening for a command


class V34Driver:
    """A `Transceiver` that is also its own `PrimaryChannel`.

    The control channel is duplex and its flags never stop, so there are no gaps to leave and no
    silence to wait for. Frames are handed to the modem at once, and timers run from when they end.
    """

    fast_carrier_at = 0.0  # no block goes unread here
    skipped_wait = 0.0

    def __init__(
        self, at: AtChannel, settings: ModemSettings, primary: Carrier, control: Carrier
    ) -> None:
        self.at = at
        self.settings = settings
        self.carrier = primary
        self.control_carrier = control
        self.carrier_began = at.now
        self._decoder = StreamDecoder()
        self._heard: deque[tuple[float, HeardFrame] | PrimaryBurst] = deque()
        self._burst: PrimaryBurst | None = None  # while the primary channel is up
        self._announced: Code | None = None  # the channel whose rate is still to come
        self._control_starts = 0
        self._is_retraining = False
        self._has_ended = False
        self._sending_until = at.now
        self._wanted: Carrier | None = None
        # The modems have just trained the primary channel, and a capture gets its rate from this.
        at.trace.carrier(at.now, at.now, at.trace.side is Side.CALLER, primary, False, b"")

    @property
    def now(self) -> float:
        return self.at.now

    @property
    def primary_channel(self) -> V34Driver:
        return self

    def request_rate(self, carrier: Carrier) -> None:
        self._wanted = carrier

    def pause(self, seconds: float) -> Steps[None]:
        return self.at.pause(seconds)

    def await_silence(self, seconds: float, until: float) -> Steps[bool]:
        return self._wait(lambda: not self._is_busy, until)

    def send_frames(self, frames: Sequence[bytes]) -> Steps[None]:
        yield from self._wait(lambda: not self._is_retraining, self.now + CHANNEL_SECONDS)
        self._check_session()
        # If the source has gone on to its next block, this response is late. A modem that held it
        # back would make it the answer to that block.
        if self._burst is None:
            self.carrier_began = max(self.now, self._sending_until)
            self._sending_until = self._write(frames, self.control_carrier, self.carrier_began)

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
        self.at.write(encode(Code.PRIMARY))
        yield from self._await_channel("primary", lambda: self._burst is not None, 0.0)
        if self._wanted:  # Real modems take this request only now, and act on it after the block.
            self.at.write(encode(self._wanted, Code.RENEGOTIATE))
            self._wanted = None
        self.carrier_began, carrier, starts = self.now, self.carrier, self._control_starts
        self._heard.clear()  # A response that came twice must not answer the next command.
        seconds = self._write(frames, carrier, self.now) - self.now
        self.at.write(encode(Code.CONTROL))
        yield from self._await_channel("control", lambda: self._control_starts > starts, seconds)
        self.at.trace.carrier(self.carrier_began, self.now, True, carrier, False, b"")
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

    def settle(self) -> Steps[None]:
        """End the session, which brings the modem back to command state."""
        until = self.now + END_SECONDS
        yield from self._wait(lambda: True, until)
        if not self._has_ended:
            self.at.write(encode(Code.END_OF_SESSION))
            yield from self._wait(lambda: self._has_ended, until)
        if (yield from self.at.reply(max(until, self.now + 1.0))).code is None:
            yield from self.at.regain_attention()

    @property
    def _is_busy(self) -> bool:
        return bool(self._burst or self._is_retraining or self._decoder.partial_frame)

    def _write(self, frames: Sequence[bytes], carrier: Carrier, start: float) -> float:
        """Hand frames to the modem. Returns when they will have gone."""
        self.at.write(encode(*map(StreamFrame, frames)))
        for frame in frames:
            end = start + _seconds(frame, carrier)
            self.at.trace.frame(start, end, True, frame, True, carrier)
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
            self.at.output.clear()
            self._check_session()
            raise CallEnded(Outcome.MODEM_FAILED, f"the modem stalled (no V.34 {name} channel)")

    def _read_message(self, began: float) -> Steps[FrameBurst]:
        """No carrier drops after a message, so it ends with its final frame or with a pause."""
        message = FrameBurst(began)
        while self._heard and not isinstance(arrival := self._heard[0], PrimaryBurst):
            self._heard.popleft()
            message.frames.append(heard := arrival[1])
            if heard.is_final or len(message.frames) == MOST_CONTROL_FRAMES:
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
        cut_off = not (burst.is_over or self._has_ended)
        return Reception(frames=burst.frames, cut_off=cut_off, command_follows=True)

    def _check_session(self) -> None:
        if self._has_ended:
            raise Disconnected(Outcome.NO_CARRIER, "the connection was lost (no V.34 carrier)")

    def _wait(self, condition: Callable[[], bool], until: float) -> Steps[bool]:
        """Read from the modem until the condition holds, the time is up or the session ends."""
        while True:
            tokens = self._decoder.take(self.at.heard)
            while not self._has_ended and (token := next(tokens, None)) is not None:
                self._on_token(token)
            if condition() or self._has_ended or self.now >= until:
                return condition()
            yield until

    def _on_token(self, token: Token) -> None:
        if isinstance(token, StreamFrame):
            self._on_frame(token)
        elif isinstance(token, Carrier):
            self._on_rate(token)
        elif token in (Code.PRIMARY, Code.CONTROL):
            self._announced = token
            self._close_burst()
        elif token is Code.RETRAIN_CONTROL:
            self._is_retraining = True
            self.at.note(Rule.V34_RETRAIN, "the modems retrained", ours=True)
        elif token is Code.END_OF_SESSION:
            self._has_ended = True
            self._close_burst()

    def _on_rate(self, carrier: Carrier) -> None:
        """It is the rate that completes the indication of a channel."""
        if carrier.is_control:
            self.control_carrier, self._announced, self._is_retraining = carrier, None, False
            self._control_starts += 1
            return
        if carrier is not self.carrier:
            text = f"the modems went from {self.carrier.bit_rate} to {carrier.bit_rate} bit/s"
            self.at.note(Rule.V34_RATE_CHANGED, text, ours=True)
        self.carrier = carrier
        if self._announced is Code.PRIMARY:
            if self.at.trace.result.bit_rate:  # It is set once a DCS has gone or come.
                self.at.trace.result.bit_rate = carrier.bit_rate
            self._burst, self._announced = PrimaryBurst(self.now), None
            self._heard.append(self._burst)

    def _close_burst(self) -> None:
        burst, self._burst = self._burst, None
        if burst:
            burst.is_over = True
        if burst and burst.frames:
            self.at.trace.carrier(burst.began, self.now, False, self.carrier, False, b"")

    def _on_frame(self, frame: StreamFrame) -> None:
        """The FCS is checked here too, since an overrun of the serial port can spoil a frame."""
        if len(frame.octets) <= 2:
            return
        heard = HeardFrame(frame.octets[:-2], frame.good and hdlc.has_good_fcs(frame.octets))
        carrier = self.carrier if self._burst else self.control_carrier
        began = self.now - _seconds(heard.octets, carrier)
        self.at.trace.frame(began, self.now, False, heard.octets, heard.good, carrier)
        if self._burst is None:
            self._heard.append((began, heard))
        elif len(self._burst.frames) < MOST_BLOCK_FRAMES:
            self._burst.frames.append(heard)


def _seconds(frame: bytes, carrier: Carrier) -> float:
    return 8 * (len(frame) + FRAME_OVERHEAD) / carrier.bit_rate
