"""Which classic mistake, if any, keeps a whole stream from being read."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from faxemu.codecs.coder import Hints
from faxemu.codecs.mistakes import Mistake, guesses, swapped_lengths
from faxemu.documents.coded import CodedFile, stream_coding
from faxemu.documents.decoder import PageDecoder
from faxemu.documents.format import MRC_CODINGS, T4_SCHEMES, Coding
from faxemu.documents.signatures import container, signed_coding
from faxemu.errors import DecodeError
from faxemu.findings import Rule
from faxemu.mrc.check.mistakes import swapped_headers
from faxemu.mrc.reader import read_page

# A file of MH, MR or MMR may have either bit order, and has no magic number and no lengths.
_STREAMS = [coding for coding in Coding if coding not in (*T4_SCHEMES, Coding.MRCBW)]


class Diagnosis(NamedTuple):
    coding: Coding  # that the data was meant to have
    mistake: Mistake


def is_faultless(file: CodedFile) -> bool:
    """Whether the first page reads from its first octet to its end marker with nothing lost.

    The MH mask of a spoilt MRC page would pass for a page that has noise before it.
    """
    with suppress(DecodeError):
        _, page = next(file.walk())
        has_noise = any(finding.rule == Rule.LEADING_NOISE for finding in page.flaws)
        return page.page is not None and page.ended and not page.damaged and not has_noise
    return False


def diagnose(data: bytes, width: int) -> Diagnosis | None:
    """The mistake in the stream with which the data begins. Ask only about faulty data."""
    return next(_diagnoses(data, width), None)


def diagnose_next_page(data: bytes, width: int, coding: Coding) -> Diagnosis | None:
    """The same for what follows a page of this coding. A stray piece of a layer is no page."""
    found = diagnose(data, width)
    is_alike = found and (found.coding is coding or {found.coding, coding} == MRC_CODINGS)
    return found if is_alike else None


def _diagnoses(data: bytes, width: int) -> Iterator[Diagnosis]:
    if coding := signed_coding(data):
        found = swapped_headers(data) if coding is Coding.MRC else swapped_lengths(data, coding)
        yield from (Diagnosis(coding, mistake) for mistake in found)
    elif not container(data):
        yield from (Diagnosis(Coding.T85, mistake) for mistake in swapped_lengths(data, Coding.T85))
        for coding in _STREAMS:
            for guess in guesses(data, coding):
                if _is_stream(guess.mended, coding, width):
                    yield Diagnosis(coding, guess)


def _is_stream(data: bytes, coding: Coding, width: int) -> bool:
    """An SOP is proof enough of MRC, whose later pages may need the shared data of earlier ones."""
    with suppress(DecodeError):
        if stream_coding(data, width) is coding:
            if coding is Coding.MRC:
                return bool(read_page(data))
            return not next(PageDecoder().decode_stream(data, coding, Hints(width))).damaged
    return False
