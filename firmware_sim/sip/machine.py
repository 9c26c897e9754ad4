"""An emulated fax machine on SIP: faxemu's own terminal, in as many calls as come at once."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from faxemu.calls.inbox import Inbox
from faxemu.closeable import Closeable
from faxemu.documents import Document
from faxemu.t30.call import CallOptions
from faxemu.t30.pages import Incoming, Outgoing
from faxemu.t30.profile import Profile
from faxemu.t30.result import CallResult
from firmware_sim.server.loop import FAR_END_NUMBER
from firmware_sim.server.machine import ResultHandler
from firmware_sim.sip.server import Job


class SipMachine(Closeable):
    """Gives a `SipServer` its jobs, and files faxes in `inbox`. Close the server first.

    `on_result` gets each call's serial number and result, on a worker thread, when its files are
    whole. That includes a call which it dialled in vain.
    """

    def __init__(
        self,
        profile: Profile,
        inbox: Path,
        on_result: ResultHandler,
        file_mode: int | None = None,
    ) -> None:
        self._options = CallOptions(profile, ident=profile.ident or FAR_END_NUMBER)
        self._inbox = Inbox(inbox, "tif", file_mode)
        self._on_result = on_result
        # Coding a page can take seconds, which must not hold up another call's confirmation.
        self._coder = ThreadPoolExecutor(1, "far end, coding")
        self._filer = ThreadPoolExecutor(1, "far end, filing")
        self._pollable: Document | None = None

    def answer(self) -> Job:
        def file(serial: int, result: CallResult) -> None:
            entry.write_record(result)
            self._on_result(serial, result)

        entry = self._inbox.new_entry(lambda: job.call.result)
        outgoing = Outgoing(self._pollable, self._coder) if self._pollable else None
        options = self._options.with_pages(outgoing, Incoming(entry, self._filer))
        job: Job = Job(options, None, lambda *ending: self._filer.submit(file, *ending))
        return job

    def sending(self, document: Document, number: str) -> Job:
        """Raises InputError if the number cannot be dialled."""

        def on_end(serial: int, result: CallResult) -> None:
            self._coder.submit(document.close)
            self._filer.submit(self._on_result, serial, result)

        return Job(self._options.with_pages(Outgoing(document, self._coder), None), number, on_end)

    def offer(self, document: Document) -> None:
        """Let callers poll for a document. Safe in any thread."""
        self._pollable = document

    def close(self) -> None:
        self._coder.shutdown()
        self._filer.shutdown()
