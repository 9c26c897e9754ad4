import random
import struct
import subprocess
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
from PIL import Image, ImageOps

from faxemu.codecs import t4
from faxemu.codecs.bits import reverse_bits
from faxemu.codecs.image import Kind
from faxemu.documents import Document, PageStore, Paper
from faxemu.documents.format import FINE, STANDARD
from faxemu.documents.readers.tiff import TiffSource
from faxemu.errors import InputError
from tests import needs
from tests.documents.samples import (
    BILEVEL,
    COLOUR,
    as_bitmap,
    as_image,
    first_page,
    frames,
    info,
    lettered,
    pdf,
    run,
    saved,
    text_bitmap,
    through_the_line,
    written,
)
from tests.own_pages import typed_page

TEXT = "BT /F 12 Tf 72 700 Td (Black text) Tj ET"


def fax_tiff(path, pages=1, compression="group4", **options):
    first, *rest = (as_image(text_bitmap(seed)) for seed in range(pages))
    options |= {"save_all": True, "append_images": rest, "dpi": (204, 196)}
    return saved(first, path, compression=compression, **options)


@pytest.mark.parametrize(
    "name",
    [
        "combifax-mh-aligned-eol",
        "fax2d-204x98-lsb",
        "ghostscript-mmr-204x196",
        "mh-17-strips-lsb",
        "mh-3-pages-narrow",
        "mmr-minisblack",
        "mmr-stripbytecounts-0",
    ],
)
def test_fax_tiffs_read_as_libtiff_reads_them(name):
    path = needs.shared(f"data/fax-files/{name}.tif")
    with Image.open(path) as image:
        ours, theirs = TiffSource(path).original(0).draw(*image.size), as_bitmap(image)
    repaired = [35] if name.startswith("combifax") else []
    assert np.flatnonzero(np.any(ours.rows != theirs.rows, axis=1)).tolist() == repaired


def test_every_shared_file_goes_through_in_silence(capfd):
    paths = [*needs.shared("data/fax-files").iterdir(), *needs.shared("data/documents").iterdir()]
    with Document(paths) as document:
        for index in range(len(document)):
            page = document.page(index, BILEVEL)
            assert page.width == 1728
            assert 0 < page.image.to_array().mean() < 0.7
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    "options",
    [
        "-c g3:1d -f lsb2msb",
        "-c g3:2d:fill -r 7",
        "-c g4 -B -r 50",
        "-c g4 -8",
        "-c g4 -t",
        "-c lzw",
        "-c packbits",
    ],
)
def test_tiff_layouts(tmp_path, options):
    run("tiffcp", *options.split(), fax_tiff(tmp_path / "a.tif", 3), tmp_path / "b.tif")
    with Document([tmp_path / "b.tif"]) as document:
        for index in (0, 2, 1, 1):
            assert document.page(index, BILEVEL).image == text_bitmap(index)


def test_damaged_rows_of_a_fax_tiff_are_repaired(tmp_path, capfd):
    data = bytearray(fax_tiff(tmp_path / "a.tif", compression="group3").read_bytes())
    data[600:603] = b"\x55\x00\x55"
    page = first_page(written(tmp_path / "b.tif", data))
    assert page.height == 120
    assert 0 < np.any(page.image.rows != text_bitmap().rows, axis=1).sum() < 120
    assert np.array_equal(page.image.rows[:8], text_bitmap().rows[:8])
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("scheme", ["mh", "mr", "mmr"])
@pytest.mark.parametrize("order", [bytes, reverse_bits])
def test_raw_pages_are_documents(tmp_path, scheme, order):
    data = order(t4.encode(text_bitmap(1), scheme) + t4.encode(text_bitmap(2), scheme))
    with Document([written(tmp_path / "fax.g3", data)]) as document:
        assert document.info(0).native == (Paper.A4, FINE)
        assert [document.page(i, BILEVEL).image for i in (1, 0)] == [text_bitmap(2), text_bitmap(1)]


def test_raw_mr_with_k_of_2_is_at_standard_resolution(tmp_path):
    path = written(tmp_path / "fax.g3", t4.encode(text_bitmap(), "mr", k=2))
    assert info(path).native == (Paper.A4, STANDARD)


def test_the_format_is_found_from_the_content(tmp_path):
    path = saved(as_image(text_bitmap()), tmp_path / "really-png.pdf", format="PNG")
    assert first_page(path).image == text_bitmap()


