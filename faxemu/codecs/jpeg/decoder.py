"""JPEG and T.851 streams to samples, or to DCT coefficients."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from faxemu.codecs import t42
from faxemu.codecs.coder import Decoded, Space
from faxemu.codecs.image import MAX_CONTONE_PIXELS, Pixels, Resolution
from faxemu.codecs.jpeg import markers
from faxemu.codecs.jpeg.fax import Colour, read_colour
from faxemu.codecs.jpeg.headers import FrameHeader
from faxemu.codecs.jpeg.picture import Picture
from faxemu.codecs.jpeg.quantise import ZIGZAG
from faxemu.codecs.jpeg.reader import read
from faxemu.codecs.jpeg.render import render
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
        flaws=(*picture.flaws, *colour.flaws),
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
        raise DecodeError("; ".join(finding.text for finding in picture.flaws))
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
    if picture.flaws or any(item.marker not in _PLAIN_MARKERS for item in kept):
        return None
    return b"".join(data[item.offset : item.offset + item.size] for item in kept)
