"""Grey-scale and binary morphology, for the segmenter and the bi-level path alike."""

import cv2
import numpy as np

from faxemu.mrc.segmenter.arrays import Array

Size = int | tuple[int, int]  # of a window: the side of a square, or rows and columns


def dilate(image: Array, size: Size = 3) -> Array:
    """The highest value in the window around each pixel of an image or of some flags."""
    return _filter(cv2.MORPH_DILATE, image, size)


def erode(image: Array, size: Size = 3) -> Array:
    """The lowest value in the window around each pixel of an image or of some flags."""
    return _filter(cv2.MORPH_ERODE, image, size)


def closing(image: Array, size: Size = 3) -> Array:
    """The image without whatever is darker than its surroundings and thinner than the window."""
    return _filter(cv2.MORPH_CLOSE, image, size)


def opening(image: Array, size: Size = 3) -> Array:
    """The image without whatever is lighter than its surroundings and thinner than the window."""
    return _filter(cv2.MORPH_OPEN, image, size)


def gradient(image: Array, size: Size = 3) -> Array:
    """The range of the values in the window around each pixel."""
    return _filter(cv2.MORPH_GRADIENT, image, size)


def _filter(operation: int, image: Array, size: Size) -> Array:
    kernel = np.ones((size, size) if isinstance(size, int) else size, np.uint8)
    values = image.view(np.uint8) if image.dtype == np.bool_ else image
    return cv2.morphologyEx(values, operation, kernel).view(image.dtype)
