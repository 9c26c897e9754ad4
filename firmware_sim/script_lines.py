"""The lines on which a script, of a replay or a scenario, meets our terminal or a device."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, cast

from faxemu.capture.call import Source
from faxemu.findings import Side
from faxemu.modem.call import ModemCall
from faxemu.replay.device import (
    RING_SECONDS,
    Device,
    ScriptedSide,
    modem_call_for,
    options_and_number,
)
from faxemu.t30.call import CallOptions
from faxemu.t30.result import CallResult
from faxemu.voip.account import load_account
from firmware_sim.faults import PERFECT_LINE, Faults, Injection
from firmware_sim.virtual import NUMBERS, models_of, run_call

if TYPE_CHECKING:
    from faxemu.voip.call import SipCall


@dataclass(frozen=True)
class ScriptLine:
    """The user's `faults`, to which a script adds its own, and the `injections` of a call."""

    faults: Faults = PERFECT_LINE
    media: str | None = None  # With any, a virtual line is SIP.
    injections: list[Injection] = field(default_factory=list)

    @property
    def is_sip(self) -> bool:
        return self.media is not None or self.faults.needs_sip

    @property
    def source(self) -> Source:
        """Only on a perfect serial line can a script count on each signal, and time it exactly."""
        return Source.MODEM if self.is_sip or self.faults.kinds else Source.LINE

    def afresh(self) -> ScriptLine:
        """For another call."""
        return ScriptLine(self.faults, self.media)

    def unforeseen(self, player: ScriptedSide) -> list[Injection]:
        """The injections that the script did not ask for."""
        return [each for each in self.injections if each.spec not in player.faults]


def meet_terminal(player: ScriptedSide, options: CallOptions, line: ScriptLine) -> CallResult:
    """Our terminal, with `options`, is on the other side. Returns the scripted side's result."""
    number, is_caller = NUMBERS[Side.ANSWERER], player.side is Side.CALLER
    faults, others_number = line.faults.plus(player.faults), None if is_caller else number
    tap, on_injection = player.call.records.append, line.injections.append
    if not line.is_sip:
        own = modem_call_for(player, number)
        other = ModemCall(options, others_number, wait=RING_SECONDS)
        ends = (own, other) if is_caller else (other, own)
        run_call(*ends, faults=faults, models=models_of(*ends), tap=tap, on_injection=on_injection)
        return own.result
    from faxemu.voip.call import SipCall  # It brings in the demodulators.
    from firmware_sim.sip.virtual import run_sip_call

    account = load_account("sip:", media=line.media)
    call = SipCall(*options_and_number(player, number), wait=RING_SECONDS, procedure=player.play)
    terminal = SipCall(options, others_number, wait=RING_SECONDS)
    run_sip_call(
        *((call, terminal) if is_caller else (terminal, call)),
        (account, account),
        faults=faults,
        faulty_end=player.side,
        tap=tap,
        on_injection=on_injection,
    )
    return call.result


@dataclass(frozen=True)
class SipDevice(Device):
    """A device beyond a `sip:` port, on which our end injects the faults of `line`."""

    line: ScriptLine = field(default_factory=ScriptLine)
    injects_faults: ClassVar[bool] = True

    def meet(self, player: ScriptedSide) -> CallResult:
        from firmware_sim.sip.faulty_line import FaultyPort  # It brings in the demodulators.

        faults, record = self.line.faults.plus(player.faults), player.call.records.append
        # Our terminal's own record shows what it sent, and not what the faults made of that.
        call = cast("SipCall", self.call_for(player, None if faults.kinds else record))
        with FaultyPort(self.port, faults, **self.port_options) as port:
            port.line.tap = record if faults.kinds else None
            port.line.on_injection = self.line.injections.append
            port.run(call, self.stop)
        return call.result
