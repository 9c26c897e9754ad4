"""A SIP account: who we are, where the server is, and which media we use."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field, replace
from enum import StrEnum
from ipaddress import IPv4Network, IPv6Network, ip_network
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from faxemu.errors import InputError
from faxemu.settings import Settings, read_toml
from faxemu.voip.addresses import DEFAULT_PORTS, SocketAddress, as_ip, parse_address

PASSWORD_VARIABLE = "FAXEMU_SIP_PASSWORD"
ANONYMOUS_USER = "faxemu"
LEAST_SESSION_SECONDS = 90  # RFC 4028 clause 4
DNS_PORT = 53
LAWS = ("ulaw", "alaw")
_HOST_NAME = re.compile(r"(?:[\w-]{1,63}(?:\.|$))++", re.A)
_URI = re.compile(r"(?:([^@]+)@)?([^@;]+)(?:;transport=(\w+))?", re.I)


class MediaChoice(StrEnum):
    AUTO = "auto"  # T.38 if the peer will have it, and otherwise G.711
    T38 = "t38"
    G711 = "g711"


class Recovery(StrEnum):
    """How UDPTL makes lost packets good (T.38 9.1)."""

    REDUNDANCY = "redundancy"
    FEC = "fec"
    NONE = "none"


class IdentityField(StrEnum):
    """Where a provider reads the caller's number (RFC 3325)."""

    FROM = "from"
    ASSERTED = "asserted"  # P-Asserted-Identity
    PREFERRED = "preferred"  # P-Preferred-Identity


@dataclass(frozen=True)
class Account:
    """The settings of a SIP line. An account file has a key for each but `srv_transports`."""

    server: SocketAddress | None = None
    """The registrar and outbound proxy. Without one, the line only takes direct calls."""
    user: str = ""
    """The user part of our address."""
    password: str = field(default="", repr=False)
    auth_user: str = ""
    """The name for digest authentication, if it is not `user`."""
    realms: tuple[str, ...] = ()
    """The only digest realms to answer. By default they are learnt from the server."""
    display_name: str = ""
    caller_number: str = ""
    """The number that we call from, if it is not `user`."""
    identity: IdentityField = IdentityField.FROM
    withhold_number: bool = False
    """Whether the party called is not to be shown who calls."""
    dial_prefix: str = ""
    """What the provider wants before every number, such as "12345678*"."""
    domain: str = ""
    """The host part of our address and of those we call, if it is not the server's."""
    transport: str = "udp"
    srv_transports: tuple[str, ...] = ()
    """Those for which DNS may name the server's hosts. None, if it has an address or a port."""
    nameservers: tuple[SocketAddress, ...] = ()
    """The DNS resolvers to ask, in place of the system's."""
    ca_file: Path | None = None
    """The certificate authorities to trust, in place of the system's."""
    server_name: str = ""
    """The name that the server's certificate must have, if it is not that in `server`."""
    certificate: Path | None = None
    """Our own certificate and its key. With them, peers can open TLS connections to us."""
    srtp: bool = True
    """Whether audio is encrypted. It never is without TLS, since its keys go in the SDP."""
    register: bool | None = None
    """Whether to register. By default, only an account with a user that waits for calls does."""
    register_seconds: int = 300
    session_seconds: int = 1800
    """The session interval that we ask for (RFC 4028)."""
    listen: SocketAddress | None = None
    """Where to listen. The default is a free port facing the server, or else 127.0.0.1:5060."""
    public_address: SocketAddress | None = None
    """Our address as peers see it through NAT. Port 0 stands for the port that we listen on."""
    allow: tuple[IPv4Network | IPv6Network, ...] = ()
    """Networks that may call, besides the server. With neither, whoever reaches `listen` may."""
    media: MediaChoice = MediaChoice.AUTO
    media_ports: range = range(16384, 32768)
    laws: tuple[str, ...] = LAWS
    """The G.711 laws that we offer and accept, in order of preference."""
    t38_version: int = 0
    """The version that we offer. We accept any from 0 to 3."""
    recovery: Recovery = Recovery.REDUNDANCY
    redundancy: int = 4
    """How many earlier packets each datagram repeats, as far as its size allows."""
    max_datagram: int = 0
    """The largest UDPTL datagram to send, in place of the peer's figure. 0 follows the peer."""

    @property
    def is_encrypted(self) -> bool:
        """Whether audio must be SRTP."""
        return self.transport == "tls" and self.srtp

    @property
    def server_text(self) -> str:
        """The server as we show it. It has no port if DNS may choose that."""
        return self.server.host if self.server and self.srv_transports else str(self.server)

    def registers(self, *, is_waiting: bool) -> bool:
        """Whether to register, given whether calls are being waited for."""
        if self.register is None:
            return is_waiting and bool(self.server and self.user)
        return self.register


