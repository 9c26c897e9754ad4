"""The requests that we send under one Call-ID: their numbers, route and credentials."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from faxemu.voip.account import Account
from faxemu.voip.addresses import SipFlow, SocketAddress, can_stand_for
from faxemu.voip.sip.digest import CHALLENGE_FIELDS, Challenge, best_challenge
from faxemu.voip.sip.messages import (
    Fields,
    SipMessage,
    host_of,
    parameter,
    quoted,
    sent_by,
    sip_uri,
    uri_of,
)
from faxemu.voip.sip.transactions import (
    NO_RESPONSE,
    TRANSACTION_SECONDS,
    UNREACHABLE,
    ClientTransaction,
    OutgoingRequest,
    ResponseHandler,
    Transactions,
    failure_text,
)

MOST_CHALLENGES = 3  # for one request: a proxy's, a server's, and a stale nonce
FAIL_OVER_SECONDS = 4.0  # of silence, if the server has another address; four tries over UDP
KEEP_ALIVE_SECONDS = 25.0  # NAT forgets a quiet flow after as little as 30 s


@dataclass
class SipServer:
    """The account's server, and the realms in which it has challenged us."""

    flow: SipFlow  # the one in use
    flows: Sequence[SipFlow]  # all that it has, the best first
    on_lost: Callable[[], None]  # A request has failed at every one.
    realms: set[str] = field(default_factory=set)

    def has_host(self, host: str) -> bool:
        return any(each.address.host == host for each in self.flows)

    def is_at(self, flow: SipFlow) -> bool:
        """A connection may come from any port."""
        if flow.transport != "udp":
            return self.has_host(flow.address.host)
        return any(each.address == flow.address for each in self.flows)

    def has_sent(self, request: SipMessage) -> bool:
        """Some gateways send from any port, and name their own in the Via (RFC 3261 18.1.1)."""
        source, named = request.flow.address, sent_by(request.via)
        return self.is_at(request.flow) or bool(
            named and self.is_at(SipFlow(source._replace(port=named.port)))
        )


