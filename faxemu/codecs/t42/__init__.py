"""T.42 colour: CIELAB samples as colour fax codes them, to and from sRGB."""

from faxemu.codecs.t42.convert import Samples, gamut_of_srgb, to_lab, to_srgb, ycc_to_srgb
from faxemu.codecs.t42.space import D50, DEFAULT, WIDE, ColourUse, Gamut, Illuminant

__all__ = [
    "D50",
    "DEFAULT",
    "WIDE",
    "ColourUse",
    "Gamut",
    "Illuminant",
    "Samples",
    "gamut_of_srgb",
    "to_lab",
    "to_srgb",
    "ycc_to_srgb",
]
