"""`faxemu inspect` on every coding, valid and damaged."""

import contextlib
import json
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from faxemu.cli.encode import CODINGS
from faxemu.cli.main import main
from faxemu.codecs import jpeg, t42, t85, t851
from faxemu.codecs.image import Resolution
from faxemu.conformance.corpus import octets as o
from faxemu.documents import Coding, EncodeOptions, PageDecoder, encode_file, read_pages
from faxemu.documents.inspection import inspect_file
from faxemu.errors import DecodeError
from faxemu.t30.fields import Field, Fif
from faxemu.t30.hex_parsing import mode_from_hex
from tests import needs
from tests.codecs.bitmaps import damaged
from tests.documents.samples import as_image, lettered, text_bitmap

PAGES = [text_bitmap(seed, height=120 + seed) for seed in range(2)]
BITS, BOX = o.pattern(1728), (8, 0, 32, 16)
MASK = o.mask(2, BITS)
LAYERED = o.page(o.sost("03"), MASK, o.picture(1, o.RED, BOX, scale=2), width=1728, images="01")
BLACK_AND_WHITE = o.page(o.sost("02"), MASK, width=1728)
GREY_JPEG = jpeg.encode(np.full((16, 1728), 200, np.uint8), 200)
NSS = "ff 03 23 e7 66 61 78 65 6d 75 01 03"


def dcs(**bits):
    bits = {"RECEIVES": True, "RATE": "0001", "FINE": True, "ECM": True} | bits
    return Fif().updated({Field[name]: value for name, value in bits.items()}).octets.hex()


MRC_DCS = {"MMR": True, "MRC_MODE": "001", "JPEG": True, "COLOUR": True, "COLOUR_100": True}


@pytest.fixture(scope="module")
def coded(tmp_path_factory):
    """Two pages in each coding."""
    folder = tmp_path_factory.mktemp("coded")
    first, second = map(as_image, PAGES)
    first.save(folder / "text.tif", save_all=True, append_images=[second], dpi=(204, 196))
    lettered((1728, 123), "#fdf3c8", "#a33").save(folder / "colour.png", dpi=(200, 200))
    for coding in CODINGS:
        names = ["colour.png"] * 2 if Coding(coding).is_contone else ["text.tif"]
        encode_file([folder / name for name in names], folder / coding, coding)
    return {coding: (folder / coding).read_bytes() for coding in CODINGS}


