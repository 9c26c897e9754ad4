"""The virtual modem's V.34 on a SIP line, where the software modem does the modulating."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from faxemu.clock import Alarm
from faxemu.dsp.events import FrameReceived
from faxemu.dsp.v34.events import ControlUp, Event, PrimaryUp, Retraining
from faxemu.findings import Side
from faxemu.modem.annex_f import Channel
from faxemu.modem.hdlc import frame_seconds
from faxemu.t30.carriers import Carrier
from faxemu.voip.line import SipConnection
from faxemu.voip.v34 import V34Audio
from firmware_sim.line.interface import V34Modem, with_fcs

if TYPE_CHECKING:
    from firmware_sim.sip.modem_line import ModemLine

LEAD_SECONDS = 0.5  # of frames that are taken ahead of the line, so that no flags come between


class AudioLink:
    """A `V34Link` to whatever is at the far end. The modem joins it once the start-up is over."""

    def __init__(
        self,
        line: ModemLine,
        call: SipConnection,
        modem: V34Modem,
        side: Side,
        fall_back: Callable[[], None],
    ) -> None:
        self._line, self._side, self._fall_back = line, side, fall_back
        self._modem = modem
        self._has_joined = self._has_left = self._has_retrained = False
        self._sending_until = line.clock.now
        fastest, slowest, _ = modem.limits
        self._audio = audio = V34Audio(
            line.clock,
            call,
            partial(Alarm(line.clock).after, 0.0, self._attend),
            is_caller=side is Side.CALLER,
            fastest=fastest,
            slowest=slowest,
        )
        self.turn_to_primary, self.turn_to_control = audio.turn_to_primary, audio.turn_to_control
        self.retrain, self.lose_far_end = audio.modem.retrain, audio.close

    @property
    def source(self) -> Side:
        return self._side if self._audio.modem.is_source else self._side.other

    @property
    def channel(self) -> Channel:
        return self._audio.channel

    @property
    def primary(self) -> Carrier:
        return self._audio.primary

    @property
    def control(self) -> Carrier:
        return self._audio.control

    def send(self, side: Side, octets: bytes) -> float:
        carrier = self.primary if self.channel is Channel.PRIMARY else self.control
        self._audio.send_frame(octets)
        if carrier.is_control:
            self._line.say_frame("->", octets)
        start = max(self._line.clock.now, self._sending_until)
        self._sending_until = start + frame_seconds(octets, carrier.bit_rate)
        return self._sending_until - LEAD_SECONDS

    def renegotiate(self) -> None:
        self._audio.modem.request_rate(self._modem.limits.fastest)

    def leave(self, side: Side, *, in_good_order: bool) -> None:
        self.hang_up()

    def hang_up(self) -> None:
        """The modem is told nothing more."""
        self._has_left = True
        self._audio.close()

    def _attend(self) -> None:
        audio = self._audio
        while audio.events and not self._has_left:
            self._on_event(audio.events.popleft())
        if audio.channel is not Channel.ENDED or self._has_left:
            return
        self._has_left = True
        if audio.has_fallen_back:
            self._fall_back()
            return
        if audio.failure:
            self._line.say(audio.failure)
        self._modem.session_ended(in_good_order=False)

    def _on_event(self, event: Event) -> None:
        modem = self._modem
        match event:
            case ControlUp():
                is_first, self._has_joined = not self._has_joined, True
                if is_first:
                    self._line.fax_heard()
                    self._line.say(f"connected at {self.primary} bit/s")
                    modem.join(self, self._side)
                retrained, self._has_retrained = self._has_retrained, False
                modem.control_channel_started(is_first=is_first, retrained=retrained)
            case PrimaryUp():
                modem.primary_channel_started(self._line.clock.now)
            case Retraining():
                self._has_retrained = self._has_joined
            case FrameReceived():
                modem.frame_received(with_fcs(event.octets, event.good), event.good)
                if event.good and self.channel is Channel.CONTROL:
                    self._line.say_frame("<-", event.octets)
