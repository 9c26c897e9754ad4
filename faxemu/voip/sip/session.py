"""One SIP call, from its INVITE to its BYE (RFC 3261 clauses 13 to 15)."""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum, auto
from functools import partial
from typing import Protocol

from faxemu.clock import Alarm, Clock
from faxemu.voip.account import LEAST_SESSION_SECONDS
from faxemu.voip.offers import MediaNegotiation, T38Terms
from faxemu.voip.sip.dialog import SipDialog
from faxemu.voip.sip.messages import Fields, SipMessage, parameter
from faxemu.voip.sip.transactions import RINGING_SECONDS, ServerTransaction, failure_text

ALLOWED_METHODS = ("INVITE", "ACK", "CANCEL", "BYE", "OPTIONS", "UPDATE")
ALLOW = ("Allow", ", ".join(ALLOWED_METHODS))
MOST_GLARES = 4
INTERVAL_TOO_SMALL = 422


class SessionState(Enum):
    AWAITING_THEIR_ANSWER = auto()
    AWAITING_OUR_ANSWER = auto()
    AWAITING_FIRST_ACK = auto()
    ESTABLISHED = auto()
    ENDED = auto()


class SessionListener(Protocol):
    def established(self) -> None:
        """The call is answered and acknowledged, so media may flow."""

    def media_agreed(self) -> None:
        """An offer has been answered. The terms may be the same as before."""

    def t38_refused(self, cause: str) -> None: ...

    def ended(self, status: int, cause: str) -> None:
        """The call is over, and not by `hang_up`. `status` is that of a failed INVITE, or 0."""


