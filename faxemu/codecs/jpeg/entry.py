"""JPEG in the table of coders, and what a JPEG or T.851 stream says of itself without decoding."""

from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass, replace

from faxemu.codecs import t42
from faxemu.codecs.coder import Choices, Coder, Hints, Part, Terms
from faxemu.codecs.image import Page
from faxemu.codecs.jpeg import markers
from faxemu.codecs.jpeg.codetables import AC, parse_dht
from faxemu.codecs.jpeg.decoder import DecodedJpeg, decode
from faxemu.codecs.jpeg.encoder import encode
from faxemu.codecs.jpeg.headers import FrameHeader, coding_of, fax_number, read_colour
from faxemu.codecs.jpeg.markers import JpegSegment
from faxemu.codecs.jpeg.quantise import parse_dqt
from faxemu.codecs.jpeg.reader import frame_at
from faxemu.codecs.table import SQUARE_DPIS
from faxemu.errors import DecodeError
from faxemu.findings import Finding, Rule

_FULL_CHROMA, _QUARTER_CHROMA = "1x1 1x1 1x1", "2x2 1x1 1x1"


@dataclass(frozen=True)
class Marker:
    """`size` counts from the marker, and for a scan takes in its coded data."""

    name: str
    offset: int
    size: int
    detail: str


@dataclass(frozen=True)
class Description:
    coding: str  # "huffman", "qm" or "q15"
    process: str  # "sequential", "progressive" or "lossless"
    hierarchical: bool
    width: int
    height: int
    bits: int
    components: int
    sampling: str  # across x down for each component, such as "2x2 1x1 1x1"
    space: str
    dpi: int | None
    gamut: tuple[int, ...]  # the offset and range of L*, a* and b*
    illuminant: str
    length: int
    markers: tuple[Marker, ...]
    flaws: tuple[Finding, ...]


def describe(data: bytes) -> Description:
    """The frame facts and the marker segments. Damage inside a scan shows only on decoding."""
    stream = markers.walk(data)
    codes = [item.marker for item in stream.segments]
    first = next((at for at, code in enumerate(codes) if code in markers.FRAME_MARKERS), None)
    if first is None:
        raise DecodeError("the JPEG data has no frame header")
    frame, colour = frame_at(stream, first), read_colour(stream)
    hierarchical = markers.DHP in codes[:first]
    whole = FrameHeader.parse(stream.segments[codes.index(markers.DHP)]) if hierarchical else frame
    return Description(
        coding=coding_of(codes[first], t851=stream.is_t851).value,
        process=frame.process.value,
        hierarchical=hierarchical,
        width=whole.width,
        height=whole.height,
        bits=whole.bits,
        components=len(whole.components),
        sampling=_sampling(whole),
        space=colour.space,
        dpi=colour.dpi,
        gamut=astuple(colour.gamut),
        illuminant=colour.illuminant.name,
        length=stream.length,
        markers=tuple(map(_marker, stream.segments)),
        flaws=(*stream.findings, *colour.findings),
    )


def _sampling(frame: FrameHeader) -> str:
    return " ".join(f"{part.across}x{part.down}" for part in frame.components)


def _marker(item: JpegSegment) -> Marker:
    try:
        detail = _detail(item)
    except DecodeError as error:
        detail = str(error)
    return Marker(item.name, item.offset, item.size, detail)


