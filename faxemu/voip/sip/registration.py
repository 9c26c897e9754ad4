"""Registering with a server, and staying registered (RFC 3261 clause 10)."""

from __future__ import annotations

from collections.abc import Callable

from faxemu.clock import Alarm
from faxemu.voip.sip.dialog import KEEP_ALIVE_SECONDS, SipDialog
from faxemu.voip.sip.messages import SipMessage, parameter, uri_of, whole_number
from faxemu.voip.sip.transactions import failure_text

INTERVAL_TOO_BRIEF = 423
RETRY_SECONDS = 30.0
LEAST_SECONDS = 10


class Registration:
    """Registers at once, and again before each term runs out or some time after a failure.

    `on_result` gets the final response to each attempt.
    """

    def __init__(self, dialog: SipDialog, on_result: Callable[[SipMessage], None]) -> None:
        self.is_registered = False
        self.failure = ""  # why the last attempt failed
        self._dialog = dialog
        self._on_result = on_result
        self._seconds = dialog.account.register_seconds
        self._is_ended = False
        self._next_attempt = Alarm(dialog.transactions.clock)
        self._keep_alive = Alarm(dialog.transactions.clock)
        self._register()

    def renew_soon(self) -> None:
        """The connection has closed or the server has moved, so it cannot reach us until then."""
        if self.is_registered and not self._is_ended:
            self._next_attempt.after(LEAST_SECONDS / 2, self._register)

    def end(self) -> None:
        """Remove our binding, and no other of the same user."""
        self._next_attempt.cancel()
        self._keep_alive.cancel()
        if self.is_registered:
            self._send(0, lambda response: None)
        self._is_ended, self.is_registered = True, False

    def _register(self) -> None:
        assert self._dialog.server is not None
        self._dialog.flow = self._dialog.server.flow
        self._send(self._seconds, self._on_response)

    def _send(self, seconds: int, handler: Callable[[SipMessage], None]) -> None:
        self._dialog.send("REGISTER", handler, [("Expires", str(seconds))])

    def _on_response(self, response: SipMessage) -> None:
        if response.status < 200 or self._is_ended:
            return
        least = response.seconds("Min-Expires") or 0
        if response.status == INTERVAL_TOO_BRIEF and self._seconds < least <= 86400:
            self._seconds = least
            self._register()
            return
        self.is_registered = response.status < 300
        self.failure = "" if self.is_registered else failure_text(response)
        if self.is_registered:
            self._next_attempt.after(
                max(self._granted(response), LEAST_SECONDS) / 2, self._register
            )
            self._keep_alive.after(KEEP_ALIVE_SECONDS, self._ping)
        else:
            self._next_attempt.after(RETRY_SECONDS, self._register)
            self._keep_alive.cancel()
        self._on_result(response)

    def _granted(self, response: SipMessage) -> int:
        """The term of our binding. The server may have rewritten our Contact, if behind NAT."""
        contacts, ours = response.items("Contact"), uri_of(self._dialog.contact)
        contacts = [contact for contact in contacts if uri_of(contact) == ours] or contacts
        terms = [whole_number(parameter(contact, "expires")) for contact in contacts]
        return min(filter(None, terms), default=response.seconds("Expires") or self._seconds)

    def _ping(self) -> None:
        self._keep_alive.after(KEEP_ALIVE_SECONDS, self._ping)
        self._dialog.ping()
