"""The reader and the renderer on streams that our writer never touched."""

import subprocess

import numpy as np
import pytest
from PIL import Image

from faxemu.codecs.image import Bitmap
from faxemu.mrc import Decoder
from faxemu.mrc.check import Checker
from tests import needs
from tests.mrc import octets as o
from tests.mrc.octets import BLACK, BLUE, GREEN, HEIGHT, RED, WHITE, WIDTH, pattern, srgb

BITS = pattern()
EOL = "000000000001"
SHARING = o.sdmc(9, o.LAYER, o.DICTIONARY), o.sdmd(o.USE, 9)


def sheet(lab, *patches, height=HEIGHT, **space):
    """One colour, with boxes of others on it."""
    pixels = np.tile(srgb(lab, **space), (height, WIDTH, 1))
    for other, (x, y, width, rows) in patches:
        pixels[y : y + rows, x : x + width] = srgb(other)
    return pixels


def chosen(bits, above, below):
    return np.where(bits[..., None], above, below)


def read(data, decoder=None):
    decoded = (decoder or Decoder()).decode(data)
    assert (decoded.flaws, decoded.length, decoded.damaged) == ((), len(data), False)
    return decoded.page.image


def assert_shows(data, expected):
    assert Checker().check(data).breaches == ()
    image = read(data)
    if isinstance(image, Bitmap):
        assert np.array_equal(image.to_array(), expected)
    else:
        assert image.shape[:2] == expected.shape[:2]
        assert np.abs(np.atleast_3d(image) - expected).max() <= 2.5


@pytest.mark.parametrize(
    ("coder", "bits"),
    [
        (0, f"{EOL} 0111 10 1000 {EOL} 10011 {EOL * 6}"),
        (0, "0111 10 1000  10011"),
        (1, f"{EOL}1 0111 10 1000 {EOL}0 0001 1 {(EOL + '1') * 6}"),
        (2, f"001 0111 10 1  0001 1 {EOL * 2}"),
    ],
)
@pytest.mark.parametrize("mode", [1, 2, 3, 4])
def test_a_mask_spelt_out_in_code_words(mode, coder, bits):
    """Two white, three black and three white pixels, and then a white row."""
    data = o.packed(bits)
    if mode == 1:
        stripe = o.mode_1_stripe("02", data, height=2)
    else:
        stripe = o.sost("02") + o.layer(2, bytes([1, coder]), data, box=(0, 0, 8, 2))
    expected = np.array([[0, 0, 1, 1, 1, 0, 0, 0], [0] * 8], bool)
    assert_shows(o.page(stripe, mode=mode, masks=f"{1 << coder:02x}", width=8), expected)


def test_a_t85_mask_from_jbig_kit(tmp_path):
    Image.fromarray(~BITS).save(tmp_path / "mask.pbm")
    subprocess.check_call([needs.tool("pbmtojbg85"), tmp_path / "mask.pbm", tmp_path / "mask.jbg"])
    layer = o.layer(2, o.T85, (tmp_path / "mask.jbg").read_bytes())
    assert_shows(o.page(o.sost("02"), layer, masks="08"), BITS)


def test_mode_1_with_every_type_of_stripe():
    back, fore = (4, 2, 16, 8), (20, 4, 24, 10)
    low, high = o.flat_jpeg(GREEN, 8, 4, 100), o.flat_jpeg(RED, 24, 10, 200)
    places = {"back": o.GREY, "fore": BLUE, "offsets": (*back[:2], *fore[:2])}
    below, above = sheet(o.GREY, (GREEN, back)), sheet(BLUE, (RED, fore))
    mask = o.mmr(BITS)
    stripes = [
        (o.mode_1_stripe("07", mask, **places) + low + high, chosen(BITS, above, below)),
        (o.mode_1_stripe("03", mask, **places) + low, chosen(BITS, sheet(BLUE), below)),
        (o.mode_1_stripe("06", mask, **places) + high, chosen(BITS, above, sheet(o.GREY))),
        (o.mode_1_stripe("02", mask, **places), chosen(BITS, sheet(BLUE), sheet(o.GREY))),
        (o.mode_1_stripe("01", **places, height=3), sheet(o.GREY, height=3)),
        (o.mode_1_stripe("04", **places, height=5), sheet(BLUE, height=5)),
        (o.mode_1_stripe("01", **places) + low, below),
        (o.mode_1_stripe("04", **places) + high, above),  # whose EOI runs into the EOP
    ]
    data, expected = zip(*stripes, strict=True)
    assert_shows(o.page(*data, mode=1, images="01", version=0), np.vstack(expected))


@pytest.mark.parametrize("mode", [2, 3, 4])
def test_three_layers_with_their_own_offsets_and_resolutions(mode):
    back, fore = (8, 4, 32, 8), (2, 6, 20, 10)
    layers = [
        o.mask(2, BITS, dpi=400),
        o.picture(1, GREEN, back, o.GREY, scale=4, dpi=400),
        o.picture(3, RED, fore, BLUE, scale=2, dpi=400),
    ]
    expected = chosen(BITS, sheet(BLUE, (RED, fore)), sheet(o.GREY, (GREEN, back)))
    assert_shows(o.page(o.sost("07"), *layers, mode=mode, images="01", dpi=400), expected)


