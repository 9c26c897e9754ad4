"""What a page is before fitting (`PageInfo`) and what it must become (`PageFormat`)."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Literal

from faxemu.codecs.image import CoderSettings, ColourOptions, Kind, Resolution, T851Process
from faxemu.codecs.table import Coding
from faxemu.errors import InputError
from faxemu.mrc.options import MrcOptions

__all__ = [
    "FINE",
    "STANDARD",
    "SUPERFINE",
    "ULTRAFINE",
    "Coding",
    "PageFormat",
    "PageInfo",
    "Paper",
    "T851Process",
]


MRC_CODINGS = frozenset({Coding.MRC, Coding.MRCBW})
T4_SCHEMES: dict[Coding, Literal["mh", "mr", "mmr"]] = {
    Coding.MH: "mh",
    Coding.MR: "mr",
    Coding.MMR: "mmr",
}


class Paper(IntEnum):
    """The three scan line lengths of T.4, in millimetres."""

    A4 = 215
    B4 = 255
    A3 = 303

    def pixels(self, resolution: Resolution) -> int:
        per_100_dpi = {Paper.A4: 864, Paper.B4: 1024, Paper.A3: 1216}[self]
        return per_100_dpi * (inch_based(resolution).x // 100)


MM_PER_INCH = 25.4
LENGTH_MARGIN = 1.05  # on a page's length, for a header line and the tolerance of the resolution

STANDARD = Resolution(204, 98)
FINE = Resolution(204, 196)
SUPERFINE = Resolution(204, 391)
ULTRAFINE = Resolution(408, 391)

# T.30 takes each metric resolution and its inch-based twin as the same: pixels pass unchanged.
INCH_TWINS = {
    STANDARD: Resolution(200, 100),
    FINE: Resolution(200, 200),
    SUPERFINE: Resolution(200, 400),
    ULTRAFINE: Resolution(400, 400),
}

RESOLUTIONS = (
    *INCH_TWINS,
    *INCH_TWINS.values(),
    *(Resolution(dpi, dpi) for dpi in (100, 300, 600, 1200)),
    *(Resolution(dpi, 2 * dpi) for dpi in (300, 400, 600)),
)


def inch_based(resolution: Resolution) -> Resolution:
    return INCH_TWINS.get(resolution, resolution)


def parse_coding(name: str) -> Coding:
    if name not in list(Coding):
        raise InputError(f"{name!r} is not one of the codings {', '.join(Coding)}")
    return Coding(name)


def parse_resolution(text: str) -> Resolution:
    """A name such as "fine", a square resolution such as "300", or a pair such as "204x98"."""
    names = {"standard": STANDARD, "fine": FINE, "superfine": SUPERFINE, "ultrafine": ULTRAFINE}
    known = names | {str(r.x) if r.x == r.y else str(r): r for r in sorted(RESOLUTIONS)}
    found = (known | {str(r): r for r in RESOLUTIONS}).get(text.lower())
    if found is None:
        raise InputError(f"{text!r} is not one of the resolutions {', '.join(known)}")
    return found


@dataclass(frozen=True)
class PageInfo:
    """What negotiation needs to know of a page, the way up that it will be sent."""

    kind: Kind
    width_mm: float
    height_mm: float
    # Set when the page already has a T.4 width at one of RESOLUTIONS, and so can go untouched.
    native: tuple[Paper, Resolution] | None = None


@dataclass(frozen=True)
class PageFormat:
    """The size and coding of a page on the line or in a coded file."""

    coding: Coding
    width: int
    resolution: Resolution
    max_length_mm: int | None = None
    min_row_bits: int = 0  # MH and MR rows are filled to this, for the minimum line time
    t85_any_stripe: bool = False  # otherwise L0 is 128
    colour: ColourOptions = field(default_factory=ColourOptions)
    mrc: MrcOptions | None = None  # set for MRC and MRCbw
    t851_process: T851Process = "sequential"
    preferred_huffman: bool = False  # JPEG may leave its Huffman tables out
    settings: CoderSettings = field(default_factory=CoderSettings)

    def at(self, resolution: Resolution) -> "PageFormat":
        """The same paper at another resolution."""
        width = self.width * inch_based(resolution).x // inch_based(self.resolution).x
        return replace(self, width=width, resolution=resolution)

    @property
    def kind(self) -> Kind:
        """The richest kind of page that the format carries."""
        has_no_image_coder = self.coding is Coding.MRC and self.mrc and not self.mrc.image_coders
        if not self.coding.is_contone or has_no_image_coder:
            return Kind.BILEVEL
        return Kind.COLOUR if self.colour.colour else Kind.GREY
