"""What any decoder made of one page, in one form."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from faxemu.codecs.image import Bitmap, Pixels, Resolution
from faxemu.documents.format import Coding
from faxemu.errors import DecodeError
from faxemu.findings import Finding

if TYPE_CHECKING:
    from faxemu.mrc.painting import PaintedStripe


@dataclass(frozen=True)
class DecodedPage:
    coding: Coding
    image: Bitmap | Pixels
    length: int  # octets, end marker included
    ended: bool
    damaged: bool
    flaws: tuple[Finding, ...]
    resolution: Resolution | None = None  # where the stream states one
    bad_rows: tuple[int, ...] = ()
    lost_rows: int = 0
    layers: tuple[PaintedStripe, ...] = ()  # of MRC

    def __post_init__(self) -> None:
        if not (self.image.rows if isinstance(self.image, Bitmap) else self.image).size:
            raise DecodeError("the page has no pixels")

    def resolution_or(self, usual: Resolution) -> Resolution:
        return self.resolution if self.resolution and all(self.resolution) else usual
