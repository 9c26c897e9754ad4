"""Receiving call after call into a folder."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Event
from typing import Unpack

from faxemu.calls.delivery import Delivery, command_words
from faxemu.calls.inbox import Inbox
from faxemu.calls.keywords import AnswerKeywords, LineKeywords, only, takes
from faxemu.calls.line import MOST_LINES, Line, allow_files_for
from faxemu.calls.preparation import add_document_findings, call_options, open_offer
from faxemu.documents.writers.files import check_file_mode
from faxemu.errors import InputError, PortError
from faxemu.findings import Side
from faxemu.modem.port import is_sip_port
from faxemu.t30 import events
from faxemu.t30.pages import Incoming, Outgoing
from faxemu.t30.result import CallResult, Outcome

REOPEN_SECONDS = 2.0
POLL_SECONDS = 0.1


@takes(AnswerKeywords)
def serve(
    folder: str | Path,
    *,
    port: str | Path,
    format: str = "tif",
    command: str | Sequence[str] = (),
    lines: int = 1,
    **keywords: Unpack[AnswerKeywords],
) -> Iterator[CallResult]:
    """Answer calls until `stop` is set, and yield each when its pages and record are written.

    First come the calls that an earlier service left without a record, as `interrupted` and
    with `files` but no `images`. A modem that fails or is unplugged is waited for. Nothing happens,
    and nothing is raised, until the first result is asked for.

    Args:
        folder: Where each call's pages and JSON record go. It is made if need be.
        port: As for `send`.
        format: Of the page files: "tif", "pdf" or "png".
        command: Is run for each fax, without a shell, with the page files and then the record
            as further arguments. Its output goes to the logger "faxemu".
        lines: How many calls to take at once, on a `sip:` port. A further caller gets 486.
            Each event then has its `line`, and handlers run on several threads.

    Raises:
        FaxError: As for `receive`; also if the command or the folder cannot be used.
    """
    options, words = call_options(keywords), command_words(command)
    check_file_mode(keywords["file_mode"])
    _prepare_for(lines, port)
    with ExitStack() as stack:
        offer = open_offer(stack, keywords)
        inbox = Inbox(Path(folder), format, keywords["file_mode"])
        delivery = stack.enter_context(Delivery(inbox, words))
        yield from delivery.resume()
        line = stack.enter_context(Line(port, lines, **only(LineKeywords, keywords)))
        offering = line.worker  # A document is read by one thread.

        def answer(line: Line) -> Iterator[CallResult]:
            has_worked = False
            while not line.stop.is_set():
                outgoing = Outgoing(offer, offering) if offer else None
                entry = inbox.new_entry(lambda: line.result)
                incoming = Incoming(entry, line.worker)
                try:
                    call = line.call(options.with_pages(outgoing, incoming))
                except PortError as error:
                    if not has_worked or lines > 1:
                        raise
                    _recover(line, str(error))
                    continue
                has_worked, result = True, call.result
                if call.went_off_hook:
                    result.images = incoming.images
                    if offer and result.pages_in_document:
                        add_document_findings(result, offer, Side.ANSWERER)
                    delivery.deliver(entry, result)
                    line.report(events.Finished(result))
                    yield result
                if result.outcome in (Outcome.PORT_LOST, Outcome.MODEM_FAILED):
                    _recover(line, result.detail)

        yield from answer(line) if lines == 1 else _on_every_line(answer, line, lines)


def _prepare_for(lines: int, port: str | Path) -> None:
    """Check the number of lines, and let this process open the files that they need."""
    if not 1 <= lines <= MOST_LINES:
        raise InputError(f"--lines must be from 1 to {MOST_LINES}")
    if lines > 1 and not is_sip_port(port):
        raise InputError("--lines needs a sip: port; for several modems, run a service for each")
    if lines > 1:
        allow_files_for(lines)


def _on_every_line(
    answer: Callable[[Line], Iterator[CallResult]], port: Line, lines: int
) -> Iterator[CallResult]:
    """The results of all lines as they come. If one line fails, all hang up."""
    results: SimpleQueue[CallResult] = SimpleQueue()
    stop = Event()

    def attend(line: Line) -> None:
        try:
            for result in answer(line):
                results.put(result)
        finally:
            stop.set()

    with ThreadPoolExecutor(lines, "faxemu-line") as threads:
        try:
            attending = [threads.submit(attend, line) for line in port.split(stop)]
            while not (all(each.done() for each in attending) and results.empty()):
                if port.stop.is_set():
                    stop.set()
                with suppress(Empty):
                    yield results.get(timeout=POLL_SECONDS)
        finally:
            stop.set()
    for each in attending:
        each.result()


def _recover(line: Line, cause: str) -> None:
    line.report(events.PortFailed(cause, REOPEN_SECONDS))
    while not line.stop.wait(REOPEN_SECONDS):
        try:
            line.reopen()
        except PortError:
            continue
        return
