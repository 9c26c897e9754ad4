"""The invalid streams. Each is made to break one rule, and is otherwise as plain as can be."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from faxemu.codecs import jbig2, jpeg, t43, t85, t851
from faxemu.codecs.bits import reverse_bits
from faxemu.codecs.image import Bitmap
from faxemu.conformance.corpus import octets as o
from faxemu.conformance.corpus.layers import shapes
from faxemu.conformance.corpus.octets import (
    BLACK,
    GREEN,
    GREY,
    HEIGHT,
    RED,
    WIDTH,
    layer,
    mode_1_stripe,
    page,
    segment,
    sost,
)
from faxemu.conformance.corpus.pages import Reading, selecting
from faxemu.findings import Rule
from faxemu.t30 import fields
from faxemu.t30.fields import Bits, Field

BITS, BOX = shapes(WIDTH, HEIGHT), (0, 0, 16, 16)
CODED = o.mmr(BITS)
MASK = o.mask(2, BITS)
STRIPE = sost("02") + MASK
PLAIN = page(STRIPE)
CREATE, USE = o.sdmc(1, o.GLOBAL, o.DICTIONARY), o.sdmd(o.USE, 1)
THREE = o.runs((3, RED))
GAMUT = o.gamut(*o.WIDE_GAMUT)
SAMPLES = np.tile(np.frombuffer(RED, np.uint8), (16, 16, 1))
COLOUR = selecting(Field.JPEG, Field.COLOUR)
MRCBW: Bits = dict.fromkeys(COLOUR, False)
# The bit of the DCS for each bit of the SOP's two coder octets.
MASK_CODERS: list[Bits] = [{}, *map(selecting, (Field.MR, Field.MMR, Field.T85))]
MASK_CODERS += [{Field.JBIG2_PROFILE: "010"}]
IMAGE_CODERS = [COLOUR | selecting(bit) for bit in (Field.JPEG, Field.T43, Field.T45, Field.YCC)]


@dataclass(frozen=True)
class Broken:
    rule: Rule
    name: str  # which also says what is wrong
    data: bytes
    needs: Bits  # of the DCS
    also: Sequence[Rule] = ()  # what cannot help being broken too

    def causing(self, *rules: Rule) -> "Broken":
        return replace(self, also=rules)

    def readings(self) -> set[Reading]:
        taken = {
            Reading.SLC: b"MRC\2" in self.data,
            Reading.T45: Field.T45 in self.needs,
            Reading.T89: Field.JBIG2_PROFILE in self.needs,
            Reading.Q15: self.rule is Rule.DCS_T851,
            Reading.YCC: Field.YCC in self.needs,
            # B.6.6.1 prints the SDMc with APP3, against its definition in B.6.4.1.
            Reading.RULE: not self.rule.confirmed or self.rule is Rule.MRC_MARKER,
        }
        return {reading for reading, is_taken in taken.items() if is_taken}


def broken(rule: Rule, name: str, data: bytes, *changes: Bits) -> Broken:
    """The DCS selects what the stream's SOP names, with `changes` laid over that."""
    mode, masks, images = data[11:14]
    needs = selecting(Field.ECM, Field.INCH, Field.FINE)
    needs[Field.MRC_MODE] = fields.code_of(fields.MRC_MODES, min(mode, 4))
    for octet, coders in ((masks, MASK_CODERS), (images * (masks < 0x80), IMAGE_CODERS)):
        for bit, selected in enumerate(coders):
            needs |= selected if octet >> bit & 1 else {}
    needs |= {Field.SHARED_MEMORY: "01"} if b"MRC\3" in data else {}
    for change in changes:
        needs |= change
    return Broken(rule, name, data, needs)


def over(image: bytes, kind: str = "03", images: str = "01") -> bytes:
    return page(sost(kind), MASK, image, images=images)


