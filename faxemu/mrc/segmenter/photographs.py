"""Tell photographs from paper, panels and print.

With its thin strokes taken away, a document is level, or slopes one way as a shadow does, or steps
from one even zone to the next. A median filter changes none of those. It does change a photograph,
which undulates. The work is done on cells of 1 mm.
"""

import cv2
import numpy as np

from faxemu.mrc.segmenter.arrays import (
    Array,
    Flags,
    channel_mean,
    components,
    means,
    reduced,
    resized,
)
from faxemu.mrc.segmenter.background import SAME_COLOUR, BackgroundEstimate
from faxemu.mrc.segmenter.morphology import closing, dilate, erode, opening
from faxemu.mrc.segmenter.strokes import faintest_print
from faxemu.mrc.segmenter.zones import SMALLEST, Zones

CELL = 4  # pixels at half resolution
STROKE = 13  # the same; what is thinner is print or texture
UNDULATION = 3  # levels
NARROWEST = 13  # cells
MID_TONES = 0.2  # the least share of a photograph that black and white cannot show
SHEET = 900  # cells
STARK = 170  # levels between the envelopes, which only print keeps up over an area
ONE_SIDED = 3  # the most that one envelope of a photograph undulates more than the other
GRADATION = 30  # the standard deviation of a bare zone whose tones are its content
_CELLS = np.s_[::CELL, ::CELL]


def find_photographs(zones: Zones, background: BackgroundEstimate) -> Flags:
    """Whether each pixel is in a photograph, at half resolution."""
    cells = _Cells(zones)
    zone, colours = background.zone[_CELLS], background.colours[_CELLS].copy()
    is_level = np.minimum(*(_distance(each, colours) for each in cells.envelopes)) < SAME_COLOUR
    is_written = _written_zones(zones, background, is_level, cells.core)
    is_paper = cells.paper_zones() | is_written
    written = opening(closing(is_written.take(zone) & is_level, 5), 5)
    paper = written | (is_paper.take(zone) & is_level & ~cells.core)
    page = paper & zones.is_page.take(zones.labels[_CELLS])
    inside = _squared_off(cells.pictures(~paper), page) & ~written
    rim = resized(dilate(inside), zones.labels.shape) & ~is_paper.take(zones.labels)
    photographs: Flags = rim | resized(erode(inside), zones.labels.shape)
    return photographs


def _written_zones(
    zones: Zones, background: BackgroundEstimate, is_level: Flags, undulates: Flags
) -> Flags:
    """The zones of sheets with writing on them, however faint, even within a photograph.

    A sheet is plain, and many strokes stand out from it, nearly all in one direction.
    """
    panel = background.panels(zones.count)
    owner = (panel.take(background.zone[_CELLS]) * is_level).ravel()
    faintest = faintest_print(zones.noise) >> 1

    def share(flags: Flags) -> Array:
        cells = reduced(flags * np.uint8(255), CELL).ravel() / 255
        return means(owner, cells, zones.count)

    dark = share(channel_mean(cv2.subtract(background.low, zones.colours)) > faintest)
    light = share(channel_mean(cv2.subtract(zones.colours, background.high)) > faintest)
    more, fewer = np.maximum(dark, light), np.minimum(dark, light)
    is_plain = means(owner, undulates.ravel(), zones.count) < np.where(dark > 0.05, 0.5, 0.1)
    is_sheet = is_plain & (np.bincount(owner, minlength=zones.count) > SHEET)
    is_sheet[0] = False
    is_sheet &= (more > 0.015) & (more < 0.45) & (fewer < more / 8)
    # The pale parts of a photograph may adjoin the sheet without a step.
    is_picture = means(zones.labels[_CELLS].ravel(), undulates.ravel(), zones.count) > 0.5
    written: Flags = is_sheet.take(panel) & ~is_picture
    return written


