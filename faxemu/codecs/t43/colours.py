"""What the samples of a T.43 image stand for (6.2): primaries, palette entries or CIELAB."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from faxemu.codecs.image import Pixels
from faxemu.codecs.t42 import Samples
from faxemu.errors import DecodeError

FAX_NAMES = (b"G3FAX", b"G4FAX")
LONG_ENTRY = b"\xff\xe3"
BASIC_PALETTE_BITS = 12  # of an index; more need DCS bit 71
PALETTE_ENTRY = 3

_TABLE = struct.Struct(">5sBHI")  # name, entry number, table ID, tentries
_BITS_OF_TABLE = {0: 8, 4: 12}
_MAX_ENTRIES = 1 << 16


class ImageType(IntEnum):
    RGB = 0
    CMY = 1
    CMYK = 2
    PALETTE_8 = 16
    PALETTE_12 = 17
    GREY = 32
    LAB = 48

    @property
    def is_palette(self) -> bool:
        return self in (ImageType.PALETTE_8, ImageType.PALETTE_12)

    @property
    def is_contone(self) -> bool:
        return self in (ImageType.GREY, ImageType.LAB)

    def allows(self, bits: tuple[int, ...]) -> bool:
        """Whether an image of this type can have these numbers of planes for its components."""
        if self.is_contone:
            components = 3 if self is ImageType.LAB else 1
            return len(bits) == components and all(1 <= count <= 12 for count in bits)
        if self.is_palette:
            return len(bits) == 1 and 1 <= bits[0] <= 16
        return bits == (PRIMARY_PLANES[self],)


PRIMARY_PLANES = {ImageType.RGB: 3, ImageType.CMY: 3, ImageType.CMYK: 4}


def primaries(image_type: ImageType) -> Pixels:
    """The sRGB colour of each sample of a one-bit type. The first primary is the top bit."""
    lights = np.unpackbits(np.arange(8, dtype=np.uint8)[:, None], axis=1)[:, 5:] * np.uint8(255)
    inks = lights[::-1]
    with_black = np.stack([inks, np.zeros_like(inks)], axis=1).reshape(16, 3)
    return {ImageType.RGB: lights, ImageType.CMY: inks, ImageType.CMYK: with_black}[image_type]


@dataclass(frozen=True, eq=False)
class Palette:
    """A colour table (G3FAX3, 7.2.2.4.1): a row of L, a and b for each index."""

    colours: Samples
    bits: int = 8

    def __post_init__(self) -> None:
        if self.colours.shape[1:] != (3,) or not 0 < len(self.colours) <= _MAX_ENTRIES:
            raise ValueError(f"a palette has 1 to {_MAX_ENTRIES} colours of three components")
        if self.bits not in (8, 12) or self.colours.min() < 0 or self.colours.max() >> self.bits:
            raise ValueError("the components of a palette have 8 or 12 bits")

    @classmethod
    def from_payload(cls, payload: bytes) -> Palette:
        """Read the octets that follow the length of a G3FAX3 entry."""
        if len(payload) < _TABLE.size:
            raise DecodeError("the palette is cut short")
        name, number, table, count = _TABLE.unpack_from(payload)
        if name not in FAX_NAMES or number != PALETTE_ENTRY or table not in _BITS_OF_TABLE:
            raise DecodeError(f"not a palette of a known kind: {payload[:8].hex(' ')}")
        bits = _BITS_OF_TABLE[table]
        size = (bits + 7) // 8
        if not 0 < count <= min(_MAX_ENTRIES, (len(payload) - _TABLE.size) // (3 * size)):
            raise DecodeError(f"a palette of {len(payload)} octets cannot have {count} colours")
        colours = np.frombuffer(payload, f">u{size}", 3 * count, _TABLE.size).astype(f"u{size}")
        if colours.max() >> bits:
            raise DecodeError("a colour of the palette has more than 12 bits")
        return cls(colours.reshape(count, 3), bits)

    def payload(self) -> bytes:
        table, dtype = (0, "u1") if self.bits == 8 else (4, ">u2")
        head = _TABLE.pack(FAX_NAMES[0], PALETTE_ENTRY, table, len(self.colours))
        return head + self.colours.astype(dtype).tobytes()

    def segment(self) -> bytes:
        """The whole entry, from its marker."""
        payload = self.payload()
        return LONG_ENTRY + (len(payload) + 4).to_bytes(4) + payload

    @property
    def image_type(self) -> ImageType:
        return ImageType.PALETTE_8 if self.bits == 8 else ImageType.PALETTE_12

    @property
    def index_bits(self) -> int:
        return max((len(self.colours) - 1).bit_length(), 1)

    def describe(self) -> str:
        return f"{len(self.colours)} colours of {self.bits} bits"
