"""The session timer (RFC 4028)."""

from __future__ import annotations

from collections.abc import Callable

from faxemu.clock import Alarm, Clock
from faxemu.voip.account import LEAST_SESSION_SECONDS
from faxemu.voip.sip.messages import Fields, SipMessage, parameter

INTERVAL_TOO_SMALL = 422
EXTENSIONS = ("timer", "100rel")
SUPPORTED = ("Supported", ", ".join(EXTENSIONS))


class SessionTimer:
    """One end refreshes a call now and then, or the call is ended (RFC 4028).

    It calls `refresh` when it is our turn to, and `expire` if no refresh has succeeded in time.
    """

    def __init__(
        self, clock: Clock, seconds: int, refresh: Callable[[], None], expire: Callable[[], None]
    ) -> None:
        self._seconds = seconds
        self._least = LEAST_SESSION_SECONDS
        self._refresh, self._expire = refresh, expire
        self._refresh_due, self._expiry = Alarm(clock), Alarm(clock)

    def request_fields(self) -> Fields:
        interval = [("Session-Expires", str(self._seconds)), ("Min-SE", str(self._least))]
        return [SUPPORTED, *interval]

    def lengthen(self, refusal: SipMessage) -> bool:
        """Take the interval that a 422 asks for. False if that would change nothing."""
        least = refusal.seconds("Min-SE") or 0
        if refusal.status != INTERVAL_TOO_SMALL or not self._seconds < least <= 86400:
            return False
        self._seconds = self._least = least
        return True

    def take_response(self, response: SipMessage) -> None:
        """Start again from the 2xx to a request of ours."""
        refresher = parameter(response.field("Session-Expires"), "refresher") or "uac"
        self._start(response.seconds("Session-Expires"), we_refresh=refresher.lower() == "uac")

    def take_request(self, request: SipMessage) -> Fields:
        """Start again from a request that we accept. Returns the fields for the 2xx."""
        seconds = request.seconds("Session-Expires")
        peer_can = "timer" in request.items("Supported") + request.items("Require")
        named = (parameter(request.field("Session-Expires"), "refresher") or "").lower()
        refresher = "uac" if peer_can and named != "uas" else "uas"
        self._start(seconds, we_refresh=refresher == "uas")
        if not seconds:
            return [SUPPORTED]
        fields = [SUPPORTED, ("Session-Expires", f"{seconds};refresher={refresher}")]
        return fields + [("Require", "timer")] * peer_can

    def stop(self) -> None:
        self._refresh_due.cancel()
        self._expiry.cancel()

    def _start(self, seconds: int | None, *, we_refresh: bool) -> None:
        self.stop()
        if seconds:
            seconds = self._seconds = max(seconds, LEAST_SESSION_SECONDS)
            self._expiry.after(seconds - min(32, seconds / 3) * (not we_refresh), self._expire)
            if we_refresh:
                self._refresh_due.after(seconds / 2, self._refresh)
