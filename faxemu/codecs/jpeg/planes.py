"""One component's samples to and from its coded values: DCT, prediction and changes of scale."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from faxemu.codecs.jpeg.headers import ScanHeader
from faxemu.codecs.jpeg.picture import CodedFrame, Values
from faxemu.codecs.jpeg.quantise import ZIGZAG, Steps
from faxemu.codecs.t42 import Samples

_BATCH = 2048  # blocks transformed at a time

# T.81 Table H.1: a is to the left, b above and c above a.
PREDICTORS: dict[int, Callable[[Values, Values, Values], Values]] = {
    1: lambda a, b, c: a,
    2: lambda a, b, c: b,
    3: lambda a, b, c: c,
    4: lambda a, b, c: a + b - c,
    5: lambda a, b, c: a + ((b - c) >> 1),
    6: lambda a, b, c: b + ((a - c) >> 1),
    7: lambda a, b, c: (a + b) >> 1,
}


def store(coded: CodedFrame, index: int, samples: Values) -> None:
    """Transform a component, or in a differential frame its difference from the frame before."""
    frame, target = coded.frame, coded.plane(index)
    side = frame.unit_side
    padded = fitted(samples, (target.shape[0] * side, target.shape[1] * side))
    if not frame.lossless:
        _forward_dct(padded - _level_shift(coded), coded.steps[index], target)
    elif frame.differential:
        target[..., 0] = _wrapped(padded)
    else:
        scan = _scan_of(coded, index)
        target[..., 0] = _residuals(padded, *_prediction(coded, scan, index))


def rebuild(coded: CodedFrame, index: int, before: Samples | None) -> Values:
    """A component's samples. A differential frame adds to those `before`, if there are any."""
    frame, values = coded.frame, coded.plane(index)
    rows, columns = frame.samples(index)
    top = (1 << frame.bits) - 1
    if frame.lossless:
        scan, samples = _scan_of(coded, index), values[..., 0]
        if not frame.differential:
            samples = _restored(samples, *_prediction(coded, scan, index))
        samples = samples[:rows, :columns] << scan.low
    else:
        samples = _inverse_dct(values, coded.steps[index], top)[:rows, :columns]
        samples += _level_shift(coded)
    if frame.differential:
        if before is None:
            return samples  # signed data, T.851 8.2
        samples += fitted(expanded(before.astype(np.int32), *coded.expand), (rows, columns))
    if frame.lossless:
        samples &= 0xFFFF
    return np.clip(samples, 0, top, out=samples)


def _level_shift(coded: CodedFrame) -> int:
    return 0 if coded.frame.differential else 1 << coded.frame.bits - 1


def _scan_of(coded: CodedFrame, index: int) -> ScanHeader:
    return next(s for s in coded.scans if any(member.component == index for member in s.members))


def _prediction(coded: CodedFrame, scan: ScanHeader, index: int) -> tuple[int, int, int]:
    """The predictor, the first prediction and the rows in a restart interval."""
    mcu_rows = scan.restart // coded.grid(scan)[1]
    band_rows = mcu_rows * coded.mcu_shape(scan, index)[0] or len(coded.plane(index))
    return scan.first, 1 << coded.frame.bits - scan.low - 1, band_rows


def fitted(samples: Values, shape: tuple[int, int]) -> Values:
    """Cropped to a shape, or brought up to it by repeating the last row and column."""
    part = samples[: shape[0], : shape[1]]
    if part.shape == shape:
        return part
    return np.pad(part, ((0, shape[0] - part.shape[0]), (0, shape[1] - part.shape[1])), "edge")


def halved(samples: Values) -> Values:
    """The means of 2 x 2 squares: subsampled chroma lies between the lightness samples."""
    rows, columns = samples.shape
    even = fitted(samples, (rows + rows % 2, columns + columns % 2))
    pairs = even[::2] + even[1::2]
    means: Values = (pairs[:, ::2] + pairs[:, 1::2] + 2) >> 2
    return means


def reduced(samples: Values) -> Values:
    """The next level down in a hierarchy, centred on every second sample (T.81 K.5)."""
    for _ in range(2):
        padded = np.pad(samples, ((1, 1), (0, 0)), "edge")
        samples = ((padded[:-2:2] + 2 * padded[1:-1:2] + padded[2::2] + 2) >> 2).T
    return samples


