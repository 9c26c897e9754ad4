"""Code image layers: pictures in JPEG or T.851, palettes in T.43 and colour tags in T.45.

`layering` chooses a layer's pixels and works with 8-bit samples. This module applies what the
DCS or the user selected: precision, chroma sampling, interleave, gamut, illuminant and process.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from faxemu.codecs import jpeg, t42, t43, t45, t851
from faxemu.codecs.image import CoderSettings, ColourOptions, Pixels, T851Process
from faxemu.codecs.jpeg.quantise import Steps
from faxemu.mrc.options import MrcOptions
from faxemu.mrc.stream import APP1, APP3, Ident, Interpreter, Layer, LayerCoder, MrcSegment
from faxemu.mrc.writer import layer_size

_APP1_HEADER = 4  # octets of marker and length


class CodedPicture(NamedTuple):
    data: bytes
    octets: int  # to weigh it by, which leaves out what a costly process or precision adds
    shown: Pixels  # in sRGB, or grey


@dataclass(frozen=True)
class ImageCoder:
    """Codes the image layers of one page."""

    options: MrcOptions
    colour: ColourOptions
    gamut: t42.Gamut = t42.DEFAULT
    settings: CoderSettings = CoderSettings()  # noqa: RUF009 (it is frozen)
    t851_process: T851Process = "sequential"

    @property
    def illuminant(self) -> t42.Illuminant:
        return t42.Illuminant(self.settings.illuminant)

    @property
    def bits(self) -> int:
        return self.settings.bits_with(self.colour)

    def to_lab(self, srgb: Pixels, bits: int = 8) -> t42.Samples:
        return t42.to_lab(srgb, self.gamut, bits, self.illuminant)

    def to_srgb(self, lab: t42.Samples) -> Pixels:
        return t42.to_srgb(lab, self.gamut, 8, self.illuminant)

    def page_segments(self) -> tuple[MrcSegment, ...]:
        """The OMSg and OMSi that give base colours this gamut and illuminant (9.2.2)."""
        gamut, light = self.gamut, self.illuminant
        segments = [MrcSegment(Ident.OMSg, gamut.to_bytes())] if gamut != t42.DEFAULT else []
        segments += [MrcSegment(Ident.OMSi, light.to_bytes())] if light != t42.D50 else []
        return tuple(segments)

    def picture(
        self, srgb: Pixels, lab: t42.Samples, dpi: int, tables: tuple[Steps, Steps]
    ) -> CodedPicture:
        """`lab` stands for `srgb` in 8 bits, as L* alone if it is grey, and may be simplified."""
        data = self._jpeg(lab, dpi, tables, 8)
        shown = jpeg.decode(data).to_srgb()
        is_t851 = "t851" in self.options.image_coders
        if is_t851:
            data = t851.from_jpeg(data)
        octets = len(data)
        if is_t851 and (self.t851_process, self.bits, self.settings.levels) != ("sequential", 8, 1):
            data = self._t851(srgb, lab, dpi, tables)
        elif self.bits > 8:
            data = self._jpeg(self._deepened(srgb, lab), dpi, self._steps(tables), self.bits)
        return CodedPicture(data, octets, shown)

    def palette(self, indices: Pixels, srgb: Pixels, lab: t42.Samples, dpi: int) -> bytes:
        """A T.43 image. `srgb` and `lab` have a row for each index."""
        colours = self._deepened(srgb[np.newaxis], lab[np.newaxis])[0]
        palette = t43.Palette(colours, self.bits) if self.colour.colour else None
        return t43.encode(
            indices if palette else colours[:, 0].take(indices),
            palette.image_type if palette else t43.ImageType.GREY,
            dpi,
            bits=self.bits,
            palette=palette,
            gamut=self.gamut,
            illuminant=self.illuminant,
            plane_interleave=self.colour.plane_interleave,
        )

    def tags(self, number: int, indices: Pixels, srgb: Pixels, lab: t42.Samples) -> Layer:
        """A T.45 layer, from an index for each symbol. Its SLC has no size or colour (B.6.5)."""
        colours = self._deepened(srgb[np.newaxis], lab[np.newaxis])[0]
        space = [self.gamut.segment()] if self.gamut != t42.DEFAULT else []
        space += [self.illuminant.segment()] if self.illuminant != t42.D50 else []
        stated = [MrcSegment(None, segment[_APP1_HEADER:], APP1) for segment in space]

        def layer(values: t42.Samples, interpreter: Interpreter, *table: MrcSegment) -> Layer:
            extras = MrcSegment(Ident.CLIE, bytes([interpreter])), *stated, *table
            return Layer(number, LayerCoder.named("t45"), t45.encode(values), extras=extras)

        table = MrcSegment(None, t43.Palette(colours, self.bits).payload(), APP3)
        return min(
            layer(colours[indices], Interpreter.LAB_8 if self.bits == 8 else Interpreter.LAB_12),
            layer(indices, Interpreter.PALETTE, table),
            key=layer_size,
        )

    def _jpeg(self, lab: t42.Samples, dpi: int, tables: tuple[Steps, Steps], bits: int) -> bytes:
        return jpeg.encode(
            lab,
            dpi,
            full_chroma=self.colour.full_chroma,
            bits=bits,
            gamut=self.gamut,
            illuminant=self.illuminant,
            tables=tables,
            optimise=True,
        )

    def _t851(self, srgb: Pixels, lab: t42.Samples, dpi: int, tables: tuple[Steps, Steps]) -> bytes:
        if self.t851_process == "lossless":
            lab = _like(self.to_lab(srgb), lab)
        return t851.encode(
            self._deepened(srgb, lab),
            dpi,
            process=self.t851_process,
            levels=self.settings.levels,
            predictor=self.settings.predictor,
            full_chroma=self.colour.full_chroma,
            bits=self.bits,
            gamut=self.gamut,
            illuminant=self.illuminant,
            tables=self._steps(tables),
        )

    def _deepened(self, srgb: Pixels, lab: t42.Samples) -> t42.Samples:
        """Samples of the full precision, moved as far as `layering` moved the 8-bit ones."""
        if self.bits == 8:
            return lab
        moved = lab.astype(np.int32) - _like(self.to_lab(srgb), lab)
        samples = _like(self.to_lab(srgb, self.bits), lab) + (moved << self.bits - 8)
        return np.asarray(np.clip(samples, 0, (1 << self.bits) - 1), np.uint16)

    def _steps(self, tables: tuple[Steps, Steps]) -> tuple[Steps, Steps]:
        """The same steps at the full precision. Its extra bits go to the mean of each block."""
        lightness, chroma = (np.append(table[0], table[1:] << self.bits - 8) for table in tables)
        return lightness, chroma


def _like(lab: t42.Samples, model: t42.Samples) -> t42.Samples:
    """The samples, or their L* alone if that is all that `model` has."""
    return lab[..., 0] if model.ndim < lab.ndim else lab
