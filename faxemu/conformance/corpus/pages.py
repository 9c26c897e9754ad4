"""A page made of layers whose pixels are known, since they were there before they were coded.

From it come the stream, the DCS that it needs, and what a receiver must draw. The drawing follows
the words of T.44 A.7.4, and shares nothing with our decoder or renderer.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from faxemu.codecs.image import Bitmap, Pixels
from faxemu.conformance.corpus import octets as o
from faxemu.t30 import fields
from faxemu.t30.capabilities import SQUARE_FIELDS, Extension
from faxemu.t30.fields import Bits, Field

BACKGROUND, MAIN_MASK, FOREGROUND = 1, 2, 3
WIDTHS_AT_100_DPI = {"00": 864, "10": 1024, "01": 1216}  # by DCS bits 17 and 18
DEFAULT_STRIPE_LIMIT = 256


class Reading(StrEnum):
    """What a stream takes for granted that the texts at hand do not settle."""

    SLC = "slc-layout"
    TYPE_BIT = "type-bit"
    MASK_FRAMING = "mask-framing"
    T45 = "t45-layout"
    T89 = "t89-profiles"
    Q15 = "q15-coder"
    YCC = "ycc"
    ILLUMINANT = "illuminant"
    PRIMARIES = "primaries"
    SHARED_TABLES = "shared-tables"
    RULE = "rule"


READINGS = {
    Reading.SLC: "The sizes and units of the SLC's fields (A.9.5.1) follow one other program.",
    Reading.TYPE_BIT: "Whether a layer without coded data sets its bit in the type of stripe.",
    Reading.MASK_FRAMING: "A mask in MH, MR or MMR may have fill, and may lack RTC or EOFB.",
    Reading.T45: "The layout of T.45 data follows one other program.",
    Reading.T89: "Which JBIG2 tools each profile of T.89 has, and that there is no file header.",
    Reading.Q15: "The Q15 coder of T.851 is rebuilt from its prose, and has met no other's stream.",
    Reading.YCC: "The YCC coders of T.44 (2005) follow one other program, and are taken as sYCC.",
    Reading.ILLUMINANT: "Any light but D50 is for further study. Its white is drawn as white.",
    Reading.PRIMARIES: "T.43 only names the colours of one bit. They are drawn as those of sRGB.",
    Reading.SHARED_TABLES: "Annex B suggests sharing a palette, but gives that data no layout.",
    Reading.RULE: "The clause of the rule was not at hand, or the text contradicts itself.",
}


def selecting(*named: Field) -> Bits:
    return dict.fromkeys(named, True)


@dataclass(frozen=True, eq=False)
class Layer:
    """`content` is what the data codes, at the main mask's resolution: bits, or sRGB pixels."""

    number: int
    coder: bytes
    box: o.Box
    data: bytes = b""
    content: o.Samples | None = None
    dpi: int = 200
    base: bytes = bytes(3)
    before: tuple[bytes, ...] = ()  # segments before its SLC
    extras: tuple[bytes, ...] = ()  # and between its SLC and EOH
    needs: Mapping[Field, bool | str] = field(default_factory=dict)  # of the DCS
    readings: frozenset[Reading] = frozenset()
    is_declared: bool = True  # by its bit in the type of stripe

    @property
    def is_mask(self) -> bool:
        return self.number % 2 == 0

    @property
    def place(self) -> tuple[slice, slice]:
        x, y, width, height = self.box
        return slice(y, y + height), slice(x, x + width)


class Stripe:
    """The layers in the order of transmission. The first is the main mask, coded or virtual."""

    def __init__(self, *layers: Layer, before: Sequence[bytes] = ()) -> None:
        self.layers = {layer.number: layer for layer in layers}
        self.before = before
        _, _, self.width, self.height = layers[0].box

    def kind(self, mode: int, spare: int = 0) -> bytes:
        """The type of stripe. In Mode 1 a bit announces data, or else the stripe's one colour."""
        named = [n for n, layer in self.layers.items() if layer.is_declared]
        if mode == 1:
            named = [n for n, layer in self.layers.items() if layer.data] or named[-1:]
        return _flags((number - 1 for number in named), spare)

    def masks(self) -> o.Bits:
        """Black wherever a coded mask is 1, which is all that an MRCbw reader sees."""
        black = np.zeros((self.height, self.width), bool)
        for layer in self.layers.values():
            if layer.is_mask and layer.content is not None:
                black[layer.place] |= layer.content
        return black


