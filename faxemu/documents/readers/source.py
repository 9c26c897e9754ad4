"""What every reader gives: a `FileSource`, whose pages are each an `Original` to draw to size.

A page is bi-level, grey or colour by its pixels, whatever its file calls it.
"""

import io
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from faxemu.codecs.image import Bitmap, Kind, Pixels
from faxemu.findings import Finding, Rule
from faxemu.imaging.drawing import Drawing, Placement
from faxemu.imaging.resample import resize

Dpi = tuple[float, float]
File = Path | bytes  # on disk, or its contents in memory

LARGEST_IN_MEMORY = 1 << 30  # octets of a file that has to be read whole
VIVID = 24  # the spread of R, G and B that nobody takes for grey
TINTED = 6  # the spread that shows only over an area
VIVID_SHARE = 4e-6  # a full stop's worth of a page
TINTED_SHARE = 0.02
NEAR = 48  # how far ink may be from black, and paper from white, in a two-level image
BAND_PIXELS = 1 << 20  # looked at together, so that a large page needs no large temporaries


def opened(file: File) -> BinaryIO:
    return io.BytesIO(file) if isinstance(file, bytes) else file.open("rb")


def contents(file: File) -> bytes:
    return file if isinstance(file, bytes) else file.read_bytes()


def size_of(file: File) -> int:
    return len(file) if isinstance(file, bytes) else file.stat().st_size


@dataclass(frozen=True)
class Original:
    """A page as its file has it, the right way up."""

    kind: Kind
    width: float
    height: float
    dpi: Dpi | None  # None where the file does not say
    # The whole page, at a width and height in pixels; None if it has a `drawing` instead.
    draw: Callable[[int, int], Bitmap | Pixels] | None
    is_raster: bool = True  # otherwise it has no pixels of its own, and its size is in points
    drawing: Callable[[Placement], AbstractContextManager[Drawing]] | None = None
    octets: int = 0  # the memory that its pixels take meanwhile
    findings: tuple[Finding, ...] = ()  # what went wrong in decoding it

    @classmethod
    def raster(cls, kind: Kind, image: Bitmap | Pixels, dpi: Dpi | None) -> "Original":
        if isinstance(image, Bitmap):
            width, height, octets = image.width, image.height, image.rows.nbytes
        else:
            (height, width), octets = image.shape[:2], image.nbytes
        return cls(kind, width, height, dpi, lambda *size: resize(image, *size), octets=octets)

    def noting(self, *findings: Finding) -> "Original":
        return replace(self, findings=self.findings + findings)


class FileSource(ABC):
    """The pages of one file.

    A fault that still leaves something to send is a finding. Any other raises an InputError that
    gives the cause alone, without the file's name.
    """

    findings: tuple[Finding, ...] = ()  # those about the file as a whole

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def original(self, index: int) -> Original: ...

    def check(self, index: int) -> list[Finding]:
        """Look for the faults of a page that its decoder would pass over in silence."""
        return []

    def close(self) -> None:  # noqa: B027 (most sources hold nothing)
        """Let go of open files and pixels. The source can still be read afterwards."""


def damaged(text: str) -> Finding:
    return Finding.of(Rule.DOCUMENT_DAMAGED, text)


def no_font(characters: str, font: str = "") -> Finding:
    """The finding for characters that cannot be drawn."""
    shown = ", ".join(
        f"{c} (U+{ord(c):04X})" if c.isprintable() else f"U+{ord(c):04X}" for c in characters[:3]
    )
    shown += f" and {len(characters) - 3} more characters" if characters[3:] else ""
    if not font:
        return Finding.of(Rule.FONT_MISSING, f"no installed font has {shown}")
    text = f'the font "{font}" is not embedded, and its stand-in lacks {shown or "its glyphs"}'
    return Finding.of(Rule.FONT_MISSING, text)


def credible_dpi(x: float, y: float) -> Dpi | None:
    """None for the 0, 1 and NaN with which files say that they have no resolution."""
    return (x, y) if all(20 <= dpi <= 20_000 for dpi in (x, y)) else None


def bands(pixels: Pixels) -> Iterator[Pixels]:
    step = max(1, BAND_PIXELS // pixels.shape[1])
    return (pixels[top : top + step] for top in range(0, len(pixels), step))


def has_colour(pixels: Pixels) -> bool:
    if pixels.ndim == 2:
        return False
    area, vivid, tinted = pixels.size // 3, 0, 0
    for band in bands(pixels):
        red, green, blue = (np.ascontiguousarray(band[..., channel]) for channel in range(3))
        spread = np.maximum(np.maximum(red, green), blue) - np.minimum(np.minimum(red, green), blue)
        vivid += int(np.count_nonzero(spread >= VIVID))
        tinted += int(np.count_nonzero(spread >= TINTED))
        if vivid > VIVID_SHARE * area or tinted > TINTED_SHARE * area:
            return True
    return False


def is_two_level(grey: Pixels) -> bool:
    ink, paper = grey.min(), grey.max()
    if not all(level <= NEAR or level >= 255 - NEAR for level in (ink, paper)):
        return False
    if ink != paper and not ink < 128 <= paper:
        return False
    return not any(np.any((band != ink) & (band != paper)) for band in bands(grey))


def original_of(image: Bitmap | Pixels, dpi: Dpi | None) -> Original:
    """An image as a page, in the plainest form that holds it."""
    if isinstance(image, Bitmap):
        return Original.raster(Kind.BILEVEL, image, dpi)
    if has_colour(image):
        return Original.raster(Kind.COLOUR, image, dpi)
    grey = image if image.ndim == 2 else np.ascontiguousarray(image[..., 1])
    if is_two_level(grey):
        return Original.raster(Kind.BILEVEL, Bitmap.from_array(grey < 128), dpi)
    return Original.raster(Kind.GREY, grey, dpi)
