"""Asking a modem what it is and what it can do, without going off hook."""

from __future__ import annotations

from dataclasses import dataclass, field

from faxemu.modem import control
from faxemu.modem.at_channel import OK, AtChannel
from faxemu.modem.call import listed_carriers
from faxemu.modem.settings import SERVICE_CLASSES, Flow, ModemSettings
from faxemu.modem.v34 import V34_CLASS, has_v34
from faxemu.t30.carriers import Carrier
from faxemu.t30.transceiver import Steps

SIP_CLASS = "SIP"  # stands for the class on a SIP line, which has no modem
_CLASS2_QUERIES = {"2.0": "+FCC=?", "2": "+FDCC=?"}


@dataclass
class ModemInfo:
    """What `probe` found on a port."""

    identity: str = ""
    settings: str = ""  # the name of those that a call would use
    classes: tuple[str, ...] = ()
    preferred_class: str | None = None  # None: it is no fax modem
    sends: tuple[Carrier, ...] = ()  # in Class 1
    receives: tuple[Carrier, ...] = ()
    class2_capabilities: dict[str, str] = field(default_factory=dict)  # as the modem lists them
    flow_control: tuple[Flow, ...] = ()
    caller_id: bool = False
    accepts_anything: bool = False  # so that its OK to a command proves nothing
    v34: bool = False  # in Class 1.0, or on G.711

    @property
    def has_class1(self) -> bool:
        return "1" in self.classes or "1.0" in self.classes

    @property
    def runs_our_t30(self) -> bool:
        """MRC and colour need that. In Class 2 the modem runs its own."""
        return self.has_class1 or self.preferred_class == SIP_CLASS

    def to_json(self) -> dict[str, object]:
        return vars(self) | {
            "ok": self.preferred_class is not None,
            "mrc": self.runs_our_t30,
            "classes": list(self.classes),
            "flow_control": [flow.value for flow in self.flow_control],
            "sends": [str(carrier) for carrier in self.sends],
            "receives": [str(carrier) for carrier in self.receives],
        }


def examine(at: AtChannel, settings: ModemSettings | None, info: ModemInfo) -> Steps[None]:
    modem = yield from control.identify(at, settings)
    info.identity, info.classes, info.settings = modem.identity, modem.classes, modem.settings.name
    info.accepts_anything = (yield from at.command("+NOSUCHCOMMAND")).code == OK
    info.caller_id = bool((yield from control.first_accepted(at, modem.settings.caller_id)))
    usable = [name for name in SERVICE_CLASSES if name in modem.classes]
    for name in usable:
        if (yield from at.command(f"+FCLASS={name}")).code != OK:
            continue
        if info.preferred_class is None:
            info.preferred_class = name
            for flow in (Flow.HARDWARE, Flow.SOFTWARE):
                if (yield from control.set_flow(at, flow)):
                    info.flow_control += (flow,)
        if name == V34_CLASS:
            info.v34 = yield from has_v34(at)
        if name in _CLASS2_QUERIES:
            reply = yield from at.command(_CLASS2_QUERIES[name])
            info.class2_capabilities[name] = " ".join(reply.lines)
        elif not info.sends:
            info.sends = yield from listed_carriers(at, "+FTM")
            info.receives = yield from listed_carriers(at, "+FRM")
    yield from at.command("+FCLASS=0")
