"""A telephone line on a SIP trunk: dialling, ringing, the change to T.38, and hanging up."""

from __future__ import annotations

import math
import re

from faxemu.clock import Alarm
from faxemu.errors import InputError, PortError
from faxemu.findings import Rule
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.result import Outcome
from faxemu.voip.account import MediaChoice
from faxemu.voip.audio import AudioStream
from faxemu.voip.media import CallMedia
from faxemu.voip.offers import AudioTerms, MediaNegotiation, T38Terms
from faxemu.voip.sip.addressing import Caller, caller_of, number_called
from faxemu.voip.sip.session import SipSession
from faxemu.voip.sip.transactions import OUTCOMES, ServerTransaction
from faxemu.voip.srtp import SrtpCipher
from faxemu.voip.trunk import SipTrunk

ASK_SECONDS = 0.5  # before we ask for T.38
CALLER_ASK_SECONDS = 1.5  # when only T.38 will do; the answerer usually asks before that
LINGER_SECONDS = 0.5  # for the last signal to be played out, at either end, after a hang-up
LONGEST_DRAIN_SECONDS = 3.0
SILENCE_SECONDS = 20.0
POLL_SECONDS = 0.05
LONGEST_PREFIX = 2  # digits
PAUSES = ",W@"  # A SIP line cannot wait for a dial tone or for silence, so those are pauses too.
PAUSE_SECONDS = 2.0  # as a modem's S8


class LineUser:
    """What is plugged into a line: a call of ours, or a modem. This base class ignores it all."""

    @property
    def is_attended(self) -> bool:
        """Whether a call could be answered."""
        return True

    @property
    def is_off_hook(self) -> bool:
        """Whether it keeps the line busy, even without a call."""
        return False

    def offered(self, caller: Caller | None) -> None:
        """A call is offered, or with None no longer."""

    def answered(self) -> None:
        """Media may flow, and every digit has been sent."""

    def rate_limited(self, bit_rate: float) -> None:
        """The media now carry no more than this."""

    def ended(self, outcome: Outcome) -> None:
        """The call has failed or the far end has hung up, and its last signal has been played."""

    def status(self, text: str) -> None:
        """A step in setting the call up or ending it."""

    def finding(self, rule: Rule, text: str) -> None: ...


class SipLine:
    """A `TrunkLine` with one call at a time. The next may ring once the far end has left."""

    def __init__(self, trunk: SipTrunk, number: str = "") -> None:
        self.trunk = trunk
        self.number = number
        self.user = LineUser()
        self.caller: Caller | None = None  # while it rings
        self.called = ""  # the number that the latest caller dialled
        self.connection: SipConnection | None = None  # from dialling or answering to the hang-up
        self._offered: SipConnection | None = None
        self._farewell = Alarm(trunk.clock)
        trunk.lines.append(self)

    @property
    def is_attended(self) -> bool:
        return self.user.is_attended

    @property
    def is_free(self) -> bool:
        if self._offered:
            return False
        return self.connection.is_over if self.connection else not self.user.is_off_hook

    def dial(self, number: str) -> SipConnection:
        """Raises InputError for the number, and PortError if there is no server or media port."""
        user, digits = split_number(number)
        try:
            call = self.connect(self.trunk.server_host(), is_caller=True, digits=digits)
        except OSError as error:
            raise PortError(f"no media port: {error.strerror}") from None
        self.connection = call
        self.user.status(f"calling {user} at {self.trunk.account.server_text}")
        call.session = self.trunk.agent.call(user, call.negotiation, call)
        return call

    def pick_up(self) -> SipConnection | None:
        """Answer the call that is ringing, if there is one."""
        call = self._offered
        if call and call.session and self.connection is None:
            self._ring(None, None)
            self.connection = call
            call.session.answer()
        return self.connection

    def hang_up(self) -> None:
        call, self.connection = self.connection, None
        self._farewell.cancel()
        if call:
            call.hang_up()

    def offer(self, transaction: ServerTransaction) -> None:
        invite, source = transaction.request, transaction.request.flow.address
        try:
            call = self.connect(source.host, is_caller=False)
        except OSError as error:
            transaction.refuse(503, f"no media port: {error.strerror}")
            return
        call.session = self.trunk.agent.take_call(transaction, call.negotiation, call)
        if call.session is None:
            call.close()
            return
        caller = caller_of(invite, is_from_server=call.session.dialog.server is not None)
        self.called = number_called(invite, self.trunk.account)
        self.user.status(f"call from {caller.number} at {source}")
        self._ring(call, caller)

    def connect(self, peer_host: str, *, is_caller: bool, digits: str = "") -> SipConnection:
        """The connection for a call that is dialled or offered. Raises OSError."""
        return SipConnection(self, peer_host, is_caller=is_caller, digits=digits)

    def call_ended(self, call: SipConnection, outcome: Outcome) -> None:
        self.user.status(call.cause)
        if call is self._offered:
            self._ring(None, None)
        elif call is self.connection:
            seconds = 0.0 if call.answered_at is None else LINGER_SECONDS
            self._farewell.after(seconds, lambda: self.user.ended(outcome))

    def _ring(self, call: SipConnection | None, caller: Caller | None) -> None:
        self._offered, self.caller = call, caller
        self.user.offered(caller)


