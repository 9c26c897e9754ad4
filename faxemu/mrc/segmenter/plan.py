"""The segmenter's steps in order: separation, marks, inks, stripes, layers, and proofreading."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np

from faxemu.codecs.image import Content, Resolution
from faxemu.mrc.segmenter.arrays import Array, Flags
from faxemu.mrc.segmenter.costs import BASIC_DPI, DEFAULT_QUALITY, CostModel
from faxemu.mrc.segmenter.foreground import Foreground, Tags, choose_colouring
from faxemu.mrc.segmenter.images import choose_image
from faxemu.mrc.segmenter.inks import Inks, find_inks
from faxemu.mrc.segmenter.marks import find_marks
from faxemu.mrc.segmenter.morphology import dilate
from faxemu.mrc.segmenter.proof import Misprints, Proofreader
from faxemu.mrc.segmenter.retouch import is_off_colour, retouched
from faxemu.mrc.segmenter.separation import bands, separate
from faxemu.mrc.segmenter.stripes import find_stripes
from faxemu.mrc.stream import BACKGROUND, MAX_STRIPE_LINES, Layer

FINEST = 90  # the quality beyond which an image is not refined
ROUNDS = 5  # of retouching, at most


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
    inks: Inks
    proofreader: Proofreader

    def part(self, top: int, bottom: int) -> _AnalysedRows:
        rows = slice(top, bottom)
        inks = self.inks.rows(top, bottom)
        return _AnalysedRows(
            self.pixels[rows], self.visible[rows], inks, self.proofreader.rows(rows)
        )


def plan_page(page: Array, costs: CostModel) -> list[StripePlan]:
    """The stripes of a page of grey or sRGB pixels, from the top."""
    return [plan for _, band in bands(page) for plan in _plan_band(band, costs)]


def _plan_band(band: Array, costs: CostModel) -> Iterator[StripePlan]:
    rows = _analyse(band, costs)
    for top, bottom in find_stripes(band, rows.visible, rows.inks, costs):
        yield from _plan_stripe(rows.part(top, bottom), costs)


def _analyse(band: Array, costs: CostModel) -> _AnalysedRows:
    separation = separate(band, Resolution(costs.dpi, costs.dpi), costs.content)
    scale = max(round(costs.dpi / BASIC_DPI), 1)
    proofreader = Proofreader.of(band, separation, scale)
    if not costs.has_masks:
        return _AnalysedRows(
            band, np.ones(band.shape[:2], np.bool_), Inks.none(band.shape), proofreader
        )
    marks, background = find_marks(band, separation)
    inks = find_inks(band, marks, background, costs)
    # The fringe of a mark is part ink. The background is cleaner and cheaper for ignoring it,
    # except where it shows on which side of the mark a step lies.
    visible = ~dilate(marks, 1 + 2 * scale)
    visible.ravel()[background.bare_steps(band)] = True
    return _AnalysedRows(band, visible & (inks.shades == 0), inks, proofreader)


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
    """Code a stripe, draw it as the receiver will, and spend more until no print is at fault."""
    draft = _Draft(rows, costs)
    counts: list[int] = []  # of faulty pixels, before each retouching
    while costs.content is not Content.PHOTO and len(counts) < ROUNDS:
        faults = draft.faults()
        count = int(np.count_nonzero(faults.places))
        if count and draft.refine_background(faults):
            continue
        # What two rounds have not halved is beyond the tools that this stream may use.
        if not count or not costs.has_masks or (len(counts) > 1 and count > counts[-2] / 2):
            break
        counts.append(count)
        draft.retouch(faults)
    return StripePlan(len(rows.pixels), draft.background.layer, draft.colouring.foregrounds())


class _Draft:
    """The layers of one stripe while they are being mended."""

    def __init__(self, rows: _AnalysedRows, costs: CostModel) -> None:
        self._pixels, self._proofreader = rows.pixels, rows.proofreader
        self._inks = rows.inks.without_rare(costs)
        self._visible = rows.visible if rows.visible.any() else self._inks.shades == 0
        self._changed_rows: Flags | None = None  # since the last proofreading; None for all
        self._code_background(costs)
        self.colouring = choose_colouring(self._inks, costs)

    def faults(self) -> Misprints:
        shown = cv2.copyTo(self.colouring.drawn(), self._inks.shades, self._under.copy())
        return self._proofreader.faults(shown, self._inks.shades > 0, self._changed_rows)

    def refine_background(self, faults: Misprints) -> bool:
        """Code the background more finely if it is to blame. Returns whether it was."""
        costs, scale = self._background_costs, self._proofreader.scale
        finest = DEFAULT_QUALITY if costs.has_masks else FINEST
        if costs.quality >= finest:
            return False
        if costs.has_masks and not is_off_colour(
            self._pixels, self._under, self._visible, faults, scale
        ):
            return False
        self._code_background(replace(costs, quality=min(costs.quality + 20, finest)))
        return True

    def retouch(self, faults: Misprints) -> None:
        """Draw the masks again around the faults, and refine a foreground image if need be."""
        costs, before = self.colouring.costs, self.colouring.inks.shades
        if costs.quality < FINEST and self.colouring.miscolours(faults):
            costs = costs.finer()
        scale = self._proofreader.scale
        self._inks = retouched(self._inks, self._pixels, self._under, faults, scale)
        if self.colouring.has_tags or not costs.has_overlays:
            self.colouring = choose_colouring(self._inks, costs, exact=True)
        else:
            self.colouring = replace(self.colouring, inks=self._inks)
        changed = np.asarray((self._inks.shades != before).any(axis=1))
        # A foreground image changes everywhere when it is coded again.
        self._changed_rows = None if self.colouring.image else changed

    def _code_background(self, costs: CostModel) -> None:
        self._background_costs = costs
        self.background = choose_image(BACKGROUND, self._pixels, self._visible, costs)
        self._under = self.background.drawn(self._pixels.shape)
        self._changed_rows = None
