"""Digest authentication in MD5 and SHA-256 (RFC 3261 22.4, RFC 8760)."""

from __future__ import annotations

import hashlib
import re
from dataclasses import dataclass

from faxemu.voip.sip.messages import SipMessage, list_items, quoted, unquoted

# By status: the field that has the challenge, and the one that answers it.
CHALLENGE_FIELDS = {
    401: ("WWW-Authenticate", "Authorization"),
    407: ("Proxy-Authenticate", "Proxy-Authorization"),
}
HASHES = {"SHA-256": "sha256", "MD5": "md5"}  # the stronger first
_SECRET = re.compile(rb'(response="|inline:)([0-9a-z+/]+)', re.I)


@dataclass
class Challenge:
    """What a server asks us to prove."""

    answer_field: str
    parameters: dict[str, str]
    uses: int = 0  # its nonce count

    @property
    def algorithm(self) -> str:
        return self.parameters.get("algorithm", "MD5").upper().removesuffix("-SESS")

    @property
    def realm(self) -> str:
        return self.parameters.get("realm", "")

    @property
    def is_from_proxy(self) -> bool:
        """A proxy challenges with 407, and whoever a request is for with 401 (RFC 3261 22.1)."""
        return self.answer_field == CHALLENGE_FIELDS[407][1]

    @property
    def is_stale(self) -> bool:
        """Whether the password was right, and only the nonce too old."""
        return self.parameters.get("stale", "").lower() == "true"

    def answer(self, user: str, password: str, method: str, uri: str, cnonce: str) -> str:
        given = self.parameters
        realm, nonce = self.realm, given["nonce"]
        secret, request = self._hash(user, realm, password), self._hash(method, uri)
        if given.get("algorithm", "").lower().endswith("-sess"):
            secret = self._hash(secret, nonce, cnonce)
        texts = {"username": user, "realm": realm, "nonce": nonce, "uri": uri}
        tokens = {"algorithm": given.get("algorithm", "MD5")}
        if "auth" in given.get("qop", "").lower().replace(",", " ").split():
            self.uses += 1
            tokens |= {"qop": "auth", "nc": f"{self.uses:08x}"}
            texts["cnonce"] = cnonce
            texts["response"] = self._hash(secret, nonce, tokens["nc"], cnonce, "auth", request)
        else:
            texts["response"] = self._hash(secret, nonce, request)
        if "opaque" in given:
            texts["opaque"] = given["opaque"]
        values = {name: quoted(text) for name, text in texts.items()} | tokens
        return "Digest " + ", ".join(f"{name}={value}" for name, value in values.items())

    def _hash(self, *parts: str) -> str:
        data = ":".join(parts).encode("utf-8", "surrogateescape")
        return hashlib.new(HASHES[self.algorithm], data).hexdigest()


def best_challenge(response: SipMessage) -> Challenge | None:
    """The strongest challenge of a 401 or 407 that we can answer."""
    field, answer_field = CHALLENGE_FIELDS[response.status]
    usable = []
    for line in response.headers.getlist(field):
        scheme, _, rest = line.partition(" ")
        pairs = (item.partition("=") for item in list_items(rest))
        parameters = {name.strip().lower(): unquoted(value.strip()) for name, _, value in pairs}
        challenge = Challenge(answer_field, parameters)
        if scheme.lower() == "digest" and "nonce" in parameters and challenge.algorithm in HASHES:
            usable.append(challenge)
    return min(usable, key=lambda each: list(HASHES).index(each.algorithm), default=None)


def without_digests(message: bytes) -> bytes:
    """With zeros for each SRTP key, and each digest, which lets a password be guessed."""
    return _SECRET.sub(lambda match: match[1] + b"0" * len(match[2]), message)
