"""One call on a SIP line: when it turns to T.38, and how it ends."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from faxemu.findings import Rule
from faxemu.t30.carriers import Carrier
from faxemu.t30.frames import frame_name
from faxemu.voip.account import MediaChoice
from faxemu.voip.offers import MediaNegotiation, T38Terms
from faxemu.voip.sip.session import SipSession
from firmware_sim.clock import Alarm
from firmware_sim.line.interface import (
    DataTransmission,
    FrameTransmission,
    LineSignal,
    OutgoingSignal,
)
from firmware_sim.sip.media import CallMedia
from firmware_sim.sip.playout import SignalPlayout

if TYPE_CHECKING:
    from firmware_sim.sip.line import SipLine

ASK_SECONDS = 0.5  # before we ask for T.38
CALLER_ASK_SECONDS = 1.5  # when only T.38 will do; the answerer usually asks before that
LINGER_SECONDS = 0.5  # for the last signal to be played out, at either end, after a hang-up
LONGEST_DRAIN_SECONDS = 3.0
SILENCE_SECONDS = 20.0
POLL_SECONDS = 0.05
NOT_ACCEPTABLE = 488


class SipCall:
    """The modem's `Connection`, and the session's listener. Raises OSError if no port is free.

    A call begins as audio. By custom the answerer then asks for T.38. As the caller we ask only
    if a fax machine is heard and no offer has come. Once a training has been confirmed in audio,
    T.38 is neither asked for nor accepted, because the change would cost the page.
    """

    def __init__(self, line: SipLine, peer_host: str, *, is_caller: bool) -> None:
        trunk = line.trunk
        self.session: SipSession | None = None
        self.has_far_end_hung_up = False
        self.has_heard_v21 = False
        self.has_trained = False
        self._line = line
        self._clock = line.clock
        self._is_caller = is_caller
        self._wanted = trunk.account.media
        self._playout = SignalPlayout(
            line, self._hear_signal, partial(self._note_frame, is_ours=False)
        )
        self._media = CallMedia(trunk, peer_host, self._playout, line.note)
        session_id = trunk.random.getrandbits(31)
        self.negotiation = MediaNegotiation(trunk.account, self._media.ports, session_id)
        self._answered_at: float | None = None
        self._may_ask = self._wanted is not MediaChoice.G711
        self._asking = Alarm(line.clock)
        self._ending = Alarm(line.clock)
        trunk.calls.add(self)

    # The modem's side

    @property
    def seconds(self) -> float:
        return 0.0 if self._answered_at is None else self._clock.now - self._answered_at

    def start_tone(self, name: str) -> OutgoingSignal:
        return self._media.start_tone(name)

    def start_frames(self) -> FrameTransmission:
        return self._media.start_frames(partial(self._note_frame, is_ours=True))

    def start_data(self, carrier: Carrier, short_training: bool) -> DataTransmission:
        return self._media.start_data(carrier, short_training)

    def hang_up(self) -> None:
        """BYE waits until the last signal, which is usually DCN, has reached the far end."""
        self._playout.close()
        self._asking.cancel()
        self._media.stop()
        if self._answered_at is None or self.has_far_end_hung_up:
            self.close()
        else:
            self._drain(self._clock.now + LONGEST_DRAIN_SECONDS)

    def close(self) -> None:
        self._asking.cancel()
        self._ending.cancel()
        if self.session:
            self.session.hang_up()
        self._media.close()
        self._line.trunk.calls.discard(self)

    # The session's side

    def established(self) -> None:
        self._answered_at = self._clock.now
        self._line.call_answered(self)
        self._clock.after(SILENCE_SECONDS, self._check_for_media)
        self.media_agreed()
        if not self._is_caller:
            self._ask_after(ASK_SECONDS)
        elif self._wanted is MediaChoice.T38:
            self._ask_after(CALLER_ASK_SECONDS)

    def media_agreed(self) -> None:
        terms = self.negotiation.terms
        if terms is None or self._answered_at is None:
            return
        before = self._media.stream
        self._media.follow(terms)
        if isinstance(terms, T38Terms):
            self._may_ask = False
            self._asking.cancel()
        if self._media.stream is not before:
            self._line.report(str(terms))

    def t38_refused(self, cause: str) -> None:
        if self._wanted is MediaChoice.T38 and self.session:
            self.session.hang_up()
            self.ended(NOT_ACCEPTABLE, f"T.38 was refused: {cause}")
        else:
            self._line.note(
                Rule.T38_REFUSED, f"T.38 was refused ({cause}); the call stays in G.711"
            )

    def ended(self, status: int, cause: str) -> None:
        """The socket stays open a moment, since a BYE can overtake the last of the media."""
        self.has_far_end_hung_up = self._media.is_muted = True
        self._asking.cancel()
        self._ending.after(LINGER_SECONDS, self.close)
        self._line.call_ended(self, status, cause)

    def _ask_after(self, seconds: float) -> None:
        if self._may_ask and self.session:
            self._may_ask = False
            self._asking.after(seconds, self.session.ask_for_t38)

    def _check_for_media(self) -> None:
        if self._line.connection is self and not self._media.has_heard_peer:
            text = f"no media reached {self._media.ports.host} in {SILENCE_SECONDS:g} s"
            self._line.note(Rule.ONE_WAY_MEDIA, f"{text}; check the firewall and public_address")

    def _hear_signal(self, signal: LineSignal) -> None:
        self.has_heard_v21 |= signal.carrier is Carrier.V21
        self._ask_after(ASK_SECONDS)

    def _note_frame(self, octets: bytes, *, is_ours: bool) -> None:
        self._line.observer.frame(octets, is_ours=is_ours)
        if frame_name(octets) == "CFR":
            self.has_trained, self.negotiation.accepts_t38 = True, False

    def _drain(self, until: float) -> None:
        if self._media.is_sending and self._clock.now < until:
            self._ending.after(POLL_SECONDS, lambda: self._drain(until))
        else:
            self._ending.after(LINGER_SECONDS, self.close)
