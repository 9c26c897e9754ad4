"""Choose how a stripe's marks get their colours: from masks of their own, tags or an image."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from faxemu.codecs import jbig2
from faxemu.codecs.image import Bitmap
from faxemu.mrc.segmenter.arrays import Array, Flags, bounds, pixels_at, squared, to_octets
from faxemu.mrc.segmenter.costs import (
    BASIC_DPI,
    DEFAULT_PRICE,
    PAIR_OCTETS,
    CostModel,
)
from faxemu.mrc.segmenter.images import choose_image
from faxemu.mrc.segmenter.inks import SHADES, Inks
from faxemu.mrc.segmenter.morphology import dilate
from faxemu.mrc.segmenter.proof import Faults
from faxemu.mrc.stream import (
    FOREGROUND,
    Box,
    Layer,
)

# A mask with tags keeps to JBIG2 profile 2 (Table B.1), which costs more if others need not.
PROFILE_SURCHARGE, UNRESTRICTED_SURCHARGE = 0.4, 0.7
RUN_OCTETS = 2  # of T.45, for a palette index


@dataclass(frozen=True)
class Tags:
    """The colour of each symbol of one mask, to be listed once JBIG2 has put them in order."""

    inks: Inks
    tone: int
    costs: CostModel

    def layer(self, number: int, box: Box, instances: Sequence[jbig2.Instance]) -> Layer:
        shades = self.inks.shades[box.slices]
        inks = [
            np.bincount(
                shades[y : y + len(symbol), x : x + symbol.shape[1]][symbol != 0] // SHADES,
                minlength=1,
            ).argmax()
            for x, y, symbol in instances
        ]
        used, indices = np.unique(inks, return_inverse=True)
        srgb = to_octets(self.inks.colours[SHADES * used + self.tone].astype(np.float32))
        lab = self.costs.to_lab(srgb)
        return self.costs.images.tags(number, indices.astype(np.uint8), srgb, lab)


@dataclass(frozen=True)
class Foreground:
    """A mask, and what shows through it."""

    bitmap: Bitmap
    box: Box
    paint: Layer | Tags


@dataclass(frozen=True)
class _Plan:
    foregrounds: list[tuple[Flags, Layer | Tags]]
    cost: float  # in octets, leaving out the first mask
    inks: Inks  # as they will be shown


@dataclass(frozen=True)
class Colouring:
    """A stripe's foregrounds from the bottom up. The first has the main mask, and spans it."""

    foregrounds: list[Foreground]
    pixels: Array  # what the receiver will draw wherever a mask is set

    def miscolours(self, inks: Inks, faults: Faults) -> bool:
        """Whether a foreground image is far enough from the inks to have caused some faults."""
        places = np.flatnonzero(dilate(faults.places) & (inks.shades > 0))
        shown = pixels_at(self.pixels, places).astype(np.float32)
        miss = squared(shown - inks.colours[inks.shades.take(places)])
        return bool((miss > np.square(dilate(faults.contrast).take(places) / 3)).any())


def choose_foregrounds(inks: Inks, costs: CostModel, *, exact: bool = False) -> Colouring:
    """The cheapest way to colour the marks. `exact` forbids tags that would miscolour any."""
    marked = inks.shades > 0
    if not marked.any():
        return Colouring([], np.zeros((*marked.shape, 3), np.uint8))
    if costs.has_overlays:
        plans = (each for each in _plans(inks, costs) if each.inks is inks or not exact)
        plan = min(plans, key=lambda plan: plan.cost)
        pairs, pixels = plan.foregrounds, plan.inks.painted()
    else:
        image = choose_image(FOREGROUND, inks.painted(), marked, costs)
        pairs, pixels = [(marked, image.layer)], image.drawn(marked.shape)
    whole = Box(0, 0, inks.shades.shape[1], len(inks.shades))
    foregrounds: list[Foreground] = []
    for mask, paint in pairs:
        box = bounds(mask) if foregrounds else whole
        foregrounds.append(Foreground(Bitmap.from_array(mask[box.slices]), box, paint))
    return Colouring(foregrounds, pixels)


def _plans(inks: Inks, costs: CostModel) -> Iterator[_Plan]:
    counts = inks.counts()
    by_ink = counts.reshape(-1, SHADES).sum(axis=1)
    order = np.argsort(-by_ink)[: np.count_nonzero(by_ink)].tolist()
    yield _a_mask_for_each(inks, order, counts, costs)
    if costs.has_tags and len(order) > 1:
        yield _tagged(inks, counts, costs)


def _a_mask_for_each(inks: Inks, order: list[int], counts: Array, costs: CostModel) -> _Plan:
    foregrounds: list[tuple[Flags, Layer | Tags]] = []
    for ink in order:
        for shade in range(SHADES * ink + 1, SHADES * (ink + 1)):
            if counts[shade]:
                mask = (inks.shades >= shade) & (inks.shades < SHADES * (ink + 1))
                colour = costs.base_colour(inks.colours[shade])
                foregrounds.append(
                    (mask, Layer(FOREGROUND, resolution=costs.dpi, base_colour=colour))
                )
    return _Plan(foregrounds, PAIR_OCTETS * (len(foregrounds) - 1), inks)


def _tagged(inks: Inks, counts: Array, costs: CostModel) -> _Plan:
    tones = [tone for tone in range(1, SHADES) if counts[tone::SHADES].any()]
    masks = [inks.shades % SHADES >= tone for tone in tones]
    count, labels, _, centres = cv2.connectedComponentsWithStats(masks[0].view(np.uint8))
    places = np.flatnonzero(masks[0])
    owner, shade = labels.take(places), inks.shades.take(places)
    kinds = int(shade.max()) // SHADES + 1
    votes = np.bincount(owner * kinds + shade // SHADES, minlength=count * kinds)
    ink = votes.reshape(count, kinds).argmax(axis=1)
    # A symbol has one colour, so whatever is joined to it in another ink comes out wrong.
    wrong = ink.take(owner) != shade // SHADES
    shown = inks.colours[SHADES * ink.take(owner[wrong]) + 1].astype(np.float32)
    error = float(squared(shown - inks.colours[shade[wrong]]).sum())
    line = 24 * costs.dpi // BASIC_DPI
    in_order = ink[1:][np.lexsort((centres[1:, 0], centres[1:, 1] // line))]
    octets = PAIR_OCTETS + RUN_OCTETS * np.count_nonzero(np.diff(in_order))
    # Every mark must be a symbol, and one that is never repeated is cheaper as plain pixels.
    surcharge = UNRESTRICTED_SURCHARGE if costs.options.jbig2_unrestricted else PROFILE_SURCHARGE
    octets += surcharge * inks.novelty.sum()
    if wrong.any():
        shades = inks.shades.copy()
        shades.ravel()[places] = SHADES * ink.take(owner) + shade % SHADES
        inks = replace(inks, shades=shades)
    foregrounds = [(mask, Tags(inks, tone, costs)) for mask, tone in zip(masks, tones, strict=True)]
    return _Plan(
        list(foregrounds),
        octets * len(tones) - PAIR_OCTETS / 2 + 4 * error / min(costs.price, DEFAULT_PRICE),
        inks,
    )
