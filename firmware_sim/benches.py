"""Where a scripted side meets our own terminal, in virtual time."""

from __future__ import annotations

from faxemu.modem.call import ModemCall
from faxemu.replay.device import RING_SECONDS, ScriptedSide, station_for
from faxemu.t30.options import CallOptions
from faxemu.t30.result import CallResult
from faxemu.t30.signals import Side
from firmware_sim.faults import Faults
from firmware_sim.virtual import NUMBERS, models_of, run_call


def meet_terminal(player: ScriptedSide, options: CallOptions) -> CallResult:
    """Our terminal, with `options`, is on the other side. Returns the scripted side's result."""
    number = NUMBERS[Side.ANSWERER]
    own = station_for(player, number)
    other = ModemCall(options, number if player.side is Side.ANSWERER else None, wait=RING_SECONDS)
    caller, answerer = (own, other) if player.side is Side.CALLER else (other, own)
    faults, models = Faults.parse(player.faults), models_of(caller, answerer)
    run_call(caller, answerer, faults=faults, models=models, tap=player.call.records.append)
    return own.result
