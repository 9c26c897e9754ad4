"""The objects that a page adds to a PDF file, and its pixels as images (ISO 32000 8.9)."""

from __future__ import annotations

import io
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from faxemu.codecs import t4
from faxemu.codecs.image import Bitmap, Pixels
from faxemu.documents.writers.compression import PREDICTOR, deflate

if TYPE_CHECKING:
    from faxemu.codecs.jbig2 import Encoder


BLACK_ON_WHITE = "/ColorSpace/DeviceGray/BitsPerComponent 1"
STENCIL = "/ImageMask true"
JPEG_QUALITY = 90
LONGEST_JPEG = 65500
MOST_INDEXED = 256  # colours
_PNG_UP = 2  # the filter that takes each octet less the one above it


class PdfStream(NamedTuple):
    entries: str  # of its dictionary, without /Length
    data: bytes

    @property
    def size(self) -> int:
        return len(self.entries) + len(self.data)


class Jbig2Globals(NamedTuple):
    """A stream of JBIG2 dictionaries that is in the file (ISO 32000 7.4.7)."""

    number: int  # of its object
    dictionaries: tuple[bytes, ...]  # each as the shared data that it came in
    repeated: int = 0  # octets of later dictionaries that masks have had to carry themselves


@dataclass
class Jbig2State:
    """What the masks of a file's later pages can use from the earlier ones."""

    globals: list[Jbig2Globals] = field(default_factory=list)
    encoder: Encoder | None = None  # for masks that are coded afresh
    dictionaries: dict[int, bytes] = field(default_factory=dict)  # that it has made, by ID


class PdfObjects(dict[int, bytes]):
    """The text of each object, by its number."""

    def __init__(self, next_number: int, jbig2: Jbig2State | None) -> None:
        self.next_number = next_number
        # The streams count only once the page is in the file, so their list is a copy.
        self.jbig2 = replace(jbig2, globals=[*jbig2.globals]) if jbig2 else Jbig2State()

    def reserve(self) -> int:
        self.next_number += 1
        return self.next_number - 1

    def add(self, stream: PdfStream) -> int:
        entries, data = stream
        number = self.reserve()
        head = f"<<{entries}/Length {len(data)}>>".encode()
        self[number] = b"%b\nstream\n%b\nendstream" % (head, data)
        return number


def image_stream(width: int, height: int, entries: str, data: bytes) -> PdfStream:
    return PdfStream(f"/Subtype/Image/Width {width}/Height {height}{entries}", data)


def mmr_image(bitmap: Bitmap, layout: str, mmr: bytes | None = None) -> PdfStream:
    """MMR, which is `mmr` if that is to hand; or Deflate for halftones, which MMR codes badly."""
    mmr, size = mmr or t4.encode(bitmap, "mmr"), (bitmap.width, bitmap.height)
    if len(mmr) > bitmap.rows.size // 4:
        deflated = zlib.compress(bitmap.rows.data)
        if len(deflated) < len(mmr):
            return image_stream(*size, f"{layout}/Decode[1 0]/Filter/FlateDecode", deflated)
    parameters = f"/K -1/Columns {bitmap.width}/Rows {bitmap.height}"
    return image_stream(*size, f"{layout}/Filter/CCITTFaxDecode/DecodeParms<<{parameters}>>", mmr)


def lossless_image(pixels: Pixels) -> PdfStream:
    space, samples = ("Gray", 1) if pixels.ndim == 2 else ("RGB", 3)
    parameters = f"/Predictor {PREDICTOR}/Colors {samples}/Columns {pixels.shape[1]}"
    entries = f"/ColorSpace/Device{space}/BitsPerComponent 8/Filter/FlateDecode"
    return image_stream(
        pixels.shape[1], len(pixels), f"{entries}/DecodeParms<<{parameters}>>", deflate(pixels)
    )


def jpeg_image(
    pixels: Pixels, tables: Sequence[Sequence[int]] | None = None, full_chroma: bool = True
) -> PdfStream:
    """With no quantisation `tables`, a JPEG far finer than a fax's own."""
    from PIL import Image

    if len(pixels) > LONGEST_JPEG:
        return lossless_image(pixels)
    buffer, subsampling = io.BytesIO(), 0 if full_chroma else 2
    steps = {"qtables": tables} if tables else {"quality": JPEG_QUALITY}
    image = Image.fromarray(pixels)
    try:
        image.save(buffer, "JPEG", subsampling=subsampling, optimize=bool(tables), **steps)
    except OSError:  # optimised noise can outgrow Pillow's buffer
        return lossless_image(pixels)
    space = "Gray" if pixels.ndim == 2 else "RGB"
    entries = f"/ColorSpace/Device{space}/BitsPerComponent 8/Filter/DCTDecode"
    return image_stream(pixels.shape[1], len(pixels), entries, buffer.getvalue())


def indexed_image(indices: Pixels, colours: Pixels) -> PdfStream:
    """`colours` has a row of sRGB for each index."""
    height, width = indices.shape
    bits = next(bits for bits in (1, 2, 4, 8) if len(colours) <= 1 << bits)
    in_octet = 8 // bits
    padded = np.pad(indices, ((0, 0), (0, -width % in_octet)), "edge")
    rows = np.zeros((height, 1 + padded.shape[1] // in_octet), np.uint8)
    for place in range(in_octet):
        rows[:, 1:] |= padded[:, place::in_octet] << 8 - bits * (place + 1)
    rows[1:] -= rows[:-1].copy()
    rows[:, 0] = _PNG_UP
    space = f"/ColorSpace[/Indexed/DeviceRGB {len(colours) - 1}<{colours.tobytes().hex()}>]"
    parameters = f"/Predictor 12/BitsPerComponent {bits}/Columns {width}"
    entries = f"{space}/BitsPerComponent {bits}/Filter/FlateDecode/DecodeParms<<{parameters}>>"
    return image_stream(width, height, entries, zlib.compress(rows.data))


def palette_of(pixels: Pixels) -> tuple[Pixels, Pixels] | None:
    """The index of each pixel, and the colours, commonest first. None if there are too many."""
    keys = np.zeros(pixels.shape[:2], np.uint32)
    for channel in range(3):
        keys <<= 8
        keys |= pixels if pixels.ndim == 2 else pixels[..., channel]
    flat = keys.ravel()
    starts = np.flatnonzero(np.diff(flat, prepend=~flat[:1]))  # of the runs, which are few
    found, runs = np.unique(flat[starts], return_inverse=True)
    if len(found) > MOST_INDEXED:
        return None
    lengths = np.diff(starts, append=len(flat))
    order = np.argsort(-np.bincount(runs, lengths), kind="stable")
    indices = np.argsort(order).astype(np.uint8)[runs].repeat(lengths)
    colours = found[order].astype(">u4").view(np.uint8).reshape(-1, 4)[:, 1:]
    return indices.reshape(keys.shape), colours
