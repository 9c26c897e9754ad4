"""A PDF file that grows by a page at a time, through incremental updates (ISO 32000 7.5.6).

Pages hang in groups from the root, so that an update rewrites one short list, not one of all
pages. A page is replaced by defining its object again.
"""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from itertools import groupby

from faxemu.codecs.image import Bitmap, Page
from faxemu.documents.decoder import ReceivedPage
from faxemu.documents.format import T4_SCHEMES, Coding
from faxemu.documents.writers import pdf_images
from faxemu.documents.writers.compression import fax_data
from faxemu.documents.writers.files import Addition
from faxemu.documents.writers.pdf_images import BLACK_ON_WHITE, Jbig2State, PdfObjects, PdfStream

HEADER = b"%PDF-1.4\n%\xe2\xe3\xcf\xd3\n"
CATALOG, ROOT = 1, 2
GROUP = 32  # pages
POINTS_PER_INCH = 72
SHORT = 0.0005  # points
EDGE = 0.002  # points left around an image, or a viewer may stretch it over one more pixel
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
    width = page.width / page.resolution.x * POINTS_PER_INCH
    height = page.height / page.resolution.y * POINTS_PER_INCH
    # A little short, or a viewer at the page's own resolution may add a row of pixels.
    size = f"{width - SHORT:.4f}", f"{height - SHORT:.4f}"
    content, images = _draw_page(objects, received, page, size)
    names = "".join(f"/I{number} {number} 0 R" for number in images)
    return (
        f"/MediaBox[0 0 {' '.join(size)}]/Contents {content} 0 R/Resources<</XObject<<{names}>>>>"
    )


def _draw_page(
    objects: PdfObjects, received: ReceivedPage, page: Page, size: tuple[str, str]
) -> tuple[int, list[int]]:
    """Add one image or the layers of an MRC page. Gives the numbers of the content and images."""
    if _is_layered(received, page):
        from faxemu.documents.writers.pdf_layers import LayerPainter

        painter = LayerPainter(objects, page)
        across, down = float(size[0]) / page.width, float(size[1]) / page.height
        commands = f"{across:.9f} 0 0 {-down:.9f} 0 {size[1]} cm\n{painter.paint(received.layers)}"
        content = PdfStream("/Filter/FlateDecode", zlib.compress(commands.encode()))
        return objects.add(content), painter.images
    image = objects.add(_whole_image(objects, received, page))
    width, height = (float(side) - 2 * EDGE for side in size)
    commands = f"{width:.4f} 0 0 {height:.4f} {EDGE} {EDGE} cm /I{image} Do"
    return objects.add(PdfStream("", commands.encode())), [image]


def _is_layered(received: ReceivedPage, page: Page) -> bool:
    """A bi-level page stays one image, unless several masks share symbols in it."""
    masks = [each.mask for stripe in received.layers for each in stripe.overlays if each.mask]
    if isinstance(page.image, Bitmap):
        return len(masks) > 1 and any("symbols" in mask.tools for mask in masks)
    return bool(received.layers)


def _whole_image(objects: PdfObjects, received: ReceivedPage, page: Page) -> PdfStream:
    image = page.image
    if not isinstance(image, Bitmap):
        lossless = pdf_images.lossless_image(image)
        if received.coding in (Coding.T43, Coding.T45):
            return lossless
        return min(lossless, pdf_images.jpeg_image(image), key=lambda stream: stream.size)
    if received.coding in T4_SCHEMES:
        _, mmr = fax_data(received, image, [Coding.MMR])
        return pdf_images.mmr_image(image, BLACK_ON_WHITE, mmr)
    from faxemu.documents.writers import pdf_jbig2
    from faxemu.mrc.stream import Box

    masks = [each.mask for stripe in received.layers for each in stripe.overlays if each.mask]
    if len(masks) == 1 and masks[0].bitmap == image:
        coded = pdf_jbig2.coded_mask(objects, masks[0])
        pdf_jbig2.share_dictionaries(objects, [coded])
        whole = Box(0, 0, image.width, image.height)
        return pdf_jbig2.mask_image(objects, coded, whole, BLACK_ON_WHITE)
    return pdf_jbig2.generic_image(image, BLACK_ON_WHITE)
