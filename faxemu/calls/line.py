"""A modem or a SIP line, ready for calls, and what records them."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import cycle
from pathlib import Path
from threading import Event, Lock
from typing import Any, Protocol, Self, Unpack

from faxemu.calls.frame_log import FrameLog
from faxemu.calls.keywords import LineKeywords, ModemChoice
from faxemu.capture.call import Source
from faxemu.capture.writers import Writer, open_capture, open_packet_capture
from faxemu.closeable import Closeable
from faxemu.documents.writers.files import check_file_mode
from faxemu.errors import InputError, PortError
from faxemu.findings import Side
from faxemu.modem.at_channel import AtChannel
from faxemu.modem.call import ModemCall
from faxemu.modem.port import is_sip_port, open_port
from faxemu.modem.probe import ModemInfo, examine
from faxemu.modem.settings import SERVICE_CLASSES, ModemSettings, load_modem_settings
from faxemu.t30 import events
from faxemu.t30.call import CallOptions, Trace
from faxemu.t30.events import handler_for
from faxemu.t30.result import CallResult
from faxemu.t30.signals import FrameSignal, Signal
from faxemu.t30.transceiver import CallEnded

# The protocol needs the interpreter several times within a gap that T.30 holds to 75 +/- 20 ms.
# At Python's usual 5 ms a turn, a page being coded beside it would stretch that gap.
SWITCH_INTERVAL = 0.0005
# Threads that decode and store pages for many lines. More would only take turns from the protocol.
MOST_WORKERS = 2
MOST_LINES = 250  # a little over the most that were measured on one core
FILES_OF_A_LINE, OTHER_FILES = 8, 256

_switching = Lock()
_usual_intervals: list[float] = []  # one for each open line; the first is the program's own


@contextmanager
def quick_thread_switches() -> Iterator[None]:
    """Lines may be open on several threads, and close in any order."""
    with _switching:
        _usual_intervals.append(sys.getswitchinterval())
        sys.setswitchinterval(min(SWITCH_INTERVAL, _usual_intervals[0]))
    try:
        yield
    finally:
        with _switching:
            interval = _usual_intervals.pop()
            if not _usual_intervals:
                sys.setswitchinterval(interval)


def allow_files_for(lines: int) -> None:
    """Let this process open the files that so many lines need. Raises InputError."""
    if sys.platform != "win32":
        import resource

        needed = FILES_OF_A_LINE * lines + OTHER_FILES
        allowed, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= most < needed:
            raise InputError(f"{lines} lines need {needed} open files, and ulimit allows {most}")
        if 0 <= allowed < needed:
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed, most))


def modem_settings(modem: ModemChoice) -> ModemSettings | None:
    return load_modem_settings(modem) if isinstance(modem, str | Path) else modem


class FinishedCall(Protocol):
    """A call that has ended, on a modem or on a SIP line."""

    offered_v34: bool

    @property
    def result(self) -> CallResult: ...

    @property
    def went_off_hook(self) -> bool: ...


class CallPort(Protocol):
    """It runs the kind of call that `call_maker` gives for it."""

    def __enter__(self) -> Self: ...

    def __exit__(self, *exception: object) -> None: ...

    def close(self) -> None: ...

    def run(self, call: Any, stop: Event, /) -> None: ...


def open_call_port(port: str | Path, settings: ModemSettings | None, **options: Any) -> CallPort:
    """`options` are those of `SipPort` or `Switchboard`. Raises InputError or PortError."""
    if not is_sip_port(port):
        return open_port(port, settings, **options)
    from faxemu.voip.port import SipPort  # It brings in the demodulators.
    from faxemu.voip.switchboard import Switchboard

    return (Switchboard if "lines" in options else SipPort)(str(port), **options)


def call_maker(port: str | Path, **for_modem: Any) -> Callable[..., FinishedCall]:
    """`SipCall` or `ModemCall`, which take the same arguments but for those `for_modem`."""
    if not is_sip_port(port):
        return partial(ModemCall, **for_modem)
    from faxemu.voip.call import SipCall

    return SipCall


class Line(Closeable):
    """An open port, with the thread that codes pages and the capture that records calls.

    The port is opened before the capture, so that a busy port leaves no empty file behind.
    With more `lines` than one, the calls are made on the lines that `split` gives.
    """

    def __init__(self, port: str | Path, lines: int = 1, **keywords: Unpack[LineKeywords]) -> None:
        service_class, capture = keywords.get("service_class"), keywords.get("capture")
        file_mode = keywords.get("file_mode")
        check_file_mode(file_mode)
        if service_class not in (None, *SERVICE_CLASSES) and not is_sip_port(port):
            raise InputError(f"the class must be one of {', '.join(SERVICE_CLASSES)}")
        self.stop = keywords.get("stop") or Event()
        self.result = CallResult()  # of the call under way, or else the last
        self._settings = modem_settings(keywords.get("modem"))
        self.report = handler_for(keywords.get("progress"), keywords.get("on_event"))
        self._capture: Writer | None = None
        self._lines = lines
        with ExitStack() as stack:
            stack.enter_context(quick_thread_switches())
            self.worker = stack.enter_context(ThreadPoolExecutor(1, "faxemu-pages"))
            if packets := open_packet_capture(
                capture, is_sip=is_sip_port(port), file_mode=file_mode
            ):
                stack.callback(packets.close)
            elif capture is not None and lines > 1:
                raise InputError("with --lines, the capture must be a .pcap file")
            media, sip_listen = keywords.get("media"), keywords.get("sip_listen")
            port_options = {"media": media, "sip_listen": sip_listen, "packets": packets}
            several = {"lines": lines} if lines > 1 else {}
            self._open = partial(open_call_port, port, self._settings, **port_options, **several)
            self._port = stack.enter_context(self._open())
            if capture is not None and packets is None:
                self._capture = open_capture(capture, Source.MODEM, file_mode=file_mode)
                stack.callback(self._capture.close)
            self._resources = stack.pop_all()
        is_recorded = self._capture is not None
        self._make_call = call_maker(port, service_class=service_class, record_serial=is_recorded)

    def close(self) -> None:
        self._resources.close()

    def split(self, stop: Event) -> Iterator[Line]:
        """Each line of a port that has several, for a thread of its own. They share its close."""
        workers = [self.worker] + [
            self._resources.enter_context(ThreadPoolExecutor(1, "faxemu-pages"))
            for _ in range(min(self._lines, MOST_WORKERS) - 1)
        ]
        is_ready = False

        def report(number: int, event: events.Event) -> None:
            nonlocal is_ready
            if not isinstance(event, events.WaitingForCall):
                self.report(replace(event, line=number))
            elif not is_ready:  # once for the port, and not for each line
                is_ready = True
                self.report(event)

        for number, worker in zip(range(1, self._lines + 1), cycle(workers)):
            line = copy(self)
            line.stop, line.worker, line.report = stop, worker, partial(report, number)
            yield line

    def reopen(self) -> None:
        """After a modem was unplugged or stopped answering. Dropping DTR resets most."""
        self._port.close()
        self._port = self._resources.enter_context(self._open())

    def call(
        self, options: CallOptions, number: str | None = None, wait: float | None = None
    ) -> FinishedCall:
        """Dial `number`, or answer the next call, and see it to its end."""
        frames, capture = FrameLog(), self._capture

        def tap(signal: Signal) -> None:
            if isinstance(signal, FrameSignal):
                frames.append(signal)
            if capture and call.went_off_hook:
                capture(signal)

        call = self._make_call(
            options,
            number,
            settings=self._settings,
            wait=math.inf if wait is None else wait,
            tap=tap,
            on_event=self.report,
        )
        self.result = call.result
        self.result.frames = frames
        self._port.run(call, self.stop)
        if capture and call.went_off_hook:
            for finding in call.result.findings:
                capture(finding)
            capture.end_call()
        return call


def probe(*, port: str | Path, modem: ModemChoice = None) -> ModemInfo:
    """Ask a modem what it is and what it can do. It stays on hook.

    Args:
        port: A device, a COM port, a URL such as "rfc2217://127.0.0.1:2217", or a `sip:` port.
        modem: Built-in modem settings by name, a TOML file, or None to go by the modem's name.

    Returns:
        Its name, classes, rates and flow control. `preferred_class` is None if it cannot fax.
        For a SIP line it is "SIP", and there are no classes.

    Raises:
        InputError: The modem settings cannot be used.
        PortError: The port is absent or busy, or nothing on it answers AT.
    """
    settings, info = modem_settings(modem), ModemInfo()
    if is_sip_port(port):
        from faxemu.voip.port import SipPort

        with SipPort(str(port)) as sip_port:
            return sip_port.describe()
    channel = AtChannel(Trace(Side.CALLER))
    channel.steps = examine(channel, settings, info)
    with open_port(port, settings) as opened:
        try:
            opened.run(channel)
        except CallEnded as end:
            raise PortError(end.detail) from None
    return info