@dataclass
class SipDialog:
    """A dialog (RFC 3261 clause 12), or a series of REGISTER requests."""

    transactions: Transactions
    account: Account
    address_facing: Callable[[str], SocketAddress]
    flow: SipFlow
    server: SipServer | None  # if it set the dialog up. Only it is believed about routes.
    call_id: str
    local: str  # the From field of our requests
    remote: str  # and their To field
    target: str
    contact_user: str
    routes: list[str] = field(default_factory=list)
    invite: ClientTransaction | None = None  # our latest
    is_abandoned: bool = False  # An INVITE that fails now is not sent again.
    challengers: set[tuple[str, str]] = field(default_factory=set)  # field and realm, as answered
    # Shared with the dialogs that are made from this one, so that a PRACK's number is not reused.
    sequence: Iterator[int] = field(default_factory=partial(itertools.count, 1))

    @property
    def local_tag(self) -> str:
        return parameter(self.local, "tag") or ""

    @property
    def remote_tag(self) -> str:
        return parameter(self.remote, "tag") or ""

    @property
    def own_address(self) -> SocketAddress:
        return self.address_facing(self.flow.address.host)

    @property
    def contact(self) -> str:
        uri, transport = sip_uri(self.contact_user, str(self.own_address)), self.flow.transport
        return f"<{uri}>" if transport == "udp" else f"<{uri};transport={transport}>"

    def set_up_by(self, response: SipMessage) -> SipDialog:
        """The dialog, early or confirmed, that a response to our first INVITE makes (12.1.2)."""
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
        self,
        method: str,
        handler: ResponseHandler = lambda response: None,
        fields: Fields = (),
        body: bytes = b"",
    ) -> None:
        """Send a request, and again with credentials or to another address if that is needed."""
        self._send(partial(self._request, method, fields, body), handler, [], [])

    def acknowledge(self, response: SipMessage) -> None:
        """Send the ACK of a 2xx: a request of its own, with the INVITE's credentials (13.2.2.4)."""
        ack = self._request("ACK", (), b"", response.sequence)
        if self.invite and self._leads_to_server:
            ack = replace(ack, credentials=self.invite.request.credentials)
        self.transactions.send(bytes(ack), ack.flow)

    def dismiss(self, response: SipMessage) -> None:
        """Hang up on a 2xx to our first INVITE that is not wanted."""
        unwanted = self.set_up_by(response)
        unwanted.acknowledge(response)
        unwanted.send("BYE")

    def ping(self) -> None:
        """Keep the flow open through NAT (RFC 5626 4.4.1)."""
        self.transactions.send(b"\r\n\r\n", self.flow)

    @property
    def _leads_to_server(self) -> bool:
        return self.server is not None and self.server.is_at(self.flow)

    def _send(
        self,
        make: Callable[[int], OutgoingRequest],
        handler: ResponseHandler,
        answered: list[Challenge],
        failed: list[SipFlow],
    ) -> None:
        def on_response(response: SipMessage) -> None:
            if request.flow in failed:  # a late answer, from an address that we have left
                replace(self, flow=request.flow, invite=client).dismiss(response)
            elif server is None or (self.is_abandoned and request.method == "INVITE"):
                handler(response)
            elif may_fail_over and _is_outage(response, client):
                failed.append(request.flow)
                if others := self._other_flows(failed):
                    cause = failure_text(response)
                    self.transactions.warn(f"trying SIP server {others[0].address} next: {cause}")
                    self.flow = server.flow = others[0]
                    self._send(make, handler, [], failed)
                else:
                    failed.clear()
                    server.on_lost()
                    handler(response)
            elif (challenge := self._challenge_to_answer(response, answered)) is None:
                handler(self._explained(response, answered))
            elif self._is_from_server(server, challenge, request, is_first=not answered):
                server.realms.add(challenge.realm)
                self.challengers.add((challenge.answer_field, challenge.realm))
                self._send(make, handler, [*answered, challenge], failed)
            else:
                reason = f"for the unknown realm {quoted(challenge.realm)}"
                handler(replace(response, reason=reason))

        request, server = make(next(self.sequence)), self.server
        latest = {challenge.answer_field: challenge for challenge in answered}
        credentials = [(name, self._answer(each, request)) for name, each in latest.items()]
        request = replace(request, credentials=credentials)
        may_fail_over = self._leads_to_server and not self.remote_tag
        has_spare = may_fail_over and self._other_flows([*failed, self.flow])
        patience = FAIL_OVER_SECONDS if has_spare else TRANSACTION_SECONDS
        client = ClientTransaction(self.transactions, request, on_response, patience)
        if request.method == "INVITE":
            self.invite = client

    def _other_flows(self, failed: list[SipFlow]) -> list[SipFlow]:
        return [flow for flow in self.server.flows if flow not in failed] if self.server else []

    def _challenge_to_answer(
        self, response: SipMessage, answered: list[Challenge]
    ) -> Challenge | None:
        if response.status not in CHALLENGE_FIELDS or len(answered) == MOST_CHALLENGES:
            return None
        account, challenge = self.account, best_challenge(response)
        has_login = account.password or account.user or account.auth_user
        if challenge is None or not (has_login and self._leads_to_server):
            return None
        # A wrong password is tried only once, since servers lock out those who keep trying.
        was_refused = any(each.answer_field == challenge.answer_field for each in answered)
        return None if was_refused and not challenge.is_stale else challenge

    def _explained(self, response: SipMessage, answered: list[Challenge]) -> SipMessage:
        """Some providers want an empty password, but more often it has been forgotten."""
        if answered and not self.account.password and response.status in (*CHALLENGE_FIELDS, 403):
            return replace(response, reason=f"{response.reason[:32]}; no password is set")
        return response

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
        far_end = host_of(self.target)
        if not self.routes and any(far_end == each.address for each in server.flows):
            return True  # The server is the far end itself, as a PBX is.
        if (challenge.answer_field, challenge.realm) in self.challengers:
            return True
        return challenge.is_from_proxy and (is_known or not server.realms)

    def _answer(self, challenge: Challenge, request: OutgoingRequest) -> str:
        account, cnonce = self.account, self.transactions.token()
        user = account.auth_user or account.user
        return challenge.answer(user, account.password, request.method, request.uri, cnonce)

    def _request(self, method: str, fields: Fields, body: bytes, sequence: int) -> OutgoingRequest:
        uri, routes = self.target, self.routes
        if routes and parameter(uri_of(routes[0]), "lr") is None:  # a strict router (12.2.1.1)
            uri, routes = uri_of(routes[0]), [*routes[1:], f"<{uri}>"]
        common = [*(("Route", route) for route in routes)]
        common += [("From", self.local), ("Call-ID", self.call_id)]
        branch = f"z9hG4bK{self.transactions.token()}"
        if method in ("INVITE", "REGISTER"):
            fields = [("Contact", self.contact), *fields]
        sender, to = str(self.own_address), self.remote
        return OutgoingRequest(
            self.flow, method, uri, sender, branch, sequence, to, common, fields, body
        )


def _is_outage(response: SipMessage, client: ClientTransaction) -> bool:
    """Whether another address of the server is worth trying (RFC 3263 4.3)."""
    is_silent = response.status in (NO_RESPONSE, UNREACHABLE) and not client.is_proceeding
    return is_silent or response.status == 503
