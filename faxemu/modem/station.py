"""One call on one modem, from the first AT to the hang-up."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Protocol

from faxemu.errors import PortError
from faxemu.modem import control
from faxemu.modem.class1_call import Class1Call, Procedure, run_terminal
from faxemu.modem.class2.call import Class2Call
from faxemu.modem.dialogue import Dialogue
from faxemu.modem.settings import ModemSettings
from faxemu.t30.link import POLL_WORK
from faxemu.t30.result import CallResult, Outcome
from faxemu.t30.signals import Side, Tap
from faxemu.t30.task import Task
from faxemu.t30.trace import Progress, Trace
from faxemu.t30.transceiver import CallEnded, Steps


class CallDriver(Protocol):
    """The part of a call that depends on the modem's class.

    `dial` and `answer` run the whole exchange, and raise CallEnded unless it succeeds.
    """

    def prepare(self) -> Steps[None]: ...

    def dial(self, number: str) -> Steps[None]: ...

    def answer(self) -> Steps[None]: ...

    def hang_up(self) -> Steps[None]: ...


class Station(Dialogue):
    """An `Endpoint` that dials `number`, or without one waits `wait` seconds for a call.

    `advance` raises PortError if no usable modem is there. Every later failure is in `result`.
    """

    def __init__(
        self,
        task: Task,
        number: str | None = None,
        *,
        settings: ModemSettings | None = None,
        service_class: str | None = None,
        wait: float = math.inf,
        procedure: Procedure = run_terminal,
        tap: Tap | None = None,
        record_serial: bool = False,
        progress: Progress | None = None,
    ) -> None:
        side = Side.ANSWERER if number is None else Side.CALLER
        super().__init__(Trace(side, tap, progress), record_serial=record_serial)
        self.task = task
        self.number = None if number is None else control.dial_string(number)
        self.settings = settings
        self.service_class = service_class
        self.wait = wait
        self.procedure = procedure
        self.steps = self._run()

    @property
    def result(self) -> CallResult:
        return self.trace.result

    @property
    def went_off_hook(self) -> bool:
        return self.trace.origin is not None

    def _run(self) -> Steps[None]:
        result = self.result
        call = None
        try:
            call = yield from self._prepare()
            yield from self._connect(call)
            result.outcome = Outcome.OK
        except CallEnded as end:
            result.outcome, result.detail = end.outcome, end.detail
        if call and self.went_off_hook and result.outcome is not Outcome.PORT_LOST:
            with suppress(CallEnded):  # closing the port hangs up too
                yield from call.hang_up()
        result.line_seconds = self.trace.elapsed(self.now)
        yield from self._finish_storing()
        result.detail = _with_page_count(result)

    def _prepare(self) -> Steps[CallDriver]:
        modem = yield from control.identify(self, self.settings)
        self.service_class = control.choose_class(modem, self.service_class)
        modem = yield from control.enter_class(self, modem, self.service_class)
        self.settings = modem.settings
        call = self._call_for(self.service_class, modem.settings)
        yield from call.prepare()
        return call

    def _call_for(self, service_class: str, settings: ModemSettings) -> CallDriver:
        if service_class in ("1", "1.0"):
            return Class1Call(self, settings, self.task, self.procedure)
        if self.procedure is not run_terminal:
            raise PortError(f"this needs Class 1: in Class {service_class} the modem runs T.30")
        return Class2Call(self, settings, self.task, service_class)

    def _connect(self, call: CallDriver) -> Steps[None]:
        assert self.settings is not None
        if self.number is None:
            yield from control.await_ring(self, self.settings, self.wait)
        self.trace.start(self.now)
        yield from call.answer() if self.number is None else call.dial(self.number)

    def _finish_storing(self) -> Steps[None]:
        """Not even an interrupt may cut this short: the pages are the point of the call."""
        if incoming := self.task.incoming:
            last_job = incoming.executor.submit(lambda: None)
            while not last_job.done():
                with suppress(CallEnded):
                    yield from self.pause(POLL_WORK)
            self.result.pages += incoming.records


def _with_page_count(result: CallResult) -> str:
    good = sum(not page.damaged for page in result.pages)
    pages = f"{good} page{'' if good == 1 else 's'}"
    if result.ok:
        return f"{pages} confirmed"
    if result.pages_in_document is not None and result.bit_rate:
        return f"{result.detail}; {good} of {result.pages_in_document} pages confirmed"
    return f"{result.detail}; {pages} kept" if good else result.detail
