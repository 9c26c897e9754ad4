"""A scripted side of a call, in a replay or a scenario: its link, and the device that it meets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from threading import Event
from typing import ClassVar, Protocol

from faxemu.calls.line import FinishedCall, call_maker, open_call_port
from faxemu.capture.call import Call, Source
from faxemu.findings import Side
from faxemu.modem.call import ModemCall
from faxemu.modem.settings import ModemSettings
from faxemu.t30.call import CallOptions, Trace
from faxemu.t30.carriers import Carrier
from faxemu.t30.events import EventHandler, Progress, handler_for
from faxemu.t30.frames import Frame
from faxemu.t30.messages import FrameIO, Message, ModeFollower, NoMessage
from faxemu.t30.pages import Incoming, PageList
from faxemu.t30.profile import load_profile
from faxemu.t30.result import CallResult
from faxemu.t30.signals import Tap
from faxemu.t30.transceiver import Reception, Steps, Transceiver

RING_SECONDS = 60.0
LONGEST_CARRIER = 3600.0


class ScriptedLink(FrameIO):
    """Follows what both sides' messages settle, so as to know which carrier to listen for."""

    def __init__(self, modem: Transceiver, side: Side) -> None:
        super().__init__(modem, side)
        self.state = ModeFollower(channel.carrier if (channel := modem.primary_channel) else None)

    def send_octets(self, frames: Sequence[bytes]) -> Steps[None]:
        yield from super().send_octets(frames)
        if parsed := [frame for frame in map(Frame.parse, frames) if frame]:
            self.state.follow(Message(parsed))

    def next_message(self, until: float) -> Steps[Message | NoMessage]:
        if isinstance(heard := (yield from super().next_message(until)), Message):
            self.state.follow(heard)
        return heard

    def hear_fast(self, until: float, *, is_tcf: bool = False) -> Steps[Reception | None]:
        """TCF, or the page or block that the last message asked for. None if none came."""
        mode, is_due = self.state.mode, is_tcf or self.state.data_is_due
        self.state.data_is_due = False
        if mode is None or not is_due or (is_tcf and mode.modem_rate):
            return None
        most = LONGEST_CARRIER * mode.carrier.bit_rate / 8
        short, framed = self.state.short_training and not is_tcf, mode.ecm and not is_tcf
        hear = self.modem.hear_data
        return (yield from hear(mode.carrier, short, until, lambda d: len(d) > most, framed=framed))


class ScriptedSide(Protocol):
    """One side of a call. Whoever runs it adds what is on the line to `call`."""

    side: Side
    call: Call
    polls_on_v34: bool  # V.8 has to say so

    @property
    def faults(self) -> tuple[str, ...]: ...

    @property
    def v34(self) -> Carrier | None:
        """The fastest rate, if its modem is to use V.34."""

    def play(self, modem: Transceiver, trace: Trace, options: CallOptions) -> Steps[None]: ...


def modem_call_for(player: ScriptedSide, number: str, wait: float = RING_SECONDS) -> ModemCall:
    """It dials `number` if the player is the caller."""
    return ModemCall(*options_and_number(player, number), wait=wait, procedure=player.play)


def options_and_number(player: ScriptedSide, number: str) -> tuple[CallOptions, str | None]:
    options = CallOptions(replace(load_profile(), v34=player.v34))
    if player.polls_on_v34:
        options = replace(options, incoming=Incoming(PageList()))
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
    injects_faults: ClassVar[bool] = False

    def call_for(self, player: ScriptedSide, tap: Tap | None) -> FinishedCall:
        return call_maker(self.port)(
            *options_and_number(player, self.number or ""),
            settings=self.settings,
            wait=self.wait,
            procedure=player.play,
            tap=tap,
            on_event=handler_for(self.progress, self.on_event),
        )

    def meet(self, player: ScriptedSide) -> CallResult:
        call = self.call_for(player, player.call.records.append)
        with open_call_port(self.port, self.settings, **self.port_options) as port:
            port.run(call, self.stop)
        return call.result