@dataclass(frozen=True, eq=False)
class Page:
    mode: int
    stripes: Sequence[Stripe]
    version: int = 1
    gamut: Sequence[int] | None = None  # of the base colours, in OMSg
    light: str | None = None  # of the base colours, in OMSi
    first: Sequence[bytes] = ()  # segments after those
    last: Sequence[bytes] = ()  # and before the EOP
    fill: int = 0  # octets of X'FF' before each marker segment (9.1)
    long: bool = False  # SOSt, SLC and EOH have the optional length
    spare: int = 0  # extension octets that say nothing, after the coders and each type of stripe
    padding: int = 0  # nulls after the EOP

    @property
    def dpi(self) -> int:
        return self.stripes[0].layers[MAIN_MASK].dpi

    @property
    def layers(self) -> list[Layer]:
        return [layer for stripe in self.stripes for layer in stripe.layers.values()]

    @property
    def is_bilevel(self) -> bool:
        return all(layer.is_mask for layer in self.layers)

    @property
    def has_coded_mask(self) -> bool:
        return any(layer.is_mask and layer.data for layer in self.layers)

    def octets(self) -> bytes:
        masks, images = (
            _flags((x.coder[1] for x in self.layers if x.data and x.is_mask is kind), self.spare)
            for kind in (True, False)
        )
        width = self.stripes[0].width
        header = o.sop(self.mode, masks.hex(), images.hex(), self.dpi, width, self.version)
        body = b"".join(b"\xff" * self.fill + part for part in (*self._segments(), o.EOP))
        return header + o.TN + body + bytes(self.padding)

    def _segments(self) -> Iterator[bytes]:
        """Each with the coded data that follows it."""
        yield from [o.segment(10, o.gamut(*self.gamut))] if self.gamut else []
        yield from [o.segment(11, self.light.encode().rjust(4, b"\0"))] if self.light else []
        yield from self.first
        for stripe in self.stripes:
            yield from stripe.before
            kind = stripe.kind(self.mode, self.spare)
            if self.mode == 1:
                yield _in_mode_1(stripe, kind)
                continue
            yield o.segment(1, kind, self.long)
            for x in stripe.layers.values():
                # The SLC of colour tags has neither place nor resolution (B.6.5).
                box, dpi = ((0, 0, 0, 0), 0) if x.coder == o.T45 else (x.box, x.dpi)
                yield from (*x.before, o.slc(x.number, x.coder, box, dpi, x.base, self.long))
                yield from (*x.extras, o.eoh(x.data, self.long))
        yield from self.last

    def picture(self) -> Bitmap | Pixels:
        if self.is_bilevel:
            return self.mrcbw_picture()
        return np.vstack([self._draw(stripe) for stripe in self.stripes])

    def mrcbw_picture(self) -> Bitmap:
        return Bitmap.from_array(np.vstack([stripe.masks() for stripe in self.stripes]))

    def _draw(self, stripe: Stripe) -> Pixels:
        """Each image layer in turn, from the lowest, where its mask selects it."""
        canvas = self._spread(stripe, BACKGROUND)
        coded = {number for number, layer in stripe.layers.items() if layer.data}
        for number in sorted({number | 1 for number in stripe.layers} - {BACKGROUND}):
            image, mask = stripe.layers.get(number), stripe.layers.get(number - 1)
            shown = np.zeros(canvas.shape[:2], bool)
            if image and image.data:  # where it has no mask, an image is drawn on top
                shown[image.place] = True
            if mask and mask.data:
                shown[mask.place] = mask.content
            elif image and number == FOREGROUND and BACKGROUND not in coded:
                shown[:] = True  # the mask of a foreground alone is fixed to 1 (9.3)
            np.copyto(canvas, self._spread(stripe, number), where=shown[..., None])
        return canvas

    def _spread(self, stripe: Stripe, number: int) -> Pixels:
        """An image layer all over the stripe: its image, and elsewhere its base colour."""
        layer = stripe.layers.get(number)
        pixels = np.empty((stripe.height, stripe.width, 3), np.uint8)
        pixels[:] = 255 if number == BACKGROUND else 0
        if layer and layer.coder == o.YCC_JPEG:
            pixels[:] = np.rint(o.srgb_of_ycc(np.array(list(layer.base))))
        elif layer:
            space = self.gamut or o.DEFAULT_GAMUT, self.light or "D50"
            pixels[:] = np.rint(o.srgb(layer.base, *space))
        if layer and layer.content is not None:
            pixels[layer.place] = layer.content
        return pixels

    def needs(self, *, mrcbw: bool = False) -> Bits:
        """The bits of the DCS. With `mrcbw`, for a reader that skips the image layers."""
        in_colour = not (mrcbw or self.is_bilevel)
        paper = fields.code_of(WIDTHS_AT_100_DPI, self.stripes[0].width * 100 // self.dpi)
        bits = selecting(Field.ECM, Field.INCH) | {Field.WIDTH: paper}
        bits[Field.MRC_MODE] = fields.code_of(fields.MRC_MODES, self.mode)
        for layer in self.layers:
            if layer.is_mask or in_colour:
                bits |= layer.needs
                bits |= selecting(*SQUARE_FIELDS[layer.dpi][: 1 + in_colour])
        if any(_needs_page_stripes(stripe) for stripe in self.stripes):
            bits[Field.PAGE_STRIPES] = True
        if any(part[4:8] == b"MRC\3" for part in self._segments()):
            bits[Field.SHARED_MEMORY] = "01"
        return bits | selecting(*self._base_colour_needs()) if in_colour else bits

    def _base_colour_needs(self) -> Iterator[Field]:
        yield Field.JPEG  # colour MRC always has it (T.4 H.5.5)
        neutral = bytes((self.gamut or o.DEFAULT_GAMUT)[2::2])
        if any(not layer.is_mask and layer.base[1:] != neutral for layer in self.layers):
            yield Field.COLOUR
        if self.gamut not in (None, o.DEFAULT_GAMUT):
            yield Field.CUSTOM_GAMUT
        if self.light not in (None, "D50"):
            yield Field.CUSTOM_ILLUMINANT

    def readings(self) -> set[Reading]:
        found = {reading for layer in self.layers for reading in layer.readings}
        if self.mode > 1:
            found.add(Reading.SLC)
        for stripe in self.stripes:
            has_data = [bool(layer.data) for layer in stripe.layers.values()]
            if not (all(has_data) if self.mode > 1 else any(has_data)):
                found.add(Reading.TYPE_BIT)
        return found | ({Reading.ILLUMINANT} if self.light not in (None, "D50") else set())

    @property
    def extensions(self) -> Extension:
        """What the two ends must have agreed on in NSF and NSS."""
        return Extension.T851 if Reading.Q15 in self.readings() else Extension.NONE


def needs_of(pages: Sequence[Page], *, mrcbw: bool = False) -> Bits:
    """The one DCS under which all the pages go."""
    return {bit: value for page in pages for bit, value in page.needs(mrcbw=mrcbw).items()}


def _needs_page_stripes(stripe: Stripe) -> bool:
    coded = sum(bool(layer.data) for layer in stripe.layers.values())
    return coded > 1 and stripe.height > DEFAULT_STRIPE_LIMIT


def _flags(bits: Iterable[int], spare: int) -> bytes:
    """Seven flags to an octet, whose top bit announces another (Tables 1 to 3)."""
    value = sum(1 << bit for bit in set(bits))
    count = max(1, (value.bit_length() + 6) // 7) + spare
    return bytes(value >> 7 * at & 0x7F | 0x80 * (at + 1 < count) for at in range(count))


def _in_mode_1(stripe: Stripe, kind: bytes) -> bytes:
    nowhere = 0, 0, 0, 0
    back = stripe.layers.get(BACKGROUND) or Layer(BACKGROUND, o.COLOUR_ONLY, nowhere, base=o.WHITE)
    fore = stripe.layers.get(FOREGROUND) or Layer(FOREGROUND, o.COLOUR_ONLY, nowhere, base=o.BLACK)
    offsets, mask = (*back.box[:2], *fore.box[:2]), stripe.layers[MAIN_MASK].data
    start = o.mode_1_stripe(kind.hex(), mask, back.base, fore.base, offsets, stripe.height)
    return start + back.data + fore.data
