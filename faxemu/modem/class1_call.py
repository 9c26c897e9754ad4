"""A call through a Class 1 modem, with T.30 run here."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from faxemu.errors import PortError
from faxemu.modem import control
from faxemu.modem.class1 import Class1Driver, State
from faxemu.modem.dialogue import CONNECT, ERROR, Dialogue
from faxemu.modem.settings import ModemSettings
from faxemu.t30.carriers import FAST_CARRIERS, Carrier, Modulation
from faxemu.t30.result import Outcome
from faxemu.t30.task import Task
from faxemu.t30.terminal import Terminal
from faxemu.t30.trace import Trace
from faxemu.t30.transceiver import CallEnded, Steps, Transceiver

Procedure = Callable[[Transceiver, Trace, Task], Steps[None]]

ANSWER_SECONDS = 15.0  # CED and the preamble, with room for a modem that waits for CNG first


def run_terminal(modem: Transceiver, trace: Trace, task: Task) -> Steps[None]:
    return Terminal(modem, trace, task).run()


def listed_carriers(at: Dialogue, command: str) -> Steps[tuple[Carrier, ...]]:
    """V.17 counts only with both trainings. A modem that will not say has V.27ter and V.29."""
    codes = control.listed((yield from at.command(f"{command}=?")))
    if not codes:
        return tuple(c for c in FAST_CARRIERS if c.modulation is not Modulation.V17)
    return tuple(
        carrier
        for carrier in FAST_CARRIERS
        if all(str(carrier.class1_code(short)) in codes for short in (False, True))
    )


class Class1Call:
    """A `CallDriver`. Another `procedure` than the terminal's makes it a scripted peer."""

    def __init__(
        self, at: Dialogue, settings: ModemSettings, task: Task, procedure: Procedure = run_terminal
    ) -> None:
        self.at = at
        self.settings = settings
        self.task = task
        self.procedure = procedure
        self.driver = Class1Driver(at, settings)

    def prepare(self) -> Steps[None]:
        settings = self.settings
        sends = yield from listed_carriers(self.at, "+FTM")
        hears = yield from listed_carriers(self.at, "+FRM")
        profile = self.task.profile.limited_to(
            [carrier for carrier in sends if carrier.modulation in settings.send_modulations],
            [carrier for carrier in hears if carrier.modulation in settings.receive_modulations],
        )
        if self.task.outgoing and not profile.carriers:
            raise PortError(f"the modem has none of the rates of the profile {profile.name}")
        self.task = replace(self.task, profile=profile)
        if settings.adaptive_receive:
            yield from self.at.command("+FAR=1")

    def dial(self, number: str) -> Steps[None]:
        """Dialling implies +FRH=3. A wrong carrier still means that something answered."""
        self.driver.state = State.LISTENING
        reply = yield from control.dial(self.at, self.settings, number)
        self.driver.state = State.FRAME_COMING if reply.code == CONNECT else State.IDLE
        if failure := control.dial_failure(reply):
            raise failure
        yield from self.procedure(self.driver, self.at.trace, self.task)

    def answer(self) -> Steps[None]:
        """Answering implies +FTH=3."""
        self.driver.state = State.LISTENING
        reply = yield from self.at.command("A", ANSWER_SECONDS)
        control.record_caller_id(self.at, reply.lines)
        if reply.code != CONNECT:
            self.driver.state = State.IDLE if reply.code else State.LISTENING
            outcome = Outcome.MODEM_FAILED if reply.code in (None, ERROR) else Outcome.NO_CARRIER
            raise CallEnded(outcome, f"ATA drew {reply.code or 'no result'}: the call was lost")
        self.driver.state, self.driver.carrier_began = State.FRAME_WANTED, self.at.now
        yield from self.procedure(self.driver, self.at.trace, self.task)

    def hang_up(self) -> Steps[None]:
        yield from self.driver.settle()
        yield from control.hang_up(self.at)