def background(coder: bytes, data: bytes, dpi: int = 200) -> bytes:
    image = layer(1, coder, data, box=BOX, dpi=dpi, base=o.WHITE)
    return over(image, images=f"{1 << coder[1]:02x}")


def red(width: int = 16, height: int = 16, dpi: int | None = 200) -> bytes:
    return o.flat_jpeg(RED, width, height, dpi)


def planes(samples: o.Samples = SAMPLES, dpi: int = 200, **options: Any) -> bytes:
    return background(o.T43, t43.encode(samples, t43.ImageType.LAB, dpi, **options), dpi)


def in_mode_1(*parts: bytes, **header: Any) -> bytes:
    return page(*parts, mode=1, **header)


def masked(data: bytes, *extras: bytes, **slc: Any) -> bytes:
    return page(sost("02"), layer(2, o.MMR, data, *extras, **slc))


def symbols(*extras: bytes, **options: Any) -> bytes:
    return page(sost("02"), o.text_mask(*extras, **options), masks="10")


def tagged(tags: bytes = b"", options: str = "42", data: bytes = o.TEXT) -> bytes:
    mask = o.text_mask(CREATE, USE, options=options, data=data)
    return page(sost("06"), mask, tags or o.tags(3, THREE, 0), masks="10", images="04")


def t85_mask(suffix: bytes = b"", **options: Any) -> bytes:
    data = t85.encode(Bitmap.from_array(BITS), **options) + suffix
    return page(sost("02"), layer(2, o.T85, data), masks="08")


def arithmetic(options: str = "02") -> bytes:
    return symbols(data=jbig2.Encoder(3).encode(Bitmap.from_array(BITS)).data, options=options)


def tall(rows: int, kind: str = "02", *layers: bytes, images: str = "00") -> bytes:
    return page(sost(kind), o.mask(2, shapes(WIDTH, rows)), *layers, images=images)


def invalid_streams() -> list[Broken]:
    topics = _pages, _coders, _stripes, _layers, _mode_4, _mrcbw, _against_dcs, _classic_mistakes
    return [stream for topic in topics for stream in topic()]


