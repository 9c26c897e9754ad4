"""Many real calls over loopback, with both ends of each in this process and on one thread."""

import selectors
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from faxemu.clock import Clock
from faxemu.voip.account import Account, MediaChoice
from faxemu.voip.addresses import SocketAddress
from faxemu.voip.call import SipCall
from faxemu.voip.line import SipLine
from faxemu.voip.sockets import RealNetwork, SocketRunner
from faxemu.voip.trunk import SipTrunk
from tests.t30.harness import Inbox, images_of, receiving, sending

CALLS_A_SECOND = 20


def load(media, calls, charts):
    """Returns how many calls brought their page intact, and the most that were up at once."""
    clock, selector = Clock(), selectors.DefaultSelector()
    network, account = RealNetwork(clock, selector), Account(media=MediaChoice(media))
    answering = SipTrunk(replace(account, listen=SocketAddress("127.0.0.1", 0)), clock, network)
    calling = SipTrunk(replace(account, server=answering.address), clock, network)
    inboxes, ends = [Inbox() for _ in range(calls)], []

    def attach(call, line):
        ends.append(call)
        call.start(line)

    def dial(index):
        options = sending([charts[index % len(charts)]], "ecm", worker)
        attach(SipCall(options, str(index)), SipLine(calling))

    most_at_once = 0

    def is_over():
        nonlocal most_at_once
        most_at_once = max(most_at_once, len(answering.calls))
        return (
            len(ends) == 2 * calls
            and not answering.calls
            and not calling.calls
            and all(end.done for end in ends)
        )

    began, cpu = time.monotonic(), time.process_time()
    with ThreadPoolExecutor(1) as worker:
        for index, inbox in enumerate(inboxes):
            attach(
                SipCall(receiving("ecm", inbox, worker), wait=60), SipLine(answering, str(index))
            )
            clock.after(index / CALLS_A_SECOND, lambda index=index: dial(index))
        runner = SocketRunner(clock, selector)
        runner.run_until(is_over)
    seconds, cpu = time.monotonic() - began, time.process_time() - cpu
    for trunk in (calling, answering):
        trunk.close()
    selector.close()
    pages = [images_of(inbox.confirmed) for inbox in inboxes]
    intact = sum(got == [charts[index % len(charts)]] for index, got in enumerate(pages))
    ok = sum(end.result.ok for end in ends)
    findings = sum(len(end.result.findings) for end in ends)
    print(f"{media}: {intact} of {calls} intact, {most_at_once} at once, {ok} ends ok")
    print(f"{findings} findings, {seconds:.1f} s, {cpu:.1f} CPU s")
    print(f"at worst {runner.worst_lateness:.2f} s behind the wall")
    return intact, most_at_once
