"""Tells bi-level, grey and colour pages apart by their pixels, whatever the file calls them."""

from collections.abc import Iterator

import numpy as np

from faxemu.codecs.image import Bitmap, Kind, Pixels
from faxemu.documents.readers.source import Dpi, Original

VIVID = 24  # the spread of R, G and B that nobody takes for grey
TINTED = 6  # the spread that shows only over an area
VIVID_SHARE = 4e-6  # a full stop's worth of a page
TINTED_SHARE = 0.02
NEAR = 48  # how far ink may be from black, and paper from white, in a two-level image
BAND_PIXELS = 1 << 20  # looked at together, so that a large page needs no large temporaries


def bands(pixels: Pixels) -> Iterator[Pixels]:
    step = max(1, BAND_PIXELS // pixels.shape[1])
    return (pixels[top : top + step] for top in range(0, len(pixels), step))


def has_colour(pixels: Pixels) -> bool:
    if pixels.ndim == 2:
        return False
    area, vivid, tinted = pixels.size // 3, 0, 0
    for band in bands(pixels):
        red, green, blue = (np.ascontiguousarray(band[..., channel]) for channel in range(3))
        spread = np.maximum(np.maximum(red, green), blue) - np.minimum(np.minimum(red, green), blue)
        vivid += int(np.count_nonzero(spread >= VIVID))
        tinted += int(np.count_nonzero(spread >= TINTED))
        if vivid > VIVID_SHARE * area or tinted > TINTED_SHARE * area:
            return True
    return False


def is_two_level(grey: Pixels) -> bool:
    ink, paper = grey.min(), grey.max()
    if not all(level <= NEAR or level >= 255 - NEAR for level in (ink, paper)):
        return False
    if ink != paper and not ink < 128 <= paper:
        return False
    return not any(np.any((band != ink) & (band != paper)) for band in bands(grey))


def simplest(image: Bitmap | Pixels) -> tuple[Kind, Bitmap | Pixels]:
    """The kind of an image, and the image in the plainest form that holds it."""
    if isinstance(image, Bitmap):
        return Kind.BILEVEL, image
    if has_colour(image):
        return Kind.COLOUR, image
    grey = image if image.ndim == 2 else np.ascontiguousarray(image[..., 1])
    if is_two_level(grey):
        return Kind.BILEVEL, Bitmap.from_array(grey < 128)
    return Kind.GREY, grey


def original_of(image: Bitmap | Pixels, dpi: Dpi | None) -> Original:
    return Original.raster(*simplest(image), dpi)
