"""The work of `faxemu modem`: a server put together from options, and run until it is stopped."""

from __future__ import annotations

import re
import signal
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import cycle
from pathlib import Path

from faxemu.analysis.examine import examine
from faxemu.capture.importers import read_capture
from faxemu.capture.writers import open_capture
from faxemu.documents import Document
from faxemu.errors import InputError
from faxemu.t30.result import CallResult
from firmware_sim.blame import explained
from firmware_sim.far_ends import load_far_end
from firmware_sim.faults import Faults, Injection
from firmware_sim.line.interface import Line
from firmware_sim.models import PLAIN_MODEM, load_model
from firmware_sim.server import CallInfo, Observer, Server
from firmware_sim.server.loop import FAR_END_NUMBER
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


def serve(
    options: ModemOptions, show: Callable[[str], None], *, live: bool, report: bool
) -> dict[str, object]:
    """Serve until a signal or the last call. With `report`, the calls are analysed afterwards,
    from a capture, so that doing it takes neither memory nor time from calls in progress."""
    counter = _CallCounter(options.calls, keeps_calls=report)
    observers: list[Observer] = [counter]
    with tempfile.TemporaryDirectory(prefix="faxemu-") as scratch:
        spool = Path(scratch, "calls.faxcap")
        with ExitStack() as stack:
            view = stack.enter_context(closing(LiveView(show)))
            recorders = stack.enter_context(ExitStack())  # closed after the server
            server = Server(
                faults=options.faults,
                observers=observers,
                fast=options.fast,
                min_page_seconds=options.min_page_seconds,
            )
            stack.enter_context(stopping_on_signals(server))
            stack.enter_context(server)
            ports = add_modems(server, options, view)
            for path, serial in ((options.capture, True), (spool if report else None, False)):
                if path:
                    writer = open_capture(path, file_mode=options.file_mode)
                    recorder = Recorder(writer, serial=serial)
                    observers.append(recorders.enter_context(closing(recorder)))
            if live:
                observers.append(view)
            for port in ports:
                view.say(f"modem {port.number} is on {port.name}")
            counter.on_last = partial(server.stop, CLOSING_SECONDS)
            server.run()
        calls = _analysed(spool, counter.calls) if counter.calls else []
    modems = [{"number": port.number, "port": port.name} for port in ports]
    return {"modems": modems, "stalls": server.stalls, "calls": calls}


def add_modems(
    server: Server,
    options: ModemOptions,
    view: LiveView,
    line_for: Callable[[str], str | Line] = str,
) -> list[ServedPort]:
    """Add the modems and the far end of `options`. `line_for` gives the line of each number."""
    texts = [*options.links, *options.addresses]
    models = [load_model(name) for name in options.models] or [PLAIN_MODEM]
    if len(models) not in (1, len(texts)):
        raise InputError("give --model once for all the modems, or once for each")
    far_end = load_far_end(options.far_end) if options.far_end is not None else None
    document = Document(options.call_with) if options.call_with else None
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
    if far_end:
        machine = server.add_far_end(
            far_end, options.inbox, partial(_show_result, view), file_mode=options.file_mode
        )
        if document:
            machine.call_with(document, ports[0])
        view.say(f"far end {FAR_END_NUMBER} ({far_end.profile.name}) takes all other numbers")
    return ports


def _show_result(view: LiveView, serial: int, result: CallResult) -> None:
    files = "".join(f", in {path}" for path in result.files)
    view.say(f"call {serial}: far end: {result.outcome}: {result.detail}{files}")


@contextmanager
def stopping_on_signals(server: Server) -> Iterator[None]:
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
