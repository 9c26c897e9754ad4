"""The JBIG2 encoder: every page comes back exactly, from our decoder, jbig2dec and PDFium."""

import functools
import subprocess
import sys

import cv2
import numpy as np
import pytest

from faxemu.codecs import jbig2
from faxemu.codecs.image import Bitmap, Page, Resolution
from faxemu.codecs.jbig2 import encoder, plan
from faxemu.errors import InputError
from tests import needs
from tests.codecs.bitmaps import blotches, dithered, to_pbm
from tests.codecs.jbig2_pages import Receiver, jbig2dec, pdfium, text_pages, to_file, typed

ENCODERS = {
    "profile 1": {"profile": 1},
    "profile 2": {"profile": 2},
    "profile 3": {"profile": 3},
    "unrestricted": {"unrestricted": True},
}
WITH_SYMBOLS = ["profile 2", "unrestricted"]


@functools.cache
def awkward_pages():
    y, x = np.indices((150, 333))
    arrays = [
        np.ones((1, 1)),
        np.zeros((9, 17)),
        np.ones((70, 300)),
        (x + y) % 2,
        (x + y) % 4 == 0,  # many components whose boxes overlap
        (x % 9 < 3) & (y % 7 < 2),  # one symbol
        np.random.default_rng(0).random((90, 200)) < 0.2,
        typed(1).to_array()[9:-14, 7:-3],  # letters cut by every edge
        typed(2, noise=90).to_array().T,
        ~typed(3, noise=60).to_array(),
        typed(4, noise=60).to_array().repeat(4, 0).repeat(4, 1),  # as wide as can be matched
        typed(5, noise=100, lines=14).to_array(),
        typed(6, noise=100).to_array(),
        typed(7).to_array(),
    ]
    return [Bitmap.from_array(array != 0) for array in arrays] + [dithered(8), blotches(1, 99, 50)]


def send(coder, bitmaps, folder=None, **options):
    """Each layer with what it decodes to, checked. Given a folder, other decoders read it too."""
    receiver, results = Receiver(), []
    for bitmap in bitmaps:
        layer = coder.encode(bitmap, **options)
        coder.commit(layer)
        page = receiver.decode(layer)
        assert (page.bitmap, page.flaws) == (bitmap, ())
        if folder and needs.has("jbig2dec"):
            shared = receiver.segments(layer)
            assert jbig2dec(folder, shared, layer.data) == to_pbm(bitmap)
            assert pdfium(shared + layer.data, bitmap.width, bitmap.height) == bitmap
        results.append((layer, page, sum(each.size for each in receiver.shared.values())))
    return results


@pytest.mark.parametrize(("bitmaps", "most"), [("charts", 170_844), ("text", 17_459)])
def test_files_are_smaller_than_djvu_makes_them(bitmaps, most, tmp_path):
    bitmaps = text_pages() if bitmaps == "text" else [needs.chart(n) for n in range(1, 9)]
    data = to_file(bitmaps)
    assert len(data) <= most
    pages = [(page.bitmap, page.resolution, page.flaws) for page in jbig2.decode_file(data)]
    assert pages == [(bitmap, (204, 196), ()) for bitmap in bitmaps]
    assert jbig2dec(tmp_path, data) == b"".join(map(to_pbm, bitmaps))


def test_profile_2_codes_the_text_in_a_third_of_what_t85_takes(tmp_path):
    results = send(jbig2.Encoder(2), text_pages(), tmp_path)
    assert sum(layer.size for layer, _, _ in results) < 110_692 / 3


@pytest.mark.parametrize("name", ENCODERS)
def test_awkward_pages_come_back_within_the_profile(name, tmp_path):
    options = ENCODERS[name]
    for _, page, _ in send(jbig2.Encoder(**options), awkward_pages(), tmp_path):
        if "profile" in options:
            assert page.tools <= jbig2.PROFILE_TOOLS[options["profile"]]


def test_the_quick_setting_is_lossless_too(tmp_path):
    send(jbig2.Encoder(unrestricted=True), awkward_pages(), tmp_path, quick=True)


@pytest.mark.parametrize("name", WITH_SYMBOLS)
def test_text_only_layers_hold_each_black_pixel_in_one_instance(name, tmp_path):
    results = send(jbig2.Encoder(**ENCODERS[name]), awkward_pages(), tmp_path, text_only=True)
    for layer, page, _ in results:
        assert page.text_only
        drawn = np.zeros((page.bitmap.height, page.bitmap.width), int)
        for ours, (x, y, pixels) in zip(layer.instances, page.instances, strict=True):
            assert ours[:2] == (x, y)
            assert np.array_equal(ours.pixels, pixels)
            drawn[y : y + pixels.shape[0], x : x + pixels.shape[1]] += pixels
        assert np.array_equal(drawn, page.bitmap.to_array())


@pytest.mark.parametrize("name", WITH_SYMBOLS)
def test_text_only_gives_an_instance_for_each_component(name):
    bitmap = typed(1, noise=60)
    count, _ = cv2.connectedComponents(bitmap.to_array().view(np.uint8), connectivity=8)
    layer = jbig2.Encoder(**ENCODERS[name]).encode(bitmap, text_only=True)
    assert len(layer.instances) == count - 1


