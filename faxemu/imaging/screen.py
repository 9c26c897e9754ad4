"""Dot screens: for the tones of a picture, and for a tint."""

import numpy as np

from faxemu.codecs.image import Pixels, Resolution
from faxemu.imaging.arrays import BASIC_DPI, Flags

HIGHLIGHT, SHADOW = 0.95, 0.08  # shares of the paper's lightness between which there are dots
DOT_GAIN = 0.75  # lighter than in proportion, since a fax printer's dots spread
SCREEN_PITCH = 6  # pixels at 200 dpi, which gives 47 lines an inch
TINT_PITCH = 16


def screened(grey: Pixels, paper: int, resolution: Resolution, top: int = 0) -> Flags:
    """The dots for some rows of a page, from row `top`."""
    curve = np.interp(np.arange(256), (SHADOW * paper, HIGHLIGHT * paper), (0, 1)) ** DOT_GAIN * 255
    cell = np.searchsorted(curve, np.roll(_thresholds(resolution), -top, axis=0), "right")
    height, width = grey.shape
    tiles = height // len(cell) + 1, width // cell.shape[1] + 1
    return grey < np.tile(cell.astype(np.uint8), tiles)[:height, :width]


def tint_dots(shape: tuple[int, ...], resolution: Resolution, density: int) -> Pixels:
    """Packed rows of single dots. Each density, from 0, has the dots of the one before it."""
    pitch = TINT_PITCH >> (density > 0)
    columns, rows = (2 * max(round(pitch * dpi / BASIC_DPI / 2), 1) for dpi in resolution)
    cell = np.zeros((rows, columns), np.bool_)
    cell[0, 0] = cell[rows // 2, columns // 2] = True
    cell[0, columns // 2] = cell[rows // 2, 0] = density > 1
    packed = np.packbits(np.tile(cell, (1, 8 * shape[1] // columns + 1)), axis=1)[:, : shape[1]]
    return np.tile(packed, (shape[0] // rows + 1, 1))[: shape[0]]


def _thresholds(resolution: Resolution) -> Pixels:
    """Thresholds for round dots at 45 degrees, which survive a fax printer and code compactly."""
    columns, rows = (2 * round(SCREEN_PITCH / 2 * (dpi / BASIC_DPI) ** 0.5) for dpi in resolution)
    y, x = np.mgrid[: 2 * rows, : 2 * columns]
    # Off centre, so that a dot grows by one pixel at a time; and 8 dots take turns, for more tones.
    spot = np.cos(2 * np.pi * (x + 0.3) / columns) * np.cos(2 * np.pi * (y + 0.15) / rows)
    ranks = np.argsort(np.argsort(spot.round(6), axis=None, kind="stable")).reshape(spot.shape)
    return np.asarray((ranks + 0.5) * 255 / ranks.size, np.uint8)
