"""The user agent: it places calls, decides who may call, and routes each message that arrives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from random import Random

from faxemu.clock import Clock, RateLimit
from faxemu.voip.account import LEAST_SESSION_SECONDS, Account
from faxemu.voip.addresses import SipFlow, SocketAddress, as_ip, is_loopback
from faxemu.voip.offers import MediaNegotiation
from faxemu.voip.sip.addressing import Identity, address_of, domain_of, identity_of, own_user
from faxemu.voip.sip.dialog import SipDialog, SipServer
from faxemu.voip.sip.messages import (
    Fields,
    Refusal,
    SipMessage,
    compose_response,
    parse_message,
    printable,
    response_flow,
    sip_uri,
    uri_of,
)
from faxemu.voip.sip.registration import Registration
from faxemu.voip.sip.session import ALLOW, ALLOWED_METHODS, SessionListener, SipSession
from faxemu.voip.sip.session_timer import EXTENSIONS, INTERVAL_TOO_SMALL, SUPPORTED
from faxemu.voip.sip.transactions import UNREACHABLE, ServerTransaction, Transactions

MOST_SESSIONS = 2048
MOST_TRANSACTIONS = 16384  # that peers have open with us
MOST_A_SECOND = 200  # messages read from all who are neither named by the account nor in a call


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
        self.registration: Registration | None = None
        self.on_server_lost: Callable[[], None] = lambda: None  # at every address that it has
        self.session_class = SipSession
        self._sip_server = server and SipServer(server, [server], self._lose_server)
        self._transactions = Transactions(clock, send, random)
        self._address_facing = address_facing
        self._on_invite = on_invite
        self._sessions: dict[tuple[str, str], SipSession] = {}  # by Call-ID and our tag
        self._strangers = RateLimit(clock, MOST_A_SECOND)
        self._flood_warnings = RateLimit(clock, 1)

    @property
    def server(self) -> SipFlow | None:
        """The way to the server that is in use."""
        return self._sip_server.flow if self._sip_server else None

    @property
    def is_idle(self) -> bool:
        """Whether no call is up and every request of ours has had its answer."""
        clients = self._transactions.clients.values()
        return not self._sessions and all(client.is_answered for client in clients)

    def awaits_response(self, call_id: str) -> bool:
        """Whether a request of ours in that call is still unanswered."""
        waiting = (each for each in self._transactions.clients.values() if not each.is_answered)
        return any(("Call-ID", call_id) in each.request.dialog_fields for each in waiting)

    def is_known(self, flow: SipFlow) -> bool:
        """Whether this is the server, or a peer that is in a call with us."""
        sessions = self._sessions.values()
        is_server = self._sip_server is not None and self._sip_server.is_at(flow)
        return is_server or any(each.dialog.flow == flow for each in sessions)

    def server_found(self, flows: Sequence[SipFlow]) -> None:
        """Take the server's addresses, the best first. One that is in use and listed stays so."""
        server = self._sip_server
        assert server is not None
        server.flows = flows
        if server.flow not in flows:
            server.flow = flows[0]
            if self.registration:
                self.registration.renew_soon()

    def register(self, on_result: Callable[[SipMessage], None]) -> None:
        user, domain = own_user(self.account), domain_of(self.account)
        identity = Identity(address_of(self.account, user), user)
        dialog = self._dialog_to(f"sip:{domain}", f"<{sip_uri(user, domain)}>", identity)
        self.registration = Registration(dialog, on_result)

    def call(self, number: str, media: MediaNegotiation, listener: SessionListener) -> SipSession:
        target = sip_uri(self.account.dial_prefix + number, domain_of(self.account))
        identity = identity_of(self.account)
        dialog = self._dialog_to(target, f"<{target}>", identity)
        session = self._add_session(dialog, media, listener)
        session.invite(identity.fields)
        return session

    def take_call(
        self, transaction: ServerTransaction, media: MediaNegotiation, listener: SessionListener
    ) -> SipSession | None:
        """The session, which is ringing, or None if it had to be refused."""
        request = transaction.request
        dialog = SipDialog(
            self._transactions,
            self.account,
            self._address_facing,
            response_flow(request),
            self._sip_server if self._is_server(request) else None,
            request.call_id,
            local=f"{request.field('To')};tag={transaction.tag}",
            remote=request.field("From"),
            target=uri_of(request.field("From")),
            contact_user=own_user(self.account),
            routes=request.items("Record-Route"),
        )
        dialog.refresh_target(request)
        session = self._add_session(dialog, media, listener)
        return session if session.take_invite(transaction) else None

    def receive(self, data: bytes, flow: SipFlow) -> None:
        """Take one datagram, or one message of a stream. What is not SIP is dropped."""
        if not (self._is_allowed(flow) or self.is_known(flow) or self._strangers.admits_another()):
            if self._flood_warnings.admits_another():
                self._transactions.warn(
                    f"ignoring SIP from {flow.address}: strangers send too much"
                )
            return
        message = parse_message(data, flow)
        if message.fault:
            self._take_malformed(message, message.fault)
        elif message.status:
            if client := self._transactions.clients.get((message.branch, message.method)):
                client.receive(message)
        elif message.method == "ACK":
            self._take_ack(message)
        elif (earlier := self._transactions.server_for(message)) is None:
            self._take_request(message)
        elif earlier.request.branch == message.branch:
            earlier.repeated(message)
        else:
            self._refuse(message, Refusal(482, "it has already come by another path"))  # 8.2.2.2

    def flow_failed(self, flow: SipFlow, cause: str) -> None:
        """A connection has closed or cannot be made, or the network has refused a datagram."""
        for client in list(self._transactions.clients.values()):
            if client.request.flow == flow:
                client.fail(UNREACHABLE, f"{flow.address} cannot be reached: {cause}")
        if self.registration and flow == self.server:
            self.registration.renew_soon()

    def _lose_server(self) -> None:
        self.on_server_lost()

    def _take_malformed(self, message: SipMessage, fault: Refusal) -> None:
        """A response and an ACK draw no response, and nor does a keep-alive of any kind."""
        is_response = message.status or message.method.upper().startswith("SIP/")
        if is_response or message.method == "ACK":
            source = message.flow.address
            self._transactions.warn(f"ignored a SIP message from {source}: {fault.cause}")
        elif message.uri or message.via:
            self._refuse(message, fault)

    def _take_ack(self, ack: SipMessage) -> None:
        invite = self._transactions.server_for(ack, "INVITE")
        if invite and invite.status >= 200 and ack.to_tag == (invite.request.to_tag or invite.tag):
            invite.acknowledged()
            if session := self._sessions.get((ack.call_id, ack.to_tag)):
                session.take_ack(ack)

    def _take_request(self, request: SipMessage) -> None:
        session = self._session_of(request)
        if refusal := self._refusal(request, is_in_call=session is not None):
            self._refuse(request, refusal)
        elif request.method == "OPTIONS":
            self._reply(request, 200, [ALLOW, SUPPORTED, ("Accept", "application/sdp")])
        elif request.method == "CANCEL":
            self._take_cancel(request)
        elif session:
            session.take_request(ServerTransaction(self._transactions, request, False))
        else:
            is_stranger = self._is_stranger(request)
            self._on_invite(ServerTransaction(self._transactions, request, is_stranger))

    def _session_of(self, request: SipMessage) -> SipSession | None:
        session = self._sessions.get((request.call_id, request.to_tag))
        return session if session and session.is_for(request) else None

    def _refusal(self, request: SipMessage, *, is_in_call: bool) -> Refusal | None:
        method = request.method
        unknown = [name for name in request.items("Require") if name.lower() not in EXTENSIONS]
        if not (is_in_call or self._may_call(request)):
            return Refusal(403, "it is neither the server nor in the account's allow list")
        if method not in ALLOWED_METHODS:
            return Refusal(405, "we do not take this method", [ALLOW])
        if method == "CANCEL":
            return None
        if not request.uri.lower().startswith(("sip:", "sips:", "tel:")):
            return Refusal(416, "its address is not sip:, sips: or tel:")
        if not is_in_call and (request.to_tag or method in ("BYE", "UPDATE", "PRACK")):
            return Refusal(481, "there is no such call")
        if names := ", ".join(unknown):
            return Refusal(420, f"it requires {printable(names)}", [("Unsupported", names)])
        if 0 < (request.seconds("Session-Expires") or 0) < LEAST_SESSION_SECONDS:
            least = ("Min-SE", str(LEAST_SESSION_SECONDS))
            return Refusal(INTERVAL_TOO_SMALL, "its session interval is too short", [least])
        is_full = len(self._transactions.servers) >= MOST_TRANSACTIONS and method != "BYE"
        if is_full or (not is_in_call and len(self._sessions) >= MOST_SESSIONS):
            return Refusal(503, "too many calls or requests are open")
        return None

    def _take_cancel(self, cancel: SipMessage) -> None:
        invite = self._transactions.server_for(cancel, "INVITE")
        if invite is None or invite.request.branch != cancel.branch:
            self._refuse(cancel, Refusal(481, "there is no such INVITE"))
            return
        self._reply(cancel, 200, tag=invite.tag)
        if session := self._sessions.get((cancel.call_id, invite.tag)):
            session.take_cancel()

    def _refuse(self, request: SipMessage, refusal: Refusal) -> None:
        # A BYE or a return to audio often crosses our own BYE, at the end of a good call.
        if not (refusal.status == 481 and request.to_tag):
            self._transactions.log_refusal(request, refusal)
        self._reply(request, refusal.status, refusal.fields)

    def _reply(self, request: SipMessage, status: int, fields: Fields = (), tag: str = "") -> None:
        """Respond and keep no state. A stranger gets the fullest form no longer than its own."""
        tag = tag or self._transactions.token()[:8]
        forms = [compose_response(request, status, tag, fields)]
        if self._is_stranger(request) and not self._session_of(request):
            forms += [compose_response(request, status, tag, compact=c) for c in (False, True)]
            forms = [form for form in forms if len(form) <= request.size]
        if forms:
            self._transactions.send(forms[0], response_flow(request))

    def _is_server(self, request: SipMessage) -> bool:
        return self._sip_server is not None and self._sip_server.has_sent(request)

    def _is_allowed(self, flow: SipFlow) -> bool:
        ip = as_ip(flow.address.host)
        return ip is not None and any(ip in network for network in self.account.allow)

    def _may_call(self, request: SipMessage) -> bool:
        is_open = self.server is None and not self.account.allow
        return is_open or self._is_server(request) or self._is_allowed(request.flow)

    def _is_stranger(self, request: SipMessage) -> bool:
        """Whether its source may be forged, so that it must be sent no more than it has sent."""
        flow = request.flow
        if flow.transport != "udp" or is_loopback(flow.address.host):
            return False
        return not (self._is_server(request) or self._is_allowed(flow))

    def _dialog_to(self, target: str, remote: str, identity: Identity) -> SipDialog:
        server, token = self._sip_server, self._transactions.token
        assert server is not None
        return SipDialog(
            self._transactions,
            self.account,
            self._address_facing,
            server.flow,
            server,
            call_id=token(),
            local=f"{identity.sender};tag={token()}",
            remote=remote,
            target=target,
            contact_user=identity.contact_user,
        )

    def _add_session(
        self, dialog: SipDialog, media: MediaNegotiation, listener: SessionListener
    ) -> SipSession:
        key = dialog.call_id, dialog.local_tag
        session = self.session_class(dialog, media, listener, lambda: self._sessions.pop(key, None))
        self._sessions[key] = session
        return session
