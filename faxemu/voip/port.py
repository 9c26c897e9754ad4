"""The `sip:` port: one line of a SIP account, on real sockets and in real time."""

from __future__ import annotations

import selectors
from threading import Event

from faxemu.clock import Clock
from faxemu.closeable import Closeable
from faxemu.errors import PortError
from faxemu.modem.probe import SIP_CLASS, ModemInfo
from faxemu.t30 import events
from faxemu.t30.carriers import FAST_CARRIERS
from faxemu.voip.account import Account, MediaChoice, load_account
from faxemu.voip.addresses import as_ip
from faxemu.voip.call import SipCall
from faxemu.voip.line import SipLine
from faxemu.voip.sockets import Network, RealNetwork, SocketRunner
from faxemu.voip.trunk import PacketWriter, SipTrunk

HANG_UP_SECONDS = 5.0  # for the last signal, our BYE and its response
LEAVING_SECONDS = 2.0
MEDIA_NAMES = {
    MediaChoice.AUTO: "T.38 or G.711",
    MediaChoice.T38: "T.38",
    MediaChoice.G711: "G.711",
}


class SipPort(Closeable):
    """Raises InputError or PortError. Ports share nothing, so each thread may have its own.

    `media` and `sip_listen` replace those settings of the account, and `packets` gets a copy of
    everything that is sent and received. The network is attended only within `run`.
    """

    def __init__(
        self,
        name: str,
        *,
        media: str | None = None,
        sip_listen: str | None = None,
        packets: PacketWriter | None = None,
    ) -> None:
        account = load_account(name, listen=sip_listen, media=media)
        clock, self._selector = Clock(), selectors.DefaultSelector()
        self._runner = SocketRunner(clock, self._selector)
        try:
            self._line = self._open_line(
                account, clock, RealNetwork(clock, self._selector), packets
            )
        except PortError:
            self._selector.close()
            raise
        self._trunk = self._line.trunk
        self._is_open = True

    def _open_line(
        self, account: Account, clock: Clock, network: Network, packets: PacketWriter | None
    ) -> SipLine:
        return SipLine(SipTrunk(account, clock, network, packets=packets), account.user)

    def close(self) -> None:
        """Hang up, and withdraw the registration."""
        if self._is_open:
            self._is_open = False
            try:
                self._runner.skip_ahead()
                self._trunk.leave()
                self._runner.run_until(lambda: self._trunk.is_idle, LEAVING_SECONDS)
            finally:
                self._trunk.close()
                self._selector.close()

    def describe(self) -> ModemInfo:
        """What `probe` reports. No SIP is sent, so it says nothing of the server's health."""
        account = self._trunk.account
        where = f"no server, listening on {self._trunk.address}"
        if account.server:
            user = f"{account.user} at " if account.user else ""
            where = f"{user}{account.server_text} over {account.transport.upper()}"
            if not as_ip(account.server.host):
                where += f" ({', '.join(str(flow.address) for flow in self._trunk.server_flows)})"
        media = "G.711 in SRTP" if account.is_encrypted else MEDIA_NAMES[account.media]
        if account.transport == "tls" and account.media is MediaChoice.T38:
            media = "T.38, which is not encrypted"
        return ModemInfo(
            identity=f"{where}; {media}",
            preferred_class=SIP_CLASS,
            sends=FAST_CARRIERS,
            receives=FAST_CARRIERS,
            caller_id=True,
            v34=account.media is not MediaChoice.T38,
        )

    def run(self, call: SipCall, stop: Event) -> None:
        """Run a call to its end. Setting `stop` hangs up and keeps what has been received."""
        runner, trunk, line = self._runner, self._trunk, self._line
        runner.skip_ahead()
        self._prepare(call, stop)
        runner.on_stall = call.note_stall
        try:
            call.start(line)
            runner.run_until(lambda: call.done or stop.is_set())
            call.interrupt()
            runner.run_until(lambda: call.done)
        finally:
            call.leave_line()
        runner.run_until(
            lambda: trunk.is_idle or (line.caller is not None and len(trunk.calls) == 1),
            HANG_UP_SECONDS,
        )

    def _prepare(self, call: SipCall, stop: Event) -> None:
        """Refuse to dial without a server, and register if that is called for.

        Only the first attempt to register must succeed. Later ones are repeated until they do.
        """
        trunk, is_waiting = self._trunk, call.number is None
        if is_waiting:
            trunk.check_callable()
            call.trace.report(events.Notice(f"listening for SIP on {trunk.address}"))
        else:
            trunk.server_host()
        if trunk.agent.registration or not trunk.account.registers(is_waiting=is_waiting):
            return
        first: list[str] = []
        trunk.register(lambda text: self._line.user.status(text) if first else first.append(text))
        self._runner.run_until(lambda: bool(first) or stop.is_set())
        if trunk.agent.registration and trunk.agent.registration.failure:
            raise PortError(first[0])
        for text in first:
            call.trace.report(events.Notice(text))
