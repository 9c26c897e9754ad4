"""Turning V.34 on before a call, and learning from the connection whether V.8 chose it."""

from __future__ import annotations

import re
from dataclasses import replace

from faxemu.modem import control
from faxemu.modem.at_channel import OK, AtChannel, Reply
from faxemu.modem.settings import Flow, ModemSettings
from faxemu.modem.v34_stream import CONTROL_UNIT, PRIMARY_UNIT
from faxemu.t30.carriers import CONTROL_RATES, PRIMARY_RATES, Carrier
from faxemu.t30.transceiver import Steps

V34_CLASS = "1.0"
SHARE_OF_BAUD = 0.6  # that the line may take of the serial port: 33600 bit/s needs 57600

_CONNECT_RATES = re.compile(r"\+F34: ?(\d{1,2}) ?, ?(\d)")


def enable_v34(at: AtChannel, settings: ModemSettings, fastest: Carrier) -> Steps[ModemSettings]:
    """Allow rates from `fastest` down. In the settings returned, `v34` says whether that worked.

    XON and XOFF occur in frames, and modems disagree on how they are escaped. So they go bare,
    and flow control is by RTS and CTS.
    """
    units = int(min(fastest.bit_rate, SHARE_OF_BAUD * settings.baud)) // PRIMARY_UNIT
    if units and (yield from at.command(f"+F34={units},1,2")).code == OK:
        if settings.flow is not Flow.SOFTWARE:
            return settings
        if (yield from control.set_flow(at, Flow.HARDWARE)):
            at.obeys_cts = True
            return replace(settings, flow=Flow.HARDWARE)
        yield from disable_v34(at)
    return replace(settings, v34=False)


def disable_v34(at: AtChannel) -> Steps[None]:
    """An earlier call may have left it on."""
    yield from at.command("+F34=0")


def has_v34(at: AtChannel) -> Steps[bool]:
    """Whether a modem in Class 1.0 lists V.34 rates. Some say OK to anything."""
    reply = yield from at.command("+F34=?")
    return reply.code == OK and any(float(value) for value in control.listed(reply))


def connected_rates(reply: Reply) -> tuple[Carrier, Carrier] | None:
    """The primary and the control channel, if V.8 chose V.34 for this dial or answer."""
    return next(filter(None, map(rates_in, reply.lines)), None)


def rates_in(line: str) -> tuple[Carrier, Carrier] | None:
    match = _CONNECT_RATES.match(line)
    if match is None:
        return None
    primary = PRIMARY_RATES.get(int(match[1]) * PRIMARY_UNIT, Carrier.V34_2400)
    return primary, CONTROL_RATES.get(int(match[2]) * CONTROL_UNIT, Carrier.V34_CONTROL_1200)
