"""What Annex B asks of shared data, JBIG2 masks and colour tags."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from faxemu.codecs import jbig2, t42, t43, t45, t851
from faxemu.codecs.image import ColourOptions
from faxemu.codecs.t43.header import BASIC_PALETTE_BITS
from faxemu.errors import DecodeError
from faxemu.findings import Finding, Rule
from faxemu.mrc.colours import tag_colours, tag_space
from faxemu.mrc.layers import Mask
from faxemu.mrc.options import MrcOptions
from faxemu.mrc.reader import Fields
from faxemu.mrc.shared import read_sdmc, read_sdmd, sdmd
from faxemu.mrc.stream import (
    NO_COLOUR,
    NOWHERE,
    TAGS_FOLLOW,
    Disposition,
    Ident,
    Interpreter,
    Layer,
    PageStream,
    Stripe,
    find,
)

BASE_PROFILE, TAGS_PROFILE = 1, 2
TAGS_BIT = TAGS_FOLLOW.bit_length() - 1

_LAB_OCTETS = {Interpreter.LAB_8: 1, Interpreter.LAB_12: 2}  # of a component
_GREY_TOLERANCE = 2  # between the channels of a neutral colour in sRGB


def check_sharing(page: PageStream, assigned: set[int], earlier: set[int]) -> Iterator[Finding]:
    """`assigned` has the IDs of the document so far, and gains those of this page.

    `earlier` has those from before the last DCS, which may or may not have begun a new document.
    """
    for segment in page.segments():
        with suppress(DecodeError):  # the shared memory reports a segment that is too short
            if segment.ident == Ident.SDMc:
                identity, _, _ = read_sdmc(segment)
                if identity in assigned:
                    text = f"shared data {identity} is defined again"
                    yield Finding.of(Rule.MRC_SHARED_REDEFINED, text, segment.offset)
                elif identity in earlier:
                    text = f"shared data {identity} is defined again after a new DCS"
                    yield Finding.of(Rule.MRC_SHARED_REDEFINED, text, segment.offset, is_note=True)
                assigned.add(identity)
            elif segment.ident == Ident.SDMd:
                disposition, identities = read_sdmd(segment)
                if not 0 < disposition <= Disposition.USE | Disposition.FORGET:
                    text = f"an SDMd has the disposition {disposition:02X}"
                    yield Finding.of(Rule.MRC_SHARED_DISPOSITION, text, segment.offset)
                if surplus := len(segment.payload) - len(sdmd(disposition, identities).payload):
                    text = f"an SDMd has {surplus} octets too many"
                    yield Finding.of(Rule.MRC_LENGTH, text, segment.offset)


def t88_options(layer: Layer) -> list[int]:
    """The bits that are set in the layer's JB2e (Table B.1)."""
    with suppress(DecodeError):
        if segment := find(layer.extras, "JB2e"):
            return Fields(segment).flags()
    return []


def profiles_of(layer: Layer) -> list[int]:
    return [bit + 1 for bit in t88_options(layer) if bit < TAGS_BIT]


def is_coded_in(layer: Layer | None, name: str) -> bool:
    return layer is not None and layer.coder is not None and layer.coder.name == name


def check_jb2e(layer: Layer, stripe: Stripe, options: MrcOptions | None) -> Iterator[Finding]:
    if not is_coded_in(layer, "jbig2"):
        if find(layer.extras, "JB2e"):
            yield Finding.of(Rule.MRC_JB2E, "it has a JB2e, but is not JBIG2")
        return
    profiles, has_flag = profiles_of(layer), TAGS_BIT in t88_options(layer)
    if not find(layer.extras, "JB2e"):
        yield Finding.of(Rule.MRC_JB2E, "no JB2e names its profile")
    elif not profiles:
        if not (options and options.jbig2_unrestricted):
            text = "its JB2e names no profile, so only a receiver of all JBIG2 can read it"
            yield Finding.of(Rule.MRC_JBIG2_UNRESTRICTED, text, is_note=options is None)
    elif options and not set(profiles) & {BASE_PROFILE, options.jbig2_profile}:
        text = f"it has profile {profiles[0]}, and the DCS says {options.jbig2_profile}"
        yield Finding.of(Rule.DCS_JBIG2_PROFILE, text)
    if has_flag and TAGS_PROFILE not in profiles:
        yield Finding.of(Rule.MRC_TAGS_PROFILE, "colour tags are announced without profile 2")
    if has_flag != is_coded_in(stripe.layer(layer.number + 1), "t45"):
        text = "are announced, but do not follow" if has_flag else "follow unannounced"
        yield Finding.of(Rule.MRC_TAGS_FLAG, f"colour tags {text}")


