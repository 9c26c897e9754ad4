"""The structure of a T.44 page: what the reader finds and what the writer is given.

A page is a header and stripes, a stripe is layers, and marker segments may stand before or inside
either. The fields hold what the stream says, right or wrong. Those that tell where something was
found are filled by the reader and ignored by the writer.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import IntEnum, IntFlag
from struct import Struct
from typing import NamedTuple

from faxemu.codecs.jpeg.markers import NAMES
from faxemu.findings import Finding

MAGIC = b"\xff\xd8"
TN = b"\xff\xd9"
EOP = TN + TN
APP1, APP3, APP13 = 0xE1, 0xE3, 0xED
MRC = b"MRC"
G3FAX = b"G3FAX"

BACKGROUND, MAIN_MASK, FOREGROUND = 1, 2, 3
WHITE, BLACK, NO_COLOUR = b"\xff\x80\x60", b"\x00\x80\x60", bytes(3)
MAX_STRIPE_LINES = 256  # for two or more coded layers, unless DCS bit 95 is set (T.4 H.5.3)

MASK_CODERS = ("mh", "mr", "mmr", "t85", "jbig2")  # by their bit in Table 1
IMAGE_CODERS = ("jpeg", "t43", "t45")  # by their bit in Table 2; the next three are these in YCC
CODED_DATA, IMAGE_TABLE = 0x01, 0x02  # the flags of an SLC's first coder octet
TAGS_FOLLOW = 0x40  # in T88Options, whose lowest bits are the T.89 profiles (Table B.1)

PAGE_FIELDS = Struct(">HI")  # the end of an SOP: resolution, width
MODE_1_FIELDS = Struct(">3s3s6I")  # the end of a Mode 1 SOSt: colours, offsets, height, mask length
LAYER_FIELDS = Struct(">HII3sII")  # the end of an SLC: resolution, size, base colour, offset


class Ident(IntEnum):
    """The n of an APP13 segment's identifier MRCn."""

    SOP = 0
    SOSt = 1
    SLC = 2
    SDMc = 3
    SDMd = 4
    OMSgy = 9
    OMSg = 10
    OMSi = 11
    JB2e = 12
    CLIE = 13
    EOH = 255


class Scope(IntEnum):
    """How long shared data lives (Table B.2)."""

    GLOBAL = 0
    PAGE = 1
    STRIPE = 2
    LAYER = 3


class Disposition(IntFlag):
    """What an SDMd does with shared data (Table B.3)."""

    USE = 1
    FORGET = 2


class Interpreter(IntEnum):
    """What the values of a T.45 layer stand for (Table B.4)."""

    LAB_8 = 0
    LAB_12 = 1
    RGB = 16
    CMY = 17
    CMYK = 18
    PALETTE = 32


class LayerCoder(NamedTuple):
    """A row of Table 1, the mask coders, or of Table 2, the image coders."""

    is_image: bool
    bit: int

    @classmethod
    def named(cls, name: str) -> LayerCoder:
        if name in MASK_CODERS:
            return cls(False, MASK_CODERS.index(name))
        return cls(True, IMAGE_CODERS.index(name))

    @property
    def name(self) -> str:
        names = IMAGE_CODERS * 2 if self.is_image else MASK_CODERS
        return names[self.bit] if self.bit < len(names) else f"reserved-{self.bit}"

    @property
    def is_ycc(self) -> bool:
        return self.is_image and len(IMAGE_CODERS) <= self.bit < 2 * len(IMAGE_CODERS)


class Box(NamedTuple):
    """A rectangle in pixels of the main mask."""

    x: int
    y: int
    width: int
    height: int

    @property
    def right(self) -> int:
        return self.x + self.width

    @property
    def bottom(self) -> int:
        return self.y + self.height

    @property
    def area(self) -> int:
        return self.width * self.height

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.y, self.bottom), slice(self.x, self.right)

    def __and__(self, other: Box) -> Box:
        x, y = max(self.x, other.x), max(self.y, other.y)
        right, bottom = min(self.right, other.right), min(self.bottom, other.bottom)
        return Box(x, y, max(right - x, 0), max(bottom - y, 0))

    def within(self, outer: Box) -> Box:
        """The same rectangle, measured from the corner of `outer`."""
        return self._replace(x=self.x - outer.x, y=self.y - outer.y)


