"""The parts of a T.44 stream, put together octet by octet from the standard's text.

Nothing here uses our own writer or coders. Masks are coded by libtiff or spelt out in bits,
pictures are coded by libjpeg, and colours are worked out from the CIE formulas. The defaults are
those of a small stripe across an A4 page at 200 dpi.
"""

import hashlib
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, TiffImagePlugin

Bits = NDArray[np.bool_]
Samples = NDArray[Any]
Box = tuple[int, int, int, int]  # x, y, width and height, in pixels of the main mask

WIDTH, HEIGHT = 1728, 16
WHOLE = (0, 0, WIDTH, HEIGHT)
SOI, TN, EOP = b"\xff\xd8", b"\xff\xd9", b"\xff\xd9\xff\xd9"
WHITE, BLACK, GREY = b"\xff\x80\x60", b"\x00\x80\x60", b"\x90\x80\x60"
RED, GREEN, BLUE = b"\x80\xd0\xa0", b"\xa0\x50\x90", b"\x60\x90\x20"
DEFAULT_GAMUT, WIDE_GAMUT = (0, 100, 128, 170, 96, 200), (0, 100, 128, 255, 128, 255)

# The two coder octets of an SLC.
MH, MR, MMR, T85, JBIG2 = (bytes([1, bit]) for bit in range(5))
JPEG, T43, T45, YCC_JPEG = (bytes([3, bit]) for bit in range(4))
VIRTUAL, COLOUR_ONLY = b"\0\0", b"\2\0"
GLOBAL, PAGE, STRIPE, LAYER = range(4)  # the scopes of Table B.2
USE, FORGET = 1, 2


def number(value: int, octets: int = 4) -> bytes:
    return value.to_bytes(octets, "big")


def segment(ident: int, payload: bytes = b"", long: bool = False) -> bytes:
    """MRCn. With `long` its length is in the optional four octets (9.2)."""
    name = b"MRC" + bytes([ident])
    if long:
        return b"\xff\xed\0\0" + name + number(len(payload) + 10) + payload
    return b"\xff\xed" + number(len(payload) + 6, 2) + name + payload


def foreign(marker: int, payload: bytes, length_octets: int = 2) -> bytes:
    return bytes([0xFF, marker]) + number(len(payload) + length_octets, length_octets) + payload


def sop(
    mode: int = 4,
    masks: str = "04",
    images: str = "00",
    dpi: int = 200,
    width: int = WIDTH,
    version: int = 1,
) -> bytes:
    """With the magic number. The coder octets are in hexadecimal."""
    fields = bytes([version, mode]) + bytes.fromhex(masks + images) + number(dpi, 2) + number(width)
    return SOI + segment(0, fields)


def page(*parts: bytes, **header: Any) -> bytes:
    return sop(**header) + TN + b"".join(parts) + EOP


def sost(kind: str) -> bytes:
    return segment(1, bytes.fromhex(kind))


def mode_1_stripe(
    kind: str,
    mask: bytes = b"",
    back: bytes = WHITE,
    fore: bytes = BLACK,
    offsets: Sequence[int] = (0, 0, 0, 0),
    height: int = HEIGHT,
) -> bytes:
    numbers = b"".join(map(number, (*offsets, height, len(mask))))
    return segment(1, bytes.fromhex(kind) + back + fore + numbers) + mask


def slc(index: int, coder: bytes, box: Box, dpi: int, base: bytes, long: bool = False) -> bytes:
    x, y, width, height = map(number, box)
    return segment(2, bytes([index]) + coder + number(dpi, 2) + width + height + base + x + y, long)


def eoh(data: bytes, long: bool = False) -> bytes:
    """With the coded data that it announces."""
    return segment(255, number(len(data)), long) + data


def layer(
    index: int,
    coder: bytes,
    data: bytes = b"",
    *extras: bytes,
    box: Box = WHOLE,
    dpi: int = 200,
    base: bytes = bytes(3),
) -> bytes:
    return slc(index, coder, box, dpi, base) + b"".join(extras) + eoh(data)


