"""The choice of layers, step by step: marks, inks, stripes, images, and proofreading."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np

from faxemu.imaging.arrays import BASIC_DPI, Array, Flags, dilate, resized
from faxemu.imaging.drawing import Known
from faxemu.imaging.separation import bands
from faxemu.mrc.layering.costs import DEFAULT_QUALITY, CostModel
from faxemu.mrc.layering.foreground import Colouring, Foreground, Tags, choose_colouring
from faxemu.mrc.layering.images import Choice, choose_image
from faxemu.mrc.layering.inks import Inks, find_inks
from faxemu.mrc.layering.marks import find_marks
from faxemu.mrc.layering.proof import Faults, Proofreader
from faxemu.mrc.layering.stripes import find_stripes
from faxemu.mrc.stream import BACKGROUND, MAX_STRIPE_LINES, Layer

# Hard edges harm print far less than their squared error says, unless the print is soft.
TONE_WORTH, SOFT_TONE_WORTH = 0.1, 0.3
QUALITY_FOR_INKS = 90  # of a foreground image that was at fault
# A picture that stands in for masks is made finer in steps.
FIRST_QUALITY, QUALITY_FOR_TINY = 55, 75
STEPS, QUALITY_STEP = 3, 22
LARGE_PICTURE = 40_000  # octets; it gets no further step
OFF_HUE = 7  # levels, at which a tile's print counts as lost
WORSE_HUE = 1.25  # times the error with the masks, at which they stay
TILE_WORTH = 150  # the octets that further steps may spend on a tile of spoilt print


@dataclass(frozen=True)
class StripePlan:
    """A stripe whose images are coded, and whose masks are yet to be."""

    height: int
    background: Layer
    foregrounds: list[Foreground]

    @property
    def coded_layers(self) -> int:
        paints = [self.background, *(foreground.paint for foreground in self.foregrounds)]
        return len(self.foregrounds) + sum(isinstance(p, Tags) or bool(p.coder) for p in paints)


@dataclass(frozen=True)
class _AnalysedRows:
    """Some rows of a page, with all that is known of them."""

    pixels: Array
    visible: Flags  # the pixels that the background has to show
    marks: Flags
    text: Flags  # what the file itself says is print, and so stays in the masks
    inks: Inks
    proofreader: Proofreader

    def part(self, top: int, bottom: int) -> _AnalysedRows:
        rows = slice(top, bottom)
        images = self.pixels[rows], self.visible[rows], self.marks[rows], self.text[rows]
        return _AnalysedRows(*images, self.inks.rows(top, bottom), self.proofreader.rows(rows))


def plan_page(page: Array, known: Known | None, costs: CostModel) -> Iterator[StripePlan]:
    """The stripes of a page of grey or sRGB pixels, from the top."""
    for band in bands(page):
        pixels = np.ascontiguousarray(page[band]) if page.ndim == 3 else cv2.merge([page[band]] * 3)
        rows = _analyse(pixels, known.rows(band) if known else None, costs)
        for top, bottom in find_stripes(pixels, rows.visible, rows.inks, costs):
            yield from _plan_stripe(rows.part(top, bottom), costs)


def _analyse(band: Array, known: Known | None, costs: CostModel) -> _AnalysedRows:
    shape, scale = band.shape[:2], max(round(costs.dpi / BASIC_DPI), 1)
    text = known.print.to_array() if known else np.zeros(shape, np.bool_)
    in_images = known.images.to_array() if known else ~text
    marks = find_marks(band, text if known else None, in_images, costs.dpi, costs.content)
    proofreader = Proofreader(marks.grey, marks.faintest, ~in_images, scale, marks.is_tiny)
    if not costs.has_masks:
        return _AnalysedRows(
            band, np.ones(shape, np.bool_), marks.flags, text, Inks.none(shape), proofreader
        )
    # The fringe of a scanned mark is part ink. The background is cleaner for ignoring it.
    visible = ~(dilate(marks.flags & ~text, 1 + 2 * scale) & ~marks.bare | text)
    inks = find_inks(band, marks.flags, visible, costs, tone_worth=0 if text.any() else TONE_WORTH)
    return _AnalysedRows(band, visible & (inks.shades == 0), marks.flags, text, inks, proofreader)


def _plan_stripe(rows: _AnalysedRows, costs: CostModel) -> Iterator[StripePlan]:
    plan = _proofread(rows, costs)
    if costs.options.page_stripes or plan.height <= MAX_STRIPE_LINES or plan.coded_layers <= 1:
        yield plan
        return
    # The stripe needs more layers than was foreseen when it was cut.
    most = MAX_STRIPE_LINES - MAX_STRIPE_LINES % costs.factors[0]
    for top in range(0, plan.height, most):
        yield from _plan_stripe(rows.part(top, top + most), costs)


def _proofread(rows: _AnalysedRows, costs: CostModel) -> StripePlan:
    """Code a stripe, and draw it as the receiver will.

    Soft print first gets more tones, unless it is tiny. Where the masks still fail, they are taken
    away, and the picture there is coded more and more finely.
    """
    pixels, proofreader = rows.pixels, rows.proofreader
    colouring = choose_colouring(rows.inks.without_rare(costs), costs)
    visible = rows.visible if rows.visible.any() else rows.inks.shades == 0
    background = choose_image(BACKGROUND, pixels, visible, costs)
    if not costs.is_proofread:
        return StripePlan(len(pixels), background.layer, colouring.foregrounds())

    plain = background.drawn(pixels.shape)
    faults = proofreader.faults(colouring.over(plain), rows.marks)
    if faults.places.any() and costs.quality < DEFAULT_QUALITY:  # that may be all that is wrong
        return _proofread(rows, replace(costs, quality=DEFAULT_QUALITY))
    if faults.is_soft and costs.has_masks and costs.has_overlays and not proofreader.is_tiny:
        inks = find_inks(pixels, rows.marks, visible, costs, tone_worth=SOFT_TONE_WORTH)
        colouring = choose_colouring(inks.without_rare(costs), costs)
        faults = proofreader.faults(colouring.over(plain), rows.marks)
    elif faults.places.any() and colouring.image:  # it may have run two inks together
        colouring = choose_colouring(
            colouring.inks, replace(costs, quality=max(costs.quality, QUALITY_FOR_INKS))
        )
        faults = proofreader.faults(colouring.over(plain), rows.marks)
    if faults.places.any():
        background, colouring = _as_picture(faults, rows, plain, colouring, costs)
    return StripePlan(len(pixels), background.layer, colouring.foregrounds())


def _as_picture(
    faults: Faults, rows: _AnalysedRows, plain: Array, colouring: Colouring, costs: CostModel
) -> tuple[Choice, Colouring]:
    """A background in which the places at fault can be read, and the masks that are left."""
    places, inks, ink_costs = faults.places, colouring.inks, colouring.costs

    def without(where: Flags) -> Colouring:
        return choose_colouring(replace(inks, shades=inks.shades * (rows.text | ~where)), ink_costs)

    masked_hues = rows.proofreader.hue_errors(rows.pixels, colouring.over(plain))
    colouring, trials = without(places), []
    wanted = cv2.copyTo(rows.pixels, places.view(np.uint8), plain)  # elsewhere, no more than before
    visible = (rows.visible | places) & (colouring.inks.shades == 0)
    least = max(costs.quality, QUALITY_FOR_TINY if rows.proofreader.is_tiny else FIRST_QUALITY)
    for step in range(STEPS):
        finer = replace(costs, quality=least + QUALITY_STEP * step)
        background = choose_image(BACKGROUND, wanted, visible, finer, is_sharp=faults.is_soft)
        shown = colouring.over(background.drawn(wanted.shape))
        left = rows.proofreader.faults(shown, rows.marks)
        hues = rows.proofreader.hue_errors(rows.pixels, shown)
        is_off = resized(places, hues.shape) & (hues > OFF_HUE)
        harm = TILE_WORTH * (left.error_at(places) + np.count_nonzero(is_off))
        lost = left.lost | resized(hues > WORSE_HUE * masked_hues + 1, places.shape)
        trials.append((len(background.layer.data) + harm, step, background, lost))
        # Another step would add about half as much again.
        if harm < len(background.layer.data) / 2 or len(background.layer.data) > LARGE_PICTURE:
            break
    _, _, background, lost = min(trials)
    # Where the picture fails too, the masks stay.
    return background, without(places & ~lost) if (lost & places).any() else colouring
