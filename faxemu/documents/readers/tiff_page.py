"""One page of a TIFF file, as its directory describes it (TIFF 6.0 sections 8, 11 and 15)."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from faxemu.codecs.image import check_size
from faxemu.codecs.t4 import Scheme
from faxemu.documents.ifd import Compression, Fields, Tag
from faxemu.documents.readers.source import Dpi, credible_dpi

TWO_DIMENSIONAL, UNCOMPRESSED_MODE = 1, 2  # of T4Options and T6Options
CENTIMETRE = 3
MIN_IS_BLACK = 1
SEPARATE_PLANES = 2


class Strip(NamedTuple):
    """A strip or a tile."""

    number: int
    top: int
    width: int
    rows: int
    most_rows: int  # some writers pad the last strip to the height of the others
    row_octets: int


class TiffPage:
    """One directory, the `frame`th of its file."""

    def __init__(self, fields: Fields, frame: int) -> None:
        self.fields = fields
        self.frame = frame
        self.width = self.value(Tag.WIDTH)
        self.height = self.value(Tag.LENGTH)
        self.offsets = fields.get(Tag.STRIP_OFFSETS) or fields.get(Tag.TILE_OFFSETS, ())
        self.counts = fields.get(Tag.STRIP_BYTE_COUNTS) or fields.get(Tag.TILE_BYTE_COUNTS, ())

    def value(self, tag: Tag, default: int = 0) -> int:
        return self.fields.get(tag, (default,))[0]

    @property
    def is_bilevel(self) -> bool:
        return self.value(Tag.BITS_PER_SAMPLE, 1) == self.value(Tag.SAMPLES_PER_PIXEL, 1) == 1

    @property
    def scheme(self) -> Scheme | None:
        """The coding of a page that our T.4 decoder can read."""
        options = self.value(Tag.T4_OPTIONS) | self.value(Tag.T6_OPTIONS)
        compression = self.value(Tag.COMPRESSION)
        if (
            compression not in (Compression.T4, Compression.T6)
            or not self.is_bilevel
            or options & UNCOMPRESSED_MODE
        ):
            return None
        if compression == Compression.T6:
            return "mmr"
        return "mr" if options & TWO_DIMENSIONAL else "mh"

    @property
    def is_plain_fax(self) -> bool:
        """Whether the page is upright T.4 data in strips. Any other is left to Pillow."""
        return (
            self.scheme is not None
            and self.value(Tag.PHOTOMETRIC) <= MIN_IS_BLACK
            and self.value(Tag.ORIENTATION) <= 1
            and not self.is_tiled
        )

    @property
    def is_tiled(self) -> bool:
        return bool(self.value(Tag.TILE_WIDTH) and self.value(Tag.TILE_LENGTH))

    def strips(self) -> Iterator[Strip]:
        """Each strip or tile that the page should have, plane after plane."""
        if self.is_tiled:
            width, step = self.value(Tag.TILE_WIDTH), self.value(Tag.TILE_LENGTH)
        else:
            width, step = (
                self.width,
                min(self.value(Tag.ROWS_PER_STRIP) or self.height, self.height),
            )
        check_size(width, step)
        samples = self.value(Tag.SAMPLES_PER_PIXEL, 1)
        planes = samples if self.value(Tag.PLANAR_CONFIGURATION) == SEPARATE_PLANES else 1
        bits = width * self.value(Tag.BITS_PER_SAMPLE, 1) * samples // max(1, planes)
        places = product(range(planes), range(0, self.height, step), range(0, self.width, width))
        for number, (_, top, _) in enumerate(places):
            rows = step if self.is_tiled else min(step, self.height - top)
            yield Strip(number, top, width, rows, step, (bits + 7) // 8)

    @property
    def dpi(self) -> Dpi | None:
        scale = 2.54 if self.value(Tag.RESOLUTION_UNIT) == CENTIMETRE else 1
        x, y = (scale * self._ratio(tag) for tag in (Tag.X_RESOLUTION, Tag.Y_RESOLUTION))
        is_on_its_side = self.value(Tag.ORIENTATION) > 4
        return credible_dpi(y, x) if is_on_its_side else credible_dpi(x, y)

    def _ratio(self, tag: Tag) -> float:
        numerator, denominator = (*self.fields.get(tag, (0,)), 1)[:2]
        return numerator / denominator if denominator else 0
