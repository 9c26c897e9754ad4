"""The header of a T.43 image (7.2), and what it says that the samples stand for (6.2)."""

from __future__ import annotations

import re
import struct
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from faxemu.codecs import t42
from faxemu.codecs.image import Pixels
from faxemu.codecs.t42 import Samples
from faxemu.errors import DecodeError
from faxemu.findings import Finding, Rule

FAX_NAMES = (b"G3FAX", b"G4FAX")
LONG_ENTRY = b"\xff\xe3"
BASIC_PALETTE_BITS = 12  # of an index; more need DCS bit 71
PALETTE_ENTRY = 3

_TABLE = struct.Struct(">5sBHI")  # name, entry number, table ID, tentries
_BITS_OF_TABLE = {0: 8, 4: 12}
_MAX_ENTRIES = 1 << 16

MAGIC = b"\xff\xa8"
END = b"\xff\xa9"

_ENTRY = b"\xff\xe1"
_START = re.compile(rb"\xff+\xa8")  # in MRC, fill may precede any marker (T.44 9.1)
_ENTRY_START = re.compile(rb"\xff+[\xe1\xe3]")
_FORMAT, _GAMUT, _ILLUMINANT, _ECIH = 0, 1, 2, 255
_NAME_SIZE = 6
# As in the example of 7.2.2.2; the text there also lists a size and an interleave that it lacks.
_FIELDS = struct.Struct(">HHBB4s")  # version, resolution, coding method, image type, bits
_VERSION = 1997
_JBIG = 0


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


@dataclass(frozen=True)
class T43Header:
    image_type: ImageType
    bits: tuple[int, ...]  # planes of each component
    dpi: int
    palette: Palette | None
    gamut: t42.Gamut
    illuminant: t42.Illuminant


def is_t43(data: bytes) -> bool:
    return _START.match(data) is not None


def write_header(header: T43Header) -> bytes:
    fields = _FIELDS.pack(_VERSION, header.dpi, _JBIG, header.image_type, bytes(header.bits))
    parts = [MAGIC, _entry(_FORMAT, fields)]
    if header.gamut != t42.DEFAULT:
        parts.append(header.gamut.segment())
    if header.illuminant != t42.D50:
        parts.append(header.illuminant.segment())
    if header.palette:
        parts.append(header.palette.segment())
    return b"".join([*parts, _entry(_ECIH, b"")])


def _entry(number: int, data: bytes) -> bytes:
    payload = FAX_NAMES[0] + bytes([number]) + data
    return _ENTRY + (len(payload) + 2).to_bytes(2) + payload


def read_entries(data: bytes, start: int) -> tuple[dict[int, bytes], int]:
    """The payload of each fax entry by its number, and where the coded data begins."""
    if not (magic := _START.match(data, start)):
        raise DecodeError("not a T.43 image: it does not begin with FF A8")
    entries: dict[int, bytes] = {}
    position = magic.end()
    while _ECIH not in entries and (marker := _ENTRY_START.match(data, position)):
        position = marker.end() - len(_ENTRY)
        body = position + (4 if data.startswith(_ENTRY, position) else 6)
        end = position + 2 + int.from_bytes(data[position + 2 : body])
        if not body <= end <= len(data):
            raise DecodeError(f"the T.43 entry at octet {position - start} has a bad length")
        payload, position = data[body:end], end
        if len(payload) >= _NAME_SIZE and payload.startswith(FAX_NAMES):
            entries[payload[_NAME_SIZE - 1]] = payload
    return entries, position


def interpret(entries: dict[int, bytes], findings: list[Finding]) -> T43Header:
    image_type, bits, dpi = _read_format(entries.get(_FORMAT, b"")[_NAME_SIZE:], findings)
    palette = (
        _read_palette(entries, image_type, bits[0], findings) if image_type.is_palette else None
    )
    gamut, illuminant = t42.DEFAULT, t42.D50
    try:
        if _GAMUT in entries:
            gamut = t42.Gamut.from_bytes(
                entries[_GAMUT][_NAME_SIZE:], grey=image_type is ImageType.GREY
            )
        if _ILLUMINANT in entries:
            illuminant = t42.Illuminant.from_bytes(entries[_ILLUMINANT][_NAME_SIZE:])
    except DecodeError as error:
        findings.append(Finding.of(Rule.T43_BAD_HEADER, f"{error}; the default is used"))
    if reserved := sorted(entries.keys() - {_FORMAT, _GAMUT, _ILLUMINANT, PALETTE_ENTRY, _ECIH}):
        findings.append(
            Finding.of(Rule.T43_BAD_HEADER, f"the entry G3FAX{reserved[0]} is reserved")
        )
    if _ECIH not in entries:
        findings.append(Finding.of(Rule.T43_BAD_HEADER, "the T.43 header does not end with ECIH"))
    return T43Header(image_type, bits, dpi, palette, gamut, illuminant)


def _read_format(fields: bytes, findings: list[Finding]) -> tuple[ImageType, tuple[int, ...], int]:
    if len(fields) < _FIELDS.size:
        raise DecodeError("the T.43 header has no complete G3FAX0 entry")
    version, dpi, method, code, counts = _FIELDS.unpack_from(fields)
    if method != _JBIG or code not in list(ImageType):
        raise DecodeError(f"T.43 has no image type {code} with coding method {method}")
    image_type, bits = ImageType(code), tuple(counts.rstrip(b"\0"))
    if not image_type.allows(bits):
        raise DecodeError(f"a T.43 {image_type.name} image cannot have {list(counts)} bit-planes")
    if surplus := len(fields) - _FIELDS.size:
        findings.append(Finding.of(Rule.T43_BAD_HEADER, f"G3FAX0 has {surplus} octets too many"))
    if version != _VERSION:
        findings.append(
            Finding.of(Rule.T43_BAD_HEADER, f"the T.43 version is {version}, not {_VERSION}")
        )
    if not dpi:
        findings.append(
            Finding.of(Rule.T43_BAD_HEADER, "the T.43 resolution is 0; the basic 200 is used")
        )
    return image_type, bits, dpi or 200


def _read_palette(
    entries: dict[int, bytes], image_type: ImageType, planes: int, findings: list[Finding]
) -> Palette:
    if PALETTE_ENTRY not in entries:
        raise DecodeError("the T.43 palette image has no G3FAX3 entry")
    palette = Palette.from_payload(entries[PALETTE_ENTRY])
    if (palette.image_type, palette.index_bits) != (image_type, planes):
        text = f"{len(palette.colours)} colours of {palette.bits} bits do not fit"
        findings.append(
            Finding.of(Rule.T43_BAD_PALETTE, f"{text} {image_type.name} in {planes} planes")
        )
    if surplus := len(entries[PALETTE_ENTRY]) - len(palette.payload()):
        findings.append(Finding.of(Rule.T43_BAD_PALETTE, f"G3FAX3 has {surplus} octets too many"))
    return palette
