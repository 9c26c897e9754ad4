"""Image operations that the segmenter's steps have in common, with types that OpenCV lacks.

None of the segmenter multiplies matrices: BLAS would leave its threads spinning after each call.
"""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from faxemu.mrc.stream import Box

Array = NDArray[Any]
Flags = NDArray[np.bool_]

_MEAN = np.full((1, 3), 1 / 3, np.float32)


def channel_mean(image: Array) -> Array:
    return cv2.transform(image, _MEAN)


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


def sums(labels: Array, values: Array, count: int) -> Array:
    """The sum of the values, or of the colours, that have each label."""
    if values.ndim == 1:
        return np.bincount(labels, values, count)
    return np.stack([np.bincount(labels, channel, count) for channel in values.T], axis=1)


def means(labels: Array, values: Array, count: int) -> Array:
    sizes = np.maximum(np.bincount(labels, minlength=count), 1)
    result: Array = (sums(labels, values, count).T / sizes).T
    return result


def variances(labels: Array, values: Array, count: int) -> Array:
    sizes = np.maximum(np.bincount(labels, minlength=count), 1)
    values = values.astype(np.float64)
    mean, mean_square = (sums(labels, power, count) / sizes for power in (values, values**2))
    variance: Array = np.maximum(mean_square - mean**2, 0)
    return variance


def bounds(flags: Flags) -> Box:
    return Box(*cv2.boundingRect(flags.view(np.uint8)))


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
