"""One component's samples to and from its coded values, and the changes of scale between frames."""

import numpy as np
from PIL import Image

from faxemu.codecs.jpeg import dct, predict
from faxemu.codecs.jpeg.headers import ScanHeader
from faxemu.codecs.jpeg.picture import CodedFrame, Values
from faxemu.codecs.t42 import Samples


def store(coded: CodedFrame, index: int, samples: Values) -> None:
    """Transform a component, or in a differential frame its difference from the frame before."""
    frame, target = coded.frame, coded.plane(index)
    side = frame.unit_side
    padded = fitted(samples, (target.shape[0] * side, target.shape[1] * side))
    if not frame.lossless:
        dct.forward(padded - _level_shift(coded), coded.steps[index], target)
    elif frame.differential:
        target[..., 0] = predict.wrapped(padded)
    else:
        scan = _scan_of(coded, index)
        target[..., 0] = predict.differences(padded, *_prediction(coded, scan, index))


def rebuild(coded: CodedFrame, index: int, before: Samples | None) -> Values:
    """A component's samples. A differential frame adds to those `before`, if there are any."""
    frame, values = coded.frame, coded.plane(index)
    rows, columns = frame.samples(index)
    top = (1 << frame.bits) - 1
    if frame.lossless:
        scan, samples = _scan_of(coded, index), values[..., 0]
        if not frame.differential:
            samples = predict.restore(samples, *_prediction(coded, scan, index))
        samples = samples[:rows, :columns] << scan.low
    else:
        samples = dct.inverse(values, coded.steps[index], top)[:rows, :columns]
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
