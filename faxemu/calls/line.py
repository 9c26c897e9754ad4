"""A modem on a port, ready for calls, and what records them."""

from __future__ import annotations

import math
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from threading import Event
from typing import Protocol, Unpack

from faxemu.calls.frame_log import FrameLog
from faxemu.calls.keywords import LineKeywords, ModemChoice
from faxemu.capture.call import Source
from faxemu.capture.pcap_writer import open_packet_capture
from faxemu.capture.writers import Writer, check_can_hold_v34, open_capture
from faxemu.closeable import Closeable
from faxemu.documents.writers.files import check_file_mode
from faxemu.errors import InputError, PortError
from faxemu.modem.at_channel import AtChannel
from faxemu.modem.call import ModemCall
from faxemu.modem.port import is_sip_port, open_port
from faxemu.modem.probe import ModemInfo, examine
from faxemu.modem.settings import SERVICE_CLASSES, ModemSettings, load_modem_settings
from faxemu.t30.events import handler_for
from faxemu.t30.options import CallOptions
from faxemu.t30.result import CallResult
from faxemu.t30.signals import FrameSignal, Side, Signal
from faxemu.t30.trace import Trace
from faxemu.t30.transceiver import CallEnded

# The protocol needs the interpreter several times within a gap that T.30 holds to 75 +/- 20 ms.
# At Python's usual 5 ms a turn, a page being coded beside it would stretch that gap.
SWITCH_INTERVAL = 0.0005


def modem_settings(modem: ModemChoice) -> ModemSettings | None:
    return load_modem_settings(modem) if isinstance(modem, str | Path) else modem


class FinishedCall(Protocol):
    """A call that has ended, on a modem or on a SIP line."""

    offered_v34: bool

    @property
    def result(self) -> CallResult: ...

    @property
    def went_off_hook(self) -> bool: ...


class Line(Closeable):
    """An open port, with the thread that codes pages and the capture that records calls.

    The port is opened before the capture, so that a busy port leaves no empty file behind.
    """

    def __init__(self, port: str | Path, **keywords: Unpack[LineKeywords]) -> None:
        service_class, capture = keywords.get("service_class"), keywords.get("capture")
        file_mode = keywords.get("file_mode")
        check_file_mode(file_mode)
        if service_class not in (None, *SERVICE_CLASSES):
            raise InputError(f"the class must be one of {', '.join(SERVICE_CLASSES)}")
        self.stop = keywords.get("stop") or Event()
        self.result = CallResult()  # of the call under way, or else the last
        self._settings = modem_settings(keywords.get("modem"))
        self._service_class = service_class
        self.report = handler_for(keywords.get("progress"), keywords.get("on_event"))
        self._capture: Writer | None = None
        with ExitStack() as stack:
            stack.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(min(SWITCH_INTERVAL, sys.getswitchinterval()))
            self.worker = stack.enter_context(ThreadPoolExecutor(1, "faxemu-pages"))
            if packets := open_packet_capture(
                capture, is_sip=is_sip_port(port), file_mode=file_mode
            ):
                stack.callback(packets.close)
            media, sip_listen = keywords.get("media"), keywords.get("sip_listen")
            port_options = {"media": media, "sip_listen": sip_listen, "packets": packets}
            self._open = partial(open_port, port, self._settings, **port_options)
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

    def call(
        self, options: CallOptions, number: str | None = None, wait: float | None = None
    ) -> ModemCall:
        """Dial `number`, or answer the next call, and see it to its end."""
        frames, capture = FrameLog(), self._capture
        if options.profile.v34:
            check_can_hold_v34(capture)

        def tap(signal: Signal) -> None:
            if isinstance(signal, FrameSignal):
                frames.append(signal)
            if capture and station.went_off_hook:
                capture(signal)

        station = ModemCall(
            options,
            number,
            settings=self._settings,
            service_class=self._service_class,
            wait=math.inf if wait is None else wait,
            tap=tap,
            record_serial=capture is not None,
            on_event=self.report,
        )
        self.result = station.result
        self.result.frames = frames
        self._port.run(station, self.stop)
        if capture and station.went_off_hook:
            for finding in station.result.findings:
                capture(finding)
            capture.end_call()
        return station


def probe(*, port: str | Path, modem: ModemChoice = None) -> ModemInfo:
    """Ask a modem what it is and what it can do. It stays on hook.

    Args:
        port: A device, a COM port or a URL such as "rfc2217://127.0.0.1:2217".
        modem: Built-in modem settings by name, a TOML file, or None to go by the modem's name.

    Returns:
        Its name, classes, rates and flow control. `preferred_class` is None if it cannot fax.

    Raises:
        InputError: The modem settings cannot be used.
        PortError: The port is absent or busy, or nothing on it answers AT.
    """
    settings, info = modem_settings(modem), ModemInfo()
    dialogue = AtChannel(Trace(Side.CALLER))
    dialogue.steps = examine(dialogue, settings, info)
    with open_port(port, settings) as opened:
        try:
            opened.run(dialogue)
        except CallEnded as end:
            raise PortError(end.detail) from None
    return info
