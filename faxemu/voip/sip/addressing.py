"""Who calls whom: our identity, the caller's, the number called, and redirections."""

from __future__ import annotations

import re
from typing import NamedTuple

from faxemu.voip.account import ANONYMOUS_USER, Account, IdentityField
from faxemu.voip.addresses import DEFAULT_PORTS, SIP_PORT, SipFlow, as_ip, bracketed
from faxemu.voip.sip.dialog import SipDialog
from faxemu.voip.sip.messages import (
    Fields,
    SipMessage,
    display_name_of,
    host_of,
    parameter,
    quoted,
    sip_uri,
    uri_of,
    user_of,
)

ANONYMOUS = '"Anonymous" <sip:anonymous@anonymous.invalid>'  # RFC 3323 4.1.1.3
REDIRECTIONS = (300, 301, 302)
MOST_REDIRECTIONS = 5  # targets in one call, after the first


class Caller(NamedTuple):
    number: str
    name: str


class Identity(NamedTuple):
    """How a call of ours says who we are."""

    sender: str  # the From field
    contact_user: str
    fields: Fields = ()  # for the first INVITE, which only the server gets


def domain_of(account: Account) -> str:
    """The host part of our address, and of those that we call."""
    server = account.server
    assert server is not None
    is_usual_port = server.port in (SIP_PORT, DEFAULT_PORTS[account.transport])
    return account.domain or (bracketed(server.host) if is_usual_port else str(server))


def own_user(account: Account) -> str:
    return account.user or ANONYMOUS_USER


def address_of(account: Account, user: str) -> str:
    name = f"{quoted(account.display_name)} " if account.display_name else ""
    return f"{name}<{sip_uri(user, domain_of(account))}>"


def identity_of(account: Account) -> Identity:
    """A withheld number goes only in the field that the provider removes (RFC 3325 clause 7)."""
    user = own_user(account)
    number = address_of(account, account.caller_number or user)
    is_asserted = account.identity is IdentityField.ASSERTED
    field = "P-Asserted-Identity" if is_asserted else "P-Preferred-Identity", number
    if account.withhold_number:
        return Identity(ANONYMOUS, "anonymous", [field, ("Privacy", "id")])
    if account.identity is IdentityField.FROM:
        return Identity(number, user)
    return Identity(address_of(account, user), user, [field])


def caller_of(invite: SipMessage, *, is_from_server: bool) -> Caller:
    """Only the server is believed about an asserted identity, and a private one is not shown."""
    is_private = "id" in re.split(r"[\s;,]+", invite.field("Privacy").lower())
    asserted = invite.items("P-Asserted-Identity") if is_from_server and not is_private else []
    addresses = [*asserted, invite.field("From")]
    number = next(filter(None, map(user_of, addresses)), "")
    return Caller(number, next(filter(None, map(display_name_of, addresses)), ""))


def number_called(invite: SipMessage, account: Account) -> str:
    """That in the Request-URI (RFC 3261 8.2.2.1), unless it only repeats our registered Contact."""
    addressed = user_of(invite.uri)
    if addressed and addressed != own_user(account):
        return addressed
    return user_of(invite.field("P-Called-Party-ID")) or user_of(invite.field("To")) or addressed


class Redirections:
    """The targets that 3xx responses give to one call (RFC 3261 8.1.3.4).

    Those outside the server's domain are passed over, since the fax would go to a stranger.
    """

    def __init__(self, dialog: SipDialog) -> None:
        self._dialog = dialog
        self._tried = [dialog.target]
        self._waiting: list[str] = []

    def follow(self, failure: SipMessage) -> bool:
        """Aim the dialog at the next target, if one is left after this response."""
        if failure.status in REDIRECTIONS:
            contacts = sorted(failure.items("Contact"), key=_preference, reverse=True)
            self._waiting[:0] = map(uri_of, contacts)
        elif 600 <= failure.status < 700:  # The party called wants the call nowhere.
            return False
        while self._waiting and len(self._tried) <= MOST_REDIRECTIONS:
            target = self._waiting.pop(0)
            if target not in self._tried and (flow := self._flow_to(target)):
                self._tried.append(target)
                self._dialog.target, self._dialog.flow = target, flow
                return True
        return False

    def _flow_to(self, target: str) -> SipFlow | None:
        """A name in the domain is left to the server, as our outbound proxy."""
        account, server, hop = self._dialog.account, self._dialog.server, host_of(target)
        assert account.server is not None and server is not None
        schemes = ("sip:", "sips:") if server.flow.transport == "tls" else ("sip:",)
        if hop is None or not target.lower().startswith(schemes):
            return None
        if server.flow.transport == "udp" and server.has_host(hop.host) and hop.port != SIP_PORT:
            return SipFlow(hop)
        if server.has_host(hop.host):
            flows = [server.flow, *server.flows]
            return next(each for each in flows if each.address.host == hop.host)
        domain = host_of(f"sip:{domain_of(account)}") or account.server
        names = {domain.host.lower(), account.server.host.lower()}
        host, subdomains = hop.host.lower(), tuple(f".{name}" for name in names if not as_ip(name))
        return server.flow if host in names or host.endswith(subdomains) else None


def _preference(contact: str) -> float:
    q = parameter(contact, "q") or ""
    return float(q) if re.fullmatch(r"[01](\.[0-9]*)?", q) else 1.0
