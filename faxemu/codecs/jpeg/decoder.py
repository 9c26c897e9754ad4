"""JPEG and T.851 streams to samples, or to DCT coefficients.

Blocks that were lost are white. After damage, Huffman data goes on decoding, usually shifted and
tinted, and arithmetic data is lost; both recover at the next restart marker. Decoding holds four
octets for each coded sample beside the image.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from faxemu.codecs import t42
from faxemu.codecs.coder import Decoded, Space
from faxemu.codecs.image import MAX_CONTONE_PIXELS, Pixels, Resolution
from faxemu.codecs.jpeg import libjpeg, markers, planes
from faxemu.codecs.jpeg.encoder import write
from faxemu.codecs.jpeg.headers import Colour, EntropyCoding, FrameHeader, Process, read_colour
from faxemu.codecs.jpeg.picture import CodedFrame, Picture
from faxemu.codecs.jpeg.quantise import ZIGZAG
from faxemu.codecs.jpeg.reader import read
from faxemu.codecs.t42 import Samples
from faxemu.codecs.table import Coding
from faxemu.errors import DecodeError
from faxemu.findings import Finding, Rule

_PLAIN_MARKERS = frozenset(
    {markers.SOI, markers.DQT, markers.DHT, markers.DRI, markers.SOF0, markers.SOS, markers.EOI}
)


@dataclass(frozen=True, eq=False, kw_only=True)
class DecodedJpeg(Decoded):
    """`samples` are rows x columns, x components if there are several, all at full size."""

    samples: t42.Samples
    bits: int
    space: Space
    dpi: int | None  # None without G3FAX0
    gamut: t42.Gamut
    illuminant: t42.Illuminant

    @cached_property
    def image(self) -> Pixels:
        return self.to_srgb()

    def to_srgb(self) -> Pixels:
        """sRGB pixels, or greys if there are one or two components.

        Four components are CMYK under an Adobe segment. Otherwise no standard gives a meaning to
        the last of two or of four, and it is left out.
        """
        if self.samples.dtype.kind != "u":
            raise DecodeError("signed JPEG samples do not make a page")
        components = np.atleast_3d(self.samples)
        shown = components[..., :3] if components.shape[2] >= 3 else components[..., 0]
        if self.space == "lab":
            return t42.to_srgb(shown, self.gamut, self.bits, self.illuminant)
        pixels = t42.ycc_to_srgb(shown, self.bits) if self.space == "ycc" else self._octets(shown)
        if components.shape[2] < 4:
            return pixels
        # Adobe stores each ink as the light that it leaves; its YCCK is made from the opposite.
        light = ~pixels if self.space == "ycc" else pixels
        return np.asarray(light * (self._octets(components[..., 3:]) / 255) + 0.5, np.uint8)

    def unshown(self) -> tuple[Finding, ...]:
        """A note, if `to_srgb` leaves a component out."""
        count = np.atleast_3d(self.samples).shape[2]
        if count in (1, 3) or (count == 4 and self.space != "lab"):
            return ()
        text = f"the last of its {count} components has no meaning as a colour, and is not shown"
        return (Finding.of(Rule.JPEG_COMPONENTS, text, is_note=True),)

    def components(self) -> list[Pixels]:
        """Each component by itself, as 8-bit greys."""
        return [self._octets(each) for each in np.moveaxis(np.atleast_3d(self.samples), 2, 0)]

    def _octets(self, samples: t42.Samples) -> Pixels:
        return np.asarray(samples * np.float32(255 / ((1 << self.bits) - 1)) + 0.5, np.uint8)


def decode(
    data: bytes, *, space: Space | None = None, max_pixels: int = MAX_CONTONE_PIXELS
) -> DecodedJpeg:
    """Decode a JPEG or T.851 stream of any process. Whatever follows its EOI is ignored.

    Give `space` if the DCS or an MRC layer header tells it. Without it, samples are CIELAB unless
    the stream lacks G3FAX0 and has a JFIF, Exif or Adobe segment. A few octets can describe a huge
    blank image, so give `max_pixels` if the size to expect is known.
    """
    stream = markers.walk(data)
    picture = read(stream, max_pixels)
    outline, colour = picture.outline, read_colour(stream, space)
    return DecodedJpeg(
        coding=Coding.T851 if stream.is_t851 else Coding.JPEG,
        samples=render(picture, _paper(outline, colour), _plain_copy(data, stream, picture)),
        bits=outline.bits,
        space=colour.space,
        dpi=colour.dpi,
        resolution=Resolution(colour.dpi, colour.dpi) if colour.dpi else None,
        gamut=colour.gamut,
        illuminant=colour.illuminant,
        length=stream.length,
        ended=stream.ended,
        damaged=picture.damaged,
        flaws=(*picture.findings, *colour.findings),
    )


def coefficients(data: bytes) -> list[NDArray[np.int32]]:
    """The quantised DCT coefficients of each component of each frame: rows x columns x 8 x 8."""
    found = []
    for coded in read_whole(data).frames:
        if coded.frame.lossless:
            raise DecodeError("a lossless JPEG frame has no DCT coefficients")
        for index in range(len(coded.frame.components)):
            rows, columns = coded.frame.units(index)
            blocks = coded.plane(index)[:rows, :columns, np.argsort(ZIGZAG)]
            found.append(blocks.reshape(rows, columns, 8, 8))
    return found


def read_whole(data: bytes) -> Picture:
    """For callers that have no way to report damage, and so must not get past it."""
    picture = read(markers.walk(data))
    if picture.damaged:
        raise DecodeError("; ".join(finding.text for finding in picture.findings))
    return picture


def _paper(frame: FrameHeader, colour: Colour) -> list[int]:
    count, top = len(frame.components), (1 << frame.bits) - 1
    if count not in (1, 3) or colour.space == "rgb":
        return [top] * count
    ycc = (top, top // 2 + 1, top // 2 + 1)
    return list(colour.gamut.white(frame.bits) if colour.space == "lab" else ycc)[:count]


def _plain_copy(data: bytes, stream: markers.SegmentList, picture: Picture) -> bytes | None:
    """A faultless baseline stream without its notes, which libjpeg can be given as it is."""
    kept = [item for item in stream.segments if item.marker not in markers.NOTE_MARKERS]
    if picture.findings or any(item.marker not in _PLAIN_MARKERS for item in kept):
        return None
    return b"".join(data[item.offset : item.offset + item.size] for item in kept)


def render(picture: Picture, blank: Sequence[int], clean: bytes | None = None) -> Samples:
    """Rows x columns, x components if several. What was lost gets the levels `blank`.

    `clean` is the picture as a Huffman JPEG with nothing odd in it, if one is to hand.
    """
    samples = None if picture.header else _render_by_libjpeg(picture.frames[0], blank, clean)
    if samples is None:
        samples = _render_frames(picture, blank)
    return samples[..., 0] if len(blank) == 1 else samples


def _render_by_libjpeg(
    coded: CodedFrame, blank: Sequence[int], clean: bytes | None
) -> Samples | None:
    """Faster than our transform even by way of Huffman coding, and T.851 gets the JPEG's pixels."""
    if not libjpeg.can_decode(coded.frame) or len(coded.steps) < len(blank):
        return None
    if clean is None:
        coded.rescan(Process.SEQUENTIAL)
        clean = write(Picture([coded]), EntropyCoding.HUFFMAN)
    samples = libjpeg.decompress(clean, coded.frame)
    for index, level in enumerate(blank):
        if samples is not None and coded.lost(index).any():
            samples[..., index][_lost_pixels(coded, index)] = level
    return samples


