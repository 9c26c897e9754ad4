"""Dilation, erosion and connected regions, for the segmenter and the bi-level path alike."""

import cv2
import numpy as np
from numpy.typing import NDArray

from faxemu.codecs.image import Pixels, Resolution
from faxemu.mrc.segmenter.arrays import Array, Flags

Size = int | tuple[int, int]  # the side of a square, or rows and columns


def dilate(image: Array, size: Size = 3) -> Array:
    """The highest value in the window around each pixel of an image or of some flags."""
    return _filter(cv2.MORPH_DILATE, image, size)


def erode(image: Array, size: Size = 3) -> Array:
    """The lowest value in the window around each pixel of an image or of some flags."""
    return _filter(cv2.MORPH_ERODE, image, size)


def _filter(operation: int, image: Array, size: Size) -> Array:
    kernel = np.ones((size, size) if isinstance(size, int) else size, np.uint8)
    values = image.view(np.uint8) if image.dtype == np.bool_ else image
    return cv2.morphologyEx(values, operation, kernel).view(image.dtype)


class Window:
    """A rectangle about each pixel of an image: about so many millimetres, and 3 pixels or more."""

    def __init__(self, millimetres: float, resolution: Resolution) -> None:
        inches = millimetres / 25.4
        across, down = (max(1, int(inches * dpi / 2)) * 2 + 1 for dpi in resolution)
        self._size = down, across

    def dilate(self, image: Array) -> Array:
        return dilate(image, self._size)

    def erode(self, image: Array) -> Array:
        return erode(image, self._size)

    def spread(self, image: Pixels) -> Pixels:
        return self.dilate(image) - self.erode(image)

    def close(self, image: Pixels) -> Pixels:
        """The image without whatever is darker than its surroundings and thinner than this."""
        return self.erode(self.dilate(image))

    def mean(self, image: Pixels) -> Pixels:
        return np.asarray(cv2.blur(image, self._size[::-1]))


class Regions:
    """The connected parts of a mask. Region 0 is everything outside it."""

    def __init__(self, mask: Flags) -> None:
        self.count, labels, stats, _ = cv2.connectedComponentsWithStats(mask.view(np.uint8))
        self.labels: NDArray[np.int32] = np.asarray(labels)
        self.areas: NDArray[np.int32] = np.asarray(stats[:, cv2.CC_STAT_AREA], np.int32)

    def share(self, mask: Flags) -> NDArray[np.float64]:
        """How much of each region lies in another mask."""
        return np.bincount(self.labels[mask], minlength=self.count) / np.maximum(self.areas, 1)

    def median(self, image: Pixels) -> NDArray[np.int16]:
        """The middle value of an image in each region."""
        counts = np.bincount((self.labels * 256 + image).ravel(), minlength=256 * self.count)
        below = counts.reshape(-1, 256).cumsum(axis=1)
        return np.asarray(np.argmax(2 * below >= below[:, -1:], axis=1), np.int16)

    def mask(self, chosen: Flags) -> Flags:
        """The pixels of the regions that are chosen, by their numbers."""
        return np.append(False, chosen[1:])[self.labels]
