"""The work of `faxemu modem`: a server put together from options, and run until it is stopped."""

from __future__ import annotations

import re
import signal
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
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
from firmware_sim.models import PLAIN_MODEM, Model, load_model
from firmware_sim.server import CallInfo, Observer, Server
from firmware_sim.server.loop import FAR_END_NUMBER
from firmware_sim.server.observers import LiveView, Recorder
from firmware_sim.server.port import ServedPort

NUMBERED = re.compile(r"(?:([0-9*#]+)=)?(.*)", re.DOTALL)
ADDRESS = re.compile(r"(?:\[?(.+?)\]?:)?([0-9]{1,5})")
CLOSING_SECONDS = 5.0  # for programs to put their modems to rest after the last call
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
    def __init__(self, most: int | None, *, remembers: bool) -> None:
        self.calls: list[CallInfo] = []
        self.on_last: Callable[[], None] = lambda: None
        self.injections: defaultdict[CallInfo, list[Injection]] = defaultdict(list)
        self._left = most
        self._remembers = remembers

    def started(self, call: CallInfo) -> None:
        if self._remembers:
            self.calls.append(call)

    def injected(self, call: CallInfo, injection: Injection) -> None:
        if self._remembers:
            self.injections[call].append(injection)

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
    counter = _CallCounter(options.calls, remembers=report)
    observers: list[Observer] = [counter]
    with tempfile.TemporaryDirectory(prefix="faxemu-") as scratch:
        spool = Path(scratch, "calls.faxcap")
        with ExitStack() as stack:
            view = stack.enter_context(closing(LiveView(show)))
            recorders = stack.enter_context(ExitStack())  # closed after the server's last words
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
        calls = _analysed(spool, counter) if counter.calls else []
    modems = [{"number": port.number, "port": port.name} for port in ports]
    return {"modems": modems, "stalls": server.stalls, "calls": calls}


def add_modems(
    server: Server,
    options: ModemOptions,
    view: LiveView,
    line_for: Callable[[str], str | Line] = str,
) -> list[ServedPort]:
    makers = [(partial(_add_pty, server), text) for text in options.links]
    makers += [(partial(_add_tcp, server), text) for text in options.addresses]
    models = [load_model(name) for name in options.models] or [PLAIN_MODEM]
    if len(models) not in (1, len(makers)):
        raise InputError("give --model once for all the modems, or once for each")
    far_end = load_far_end(options.far_end) if options.far_end is not None else None
    document = Document(options.call_with) if options.call_with else None
    ports = []
    for index, (make, text) in enumerate(makers):
        parts = NUMBERED.fullmatch(text)
        assert parts is not None
        ports.append(
            make(line_for(parts[1] or str(index + 1)), parts[2], models[index % len(models)])
        )
    if far_end:
        machine = server.add_far_end(
            far_end, options.inbox, partial(_show_result, view), file_mode=options.file_mode
        )
        if document:
            machine.call_with(document, ports[0])
        view.say(f"far end {FAR_END_NUMBER} ({far_end.profile.name}) takes all other numbers")
    return ports


def _add_pty(server: Server, number: str | Line, link: str, model: Model) -> ServedPort:
    return server.add_pty(number, link=link, model=model)


def _add_tcp(server: Server, number: str | Line, address: str, model: Model) -> ServedPort:
    parts = ADDRESS.fullmatch(address)
    if parts is None:
        raise InputError(f"--tcp takes PORT or HOST:PORT, not {address!r}")
    return server.add_tcp(number, host=parts[1] or "127.0.0.1", port=int(parts[2]), model=model)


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


def _analysed(capture: Path, counter: _CallCounter) -> list[dict[str, object]]:
    reports = []
    for info, call in zip(counter.calls, read_capture(capture), strict=True):
        verdict = examine(call)
        injected = [
            {
                "spec": injection.spec,
                "t": round(injection.t, 3),
                "target": injection.target,
                "explains": sorted({finding.rule for finding in explained(verdict, injection)}),
            }
            for injection in counter.injections[info]
        ]
        ends = {"caller": info.caller, "answerer": info.answerer}
        reports.append(ends | verdict.to_json() | {"injected": injected})
    return reports
