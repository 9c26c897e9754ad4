"""The masks, images and text of the valid streams, each coded and with its pixels kept.

Masks are shapes that show a shift, a mirror or an inversion at a glance. Images are smooth, so that
JPEG costs them little and it does not matter how a receiver enlarges a coarse one.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, Literal, NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from faxemu.codecs import jbig2, jpeg, t4, t43, t85, t851
from faxemu.codecs.image import Bitmap
from faxemu.conformance.corpus import octets as o
from faxemu.conformance.corpus.pages import MAIN_MASK, Layer, Reading, selecting
from faxemu.t30.fields import Field

WIDTH, ROWS = o.WIDTH, 64
WHOLE = (0, 0, WIDTH, ROWS)
CREAM, SKY, PLUM = b"\xf0\x80\x78", b"\xd0\x70\x48", b"\x50\xb0\x48"


def shapes(width: int = WIDTH, height: int = ROWS) -> o.Bits:
    """Wedges, blocks and bars in turn, in a frame that touches every edge."""
    y, x = np.ogrid[:height, :width]
    across, down = x % 288, y % 64
    wedge = (across >= 16) & (across - 16 < 2 * (down - 8)) & (down < 56)
    block = (across >= 128) & (across < 208) & (down >= 8) & (down < 40)
    bars = (across >= 224) & (across < 272) & (across % 16 < 5)
    frame = (x == 0) | (x == width - 1) | (y == 0) | (y == height - 1)
    black: o.Bits = wedge | block | bars | (frame & (height > 2))
    return black


def lettering(text: str, width: int, scale: int = 3) -> o.Bits:
    image = Image.new("1", (width // scale + 1, 12))
    ImageDraw.Draw(image).text((0, 0), text, 1, ImageFont.load_default_imagefont())
    return _enlarged(np.asarray(image), scale)[:, :width]


def _enlarged(samples: o.Samples, scale: int) -> o.Samples:
    return samples.repeat(scale, 0).repeat(scale, 1)


# Masks. Each coder gives a main mask, which `overlay` can move.

MaskCoder = Callable[[o.Bits], Layer]


def _mask(coder: bytes, bits: o.Bits, data: bytes, *needs: Field) -> Layer:
    box = 0, 0, bits.shape[1], len(bits)
    return Layer(MAIN_MASK, coder, box, data, bits, needs=selecting(*needs))


def in_t4(bits: o.Bits, scheme: Literal["mh", "mr", "mmr"] = "mh", **options: Any) -> Layer:
    coder = {"mh": o.MH, "mr": o.MR, "mmr": o.MMR}[scheme]
    needs = [] if scheme == "mh" else [Field[scheme.upper()]]
    layer = _mask(coder, bits, t4.encode(Bitmap.from_array(bits), scheme, **options), *needs)
    return replace(layer, readings=frozenset([Reading.MASK_FRAMING] if options else []))


def in_mh(bits: o.Bits) -> Layer:
    return in_t4(bits)


def in_mr(bits: o.Bits) -> Layer:
    return in_t4(bits, "mr")


def in_mmr(bits: o.Bits) -> Layer:
    return _mask(o.MMR, bits, o.mmr(bits), Field.MMR)


def in_t85(bits: o.Bits, **options: Any) -> Layer:
    needs = [Field.T85, Field.T85_ANY_STRIPE] if "stripe_rows" in options else [Field.T85]
    return _mask(o.T85, bits, t85.encode(Bitmap.from_array(bits), **options), *needs)


def _jbig2(bits: o.Bits, data: bytes, profile: int, tagged: bool = False) -> Layer:
    return replace(
        _mask(o.JBIG2, bits, data),
        extras=(o.jb2e(f"{1 << profile - 1 | 0x40 * tagged:02x}"),),
        needs={Field.JBIG2_PROFILE: f"{profile:03b}"},
        readings=frozenset([Reading.T89]),
    )


def in_jbig2(bits: o.Bits, profile: int = 1) -> Layer:
    """One generic region: in MMR, or in profile 3 arithmetic."""
    if profile == 3:
        return _jbig2(bits, jbig2.Encoder(3).encode(Bitmap.from_array(bits)).data, 3)
    data = o.jbig2_page(o.generic_region(bits), size=(bits.shape[1], len(bits)))
    return _jbig2(bits, data, profile)


def mask(width: int = WIDTH, height: int = ROWS, dpi: int = 200) -> Layer:
    """The usual main mask. It is in MH, which every receiver has."""
    return replace(in_mh(shapes(width, height)), dpi=dpi)


def virtual(width: int = WIDTH, height: int = ROWS, dpi: int = 200) -> Layer:
    return Layer(MAIN_MASK, o.VIRTUAL, (0, 0, width, height), dpi=dpi)


def overlay(
    number: int, box: o.Box, coder: MaskCoder = in_mh, scale: int = 1, dpi: int = 200
) -> Layer:
    """A mask of slanting bands. `dpi` is the main mask's, of which it has one part in `scale`."""
    y, x = np.ogrid[: box[3] // scale, : box[2] // scale]
    bits = (x + y) % 32 < 20
    content = _enlarged(bits, scale)
    return replace(coder(bits), number=number, box=box, content=content, dpi=dpi // scale)


def noting(layer: Layer, *extras: bytes) -> Layer:
    """With those segments right after its SLC."""
    return replace(layer, extras=(*extras, *layer.extras))


# Images.


def colour(number: int, lab: bytes, box: o.Box = WHOLE, dpi: int = 200) -> Layer:
    return Layer(number, o.COLOUR_ONLY, box, dpi=dpi, base=lab)


def ramp(number: int, width: int, height: int) -> o.Samples:
    """CIELAB that changes by under a step a pixel: light for a background, darker above it."""
    y, x = np.mgrid[:height, :width]
    across, down = x / max(width, 128), y / max(height, 64)
    if number == 1:
        planes = 235 - 50 * across, 105 + 40 * across, 110 + 30 * down
    elif number % 4 == 3:
        planes = 100 + 40 * across, 185 - 30 * down, 125 - 70 * across
    else:
        planes = 160 - 40 * across, 100 + 25 * down, 75 + 45 * across
    return np.dstack(planes).round().astype(np.uint8)


class Coded(NamedTuple):
    coder: bytes
    data: bytes
    srgb: o.Samples
    needs: Sequence[Field]
    readings: Sequence[Reading] = ()


ImageCoder = Callable[[o.Samples, int], Coded]  # of CIELAB samples, and their resolution


def _greys(lab: o.Samples) -> o.Samples:
    return o.srgb(lab * (1, 0, 0) + (0, 128, 96))


def as_jpeg(*needs: Field, edit: Callable[[bytes], bytes] = bytes, **options: Any) -> ImageCoder:
    def code(lab: o.Samples, dpi: int) -> Coded:
        return Coded(o.JPEG, edit(o.jpeg(lab, dpi, **options)), o.srgb(lab), (Field.COLOUR, *needs))

    return code


def grey_jpeg(lab: o.Samples, dpi: int) -> Coded:
    return Coded(o.JPEG, o.jpeg(lab[..., 0], dpi), _greys(lab), ())


def jpeg_of_12_bits(lab: o.Samples, dpi: int) -> Coded:
    data = jpeg.encode(o.twelve_bits(lab), dpi, bits=12, quality=95)
    return Coded(o.JPEG, data, o.srgb(lab), (Field.COLOUR, Field.TWELVE_BITS))


def jpeg_in_own_gamut(lab: o.Samples, dpi: int) -> Coded:
    data = o.jpeg(lab, dpi, o.g3fax(1, o.gamut(*o.WIDE_GAMUT)))
    return Coded(o.JPEG, data, o.srgb(lab, o.WIDE_GAMUT), (Field.COLOUR, Field.CUSTOM_GAMUT))


def ycc_jpeg(samples: o.Samples, dpi: int) -> Coded:
    needs = Field.COLOUR, Field.YCC
    return Coded(o.YCC_JPEG, o.jpeg(samples, dpi), o.srgb_of_ycc(samples), needs, [Reading.YCC])


def as_t851(lab: o.Samples, dpi: int) -> Coded:
    data = t851.encode(lab, dpi, quality=95)
    return Coded(o.JPEG, data, o.srgb(lab), [Field.COLOUR], [Reading.Q15])


def as_t43(*needs: Field, **options: Any) -> ImageCoder:
    def code(lab: o.Samples, dpi: int) -> Coded:
        samples = o.twelve_bits(lab) if Field.TWELVE_BITS in needs else lab
        data = t43.encode(samples, t43.ImageType.LAB, dpi, **options)
        return Coded(o.T43, data, o.srgb(lab), (Field.T43, Field.COLOUR, *needs))

    return code


def grey_t43(lab: o.Samples, dpi: int) -> Coded:
    return Coded(o.T43, t43.encode(lab[..., 0], t43.ImageType.GREY, dpi), _greys(lab), (Field.T43,))


INKS = o.RED, o.GREEN, o.BLUE, PLUM, o.GREY
_RGB = 255 * np.unpackbits(np.arange(8, dtype=np.uint8)[:, None], axis=1)[:, 5:]
# The sRGB of each value of a one-bit type (T.43 Tables 1 to 3). Black is the lowest bit of CMYK.
PRIMARIES = {
    "RGB": _RGB,
    "CMY": 255 - _RGB,
    "CMYK": np.stack([255 - _RGB, 0 * _RGB], axis=1).reshape(16, 3),
}


def indexed_t43(kind: str) -> ImageCoder:
    """Upright bands of each colour in turn, from a palette or from one bit for each primary."""

    def code(lab: o.Samples, dpi: int) -> Coded:
        inks = np.array([list(ink) for ink in INKS], np.uint8)
        colours = PRIMARIES.get(kind, o.srgb(inks))
        indices = (np.indices(lab.shape[:2])[1] // 24 % len(colours)).astype(np.uint8)
        palette = None if kind in PRIMARIES else t43.Palette(inks)
        data = t43.encode(indices, t43.ImageType[kind], dpi, palette=palette)
        readings = [] if palette else [Reading.PRIMARIES]
        return Coded(o.T43, data, colours[indices], (Field.T43, Field.COLOUR), readings)

    return code


def image(
    number: int,
    box: o.Box,
    coder: ImageCoder | None = None,
    base: bytes | None = None,
    scale: int = 1,
    dpi: int = 200,
) -> Layer:
    """By default a JPEG. `dpi` is the main mask's, of which it has one part in `scale`."""
    samples = ramp(number, box[2] // scale, box[3] // scale)
    octets, data, pixels, needs, readings = (coder or as_jpeg())(samples, dpi // scale)
    return Layer(
        number,
        octets,
        box,
        data,
        _enlarged(np.rint(pixels).astype(np.uint8), scale),
        dpi // scale,
        base or (o.WHITE if number == 1 else o.BLACK),
        needs=selecting(*needs),
        readings=frozenset(readings),
    )


# JBIG2 text, and its colour tags.


class Text:
    """A line of letters from dictionaries of two symbols each. A hyphen makes two overlap."""

    def __init__(self, line: str, *alphabets: str, columns: int = 35, width: int = WIDTH) -> None:
        letters = "".join(alphabets)
        symbols = [_symbol(letter)[:, :columns] for letter in letters]
        self.dictionaries = [
            o.dictionary(symbols[2 * index : 2 * index + 2], index)
            for index in range(len(alphabets))
        ]
        instances = [
            (0 if before == "-" else 4, letters.index(letter))
            for before, letter in zip(f" {line}", line, strict=False)
            if letter != "-"
        ]
        size, refers = (width, ROWS), range(len(alphabets))
        self._data = o.jbig2_page(o.text_region(instances, len(letters), refers, size), size=size)
        self._numbers = o.text_numbers(instances, symbols, size)
        self._count = len(instances)

    def mask(self, *sharing: bytes, number: int = MAIN_MASK, tagged: bool = False) -> Layer:
        """Without segments of shared data, the layer holds its dictionaries itself."""
        data = self._data if sharing else b"".join(self.dictionaries) + self._data
        return noting(replace(_jbig2(self._numbers > 0, data, 2, tagged), number=number), *sharing)

    def tags(
        self,
        interpreter: int,
        values: Sequence[bytes],
        colours: o.Samples,
        *extras: bytes,
        needs: Sequence[Field] = (),
        run: int = 2,
        number: int = 3,
        **options: Any,
    ) -> Layer:
        """Each value in turn for `run` letters. `colours` has the sRGB that each stands for."""
        turns = [letter // run % len(values) for letter in range(self._count)]
        pairs = [(len(list(same)), values[turn]) for turn, same in groupby(turns)]
        inks = np.vstack([(0, 0, 0), np.rint(colours)[turns]]).astype(np.uint8)
        readings = [Reading.T45, *[Reading.PRIMARIES] * (interpreter in (16, 17, 18))]
        return Layer(
            number,
            o.T45,
            (0, 0, self._numbers.shape[1], ROWS),
            o.runs(*pairs, **options),
            inks[self._numbers],
            extras=(o.clie(interpreter), *extras),
            needs=selecting(Field.T45, Field.COLOUR, *needs),
            readings=frozenset(readings),
        )


def _symbol(letter: str) -> o.Bits:
    """A letter on a line as wide as its cell, so that symbols which overlap share pixels."""
    bits = lettering(letter, 35, scale=5)
    bits[-5:] = True
    return bits