def _lost_pixels(coded: CodedFrame, index: int) -> NDArray[np.bool_]:
    frame = coded.frame
    part, (down, across) = frame.components[index], frame.finest
    lost = _spread(coded.lost(index), 8 * down // part.down, 8 * across // part.across)
    return lost[: frame.height, : frame.width]


def _spread(lost: NDArray[np.bool_], down: int, across: int) -> NDArray[np.bool_]:
    return lost.repeat(across, axis=1).repeat(down, axis=0)


def _render_frames(picture: Picture, blank: Sequence[int]) -> Samples:
    outline = picture.outline
    idents = [part.ident for part in outline.components]
    kind = np.int32 if outline.differential else np.uint8 if outline.bits <= 8 else np.uint16
    latest: dict[int, Samples] = {}
    for coded in picture.frames:
        frame = coded.frame
        for index in {member.component for scan in coded.scans for member in scan.members}:
            place = idents.index(frame.components[index].ident) if picture.header else index
            latest[place] = plane = planes.rebuild(coded, index, latest.get(place)).astype(kind)
            if not frame.differential and coded.lost(index).any():
                lost = _spread(coded.lost(index), frame.unit_side, frame.unit_side)
                plane[lost[: plane.shape[0], : plane.shape[1]]] = blank[place]
    samples = np.empty((outline.height, outline.width, len(idents)), kind)
    for place, level in enumerate(blank):
        found = latest.pop(place, None)
        samples[..., place] = level if found is None else _full_size(found, outline, place)
    return samples


def _full_size(plane: Samples, outline: FrameHeader, index: int) -> Samples:
    part, (down, across) = outline.components[index], outline.finest
    used = outline.height * part.down / down, outline.width * part.across / across
    if plane.shape != outline.samples(index):  # a hierarchy that stops short
        used = plane.shape[0], plane.shape[1]
    return planes.stretched(plane, (outline.height, outline.width), used)
