"""Replays one side of a capture against our terminal, or against whatever is beyond a port."""

from __future__ import annotations

from pathlib import Path
from threading import Event

from faxemu.calls.modem_line import ModemChoice, modem_settings
from faxemu.capture.call import Call, Source
from faxemu.errors import InputError
from faxemu.replay.counterpart import counterpart_task
from faxemu.replay.device import Device
from faxemu.replay.player import Player
from faxemu.replay.run import Replay, replay_against
from faxemu.t30.result import CallResult
from faxemu.t30.trace import Progress
from firmware_sim.benches import meet_station, terminal_for

__all__ = ["Replay", "replay"]


def replay(
    record: str | Path | Call,
    played: str = "sender",
    *,
    call: int = 1,
    port: str | None = None,
    number: str | None = None,
    modem: ModemChoice = None,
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
    if number and not port:
        raise InputError("--number needs --port")
    if not port:
        return replay_against(_OwnTerminal(), record, played, call, output, capture)
    device = Device(port, number, modem_settings(modem), wait, stop or Event(), progress)
    return replay_against(device, record, played, call, output, capture)


class _OwnTerminal:
    source = Source.LINE

    def meet(self, player: Player) -> CallResult:
        task = counterpart_task(player.script.analysis, player.side.other)
        return meet_station(player, terminal_for(player, task))
