"""The segmenter's steps in order: ground, marks, inks, stripes, and the layers of each stripe."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from faxemu.mrc.segmenter.arrays import Array, Flags
from faxemu.mrc.segmenter.costs import BASIC_DPI, CostModel
from faxemu.mrc.segmenter.foreground import Foreground, Tags, choose_foregrounds
from faxemu.mrc.segmenter.images import choose_image
from faxemu.mrc.segmenter.inks import Inks, find_inks
from faxemu.mrc.segmenter.marks import find_marks
from faxemu.mrc.segmenter.morphology import dilate
from faxemu.mrc.segmenter.stripes import find_stripes
from faxemu.mrc.stream import BACKGROUND, MAX_STRIPE_LINES, Layer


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


def plan_page(page: Array, costs: CostModel) -> list[StripePlan]:
    """`page` holds sRGB pixels."""
    marks, ground = find_marks(page, costs)
    inks = find_inks(page, marks, ground, costs)
    # The fringe of a mark is part ink. The background is cleaner and cheaper for ignoring it.
    visible = ~dilate(marks, 1 + 2 * max(round(costs.dpi / BASIC_DPI), 1))
    return [
        plan
        for top, bottom in find_stripes(page, visible, inks, costs)
        for plan in _plan_rows(page[top:bottom], visible[top:bottom], inks.rows(top, bottom), costs)
    ]


def _plan_rows(pixels: Array, visible: Flags, inks: Inks, costs: CostModel) -> Iterator[StripePlan]:
    visible = visible if visible.any() else inks.shades == 0
    background = choose_image(BACKGROUND, pixels, visible, costs).layer
    plan = StripePlan(len(pixels), background, choose_foregrounds(inks, costs))
    if costs.options.page_stripes or plan.height <= MAX_STRIPE_LINES or plan.coded_layers <= 1:
        yield plan
        return
    # The stripe needs more layers than was foreseen when it was cut.
    for top in np.arange(0, plan.height, MAX_STRIPE_LINES).tolist():
        rows = slice(top, top + MAX_STRIPE_LINES)
        yield from _plan_rows(pixels[rows], visible[rows], inks.rows(top, rows.stop), costs)