@pytest.mark.parametrize(("index", "kind"), [(1, "01"), (1, "03"), (3, "04"), (3, "06")])
def test_a_virtual_mask_gives_the_stripe_its_size(index, kind):
    box = (6, 3, 16, 8)
    layers = o.layer(2, o.VIRTUAL), o.picture(index, RED, box, GREEN)
    data = o.page(o.sost(kind), *layers, mode=2, masks="00", images="01")
    assert_shows(data, sheet(GREEN, (RED, box)))


def test_layers_that_are_left_out_are_black_on_white():
    data = o.page(o.sost("02"), o.mask(2, BITS), mode=2)
    assert_shows(data, BITS)


def test_seventeen_layers_need_three_octets_of_type():
    layers = [o.mask(2, BITS), o.colour(1, o.GREY), o.colour(3, BLACK)]
    expected = chosen(BITS, sheet(BLACK), sheet(o.GREY))
    for step, lab in enumerate([RED, GREEN, BLUE, WHITE, RED, BLACK, GREEN]):
        scale, x, y = 1 + step % 2, 5 * step, step
        bits = pattern(6, 4, seed=step)
        layers += [o.mask(4 + 2 * step, bits, x, y, scale), o.colour(5 + 2 * step, lab)]
        for row, column in np.argwhere(np.kron(bits, np.ones((scale, scale)))):
            expected[y + row, x + column] = srgb(lab)
    assert_shows(o.page(o.sost("ff ff 07"), *layers, mode=3), expected)


def test_an_overlay_and_its_mask_need_not_cover_each_other():
    """A.7.4: under the mask it selects image or base colour; beyond it the image shows whole."""
    bits, box = pattern(20, 8), (16, 6, 24, 8)
    layers = o.mask(2, BITS), o.mask(4, bits, 4, 2), o.picture(5, RED, box, BLUE)
    below = chosen(BITS, sheet(BLACK), sheet(WHITE))
    selected = np.zeros((HEIGHT, WIDTH), bool)
    selected[6:14, 16:40] = True
    selected[2:10, 4:24] = bits
    expected = chosen(selected, sheet(BLUE, (RED, box)), below)
    assert_shows(o.page(o.sost("1a"), *layers, mode=3, images="01"), expected)


@pytest.mark.parametrize("light", ["D50", "D65"])
def test_omsg_and_omsi_apply_to_base_colours_and_not_to_coded_data(light):
    figures, box = (0, 100, 100, 120, 128, 150), (0, 0, 16, 16)
    options = o.segment(10, o.gamut(*figures)), o.segment(11, b"\0" + light.encode())
    layers = o.mask(2, BITS), o.picture(1, RED, box, RED), o.colour(3, GREEN)
    space = {"figures": figures, "light": light}
    expected = chosen(BITS, sheet(GREEN, **space), sheet(RED, (RED, box), **space))
    assert_shows(o.page(*options, o.sost("07"), *layers, images="01"), expected)


def test_extension_octets_long_lengths_fill_and_unknown_segments_change_nothing():
    unknown, huge = o.segment(77, o.EOP + o.sost("02")), o.segment(200, b"\xff" * 70_000, long=True)
    extras = o.foreign(0xE7, b"ACME\0" + o.EOP), huge, b"\xff\xff" + unknown
    mask = o.layer(2, b"\x01\x82\x00", o.mmr(BITS), *extras, long=True)
    stripe = b"\xff\xff\xff" + o.segment(1, b"\x82\x80\x00", long=True) + mask
    data = o.page(unknown, huge, stripe, stripe, masks="84 00", images="80 80 00")
    assert_shows(data, np.vstack([BITS, BITS]))


def test_the_jbig2_of_these_tests_is_what_jbig2dec_takes_it_for(tmp_path):
    (tmp_path / "shared").write_bytes(o.DICTIONARY)
    (tmp_path / "page").write_bytes(o.TEXT)
    command = [needs.tool("jbig2dec"), "-e", "-o", "out.pbm", "shared", "page"]
    subprocess.check_call(command, cwd=tmp_path)
    assert np.array_equal(~np.array(Image.open(tmp_path / "out.pbm")), o.text_bits())


def test_jbig2_with_no_shared_data():
    generic = o.text_mask(data=o.jbig2_page(o.generic_region(BITS)), options="01")
    stripes = o.sost("02"), generic, o.sost("02"), o.text_mask(data=o.DICTIONARY + o.TEXT)
    assert_shows(o.page(*stripes, masks="10"), np.vstack([BITS, o.text_bits()]))


