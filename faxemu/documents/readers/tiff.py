"""TIFF files. Fax pages go through our own T.4 decoder, packed; Pillow reads all the others."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from faxemu.codecs.bits import reverse_bits
from faxemu.codecs.image import Bitmap, Kind, check_size
from faxemu.codecs.t4 import Scheme
from faxemu.documents.ifd import (
    LOW_BIT_FIRST,
    MIN_IS_BLACK,
    THUMBNAIL_OR_MASK,
    Compression,
    DirectoryReader,
    Fields,
    Tag,
)
from faxemu.documents.readers import integrity
from faxemu.documents.readers.fax_rows import RowDamage, good_rows
from faxemu.documents.readers.source import (
    Dpi,
    File,
    FileSource,
    Original,
    credible_dpi,
    damaged,
    opened,
)
from faxemu.errors import InputError
from faxemu.findings import Finding

if TYPE_CHECKING:
    from PIL.ImageFile import ImageFile

YCBCR = 6  # its chroma may be subsampled, so the size of a strip is not that of its pixels
OLD_LZW = b"\0\1"  # how the bit-reversed LZW of libtiff before 1991 begins
TWO_DIMENSIONAL, UNCOMPRESSED_MODE = 1, 2  # of T4Options and T6Options
CENTIMETRE = 3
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
    """One directory, the `frame`th of its file (TIFF 6.0 sections 8, 11 and 15)."""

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
        width, step = self.width, min(self.value(Tag.ROWS_PER_STRIP) or self.height, self.height)
        if self.is_tiled:
            width, step = self.value(Tag.TILE_WIDTH), self.value(Tag.TILE_LENGTH)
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


class TiffSource(FileSource):
    def __init__(self, file: File) -> None:
        self._file = file
        self._image: ImageFile | None = None  # kept open: Pillow finds a page by walking to it
        self._pages: list[TiffPage] = []
        with opened(file) as stream:
            reader = DirectoryReader(stream)
            self._size = reader.size
            self._read_directories(reader)
        proper = [p for p in self._pages if not p.value(Tag.NEW_SUBFILE_TYPE) & THUMBNAIL_OR_MASK]
        self._pages = proper or self._pages

    def __len__(self) -> int:
        return len(self._pages)

    def check(self, index: int) -> list[Finding]:
        """libtiff stops as soon as it has enough pixels, and only warns of bad fax or JPEG data."""
        page = self._page(index)
        if page.is_plain_fax:
            return []
        for strip in page.strips():
            if fault := self._fault(page, strip):
                return [damaged(f"the image data {fault}, from row {strip.top}")]
        return []

    def original(self, index: int) -> Original:
        page = self._page(index)
        if page.is_plain_fax:
            return self._fax_page(page)
        from faxemu.documents.readers.image import decoded, open_image, pillow_errors

        if self._image and self._image.tell() == page.frame:
            self.close()  # its pixels may have been turned in place
        with pillow_errors():
            self._image = self._image or open_image(self._file)
            self._image.seek(page.frame)
            original = decoded(self._image, page.dpi)
        if original.findings or original.octets > 1 << 24:
            self.close()
        return original

    def close(self) -> None:
        if self._image:
            self._image.close()
            self._image = None

    def _read_directories(self, reader: DirectoryReader) -> None:
        offset, seen = reader.first, set[int]()
        while offset and offset not in seen:
            try:
                fields, following = reader.directory(offset)
            except InputError:
                if not seen:
                    raise
                self.findings = (damaged(f"the TIFF file is truncated after page {len(seen)}"),)
                return
            self._pages.append(TiffPage(fields, len(seen)))
            seen.add(offset)
            offset = following

    def _page(self, index: int) -> TiffPage:
        page = self._pages[index]
        if not (page.width and page.height and page.offsets):
            raise InputError("the page has no image")
        check_size(page.width, page.height, contone=not page.is_bilevel)
        return page

    def _fault(self, page: TiffPage, strip: Strip) -> str | None:
        compression, data = page.value(Tag.COMPRESSION), self._data(page, strip)
        least, most = strip.rows * strip.row_octets, strip.most_rows * strip.row_octets
        sizes = range(least, most + 1, most - least or 1)
        if page.value(Tag.PHOTOMETRIC) == YCBCR:
            sizes = range(least // 3, 4 * most)
        match compression:
            case Compression.OLD_JPEG:
                return None
            case _ if not data:
                return integrity.TRUNCATED
            case Compression.DEFLATE | Compression.OLD_DEFLATE:
                return integrity.check_deflate(data, sizes.start)
            case Compression.LZW if not data.startswith(OLD_LZW):
                return integrity.check_lzw(data, sizes)
            case Compression.PACKBITS:
                return integrity.check_packbits(data, sizes)
            case Compression.JPEG:
                from faxemu.documents.readers.jpeg_check import check_jpeg

                tables = bytes(page.fields.get(Tag.JPEG_TABLES, ()))
                return check_jpeg(tables[:-2] + data[2:] if tables else data)
            case Compression.ALIGNED_MH:
                rows = good_rows(data, "mh", strip.width, strip.rows, aligned=True)
                return integrity.DAMAGED if rows < strip.rows else None
        if page.scheme:
            damage = RowDamage()
            damage.decode(data, page.scheme, strip.width, strip.rows)
            return integrity.DAMAGED if damage.rows else None
        return None

    def _fax_page(self, page: TiffPage) -> Original:
        """The page with its damaged rows repaired. Rows have the last word, not byte counts."""
        assert page.scheme
        damage = RowDamage()
        strips = [
            damage.decode(self._data(page, strip), page.scheme, page.width, strip.rows)
            for strip in page.strips()
        ]
        rows = np.concatenate(strips) if strips[1:] else strips[0]
        if page.value(Tag.PHOTOMETRIC) == MIN_IS_BLACK:
            rows ^= np.packbits(np.ones(page.width, np.uint8))
        bitmap = Bitmap(rows, page.width)
        findings = damage.findings(page.scheme, page.height)
        return Original.raster(Kind.BILEVEL, bitmap, page.dpi).noting(*findings)

    def _data(self, page: TiffPage, strip: Strip) -> bytes:
        if strip.number >= len(page.offsets):
            return b""
        count = page.counts[strip.number] if strip.number < len(page.counts) else 0
        with opened(self._file) as file:
            file.seek(min(page.offsets[strip.number], self._size))
            data = file.read(min(count or 8 * strip.row_octets * strip.rows, self._size))
        is_reversed = page.value(Tag.FILL_ORDER) == LOW_BIT_FIRST
        is_jpeg = page.value(Tag.COMPRESSION) == Compression.JPEG
        return reverse_bits(data) if is_reversed and not is_jpeg else data
