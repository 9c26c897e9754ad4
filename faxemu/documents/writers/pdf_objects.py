"""The objects that one page adds to a PDF file."""

from collections.abc import Iterable
from typing import NamedTuple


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


class PdfObjects(dict[int, bytes]):
    """The text of each object, by its number."""

    def __init__(self, next_number: int, jbig2_globals: Iterable[Jbig2Globals]) -> None:
        self.next_number = next_number
        self.jbig2_globals = list(jbig2_globals)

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
