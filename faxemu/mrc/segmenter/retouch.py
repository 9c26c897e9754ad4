"""Mend the faults that proofreading found in a stripe, by drawing its masks again around them."""

from dataclasses import replace

import cv2
import numpy as np

from faxemu.mrc.segmenter.arrays import (
    Array,
    Flags,
    channel_mean,
    components,
    only,
    pixels_at,
    squared,
)
from faxemu.mrc.segmenter.inks import SHADES, Inks
from faxemu.mrc.segmenter.morphology import dilate, gradient
from faxemu.mrc.segmenter.palette import most_useful
from faxemu.mrc.segmenter.proof import BLURRED, Misprints

TOLERANCE = 0.28  # the share of a fault's contrast by which the pixels around it may be wrong
LEAST_EDGE = 24  # pixels of fault that the edge of a missing area would make
MAX_MASKS = 120  # in a stripe, whose layers are numbered in one octet
MOST_NEW_INKS = 8  # each time


def retouched(inks: Inks, pixels: Array, under: Array, faults: Misprints, scale: int) -> Inks:
    """Give each wrong pixel near a fault the background, an ink that suits it, or a new ink.

    `under` is the background as the receiver will draw it.
    """
    contrast = dilate(faults.contrast, 6 * scale + 1)
    if np.count_nonzero(inks.shades[faults.places] == 0) > LEAST_EDGE * scale**2:
        contrast = np.maximum(contrast, _lost_areas(inks, pixels, under, faults))
    places = np.flatnonzero(contrast)
    wanted, behind = (pixels_at(image, places).astype(np.float32) for image in (pixels, under))
    allowed = np.square(TOLERANCE * contrast.take(places))
    shade = inks.shades.take(places)
    miss = squared(wanted - np.where(shade[:, np.newaxis], inks.colours[shade], behind))
    is_wrong = miss > allowed
    places, wanted, allowed = places[is_wrong], wanted[is_wrong], allowed[is_wrong]
    is_fault = faults.places.take(places)
    shade, miss = np.zeros(len(places), np.uint8), squared(wanted - behind[is_wrong])

    def offer(number: int, colour: Array) -> None:
        other = squared(wanted - colour)
        is_better = (other < miss) & ((shade > 0) | (miss > allowed))
        shade[is_better], miss[is_better] = number, other[is_better]

    colours, counts = inks.colours.copy(), inks.counts()
    for number in np.flatnonzero(counts).tolist():
        offer(number, colours[number])
    unused = np.flatnonzero(~counts.reshape(-1, SHADES).any(axis=1))
    for ink in unused[: np.clip(MAX_MASKS - np.count_nonzero(counts), 0, MOST_NEW_INKS)].tolist():
        is_wrong = miss > allowed
        if np.count_nonzero(is_fault & (miss > allowed * (BLURRED / TOLERANCE) ** 2)) < 2:
            break
        colours[SHADES * ink + 1] = most_useful(wanted[is_wrong], allowed[is_wrong])
        offer(SHADES * ink + 1, colours[SHADES * ink + 1])
    shades = inks.shades.copy()
    shades.ravel()[places] = shade
    return replace(inks, shades=shades, colours=colours)


def _lost_areas(inks: Inks, pixels: Array, under: Array, faults: Misprints) -> Array:
    """The contrast of each fault, spread over the even area that the background lacks there."""
    miss = channel_mean(cv2.absdiff(pixels, under)) * (inks.shades == 0)
    count, areas = components((miss > 6) & (gradient(miss) < miss >> 1))
    contrast = np.zeros(count, np.uint8)
    beside = dilate(faults.contrast, 5)
    touching = np.flatnonzero((beside > 0) & (miss > beside >> 1))
    np.maximum.at(contrast, areas.take(touching), beside.take(touching))
    contrast[0] = 0
    return dilate(contrast.take(areas))


def is_off_colour(
    pixels: Array, under: Array, visible: Flags, faults: Misprints, scale: int
) -> bool:
    """Whether the background is the wrong colour over whole areas around the faults."""
    size = (12 * scale + 1,) * 2
    page, shown = (cv2.blur(only(image, visible), size) for image in (pixels, under))
    error = channel_mean(cv2.absdiff(page, shown))[faults.places]
    is_off = error > 0.2 * faults.contrast[faults.places]
    return bool(np.count_nonzero(is_off) > 12 * scale**2)
