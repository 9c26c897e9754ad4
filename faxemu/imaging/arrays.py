"""Common image operations, with the types that OpenCV lacks.

None of their users multiplies matrices: BLAS would leave its threads spinning after each call.
"""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from faxemu.codecs.image import Resolution

Array = NDArray[Any]
Flags = NDArray[np.bool_]
Size = int | tuple[int, int]  # of a window: the side of a square, or rows and columns

BASIC_DPI = 200  # at which lengths in pixels are given
_BASIC = Resolution(BASIC_DPI, BASIC_DPI)
_MEAN = np.full((3, 3), 1 / 3, np.float32)  # OpenCV is quick only with a square matrix


def channel_mean(image: Array) -> Array:
    return cv2.extractChannel(cv2.transform(image, _MEAN), 0)


def resized(image: Array, shape: tuple[int, ...], method: int = cv2.INTER_NEAREST_EXACT) -> Array:
    if image.shape[:2] == shape[:2]:
        return image
    values = image.view(np.uint8) if image.dtype == np.bool_ else image
    return cv2.resize(values, (shape[1], shape[0]), interpolation=method).view(image.dtype)


def only(image: Array, flags: Flags) -> Array:
    """The image with zeros where there is no flag."""
    return cv2.copyTo(image, flags.view(np.uint8))


def pixels_at(image: Array, places: Array) -> Array:
    """The colours at these indices of the flattened image."""
    return image.reshape(-1, 3).take(places, axis=0)


def squared(differences: Array) -> Array:
    """The error of each pixel: its squared differences, averaged over the channels."""
    squares = np.square(differences, dtype=np.float32)
    error: Array = (squares[..., 0] + squares[..., 1] + squares[..., 2]) / np.float32(3)
    return error


def means(labels: Array, values: Array, count: int) -> Array:
    sizes = np.maximum(np.bincount(labels, minlength=count), 1)
    result: Array = np.bincount(labels, values, count) / sizes
    return result


def variances(labels: Array, values: Array, count: int) -> Array:
    values = values.astype(np.float64)
    mean, mean_square = (means(labels, power, count) for power in (values, values**2))
    variance: Array = np.maximum(mean_square - mean**2, 0)
    return variance


def components(flags: Flags, connectivity: int = 8) -> tuple[int, Array]:
    """The number of connected components, counting the unflagged pixels as 0, and their labels."""
    return cv2.connectedComponents(flags.view(np.uint8), connectivity=connectivity)


def reduced(image: Array, factor: int, border: int = cv2.BORDER_CONSTANT) -> Array:
    """The mean of each square of `factor` pixels. By default those past the edges count as 0."""
    rows, columns = (-(-side // factor) for side in image.shape[:2])
    below, right = rows * factor - image.shape[0], columns * factor - image.shape[1]
    if below or right:
        image = cv2.copyMakeBorder(image, 0, below, 0, right, border, value=(0, 0, 0))
    return resized(image, (rows, columns), cv2.INTER_AREA)


def visible_means(image: Array, visible: Flags, factor: int) -> tuple[Array, Array]:
    """For each square of `factor` pixels: the mean of its visible ones, and their share of it."""
    total, share = only(image, visible), visible.view(np.uint8) * np.uint8(255)
    if factor % 2 == 0:  # eight bits are enough for the first halving, and much faster
        total, share, factor = reduced(total, 2), reduced(share, 2), factor // 2
    total, share = (reduced(each.astype(np.float32), factor) for each in (total, share))
    return scaled(total, 255 / np.maximum(share, 1e-3)), share / 255


def to_octets(colours: Array) -> Array:
    return cv2.convertScaleAbs(np.maximum(colours, 0))


def scaled(colours: Array, weights: Array) -> Array:
    return cv2.multiply(colours, cv2.merge([weights] * 3))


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


def window(side: int, resolution: Resolution) -> tuple[int, int]:
    """The odd rows and columns of a square that has `side` pixels at 200 dpi."""
    rows, columns = (int(side * dpi / BASIC_DPI / 2 + 0.1) * 2 + 1 for dpi in resolution[::-1])
    return rows, columns


def grid(shape: tuple[int, ...], side: int, resolution: Resolution = _BASIC) -> tuple[int, int]:
    """How many squares of `side` pixels at 200 dpi an image has, down and across."""
    down, across = (max(round(side * dpi / BASIC_DPI), 1) for dpi in resolution[::-1])
    return -(-shape[0] // down), -(-shape[1] // across)


def blur(image: Array, size: Size) -> Array:
    """The mean of the window around each pixel."""
    return cv2.blur(image, (size, size) if isinstance(size, int) else size[::-1])


def share(flags: Flags, size: Size) -> Array:
    """How much of the window around each pixel is flagged, from 0 to 1."""
    return blur(flags.astype(np.float32), size)


def lookup(image: Array, table: Array) -> Array:
    return cv2.LUT(image, table)


def runs(image: Array, margin: int) -> list[slice]:
    """The runs of rows that are not all zeros, each with a margin."""
    near = dilate(np.asarray(image.any(axis=1))[:, np.newaxis], (2 * margin + 1, 1)).ravel()
    ends = np.flatnonzero(np.diff(near, prepend=False, append=False)).reshape(-1, 2)
    return [slice(*pair) for pair in ends.tolist()]
