"""One call between two endpoints, each on its own SIP line, in virtual time."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from random import Random

from faxemu.capture.pcap_writer import PcapWriter
from faxemu.modem.endpoint import Endpoint
from faxemu.voip.account import Account
from faxemu.voip.addresses import SocketAddress
from firmware_sim.clock import Clock
from firmware_sim.faults import PERFECT_LINE, Faults
from firmware_sim.memory_link import StuckError
from firmware_sim.sip.network import VirtualNetwork
from firmware_sim.sip.terminal import SipTerminal
from firmware_sim.sip.trunk import SipTrunk
from firmware_sim.sip.wrappers import PacketRecorder

CALLER = SocketAddress("192.0.2.1", 5060)
ANSWERER = SocketAddress("192.0.2.2", 5060)
DEFAULT_ACCOUNT = Account()


def run_sip_call(
    caller: Endpoint,
    answerer: Endpoint,
    accounts: tuple[Account, Account] = (DEFAULT_ACCOUNT, DEFAULT_ACCOUNT),
    *,
    faults: Faults = PERFECT_LINE,
    packets: PcapWriter | None = None,
    realtime: bool = False,
    limit: float = 86400,
) -> None:
    """Run two endpoints until both are done, or the caller is and its call never arrived.

    The accounts give the media settings of the caller and the answerer. `packets` gets what the
    answerer sent and received. Raises StuckError if an endpoint spins, or after `limit` seconds.
    """
    clock = Clock()
    network, random, began = VirtualNetwork(clock), Random(faults.seed), time.time()
    recorder = PacketRecorder(packets, lambda: began + clock.now) if packets else None
    calling = replace(accounts[0], user="5550100", listen=CALLER, server=ANSWERER)
    answering = replace(accounts[1], listen=ANSWERER, server=CALLER)
    trunks = [
        SipTrunk(calling, clock, network, faults=faults, random=random),
        SipTrunk(answering, clock, network, recorder=recorder, random=random),
    ]
    lines = [trunk.add_line("") for trunk in trunks]
    terminals = [SipTerminal(caller, lines[0]), SipTerminal(answerer, lines[1])]

    def is_over() -> bool:
        return all(each.is_done for each in terminals) and all(each.is_idle for each in trunks)

    try:
        run_clock(clock, is_over, limit, realtime=realtime)
    finally:
        for terminal in terminals:
            terminal.close()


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
