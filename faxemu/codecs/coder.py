"""What every coder can do, what it is told, and what it gives back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pkgutil import resolve_name
from typing import Any, Literal, NamedTuple

from faxemu.codecs.image import (
    MAX_CONTONE_PIXELS,
    Bitmap,
    CoderSettings,
    ColourOptions,
    Page,
    Pixels,
    Resolution,
    T851Process,
)
from faxemu.codecs.table import CODERS, Coding
from faxemu.errors import DecodeError
from faxemu.findings import Finding

USUAL_WIDTH = 1728
NAME_COLUMN = 28

Space = Literal["lab", "ycc", "rgb"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Decoded(ABC):
    """What a decoder made of one page or layer. Each coder adds the facts of its own stream."""

    coding: Coding
    length: int  # octets used, the end marker included
    ended: bool  # the end marker was reached
    damaged: bool  # some of the image is lost, or was made up in repair
    flaws: tuple[Finding, ...] = ()
    resolution: Resolution | None = None  # where the stream states one
    bad_rows: tuple[int, ...] = ()  # of MH, MR and MMR: each is a copy of the last good row
    lost_rows: int = 0  # about how many more rows noise took whole, with their EOLs

    @property
    @abstractmethod
    def image(self) -> Bitmap | Pixels:
        """A bitmap, greys or sRGB. Raises DecodeError if the samples make no picture."""


@dataclass(frozen=True, eq=False, kw_only=True)
class DecodedBitmap(Decoded):
    bitmap: Bitmap  # if the data is cut short, the rows that it reached

    @property
    def image(self) -> Bitmap:
        return self.bitmap


@dataclass(frozen=True)
class Choices:
    """How to code a page. Each coder takes what applies to it."""

    quality: int = 75  # on libjpeg's scale
    colour: ColourOptions = field(default_factory=ColourOptions)
    settings: CoderSettings = field(default_factory=CoderSettings)
    t851_process: T851Process = "sequential"
    t85_any_stripe: bool = False  # otherwise L0 is 128
    k: int = 4  # of MR
    min_row_bits: int = 0  # of MH and MR

    @property
    def bits(self) -> int:
        return self.settings.bits_with(self.colour)


class Hints(NamedTuple):
    """What a DCS or the header of an MRC layer tells a decoder."""

    width: int = USUAL_WIDTH  # for the codings that state none
    height: int = 0  # of a mask
    max_pixels: int = MAX_CONTONE_PIXELS  # in JPEG a few octets can claim a vast blank page
    space: Space | None = None
    shared: Sequence[Any] = ()  # the `jbig2.SharedData` that a layer uses
    is_layer: bool = False


class Terms(NamedTuple):
    """What coded data is checked against."""

    colour: ColourOptions | None = None  # None if there is no DCS
    t85_any_stripe: bool = True
    is_layer: bool = False


@dataclass(frozen=True)
class Part:
    """A stretch of a file: a marker segment, coded data, or a group of those."""

    name: str
    offset: int
    size: int
    detail: str = ""
    parts: tuple[Part, ...] = ()
    ends_page: bool = False  # in a stream of several pages

    @classmethod
    def around(cls, name: str, detail: str, parts: Iterable[Part]) -> Part:
        inner = tuple(parts)
        return cls(name, inner[0].offset, inner[-1].end - inner[0].offset, detail, inner)

    @property
    def end(self) -> int:
        return self.offset + self.size

    def moved(self, distance: int) -> Part:
        parts = tuple(part.moved(distance) for part in self.parts)
        return replace(self, offset=self.offset + distance, parts=parts)

    def to_json(self) -> dict[str, object]:
        own = {"name": self.name, "offset": self.offset, "size": self.size, "detail": self.detail}
        return {**own, "parts": [part.to_json() for part in self.parts]}

    def lines(self, depth: int = 0) -> Iterator[str]:
        name = "  " * depth + self.name
        yield f"{self.offset:>9} {self.size:>8}  {name:<{NAME_COLUMN}} {self.detail}".rstrip()
        for part in self.parts:
            yield from part.lines(depth + 1)


class Coder(ABC):
    """One coding, as pages and MRC layers use it. Its package has the options beyond these."""

    @abstractmethod
    def encode(self, page: Page, choices: Choices) -> bytes:
        """A bi-level coder takes a bitmap, and the others take greys or sRGB."""

    @abstractmethod
    def decode(self, data: bytes, hints: Hints) -> Decoded:
        """Decode as far as the data goes. Raises DecodeError only if nothing can be made of it."""

    def decode_all(self, data: bytes, hints: Hints) -> Iterator[Decoded]:
        """Every page of the stream with which the data begins. Most streams hold one."""
        yield self.decode(data, hints)

    def length(self, data: bytes, start: int = 0) -> int:
        """The octets of the stream at `start` by its markers, or all the rest if it has none."""
        return len(data) - start

    def check(self, data: bytes, terms: Terms) -> Iterable[Finding]:
        """What a decoder can obey, but fax or the DCS rules out. The data must be decodable."""
        return ()

    def parts(self, data: bytes) -> Iterable[Part]:
        """The headers and segments of the stream. It may raise DecodeError at damage."""
        return ()

    def describe(self, data: bytes, offset: int = 0) -> tuple[Part, ...]:
        """The parts that can be made out of a stream that lies at `offset` in its file."""
        found: list[Part] = []
        with suppress(DecodeError):
            found.extend(self.parts(data))
        return tuple(part.moved(offset) for part in found)


def coder_of(coding: str) -> Coder:
    coder: Coder = resolve_name(f"faxemu.codecs.{CODERS[Coding(coding)].home}")
    return coder
