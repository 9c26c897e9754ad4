"""The APP1 segments that make a JPEG a colour fax (T.4 E.6.5 to E.6.7)."""

import struct
from dataclasses import dataclass, field

from faxemu.codecs.coder import Space
from faxemu.codecs.jpeg.markers import (
    APP0,
    APP1,
    APP14,
    FRAME_MARKERS,
    JpegSegment,
    SegmentList,
    segment,
)
from faxemu.codecs.t42 import D50, DEFAULT, Gamut, Illuminant
from faxemu.errors import DecodeError, InputError
from faxemu.findings import Finding, Rule

_VERSION = 1994
_IDENTIFIERS = (b"G3FAX", b"G4FAX")


@dataclass
class Colour:
    """What a stream's application segments say about its samples."""

    space: Space = "lab"
    dpi: int | None = None
    gamut: Gamut = DEFAULT
    illuminant: Illuminant = D50
    flaws: list[Finding] = field(default_factory=list)


def fax_segments(dpi: int, gamut: Gamut, illuminant: Illuminant) -> bytes:
    """G3FAX0, then G3FAX1 and G3FAX2 unless they would state the default."""
    if not 1 <= dpi <= 0xFFFF:
        raise InputError(f"a JPEG cannot state a resolution of {dpi} dpi")
    segments = segment(APP1, struct.pack(">5sBHH", _IDENTIFIERS[0], 0, _VERSION, dpi))
    if gamut != DEFAULT:
        segments += gamut.segment()
    if illuminant != D50:
        segments += illuminant.segment()
    return segments


def fax_number(item: JpegSegment) -> int | None:
    """The n of a G3FAXn segment."""
    if item.marker == APP1 and len(item.payload) > 5 and item.payload.startswith(_IDENTIFIERS):
        return item.payload[5]
    return None


def read_colour(stream: SegmentList, space: Space | None = None) -> Colour:
    """Read the G3FAX segments. Without `space`, a stream is CIELAB unless it says otherwise."""
    options = {fax_number(item): item.payload[6:] for item in stream.segments}
    colour = Colour(space or ("lab" if 0 in options else _declared_space(stream)))
    if 0 in options:
        colour.dpi = int.from_bytes(options[0][2:4]) or None
    elif colour.space == "lab":
        colour.flaws.append(Finding.of(Rule.JPEG_NO_G3FAX0, "the JPEG data has no G3FAX0 segment"))
    try:
        if 1 in options:
            colour.gamut = Gamut.from_bytes(options[1], grey=_is_grey(stream))
    except DecodeError as error:
        colour.flaws.append(Finding.of(Rule.JPEG_BAD_GAMUT, f"{error}; the default is used"))
    try:
        if 2 in options:
            colour.illuminant = Illuminant.from_bytes(options[2])
    except DecodeError as error:
        colour.flaws.append(Finding.of(Rule.JPEG_BAD_ILLUMINANT, f"{error}; D50 is used"))
    return colour


def _is_grey(stream: SegmentList) -> bool:
    counts = {item.payload[5:6] for item in stream.segments if item.marker in FRAME_MARKERS}
    return counts <= {b"\1", b"\2"}  # of two components, only the first is shown


def _declared_space(stream: SegmentList) -> Space:
    for marker, _, _, payload, _ in stream.segments:
        if marker == APP14 and payload.startswith(b"Adobe"):
            return "rgb" if payload[11:12] == b"\0" else "ycc"
        if (marker, payload[:5]) in ((APP0, b"JFIF\0"), (APP1, b"Exif\0")):
            return "ycc"
    return "lab"
