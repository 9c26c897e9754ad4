"""Lossless compression of pages, in the forms that both TIFF and PDF files can hold."""

import struct
import zlib
from collections.abc import Container
from pathlib import Path

import numpy as np

from faxemu.codecs import t4
from faxemu.codecs.bits import reverse_bits
from faxemu.codecs.image import Bitmap, Page, Pixels
from faxemu.documents.decoder import ReceivedPage
from faxemu.documents.format import Coding

# PNG, which holds one page. Its two resolutions give the page its shape.
#
# It is written band by band. Pillow would first copy the page, at up to eight times its size.

SIGNATURE = b"\x89PNG\r\n\x1a\n"
GREY, RGB = 0, 2
UP = 2  # the filter that takes each octet less the one above it
METRE, INCHES_IN_METRE = 1, 1 / 0.0254


def png_bytes(page: Page) -> bytes:
    if isinstance(page.image, Bitmap):
        rows, bits, colour = ~page.image.rows, 1, GREY
    else:
        rows, bits, colour = page.image, 8, GREY if page.image.ndim == 2 else RGB
    compressor, parts = zlib.compressobj(3), []
    above = np.zeros((1, rows[0].size), np.uint8)
    for top in range(0, len(rows), BAND_ROWS):
        band = rows[top : top + BAND_ROWS].reshape(-1, above.size)
        filtered = np.insert(np.diff(band, axis=0, prepend=above), 0, UP, axis=1)
        parts.append(compressor.compress(filtered.tobytes()))
        above = band[-1:]
    per_metre = (round(dpi * INCHES_IN_METRE) for dpi in page.resolution)
    chunks = {
        b"IHDR": struct.pack(">IIBB3x", page.width, page.height, bits, colour),
        b"pHYs": struct.pack(">IIB", *per_metre, METRE),
        b"IDAT": b"".join([*parts, compressor.flush()]),
        b"IEND": b"",
    }
    return SIGNATURE + b"".join(_chunk(name, data) for name, data in chunks.items())


def _chunk(name: bytes, data: bytes) -> bytes:
    return len(data).to_bytes(4) + name + data + zlib.crc32(name + data).to_bytes(4)


def png_path(first: Path, number: int) -> Path:
    """NAME.png for page 1, then NAME-2.png and so on."""
    return first if number == 1 else first.with_stem(f"{first.stem}-{number}")


PREDICTOR = 2  # TIFF 6.0 section 14: each sample less the one to its left
BAND_ROWS = 256


def deflate(pixels: Pixels) -> bytes:
    compressor, parts = zlib.compressobj(3), []
    for top in range(0, len(pixels), BAND_ROWS):
        band = pixels[top : top + BAND_ROWS]
        differences = band.copy()
        differences[:, 1:] -= band[:, :-1]
        parts.append(compressor.compress(differences.data))
    return b"".join([*parts, compressor.flush()])


def fax_data(
    received: ReceivedPage, bitmap: Bitmap, allowed: Container[Coding]
) -> tuple[Coding, bytes]:
    """T.4 or T.6 data, top bit first: as it came if any reader would take it, or else MMR."""
    is_clean = received.ended and not (received.flaws or received.bad_rows)
    if is_clean and received.coding in allowed:
        data = reverse_bits(received.data)
        if received.coding is Coding.MMR or opens_with_eol(data):
            return received.coding, data
    return Coding.MMR, t4.encode(bitmap, "mmr")


def opens_with_eol(data: bytes) -> bool:
    return int.from_bytes(data[:2]) < 1 << 5
