"""Where a call's media go, and whose packets count (RFC 7362)."""

from __future__ import annotations

from faxemu.voip.addresses import SocketAddress, as_ip, can_stand_for

RELATCH_SECONDS = 3.0


class MediaLatch:
    """Media start out towards the address in the peer's SDP, and then follow the peer's packets.

    Behind NAT those come from elsewhere, so the first source is adopted, and for a moment after
    each offer and answer a new one is. The SDP's own address always wins. Only packets that parse
    may be shown to the latch.
    """

    def __init__(self, signalling_host: str) -> None:
        self.target: SocketAddress | None = None
        self._signalling_host = signalling_host
        self._named: SocketAddress | None = None
        self._source: SocketAddress | None = None
        self._open_until = 0.0

    def renew(self, named: SocketAddress | None, now: float) -> None:
        """An offer has been answered. None puts us on hold."""
        if named and (ip := as_ip(named.host)):
            named = named._replace(host=str(ip))
        if named and not can_stand_for(named.host, self._signalling_host):
            named = named._replace(host=self._signalling_host)
        if named != self._named:
            self.target, self._named, self._source = named, named, None
        self._open_until = now + RELATCH_SECONDS

    def admits(self, source: SocketAddress, now: float) -> bool:
        if source == self._named:
            self._open_until = 0.0
        elif self._source not in (None, source) and now >= self._open_until:
            return False
        self._source = source
        self.target = source if self._named else None
        return True
