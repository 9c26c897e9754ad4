"""Codes fitted pages for the line."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from faxemu.codecs.bits import reverse_bits
from faxemu.codecs.coder import Choices, coder_of
from faxemu.codecs.image import Bitmap, Kind, Page, Pixels, Resolution
from faxemu.documents.fit import reduce_kind
from faxemu.documents.format import MRC_CODINGS, T4_SCHEMES, Coding, PageFormat, inch_based
from faxemu.errors import InputError
from faxemu.mrc.options import MrcOptions
from faxemu.mrc.shared_ids import SharedIds

if TYPE_CHECKING:
    from faxemu.mrc.encoder import Encoder

# Our quality scale against libjpeg's: the middle of ours is its usual 75.
QUALITY, JPEG_QUALITY = (1, 50, 100), (5, 75, 100)


@dataclass(frozen=True)
class CodedPage:
    data: bytes  # in Class 1 line order: MH, MR and MMR have the first bit lowest
    coding: Coding
    width: int
    height: int
    resolution: Resolution


class PageEncoder:
    """Codes pages in one format. MRC pages may share data, so they must arrive in this order.

    `quality` runs from 1 to 100. Encoders that take turns within one document, as when its format
    changes, must be given the same `shared_ids`.
    """

    def __init__(
        self, format: PageFormat, *, quality: int = 50, shared_ids: SharedIds | None = None
    ) -> None:
        if not QUALITY[0] <= quality <= QUALITY[-1]:
            raise InputError(f"quality runs from 1 to 100, so it cannot be {quality}")
        self.format = format
        self.quality = quality
        self._shared_ids = shared_ids

    def encode(self, page: Page) -> CodedPage:
        format, coding = self.format, self.format.coding
        if page.width != format.width:
            raise InputError(f"the page is {page.width} pixels wide, not {format.width}")
        image = reduce_kind(page.image, page.kind, format, page.content)
        if coding in MRC_CODINGS:
            from faxemu.mrc.decoder import mrc_coding

            resolution = inch_based(format.resolution)
            data = self._mrc.encode(replace(page, image=image, resolution=resolution))
            coding = mrc_coding(data)
        else:
            fitted = Page(image, format.resolution)
            if coding.is_contone:
                fitted = Page(self._as_pixels(image), inch_based(format.resolution))
            data = coder_of(coding).encode(fitted, self._choices())
            data = reverse_bits(data) if coding in T4_SCHEMES else data
        return CodedPage(data, coding, page.width, page.height, format.resolution)

    @cached_property
    def _mrc(self) -> Encoder:
        from faxemu.mrc.encoder import Encoder

        format = self.format
        options = format.mrc or MrcOptions()
        if format.coding is Coding.MRCBW:
            options = replace(options, image_coders=frozenset())
        return Encoder(
            options,
            quality=self.quality,
            colour=format.colour,
            settings=format.settings,
            t851_process=format.t851_process,
            shared_ids=self._shared_ids,
        )

    def _choices(self) -> Choices:
        format = self.format
        return Choices(
            quality=round(np.interp(self.quality, QUALITY, JPEG_QUALITY)),
            colour=format.colour,
            settings=format.settings,
            t851_process=format.t851_process,
            t85_any_stripe=format.t85_any_stripe,
            k=mr_period(format.resolution),
            min_row_bits=format.min_row_bits,
        )

    def _as_pixels(self, image: Bitmap | Pixels) -> Pixels:
        """The image with as many components as the DCS announces."""
        if isinstance(image, Bitmap):
            image = ~(image.to_array() * np.uint8(255))
        is_too_plain = image.ndim == 2 and self.format.kind is Kind.COLOUR
        return np.dstack([image] * 3) if is_too_plain else image


def mr_period(resolution: Resolution) -> int:
    """K, the most rows that one damaged row can spoil (T.4 4.2.1.1).

    T.4 allows more than 4 above 200 rows an inch, but only to a receiver that sets DIS bit 122.
    """
    return 2 if inch_based(resolution).y <= 100 else 4
