"""The DCT of T.81 A.3.3 with its quantisation, as one 64 x 64 matrix on rows of blocks."""

import functools

import numpy as np
from numpy.typing import NDArray

from faxemu.codecs.jpeg.picture import Values
from faxemu.codecs.jpeg.quantise import ZIGZAG, Steps

_BATCH = 2048  # blocks transformed at a time


def forward(samples: Values, steps: Steps, blocks: Values) -> None:
    """Fill `blocks` (rows x columns x 64) from signed samples eight times as high and wide."""
    matrix = basis().T / steps[ZIGZAG]
    tiles = _tiles(samples)
    for band in _bands(blocks):
        coefficients = tiles[band].reshape(-1, 64).astype(np.float64) @ matrix
        blocks[band] = np.rint(coefficients, out=coefficients).reshape(blocks[band].shape)


def inverse(blocks: Values, steps: Steps, limit: int) -> Values:
    """Signed samples, held to within `limit` of 0."""
    matrix = basis() * steps[ZIGZAG, None]
    samples = np.empty((8 * blocks.shape[0], 8 * blocks.shape[1]), np.int32)
    tiles = _tiles(samples)
    for band in _bands(blocks):
        levels = blocks[band].reshape(-1, 64).astype(np.float64) @ matrix
        # Flat blocks often land on a half. The nudge makes every machine round those upwards.
        levels += 1e-6
        np.rint(np.clip(levels, -limit, limit, out=levels), out=levels)
        tiles[band] = levels.reshape(tiles[band].shape)
    return samples


@functools.cache
def basis() -> NDArray[np.float64]:
    """Row k holds the 64 samples of the k-th coefficient in zigzag order."""
    frequency, place = np.ogrid[:8, :8]
    cosines = np.cos((2 * place + 1) * frequency * np.pi / 16) / 2
    cosines[0] /= np.sqrt(2)
    return np.asarray(np.kron(cosines, cosines)[ZIGZAG], np.float64)


def _tiles(samples: Values) -> Values:
    return samples.reshape(len(samples) // 8, 8, -1, 8).swapaxes(1, 2)


def _bands(blocks: Values) -> list[slice]:
    rows = max(1, _BATCH // blocks.shape[1])
    return [slice(top, top + rows) for top in range(0, len(blocks), rows)]
