"""A call through a Class 1 modem, with T.30 run here."""

from __future__ import annotations

from dataclasses import replace

from faxemu.errors import PortError
from faxemu.modem import control
from faxemu.modem.at_channel import CONNECT, AtChannel, Ends, Reply
from faxemu.modem.class1 import Class1Driver, State, class1_code
from faxemu.modem.settings import ModemSettings
from faxemu.modem.v34 import V34Driver
from faxemu.modem.v34_setup import connected_rates, disable_v34, enable_v34
from faxemu.t30 import events
from faxemu.t30.carriers import FAST_CARRIERS, Carrier, Modulation
from faxemu.t30.options import CallOptions
from faxemu.t30.terminal import Procedure, run_terminal
from faxemu.t30.transceiver import Steps

ANSWER_SECONDS = 30.0  # for a modem that waits for CNG, and then tries V.34 more than once


def listed_carriers(at: AtChannel, command: str) -> Steps[tuple[Carrier, ...]]:
    """V.17 counts only with both trainings. A modem that will not say has V.27ter and V.29."""
    codes = control.listed((yield from at.command(f"{command}=?")))
    if not codes:
        return tuple(c for c in FAST_CARRIERS if c.modulation is not Modulation.V17)
    return tuple(
        carrier
        for carrier in FAST_CARRIERS
        if all(str(class1_code(carrier, short)) in codes for short in (False, True))
    )


class Class1Call:
    """`dial` and `answer` run the whole `procedure`, and raise CallEnded unless it succeeds."""

    def __init__(
        self,
        at: AtChannel,
        settings: ModemSettings,
        options: CallOptions,
        procedure: Procedure = run_terminal,
    ) -> None:
        self.at = at
        self.settings = settings
        self.options = options
        self.procedure = procedure
        self.driver = Class1Driver(at, settings)
        self.v34_driver: V34Driver | None = None  # takes over if V.8 chooses V.34

    def prepare(self) -> Steps[None]:
        settings = self.settings
        sends = yield from listed_carriers(self.at, "+FTM")
        hears = yield from listed_carriers(self.at, "+FRM")
        profile = self.options.profile.limited_to(
            [carrier for carrier in sends if carrier.modulation in settings.send_modulations],
            [carrier for carrier in hears if carrier.modulation in settings.receive_modulations],
        )
        if self.options.outgoing and not profile.carriers:
            raise PortError(f"the modem has none of the rates of the profile {profile.name}")
        self.options = replace(self.options, profile=profile)
        if settings.adaptive_receive:
            yield from self.at.command("+FAR=1")

    def prepare_v34(self) -> Steps[None]:
        """In Class 1.0, turn V.34 on or off as the profile and the settings have it."""
        fastest = self.options.profile.v34
        if fastest and self.settings.v34:
            self.settings = yield from enable_v34(self.at, self.settings, fastest)
            self.driver.settings = self.settings
        else:
            yield from disable_v34(self.at)

    def dial(self, number: str) -> Steps[None]:
        """Dialling implies +FRH=3. A wrong carrier still means that something answered."""
        self.driver.state = State.LISTENING
        reply = yield from control.dial(self.at, self.settings, number)
        self.driver.state = State.FRAME_COMING if reply.code == CONNECT else State.IDLE
        if failure := control.dial_failure(reply.code):
            raise failure
        yield from self._converse(reply)

    def answer(self) -> Steps[None]:
        """Answering implies +FTH=3."""
        self.driver.state = State.LISTENING
        reply = Reply()

        def send_ata(ends: Ends) -> Steps[str | None]:
            nonlocal reply
            reply = yield from self.at.command("A", ANSWER_SECONDS, ends)
            control.record_caller_id(self.at, reply.lines)
            return reply.code

        code = yield from control.answer(self.at, send_ata)
        if code != CONNECT:
            self.driver.state = State.IDLE if code else State.LISTENING
            raise control.answer_failure(code)
        self.driver.state, self.driver.carrier_began = State.FRAME_WANTED, self.at.now
        yield from self._converse(reply)

    def _converse(self, connection: Reply) -> Steps[None]:
        """Without a +F34 line before CONNECT, the call is one of plain Class 1."""
        rates = connected_rates(connection) if connection.code == CONNECT else None
        if rates is None:
            options = replace(self.options, profile=self.options.profile.without_v34())
            return self.procedure(self.driver, self.at.trace, options)
        self.v34_driver = V34Driver(self.at, self.settings, *rates)
        self.at.trace.report(events.Notice(f"connected at {rates[0]} bit/s"))
        return self.procedure(self.v34_driver, self.at.trace, self.options)

    def hang_up(self) -> Steps[None]:
        yield from self.v34_driver.settle() if self.v34_driver else self.driver.let_dcn_leave()
        yield from control.hang_up(self.at)
