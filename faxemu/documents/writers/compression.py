"""Lossless compression of pages, in the forms that both TIFF and PDF files can hold."""

import zlib
from collections.abc import Container

from faxemu.codecs import t4
from faxemu.codecs.bits import reverse_bits
from faxemu.codecs.image import Bitmap, Pixels
from faxemu.documents.decoder import ReceivedPage
from faxemu.documents.format import Coding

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
