"""The requests that we send under one Call-ID: their numbers, route and credentials."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from faxemu.voip.account import ANONYMOUS_USER, Account
from faxemu.voip.addresses import SipFlow, SocketAddress, can_stand_for
from faxemu.voip.sip.digest import CHALLENGE_FIELDS, Challenge, best_challenge
from faxemu.voip.sip.messages import Fields, SipMessage, host_of, parameter, quoted, sip_uri, uri_of
from faxemu.voip.sip.transactions import (
    ClientTransaction,
    OutgoingRequest,
    ResponseHandler,
    Transactions,
)

MOST_CHALLENGES = 3  # for one request: a proxy's, a server's, and a stale nonce


@dataclass
class SipServer:
    """The account's server, and the realms in which it has challenged us."""

    flow: SipFlow
    realms: set[str] = field(default_factory=set)

    def is_at(self, flow: SipFlow) -> bool:
        if flow.address.host != self.flow.address.host:
            return False
        return flow.transport == "tcp" or flow.address == self.flow.address


@dataclass
class SipDialog:
    """A dialog (RFC 3261 clause 12), or a series of REGISTER requests."""

    transactions: Transactions
    account: Account
    own_address: SocketAddress
    flow: SipFlow
    server: SipServer | None  # if it set the dialog up. Only it is believed about routes.
    call_id: str
    local: str  # the From field of our requests
    remote: str  # and their To field
    target: str
    routes: list[str] = field(default_factory=list)
    sequence: int = 0
    latest: ClientTransaction | None = None
    is_abandoned: bool = False  # An INVITE that is challenged now is not sent again.
    challengers: set[tuple[str, str]] = field(default_factory=set)  # field and realm, as answered

    @property
    def local_tag(self) -> str:
        return parameter(self.local, "tag") or ""

    @property
    def remote_tag(self) -> str:
        return parameter(self.remote, "tag") or ""

    @property
    def contact(self) -> str:
        uri = sip_uri(self.account.user or ANONYMOUS_USER, str(self.own_address))
        return f"<{uri};transport=tcp>" if self.flow.transport == "tcp" else f"<{uri}>"

    def confirmed_by(self, response: SipMessage) -> SipDialog:
        """The dialog that a 2xx to our first INVITE sets up (12.1.2)."""
        routes = response.items("Record-Route")[::-1]
        dialog = replace(self, remote=response.field("To"), routes=routes)
        dialog.refresh_target(response)
        return dialog

    def refresh_target(self, message: SipMessage) -> None:
        """Follow the peer's Contact. Where its route cannot be believed, the flow stays."""
        if contacts := message.items("Contact"):
            self.target = uri_of(contacts[0]) or self.target
        hop = host_of(uri_of(self.routes[0]) if self.routes else self.target)
        may_move = self.server is not None and self.flow.transport == "udp"
        if hop and may_move and can_stand_for(hop.host, self.flow.address.host):
            self.flow = SipFlow(hop)

    def send(
        self, method: str, handler: ResponseHandler, fields: Fields = (), body: bytes = b""
    ) -> None:
        """Send a request, and send it again with credentials if it is challenged."""
        self._send(partial(self._request, method, fields, body), handler, [])

    def acknowledge(self, response: SipMessage) -> None:
        """Send the ACK of a 2xx, which is a request of its own (13.2.2.4)."""
        ack = replace(self._request("ACK", (), b""), sequence=response.sequence)
        self.transactions.send(bytes(ack), ack.flow)

    def _send(
        self,
        make: Callable[[], OutgoingRequest],
        handler: ResponseHandler,
        answered: list[Challenge],
    ) -> None:
        def on_response(response: SipMessage) -> None:
            challenge = self._challenge_to_answer(response, answered)
            if challenge is None or self.server is None or not self.server.is_at(self.flow):
                handler(response)
            elif self._is_from_server(self.server, challenge, request, is_first=not answered):
                self.server.realms.add(challenge.realm)
                self.challengers.add((challenge.answer_field, challenge.realm))
                self._send(make, handler, [*answered, challenge])
            else:
                reason = f"for the unknown realm {quoted(challenge.realm)}"
                handler(replace(response, reason=reason))

        self.sequence += 1
        request = make()
        latest = {challenge.answer_field: challenge for challenge in answered}
        credentials = [(name, self._answer(each, request)) for name, each in latest.items()]
        request = replace(request, fields=[*request.fields, *credentials])
        self.latest = ClientTransaction(self.transactions, request, on_response)

    def _challenge_to_answer(
        self, response: SipMessage, answered: list[Challenge]
    ) -> Challenge | None:
        if response.status not in CHALLENGE_FIELDS or len(answered) == MOST_CHALLENGES:
            return None
        if self.is_abandoned and response.method == "INVITE":
            return None
        challenge = best_challenge(response)
        if challenge is None or not self.account.password:
            return None
        # A wrong password is tried only once, since servers lock out those who keep trying.
        was_refused = any(each.answer_field == challenge.answer_field for each in answered)
        return None if was_refused and not challenge.is_stale else challenge

    def _is_from_server(
        self, server: SipServer, challenge: Challenge, request: OutgoingRequest, *, is_first: bool
    ) -> bool:
        """A proxy passes on the far end's challenges too, and a digest lets it guess the password.

        So the server's first challenge sets its realm, and others must fit what it has shown.
        """
        if self.account.realms:
            return challenge.realm in self.account.realms
        if request.method == "REGISTER":
            return True
        is_known = challenge.realm in server.realms
        if not self.remote_tag:  # the INVITE that begins a call
            return is_known or (is_first and (challenge.is_from_proxy or not server.realms))
        if not self.routes and host_of(self.target) == server.flow.address:
            return True  # The server is the far end itself, as a PBX is.
        if (challenge.answer_field, challenge.realm) in self.challengers:
            return True
        return challenge.is_from_proxy and (is_known or not server.realms)

    def _answer(self, challenge: Challenge, request: OutgoingRequest) -> str:
        account, cnonce = self.account, self.transactions.token()
        user = account.auth_user or account.user
        return challenge.answer(user, account.password, request.method, request.uri, cnonce)

    def _request(self, method: str, fields: Fields, body: bytes) -> OutgoingRequest:
        uri, routes = self.target, self.routes
        if routes and parameter(uri_of(routes[0]), "lr") is None:  # a strict router (12.2.1.1)
            uri, routes = uri_of(routes[0]), [*routes[1:], f"<{uri}>"]
        common = [*(("Route", route) for route in routes)]
        common += [("From", self.local), ("Call-ID", self.call_id)]
        branch = f"z9hG4bK{self.transactions.token()}"
        sent_by, to = str(self.own_address), self.remote
        return OutgoingRequest(
            self.flow, method, uri, sent_by, branch, self.sequence, to, common, fields, body
        )
