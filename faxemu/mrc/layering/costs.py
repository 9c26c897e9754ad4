"""The rate-distortion model of a page: the tools allowed, and what an octet is worth."""

from dataclasses import dataclass

import numpy as np

from faxemu.codecs import t42, t43
from faxemu.codecs.image import ColourOptions, Content
from faxemu.imaging.arrays import BASIC_DPI, Array, squared
from faxemu.mrc.images import ImageCoder
from faxemu.mrc.masks import usable_coders
from faxemu.mrc.options import MrcOptions, uses_masks

DEFAULT_QUALITY = 50
DEFAULT_PRICE = 2000.0  # at that quality and 200 dpi
QUALITY_PER_HALVING = 10

# What structure costs, in octets. Choices that are too slow to try out are made on these.
STRIPE_OCTETS = 250
PAIR_OCTETS = 220  # a mask and its colour: two layer headers and a coder that starts afresh
IMAGE_OCTETS = 280  # a layer header, tables and markers
BLOCK_OCTETS = 0.45  # 8 x 8 flat pixels of a JPEG

_STEPS = np.stack(np.meshgrid(*[(0, -1, 1)] * 3), axis=-1).reshape(-1, 3)


def price_of(quality: int) -> float:
    return float(DEFAULT_PRICE * 2 ** ((DEFAULT_QUALITY - quality) / QUALITY_PER_HALVING))


@dataclass(frozen=True)
class CostModel:
    """Every choice goes to the lowest `octets + error / price`.

    The error is the squared difference of the sRGB values, averaged over the channels and summed
    over the pixels.
    """

    images: ImageCoder
    dpi: int
    quality: int
    content: Content = Content.AUTO

    @property
    def options(self) -> MrcOptions:
        return self.images.options

    @property
    def colour(self) -> ColourOptions:
        return self.images.colour

    @property
    def gamut(self) -> t42.Gamut:
        return self.images.gamut

    @property
    def price(self) -> float:
        return price_of(self.quality) * self.dpi / BASIC_DPI

    @property
    def has_masks(self) -> bool:
        return uses_masks(self.dpi, self.content)

    @property
    def is_proofread(self) -> bool:
        return self.content is not Content.PHOTO

    @property
    def has_overlays(self) -> bool:
        return self.options.mode >= 3

    @property
    def has_pictures(self) -> bool:
        return bool(self.options.image_coders & {"jpeg", "t851"})

    @property
    def has_symbols(self) -> bool:
        options = self.options
        in_profile = options.jbig2_profile == 2 or options.jbig2_unrestricted
        return in_profile and "jbig2" in usable_coders(options)

    @property
    def has_tags(self) -> bool:
        options = self.options
        return self.has_symbols and options.jbig2_profile == 2 and "t45" in options.image_coders

    @property
    def factors(self) -> list[int]:
        """By how much an image layer may be coarser than the mask, coarsest first."""
        allowed = {self.dpi, *self.options.resolutions}
        return sorted((self.dpi // dpi for dpi in allowed if self.dpi % dpi == 0), reverse=True)

    @property
    def palette_factors(self) -> list[int]:
        """Those of `factors` that T.43 has a resolution for; none if T.43 is not allowed."""
        has_t43 = "t43" in self.options.image_coders
        return [each for each in self.factors if has_t43 and self.dpi // each in t43.RESOLUTIONS]

    def to_lab(self, colours: Array) -> Array:
        """The samples that show nearest to each of some sRGB colours.

        Clipping a colour to the gamut changes its hue, so a search goes on from there.
        """
        wanted = np.clip(np.rint(colours), 0, 255).astype(np.uint8).reshape(-1, 1, 3)
        samples = self.images.to_lab(wanted)
        for index in np.flatnonzero(self._misses(samples, wanted) > 9):
            for stride in (32, 16, 16, 8, 8, 4, 2, 1):
                near = np.clip(samples[index] + stride * _STEPS, 0, 255).astype(np.uint8)
                samples[index] = near[self._misses(near[np.newaxis], wanted[index]).argmin()]
        return samples.reshape(-1, 3)

    def base_colour(self, colour: Array) -> bytes:
        return self.to_lab(colour).tobytes()

    def _misses(self, samples: Array, wanted: Array) -> Array:
        return squared(self.images.to_srgb(samples).astype(np.float32) - wanted)