@pytest.mark.parametrize(
    ("mode", "suffix"),
    [
        *[(mode, "png") for mode in ("RGB", "RGBA", "P")],
        *[(mode, "tif") for mode in ("RGB", "CMYK", "P")],
        *[("RGB", suffix) for suffix in ("jpg", "bmp", "gif", "ppm", "webp")],
        ("CMYK", "jpg"),
    ],
)
def test_colour_modes(tmp_path, mode, suffix):
    image = Image.new("RGB", (1728, 64), "white")
    image.paste((204, 51, 0), (0, 0, 800, 64))
    pixels = first_page(saved(image.convert(mode), tmp_path / f"a.{suffix}"), COLOUR).image
    assert np.allclose(pixels[32, [400, 1200]], [(204, 51, 0), (255, 255, 255)], atol=4)


@pytest.mark.parametrize("mode", ["RGBA", "LA"])
def test_transparency_shows_white_paper(tmp_path, mode):
    image = Image.new("RGBA", (1728, 8), (0, 0, 0, 0))
    image.paste((0, 0, 0, 128), (0, 0, 800, 8))
    pixels = first_page(saved(image.convert(mode), tmp_path / "a.png"), COLOUR).image
    assert pixels[4, [400, 1200]].tolist() == [127, 255]


@pytest.mark.parametrize("suffix", ["png", "tif", "pgm"])
def test_16_bits_are_scaled_not_clipped(tmp_path, suffix):
    ramp = np.tile(np.arange(1728) % 256, (8, 1))
    path = saved(Image.fromarray((ramp * 257).astype(np.uint16)), tmp_path / f"a.{suffix}")
    assert np.array_equal(first_page(path, COLOUR).image, ramp)


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
@pytest.mark.parametrize("orientation", [3, 6, 8])
def test_exif_rotation(tmp_path, suffix, orientation):
    upright = as_image(text_bitmap()).convert("L")
    exif = Image.Exif()
    exif[0x0112] = orientation
    stored = upright.rotate({3: 180, 6: 90, 8: -90}[orientation], expand=True)
    path = saved(stored, tmp_path / f"a.{suffix}", exif=exif, dpi=(200, 200))
    assert first_page(path).image == text_bitmap()


def test_kinds_of_image(tmp_path):
    signed = lettered((1728, 2200))
    signed.paste("blue", (900, 2000, 960, 2002))
    kinds = {
        Kind.BILEVEL: ImageOps.colorize(as_image(text_bitmap()).convert("L"), "#111", "#f8f8f8"),
        Kind.GREY: lettered(paper="#ccc"),
        Kind.COLOUR: signed,
    }
    for kind, image in kinds.items():
        assert info(saved(image, tmp_path / f"{kind}.bmp")).kind is kind


def test_kinds_of_pdf_page(tmp_path):
    contents = TEXT, "", f"0.9 g 50 50 200 90 re f 0 g {TEXT}", f"0.5 g {TEXT}", f"1 0 0 rg {TEXT}"
    with Document([written(tmp_path / "a.pdf", pdf(*contents))]) as document:
        kinds = [document.info(index).kind for index in range(5)]
        assert kinds == ["bilevel", "bilevel", "grey", "grey", "colour"]
        pixels = document.page(4, COLOUR).image.reshape(-1, 3)
        assert pixels[pixels[:, 1].argmin()].tolist() == [255, 0, 0]


def test_what_was_typed_into_a_pdf_form_is_sent(tmp_path):
    field = (
        "<</Subtype/Widget/FT/Tx/T(name)/V(Typed)/F 4/Rect[72 700 300 730]/DA(/Helv 20 Tf 0 g)>>"
    )
    form = "/AcroForm<</Fields[]/NeedAppearances true>>"
    data = pdf("", page_entries=f"/Annots[{field}]", catalog=form)
    assert first_page(written(tmp_path / "a.pdf", data)).image.rows.any()


def test_a_fax_stored_as_pdf_is_sent_on_untouched(tmp_path):
    PageStore(tmp_path / "a.pdf").add(through_the_line(typed_page(2)))
    assert info(tmp_path / "a.pdf").native == (Paper.A4, FINE)
    assert first_page(tmp_path / "a.pdf").image == typed_page(2)


def test_pages_can_be_read_from_several_threads(tmp_path):
    paths = [fax_tiff(tmp_path / "a.tif", 3, "tiff_lzw"), written(tmp_path / "a.pdf", pdf(TEXT))]
    with Document(paths) as document, ThreadPoolExecutor(3) as pool:
        pages = list(pool.map(lambda index: document.page(index % 4, BILEVEL).image, range(8)))
    assert pages[:3] == [text_bitmap(seed) for seed in range(3)]
    assert pages[:4] == pages[4:]


