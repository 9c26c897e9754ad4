"""What T.44 asks of the headers of a page, its stripes and its layers."""

from collections.abc import Iterable, Iterator

from faxemu.codecs.table import SQUARE_DPIS
from faxemu.findings import Finding, Rule
from faxemu.mrc.stream import (
    FOREGROUND,
    MAIN_MASK,
    Box,
    Header,
    Ident,
    Layer,
    MrcSegment,
    PageStream,
    Stripe,
)

LATEST_VERSION = 2  # of the 2005 edition
MODE_4_CODERS = ("jbig2", "t45")

_RESERVED = range(5, 9)
_SHARING = (Ident.SDMc, Ident.SDMd)
_OPTIONAL = (Ident.OMSgy, Ident.OMSg, Ident.OMSi)
_OF_ENCODERS = (None, Ident.JB2e, Ident.CLIE)
_PAYLOAD_SIZES = {"OMSg": 12, "OMSi": 4, "CLIE": 1, "G3FAX1": 18, "G3FAX2": 10}


def check_sop(page: PageStream) -> Iterator[Finding]:
    header = page.header
    if header.version > LATEST_VERSION:
        yield Finding.of(Rule.MRC_VERSION, f"there is no version {header.version}")
    if header.resolution not in SQUARE_DPIS:
        yield Finding.of(Rule.MRC_RESOLUTION, f"the main mask has {header.resolution} dpi")
    if not header.width or not page.stripes:
        yield Finding.of(Rule.MRC_EMPTY, f"the page has no {'stripe' if header.width else 'width'}")
    for coder in header.mask_coders + header.image_coders:
        if coder.name.startswith("reserved"):
            kind = "image" if coder.is_image else "mask"
            yield Finding.of(
                Rule.MRC_RESERVED_CODER, f"bit {coder.bit} of the {kind} coders is set"
            )
        elif coder.name in MODE_4_CODERS and header.mode < 4:
            yield Finding.of(Rule.MRC_NEEDS_MODE_4, f"Mode {header.mode} names {coder.name}")
    yield from _mask_coders(page)
    yield from _unused_coders(page) if page.ended and not page.flaws else ()


def _mask_coders(page: PageStream) -> Iterator[Finding]:
    masks = [(layer.number, layer.coder) for layer in page.layers() if layer.is_mask]
    main = sorted({coder.name for number, coder in masks if coder and number == MAIN_MASK})
    if len(main) > 1:
        yield Finding.of(Rule.MRC_MASK_CODERS, f"the main mask is coded in {' and '.join(main)}")
    if page.header.mask_coders and page.ended and not any(coder for _, coder in masks):
        yield Finding.of(Rule.MRC_MASK_CODERS, "a mask coder is named, but no mask is coded")


def _unused_coders(page: PageStream) -> Iterator[Finding]:
    """9.2.1 asks for zero if nothing is coded. Beside a coder in use, it allows a spare one."""
    header, coded = page.header, [layer for layer in page.layers() if layer.coder]
    spare = {*header.mask_coders, *header.image_coders} - {layer.coder for layer in coded}
    for coder in sorted(each for each in spare if not each.name.startswith("reserved")):
        has_others = any(layer.is_mask != coder.is_image for layer in coded)
        if has_others or coder.is_image:  # with no mask at all, the rule is `mrc-mask-coders`
            text = f"the SOP names {coder.name}, which no layer uses"
            yield Finding.of(Rule.MRC_CODER_UNUSED, text, is_note=has_others)


def check_segments(page: PageStream) -> Iterator[Finding]:
    """Whether each marker segment may stand where it does."""
    layers = list(page.layers())
    later = [stripe.before for stripe in page.stripes[1:]] + [layer.before for layer in layers]
    astray = [segment for group in later for segment in group]
    astray += page.trailing if page.stripes else ()
    extras = [segment for layer in layers for segment in layer.extras]
    for segment in (*astray, *extras):
        if segment.ident in _OPTIONAL:
            text = f"{segment.name} comes after the first SOSt"
            yield Finding.of(Rule.MRC_OPTIONAL_MISPLACED, text, segment.offset)
    # An MRCn that T.44 does not define may be optional in the page header, but nowhere later.
    of_encoders = [each for each in page.optional_segments if each.ident in _OF_ENCODERS]
    of_encoders += (each for each in astray if each.ident not in (*_SHARING, *_OPTIONAL))
    for segment in of_encoders:
        text = f"{segment.name} is not in the header of a layer"
        yield Finding.of(Rule.MRC_ENCODER_MISPLACED, text, segment.offset)
    yield from _each_segment(page.segments(), page.header.mode)


