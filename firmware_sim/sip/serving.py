"""The work of `faxemu modem --sip`: a fax machine, or serial modems, on one SIP account."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from itertools import count
from pathlib import Path

from faxemu.analysis.examine import examine
from faxemu.calls.line import MOST_LINES, allow_files_for
from faxemu.capture.importers import read_capture
from faxemu.capture.writers import open_packet_capture
from faxemu.documents import Document
from faxemu.errors import InputError
from faxemu.findings import Side
from faxemu.voip.account import Account
from faxemu.voip.port import LEAVING_SECONDS
from faxemu.voip.sockets import RealNetwork, SocketRunner
from faxemu.voip.trunk import SipTrunk
from firmware_sim.far_ends import load_far_end
from firmware_sim.faults import Injection
from firmware_sim.server import Server
from firmware_sim.server.loop import MODEM_NUMBER
from firmware_sim.server.observers import CallInfo, CallReporter, LiveView, Observer
from firmware_sim.serving import (
    CLOSING_SECONDS,
    Audience,
    ModemOptions,
    add_modems,
    stopping_on_signals,
)
from firmware_sim.sip.faulty_line import FaultyLine
from firmware_sim.sip.machine import SipMachine
from firmware_sim.sip.modem_line import ModemLine
from firmware_sim.sip.network import with_faults
from firmware_sim.sip.server import SipServer

PARTING_SECONDS = 2.0  # from going on hook until the last signal and the BYE have gone


def serve_far_end(
    options: ModemOptions,
    account: Account,
    show: Callable[[str], None],
    *,
    live: bool,
    report: bool,
) -> dict[str, object]:
    """Be a fax machine on the account, until a signal or the last call.

    The report is "ok" unless it dialled, and that call failed.
    """
    assert options.far_end is not None
    far_end, mode = load_far_end(options.far_end), options.file_mode
    document = Document(options.call_with) if options.call_with else None
    number = options.number or MODEM_NUMBER
    with suppress(InputError):  # With fewer files it takes fewer calls, and the rest get 503.
        allow_files_for(MOST_LINES)
    with Audience(options, show, live=live, report=report) as audience:
        say = audience.view.say
        with ExitStack() as stack:
            if packets := open_packet_capture(options.capture, is_sip=True, file_mode=mode):
                stack.callback(packets.close)
            machine = SipMachine(far_end.profile, options.inbox, audience.show_result, mode)
            stack.enter_context(machine)
            server = SipServer(
                account, far_end, options.faults, audience.observers, say=say, packets=packets
            )
            stack.enter_context(stopping_on_signals(server))
            stack.enter_context(server).answer = machine.answer
            audience.attend(server, None if packets else options.capture, server.source)
            sending = machine.sending(document, number) if document else None
            if sending:
                server.dial(sending, account)
            if account.registers(is_waiting=document is None):
                server.register()
            say(f"far end {far_end.profile.name} is listening for SIP on {server.trunk.address}")
            server.run()
        calls = audience.analysed()
    ok = sending is None or sending.call.result.ok
    return {"ok": ok, "modems": [], "port": server.port, "stalls": server.stalls, "calls": calls}


def serve_modems(
    options: ModemOptions,
    account: Account,
    show: Callable[[str], None],
    *,
    live: bool,
    report: bool,
) -> dict[str, object]:
    """Serve modems on the account. With `report`, the packets are analysed afterwards.

    Those hold the peer's signals before any fault, so with faults it is the signals as heard.
    """
    has_faults = bool(options.faults.kinds)
    with Audience(options, show, live=live, report=report and has_faults) as audience:
        view, is_by_packets = audience.view, report and not has_faults
        capture = options.capture or (audience.scratch / "calls.pcap" if is_by_packets else None)
        with ExitStack() as stack:
            packets = open_packet_capture(capture, is_sip=True, file_mode=options.file_mode)
            if capture and not packets:
                raise InputError("with --sip, a capture is of packets: its name must end in .pcap")
            if packets:
                stack.callback(packets.close)
            server = Server()
            stack.enter_context(stopping_on_signals(server))
            stack.enter_context(server)
            clock, lines = server.clock, list[ModemLine]()
            network = with_faults(RealNetwork(clock, server.selector), clock, options.faults)
            trunk = SipTrunk(options.faults.fit(account), clock, network, packets=packets)
            stack.callback(trunk.close)

            def add_line(number: str) -> ModemLine:
                lines.append(ModemLine(trunk, number, options.faults))
                return lines[-1]

            ports = add_modems(server, options, add_line)
            audience.attend(server, None, SipServer.source)
            count_call, serials = _call_counter(server, options.calls), count(1)
            for line, port in zip(lines, ports, strict=True):
                line.has_program, line.on_hook = partial(getattr, port, "is_open"), count_call
                if live:
                    line.say = partial(_say, view, line.number)
                if has_faults:  # The live view then has the frames, as the faults left them.
                    line.says_frames = False
                    line.sip.on_answer = partial(_watch, line.sip, audience.observers, serials)
                view.say(f"modem {port.number} is on {port.name}")
            view.say(f"listening for SIP on {trunk.address}")
            if account.registers(is_waiting=True):
                trunk.register(view.say)
            server.run()
            trunk.leave()
            runner = SocketRunner(clock, server.selector)
            runner.run_until(lambda: trunk.is_idle, LEAVING_SECONDS)
        calls = _analysed(capture) if is_by_packets and capture else audience.analysed()
    modems = [{"number": port.number, "port": port.name} for port in ports]
    return {"modems": modems, "stalls": server.stalls, "calls": calls}


def _watch(
    line: FaultyLine, observers: Sequence[Observer], serials: Iterator[int], side: Side
) -> None:
    """Report a call that has just been answered. `side` is the modem's."""
    ends = (line.number, "SIP") if side is Side.CALLER else ("SIP", line.number)
    reporter = CallReporter(observers, CallInfo(next(serials), *ends))
    injections = line.injections  # The line has a new list by the time that the next call rings.

    def inject(injection: Injection) -> None:
        if line.injections is injections:
            reporter.injected(injection)

    for injection in injections:  # into its SDP
        inject(injection)
    line.tap, line.on_injection, line.on_end = reporter.signal, inject, reporter.ended


def _call_counter(server: Server, most: int | None) -> Callable[[], None]:
    ended = 0

    def count_call() -> None:
        nonlocal ended
        ended += 1
        if ended == most:
            server.clock.after(PARTING_SECONDS, partial(server.stop, CLOSING_SECONDS))

    return count_call


def _say(view: LiveView, number: str, text: str) -> None:
    view.say(f"modem {number}: {text}")


def _analysed(capture: Path) -> list[dict[str, object]]:
    try:
        calls = read_capture(capture)
    except InputError:  # There was no call.
        return []
    return [
        {"caller": call.facts.get("From", ""), "answerer": call.facts.get("To", "")}
        | examine(call).to_json()
        for call in calls
    ]
