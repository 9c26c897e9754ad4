"""SIP over TCP: a stream cut into messages by their Content-Length (RFC 3261 18.3)."""

from __future__ import annotations

import re

LARGEST_MESSAGE = 16384  # octets
END_OF_HEAD = re.compile(rb"\r?\n\r?\n")
_CONTENT_LENGTH = re.compile(rb"^(?:content-length|l)[ \t]*:[ \t]*(\d{1,9})", re.I | re.M)


class SipFramer:
    """Takes one direction of a connection, in pieces of any size."""

    def __init__(self) -> None:
        self._pending = b""
        self._unwanted = 0  # octets still to come of a message that is too long

    def feed(self, data: bytes) -> list[bytes]:
        """The messages that end in `data`. The empty lines of keep-alives are dropped.

        A body that goes beyond LARGEST_MESSAGE is cut short, so that its request can be refused.
        Raises ValueError at headers that do, after which the stream is of no use.
        """
        messages = []
        data, self._unwanted = data[self._unwanted :], max(self._unwanted - len(data), 0)
        self._pending = (self._pending + data).lstrip(b"\r\n")
        while head := END_OF_HEAD.search(self._pending):
            length = _CONTENT_LENGTH.search(self._pending, 0, head.end())
            size = head.end() + (int(length[1]) if length else 0)
            if len(self._pending) < min(size, LARGEST_MESSAGE + 1):
                break
            self._unwanted = max(size - len(self._pending), 0)
            messages.append(self._pending[:size])
            self._pending = self._pending[size:].lstrip(b"\r\n")
        if len(self._pending) > LARGEST_MESSAGE:
            raise ValueError("a SIP message is too long")
        return messages
