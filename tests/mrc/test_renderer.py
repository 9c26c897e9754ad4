"""How layers combine, and what colours, tags and shared data mean."""

from dataclasses import replace

import numpy as np
import pytest

from faxemu.codecs import jbig2, jpeg, t42, t43, t45
from faxemu.codecs.image import Bitmap
from faxemu.mrc import Decoder
from faxemu.mrc.decoder import NoBilevelPart
from faxemu.mrc.shared import SharedMemory, sdmc, sdmd
from faxemu.mrc.stream import (
    APP1,
    APP3,
    BLACK,
    WHITE,
    Box,
    Disposition,
    Ident,
    Layer,
    LayerCoder,
    MrcSegment,
    Scope,
    Stripe,
)
from faxemu.mrc.writer import write_page
from tests.mrc.streams import (
    BLUE,
    GREEN,
    HEIGHT,
    RED,
    WHOLE,
    WIDTH,
    colour,
    decode,
    mask,
    page,
    patch,
    pattern,
    plain,
    rules,
    srgb,
    virtual,
)

USE, FORGET = Disposition.USE, Disposition.FORGET
BOX = Box(4, 2, 10, 6)


def shows(stream, expected):
    decoded = decode(stream)
    assert decoded.flaws == ()
    return np.array_equal(decoded.page.image, expected)


def test_the_mask_chooses_between_two_layers_and_their_base_colours():
    front = Box(10, 4, 20, 8)
    back, fore = plain(GREEN), plain(BLACK)
    back[BOX.slices], fore[front.slices] = srgb(RED), srgb(BLUE)
    layers = [mask(2, pattern()), patch(1, RED, BOX, GREEN, 2), patch(3, BLUE, front, BLACK)]
    assert shows(page(layers), np.where(pattern()[..., None], fore, back))


@pytest.mark.parametrize("mode", [1, 2])
@pytest.mark.parametrize("number", [1, 3])
def test_a_virtual_mask_shows_the_only_image_on_its_own_base_colour(mode, number):
    expected = plain(GREEN)
    expected[BOX.slices] = srgb(RED)
    assert shows(page([virtual(), patch(number, RED, BOX, GREEN)], mode=mode), expected)


def test_an_overlay_image_is_drawn_whole_where_it_leaves_its_mask():
    bits, image = pattern(5, 3), Box(10, 0, 12, 4)
    expected, paint = plain(WHITE), plain(BLUE)
    expected[image.slices] = paint[image.slices] = srgb(RED)
    selected = bits.repeat(2, 0).repeat(2, 1)[..., None]
    expected[BOX.slices] = np.where(selected, paint[BOX.slices], 255)
    layers = [virtual(), mask(4, bits, BOX.x, BOX.y, scale=2), patch(5, RED, image, BLUE)]
    assert shows(page(layers), expected)


def test_higher_layers_cover_lower_ones():
    expected, layers = plain(WHITE), []
    for index, lab in enumerate([RED, GREEN, BLUE, BLACK, RED]):
        layers += [mask(2 + 2 * index, pattern(seed=index)), colour(3 + 2 * index, lab)]
        expected[pattern(seed=index)] = srgb(lab)
    assert shows(page(layers), expected)


def test_base_colours_follow_the_pages_gamut_and_illuminant():
    light = t42.Illuminant("SA")
    before = MrcSegment(Ident.OMSg, t42.WIDE.to_bytes()), MrcSegment(Ident.OMSi, light.to_bytes())
    stripe = Stripe(HEIGHT, (virtual(), colour(1, RED)), before)
    assert shows(page(stripe), plain(RED, gamut=t42.WIDE, illuminant=light))


def test_ycc_layers_and_base_colours_are_read_as_ycc():
    red = np.tile(np.array([76, 85, 255], np.uint8), (BOX.height, BOX.width, 1))
    layer = Layer(
        1, LayerCoder(True, 3), jpeg.encode(red, 200, quality=100), 200, BOX, b"\xff\x80\x80"
    )
    image = decode(page([virtual(), layer])).page.image.astype(int)
    assert image[0, 0].tolist() == [255, 255, 255]
    assert np.abs(image[BOX.slices] - (255, 0, 0)).max() <= 2


def test_a_lost_mask_takes_its_image_with_it_and_the_rest_stays():
    broken = replace(mask(2, pattern()), coder=LayerCoder(False, 6))
    decoded = decode(page([broken, colour(1, GREEN), patch(3, RED, WHOLE, BLACK)]))
    assert (rules(decoded), decoded.damaged) == (["mrc-layer-lost"], True)
    assert np.array_equal(decoded.page.image, plain(GREEN))


def test_a_layer_that_leaves_its_stripe_is_cut_and_reported():
    decoded = decode(page([virtual(), patch(1, RED, Box(30, 8, 20, 8), GREEN)], [virtual()]))
    assert rules(decoded) == ["mrc-layer-outside"]
    assert (decoded.page.image[8:HEIGHT, 30:] == srgb(RED)).all()
    assert (decoded.page.image[HEIGHT:] == 255).all()


