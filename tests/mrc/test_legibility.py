"""What can be read on the page can be read on the fax, as MRC and as a bi-level page."""

import functools
import subprocess
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont

from faxemu.codecs import jpeg
from faxemu.codecs.image import Content, Page, Resolution
from faxemu.documents import Coding, Document, PageFormat
from faxemu.documents.format import FINE, STANDARD
from faxemu.imaging import separation
from faxemu.imaging.bilevel import to_bitmap
from faxemu.mrc import Decoder, Encoder, MrcOptions
from faxemu.mrc.decoder import NoBilevelPart
from faxemu.mrc.layering import plan
from tests import needs
from tests.mrc import hard_print, pages
from tests.mrc.hard_print import invented_pixels, received_as
from tests.mrc.pages import rgb, round_trip

CASES = needs.ROOT / "tests/cases/documents"
COLOUR = PageFormat(Coding.JPEG, 1728, hard_print.DPI)
DOT = np.ones((2, 2), np.uint8)  # a tint may have dots that are smaller
MODE_1 = hard_print.WAYS["mode-1"]


@functools.cache
def sample(kind):
    try:
        ImageFont.truetype(hard_print.FONTS[0])
    except OSError:
        needs.missing("the DejaVu fonts")
    return hard_print.make(kind, seed=7, bands=3)


def fitted(path, format=COLOUR):
    with Document([path]) as document:
        return document.page(0, format).image


def grey(pixels):
    return hard_print.grey_of(pixels).astype(int)


def worst_likeness(sent, received):
    """The lowest correlation between the two, over the marks that stand out on the sent page."""
    detail = grey(sent) - cv2.medianBlur(hard_print.grey_of(sent), 21)
    _, _, boxes, _ = cv2.connectedComponentsWithStats(np.uint8(detail < -10))
    boxes = [(x - 2, y - 2, x + w + 2, y + h + 2) for x, y, w, h, area in boxes[1:] if area > 3]
    assert len(boxes) > 100
    return min(hard_print.likeness(grey(received), detail, box) for box in boxes)


def scanned_codes(pixels, folder):
    Image.fromarray(pixels).save(folder / "codes.png", compress_level=1)
    command = [needs.tool("zbarimg"), "-q", "--nodbus", folder / "codes.png"]
    return sorted(subprocess.run(command, capture_output=True, text=True).stdout.splitlines())


@pytest.mark.parametrize("kind", [*hard_print.KINDS, "any-colours", "gradients"])
def test_no_character_is_lost_and_no_mark_invented(kind):
    for way, quality in (("mrc", 50), ("mode-1", 1), ("bilevel", 50)):
        score = hard_print.score(sample(kind), received_as(way, sample(kind).pixels, quality)[0])
        assert score["characters"] > 300 and score["lost"] == 0, way
        assert way == "bilevel" or score["invented"] <= 5


@pytest.mark.parametrize("as_jpeg", [False, True])
@pytest.mark.parametrize("kind", ["tight-table", "mixed-inks", "heavy"])
def test_print_of_any_colour_on_a_flat_panel_is_kept_in_black_and_white(kind, as_jpeg):
    page = sample(kind)
    if as_jpeg:
        page = page._replace(pixels=hard_print.scanned(page.pixels, np.random.default_rng(0), 0, 0))
    score = hard_print.score(page, received_as("bilevel", page.pixels)[0])
    assert score["characters"] > 200 and score["lost"] == 0


def test_coloured_print_on_a_coloured_panel_is_not_left_to_a_coarse_picture():
    page = sample("mixed-inks")
    score = hard_print.score(page, received_as("mode-1", page.pixels)[0])
    assert score["lost"] < 0.02 * score["characters"]


@pytest.mark.parametrize("way", ["mrc", "mode-1"])
def test_proofreading_restores_print_that_the_threshold_missed(way, monkeypatch):
    find_marks = plan.find_marks

    def no_marks(page, *others):
        return find_marks(page, *others)._replace(flags=np.zeros(page.shape[:2], np.bool_))

    monkeypatch.setattr(plan, "find_marks", no_marks)
    pale = sample("pale")
    assert hard_print.score(pale, received_as(way, pale.pixels)[0])["lost"] <= 5
    monkeypatch.setattr(plan.CostModel, "is_proofread", False)
    assert hard_print.score(pale, received_as(way, pale.pixels)[0])["lost"] > 100


