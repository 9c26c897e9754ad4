"""One call on one modem, from the first AT to the hang-up."""

from __future__ import annotations

import math
from dataclasses import replace

from faxemu.errors import PortError
from faxemu.findings import Side
from faxemu.modem import control
from faxemu.modem.at_channel import AtChannel
from faxemu.modem.class1_call import Class1Call
from faxemu.modem.class2.call import Class2Call
from faxemu.modem.dialling import as_dialled, dial_string
from faxemu.modem.settings import ModemSettings
from faxemu.modem.v34_setup import V34_CLASS
from faxemu.t30.call import conduct_call
from faxemu.t30.events import EventHandler
from faxemu.t30.options import CallOptions
from faxemu.t30.result import CallResult
from faxemu.t30.signals import Tap
from faxemu.t30.terminal import Procedure, run_terminal
from faxemu.t30.trace import Trace
from faxemu.t30.transceiver import Steps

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
