"""Prepare and code a JPEG layer so that neither hidden pixels nor faint detail cost anything."""

import cv2
import numpy as np

from faxemu.imaging.arrays import Array, reduced, resized, scaled
from faxemu.mrc.images import CodedPicture
from faxemu.mrc.layering.costs import CostModel

_FREQUENCY = np.add.outer(np.arange(8), np.arange(8)).ravel()  # of each coefficient of a block

# In steps. A lone 1 costs more bits the later it comes, so it must be larger to be worth sending.
_DEAD_ZONE = (0.62 + 0.04 * _FREQUENCY).astype(np.float32)
# Nearly uniform, which gives the least error. Finer first slopes keep a sky free of blocks.
_STEP_SHAPE = np.where(_FREQUENCY == 1, 0.6, 0.9 + 0.025 * _FREQUENCY)
_ROUNDING = 0.42
CHROMA_STEP = 0.7  # of the step for lightness


def fill_hidden(colours: Array, share: Array) -> Array:
    """Carry the visible colours smoothly into the places where `share` is 0."""
    is_seen = share > 0
    if is_seen.all() or not is_seen.any():
        return colours
    coarse_share = reduced(share, 2)
    coarse = scaled(reduced(scaled(colours, share), 2), 1 / np.maximum(coarse_share, 1e-9))
    rows, columns = coarse_share.shape
    filled = resized(fill_hidden(coarse, coarse_share), (2 * rows, 2 * columns), cv2.INTER_LINEAR)
    filled = np.ascontiguousarray(filled[: share.shape[0], : share.shape[1]])
    return cv2.copyTo(colours, is_seen.view(np.uint8), filled)


def code_picture(srgb: Array, share: Array, factor: int, costs: CostModel) -> CodedPicture:
    """`srgb` is at the layer's resolution, and `share` is how much of each of its pixels shows."""
    # A uniform step leaves step² / 12 of error, which falls by about 0.13 step² for each bit.
    blocks = reduced(share, 8)
    pixels_shown = factor**2 * blocks[blocks > 0].mean()  # by each sample
    step = float(np.sqrt(costs.price / (8 * 0.13 * pixels_shown)))
    tables = _table(step), _table(step * CHROMA_STEP)
    lab = costs.images.to_lab(srgb)
    lightness = _simplify(np.ascontiguousarray(lab[..., 0]), share, tables[0])
    if _is_neutral(lab, costs):
        samples = lightness
    else:
        simplify = _simplify if costs.colour.full_chroma else _simplify_chroma
        chroma = (simplify(lab[..., channel], share, tables[1]) for channel in (1, 2))
        samples = cv2.merge([lightness, *chroma])
    coded = costs.images.picture(srgb, samples, costs.dpi // factor, tables)
    if samples.ndim == 2 or cv2.inRange(lab, np.array([0, 1, 1]), np.array([255, 254, 254])).all():
        return coded
    # No octets would mend what the gamut clips, so it must not count as an error.
    clipped = cv2.subtract(srgb, costs.images.to_srgb(lab), dtype=cv2.CV_16S)
    return coded._replace(shown=np.asarray(cv2.add(coded.shown, clipped, dtype=cv2.CV_8U)))


def _table(step: float) -> Array:
    table = np.clip(np.rint(step * _STEP_SHAPE), 1, 255).astype(np.int64)
    # With a power of two for the mean, white and the neutral axis come back true.
    table[0] = 1 << int(np.clip(np.log2(table[1]), 0, 3))
    return table


def _is_neutral(lab: Array, costs: CostModel) -> bool:
    _, a, b = costs.gamut.white()
    neutral = cv2.inRange(lab, np.array([0, a - 2, b - 2]), np.array([255, a + 2, b + 2]))
    return bool(neutral.all())


def _simplify_chroma(plane: Array, share: Array, table: Array) -> Array:
    """Work at the half resolution that the coder will bring the plane to."""
    rows, columns = (side // 2 for side in plane.shape)
    plane = plane.copy()
    if rows and columns:
        even = plane[: 2 * rows, : 2 * columns]
        small = (
            resized(full[: 2 * rows, : 2 * columns], (rows, columns), cv2.INTER_AREA)
            for full in (plane, share)
        )
        even[:] = resized(_simplify(next(small), next(small), table), even.shape)
    return plane


def _simplify(plane: Array, share: Array, table: Array) -> Array:
    """Move each whole block to the nearest one that is cheap to code."""
    rows, columns = (side // 8 for side in plane.shape)

    def blocks_of(image: Array) -> Array:
        return image[: 8 * rows, : 8 * columns].reshape(rows, 8, columns, 8).swapaxes(1, 2)

    blocks = blocks_of(plane).astype(np.float32).reshape(-1, 64)
    shown = np.minimum(2 * blocks_of(share), 1).reshape(-1, 64)
    steps = table.astype(np.float32)
    result = _quantised(blocks, steps)
    # What is hidden is free to follow whatever the few coefficients left make of it.
    partial = np.flatnonzero(shown.min(axis=1) < 1)
    wanted, weight = blocks[partial], shown[partial]
    for _ in range(2):
        result[partial] = _quantised(weight * wanted + (1 - weight) * result[partial], steps)
    hidden = shown.max(axis=1) == 0
    result[hidden] = result[hidden].mean(axis=1, keepdims=True)
    plane = plane.copy()
    blocks_of(plane)[:] = np.clip(result + 0.5, 0, 255).reshape(rows, columns, 8, 8)
    return plane


def _quantised(blocks: Array, steps: Array) -> Array:
    exact = _transform(blocks) / steps
    size = np.abs(exact)
    levels = np.copysign(np.floor(size + _ROUNDING) * (size > _DEAD_ZONE), exact)
    levels[:, 0] = exact[:, 0]
    return _transform(levels * steps, cv2.DCT_INVERSE)


def _transform(blocks: Array, flags: int = 0) -> Array:
    """The DCT of each row of 64 samples as a block."""
    for _ in range(2 if len(blocks) else 0):
        rows = cv2.dct(blocks.reshape(-1, 8), flags=flags | cv2.DCT_ROWS)
        blocks = rows.reshape(-1, 8, 8).swapaxes(1, 2).reshape(-1, 64)
    return blocks
