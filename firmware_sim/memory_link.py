"""An in-memory serial link between an endpoint and a virtual modem."""

from __future__ import annotations

from collections.abc import Callable

from faxemu.clock import Alarm
from faxemu.errors import FaxError
from faxemu.modem.endpoint import Endpoint, XonXoff
from firmware_sim.firmware.modem import VirtualModem

MOST_TURNS = 100_000  # exchanges at one instant, beyond which an endpoint is taken to spin
LARGEST_WRITE = 4096


class StuckError(FaxError):
    """An endpoint makes no progress, or a call has outlasted its limit."""


class MemoryLink:
    """The modem's `on_change` says when to pump. Once the endpoint is done, the port closes."""

    def __init__(
        self,
        endpoint: Endpoint,
        modem: VirtualModem,
        on_serial: Callable[[bool, bytes], None] | None = None,
    ) -> None:
        self.is_closed = False
        self._endpoint = endpoint
        self._modem = modem
        self._on_serial = on_serial
        self._is_started = False
        self._alarm = Alarm(modem.clock)
        self._flow = XonXoff(endpoint)

    def pump(self) -> None:
        """Move bytes both ways until neither side has more to say at this instant."""
        if self.is_closed:
            self._modem.output.clear()
            return
        endpoint, now = self._endpoint, self._modem.clock.now
        for _ in range(MOST_TURNS):
            data = self._from_modem() if self._modem.output else b""
            deadline = endpoint.deadline
            is_due = not self._is_started or (deadline is not None and deadline <= now)
            if data or is_due:
                self._is_started = True
                endpoint.advance(data, now)
            wrote = bool(endpoint.output) and self._to_modem()
            if endpoint.done:
                self.close()
                return
            if not (wrote or data or is_due):
                self._alarm.at(deadline, self._modem.on_change)
                return
        raise StuckError(f"{type(endpoint).__name__} spins at {now:.3f} s and lets no time pass")

    def close(self) -> None:
        self.is_closed = True
        self._alarm.cancel()
        self._modem.power_cycle()

    def _from_modem(self) -> bytes:
        data = bytes(self._modem.output)
        self._modem.output.clear()
        if self._on_serial:
            self._on_serial(False, data)
        return self._flow.take(data)

    def _to_modem(self) -> bool:
        if not self._flow.allows_writing():
            return False
        output = self._endpoint.output
        offered = bytes(output[:LARGEST_WRITE])
        taken = self._modem.write(offered)
        del output[:taken]
        if taken and self._on_serial:
            self._on_serial(True, offered[:taken])
        return taken > 0
