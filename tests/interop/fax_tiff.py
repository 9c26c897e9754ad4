"""Fax TIFFs for other programs: coded and read back by libtiff."""

import contextlib
import struct
import subprocess

import numpy as np
from PIL import Image, ImageSequence

from tests import needs
from tests.codecs.bitmaps import libtiff_file, strips
from tests.own_pages import typed_page

SHORT, LONG, RATIONAL = 3, 4, 5
EOL = "000000000001"


def strip_of_chart(number, rows=200):
    """Black pixels of part of a page of our own: enough for a page, and quick to send."""
    page = np.unpackbits(typed_page(number).rows[700 : 700 + rows], axis=1).astype(bool)
    page[-1] = False  # HylaFAX can lose a last row that is not white when it recodes a page to MR.
    return page


def _mh(page, rtc):
    [coded] = strips(libtiff_file(Image.fromarray(page), "mh"))
    if rtc:
        return coded + int(6 * EOL, 2).to_bytes(9)
    # HylaFAX loses a last row that has no fill after it.
    return coded + bytes(2)


def write(path, pages, *, rtc=False):
    """MH at fine resolution. efax needs `rtc`, or it reads on past the end of each page."""
    file = bytearray(b"II*\0\0\0\0\0" + struct.pack("<4I", 204, 1, 196, 1))
    link = 4
    for page in pages:
        height, width = page.shape
        strip = _mh(page, rtc)
        tags = [
            *[(256, LONG, width), (257, LONG, height), (258, SHORT, 1), (259, SHORT, 3)],
            *[(262, SHORT, 0), (266, SHORT, 1), (273, LONG, len(file)), (278, LONG, height)],
            *[(279, LONG, len(strip)), (282, RATIONAL, 8), (283, RATIONAL, 16), (296, SHORT, 2)],
        ]
        file += strip + bytes(len(strip) % 2)
        struct.pack_into("<I", file, link, len(file))
        file += struct.pack("<H", len(tags))
        file += b"".join(struct.pack("<HHII", tag, kind, 1, value) for tag, kind, value in tags)
        link = len(file)
        file += bytes(4)
    path.write_bytes(file)
    return path


def read(path):
    """The black pixels of each page. tiffcp unpacks T.85, which Pillow does not know."""
    with contextlib.suppress(OSError, KeyError):
        return _pixels(path)
    plain = path.with_name(f"{path.name}.plain.tif")
    subprocess.run([needs.tool("tiffcp"), "-c", "none", path, plain], check=True)
    pages = _pixels(plain)
    plain.unlink()
    return pages


def _pixels(path):
    with Image.open(path) as image:
        return [~np.array(page.convert("1")) for page in ImageSequence.Iterator(image)]
