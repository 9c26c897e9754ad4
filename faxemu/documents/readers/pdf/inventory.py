"""What a PDF page draws, known before it is drawn: how much, and in which colours and fonts."""

from __future__ import annotations

import functools
from collections.abc import Hashable
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import pikepdf

from faxemu.documents.readers.pdf.content import Usage
from faxemu.documents.readers.pdf.objects import FONT_FILES, entry, listed, name, number
from faxemu.documents.readers.pdf.streams import MOST_DECODED
from faxemu.documents.readers.source import NEAR, TINTED
from faxemu.errors import LimitError

Colour = tuple[int, int, int]

# PDFium parses a form again each time that it is drawn, and holds all of a page's objects at once.
MOST_OBJECTS = 1_000_000
FORM_OBJECTS, SEGMENTS_IN_OBJECT = 4, 12  # by the memory that they take
DEEPEST_FORM = 30  # PDFium draws nothing below the 40th, and says nothing

DEVICE_SPACES = ("DeviceGray", "DeviceRGB", "DeviceCMYK", "CalGray", "CalRGB", "ICCBased")
MOST_COLOURS = 64
SAME_GREY = 20  # levels within which two colours cannot be told apart on a grey drawing


@dataclass
class Inventory:
    """Of a page, or of a form or any other resource."""

    octets: int = 0  # of content, with each form counted as often as it is drawn
    objects: int = 0
    depth: int = 0  # of forms within forms
    colours: frozenset[Colour] | None = frozenset()  # None if blends or patterns make others
    has_images: bool = False
    has_hidden_images: bool = False  # in patterns or masks, where PDFium does not list them
    codes: dict[Hashable, int] = field(default_factory=dict)  # flags for those shown, by font
    has_other_text: bool = False  # that `codes` does not account for

    @classmethod
    def unknown(cls) -> Inventory:
        return cls(colours=None, has_images=True, has_other_text=True)

    @classmethod
    def of_content(cls, usage: Usage) -> Inventory:
        colours = None if len(usage.colours) > MOST_COLOURS else set(map(colour_of, usage.colours))
        return cls(
            objects=usage.paintings + usage.segments // SEGMENTS_IN_OBJECT,
            colours=None
            if colours is None or None in colours
            else frozenset(filter(None, colours)),
            has_images=usage.has_inline_image,
        )

    @property
    def is_plain(self) -> bool:
        """Whether it has nothing but black and white text and paths."""
        return not self.has_images and self.colours is not None and self._is_black_and_white()

    @property
    def needs_colour(self) -> bool:
        """Whether some text might be as light as what it stands on."""
        if self.colours is None or len(self.colours) > MOST_COLOURS:
            return True
        if self.has_images and not self._is_black_and_white():
            return True
        return any(
            abs(grey_of(one) - grey_of(other)) < SAME_GREY
            and max(abs(a - b) for a, b in zip(one, other, strict=True)) > NEAR
            for one, other in combinations(self.colours | {(0, 0, 0), (255, 255, 255)}, 2)
        )

    def add(self, other: Inventory, times: int = 1) -> None:
        """Raises LimitError once there is more than can be drawn."""
        self.octets += times * other.octets
        self.objects += times * other.objects
        self.depth = max(self.depth, other.depth)
        if self.colours is None or other.colours is None:
            self.colours = None
        else:
            self.colours |= other.colours
        self.has_images |= other.has_images
        self.has_hidden_images |= other.has_hidden_images
        self.has_other_text |= other.has_other_text
        for font, codes in other.codes.items():
            self.codes[font] = self.codes.get(font, 0) | codes
        if self.depth > DEEPEST_FORM:
            raise LimitError(
                f"its forms lie within each other over the limit of {DEEPEST_FORM} deep"
            )
        if self.objects > MOST_OBJECTS:
            raise LimitError(f"it draws over the limit of {MOST_OBJECTS:,} objects")
        if self.octets > MOST_DECODED:
            raise LimitError(f"its content is over the limit of {MOST_DECODED >> 20} MB")

    def use(
        self, kind: str, key: bytes, resource: Any, own: Inventory, times: int, usage: Usage
    ) -> None:
        """Add a resource that some content uses, and which itself draws `own`."""
        self.add(own, times if kind == "XObject" else 1)
        self.has_hidden_images |= own.has_images and kind != "XObject"
        if kind == "Font":
            self._use_font(resource, usage.codes[key], usage.lost_font)
        elif kind != "XObject" and not keeps_colours(kind, key, resource):
            self.colours = None

    def _use_font(self, font: Any, codes: bytearray, is_unsure: bool) -> None:
        if not isinstance(font, pikepdf.Object):
            self.has_other_text = True
            return
        identity = font.objgen if font.is_indirect else font.unparse()
        subtype = name(entry(font, "Subtype"))
        descriptor = entry([*listed(entry(font, "DescendantFonts")), font][0], "FontDescriptor")
        if subtype == "Type3" or any(entry(descriptor, file) is not None for file in FONT_FILES):
            self.codes.setdefault(identity, 0)
        elif subtype == "Type0" or is_unsure:  # a code of Type 0 may have several octets
            self.has_other_text = True
        else:
            self.codes[identity] = self.codes.get(identity, 0) | int.from_bytes(codes)

    def _is_black_and_white(self) -> bool:
        return all(
            min(colour) >= 250 or (max(colour) <= NEAR and max(colour) - min(colour) < TINTED)
            for colour in self.colours or ()
        )


@functools.lru_cache(1024)
def colour_of(operands: bytes) -> Colour | None:
    """The sRGB, roughly, of a grey, RGB or CMYK colour."""
    try:
        values = [min(max(float(word), 0), 1) for word in operands.split()]
    except ValueError:
        return None
    if len(values) == 4:
        values = [(1 - ink) * (1 - values[3]) for ink in values[:3]]
    if len(values) not in (1, 3):
        return None
    red, green, blue = (round(255 * value) for value in (values * 3)[:3])
    return red, green, blue


def grey_of(colour: Colour) -> float:
    return 0.3 * colour[0] + 0.59 * colour[1] + 0.11 * colour[2]


def keeps_colours(kind: str, key: bytes, resource: Any) -> bool:
    """Whether the colours that the content sets are still those that it shows."""
    if kind == "ColorSpace":
        family = key[1:].decode("latin-1") if resource is None else name([*listed(resource), 0][0])
        return family in DEVICE_SPACES
    return (
        kind == "ExtGState"
        and min(number(entry(resource, "ca"), 1), number(entry(resource, "CA"), 1)) >= 1
        and all(name(mode) in ("Normal", "Compatible") for mode in listed(entry(resource, "BM")))
        and entry(resource, "SMask", "G") is None
    )