def _each_segment(segments: Iterable[MrcSegment], mode: int) -> Iterator[Finding]:
    for segment in segments:
        name, size, offset = segment.name, len(segment.payload), segment.offset
        if segment.ident in _RESERVED:
            yield Finding.of(Rule.MRC_RESERVED_SEGMENT, f"{name} is used", offset)
        if segment.ident in _SHARING and mode < 4:
            yield Finding.of(Rule.MRC_NEEDS_MODE_4, f"Mode {mode} has an {name}", offset)
        if size != _PAYLOAD_SIZES.get(name, size):
            text = f"{name} holds {size} octets, not {_PAYLOAD_SIZES[name]}"
            yield Finding.of(Rule.MRC_LENGTH, text, offset)
        if segment.ident == Ident.OMSi and segment.payload.startswith(b"CT"):
            yield Finding.of(
                Rule.MRC_COLOUR_OPTION, "OMSi may not give a colour temperature", offset
            )


def check_stripe(stripe: Stripe, header: Header) -> Iterator[Finding]:
    numbers = [layer.number for layer in stripe.layers]
    if not stripe.height or not numbers:
        yield Finding.of(Rule.MRC_EMPTY, f"it has no {'lines' if numbers else 'layer'}")
    if header.mode <= 2 and (highest := max([0, *numbers, *stripe.declared])) > FOREGROUND:
        yield Finding.of(Rule.MRC_LAYER_COUNT, f"Mode {header.mode} has a layer {highest}")
    if numbers != sorted(set(numbers) - {0}, key=lambda number: (number != MAIN_MASK, number)):
        yield Finding.of(Rule.MRC_LAYER_ORDER, f"its layers come as {_listed(numbers)}")
    # T.44 does not say whether a layer without coded data counts as present.
    coded = {layer.number for layer in stripe.layers if layer.coder or layer.data}
    if not coded <= set(stripe.declared) <= set(numbers):
        text = f"its type names layers {_listed(stripe.declared)}"
        held = numbers if header.mode > 1 else sorted(coded)
        yield Finding.of(Rule.MRC_STRIPE_TYPE, f"{text}, but it holds {_listed(held)}")
    # Annex A lets a mask have a fixed value (A.6); the base mode does not (6.2).
    present = set(numbers) if header.mode > 1 else coded
    if len(present) > 1 and MAIN_MASK not in present:
        yield Finding.of(Rule.MRC_NO_MAIN_MASK, f"it has only layers {_listed(sorted(present))}")


def check_layer(layer: Layer, stripe: Stripe, header: Header) -> Iterator[Finding]:
    """A layer's header. An image of Mode 1 has none, and is judged when it has been decoded."""
    if coder := layer.coder:
        if coder not in header.mask_coders + header.image_coders:
            yield Finding.of(Rule.MRC_CODER_UNNAMED, f"the SOP does not name {coder.name}")
        if coder.is_image == layer.is_mask:
            kind = "a mask" if layer.is_mask else "an image"
            yield Finding.of(Rule.MRC_CODER_KIND, f"{kind} is coded in {coder.name}")
        if coder.name == "t45":
            return  # it has no size or resolution of its own (B.6.5)
    whole = Box(0, 0, header.width, stripe.height)
    if layer.number == MAIN_MASK:
        if layer.box != whole:
            text = f"it is {_placed(layer.box)} in a stripe of {whole.width} x {whole.height}"
            yield Finding.of(Rule.MRC_MAIN_MASK_SIZE, text)
        if layer.resolution != header.resolution:
            text = f"it has {layer.resolution} dpi, and the SOP {header.resolution}"
            yield Finding.of(Rule.MRC_LAYER_RESOLUTION, text)
    elif layer.slc:
        yield from check_within(layer.box, whole)


def check_within(box: Box, whole: Box) -> Iterator[Finding]:
    if box.right > whole.width or box.bottom > whole.height:
        text = f"it is {_placed(box)} in a stripe of {whole.width} x {whole.height}"
        yield Finding.of(Rule.MRC_LAYER_OUTSIDE, text)


def _placed(box: Box) -> str:
    return f"{box.width} x {box.height} at ({box.x}, {box.y})"


def _listed(numbers: Iterable[int]) -> str:
    return ", ".join(map(str, numbers)) or "none"
