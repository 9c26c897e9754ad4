"""TIFF files. Fax pages go through our own T.4 decoder, packed; Pillow reads all the others."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from faxemu.codecs.bits import reverse_bits
from faxemu.codecs.image import Bitmap, Kind, check_size
from faxemu.documents.ifd import Compression, DirectoryReader, Tag
from faxemu.documents.readers import integrity
from faxemu.documents.readers.fax_rows import RowDamage, good_rows
from faxemu.documents.readers.source import FileSource, Original, damaged
from faxemu.documents.readers.tiff_page import MIN_IS_BLACK, Strip, TiffPage
from faxemu.errors import InputError
from faxemu.findings import Finding

if TYPE_CHECKING:
    from PIL.ImageFile import ImageFile

THUMBNAIL_OR_MASK = 0b101  # of NewSubfileType
LOW_BIT_FIRST = 2
YCBCR = 6  # its chroma may be subsampled, so the size of a strip is not that of its pixels
OLD_LZW = b"\0\1"  # how the bit-reversed LZW of libtiff before 1991 begins


class TiffSource(FileSource):
    def __init__(self, path: Path) -> None:
        self._path = path
        self._image: ImageFile | None = None  # kept open: Pillow finds a page by walking to it
        self._pages: list[TiffPage] = []
        with path.open("rb") as file:
            reader = DirectoryReader(file)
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
            self._image = self._image or open_image(self._path)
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
        with self._path.open("rb") as file:
            file.seek(min(page.offsets[strip.number], self._size))
            data = file.read(min(count or 8 * strip.row_octets * strip.rows, self._size))
        is_reversed = page.value(Tag.FILL_ORDER) == LOW_BIT_FIRST
        is_jpeg = page.value(Tag.COMPRESSION) == Compression.JPEG
        return reverse_bits(data) if is_reversed and not is_jpeg else data
