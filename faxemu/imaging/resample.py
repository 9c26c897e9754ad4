"""Changes the size of images. A bitmap keeps every thin line, black or white."""

from typing import Literal

import numpy as np

from faxemu.codecs.image import Bitmap, Pixels
from faxemu.imaging import cover

HALF = 127  # of full cover; a tie goes to black
STURDY = 104  # a little less, for smoothed lettering, whose thin strokes would break at half
FAINT = 40  # the least cover of a line in a smoothed drawing that is worth keeping


def resize(image: Bitmap | Pixels, width: int, height: int) -> Bitmap | Pixels:
    if not isinstance(image, Bitmap):
        return resize_pixels(image, width, height)
    if (width, height) == (image.width, image.height):
        return image
    if width == image.width and height % image.height == 0:
        return Bitmap(image.rows.repeat(height // image.height, axis=0), width)
    grey = image.to_array().view(np.uint8)
    grey -= 1
    # At worst, a line one pixel thick falls half in one new pixel and half in the next.
    thinnest = 255 * min(1, width / image.width, height / image.height) / 2
    return from_drawing(resize_pixels(grey, width, height), HALF, max(1, int(0.8 * thinnest)))


def resize_pixels(pixels: Pixels, width: int, height: int) -> Pixels:
    """Average along an axis that shrinks, and interpolate along one that grows."""
    rows, columns = pixels.shape[:2]
    if (width, height) == (columns, rows):
        return pixels
    import cv2

    smaller = min(width, columns), min(height, rows)
    for size, method in ((smaller, cv2.INTER_AREA), ((width, height), cv2.INTER_LINEAR)):
        if size != pixels.shape[1::-1]:
            pixels = np.asarray(cv2.resize(pixels, size, interpolation=method))
    return pixels


def to_grey(pixels: Pixels) -> Pixels:
    if pixels.ndim == 2:
        return pixels
    import cv2

    return np.asarray(cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY))


def from_drawing(grey: Pixels, enough: int = STURDY, faint: int = FAINT) -> Bitmap:
    """Black where ink covers enough of a pixel, and along lines too thin to cover that of any."""
    bitmap, grey = Bitmap.blank(grey.shape[1], len(grey)), padded(grey)
    cover.threshold(flat(grey), flat(grey, "Q"), bitmap.width, enough, faint, flat(bitmap.rows))
    return bitmap


def padded(pixels: Pixels) -> Pixels:
    """Contiguous, and filled out with white to whole words of eight pixels."""
    if spare := -pixels.shape[1] % 8:
        return np.pad(pixels, [(0, 0), (0, spare), (0, 0)][: pixels.ndim], constant_values=255)
    return np.ascontiguousarray(pixels)


def flat(pixels: Pixels, item: Literal["B", "Q"] = "B") -> memoryview:
    """Contiguous pixels as a kernel takes them."""
    return pixels.reshape(-1).data.cast(item)
