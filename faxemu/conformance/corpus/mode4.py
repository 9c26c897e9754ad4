"""The valid streams of Mode 4: JBIG2, shared data and colour tags."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from faxemu.conformance.corpus import layers as make
from faxemu.conformance.corpus import octets as o
from faxemu.conformance.corpus.layers import CREAM, INKS, Text, colour, image, mask, shapes
from faxemu.conformance.corpus.pages import Layer, Page, Reading, Stripe
from faxemu.conformance.corpus.valid import BACK, FORE, Recipes, titled
from faxemu.t30.fields import Field

valid = Recipes()
LINE, OTHER_LINE = "FXXF-FX-XFFXF" * 3, "XFFFXXFX" * 4


def page(name: str, *stripes: Stripe, **options: Any) -> Page:
    return titled(name, 4, *stripes, coder=partial(make.in_jbig2, profile=2), **options)


def create(identity: int, scope: int, text: Text, long: bool = False) -> bytes:
    return o.sdmc(identity, scope, text.dictionaries[0], long)


def use(*identities: int) -> bytes:
    return o.sdmd(o.USE, *identities)


# JBIG2.


@valid.each("T.44 B.6.3", {f"profile {profile}": profile for profile in (1, 2, 3)})
def jbig2_generic_region(name: str, profile: int) -> Page:
    """The mask is one generic region of JBIG2, in {} of T.89."""
    coder = partial(make.in_jbig2, profile=profile)
    return titled(name, 4, Stripe(coder(shapes())), coder=coder)


@valid("T.44 B.6.1")
def jbig2_text(name: str) -> Page:
    """The mask is a text region, with its dictionary in the same layer."""
    return page(name, Stripe(Text(LINE, "FX").mask()))


@valid("T.44 B.5")
def jbig2_between_images(name: str) -> Page:
    """JBIG2 text selects between two ordinary images."""
    return page(name, Stripe(Text(LINE, "FX").mask(), image(1, BACK), image(3, FORE)))


# Shared data.


@valid("T.44 B.4")
def shared_for_a_layer(name: str) -> Page:
    """Two layers each create a dictionary for themselves, and use it."""
    first, second = Text(LINE, "FX"), Text("MRRM" * 8, "MR")
    one = first.mask(create(1, o.LAYER, first), use(1))
    return page(name, Stripe(one), Stripe(second.mask(create(2, o.LAYER, second), use(2))))


@valid("T.44 B.4")
def shared_for_a_stripe(name: str) -> Page:
    """Mask 4 uses the dictionary that the main mask of its stripe has created."""
    text = Text("FXXF" * 4, "FX")
    above = Text("XXFX" * 4, "FX", width=800).mask(use(1), number=4)
    above = replace(above, box=(900, 0, 800, make.ROWS))
    return page(name, Stripe(text.mask(create(1, o.STRIPE, text), use(1)), above))


@valid("T.44 B.4")
def shared_for_a_page(name: str) -> Page:
    """A later stripe uses the dictionary that an earlier one has created."""
    text = Text(LINE, "FX")
    first = Stripe(text.mask(create(1, o.PAGE, text), use(1)))
    return page(name, first, Stripe(Text(OTHER_LINE, "FX").mask(use(1))))


@valid("T.44 B.4")
def shared_for_the_document(name: str) -> list[Page]:
    """Pages 2 and 3 use the dictionary that page 1 has created."""
    first, later = Text(LINE, "FX"), Text(OTHER_LINE, "FX")
    return [
        page(name, Stripe(first.mask(create(1, o.GLOBAL, first), use(1)))),
        page(f"{name} 2", Stripe(later.mask(use(1)))),
        page(f"{name} 3", Stripe(first.mask(o.sdmd(o.USE | o.FORGET, 1)))),
    ]


@valid("T.44 B.6.4")
def shared_before_the_eop(name: str) -> list[Page]:
    """Page 1 creates a dictionary after its last stripe, for page 2."""
    text = Text(LINE, "FX")
    first = page(name, Stripe(make.in_jbig2(shapes(), 2)), last=[create(1, o.GLOBAL, text)])
    return [first, page(f"{name} 2", Stripe(text.mask(use(1))))]


PLACES = "after the TN", "between stripes", "after the SOSt", "between layers"


@valid.each("T.44 B.6.4", {place: at for at, place in enumerate(PLACES)})
def shared(name: str, place: int) -> Page:
    """The SDMc stands {}, and the last stripe uses its data."""
    text = Text(LINE, "FX")
    here = [(create(1, o.PAGE, text),) * (at == place) for at in range(len(PLACES))]
    main = replace(make.in_jbig2(shapes(), 2), before=here[2])
    above = make.overlay(4, FORE, partial(make.in_jbig2, profile=2))
    first = Stripe(main, replace(above, before=here[3]), before=here[1])
    return page(name, first, Stripe(text.mask(use(1))), first=here[0])


@valid("T.44 B.6.4.1")
def shared_with_extreme_ids(name: str) -> Page:
    """One SDMd uses two dictionaries, 0 and X'FFFFFFFF'. One SDMc has the optional length."""
    text, ids = Text("FAXMMXAF" * 4, "FA", "XM"), (0, 0xFFFFFFFF)
    made = [o.sdmc(n, o.PAGE, d, long=bool(n)) for n, d in zip(ids, text.dictionaries, strict=True)]
    return page(name, Stripe(text.mask(use(*ids))), first=made)


@valid("T.44 B.6.4.2")
def shared_and_forgotten(name: str) -> Page:
    """Of three dictionaries, one is forgotten unused, one after its use, and one at the end."""
    unused, first, second = Text("Q", "QZ"), Text(LINE, "FX"), Text("MRRM" * 8, "MR")
    made = [create(n, o.GLOBAL, text) for n, text in enumerate((unused, first, second), 1)]
    one = Stripe(first.mask(o.sdmd(o.USE | o.FORGET, 2)), before=[o.sdmd(o.FORGET, 1)])
    return page(name, one, Stripe(second.mask(use(3))), first=made, last=[o.sdmd(o.FORGET, 3)])


@valid("T.44 B.6.4.2")
def shared_use_before_the_slc(name: str) -> Page:
    """An SDMd before an SLC applies to the layer that follows."""
    text = Text(LINE, "FX")
    layer = text.mask(use(1))
    layer = replace(layer, before=(use(1),), extras=layer.extras[1:])
    return page(name, Stripe(layer), first=[create(1, o.PAGE, text)])


# Colour tags.

LAB = np.array([list(ink) for ink in INKS])
INDICES = [bytes([index]) for index in range(16)]


def in_cielab(text: Text, **options: Any) -> Layer:
    return text.tags(0, INKS, o.srgb(LAB), **options)


def in_12_bits(text: Text) -> Layer:
    values = [row.astype(">u2").tobytes() for row in o.twelve_bits(LAB)]
    return text.tags(1, values, o.srgb(LAB), needs=[Field.TWELVE_BITS], size=2)


def in_own_gamut(text: Text) -> Layer:
    g3fax1 = o.g3fax(1, o.gamut(*o.WIDE_GAMUT))
    return text.tags(0, INKS, o.srgb(LAB, o.WIDE_GAMUT), g3fax1, needs=[Field.CUSTOM_GAMUT])


def in_own_light(text: Text) -> Layer:
    colours, g3fax2 = o.srgb(LAB, light="D65"), o.g3fax(2, b"\0D65")
    tags = text.tags(0, INKS, colours, g3fax2, needs=[Field.CUSTOM_ILLUMINANT])
    return replace(tags, readings=tags.readings | {Reading.ILLUMINANT})


def in_primaries(text: Text, interpreter: int, kind: str) -> Layer:
    colours = make.PRIMARIES[kind]
    return text.tags(interpreter, INDICES[: len(colours)], colours, run=1)


TAGS: dict[str, Callable[[Text], Layer]] = {
    "CIELAB": in_cielab,
    "CIELAB of 12 bits": in_12_bits,
    "their own gamut": in_own_gamut,
    "their own illuminant": in_own_light,
    "the long form of a run": partial(in_cielab, long=True),
    "a palette": lambda text: text.tags(32, INDICES[:5], o.srgb(LAB), o.palette(*INKS)),
    "RGB": partial(in_primaries, interpreter=16, kind="RGB"),
    "CMY": partial(in_primaries, interpreter=17, kind="CMY"),
    "CMYK": partial(in_primaries, interpreter=18, kind="CMYK"),
}


@valid.each("T.44 B.5.2, B.6.5", TAGS)
def tags_in(name: str, tags: Callable[[Text], Layer]) -> Page:
    """Colour tags are in {}. Where two symbols overlap, the later one's colour shows."""
    text = Text(LINE, "FX")
    return page(name, Stripe(text.mask(tagged=True), colour(1, CREAM), tags(text)))


