"""Receiving call after call into a folder."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Unpack

from faxemu.calls.delivery import Delivery, command_words
from faxemu.calls.inbox import Inbox
from faxemu.calls.keywords import AnswerKeywords, LineKeywords, only, takes
from faxemu.calls.line import Line
from faxemu.calls.preparation import add_document_findings, call_options, open_offer
from faxemu.documents.writers.files import check_file_mode
from faxemu.errors import PortError
from faxemu.findings import Side
from faxemu.t30 import events
from faxemu.t30.pages import Incoming, Outgoing
from faxemu.t30.result import CallResult, Outcome

REOPEN_SECONDS = 2.0


@takes(AnswerKeywords)
def serve(
    folder: str | Path,
    *,
    port: str | Path,
    format: str = "tif",
    command: str | Sequence[str] = (),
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

    Raises:
        FaxError: As for `receive`; also if the command or the folder cannot be used.
    """
    options, words = call_options(keywords), command_words(command)
    check_file_mode(keywords["file_mode"])
    with ExitStack() as stack:
        offer = open_offer(stack, keywords)
        inbox = Inbox(Path(folder), format, keywords["file_mode"])
        delivery = stack.enter_context(Delivery(inbox, words))
        yield from delivery.resume()
        line = stack.enter_context(Line(port, **only(LineKeywords, keywords)))
        has_worked = False
        while not line.stop.is_set():
            outgoing = Outgoing(offer, line.worker) if offer else None
            entry = inbox.new_entry(lambda: line.result)
            incoming = Incoming(entry, line.worker)
            try:
                call = line.call(options.with_pages(outgoing, incoming))
            except PortError as error:
                if not has_worked:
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


def _recover(line: Line, cause: str) -> None:
    line.report(events.PortFailed(cause, REOPEN_SECONDS))
    while not line.stop.wait(REOPEN_SECONDS):
        try:
            line.reopen()
        except PortError:
            continue
        return
