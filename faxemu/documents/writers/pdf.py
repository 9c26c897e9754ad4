"""A PDF file that grows by a page at a time, through incremental updates (ISO 32000 7.5.6).

Pages hang in groups from the root, so that an update rewrites one short list, not one of all
pages. A page is replaced by defining its object again.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import groupby

from faxemu.codecs.image import Page
from faxemu.documents.decoder import ReceivedPage
from faxemu.documents.writers.files import Addition
from faxemu.documents.writers.pdf_objects import Jbig2State, PdfObjects

HEADER = b"%PDF-1.4\n%\xe2\xe3\xcf\xd3\n"
CATALOG, ROOT = 1, 2
GROUP = 32  # pages
POINTS_PER_INCH = 72
SHORT = 0.0005  # points
START_XREF = b"startxref\n"


@dataclass(frozen=True)
class PdfFile:
    """Where a file stands.

    Readers begin at the end. So an update's last lines are written first, still pointing to the
    old cross-reference table, and that pointer is changed last of all: the file is always whole.
    """

    size: int = 0
    xref: int = 0
    objects: int = ROOT + 1  # the next number to give
    groups: tuple[int, ...] = ()
    last_group: tuple[int, ...] = ()  # its pages
    jbig2: Jbig2State | None = None

    def add(self, received: ReceivedPage, page: Page, *, replace: bool) -> tuple[Addition, PdfFile]:
        objects = PdfObjects(self.objects, self.jbig2)
        groups, kids = self.groups, self.last_group
        if not replace:
            if len(kids) % GROUP == 0:
                groups, kids = (*groups, objects.reserve()), ()
            kids = (*kids, objects.reserve())
        entries = _page_entries(objects, received, page)
        objects[kids[-1]] = f"<</Type/Page/Parent {groups[-1]} 0 R{entries}>>".encode()
        objects.update(_tree(groups, kids))
        body, xref = self._update(objects)
        tail = START_XREF + b"%010d\n%%%%EOF\n" % self.xref
        end = self.size + len(body)
        addition = Addition(self.size, body, end + len(START_XREF), b"%010d" % xref, tail)
        grown = PdfFile(end + len(tail), xref, objects.next_number, groups, kids, objects.jbig2)
        return addition, grown

    def _update(self, objects: PdfObjects) -> tuple[bytes, int]:
        """The objects, their cross-reference table and the trailer; and where that table is."""
        body, offsets = bytearray(b"" if self.size else HEADER), {}
        for number, content in sorted(objects.items()):
            offsets[number] = self.size + len(body)
            body += b"%d 0 obj\n%b\nendobj\n" % (number, content)
        table = "xref\n0 1\n0000000000 65535 f \n"
        for _, run in groupby(enumerate(offsets), lambda entry: entry[1] - entry[0]):
            numbers = [number for _, number in run]
            table += f"{numbers[0]} {len(numbers)}\n"
            table += "".join(f"{offsets[number]:010} 00000 n \n" for number in numbers)
        previous = f"/Prev {self.xref}" if self.size else ""
        trailer = f"trailer\n<</Size {objects.next_number}/Root {CATALOG} 0 R{previous}>>\n"
        return bytes(body) + (table + trailer).encode(), self.size + len(body)


def _tree(groups: tuple[int, ...], kids: tuple[int, ...]) -> dict[int, bytes]:
    """The catalog, the root and the last group."""

    def node(members: tuple[int, ...], pages: int) -> str:
        return f"/Type/Pages/Kids[{' '.join(f'{number} 0 R' for number in members)}]/Count {pages}"

    return {
        CATALOG: f"<</Type/Catalog/Pages {ROOT} 0 R>>".encode(),
        ROOT: f"<<{node(groups, GROUP * (len(groups) - 1) + len(kids))}>>".encode(),
        groups[-1]: f"<<{node(kids, len(kids))}/Parent {ROOT} 0 R>>".encode(),
    }


def _page_entries(objects: PdfObjects, received: ReceivedPage, page: Page) -> str:
    from faxemu.documents.writers.pdf_content import draw_page  # whose coders are slow to import

    width = page.width / page.resolution.x * POINTS_PER_INCH
    height = page.height / page.resolution.y * POINTS_PER_INCH
    # A little short, or a viewer at the page's own resolution may add a row of pixels.
    size = f"{width - SHORT:.4f}", f"{height - SHORT:.4f}"
    content, images = draw_page(objects, received, page, size)
    names = "".join(f"/I{number} {number} 0 R" for number in images)
    return (
        f"/MediaBox[0 0 {' '.join(size)}]/Contents {content} 0 R/Resources<</XObject<<{names}>>>>"
    )
