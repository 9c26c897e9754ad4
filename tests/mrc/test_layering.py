"""What the choice of layers makes of pages: where things go, how they look and what they cost."""

import csv
import runpy
import subprocess
import sys

import cv2
import numpy as np
import pytest
from PIL import Image, ImageDraw

from faxemu.codecs.image import ColourOptions, Page, Resolution
from faxemu.mrc import Decoder, Encoder, MrcOptions
from faxemu.mrc.layering import outlines, tally
from tests import needs
from tests.mrc import pages
from tests.mrc.pages import psnr, rgb, round_trip, ssim

BASIC = MrcOptions(1, frozenset({"mmr"}), frozenset({"jpeg"}), page_stripes=False)


def masks_of(data):
    return Decoder(bilevel_only=True).decode(data).page.image.to_array()


def test_the_reference_pages_beat_the_internet_archive():
    folder = needs.shared("data/pages")
    anchors = list(
        csv.DictReader((folder / "anchors.tsv").read_text().splitlines(), delimiter="\t")
    )
    sizes, ratios = [], []
    for row in anchors:
        image = np.array(Image.open(folder / f"{row['page']}.png").convert("RGB"))
        allowed, colour = MrcOptions(jbig2_unrestricted=True), ColourOptions(custom_gamut=True)
        data, decoded = round_trip(image, allowed, colour=colour)
        sizes.append(len(data))
        ratios.append(psnr(rgb(decoded), image))
        assert len(data) < int(row["jpeg_bytes"]) / 3, row["page"]
        assert ratios[-1] > float(row["ia_psnr"]), row["page"]
        assert ssim(rgb(decoded), image) > float(row["ia_ssim"]) - 0.005, row["page"]
    assert sum(sizes) < sum(int(row["ia_bytes"]) for row in anchors)
    assert np.mean(ratios) >= 32


@pytest.mark.parametrize("allowed", [MrcOptions(), BASIC], ids=["mode 4", "mode 1"])
@pytest.mark.parametrize(
    ("ink", "paper"),
    [
        ((0, 0, 0), (250, 240, 200)),
        ((255, 255, 255), (20, 30, 80)),
        ((255, 225, 0), (255, 255, 255)),
        ((205, 205, 205), (255, 255, 255)),
        ((220, 30, 30), (30, 140, 60)),
    ],
)
def test_text_goes_in_the_mask_on_its_own_paper(ink, paper, allowed):
    image, coverage = pages.text([ink], paper, 120), 255 - pages.text(height=120)[..., 0]
    data, decoded = round_trip(image, allowed)
    marked = masks_of(data)
    assert marked[coverage > 180].all() and not marked[coverage < 16].any()
    assert not any(layer.coder for layer in decoded.stream.layers() if not layer.is_mask)
    assert np.abs(rgb(decoded)[~marked].astype(int) - paper).max() <= 2


@pytest.mark.parametrize("allowed", [MrcOptions(), BASIC], ids=["mode 4", "mode 1"])
def test_each_part_of_a_mixed_page_gets_its_due(allowed):
    image = pages.mixed()
    data, decoded = round_trip(image, allowed)
    shown, photograph = rgb(decoded), np.s_[111:412, 511:832]
    assert masks_of(data)[photograph].mean() < 0.005
    assert psnr(shown[photograph], image[photograph]) > 30
    assert (shown[420:445] > 247).all()
    assert np.array_equal(shown[600:, :, 1] < 128, image[600:, :, 1] < 128)  # the barcode
    assert (shown[585, 30:834] < 215).all() and (shown[[584, 586]] > 245).all()  # the pale rule
    heading = image[25:75, 40:820, 0]
    assert (shown[25:75, 40:820, 0][heading > 230] > 170).all()


@pytest.mark.parametrize(("side", "most_in_mask"), [(60, 0.35), (150, 0.05)])
def test_a_small_photograph_looks_right(side, most_in_mask):
    image = pages.text(height=side + 160)
    image[80 : 120 + side] = 255
    image[100 : 100 + side, 200 : 200 + side] = pages.photograph(side, side, seed=side) // 2
    (data, decoded), box = round_trip(image), np.s_[100 : 100 + side, 200 : 200 + side]
    assert masks_of(data)[box].mean() < most_in_mask and psnr(rgb(decoded)[box], image[box]) > 28