def _detail(item: JpegSegment) -> str:
    fields = item.payload
    match item.marker:
        case marker if marker in markers.FRAME_MARKERS or marker == markers.DHP:
            frame = FrameHeader.parse(item)
            return f"{frame.width} x {frame.height}, {frame.bits} bits, sampling {_sampling(frame)}"
        case markers.SOS if len(fields) >= 6:
            first, last, bit_range = fields[-3:]
            return (
                f"components {' '.join(map(str, fields[1:-3:2]))}, Ss {first}, Se {last}, "
                f"Ah {bit_range >> 4}, Al {bit_range & 15}, {len(item.coded)} coded octets"
            )
        case markers.DQT:
            return ", ".join(
                f"table {n}: steps {s.min()} to {s.max()}" for n, s in parse_dqt(fields)
            )
        case markers.DHT:
            return ", ".join(f"{'DC' if n < AC else 'AC'} {n % AC}" for n, _ in parse_dht(fields))
        case markers.DRI:
            return f"a restart every {int.from_bytes(fields[:2])} MCUs"
        case markers.DNL:
            return f"{int.from_bytes(fields[:2])} rows"
    if (number := fax_number(item)) is not None:
        return f"G3FAX{number} {fields[6:18].hex(' ')}"
    if item.marker in markers.NOTE_MARKERS or item.marker == markers.JPG:
        return "".join(chr(c) if 32 <= c < 127 else "." for c in fields[:40].partition(b"\0")[0])
    return ""


class JpegCoder(Coder):
    def encode(self, page: Page, choices: Choices) -> bytes:
        illuminant = t42.Illuminant(choices.settings.illuminant)
        gamut = t42.gamut_of_srgb(illuminant) if choices.colour.custom_gamut else t42.DEFAULT
        return self.sample_encoder(choices)(
            t42.to_lab(page.pixels, gamut, choices.bits, illuminant),
            page.resolution.x,
            quality=choices.quality,
            full_chroma=choices.colour.full_chroma,
            bits=choices.bits,
            gamut=gamut,
            illuminant=illuminant,
        )

    def sample_encoder(self, choices: Choices) -> Callable[..., bytes]:
        """`jpeg.encode`, or a function that takes the same options."""
        return encode

    def decode(self, data: bytes, hints: Hints) -> DecodedJpeg:
        picture = decode(data, space=hints.space, max_pixels=hints.max_pixels)
        return replace(picture, flaws=picture.flaws + picture.unshown())

    def length(self, data: bytes, start: int = 0) -> int:
        return markers.stream_length(data, start)

    def check(self, data: bytes, terms: Terms) -> Iterator[Finding]:
        picture = describe(data)
        if picture.dpi and picture.dpi not in SQUARE_DPIS and not terms.is_layer:
            yield Finding.of(Rule.JPEG_RESOLUTION, f"G3FAX0 gives {picture.dpi} dpi")
        if terms.colour or terms.is_layer:
            yield from _check_process(picture)
        if terms.colour:
            yield from _colour_use(picture).check(terms.colour)

    def parts(self, data: bytes) -> Iterator[Part]:
        picture = describe(data)
        first, *others = picture.markers
        process = f"{'hierarchical ' * picture.hierarchical}{picture.process}"
        facts = f"{process}, {picture.coding} coding"
        yield Part(first.name, first.offset, first.size, facts)
        yield from (Part(each.name, each.offset, each.size, each.detail) for each in others)


def _check_process(picture: Description) -> Iterator[Finding]:
    """Fax has a small part of T.81. T.851 goes only between terminals that read all of it."""
    if picture.coding == "q15":
        return
    if (picture.coding, picture.process, picture.hierarchical) != ("huffman", "sequential", False):
        process = "hierarchical" if picture.hierarchical else picture.process
        yield Finding.of(Rule.JPEG_PROCESS, f"the JPEG is {process}, with {picture.coding} coding")
    if picture.components > 1 and picture.sampling not in (_FULL_CHROMA, _QUARTER_CHROMA):
        yield Finding.of(Rule.JPEG_PROCESS, f"the JPEG is sampled {picture.sampling}")


def _colour_use(picture: Description) -> t42.ColourUse:
    gamut, has_colour = t42.Gamut(*picture.gamut), picture.components > 1
    return t42.ColourUse(
        has_colour=has_colour,
        is_deep=picture.bits > 8,
        full_chroma=picture.sampling == _FULL_CHROMA,
        gamut=gamut if has_colour else gamut.of_lightness(),
        illuminant=t42.Illuminant(picture.illuminant),
    )


JPEG = JpegCoder()
