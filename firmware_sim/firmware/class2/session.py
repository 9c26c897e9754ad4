"""One call, from D or A to the hang-up code."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from faxemu.findings import Side
from faxemu.modem.call import Class1Call
from faxemu.modem.class2.hangups import Hangup
from faxemu.modem.settings import Flow, built_in_settings
from faxemu.t30 import timers
from faxemu.t30.call import CallOptions
from faxemu.t30.capabilities import Capabilities
from faxemu.t30.fields import Field
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.grammar import DIS_OR_DTC
from faxemu.t30.link import Disconnected
from faxemu.t30.pages import Incoming, PageList
from faxemu.t30.phase_b import await_dis, capabilities_in, dis_frames, dtc_frames
from faxemu.t30.result import Outcome
from faxemu.t30.transceiver import CallEnded, Steps
from firmware_sim.firmware.class2.host import Host, HungUp
from firmware_sim.firmware.class2.link import ReportingLink
from firmware_sim.firmware.class2.receiving import PageDriver, PageReceiving
from firmware_sim.firmware.class2.sending import PageSending
from firmware_sim.firmware.syntax import ResultCode

_DIAL_RESULTS = {Outcome.BUSY: ResultCode.BUSY, Outcome.NO_ANSWER: ResultCode.NO_ANSWER}
_UNANSWERED: dict[int | None, Hangup] = {
    Fcf.DCS: Hangup.DCS_UNANSWERED,
    Fcf.MPS: Hangup.MPS_UNANSWERED,
    Fcf.EOP: Hangup.EOP_UNANSWERED,
    Fcf.EOM: Hangup.EOM_UNANSWERED,
}
_WRONGLY_ANSWERED: dict[int | None, Hangup] = {
    Fcf.DCS: Hangup.INVALID_FOR_DCS,
    Fcf.MPS: Hangup.INVALID_FOR_MPS,
    Fcf.EOP: Hangup.INVALID_FOR_EOP,
    Fcf.EOM: Hangup.INVALID_FOR_EOM,
}


class T32Session:
    """`code` stays None if the call never got as far as T.30."""

    def __init__(self, host: Host) -> None:
        self.host = host
        self.code: Hangup | None = None
        self._result = ResultCode.OK
        self._settings = host.settings
        self._modem_settings = replace(built_in_settings()["generic"], flow=Flow.HARDWARE)
        self._driver = PageDriver(host.engine.at, self._modem_settings)
        self._link = ReportingLink(self._driver, host)

    def start(self, number: str | None, on_end: Callable[[], None]) -> None:
        self.host.engine.start(
            self._connect(number), lambda: self.host.end(self.code, self._result, on_end)
        )

    def _connect(self, number: str | None) -> Steps[None]:
        call = Class1Call(
            self.host.engine.at, self._modem_settings, self._call_options(), lambda *_: self._run()
        )
        call.driver = self._driver
        try:
            yield from call.answer() if number is None else call.dial(number)
        except CallEnded as end:
            self._result = _DIAL_RESULTS.get(end.outcome, ResultCode.NO_CARRIER)

    def _run(self) -> Steps[None]:
        link = self._link
        try:
            yield from self._call() if link.trace.side is Side.CALLER else self._answer()
            self.code, owes_dcn = Hangup.NORMAL, self._driver.receiving is None
        except CallEnded as end:
            self.code = self._code_for(end)
            owes_dcn = link.is_connected and not isinstance(end, Disconnected)
        self.host.refuse_aborts()
        with suppress(CallEnded):
            if owes_dcn:
                yield from link.disconnect()

    def _call(self) -> Steps[None]:
        self._link.connect()
        dis = yield from await_dis(self._link, timers.T1)
        if dis is None:
            raise HungUp(Hangup.NO_DIS)
        yield from self._send_or_poll(dis)

    def _answer(self) -> Steps[None]:
        has_document = bool(self._settings["+FLP"])
        options = self._call_options()
        yield from self._receive(options, dis_frames(options, has_document), may_send=has_document)

    def _send_or_poll(self, first_dis: Capabilities) -> Steps[None]:
        self._driver.receiving = None
        dis = yield from PageSending(self._link, self._driver, self.host, first_dis).run()
        if dis is None:
            return
        if Field.HAS_DOCUMENT not in dis.fif:
            raise HungUp(Hangup.INCOMPATIBLE)
        texts = self._settings.texts
        options = replace(self._call_options(), ident=texts["+FPI"], incoming=Incoming(PageList()))
        credentials = replace(options, password=texts["+FPW"], polling_address=texts["+FPA"])
        yield from self._receive(options, dtc_frames(credentials, dis), may_send=False)

    def _receive(self, options: CallOptions, dis: list[Frame], *, may_send: bool) -> Steps[None]:
        receiver = PageReceiving(self._link, self._driver, self.host, options, dis).receiver
        dtc = yield from receiver.run()
        if dtc and not may_send:
            raise HungUp(Hangup.INCOMPATIBLE)
        if dtc:
            yield from self._send_or_poll(capabilities_in(self._link, dtc))

    def _call_options(self) -> CallOptions:
        incoming = Incoming(PageList()) if self._settings["+FCR"] else None
        return CallOptions(
            self._settings.profile(), incoming=incoming, ident=self._settings.texts["+FLI"]
        )

    def _code_for(self, end: CallEnded) -> Hangup:
        if isinstance(end, HungUp):
            return end.code
        if end.outcome is Outcome.INTERRUPTED:
            return Hangup.ABORTED
        last = self._link.last_sent
        if receiving := self._driver.receiving:
            return self._receivers_code(end, receiving, last)
        return self._senders_code(end, last)

    def _senders_code(self, end: CallEnded, last: Frame | None) -> Hangup:
        heard = self._link.last_heard
        if last is None:
            return Hangup.DCN_FOR_DIS
        command = last.second_fcf if last.fcf in (Fcf.PPS, Fcf.EOR) else last.fcf
        if end.outcome is Outcome.TRAINING_FAILED:
            return Hangup.TRAINING_FAILED
        if end.outcome is Outcome.TOO_MANY_ERRORS:
            return Hangup.SEND_PHASE_C
        if end.outcome is Outcome.DISCONNECTED:
            return Hangup.DCN_FOR_DCS if command is Fcf.DCS else Hangup.DCN_FOR_PAGE
        if command is Fcf.DCS and heard and heard.fcf in DIS_OR_DTC:
            return Hangup.DCS_IGNORED
        return (_WRONGLY_ANSWERED if heard else _UNANSWERED).get(command, Hangup.SEND_PHASE_D)

    def _receivers_code(
        self, end: CallEnded, receiving: PageReceiving, last: Frame | None
    ) -> Hangup:
        in_phase_b = last is None or last.fcf in (*DIS_OR_DTC, Fcf.FTT, Fcf.CRP)
        if end.outcome is Outcome.DISCONNECTED:
            return Hangup.DCN_FOR_OFFER if in_phase_b else Hangup.DCN_AFTER_PAGE
        if end.outcome is Outcome.NO_FAX:
            return Hangup.NO_HANDSHAKE
        if end.outcome is Outcome.NO_RESPONSE:
            return Hangup.NO_DCS
        if end.outcome is not Outcome.NO_COMMAND:
            return Hangup.RECEIVE_PHASE_B if in_phase_b else Hangup.RECEIVE_PHASE_C
        if receiving.receiver.ending is Fcf.EOM:
            return Hangup.SILENT_AFTER_EOM
        return Hangup.RECEIVE_PHASE_D if receiving.is_mid_page else Hangup.NO_PAGE
