"""The JBIG2 decoder on other people's streams, on damaged ones, and on ones that ask too much."""

import contextlib
import struct

import numpy as np
import pytest

from faxemu.codecs import jbig2
from faxemu.codecs.jbig2.job import NumberField, new_states
from faxemu.codecs.jbig2.mq import Coder
from faxemu.codecs.jbig2.segments import SIGNATURE, UNKNOWN, Type, write_segment
from faxemu.errors import DecodeError, LimitError
from tests import needs
from tests.codecs.bitmaps import damaged
from tests.codecs.jbig2_pages import Receiver, page_segment, region_segment, to_file, typed

GENERIC = b"\x04\x02\xff"  # template 2 and its adaptive pixel, and no data


def sample(name):
    return needs.shared(f"data/jbig2/{name}.jbig2").read_bytes()


def samples():
    return sorted(needs.shared("data/jbig2").glob("*.jbig2"))


def rules(page):
    return [finding.rule for finding in page.flaws]


def test_every_stream_of_the_serenity_suite():
    expected = needs.read_pbm(needs.shared("data/jbig2/expected.pbm").read_bytes())
    results = {
        path.name: [(page.bitmap, page.flaws) for page in jbig2.decode_file(path.read_bytes())]
        for path in samples()
    }
    assert len(results) == 108
    assert [name for name, pages in results.items() if pages != [(expected, ())]] == []


@pytest.mark.parametrize(
    ("name", "tools"),
    [
        ("bitmap-mmr", {"mmr"}),
        ("bitmap-template3", {"arithmetic"}),
        ("bitmap-refine", {"arithmetic", "large-template", "refinement"}),
        ("bitmap-halftone-10bpp-mmr", {"halftone", "mmr"}),
        ("bitmap-symbol-symhuff-texthuff", {"huffman", "mmr", "symbols"}),
        (
            "bitmap-symbol-symhuffcustom-texthuffcustom",
            {"custom-tables", "huffman", "mmr", "symbols"},
        ),
    ],
)
def test_the_tools_used_are_reported(name, tools):
    assert next(jbig2.decode_file(sample(name))).tools == tools


@pytest.mark.parametrize("name", ["textrefine", "textbottomright", "texttoprighttranspose"])
def test_instances_make_up_the_page(name):
    (page,) = jbig2.decode_file(sample(f"bitmap-symbol-{name}"))
    drawn = np.zeros((page.bitmap.height, page.bitmap.width), np.uint8)
    for x, y, pixels in page.instances:
        drawn[y : y + pixels.shape[0], x : x + pixels.shape[1]] |= pixels
    assert page.text_only
    assert np.array_equal(drawn, page.bitmap.to_array())


def test_segments_are_listed_up_to_the_damage():
    data = sample("bitmap-symbol")
    segments = jbig2.list_segments(data)
    assert {"symbol dictionary", "page information", "end of page"} < {s.name for s in segments}
    for segment in segments:
        assert data[segment.offset + segment.header_length :].startswith(segment.data)
    assert jbig2.list_segments(data[: segments[2].offset + 5]) == segments[:2]


