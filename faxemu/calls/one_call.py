"""One call: send, receive or poll.

Bad input raises a FaxError before anything is dialled. A call that fails is a result.
"""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from threading import Event

from faxemu.calls.dry_run import predict_call
from faxemu.calls.keywords import ModemChoice
from faxemu.calls.line import Line, modem_settings
from faxemu.calls.preparation import (
    add_document_findings,
    header_lines,
    open_offer,
    page_progress,
    sending_profile,
)
from faxemu.calls.redial import SendJob, dial
from faxemu.codecs.image import Resolution
from faxemu.documents import Document, PageStore
from faxemu.documents.document import Paths
from faxemu.documents.page_ranges import PageRanges
from faxemu.errors import InputError
from faxemu.modem.dialling import as_dialled, dial_string, with_outside_line
from faxemu.modem.settings import load_modem_settings
from faxemu.t30.events import Progress
from faxemu.t30.options import CallOptions
from faxemu.t30.pages import Incoming, Outgoing
from faxemu.t30.profile import DEFAULT, Profile, load_profile
from faxemu.t30.result import CallResult, Outcome
from faxemu.t30.signals import Side


def send(
    documents: Paths,
    *,
    port: str | Path | None = None,
    number: str | None = None,
    profile: str | Path | Profile = DEFAULT,
    ident: str = "",
    header: str | None = None,
    pages: PageRanges = None,
    content: str = "auto",
    resolution: str | Resolution | None = None,
    quality: int | None = None,
    pdf_password_file: str | Path | None = None,
    force: bool = False,
    dry_run: bool = False,
    receiver: str | Path | Profile | None = None,
    preview: str | Path | None = None,
    subaddress: str = "",
    password: str = "",
    redials: int = 0,
    redial_seconds: float = 60.0,
    modem: ModemChoice = None,
    service_class: str | None = None,
    media: str | None = None,
    sip_listen: str | None = None,
    capture: str | Path | None = None,
    file_mode: int | None = None,
    progress: Progress | None = None,
    stop: Event | None = None,
) -> CallResult:
    """Fax documents to a number. Every page is read and checked before anything is dialled.

    Args:
        documents: One file or several: PDF, TIFF, images, plain text or coded fax data. The
            string "-" is standard input.
        port: A device, a COM port or a URL such as "rfc2217://127.0.0.1:2217".
            Only a dry run needs none.
        number: As people write it. A comma is a pause. Only a dry run needs none.
        profile: What this end can do: a built-in name, a TOML file or a `Profile`.
        ident: This end's number or name, of at most 20 characters. Accents are spelt out.
        header: Text for a line above each page, which also has the date, ident and page number.
        pages: Those to send, counted from 1 through all the files: "1-3,7", "5-" or numbers.
        content: "text" or "photo" to say what the pages are, or "auto" to find out.
        resolution: Such as "standard", "fine" or "300". The nearest that the far end has is used.
        quality: Of JPEG and MRC, from 1 to 100, in place of the profile's.
        pdf_password_file: A file whose first line opens encrypted PDF files.
        force: Send what can be read of a page that is not whole, with a finding.
        dry_run: Open no port. Code the pages, and give the dial string and the line time that
            a faultless call would take.
        receiver: In a dry run, the far end's profile. Without one it is as able as `profile`,
            and the result's `mmr_seconds` is the line time to an ordinary MMR machine.
        preview: In a dry run, a new .pdf, .tif or .png for the pages as the far end gets them.
        subaddress: The mailbox to reach (SUB).
        password: What the receiver demands (SID).
        redials: How often to dial again if the line is busy, nobody answers or the call drops.
            A redial goes on from the first page that was not confirmed.
        redial_seconds: The wait before each redial.
        modem: Built-in modem settings by name, a TOML file, or None to go by the modem's name.
        service_class: "1", "1.0", "2" or "2.0", or None for the best that the modem lists.
        media: On a `sip:` port, "auto", "t38" or "g711", in place of the account's setting.
        sip_listen: On a `sip:` port, the HOST:PORT to listen on.
        capture: A file to record the call in.
        file_mode: Of the capture, such as 0o640. By default only its owner may read it.
        progress: Is given a line of text at each step.
        stop: Setting it hangs up in good order, with the outcome `interrupted`.

    Returns:
        How the call went, also if it failed. Its pages are those that the far end confirmed,
        and `pages_left` names the others as `pages` takes them.

    Raises:
        InputError: A document, the number, the profile or an option cannot be used.
        OutputError: The capture or the preview cannot be written, or is already there.
        PortError: The port is absent or busy, or has no fax modem on it.
    """
    sender = sending_profile(load_profile(profile), resolution, quality)
    options = CallOptions(sender, ident=ident, subaddress=subaddress, password=password)
    number, settings = None if number is None else dial_string(number), modem_settings(modem)
    if not dry_run and (receiver is not None or preview is not None):
        raise InputError("--receiver and --preview need --dry-run")
    if not dry_run and (port is None or number is None):
        raise InputError(f"--{'number' if port else 'port'} is needed, except for a dry run")
    far_end = None if receiver is None else load_profile(receiver)
    with Document(
        documents,
        pages=pages,
        content=content,
        pdf_password_file=pdf_password_file,
        force=force,
        progress=page_progress(progress, "checked"),
        stop=stop,
    ) as document:
        headers = header_lines(header, options.own_ident, document)
        if stop and stop.is_set():
            result = CallResult(Outcome.INTERRUPTED, "interrupted before dialling")
        elif dry_run or port is None or number is None:
            settings = settings or load_modem_settings()
            dialled = number and with_outside_line(as_dialled(number, settings, None), settings)
            coded = page_progress(progress, "coded")
            result = predict_call(document, headers, options, far_end, preview, coded, stop)
            result.dialled = dialled or ""
            result.findings += options.ident_findings(Side.CALLER)
        else:
            job = SendJob(document, headers, sender)
            with Line(
                port,
                modem=settings,
                service_class=service_class,
                capture=capture,
                progress=progress,
                stop=stop,
                media=media,
                sip_listen=sip_listen,
                file_mode=file_mode,
            ) as line:
                result = dial(line, options, number, redials, redial_seconds, job)
            result.pages_left = job.pages_left
            if result.pages and result.pages_left:
                result.detail += f"; send the rest with --pages {result.pages_left}"
        result.pages_in_document = len(document)
        add_document_findings(result, document, Side.CALLER)
        return result


