"""`inspect` names the classic mistakes, and accuses no other stream of them."""

import json
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from faxemu.cli.main import main
from faxemu.codecs.bits import reverse_bits
from faxemu.codecs.jpeg import markers
from faxemu.documents import Coding, EncodeOptions, encode_file
from faxemu.documents.inspection import inspect_file
from faxemu.errors import DecodeError
from faxemu.mrc.reader import read_page
from faxemu.mrc.writer import write_page
from faxemu.t30.hex_parsing import mode_from_hex
from tests.documents.samples import as_image, lettered, text_bitmap

CLASSIC = BITS, BYTES, MAGIC = "wrong-bit-order", "wrong-byte-order", "no-magic-number"
MASK_CODERS = ["mh", "mr", "mmr", "t85", "jbig2"]
MH_AT_STANDARD = mode_from_hex("002200").format  # which every page here breaks


@pytest.fixture(scope="module")
def coded(tmp_path_factory):
    """A page in each coding, MRCbw with each mask coder, and MRC in Mode 1."""
    path, files = tmp_path_factory.mktemp("coded") / "fax", {}
    text, colour = as_image(text_bitmap(1, height=100)), lettered((1728, 96), "#fdf3c8", "#a33")
    noise = np.random.default_rng(1).integers(0, 255, (12, 50, 3), np.uint8)
    colour.paste(Image.fromarray(noise).resize((400, 96), Image.Resampling.BICUBIC), (1200, 0))
    text.info["dpi"] = colour.info["dpi"] = 200, 200

    def code(name, image, coding, **mrc):
        encode_file([image], path, coding, EncodeOptions(mrc=replace(EncodeOptions().mrc, **mrc)))
        files[name] = path.read_bytes()

    for coding in Coding:
        code(coding, colour if coding.is_contone else text, coding)
    for name in MASK_CODERS:
        code(f"{name} mask", text, "mrcbw", mask_coders=frozenset({name}))
    code("mode 1", colour, "mrc", mode=1)
    return files


@pytest.fixture
def named(tmp_path):
    def mistakes(data, *arguments, **keywords):
        (tmp_path / "fax").write_bytes(data)
        pages = inspect_file(tmp_path / "fax", *arguments, **keywords).pages
        found = (each for page in pages for each in page.breaches + page.notes)
        return [(each.rule, each.offset) for each in found if each.rule in CLASSIC]

    return mistakes


def swapped(data, fields):
    data = bytearray(data)
    for offset, size in fields:
        data[offset : offset + size] = data[offset : offset + size][::-1]
    return bytes(data)


@pytest.mark.parametrize("coding", ["t85", "jbig2", "jpeg", "t43", "t45", "t851", "mh mask", "mrc"])
def test_a_reversed_stream(named, coded, coding):
    assert named(reverse_bits(coded[coding])) == [(BITS, 0)]


@pytest.mark.parametrize(
    ("coding", "size"),
    [("mrc", 2), ("mh mask", 2), ("jpeg", 2), ("t43", 2), ("t851", 7), ("jbig2", 8)],
)
def test_a_missing_magic_number_on_the_first_page_or_a_later_one(named, coded, coding, size):
    assert named(coded[coding][size:]) == [(MAGIC, 0)]
    if coding != "jbig2":  # whose file has one for all its pages
        assert named(coded[coding] + coded[coding][size:]) == [(MAGIC, len(coded[coding]))]


@pytest.mark.parametrize("name", ["mrc", "mode 1", *(f"{name} mask" for name in MASK_CODERS)])
def test_one_reversed_layer(named, coded, name):
    data = coded[name]
    layers = {layer.coder: layer for layer in read_page(data).layers() if layer.data}
    assert len(layers) > 1 or "mask" in name
    for layer in layers.values():
        start, end = layer.data_offset, layer.data_offset + len(layer.data)
        assert named(data[:start] + reverse_bits(layer.data) + data[end:]) == [(BITS, start)]