def _pages() -> Iterator[Broken]:
    yield broken(Rule.MRC_UNREADABLE, "SOP cut short", PLAIN[:14])
    yield broken(Rule.MRC_VERSION, "version 3", page(STRIPE, version=3))
    yield broken(Rule.MRC_MODE, "Mode 5", page(STRIPE, mode=5)).causing(Rule.DCS_MODE)
    data = page(sost("02"), o.mask(2, BITS, dpi=250), dpi=250)
    yield broken(Rule.MRC_RESOLUTION, "mask at 250 dpi", data).causing(Rule.WRONG_RESOLUTION)
    data = over(o.picture(1, RED, BOX, scale=4))
    yield broken(Rule.MRC_RESOLUTION, "image at 50 dpi", data).causing(Rule.DCS_RESOLUTION)
    layers = layer(2, o.VIRTUAL), o.picture(1, RED, BOX, scale=2)
    data, low = page(sost("03"), *layers, masks="00", images="01"), selecting(Field.COLOUR_100)
    yield broken(Rule.MRC_MASKLESS_RESOLUTION, "SOP finer than the only image", data, low)
    yield broken(Rule.MRC_EMPTY, "no stripes", page(masks="00"))
    yield broken(Rule.MRC_EMPTY, "stripe without layers", page(STRIPE, sost("00")))
    yield broken(Rule.MRC_NO_TN, "no TN", o.sop() + STRIPE + o.EOP)
    data = o.sop(1) + segment(200) + o.TN + mode_1_stripe("02", CODED) + o.EOP
    yield broken(Rule.MRC_SEGMENT_BEFORE_TN, "optional segment before the TN", data)
    yield broken(Rule.MRC_NO_EOP, "no EOP", PLAIN[:-4])
    yield broken(Rule.MRC_DAMAGED, "rubbish between stripes", page(STRIPE, b"rubbish", STRIPE))
    yield broken(Rule.MRC_TRUNCATED, "layer cut short", PLAIN[:-5]).causing(Rule.MRC_NO_EOP)
    yield broken(Rule.MRC_LENGTH, "SOSt too long", page(sost("0200"), MASK))
    data = page(segment(10, o.gamut(*o.DEFAULT_GAMUT) + b"\0"), STRIPE)
    yield broken(Rule.MRC_LENGTH, "OMSg too long", data, COLOUR)
    yield broken(Rule.MRC_LENGTH, "SDMd too long", page(STRIPE, segment(4, b"\2\0\0\0")))
    yield broken(Rule.MRC_LENGTH, "SDMc too short", page(STRIPE, segment(3, b"\0")))
    yield broken(Rule.MRC_MARKER, "SDMc under APP3", page(b"\xff\xe3" + CREATE[2:], STRIPE))
    yield broken(Rule.MRC_RESERVED_SEGMENT, "segment MRC5", page(segment(5), STRIPE))
    data = page(STRIPE, segment(10, o.gamut(*o.DEFAULT_GAMUT)), STRIPE)
    yield broken(Rule.MRC_OPTIONAL_MISPLACED, "OMSg between stripes", data, COLOUR)
    yield broken(
        Rule.MRC_ENCODER_MISPLACED, "JB2e before the SLC", page(sost("02"), o.jb2e(), MASK)
    )
    data = page(o.foreign(0xE5, b"ACME"), STRIPE)
    yield broken(Rule.MRC_ENCODER_MISPLACED, "foreign segment outside a layer", data)
    data, light = page(segment(11, b"CT\x1d\x4c"), STRIPE), selecting(Field.CUSTOM_ILLUMINANT)
    yield broken(Rule.MRC_COLOUR_OPTION, "colour temperature in OMSi", data, COLOUR, light)
    data = page(segment(10, bytes(12)), STRIPE)
    yield broken(Rule.MRC_COLOUR_OPTION, "gamut without range", data, COLOUR)
    data = masked(CODED, box=(0, 0, WIDTH, 1 << 30))
    yield broken(Rule.MRC_LIMIT, "stripe of a billion lines", data, {Field.LENGTH: "01"})


def _coders() -> Iterator[Broken]:
    unused = Rule.MRC_CODER_UNUSED
    data = page(STRIPE, masks="8401")
    yield broken(Rule.MRC_RESERVED_CODER, "reserved mask coder", data).causing(Rule.DCS_CODER)
    data = page(sost("02"), o.text_mask(data=o.DICTIONARY + o.TEXT), mode=3, masks="10")
    yield broken(Rule.MRC_NEEDS_MODE_4, "JBIG2 in Mode 3", data)
    data = page(STRIPE, mode=3, images="04")
    yield broken(Rule.MRC_NEEDS_MODE_4, "T.45 in Mode 3", data).causing(unused)
    yield broken(Rule.MRC_NEEDS_MODE_4, "shared data in Mode 3", page(CREATE, STRIPE, mode=3))
    data = in_mode_1(mode_1_stripe("02", CODED), masks="0c")
    yield broken(Rule.MRC_MASK_CODERS, "two mask coders in Mode 1", data)
    data = page(sost("02"), layer(2, o.VIRTUAL))
    yield broken(Rule.MRC_MASK_CODERS, "mask coder without a coded mask", data)
    data = page(STRIPE, sost("02"), o.text_mask(CREATE, USE), masks="14")
    yield broken(Rule.MRC_MASK_CODERS, "main mask in two coders", data)
    data = over(o.picture(1, RED, BOX), images="00")
    yield broken(Rule.MRC_CODER_UNNAMED, "JPEG that the SOP does not name", data, COLOUR)
    yield broken(unused, "image coder without an image", over(o.colour(1, RED)))
    data = over(layer(1, o.MMR, CODED), images="00")
    yield broken(Rule.MRC_CODER_KIND, "background in MMR", data, COLOUR).causing(
        Rule.MRC_LAYER_LOST
    )


