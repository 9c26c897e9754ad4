from dataclasses import replace

import cv2
import numpy as np
import pytest
from PIL import Image, ImageDraw

from faxemu.codecs.image import Bitmap, ColourOptions, Kind, Resolution
from faxemu.documents import Coding, PageFormat, Paper
from faxemu.documents.format import FINE, RESOLUTIONS, STANDARD, SUPERFINE
from faxemu.imaging.bilevel import to_bitmap
from faxemu.imaging.resample import resize
from tests import needs
from tests.documents.samples import (
    BILEVEL,
    COLOUR,
    DPI_200,
    as_image,
    first_page,
    info,
    ink_box,
    lettered,
    pdf,
    saved,
    text_bitmap,
    written,
)

A4_SHEET = replace(BILEVEL, max_length_mm=297)


def filled_pdf(folder, width, height, **options):
    return written(
        folder / "a.pdf", pdf(f"0 0 {width} {height} re f", size=(width, height), **options)
    )


def inches(page):
    left, top, right, bottom = ink_box(page)
    return (right - left) / page.resolution.x, (bottom - top) / page.resolution.y


@pytest.mark.parametrize("dpi", [None, (200, 200), (204, 196), (203.2, 195.58), (72, 72)])
@pytest.mark.parametrize("resolution", [FINE, DPI_200])
def test_a_native_page_is_untouched_even_if_a_little_long(tmp_path, dpi, resolution):
    bitmap = text_bitmap(height=2376)
    path = saved(as_image(bitmap), tmp_path / "a.png", dpi=dpi)
    assert info(path).native[0] is Paper.A4
    assert first_page(path, replace(A4_SHEET, resolution=resolution)).image == bitmap


def test_a_native_colour_page_is_untouched(tmp_path):
    image = lettered(ink="red")
    assert np.array_equal(first_page(saved(image, tmp_path / "a.png"), COLOUR).image, image)


def test_a_bitmap_at_a_twin_resolution_is_only_centred(tmp_path):
    bitmap = text_bitmap(width=1700)
    page = first_page(saved(as_image(bitmap), tmp_path / "a.png", dpi=(200, 200)))
    assert np.array_equal(page.image.to_array()[:, 14:-14], bitmap.to_array())


@pytest.mark.parametrize("resolution", RESOLUTIONS, ids=str)
def test_true_size_and_centred_at_every_resolution(tmp_path, resolution):
    format = PageFormat(Coding.MMR, Paper.B4.pixels(resolution), resolution)
    page = first_page(filled_pdf(tmp_path, 144, 36), format)
    assert inches(page) == pytest.approx((2, 0.5), abs=0.011)
    left, _, right, _ = ink_box(page)
    assert abs(left + right - format.width) <= 1


@pytest.mark.parametrize(
    ("points", "format", "expected"),
    [
        ((612, 792), A4_SHEET, (8.47, 10.96)),  # Letter is a shade wider than the line
        ((612, 1008), BILEVEL, (8.47, 13.95)),
        ((612, 1008), A4_SHEET, (7.1, 11.69)),
        ((842, 595), A4_SHEET, (8.26, 11.69)),
        ((842, 1191), A4_SHEET, (8.47, 11.98)),
        ((420, 298), A4_SHEET, (5.83, 4.14)),  # a postcard fits as it is
    ],
)
def test_pages_shrink_and_turn_only_when_they_must(tmp_path, points, format, expected):
    page = first_page(filled_pdf(tmp_path, *points), format)
    assert inches(page) == pytest.approx(expected, abs=0.02)


def test_a_landscape_page_has_its_top_on_the_left(tmp_path):
    path = written(tmp_path / "a.pdf", pdf("0 559 72 36 re f", size=(842, 595)))
    assert (info(path).width_mm, info(path).height_mm) == pytest.approx((210, 297), abs=0.2)
    assert ink_box(first_page(path, COLOUR)) == pytest.approx((37, 2139, 137, 2339), abs=1)


def test_a_pdf_page_is_rotated_as_it_asks(tmp_path):
    page = first_page(filled_pdf(tmp_path, 144, 72, page_entries="/Rotate 90"))
    assert inches(page) == pytest.approx((1, 2), abs=0.01)


@pytest.mark.parametrize("dpi", [None, (72, 72)])
def test_a_photograph_fills_an_a4_line(tmp_path, dpi):
    path = saved(Image.new("L", (2400, 1800), 40), tmp_path / "a.png", dpi=dpi)
    assert round(info(path).width_mm) == 215
    assert inches(first_page(path, COLOUR)) == pytest.approx((8.46, 11.29), abs=0.02)


def test_unequal_resolutions_keep_the_shape(tmp_path):
    path = saved(Image.new("1", (300, 100)), tmp_path / "a.png", dpi=(150, 50))
    assert inches(first_page(path)) == pytest.approx((2, 2), abs=0.01)


def test_standard_to_fine_doubles_rows_and_back_is_exact(tmp_path):
    doubled = first_page(saved(as_image(text_bitmap()), tmp_path / "a.png", dpi=STANDARD)).image
    assert np.array_equal(doubled.rows, text_bitmap().rows.repeat(2, axis=0))
    path = saved(as_image(doubled), tmp_path / "b.png", dpi=FINE)
    assert first_page(path, replace(BILEVEL, resolution=STANDARD)).image == text_bitmap()


@pytest.mark.parametrize(
    ("width", "dpi", "height"),
    [(1728, SUPERFINE, 60), (2592, (300, 300), 80), (2432, FINE, 85), (4864, (400, 400), 43)],
)
def test_other_fax_sizes_fill_the_line(tmp_path, width, dpi, height):
    page = first_page(saved(Image.new("1", (width, 120)), tmp_path / "a.png", dpi=dpi))
    assert ink_box(page) == (0, 0, 1728, height)


