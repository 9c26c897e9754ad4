"""An endpoint of this process on one of the server's modems."""

from __future__ import annotations

from collections.abc import Callable

from faxemu.modem.endpoint import Endpoint
from firmware_sim.firmware.modem import Awaiting, VirtualModem
from firmware_sim.memory_link import MemoryLink
from firmware_sim.server.port import Attachment


class InProcessPort(Attachment):
    """The endpoint waits until `start` is called."""

    def __init__(self, endpoint: Endpoint, look: Callable[[], None], modem: VirtualModem) -> None:
        self._look = look
        self.modem = modem
        self._link = MemoryLink(endpoint, modem)
        self._is_started = False

    @property
    def is_open(self) -> bool:
        return self._is_started and not self._link.is_closed

    @property
    def awaiting(self) -> Awaiting | None:
        return self.modem.awaiting and Awaiting.LINE  # Its timers run on the line's clock.

    def poll(self) -> None:
        self._look()

    def start(self) -> None:
        self._is_started = True
        self.pump()

    def pump(self) -> None:
        if self._is_started:
            self._link.pump()

    def close(self) -> None:
        self._link.close()
