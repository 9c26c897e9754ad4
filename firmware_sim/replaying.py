"""Replays one side of a capture against our terminal, or against whatever is beyond a port."""

from contextlib import ExitStack
from pathlib import Path
from threading import Event
from typing import Unpack

from faxemu.calls.keywords import CaptureKeywords, ControlKeywords, PortKeywords, takes
from faxemu.calls.line import modem_settings
from faxemu.capture.call import Call, Source
from faxemu.capture.writers import open_packet_capture
from faxemu.errors import InputError
from faxemu.findings import Side
from faxemu.modem.call import ModemCall
from faxemu.modem.port import is_sip_port
from faxemu.replay.counterpart import counterpart_options
from faxemu.replay.device import RING_SECONDS, Device, ScriptedSide, modem_call_for
from faxemu.replay.player import Player
from faxemu.replay.run import Replay, replay_against
from faxemu.t30.call import CallOptions
from faxemu.t30.result import CallResult
from firmware_sim.faults import Faults
from firmware_sim.virtual import NUMBERS, models_of, run_call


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
        output: Where to store the pages of the new call.

    Returns:
        The new call, and how it compares with the record.

    Raises:
        InputError: The capture cannot be read, or that side of it cannot be played.
        OutputError: `output` or `capture` cannot be written, or is already there.
        PortError: The port is absent or busy, or has no Class 1 modem on it.
    """
    check_port_options(port, number, keywords)
    capture, file_mode = keywords["capture"], keywords["file_mode"]
    if not port:
        return replay_against(_OwnTerminal(), record, played, call, output, capture, file_mode)
    with ExitStack() as stack:
        if packets := open_packet_capture(capture, is_sip=is_sip_port(port), file_mode=file_mode):
            stack.callback(packets.close)
        device = device_on(port, number, wait, keywords, packets=packets)
        capture = None if packets else capture
        return replay_against(device, record, played, call, output, capture, file_mode)


def check_port_options(port: str | None, number: str | None, keywords: PortKeywords) -> None:
    if (number or keywords["media"] or keywords["sip_listen"]) and not port:
        raise InputError("--number needs --port" if number else "the SIP options need --port")


def device_on(
    port: str, number: str | None, wait: float, keywords: DeviceKeywords, **options: object
) -> Device:
    options |= {"media": keywords["media"], "sip_listen": keywords["sip_listen"]}
    settings, stop = modem_settings(keywords["modem"]), keywords["stop"] or Event()
    progress, on_event = keywords["progress"], keywords["on_event"]
    return Device(
        port, number, settings, wait, stop, progress, port_options=options, on_event=on_event
    )


class _OwnTerminal:
    source = Source.LINE

    def meet(self, player: Player) -> CallResult:
        return meet_terminal(player, counterpart_options(player.script.analysis, player.side.other))


def meet_terminal(player: ScriptedSide, options: CallOptions) -> CallResult:
    """Our terminal, with `options`, is on the other side. Returns the scripted side's result."""
    number = NUMBERS[Side.ANSWERER]
    own = modem_call_for(player, number)
    other = ModemCall(options, number if player.side is Side.ANSWERER else None, wait=RING_SECONDS)
    caller, answerer = (own, other) if player.side is Side.CALLER else (other, own)
    faults, models = Faults.parse(player.faults), models_of(caller, answerer)
    run_call(caller, answerer, faults=faults, models=models, tap=player.call.records.append)
    return own.result