@pytest.mark.parametrize("place", range(5))
def test_shared_data_may_be_created_wherever_b_6_4_allows(place):
    create = [
        o.sdmc(0xFFFFFFFF, o.PAGE, o.DICTIONARY, long=True) * (at == place) for at in range(5)
    ]
    blank = o.layer(2, o.VIRTUAL, b"", create[2])
    text = o.text_mask(o.sdmd(o.USE, 0xFFFFFFFF))
    first = create[0] + o.sost("02") + create[1] + blank
    second = create[3] + o.sost("02") + create[4] + text + o.sdmd(o.FORGET, 0xFFFFFFFF)
    assert_shows(o.page(first, second, masks="10"), np.vstack([BITS & False, o.text_bits()]))


@pytest.mark.parametrize(
    ("scope", "disposition", "lasts"),
    [
        (o.GLOBAL, o.USE, 4),
        (o.PAGE, o.USE, 3),
        (o.STRIPE, o.USE, 2),
        (o.LAYER, o.USE, 1),
        (o.GLOBAL, o.USE | o.FORGET, 1),
        (o.GLOBAL, o.FORGET, 0),
    ],
)
def test_shared_data_lasts_for_a_layer_a_stripe_a_page_or_the_document(scope, disposition, lasts):
    create, use = o.sdmc(5, scope, o.DICTIONARY), o.sdmd(o.USE, 5)
    maker, again = o.text_mask(create, o.sdmd(disposition, 5)), o.text_mask(use)
    layer_4 = o.text_mask(use, index=4)
    documents = [
        [o.sost("02") + maker],
        [o.sost("0a") + maker + layer_4],
        [o.sost("02") + maker + o.sost("02") + again],
        [o.sost("02") + maker, o.sost("02") + again],
    ]
    for reach, document in enumerate(documents):
        decoder = Decoder()
        *_, last = (decoder.decode(o.page(stripes, masks="10")) for stripes in document)
        assert last.damaged == (reach >= lasts)
        if not last.damaged:
            assert np.array_equal(last.page.image.to_array()[-HEIGHT:], o.text_bits())


def twelve_bits(lab):
    """The same colour to within a step: T.42 scales by 4095 about offsets of 0, 2048 and 1536."""
    pairs = zip(lab, (0, 128, 96), strict=True)
    return b"".join(o.number(round((c - zero) * 4095 / 255) + 16 * zero, 2) for c, zero in pairs)


WIDE = (0, 100, 128, 255, 128, 255)
OPTIONS = o.foreign(0xE1, b"G3FAX\1" + o.gamut(*WIDE)) + o.foreign(0xE1, b"G3FAX\2\0D65")
COLOURED = [srgb(RED), srgb(RED), srgb(BLUE)]
TAGS = {
    "CIELAB": (o.tags(3, o.runs((2, RED), (1, BLUE)), 0), COLOURED),
    "long run": (o.tags(3, b"\3\1\0\0\0\3" + b"\0\0\2" + RED + b"\1" + BLUE, 0), COLOURED),
    "12 bits": (
        o.tags(3, o.runs((2, twelve_bits(RED)), (1, twelve_bits(BLUE)), size=2), 1),
        COLOURED,
    ),
    "palette": (
        o.tags(3, o.runs((2, b"\2"), (1, b"\0")), 32, o.palette(BLUE, WHITE, RED)),
        COLOURED,
    ),
    "gamut and illuminant": (
        o.tags(3, o.runs((1, RED), (2, GREEN)), 0, OPTIONS),
        [srgb(lab, WIDE, "D65") for lab in (RED, GREEN, GREEN)],
    ),
    "RGB": (
        o.tags(3, o.runs((1, b"\4"), (1, b"\2"), (1, b"\1")), 16),
        [(255, 0, 0), (0, 255, 0), (0, 0, 255)],
    ),
    "CMY": (
        o.tags(3, o.runs((1, b"\4"), (1, b"\2"), (1, b"\3")), 17),
        [(0, 255, 255), (255, 0, 255), (255, 0, 0)],
    ),
    "CMYK": (
        o.tags(3, o.runs((1, b"\x08"), (1, b"\2"), (1, b"\1")), 18),
        [(0, 255, 255), (255, 255, 0), (0, 0, 0)],
    ),
}


@pytest.mark.parametrize("name", TAGS)
def test_colour_tags_are_drawn_in_order_and_skipped_by_an_mrcbw_reader(name):
    tags, colours = TAGS[name]
    expected = sheet(GREEN)
    for (x, y, symbol), rgb in zip(o.INSTANCES, colours, strict=True):
        expected[y : y + 4, x : x + 4][symbol] = rgb
    layers = o.text_mask(*SHARING, options="42"), o.colour(1, GREEN), tags
    data = o.page(o.sost("07"), *layers, masks="10", images="04")
    assert_shows(data, expected)
    assert np.array_equal(read(data, Decoder(bilevel_only=True)).to_array(), o.text_bits())


def test_an_mrcbw_reader_ignores_reversed_base_colours():
    data = o.page(o.mode_1_stripe("02", o.mmr(BITS), back=BLACK, fore=WHITE), mode=1)
    assert_shows(data, chosen(BITS, sheet(WHITE), sheet(BLACK)))
    assert np.array_equal(read(data, Decoder(bilevel_only=True)).to_array(), BITS)
