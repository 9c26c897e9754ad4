"""The images that every layer passes around, and the limits on their size."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from faxemu.errors import LimitError

MAX_WIDTH = 1 << 15
MAX_HEIGHT = 1 << 17
MAX_BILEVEL_PIXELS = 1 << 29  # A3 at 1200 dpi is 290 million
MAX_CONTONE_PIXELS = 80_000_000  # A3 at 600 dpi is 72 million

Pixels = NDArray[np.uint8]
T851Process = Literal["sequential", "progressive", "lossless"]
T43Type = Literal["auto", "rgb", "cmy", "cmyk", "palette", "grey", "lab"]


def check_size(width: int, height: int, *, contone: bool = False) -> None:
    """Raise LimitError unless an image of this size may be allocated."""
    most = MAX_CONTONE_PIXELS if contone else MAX_BILEVEL_PIXELS
    if width > MAX_WIDTH or height > MAX_HEIGHT or width * height > most:
        raise LimitError(
            f"an image of {width} x {height} pixels is over the limit "
            f"({MAX_WIDTH} wide, {MAX_HEIGHT} high, {most} in all)"
        )


class Resolution(NamedTuple):
    """Pixels per inch. T.4's metric resolutions go by their usual figures, such as 204 x 196."""

    x: int
    y: int

    def __str__(self) -> str:
        return f"{self.x}x{self.y}"


class Kind(StrEnum):
    BILEVEL = "bilevel"
    GREY = "grey"
    COLOUR = "colour"


class Content(StrEnum):
    """What a grey or colour page is taken to show, when it is binarised or split into layers."""

    AUTO = "auto"  # print and photographs are told apart, place by place
    TEXT = "text"  # all of it is print, and nothing is screened
    PHOTO = "photo"  # all of it is a photograph


@dataclass(frozen=True, eq=False)
class Bitmap:
    """A bi-level image, eight pixels to the octet, leftmost in the top bit. 1 is black.

    `rows` is C-contiguous, `ceil(width / 8)` octets wide, and its bits past `width` are 0.
    """

    rows: Pixels
    width: int

    @classmethod
    def blank(cls, width: int, height: int) -> Bitmap:
        check_size(width, height)
        return cls(np.zeros((height, (width + 7) // 8), np.uint8), width)

    @classmethod
    def from_array(cls, black: NDArray[np.bool_] | Pixels) -> Bitmap:
        """Pack a two-dimensional array in which anything but 0 is black."""
        return cls(np.ascontiguousarray(np.packbits(black, axis=1)), black.shape[1])

    def to_array(self) -> NDArray[np.bool_]:
        return np.unpackbits(self.rows, axis=1, count=self.width).view(np.bool_)

    @property
    def height(self) -> int:
        return len(self.rows)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Bitmap):
            return NotImplemented
        return self.width == other.width and np.array_equal(self.rows, other.rows)


@dataclass(frozen=True, eq=False)
class Page:
    """A bitmap, grey pixels (rows x columns) or sRGB pixels (rows x columns x 3)."""

    image: Bitmap | Pixels
    resolution: Resolution
    content: Content = Content.AUTO

    @property
    def kind(self) -> Kind:
        if isinstance(self.image, Bitmap):
            return Kind.BILEVEL
        return Kind.GREY if self.image.ndim == 2 else Kind.COLOUR

    @property
    def width(self) -> int:
        return self.image.width if isinstance(self.image, Bitmap) else int(self.image.shape[1])

    @property
    def height(self) -> int:
        return self.image.height if isinstance(self.image, Bitmap) else len(self.image)

    @property
    def bitmap(self) -> Bitmap:
        assert isinstance(self.image, Bitmap)
        return self.image

    @property
    def pixels(self) -> Pixels:
        assert not isinstance(self.image, Bitmap)
        return self.image


@dataclass(frozen=True)
class ColourOptions:
    """What a continuous-tone coder may use beyond 8-bit grey, by its bit in T.30 Table 2."""

    colour: bool = True  # 69
    plane_interleave: bool = False  # 37
    twelve_bits: bool = False  # 71
    full_chroma: bool = False  # 73
    custom_illuminant: bool = False  # 74
    custom_gamut: bool = False  # 75


@dataclass(frozen=True)
class CoderSettings:
    """The choices of a continuous-tone coder that no DCS states."""

    bits: int | None = None  # of a sample, in place of the 8 or 12 of `ColourOptions`
    illuminant: str = "D50"  # a name of T.4 E.6.7, or a temperature such as "7500K"
    levels: int = 1  # of T.851; two or more make a hierarchy
    predictor: int = 4  # of lossless T.851, from T.81 Table H.1
    t43_type: T43Type = "auto"  # of a T.43 page; "auto" takes the smallest

    def bits_with(self, colour: ColourOptions) -> int:
        return self.bits or (12 if colour.twelve_bits else 8)