class SipSession:
    """A call that we place with `invite`, or that `take_invite` and then `answer` take."""

    def __init__(
        self,
        dialog: SipDialog,
        media: MediaNegotiation,
        listener: SessionListener,
        on_end: Callable[[], object],
    ) -> None:
        clock = dialog.transactions.clock
        self.dialog = dialog
        self.state = SessionState.AWAITING_THEIR_ANSWER
        self._media = media
        self._listener = listener
        self._on_end = on_end
        self._is_caller = True
        self._incoming: ServerTransaction | None = None  # the peer's INVITE, until its ACK
        self._first_answer = b""
        self._ack_has_answer = False
        self._remote_sequence = -1
        self._is_inviting = False
        self._wants_t38 = False
        self._glares = 0
        self._is_leaving = False
        self._next_step = Alarm(clock)
        seconds = dialog.account.session_seconds
        self._timer = SessionTimer(clock, seconds, self._reinvite, self._expire)

    # What the line asks for

    def invite(self) -> None:
        self._send_invite(self._media.offer(), self._on_first_response)

    def answer(self) -> None:
        if self._incoming and self.state is SessionState.AWAITING_OUR_ANSWER:
            self.state = SessionState.AWAITING_FIRST_ACK
            self._next_step.cancel()
            self._accept(self._incoming, self._first_answer)

    def ask_for_t38(self) -> None:
        self._wants_t38 = True
        self._reinvite()

    def hang_up(self) -> None:
        """End the call in the way that its state calls for. The listener hears no more."""
        self._is_leaving = True
        if self.state is SessionState.AWAITING_THEIR_ANSWER and self.dialog.latest:
            self.dialog.latest.cancel()
        elif self.state is SessionState.AWAITING_OUR_ANSWER and self._incoming:
            self._incoming.respond(480)
        elif self.state is SessionState.ESTABLISHED:
            self.dialog.send("BYE", lambda response: None)
        elif self.state is SessionState.AWAITING_FIRST_ACK:
            return  # BYE must wait for the ACK (clause 15).
        self._close()

    # The peer's requests

    def take_invite(self, transaction: ServerTransaction) -> bool:
        """Ring, or refuse the call if its offer has nothing that we can use."""
        request = transaction.request
        answer = self._media.answer(request.body) if request.body.strip() else b""
        if answer is None:
            transaction.respond(488)
            self._close()
            return False
        self.state, self._is_caller = SessionState.AWAITING_OUR_ANSWER, False
        self._incoming, self._first_answer = transaction, answer
        self._remote_sequence = request.sequence
        transaction.respond(180, self._dialog_fields(request))
        self._next_step.after(RINGING_SECONDS, partial(self._stop_ringing, 480, "nobody answered"))
        return True

    def take_request(self, transaction: ServerTransaction) -> None:
        """A BYE, an UPDATE or another INVITE within the dialog."""
        request = transaction.request
        is_in_order, self._remote_sequence = (
            request.sequence > self._remote_sequence,
            max(request.sequence, self._remote_sequence),
        )
        if request.method == "BYE":
            transaction.respond(200)
            self._stop_ringing(487, "the caller gave up")
            self._end(0, "the far end hung up with a SIP BYE")
        elif not is_in_order or self.state is SessionState.AWAITING_OUR_ANSWER:
            transaction.respond(500, [("Retry-After", "1")])
        elif request.method == "UPDATE" and not request.body.strip():
            transaction.respond(200, self._timer.take_request(request))
        elif self._is_inviting or self._ack_has_answer:
            transaction.respond(491)
        else:
            self._take_offer(transaction)

    def take_cancel(self) -> None:
        self._stop_ringing(487, "the caller gave up")

    def take_ack(self, ack: SipMessage) -> None:
        transaction = self._incoming
        if not transaction or transaction.status < 200:
            return
        if ack.sequence != transaction.request.sequence:
            return
        self._incoming = None
        has_answer, self._ack_has_answer = self._ack_has_answer, False
        if has_answer and self._media.take_answer(ack.body):
            self._listener.media_agreed()
        self._confirm()

    def _take_offer(self, transaction: ServerTransaction) -> None:
        if self._incoming:  # The peer has our last 2xx, though its ACK is lost or late.
            self._incoming.acknowledged()
            self._incoming = None
        body = transaction.request.body
        answer = self._media.answer(body) if body.strip() else b""
        if answer is None:
            transaction.respond(488)
        else:
            self.dialog.refresh_target(transaction.request)
            self._accept(transaction, answer)
        self._confirm()

    def _accept(self, transaction: ServerTransaction, answer: bytes) -> None:
        """Send 200 with the answer or, to an INVITE that had no offer, with an offer."""
        request = transaction.request
        fields = [*self._dialog_fields(request), ALLOW, *self._timer.take_request(request)]
        if request.method == "INVITE":
            self._incoming, self._ack_has_answer = transaction, not answer
            transaction.on_no_ack = self._miss_ack
        transaction.respond(200, fields, answer or self._media.offer())
        if answer:
            self._listener.media_agreed()

    def _dialog_fields(self, request: SipMessage) -> Fields:
        routes = [("Record-Route", route) for route in request.items("Record-Route")]
        return [*routes, ("Contact", self.dialog.contact)]

    def _confirm(self) -> None:
        if self.state in (SessionState.AWAITING_FIRST_ACK, SessionState.AWAITING_THEIR_ANSWER):
            self.state = SessionState.ESTABLISHED
            if self._is_leaving:
                self.hang_up()
            elif self._media.terms is None:
                self._leave(488, "the far end's SDP has neither G.711 nor T.38")
            else:
                self._listener.established()

    # Our requests

    def _send_invite(self, offer: bytes, handler: Callable[[SipMessage], None]) -> None:
        def on_response(response: SipMessage) -> None:
            if self.state is not SessionState.ENDED and self._timer.lengthen(response):
                self._send_invite(offer, handler)
            elif response.status >= 200:
                handler(response)

        fields = [("Contact", self.dialog.contact), ALLOW, *self._timer.request_fields()]
        self.dialog.send("INVITE", on_response, fields, offer)

    def _on_first_response(self, response: SipMessage) -> None:
        if response.status >= 300:
            self._end(response.status, failure_text(response))
        elif self.state is SessionState.AWAITING_THEIR_ANSWER:
            self.dialog = self.dialog.confirmed_by(response)
            self.dialog.acknowledge(response)
            self._timer.take_response(response)
            if self._media.take_answer(response.body):
                self._listener.media_agreed()
            self._confirm()
        elif response.to_tag == self.dialog.remote_tag:
            self.dialog.acknowledge(response)
        else:  # An answer that crossed our CANCEL, or a second one from a proxy that forks.
            unwanted = self.dialog.confirmed_by(response)
            unwanted.acknowledge(response)
            unwanted.send("BYE", lambda response: None)

    def _reinvite(self) -> None:
        """Offer T.38 if that is wanted, or else refresh the session, once no offer is open."""
        if self.state is not SessionState.ESTABLISHED or self._is_inviting:
            return
        if self._incoming:
            self._next_step.after(1.0, self._retry)
            return
        asks_for_t38 = self._wants_t38 and not isinstance(self._media.terms, T38Terms)
        asks_for_t38, self._wants_t38 = asks_for_t38 and self._media.accepts_t38, False
        self._is_inviting = True
        self._next_step.cancel()
        offer = self._media.offer(t38=asks_for_t38)
        self._send_invite(offer, partial(self._on_later_response, asks_for_t38))

    def _on_later_response(self, asked_for_t38: bool, response: SipMessage) -> None:
        if response.status < 300:
            self.dialog.acknowledge(response)
        is_news = self._is_inviting and response.sequence == self.dialog.sequence
        if not is_news or self.state is SessionState.ENDED:
            return
        self._is_inviting = False
        if response.status < 300:
            self._take_later_answer(asked_for_t38, response)
        elif response.status == 481:
            self._end(0, f"the far end no longer knows the call: {response.status_text}")
        elif response.status in (491, 500) and self._glares < MOST_GLARES:
            self._glares += 1
            self._wants_t38 |= asked_for_t38
            seconds = (2.1, 4.0) if self._is_caller else (0.0, 2.0)  # 14.1
            self._next_step.after(self.dialog.transactions.random.uniform(*seconds), self._retry)
        elif asked_for_t38:
            self._listener.t38_refused(failure_text(response))

    def _take_later_answer(self, asked_for_t38: bool, response: SipMessage) -> None:
        self._glares = 0
        self.dialog.refresh_target(response)
        self._timer.take_response(response)
        if self._media.take_answer(response.body):
            self._listener.media_agreed()
        elif asked_for_t38:
            self._reinvite()  # Our offer gave the audio up, so it has to be offered again.
            self._listener.t38_refused("SIP 200 with no T.38 in its SDP")

    def _retry(self) -> None:
        if self._wants_t38 and isinstance(self._media.terms, T38Terms):
            self._wants_t38 = False  # The peer's own offer has brought it meanwhile.
        else:
            self._reinvite()

    # The end

    def _stop_ringing(self, status: int, cause: str) -> None:
        if self._incoming and self.state is SessionState.AWAITING_OUR_ANSWER:
            self._incoming.respond(status)
            self._end(status, cause)

    def _miss_ack(self) -> None:
        self._incoming, self._ack_has_answer = None, False
        if self.state is SessionState.AWAITING_FIRST_ACK:
            # No BYE goes to a stranger who has not shown that the address is really its own.
            if self.dialog.server:
                self.dialog.send("BYE", lambda response: None)
            self._end(0, "the caller sent no SIP ACK for our answer")

    def _expire(self) -> None:
        self._leave(0, "the SIP session timer ran out")

    def _leave(self, status: int, cause: str) -> None:
        self.dialog.send("BYE", lambda response: None)
        self._end(status, cause)

    def _end(self, status: int, cause: str) -> None:
        if self.state is not SessionState.ENDED:
            self._close()
            if not self._is_leaving:
                self._listener.ended(status, cause)

    def _close(self) -> None:
        self.state, self.dialog.is_abandoned = SessionState.ENDED, True
        self._timer.stop()
        self._next_step.cancel()
        self._on_end()


