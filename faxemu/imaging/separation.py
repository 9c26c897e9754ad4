"""A page of pixels as print, ground and pictures. MRC and the bi-level page share this."""

from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from faxemu.codecs.image import Content, Pixels, Resolution
from faxemu.imaging.arrays import (
    Flags,
    blur,
    channel_mean,
    dilate,
    gradient,
    grid,
    resized,
    runs,
    share,
)
from faxemu.imaging.fills import SOLID, Fills
from faxemu.imaging.panels import Panel, find_panels
from faxemu.imaging.pictures import Pictures, find_pictures
from faxemu.imaging.resample import to_grey
from faxemu.imaging.threshold import Print, find_print

# Of faint print, at 100 dpi.
FAINTEST = 3  # levels
LETTER_AREA, SHORTEST, TALLEST = 14, 5, 30
LETTERS_IN_LINE = 10

HUE_EDGE = 32  # levels, in the mean of the channels
HUE_EDGE_SHARE = 0.45  # of a patch; the border between two colours has less

BAND_PIXELS = 5_200_000  # a page of Legal at 200 dpi is one band
HUGE_PAGE = 128 << 20  # octets; a larger page has smaller bands, to leave room for itself
BAND_MULTIPLE = 24  # rows; it suits every resolution of an image layer


@dataclass(frozen=True)
class Separation:
    grey: Pixels
    small: Pixels  # the same at 100 dpi
    dark: Print
    black: Flags  # the fills that are black on a bi-level page
    light: Flags  # the print on those
    pictures: Pictures | None
    panels: list[Panel]  # these overrule `dark`, `black` and `light`

    def faint_lines(self) -> Flags:
        """Marks too faint to be taken for print, though they stand in a row as letters do."""
        shape, small = self.small.shape, blur(self.small, 2)
        ground = resized(cv2.medianBlur(resized(small, grid(shape, 2)), 9), shape)
        marks = cv2.subtract(ground, small) > np.maximum(resized(self.dark.grain, shape), FAINTEST)
        taken = self.dark.ink | self.black | (self.pictures.inside if self.pictures else False)
        for panel in self.panels:
            taken[panel.box] |= panel.ink
        marks &= ~dilate(resized(taken, shape), 7)
        _, labels, stats, _ = cv2.connectedComponentsWithStats(marks.view(np.uint8))
        _, top, _, height, area = stats.T
        is_letter = (area >= LETTER_AREA) & (height >= SHORTEST) & (height <= TALLEST)
        line = (top + height) // 4
        in_line = np.convolve(np.bincount(line, is_letter), [1, 1], "full").take(line)
        marks[marks] = (is_letter & (in_line >= LETTERS_IN_LINE))[labels[marks]]
        return resized(marks, self.grey.shape) if marks.any() else np.zeros_like(self.black)


def separate(pixels: Pixels, resolution: Resolution, content: Content) -> Separation:
    grey = _legible_grey(pixels, resolution)
    dark = find_print(grey, resolution)
    fills = Fills(grey, dark, resolution)
    panels, pictures = find_panels(pixels, resolution), None
    if content is Content.AUTO:
        pictures = find_pictures(grey, dark, fills, panels, resolution)
    return Separation(grey, fills.grey, dark, *fills.black(), pictures, panels)


def _legible_grey(pixels: Pixels, resolution: Resolution) -> Pixels:
    """The page in grey, with a contrast given to print that differs from its ground only in hue."""
    grey = np.ascontiguousarray(to_grey(pixels))
    if pixels.ndim == 2:
        return grey
    small = resized(pixels, grid(grey.shape, 4, resolution))
    in_colour = channel_mean(gradient(small))
    is_hue_edge = (in_colour > HUE_EDGE) & (gradient(to_grey(small)) < in_colour >> 1)
    is_hidden = dilate(share(is_hue_edge, 9) > HUE_EDGE_SHARE, 13)
    if not is_hidden.any():
        return grey
    for rows in runs(is_hidden := resized(is_hidden, grey.shape), 0):
        band = pixels[rows]
        coarse = resized(band, grid(band.shape, 4, resolution))
        ground = resized(cv2.medianBlur(coarse, 11), band.shape)
        distance = channel_mean(cv2.absdiff(band, ground))
        level = to_grey(ground)
        stark = np.where(level < SOLID, cv2.add(level, distance), cv2.subtract(level, distance))
        is_lost = cv2.absdiff(grey[rows], level) < distance >> 1
        np.copyto(grey[rows], stark, where=is_hidden[rows] & is_lost)
    return grey


def bands(page: Pixels) -> Iterator[slice]:
    """Cut a page into runs of rows, so that the memory needed does not grow with its length.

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
        yield slice(top, bottom)
        top = bottom
