"""The user agent: it places calls, decides who may call, and routes each message that arrives."""

from __future__ import annotations

from collections.abc import Callable
from random import Random

from faxemu.clock import Clock, RateLimit
from faxemu.voip.account import ANONYMOUS_USER, LEAST_SESSION_SECONDS, Account
from faxemu.voip.addresses import SIP_PORT, SipFlow, SocketAddress, as_ip, bracketed, is_loopback
from faxemu.voip.offers import MediaNegotiation
from faxemu.voip.sip.dialog import SipDialog, SipServer
from faxemu.voip.sip.messages import (
    Fields,
    SipMessage,
    compose_response,
    parse_message,
    quoted,
    response_flow,
    sip_uri,
    uri_of,
)
from faxemu.voip.sip.registration import Registration
from faxemu.voip.sip.session import (
    ALLOW,
    ALLOWED_METHODS,
    INTERVAL_TOO_SMALL,
    SessionListener,
    SipSession,
)
from faxemu.voip.sip.transactions import UNREACHABLE, ServerTransaction, Transactions

MOST_SESSIONS = 256
MOST_TRANSACTIONS = 4096  # that peers have open with us
MOST_A_SECOND = 200  # messages read from all who are neither the server nor in a call with us


class UserAgent:
    """One account's SIP. It never forwards a request, and sends new ones only to its server.

    A runner calls `receive` with each message, and sends what `send` is given. `server` is the
    account's server with its name resolved. `address_facing` gives our address as a host should
    write it. `on_invite` gets each permitted call, and must `take_call` it or respond to it.
    """

    def __init__(
        self,
        account: Account,
        server: SipFlow | None,
        clock: Clock,
        random: Random,
        send: Callable[[bytes, SipFlow], None],
        address_facing: Callable[[str], SocketAddress],
        on_invite: Callable[[ServerTransaction], None],
    ) -> None:
        self.account = account
        self.server = server
        self.registration: Registration | None = None
        self._sip_server = SipServer(server) if server else None
        self._transactions = Transactions(clock, send, random)
        self._address_facing = address_facing
        self._on_invite = on_invite
        self._sessions: dict[tuple[str, str], SipSession] = {}  # by Call-ID and our tag
        self._strangers = RateLimit(clock, MOST_A_SECOND)

    @property
    def is_idle(self) -> bool:
        """Whether no call is up and every request of ours has had its answer."""
        clients = self._transactions.clients.values()
        return not self._sessions and all(client.is_answered for client in clients)

    def is_known(self, flow: SipFlow) -> bool:
        """Whether this is the server, or a peer that is in a call with us."""
        sessions = self._sessions.values()
        return self._is_server(flow) or any(each.dialog.flow == flow for each in sessions)

    def register(self, on_result: Callable[[SipMessage], None]) -> None:
        own = f"<{sip_uri(self.account.user, self._domain)}>"
        self.registration = Registration(self._dialog_to(f"sip:{self._domain}", own), on_result)

    def call(self, number: str, media: MediaNegotiation, listener: SessionListener) -> SipSession:
        target = sip_uri(number, self._domain)
        session = self._add_session(self._dialog_to(target, f"<{target}>"), media, listener)
        session.invite()
        return session

    def take_call(
        self, transaction: ServerTransaction, media: MediaNegotiation, listener: SessionListener
    ) -> SipSession | None:
        """The session, which is ringing, or None if it had to be refused."""
        request = transaction.request
        dialog = SipDialog(
            self._transactions,
            self.account,
            self._address_facing(request.flow.address.host),
            response_flow(request),
            self._sip_server if self._is_server(request.flow) else None,
            request.call_id,
            local=f"{request.field('To')};tag={transaction.tag}",
            remote=request.field("From"),
            target=uri_of(request.field("From")),
            routes=request.items("Record-Route"),
        )
        dialog.refresh_target(request)
        session = self._add_session(dialog, media, listener)
        return session if session.take_invite(transaction) else None

    def receive(self, data: bytes, flow: SipFlow) -> None:
        """Take one datagram, or one message of a stream. What is not SIP is dropped."""
        if not (self.is_known(flow) or self._strangers.admits_another()):
            return
        message = parse_message(data, flow)
        if message is None:
            return
        if message.status:
            if client := self._transactions.clients.get((message.branch, message.method)):
                client.receive(message)
        elif message.method == "ACK":
            self._take_ack(message)
        elif (earlier := self._transactions.server_for(message)) is None:
            self._take_request(message)
        elif earlier.request.branch == message.branch:
            earlier.repeated(message)
        else:
            self._reply(message, 482)  # the same request by another path (8.2.2.2)

    def flow_failed(self, flow: SipFlow, cause: str) -> None:
        """A connection has closed or cannot be made, or the network has refused a datagram."""
        for client in list(self._transactions.clients.values()):
            if client.request.flow == flow:
                client.fail(UNREACHABLE, f"{flow.address} cannot be reached: {cause}")
        if self.registration and flow == self.server:
            self.registration.renew_soon()

    def _take_ack(self, ack: SipMessage) -> None:
        invite = self._transactions.server_for(ack, "INVITE")
        if invite and ack.to_tag == (invite.request.to_tag or invite.tag):
            invite.acknowledged()
            if session := self._sessions.get((ack.call_id, ack.to_tag)):
                session.take_ack(ack)

    def _take_request(self, request: SipMessage) -> None:
        session = self._sessions.get((request.call_id, request.to_tag))
        if session and request.from_tag != session.dialog.remote_tag:
            session = None
        if refusal := self._refusal(request, is_in_call=session is not None):
            self._reply(request, *refusal)
        elif request.method == "OPTIONS":
            self._reply(request, 200, [ALLOW, ("Accept", "application/sdp")])
        elif request.method == "CANCEL":
            self._take_cancel(request)
        elif session:
            session.take_request(ServerTransaction(self._transactions, request, False))
        else:
            flow = request.flow
            is_stranger = not (self._is_trusted(flow) or is_loopback(flow.address.host))
            self._on_invite(ServerTransaction(self._transactions, request, is_stranger))

    def _refusal(self, request: SipMessage, *, is_in_call: bool) -> tuple[int, Fields] | None:
        method = request.method
        unknown = [name for name in request.items("Require") if name.lower() != "timer"]
        if not (is_in_call or self._may_call(request.flow)):
            return 403, ()
        if method not in ALLOWED_METHODS:
            return 405, [ALLOW]
        if method == "CANCEL":
            return None
        if not is_in_call and (request.to_tag or method in ("BYE", "UPDATE")):
            return 481, ()
        if unknown:
            return 420, [("Unsupported", ", ".join(unknown))]
        if 0 < (request.seconds("Session-Expires") or 0) < LEAST_SESSION_SECONDS:
            return INTERVAL_TOO_SMALL, [("Min-SE", str(LEAST_SESSION_SECONDS))]
        is_full = len(self._transactions.servers) >= MOST_TRANSACTIONS and method != "BYE"
        if is_full or (not is_in_call and len(self._sessions) >= MOST_SESSIONS):
            return 503, ()
        return None

    def _take_cancel(self, cancel: SipMessage) -> None:
        invite = self._transactions.server_for(cancel, "INVITE")
        if invite is None or invite.request.branch != cancel.branch:
            self._reply(cancel, 481)
            return
        self._reply(cancel, 200, tag=invite.tag)
        if session := self._sessions.get((cancel.call_id, invite.tag)):
            session.take_cancel()

    def _reply(self, request: SipMessage, status: int, fields: Fields = (), tag: str = "") -> None:
        """Respond and keep no state. A stranger gets the fullest form no longer than its own."""
        tag = tag or self._transactions.token()[:8]
        forms = [compose_response(request, status, tag, fields)]
        if not self._is_trusted(request.flow) and (request.call_id, request.to_tag) not in (
            self._sessions
        ):
            forms += [compose_response(request, status, tag, compact=c) for c in (False, True)]
            forms = [form for form in forms if len(form) <= request.size]
        if forms:
            self._transactions.send(forms[0], response_flow(request))

    def _is_server(self, flow: SipFlow) -> bool:
        return self._sip_server is not None and self._sip_server.is_at(flow)

    def _is_allowed(self, flow: SipFlow) -> bool:
        ip = as_ip(flow.address.host)
        return ip is not None and any(ip in network for network in self.account.allow)

    def _may_call(self, flow: SipFlow) -> bool:
        is_open = self.server is None and not self.account.allow
        return is_open or self._is_server(flow) or self._is_allowed(flow)

    def _is_trusted(self, flow: SipFlow) -> bool:
        """Whether a peer may be sent more than it sent: it is named, or has shown its address."""
        is_connected = flow.transport == "tcp" and self._may_call(flow)
        return is_connected or self._is_server(flow) or self._is_allowed(flow)

    @property
    def _domain(self) -> str:
        server = self.account.server
        assert server is not None
        host = bracketed(server.host) if server.port == SIP_PORT else str(server)
        return self.account.domain or host

    def _dialog_to(self, target: str, remote: str) -> SipDialog:
        account, token, flow = self.account, self._transactions.token, self.server
        assert flow is not None
        name = f"{quoted(account.display_name)} " if account.display_name else ""
        local = f"{name}<{sip_uri(account.user or ANONYMOUS_USER, self._domain)}>;tag={token()}"
        own_address = self._address_facing(flow.address.host)
        server = self._sip_server
        return SipDialog(
            self._transactions, account, own_address, flow, server, token(), local, remote, target
        )

    def _add_session(
        self, dialog: SipDialog, media: MediaNegotiation, listener: SessionListener
    ) -> SipSession:
        key = dialog.call_id, dialog.local_tag
        session = SipSession(dialog, media, listener, lambda: self._sessions.pop(key, None))
        self._sessions[key] = session
        return session
