"""A scripted side of a call, and the device that it meets beyond a modem."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from threading import Event
from typing import Protocol

from faxemu.capture.call import Call, Source
from faxemu.modem.call import ModemCall
from faxemu.modem.port import open_port
from faxemu.modem.settings import ModemSettings
from faxemu.t30.carriers import Carrier
from faxemu.t30.events import Progress, handler_for
from faxemu.t30.options import CallOptions
from faxemu.t30.profile import load_profile
from faxemu.t30.result import CallResult
from faxemu.t30.signals import Side, Tap
from faxemu.t30.trace import Trace
from faxemu.t30.transceiver import Steps, Transceiver

RING_SECONDS = 60.0


class ScriptedSide(Protocol):
    """One side of a call. Whoever runs it adds what is on the line to `call`."""

    side: Side
    call: Call

    @property
    def faults(self) -> tuple[str, ...]: ...

    @property
    def v34(self) -> Carrier | None:
        """The fastest rate, if its modem is to use V.34."""

    def play(self, modem: Transceiver, trace: Trace, options: CallOptions) -> Steps[None]: ...


def station_for(
    player: ScriptedSide,
    number: str,
    wait: float = RING_SECONDS,
    settings: ModemSettings | None = None,
    tap: Tap | None = None,
    progress: Progress | None = None,
) -> ModemCall:
    """It dials `number` if the player is the caller."""
    return ModemCall(
        CallOptions(replace(load_profile(), v34=player.v34)),
        number if player.side is Side.CALLER else None,
        wait=wait,
        procedure=player.play,
        settings=settings,
        tap=tap,
        on_event=handler_for(progress),
    )


@dataclass(frozen=True)
class Device:
    """Whatever is beyond the modem on `port`. It has `number`, or calls within `wait` seconds."""

    port: str
    number: str | None = None
    settings: ModemSettings | None = None
    wait: float = RING_SECONDS
    stop: Event = field(default_factory=Event)
    progress: Progress | None = None
    source: Source = Source.MODEM
    port_options: Mapping[str, object] = field(default_factory=dict)  # see `open_port`

    def meet(self, player: ScriptedSide) -> CallResult:
        tap, progress = player.call.records.append, self.progress
        station = station_for(player, self.number or "", self.wait, self.settings, tap, progress)
        with open_port(self.port, self.settings, **self.port_options) as port:
            port.run(station, self.stop)
        return station.result
