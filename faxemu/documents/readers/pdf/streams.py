"""Checks a PDF stream filter by filter (ISO 32000-1 7.4). PDFium draws whatever it can of one."""

import math
from itertools import zip_longest
from typing import Any

import pikepdf
from pikepdf import Stream

from faxemu.codecs import t4
from faxemu.documents.readers import integrity
from faxemu.documents.readers.fax_rows import RowDamage, good_rows
from faxemu.documents.readers.integrity import DAMAGED, TRUNCATED
from faxemu.documents.readers.jpeg_check import check_jpeg
from faxemu.documents.readers.pdf.objects import entry, integer, listed, name
from faxemu.errors import DecodeError, LimitError

COMPONENTS = {"DeviceRGB": 3, "CalRGB": 3, "Lab": 3, "DeviceCMYK": 4}
FLATE, LZW, CCITT, DCT = "FlateDecode", "LZWDecode", "CCITTFaxDecode", "DCTDecode"
JBIG2, JPX = "JBIG2Decode", "JPXDecode"
ABBREVIATIONS = {"Fl": FLATE, "LZW": LZW, "CCF": CCITT, "DCT": DCT}
FIRST_PNG_PREDICTOR = 10
MOST_DECODED = 128 << 20  # octets of a stream that is not an image, and of a page's content
LARGEST_IMAGE = 400 << 20  # octets; A3 in CMYK at 600 dpi takes 278 million
PADDING = 4096  # octets that a valid image may have beyond its last row


def stream_fault(stream: Stream) -> str | None:
    """What is wrong with a stream's data, as the end of a sentence; None if nothing is."""
    filters = list(
        zip_longest(listed(entry(stream, "Filter")), listed(entry(stream, "DecodeParms")))
    )
    filters = [(kind, parameters) for kind, parameters in filters if kind is not None]
    needed = image_octets(stream)
    if needed > LARGEST_IMAGE:
        raise LimitError(f"an image is over the limit of {LARGEST_IMAGE >> 20} MB")
    try:
        data = stream.read_raw_bytes()
        if not needed and not data.strip():
            return None
        for place, (kind, parameters) in enumerate(filters, 1):
            coder = ABBREVIATIONS.get(name(kind), name(kind))
            if coder in (CCITT, DCT, JBIG2, JPX):
                return image_fault(coder, data, parameters, stream)
            is_last = place == len(filters)
            if coder in (FLATE, LZW):
                fault = lossless_fault(coder, data, parameters, needed if is_last else 0)
                if fault or is_last:
                    return fault
            if coder != "Crypt":
                data = undone(data, kind, parameters)
    except LimitError:
        raise
    except (pikepdf.PdfError, pikepdf.DataDecodingError, DecodeError, RuntimeError):
        return DAMAGED
    return TRUNCATED if len(data) < needed else None


def undone(data: bytes, kind: Any, parameters: Any) -> bytes:
    """The data with one filter taken off it."""
    with pikepdf.new() as scratch:
        stream = Stream(scratch, data, Filter=pikepdf.Name(f"/{name(kind)}"))
        if isinstance(parameters, pikepdf.Dictionary):
            stream.DecodeParms = pikepdf.Dictionary({k: integer(v) for k, v in parameters.items()})
        return stream.read_bytes(pikepdf.StreamDecodeLevel.specialized)


def image_octets(stream: Stream) -> int:
    """The size of an image's samples; 0 for any other stream."""
    if name(entry(stream, "Subtype")) != "Image":
        return 0
    family, *details = listed(entry(stream, "ColorSpace")) or [None]
    components = COMPONENTS.get(name(family), 1)
    if name(family) == "ICCBased" and details:
        components = integer(entry(details[0], "N"), 1)
    elif name(family) == "DeviceN" and details:
        components = len(listed(details[0]))
    bits = components * integer(entry(stream, "BitsPerComponent"), 1)
    bits = integer(entry(stream, "Width")) * (1 if entry(stream, "ImageMask") is True else bits)
    return max(0, (bits + 7) // 8 * integer(entry(stream, "Height")))


def lossless_fault(coder: str, data: bytes, parameters: Any, needed: int) -> str | None:
    if integer(entry(parameters, "Predictor")) >= FIRST_PNG_PREDICTOR:
        defaults = {"Columns": 1, "Colors": 1, "BitsPerComponent": 8}
        bits = math.prod(integer(entry(parameters, key), usual) for key, usual in defaults.items())
        needed += needed // max(1, (bits + 7) // 8)  # each row begins with its predictor
    if coder == FLATE:
        return integrity.check_deflate(data, needed or None, max(2 * needed, MOST_DECODED))
    sizes = range(needed, needed + PADDING if needed else MOST_DECODED)
    return integrity.check_lzw(data, sizes, min(1, integer(entry(parameters, "EarlyChange"), 1)))


def image_fault(coder: str, data: bytes, parameters: Any, image: Stream) -> str | None:
    size = integer(entry(image, "Width")), integer(entry(image, "Height"))
    if coder == DCT:
        return check_jpeg(data[max(0, data.find(b"\xff\xd8")) :])
    if coder == CCITT:
        return ccitt_fault(data, parameters, size[1])
    if coder == JBIG2:
        return jbig2_fault(data, entry(parameters, "JBIG2Globals"), size)
    return jpx_fault(data)


def ccitt_fault(data: bytes, parameters: Any, height: int) -> str | None:
    """PDFium repairs no row, so here every bad one counts."""
    k, width = integer(entry(parameters, "K")), integer(entry(parameters, "Columns"), 1728)
    if width < 1 or height < 1:
        return DAMAGED
    scheme: t4.Scheme = "mmr" if k < 0 else "mr" if k else "mh"
    aligned = entry(parameters, "EncodedByteAlign") is True
    has_eols = k >= 0 and int.from_bytes(data[:2]) < 1 << 5
    if has_eols or not (aligned or k > 0):
        damage = RowDamage()
        damage.decode(data, scheme, width, height)
        lost = damage.rows
    else:
        lost = height - good_rows(data, scheme, width, height, aligned=aligned)
    return f"is damaged: {min(lost, height)} of {height} rows are lost" if lost else None


def jbig2_fault(data: bytes, shared: Any, size: tuple[int, int]) -> str | None:
    from faxemu.codecs import jbig2

    dictionaries = [jbig2.SharedData(shared.read_bytes())] if isinstance(shared, Stream) else []
    return DAMAGED if jbig2.decode_embedded(data, dictionaries, size=size).flaws else None


def jpx_fault(data: bytes) -> str | None:
    from faxemu.documents.readers.image import PILLOW_ERRORS, open_image

    try:
        with open_image(data) as image:
            image.load()
    except PILLOW_ERRORS:
        return DAMAGED
    return None