def receive(
    output: str | Path,
    *,
    port: str | Path,
    profile: str | Path | Profile = DEFAULT,
    ident: str = "",
    password: str = "",
    offer: Paths = (),
    polling_address: str = "",
    pdf_password_file: str | Path | None = None,
    force: bool = False,
    timeout: float | None = None,
    modem: ModemChoice = None,
    service_class: str | None = None,
    media: str | None = None,
    sip_listen: str | None = None,
    capture: str | Path | None = None,
    file_mode: int | None = None,
    progress: Progress | None = None,
    stop: Event | None = None,
) -> CallResult:
    """Answer one call and store its pages. The caller may poll the `offer` instead.

    Args:
        output: A new .pdf, .tif or .png file. Each page is on disk before it is confirmed.
        port: A device, a COM port or a URL such as "rfc2217://127.0.0.1:2217".
        profile: What this end can do: a built-in name, a TOML file or a `Profile`.
        ident: This end's number or name, of at most 20 characters. Accents are spelt out.
        password: If it is not empty, a caller must send it (SID or PWD).
        offer: Documents that a caller may poll.
        polling_address: If it is not empty, a caller that polls must send it (SEP).
        pdf_password_file: A file whose first line opens the encrypted PDF files on offer.
        force: Offer what can be read of a page that is not whole, with a finding.
        timeout: Seconds after which to give up with the outcome `no-call`; None waits for ever.
        modem: Built-in modem settings by name, a TOML file, or None to go by the modem's name.
        service_class: "1", "1.0", "2" or "2.0", or None for the best that the modem lists.
        media: On a `sip:` port, "auto", "t38" or "g711", in place of the account's setting.
        sip_listen: On a `sip:` port, the HOST:PORT to listen on.
        capture: A file to record the call in.
        file_mode: Such as 0o640, for the output and the capture. By default the umask says who
            may read the output, and only its owner may read the capture.
        progress: Is given a line of text at each step.
        stop: Setting it hangs up in good order, with the outcome `interrupted`.

    Returns:
        How the call went, also if it failed. Its `files` are those written.

    Raises:
        InputError: An offered document, the profile or an option cannot be used.
        OutputError: The output or the capture cannot be written, or is already there.
        PortError: The port is absent or busy, or has no fax modem on it.
    """
    options = CallOptions(
        load_profile(profile), ident=ident, password=password, polling_address=polling_address
    )
    with ExitStack() as stack:
        store = stack.enter_context(PageStore(output, file_mode=file_mode))
        document = open_offer(stack, offer, pdf_password_file, force)
        line = stack.enter_context(
            Line(
                port,
                modem=modem,
                service_class=service_class,
                capture=capture,
                progress=progress,
                stop=stop,
                media=media,
                sip_listen=sip_listen,
                file_mode=file_mode,
            )
        )
        outgoing = Outgoing(document, line.worker) if document else None
        options = options.with_pages(outgoing, Incoming(store, line.worker))
        result = line.call(options, wait=timeout).result
        result.files = store.paths
        if document and result.pages_in_document:
            add_document_findings(result, document, Side.ANSWERER)
        return result


