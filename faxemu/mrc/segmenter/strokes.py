"""Find the strokes of a page: whatever stands out from its own background, however faintly.

A stroke is judged against the noise of the paper around it, and cut at just under half its own
depth. So pale, soft, shadowed and reversed print come out as black print on white does.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from faxemu.mrc.segmenter.arrays import Array, Flags, components, only, reduced, resized
from faxemu.mrc.segmenter.background import BackgroundEstimate, Steps
from faxemu.mrc.segmenter.morphology import dilate
from faxemu.mrc.segmenter.zones import NOISIEST

COVERAGE = 0.44  # under a half, so that hairlines hold together
FAINTEST = 8  # levels, on a page with no noise
# A mark this many times fainter than its neighbour is an artefact of JPEG, or of scaling.
RINGING, RINGING_WHEN_CLEAN = 6, 24
STAIN = 4  # on a scan, a mark this many times fainter than the print around it is not print
GRAINY = 4  # noise above which faint strokes are smoothed


@dataclass(frozen=True)
class Strokes:
    """Each array has the size of the page."""

    flags: Flags
    is_sure: Flags  # the pixels of `flags` that neither noise nor ringing can explain
    is_light: Flags  # lighter than the background
    depth: Array  # levels from the background
    peak: Array  # the depth of the deepest pixel nearby
    steps: Steps

    def marks(self) -> Flags:
        """The connected strokes that have a sure pixel."""
        count, labels = components(self.flags)
        places = np.flatnonzero(self.flags)
        owner = labels.take(places)
        is_mark = np.zeros(count, np.bool_)
        is_mark[owner[self.is_sure.take(places)]] = True
        marks = np.zeros_like(self.flags)
        marks.ravel()[places] = is_mark.take(owner)
        return marks


def faintest_print(noise: Array) -> Array:
    """The least contrast that a stroke needs on paper with this noise, in levels."""
    return cv2.convertScaleAbs(noise, alpha=2.6, beta=FAINTEST)


def window(millimetres: float, page: Array, background: BackgroundEstimate) -> tuple[int, int]:
    """The rows and columns of a square of about this size, on a page of any resolution."""
    rows, columns = (
        2 * max(round(millimetres * 2 * side / half), 1) + 1
        for side, half in zip(page.shape, background.zone.shape, strict=False)
    )
    return rows, columns


def find_strokes(page: Array, background: BackgroundEstimate) -> Strokes:
    """`page` may have any resolution."""
    near, around = (window(size, page, background) for size in (0.5, 1))
    darker, lighter, steps = background.depths(page)
    depth = cv2.add(darker, lighter)
    faintest = resized(faintest_print(background.noise), page.shape)
    smooth = cv2.GaussianBlur(depth, (3, 3), 0)
    if background.noise.max() > GRAINY:
        is_grainy = (faintest > FAINTEST + 2.6 * GRAINY) & (dilate(smooth, near) >> 1 < faintest)
        is_grainy &= resized(background.noise < NOISIEST, page.shape)  # or it is a dot screen
        cv2.copyTo(smooth, is_grainy.view(np.uint8), depth)
    peak = dilate(depth, near)
    flags = (depth > cv2.convertScaleAbs(peak, alpha=COVERAGE)) & (peak > faintest >> 1)
    strongest = dilate(peak, around)
    is_clean = background.is_clean
    # The shadow of a light letter and the halo of a dark one must not join it.
    for own, opposite in ((darker, lighter), (lighter, darker)):
        rival = dilate(opposite, near if is_clean else around)
        flags &= (opposite >= own >> 1) | (rival <= dilate(own, near))
    ripple = strongest // (RINGING_WHEN_CLEAN if is_clean else RINGING)
    flags &= peak > ripple
    is_sure = flags & ((depth > faintest) | (smooth > faintest >> 1)) & (depth > ripple)
    if is_clean:
        is_sure &= depth > resized(background.mottling(), page.shape)
    else:
        scale = page.shape[1] // background.zone.shape[1]
        is_sure &= depth > _usual_depth(depth, is_sure, scale) // STAIN
    return Strokes(flags, is_sure, lighter > darker, depth, peak, steps)


def _usual_depth(depth: Array, strokes: Flags, scale: int) -> Array:
    """The mean depth of the strokes within 3 mm. `scale` pixels make a hundredth of an inch."""
    total, share = (
        cv2.blur(reduced(image, 4 * max(scale, 1)).astype(np.float32), (7, 7))
        for image in (only(depth, strokes), strokes * np.uint8(255))
    )
    return resized(cv2.convertScaleAbs(cv2.divide(total, share + 1), alpha=255), depth.shape)
