"""Replays one side of a capture against our terminal, or against whatever is beyond a port."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from threading import Event

from faxemu.calls.modem_line import ModemChoice, modem_settings
from faxemu.capture.call import Call, Source
from faxemu.capture.pcap_writer import open_packet_capture
from faxemu.errors import InputError
from faxemu.modem.port import is_sip_port
from faxemu.replay.counterpart import counterpart_task
from faxemu.replay.device import Device
from faxemu.replay.player import Player
from faxemu.replay.run import Replay, replay_against
from faxemu.t30.result import CallResult
from faxemu.t30.trace import Progress
from firmware_sim.benches import meet_terminal

__all__ = ["Replay", "replay"]


def replay(
    record: str | Path | Call,
    played: str = "sender",
    *,
    call: int = 1,
    port: str | None = None,
    number: str | None = None,
    modem: ModemChoice = None,
    media: str | None = None,
    sip_listen: str | None = None,
    wait: float = 300.0,
    output: str | Path | None = None,
    capture: str | Path | None = None,
    progress: Progress | None = None,
    stop: Event | None = None,
) -> Replay:
    """Play the "sender" or the "receiver" of a recorded call, by default against our terminal.

    `record` is a capture's path or a call, and each keyword is the option of `faxemu replay` with
    that name. Raises InputError if that side cannot be played.
    """
    if (number or media or sip_listen) and not port:
        raise InputError("--number needs --port" if number else "the SIP options need --port")
    if not port:
        return replay_against(_OwnTerminal(), record, played, call, output, capture)
    with ExitStack() as stack:
        if packets := open_packet_capture(capture, is_sip=is_sip_port(port)):
            stack.callback(packets.close)
        options = {"media": media, "sip_listen": sip_listen, "packets": packets}
        settings, stop = modem_settings(modem), stop or Event()
        device = Device(port, number, settings, wait, stop, progress, port_options=options)
        return replay_against(device, record, played, call, output, None if packets else capture)


class _OwnTerminal:
    source = Source.LINE

    def meet(self, player: Player) -> CallResult:
        return meet_terminal(player, counterpart_task(player.script.analysis, player.side.other))
