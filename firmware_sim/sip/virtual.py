"""One call between two terminals, each on its own SIP line, in virtual time."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from random import Random

from faxemu.clock import Clock
from faxemu.findings import Side
from faxemu.t30.signals import Tap
from faxemu.voip.account import Account
from faxemu.voip.addresses import SocketAddress
from faxemu.voip.call import SipCall
from faxemu.voip.trunk import PacketWriter, SipTrunk
from firmware_sim.far_ends import ORDINARY, FarEnd
from firmware_sim.faults import PERFECT_LINE, Faults, Injection
from firmware_sim.memory_link import StuckError
from firmware_sim.sip.faulty_line import FarEndLine, FaultyLine
from firmware_sim.sip.network import VirtualNetwork, with_faults

CALLER = SocketAddress("192.0.2.1", 5060)
ANSWERER = SocketAddress("192.0.2.2", 5060)
DEFAULT_ACCOUNT = Account()


def run_sip_call(
    caller: SipCall,
    answerer: SipCall,
    accounts: tuple[Account, Account] = (DEFAULT_ACCOUNT, DEFAULT_ACCOUNT),
    *,
    faults: Faults = PERFECT_LINE,
    faulty_end: Side = Side.CALLER,
    far_end: FarEnd = ORDINARY,
    tap: Tap | None = None,
    on_injection: Callable[[Injection], None] = lambda injection: None,
    packets: PacketWriter | None = None,
    realtime: bool = False,
    limit: float = 86400,
) -> None:
    """Run two calls until both are done, or the caller is and its call never arrived.

    The accounts give the media settings of the caller and the answerer, and `far_end` says how the
    call is answered. The faults of signals are injected at `faulty_end`, where `tap` gets them as
    they then are, but it is the answerer that misbehaves in SIP. `packets` gets what the answerer
    sent and received. `on_injection` gets each fault that the call meets. Raises StuckError after
    `limit` seconds.
    """
    clock = Clock()
    network, random = VirtualNetwork(clock), Random(faults.seed)
    calling = replace(faults.fit(accounts[0]), user="5550100", listen=CALLER, server=ANSWERER)
    answering = replace(faults.fit(accounts[1]), listen=ANSWERER, server=CALLER)
    trunks = [
        SipTrunk(calling, clock, with_faults(network, clock, faults), random=random),
        SipTrunk(answering, clock, network, packets=packets, random=random),
    ]

    def is_over() -> bool:
        return caller.done and answerer.done and all(each.is_idle for each in trunks)

    faults_at = {faulty_end: replace(faults, sip=()), faulty_end.other: PERFECT_LINE}
    faults_at[Side.ANSWERER] = replace(faults_at[Side.ANSWERER], sip=faults.sip)
    lines = {
        Side.CALLER: FaultyLine(trunks[0], "", faults_at[Side.CALLER]),
        Side.ANSWERER: FarEndLine(trunks[1], "", faults_at[Side.ANSWERER], far_end),
    }
    lines[faulty_end].tap = tap
    for line in lines.values():
        line.on_injection = on_injection
    answerer.start(lines[Side.ANSWERER])
    caller.start(lines[Side.CALLER])
    run_clock(clock, is_over, limit, realtime=realtime)


def run_clock(
    clock: Clock, is_over: Callable[[], bool], limit: float, *, realtime: bool = False
) -> None:
    """Run from one timer to the next, until the condition holds or no timer is left."""
    origin = time.monotonic() - clock.now
    while not is_over() and (deadline := clock.deadline) is not None:
        if deadline > limit:
            raise StuckError(f"the call has not ended after {limit:g} s")
        if realtime:
            time.sleep(max(0.0, origin + deadline - time.monotonic()))
        clock.advance(deadline)
