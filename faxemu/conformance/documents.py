"""The documents that a device is given to send."""

from __future__ import annotations

from functools import cache
from pathlib import Path

from faxemu.codecs.image import Page
from faxemu.conformance.peers.samples import coded, drawing, painting
from faxemu.conformance.scenario import SampleDocument
from faxemu.documents import Coding, PageDecoder, PageFormat, PageStore
from faxemu.documents.format import FINE
from faxemu.replay.counterpart import PLAIN_FORMAT


@cache
def pages_of(document: SampleDocument) -> list[Page]:
    width = PLAIN_FORMAT.width
    if document is SampleDocument.COLOUR:  # taller than the 256 lines of a stripe
        return [Page(painting(1, width, rows=300), FINE)]
    if document is SampleDocument.LONG:  # over 256 frames of 256 octets
        return [Page(drawing(1, width, rows=420, bars=220), FINE)]
    return [Page(drawing(number, width), FINE) for number in (1, 2, 3)]


def write_document(document: SampleDocument, path: Path) -> Path:
    """A TIFF. Bi-level pages are in MH, which every fax program reads."""
    with PageStore(path) as store:
        for page in pages_of(document):
            if document is SampleDocument.COLOUR:
                format = PageFormat(Coding.T43, page.width, page.resolution)
            else:
                format = PLAIN_FORMAT
            store.add(PageDecoder().decode(coded(page.image, format).data, format))
    return path
