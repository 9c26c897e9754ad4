"""A modem on a TCP port: raw bytes, one program at a time."""

from __future__ import annotations

import socket
from selectors import EVENT_READ, BaseSelector

from faxemu.errors import PortError
from firmware_sim.firmware.modem import VirtualModem
from firmware_sim.server.port import READ_SIZE, ServedPort
from firmware_sim.server.run_queue import socket_name

SOCKET_BUFFER = 16384  # small, so that back-pressure reaches the program within a page


class TcpPort(ServedPort):
    """`url` is how pyserial, and so `faxemu --port`, names it."""

    def __init__(self, modem: VirtualModem, selector: BaseSelector, host: str, port: int) -> None:
        super().__init__(modem, selector)
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            self._listener = socket.create_server((host, port), family=family)
        except (OSError, OverflowError, TypeError, ValueError) as error:
            raise PortError(f"cannot listen on {host}:{port}: {error}") from None
        self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, SOCKET_BUFFER)
        self._listener.setblocking(False)
        self.address: tuple[str, int] = self._listener.getsockname()[:2]
        shown = f"[{self.address[0]}]" if ":" in host else self.address[0]
        self.url = f"socket://{shown}:{self.address[1]}"
        self._client: socket.socket | None = None
        self._program_file = ""
        selector.register(self._listener, EVENT_READ, self._accept)

    @property
    def name(self) -> str:
        return self.url

    @property
    def program_file(self) -> str:
        return self._program_file

    def poll(self) -> None:
        """Sockets tell of everything by events."""

    def close(self) -> None:
        self._detach()
        if self._listener in self._selector.get_map():
            self._selector.unregister(self._listener)
        self._listener.close()

    def _accept(self, events: int) -> None:
        try:
            self._client, peer = self._listener.accept()
        except OSError:
            return
        self._selector.unregister(self._listener)  # The next program waits for its turn.
        self._program_file = socket_name(self.address[1], peer[1]) or self.url
        self._client.setblocking(False)
        self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._client.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        self._attach(self._client.fileno())

    def _read(self) -> bytes:
        return self._client.recv(READ_SIZE) if self._client else b""

    def _write(self, data: bytearray) -> int:
        return self._client.send(data) if self._client else 0

    def _detach(self) -> None:
        super()._detach()
        if self._client:
            self._client.close()
            self._client = None
            self._selector.register(self._listener, EVENT_READ, self._accept)