class _Cells:
    """The page without its dark strokes and without its light ones, and where both undulate."""

    def __init__(self, zones: Zones) -> None:
        self._zones, self._zone = zones, zones.labels[_CELLS]
        self.envelopes = [each(zones.colours, STROKE)[_CELLS].copy() for each in (closing, opening)]
        self._relief = _distance(*self.envelopes)
        self._undulations = [_distance(each, cv2.medianBlur(each, 9)) for each in self.envelopes]
        self._is_large = zones.area >= SMALLEST
        is_tint = zones.is_even & (np.maximum(zones.rise, zones.fall) > 10 * zones.spread)
        is_free = ~dilate((is_tint & self._is_large).take(self._zone))
        relief = _local_mean(self._relief)
        # Stains and creases are slight beside the print that is on them.
        least = np.maximum(relief / 10, UNDULATION)
        shares = [_local_mean(is_free & (each > least)) for each in self._undulations]
        is_gradation = (zones.spread > GRADATION) & (
            self._share(dilate(self._relief > 8, 5)) < 0.02
        )
        self.core: Flags = opening((np.minimum(*shares) > 0.22) & (relief < STARK), 5)
        self.core |= (is_gradation & self._is_large).take(self._zone)

    def paper_zones(self) -> Flags:
        """The zones that are paper or panels: plain, and light or even or printed on."""
        zones, relief = self._zones, self._relief
        is_print = relief > np.maximum(24, 3 * np.minimum(erode(relief, 15), 80))
        near_core = dilate(self.core, 13)
        printed = self._share(dilate(is_print, 5) & ~near_core)
        is_light = zones.tone > max(0.9 * np.percentile(channel_mean(self.envelopes[0]), 90), 150)
        is_apart = self._share(near_core) < 0.05
        has_print = (printed > 0.1) & (self._share(near_core) < 0.15)
        has_print |= zones.is_page & (printed > 0.02)
        is_light &= is_apart | (printed > 0.02) | (zones.tone > 240)  # or it may be the sky
        is_plain = self._is_large & (self._share(self.core) < 0.2)
        paper: Flags = is_plain & (has_print | is_light | (zones.spread < 1.5))
        return paper

    def pictures(self, candidates: Flags) -> Flags:
        """The connected areas among some cells that are photographs."""
        count, areas = components(opening(candidates, 3))
        is_picture = means(areas.ravel(), self.core.ravel(), count) > 0.15
        is_picture &= np.bincount(areas[erode(areas > 0, NARROWEST)], minlength=count) > 0
        inner = (areas * erode(areas > 0, 7)).ravel()
        grey = channel_mean(self._zones.colours[_CELLS].copy()).ravel()
        is_picture &= means(inner, (grey > 40) & (grey < 220), count) > MID_TONES
        # Print too heavy to be taken away disturbs one envelope only.
        calm, rough = np.sort([means(inner, u.ravel(), count) for u in self._undulations], axis=0)
        is_picture &= (rough <= ONE_SIDED * calm) | (calm > UNDULATION + 1)
        is_picture[0] = False
        pictures: Flags = is_picture.take(areas)
        return pictures

    def _share(self, cells: Flags) -> Array:
        return means(self._zone.ravel(), cells.ravel(), self._zones.count)


def _distance(first: Array, second: Array) -> Array:
    return channel_mean(cv2.absdiff(first, second))


def _local_mean(cells: Array) -> Array:
    return cv2.blur(cells.astype(np.float32), (9, 9))


def _squared_off(pictures: Flags, page: Flags) -> Flags:
    """Fill in the plain parts of each photograph that is nearly a rectangle, or its small holes."""
    _, _, boxes, _ = cv2.connectedComponentsWithStats(pictures.view(np.uint8))
    filled = closing(pictures, 3)
    for x, y, width, height, area in boxes[1:].tolist():
        if area > 0.6 * width * height:
            box = np.s_[y + 1 : y + height - 1, x + 1 : x + width - 1]
            filled[box] |= ~dilate(page)[box]
    count, holes = components(~filled, connectivity=4)
    is_small = np.bincount(holes.ravel(), minlength=count) < np.count_nonzero(pictures) / 32
    return opening(filled | is_small.take(holes), 3)
