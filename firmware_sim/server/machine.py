"""An emulated fax machine on the exchange: faxemu's own terminal, on a virtual modem."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from faxemu.calls.inbox import Inbox
from faxemu.documents import Document
from faxemu.modem.call import ModemCall
from faxemu.t30.call import CallOptions
from faxemu.t30.pages import Incoming, Outgoing
from faxemu.t30.result import CallResult, Outcome
from firmware_sim.far_ends import FarEnd
from firmware_sim.firmware.modem import Awaiting, VirtualModem
from firmware_sim.line.exchange import Jack
from firmware_sim.memory_link import MemoryLink
from firmware_sim.server.port import Attachment, ServedPort

RING_WAIT_SECONDS = 10.0  # in case the caller gives up before the machine has answered

T = TypeVar("T")
ResultHandler = Callable[[int, CallResult], object]


class _Worker(ThreadPoolExecutor):
    """One thread, which can be asked whether it has finished."""

    def __init__(self) -> None:
        super().__init__(1, "far end")
        self._last_job: Future[Any] | None = None

    @property
    def is_busy(self) -> bool:
        return self._last_job is not None and not self._last_job.done()

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        job = self._last_job = super().submit(fn, *args, **kwargs)
        return job


class FarEndMachine(Attachment):
    """Answers calls into `inbox`, and makes those asked of it. For each call that was connected,
    `on_result` gets its serial number and result, on a worker thread, when its files are whole."""

    def __init__(
        self,
        modem: VirtualModem,
        jack: Jack,
        far_end: FarEnd,
        inbox: Path,
        on_result: ResultHandler,
        file_mode: int | None,
    ) -> None:
        self.modem = modem
        self._jack = jack
        self._far_end = far_end
        self._inbox = Inbox(inbox, "tif", file_mode)
        self._fax = self._inbox.new_entry()
        self._on_result = on_result
        self._worker = _Worker()
        self._outbox: deque[tuple[Document, ServedPort]] = deque()
        self._pollable: Document | None = None
        self._call: tuple[ModemCall, MemoryLink] | None = None
        self._serial: int | None = None  # of that call, once it is connected
        self._ring_modem, jack.on_ring = jack.on_ring, self._ring
        jack.name = "FAXEMU"
        if far_end.busy_seconds:
            jack.stay_busy(far_end.busy_seconds)

    @property
    def is_open(self) -> bool:
        return self._call is not None

    @property
    def awaiting(self) -> Awaiting | None:
        """Its timers run on the line's clock, but coding a page takes real time."""
        if self.modem.awaiting is None:
            return None
        return Awaiting.OVERDUE if self._worker.is_busy else Awaiting.LINE

    def call_with(self, document: Document, port: ServedPort) -> None:
        """Send a document to a port, once a program is ready there. Safe in any thread."""
        self._outbox.append((document, port))

    def offer(self, document: Document) -> None:
        """Let callers poll for a document. Safe in any thread."""
        self._pollable = document

    def poll(self) -> None:
        if self._outbox and not self._call and not self._jack.off_hook:
            document, port = self._outbox[0]
            if port.is_ready:
                self._start(ModemCall(self._call_options(document), port.number))

    def pump(self) -> None:
        if self._call is None:
            return
        modem_call, link = self._call
        if self._jack.connection:
            self._serial = self._jack.connection.call.serial
        link.pump()
        if link.is_closed:
            self._call = None
            self._finish(modem_call)

    def close(self) -> None:
        if self._call:
            modem_call, link = self._call
            link.close()
            modem_call.result.outcome, modem_call.result.detail = (
                Outcome.INTERRUPTED,
                "switched off",
            )
            if modem_call.options.incoming:
                self._worker.submit(lambda: None).result()
                modem_call.result.pages = modem_call.options.incoming.records
            self._finish(modem_call)
        self._worker.shutdown()

    def _ring(self, count: int) -> None:
        if self._call is None and self._far_end.answers:
            options = self._call_options(self._pollable, Incoming(self._fax, self._worker))
            self._start(ModemCall(options, wait=RING_WAIT_SECONDS))
        if self._call:
            self._ring_modem(count)

    def _call_options(
        self, document: Document | None, incoming: Incoming | None = None
    ) -> CallOptions:
        profile = self._far_end.profile
        outgoing = Outgoing(document, self._worker) if document else None
        return CallOptions(profile, outgoing, incoming, ident=profile.ident or self._jack.number)

    def _start(self, modem_call: ModemCall) -> None:
        self._call = modem_call, MemoryLink(modem_call, self.modem)
        self.pump()

    def _finish(self, modem_call: ModemCall) -> None:
        serial, self._serial = self._serial, None
        if serial is None:
            return
        if modem_call.options.incoming:
            self._worker.submit(self._fax.write_record, modem_call.result)
            self._fax = self._inbox.new_entry()
        else:
            document, _ = self._outbox.popleft()
            self._worker.submit(document.close)
        self._worker.submit(self._on_result, serial, modem_call.result)
