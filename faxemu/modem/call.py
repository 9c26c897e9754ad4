"""One call on one modem, from the first AT to the hang-up."""

from __future__ import annotations

import math
from dataclasses import replace

from faxemu.errors import PortError
from faxemu.findings import Side
from faxemu.modem import control
from faxemu.modem.at_channel import CONNECT, AtChannel, Ends, Reply
from faxemu.modem.class1 import Class1Driver, State, class1_code
from faxemu.modem.class2.call import Class2Call
from faxemu.modem.dialling import as_dialled, dial_string
from faxemu.modem.settings import ModemSettings
from faxemu.modem.v34 import V34_CLASS, V34Driver, connected_rates, disable_v34, enable_v34
from faxemu.t30.call import CallOptions, Trace, conduct_call
from faxemu.t30.carriers import FAST_CARRIERS, Carrier, Modulation
from faxemu.t30.events import EventHandler
from faxemu.t30.result import CallResult
from faxemu.t30.signals import Tap
from faxemu.t30.terminal import Procedure, run_terminal
from faxemu.t30.transceiver import Steps

# A call through a Class 1 modem, with T.30 run here.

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
        self.v34_driver = V34Driver(self.at, *rates)
        return self.procedure(self.v34_driver, self.at.trace, self.options)

    def hang_up(self) -> Steps[None]:
        yield from self.v34_driver.settle() if self.v34_driver else self.driver.let_dcn_leave()
        yield from control.hang_up(self.at)


# The call in any class.


class ModemCall(AtChannel):
    """A call's `Transport`, and an `Endpoint`. It dials `number`, or waits `wait` s for a call.

    `advance` raises PortError if no usable modem is there, and InputError if it cannot dial the
    number. Every later failure is in `result`.
    """

    def __init__(
        self,
        options: CallOptions,
        number: str | None = None,
        *,
        settings: ModemSettings | None = None,
        service_class: str | None = None,
        wait: float = math.inf,
        procedure: Procedure = run_terminal,
        tap: Tap | None = None,
        record_serial: bool = False,
        on_event: EventHandler | None = None,
    ) -> None:
        side = Side.ANSWERER if number is None else Side.CALLER
        super().__init__(Trace(side, tap, on_event), record_serial=record_serial)
        self.options = options
        self.number = None if number is None else dial_string(number)
        self.settings = settings
        self.service_class = service_class
        self.wait = wait
        self.procedure = procedure
        self.offered_v34 = False
        self.steps = conduct_call(self, self.trace, options)

    @property
    def result(self) -> CallResult:
        return self.trace.result

    @property
    def went_off_hook(self) -> bool:
        return self.trace.origin is not None

    def connect(self) -> Steps[None]:
        modem = yield from control.identify(self, self.settings)
        if self.number is not None:
            self.number = as_dialled(self.number, modem.settings, modem.identity)
        is_polling = self.number is not None and self.options.incoming is not None
        if is_polling or not modem.settings.v34:  # V.8 would make the caller the end that sends.
            self.options = replace(self.options, profile=self.options.profile.without_v34())
        preferred = V34_CLASS if self.options.profile.v34 else None
        self.service_class = control.choose_class(modem, self.service_class, preferred)
        modem = yield from control.enter_class(self, modem, self.service_class)
        tries_frs = self.service_class in ("1", "1.0") and modem.settings.has_frs
        if tries_frs and not (yield from control.survives(self, "+FRS=1")):
            modem = replace(modem, settings=replace(modem.settings, has_frs=False))
            modem = yield from control.enter_class(self, modem, self.service_class)
        self.settings = modem.settings
        self._driver = driver = self._driver_for(self.service_class, modem.settings)
        yield from driver.prepare()
        if isinstance(driver, Class1Call) and self.service_class == V34_CLASS:
            yield from driver.prepare_v34()
            self.offered_v34 = bool(self.options.profile.v34) and driver.settings.v34
        if self.number is None:
            yield from control.await_ring(self, modem.settings, self.wait)
        self.trace.start(self.now)
        yield from driver.answer() if self.number is None else driver.dial(self.number)

    def hang_up(self) -> Steps[None]:
        return self._driver.hang_up()

    def _driver_for(self, service_class: str, settings: ModemSettings) -> Class1Call | Class2Call:
        if service_class in ("1", "1.0"):
            return Class1Call(self, settings, self.options, self.procedure)
        if self.procedure is not run_terminal:
            raise PortError(f"this needs Class 1: in Class {service_class} the modem runs T.30")
        return Class2Call(self, settings, self.options, service_class)
