"""TLS under SIP (RFC 3261 26.2.1): whom we trust, and the encryption of one connection."""

from __future__ import annotations

import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from faxemu.errors import InputError
from faxemu.voip.account import Account

LARGEST_RECORD = 16384  # octets


class TlsContexts:
    """An account's certificates. Raises InputError for a file that cannot be used.

    The server's certificate must have the name that the account gives, and not one that DNS led
    to, since DNS can be forged (RFC 5922 clause 4).
    """

    def __init__(self, account: Account) -> None:
        if not (account.server or account.certificate):
            raise InputError("TLS without a server needs a certificate in the account")
        self.can_accept = account.certificate is not None
        self._name = account.server_name or (account.server.host if account.server else "")
        with _reading("ca_file", account.ca_file, "a PEM certificate"):
            self._client = ssl.create_default_context(cafile=account.ca_file)
        self._server = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        if account.certificate:
            contents = "a PEM certificate and its key, without a passphrase"
            with _reading("certificate", account.certificate, contents):
                for context in (self._client, self._server):
                    context.load_cert_chain(account.certificate, password="")

    def connecting(self) -> TlsLayer:
        return TlsLayer(self._client, self._name.rstrip("."))

    def accepting(self) -> TlsLayer:
        return TlsLayer(self._server, None)


class TlsLayer:
    """One connection's TLS, without its socket. Nothing is sent until the handshake has passed."""

    def __init__(self, context: ssl.SSLContext, server_name: str | None) -> None:
        self.waiting = bytearray()  # what is to be sent
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = context.wrap_bio(self._incoming, self._outgoing, not server_name, server_name)

    def exchange(self, arrived: bytes) -> tuple[bytes, bytes]:
        """The decrypted text, and the records to send. Raises ConnectionError, in plain words."""
        self._incoming.write(arrived)
        text = b""
        try:
            with suppress(ssl.SSLWantReadError, ssl.SSLZeroReturnError):
                self._tls.do_handshake()
                while self.waiting:
                    del self.waiting[: self._tls.write(self.waiting)]
                while piece := self._tls.read(LARGEST_RECORD):
                    text += piece
        except ssl.SSLCertVerificationError as error:
            cause = error.verify_message.rstrip(".")
            raise ConnectionError(f"its TLS certificate was refused: {cause}") from None
        except ssl.SSLError as error:
            cause = (error.reason or "unknown cause").lower().replace("_", " ")
            raise ConnectionError(f"TLS failed: {cause}") from None
        return text, self._outgoing.read()


@contextmanager
def _reading(key: str, path: Path | None, contents: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = f"it must hold {contents}" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(f"{key} {path}: {cause}") from None