def test_the_mrcbw_reader_shows_every_mask_in_black_and_reads_no_image():
    junk = Layer(1, LayerCoder.named("jpeg"), b"not a picture", 200, WHOLE, BLACK)
    layers = [mask(2, pattern()), junk, colour(3, WHITE), mask(4, pattern(10, 6, 1), 4, 2)]
    expected = pattern()
    expected[BOX.slices] |= pattern(10, 6, 1)
    decoded = decode(page(layers), bilevel_only=True)
    assert (decoded.page.image, decoded.flaws) == (Bitmap.from_array(expected), ())


def test_the_mrcbw_reader_says_when_there_is_no_mask():
    with pytest.raises(NoBilevelPart, match="no bi-level part"):
        decode(page([virtual(), patch(1, RED, BOX, WHITE)]), bilevel_only=True)


def two_symbols():
    """A JBIG2 mask of two squares, whose dictionary is apart from it."""
    bits = np.zeros((HEIGHT, WIDTH), bool)
    bits[2:6, 2:6] = bits[2:6, 12:16] = True
    embedded = jbig2.Encoder(2).encode(Bitmap.from_array(bits), text_only=True)
    return Layer(2, LayerCoder.named("jbig2"), embedded.data, 200, WHOLE), embedded.dictionaries[
        0
    ].data


def tagged(values, interpreter, *foreign):
    symbols, dictionary = two_symbols()
    sharing = sdmc(1, Scope.LAYER, dictionary), sdmd(USE, [1]), MrcSegment(Ident.JB2e, b"\x42")
    extras = (MrcSegment(Ident.CLIE, bytes([interpreter])), *foreign)
    tags = Layer(3, LayerCoder.named("t45"), t45.encode(np.asarray(values)), extras=extras)
    return page([replace(symbols, extras=sharing), tags])


LABS = np.frombuffer(RED + BLUE, np.uint8).reshape(2, 3)
PALETTE = MrcSegment(None, t43.Palette(LABS).payload(), APP3)
GAMUT = MrcSegment(None, t42.WIDE.segment()[4:], APP1)
LIGHT = MrcSegment(None, t42.Illuminant("D75").segment()[4:], APP1)
SPACE = {"gamut": t42.WIDE, "illuminant": t42.Illuminant("D75")}


@pytest.mark.parametrize(
    ("stream", "expected"),
    [
        (lambda: tagged(LABS, 0), [srgb(RED), srgb(BLUE)]),
        (lambda: tagged(LABS, 0, GAMUT, LIGHT), [srgb(RED, **SPACE), srgb(BLUE, **SPACE)]),
        (lambda: tagged(LABS * np.uint16(16), 1), [srgb(RED), srgb(BLUE)]),
        (lambda: tagged(np.uint8([1, 0]), 32, PALETTE), [srgb(BLUE), srgb(RED)]),
        (lambda: tagged(np.uint8([4, 3]), 16), [(255, 0, 0), (0, 255, 255)]),
        (lambda: tagged(np.uint8([[1, 0, 0], [0, 1, 1]]), 17), [(0, 255, 255), (255, 0, 0)]),
        (lambda: tagged(np.uint8([2, 1]), 18), [(255, 255, 0), (0, 0, 0)]),
    ],
)
def test_colour_tags_go_to_the_symbols_in_order(stream, expected):
    decoded = decode(stream())
    assert decoded.flaws == ()
    assert np.abs(decoded.page.image[3, [3, 13]].astype(int) - expected).max() <= 2
    assert (decoded.page.image[3, 8] == 255).all()
    assert decode(stream(), bilevel_only=True).page.image.to_array().sum() == 32


def test_too_few_tags_are_reported():
    assert rules(decode(tagged(LABS[:1], 0))) == ["mrc-tag-count"]


def lifetime(creation):
    """Whether the data can be used by its layer, a later layer, a later stripe and a later page."""
    use = (sdmd(USE, [7]),)
    first = [replace(virtual(), extras=creation), replace(virtual(4), before=use)]
    memory = SharedMemory()
    uses, _ = memory.follow(page(first, [replace(virtual(), extras=use)]))
    later, _ = memory.follow(page([replace(virtual(), extras=use)]))
    return [bool(used) for used in (uses[0, 2], uses[0, 4], uses[1, 2], later[0, 2])]


@pytest.mark.parametrize("scope", Scope)
def test_shared_data_lives_as_long_as_its_scope(scope):
    expected = [level < 4 - scope for level in range(4)]
    assert lifetime((sdmc(7, scope, b"x"), sdmd(USE, [7]))) == expected


def test_forget_acts_at_once_or_after_the_layer():
    create = sdmc(7, Scope.GLOBAL, b"x")
    assert lifetime((create, sdmd(USE | FORGET, [7]))) == [True, False, False, False]
    assert lifetime((create, sdmd(FORGET, [7]), sdmd(USE, [7]))) == [False] * 4


def test_a_missing_dictionary_is_reported_as_damage():
    symbols = replace(two_symbols()[0], extras=(sdmd(USE, [1]),))
    decoded = Decoder().decode(write_page(page([symbols])))
    assert decoded.damaged and rules(decoded)[0] == "mrc-shared-missing"