def _stripes() -> Iterator[Broken]:
    rule = Rule.MRC_STRIPE_TYPE
    yield broken(rule, "foreground declared but absent", page(sost("06"), MASK), COLOUR)
    yield broken(rule, "background not declared", over(o.picture(1, RED, BOX), "02"))
    yield broken(rule, "mask not declared", in_mode_1(mode_1_stripe("00", CODED)))
    yield broken(Rule.MRC_STRIPE_HEIGHT, "SOSt and mask differ", page(sost("02 00000011"), MASK))
    data = page(sost("0a"), MASK, o.mask(4, BITS), mode=2)
    yield broken(Rule.MRC_LAYER_COUNT, "layer 4 in Mode 2", data)
    data = page(sost("07"), MASK, o.colour(3, RED), o.colour(1, GREEN))
    yield broken(Rule.MRC_LAYER_ORDER, "foreground before background", data, COLOUR)
    yield broken(Rule.MRC_LAYER_ORDER, "main mask twice", page(STRIPE, MASK))
    data = page(sost("09"), o.colour(1, RED), o.mask(4, BITS))
    yield broken(Rule.MRC_NO_MAIN_MASK, "overlay without a main mask", data, COLOUR)
    data = in_mode_1(mode_1_stripe("05"), red() * 2, masks="00", images="01")
    yield broken(Rule.MRC_NO_MAIN_MASK, "two images without a mask", data)
    data = page(sost("02"), o.mask(2, BITS[:, 8:]))
    yield broken(Rule.MRC_MAIN_MASK_SIZE, "main mask narrower than the page", data)


def _layers() -> Iterator[Broken]:
    rule, low = Rule.MRC_LAYER_OUTSIDE, selecting(Field.COLOUR_100)
    yield broken(
        rule, "image past the right edge", over(o.picture(1, RED, (WIDTH - 15, 0, 16, 16)))
    )
    data = over(o.colour(3, RED, (0, 1, 16, 16)), "06", "00")
    yield broken(rule, "colour past the last line", data, COLOUR)
    data = in_mode_1(mode_1_stripe("03", CODED), red(8, 9, 100), images="01")
    yield broken(rule, "coarse image too tall", data, low)
    data = in_mode_1(mode_1_stripe("03", CODED, offsets=(0, 1, 0, 0)), red(8, 8, 100), images="01")
    yield broken(rule, "coarse image offset too far", data, low)
    rule, data = Rule.MRC_LAYER_RESOLUTION, page(sost("02"), o.mask(2, BITS[::2, ::2], scale=2))
    yield broken(rule, "main mask coarser than the SOP", data).causing(Rule.DCS_RESOLUTION)
    data = background(o.JPEG, red(24, 24, 300), 300)
    yield broken(rule, "image finer than the mask", data).causing(Rule.DCS_RESOLUTION)
    yield broken(rule, "SLC and JPEG differ in dpi", background(o.JPEG, red(dpi=100)))
    data = page(sost("02"), layer(2, b"\0\2", CODED))
    yield broken(Rule.MRC_UNANNOUNCED_DATA, "data that the SLC denies", data)
    yield broken(Rule.MRC_LAYER_SIZE, "image shorter than its SLC", background(o.JPEG, red(16, 12)))
    yield broken(
        Rule.MRC_LAYER_SIZE, "mask taller than its SLC", masked(CODED, box=(0, 0, WIDTH, 9))
    )
    yield broken(Rule.MRC_LAYER_SURPLUS, "octets after EOFB", masked(CODED + b"\0more"))
    yield broken(Rule.MRC_LAYER_SURPLUS, "octets after T.85", t85_mask(b"more"))
    yield broken(Rule.MRC_LAYER_SURPLUS, "octets after EOI", background(o.JPEG, red() + b"more"))
    yield broken(Rule.MRC_LAYER_LOST, "image that is no JPEG", background(o.JPEG, b"no picture"))
    yield broken(
        Rule.JPEG_PROCESS, "progressive JPEG", over(o.picture(1, RED, BOX, progressive=True))
    )
    yield broken(Rule.JPEG_PROCESS, "JPEG in 422", over(o.picture(1, RED, BOX, subsampling=1)))
    yield broken(Rule.JPEG_NO_EOI, "JPEG without EOI", background(o.JPEG, red()[:-2]))
    data = background(o.JPEG, o.without_huffman_tables(red()))
    yield broken(Rule.JPEG_NO_DHT, "no Huffman tables without bit 70", data)
    data = in_mode_1(mode_1_stripe("03", CODED), red(dpi=None), images="01")
    yield broken(Rule.JPEG_NO_G3FAX0, "JPEG without G3FAX0", data).causing(rule)
    yield broken(Rule.T43_RESOLUTION, "T.43 at 100 dpi", planes(SAMPLES[::2, ::2], 100), low)