def poll(
    output: str | Path,
    *,
    port: str | Path,
    number: str,
    profile: str | Path | Profile = DEFAULT,
    ident: str = "",
    password: str = "",
    polling_address: str = "",
    redials: int = 0,
    redial_seconds: float = 60.0,
    modem: ModemChoice = None,
    service_class: str | None = None,
    media: str | None = None,
    sip_listen: str | None = None,
    capture: str | Path | None = None,
    file_mode: int | None = None,
    progress: Progress | None = None,
    stop: Event | None = None,
) -> CallResult:
    """Call a number and fetch the document that waits there.

    Args:
        output: A new .pdf, .tif or .png file. Each page is on disk before it is confirmed.
        port: A device, a COM port or a URL such as "rfc2217://127.0.0.1:2217".
        number: As people write it. A comma is a pause.
        profile: What this end can do: a built-in name, a TOML file or a `Profile`.
        ident: This end's number or name, of at most 20 characters. Accents are spelt out.
        password: What the far end demands (PWD).
        polling_address: Which of the far end's documents is wanted (SEP).
        redials: How often to dial again if the line is busy or nobody answers.
        redial_seconds: The wait before each redial.
        modem: Built-in modem settings by name, a TOML file, or None to go by the modem's name.
        service_class: "1", "1.0", "2" or "2.0", or None for the best that the modem lists.
        media: On a `sip:` port, "auto", "t38" or "g711", in place of the account's setting.
        sip_listen: On a `sip:` port, the HOST:PORT to listen on.
        capture: A file to record the call in.
        file_mode: Such as 0o640, for the output and the capture. By default the umask says who
            may read the output, and only its owner may read the capture.
        progress: Is given a line of text at each step.
        stop: Setting it hangs up in good order, with the outcome `interrupted`.

    Returns:
        How the call went, also if it failed. Its `files` are those written.

    Raises:
        InputError: The number, the profile or an option cannot be used.
        OutputError: The output or the capture cannot be written, or is already there.
        PortError: The port is absent or busy, or has no fax modem on it.
    """
    options = CallOptions(
        load_profile(profile), ident=ident, password=password, polling_address=polling_address
    )
    number = dial_string(number)
    with (
        PageStore(output, file_mode=file_mode) as store,
        Line(
            port,
            modem=modem,
            service_class=service_class,
            capture=capture,
            progress=progress,
            stop=stop,
            media=media,
            sip_listen=sip_listen,
            file_mode=file_mode,
        ) as line,
    ):
        options = options.with_pages(None, Incoming(store, line.worker))
        result = dial(line, options, number, redials, redial_seconds)
        result.files = store.paths
        return result
