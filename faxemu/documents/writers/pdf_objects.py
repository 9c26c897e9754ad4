"""The objects that one page adds to a PDF file."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from faxemu.codecs.jbig2 import Encoder


class PdfStream(NamedTuple):
    entries: str  # of its dictionary, without /Length
    data: bytes

    @property
    def size(self) -> int:
        return len(self.entries) + len(self.data)


class Jbig2Globals(NamedTuple):
    """A stream of JBIG2 dictionaries that is in the file (ISO 32000 7.4.7)."""

    number: int  # of its object
    dictionaries: tuple[bytes, ...]  # each as the shared data that it came in
    repeated: int = 0  # octets of later dictionaries that masks have had to carry themselves


@dataclass
class Jbig2State:
    """What the masks of a file's later pages can use from the earlier ones."""

    globals: list[Jbig2Globals] = field(default_factory=list)
    encoder: Encoder | None = None  # for masks that are coded afresh
    dictionaries: dict[int, bytes] = field(default_factory=dict)  # that it has made, by ID


class PdfObjects(dict[int, bytes]):
    """The text of each object, by its number."""

    def __init__(self, next_number: int, jbig2: Jbig2State | None) -> None:
        self.next_number = next_number
        # The streams count only once the page is in the file, so their list is a copy.
        self.jbig2 = replace(jbig2, globals=[*jbig2.globals]) if jbig2 else Jbig2State()

    def reserve(self) -> int:
        self.next_number += 1
        return self.next_number - 1

    def add(self, stream: PdfStream) -> int:
        entries, data = stream
        number = self.reserve()
        self[number] = b"<<%b/Length %d>>\nstream\n%b\nendstream" % (
            entries.encode(),
            len(data),
            data,
        )
        return number