class SessionTimer:
    """One end refreshes a call now and then, or the call is ended (RFC 4028).

    It calls `refresh` when it is our turn to, and `expire` if no refresh has succeeded in time.
    """

    def __init__(
        self, clock: Clock, seconds: int, refresh: Callable[[], None], expire: Callable[[], None]
    ) -> None:
        self._seconds = seconds
        self._least = LEAST_SESSION_SECONDS
        self._refresh, self._expire = refresh, expire
        self._refresh_due, self._expiry = Alarm(clock), Alarm(clock)

    def request_fields(self) -> Fields:
        interval = [("Session-Expires", str(self._seconds)), ("Min-SE", str(self._least))]
        return [("Supported", "timer"), *interval]

    def lengthen(self, refusal: SipMessage) -> bool:
        """Take the interval that a 422 asks for. False if that would change nothing."""
        least = refusal.seconds("Min-SE") or 0
        if refusal.status != INTERVAL_TOO_SMALL or not self._seconds < least <= 86400:
            return False
        self._seconds = self._least = least
        return True

    def take_response(self, response: SipMessage) -> None:
        """Start again from the 2xx to a request of ours."""
        refresher = parameter(response.field("Session-Expires"), "refresher") or "uac"
        self._start(response.seconds("Session-Expires"), we_refresh=refresher.lower() == "uac")

    def take_request(self, request: SipMessage) -> Fields:
        """Start again from a request that we accept. Returns the fields for the 2xx."""
        seconds = request.seconds("Session-Expires")
        peer_can = "timer" in request.items("Supported") + request.items("Require")
        named = (parameter(request.field("Session-Expires"), "refresher") or "").lower()
        refresher = "uac" if peer_can and named != "uas" else "uas"
        self._start(seconds, we_refresh=refresher == "uas")
        if not seconds:
            return [("Supported", "timer")]
        fields = [("Supported", "timer"), ("Session-Expires", f"{seconds};refresher={refresher}")]
        return fields + [("Require", "timer")] * peer_can

    def stop(self) -> None:
        self._refresh_due.cancel()
        self._expiry.cancel()

    def _start(self, seconds: int | None, *, we_refresh: bool) -> None:
        self.stop()
        if seconds:
            seconds = self._seconds = max(seconds, LEAST_SESSION_SECONDS)
            self._expiry.after(seconds - min(32, seconds / 3) * (not we_refresh), self._expire)
            if we_refresh:
                self._refresh_due.after(seconds / 2, self._refresh)
