"""The `sip:` port: a virtual Class 1 modem in this process, whose line is a SIP account."""

from __future__ import annotations

import selectors
import time
from threading import Event

from faxemu.capture.pcap_writer import PcapWriter
from faxemu.closeable import Closeable
from faxemu.errors import PortError
from faxemu.modem.call import ModemCall
from faxemu.modem.endpoint import Endpoint
from faxemu.modem.settings import ModemSettings
from faxemu.t30 import events
from faxemu.t30.result import Outcome
from faxemu.voip.account import load_account
from firmware_sim.clock import Clock
from firmware_sim.sip.line import user_part
from firmware_sim.sip.runner import SocketRunner
from firmware_sim.sip.sockets import RealNetwork
from firmware_sim.sip.terminal import SipTerminal
from firmware_sim.sip.trunk import SipTrunk
from firmware_sim.sip.wrappers import PacketRecorder

HANG_UP_SECONDS = 5.0  # for the last signal, our BYE and its response
LEAVING_SECONDS = 2.0


class SipPort(Closeable):
    """An `AnyPort`, provided to `faxemu` by an entry point. Raises InputError or PortError.

    `media` and `sip_listen` replace those settings of the account, and `packets` gets a copy of
    everything that is sent and received. The network is attended only within `run`.
    """

    def __init__(
        self,
        name: str,
        settings: ModemSettings | None = None,
        *,
        media: str | None = None,
        sip_listen: str | None = None,
        packets: PcapWriter | None = None,
    ) -> None:
        self.name = name
        account = load_account(name, listen=sip_listen, media=media)
        clock, self._selector = Clock(), selectors.DefaultSelector()
        self._runner = SocketRunner(clock, self._selector)
        recorder = PacketRecorder(packets, time.time) if packets else None
        try:
            network = RealNetwork(clock, self._selector)
            self.trunk = SipTrunk(account, clock, network, recorder=recorder)
        except PortError:
            self._selector.close()
            raise
        self._line = self.trunk.add_line(account.user)
        self._is_open = True

    def close(self) -> None:
        """Hang up, and withdraw the registration."""
        if self._is_open:
            self._is_open = False
            try:
                self._runner.skip_ahead()
                self.trunk.leave()
                self._runner.run_until(lambda: self.trunk.is_idle, LEAVING_SECONDS)
            finally:
                self.trunk.close()
                self._selector.close()

    def run(self, endpoint: Endpoint, stop: Event | None = None) -> None:
        """Run an endpoint to its end. Setting `stop` hangs up and keeps what has been received."""
        stop = stop or Event()
        self._runner.skip_ahead()
        if isinstance(endpoint, ModemCall):
            self._prepare(endpoint, stop)
        terminal = SipTerminal(endpoint, self._line)
        self._runner.on_stall = terminal.stalled
        try:
            self._runner.run_until(lambda: terminal.is_done or stop.is_set())
            terminal.stop(Outcome.INTERRUPTED, "the call was interrupted here")
            self._runner.run_until(lambda: terminal.is_done)
        finally:
            terminal.close()
        self._runner.run_until(lambda: self.trunk.is_idle or self._is_ringing, HANG_UP_SECONDS)

    @property
    def _is_ringing(self) -> bool:
        return self._line.ringing is not None and len(self.trunk.calls) == 1

    def _prepare(self, station: ModemCall, stop: Event) -> None:
        """Refuse what cannot be dialled, and register if that is called for.

        Only the first attempt to register must succeed. Later ones are repeated until they do.
        """
        account, agent = self.trunk.account, self.trunk.agent
        is_waiting = station.number is None
        if station.number is not None:
            self.trunk.server_host()
            user_part(station.number)
        else:
            station.trace.report(events.Notice(f"listening for SIP on {self.trunk.address}"))
        if agent.registration or not account.registers(is_waiting=is_waiting):
            return
        statuses: list[str] = []
        self.trunk.register(lambda text: (self._line.report if statuses else statuses.append)(text))
        self._runner.run_until(lambda: bool(statuses) or stop.is_set())
        if agent.registration and agent.registration.failure:
            raise PortError(statuses[0])
        for text in statuses:
            station.trace.report(events.Notice(text))
