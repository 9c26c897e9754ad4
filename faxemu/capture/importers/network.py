"""UDP datagrams and SIP over TCP from captured packets: link layers, IPv4, IPv6, fragments."""

from __future__ import annotations

import ipaddress
import re
import socket
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from faxemu.capture.importers.pcap import Packet
from faxemu.voip.rtp import signed
from faxemu.voip.sip.framing import SipFramer

# An endpoint is an IP address followed by two octets of port.
# Unix time, source, target, whether it is TCP, and the payload (for TCP with its header).
Datagram = tuple[float, bytes, bytes, bool, bytes]

# By link type: where the EtherType is, and where what it names begins.
TYPED_LINKS = {1: (12, 14), 113: (14, 16), 276: (0, 20)}  # Ethernet, Linux cooked 1 and 2
# By link type: the length of the header before IP. BSD loopback and the raw types.
BARE_LINKS = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0}
IP_TYPES = (b"\x08\x00", b"\x86\xdd")
VLAN_TYPES = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
PPPOE_TYPE = b"\x88\x64"
TCP, UDP = 6, 17
IPV6_FRAGMENT = 44
IPV6_OPTIONS = (0, 43, 60)
MAX_UNFINISHED = 256
FRAGMENT_SECONDS = 30.0

_IpPacket = tuple[bytes, bytes, int, bytes]  # source, target, protocol, and what it carries
_ipv4 = struct.Struct(">BxH2sHxB2x4s4s").unpack_from

START_LINE = re.compile(rb"[\r\n]{0,8}(?:SIP/2\.0 \d|[A-Z]{3,9} (?:sips?|tel):)")
MAX_STREAMS = 5000
MAX_HELD = 16  # segments that wait for an earlier one


def endpoint(address: str, port: int) -> bytes:
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    return socket.inet_pton(family, address) + port.to_bytes(2)


def host(endpoint: bytes) -> bytes:
    return endpoint[:-2]


def endpoint_text(endpoint: bytes) -> str:
    address, port = ipaddress.ip_address(host(endpoint)), int.from_bytes(endpoint[-2:])
    return f"{address}:{port}" if address.version == 4 else f"[{address}]:{port}"


class DatagramFinder:
    """Finds the datagrams. `unknown_links` collects the link types that it cannot read."""

    def __init__(self) -> None:
        self.unknown_links: set[int] = set()
        self._fragments: dict[bytes, tuple[float, dict[int, tuple[bytes, bool]]]] = {}

    def datagrams(self, packets: Iterable[Packet]) -> Iterator[Datagram]:
        for time, link, data in packets:
            at = self._ip_start(link, data)
            if at < 0 or len(data) < at + 28:
                continue
            version = data[at] >> 4
            if version == 4:
                source, target, protocol, body = self._from_ipv4(time, data, at)
            elif version == 6 and len(data) >= at + 48:
                source, target, protocol, body = self._from_ipv6(time, data, at)
            else:
                continue
            source, target = source + body[:2], target + body[2:4]
            if protocol == UDP and len(body) > 8:
                yield time, source, target, False, body[8 : body[4] << 8 | body[5]]
            elif protocol == TCP and len(body) > 20:
                yield time, source, target, True, body

    def _ip_start(self, link: int, data: bytes) -> int:
        if link not in TYPED_LINKS:
            if link not in BARE_LINKS:
                self.unknown_links.add(link)
            return BARE_LINKS.get(link, -1)
        at, start = TYPED_LINKS[link]
        kind = data[at : at + 2]
        while kind in VLAN_TYPES:
            kind = data[start + 2 : start + 4]
            start += 4
        if kind in IP_TYPES:
            return start
        return start + 8 if kind == PPPOE_TYPE else -1

    def _from_ipv4(self, time: float, data: bytes, at: int) -> _IpPacket:
        first, size, ident, fragment, protocol, source, target = _ipv4(data, at)
        # A size of 0 is left by a network card that cuts up TCP itself.
        body = data[at + (first & 15) * 4 : at + size if size else None]
        if fragment & 0x3FFF:
            offset, more = (fragment & 0x1FFF) * 8, bool(fragment & 0x2000)
            body = self._reassemble(time, source + target + ident, offset, more, body)
        return source, target, protocol, body

    def _from_ipv6(self, time: float, data: bytes, at: int) -> _IpPacket:
        source, target = data[at + 8 : at + 24], data[at + 24 : at + 40]
        protocol = data[at + 6]
        rest = data[at + 40 : at + 40 + int.from_bytes(data[at + 4 : at + 6])]
        while protocol in IPV6_OPTIONS and len(rest) >= 8:
            protocol, rest = rest[0], rest[(rest[1] + 1) * 8 :]
        if protocol == IPV6_FRAGMENT and len(rest) >= 8 and rest[0] == UDP:
            offset, more = int.from_bytes(rest[2:4]) & ~7, bool(rest[3] & 1)
            key = source + target + rest[4:8]
            return source, target, UDP, self._reassemble(time, key, offset, more, rest[8:])
        return source, target, protocol, rest

    def _reassemble(self, time: float, key: bytes, offset: int, more: bool, data: bytes) -> bytes:
        """The whole datagram once this fragment completes it, and otherwise nothing."""
        began, pieces = self._fragments.pop(key, (time, {}))
        if time - began > FRAGMENT_SECONDS:
            began, pieces = time, {}
        pieces[offset] = data, more
        whole = b""
        while len(whole) in pieces:
            data, more = pieces[len(whole)]
            whole += data
            if not more or not data:
                return whole
        if len(pieces) < MAX_UNFINISHED:
            self._fragments[key] = began, pieces
        if len(self._fragments) > MAX_UNFINISHED:
            del self._fragments[next(iter(self._fragments))]
        return b""


@dataclass
class _SipStream:
    expected: int  # the sequence number of the next octet
    framer: SipFramer = field(default_factory=SipFramer)
    held: dict[int, bytes] = field(default_factory=dict)

    def lead(self, sequence: int) -> int:
        """How many octets lie between what has come and this. Below zero for a repeat."""
        return signed(sequence - self.expected, 32)


class SipOverTcp:
    """Follows each direction from the first segment that begins a SIP message."""

    def __init__(self) -> None:
        self._streams: dict[bytes, _SipStream] = {}

    def messages(self, direction: bytes, segment: bytes) -> list[bytes]:
        """The messages that this segment completes. It still has its TCP header."""
        data, stream = segment[(segment[12] >> 4) * 4 :], self._streams.get(direction)
        is_start = START_LINE.match(data)
        if not data or not (stream or is_start):
            return []
        sequence = int.from_bytes(segment[4:8])
        # After a segment that the capture lacks, the next message is the place to go on from.
        if stream is None or (is_start and not -(1 << 16) < stream.lead(sequence) <= 0):
            stream = self._streams[direction] = _SipStream(sequence)
            if len(self._streams) > MAX_STREAMS:
                del self._streams[next(iter(self._streams))]
        if len(stream.held) < MAX_HELD or stream.lead(sequence) <= 0:
            stream.held[sequence] = data
        found = []
        try:
            for at in sorted(stream.held, key=stream.lead):
                if stream.lead(at) <= 0:
                    new = stream.held.pop(at)[-stream.lead(at) :]
                    stream.expected += len(new)
                    found += stream.framer.feed(new)
        except ValueError:
            self._streams.pop(direction, None)
        return found