def check_tools(layer: Layer, mask: Mask) -> Iterator[Finding]:
    """Whatever two terminals have agreed on, a JB2e must not name a profile that is exceeded."""
    profiles = profiles_of(layer)
    if not profiles or not set(profiles) <= jbig2.PROFILE_TOOLS.keys():
        return
    beyond = mask.tools.difference(*(jbig2.PROFILE_TOOLS[profile] for profile in profiles))
    if beyond:
        text = f"it names JBIG2 profile {profiles[0]}, but uses {', '.join(sorted(beyond))}"
        yield Finding.of(Rule.MRC_JBIG2_TOOLS, text)


def check_tags(layer: Layer, stripe: Stripe, mask: Mask | None) -> Iterator[Finding]:
    """The header of a T.45 layer, and its mask."""
    if (layer.resolution, layer.box, layer.base_colour) != (0, NOWHERE, NO_COLOUR):
        yield Finding.of(Rule.MRC_TAGS_SLC, "its SLC gives a resolution, size, colour or offset")
    if not is_coded_in(stripe.layer(layer.number - 1), "jbig2"):
        yield Finding.of(Rule.MRC_TAGS_MASK, "colour tags have no JBIG2 mask")
    elif mask and not mask.text_only:
        yield Finding.of(Rule.MRC_TAGS_MASK, "the mask of colour tags has regions other than text")
    interpreter = _interpreter(layer)
    if interpreter is not None and interpreter not in list(Interpreter):
        yield Finding.of(Rule.MRC_INTERPRETER, f"the colour interpreter {interpreter} is reserved")
    if interpreter == Interpreter.PALETTE and not find(layer.extras, "G3FAX3"):
        yield Finding.of(
            Rule.MRC_NO_PALETTE, "the colour tags are indices, but there is no palette"
        )


def check_tag_values(layer: Layer, selected: ColourOptions | None) -> Iterator[Finding]:
    values = t45.decode(layer.data).values
    interpreter, components, size = _interpreter(layer), values.shape[1], values.itemsize
    text = f"colour interpreter {interpreter} is given {components} components of {size} octets"
    if interpreter == Interpreter.PALETTE and components != 1:
        yield Finding.of(Rule.MRC_INTERPRETER, text)
    if interpreter in _LAB_OCTETS and size != _LAB_OCTETS[Interpreter(interpreter)]:
        yield Finding.of(Rule.MRC_INTERPRETER, text)
    if selected:
        yield from _colour_use_of_tags(layer, values).check(selected)


def _colour_use_of_tags(layer: Layer, values: t42.Samples) -> t42.ColourUse:
    is_deep = _interpreter(layer) == Interpreter.LAB_12
    if _interpreter(layer) == Interpreter.PALETTE and (table := find(layer.extras, "G3FAX3")):
        palette = t43.Palette.from_payload(table.payload)
        is_deep = palette.bits > 8 or palette.index_bits > BASIC_PALETTE_BITS
    spread = np.ptp(tag_colours(layer, values, []), axis=1)
    gamut, illuminant = tag_space(layer, values, [])
    has_colour = bool((spread > _GREY_TOLERANCE).any())
    return t42.ColourUse(has_colour, is_deep, gamut=gamut, illuminant=illuminant)


def _interpreter(layer: Layer) -> int | None:
    clie = find(layer.extras, "CLIE")
    return clie.payload[0] if clie and clie.payload else None


def extensions_of(page: PageStream) -> set[str]:
    """What a page uses beyond the standards, by its name in a profile: "full-jbig2" or "t851"."""
    layers = list(page.layers())
    uses = {
        "full-jbig2": any(is_coded_in(each, "jbig2") and not profiles_of(each) for each in layers),
        "t851": any(is_coded_in(each, "jpeg") and t851.is_t851(each.data) for each in layers),
    }
    return {name for name, is_used in uses.items() if is_used}
