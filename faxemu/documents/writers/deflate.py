"""Lossless compression of grey and colour pixels, in the one form that TIFF and PDF both read."""

import zlib

from faxemu.codecs.image import Pixels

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
