"""PDF pages as Poppler and PDFium draw them."""

import io

import numpy as np
import pypdfium2
from PIL import Image

from tests import needs
from tests.documents.samples import run


def by_pdfium(path, dpi=200, index=0):
    document = pypdfium2.PdfDocument(path)
    try:
        return np.array(document[index].render(scale=dpi / 72).to_pil().convert("RGB"))
    finally:
        document.close()


def by_poppler(path, dpi=200, index=0):
    drawn = run("pdftoppm", "-r", dpi, "-f", index + 1, "-l", index + 1, path)
    return np.array(Image.open(io.BytesIO(drawn)))


def drawings(path, dpi=200, index=0):
    """By each viewer that is there."""
    viewers = [by_pdfium, by_poppler] if needs.has("pdftoppm") else [by_pdfium]
    return [viewer(path, dpi, index) for viewer in viewers]


def check_syntax(path):
    if needs.has("qpdf"):
        run("qpdf", "--check", path)


def halved(pixels):
    return np.asarray(Image.fromarray(pixels).reduce(2))