def test_symbols_never_make_a_page_larger():
    for bitmap in awkward_pages()[::2]:
        sizes = {name: jbig2.Encoder(**each).encode(bitmap).size for name, each in ENCODERS.items()}
        assert sizes["profile 2"] <= sizes["profile 1"]
        assert sizes["unrestricted"] <= sizes["profile 3"]


def test_scanned_text_is_refined():
    ((layer, page, _),) = send(jbig2.Encoder(unrestricted=True), [typed(1, noise=80, lines=20)])
    assert "refinement" in page.tools
    assert layer.size < 0.7 * jbig2.Encoder(3).encode(page.bitmap).size


def test_adaptive_pixels_find_a_halftone_screen():
    bitmap = dithered(12)
    tuned = jbig2.Encoder(unrestricted=True).encode(bitmap)
    assert tuned.size < 0.5 * jbig2.Encoder(3).encode(bitmap).size


@pytest.mark.parametrize("name", WITH_SYMBOLS)
def test_a_page_sent_again_needs_no_new_symbols(name):
    (first, _, kept), (second, _, _) = send(jbig2.Encoder(**ENCODERS[name]), [typed(1)] * 2)
    assert first.dictionaries[0].size == kept
    assert (second.dictionaries, second.uses) == ((), first.uses)


@pytest.mark.parametrize("name", WITH_SYMBOLS)
@pytest.mark.parametrize("memory", [0, 150, 500])
def test_shared_data_keeps_within_the_memory(name, memory, tmp_path):
    alphabets = ["abc", "abcdef", "GHKL", "MNOPQRSTUVW", "xyz", "abc", "123456789"]
    bitmaps = [typed(n, letters=letters) for n, letters in enumerate(alphabets)]
    results = send(jbig2.Encoder(**ENCODERS[name], memory=memory), bitmaps, tmp_path)
    assert max(kept for _, _, kept in results) <= memory
    assert any(layer.retired for layer, _, _ in results) == (memory > 0)
    ids = [each.id for layer, _, _ in results for each in layer.dictionaries]
    assert ids == list(range(1, len(ids) + 1))


@pytest.mark.parametrize("name", WITH_SYMBOLS)
@pytest.mark.parametrize(
    ("module", "limit"),
    [
        (encoder, "MAX_DICTIONARIES"),
        (encoder, "MAX_SYMBOLS"),
        (plan, "MAX_SHAPES"),
        (plan, "MAX_MARKS"),
    ],
)
def test_pages_come_back_when_a_limit_of_the_encoder_is_reached(
    name, module, limit, monkeypatch, tmp_path
):
    monkeypatch.setattr(module, limit, 2)
    bitmaps = [typed(n, noise=40, letters="abcdefghijklmn"[n : n + 4], lines=3) for n in range(7)]
    send(jbig2.Encoder(**ENCODERS[name]), bitmaps, tmp_path, text_only=True)


def test_trying_a_layer_changes_nothing():
    coder = jbig2.Encoder()
    first = coder.encode(typed(1))
    other = coder.encode(typed(2, letters="XYZ"))
    again = coder.encode(typed(1))
    assert (again.data, again.dictionaries) == (first.data, first.dictionaries)
    coder.commit(first)
    with pytest.raises(ValueError, match="present state"):
        coder.commit(other)


def test_long_page_and_segment_numbers(tmp_path):
    bitmaps = [typed(1, letters="ab", width=900, lines=1)] + [Bitmap.blank(8, 1)] * 260
    bitmaps.append(bitmaps[0])
    data = to_file(bitmaps)
    assert [page.bitmap for page in jbig2.decode_file(data)] == bitmaps
    assert jbig2dec(tmp_path, data) == b"".join(map(to_pbm, bitmaps))


def test_what_cannot_be_coded_is_refused():
    with pytest.raises(InputError, match="page 1 is grey"):
        jbig2.encode_file([Page(np.zeros((4, 4), np.uint8), Resolution(200, 200))])
    with pytest.raises(InputError, match="no pages"):
        jbig2.encode_file([])
    with pytest.raises(InputError, match="8 x 0"):
        jbig2.Encoder().encode(Bitmap.blank(8, 0))
    with pytest.raises(ValueError, match="no text regions"):
        jbig2.Encoder(1).encode(typed(1), text_only=True)
    with pytest.raises(ValueError, match="profile 4"):
        jbig2.Encoder(4)


INTERPRETED = """
import sys
from importlib.machinery import FileFinder, SourceFileLoader
sys.path_importer_cache[sys.argv[1]] = FileFinder(sys.argv[1], (SourceFileLoader, [".py"]))
from faxemu.codecs import jbig2
from tests.codecs.jbig2_pages import Receiver, typed
assert jbig2.matcher.__file__.endswith(".py")
bitmap = typed(1, noise=80, letters="abi", width=200, lines=3)
layer = jbig2.Encoder(unrestricted=True).encode(bitmap, text_only=True)
assert Receiver().decode(layer).bitmap == bitmap
sys.stdout.buffer.write(layer.dictionaries[0].data + layer.data)
"""


def test_the_kernels_give_the_same_octets_interpreted():
    bitmap = typed(1, noise=80, letters="abi", width=200, lines=3)
    layer = jbig2.Encoder(unrestricted=True).encode(bitmap, text_only=True)
    command = [sys.executable, "-c", INTERPRETED, *jbig2.__path__]
    written = subprocess.check_output(command, cwd=needs.ROOT, timeout=120)
    assert written == layer.dictionaries[0].data + layer.data