@pytest.mark.parametrize("scale", [1 / 6, 1 / 4, 0.355, 1 / 2, 2 / 3, 0.71, 0.98, 1.02, 1.5, 3])
@pytest.mark.parametrize("is_black", [True, False])
@pytest.mark.parametrize("turns", [0, 1])
def test_no_thin_line_is_lost(scale, is_black, turns):
    lines = np.full((1500, 24), not is_black)
    lines[[0, *range(41, 1480, 37), -1]] = is_black
    source = Bitmap.from_array(np.rot90(lines, turns))
    resized = resize(source, round(source.width * scale), round(source.height * scale))
    column = np.rot90(resized.to_array(), -turns)[:, 1] == is_black
    assert np.count_nonzero(np.diff(column, prepend=False) & column) == 41


def test_pdf_hairlines_are_kept(tmp_path):
    strokes = "".join(f"10 {y} m 100 {y} l S " for y in np.arange(10, 100, 4.5))
    page = first_page(written(tmp_path / "a.pdf", pdf(f"0.05 w {strokes}", size=(110, 110))))
    column = page.image.to_array()[:, 864]
    assert np.count_nonzero(np.diff(column, prepend=False) & column) == 20


@pytest.mark.parametrize(
    ("format", "kind"),
    [
        (BILEVEL, Kind.BILEVEL),
        (replace(BILEVEL, resolution=STANDARD), Kind.BILEVEL),
        (replace(COLOUR, colour=ColourOptions(colour=False)), Kind.GREY),
        (COLOUR, Kind.COLOUR),
    ],
)
def test_a_header_stands_above_the_page(tmp_path, format, kind):
    path = saved(lettered(ink="red"), tmp_path / "a.png")
    plain, headed = first_page(path, format), first_page(path, format, "Žofie 日本 😀\x1b\n p. 1")
    assert headed.kind is kind
    added = headed.height - plain.height
    assert added / format.resolution.y == pytest.approx(0.16, abs=0.01)
    assert ink_box(headed)[1] < added
    rows = [page.image.rows if kind is Kind.BILEVEL else page.image for page in (plain, headed)]
    assert np.array_equal(rows[1][added:], rows[0])


def test_a_long_header_is_wrapped_within_the_margins(tmp_path):
    page = first_page(saved(Image.new("1", (1728, 8), 1), tmp_path / "a.png"), header="word " * 90)
    left, _, right, bottom = ink_box(page)
    assert 55 < left < right < 1728 - 55
    assert bottom > 70


def test_headers_differ_in_any_character(tmp_path):
    path = saved(Image.new("1", (1728, 8), 1), tmp_path / "a.png")
    headers = {first_page(path, header=text).image.rows.tobytes() for text in "ЖЯ日本😀🙂"}
    assert len(headers) == 6


@pytest.mark.parametrize(
    ("paper", "ink", "is_reversed"),
    [
        ("white", "yellow", False),
        ("white", "#bbb", False),
        ("#fdf3c8", "olive", False),
        ("#b0b0b0", "black", False),
        ("#fcc", "#c00", False),
        ("navy", "white", True),
        ("navy", "gold", True),
        ("orange", "white", True),
        ("black", "blue", True),
    ],
)
def test_text_is_solid_on_clean_ground(paper, ink, is_reversed):
    size = 520, 220
    page = Image.new("RGB", (900, 600), "white")
    page.paste(lettered(size, paper, ink), (100, 100))
    black = to_bitmap(np.asarray(page), FINE).to_array()[104:316, 104:616] ^ is_reversed
    cover = 255 - np.asarray(lettered(size).convert("L"))[4:-4, 4:-4]
    assert black[cover > 200].mean() > 0.98
    assert black[cover == 0].mean() < 0.001


def test_a_picture_keeps_its_tones():
    ramp = np.tile(np.linspace(0, 255, 1200).astype(np.uint8), (240, 1))
    black = to_bitmap(ramp, FINE).to_array().reshape(240, 10, 120).mean(axis=(0, 2))
    assert np.all(np.diff(black) < -0.02)
    assert black == pytest.approx(np.linspace(0.95, 0.05, 10), abs=0.13)


def test_tones_at_1200_dpi(tmp_path):
    path = saved(Image.new("L", (200, 50), 20), tmp_path / "a.png", dpi=(100, 100))
    page = first_page(path, PageFormat(Coding.MMR, 10368, Resolution(1200, 1200)))
    assert (page.width, inches(page)) == (10368, pytest.approx((2, 0.5), abs=0.01))


def test_a_pale_shape_keeps_its_outline():
    page = Image.new("RGB", (600, 600), "white")
    ImageDraw.Draw(page).rectangle((100, 100, 299, 399), "#cde")
    black = to_bitmap(np.asarray(page), FINE).to_array()
    assert black[100:400, [100, 299]].all()
    assert not black[103:397, 103:297].any()


@pytest.mark.parametrize("size", [(1, 1), (3, 900), (900, 2)])
def test_tiny_pictures(tmp_path, size):
    assert first_page(saved(Image.new("RGB", size, "teal"), tmp_path / "a.png")).width == 1728


def test_a_qr_code_on_tinted_paper_still_scans():
    page = first_page(needs.shared("data/pages/invoice-tinted-barcodes.png"))
    original = cv2.imread(str(needs.shared("data/pages/invoice-tinted-barcodes.png")), 0)
    fax = np.asarray(as_image(page.image).convert("L"))
    texts = [
        cv2.QRCodeDetector().detectAndDecode(i[330:790, 1150:1620])[0] for i in (original, fax)
    ]
    assert texts[0] == texts[1] != ""
    assert not page.image.rows[1980:2150].any()