NOWHERE = Box(0, 0, 0, 0)


@dataclass(frozen=True)
class MrcSegment:
    """A marker segment. A foreign one has no `ident`, and its identifier opens its payload."""

    ident: int | None
    payload: bytes = field(repr=False)
    marker: int = APP13
    long_form: bool = False  # the length has four octets
    offset: int = field(default=0, compare=False)
    size: int = field(default=0, compare=False)

    @property
    def name(self) -> str:
        if self.ident is not None:
            return Ident(self.ident).name if self.ident in list(Ident) else f"MRC{self.ident}"
        if self.payload.startswith(G3FAX) and len(self.payload) > len(G3FAX):
            return f"G3FAX{self.payload[len(G3FAX)]}"
        return NAMES.get(self.marker, f"FF{self.marker:02X}")


def find(segments: Iterable[MrcSegment], name: str) -> MrcSegment | None:
    return next((segment for segment in segments if segment.name == name), None)


@dataclass(frozen=True)
class Header:
    """The SOP segment (9.2.1)."""

    mode: int
    mask_coders: tuple[LayerCoder, ...]
    image_coders: tuple[LayerCoder, ...]
    resolution: int
    width: int
    version: int = 1
    segment: MrcSegment | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Layer:
    """A mask (even number) or an image (odd). Without a coder it is virtual, or only a colour.

    Mode 1 has no layer header: its stripes always hold layers 2, 1 and 3, made from the SOSt, and
    an image's resolution and size are 0 because only its coded data tells them.
    """

    number: int
    coder: LayerCoder | None = None
    data: bytes = field(default=b"", repr=False)
    resolution: int = 0
    box: Box = NOWHERE
    base_colour: bytes = NO_COLOUR
    before: tuple[MrcSegment, ...] = ()  # ahead of the SLC
    extras: tuple[MrcSegment, ...] = ()  # between the SLC and the EOH
    slc: MrcSegment | None = field(default=None, compare=False)
    eoh: MrcSegment | None = field(default=None, compare=False)
    data_offset: int = field(default=0, compare=False)

    @property
    def is_mask(self) -> bool:
        return self.number % 2 == 0


@dataclass(frozen=True)
class Stripe:
    height: int
    layers: tuple[Layer, ...]
    before: tuple[MrcSegment, ...] = ()  # ahead of the SOSt
    declared: tuple[int, ...] = field(default=(), compare=False)  # layers in the type of stripe
    sost: MrcSegment | None = field(default=None, compare=False)

    def layer(self, number: int) -> Layer | None:
        return next((layer for layer in self.layers if layer.number == number), None)


@dataclass(frozen=True)
class PageStream:
    """One page, from its magic number to its EOP. `flaws` lists all that the reader let pass."""

    header: Header
    stripes: tuple[Stripe, ...]
    trailing: tuple[MrcSegment, ...] = ()  # between the last stripe and the EOP
    offset: int = field(default=0, compare=False)
    length: int = field(default=0, compare=False)
    tn_offset: int | None = field(default=None, compare=False)
    eop_offset: int | None = field(default=0, compare=False)
    flaws: tuple[Finding, ...] = field(default=(), compare=False)

    @property
    def ended(self) -> bool:
        return self.eop_offset is not None

    @property
    def height(self) -> int:
        return sum(stripe.height for stripe in self.stripes)

    @property
    def optional_segments(self) -> tuple[MrcSegment, ...]:
        """The segments between the SOP and the first stripe (9.2.2)."""
        return self.stripes[0].before if self.stripes else self.trailing

    def layers(self) -> Iterator[Layer]:
        for stripe in self.stripes:
            yield from stripe.layers

    def segments(self) -> Iterator[MrcSegment]:
        """Every marker segment that was read, in order."""
        found = [self.header.segment]
        for stripe in self.stripes:
            found += [*stripe.before, stripe.sost]
            for layer in stripe.layers:
                found += [*layer.before, layer.slc, *layer.extras, layer.eoh]
        return filter(None, [*found, *self.trailing])
