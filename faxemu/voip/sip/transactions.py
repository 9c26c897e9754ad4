"""Transactions (RFC 3261 clause 17): repeating what may be lost, and absorbing repeats."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from random import Random

from sipmessage import Headers

from faxemu.clock import Action, Alarm, Clock, RateLimit
from faxemu.t30.result import Outcome
from faxemu.voip.addresses import SipFlow
from faxemu.voip.sip.messages import (
    Fields,
    Refusal,
    SipMessage,
    compose,
    compose_response,
    printable,
    response_flow,
)

T1, T2 = 0.5, 4.0  # seconds: the first interval between repeats, and the longest
T4 = 5.0  # the longest that a message stays in the network
TRANSACTION_SECONDS = 64 * T1
RINGING_SECONDS = 180.0  # for the final response to an INVITE, once there is a provisional one
NO_RESPONSE, UNREACHABLE = 700, 701  # statuses of our own, which no peer can send
MOST_LOGGED = 20  # warnings a second, so that a flood does not fill the disk

# By the status that refused an INVITE. Any other is NO_CARRIER.
OUTCOMES = {
    **dict.fromkeys((486, 600, 603), Outcome.BUSY),
    **dict.fromkeys((408, 480, 487), Outcome.NO_ANSWER),
    **dict.fromkeys((401, 402, 403, 407, *range(500, 600)), Outcome.NO_DIAL_TONE),
    **dict.fromkeys((NO_RESPONSE, UNREACHABLE), Outcome.NO_DIAL_TONE),
}

ResponseHandler = Callable[[SipMessage], None]
log = logging.getLogger("faxemu")


@dataclass(frozen=True)
class OutgoingRequest:
    flow: SipFlow
    method: str
    uri: str
    sent_by: str
    branch: str
    sequence: int
    to: str
    dialog_fields: Fields  # From, Call-ID and Route, which an ACK or a CANCEL repeats
    fields: Fields = ()
    body: bytes = b""
    credentials: Fields = ()

    def __bytes__(self) -> bytes:
        via = f"SIP/2.0/{self.flow.transport.upper()} {self.sent_by};rport;branch={self.branch}"
        fields = [("Via", via), ("Max-Forwards", "70"), *self.dialog_fields, ("To", self.to)]
        fields += [("CSeq", f"{self.sequence} {self.method}"), *self.fields, *self.credentials]
        return compose(f"{self.method} {self.uri} SIP/2.0", fields, self.body)

    def sibling(self, method: str) -> OutgoingRequest:
        """The CANCEL of this INVITE, or the ACK of its failure."""
        return replace(self, method=method, fields=(), body=b"", credentials=())


class Transactions:
    """Those of one user agent that are under way, and what they need of their runner."""

    def __init__(
        self, clock: Clock, send: Callable[[bytes, SipFlow], None], random: Random
    ) -> None:
        self.clock = clock
        self.send = send
        self.random = random
        self.clients: dict[tuple[str, str], ClientTransaction] = {}
        self.servers: dict[tuple[str, str, int, str], ServerTransaction] = {}
        self._logged = RateLimit(clock, MOST_LOGGED)

    def token(self) -> str:
        """A text that nobody can guess, for a tag, a branch or a Call-ID."""
        return f"{self.random.getrandbits(64):016x}"

    def server_for(self, request: SipMessage, method: str = "") -> ServerTransaction | None:
        """The transaction that a request repeats, or with `method` the one that it refers to."""
        return self.servers.get(_server_key(request, method))

    def log_refusal(self, request: SipMessage, refusal: Refusal) -> None:
        what = f"SIP {printable(request.method)} from {request.flow.address}"
        self.warn(f"refused {what} with {refusal.status}: {refusal.cause}")

    def warn(self, text: str) -> None:
        if self._logged.admits_another():
            log.warning("%s", text)


class ClientTransaction:
    """Sends a request until it is answered. The handler gets one final response, which is made
    up if none comes, and after it only the repeats of a 2xx to an INVITE.

    `patience` is how long a peer may take to respond at all.
    """

    def __init__(
        self,
        transactions: Transactions,
        request: OutgoingRequest,
        handler: ResponseHandler,
        patience: float = TRANSACTION_SECONDS,
    ) -> None:
        self.request = request
        self.is_answered = False
        self._transactions = transactions
        self._handler = handler
        self.is_proceeding = False  # A provisional response has come.
        self._has_failed = False
        self._is_cancelled = False
        self._repeat = Alarm(transactions.clock)
        self._expiry = Alarm(transactions.clock)
        transactions.clients[request.branch, request.method] = self
        self._expiry.after(patience, self._expire)
        self._transmit(T1)

    def receive(self, response: SipMessage) -> None:
        is_invite = self.request.method == "INVITE"
        if is_invite and response.status >= 300:
            self._send(replace(self.request.sibling("ACK"), to=response.field("To")))
        if self.is_answered:
            if is_invite and 200 <= response.status < 300:
                self._handler(response)
            elif is_invite and response.status < 200 and self._has_failed:
                self._has_failed = False
                self._send_cancel()  # We gave it up too soon, and it must not ring.
            return
        if response.status >= 200:
            self._finish()
        elif not self.is_proceeding:
            self.is_proceeding = True
            self._expiry.after(RINGING_SECONDS if is_invite else TRANSACTION_SECONDS, self._expire)
            if is_invite:
                self._repeat.cancel()
            if self._is_cancelled:
                self.cancel()
        self._handler(response)

    def cancel(self) -> None:
        """Withdraw an INVITE. CANCEL has to wait for a provisional response (9.1)."""
        self._is_cancelled = True
        if self.is_proceeding and not self.is_answered:
            self._send_cancel()
            self._expiry.after(TRANSACTION_SECONDS, self._expire)

    def fail(self, status: int, reason: str) -> None:
        if not self.is_answered:
            self._finish()
            self._has_failed = True
            flow, method, sequence = self.request.flow, self.request.method, self.request.sequence
            self._handler(SipMessage(flow, 0, status, reason, method, sequence, "", Headers(), b""))

    def _transmit(self, interval: float) -> None:
        if self.request.flow.transport == "udp":
            longest = math.inf if self.request.method == "INVITE" else T2
            self._repeat.after(interval, lambda: self._transmit(min(2 * interval, longest)))
        self._send(self.request)

    def _send_cancel(self) -> None:
        ClientTransaction(self._transactions, self.request.sibling("CANCEL"), lambda _: None)

    def _send(self, request: OutgoingRequest) -> None:
        self._transactions.send(bytes(request), request.flow)

    def _finish(self) -> None:
        self.is_answered = True
        self._repeat.cancel()
        self._expiry.after(TRANSACTION_SECONDS, self._forget)

    def _expire(self) -> None:
        self.fail(NO_RESPONSE, f"no SIP response from {self.request.flow.address}")

    def _forget(self) -> None:
        del self._transactions.clients[self.request.branch, self.request.method]


class ServerTransaction:
    """Answers a request and its repeats, and repeats a final response to INVITE until its ACK.

    The source of a datagram can be forged. So a stranger is sent no more octets than have come
    from it, and gets no provisional response: each repeat of its INVITE then earns it more.
    """

    def __init__(self, transactions: Transactions, request: SipMessage, is_stranger: bool) -> None:
        self.request = request
        self.tag = transactions.token()
        self.status = 0
        self.on_no_ack: Callable[[], None] = lambda: None
        self._transactions = transactions
        self._is_stranger = is_stranger
        self._allowance = request.size if is_stranger else math.inf
        self._response = b""
        self._awaited_rack: list[str] = []  # what a PRACK must say
        self._repeat = Alarm(transactions.clock)
        self._expiry = Alarm(transactions.clock)
        transactions.servers[_server_key(request)] = self

    def respond(self, status: int, fields: Fields = (), body: bytes = b"") -> None:
        self.status = status
        if status < 200 and self._is_stranger:
            return
        self._response = compose_response(self.request, status, self.tag, fields, body)
        if status >= 200:
            self._repeat.cancel()
            self._expiry.after(TRANSACTION_SECONDS, self._expire)
        self._transmit(T1)

    def refuse(self, status: int, cause: str, fields: Fields = ()) -> None:
        self._transactions.log_refusal(self.request, Refusal(status, cause))
        self.respond(status, fields)

    def respond_reliably(self, status: int, fields: Fields, on_no_prack: Action) -> None:
        """Repeat a provisional response until its PRACK, or the final one (RFC 3262 clause 3)."""
        number = str(self._transactions.random.randrange(1, 1 << 29))
        self._awaited_rack = [number, str(self.request.sequence), "INVITE"]
        if not self._is_stranger:
            self._expiry.after(TRANSACTION_SECONDS, on_no_prack)
        self.respond(status, [*fields, ("Require", "100rel"), ("RSeq", number)])

    def take_prack(self, prack: SipMessage) -> bool:
        """Whether it is the one that we await."""
        if not self._awaited_rack or prack.field("RAck").split() != self._awaited_rack:
            return False
        self._awaited_rack = []
        if self.status < 200:
            self._repeat.cancel()
            self._expiry.cancel()
        return True

    def repeated(self, request: SipMessage) -> None:
        if request.flow == self.request.flow:
            self._allowance += request.size
            self._send()

    def acknowledged(self) -> None:
        self._repeat.cancel()
        self.on_no_ack = lambda: None
        if self.status >= 300:  # After Timer I, the same INVITE is a new attempt (17.2.1).
            self._expiry.after(T4 if self.request.flow.transport == "udp" else 0, self._expire)

    def _transmit(self, interval: float) -> None:
        request = self.request
        is_repeated = request.flow.transport == "udp" or self.status < 300
        if self.status < 200 and self._awaited_rack:
            self._repeat.after(interval, lambda: self._transmit(2 * interval))
        elif request.method == "INVITE" and self.status >= 200 and is_repeated:
            self._repeat.after(interval, lambda: self._transmit(min(2 * interval, T2)))
        self._send()

    def _send(self) -> None:
        if 0 < len(self._response) <= self._allowance:
            self._allowance -= len(self._response)
            self._transactions.send(self._response, response_flow(self.request))

    def _expire(self) -> None:
        self._repeat.cancel()
        del self._transactions.servers[_server_key(self.request)]
        self.on_no_ack()


def failure_text(response: SipMessage) -> str:
    """A final response in a few words, or what we know of why none came."""
    return response.reason if response.status >= NO_RESPONSE else response.status_text


def _server_key(request: SipMessage, method: str = "") -> tuple[str, str, int, str]:
    return request.call_id, request.from_tag, request.sequence, method or request.method
