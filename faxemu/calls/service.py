"""Receiving call after call into a folder."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from threading import Event

from faxemu.calls.delivery import Delivery, command_words
from faxemu.calls.inbox import Inbox
from faxemu.calls.keywords import ModemChoice
from faxemu.calls.line import Line
from faxemu.calls.preparation import add_document_findings, open_offer
from faxemu.documents.document import Paths
from faxemu.documents.writers.files import check_file_mode
from faxemu.errors import PortError
from faxemu.t30 import events
from faxemu.t30.events import Progress
from faxemu.t30.options import CallOptions
from faxemu.t30.pages import Incoming, Outgoing
from faxemu.t30.profile import DEFAULT, Profile, load_profile
from faxemu.t30.result import CallResult, Outcome
from faxemu.t30.signals import Side

REOPEN_SECONDS = 2.0


def serve(
    folder: str | Path,
    *,
    port: str | Path,
    format: str = "tif",
    command: str | Sequence[str] = (),
    profile: str | Path | Profile = DEFAULT,
    ident: str = "",
    password: str = "",
    offer: Paths = (),
    polling_address: str = "",
    pdf_password_file: str | Path | None = None,
    force: bool = False,
    modem: ModemChoice = None,
    service_class: str | None = None,
    media: str | None = None,
    sip_listen: str | None = None,
    capture: str | Path | None = None,
    file_mode: int | None = None,
    progress: Progress | None = None,
    stop: Event | None = None,
) -> Iterator[CallResult]:
    """Answer calls until `stop` is set, and yield each when its pages and record are written.

    First come the calls that an earlier service left without a record, as `interrupted`.
    A modem that fails or is unplugged is waited for. As this is a generator, nothing happens and
    nothing is raised until the first result is asked for.

    Args:
        folder: Where each call's pages and JSON record go. It is made if need be.
        port: A device, a COM port or a URL such as "rfc2217://127.0.0.1:2217".
        format: Of the page files: "tif", "pdf" or "png".
        command: Is run for each fax, without a shell, with the page files and then the record
            as further arguments. Its output goes to the logger "faxemu".
        profile: What this end can do: a built-in name, a TOML file or a `Profile`.
        ident: This end's number or name, of at most 20 characters. Accents are spelt out.
        password: If it is not empty, a caller must send it (SID or PWD).
        offer: Documents that a caller may poll.
        polling_address: If it is not empty, a caller that polls must send it (SEP).
        pdf_password_file: A file whose first line opens the encrypted PDF files on offer.
        force: Offer what can be read of a page that is not whole, with a finding.
        modem: Built-in modem settings by name, a TOML file, or None to go by the modem's name.
        service_class: "1", "1.0", "2" or "2.0", or None for the best that the modem lists.
        media: On a `sip:` port, "auto", "t38" or "g711", in place of the account's setting.
        sip_listen: On a `sip:` port, the HOST:PORT to listen on.
        capture: A file to record the call in.
        file_mode: Of all the files, such as 0o640. By default only their owner may read them.
        progress: Is given a line of text at each step.
        stop: Setting it hangs up in good order, with the outcome `interrupted`.

    Yields:
        How each call went, also if it failed.

    Raises:
        InputError: An offered document, the command, the profile or an option cannot be used.
        OutputError: The folder or the capture cannot be written, or is already there.
        PortError: The port is absent or busy, or has no fax modem on it.
    """
    options = CallOptions(
        load_profile(profile), ident=ident, password=password, polling_address=polling_address
    )
    words = command_words(command)
    check_file_mode(file_mode)
    with ExitStack() as stack:
        document = open_offer(stack, offer, pdf_password_file, force)
        inbox = Inbox(Path(folder), format, file_mode)
        delivery = stack.enter_context(Delivery(inbox, words))
        yield from delivery.resume()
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
        has_worked = False
        while not line.stop.is_set():
            outgoing = Outgoing(document, line.worker) if document else None
            entry = inbox.new_entry(lambda: line.result)
            try:
                station = line.call(options.with_pages(outgoing, Incoming(entry, line.worker)))
            except PortError as error:
                if not has_worked:
                    raise
                _recover(line, str(error))
                continue
            has_worked, result = True, station.result
            if station.went_off_hook:
                if document and result.pages_in_document:
                    add_document_findings(result, document, Side.ANSWERER)
                delivery.deliver(entry, result)
                yield result
            if result.outcome in (Outcome.PORT_LOST, Outcome.MODEM_FAILED):
                _recover(line, result.detail)


def _recover(line: Line, cause: str) -> None:
    line.report(events.Notice(f"{cause}; trying again every {REOPEN_SECONDS:g} s"))
    while not line.stop.wait(REOPEN_SECONDS):
        try:
            line.reopen()
        except PortError:
            continue
        return
