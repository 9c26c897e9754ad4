"""Socket addresses, as SIP and SDP write them."""

from __future__ import annotations

import re
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import NamedTuple

SIP_PORT = 5060
DEFAULT_PORTS = {"udp": SIP_PORT, "tcp": SIP_PORT, "tls": 5061}  # by transport
_HOST_AND_PORT = re.compile(r"(?:\[([0-9A-Fa-f:.]{2,45})\]|([\w.-]{1,253}))(?::(\d{1,5}))?", re.A)


class SocketAddress(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"{bracketed(self.host)}:{self.port}"


class SipFlow(NamedTuple):
    """The way to a SIP peer: its address, and "udp", "tcp" or "tls"."""

    address: SocketAddress
    transport: str = "udp"


def bracketed(host: str) -> str:
    return f"[{host}]" if ":" in host else host


def parse_address(text: str, default_port: int = SIP_PORT) -> SocketAddress | None:
    """Read HOST or HOST:PORT, with an IPv6 address in brackets. None if it is neither."""
    match = _HOST_AND_PORT.fullmatch(text)
    if match is None or int(match[3] or 0) > 0xFFFF:
        return None
    return SocketAddress(match[1] or match[2], int(match[3] or default_port))


def as_ip(host: str) -> IPv4Address | IPv6Address | None:
    """The address, or None for a name."""
    try:
        return ip_address(host)
    except ValueError:
        return None


def is_loopback(host: str) -> bool:
    ip = as_ip(host)
    return ip is not None and ip.is_loopback


def can_stand_for(named: str, source: str) -> bool:
    """Whether a peer that we hear from `source` can be believed when it names this address.

    A peer behind NAT names a private address that does not reach it. And no peer on the network
    may make us send to this machine's loopback, or to a link-local or multicast address.
    """
    ip, origin = as_ip(named), as_ip(source)
    if ip is None or origin is None or ip.version != origin.version:
        return False
    if ip.is_unspecified or ip.is_multicast or ip.is_link_local:
        return False
    return ip.is_loopback == origin.is_loopback and (ip.is_global or not origin.is_global)