@pytest.mark.parametrize("options", [{"profile": 1}, {"profile": 3}, {}, {"unrestricted": True}])
def test_a_layer_cut_short_keeps_its_top_and_invents_nothing_below(options):
    bitmap = typed(1, lines=20)
    layer = jbig2.Encoder(**options).encode(bitmap, text_only="profile" not in options)
    shared = [jbig2.SharedData(each.data) for each in layer.dictionaries]
    page = jbig2.decode_embedded(layer.data[: len(layer.data) * 2 // 3], shared)
    assert rules(page) == ["jbig2-damaged"]
    assert np.array_equal(page.bitmap.rows[:200], bitmap.rows[:200])
    assert not page.bitmap.rows[-60:].any()


def test_missing_shared_data_is_a_finding():
    layer = jbig2.Encoder().encode(typed(1))
    (finding,) = jbig2.decode_embedded(layer.data).flaws
    assert "refers to segment 0" in finding.text


def test_damaged_shared_data_is_a_finding_of_every_page_that_uses_it():
    layer = jbig2.Encoder().encode(typed(1))
    shared = [jbig2.SharedData(layer.dictionaries[0].data[:-20])]
    first, second = (jbig2.decode_embedded(layer.data, shared) for _ in range(2))
    assert first.flaws == second.flaws != ()


def test_padding_after_a_layer_and_a_missing_page_segment_are_no_flaws():
    bitmap = typed(2)
    data = jbig2.Encoder(1).encode(bitmap).data
    region = data[jbig2.list_segments(data)[1].offset :]
    page = jbig2.decode_embedded(region + bytes(40), size=(bitmap.width, bitmap.height))
    assert (page.bitmap, page.flaws) == (bitmap, ())
    with pytest.raises(DecodeError, match="no page information"):
        jbig2.decode_embedded(region)


def test_a_lost_page_is_a_finding_of_the_one_before():
    bitmaps = [typed(1), typed(2, letters="XYZ")]
    data = to_file(bitmaps)
    second = [segment for segment in jbig2.list_segments(data) if segment.page == 2]
    (page,) = jbig2.decode_file(data[: second[0].offset + 14])
    assert page.bitmap == bitmaps[0]
    assert "page 2 is lost" in page.flaws[0].text


def test_a_page_with_no_end_is_still_given():
    (page,) = jbig2.decode_file(to_file([typed(1)])[:-22])
    assert (page.bitmap, rules(page)) == (typed(1), ["jbig2-damaged"])


def test_data_left_over_in_a_region_is_a_finding():
    region = region_segment(Type.GENERIC_REGION, 8, 2, GENERIC + bytes(range(1, 99)))
    assert "left over" in jbig2.decode_embedded(page_segment(8, 2) + region).flaws[0].text


@pytest.mark.parametrize("data", [b"", b"GIF89a", SIGNATURE, SIGNATURE + b"\x03"])
def test_no_page_is_an_error(data):
    with pytest.raises(DecodeError):
        next(jbig2.decode_file(data))


@pytest.mark.parametrize("size", [(1 << 20, 8), (8, 1 << 20), (1 << 15, 1 << 17)])
def test_a_page_over_the_limit_is_refused(size):
    with pytest.raises(LimitError):
        jbig2.decode_embedded(page_segment(*size))


def dictionary_of_one(width, height):
    coder = Coder(new_states(1))
    coder.code_integer(NumberField.DH, height)
    coder.code_integer(NumberField.DW, width)
    header = b"\x08\x00\x02\xff" + struct.pack(">II", 1, 1)
    return write_segment(1, Type.SYMBOL_DICTIONARY, 1, header + coder.finish())


GREEDY = {
    "region": region_segment(Type.GENERIC_REGION, 1 << 15, 1 << 14, GENERIC),
    "instances": region_segment(Type.TEXT_REGION, 8, 8, b"\0\0" + b"\xff" * 4),
    "symbols": write_segment(1, Type.SYMBOL_DICTIONARY, 1, b"\0\1" + b"\xff" * 8),
    "symbol size": dictionary_of_one(1 << 15, 1 << 14),
    "patterns": write_segment(1, Type.PATTERN_DICTIONARY, 1, b"\0" + b"\xff" * 6),
    "table": write_segment(1, Type.CODE_TABLE, 1, b"\0\0\0\0\0\x7f\xff\xff\xff" + bytes(20000)),
    "segments": write_segment(1, Type.PROFILES, 1, bytes(4)) * 20000,
}


@pytest.mark.parametrize("name", GREEDY)
def test_a_segment_that_asks_too_much_is_passed_over(name):
    assert rules(jbig2.decode_embedded(page_segment(8, 8) + GREEDY[name])) == ["jbig2-limit"]


def test_a_page_of_unknown_height_cannot_grow_past_the_limit():
    ends = [write_segment(1, Type.END_OF_STRIPE, 1, row.to_bytes(4)) for row in (9, 1 << 30)]
    page = jbig2.decode_embedded(page_segment(8, UNKNOWN) + b"".join(ends))
    assert (page.bitmap.height, rules(page)) == (10, ["jbig2-limit"])


def test_damaged_files_give_pages_or_a_decode_error():
    rng = np.random.default_rng(0)
    for path in samples():
        data = path.read_bytes()
        for _ in range(6):
            with contextlib.suppress(DecodeError):
                list(jbig2.decode_file(data[:13] + damaged(data[13:], rng)))


@pytest.mark.parametrize("unrestricted", [False, True])
def test_damaged_layers_give_a_page_or_a_decode_error(unrestricted):
    rng = np.random.default_rng(0)
    layer = jbig2.Encoder(unrestricted=unrestricted).encode(typed(1, noise=60), text_only=True)
    assert not Receiver().decode(layer).flaws
    for _ in range(100):
        streams = [layer.data, layer.dictionaries[0].data]
        which = rng.integers(2)
        streams[which] = damaged(streams[which], rng)
        with contextlib.suppress(DecodeError):
            page = jbig2.decode_embedded(streams[0], [jbig2.SharedData(streams[1])])
            assert all(x + pixels.shape[1] <= page.bitmap.width for x, _, pixels in page.instances)
