"""The reader and the writer: structure, places, and what survives damage."""

import contextlib
from dataclasses import replace

import numpy as np
import pytest

from faxemu.codecs import t43
from faxemu.codecs.image import Bitmap
from faxemu.errors import DecodeError, LimitError
from faxemu.mrc import Decoder, Encoder, MrcOptions, is_mrc
from faxemu.mrc.reader import read_page
from faxemu.mrc.stream import APP1, APP3, EOP, Box, MrcSegment, Stripe
from faxemu.mrc.writer import write_page
from tests.codecs.bitmaps import damaged
from tests.mrc import pages
from tests.mrc.streams import (
    BLUE,
    GREEN,
    HEIGHT,
    RED,
    colour,
    decode,
    mask,
    page,
    patch,
    pattern,
    rules,
    virtual,
)


def test_a_white_page_is_written_as_the_standard_lays_it_out():
    encoder = Encoder(MrcOptions(mode=2, mask_coders=frozenset({"mmr"})))
    data = encoder.encode(pages.at(Bitmap.blank(1728, 8)))
    assert data == bytes.fromhex(
        "FFD8 FFED 0010 4D524300 01 02 04 00 00C8 000006C0 FFD9"
        "FFED 0007 4D524301 02"
        "FFED 001E 4D524302 02 0102 00C8 000006C0 00000008 000000 00000000 00000000"
        "FFED 000A 4D5243FF 00000004 FF001001"
        "FFD9 FFD9"
    )


def test_a_mode_1_stripe_carries_its_layers_fields():
    encoder = Encoder(MrcOptions(mode=1, mask_coders=frozenset({"mmr"})))
    data = encoder.encode(pages.at(Bitmap.blank(1728, 8)))
    assert data[22:] == bytes.fromhex(
        f"FFED 0025 4D524301 02 FF8060 008060 {'00' * 16} 00000008 00000004 FF001001 FFD9 FFD9"
    )


def test_unknown_foreign_and_long_segments_are_kept_with_their_places():
    palette = MrcSegment(
        None, t43.Palette(np.zeros((2, 3), np.uint8)).payload(), APP3, long_form=True
    )
    unknown, foreign = MrcSegment(200, b"\xff\xd9\xff\xd9"), MrcSegment(None, b"ACME\0x", APP1)
    long = MrcSegment(99, bytes(70_000), long_form=True)
    layers = (replace(mask(2, pattern()), before=(unknown,), extras=(foreign, palette, long)),)
    stream = page(Stripe(HEIGHT, layers, before=(foreign,)), trailing=(unknown,))
    data = b"junk" + write_page(stream) + bytes(9)

    read = read_page(data, 4)
    assert (read, read.flaws, read.offset, read.length) == (stream, (), 4, len(data) - 13)
    names = "SOP APP1 SOSt MRC200 SLC APP1 G3FAX3 MRC99 EOH MRC200"
    assert [segment.name for segment in read.segments()] == names.split()
    for segment in read.segments():
        octets = data[segment.offset : segment.offset + segment.size]
        assert octets.startswith(bytes([0xFF, segment.marker])) and octets.endswith(segment.payload)
    (layer,) = read.layers()
    assert data[layer.data_offset :].startswith(layer.data)


def test_layers_past_the_seventh_extend_the_type_of_stripe():
    layers = [virtual(), colour(7, RED), colour(15, BLUE)]
    (stripe,) = read_page(write_page(page(layers))).stripes
    assert (stripe.sost.payload, stripe.declared) == (b"\xc2\x80\x01", (2, 7, 15))


def test_mode_1_images_end_where_their_own_markers_say():
    images = patch(1, RED, Box(2, 2, 8, 4), GREEN), patch(3, BLUE, Box(4, 0, 6, 6), RED, scale=2)
    layers = [mask(2, pattern()), *images]
    first, later = (decode(page(layers, layers, mode=mode)) for mode in (1, 2))
    assert (first.flaws, later.flaws) == ((), ())
    assert np.array_equal(first.page.image, later.page.image)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("FFD9 FFED0007", "FFD9 FFFFFFED0007", []),
        ("FFED0007 4D524301 02", "FFED000B 4D524301 02 0000000C", []),
        ("FFED0007 4D524301 02", "FFED000B 4D524301 02 0000000D", ["mrc-stripe-height"]),
        ("FFED0007 4D524301 02", "FFED0008 4D524301 02 00", ["mrc-length"]),
        ("FFED0007 4D524301 02", "FFED0003 4D524301 0000000B 02", ["mrc-length"]),
        ("FFD9 FFED0007", "FFED0007", ["mrc-no-tn"]),
        ("FFD9 FFED0007", "FFED0006 4D524320 FFD9 FFED0007", ["mrc-segment-before-tn"]),
        ("4D524300 0104", "4D524300 0109", ["mrc-mode"]),
        ("FFD9 FFD9", "", ["mrc-no-eop"]),
    ],
)
def test_what_is_tolerated_is_recorded(old, new, expected):
    data = write_page(page([mask(2, pattern())]))
    decoded = Decoder().decode(data.replace(bytes.fromhex(old), bytes.fromhex(new)))
    assert rules(decoded) == expected
    assert np.array_equal(decoded.page.image.to_array(), pattern())


def test_reading_goes_on_at_the_stripe_after_damage():
    stream = page(*([mask(2, pattern(seed=seed))] for seed in range(3)))
    data = bytearray(write_page(stream))
    at = read_page(bytes(data)).stripes[1].sost.offset
    data[at : at + 12] = bytes(12)
    decoded = Decoder().decode(bytes(data))
    assert (rules(decoded), decoded.damaged, decoded.ended) == (["mrc-damaged"], True, True)
    assert np.array_equal(decoded.page.image.to_array(), np.vstack([pattern(), pattern(seed=2)]))


def test_a_page_without_its_eop_does_not_swallow_the_next():
    data = write_page(page([mask(2, pattern())]))
    assert read_page(data.removesuffix(EOP) + data).length == len(data) - len(EOP)


def test_a_page_cut_short_keeps_its_first_rows():
    decoded = Decoder().decode(write_page(page([mask(2, pattern())]))[:-30])
    assert decoded.damaged and "mrc-truncated" in rules(decoded)
    assert np.array_equal(decoded.page.image.to_array()[:4], pattern()[:4])


@pytest.mark.parametrize("data", [b"", b"\xff\xd8\xff\xe1", b"\xff\xd8\xff\xed\x00\x10MRC\x00\x01"])
def test_what_has_no_sop_is_refused(data):
    assert is_mrc(data) == (b"MRC" in data)
    with pytest.raises(DecodeError):
        Decoder().decode(data)


def test_sizes_are_checked_before_anything_is_allocated():
    with pytest.raises(LimitError):
        decode(page([virtual(box=Box(0, 0, 40, 1 << 31)), colour(1, RED)]))
    huge = replace(mask(4, pattern()), box=Box(0, 0, 1 << 30, 1 << 30))
    assert rules(decode(page([virtual(), huge]))) == ["mrc-layer-lost"]


@pytest.mark.parametrize("mode", [1, 4])
def test_damage_raises_nothing_but_decode_errors(mode):
    image = np.vstack([pages.text(pages.INKS, height=70, width=200), pages.photograph(200, 40)])
    data = Encoder(MrcOptions(mode=mode)).encode(pages.at(image))
    rng = np.random.default_rng(mode)
    for _ in range(150):
        with contextlib.suppress(DecodeError):
            Decoder(bilevel_only=rng.random() < 0.2).decode(damaged(data, rng))
