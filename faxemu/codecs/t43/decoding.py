"""A T.43 image to samples, and those to sRGB."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from faxemu.codecs import t42
from faxemu.codecs.coder import Decoded
from faxemu.codecs.image import Bitmap, Pixels, Resolution
from faxemu.codecs.t43.header import (
    END,
    PRIMARY_PLANES,
    T43Header,
    interpret,
    primaries,
    read_entries,
)
from faxemu.codecs.t85.planes import decode_planes
from faxemu.codecs.t85.stream import (
    HEADER,
    ILEAVE,
    LRLTWO,
    MAX_OFFSET,
    SMID,
    TPBON,
    VLENGTH,
    Entity,
    read_entity,
)
from faxemu.codecs.table import T43_RESOLUTIONS, Coding
from faxemu.errors import DecodeError
from faxemu.findings import Finding, Rule

_ENDING = re.compile(rb"\xff+\xa9")


@dataclass(frozen=True, eq=False, kw_only=True)
class DecodedT43(Decoded, T43Header):
    """Data that is cut short loses its last rows, or by planes its colour and then precision."""

    samples: t42.Samples  # as `encode` takes them; if the data is cut short, the rows it reached
    plane_interleave: bool
    stripe_rows: int
    is_ycc: bool = False  # by the header of its MRC layer

    @cached_property
    def image(self) -> Pixels:
        return self.to_srgb(ycc=self.is_ycc)

    def to_srgb(self, *, ycc: bool = False) -> Pixels:
        """The pixels; grey has two dimensions. An MRC layer may hold `ycc` in place of CIELAB."""
        if self.image_type in PRIMARY_PLANES:
            return primaries(self.image_type).take(self.samples, axis=0)
        if self.palette:
            colours: Pixels = self._converted(self.palette.colours[None], self.palette.bits, ycc)[0]
            return colours.take(self.samples, axis=0, mode="clip")
        if set(self.bits) in ({8}, {12}):
            return self._converted(self.samples, self.bits[0], ycc)
        offsets = (0, 128, 128) if ycc else _offsets(self.gamut)
        return self._converted(_widened(self.samples, self.bits, offsets), 12, ycc)

    def _converted(self, samples: t42.Samples, bits: int, ycc: bool) -> Pixels:
        if ycc:
            return t42.ycc_to_srgb(samples, bits)
        return t42.to_srgb(samples, self.gamut, bits, self.illuminant)


def _offsets(gamut: t42.Gamut) -> tuple[int, int, int]:
    return gamut.l_offset, gamut.a_offset, gamut.b_offset


def _widened(samples: t42.Samples, bits: tuple[int, ...], offsets: tuple[int, ...]) -> t42.Samples:
    """Bring components of any depth to 12 bits. T.42 scales each about its zero point."""
    wide = np.empty(samples.shape, np.uint16)
    for index, (depth, offset) in enumerate(zip(bits, offsets, strict=False)):
        steps = np.arange(1 << depth) - round(offset * 2.0 ** (depth - 8))
        table = np.rint(steps * 4095 / ((1 << depth) - 1) + offset * 16).clip(0, 4095)
        np.atleast_3d(wide)[..., index] = table.astype(np.uint16)[
            np.atleast_3d(samples)[..., index]
        ]
    return wide


def decode(data: bytes) -> DecodedT43:
    """Decode an image as far as it goes. Whatever follows its ending marker is ignored."""
    data = bytes(data)
    findings: list[Finding] = []
    entries, position = read_entries(data, 0)
    header = interpret(entries, findings)
    entity = read_entity(data, position)
    if entity.header.planes != sum(header.bits):
        planes = f"{sum(header.bits)} bit-planes and the JBIG header {entity.header.planes}"
        raise DecodeError(f"the T.43 header counts {planes}")
    samples = _samples(decode_planes(entity, contone=True), header, entity.header.plane_interleave)
    findings += entity.findings
    strays = header.palette is not None and int(samples.max()) >= len(header.palette.colours)
    if strays:
        findings.append(
            Finding.of(Rule.T43_BAD_INDEX, f"index {samples.max()} is not in the palette")
        )
    length, ended = _find_end(data, entity)
    if not ended:
        findings.append(Finding.of(Rule.T43_NO_END, "the T.43 image has no ending marker"))
    return DecodedT43(
        **vars(header),
        coding=Coding.T43,
        resolution=Resolution(header.dpi, header.dpi),
        samples=samples,
        plane_interleave=entity.header.plane_interleave,
        stripe_rows=entity.header.stripe_rows,
        length=length,
        ended=ended,
        damaged=entity.damaged or strays,
        flaws=tuple(findings),
    )


def check_parameters(data: bytes) -> Iterator[Finding]:
    """The values that a decoder can obey but that T.43 rules out (7.2.2.2, Table 7).

    `data` must be an image that `decode` takes.
    """
    entries, position = read_entries(data, 0)
    if (dpi := interpret(entries, []).dpi) not in T43_RESOLUTIONS:
        yield Finding.of(Rule.T43_RESOLUTION, f"the T.43 image has {dpi} dpi")
    *_, max_x, max_y, order, options = HEADER.unpack_from(data, position)
    wrong = {
        f"MX is {max_x}": max_x > MAX_OFFSET,
        f"MY is {max_y}": max_y,
        f"the order octet is {order:02X}, not 02 or 03": order & ~SMID != ILEAVE,
        "it has options of progressive coding": options & ~(LRLTWO | VLENGTH | TPBON),
    }
    if text := "; ".join(fault for fault, is_so in wrong.items() if is_so):
        yield Finding.of(Rule.T43_JBIG_HEADER, f"in the JBIG header {text}")


def stream_length(data: bytes, start: int = 0) -> int:
    """The octets of the image that begins at `start`, found without decoding it."""
    _, position = read_entries(data, start)
    end, _ = _find_end(data, read_entity(data, position))
    return end - start


def _find_end(data: bytes, entity: Entity) -> tuple[int, bool]:
    if entity.complete:
        ending = _ENDING.match(data, entity.end)
        return (ending.end(), True) if ending else (entity.end, False)
    marker = data.find(END, entity.end)  # stuffing keeps it out of the damaged stripes
    return (marker + len(END), True) if marker >= 0 else (len(data), False)


def _samples(planes: list[Bitmap], header: T43Header, plane_interleave: bool) -> t42.Samples:
    """Stack the planes. Plane by plane, data that is cut short loses precision instead of rows."""
    shortest = min(plane.height for plane in planes)
    height = shortest if shortest and not plane_interleave else planes[0].height
    dtype = np.uint8 if max(header.bits) <= 8 else np.uint16
    samples = np.empty((height, planes[0].width, len(header.bits)), dtype)
    remaining = iter(planes)
    for index, (depth, offset) in enumerate(zip(header.bits, _offsets(header.gamut), strict=False)):
        own = list(islice(remaining, depth))
        values = np.zeros(samples.shape[:2], dtype)
        _stack(own, values, gray=header.image_type.is_contone)
        if index:  # the top bits of a or b alone would give glaring colours
            values[own[-1].height :] = np.clip(round(offset * 2.0 ** (depth - 8)), 0, 2**depth - 1)
        samples[..., index] = values
    return samples if len(header.bits) > 1 else samples[..., 0]


def _stack(planes: list[Bitmap], values: t42.Samples, *, gray: bool) -> None:
    bits = Bitmap.blank(planes[0].width, len(values))
    for plane in planes:
        rows = plane.rows[: len(values)]
        if not gray:
            bits.rows[:] = 0
        bits.rows[: len(rows)] ^= rows  # under Gray code each plane toggles the last (7.3.1.1)
        values += values
        values |= bits.to_array().view(np.uint8)