def test_text_on_a_photograph_is_lifted_off_it():
    image = Image.fromarray(pages.photograph(pages.WIDTH, 160) // 2)
    pages.write(ImageDraw.Draw(image), (30, 20, pages.WIDTH - 30, 150), ["white"])
    coverage, marked = (
        255 - pages.text(height=160)[..., 0],
        masks_of(round_trip(np.array(image))[0]),
    )
    assert marked[coverage > 200].mean() > 0.99 and marked[coverage == 0].mean() < 0.005


def test_handwriting_on_grainy_paper_keeps_its_stroke_and_colour():
    rng = np.random.default_rng(0)
    turns = np.linspace(0, 60, 900)
    line = np.column_stack([40 + 12 * turns + 20 * np.cos(turns), 80 + 40 * np.sin(1.3 * turns)])
    pen = np.zeros((160, pages.WIDTH), np.uint8)
    cv2.polylines(pen, [np.int32(line * 16)], False, 255, 1, cv2.LINE_AA, 4)
    cover = cv2.GaussianBlur(pen, (0, 0), 0.6)[..., None] / 255
    paper = np.array([235, 230, 215]) + rng.normal(0, 4, (*pen.shape, 1))
    data, decoded = round_trip(np.uint8(paper * (1 - cover) + cover * [30, 40, 170]))
    assert cv2.connectedComponents(masks_of(data).view(np.uint8))[0] == 2
    red, _, blue = rgb(decoded)[pen > 200].mean(axis=0)
    assert blue > red + 40 and len(data) < 3000


def test_a_blank_page_and_a_lone_photograph_need_one_layer_at_most():
    data, decoded = round_trip(np.full((2339, 1728, 3), 255, np.uint8), BASIC)
    assert len(data) < 100 and (rgb(decoded) == 255).all()
    stream = round_trip(pages.photograph(400, 600), BASIC)[1].stream
    # A blank mask may carry the page's resolution (T.44 9.2.1).
    assert {layer.number for layer in stream.layers() if len(layer.data) > 50} == {1}


def test_quality_buys_fidelity_with_octets():
    image = pages.mixed()[:440]
    results = [round_trip(image, quality=quality) for quality in (1, 50, 100)]
    sizes = [len(data) for data, _ in results]
    ratios = [psnr(rgb(decoded), image) for _, decoded in results]
    assert sizes == sorted(set(sizes)) and ratios == sorted(set(ratios))


@pytest.mark.parametrize("dpi", [100, 300, 400])
def test_other_resolutions(dpi):
    scale = dpi / 200
    image = cv2.resize(pages.mixed()[:440], None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    _, decoded = round_trip(image, dpi=dpi)
    assert decoded.page.resolution == (dpi, dpi) and psnr(rgb(decoded), image) > 27
    assert bool(decoded.stream.header.mask_coders) == (dpi > 100)


@pytest.mark.parametrize("seed", range(24))
def test_any_small_page_comes_back_at_its_size(seed):
    rng = np.random.default_rng(seed)
    height, width = rng.choice([1, 2, 3, 7, 17, 65, 300], 2)
    image = [
        rng.integers(0, 256, (height, width, 3), np.uint8),
        rng.integers(0, 2, (height, width), np.uint8) * 255,
        pages.mixed()[60 : 60 + height, 400 : 400 + width],
    ][seed % 3]
    allowed = MrcOptions(mode=int(rng.integers(1, 5)), page_stripes=False)
    dpi, quality = int(rng.choice([200, 300, 600])), int(rng.integers(1, 101))
    _, decoded = round_trip(image, allowed, dpi, quality=quality)
    assert (decoded.page.height, decoded.page.width) == (height, width)


def test_smoothing_breaks_no_stroke_and_is_the_same_interpreted():
    rng = np.random.default_rng(0)
    marks = np.uint8(pages.text(height=60, width=200)[..., 0] < 128)
    places, inks = np.arange(marks.size, dtype=np.longlong), np.zeros(768, np.uint8)
    colours = rng.uniform(130, 255, marks.size).repeat(3).astype(np.float32)
    results = []
    source = outlines.__file__.partition("outlines")[0] + "outlines.py"
    for smoother in (outlines.Smoother, runpy.run_path(source)["Smoother"]):
        shades = marks.copy()
        smoother(shades.ravel().data, 200, inks.data, 4, 500.0).smooth(
            places.data, colours.data, np.full_like(colours, 255).data
        )
        results.append(shades)
    assert np.array_equal(*results) and not np.array_equal(results[0], marks)
    assert cv2.connectedComponents(results[0])[0] == cv2.connectedComponents(marks)[0]


def test_the_tallies_are_the_same_interpreted(monkeypatch):
    pixels = pages.text(height=60, width=200).copy()
    pixels[:, 100:, 0] = 255  # red print
    pixels[30:, 40:160, 2] //= 2  # on a tint
    page = Page(pixels, Resolution(200, 200))
    compiled = Encoder().encode(page)
    source = runpy.run_path(tally.__file__.partition("tally")[0] + "tally.py")
    for name in ("add_colours", "add_moments", "find_nearest", "compare_tiles", "stripe_costs"):
        monkeypatch.setattr(tally, name, source[name])
    assert Encoder().encode(page) == compiled


def test_decoding_does_not_import_opencv(tmp_path):
    (tmp_path / "page.mrc").write_bytes(round_trip(pages.mixed())[0])
    program = (
        "import sys; sys.modules['cv2'] = None; from faxemu.documents import decode_file\n"
        "for kind in ('png', 'tif', 'pdf'): decode_file('page.mrc', 'page.' + kind)"
    )
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    assert psnr(np.array(Image.open(tmp_path / "page.png")), pages.mixed()) > 25
