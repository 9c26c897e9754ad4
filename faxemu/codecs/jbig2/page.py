"""A page as the decoder puts it together, and as it hands it over."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple

from faxemu.codecs.coder import DecodedBitmap
from faxemu.codecs.image import MAX_BILEVEL_PIXELS, Bitmap, Pixels, Resolution, check_size
from faxemu.codecs.jbig2.decode_text import Placed
from faxemu.codecs.jbig2.job import Budget, Tool
from faxemu.codecs.jbig2.pixels import Plane
from faxemu.codecs.jbig2.segments import UNKNOWN
from faxemu.codecs.table import Coding
from faxemu.errors import DecodeError, LimitError
from faxemu.findings import Finding, Rule


class Instance(NamedTuple):
    """A symbol as a text region drew it: its top left corner, and its pixels, 1 for black."""

    x: int
    y: int
    pixels: Pixels


def to_instances(placed: Iterable[Placed], width: int, height: int) -> tuple[Instance, ...]:
    """Unpacked, and cut to a page of this size."""
    unpack = cache(Plane.to_array)
    instances = []
    for x, y, plane in placed:
        left, top = min(max(x, 0), width), min(max(y, 0), height)
        pixels = unpack(plane)[max(-y, 0) :, max(-x, 0) :][: height - top, : width - left]
        instances.append(Instance(left, top, pixels))
    return tuple(instances)


@dataclass(frozen=True, eq=False, kw_only=True)
class DecodedJbig2(DecodedBitmap):
    """The pages of a file share segments, so the `length` of each is that of the whole file."""

    tools: frozenset[str]  # those used, each the value of a `Tool`
    text_only: bool  # every region was a text region
    _placed: Sequence[Placed] = field(repr=False)

    @cached_property
    def instances(self) -> tuple[Instance, ...]:
        """Those of all text regions, in the order coded."""
        return to_instances(self._placed, self.bitmap.width, self.bitmap.height)


def to_finding(error: DecodeError) -> Finding:
    return Finding.of(
        Rule.JBIG2_LIMIT if isinstance(error, LimitError) else Rule.JBIG2_DAMAGED, str(error)
    )


class Canvas:
    """A page being put together, and all that is learnt about it."""

    def __init__(self) -> None:
        self.budget = Budget()
        self.errors: list[DecodeError] = []
        self.tools: set[Tool] = set()
        self.placed: list[Placed] = []
        self.text_only = True
        self.plane: Plane | None = None
        self.resolution: Resolution | None = None
        self.black = False
        self.grows = False
        self.height = 0  # so far, if it grows

    def open(self, width: int, height: int) -> None:
        self.grows = height == UNKNOWN
        self.height = 0 if self.grows else height
        if not width or not height:
            raise DecodeError(f"the page is {width} x {height} pixels")
        check_size(width, self.height)
        self.budget.allow_page(width, self.height)
        self.plane = Plane(width, self.height, self.black)

    def reach(self, bottom: int) -> Plane:
        """The page's pixels, which on a page of unknown height are extended to `bottom`."""
        if self.plane is None:
            raise DecodeError("no page information comes before it")
        width = self.plane.width
        if self.grows and bottom > self.height:
            check_size(width, bottom)
            self.height = bottom
            self.budget.allow_page(width, bottom)
            if bottom > self.plane.height:
                room = min(2 * bottom, MAX_BILEVEL_PIXELS // width)
                old, self.plane = self.plane, Plane(width, room, self.black)
                self.plane.data[: len(old.data)] = old.data
        return self.plane

    def finish(self, length: int) -> DecodedJbig2:
        if self.plane is None or not self.height:
            raise self.errors[0] if self.errors else DecodeError("the JBIG2 data holds no page")
        flaws = tuple(map(to_finding, self.errors))
        bitmap = Bitmap(self.plane.to_bitmap().rows[: self.height], self.plane.width)
        tools = frozenset(tool.value for tool in self.tools)
        return DecodedJbig2(
            coding=Coding.JBIG2,
            bitmap=bitmap,
            length=length,
            ended=not flaws,
            damaged=bool(flaws),
            flaws=flaws,
            resolution=self.resolution,
            tools=tools,
            text_only=self.text_only,
            _placed=self.placed,
        )
