"""The header of a T.43 image (BCIH, 7.2): the entries G3FAX0 to G3FAX3, and ECIH."""

import re
import struct
from dataclasses import dataclass

from faxemu.codecs import t42
from faxemu.codecs.t43.colours import FAX_NAMES, PALETTE_ENTRY, ImageType, Palette
from faxemu.errors import DecodeError
from faxemu.findings import Finding, Rule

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


def interpret(entries: dict[int, bytes], flaws: list[Finding]) -> T43Header:
    image_type, bits, dpi = _read_format(entries.get(_FORMAT, b"")[_NAME_SIZE:], flaws)
    palette = _read_palette(entries, image_type, bits[0], flaws) if image_type.is_palette else None
    gamut, illuminant = t42.DEFAULT, t42.D50
    try:
        if _GAMUT in entries:
            gamut = t42.Gamut.from_bytes(
                entries[_GAMUT][_NAME_SIZE:], grey=image_type is ImageType.GREY
            )
        if _ILLUMINANT in entries:
            illuminant = t42.Illuminant.from_bytes(entries[_ILLUMINANT][_NAME_SIZE:])
    except DecodeError as error:
        flaws.append(Finding.of(Rule.T43_BAD_HEADER, f"{error}; the default is used"))
    if reserved := sorted(entries.keys() - {_FORMAT, _GAMUT, _ILLUMINANT, PALETTE_ENTRY, _ECIH}):
        flaws.append(Finding.of(Rule.T43_BAD_HEADER, f"the entry G3FAX{reserved[0]} is reserved"))
    if _ECIH not in entries:
        flaws.append(Finding.of(Rule.T43_BAD_HEADER, "the T.43 header does not end with ECIH"))
    return T43Header(image_type, bits, dpi, palette, gamut, illuminant)


def _read_format(fields: bytes, flaws: list[Finding]) -> tuple[ImageType, tuple[int, ...], int]:
    if len(fields) < _FIELDS.size:
        raise DecodeError("the T.43 header has no complete G3FAX0 entry")
    version, dpi, method, code, counts = _FIELDS.unpack_from(fields)
    if method != _JBIG or code not in list(ImageType):
        raise DecodeError(f"T.43 has no image type {code} with coding method {method}")
    image_type, bits = ImageType(code), tuple(counts.rstrip(b"\0"))
    if not image_type.allows(bits):
        raise DecodeError(f"a T.43 {image_type.name} image cannot have {list(counts)} bit-planes")
    if surplus := len(fields) - _FIELDS.size:
        flaws.append(Finding.of(Rule.T43_BAD_HEADER, f"G3FAX0 has {surplus} octets too many"))
    if version != _VERSION:
        flaws.append(
            Finding.of(Rule.T43_BAD_HEADER, f"the T.43 version is {version}, not {_VERSION}")
        )
    if not dpi:
        flaws.append(
            Finding.of(Rule.T43_BAD_HEADER, "the T.43 resolution is 0; the basic 200 is used")
        )
    return image_type, bits, dpi or 200


def _read_palette(
    entries: dict[int, bytes], image_type: ImageType, planes: int, flaws: list[Finding]
) -> Palette:
    if PALETTE_ENTRY not in entries:
        raise DecodeError("the T.43 palette image has no G3FAX3 entry")
    palette = Palette.from_payload(entries[PALETTE_ENTRY])
    if (palette.image_type, palette.index_bits) != (image_type, planes):
        text = f"{len(palette.colours)} colours of {palette.bits} bits do not fit"
        flaws.append(
            Finding.of(Rule.T43_BAD_PALETTE, f"{text} {image_type.name} in {planes} planes")
        )
    if surplus := len(entries[PALETTE_ENTRY]) - len(palette.payload()):
        flaws.append(Finding.of(Rule.T43_BAD_PALETTE, f"G3FAX3 has {surplus} octets too many"))
    return palette
