"""A TIFF file that grows by a page at a time: Class F (RFC 2306) for bi-level, else Deflate."""

import errno
import struct
import zlib
from collections import Counter
from dataclasses import dataclass

from faxemu.codecs.bits import reverse_bits
from faxemu.codecs.image import Bitmap, Page, Pixels
from faxemu.documents import ifd
from faxemu.documents.decoder import ReceivedPage
from faxemu.documents.format import T4_SCHEMES, Coding
from faxemu.documents.ifd import Compression, Entry, Tag
from faxemu.documents.writers.compression import PREDICTOR, deflate, fax_data
from faxemu.documents.writers.files import Addition

HEADER = b"II*\0\0\0\0\0"
LARGEST_FILE = 2**32 - 1024  # offsets have 32 bits
ONE_OF_MANY_PAGES = 2
INCH = 2
CLEAN, REGENERATED = 0, 1
MOST_GROWTH = 2000  # octets on disk for each octet of a coded page
MMR_ALLOWANCE = 1_000_000  # beyond that
MOST_RECODED_PIXELS = 300_000_000  # A3 at 1200 dpi. Beyond it, even to try MMR takes too much.


@dataclass(frozen=True)
class TiffFile:
    """Where a file stands. A page is linked in last of all, so the file is always whole."""

    size: int = 0
    pages: int = 0
    link_to_last: int = 0
    link_to_next: int = 4

    def add(
        self, received: ReceivedPage, page: Page, *, replace: bool
    ) -> tuple[Addition, "TiffFile"]:
        if isinstance(page.image, Bitmap):
            strip, entries = bilevel_strip(received, page.image)
        else:
            strip, entries = deflated_strip(page.image)
        number = self.pages - replace
        body = b"" if self.size else HEADER
        strip_offset = self.size + len(body)
        body += strip + bytes(len(strip) % 2)
        offset = self.size + len(body)
        if offset > LARGEST_FILE:
            raise OSError(errno.EFBIG, "a TIFF file cannot pass 4 GB")
        entries |= page_entries(page, number, strip_offset, len(strip))
        if received.damaged:
            entries[Tag.DESCRIPTION] = text("damaged in transmission")
        body += ifd.build_directory(entries, offset)
        link = self.link_to_last if replace else self.link_to_next
        grown = TiffFile(self.size + len(body), number + 1, link, ifd.link_offset(entries, offset))
        return Addition(self.size, body, link, struct.pack("<I", offset)), grown


def page_entries(page: Page, number: int, offset: int, length: int) -> dict[Tag, Entry]:
    return {
        Tag.NEW_SUBFILE_TYPE: long(ONE_OF_MANY_PAGES),
        Tag.WIDTH: long(page.width),
        Tag.LENGTH: long(page.height),
        Tag.STRIP_OFFSETS: long(offset),
        Tag.ORIENTATION: short(1),
        Tag.ROWS_PER_STRIP: long(page.height),
        Tag.STRIP_BYTE_COUNTS: long(length),
        Tag.X_RESOLUTION: (ifd.RATIONAL, (page.resolution.x, 1)),
        Tag.Y_RESOLUTION: (ifd.RATIONAL, (page.resolution.y, 1)),
        Tag.RESOLUTION_UNIT: short(INCH),
        Tag.PAGE_NUMBER: short(number % 65536, 0),  # of a total that is not known
        Tag.SOFTWARE: text("faxemu"),
    }


def bilevel_strip(received: ReceivedPage, bitmap: Bitmap) -> tuple[bytes, dict[Tag, Entry]]:
    """Class F, unless it is far too large: a fine pattern is tiny in T.85, but not in MMR."""
    entries = {
        Tag.BITS_PER_SAMPLE: short(1),
        Tag.PHOTOMETRIC: short(ifd.MIN_IS_WHITE),
        Tag.SAMPLES_PER_PIXEL: short(1),
    }
    if received.coding in T4_SCHEMES or bitmap.width * bitmap.height <= MOST_RECODED_PIXELS:
        coding, data = fax_data(received, bitmap, T4_SCHEMES)
        if len(data) <= MMR_ALLOWANCE + MOST_GROWTH * len(received.data):
            return reverse_bits(data), entries | fax_entries(received, coding)
    return zlib.compress(bitmap.rows.data), entries | {Tag.COMPRESSION: short(Compression.DEFLATE)}


def fax_entries(received: ReceivedPage, coding: Coding) -> dict[Tag, Entry]:
    is_t6 = coding is Coding.MMR
    return {
        Tag.COMPRESSION: short(Compression.T6 if is_t6 else Compression.T4),
        Tag.FILL_ORDER: short(ifd.LOW_BIT_FIRST),
        Tag.T6_OPTIONS if is_t6 else Tag.T4_OPTIONS: long(coding is Coding.MR),
        Tag.BAD_FAX_LINES: long(len(received.bad_rows)),
        Tag.CLEAN_FAX_DATA: short(REGENERATED if received.damaged else CLEAN),
        Tag.CONSECUTIVE_BAD_FAX_LINES: long(longest_run(received.bad_rows)),
    }


def deflated_strip(pixels: Pixels) -> tuple[bytes, dict[Tag, Entry]]:
    samples = 1 if pixels.ndim == 2 else 3
    return deflate(pixels), {
        Tag.BITS_PER_SAMPLE: short(*[8] * samples),
        Tag.COMPRESSION: short(Compression.DEFLATE),
        Tag.PHOTOMETRIC: short(ifd.MIN_IS_BLACK if samples == 1 else ifd.RGB),
        Tag.SAMPLES_PER_PIXEL: short(samples),
        Tag.PREDICTOR: short(PREDICTOR),
    }


def longest_run(rows: tuple[int, ...]) -> int:
    """The most consecutive numbers among rising ones: those equally far ahead of their places."""
    return max(Counter(row - place for place, row in enumerate(rows)).values(), default=0)


def short(*numbers: int) -> Entry:
    return ifd.SHORT, numbers


def long(number: int) -> Entry:
    return ifd.LONG, (number,)


def text(words: str) -> Entry:
    return ifd.ASCII, (*words.encode(), 0)