def test_proofreading_takes_away_a_mark_that_the_page_lacks(monkeypatch):
    find_inks = plan.find_inks

    def with_a_line(*arguments, **keywords):
        inks = find_inks(*arguments, **keywords)
        inks.shades[90, 50:800] = inks.shades.max()
        return inks

    monkeypatch.setattr(plan, "find_inks", with_a_line)
    image = np.pad(pages.text(height=70), ((0, 50), (0, 0), (0, 0)), constant_values=255)
    assert (rgb(round_trip(image)[1])[70:] == 255).all()


@pytest.mark.parametrize("way", ["mrc", "mode-1", "bilevel"])
@pytest.mark.parametrize("name", ["pale-text.pdf", "shadow.jpg"])
def test_every_mark_of_a_faint_page_arrives(name, way):
    sent = fitted(CASES / name)
    inside = np.s_[:, 372:-372] if name == "shadow.jpg" else np.s_[:]
    received = received_as(way, sent)[0]
    assert worst_likeness(sent[inside].copy(), received[inside]) > 0.55
    if way == "bilevel":
        assert (received[inside] == 255).mean() > 0.88


@pytest.mark.parametrize("way", ["mrc", "mode-1"])
def test_a_dark_header_gains_no_mark_and_white_stays_white(way):
    sent = fitted(CASES / "dark-header.pdf")
    received = received_as(way, sent)[0]
    low, high = (edge(sent, np.ones((5, 5), np.uint8)) for edge in (cv2.erode, cv2.dilate))
    assert np.maximum(cv2.subtract(low, received), cv2.subtract(received, high)).max() < 40
    assert received[(low == 255).all(axis=2)].mean(axis=0).min() > 253.5
    assert invented_pixels(sent, received, cv2.absdiff(high, low)[..., 1].copy()).sum() == 0


@pytest.mark.parametrize("name", ["dark-header.pdf", "text-on-colour.pdf"])
def test_text_is_solid_on_an_even_panel(name):
    sent = fitted(CASES / name)
    black = fitted(CASES / name, replace(COLOUR, coding=Coding.MMR)).to_array()
    packed = sent.astype(int) @ (1 << 16, 1 << 8, 1)
    colours, counts = np.unique(packed, return_counts=True)
    for colour in colours[counts > 20_000]:
        even = cv2.erode(np.uint8(packed == colour), np.ones((5, 5), np.uint8)) > 0
        assert black[even].mean() == 1 or not cv2.erode(np.uint8(black & even), DOT).any()
    around = cv2.medianBlur(np.uint8(black), 31) > 0
    text = grey(fitted(CASES / name, replace(COLOUR, coding=Coding.MRC)))  # with hard edges
    detail = text - cv2.medianBlur(np.uint8(text), 31)
    assert (black != around)[abs(detail) > 70].mean() > 0.93


@pytest.mark.parametrize("way", ["mrc", "bilevel"])
def test_a_tint_elsewhere_leaves_a_code_whole(way, tmp_path):
    sent = fitted(CASES / "qr-hollowed.pdf")
    received = received_as(way, sent)[0]
    assert (grey(received)[grey(sent) < 32] < 64).all()
    assert scanned_codes(received, tmp_path) == scanned_codes(sent, tmp_path) != []


@pytest.mark.parametrize("way", ["mrc", "bilevel"])
def test_the_barcodes_of_a_tinted_scan_still_scan(way, tmp_path):
    sent = fitted(needs.shared("data/pages/invoice-tinted-barcodes.png"))[300:1400]
    codes = scanned_codes(sent, tmp_path)
    assert len(codes) == 2 and scanned_codes(received_as(way, sent)[0], tmp_path) == codes


@pytest.mark.parametrize("way", ["mrc", "mode-1", "bilevel"])
def test_pale_hairlines_and_lone_points_arrive_at_the_lowest_quality(way):
    image = pages.text(height=240)
    image[120:] = 255
    image[140, 50:800] = image[150:230, 400] = image[180:183, 200:203] = 235
    received = grey(received_as(way, image, quality=1)[0])[125:]
    assert np.array_equal(received < 248, image[125:, :, 0] < 255)


def test_a_page_five_metres_long_takes_little_more_memory_than_its_pixels(tmp_path):
    if not Path("/proc/self/status").exists():
        pytest.skip("needs Linux")
    assert pages.encoding_costs(CASES / "strip.pdf", tmp_path / "strip.mrc")[0] < 450


def test_bands_join_without_a_seam(monkeypatch):
    image = pages.text([(200, 200, 200), (0, 0, 160)], (250, 240, 200), height=400)
    whole = to_bitmap(image, FINE)
    monkeypatch.setattr(separation, "BAND_PIXELS", 100_000)
    assert len(list(separation.bands(image))) > 3
    assert np.mean(to_bitmap(image, FINE).to_array() != whole.to_array()) < 1e-4
    assert worst_likeness(image, rgb(round_trip(image)[1])) > 0.7