def _mode_4() -> Iterator[Broken]:
    lost = Rule.MRC_LAYER_LOST
    yield broken(Rule.MRC_SHARED_SCOPE, "reserved scope", page(o.sdmc(1, 4, b""), STRIPE))
    data = page(CREATE, STRIPE, o.sdmd(4, 1))
    yield broken(Rule.MRC_SHARED_DISPOSITION, "reserved disposition", data)
    yield broken(Rule.MRC_SHARED_REDEFINED, "ID assigned twice", page(CREATE, STRIPE, CREATE))
    rule, whole = Rule.MRC_SHARED_MISSING, o.DICTIONARY + o.TEXT
    yield broken(rule, "ID never created", symbols(USE, data=whole))
    yield broken(
        rule, "ID used after forget", symbols(CREATE, o.sdmd(o.FORGET, 1), USE, data=whole)
    )
    first = o.text_mask(o.sdmc(1, o.STRIPE, o.DICTIONARY), USE)
    data = page(sost("02"), first, sost("02"), o.text_mask(USE, data=whole), masks="10")
    yield broken(rule, "ID used beyond its scope", data)
    yield broken(Rule.MRC_SHARED_UNUSABLE, "dictionary for MMR", page(CREATE, USE, STRIPE))
    data = over(CREATE + USE + o.picture(1, RED, BOX))
    yield broken(Rule.MRC_SHARED_UNUSABLE, "dictionary for JPEG", data)
    yield broken(Rule.JBIG2_DAMAGED, "text without its dictionary", symbols(CREATE))
    data = page(sost("02"), layer(2, o.JBIG2, whole), masks="10")
    yield broken(Rule.MRC_JB2E, "JBIG2 without JB2e", data)
    yield broken(Rule.MRC_JB2E, "JB2e on MMR", masked(CODED, o.jb2e()))
    yield broken(Rule.MRC_JBIG2_TOOLS, "text in profile 1", symbols(CREATE, USE, options="01"))
    yield broken(Rule.MRC_JBIG2_TOOLS, "arithmetic coding in profile 2", arithmetic())
    yield broken(Rule.MRC_JBIG2_UNRESTRICTED, "JB2e without a profile", arithmetic("00"))
    data, third = tagged(options="44"), {Field.JBIG2_PROFILE: "011"}
    yield broken(Rule.MRC_TAGS_PROFILE, "tags in profile 3", data, {**third}).causing(
        Rule.MRC_JBIG2_TOOLS
    )
    yield broken(Rule.MRC_TAGS_FLAG, "tags not announced", tagged(options="02"))
    yield broken(
        Rule.MRC_TAGS_FLAG, "tags announced but absent", symbols(CREATE, USE, options="42")
    )
    data = tagged(data=o.TEXT + o.generic_region(BITS))
    yield broken(Rule.MRC_TAGS_MASK, "tags on a generic region", data)
    data = over(o.tags(3, THREE, 0), "06", "04")
    yield broken(Rule.MRC_TAGS_MASK, "tags on MMR", data).causing(Rule.MRC_TAG_COUNT)
    yield broken(Rule.MRC_TAGS_SLC, "tags with a resolution", tagged(o.tags(3, THREE, 0, dpi=200)))
    yield broken(Rule.MRC_NO_CLIE, "tags without CLIe", tagged(o.tags(3, THREE, None)))
    data, deep = tagged(o.tags(3, THREE, 1)), selecting(Field.TWELVE_BITS)
    yield broken(Rule.MRC_INTERPRETER, "tags of 8 bits called 12", data, deep)
    data = tagged(o.tags(3, THREE, 2))
    yield broken(Rule.MRC_INTERPRETER, "reserved interpreter", data).causing(lost)
    data = tagged(o.tags(3, THREE, 32))
    yield broken(Rule.MRC_NO_PALETTE, "indices without a palette", data).causing(lost)
    data = tagged(o.tags(3, o.runs((4, RED)), 0))
    yield broken(Rule.MRC_TAG_COUNT, "more tags than symbols", data)
    data = tagged(o.tags(3, o.runs((3, b"\1")), 32, o.palette(RED)))
    yield broken(Rule.MRC_TAG_INDEX, "index beyond the palette", data)


