"""Turn a page's structure into octets."""

from collections.abc import Iterable, Iterator

from faxemu.mrc.stream import (
    APP3,
    BACKGROUND,
    BLACK,
    CODED_DATA,
    EOP,
    FOREGROUND,
    IMAGE_TABLE,
    LAYER_FIELDS,
    MAGIC,
    MAIN_MASK,
    MODE_1_FIELDS,
    MRC,
    PAGE_FIELDS,
    TN,
    WHITE,
    Header,
    Ident,
    Layer,
    MrcSegment,
    PageStream,
    Stripe,
)


def write_page(page: PageStream) -> bytes:
    parts = [MAGIC, segment_octets(_sop(page.header)), TN]
    for stripe in page.stripes:
        parts += map(segment_octets, stripe.before)
        parts += _mode_1_stripe(stripe) if page.header.mode == 1 else _stripe(stripe)
    return b"".join([*parts, *map(segment_octets, page.trailing), EOP])


def layer_size(layer: Layer) -> int:
    """The octets that a layer takes from Mode 2 on, with its header."""
    return sum(map(len, _layer(layer)))


def flag_octets(bits: Iterable[int]) -> bytes:
    """Seven flags to the octet. The top bit announces another octet (Tables 1 to 3)."""
    value = sum(1 << bit for bit in set(bits))
    octets = bytearray()
    while value > 0x7F:
        octets.append(value & 0x7F | 0x80)
        value >>= 7
    return bytes([*octets, value])


def segment_octets(segment: MrcSegment) -> bytes:
    marker, payload = bytes([0xFF, segment.marker]), segment.payload
    if segment.ident is None:
        octets = 4 if segment.marker == APP3 and segment.name == "G3FAX3" else 2
        return marker + (octets + len(payload)).to_bytes(octets) + payload
    identifier, length = MRC + bytes([segment.ident]), 6 + len(payload)
    if segment.long_form or length > 0xFFFF:
        return marker + bytes(2) + identifier + (length + 4).to_bytes(4) + payload
    return marker + length.to_bytes(2) + identifier + payload


def _sop(header: Header) -> MrcSegment:
    return MrcSegment(
        Ident.SOP,
        bytes([header.version, header.mode])
        + flag_octets(coder.bit for coder in header.mask_coders)
        + flag_octets(coder.bit for coder in header.image_coders)
        + PAGE_FIELDS.pack(header.resolution, header.width),
    )


def _mode_1_stripe(stripe: Stripe) -> list[bytes]:
    mask = stripe.layer(MAIN_MASK) or Layer(MAIN_MASK)
    back = stripe.layer(BACKGROUND) or Layer(BACKGROUND, base_colour=WHITE)
    fore = stripe.layer(FOREGROUND) or Layer(FOREGROUND, base_colour=BLACK)
    kind = flag_octets(layer.number - 1 for layer in stripe.layers if layer.coder)
    offsets = (back.box.x, back.box.y, fore.box.x, fore.box.y)
    fields = MODE_1_FIELDS.pack(
        back.base_colour, fore.base_colour, *offsets, stripe.height, len(mask.data)
    )
    return [segment_octets(MrcSegment(Ident.SOSt, kind + fields)), mask.data, back.data, fore.data]


def _stripe(stripe: Stripe) -> Iterator[bytes]:
    yield segment_octets(
        MrcSegment(Ident.SOSt, flag_octets(layer.number - 1 for layer in stripe.layers))
    )
    for layer in stripe.layers:
        yield from _layer(layer)


def _layer(layer: Layer) -> Iterator[bytes]:
    if layer.coder:
        coder = [CODED_DATA | IMAGE_TABLE * layer.coder.is_image, layer.coder.bit]
    else:
        coder = [0 if layer.is_mask else IMAGE_TABLE, 0]
    x, y, width, height = layer.box
    fields = LAYER_FIELDS.pack(layer.resolution, width, height, layer.base_colour, x, y)
    slc = MrcSegment(Ident.SLC, bytes([layer.number, *coder]) + fields)
    eoh = MrcSegment(Ident.EOH, len(layer.data).to_bytes(4))
    yield from map(segment_octets, (*layer.before, slc, *layer.extras, eoh))
    yield layer.data
