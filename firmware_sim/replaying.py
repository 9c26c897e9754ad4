"""Replays one side of a capture against our terminal, or against whatever is beyond a port."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from threading import Event
from typing import Unpack

from faxemu.analysis.analyser import analyse
from faxemu.calls.keywords import CaptureKeywords, ControlKeywords, PortKeywords, takes
from faxemu.calls.line import modem_settings
from faxemu.capture.call import Call
from faxemu.capture.writers import open_packet_capture
from faxemu.errors import InputError
from faxemu.modem.port import is_sip_port
from faxemu.replay.counterpart import counterpart_options
from faxemu.replay.device import Device
from faxemu.replay.player import Player
from faxemu.replay.run import Counterpart, Replay, chosen_call, replay_against
from faxemu.replay.script import is_v34_poll
from faxemu.t30.result import CallResult
from faxemu.voip.account import load_account
from firmware_sim.blame import without_explained
from firmware_sim.faults import FaultKind, Faults
from firmware_sim.script_lines import ScriptLine, SipDevice, meet_terminal

MOST_FAULTS_NOTED = 10


class DeviceKeywords(PortKeywords, ControlKeywords):
    pass


class ReplayKeywords(DeviceKeywords, CaptureKeywords):
    pass


@takes(ReplayKeywords)
def replay(
    record: str | Path | Call,
    played: str = "sender",
    *,
    call: int = 1,
    port: str | None = None,
    number: str | None = None,
    wait: float = 300.0,
    ber: float = 0.0,
    seed: int = 0,
    faults: Iterable[str] = (),
    output: str | Path | None = None,
    **keywords: Unpack[ReplayKeywords],
) -> Replay:
    """Play the "sender" or the "receiver" of a recorded call, by default against our terminal.

    Args:
        record: A capture of any kind that `faxemu analyze` reads, or a call from one.
        played: The side of it to play.
        call: Which of the capture's calls, counted from 1.
        port: Play it through this Class 1 modem or `sip:` port, in real time.
        number: With `port`, the device's number. Without one, the device dials us.
        wait: With `port`, the seconds to wait for the device's call.
        ber: The line's bit error rate at 14400 bit/s.
        seed: The seed of the line's noise.
        faults: Line faults, such as "lose:MCF:2", on any line but a real modem's. Without `port`,
            `media` or a fault that only SIP has makes the virtual line SIP.
        output: Where to store the pages of the new call.

    Returns:
        The new call, and how it compares with the record.

    Raises:
        InputError: The capture cannot be read, or that side of it cannot be played.
        OutputError: `output` or `capture` cannot be written, or is already there.
        PortError: The port is absent or busy, or has no Class 1 modem on it.
    """
    line = script_line(port, number, Faults.parse(faults, ber=ber, seed=seed), keywords)
    capture, file_mode = keywords["capture"], keywords["file_mode"]
    record = chosen_call(record, call)
    if not (port or line.media) and is_v34_poll(analyse(record)):
        line = replace(line, media="g711")
    with ExitStack() as stack:
        other: Counterpart = _OwnTerminal(line)
        if port:
            packets = open_packet_capture(capture, is_sip=is_sip_port(port), file_mode=file_mode)
            if packets:
                stack.callback(packets.close)
                capture = None
            other = device_on(port, number, wait, line, keywords, packets=packets)
        replayed = replay_against(other, record, played, call, output, capture, file_mode)
    if line.faults.kinds:
        replayed.verdict = without_explained(replayed.verdict, line.injections)
        replayed.notes += [f"the fault {each}" for each in line.injections[:MOST_FAULTS_NOTED]]
    return replayed


def script_line(
    port: str | None, number: str | None, faults: Faults, keywords: PortKeywords
) -> ScriptLine:
    """Raises InputError for options that do not go together."""
    if not port and (number or keywords["sip_listen"]):
        raise InputError(f"{'--number' if number else '--sip-listen'} needs --port")
    if port and not is_sip_port(port):
        reason = "cannot be injected through a modem: use a sip: port, or give it to faxemu modem"
        faults.refuse(set(FaultKind), reason)
    faults.fit(load_account("sip:", media=keywords["media"]))
    return ScriptLine(faults, keywords["media"])


def device_on(
    port: str,
    number: str | None,
    wait: float,
    line: ScriptLine,
    keywords: DeviceKeywords,
    **options: object,
) -> Device:
    options |= {"media": keywords["media"], "sip_listen": keywords["sip_listen"]}
    settings, stop = modem_settings(keywords["modem"]), keywords["stop"] or Event()
    progress, on_event = keywords["progress"], keywords["on_event"]
    kind = partial(SipDevice, line=line) if is_sip_port(port) else Device
    return kind(
        port, number, settings, wait, stop, progress, port_options=options, on_event=on_event
    )


class _OwnTerminal:
    injects_faults = True

    def __init__(self, line: ScriptLine) -> None:
        self.source, self._line = line.source, line

    def meet(self, player: Player) -> CallResult:
        options = counterpart_options(player.script.analysis, player.side.other)
        return meet_terminal(player, options, self._line)
