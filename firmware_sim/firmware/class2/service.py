"""The commands of Class 2 and 2.0 (T.32 8.3)."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from faxemu.modem.class2.dialect import DIALECTS, PAGE_ENDINGS
from faxemu.modem.class2.hangups import Hangup
from faxemu.modem.class2.parameters import Parameters
from faxemu.t30.signals import Side
from firmware_sim.firmware.basics import REVISION
from firmware_sim.firmware.class2.engine import T30Engine
from firmware_sim.firmware.class2.host import Host, Request
from firmware_sim.firmware.class2.session import T32Session
from firmware_sim.firmware.class2.settings import T32Settings
from firmware_sim.firmware.class2.streams import RECEIVE_BUFFER
from firmware_sim.firmware.modem import Awaiting, Handler, VirtualModem
from firmware_sim.firmware.syntax import Command, Form, ResultCode


class Class2:
    def __init__(self, modem: VirtualModem) -> None:
        self._modem = modem
        self._dialect = dialect = DIALECTS[modem.service_class]
        self._settings = T32Settings(modem, dialect)
        self._session: T32Session | None = None
        self._last_code = Hangup.NORMAL
        self.commands: dict[str, Handler] = {
            **self._settings.commands(),
            "+FDT": self._transmit,
            "+FDR": partial(self._action, partial(self._ask, Request.RECEIVE)),
            dialect.spell("+FKS"): partial(self._action, self._kill),
            dialect.spell("+FCS"): partial(self._reading, self._current_session),
        }
        self.commands |= self._draft_commands() if dialect.is_draft else self._standard_commands()

    @property
    def awaiting(self) -> Awaiting:
        return self._session.host.awaiting if self._session else Awaiting.COMPUTER

    def dial(self, number: str) -> ResultCode | None:
        return self._begin(Side.CALLER, number)

    def answer(self) -> ResultCode | None:
        line = self._modem.line
        return (
            self._begin(Side.ANSWERER, None)
            if line.ringing or line.connection
            else ResultCode.NO_CARRIER
        )

    def stop(self) -> None:
        if self._session:
            self._session.host.stop()
            self._forget_session()

    def _draft_commands(self) -> dict[str, Handler]:
        model = self._modem.model
        return {
            "+FET": self._end_page,
            "+FAXERR": partial(self._reading, lambda: self._last_code.written(self._dialect)),
            "+FMFR": partial(self._reading, lambda: model.manufacturer),
            "+FMDL": partial(self._reading, lambda: model.product),
            "+FREV": partial(self._reading, lambda: REVISION),
        }

    def _standard_commands(self) -> dict[str, Handler]:
        sizes = self._dialect.numbers((self._modem.model.buffer_octets, RECEIVE_BUFFER))
        return {
            "+FIP": partial(self._action, self._initialise),
            "+FHS": partial(self._reading, lambda: self._last_code.written(self._dialect)),
            "+FBS": partial(self._reading, lambda: sizes),
        }

    def _begin(self, side: Side, number: str | None) -> ResultCode | None:
        if self._session:
            return ResultCode.ERROR
        host = Host(self._modem, self._dialect, self._settings, T30Engine(self._modem, side))
        self._session = T32Session(host)
        host.ask(Request.CONNECT)
        self._session.start(number, self._forget_session)
        return None

    def _forget_session(self) -> None:
        assert self._session is not None
        self._last_code, self._session = self._session.code or Hangup.NORMAL, None
        values = self._settings.values
        values |= {"+FIS": values["+FCC"], "+FCS": Parameters()}

    def _current_session(self) -> str:
        return self._dialect.numbers(self._settings.values.get("+FCS", Parameters()))

    def _reading(self, text: Callable[[], str], command: Command) -> ResultCode:
        if command.form is not Form.READ:
            return ResultCode.ERROR
        self._modem.say(text())
        return ResultCode.OK

    def _action(self, run: Callable[[], ResultCode | None], command: Command) -> ResultCode | None:
        if command.form is Form.RUN:
            return run()
        return ResultCode.OK if command.form is Form.TEST else ResultCode.ERROR

    def _ask(self, request: Request) -> ResultCode | None:
        return self._session.host.ask(request) if self._session else ResultCode.ERROR

    def _transmit(self, command: Command) -> ResultCode | None:
        """The draft lets +FDT set DF, VR, WD and LN on the way."""
        if command.form is not Form.SET or not self._dialect.is_draft:
            return self._action(partial(self._ask, Request.SEND), command)
        coding, resolution, width, length, *extra = [*command.value.split(","), "", "", ""]
        words = [resolution, "", width, length, coding]
        is_valid = not any(extra) and self._settings.assign("+FIS", words)
        return self._ask(Request.SEND) if is_valid else ResultCode.ERROR

    def _end_page(self, command: Command) -> ResultCode | None:
        if command.form is Form.TEST:
            self._modem.say("(0-2)")
            return ResultCode.OK
        number = command.number
        if command.form is not Form.SET or number is None or number not in PAGE_ENDINGS:
            return ResultCode.ERROR
        session = self._session
        return (
            session.host.ask(Request.END_PAGE, PAGE_ENDINGS[number])
            if session
            else ResultCode.ERROR
        )

    def _kill(self) -> ResultCode | None:
        return self._ask(Request.KILL) if self._session else ResultCode.OK

    def _initialise(self) -> ResultCode:
        if self._session:
            return ResultCode.ERROR
        self._settings.reset()
        return ResultCode.OK