def load_account(name: str, *, listen: str | None = None, media: str | None = None) -> Account:
    """The account that a `sip:` port names.

    `name` is `sip:`, `sip:[USER@]HOST[:PORT][;transport=tcp|tls]` or `sip:FILE.toml`, and `sips:`
    means TLS. `listen` and `media` replace those settings. A password that the file does not give
    comes from the environment variable FAXEMU_SIP_PASSWORD. Raises InputError, whose text never
    has a password.
    """
    rest, folder = re.sub("^sips?:", "", name, flags=re.I), Path()
    if rest.lower().endswith(".toml"):
        values, source = read_toml(Path(rest), "SIP account"), f"SIP account {rest}"
        folder = Path(rest).parent
    else:
        values, source = _values_of_uri(rest), "sip: port"
    needs_tls = name.lower().startswith("sips:")
    if needs_tls and str(values.setdefault("transport", "tls")).lower() != "tls":
        raise InputError(f"{source}: sips: means TLS, and no other transport")
    values |= {key: value for key, value in (("listen", listen), ("media", media)) if value}
    account = _read(Settings(values, source), folder)
    if account.is_encrypted and account.media is MediaChoice.AUTO:
        account = replace(account, media=MediaChoice.G711)  # T.38 would go in the clear.
    return replace(account, password=account.password or os.environ.get(PASSWORD_VARIABLE, ""))


def _values_of_uri(text: str) -> dict[str, Any]:
    if not text:
        return {}
    if ":" in text.rpartition("@")[0]:
        raise InputError(
            "a SIP password does not go in the port, where other users can see it: "
            f"put it in {PASSWORD_VARIABLE} or in an account file"
        )
    match = _URI.fullmatch(text)
    if match is None or parse_address(match[2]) is None:
        raise InputError("a SIP port is sip:, sip:USER@HOST[:PORT] or sip:FILE.toml")
    values = {"user": unquote(match[1] or ""), "server": match[2], "transport": match[3]}
    return {key: value for key, value in values.items() if value}


