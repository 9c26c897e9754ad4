"""The commands of Class 2 and 2.0 (T.32 8.3)."""

from __future__ import annotations

from functools import partial

from faxemu.findings import Side
from faxemu.modem.class2.dialect import DIALECTS, PAGE_ENDINGS
from faxemu.modem.class2.hangups import Hangup
from faxemu.modem.class2.parameters import Parameters
from faxemu.t30.frames import Fcf
from firmware_sim.firmware.basics import REVISION
from firmware_sim.firmware.class2.host import Host, Request, T30Engine
from firmware_sim.firmware.class2.session import T32Session
from firmware_sim.firmware.class2.settings import T32Settings
from firmware_sim.firmware.class2.streams import RECEIVE_BUFFER
from firmware_sim.firmware.modem import Awaiting, Handler, VirtualModem
from firmware_sim.firmware.syntax import Command, ResultCode


class Class2:
    def __init__(self, modem: VirtualModem) -> None:
        self._modem = modem
        self._dialect = dialect = DIALECTS[modem.service_class]
        self._settings = T32Settings(modem, dialect)
        self._session: T32Session | None = None
        self._last_code = Hangup.NORMAL
        extended, send = modem.extended, partial(self._ask, Request.SEND)
        self.commands: dict[str, Handler] = {
            **self._settings.commands(),
            "+FDR": extended(run=partial(self._ask, Request.RECEIVE), test=""),
            dialect.spell("+FKS"): extended(run=self._kill, test=""),
            dialect.spell("+FCS"): extended(read=self._current_session),
        }
        hangup_code = extended(read=lambda: self._last_code.written(dialect))
        if dialect.is_draft:
            self.commands |= {
                "+FDT": extended(run=send, assign=self._send_in_format, test=""),
                "+FET": extended(assign=self._end_page, test="(0-2)"),
                "+FAXERR": hangup_code,
                "+FMFR": extended(read=lambda: modem.model.manufacturer),
                "+FMDL": extended(read=lambda: modem.model.product),
                "+FREV": extended(read=lambda: REVISION),
            }
        else:
            buffer_sizes = dialect.numbers((modem.model.buffer_octets, RECEIVE_BUFFER))
            self.commands |= {
                "+FDT": extended(run=send, test=""),
                "+FIP": extended(run=self._initialise, test=""),
                "+FHS": hangup_code,
                "+FBS": extended(read=lambda: buffer_sizes),
            }

    @property
    def awaiting(self) -> Awaiting:
        return self._session.host.awaiting if self._session else Awaiting.COMPUTER

    def dial(self, number: str) -> ResultCode | None:
        return self._begin(Side.CALLER, number)

    def answer(self) -> ResultCode | None:
        if not (self._modem.line.ringing or self._modem.line.connection):
            return ResultCode.NO_CARRIER
        return self._begin(Side.ANSWERER, None)

    def stop(self) -> None:
        if self._session:
            self._session.host.stop()
            self._forget_session()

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

    def _ask(self, request: Request, ending: Fcf | None = None) -> ResultCode | None:
        return self._session.host.ask(request, ending) if self._session else ResultCode.ERROR

    def _send_in_format(self, command: Command) -> ResultCode | None:
        """In Class 2, +FDT may also set DF, VR, WD and LN."""
        coding, resolution, width, length, *extra = [*command.value.split(","), "", "", ""]
        words = [resolution, "", width, length, coding]
        is_valid = not any(extra) and self._settings.assign("+FIS", words)
        return self._ask(Request.SEND) if is_valid else ResultCode.ERROR

    def _end_page(self, command: Command) -> ResultCode | None:
        if command.number is None or command.number not in PAGE_ENDINGS:
            return ResultCode.ERROR
        return self._ask(Request.END_PAGE, PAGE_ENDINGS[command.number])

    def _kill(self) -> ResultCode | None:
        return self._ask(Request.KILL) if self._session else ResultCode.OK

    def _initialise(self) -> ResultCode:
        if self._session:
            return ResultCode.ERROR
        self._settings.reset()
        return ResultCode.OK
