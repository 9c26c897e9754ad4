"""One SIP call, from its INVITE to its BYE (RFC 3261 clauses 13 to 15)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from typing import Protocol

from faxemu.clock import Alarm
from faxemu.voip.offers import MediaNegotiation, T38Terms
from faxemu.voip.sdp import parse_sdp
from faxemu.voip.sip.addressing import REDIRECTIONS, Redirections
from faxemu.voip.sip.dialog import KEEP_ALIVE_SECONDS, SipDialog
from faxemu.voip.sip.messages import Fields, SipMessage, printable, uri_of, whole_number
from faxemu.voip.sip.session_timer import SessionTimer
from faxemu.voip.sip.transactions import RINGING_SECONDS, ServerTransaction, failure_text

ALLOWED_METHODS = ("INVITE", "ACK", "CANCEL", "BYE", "OPTIONS", "UPDATE", "PRACK")
ALLOW = ("Allow", ", ".join(ALLOWED_METHODS))
MOST_GLARES = 4
MOST_FORKS = 32


@dataclass
class Progress:
    """What provisional responses to our INVITE have told of one party. A proxy may ring several."""

    dialog: SipDialog
    sequence: int  # of the INVITE, which is new after a challenge or a fail-over
    answer: bytes = b""
    is_answer_replaced: bool = False  # by the party's UPDATE
    last_reliable: int | None = None  # its RSeq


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

    def redirected(self, target: str) -> None: ...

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
        self._first_invite: ServerTransaction | None = None  # if it was the peer's
        self._first_answer = b""
        self._progress: dict[str, Progress] = {}  # of our latest INVITE, by the party's tag
        self._identity: Fields = ()
        self._redirections = Redirections(dialog)
        self._ack_has_answer = False
        self._remote_sequence = -1
        self._is_inviting = False
        self._wants_t38 = False
        self._glares = 0
        self._is_leaving = False
        self._next_step = Alarm(clock)
        seconds = dialog.account.session_seconds
        self._timer = SessionTimer(clock, seconds, self.reinvite, self._expire)
        self._keep_alive = Alarm(clock)
        if dialog.server:
            self._keep_alive.after(KEEP_ALIVE_SECONDS, self._ping)

    # What the line asks for

    def invite(self, identity: Fields) -> None:
        self._identity = identity
        self._send_invite(self._media.offer(), self._on_first_response)

    def answer(self) -> None:
        if self._incoming and self.state is SessionState.AWAITING_OUR_ANSWER:
            self.state = SessionState.AWAITING_FIRST_ACK
            self._next_step.cancel()
            self._accept(self._incoming, self._first_answer)

    def ask_for_t38(self) -> None:
        self._wants_t38 = True
        self.reinvite()

    def reinvite(self) -> None:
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

    def hang_up(self) -> None:
        """End the call in the way that its state calls for. The listener hears no more."""
        self._is_leaving = True
        if self.state is SessionState.AWAITING_THEIR_ANSWER and self.dialog.invite:
            self.dialog.invite.cancel()
        elif self.state is SessionState.AWAITING_OUR_ANSWER and self._incoming:
            self._incoming.respond(480)
        elif self.state is SessionState.ESTABLISHED:
            self.dialog.send("BYE")
        elif self.state is SessionState.AWAITING_FIRST_ACK:
            return  # BYE must wait for the ACK (clause 15).
        self._close()

    # The peer's requests

    def is_for(self, request: SipMessage) -> bool:
        """Whether a request that has our Call-ID and tag comes from the other party."""
        if self.state is SessionState.AWAITING_THEIR_ANSWER:
            return request.method == "UPDATE" and request.from_tag in self._progress
        return request.from_tag == self.dialog.remote_tag

    def take_invite(self, transaction: ServerTransaction) -> bool:
        """Ring, or refuse the call if its offer has nothing that we can use."""
        request = transaction.request
        answer = self._media.answer(request.body) if request.body.strip() else b""
        if answer is None:
            transaction.refuse(488, f"it offers {self._media.lack}")
            self._close()
            return False
        self.state, self._is_caller = SessionState.AWAITING_OUR_ANSWER, False
        self._incoming = self._first_invite = transaction
        self._first_answer = answer
        self._remote_sequence = request.sequence
        fields = [*self._dialog_fields(request), ALLOW]
        if not request.requires("100rel"):
            transaction.respond(180, fields)
        elif answer:
            no_prack = partial(self._stop_ringing, 500, "the caller sent no SIP PRACK")
            transaction.respond_reliably(180, fields, no_prack)
        else:  # A reliable 180 would have to hold our offer (RFC 3262 clause 5), so that waits.
            transaction.respond(100)
        self._next_step.after(RINGING_SECONDS, partial(self._stop_ringing, 480, "nobody answered"))
        return True

    def take_request(self, transaction: ServerTransaction) -> None:
        """A BYE, a PRACK, an UPDATE or another INVITE within the dialog."""
        request = transaction.request
        if self.state is SessionState.AWAITING_THEIR_ANSWER:
            self._take_early_update(transaction, self._progress[request.from_tag])
            return
        is_ringing = self.state is SessionState.AWAITING_OUR_ANSWER
        is_in_order, self._remote_sequence = (
            request.sequence > self._remote_sequence,
            max(request.sequence, self._remote_sequence),
        )
        if request.method == "BYE":
            transaction.respond(200)
            self._stop_ringing(487, "the caller gave up")
            self._end(0, "the far end hung up with a SIP BYE")
        elif request.method == "PRACK":
            self._take_prack(transaction)
        elif not is_in_order:
            transaction.refuse(500, "it is out of order", [("Retry-After", "1")])
        elif request.method == "UPDATE" and not request.body.strip():
            self.dialog.refresh_target(request)
            timer = () if is_ringing else self._timer.take_request(request)
            transaction.respond(200, [("Contact", self.dialog.contact), *timer])
        elif is_ringing:  # RFC 3311 5.2
            transaction.refuse(500, "its first offer has no answer yet", [("Retry-After", "1")])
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

    def _take_prack(self, transaction: ServerTransaction) -> None:
        if self._first_invite and self._first_invite.take_prack(transaction.request):
            transaction.respond(200)
        else:
            transaction.refuse(481, "no response of ours awaits it")

    def _take_early_update(self, transaction: ServerTransaction, party: Progress) -> None:
        """The party that we are ringing may make an offer, once it has answered ours (RFC 3311)."""
        offer, answer = transaction.request.body.strip(), None
        if offer and not party.answer:
            transaction.respond(491)
            return
        if offer and not party.is_answer_replaced:
            self._media.take_answer(party.answer)
        if offer and (answer := self._media.answer(offer)) is None:
            transaction.refuse(488, f"it offers {self._media.lack}")
            return
        party.is_answer_replaced |= bool(offer)
        party.dialog.refresh_target(transaction.request)
        transaction.respond(200, [("Contact", party.dialog.contact)], answer or b"")

    def _take_offer(self, transaction: ServerTransaction) -> None:
        if self._incoming:  # The peer has our last 2xx, though its ACK is lost or late.
            self._incoming.acknowledged()
            self._incoming = None
        body = transaction.request.body
        answer = self._media.answer(body) if body.strip() else b""
        if answer is None and offers_t38(transaction.request):
            transaction.respond(488)  # the usual way to stay in audio, which needs no warning
        elif answer is None:
            transaction.refuse(488, f"it offers {self._media.lack}")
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
        transaction.respond(200, fields, answer or self._media.open_offer())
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
                self._leave(488, f"the far end's SDP has {self._media.lack}")
            else:
                self._listener.established()

    # Our requests

    def _send_invite(self, offer: bytes, handler: Callable[[SipMessage], None]) -> None:
        def on_response(response: SipMessage) -> None:
            if response.status < 200:
                self._take_progress(response)
            elif self.state is not SessionState.ENDED and self._timer.lengthen(response):
                self._send_invite(offer, handler)
            else:
                handler(response)

        identity = () if self.dialog.remote_tag else self._identity
        fields = [ALLOW, *self._timer.request_fields(), *identity]
        self._progress = {}
        self.dialog.send("INVITE", on_response, fields, offer)

    def _take_progress(self, response: SipMessage) -> None:
        """Keep an early answer, and acknowledge reliable responses in their order (RFC 3262)."""
        tag = response.to_tag
        if response.status == 100 or not tag:
            return
        party = self._progress.get(tag)
        if party is None or party.sequence != response.sequence:
            if len(self._progress) >= MOST_FORKS:
                return
            dialog = self.dialog if self.dialog.remote_tag else self.dialog.set_up_by(response)
            party = self._progress[tag] = Progress(dialog, response.sequence)
        number = whole_number(response.field("RSeq"))
        if response.requires("100rel") and number is not None:
            if party.last_reliable not in (None, number - 1):
                return
            party.last_reliable = number
            party.dialog.send("PRACK", fields=[("RAck", f"{number} {response.sequence} INVITE")])
        if not party.is_answer_replaced:
            party.answer = response.body.strip() or party.answer

    def _take_answer(self, response: SipMessage) -> bool:
        """The answer is in the 2xx, or else in a provisional response before it (13.2.1)."""
        party = self._progress.get(response.to_tag) or Progress(self.dialog, response.sequence)
        answer = response.body.strip() or party.answer
        is_replaced = party.is_answer_replaced and answer == party.answer
        if not (is_replaced or self._media.take_answer(answer)):
            return False
        self._listener.media_agreed()
        return True

    def _on_first_response(self, response: SipMessage) -> None:
        is_awaited = self.state is SessionState.AWAITING_THEIR_ANSWER
        if response.status >= 300 and is_awaited and self._redirections.follow(response):
            self._listener.redirected(printable(self.dialog.target))
            self._media.start_over()
            self.invite(self._identity)
        elif response.status >= 300:
            self._end(response.status, _refusal_text(response))
        elif is_awaited:
            self.dialog = self.dialog.set_up_by(response)
            self.dialog.acknowledge(response)
            self._timer.take_response(response)
            if not self._take_answer(response):
                self._media.start_over()  # An early offer may have been another party's.
            self._confirm()
        elif response.to_tag == self.dialog.remote_tag:
            self.dialog.acknowledge(response)
        else:  # An answer that crossed our CANCEL, or a second one from a proxy that forks.
            self.dialog.dismiss(response)

    def _on_later_response(self, asked_for_t38: bool, response: SipMessage) -> None:
        if response.status < 300:
            self.dialog.acknowledge(response)
        assert self.dialog.invite is not None
        is_news = self._is_inviting and response.sequence == self.dialog.invite.request.sequence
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
        if not self._take_answer(response) and asked_for_t38:
            self.reinvite()  # Our offer gave the audio up, so it has to be offered again.
            self._listener.t38_refused("SIP 200 with no T.38 in its SDP")

    def _retry(self) -> None:
        media = self._media
        if self._wants_t38 and (isinstance(media.terms, T38Terms) or not media.accepts_t38):
            self._wants_t38 = False  # The peer's offer has brought it meanwhile, or it is too late.
        else:
            self.reinvite()

    def _ping(self) -> None:
        self._keep_alive.after(KEEP_ALIVE_SECONDS, self._ping)
        self.dialog.ping()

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
                self.dialog.send("BYE")
            self._end(0, "the caller sent no SIP ACK for our answer")

    def _expire(self) -> None:
        self._leave(0, "the SIP session timer ran out")

    def _leave(self, status: int, cause: str) -> None:
        self.dialog.send("BYE")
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
        self._keep_alive.cancel()
        self._on_end()


def offers_t38(request: SipMessage) -> bool:
    offer = parse_sdp(request.body.decode("utf-8", "replace"))
    return any(line.port and line.is_t38 for line in offer)


def _refusal_text(response: SipMessage) -> str:
    contacts = response.items("Contact")
    if response.status in REDIRECTIONS and contacts:
        target = printable(uri_of(contacts[0]))
        return f"{response.status_text} to {target}, outside the server's domain or in a loop"
    return failure_text(response)
