"""A modem on a port, ready for calls, and what records them."""

from __future__ import annotations

import math
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from threading import Event

from faxemu.calls.frame_log import FrameLog
from faxemu.capture.call import Source
from faxemu.capture.pcap_writer import open_packet_capture
from faxemu.capture.writers import Writer, check_can_hold_v34, open_capture
from faxemu.closeable import Closeable
from faxemu.documents.writers.files import check_file_mode
from faxemu.errors import InputError
from faxemu.modem.port import is_sip_port, open_port
from faxemu.modem.settings import SERVICE_CLASSES, ModemSettings, load_modem_settings
from faxemu.modem.station import Station
from faxemu.t30.result import CallResult
from faxemu.t30.signals import FrameSignal, Signal
from faxemu.t30.task import Task
from faxemu.t30.trace import Progress

ModemChoice = str | Path | ModemSettings | None

# The protocol needs the interpreter several times within a gap that T.30 holds to 75 +/- 20 ms.
# At Python's usual 5 ms a turn, a page being coded beside it would stretch that gap.
SWITCH_INTERVAL = 0.0005


def modem_settings(modem: ModemChoice) -> ModemSettings | None:
    return load_modem_settings(modem) if isinstance(modem, str | Path) else modem


class ModemLine(Closeable):
    """An open port, with the thread that codes pages and the capture that records calls.

    The port is opened before the capture, so that a busy port leaves no empty file behind.
    """

    def __init__(
        self,
        port: str | Path,
        modem: ModemChoice,
        service_class: str | None,
        capture: str | Path | None,
        progress: Progress | None,
        stop: Event | None,
        media: str | None,
        sip_listen: str | None,
        file_mode: int | None,
    ) -> None:
        check_file_mode(file_mode)
        if service_class not in (None, *SERVICE_CLASSES):
            raise InputError(f"the class must be one of {', '.join(SERVICE_CLASSES)}")
        self.stop = stop or Event()
        self.result = CallResult()  # of the call under way, or else the last
        self._settings = modem_settings(modem)
        self._service_class = service_class
        self._progress = progress
        self._capture: Writer | None = None
        with ExitStack() as stack:
            stack.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(min(SWITCH_INTERVAL, sys.getswitchinterval()))
            self.worker = stack.enter_context(ThreadPoolExecutor(1, "faxemu-pages"))
            if packets := open_packet_capture(
                capture, is_sip=is_sip_port(port), file_mode=file_mode
            ):
                stack.callback(packets.close)
            options = {"media": media, "sip_listen": sip_listen, "packets": packets}
            self._open = partial(open_port, port, self._settings, **options)
            self._port = stack.enter_context(self._open())
            if capture is not None and packets is None:
                self._capture = open_capture(capture, Source.MODEM, file_mode=file_mode)
                stack.callback(self._capture.close)
            self._resources = stack.pop_all()

    def close(self) -> None:
        self._resources.close()

    def reopen(self) -> None:
        """After a modem was unplugged or stopped answering. Dropping DTR resets most."""
        self._port.close()
        self._port = self._resources.enter_context(self._open())

    def call(self, task: Task, number: str | None = None, wait: float | None = None) -> Station:
        """Dial `number`, or answer the next call, and see it to its end."""
        frames, capture = FrameLog(), self._capture
        if task.profile.v34:
            check_can_hold_v34(capture)

        def tap(signal: Signal) -> None:
            if isinstance(signal, FrameSignal):
                frames.append(signal)
            if capture and station.went_off_hook:
                capture(signal)

        station = Station(
            task,
            number,
            settings=self._settings,
            service_class=self._service_class,
            wait=math.inf if wait is None else wait,
            tap=tap,
            record_serial=capture is not None,
            progress=self._progress,
        )
        self.result = station.result
        self.result.frames = frames
        self._port.run(station, self.stop)
        if capture and station.went_off_hook:
            for finding in station.result.findings:
                capture(finding)
            capture.end_call()
        return station

    def report(self, status: str) -> None:
        if self._progress:
            self._progress(status)
