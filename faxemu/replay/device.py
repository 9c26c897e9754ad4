"""A scripted side of a call, and the device that it meets beyond a modem or a SIP line."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from threading import Event
from typing import Protocol

from faxemu.calls.line import call_maker, open_call_port
from faxemu.capture.call import Call, Source
from faxemu.modem.call import ModemCall
from faxemu.modem.settings import ModemSettings
from faxemu.t30.carriers import Carrier
from faxemu.t30.events import EventHandler, Progress, handler_for
from faxemu.t30.options import CallOptions
from faxemu.t30.profile import load_profile
from faxemu.t30.result import CallResult
from faxemu.t30.signals import Side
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


def station_for(player: ScriptedSide, number: str, wait: float = RING_SECONDS) -> ModemCall:
    """It dials `number` if the player is the caller."""
    return ModemCall(*_options_and_number(player, number), wait=wait, procedure=player.play)


def _options_and_number(player: ScriptedSide, number: str) -> tuple[CallOptions, str | None]:
    options = CallOptions(replace(load_profile(), v34=player.v34))
    return options, number if player.side is Side.CALLER else None


@dataclass(frozen=True)
class Device:
    """Whatever is beyond `port`. It has `number`, or calls within `wait` seconds."""

    port: str
    number: str | None = None
    settings: ModemSettings | None = None
    wait: float = RING_SECONDS
    stop: Event = field(default_factory=Event)
    progress: Progress | None = None
    source: Source = Source.MODEM
    port_options: Mapping[str, object] = field(default_factory=dict)  # those of `SipPort`
    on_event: EventHandler | None = None

    def meet(self, player: ScriptedSide) -> CallResult:
        call = call_maker(self.port)(
            *_options_and_number(player, self.number or ""),
            settings=self.settings,
            wait=self.wait,
            procedure=player.play,
            tap=player.call.records.append,
            on_event=handler_for(self.progress, self.on_event),
        )
        with open_call_port(self.port, self.settings, **self.port_options) as port:
            port.run(call, self.stop)
        return call.result