def expanded(samples: Values, across: bool, down: bool) -> Values:
    """Doubled by the filter of T.81 J.1.1.2, first across and then down."""
    if across:
        samples = _with_rows_between(samples.T).T
    return _with_rows_between(samples) if down else samples


def _with_rows_between(samples: Values) -> Values:
    doubled = np.repeat(samples, 2, axis=0)
    doubled[1:-1:2] = (samples[:-1] + samples[1:]) >> 1
    return doubled


def stretched(samples: Samples, shape: tuple[int, int], used: tuple[float, float]) -> Samples:
    """The first `used` rows and columns, interpolated to fill `shape`."""
    if samples.shape == shape == used:
        return samples
    image = Image.fromarray(np.ascontiguousarray(samples, np.int32))
    return np.asarray(image.resize(shape[::-1], Image.Resampling.BILINEAR, (0, 0, *used[::-1])))


def _forward_dct(samples: Values, steps: Steps, blocks: Values) -> None:
    """Fill `blocks` (rows x columns x 64) from signed samples eight times as high and wide."""
    matrix = dct_basis().T / steps[ZIGZAG]
    tiles = _tiles(samples)
    for band in _bands(blocks):
        coefficients = tiles[band].reshape(-1, 64).astype(np.float64) @ matrix
        blocks[band] = np.rint(coefficients, out=coefficients).reshape(blocks[band].shape)


def _inverse_dct(blocks: Values, steps: Steps, limit: int) -> Values:
    """Signed samples, held to within `limit` of 0."""
    matrix = dct_basis() * steps[ZIGZAG, None]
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
def dct_basis() -> NDArray[np.float64]:
    """The DCT of T.81 A.3.3 as one matrix: row k is the k-th coefficient in zigzag order."""
    frequency, place = np.ogrid[:8, :8]
    cosines = np.cos((2 * place + 1) * frequency * np.pi / 16) / 2
    cosines[0] /= np.sqrt(2)
    return np.asarray(np.kron(cosines, cosines)[ZIGZAG], np.float64)


def _tiles(samples: Values) -> Values:
    return samples.reshape(len(samples) // 8, 8, -1, 8).swapaxes(1, 2)


def _bands(blocks: Values) -> list[slice]:
    rows = max(1, _BATCH // blocks.shape[1])
    return [slice(top, top + rows) for top in range(0, len(blocks), rows)]


def _wrapped(differences: Values) -> Values:
    """The same modulo 2 ** 16, from -32768 to 32767."""
    return differences.astype(np.int16).astype(np.int32)


def _residuals(samples: Values, predictor: int, start: int, band_rows: int) -> Values:
    """What lossless prediction (T.81 H.1.2.1) leaves, modulo 2 ** 16.

    Each restart interval is a band of `band_rows` rows that starts afresh: its first sample is
    predicted by `start`, the rest of its first row from the left, and its first column from above.
    """
    expected = np.empty_like(samples)
    expected[1:, 1:] = PREDICTORS[predictor](samples[1:, :-1], samples[:-1, 1:], samples[:-1, :-1])
    expected[1:, 0] = samples[:-1, 0]
    expected[::band_rows, 1:] = samples[::band_rows, :-1]
    expected[::band_rows, 0] = start
    return _wrapped(samples - expected)


def _restored(differences: Values, predictor: int, start: int, band_rows: int) -> Values:
    """Undo `_residuals`, one diagonal of all bands at a time, since each rests on earlier ones."""
    height, width = differences.shape
    rows = min(band_rows, height)
    bands = np.pad(differences, ((0, -height % rows), (0, 0))).reshape(-1, rows, width)
    bands[:, 0, 0] += start
    for edge in (bands[:, 0], bands[:, :, 0]):
        edge[:] = np.cumsum(edge, axis=1, dtype=np.int64) & 0xFFFF
    flat, predict, step = bands.reshape(len(bands), -1), PREDICTORS[predictor], width - 1
    for diagonal in range(2, rows + step if step else 0):
        first = diagonal + max(1, diagonal - step) * step
        last = diagonal + min(rows - 1, diagonal - 1) * step
        here, a, b, c = (
            flat[:, first - back : last - back + 1 : step] for back in (0, 1, width, width + 1)
        )
        here[:] = (here + predict(a, b, c)) & 0xFFFF
    return bands.reshape(-1, width)[:height]