@pytest.fixture
def inspect(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def command(data, *arguments, status=0):
        Path("fax").write_bytes(data)
        assert main(["inspect", "fax", "--json", *arguments]) == status
        out, err = capsys.readouterr()
        return err.splitlines()[-1] if status == 2 else json.loads(out)

    return command


def rules(result):
    return [finding["rule"] for finding in result["findings"]]


def assert_tiles(parts, start, end):
    edges = [start, *(at for p in parts for at in (p["offset"], p["offset"] + p["size"])), end]
    assert edges[::2] == edges[1::2]
    for part in parts:
        if part["parts"]:
            first = part["parts"][0]["offset"] if part["name"] == "SDMc" else part["offset"]
            assert_tiles(part["parts"], first, part["offset"] + part["size"])


@pytest.mark.parametrize("coding", CODINGS)
def test_the_parts_of_each_coding_account_for_every_octet(inspect, coded, coding):
    result = inspect(coded[coding], "-o", "out")
    assert (result["ok"], result["findings"]) == (True, [])
    assert [(page["coding"], page["width"]) for page in result["pages"]] == [(coding, 1728)] * 2
    assert_tiles([p for page in result["pages"] for p in page["parts"]], 0, len(coded[coding]))
    assert Image.open("out/page-2.png").height == result["pages"][1]["height"]


@pytest.mark.parametrize("coding", CODINGS)
def test_a_truncated_file_fails_with_a_finding_on_its_last_page(inspect, coded, coding):
    result = inspect(coded[coding][:-40], status=1)
    assert {finding["page"] for finding in result["findings"]} == {len(result["pages"])}
    assert all(finding["clause"] for finding in result["findings"])


@pytest.mark.parametrize("coding", CODINGS)
def test_no_damage_is_worse_than_a_clear_error(coded, coding, tmp_path):
    rng, format = np.random.default_rng(1), mode_from_hex(dcs(**MRC_DCS)).format
    for turn in range(12):
        (tmp_path / "fax").write_bytes(damaged(coded[coding], rng) or b"\0")
        with contextlib.suppress(DecodeError):
            found = inspect_file(tmp_path / "fax", format if turn % 2 else None)
            assert json.dumps(found.to_json()) and list(found.lines())


def test_the_structure_of_an_mrc_page_as_text(capsys, tmp_path):
    (tmp_path / "fax").write_bytes(o.page(o.segment(99, b"\x1b["), o.sost("06"), MASK, width=1728))
    assert main(["inspect", str(tmp_path / "fax")]) == 1
    size = len(MASK)
    assert [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()] == [
        f"page 1: mrcbw, 1728 x 16, 200x200 dpi, {size + 45:,} bytes",
        "offset size",
        "0 2 magic number",
        "2 18 SOP version 1, Mode 4, 200 dpi, 1728 wide, masks: mmr, images: none",
        "20 2 TN",
        "22 10 MRC99 1b 5b",
        f"32 {size + 9} stripe 1 16 lines from line 0",
        "32 9 SOSt layers 2 3",
        f"41 {size} layer 2 main mask, mmr, 200 dpi, 1728 x 16 at (0, 0)",
        "41 32 SLC",
        "73 12 EOH",
        f"85 {size - 44} data",
        f"{size + 41} 4 EOP",
        "",
        "breach: page 1, offset 32: mrc-stripe-type: stripe 1: its type names layers 2, 3, "
        "but it holds 2 (T.44 9.3, Table 3)",
        "1 breach",
    ]


def test_each_layer_is_exported_at_its_own_resolution(inspect):
    names = ["page-1", "page-1-stripe-1-layer-2-main-mask", "page-1-stripe-1-layer-1-background"]
    files = inspect(LAYERED, "-o", "new/out")["files"]
    assert files == [f"new/out/{name}.png" for name in names]
    whole, mask, background = map(Image.open, files)
    assert (whole.size, background.size, round(background.info["dpi"][0])) == (
        (1728, 16),
        (16, 8),
        100,
    )
    assert np.array_equal(~np.array(mask), BITS)
    assert np.abs(np.array(background) - o.srgb(o.RED)).max() < 2.5


def test_no_image_is_written_if_one_is_in_the_way(inspect):
    Path("out").mkdir()
    (mine := Path("out/page-1-stripe-1-layer-1-background.png")).write_text("mine")
    assert "already exists" in inspect(LAYERED, "-o", "out", status=2)
    assert (list(Path("out").iterdir()), mine.read_text()) == ([mine], "mine")


@pytest.mark.parametrize("form", ["{}", "ff1383{}", "FF:13:82 {}"])
def test_a_dcs_is_a_frame_or_its_information_field(inspect, form):
    assert inspect(LAYERED, "--dcs", form.format(dcs(**MRC_DCS)))["ok"]
    grey = form.format(dcs(**MRC_DCS | {"COLOUR": False}))
    assert rules(inspect(LAYERED, "--dcs", grey, status=1)) == ["dcs-colour"]


def test_the_nss_allows_what_two_terminals_agreed(inspect, coded):
    selected = dcs(JPEG=True, COLOUR=True)
    assert inspect(coded["t851"], "--dcs", selected, "--nss", NSS)["ok"]
    assert set(rules(inspect(coded["t851"], "--dcs", selected, status=1))) == {"wrong-coding"}


def without_tables(data):
    return data[: data.index(b"\xff\xc4")] + data[data.index(b"\xff\xda") :]


@pytest.mark.parametrize(
    ("data", "arguments", "expected"),
    [
        (BLACK_AND_WHITE + bytes(9), ["--mrcbw"], []),
        (BLACK_AND_WHITE + b"\0junk", [], ["junk-after-page"]),
        (BLACK_AND_WHITE + BLACK_AND_WHITE[:15], [], ["mrc-unreadable"]),
        (BLACK_AND_WHITE, ["--dcs", dcs(MMR=True)], ["wrong-coding"]),
        (LAYERED, ["--mrcbw"], ["mrcbw-image-coders", "mrcbw-image-layer"]),
        (GREY_JPEG[:30], [], ["jpeg-undecodable"]),
        (GREY_JPEG, ["--mrcbw"], ["wrong-coding"]),
        (GREY_JPEG, ["--dcs", dcs(JPEG=True, WIDTH="10")], ["wrong-width"]),
        (without_tables(GREY_JPEG), ["--dcs", dcs(JPEG=True)], ["jpeg-no-dht"]),
        (without_tables(GREY_JPEG), ["--dcs", dcs(JPEG=True, PREFERRED_HUFFMAN=True)], []),
        (t85.encode(PAGES[0], stripe_rows=9), ["--dcs", dcs(T85=True)], ["dcs-t85-stripe"]),
        (t85.encode(PAGES[0].blank(1728, 2500)), ["--dcs", dcs(T85=True)], ["dcs-length"]),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, list) else "",
)
def test_what_is_found(inspect, data, arguments, expected):
    assert rules(inspect(data, *arguments, status=bool(expected))) == expected


@pytest.mark.parametrize(
    ("data", "arguments", "cause"),
    [
        (b"", [], "fax: the file is empty"),
        (b"Dear Sir,", [], "not fax data in any known coding"),
        (b"%PDF-1.4", [], "ordinary PDF"),
        (b"\3\3", ["--t45"], "header is cut short"),
        (LAYERED, ["--dcs", "zz"], "octets in hex"),
        (LAYERED, ["--dcs", ""], "three octets"),
        (LAYERED, ["--dcs", "ff 13 80 00 ee f8"], "must start with ff 13 83"),
        (LAYERED, ["--nss", NSS], "--nss needs --dcs"),
        (LAYERED, ["-o", "fax"], "is a file, not a folder"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_gives_one_line(inspect, data, arguments, cause):
    assert cause in inspect(data, *arguments, status=2)


def test_in_a_real_page_bad_rows_are_breaches_and_the_modems_noise_is_not(inspect):
    result = inspect(needs.shared("data/fax-files/real-call-mr-lsb.g3").read_bytes(), status=1)
    assert "bad-rows" in rules(result)
    assert [note["rule"] for note in result["notes"]] == ["leading-noise", "junk-after-page"]
    assert result["pages"][0]["parts"][0]["detail"].startswith("least significant bit first")


def test_the_t45_example_of_the_standard(inspect):
    data = bytes.fromhex("0301 0000000a 03ffffff 02000000 000001ffffff 04808000")
    (page,) = inspect(data, "--t45")["pages"]
    assert [part["detail"] for part in page["parts"]] == [
        "NCOMP 3, COMPLEN 1, NVALS 10",
        "3 x (255 255 255), 2 x (0 0 0), 1 x (255 255 255), 4 x (128 128 0)",
    ]
    assert rules(inspect(data[:-4], "--t45", status=1)) == ["t45-cut-short"]


def test_a_t45_page_is_lossless_in_its_samples(coded):
    pixels = np.array(lettered((1728, 123), "#fdf3c8", "#a33"))
    for received in read_pages(coded["t45"]):
        assert np.array_equal(received.page.image, t42.to_srgb(t42.to_lab(pixels)))


def test_the_jbig2_streams_of_others_have_no_finding():
    for path in sorted(needs.shared("data/jbig2").rglob("*.jb*2"))[::9]:
        (page,) = inspect_file(path).pages
        assert page.breaches == () and page.parts[0].name == "file header"
        assert all(a.offset < b.offset for a, b in pairwise(page.parts))


def test_ids_stay_unique_in_a_file_whose_pages_differ_in_size(tmp_path):
    names = [tmp_path / f"{width}.tif" for width in (1728, 2048)]
    for name in names:
        lettered((int(name.stem), 400)).convert("1").save(name, dpi=(200, 200))
    encode_file(names, tmp_path / "fax", "mrcbw", EncodeOptions(resolution=Resolution(200, 200)))
    assert (tmp_path / "fax").read_bytes().count(b"MRC\3") == 1
    assert inspect_file(tmp_path / "fax").ok


def test_a_terminal_takes_jpeg_without_tables_under_bit_70_and_bounds_its_size():
    def flaws(data, **bits):
        received = PageDecoder().decode(data, mode_from_hex(dcs(JPEG=True, **bits)).format)
        return [finding.rule for finding in received.flaws]

    assert flaws(without_tables(GREY_JPEG)) == ["jpeg-no-dht"]
    assert flaws(without_tables(GREY_JPEG), PREFERRED_HUFFMAN=True) == []
    for data in (GREY_JPEG, t851.from_jpeg(GREY_JPEG)):
        vast = data.replace(b"\x08\x00\x10\x06\xc0", b"\x08\x80\x00\x06\xc0")
        assert flaws(vast) == ["undecodable-page"]


def test_a_jbig2_file_behind_another_stream_keeps_all_its_pages(coded):
    pages = list(read_pages(coded["t85"] + coded["jbig2"]))
    assert [page.page.image for page in pages] == PAGES * 2


def test_a_jbig2_file_without_a_whole_page_is_described_like_other_damage(coded, tmp_path):
    (tmp_path / "cut").write_bytes(coded["jbig2"][:24])
    (page,) = inspect_file(tmp_path / "cut").pages
    assert page.parts[0].name == "file header"
    assert [finding.rule for finding in page.breaches] == ["jbig2-damaged"]


def test_a_page_without_its_end_marker_does_not_count_the_octets_of_the_next(tmp_path):
    (tmp_path / "two").write_bytes(GREY_JPEG[:-2] + GREY_JPEG)
    first, second = inspect_file(tmp_path / "two").pages
    assert first.summary.size == second.offset == len(GREY_JPEG) - 2
    assert not second.breaches
