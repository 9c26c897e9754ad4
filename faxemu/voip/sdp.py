"""Session descriptions (RFC 8866), read with tolerance and written strictly."""

from __future__ import annotations

import re
from base64 import b64decode, b64encode
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

MOST_MEDIA = 16
STATIC_LAWS = {0: "ulaw", 8: "alaw"}  # by RTP payload type (RFC 3551)
ENCODING_NAMES = {"ulaw": "PCMU", "alaw": "PCMA"}
RTP, SECURE_RTP = "RTP/AVP", "RTP/SAVP"
TELEPHONE_EVENT = "telephone-event"
SRTP_SUITES = ("AES_CM_128_HMAC_SHA1_80", "AES_CM_128_HMAC_SHA1_32")  # the stronger first
DIRECTIONS = ("sendrecv", "sendonly", "recvonly", "inactive")
_MEDIA_LINE = re.compile(r"([!-~]+) +(\d{1,5})(?:/\d+)? +([!-~]+)([ -~]*)", re.A)
_RTPMAP = re.compile(r"(\d{1,3}) +([\w.+-]{1,30})/(\d+)", re.A)
# One key, perhaps with a lifetime. An MKI or a session parameter makes the line unusable.
_CRYPTO = re.compile(r"(\d{1,9})\s+(\w+)\s+inline:([A-Z0-9+/]{40})(?:\|[0-9^]+)?", re.A | re.I)


class Crypto(NamedTuple):
    """An `a=crypto` attribute (RFC 4568). `key` is the master key and its salt."""

    tag: int
    suite: str
    key: bytes

    @property
    def attribute(self) -> tuple[str, str]:
        return "crypto", f"{self.tag} {self.suite} inline:{b64encode(self.key).decode()}"


@dataclass
class MediaDescription:
    """An `m=` line, with the address and the attributes that apply to it. Port 0 refuses it."""

    kind: str
    port: int
    protocol: str
    formats: list[str]
    host: str = ""
    attributes: list[tuple[str, str]] = field(default_factory=list)

    @property
    def is_t38(self) -> bool:
        return (self.kind.lower(), self.protocol.lower()) == ("image", "udptl")

    @property
    def is_rtp_audio(self) -> bool:
        return self.kind.lower() == "audio" and self.protocol.upper() in (RTP, SECURE_RTP)

    @property
    def direction(self) -> str:
        names = [name.lower() for name, _ in self.attributes if name.lower() in DIRECTIONS]
        return names[-1] if names else "sendrecv"

    @property
    def payload_types(self) -> list[int]:
        """In the order of preference."""
        numbers = (int(text) for text in self.formats if text.isdecimal() and len(text) < 4)
        return [number for number in numbers if number < 128]

    @property
    def encodings(self) -> dict[int, tuple[str, str]]:
        """The name and the clock rate of each payload type that has an `rtpmap`."""
        matches = filter(None, map(_RTPMAP.match, self.values("rtpmap")))
        return {int(match[1]): (match[2], match[3]) for match in matches}

    @property
    def laws(self) -> dict[int, str]:
        """The G.711 law of each payload type that has one, in the order of preference."""
        by_name = {(name, "8000"): law for law, name in ENCODING_NAMES.items()}
        mapped = {n: by_name.get((name.upper(), hz)) for n, (name, hz) in self.encodings.items()}
        known = {**STATIC_LAWS, **mapped}
        return {number: law for number in self.payload_types if (law := known.get(number))}

    @property
    def event_type(self) -> int | None:
        """The payload type for DTMF digits (RFC 4733)."""
        known = {n: (name.lower(), hz) for n, (name, hz) in self.encodings.items()}
        fitting = (n for n in self.payload_types if known.get(n) == (TELEPHONE_EVENT, "8000"))
        return next(fitting, None)

    @property
    def crypto(self) -> Crypto | None:
        """The first that we can use."""
        matches = filter(None, map(_CRYPTO.fullmatch, self.values("crypto")))
        found = (Crypto(int(each[1]), each[2].upper(), b64decode(each[3])) for each in matches)
        return next((each for each in found if each.suite in SRTP_SUITES), None)

    def values(self, name: str) -> list[str]:
        """Every value of an attribute, whatever the case of its name."""
        return [value for key, value in self.attributes if key.lower() == name.lower()]

    def number(self, name: str) -> int | None:
        """The value of a numeric attribute, or None if it is absent or no number."""
        numbers = [text for text in self.values(name) if re.fullmatch(r"[0-9]{1,9}", text)]
        return int(numbers[0]) if numbers else None

    def refused(self) -> MediaDescription:
        return MediaDescription(self.kind, 0, self.protocol, self.formats[:1] or ["0"])


def parse_sdp(text: str) -> list[MediaDescription]:
    """The media of a description, in order. None are returned if an `m=` line is unreadable.

    Lines that are not SDP are passed over, so the text may be a multipart body.
    """
    session = current = MediaDescription("", 0, "", [])
    media: list[MediaDescription] = []
    for line in text.split("\n"):
        key, _, value = line.strip().partition("=")
        if key == "m":
            match = _MEDIA_LINE.fullmatch(value.strip())
            if match is None or int(match[2]) > 0xFFFF or len(media) == MOST_MEDIA:
                return []
            kind, port, protocol, formats = match.groups()
            current = MediaDescription(
                kind, int(port), protocol, formats.split(), session.host, session.attributes.copy()
            )
            media.append(current)
        elif key == "c" and len(words := value.split()) == 3:
            current.host = words[2].partition("/")[0]
        elif key == "a":
            name, _, setting = value.partition(":")
            current.attributes.append((name.strip(), setting.strip()))
    return media


def format_sdp(host: str, session: int, version: int, media: Sequence[MediaDescription]) -> bytes:
    address = f"IN IP{6 if ':' in host else 4} {host}"
    lines = ["v=0", f"o=- {session} {version} {address}", "s=-", f"c={address}", "t=0 0"]
    for each in media:
        lines.append(" ".join([f"m={each.kind}", str(each.port), each.protocol, *each.formats]))
        lines += [f"a={name}:{value}" if value else f"a={name}" for name, value in each.attributes]
    return "".join(f"{line}\r\n" for line in lines).encode()
