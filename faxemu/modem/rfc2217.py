"""A serial port on a terminal server that speaks RFC 2217, such as ser2net."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import cast

from serial import Serial, rfc2217

from faxemu.modem.serial_link import POLL, ThreadedLink


class Rfc2217Link(ThreadedLink):
    def __init__(self, url: str, baud: int) -> None:
        # Servers differ in how they confirm a control line, and pyserial would give up on some.
        url += ("&" if "?" in url else "?") + "ign_set_control"
        self._client = rfc2217.Serial(url, baud, timeout=POLL)
        # A long page fills the server's buffers, and must then wait for more than pyserial's 5 s.
        self._client._socket.settimeout(None)  # type: ignore[attr-defined]
        super().__init__(cast(Serial, self._client))

    def _change_flow(self, xonxoff: bool, rtscts: bool) -> None:
        """Ask in line with the data. pyserial would send every setting again, and wait 0.2 s."""
        if rtscts:
            flow = rfc2217.SET_CONTROL_USE_HW_FLOW_CONTROL
        elif xonxoff:
            flow = rfc2217.SET_CONTROL_USE_SW_FLOW_CONTROL
        else:
            flow = rfc2217.SET_CONTROL_USE_NO_FLOW_CONTROL
        send = self._client.rfc2217_send_subnegotiation
        self._jobs.put(partial(send, rfc2217.SET_CONTROL, flow))

    def _close_port(self) -> None:
        """Shutting the socket down also ends a write that is stuck."""
        with suppress(Exception):
            self._client.close()