@pytest.mark.parametrize(
    "resolution", [STANDARD, Resolution(204, 391), Resolution(400, 400)], ids=str
)
def test_panels_are_even_at_other_resolutions(resolution):
    page, draw = pages.sheet(200)
    for top, panel, ink in ((10, "red", "black"), (105, "darkorange", "white")):
        draw.rectangle((20, top, 840, top + 80), panel)
        pages.write(draw, (40, top + 10, 820, top + 80), [ink])
    size = round(4.32 * resolution.x), resolution.y
    pixels = np.array(page.resize(size, Image.BOX if resolution.y < 200 else Image.BICUBIC))
    black = to_bitmap(pixels, resolution).to_array()
    for colour, is_black in (((255, 0, 0), False), ((0, 0, 0), True), ((255, 140, 0), True)):
        exact = cv2.inRange(pixels, np.array(colour) - 8, np.array(colour) + 8)
        inner = cv2.erode(exact, np.ones((3, 3), np.uint8)) if any(colour) else exact
        assert (black[inner > 0] == is_black).mean() > 0.999


def test_only_the_photograph_is_screened_unless_content_says_otherwise():
    image, photograph, tint = pages.mixed(), np.s_[120:400, 520:820], np.s_[453:463, 40:820]

    def dots(content, where):
        black = to_bitmap(image, FINE, content).to_array()[where]
        return np.diff(black, axis=1).mean()

    assert dots(Content.AUTO, photograph) > 0.15 and dots(Content.AUTO, tint) == 0
    assert dots(Content.TEXT, photograph) < 0.1 and dots(Content.PHOTO, np.s_[21:30, 40:820]) > 0.1
    tones = cv2.blur(np.uint8(255) * ~to_bitmap(image, FINE).to_array(), (12, 12))[photograph]
    assert np.corrcoef(tones.ravel(), grey(image)[photograph].ravel())[0, 1] > 0.85


def test_a_page_that_is_called_a_photograph_has_nothing_in_its_masks():
    data = Encoder().encode(Page(pages.mixed(), hard_print.DPI, Content.PHOTO))
    assert pages.psnr(rgb(Decoder().decode(data)), pages.mixed()) > 25
    with pytest.raises(NoBilevelPart):
        Decoder(bilevel_only=True).decode(data)


@pytest.mark.parametrize("allowed", [MrcOptions(), MODE_1], ids=["mode 4", "mode 1"])
@pytest.mark.parametrize(("dpi", "height"), [(200, 301), (300, 263), (400, 270)])
def test_every_layer_lies_wholly_inside_its_stripe(dpi, height, allowed):
    image = Image.fromarray(pages.photograph(864, height))
    ImageDraw.Draw(image).rectangle((0, 101, 863, 131), "white")
    pages.write(ImageDraw.Draw(image), (30, 20, 830, 100), pages.INKS, size=dpi // 8)
    stream = round_trip(np.array(image), allowed, dpi)[1].stream
    images = [(s, layer) for s in stream.stripes for layer in s.layers if not layer.is_mask]
    coarse = 0
    for stripe, layer in images:
        if layer.coder and layer.coder.name == "jpeg":
            picture = jpeg.decode(layer.data)
            rows, columns = (side * dpi // picture.dpi for side in picture.to_srgb().shape[:2])
            assert layer.box.y + rows <= stripe.height and layer.box.x + columns <= 864
            coarse += picture.dpi < dpi
    assert coarse


@pytest.mark.parametrize("way", ["mrc", "bilevel"])
def test_faint_writing_on_a_sheet_within_a_photograph_arrives(way):
    desk, cover = pages.photograph(pages.WIDTH, 420) // 2, pages.text(height=300, width=640)
    sheet = np.s_[60:360, 110:750]
    desk[sheet] = (0.85 + 0.15 * cover / 255) * np.linspace(220, 130, 640)[:, np.newaxis]
    sent = hard_print.scanned(desk, np.random.default_rng(0), 0.6, 2)
    received = received_as(way, sent)[0]
    detail = grey(received) - cv2.medianBlur(hard_print.grey_of(received), 21)
    inner = np.s_[15:-15, 15:-15]
    assert np.corrcoef(detail[sheet][inner].ravel(), cover[inner][..., 0].ravel())[0, 1] > 0.75
    assert way == "mrc" or 0.3 < (received[:50] == 0).mean() < 0.9  # the desk is screened
