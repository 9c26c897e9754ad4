"""Encrypting a call's audio (SRTP, RFC 3711), with the keys that its SDP exchanged (RFC 4568)."""

from __future__ import annotations

from pylibsrtp import Error, Policy, Session

PROFILES = {
    "AES_CM_128_HMAC_SHA1_80": Policy.SRTP_PROFILE_AES128_CM_SHA1_80,
    "AES_CM_128_HMAC_SHA1_32": Policy.SRTP_PROFILE_AES128_CM_SHA1_32,
}
REPLAY_WINDOW = 1024  # packets by which one may be overtaken


class SrtpCipher:
    """An `RtpCipher` for one call, once it has been `keyed`."""

    def __init__(self) -> None:
        self._sessions: dict[tuple[str, bytes, int], Session] = {}

    def keyed(self, suite: str, ours: bytes, theirs: bytes) -> SrtpCipher:
        """Take the keys of the latest offer and answer.

        A key that is unchanged keeps its session. That counts how often the sequence numbers have
        wrapped, which no packet says, and remembers which packets it has seen.
        """
        ways = (suite, ours, Policy.SSRC_ANY_OUTBOUND), (suite, theirs, Policy.SSRC_ANY_INBOUND)
        self._sessions = {way: self._sessions.get(way) or _session(*way) for way in ways}
        self._outward, self._inward = self._sessions.values()
        return self

    def protect(self, packet: bytes) -> bytes:
        return self._outward.protect(packet)

    def unprotect(self, datagram: bytes) -> bytes | None:
        """None if the datagram is forged, damaged, repeated, too long or in the clear."""
        try:
            return self._inward.unprotect(datagram)
        except (Error, ValueError):
            return None


def _session(suite: str, key: bytes, direction: int) -> Session:
    policy = Policy(key, direction, srtp_profile=PROFILES[suite])
    policy.window_size = REPLAY_WINDOW
    return Session(policy)
