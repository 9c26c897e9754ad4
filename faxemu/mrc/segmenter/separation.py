"""Separate a page into background, photographs and print. MRC and the bi-level path share this.

The page is understood at about 200 dpi, whatever its own resolution, and in bands, so that the
memory needed does not grow with its length.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from faxemu.codecs.image import Content, Resolution
from faxemu.mrc.segmenter.arrays import Array, Flags, resized
from faxemu.mrc.segmenter.background import BackgroundEstimate, estimate_background
from faxemu.mrc.segmenter.photographs import find_photographs
from faxemu.mrc.segmenter.zones import Zones

WORKING_DPI = 200
BAND_PIXELS = 4_300_000  # a page of A4 at 200 dpi is one band
HUGE_PAGE = 128 << 20  # octets; a larger page has smaller bands, to leave room for itself
BAND_MULTIPLE = 24  # rows; it suits every resolution of an image layer


@dataclass(frozen=True)
class Separation:
    working: Array  # the page at the working resolution
    zones: Zones
    background: BackgroundEstimate
    photographs: Flags  # at half the working resolution


def separate(page: Array, resolution: Resolution, content: Content) -> Separation:
    """`page` holds sRGB pixels."""
    height, width = (
        side if abs(dpi - WORKING_DPI) < 5 else max(round(side * WORKING_DPI / dpi), 1)
        for side, dpi in zip(page.shape, resolution[::-1], strict=False)
    )
    working = resized(page, (height, width), cv2.INTER_AREA)
    zones = Zones(working)
    background = estimate_background(zones, zones.backgrounds(bars_are_print=False))
    if content is Content.AUTO:
        photographs = find_photographs(zones, background)
    else:
        photographs = np.full(zones.labels.shape, content is Content.PHOTO)
    return Separation(working, zones, background, photographs)


def bands(page: Array) -> Iterator[tuple[int, Array]]:
    """The first row and the sRGB pixels of each band of a grey or colour page.

    A band ends where the page is plainest, so that print is seldom cut.
    """
    pixels = BAND_PIXELS // 2 if page.nbytes > HUGE_PAGE else BAND_PIXELS
    most = max(pixels // page.shape[1] // BAND_MULTIPLE, 4) * BAND_MULTIPLE
    top = 0
    while top < len(page):
        bottom = len(page)
        if bottom - top > most:
            first, last = top + most // 2, min(top + most, bottom - most // 4)
            rows = np.arange(last - last % BAND_MULTIPLE, first, -BAND_MULTIPLE)
            edges = np.abs(np.diff(page[rows].astype(np.int16), axis=1))
            bottom = int(rows[(edges.reshape(len(rows), -1) // 8).sum(axis=1).argmin()])
        band = np.ascontiguousarray(page[top:bottom])
        yield top, band if band.ndim == 3 else cv2.merge([band] * 3)
        top = bottom
