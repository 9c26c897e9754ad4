"""A page whose file says what is text, what is a shape and what is an image."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from faxemu.codecs.image import Bitmap, Page, Pixels, Resolution
from faxemu.imaging import cover
from faxemu.imaging.resample import flat, padded, to_grey

Region = tuple[slice, slice]  # rows and columns

BAND_PIXELS = 1 << 23  # of the ground at a time, so that a long page is not held twice


class Placement(NamedTuple):
    """Where a page stands among the pixels of a fax."""

    left: int
    top: int
    width: int
    height: int
    is_turned: bool  # a quarter turn anticlockwise


class Drawing(ABC):
    """A page that can be drawn whole, and then without its text."""

    is_plain: bool  # it has nothing but black and white text and shapes
    needs_colour: bool  # in grey, some text might vanish into its ground

    @abstractmethod
    def draw(self, pixels: Pixels, top: int = 0, *, smooth_text: bool = False) -> None:
        """Fill grey or sRGB pixels with the rows of the fax from `top` on."""

    @abstractmethod
    def hide_text(self, *, watermarks: bool) -> None:
        """Leave text out of later drawings. Large, pale text stays unless `watermarks` is set."""

    @abstractmethod
    def images(self) -> list[Region]: ...

    @abstractmethod
    def smallest_text(self) -> float:
        """The size of the smallest type, in pixels."""


class Known(NamedTuple):
    """What a page's file says of its pixels."""

    print: Bitmap  # text and lines
    images: Bitmap

    def rows(self, rows: slice) -> "Known":
        return Known(*(Bitmap(each.rows[rows], each.width) for each in self))


@dataclass(frozen=True, eq=False, kw_only=True)
class DrawnPage(Page):
    known: Known


def find_text(page: Pixels, ground: Pixels) -> tuple[Pixels, Pixels]:
    """The packed rows of the text that is darker than its ground, and of the text that is lighter.

    Text that something covers, or that has the colour of its ground, stays as hidden as it was.
    """
    page, ground = padded(page), padded(ground)
    height, width = page.shape[:2]
    darker, lighter = np.zeros((2, height, width // 8), np.uint8)
    cover.difference(
        *(flat(page), flat(ground), flat(page, "Q"), flat(ground, "Q")),
        *(width, 3 if page.ndim == 3 else 1),
        *(flat(darker), flat(lighter)),
    )
    return darker, lighter


def bitmap_of(regions: list[Region], shape: tuple[int, ...]) -> Bitmap:
    bitmap = Bitmap.blank(shape[1], shape[0])
    for rows, columns in regions:
        row = np.zeros(shape[1], np.bool_)
        row[columns] = True
        bitmap.rows[rows] |= np.packbits(row)
    return bitmap


def find_known(drawing: Drawing, page: Pixels, resolution: Resolution) -> Known:
    """The print and the images of a page that has been drawn."""
    from faxemu.imaging.shapes import find_lines

    height, width = page.shape[:2]
    known = Known(Bitmap.blank(width, height), bitmap_of(drawing.images(), page.shape))
    drawing.hide_text(watermarks=True)
    for top in range(0, height, BAND_PIXELS // width):
        rows = slice(top, top + BAND_PIXELS // width)
        drawing.draw(ground := np.empty_like(page[rows]), top)
        darker, lighter = find_text(page[rows], ground)
        lines = find_lines(to_grey(ground), resolution) & ~known.images.rows[rows]
        known.print.rows[rows] = darker | lighter | lines
    return known
