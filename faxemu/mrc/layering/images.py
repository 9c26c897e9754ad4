"""Choose the cheapest image layer for the visible pixels of a stripe.

It may be a base colour alone. Otherwise the part that differs from the base colour is cut out and
coded as a palette image (T.43) or as a picture (JPEG, T.851), at the resolution that pays best.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from faxemu.imaging.arrays import (
    Array,
    Flags,
    channel_mean,
    only,
    pixels_at,
    resized,
    squared,
    to_octets,
    visible_means,
)
from faxemu.mrc.layering.costs import BLOCK_OCTETS, IMAGE_OCTETS, CostModel
from faxemu.mrc.layering.palette import choose_palette, nearest
from faxemu.mrc.layering.pictures import code_picture, fill_hidden
from faxemu.mrc.stream import BACKGROUND, Box, Layer, LayerCoder

MAX_TINTS = 16
TINTS_APART = 7  # levels
CHANGE_OCTETS = 0.02  # the least that a change of colour along a row costs in a palette image
SHARP_INKS = 80  # the quality from which a foreground may have the resolution of its mask
_SAMPLE = 20_000  # pixels that stand for a stripe when colours are chosen
_WHITE = np.full(3, 255, np.uint8)
_SQUARES = np.square(np.arange(256, dtype=np.float32))


class Choice(NamedTuple):
    layer: Layer
    cost: float  # in octets, the error included
    base: Array = _WHITE  # in sRGB
    pixels: Array | None = None  # of the layer's box, decoded

    def drawn(self, shape: tuple[int, ...]) -> Array:
        """The stripe as this layer alone would fill it, if the gamut clipped no colour."""
        stripe = _plain(self.base, shape)
        if self.pixels is not None:
            stripe[self.layer.box.slices] = self.pixels
        return stripe


def choose_image(
    number: int, pixels: Array, visible: Flags, costs: CostModel, *, is_sharp: bool = False
) -> Choice:
    """`is_sharp` asks for a picture at the resolution of the masks."""
    if not visible.any():
        return Choice(Layer(number, resolution=costs.dpi, base_colour=costs.base_colour(_WHITE)), 0)
    common = _tints(*_sample(pixels, visible), costs, most=1)[0]
    best = _flat(number, pixels, visible, common, costs)
    if best.cost < IMAGE_OCTETS:
        return best
    base, box = _cut_out(pixels, visible, common, costs)
    if not box.area:
        return best
    box = _aligned(box, visible.shape, costs.factors)
    around = visible.copy()
    around[box.slices] = False
    outside = _flat(number, pixels, around, base, costs)
    crop = _Crop(pixels[box.slices].copy(), visible[box.slices].copy(), costs)
    for coded in crop.trials(number, best.cost - outside.cost, is_sharp):
        if outside.cost + coded.cost < best.cost:
            layer = replace(coded.layer, box=box, base_colour=outside.layer.base_colour)
            best = Choice(layer, outside.cost + coded.cost, base, coded.pixels)
    return best


def _error(first: Array, second: Array, visible: Flags) -> float:
    return cv2.norm(first, second, cv2.NORM_L2SQR, visible.view(np.uint8)) / 3


def _sample(pixels: Array, visible: Flags) -> tuple[Array, Array]:
    """The different colours of some visible pixels, and how many pixels each stands for."""
    area = int(np.count_nonzero(visible))
    stride = area // _SAMPLE | 1
    while np.gcd(stride, visible.shape[1]) > 1:  # or it would keep to a few columns
        stride += 2
    places = np.flatnonzero(visible.ravel()[::stride]) * stride
    sample = pixels_at(pixels, places if len(places) else np.flatnonzero(visible))
    words, counts = np.unique(_words(sample[np.newaxis]), return_counts=True)
    return words.view(np.uint8).reshape(-1, 4)[:, :3], counts * (area / len(sample))


def _words(pixels: Array) -> Array:
    """Each pixel as one number."""
    return cv2.cvtColor(pixels, cv2.COLOR_RGB2RGBA).view(np.uint32).ravel()


def _tints(sample: Array, weights: Array, costs: CostModel, most: int) -> Array:
    """The flat colours of a sample, each set on the median of the pixels nearest to it."""
    least_gain = costs.price * IMAGE_OCTETS / 2
    palette = choose_palette(
        sample, weights, most=most, least_gain=least_gain, least_apart=TINTS_APART
    )
    for tint in palette:
        if (is_close := squared(sample - tint) < TINTS_APART**2).any():
            tint[:] = [_quantile(each, weights[is_close], 0.5) for each in sample[is_close].T]
    return np.rint(palette).astype(np.uint8)


def _quantile(values: Array, weights: Array, share: float) -> float:
    order = values.argsort()
    return float(values[order[np.searchsorted(weights[order].cumsum(), share * weights.sum())]])


def _plain(colour: Array, shape: tuple[int, ...]) -> Array:
    return cv2.repeat(np.tile(colour, (1, shape[1], 1)), shape[0], 1)


def _flat(number: int, pixels: Array, visible: Flags, colour: Array, costs: CostModel) -> Choice:
    error = _error(pixels, _plain(colour, pixels.shape), visible)
    layer = Layer(number, resolution=costs.dpi, base_colour=costs.base_colour(colour))
    return Choice(layer, error / costs.price, colour)


def _cut_out(pixels: Array, visible: Flags, common: Array, costs: CostModel) -> tuple[Array, Box]:
    """The base colour that leaves the smallest box to be coded, and that box."""
    bases = [common]
    for column in (0, -1):
        margin = pixels[:, column][visible[:, column]]
        if len(margin):
            colour = np.median(margin, axis=0).astype(np.uint8)
            if all(squared(colour - base.astype(float)) > TINTS_APART**2 for base in bases):
                bases.append(colour)
    boxes = [(base, _differing(pixels, visible, base, costs)) for base in bases]
    return min(boxes, key=lambda entry: entry[1].area)


def _aligned(box: Box, shape: tuple[int, ...], factors: list[int]) -> Box:
    """The box grown to whole pixels of the coarsest layer that the stripe has room for (7.2)."""
    for factor in factors:
        width, height = (side + -side % factor for side in (box.width, box.height))
        if height <= shape[0] and width <= shape[1]:
            return Box(min(box.x, shape[1] - width), min(box.y, shape[0] - height), width, height)
    return box


def _differing(pixels: Array, visible: Flags, base: Array, costs: CostModel) -> Box:
    """The box in which an image gains more over the base colour than its area costs."""
    difference = only(channel_mean(cv2.absdiff(pixels, _plain(base, pixels.shape))), visible)
    # Grain is lost whichever way the pixel is coded.
    ripple = np.abs(np.diff(difference[::7, ::2].astype(np.int16), axis=1, append=0))
    grain = min(2 * float(np.median(ripple)), TINTS_APART)
    gain = cv2.LUT(difference, np.maximum(_SQUARES - grain**2, 0))
    cost = costs.price * BLOCK_OCTETS / (8 * costs.factors[0]) ** 2
    top, bottom = _best_run(gain.mean(axis=1) - cost / 4)
    if top == bottom:
        return Box(0, 0, 0, 0)
    left, right = _best_run(gain[top:bottom].mean(axis=0) - cost)
    if left == right:
        return Box(0, 0, 0, 0)
    top, bottom = _best_run(gain[:, left:right].mean(axis=1) - cost)
    return Box(left, top, right - left, bottom - top)


def _best_run(values: Array) -> tuple[int, int]:
    """The start and end of the run with the highest sum."""
    totals = np.concatenate([[0], np.cumsum(values, dtype=np.float64)])
    end = int((totals - np.minimum.accumulate(totals)).argmax())
    return int(totals[: end + 1].argmin()), end


class _Crop:
    """The part of a stripe that an image layer covers."""

    def __init__(self, pixels: Array, visible: Flags, costs: CostModel) -> None:
        self._pixels = pixels
        self._visible = visible
        self._costs = costs

    def trials(self, number: int, limit: float, is_sharp: bool) -> Iterator[Choice]:
        """Code it in each way that has a chance of costing less than `limit`."""
        costs = self._costs
        if not self._visible.any():
            return
        has_edges = number == BACKGROUND or costs.quality >= SHARP_INKS
        if factors := self._fitting(costs.palette_factors):
            # The edges of a tint need the mask's resolution; the colours of text do not.
            factor = factors[-1 if has_edges and costs.has_pictures else 0]
            if choice := self._palette(number, factor, limit):
                limit = min(limit, choice.cost)
                yield choice
        for factor in (
            self._fitting([1] if is_sharp else costs.factors) if costs.has_pictures else ()
        ):
            if IMAGE_OCTETS + BLOCK_OCTETS * self._visible.size / (8 * factor) ** 2 > limit:
                return
            choice, blur = self._picture(number, factor)
            limit = min(limit, choice.cost)
            yield choice
            if not has_edges or blur < 0.6 * choice.cost:
                return

    def _fitting(self, factors: list[int]) -> list[int]:
        return [each for each in factors if not any(side % each for side in self._visible.shape)]

    def _layer(self, number: int, name: str, data: bytes, factor: int) -> Layer:
        return Layer(number, LayerCoder.named(name), data, self._costs.dpi // factor)

    def _enlarged(self, shown: Array, method: int) -> Array:
        full = resized(shown, self._visible.shape, method)
        return full if full.ndim == 3 else cv2.merge([full] * 3)

    def _loss(self, shown: Array) -> float:
        """The error of a layer's pixels, in octets."""
        return _error(self._pixels, shown, self._visible) / self._costs.price

    def _picture(self, number: int, factor: int) -> tuple[Choice, float]:
        """The layer, and the part of its cost that comes from its resolution."""
        colours, share = visible_means(self._pixels, self._visible, factor)
        srgb = to_octets(fill_hidden(colours, share))
        data, octets, shown = code_picture(srgb, share, factor, self._costs)
        shown = self._enlarged(shown, cv2.INTER_CUBIC)
        choice = Choice(
            self._layer(number, "jpeg", data, factor), octets + self._loss(shown), pixels=shown
        )
        return choice, self._loss(self._enlarged(srgb, cv2.INTER_CUBIC))

    def _palette(self, number: int, factor: int, limit: float) -> Choice | None:
        costs, pixels, visible = self._costs, self._pixels, self._visible
        sample, weights = _sample(pixels, visible)
        tints = _tints(sample, weights, costs, MAX_TINTS)
        misses = squared(sample - tints[nearest(sample, tints)].astype(np.float32))
        # A palette would show a gradient or a photograph in bands.
        if costs.has_pictures and _quantile(misses, weights, 0.85) > (TINTS_APART / 3) ** 2:
            return None
        if factor > 1:
            colours, share = visible_means(pixels, visible, factor)
            pixels, visible = to_octets(colours), share > 0
        indices = _indices(pixels, visible, tints)
        if CHANGE_OCTETS * np.count_nonzero(indices[:, 1:] != indices[:, :-1]) > limit:
            return None
        data = costs.images.palette(indices, tints, costs.to_lab(tints), costs.dpi // factor)
        table = np.resize(tints, (256, 1, 3))
        shown = self._enlarged(cv2.LUT(cv2.merge([indices] * 3), table), cv2.INTER_NEAREST_EXACT)
        return Choice(
            self._layer(number, "t43", data, factor), len(data) + self._loss(shown), pixels=shown
        )


def _indices(pixels: Array, visible: Flags, tints: Array) -> Array:
    """The nearest tint to each visible pixel. A hidden one repeats the pixel above it."""
    # Tints come in long runs, so only the first pixel of each is looked up.
    words = _words(pixels)
    starts = np.flatnonzero(np.concatenate([[True], words[1:] != words[:-1]]))
    firsts = nearest(pixels_at(pixels, starts), tints).astype(np.uint8)
    indices = firsts.repeat(np.diff(starts, append=len(words))).reshape(visible.shape)
    hidden = ~visible
    indices[0, hidden[0]] = 0
    for row in np.flatnonzero(hidden[1:].any(axis=1)) + 1:
        np.copyto(indices[row], indices[row - 1], where=hidden[row])
    return indices
