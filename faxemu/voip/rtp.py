"""G.711 in RTP (RFC 3550), as far as the headers."""

from __future__ import annotations

import struct
from typing import NamedTuple, Protocol

_HEADER = struct.Struct(">BBHII")


class RtpPacket(NamedTuple):
    time: float  # seconds since the conversation began
    sequence: int
    timestamp: int
    ssrc: int
    law: str  # "alaw" or "ulaw"
    payload: bytes


class RtpCipher(Protocol):
    """Both directions of SRTP (RFC 3711) on one call."""

    def protect(self, packet: bytes) -> bytes: ...

    def unprotect(self, datagram: bytes) -> bytes | None:
        """None if it is forged, damaged or replayed."""


def signed(difference: int, bits: int) -> int:
    """A difference between two counters that wrap at so many bits."""
    half = 1 << (bits - 1)
    return (difference + half) % (2 * half) - half


def payload_type_of(datagram: bytes) -> int:
    """-1 unless this looks like RTP."""
    return datagram[1] & 0x7F if len(datagram) > 12 and datagram[0] >> 6 == 2 else -1


def parse_rtp(time: float, datagram: bytes, law: str) -> RtpPacket:
    flags = datagram[0]
    start = 12 + 4 * (flags & 0x0F)
    if flags & 0x10:  # a header extension
        start += 4 + 4 * int.from_bytes(datagram[start + 2 : start + 4])
    padding = datagram[-1] if flags & 0x20 else 0
    _, _, sequence, timestamp, ssrc = _HEADER.unpack_from(datagram)
    payload = datagram[start : max(len(datagram) - padding, 0)]
    return RtpPacket(time, sequence, timestamp, ssrc, law, payload)


def encode_rtp(
    payload_type: int, sequence: int, timestamp: int, ssrc: int, payload: bytes, *, marker: bool
) -> bytes:
    kind = marker << 7 | payload_type
    return _HEADER.pack(0x80, kind, sequence & 0xFFFF, timestamp & 0xFFFFFFFF, ssrc) + payload
