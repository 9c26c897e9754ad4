"""A `sip:` port that places many calls at once, on one thread, and records each by itself."""

from __future__ import annotations

from dataclasses import dataclass
from threading import Event
from typing import Any

from faxemu.voip.addresses import SocketAddress
from faxemu.voip.call import SipCall
from faxemu.voip.line import SipConnection, SipLine
from faxemu.voip.port import HANG_UP_SECONDS, SipPort
from faxemu.voip.sip.messages import parse_message
from faxemu.voip.trunk import PacketWriter

POLL_SECONDS = 0.02


@dataclass(eq=False)
class Dialled:
    """A call that was placed. Its times are those of the port's clock."""

    call: SipCall
    connection: SipConnection | None  # None if this computer had no port for its media
    began: float
    lateness: float = 0.0  # the most by which this computer was behind its clock during the call

    @property
    def call_id(self) -> str:
        session = self.connection and self.connection.session
        return session.dialog.call_id if session else ""


class Dialler(SipPort):
    """It takes no calls. `options` are those of `SipPort`."""

    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(name, packets=self, **options)
        self.account = self._trunk.account
        self._trunk.packets = None
        self._trunk.lines.clear()
        self._writers: dict[str, PacketWriter] = {}  # by Call-ID
        self._placed: list[Dialled] = []
        self._runner.on_stall = self._note_stall

    @property
    def now(self) -> float:
        return self._trunk.clock.now

    def prepare(self, call: SipCall, stop: Event) -> None:
        """Register, if the account needs that for a call like this. Raises PortError."""
        self._runner.skip_ahead()
        self._prepare(call, stop)

    def place(self, call: SipCall, packets: PacketWriter) -> Dialled:
        trunk, line = self._trunk, SipLine(self._trunk)
        trunk.lines.clear()
        trunk.packets = packets  # for its media sockets, and for its first INVITE
        call.start(line)
        trunk.packets = None
        dialled = Dialled(call, line.connection, self.now)
        if dialled.call_id:
            self._writers[dialled.call_id] = packets
        self._placed.append(dialled)
        return dialled

    def attend(self) -> list[Dialled]:
        """Run the calls for a moment. Returns those that have left the far end's lines."""
        self._runner.worst_lateness = 0.0
        self._runner.run_until(lambda: False, POLL_SECONDS)
        for each in self._placed:
            each.lateness = max(each.lateness, self._runner.worst_lateness)
        ended = [each for each in self._placed if self._has_left(each)]
        for each in ended:
            self._forget(each)
        return ended

    def abandon(self, dialled: Dialled) -> None:
        """Hang up at once. Nothing more of that call is recorded."""
        dialled.call.leave_line()
        if dialled.connection:
            dialled.connection.close()
        self._forget(dialled)

    def write(
        self, time: float, transport: str, source: SocketAddress, target: SocketAddress, data: bytes
    ) -> None:
        """As the `PacketWriter` of the SIP socket, which all calls share."""
        if writer := self._writers.get(parse_message(data).call_id, self._trunk.packets):
            writer.write(time, transport, source, target, data)

    def _forget(self, dialled: Dialled) -> None:
        self._placed = [each for each in self._placed if each is not dialled]
        self._writers.pop(dialled.call_id, None)

    def _has_left(self, dialled: Dialled) -> bool:
        """Once our BYE is answered, a far end with a limit on its lines can take the next call."""
        if not dialled.call.done or dialled.connection in self._trunk.calls:
            return False
        has_waited = self.now > dialled.began + dialled.call.result.line_seconds + HANG_UP_SECONDS
        return has_waited or not self._trunk.agent.awaits_response(dialled.call_id)

    def _note_stall(self, seconds: float) -> None:
        for each in self._placed:
            each.call.note_stall(seconds)
