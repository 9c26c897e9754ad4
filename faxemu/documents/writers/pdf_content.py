"""What a page of a PDF file shows: one image, or the layers of an MRC page."""

import zlib

from faxemu.codecs.image import Bitmap, Page
from faxemu.documents.decoder import ReceivedPage
from faxemu.documents.format import T4_SCHEMES, Coding
from faxemu.documents.writers import pdf_images
from faxemu.documents.writers.fax import fax_data
from faxemu.documents.writers.pdf_images import BLACK_ON_WHITE
from faxemu.documents.writers.pdf_objects import PdfObjects, PdfStream

EDGE = 0.002  # points left around an image, or a viewer may stretch it over one more pixel


def draw_page(
    objects: PdfObjects, received: ReceivedPage, page: Page, size: tuple[str, str]
) -> tuple[int, list[int]]:
    """Add a page's content and images, and give their numbers. `size` is the page's in points."""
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
