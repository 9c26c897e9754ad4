"""What the T.30 procedures run between: the line on one side and the computer on the other."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable
from enum import Enum, auto
from functools import partial

from faxemu.clock import Alarm
from faxemu.findings import Side
from faxemu.modem.at_channel import AtChannel
from faxemu.modem.class2.dialect import CAN, DC2, Dialect
from faxemu.modem.class2.hangups import Hangup
from faxemu.modem.class2.parameters import Parameters
from faxemu.modem.endpoint import XOFF, XON
from faxemu.t30 import timers
from faxemu.t30.call import Trace
from faxemu.t30.frames import Fcf
from faxemu.t30.result import Outcome
from faxemu.t30.transceiver import CallEnded, Steps
from firmware_sim.firmware.basics import basic_commands
from firmware_sim.firmware.class1 import Class1
from firmware_sim.firmware.class2.settings import T32Settings
from firmware_sim.firmware.class2.streams import Download, Upload
from firmware_sim.firmware.modem import LF, Awaiting, VirtualModem, hold_input
from firmware_sim.firmware.syntax import ResultCode
from firmware_sim.memory_link import MemoryLink
from firmware_sim.models import Model

MOST_HELD = 200  # reports that wait for the end of a page
LAST_DATA_SECONDS = 5.0  # that a stream may go on after the call has ended
_NO_ABORT = (LF, XON, XOFF, DC2)


class T30Engine:
    """Runs a T.30 procedure on the line, through a Class 1 modem that the computer never sees.

    When the procedure returns, the line is hung up and `on_done` is called.
    """

    def __init__(self, outer: VirtualModem, side: Side) -> None:
        self.at = AtChannel(Trace(side))
        self._clock = outer.clock
        self._alarm = Alarm(outer.clock)
        self._on_done: Callable[[], None] = lambda: None
        pump = _data_pump(outer)
        pump.on_change = lambda: self._alarm.after(0, self._run)
        self._link = MemoryLink(self.at, pump)

    def start(self, steps: Steps[None], on_done: Callable[[], None]) -> None:
        self.at.steps, self._on_done = steps, on_done
        self._run()

    def wake(self) -> None:
        """Something has happened that the procedure may be waiting for."""
        self._alarm.after(0, self._run)
        self.at.deadline = self._clock.now

    def interrupt(self) -> None:
        self.at.stop(Outcome.INTERRUPTED, "the computer aborted the call")
        self.wake()

    def stop(self) -> None:
        if not self._link.is_closed:
            self._link.close()
        self._alarm.cancel()

    def wait(self, is_ready: Callable[[], object], seconds: float) -> Steps[bool]:
        until = self.at.now + seconds
        while not is_ready() and self.at.now < until:
            yield until
        return bool(is_ready())

    def _run(self) -> None:
        if self._link.is_closed:
            return
        self._link.pump()
        self._alarm.cancel()
        if self.at.done:
            self._on_done()


def _data_pump(outer: VirtualModem) -> VirtualModem:
    """The hidden modem. It pads an underrun with zeros. RING stays with the outer modem."""
    model = Model(
        modulations=outer.model.modulations,
        answer_silence_ms=outer.model.answer_silence_ms,
        deaf_to=outer.model.deaf_to,
        underrun="pad",
    )
    on_ring = outer.line.on_ring
    pump = VirtualModem(outer.line, model, basic_commands, {"1": Class1})
    outer.line.on_ring = on_ring
    pump.settings |= {"E": (0,), "S7": outer.settings["S7"], "X": outer.settings["X"]}
    pump.select_class("1")
    return pump


class Request(Enum):
    CONNECT = auto()  # D or A
    SEND = auto()  # +FDT
    END_PAGE = auto()  # +FET
    RECEIVE = auto()  # +FDR
    KILL = auto()  # +FKS


class HungUp(CallEnded):
    """The call ends for a reason that has its own code."""

    def __init__(self, code: Hangup) -> None:
        super().__init__(code.outcome, code.text)
        self.code = code


class Host:
    """The computer, as the procedures see it: its commands, its pages, and reports to it.

    `request` is the command that awaits its result. Reports and results are held back while
    page data is flowing.
    """

    def __init__(
        self, modem: VirtualModem, dialect: Dialect, settings: T32Settings, engine: T30Engine
    ) -> None:
        self.dialect = dialect
        self.settings = settings
        self.engine = engine
        self.request: Request | None = None
        self.allowed: tuple[Request, ...] = (Request.CONNECT,)
        self.upload: Upload | None = None
        self.download: Download | None = None
        self._modem = modem
        self._is_ending = False
        self._reports: deque[str] = deque(maxlen=MOST_HELD)
        self._result: Callable[[], None] | None = None
        self._alarm = Alarm(modem.clock)

    # The computer's side

    @property
    def awaiting(self) -> Awaiting:
        upload, download = self.upload, self.download
        is_idle = self._modem.reader is None
        if upload and (is_idle or (upload.is_open and not upload.buffer)):
            return Awaiting.OVERDUE
        if download and download.is_open and not download.is_flowing:
            return Awaiting.OVERDUE
        return Awaiting.COMPUTER if is_idle else Awaiting.LINE

    def ask(self, request: Request, ending: Fcf | None = None) -> ResultCode | None:
        if request not in self.allowed and request is not Request.KILL:
            return ResultCode.ERROR
        self.request, self.allowed = request, ()
        self._modem.reader = self._read_abort
        if request is Request.KILL:
            self._abort()
        elif self.upload and request is Request.SEND:
            self.upload.open()
        elif self.upload:
            self.upload.ending = ending
        self.engine.wake()
        return None

    def stop(self) -> None:
        self.engine.stop()
        self._alarm.cancel()
        if self.download:
            self.download.stop()

    def _read_abort(self, data: bytes) -> int:
        if data[:1] not in _NO_ABORT:
            self._abort()
        return 1

    def _abort(self) -> None:
        self._modem.reader = hold_input
        if not self._is_ending:
            self._is_ending = True
            self.engine.interrupt()

    def _on_upload(self) -> None:
        upload = self.upload
        assert upload is not None
        if self._is_ending:
            upload.take(len(upload.buffer))
        if not upload.is_open:
            self._modem.pages_taken += not Parameters(*self.settings.values["+FCS"]).ecm
            self._on_stream_end()
        self.engine.wake()

    def _on_stream_end(self) -> None:
        # Some programs send the next command straight after a page.
        self._modem.reader = hold_input if self.upload or self._is_ending else self._read_abort
        self._flush()

    # The procedures' side

    def report(self, name: str, value: str | Iterable[int] | None = None) -> None:
        if not (value is None or isinstance(value, str)):
            value = self.dialect.numbers(value)
        self._reports.append(self.dialect.spell(name) + ("" if value is None else f":{value}"))
        self._flush()

    def finish(self, result: ResultCode, *allowed: Request) -> None:
        """End the command under way, and say which may follow it."""
        self.request = None
        self._result = partial(self._give_result, result, allowed)
        self._flush()

    def await_request(self, or_else: Hangup) -> Steps[Request]:
        yield from self.engine.wait(lambda: self.request, timers.T1)
        if self.request is None:
            raise HungUp(or_else)
        return self.request

    def begin_upload(self) -> Upload:
        self.upload = Upload(self._modem, self.dialect, self.settings, self._on_upload)
        self.upload.open()
        return self.upload

    def ask_for_more(self) -> None:
        """Answer a DLE ETX, once all the data before it has gone."""
        upload = self.upload
        if upload and self.request and not (upload.is_open or upload.buffer or upload.ending):
            self.finish(ResultCode.OK, Request.SEND, *[Request.END_PAGE] * self.dialect.is_draft)

    def begin_download(self, pace: float | None) -> Download:
        self.download = Download(self._modem, self.settings, pace, self._abort, self._on_stream_end)
        return self.download

    def refuse_aborts(self) -> None:
        """The call is ending anyway."""
        self._is_ending, self.allowed = True, ()

    def end(self, code: Hangup | None, result: ResultCode, then: Callable[[], None]) -> None:
        """Report the end of the call once no page is flowing. CAN asks a sender to stop."""
        self.refuse_aborts()
        is_awaited = self.request is not None or self._result is not None

        def give_result() -> None:
            self._alarm.cancel()
            then()
            if is_awaited:
                self._modem.finish(result)

        self.request, self._result = None, give_result
        self._alarm.after(LAST_DATA_SECONDS, self._cut_streams)
        if self.download:
            self.download.complete()
        if self.upload and self.upload.is_open:
            self._modem.send(CAN)
            self.upload.take(len(self.upload.buffer))
        if code is not None:
            self.report("+FHS", code.written(self.dialect))
        self._flush()

    def _cut_streams(self) -> None:
        self.upload = None
        if self.download:
            self.download.discard()
        self._flush()

    def _give_result(self, result: ResultCode, allowed: tuple[Request, ...]) -> None:
        self.allowed = allowed
        self._modem.finish(result)

    def _flush(self) -> None:
        if any(stream and stream.is_open for stream in (self.upload, self.download)):
            return
        while self._reports:
            self._modem.say(self._reports.popleft())
        give_result, self._result = self._result, None
        if give_result:
            give_result()
