"""The valid streams of Modes 1 to 3, and the table that all valid streams are entered in."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from faxemu.conformance.corpus import layers as make
from faxemu.conformance.corpus import octets as o
from faxemu.conformance.corpus.layers import (
    CREAM,
    PLUM,
    ROWS,
    SKY,
    WHOLE,
    WIDTH,
    colour,
    image,
    mask,
    overlay,
    shapes,
    virtual,
)
from faxemu.conformance.corpus.pages import MAIN_MASK, Layer, Page, Stripe
from faxemu.t30.fields import Field

V = TypeVar("V")
Built = Page | Sequence[Page]


@dataclass(frozen=True)
class Recipe:
    """A valid stream, which is not built until it is needed. `build` is given its name."""

    name: str
    clause: str
    summary: str
    build: Callable[[str], Built]

    def pages(self) -> Sequence[Page]:
        built = self.build(self.name)
        return [built] if isinstance(built, Page) else built


class Recipes(list[Recipe]):
    """A decorator that enters a function as a stream. Its docstring is the summary."""

    def __call__(self, clause: str) -> Callable[[Callable[[str], Built]], None]:
        return lambda build: self._add(build.__name__, clause, build.__doc__, build)

    def each(
        self, clause: str, cases: Mapping[str, V]
    ) -> Callable[[Callable[[str, V], Built]], None]:
        """A stream for each case. Its key ends the name, and stands for {} in the summary."""

        def add_all(build: Callable[[str, V], Built]) -> None:
            def bound(value: V) -> Callable[[str], Built]:
                return lambda name: build(name, value)

            for key, value in cases.items():
                summary = (build.__doc__ or "").format(key)
                self._add(f"{build.__name__} {key}", clause, summary, bound(value))

        return add_all

    def _add(
        self, name: str, clause: str, summary: str | None, build: Callable[[str], Built]
    ) -> None:
        self.append(Recipe(slug(name), clause, summary or "", build))


def slug(words: str) -> str:
    return words.lower().translate(str.maketrans("_ ", "--", ".,"))


def titled(
    name: str, mode: int, *stripes: Stripe, coder: make.MaskCoder = make.in_mh, **options: Any
) -> Page:
    """Under a stripe with its name, by which a printout is known. `coder` is the main mask's."""
    main = stripes[0].layers[MAIN_MASK]
    bits = make.lettering(f" {name}", stripes[0].width, 3 * main.dpi // 200)
    return Page(mode, [Stripe(replace(coder(bits), dpi=main.dpi)), *stripes], **options)


valid = Recipes()
MODES = {f"Mode {mode}": mode for mode in (1, 2, 3, 4)}
WITH_AND_WITHOUT_SLC = {"Mode 1": 1, "Mode 2": 2}
BACK, FORE = (200, 8, 640, 48), (700, 16, 560, 32)


def three_layers() -> Stripe:
    return Stripe(mask(), image(1, BACK, base=CREAM, scale=2), image(3, FORE, base=o.BLUE))


# Black and white.


@valid.each("T.4 H.5.5.2", MODES)
def mrcbw(name: str, mode: int) -> Page:
    """An MRCbw page in {}, with its mask in MH."""
    return titled(name, mode, Stripe(mask()))


BASIC_CODERS: dict[str, make.MaskCoder] = {
    "MR": make.in_mr,
    "MMR": make.in_mmr,
    "T.85": make.in_t85,
}
MASK_CODERS: dict[str, make.MaskCoder] = BASIC_CODERS | {
    "MH with fill": partial(make.in_t4, min_row_bits=400),
    "MH without RTC": partial(make.in_t4, end_marker=False),
    "MR with K of 1": partial(make.in_t4, scheme="mr", k=1),
    "MMR without EOFB": partial(make.in_t4, scheme="mmr", end_marker=False),
    "T.85 with two lines": partial(make.in_t85, two_line=True, typical=False),
    "T.85 with L0 of 7": partial(make.in_t85, stripe_rows=7, reset=True),
    "T.85 with NEWLEN": partial(make.in_t85, announced_height=1000),
}


@valid.each("T.44 Table 1, T.4 H.5", BASIC_CODERS)
def mode_1_mask_in(name: str, coder: make.MaskCoder) -> Page:
    """The mask of Mode 1 is in {}."""
    return titled(name, 1, Stripe(coder(shapes())), coder=coder)


@valid.each("T.44 Table 1, A.9.5", MASK_CODERS)
def mask_in(name: str, coder: make.MaskCoder) -> Page:
    """The mask of Mode 2 is in {}."""
    return titled(name, 2, Stripe(coder(shapes())), coder=coder)


@valid("T.44 A.9.5")
def mask_of_extremes(name: str) -> Page:
    """Stripes that are all black, all white and noise, whose data holds X'FFD9' by chance."""
    black, noise = np.ones((16, WIDTH), bool), o.pattern(height=8, seed=106)
    stripes = (Stripe(make.in_mmr(bits)) for bits in (black, ~black, noise))
    return titled(name, 2, *stripes, coder=make.in_mmr)


@valid("T.4 H.6")
def mrcbw_overlays(name: str) -> Page:
    """Masks 4 and 6 of an MRCbw page add black, each in a coder and place of its own."""
    first, second = overlay(4, (100, 4, 501, 31), make.in_mmr), overlay(6, (1203, 30, 525, 34))
    return titled(name, 3, Stripe(mask(), first, second))


@valid.each("T.4 H.5.1", {f"{dpi} dpi": dpi for dpi in (300, 400, 600, 1200)})
def mrcbw_at(name: str, dpi: int) -> Page:
    """The main mask has {}."""
    return titled(name, 2, Stripe(mask(WIDTH * dpi // 200, dpi=dpi)))


@valid.each("T.4 H.5.2", {"B4": 2048, "A3": 2432})
def width(name: str, pixels: int) -> Page:
    """The page is as wide as {}."""
    return titled(name, 1, Stripe(mask(pixels)))


# Stripes.

STRIPES: dict[str, Callable[[], Stripe]] = {
    "three layers": three_layers,
    "mask and background": lambda: Stripe(mask(), image(1, BACK, base=SKY), colour(3, o.RED)),
    "mask and foreground": lambda: Stripe(mask(), colour(1, CREAM), image(3, FORE, base=o.GREEN)),
    "mask and two colours": lambda: Stripe(mask(), colour(1, SKY), colour(3, o.RED)),
    "background alone": lambda: Stripe(virtual(), image(1, BACK, base=SKY)),
    "one colour": lambda: Stripe(virtual(), colour(1, o.GREEN)),
}


@valid.each("T.44 6, 9.3", STRIPES)
def mode_1(name: str, stripe: Callable[[], Stripe]) -> Page:
    """A stripe of Mode 1 has {}."""
    return titled(name, 1, stripe())


@valid.each("T.44 A.6, A.9.3", STRIPES)
def mode_2(name: str, stripe: Callable[[], Stripe]) -> Page:
    """A stripe of Mode 2 has {}."""
    return titled(name, 2, stripe())


@valid.each("T.44 6, Figure 8", MODES)
def mixed_stripes(name: str, mode: int) -> Page:
    """Six types of stripe follow each other in {}. None inherits a colour from the last."""
    return titled(name, mode, *(stripe() for stripe in STRIPES.values()), Stripe(mask()))


@valid.each("T.44 6.3, 9.3", WITH_AND_WITHOUT_SLC)
def foreground_alone(name: str, mode: int) -> Page:
    """With only a foreground, in {}, the mask is fixed to 1 and the base colour fills the rest."""
    stripes = Stripe(virtual(), colour(3, PLUM)), Stripe(virtual(), image(3, FORE, base=SKY))
    return Page(mode, stripes)


@valid("T.44 9.2.1")
def no_mask_at_100_dpi(name: str) -> Page:
    """A page without a mask has the resolution of its image."""
    return Page(1, [Stripe(virtual(864, dpi=100), image(1, (0, 0, 864, ROWS), dpi=100))])


@valid("T.44 A.9.3")
def virtual_mask_undeclared(name: str) -> Page:
    """A virtual mask has an SLC, but no bit in the type of stripe."""
    return titled(name, 2, Stripe(replace(virtual(), is_declared=False), image(1, BACK)))


@valid.each("T.4 H.5.3", WITH_AND_WITHOUT_SLC)
def stripe_heights(name: str, mode: int) -> Page:
    """Stripes of 1, 2, 255 and 257 lines in {}. One of a single layer has no limit."""
    return titled(name, mode, *(Stripe(mask(height=height)) for height in (1, 2, 255, 257)))


@valid("T.44 9.2")
def many_stripes(name: str) -> Page:
    """260 stripes of one line each."""
    return titled(name, 1, *(Stripe(make.in_mh(row[None])) for row in shapes(height=260)))


@valid("T.44 9.2")
def one_line(name: str) -> Page:
    """The page is one stripe of one line."""
    return Page(1, [Stripe(mask(height=1))])


@valid.each("T.4 H.5.3", {"256 lines": 256, "257 lines": 257})
def two_layers_of(name: str, height: int) -> Page:
    """A stripe of two layers has {}. More than 256 need bit 95."""
    return titled(name, 1, Stripe(mask(height=height), image(1, (64, 0, 256, height))))


# Offsets and resolutions.

PLACES = {
    "odd places": ((201, 7, 333, 41), (1001, 13, 417, 29)),
    "the far corner": ((WIDTH - 400, ROWS - 40, 400, 40), (WIDTH - 800, ROWS - 48, 800, 48)),
    "a line and a column": ((0, 4, WIDTH, 1), (WIDTH - 1, 0, 1, ROWS)),
    "the whole stripe": (WHOLE, WHOLE),
}


@valid.each("T.44 7.2, 7.3", PLACES)
def mode_1_images_in(name: str, boxes: tuple[o.Box, o.Box]) -> Page:
    """In Mode 1, the background and foreground take {}."""
    return titled(name, 1, Stripe(mask(), image(1, boxes[0]), image(3, boxes[1])))


@valid.each("T.44 A.7.2, A.7.3", PLACES)
def mode_2_images_in(name: str, boxes: tuple[o.Box, o.Box]) -> Page:
    """In Mode 2, the background and foreground take {}."""
    return titled(name, 2, Stripe(mask(), image(1, boxes[0]), image(3, boxes[1])))


@valid.each("T.44 7.2, 7.3", WITH_AND_WITHOUT_SLC)
def coarse_image_at_odd_offset(name: str, mode: int) -> Page:
    """In {}, the offset of a layer at 100 dpi counts in pixels of the mask."""
    return titled(name, mode, Stripe(mask(), image(1, (301, 9, 602, 46), scale=2)))


# The mode, the main mask's resolution, and how much coarser the background and foreground are.
RESOLUTIONS = {
    "300, 100 and 300 dpi": (2, 300, 3, 1),
    "400, 100 and 200 dpi": (1, 400, 4, 2),
    "400, 200 and 400 dpi": (2, 400, 2, 1),
    "600, 100 and 300 dpi": (2, 600, 6, 2),
    "600, 200 and 600 dpi": (1, 600, 3, 1),
}


@valid.each("T.44 7.1, T.4 H.5.1", RESOLUTIONS)
def layers_at(name: str, case: tuple[int, int, int, int]) -> Page:
    """The mask, background and foreground have {}."""
    mode, dpi, back_scale, fore_scale = case
    back = image(1, (204, 12, 960, 48), scale=back_scale, dpi=dpi)
    fore = image(3, (900, 6, 720, 48), scale=fore_scale, dpi=dpi)
    return titled(name, mode, Stripe(mask(WIDTH * dpi // 200, dpi=dpi), back, fore))


# Image coders.

IMAGE_CODERS: dict[str, make.ImageCoder] = {
    "grey JPEG": make.grey_jpeg,
    "JPEG without subsampling": make.as_jpeg(Field.FULL_CHROMA, subsampling=0),
    "JPEG with restarts": make.as_jpeg(restart_marker_blocks=7),
    "JPEG with own tables": make.as_jpeg(optimize=True),
    "JPEG without tables": make.as_jpeg(Field.PREFERRED_HUFFMAN, edit=o.without_huffman_tables),
    "JPEG with DNL": make.as_jpeg(edit=o.with_height_in_dnl),
    "JPEG with EOP in a comment": make.as_jpeg(extra=o.foreign(0xFE, o.EOP + o.sost("02"))),
    "JPEG of 12 bits": make.jpeg_of_12_bits,
    "JPEG with own gamut": make.jpeg_in_own_gamut,
    "T.851": make.as_t851,
    "T.43": make.as_t43(),
    "T.43 of 12 bits": make.as_t43(Field.TWELVE_BITS, bits=12),
    "T.43 plane by plane": make.as_t43(Field.PLANE_INTERLEAVE, plane_interleave=True),
    "grey T.43": make.grey_t43,
    "T.43 with palette": make.indexed_t43("PALETTE_8"),
    **{f"T.43 {kind}": make.indexed_t43(kind) for kind in make.PRIMARIES},
}


@valid.each("T.44 Table 2, 9.5", IMAGE_CODERS)
def images_in(name: str, coder: make.ImageCoder) -> Page:
    """Both images are {}. Mode 1 gives them no length, so each must be read to its end."""
    back, fore = image(1, (200, 8, 400, 48), coder), image(3, (700, 16, 400, 32), coder)
    return titled(name, 1, Stripe(mask(), back, fore))


@valid("T.44 9.2.1")
def jpeg_and_t43(name: str) -> Page:
    """The two image coders take turns as background and foreground."""
    planes = make.indexed_t43("PALETTE_8")
    first = Stripe(mask(), image(1, BACK), image(3, FORE, planes))
    return titled(name, 2, first, Stripe(mask(), image(1, BACK, planes), image(3, FORE)))


@valid("T.44 (2005) Table 2")
def images_in_ycc(name: str) -> Page:
    """The images and their base colours are YCC."""
    back = image(1, BACK, make.ycc_jpeg, base=b"\xe0\x70\x88")
    return Page(2, [Stripe(mask(), back, image(3, FORE, make.ycc_jpeg, base=b"\x40\xb0\x70"))])


# Base colours.

BASE_COLOURS = {
    "reversed": (o.BLACK, o.WHITE),
    "grey": (b"\xd0\x80\x60", b"\x50\x80\x60"),
    "the same": (o.GREEN, o.GREEN),
}


@valid.each("T.44 9.3, T.4 H.5.5.2", BASE_COLOURS)
def base_colours(name: str, colours: tuple[bytes, bytes]) -> Page:
    """The base colours are {}. An MRCbw reader still shows black on white."""
    return titled(name, 1, Stripe(mask(), colour(1, colours[0]), colour(3, colours[1])))


@valid.each("T.44 9.2.2.1", WITH_AND_WITHOUT_SLC)
def gamut(name: str, mode: int) -> Page:
    """In {}, OMSg applies to the base colours, and not to coded data."""
    stripe = Stripe(mask(), image(1, BACK, base=b"\xd0\x70\x90"), colour(3, b"\x70\xb0\x60"))
    return Page(mode, [stripe], gamut=o.WIDE_GAMUT)


@valid("T.44 9.2.2")
def default_gamut_and_illuminant(name: str) -> Page:
    """OMSg and OMSi state the defaults, which needs no bit of the DCS."""
    return titled(name, 1, three_layers(), gamut=o.DEFAULT_GAMUT, light="D50")


@valid("T.44 9.2.2.2")
def illuminant_d65(name: str) -> Page:
    """OMSi names D65 for the base colours."""
    return titled(name, 2, three_layers(), light="D65")


# More than three layers.


@valid.each("T.44 A.6.4, Table 3", {f"{count} layers": count for count in (5, 7, 9, 17)})
def stripe_of(name: str, count: int) -> Page:
    """A stripe has {}, each pair over the last. Above seven, its type has further octets."""
    layers = [mask(), colour(1, CREAM), colour(3, o.BLACK)]
    for pair, number in enumerate(range(4, count, 2)):
        box = 60 + 200 * pair, 3 * pair, 300, 40
        layers += overlay(number, box), colour(number + 1, make.INKS[pair % len(make.INKS)], box)
    return titled(name, 3, Stripe(*layers))


OVERLAYS: dict[str, Callable[[], Sequence[Layer]]] = {
    "beyond its mask": lambda: [overlay(4, (400, 4, 500, 40)), image(5, FORE, base=o.RED)],
    "within its mask": lambda: [overlay(4, (600, 4, 800, 56)), image(5, FORE, base=o.RED)],
    "without a mask": lambda: [image(5, FORE)],
}


@valid.each("T.44 A.7.4", OVERLAYS)
def overlay_image(name: str, layers: Callable[[], Sequence[Layer]]) -> Page:
    """Layer 5 lies {}. A mask selects the image or its base colour; elsewhere it shows whole."""
    return titled(name, 3, Stripe(mask(), *layers()))


@valid("T.44 A.7.1")
def coarse_overlay(name: str) -> Page:
    """Under a main mask at 400 dpi, mask 4 has 200 dpi and its image 100."""
    box = 801, 7, 1200, 48
    above = overlay(4, box, scale=2, dpi=400), image(5, box, scale=4, dpi=400)
    return titled(name, 3, Stripe(mask(2 * WIDTH, dpi=400), *above))


# Syntax that changes nothing in the picture.

UNKNOWN = o.segment(200, o.EOP + o.sost("02"))
SYNTAX: dict[str, tuple[int, dict[str, Any]]] = {
    "version 0": (1, {"version": 0}),
    "fill in Mode 1": (1, {"fill": 3}),
    "fill in Mode 2": (2, {"fill": 1}),
    "optional lengths": (2, {"long": True}),
    "extension octets in Mode 1": (1, {"spare": 1}),
    "extension octets in Mode 2": (2, {"spare": 2}),
    "unknown segments": (1, {"first": [UNKNOWN, o.segment(254), o.segment(14, b"\0", True)]}),
}


@valid.each("T.44 9.1, 9.2", SYNTAX)
def syntax_with(name: str, case: tuple[int, dict[str, Any]]) -> Page:
    """A page with {} looks the same as one without."""
    mode, options = case
    return titled(name, mode, three_layers(), Stripe(mask()), **options)


@valid("T.44 A.9.1, A.9.5")
def foreign_encoder_segment(name: str) -> Page:
    """Another maker's APP7 segment stands between an SLC and its EOH."""
    return titled(name, 2, Stripe(make.noting(mask(), o.foreign(0xE7, b"ACME\0" + o.EOP))))


# Where the EOP ends, counted from the edge of an ECM frame of 256 octets; and the nulls after it.
ENDINGS = {
    "one null": (-100, 1),
    "nulls to the end of the frame": (-100, 100),
    "255 nulls": (1, 255),
    "the end of a frame": (0, 0),
    "EOP across two frames": (2, 0),
}


@valid.each("T.4 H.5", ENDINGS)
def ends_with(name: str, ending: tuple[int, int]) -> Page:
    """The page ends with {}."""
    page = titled(name, 1, Stripe(mask()), first=[o.segment(200)])
    filler = o.segment(200, bytes((ending[0] - len(page.octets())) % 256))
    return replace(page, first=[filler], padding=ending[1])


@valid("T.44 9.2")
def segment_longer_than_a_block(name: str) -> Page:
    """An unknown segment of over 65,535 octets needs the optional length, and a second block."""
    return titled(name, 1, Stripe(mask()), first=[o.segment(200, bytes(65_536), long=True)])
