"""What is done to a call's documents before dialling."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from faxemu.codecs.image import Kind, Resolution, check_size
from faxemu.documents import Document, PageFormat, PageInfo
from faxemu.documents.document import Paths
from faxemu.documents.format import MM_PER_INCH, parse_resolution
from faxemu.documents.opening import naming
from faxemu.errors import InputError
from faxemu.t30.events import Progress
from faxemu.t30.fields import Field
from faxemu.t30.negotiation import Agreement, Refusal, negotiate
from faxemu.t30.profile import Profile
from faxemu.t30.result import CallResult
from faxemu.t30.signals import Side

PROGRESS_SECONDS = 1.0


def sending_profile(
    profile: Profile, resolution: str | Resolution | None, quality: int | None
) -> Profile:
    """The profile with the options that were given for this call laid over it."""
    if resolution is not None:
        profile = replace(profile, resolution=parse_resolution(str(resolution)))
    if quality is not None and not 1 <= quality <= 100:
        raise InputError("the quality must be from 1 to 100")
    return replace(profile, quality=quality) if quality else profile


def open_offer(
    stack: ExitStack, paths: Paths, pdf_password_file: str | Path | None, force: bool
) -> Document | None:
    """The document that callers may poll, if there is one. The stack closes it."""
    if not paths:
        return None
    return stack.enter_context(Document(paths, pdf_password_file=pdf_password_file, force=force))


def page_progress(progress: Progress | None, doing: str) -> Callable[[int, int], None]:
    """Reports pages done about once a second, and so not at all for a short document."""
    last = time.monotonic()

    def report(done: int, pages: int) -> None:
        nonlocal last
        if progress and time.monotonic() - last >= PROGRESS_SECONDS:
            last = time.monotonic()
            progress(f"{doing} page {done} of {pages}")

    return report


def likely_modes(
    document: Document, profile: Profile, receiver: Profile | None = None
) -> list[Agreement]:
    """How each page would go to `receiver`, or else to a far end as able as this one.

    Raises InputError if one cannot.
    """
    infos = [document.info(index) for index in range(len(document))]
    offer = profile.capabilities  # a profile taken from a polling service's DIS may not receive
    twin = replace(offer, fif=offer.fif.updated({Field.RECEIVES: True}))
    modes: dict[PageInfo, Agreement] = {}
    for number, info in enumerate(infos, 1):
        if info not in modes:
            with naming(f"page {number}"):
                agreement = negotiate(profile, receiver.capabilities if receiver else twin, info)
                if isinstance(agreement, Refusal):
                    raise InputError(agreement.reason)
                _check_length(info, agreement.mode.format)
            modes[info] = agreement
    return [modes[info] for info in infos]


def _check_length(info: PageInfo, format: PageFormat) -> None:
    if format.max_length_mm is None:
        shrink = min(1, format.width / format.resolution.x * MM_PER_INCH / info.width_mm)
        rows = int(info.height_mm * shrink / MM_PER_INCH * format.resolution.y)
        check_size(format.width, rows, contone=Kind.BILEVEL not in (info.kind, format.kind))


def header_lines(text: str | None, ident: str, document: Document) -> Callable[[int], str] | None:
    """The line above each page, by its index: date, sender and its number in the files."""
    if text is None:
        return None
    start = f"{datetime.now():%Y-%m-%d %H:%M}"

    def line(index: int) -> str:
        page = f"Page {document.numbers[index]} of {document.total}"
        return "    ".join(part for part in (start, text, ident, page) if part)

    return line


def add_document_findings(result: CallResult, document: Document, sender: Side) -> None:
    """They name the user's files, so they are kept out of captures."""
    result.findings[:0] = [finding.at(0.0, sender) for finding in document.findings]