def _mrcbw() -> Iterator[Broken]:
    yield broken(
        Rule.MRCBW_IMAGE_CODERS, "MRCbw with an image coder", page(STRIPE, images="01"), MRCBW
    ).causing(Rule.DCS_CODER, Rule.MRC_CODER_UNUSED)
    yield broken(Rule.MRCBW_COLOUR_SEGMENT, "MRCbw with OMSi", page(segment(11, b"\0D50"), STRIPE))
    yield broken(Rule.MRCBW_IMAGE_LAYER, "MRCbw with layer 3", page(STRIPE, o.colour(3, BLACK)))
    data = in_mode_1(mode_1_stripe("02", CODED, GREY))
    yield broken(Rule.MRCBW_BASE_COLOURS, "MRCbw on grey", data)
    data = in_mode_1(mode_1_stripe("02", CODED, offsets=(0, 0, 1, 0)))
    yield broken(Rule.MRCBW_BASE_COLOURS, "MRCbw with an offset", data)


def _against_dcs() -> Iterator[Broken]:
    """T.44 has nothing against these streams. It is their DCS that forbids them."""

    def without(bit: Field) -> Bits:
        return {bit: False}

    yield broken(Rule.WRONG_WIDTH, "A4 under a DCS for B4", PLAIN, {Field.WIDTH: "10"})
    finer = without(Field.FINE) | selecting(Field.DPI_300)
    yield broken(Rule.WRONG_RESOLUTION, "200 dpi under a DCS for 300", PLAIN, finer)
    yield broken(Rule.DCS_LENGTH, "B4 length under a DCS for A4", tall(2866))
    yield broken(Rule.DCS_MODE, "Mode 4 under a DCS for Mode 3", PLAIN, {Field.MRC_MODE: "110"})
    yield broken(Rule.DCS_CODER, "MMR without bit 31", PLAIN, without(Field.MMR))
    yield broken(Rule.DCS_CODER, "T.45 without bit 116", tagged(), without(Field.T45))
    data = over(o.picture(1, RED, BOX, scale=2))
    yield broken(Rule.DCS_RESOLUTION, "100 dpi without bit 98", data)
    data = page(sost("0a"), MASK, o.mask(4, BITS[:8, :8], scale=2))
    yield broken(Rule.DCS_RESOLUTION, "mask at 100 dpi", data, COLOUR, selecting(Field.COLOUR_100))
    data = tall(257, "03", o.picture(1, RED, BOX), images="01")
    yield broken(Rule.DCS_STRIPE_HEIGHT, "257 lines without bit 95", data)
    yield broken(Rule.DCS_T85_STRIPE, "L0 of 16 without bit 79", t85_mask(stripe_rows=HEIGHT))
    data = symbols(CREATE, USE)
    yield broken(Rule.DCS_JBIG2_PROFILE, "profile 2 under 3", data, {Field.JBIG2_PROFILE: "011"})
    yield broken(
        Rule.DCS_SHARED_MEMORY, "sharing without memory", data, {Field.SHARED_MEMORY: "00"}
    )
    coloured = {
        "JPEG": over(o.picture(1, GREY, BOX)),
        "base colour": over(o.colour(1, RED), images="00"),
        "tags": tagged(),
        "T.43": planes(),
    }
    for what, data in coloured.items():
        yield broken(Rule.DCS_COLOUR, f"{what} without bit 69", data, COLOUR, without(Field.COLOUR))
    rule = Rule.DCS_PLANE_INTERLEAVE
    yield broken(rule, "plane interleave without bit 37", planes(plane_interleave=True))
    yield broken(rule, "T.43 stripes of 256 without bit 37", planes(stripe_rows=256))
    deep = {
        "T.43": planes(o.twelve_bits(SAMPLES), bits=12),
        "JPEG": background(o.JPEG, jpeg.encode(o.twelve_bits(SAMPLES), 200, bits=12)),
        "tags": tagged(o.tags(3, o.runs((3, bytes(6)), size=2), 1)),
    }
    for what, data in deep.items():
        yield broken(Rule.DCS_TWELVE_BITS, f"{what} of 12 bits without bit 71", data)
    data = over(o.picture(1, RED, BOX, subsampling=0))
    yield broken(Rule.DCS_FULL_CHROMA, "full chroma without bit 73", data)
    data = page(segment(11, b"\0D65"), STRIPE)
    yield broken(Rule.DCS_CUSTOM_ILLUMINANT, "D65 without bit 74", data, COLOUR)
    rule = Rule.DCS_CUSTOM_GAMUT
    yield broken(rule, "OMSg without bit 75", page(segment(10, GAMUT), STRIPE), COLOUR)
    yield broken(
        rule, "G3FAX1 without bit 75", over(o.picture(1, RED, BOX, extra=o.g3fax(1, GAMUT)))
    )
    data = background(o.YCC_JPEG, red())
    yield broken(Rule.DCS_YCC, "YCC without bit 119", data, without(Field.YCC))
    yield broken(Rule.DCS_T851, "T.851 without NSS", background(o.JPEG, t851.encode(SAMPLES, 200)))


def _classic_mistakes() -> Iterator[Broken]:
    """What a new writer gets wrong. Where that hides the SOP, the DCS is the right page's."""
    plain = broken(Rule.WRONG_BIT_ORDER, "every octet reversed", PLAIN)
    yield replace(plain, data=reverse_bits(PLAIN))
    yield replace(broken(Rule.NO_MAGIC_NUMBER, "no magic number", PLAIN), data=PLAIN[2:])
    yield broken(
        Rule.WRONG_BIT_ORDER, "mask with its bits reversed", masked(reverse_bits(CODED))
    ).causing(Rule.BAD_ROWS, Rule.MISSING_ROWS)
    yield broken(Rule.NO_MAGIC_NUMBER, "JPEG without SOI", background(o.JPEG, red()[2:])).causing(
        Rule.MRC_LAYER_LOST
    )
    length = o.number(len(CODED))
    data = PLAIN.replace(length + CODED, length[::-1] + CODED)
    yield broken(Rule.WRONG_BYTE_ORDER, "length in the EOH low octet first", data).causing(
        Rule.MRC_TRUNCATED, Rule.MRC_NO_EOP, Rule.MRC_LAYER_SURPLUS
    )
