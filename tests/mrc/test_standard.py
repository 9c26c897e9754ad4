"""The reader and the renderer on hand-made streams of kinds that the corpus has none of."""

import subprocess

import numpy as np
import pytest
from PIL import Image

from faxemu.codecs.image import Bitmap
from faxemu.conformance.corpus import octets as o
from faxemu.conformance.corpus.octets import (
    GREEN,
    HEIGHT,
    RED,
    WIDTH,
    pattern,
    srgb,
)
from faxemu.mrc import Decoder
from faxemu.mrc.check import Checker
from tests import needs

BITS = pattern()
EOL = "000000000001"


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


@pytest.mark.parametrize(("index", "kind"), [(1, "01"), (1, "03"), (3, "04"), (3, "06")])
def test_a_virtual_mask_gives_the_stripe_its_size(index, kind):
    box = (6, 3, 16, 8)
    layers = (
        o.layer(2, o.VIRTUAL),
        o.layer(index, o.JPEG, o.flat_jpeg(RED, 16, 8, 200), box=box, base=GREEN),
    )
    data = o.page(o.sost(kind), *layers, mode=2, masks="00", images="01")
    assert_shows(data, sheet(GREEN, (RED, box)))


@pytest.mark.parametrize("light", ["D50", "D65"])
def test_omsg_and_omsi_apply_to_base_colours_and_not_to_coded_data(light):
    figures, box = (0, 100, 100, 120, 128, 150), (0, 0, 16, 16)
    options = o.segment(10, o.gamut(*figures)), o.segment(11, b"\0" + light.encode())
    image = o.layer(1, o.JPEG, o.flat_jpeg(RED, 16, 16, 200), box=box, base=RED)
    layers = o.mask(2, BITS), image, o.colour(3, GREEN)
    space = {"figures": figures, "light": light}
    expected = chosen(BITS, sheet(GREEN, **space), sheet(RED, (RED, box), **space))
    assert_shows(o.page(*options, o.sost("07"), *layers, images="01"), expected)


def test_extension_octets_long_lengths_fill_and_unknown_segments_change_nothing():
    unknown, huge = o.segment(77, o.EOP + o.sost("02")), o.segment(200, b"\xff" * 70_000, long=True)
    extras = o.foreign(0xE7, b"ACME\0" + o.EOP), huge, b"\xff\xff" + unknown
    mask = o.layer(2, b"\x01\x82\x00", o.mmr(BITS), *extras)
    stripe = b"\xff\xff\xff" + o.segment(1, b"\x82\x80\x00", long=True) + mask
    data = o.page(unknown, huge, stripe, stripe, masks="84 00", images="80 80 00")
    assert_shows(data, np.vstack([BITS, BITS]))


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
