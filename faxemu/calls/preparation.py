"""From the keywords and documents of a call to what is ready to send, before dialling."""

from __future__ import annotations

import time
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING, TypeAlias

from faxemu.calls import keywords as kw
from faxemu.codecs.image import Kind, check_size
from faxemu.documents import Document, PageFormat, PageInfo
from faxemu.documents.format import MM_PER_INCH, parse_resolution
from faxemu.documents.opening import Documents, listed, naming
from faxemu.errors import InputError
from faxemu.findings import Side
from faxemu.t30 import events
from faxemu.t30.call import CallOptions
from faxemu.t30.fields import Field
from faxemu.t30.negotiation import Agreement, Refusal, negotiate
from faxemu.t30.pages import Outgoing, PagesToSend
from faxemu.t30.profile import Profile, load_profile
from faxemu.t30.result import CallResult

if TYPE_CHECKING:
    from faxemu.calls.raw import RawDocument

ToSend: TypeAlias = "Document | RawDocument"

PROGRESS_SECONDS = 1.0


def reporter(keywords: kw.ControlKeywords) -> events.EventHandler:
    return events.handler_for(keywords["progress"], keywords["on_event"])


def call_options(keywords: kw.PollKeywords | kw.AnswerKeywords) -> CallOptions:
    return CallOptions(
        load_profile(keywords["profile"]),
        ident=keywords["ident"],
        password=keywords["password"],
        polling_address=keywords["polling_address"],
    )


def sending_options(keywords: kw.SenderKeywords) -> CallOptions:
    return CallOptions(
        sending_profile(keywords["profile"], keywords),
        ident=keywords["ident"],
        subaddress=keywords["subaddress"],
        password=keywords["password"],
    )


def sending_profile(choice: kw.ProfileChoice, keywords: kw.CodingKeywords) -> Profile:
    """The profile with the options that were given for this call laid over it."""
    profile, resolution, quality = load_profile(choice), keywords["resolution"], keywords["quality"]
    if resolution is not None:
        profile = replace(profile, resolution=parse_resolution(str(resolution)))
    if quality is not None and not 1 <= quality <= 100:
        raise InputError("the quality must be from 1 to 100")
    return replace(profile, quality=quality) if quality else profile


def open_document(documents: Documents, keywords: kw.SendingKeywords) -> ToSend:
    if keywords["raw"]:
        from faxemu.calls.raw import RawDocument  # It brings in the checker of MRC.

        return RawDocument(documents, keywords)
    if keywords["pad"] is not None or keywords["dcs"] is not None:
        raise InputError("--pad and --dcs need --raw")
    return read_document(documents, keywords)


def read_document(documents: Documents, keywords: kw.CodingKeywords) -> Document:
    progress = page_progress(reporter(keywords), events.PageChecked)
    reading = kw.only(kw.DocumentKeywords, keywords)
    return Document(documents, progress=progress, stop=keywords["stop"], **reading)


def open_offer(stack: ExitStack, keywords: kw.AnswerKeywords) -> Document | None:
    """The document that callers may poll, if there is one. The stack closes it."""
    if keywords["offer"] is None or not (offer := listed(keywords["offer"])):
        return None
    return stack.enter_context(Document(offer, **kw.only(kw.ReadingKeywords, keywords)))


def page_progress(
    report: events.EventHandler, event: Callable[[int, int], events.Event]
) -> Callable[[int, int], None]:
    """Reports pages done about once a second, and so not at all for a short document."""
    last = time.monotonic()

    def tell(done: int, pages: int) -> None:
        nonlocal last
        if time.monotonic() - last >= PROGRESS_SECONDS:
            last = time.monotonic()
            report(event(done, pages))

    return tell


def outgoing_pages(
    document: ToSend, executor: Executor | None, headers: Callable[[int], str] | None
) -> PagesToSend:
    """The pages for one call."""
    if isinstance(document, Document):
        return Outgoing(document, executor, headers)
    return document.outgoing()


def likely_modes(
    document: ToSend, profile: Profile, receiver: Profile | None = None
) -> list[Agreement]:
    """How each page would go to `receiver`, or else to a far end as able as this one.

    Raises InputError if one cannot.
    """
    if not isinstance(document, Document):
        dis = receiver.capabilities if receiver else None
        return [_agreed(n + 1, document.agreement(n, profile, dis)) for n in range(len(document))]
    infos = [document.info(index) for index in range(len(document))]
    offer = profile.capabilities  # a profile taken from a polling service's DIS may not receive
    twin = replace(offer, fif=offer.fif.updated({Field.RECEIVES: True}))
    modes: dict[PageInfo, Agreement] = {}
    for number, info in enumerate(infos, 1):
        if info not in modes:
            dis = receiver.capabilities if receiver else twin
            modes[info] = _agreed(number, negotiate(profile, dis, info))
            with naming(f"page {number}"):
                _check_length(info, modes[info].mode.format)
    return [modes[info] for info in infos]


def _agreed(page: int, agreement: Agreement | Refusal) -> Agreement:
    if isinstance(agreement, Refusal):
        raise InputError(f"page {page}: {agreement.reason}")
    return agreement


def _check_length(info: PageInfo, format: PageFormat) -> None:
    if format.max_length_mm is None:
        shrink = min(1, format.width / format.resolution.x * MM_PER_INCH / info.width_mm)
        rows = int(info.height_mm * shrink / MM_PER_INCH * format.resolution.y)
        check_size(format.width, rows, contone=Kind.BILEVEL not in (info.kind, format.kind))


def header_lines(text: str | None, ident: str, document: ToSend) -> Callable[[int], str] | None:
    """The line above each page, by its index: date, sender and its number in the files."""
    if text is None:
        return None
    start = f"{datetime.now():%Y-%m-%d %H:%M}"

    def line(index: int) -> str:
        page = f"Page {document.numbers[index]} of {document.total}"
        return "    ".join(part for part in (start, text, ident, page) if part)

    return line


def add_document_findings(result: CallResult, document: ToSend, sender: Side) -> None:
    """They name the user's files, so they are kept out of captures."""
    result.findings[:0] = [finding.at(0.0, sender) for finding in document.findings]
