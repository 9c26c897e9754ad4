"""The work of `faxemu modem`: a server put together from options, and run until it is stopped."""

from __future__ import annotations

import re
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory

from faxemu.analysis.examine import examine
from faxemu.capture.call import Source
from faxemu.capture.importers import read_capture
from faxemu.capture.writers import open_capture
from faxemu.closeable import Closeable
from faxemu.documents import Document
from faxemu.errors import InputError
from faxemu.t30.result import CallResult
from firmware_sim.blame import explained
from firmware_sim.far_ends import load_far_end
from firmware_sim.faults import Faults, Injection
from firmware_sim.line.interface import Line
from firmware_sim.models import PLAIN_MODEM, load_model
from firmware_sim.server import CallInfo, Observer, Server
from firmware_sim.server.loop import FAR_END_NUMBER, Service
from firmware_sim.server.observers import LiveView, Recorder
from firmware_sim.server.port import ServedPort

NUMBERED = re.compile(r"([0-9*#]+)=(.*)", re.DOTALL)
ADDRESS = re.compile(r"(?:\[?(.+?)\]?:)?([0-9]{1,5})")
CLOSING_SECONDS = 5.0  # for programs to close their ports after the last call
STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP")


@dataclass(frozen=True)
class ModemOptions:
    """The options of `faxemu modem`, as they were typed."""

    links: Sequence[str]
    addresses: Sequence[str]
    models: Sequence[str]
    far_end: str | None
    inbox: Path
    call_with: Sequence[Path]
    faults: Faults
    capture: Path | None
    calls: int | None
    fast: bool
    min_page_seconds: float
    file_mode: int | None = None
    number: str | None = None  # that a far end on SIP dials


class _CallCounter(Observer):
    def __init__(self, most: int | None, *, keeps_calls: bool) -> None:
        self.on_last: Callable[[], None] = lambda: None
        self.calls: dict[CallInfo, list[Injection]] = {}
        self._left = most
        self._keeps_calls = keeps_calls

    def started(self, call: CallInfo) -> None:
        if self._keeps_calls:
            self.calls[call] = []

    def injected(self, call: CallInfo, injection: Injection) -> None:
        if self._keeps_calls:
            self.calls[call].append(injection)

    def ended(self, call: CallInfo, seconds: float) -> None:
        if self._left is not None:
            self._left -= 1
            if self._left == 0:
                self.on_last()


class Audience(Closeable):
    """Those who watch the calls: the live view, the captures and the count for `--calls`.

    With `report`, the calls are analysed afterwards, from a capture, so that doing it takes
    neither memory nor time from calls in progress.
    """

    def __init__(
        self, options: ModemOptions, show: Callable[[str], None], *, live: bool, report: bool
    ) -> None:
        self._file_mode, self._has_report = options.file_mode, report
        self._counter = _CallCounter(options.calls, keeps_calls=report)
        self._stack = ExitStack()
        self.scratch = Path(self._stack.enter_context(TemporaryDirectory(prefix="faxemu-")))
        self._spool = self.scratch / "calls.faxcap"
        self.view = self._stack.enter_context(closing(LiveView(show)))
        self._recorders = self._stack.enter_context(ExitStack())
        self.observers: list[Observer] = [self._counter, *[self.view] * live]

    def attend(self, server: Service, capture: Path | None, source: Source = Source.LINE) -> None:
        """Open the captures, and see that the server stops after the last call."""
        for path, serial in ((capture, True), (self._spool if self._has_report else None, False)):
            if path:
                writer = open_capture(path, source, file_mode=self._file_mode)
                recorder = Recorder(writer, serial=serial)
                self.observers.append(self._recorders.enter_context(closing(recorder)))
        self._counter.on_last = partial(server.stop, CLOSING_SECONDS)

    def show_result(self, serial: int, result: CallResult) -> None:
        files = "".join(f", in {path}" for path in result.files)
        self.view.say(f"call {serial}: far end: {result.outcome}: {result.detail}{files}")

    def analysed(self) -> list[dict[str, object]]:
        """For when the server is closed."""
        self._recorders.close()
        return _analysed(self._spool, self._counter.calls) if self._counter.calls else []

    def close(self) -> None:
        self._stack.close()


def serve(
    options: ModemOptions, show: Callable[[str], None], *, live: bool, report: bool
) -> dict[str, object]:
    """Serve modems on the simulated line, until a signal or the last call."""
    with Audience(options, show, live=live, report=report) as audience:
        server = Server(
            faults=options.faults,
            observers=audience.observers,
            fast=options.fast,
            min_page_seconds=options.min_page_seconds,
        )
        with stopping_on_signals(server), server:
            far_end = load_far_end(options.far_end) if options.far_end is not None else None
            document = Document(options.call_with) if options.call_with else None
            ports = add_modems(server, options)
            if far_end:
                machine = server.add_far_end(
                    far_end, options.inbox, audience.show_result, file_mode=options.file_mode
                )
                if document:
                    machine.call_with(document, ports[0])
                name = far_end.profile.name
                audience.view.say(f"far end {FAR_END_NUMBER} ({name}) takes all other numbers")
            audience.attend(server, options.capture)
            for port in ports:
                audience.view.say(f"modem {port.number} is on {port.name}")
            server.run()
        calls = audience.analysed()
    modems = [{"number": port.number, "port": port.name} for port in ports]
    return {"modems": modems, "stalls": server.stalls, "calls": calls}


def add_modems(
    server: Server, options: ModemOptions, line_for: Callable[[str], str | Line] = str
) -> list[ServedPort]:
    """Add the modems of `options`. `line_for` gives the line of each number."""
    texts = [*options.links, *options.addresses]
    models = [load_model(name) for name in options.models] or [PLAIN_MODEM]
    if len(models) not in (1, len(texts)):
        raise InputError("give --model once for all the modems, or once for each")
    ports: list[ServedPort] = []
    for index, (text, model) in enumerate(zip(texts, cycle(models))):
        number, place = parts.groups() if (parts := NUMBERED.fullmatch(text)) else (index + 1, text)
        line = line_for(str(number))
        if index < len(options.links):
            ports.append(server.add_pty(line, link=place, model=model))
        elif address := ADDRESS.fullmatch(place):
            host, port = address[1] or "127.0.0.1", int(address[2])
            ports.append(server.add_tcp(line, host=host, port=port, model=model))
        else:
            raise InputError(f"--tcp takes PORT or HOST:PORT, not {place!r}")
    return ports


@contextmanager
def stopping_on_signals(server: Service) -> Iterator[None]:
    with ExitStack() as stack:
        for number in (signal.Signals[n] for n in STOP_SIGNALS if n in signal.Signals.__members__):
            # Under nohup, SIGHUP stays ignored.
            if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:
                before = signal.signal(number, lambda *_: server.stop())
                stack.callback(signal.signal, number, before)
        yield


def _analysed(capture: Path, calls: dict[CallInfo, list[Injection]]) -> list[dict[str, object]]:
    reports = []
    for (info, injections), call in zip(calls.items(), read_capture(capture), strict=True):
        verdict = examine(call)
        injected = [
            {
                "spec": injection.spec,
                "t": round(injection.t, 3),
                "target": injection.target,
                "explains": sorted({finding.rule for finding in explained(verdict, injection)}),
            }
            for injection in injections
        ]
        ends = {"caller": info.caller, "answerer": info.answerer}
        reports.append(ends | verdict.to_json() | {"injected": injected})
    return reports