def mask(index: int, bits: Bits, x: int = 0, y: int = 0, scale: int = 1, dpi: int = 200) -> bytes:
    box = x, y, bits.shape[1] * scale, len(bits) * scale
    return layer(index, MMR, mmr(bits), box=box, dpi=dpi // scale)


def colour(index: int, lab: bytes, box: Box = WHOLE) -> bytes:
    return layer(index, COLOUR_ONLY, box=box, base=lab)


def picture(index: int, lab: bytes, box: Box, scale: int = 1, **options: Any) -> bytes:
    data = flat_jpeg(lab, box[2] // scale, box[3] // scale, 200 // scale, **options)
    return layer(index, JPEG, data, box=box, dpi=200 // scale, base=WHITE)


# Mode 4.


def sdmc(identity: int, scope: int, data: bytes, long: bool = False) -> bytes:
    return segment(3, number(identity) + bytes([scope]) + data, long)


def sdmd(disposition: int, *identities: int) -> bytes:
    listed = b"".join(map(number, identities))
    return segment(4, bytes([disposition]) + number(len(identities), 2) + listed)


def jb2e(options: str = "02") -> bytes:
    return segment(12, bytes.fromhex(options))


def clie(interpreter: int) -> bytes:
    return segment(13, bytes([interpreter]))


def tags(index: int, values: bytes, interpreter: int | None, *extras: bytes, dpi: int = 0) -> bytes:
    named = b"" if interpreter is None else clie(interpreter)
    return layer(index, T45, values, named, *extras, box=(0, 0, 0, 0), dpi=dpi)


def runs(*pairs: tuple[int, bytes], size: int = 1, long: bool = False) -> bytes:
    """T.45: a count and a colour for each run. `size` is the octets of a component."""
    header = bytes([len(pairs[0][1]) // size, size]) + number(sum(count for count, _ in pairs))
    return header + b"".join(
        number(count, 3 if long or count > 255 else 1) + value for count, value in pairs
    )


# Colour.


def palette(*colours: bytes) -> bytes:
    return foreign(0xE3, b"G3FAX\3\0\0" + number(len(colours)) + b"".join(colours), 4)


def gamut(*figures: int) -> bytes:
    return b"".join(number(figure, 2) for figure in figures)


def g3fax(entry: int, payload: bytes) -> bytes:
    return foreign(0xE1, b"G3FAX" + bytes([entry]) + payload)


# sRGB from XYZ, for a white of D65 and, adapted by Bradford's method, for one of D50.
_FROM_XYZ = {
    "D50": [[3.1339, -1.6169, -0.4906], [-0.9788, 1.9161, 0.0335], [0.0719, -0.2290, 1.4052]],
    "D65": [[3.2405, -1.5371, -0.4985], [-0.9693, 1.8760, 0.0416], [0.0556, -0.2040, 1.0572]],
}
_WHITES = {"D50": (0.96422, 1, 0.82521), "D65": (0.95047, 1, 1.08883)}
_FROM_YCC = [[1, 0, 1.402], [1, -0.344136, -0.714136], [1, 1.772, 0]]


def srgb(
    lab: bytes | Samples, figures: Sequence[int] = DEFAULT_GAMUT, light: str = "D50"
) -> Samples:
    """From 8-bit CIELAB samples on the last axis, by T.42. The result is not rounded."""
    samples = np.array(list(lab)) if isinstance(lab, bytes) else lab
    real = (samples - np.array(figures[::2])) * figures[1::2] / 255
    roots = (real[..., :1] + 16) / 116 + real[..., [1, 0, 2]] * (1 / 500, 0, -1 / 200)
    xyz = np.where(roots > 6 / 29, roots**3, (roots - 4 / 29) * 108 / 841) * _WHITES[light]
    linear = np.clip(xyz @ np.transpose(_FROM_XYZ[light]), 0, 1)
    curved = np.where(linear > 0.0031308, 1.055 * linear ** (1 / 2.4) - 0.055, 12.92 * linear)
    return np.asarray(255 * curved)


def srgb_of_ycc(samples: Samples) -> Samples:
    pixels: Samples = (samples - np.array([0, 128, 128])) @ np.transpose(_FROM_YCC)
    return pixels.clip(0, 255)


def twelve_bits(lab: Samples) -> Samples:
    """The same colours to within a step: T.42 scales by 4095 about offsets of 0, 2048 and 1536."""
    zeros = np.array(DEFAULT_GAMUT[::2])
    wide: Samples = np.rint((lab - zeros) * 4095 / 255) + 16 * zeros
    return wide.astype(np.uint16)


# Coded data.


def pattern(width: int = WIDTH, height: int = HEIGHT, seed: int = 0) -> Bits:
    """Noise, two fifths of it black. No generator's version can change it."""
    octets = hashlib.shake_128(str(seed).encode()).digest(width * height)
    return np.frombuffer(octets, np.uint8).reshape(height, width) < 102


def packed(bits: str) -> bytes:
    """Octets from a text of 0 and 1, top bit first. A bar fills up the octet."""
    parts = (part.replace(" ", "") for part in bits.split("|"))
    return b"".join(np.packbits([bit == "1" for bit in part]).tobytes() for part in parts if part)


def mmr(bits: Bits) -> bytes:
    file = io.BytesIO()
    Image.fromarray(bits).save(file, "TIFF", compression="group4", strip_size=bits.size)
    fields = TiffImagePlugin.TiffImageFile(io.BytesIO(file.getvalue())).tag_v2
    (start,), (length,) = fields[273], fields[279]
    return file.getvalue()[start : start + length]


def jpeg(samples: Samples, dpi: int | None, extra: bytes = b"", **options: Any) -> bytes:
    """libjpeg takes YCbCr samples as they are. G3FAX0 takes the place of its JFIF segment."""
    file, is_grey = io.BytesIO(), samples.ndim == 2
    image = Image.frombytes("L" if is_grey else "YCbCr", samples.shape[1::-1], samples.tobytes())
    image.save(file, "JPEG", **{"quality": 95, "subsampling": 0 if is_grey else 2} | options)
    data = bytearray(file.getvalue()[20:])
    if not options.get("progressive"):  # T.4 numbers the components from 0, and libjpeg from 1
        frame, scan = data.index(b"\xff\xc0"), data.index(b"\xff\xda")
        for component in range(1 if is_grey else 3):
            data[frame + 10 + 3 * component] = data[scan + 5 + 2 * component] = component
    return SOI + (g3fax(0, b"\x07\xca" + number(dpi, 2)) if dpi else b"") + extra + data


def flat_jpeg(lab: bytes, width: int, height: int, dpi: int | None, **options: Any) -> bytes:
    samples = np.tile(np.frombuffer(lab, np.uint8), (height, width, 1))
    return jpeg(samples if len(lab) == 3 else samples[..., 0], dpi, quality=100, **options)


def without_huffman_tables(data: bytes) -> bytes:
    return data[: data.index(b"\xff\xc4")] + data[data.index(b"\xff\xda") :]


def with_height_in_dnl(data: bytes) -> bytes:
    at = data.index(b"\xff\xc0") + 5
    return data[:at] + bytes(2) + data[at + 2 : -2] + foreign(0xDC, data[at : at + 2]) + TN


# JBIG2 in MMR and the standard Huffman tables of T.88 Annex B. Each table has the lines that are
# needed here: the first value, the prefix, and the bits that follow it.

_B1 = (0, "0", 4), (16, "10", 8)
_B2 = (0, "0", 0), (3, "1110", 3), (11, "11110", 6)
_B4 = (4, "1110", 3), (12, "11110", 6)
_B6 = ((0, "00", 7),)
_B8 = (0, "00", 1), (4, "100", 4)
TEXT_LEFT, TEXT_TOP = 5, 2


def _huffman(table: Sequence[tuple[int, str, int]], value: int) -> str:
    first, prefix, size = next(line for line in table if 0 <= value - line[0] < 1 << line[2])
    return prefix + (f"{value - first:0{size}b}" if size else "")


def jbig2_segment(
    index: int, kind: int, data: bytes, refers: Sequence[int] = (), page: int = 1
) -> bytes:
    return number(index) + bytes([kind, len(refers) << 5, *refers, page]) + number(len(data)) + data


def jbig2_page(*regions: bytes, size: tuple[int, int] = (WIDTH, HEIGHT)) -> bytes:
    """Segments 0 and 1 are left for dictionaries."""
    return jbig2_segment(2, 48, b"".join(map(number, size)) + bytes(11)) + b"".join(regions)


def generic_region(bits: Bits) -> bytes:
    region = number(bits.shape[1]) + number(len(bits)) + bytes(9)
    return jbig2_segment(4, 38, region + b"\1" + mmr(bits))


def dictionary(symbols: Sequence[Bits], index: int = 0) -> bytes:
    """Symbols of one size, uncompressed and all exported (T.88 6.5.9)."""
    (height, width), count = symbols[0].shape, len(symbols)
    widths = _huffman(_B2, width) + _huffman(_B2, 0) * (count - 1)
    sizes = packed(f"{_huffman(_B4, height)} {widths} 111111 {_huffman(_B1, 0)}")
    exported = packed(_huffman(_B1, 0) + _huffman(_B1, count))
    bitmap = np.packbits(np.hstack(symbols), axis=1).tobytes()
    return jbig2_segment(index, 0, b"\0\1" + number(count) * 2 + sizes + bitmap + exported, page=0)


def text_region(
    text: Sequence[tuple[int, int]],
    symbols: int = 2,
    refers: Sequence[int] = (0,),
    size: tuple[int, int] = (WIDTH, HEIGHT),
) -> bytes:
    """One line of symbols, of which there are a power of two (T.88 6.4).

    Each instance is a step and an ID. The step counts from the last column of the instance before,
    so with 0 the two overlap by a column. The first stands at TEXT_LEFT whatever its step.
    """
    length = symbols.bit_length() - 1
    lengths = "".join("0001" if code == length else "0000" for code in range(35)) + "0" * symbols
    steps = [_huffman(_B6, TEXT_LEFT), *(_huffman(_B8, step) for step, _ in text[1:])]
    line = "".join(f"{step}{n:0{length}b}" for step, (_, n) in zip(steps, text, strict=True))
    header = b"".join(map(number, size)) + bytes(9) + b"\0\x11\0\0" + number(len(text))
    return jbig2_segment(3, 6, header + packed(f"{lengths} | 0 101 {line} 01"), refers)


def text_numbers(
    text: Sequence[tuple[int, int]], symbols: Sequence[Bits], size: tuple[int, int]
) -> Samples:
    """What such a region draws: at each pixel the last instance that covers it, from 1, or 0."""
    drawn, x = np.zeros(size[::-1], np.uint16), TEXT_LEFT - text[0][0]
    for instance, (step, identity) in enumerate(text, 1):
        x += step
        height, width = symbols[identity].shape
        drawn[TEXT_TOP : TEXT_TOP + height, x : x + width][symbols[identity]] = instance
        x += width - 1
    return drawn


# The least text: a square, a ring and a square, of which the last two overlap by a column.
_SYMBOLS = np.ones((4, 4), bool), ~np.pad(np.ones((2, 2), bool), 1)
_THREE = (0, 0), (4, 1), (0, 0)
DICTIONARY = dictionary(_SYMBOLS)
TEXT = jbig2_page(text_region(_THREE))


def text_mask(*extras: bytes, options: str = "02", index: int = 2, data: bytes = TEXT) -> bytes:
    return layer(index, JBIG2, data, *extras, jb2e(options))


def text_bits() -> Bits:
    return text_numbers(_THREE, _SYMBOLS, (WIDTH, HEIGHT)) > 0
