"""SIP lines that inject faults into their calls, and the line of a far end."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from faxemu.clock import Clock
from faxemu.findings import Side
from faxemu.t30.signals import Tap
from faxemu.voip.account import Account
from faxemu.voip.call import SipCall
from faxemu.voip.line import SipConnection, SipLine
from faxemu.voip.port import SipPort
from faxemu.voip.sip.transactions import ServerTransaction
from faxemu.voip.sockets import Network
from faxemu.voip.trunk import PacketWriter, SipTrunk
from firmware_sim.far_ends import FarEnd
from firmware_sim.faults import PERFECT_LINE, Faults, Injection
from firmware_sim.sip.misbehaviour import MisbehavingConnection
from firmware_sim.sip.network import with_faults
from firmware_sim.sip.signal_faults import FaultyPath


class FaultyLine(SipLine):
    """A line whose signals suffer `faults` in both directions, counted afresh in each call.

    Packet faults and delay are reported here, but are the network's: see `with_faults`.
    `tap` and `on_end` are read as a call is answered, after `on_answer`. A call that begins with
    neither faults nor a tap is an ordinary one, which costs nothing extra and reports nothing.
    Times are seconds from the answer. Those of the peer's signals are when they became known.
    """

    def __init__(self, trunk: SipTrunk, number: str = "", faults: Faults = PERFECT_LINE) -> None:
        super().__init__(trunk, number)
        self.faults = faults
        self.serial = 1  # of the next call, which gets noise of its own
        self.injections: list[Injection] = []  # into the latest call
        self.tap: Tap | None = None  # gets both sides' signals, as they are after the faults
        self.on_injection: Callable[[Injection], None] = lambda injection: None
        self.on_answer: Callable[[Side], None] = lambda side: None  # It gets our side.
        self.on_end: Callable[[float], None] = lambda seconds: None  # after the last signal

    def connect(self, peer_host: str, *, is_caller: bool, digits: str = "") -> SipConnection:
        if not (self.faults.kinds or self.tap):
            return super().connect(peer_host, is_caller=is_caller, digits=digits)
        side = Side.CALLER if is_caller else Side.ANSWERER
        path = FaultyPath(self.trunk.clock, self.faults, self.serial, side)
        self.serial += 1
        injections = self.injections = []

        def report(injection: Injection) -> None:
            injections.append(injection)
            self.on_injection(injection)

        def begin() -> None:
            self.on_answer(side)
            path.tap, path.on_end = self.tap, self.on_end
            path.report_to(report)

        path.on_answer = begin
        call: SipConnection
        if quirks := self.faults.sip:
            call = MisbehavingConnection(
                self,
                peer_host,
                is_caller=is_caller,
                digits=digits,
                quirks=quirks,
                on_injection=report,
            )
            path.on_page = call.page_began
        else:
            call = super().connect(peer_host, is_caller=is_caller, digits=digits)
        call.media.use_path(path)
        return call


class FarEndLine(FaultyLine):
    """The line of a far end, which may be busy, never answer, or be silent when it has.

    `faults` should include the far end's own. It is busy from time 0 of the trunk's clock.
    """

    def __init__(self, trunk: SipTrunk, number: str, faults: Faults, far_end: FarEnd) -> None:
        super().__init__(trunk, number, faults)
        self.far_end = far_end

    @property
    def is_busy(self) -> bool:
        return self.trunk.clock.now < self.far_end.busy_seconds

    def offer(self, transaction: ServerTransaction) -> None:
        if self.is_busy:
            transaction.respond(486)
            return
        super().offer(transaction)
        if not self.far_end.answers:
            self.caller = None  # It rings for the caller, and the terminal never learns of it.

    def pick_up(self) -> SipConnection | None:
        if isinstance(self.user, SipCall):
            self.user.silence_before_ced += self.far_end.silent_seconds
        return super().pick_up()


class FaultyPort(SipPort):
    """A `sip:` port whose `line` has faults. `options` are those of `SipPort`."""

    line: FaultyLine

    def __init__(self, name: str, faults: Faults, **options: Any) -> None:
        self._faults = faults
        super().__init__(name, **options)

    def _open_line(
        self, account: Account, clock: Clock, network: Network, packets: PacketWriter | None
    ) -> SipLine:
        faults, network = self._faults, with_faults(network, clock, self._faults)
        trunk = SipTrunk(faults.fit(account), clock, network, packets=packets)
        self.line = FaultyLine(trunk, account.user, faults)
        return self.line