class SipConnection:
    """One call's session and media. Raises OSError if no port is free.

    A call begins as audio. By custom the answerer then asks for T.38. As the caller we ask only
    if a fax machine is heard and no offer has come. Once a training has been confirmed in audio,
    T.38 is neither asked for nor accepted, because the change would cost the page. Nor is it
    while `digits` remain to be sent after the answer, because it cannot carry them, or while
    V.34 is in use.
    """

    def __init__(self, line: SipLine, peer_host: str, *, is_caller: bool, digits: str = "") -> None:
        trunk = line.trunk
        self.session: SipSession | None = None
        self.answered_at: float | None = None
        self.is_through = False  # It is answered, and every digit has been sent.
        self.is_over = False  # and not because we hung up
        self.cause = ""  # of that
        self.has_trained = False
        self.media = CallMedia(trunk, peer_host, self)
        session_id = trunk.random.getrandbits(31)
        self.negotiation = MediaNegotiation(trunk.account, self.media.ports, session_id)
        self.negotiation.accepts_t38 &= not digits
        self._digits = digits
        self._has_heard_signal = False
        self._srtp = SrtpCipher()
        self._line = line
        self._clock = trunk.clock
        self._is_caller = is_caller
        self._wanted = trunk.account.media
        self._may_ask = self._wanted is not MediaChoice.G711
        self._is_t38_postponed = self._is_t38_due = False
        self._asking = Alarm(trunk.clock)  # for T.38, and before that for the next digit
        self._ending = Alarm(trunk.clock)
        trunk.calls.add(self)

    @property
    def can_carry_v34(self) -> bool:
        return isinstance(self.media.stream, AudioStream) and self._wanted is not MediaChoice.T38

    def hang_up(self) -> None:
        """BYE waits until the last signal, which is usually DCN, has reached the far end."""
        self._asking.cancel()
        self.media.playout.sink = None
        self._may_ask = self._is_t38_due = False
        self.media.stop()
        if self.answered_at is None or self.is_over:
            self.close()
        else:
            self._drain(self._clock.now + LONGEST_DRAIN_SECONDS)

    def close(self) -> None:
        self._asking.cancel()
        self._ending.cancel()
        if self.session:
            self.session.hang_up()
        self.media.close()
        self._line.trunk.calls.discard(self)

    # For V.34, which T.38 does not carry

    def postpone_t38(self) -> None:
        self._is_t38_postponed = True

    def refuse_t38(self) -> None:
        self.negotiation.accepts_t38 = False

    def resume_t38(self) -> None:
        self._is_t38_postponed = False
        self.negotiation.accepts_t38 = self._wanted is not MediaChoice.G711
        if self._is_t38_due and not self.is_over:
            self._asking.after(0.0, self._ask)

    # As the `SessionListener`

    def established(self) -> None:
        self.answered_at = self._clock.now
        if self._is_caller and self.session and (invite := self.session.dialog.invite):
            self.media.peer_host = invite.request.flow.address.host  # It may have failed over.
        self._clock.after(SILENCE_SECONDS, self._check_for_media)
        self.media_agreed()
        self._dial_on()

    def media_agreed(self) -> None:
        terms = self.negotiation.terms
        if terms is None or self.answered_at is None:
            return
        before, keys = self.media.stream, terms.keys if isinstance(terms, AudioTerms) else None
        self.media.follow(terms, self._srtp.keyed(*keys) if keys else None)
        if self._line.connection is self:
            self._line.user.rate_limited(
                terms.bit_rate if isinstance(terms, T38Terms) else math.inf
            )
        if isinstance(terms, T38Terms):
            self._may_ask = False
            self._asking.cancel()
        if self.media.stream is not before:
            self._line.user.status(str(terms))

    def redirected(self, target: str) -> None:
        self._line.user.status(f"redirected to {target}")

    def t38_refused(self, cause: str) -> None:
        if self._wanted is MediaChoice.T38 and self.session:
            self.session.hang_up()
            self.ended(0, f"T.38 was refused: {cause}")
        else:
            self.note(Rule.T38_REFUSED, f"T.38 was refused ({cause}); the call goes on in G.711")

    def ended(self, status: int, cause: str) -> None:
        """The socket stays open a moment, since a BYE can overtake the last of the media."""
        self.is_over = self.media.is_muted = True
        is_srtp_refused = status == 488 and self._line.trunk.account.is_encrypted
        self.cause = f"{cause}; this account requires SRTP" if is_srtp_refused else cause
        self._asking.cancel()
        self._ending.after(LINGER_SECONDS, self.close)
        self._line.call_ended(self, OUTCOMES.get(status, Outcome.NO_CARRIER))

    # As the `MediaObserver`

    def signal_heard(self) -> None:
        self._has_heard_signal = True
        if self.is_through:
            self._ask_after(ASK_SECONDS)

    def note(self, rule: Rule, text: str) -> None:
        if self._line.connection is self:
            self._line.user.finding(rule, text)

    def frame_passed(self, octets: bytes) -> None:
        if not self.has_trained and (frame := Frame.parse(octets)) and frame.fcf is Fcf.CFR:
            self.has_trained = True
            self.refuse_t38()

    def _dial_on(self) -> None:
        """Send the next digit or make the next pause. A hold delays them."""
        terms = self.negotiation.terms
        if not (self._digits and isinstance(terms, AudioTerms)):
            self._get_through()
        elif terms.remote is None:
            self._asking.after(POLL_SECONDS, self._dial_on)
        else:
            digit, self._digits = self._digits[0], self._digits[1:]
            is_pause = digit in PAUSES
            seconds = PAUSE_SECONDS if is_pause else self.media.send_digit(digit, terms.event_type)
            self._asking.after(seconds, self._dial_on)

    def _get_through(self) -> None:
        self.is_through = True
        self.negotiation.accepts_t38 = self._wanted is not MediaChoice.G711
        self._line.user.answered()
        if self._has_heard_signal or not self._is_caller:
            self._ask_after(ASK_SECONDS)
        elif self._wanted is MediaChoice.T38:
            self._ask_after(CALLER_ASK_SECONDS)

    def _ask_after(self, seconds: float) -> None:
        if self._may_ask:
            self._may_ask = False
            self._asking.after(seconds, self._ask)

    def _ask(self) -> None:
        self._is_t38_due = self._is_t38_postponed
        if self.session and not self._is_t38_postponed:
            self.session.ask_for_t38()

    def _check_for_media(self) -> None:
        if not self.media.has_heard_peer:
            text = f"no media reached {self.media.ports.host} in {SILENCE_SECONDS:g} s"
            self.note(Rule.ONE_WAY_MEDIA, f"{text}; check the firewall and public_address")

    def _drain(self, until: float) -> None:
        if self.media.is_sending and self._clock.now < until:
            self._ending.after(POLL_SECONDS, lambda: self._drain(until))
        else:
            self._ending.after(LINGER_SECONDS, self.close)


def split_number(number: str) -> tuple[str, str]:
    """The number in a dial string, and the pauses and digits that follow the answer.

    A pause after a short prefix, as for an outside line, means nothing in SIP and is dropped.
    Raises InputError if there is no number, or a flash after it.
    """
    user, rest = "", re.sub(f"[^0-9*#+A-D!{PAUSES}]", "", number.upper()).rstrip(f"!{PAUSES}")
    while rest and len(user) <= LONGEST_PREFIX:
        piece, *after = re.split(f"(?=[!{PAUSES}])", rest.lstrip(f"!{PAUSES}"), maxsplit=1)
        user, rest = user + piece, "".join(after)
    if not user:
        raise InputError(f"a SIP line cannot dial {number!r}: it has no number")
    if re.search("[!+]", rest):
        raise InputError(f"a SIP line cannot dial {number!r}: only digits can follow a pause")
    return user, rest