@valid("T.44 B.5.2")
def tags_in_a_run_of_256(name: str) -> Page:
    """The first 256 symbols have one colour, which is too many for a count of one octet."""
    text = Text("HI" * 140, "HI", columns=3)
    return page(name, Stripe(text.mask(tagged=True), in_cielab(text, run=256)))


@valid("T.44 B.5")
def tags_over_an_image(name: str) -> Page:
    """Tagged symbols from a shared dictionary lie over a JPEG background."""
    text = Text(LINE, "FX")
    main = text.mask(create(1, o.PAGE, text), use(1), tagged=True)
    return page(name, Stripe(main, image(1, BACK, scale=2), in_cielab(text)))


@valid("T.44 B.5")
def tags_in_an_overlay(name: str) -> Page:
    """Layer 5 has the tags of mask 4, which is JBIG2 at an offset over a main mask in MH."""
    text, box = Text("FXXF-FX" * 3, "FX", width=800), (500, 20, 800, make.ROWS)
    above = text.mask(number=4, tagged=True), in_cielab(text, number=5)
    return titled(name, 4, Stripe(mask(height=96), *(replace(x, box=box) for x in above)))


@valid("T.44 Annex B, B.6.5.4")
def shared_palette(name: str) -> Page:
    """The palette of the colour tags is shared data."""
    text = Text(LINE, "FX")
    tags = text.tags(32, INDICES[:5], o.srgb(LAB), use(1))
    tags = replace(tags, readings=tags.readings | {Reading.SHARED_TABLES})
    first = [o.sdmc(1, o.PAGE, o.palette(*INKS))]
    return page(name, Stripe(text.mask(tagged=True), tags), first=first)