def _read(settings: Settings, folder: Path) -> Account:
    default = Account()
    transport = settings.choice("transport", "udp", {each: each for each in DEFAULT_PORTS})
    account = Account(
        server=_address(settings, "server", DEFAULT_PORTS[transport]),
        user=_printable(settings, "user"),
        password=settings.text("password"),
        auth_user=_printable(settings, "auth_user"),
        realms=settings.texts("realms"),
        display_name=_printable(settings, "display_name"),
        caller_number=_digits(settings, "caller_number"),
        identity=settings.choice("identity", "from", {each: each for each in IdentityField}),
        withhold_number=settings.flag("withhold_number", False),
        dial_prefix=_digits(settings, "dial_prefix"),
        domain=settings.text("domain"),
        transport=transport,
        srv_transports=_srv_transports(settings, transport),
        nameservers=_nameservers(settings),
        ca_file=_file(settings, "ca_file", folder),
        server_name=_printable(settings, "server_name"),
        certificate=_file(settings, "certificate", folder),
        srtp=settings.flag("srtp", default.srtp),
        register=settings.choice("register", "auto", {"auto": None, "true": True, "false": False}),
        register_seconds=settings.number("register_seconds", default.register_seconds, 10, 86400),
        session_seconds=settings.number(
            "session_seconds", default.session_seconds, LEAST_SESSION_SECONDS, 86400
        ),
        listen=_address(settings, "listen", DEFAULT_PORTS[transport]),
        public_address=_address(settings, "public_address", 0),
        allow=_networks(settings),
        media=settings.choice("media", default.media, {each: each for each in MediaChoice}),
        media_ports=_port_range(settings),
        laws=tuple(settings.choices("laws", {law: law for law in LAWS})) or LAWS,
        t38_version=settings.number("t38_version", default.t38_version, 0, 3),
        recovery=settings.choice("recovery", default.recovery, {each: each for each in Recovery}),
        redundancy=settings.number("redundancy", default.redundancy, 0, 8),
        max_datagram=settings.number("max_datagram", 0, 0, 1400),
    )
    settings.finish()
    if account.domain and parse_address(account.domain) is None:
        settings.refuse("domain must be a host name")
    if account.public_address and as_ip(account.public_address.host) is None:
        settings.refuse("public_address must be an IP address")
    if account.server and not account.server.port:
        settings.refuse("the server's port cannot be 0")
    if account.register and not (account.server and account.user):
        settings.refuse("register needs a server and a user")
    wants_tls = account.ca_file or account.server_name or account.certificate
    if transport != "tls" and (wants_tls or settings.flag("srtp", False)):
        settings.refuse('ca_file, server_name, certificate and srtp need transport = "tls"')
    for key, name in (
        ("server", account.server and account.server.host),
        ("server_name", account.server_name),
    ):
        if name and not (as_ip(name) or _HOST_NAME.fullmatch(name)):
            settings.refuse(f"{key} must be a host name or an IP address")
    return account


def _srv_transports(settings: Settings, transport: str) -> tuple[str, ...]:
    """DNS chooses only what the account leaves open (RFC 3263 4.1, 4.2)."""
    server = _address(settings, "server", 0)
    if server is None or server.port or as_ip(server.host) or server.host == "localhost":
        return ()
    return (transport,) if settings.text("transport") else ("udp", "tcp")


def _nameservers(settings: Settings) -> tuple[SocketAddress, ...]:
    addresses = [parse_address(text, DNS_PORT) for text in settings.texts("nameservers")]
    if not all(each and each.port and as_ip(each.host) for each in addresses):
        settings.refuse('nameservers must list IP addresses, such as "192.0.2.53" or "[::1]:5353"')
    return tuple(filter(None, addresses))


def _file(settings: Settings, key: str, folder: Path) -> Path | None:
    text = settings.text(key)
    if not text.isprintable():
        settings.refuse(f"{key} must be the name of a file")
    return folder / text if text else None


def _printable(settings: Settings, key: str) -> str:
    text = settings.text(key)
    if not text.isprintable() or len(text) > 128:
        settings.refuse(f"{key} must be up to 128 printable characters")
    return text


def _digits(settings: Settings, key: str) -> str:
    text = re.sub(r"[ ()./-]", "", settings.text(key))
    if not re.fullmatch(r"[0-9+*#]{0,32}", text):
        settings.refuse(f"{key} must be up to 32 digits, which may include +, * and #")
    return text


def _address(settings: Settings, key: str, default_port: int) -> SocketAddress | None:
    text = settings.text(key)
    if key == "listen" and text.isdecimal():
        text = f"127.0.0.1:{text}"
    address = parse_address(text, default_port)
    if text and address is None:
        settings.refuse(f"{key} must be HOST or HOST:PORT")
    return address


def _networks(settings: Settings) -> tuple[IPv4Network | IPv6Network, ...]:
    try:
        return tuple(ip_network(text, strict=False) for text in settings.texts("allow"))
    except ValueError:
        settings.refuse('allow must list addresses or networks, such as "192.0.2.0/24"')


def _port_range(settings: Settings) -> range:
    match = re.fullmatch(r"(\d{4,5})-(\d{4,5})", settings.text("media_ports", "16384-32767"))
    if match is None or not 1024 <= int(match[1]) <= int(match[2]) - 3 <= 0xFFFF - 3:
        settings.refuse('media_ports must be four or more from 1024 up, such as "16384-32767"')
    return range(int(match[1]), int(match[2]) + 1)
