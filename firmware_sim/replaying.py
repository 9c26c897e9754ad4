"""Replays one side of a capture against our terminal, or against whatever is beyond a port."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from threading import Event

from faxemu.calls.keywords import ModemChoice
from faxemu.calls.line import modem_settings
from faxemu.capture.call import Call, Source
from faxemu.capture.pcap_writer import open_packet_capture
from faxemu.errors import InputError
from faxemu.modem.port import is_sip_port
from faxemu.replay.counterpart import counterpart_task
from faxemu.replay.device import Device
from faxemu.replay.player import Player
from faxemu.replay.run import Replay, replay_against
from faxemu.t30.events import Progress
from faxemu.t30.result import CallResult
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
    file_mode: int | None = None,
    progress: Progress | None = None,
    stop: Event | None = None,
) -> Replay:
    """Play the "sender" or the "receiver" of a recorded call, by default against our terminal.

    Args:
        record: A capture of any kind that `faxemu analyze` reads, or a call from one.
        played: The side of it to play.
        call: Which of the capture's calls, counted from 1.
        port: Play it through this Class 1 modem or `sip:` port, in real time.
        number: With `port`, the device's number. Without one, the device dials us.
        modem: With `port`, the modem's settings; by default they are chosen by its `ATI`.
        media: On a `sip:` port, "auto", "t38" or "g711".
        sip_listen: On a `sip:` port, the HOST:PORT to listen on.
        wait: With `port`, the seconds to wait for the device's call.
        output: Where to store the pages of the new call.
        capture: A file to record the new call in.
        file_mode: The permissions of those files. By default only its owner can read a capture.
        progress: With `port`, is given a line of text at each step.
        stop: With `port`, setting it hangs up.

    Returns:
        The new call, and how it compares with the record.

    Raises:
        InputError: The capture cannot be read, or that side of it cannot be played.
        OutputError: `output` or `capture` cannot be written, or is already there.
        PortError: The port is absent or busy, or has no Class 1 modem on it.
    """
    if (number or media or sip_listen) and not port:
        raise InputError("--number needs --port" if number else "the SIP options need --port")
    if not port:
        return replay_against(_OwnTerminal(), record, played, call, output, capture, file_mode)
    with ExitStack() as stack:
        if packets := open_packet_capture(capture, is_sip=is_sip_port(port), file_mode=file_mode):
            stack.callback(packets.close)
        options = {"media": media, "sip_listen": sip_listen, "packets": packets}
        settings, stop = modem_settings(modem), stop or Event()
        device = Device(port, number, settings, wait, stop, progress, port_options=options)
        capture = None if packets else capture
        return replay_against(device, record, played, call, output, capture, file_mode)


class _OwnTerminal:
    source = Source.LINE

    def meet(self, player: Player) -> CallResult:
        return meet_terminal(player, counterpart_task(player.script.analysis, player.side.other))
