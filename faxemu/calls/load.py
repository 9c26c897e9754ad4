"""A load run: the same fax to one number, many times and many at once."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from threading import Event
from typing import Unpack

from faxemu.calls import preparation
from faxemu.calls.keywords import LoadKeywords, SipKeywords, only, takes
from faxemu.calls.line import MOST_LINES, allow_files_for, quick_thread_switches
from faxemu.calls.load_result import LoadCall, LoadResult
from faxemu.capture.call import Source
from faxemu.capture.files import OWNER_ONLY, CaptureFile
from faxemu.capture.format import CaptureWriter
from faxemu.capture.writers import PcapWriter
from faxemu.documents import CodedPage, Document, PageFormat
from faxemu.documents.opening import Documents
from faxemu.documents.writers.files import check_file_mode, new_folder, writing
from faxemu.errors import InputError, OutputError
from faxemu.findings import Side
from faxemu.modem.port import is_sip_port
from faxemu.t30 import events
from faxemu.t30.call import CallOptions
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.pages import Outgoing
from faxemu.t30.result import INTERRUPTED_HERE, Outcome
from faxemu.t30.signals import FrameSignal, Signal
from faxemu.voip.account import Account
from faxemu.voip.call import SipCall
from faxemu.voip.dialler import POLL_SECONDS, Dialled, Dialler
from faxemu.voip.offers import T38Terms

USUAL_RATE = 25.0  # calls a second, so that the first ones do not all come in the same instant
MOST_RATE = 1000.0
PORTS_OF_A_CALL = 4  # an even one for RTP, and another for T.38
BEFORE_NEW_FRAMES = (Fcf.MCF, Fcf.ERR, Fcf.PIP, Fcf.PIN, Fcf.CFR)

CodedPages = dict[tuple[int, PageFormat], Future[CodedPage]]


@takes(LoadKeywords)
def load(
    documents: Documents,
    *,
    port: str | Path,
    number: str,
    calls: int,
    concurrency: int | None = None,
    rate: float | None = None,
    output: str | Path | None = None,
    **keywords: Unpack[LoadKeywords],
) -> LoadResult:
    """Fax documents to one number many times, and sum up how the calls went. None is redialled.

    Args:
        documents: As for `send`.
        port: A `sip:` port.
        number: The only number that is dialled.
        calls: How many to place in all.
        concurrency: The most at once. By default that is 1, or with a `rate` 250.
        rate: Calls to place each second. By default one is placed as soon as a line is free.
        output: The folder for a capture of each failed call; by default load-DATE-TIME-PID.
            If no call fails, a new folder is not kept.

    Returns:
        Its `calls` and their figures. It is `ok` if all of them succeeded.

    Raises:
        FaxError: As for `send`, before the first call is dialled.
    """
    lines = _lines_for(port, calls, concurrency, rate)
    check_file_mode(file_mode := keywords["file_mode"])
    options = preparation.sending_options(keywords)
    report, stop = preparation.reporter(keywords), keywords["stop"] or Event()
    sample_call = SipCall(options, number, on_event=report)
    with ExitStack() as stack:
        document = stack.enter_context(preparation.read_document(documents, keywords))
        preparation.likely_modes(document, options.profile)
        stack.enter_context(quick_thread_switches())
        worker = stack.enter_context(ThreadPoolExecutor(1, "faxemu-pages"))
        dialler = stack.enter_context(Dialler(str(port), **only(SipKeywords, keywords)))
        _check_media_ports(dialler.account, lines)
        folder = stack.enter_context(_capture_folder(output, file_mode))
        dialler.prepare(sample_call, stop)
        coded: CodedPages = {}

        def place(record: LoadCall) -> PlacedCall:
            pages = PagesCodedOnce(document, worker, coded)
            name = folder / f"call-{record.number:0{len(str(calls))}}"
            own_options = options.with_pages(pages, None)
            return PlacedCall(record, dialler, own_options, number, name, file_mode)

        result = LoadResult(calls, rate_wanted=rate)
        LoadRun(dialler, place, result, lines, report).run(stop)
    result.findings += [finding.at(0.0, Side.CALLER) for finding in document.findings]
    return result


class LoadRun:
    """Places calls on at most `lines` lines, and fills `result` in."""

    def __init__(
        self,
        dialler: Dialler,
        place: Callable[[LoadCall], PlacedCall],
        result: LoadResult,
        lines: int,
        report: events.EventHandler,
    ) -> None:
        self._dialler, self._place, self._result = dialler, place, result
        self._lines, self._report = lines, report
        self._running: dict[Dialled, PlacedCall] = {}
        self._began = self._next_call = self._next_report = dialler.now
        self._reported: events.LoadProgress | None = None

    def run(self, stop: Event) -> None:
        result, running, cpu_before = self._result, self._running, time.process_time()
        try:
            while running or (len(result.calls) < result.wanted and not stop.is_set()):
                if stop.is_set():
                    for dialled in running:
                        dialled.call.interrupt()
                else:
                    self._place_those_due(stop)
                for dialled in self._dialler.attend():
                    running.pop(dialled).finish(self._report)
                self._show_progress()
        except KeyboardInterrupt:  # A second Ctrl-C does not wait for the calls under way.
            if not stop.is_set():
                raise
        finally:
            for placed in running.values():
                placed.abandon()
        result.seconds = self._dialler.now - self._began
        result.cpu_seconds = time.process_time() - cpu_before

    def _place_those_due(self, stop: Event) -> None:
        result, now = self._result, self._dialler.now
        while len(result.calls) < result.wanted and now >= self._next_call:
            if len(self._running) == self._lines:
                result.waited_for_a_line = True
                break
            record = LoadCall(len(result.calls) + 1, began=now - self._began)
            try:
                placed = self._place(record)
            except OutputError as error:  # To raise it would lose the figures so far.
                if not result.calls:
                    raise
                self._report(events.Notice(f"{error}; the run is stopped"))
                stop.set()
                break
            self._running[placed.dialled] = placed
            result.calls.append(record)
            result.most_at_once = max(result.most_at_once, len(self._running))
            # Time that was lost is not made up for by a burst of calls.
            self._next_call = max(self._next_call, now - 2 * POLL_SECONDS)
            self._next_call += 1 / (result.rate_wanted or USUAL_RATE)

    def _show_progress(self) -> None:
        if self._dialler.now >= self._next_report:
            self._next_report = self._dialler.now + preparation.PROGRESS_SECONDS
            result = self._result
            counts = result.wanted, len(self._running), result.succeeded, result.failed
            if (progress := events.LoadProgress(*counts)) != self._reported:
                self._reported = progress
                self._report(progress)


class PlacedCall:
    """A call under way. It is recorded in files that begin with `name`, until it has succeeded."""

    def __init__(
        self,
        record: LoadCall,
        dialler: Dialler,
        options: CallOptions,
        number: str,
        name: Path,
        file_mode: int | None,
    ) -> None:
        self._record, self._dialler = record, dialler
        self._is_resending = self._has_signals = False
        packets = PcapWriter(name.with_suffix(".pcap"), file_mode=file_mode)
        self._captures: list[CaptureFile] = [packets]
        self._signals: CaptureWriter | None = None
        if dialler.account.is_encrypted:  # The packets then show only its SIP.
            path = name.with_suffix(".faxcap")
            self._signals = CaptureWriter(path, Source.MODEM, file_mode=file_mode)
            self._captures.append(self._signals)
        call = SipCall(options, number, tap=self._take_signal, on_event=self._take_event)
        self.dialled = dialler.place(call, packets)

    def finish(self, report: events.EventHandler) -> None:
        record, dialled = self._record, self.dialled
        record.result, record.lateness = dialled.call.result, dialled.lateness
        record.had_media_port = (connection := dialled.connection) is not None
        if connection and connection.answered_at is not None:
            record.setup_seconds = connection.answered_at - dialled.began
            record.media = "t38" if isinstance(connection.negotiation.terms, T38Terms) else "g711"
        if self._signals and self._has_signals:
            for finding in record.result.findings:
                self._signals(finding)
        for capture in self._captures:
            try:
                capture.close()
            except OutputError as error:
                report(events.Notice(str(error)))
            is_empty = capture is self._signals and not self._has_signals
            if is_empty or not record.has_failed:
                capture.path.unlink(missing_ok=True)
            elif capture.path.exists():
                record.captures.append(capture.path)

    def abandon(self) -> None:
        call = self.dialled.call
        if call.result.outcome is Outcome.INCOMPLETE:
            call.result.outcome, call.result.detail = Outcome.INTERRUPTED, INTERRUPTED_HERE
        self._dialler.abandon(self.dialled)
        self.finish(lambda event: None)

    def _take_event(self, event: events.Event) -> None:
        if isinstance(event, events.SendingPage) and self._record.first_page_seconds is None:
            self._record.first_page_seconds = self._dialler.now - self.dialled.began

    def _take_signal(self, signal: Signal) -> None:
        self._has_signals = True
        if self._signals:
            self._signals(signal)
        if isinstance(signal, FrameSignal) and signal.good:
            self._count_frame(Frame.parse(signal.octets))

    def _count_frame(self, frame: Frame | None) -> None:
        fcf = frame.fcf if frame else None
        if fcf is Fcf.FCD:
            self._record.frames_sent += 1
            self._record.frames_resent += self._is_resending
        elif fcf is Fcf.PPR or fcf in BEFORE_NEW_FRAMES:
            self._is_resending = fcf is Fcf.PPR


class PagesCodedOnce(Outgoing):
    """One call's pages, of which `coded` holds those that any call has needed so far.

    No page leans on data shared with another, so each suits a call whatever went before it.
    """

    def __init__(self, document: Document, worker: Executor, coded: CodedPages) -> None:
        super().__init__(document, worker)
        self._coded = coded

    def coded(self, index: int, format: PageFormat, quality: int) -> Future[CodedPage]:
        if format.mrc:
            format = replace(format, mrc=replace(format.mrc, shared_memory=0))
        if (index, format) not in self._coded:
            self._coded[index, format] = super().coded(index, format, quality)
        return self._coded[index, format]


def _lines_for(port: str | Path, calls: int, concurrency: int | None, rate: float | None) -> int:
    if not is_sip_port(port):
        raise InputError("load needs a sip: port, such as sip:127.0.0.1:5060")
    if calls < 1:
        raise InputError("--calls must be 1 or more")
    if rate is not None and not 0 < rate <= MOST_RATE:
        raise InputError(f"--rate must be over 0 and at most {MOST_RATE:g} calls a second")
    if concurrency is None:
        concurrency = MOST_LINES if rate else 1
    if not 1 <= concurrency <= MOST_LINES:
        raise InputError(f"--concurrency must be from 1 to {MOST_LINES}")
    allow_files_for(lines := min(concurrency, calls))
    return lines


def _check_media_ports(account: Account, lines: int) -> None:
    if (most := (len(account.media_ports) + 1) // PORTS_OF_A_CALL) < lines:
        raise InputError(f"the account's media_ports allow a --concurrency of only {most}")


@contextmanager
def _capture_folder(output: str | Path | None, file_mode: int | None) -> Iterator[Path]:
    folder = Path(output or f"load-{datetime.now():%Y%m%d-%H%M%S}-{os.getpid()}")
    with writing(folder):
        if is_new := not folder.is_dir():
            folder.parent.mkdir(parents=True, exist_ok=True)
            new_folder(folder, file_mode or OWNER_ONLY)
        elif any(folder.glob("call-*")):
            raise OutputError(f"{folder} has the captures of another run, and none is overwritten")
    try:
        yield folder
    finally:
        if is_new:
            with suppress(OSError):  # It is not empty.
                folder.rmdir()
