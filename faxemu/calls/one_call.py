"""One call: send, receive or poll.

Bad input raises a FaxError before anything is dialled. A call that fails is a result.
"""

from contextlib import ExitStack
from pathlib import Path
from typing import Unpack

from faxemu.calls import preparation
from faxemu.calls.dry_run import predict_call
from faxemu.calls.keywords import (
    AnswerKeywords,
    LineKeywords,
    PollKeywords,
    ProfileChoice,
    SendKeywords,
    only,
    takes,
)
from faxemu.calls.line import Line, modem_settings
from faxemu.calls.redial import SendJob, dial
from faxemu.documents import PageStore
from faxemu.documents.opening import Documents
from faxemu.errors import InputError
from faxemu.findings import Side
from faxemu.modem.dialling import as_dialled, dial_string, with_outside_line
from faxemu.modem.settings import load_modem_settings
from faxemu.t30 import events
from faxemu.t30.pages import Incoming, Outgoing
from faxemu.t30.profile import load_profile
from faxemu.t30.result import CallResult, Outcome


@takes(SendKeywords)
def send(
    documents: Documents,
    *,
    port: str | Path | None = None,
    number: str | None = None,
    dry_run: bool = False,
    receiver: ProfileChoice | None = None,
    preview: str | Path | None = None,
    **keywords: Unpack[SendKeywords],
) -> CallResult:
    """Fax documents to a number. Every page is read and checked before anything is dialled.

    Args:
        documents: One or several, each a Pillow image, or a path, bytes or a binary file object
            of PDF, TIFF, an image, plain text or coded fax data. The string "-" is standard input.
        port: A device, a COM port, or a URL such as "rfc2217://127.0.0.1:2217" or "sip:...".
        number: As people write it. A comma is a pause.
        dry_run: Open no port. Code the pages, and give the dial string and the line time that
            a faultless call would take. It needs no port and no number.
        receiver: In a dry run, the far end's profile. Without one it is as able as `profile`,
            and the result's `mmr_seconds` is the line time to an ordinary MMR machine.
        preview: In a dry run, a new .pdf, .tif or .png for the pages as the far end gets them.

    Returns:
        How the call went, also if it failed. Its pages are those that the far end confirmed,
        and `pages_left` names the others as `pages` takes them.

    Raises:
        InputError: A document, the number, the profile or an option cannot be used.
        OutputError: The capture or the preview cannot be written, or is already there.
        PortError: The port is absent or busy, or has no fax modem on it.
    """
    options = preparation.sending_options(keywords)
    number = None if number is None else dial_string(number)
    keywords["modem"] = settings = modem_settings(keywords["modem"])
    if not dry_run and (receiver is not None or preview is not None):
        raise InputError("--receiver and --preview need --dry-run")
    if not dry_run and (port is None or number is None):
        raise InputError(f"--{'number' if port else 'port'} is needed, except for a dry run")
    far_end = None if receiver is None else load_profile(receiver)
    report, stop = preparation.reporter(keywords), keywords["stop"]
    with preparation.open_document(documents, keywords) as document:
        headers = preparation.header_lines(keywords["header"], options.own_ident, document)
        if stop and stop.is_set():
            result = CallResult(Outcome.INTERRUPTED, "interrupted before dialling")
        elif dry_run or port is None or number is None:
            settings = settings or load_modem_settings()
            dialled = number and with_outside_line(as_dialled(number, settings, None), settings)
            coded = preparation.page_progress(report, events.PageCoded)
            result = predict_call(document, headers, options, far_end, preview, coded, stop)
            result.dialled = dialled or ""
            result.findings += options.ident_findings(Side.CALLER)
        else:
            job = SendJob(document, headers, options.profile)
            with Line(port, **only(LineKeywords, keywords)) as line:
                result = dial(line, options, number, keywords, job)
            result.pages_left = job.pages_left
            if result.pages and result.pages_left:
                result.detail += f"; send the rest with --pages {result.pages_left}"
    result.pages_in_document = len(document)
    preparation.add_document_findings(result, document, Side.CALLER)
    report(events.Finished(result))
    return result


@takes(AnswerKeywords)
def receive(
    output: str | Path | None = None,
    *,
    port: str | Path,
    timeout: float | None = None,
    **keywords: Unpack[AnswerKeywords],
) -> CallResult:
    """Answer one call and take its pages. The caller may poll the `offer` instead.

    Args:
        output: A new .pdf, .tif or .png file. Each page is on disk before it is confirmed.
            With None, the pages are only in memory.
        port: As for `send`.
        timeout: Seconds after which to give up with the outcome `no-call`; None waits for ever.

    Returns:
        How the call went, also if it failed, with its `images` and the `files` written.

    Raises:
        FaxError: As for `send`; also if the output cannot be written, or is already there.
    """
    options = preparation.call_options(keywords)
    store = None if output is None else PageStore(output, file_mode=keywords["file_mode"])
    with ExitStack() as stack:
        offer = preparation.open_offer(stack, keywords)
        line = stack.enter_context(Line(port, **only(LineKeywords, keywords)))
        outgoing = Outgoing(offer, line.worker) if offer else None
        incoming = Incoming(store, line.worker)
        result = line.call(options.with_pages(outgoing, incoming), wait=timeout).result
    result.images, result.files = incoming.images, store.paths if store else []
    if offer and result.pages_in_document:
        preparation.add_document_findings(result, offer, Side.ANSWERER)
    line.report(events.Finished(result))
    return result


@takes(PollKeywords)
def poll(
    output: str | Path | None = None,
    *,
    port: str | Path,
    number: str,
    **keywords: Unpack[PollKeywords],
) -> CallResult:
    """Call a number and fetch the document that waits there.

    `output`, the result and the errors are as for `receive`; `port` and `number` as for `send`.
    """
    options, number = preparation.call_options(keywords), dial_string(number)
    store = None if output is None else PageStore(output, file_mode=keywords["file_mode"])
    with Line(port, **only(LineKeywords, keywords)) as line:
        incoming = Incoming(store, line.worker)
        result = dial(line, options.with_pages(None, incoming), number, keywords)
    result.images, result.files = incoming.images, store.paths if store else []
    line.report(events.Finished(result))
    return result