def test_a_fax_tiff_needs_no_heavy_library(tmp_path):
    script = f"""
import sys
from faxemu.documents import *
from faxemu.documents.format import FINE
format = PageFormat(Coding.MMR, 1728, FINE)
page = Document([{str(fax_tiff(tmp_path / "a.tif"))!r}]).page(0, format)
received = PageDecoder().decode(PageEncoder(format).encode(page).data, format)
PageStore({str(tmp_path / "b.tif")!r}).add(received)
assert not {{"cv2", "PIL", "pypdfium2"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=60)
    assert as_bitmap(frames(tmp_path / "b.tif")[0]) == text_bitmap()


def refusal(path):
    with pytest.raises(InputError) as caught:
        Document([path])
    message = str(caught.value)
    assert message.startswith((f"{path}: ", f"{path}, page "))
    assert "\n" not in message
    return message.removeprefix(str(path))


def test_what_is_not_a_document(tmp_path):
    assert "no such file" in refusal(tmp_path / "absent")
    assert "folder" in refusal(tmp_path)
    assert "empty" in refusal(written(tmp_path / "a", b""))
    for data in (
        bytes(9999),
        b"\xff" * 9999,
        random.Random(1).randbytes(99999),
    ):
        assert "not a PDF" in refusal(written(tmp_path / "a", data))


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "pdf", "gif", "bmp"])
@pytest.mark.parametrize("share", [0.02, 0.5, 0.9])
def test_truncated_files(tmp_path, suffix, share, capfd):
    data = saved(lettered(), tmp_path / f"a.{suffix}").read_bytes()
    assert "truncated" in refusal(written(tmp_path / "b", data[: int(len(data) * share)]))
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("compression", ["raw", "group4"])
def test_a_truncated_later_page_is_found_at_once(tmp_path, compression):
    data = fax_tiff(tmp_path / "a.tif", 3, compression).read_bytes()
    assert "truncated" in refusal(written(tmp_path / "b.tif", data[:-300]))


@pytest.mark.parametrize("scheme", ["mh", "mmr"])
def test_truncated_raw_pages(tmp_path, scheme):
    data = t4.encode(text_bitmap(), scheme) * 2
    assert f"page 2: the {scheme.upper()} data is truncated" in refusal(
        written(tmp_path / "a.g3", data[:-200])
    )


def test_a_page_whose_mmr_is_corrupt_is_not_sent_half_blank(tmp_path):
    data = bytearray(fax_tiff(tmp_path / "a.tif", 1, "group4").read_bytes())
    data[200:240] = b"\x00\x20" * 20
    with pytest.raises(InputError, match=r"b.tif, page 1: the MMR data is .* rows are lost"):
        first_page(written(tmp_path / "b.tif", data), BILEVEL)


def test_an_encrypted_pdf(tmp_path):
    keys = f"/O<{'11' * 32}>/U<{'22' * 32}>"
    data = pdf(TEXT, trailer=f"/ID[<00><00>]/Encrypt<</Filter/Standard/V 1/R 2/P -4{keys}>>")
    assert "encrypted" in refusal(written(tmp_path / "a.pdf", data))


@pytest.mark.parametrize("side", [10_000, 100_000])
@pytest.mark.filterwarnings("ignore::PIL.Image.DecompressionBombWarning")
def test_an_oversized_image(tmp_path, side):
    data = bytearray(saved(lettered(), tmp_path / "a.png").read_bytes())
    data[16:24] = struct.pack(">II", side, side)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    assert "over the limit" in refusal(written(tmp_path / "b.png", data))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.tif", {"compression": "group4"}),
        ("a.tif", {"compression": "tiff_lzw"}),
        ("a.png", {}),
        ("a.jpg", {}),
        ("a.pdf", {}),
    ],
)
def test_mangled_files_give_a_page_or_one_line(tmp_path, name, options, capfd):
    image = as_image(text_bitmap(width=200, height=60))
    data = saved(image, tmp_path / name, dpi=(200, 200), **options).read_bytes()
    chance = random.Random(name)
    for _ in range(40):
        mangled = bytearray(data)
        for _ in range(3):
            mangled[chance.randrange(-150, 150)] = chance.randrange(256)
        with suppress(InputError):
            assert first_page(written(tmp_path / "b", mangled)).width == 1728
    assert capfd.readouterr().err == ""
