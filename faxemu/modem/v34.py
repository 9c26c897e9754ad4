"""The Class 1.0 driver for V.34 (T.31 Annex B)."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from faxemu.findings import Side
from faxemu.modem import control, hdlc
from faxemu.modem.annex_f import V34Transceiver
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
from faxemu.t30.transceiver import CallEnded, HeardFrame, Steps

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

END_SECONDS = 10.0


class V34Driver(V34Transceiver):
    """Turns requests into the serial stream, and the modem's stream into events."""

    def __init__(self, at: AtChannel, primary: Carrier, control: Carrier) -> None:
        self.at = at
        self._decoder = StreamDecoder()
        self._announced: Code | None = None  # the channel whose rate is still to come
        super().__init__(at.trace, primary, control, is_source=at.trace.side is Side.CALLER)

    @property
    def now(self) -> float:
        return self.at.now

    def send_block(
        self, carrier: Carrier, short_training: bool, frames: Sequence[bytes]
    ) -> Steps[bool]:
        try:
            return (yield from super().send_block(carrier, short_training, frames))
        except CallEnded:
            self.at.output.clear()  # What is left of the block must not hold up the hang-up.
            raise

    def settle(self) -> Steps[None]:
        """End the session, which brings the modem back to command state."""
        until = self.now + END_SECONDS
        self._poll()
        if not self.has_ended:
            self.at.write(encode(Code.END_OF_SESSION))
            yield from self._wait(lambda: self.has_ended, until)
        if (yield from self.at.reply(max(until, self.now + 1.0))).code is None:
            yield from self.at.regain_attention()

    @property
    def _is_receiving_frame(self) -> bool:
        return bool(self._decoder.partial_frame)

    def _queue_frames(self, frames: Sequence[bytes]) -> None:
        self.at.write(encode(*map(StreamFrame, frames)))

    def _turn_to_primary(self) -> None:
        self.at.write(encode(Code.PRIMARY))

    def _turn_to_control(self) -> None:
        self.at.write(encode(Code.CONTROL))

    def _renegotiate(self, fastest: Carrier) -> None:
        self.at.write(encode(fastest, Code.RENEGOTIATE))

    def _poll(self) -> None:
        tokens = self._decoder.take(self.at.heard)
        while not self.has_ended and (token := next(tokens, None)) is not None:
            self._on_token(token)

    def _on_token(self, token: Token) -> None:
        if isinstance(token, StreamFrame):
            self._on_frame(token)
        elif isinstance(token, Carrier):
            self._on_rate(token)
        elif token in (Code.PRIMARY, Code.CONTROL):
            self._announced = token
            self._burst_ended()
        elif token is Code.RETRAIN_CONTROL:
            self._retrain_began()
        elif token is Code.END_OF_SESSION:
            self._session_ended()

    def _on_rate(self, carrier: Carrier) -> None:
        """It is the rate that completes the indication of a channel."""
        if carrier.is_control:
            self._announced = None
            self._control_started(carrier)
            return
        self._rate_agreed(carrier)
        if self._announced is Code.PRIMARY:
            self._announced = None
            self._primary_started()

    def _on_frame(self, frame: StreamFrame) -> None:
        """The FCS is checked here too, since an overrun of the serial port can spoil a frame."""
        if len(frame.octets) > 2:
            is_good = frame.good and hdlc.has_good_fcs(frame.octets)
            self._frame_arrived(HeardFrame(frame.octets[:-2], is_good), self.now)