@pytest.mark.parametrize("name", ["mrc", "mode 1"])
def test_an_image_layer_without_its_magic_number(named, coded, name):
    page = read_page(coded[name])
    image = next(layer for layer in page.layers() if layer.data.startswith(b"\xff\xd8"))

    def spoilt(stripe):
        layers = (replace(n, data=n.data[2:]) if n is image else n for n in stripe.layers)
        return replace(stripe, layers=tuple(layers))

    data = write_page(replace(page, stripes=tuple(map(spoilt, page.stripes))))
    assert named(data) == [(MAGIC, image.data_offset)]


@pytest.mark.parametrize("name", ["mrc", "mode 1", "jbig2 mask"])
def test_little_endian_lengths_in_mrc(named, coded, name):
    page = read_page(data := coded[name])
    segments = [(segment.offset + 2, 2) for segment in page.segments()]
    layers = [(n.data_offset - 4, 4) for n in page.layers() if n.data and (n.eoh or n.is_mask)]
    for fields in (segments, layers, segments + layers, segments[-1:], [(14, 2), (16, 4)]):
        assert named(swapped(data, fields)) == [(BYTES, fields[0][0])]


def test_little_endian_lengths_in_the_other_codings(named, coded):
    fields = {
        "t43": [(4, 2)],
        "t85": [(4, 4), (8, 4), (12, 4)],
        "t45": [(2, 4)],
        "jbig2": [(20, 4)],
    }
    for coding in ("jpeg", "t851"):
        segments = markers.walk(coded[coding]).segments
        fields[coding] = [(each.offset + 2, 2) for each in segments if each.size > 2]
    for coding, numbers in fields.items():
        assert named(swapped(coded[coding], numbers)) == [(BYTES, numbers[0][0])]


def test_a_lost_octet_is_no_classic_mistake(named, coded):
    data = coded["mode 1"]
    for at in (11, data.index(b"\xff\xd8", 2) - 9):  # in the SOP, and in a mask before an image
        assert named(data[:at] + data[at + 1 :]) == []


def test_no_stream_is_accused_for_another_fault(named, coded):
    rng = np.random.default_rng(2)
    for name, data in coded.items():
        assert named(data) == named(data, MH_AT_STANDARD) == named(data + b"junk") == [], name
        at = rng.integers(30, len(data))
        for spoilt in (data[:at], data[:at] + rng.bytes(3) + data[at + 3 :]):
            with suppress(DecodeError):
                assert named(spoilt) == [], name
    assert named(reverse_bits(coded["mmr"])) == named(reverse_bits(coded["mh"])) == []


@pytest.mark.parametrize("coding", list(Coding))
def test_coding_says_what_the_file_is_meant_to_be(coded, coding, tmp_path):
    def first_breach(data):
        (tmp_path / "fax").write_bytes(data)
        breaches = inspect_file(tmp_path / "fax", coding=coding).pages[0].breaches
        return breaches[0] if breaches else None

    assert first_breach(coded[coding]) is None
    assert first_breach(coded["mr" if coding == "t85" else "t85"]).rule == "wrong-coding"
    assert first_breach(np.random.default_rng(1).bytes(500)).rule not in CLASSIC


def test_several_files_are_all_checked(coded, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "good").write_bytes(coded["t85"])
    (tmp_path / "bad").write_bytes(coded["mrc"][2:])
    assert main(["inspect", "good", "absent", "bad", "-o", "out"]) == 2
    out, err = capsys.readouterr()
    assert err == "faxemu: absent: no such file\n" and (tmp_path / "out/good/page-1.png").exists()
    assert out.endswith("3 files: 1 without a breach, 1 with, 1 not read\n")
    assert main(["inspect", "bad", "good", "--json"]) == 1
    records = map(json.loads, capsys.readouterr().out.splitlines())
    assert [(each["file"], each["ok"]) for each in records] == [("bad", False), ("good", True)]
