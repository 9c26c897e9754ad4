"""The parts of a T.44 page. Offsets count from the start of the file."""

from collections.abc import Iterable, Iterator

from faxemu.codecs import t42, t43, t851
from faxemu.codecs.coder import Part, coder_of
from faxemu.codecs.table import CODERS
from faxemu.errors import DecodeError
from faxemu.mrc.reader import Fields
from faxemu.mrc.shared import marker_segments, read_sdmc, read_sdmd
from faxemu.mrc.stream import (
    BACKGROUND,
    FOREGROUND,
    G3FAX,
    MAIN_MASK,
    TAGS_FOLLOW,
    TN,
    Header,
    Interpreter,
    Layer,
    LayerCoder,
    MrcSegment,
    PageStream,
    Scope,
    Stripe,
)

SHOWN_OCTETS = 16
ROLES = {BACKGROUND: "background", MAIN_MASK: "main mask", FOREGROUND: "foreground"}


def outline_mrc(page: PageStream) -> tuple[Part, ...]:
    assert page.header.segment
    parts = [Part("magic number", page.offset, page.header.segment.offset - page.offset)]
    parts += _segments([page.header.segment], _describe_sop(page.header))
    if page.tn_offset is not None:
        parts.append(Part("TN", page.tn_offset, len(TN)))
    top = 0
    for number, stripe in enumerate(page.stripes, 1):
        parts += _segments(stripe.before)
        lines = f"{stripe.height} lines from line {top}"
        parts.append(Part.around(f"stripe {number}", lines, _stripe(stripe)))
        top += stripe.height
    parts += _segments(page.trailing)
    if page.eop_offset is not None:
        parts.append(Part("EOP", page.eop_offset, page.offset + page.length - page.eop_offset))
    return tuple(sorted(parts, key=lambda part: part.offset))


def role_of(layer: Layer) -> str:
    return ROLES.get(layer.number, "mask" if layer.is_mask else "image")


def _describe_sop(header: Header) -> str:
    return (
        f"version {header.version}, Mode {header.mode}, {header.resolution} dpi, "
        f"{header.width} wide, masks: {_coders(header.mask_coders)}, "
        f"images: {_coders(header.image_coders)}"
    )


def _coders(coders: Iterable[LayerCoder]) -> str:
    return " ".join(f"{coder.name}{'-ycc' * coder.is_ycc}" for coder in coders) or "none"


def _stripe(stripe: Stripe) -> Iterator[Part]:
    facts = [f"layers {' '.join(map(str, stripe.declared)) or 'none'}"]
    facts += (
        f"{role_of(layer)} {layer.base_colour.hex(' ')}"
        for layer in stripe.layers
        if not layer.slc and not layer.is_mask
    )
    yield from _segments([stripe.sost], ", ".join(facts))
    for layer in stripe.layers:
        yield from _segments(layer.before)
        parts = [*_segments([layer.slc, *layer.extras, layer.eoh])]
        if layer.data:
            name = layer.coder.name if layer.coder else ""
            inner = coder_of(name).describe(layer.data) if name in CODERS else ()
            parts.append(Part("data", 0, len(layer.data), "", inner).moved(layer.data_offset))
        if parts:
            yield Part.around(f"layer {layer.number}", ", ".join(_layer_facts(layer)), parts)


def _layer_facts(layer: Layer) -> Iterator[str]:
    coder, box = layer.coder, layer.box
    yield role_of(layer)
    if coder is None:
        yield "virtual" if layer.is_mask else "a colour only"
    elif coder.name == "t45":
        yield f"{_coders([coder])} colour tags"
        return
    else:
        yield "t851" if t851.is_t851(layer.data) else _coders([coder])
    if layer.resolution:
        yield f"{layer.resolution} dpi"
    yield f"{f'{box.width} x {box.height} ' if box.area else ''}at ({box.x}, {box.y})"
    if not layer.is_mask:
        yield f"base colour {layer.base_colour.hex(' ')}"


def _segments(segments: Iterable[MrcSegment | None], detail: str | None = None) -> Iterator[Part]:
    for segment in filter(None, segments):
        try:
            text, inner = detail or _describe(segment), _shared_parts(segment)
        except DecodeError as error:
            text, inner = str(error), ()
        yield Part(segment.name, segment.offset, segment.size, text, inner)


def _shared_parts(segment: MrcSegment) -> tuple[Part, ...]:
    """Shared data has no type, so its content must tell whether it is tables or JBIG2."""
    if segment.name != "SDMc":
        return ()
    _, _, data = read_sdmc(segment)
    parts = tuple(_segments(marker_segments(data)))
    if not parts:
        parts = coder_of("jbig2").describe(data)
        if sum(part.size for part in parts) != len(data):
            return ()
    return tuple(part.moved(segment.offset + segment.size - len(data)) for part in parts)


def _describe(segment: MrcSegment) -> str:
    payload = segment.payload
    option = payload[len(G3FAX) + 1 :] if segment.ident is None else payload
    match segment.name:
        case "SLC" | "EOH":
            return ""  # the lines of the layer and of its data tell
        case "SDMc":
            identity, scope, _ = read_sdmc(segment)
            return f"ID {identity}, {_named(Scope, scope)} scope"
        case "SDMd":
            disposition, identities = read_sdmd(segment)
            action = " and ".join(str(flag.name).lower() for flag in disposition) or "nothing to"
            return f"{action} ID {' '.join(map(str, identities[:SHOWN_OCTETS]))}"
        case "JB2e":
            bits = Fields(segment).flags()
            return ", ".join(
                "tags follow" if 1 << b == TAGS_FOLLOW else f"profile {b + 1}" for b in bits
            )
        case "CLIE" if payload:
            return _named(Interpreter, payload[0])
        case "OMSg" | "G3FAX1":
            return t42.Gamut.from_bytes(option).describe()
        case "OMSi" | "G3FAX2":
            return t42.Illuminant.from_bytes(option).name
        case "G3FAX3":
            return t43.Palette.from_payload(payload).describe()
    return payload[:SHOWN_OCTETS].hex(" ")


def _named(table: type[Scope] | type[Interpreter], value: int) -> str:
    return table(value).name.lower() if value in list(table) else f"reserved ({value})"
