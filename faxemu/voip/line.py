"""A telephone line on a SIP trunk: dialling, ringing, the change to T.38, and hanging up."""

from __future__ import annotations

import re
from typing import NamedTuple

from faxemu.clock import Alarm
from faxemu.errors import InputError, PortError
from faxemu.findings import Rule
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.result import Outcome
from faxemu.voip.account import MediaChoice
from faxemu.voip.media import CallMedia
from faxemu.voip.offers import MediaNegotiation, T38Terms
from faxemu.voip.sip.messages import display_name_of, user_of
from faxemu.voip.sip.session import SipSession
from faxemu.voip.sip.transactions import OUTCOMES, ServerTransaction
from faxemu.voip.trunk import SipTrunk

ASK_SECONDS = 0.5  # before we ask for T.38
CALLER_ASK_SECONDS = 1.5  # when only T.38 will do; the answerer usually asks before that
LINGER_SECONDS = 0.5  # for the last signal to be played out, at either end, after a hang-up
LONGEST_DRAIN_SECONDS = 3.0
SILENCE_SECONDS = 20.0
POLL_SECONDS = 0.05
LONGEST_PREFIX = 2  # digits
LONGEST_CALLER_ID = 128


class Caller(NamedTuple):
    number: str
    name: str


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
        """Media may flow."""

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
        user = user_part(number)
        try:
            call = SipConnection(self, self.trunk.server_host(), is_caller=True)
        except OSError as error:
            raise PortError(f"no media port: {error.strerror}") from None
        self.connection = call
        self.user.status(f"calling {user} at {self.trunk.account.server}")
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
        source, sender = transaction.request.flow.address, transaction.request.field("From")
        try:
            call = SipConnection(self, source.host, is_caller=False)
        except OSError:
            transaction.respond(503)
            return
        call.session = self.trunk.agent.take_call(transaction, call.negotiation, call)
        if call.session is None:
            self.user.status(f"refused a call from {source}: it offers neither G.711 nor T.38")
            call.close()
            return
        caller = Caller(_printable(user_of(sender)), _printable(display_name_of(sender)))
        self.user.status(f"call from {caller.number} at {source}")
        self._ring(call, caller)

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
    T.38 is neither asked for nor accepted, because the change would cost the page.
    """

    def __init__(self, line: SipLine, peer_host: str, *, is_caller: bool) -> None:
        trunk = line.trunk
        self.session: SipSession | None = None
        self.answered_at: float | None = None
        self.is_over = False  # and not because we hung up
        self.cause = ""  # of that
        self.has_trained = False
        self.media = CallMedia(trunk, peer_host, self)
        session_id = trunk.random.getrandbits(31)
        self.negotiation = MediaNegotiation(trunk.account, self.media.ports, session_id)
        self._line = line
        self._clock = trunk.clock
        self._is_caller = is_caller
        self._wanted = trunk.account.media
        self._may_ask = self._wanted is not MediaChoice.G711
        self._asking = Alarm(trunk.clock)
        self._ending = Alarm(trunk.clock)
        trunk.calls.add(self)

    def hang_up(self) -> None:
        """BYE waits until the last signal, which is usually DCN, has reached the far end."""
        self._asking.cancel()
        self.media.playout.sink = None
        self._may_ask = False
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

    # As the `SessionListener`

    def established(self) -> None:
        self.answered_at = self._clock.now
        self._clock.after(SILENCE_SECONDS, self._check_for_media)
        self.media_agreed()
        self._line.user.answered()
        if not self._is_caller:
            self._ask_after(ASK_SECONDS)
        elif self._wanted is MediaChoice.T38:
            self._ask_after(CALLER_ASK_SECONDS)

    def media_agreed(self) -> None:
        terms = self.negotiation.terms
        if terms is None or self.answered_at is None:
            return
        before = self.media.stream
        self.media.follow(terms)
        if isinstance(terms, T38Terms):
            self._may_ask = False
            self._asking.cancel()
        if self.media.stream is not before:
            self._line.user.status(str(terms))

    def t38_refused(self, cause: str) -> None:
        if self._wanted is MediaChoice.T38 and self.session:
            self.session.hang_up()
            self.ended(0, f"T.38 was refused: {cause}")
        else:
            self.note(Rule.T38_REFUSED, f"T.38 was refused ({cause}); the call stays in G.711")

    def ended(self, status: int, cause: str) -> None:
        """The socket stays open a moment, since a BYE can overtake the last of the media."""
        self.is_over = self.media.is_muted = True
        self.cause = cause
        self._asking.cancel()
        self._ending.after(LINGER_SECONDS, self.close)
        self._line.call_ended(self, OUTCOMES.get(status, Outcome.NO_CARRIER))

    # As the `MediaObserver`

    def signal_heard(self) -> None:
        self._ask_after(ASK_SECONDS)

    def note(self, rule: Rule, text: str) -> None:
        if self._line.connection is self:
            self._line.user.finding(rule, text)

    def frame_passed(self, octets: bytes) -> None:
        if not self.has_trained and (frame := Frame.parse(octets)) and frame.fcf is Fcf.CFR:
            self.has_trained, self.negotiation.accepts_t38 = True, False

    def _ask_after(self, seconds: float) -> None:
        if self._may_ask and self.session:
            self._may_ask = False
            self._asking.after(seconds, self.session.ask_for_t38)

    def _check_for_media(self) -> None:
        if not self.media.has_heard_peer:
            text = f"no media reached {self.media.ports.host} in {SILENCE_SECONDS:g} s"
            self.note(Rule.ONE_WAY_MEDIA, f"{text}; check the firewall and public_address")

    def _drain(self, until: float) -> None:
        if self.media.is_sending and self._clock.now < until:
            self._ending.after(POLL_SECONDS, lambda: self._drain(until))
        else:
            self._ending.after(LINGER_SECONDS, self.close)


def user_part(number: str) -> str:
    """A dial string without its modifiers. Raises InputError if part of it would be DTMF.

    A pause after a short prefix, as for an outside line, means nothing in SIP and is dropped.
    """
    pieces = [re.sub("[^0-9*#+A-D]", "", piece) for piece in re.split("[,W@!]", number.upper())]
    *prefixes, last = list(filter(None, pieces)) or [""]
    if not last or len("".join(prefixes)) > LONGEST_PREFIX:
        raise InputError(f"a SIP line cannot dial {number!r}: it sends no digits after a pause")
    return "".join([*prefixes, last])


def _printable(text: str) -> str:
    return "".join(filter(str.isprintable, text))[:LONGEST_CALLER_ID]
