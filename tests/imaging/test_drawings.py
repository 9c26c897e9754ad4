"""What a PDF says of itself decides the page: every glyph arrives, and no mark is invented."""

import runpy
import subprocess
import sys

import cv2
import numpy as np
import pytest

from faxemu.codecs.image import Resolution
from faxemu.documents import Coding, Document, PageDecoder, PageEncoder, PageFormat
from faxemu.imaging import cover, drawing, resample
from faxemu.mrc import MrcOptions
from tests.documents.samples import first_page, pdf, written
from tests.mrc.pages import SENTENCE

DPI = Resolution(200, 200)
BILEVEL = PageFormat(Coding.MMR, 1728, DPI)
MRC = PageFormat(Coding.MRC, 1728, DPI, mrc=MrcOptions())
SIZE = 432, 288


def page_of(folder, content, format=BILEVEL):
    return first_page(written(folder / "a.pdf", pdf(content, size=SIZE)), format)


def black_of(folder, content):
    return page_of(folder, content).image.to_array()


def grown(flags, side):
    return cv2.dilate(np.uint8(flags), np.ones((side, side), np.uint8)) > 0


def rg(colour):
    return "{:.3f} {:.3f} {:.3f} rg ".format(*np.divide(colour, 255))


def random_cells(seed):
    """The box, fill, text and ink of each cell of a table. No two fills are the same grey."""
    rng = np.random.default_rng(seed)
    fills = rng.integers(0, 256, (30, 3))
    fills = fills[np.unique(fills @ (0.3, 0.59, 0.11) // 4 * 4, return_index=True)[1]]
    for (row, column), fill in zip(np.ndindex(5, 2), rng.permutation(fills), strict=False):
        ink = fill
        while np.abs(fill - ink).max() < 40:
            ink = rng.integers(0, 256, 3)
        left, bottom = 20 + 196 * column, 20 + 50 * row
        words, size = " ".join(rng.choice(SENTENCE.split(), 3)), rng.uniform(6, 13)
        at = left + 12 + rng.random(), bottom + 18 + rng.random()
        text = f"BT /F {size:.1f} Tf {at[0]:.2f} {at[1]:.2f} Td ({words}) Tj ET "
        yield f"{left} {bottom} 196 50 re f ", fill, text, ink


@pytest.mark.parametrize("seed", range(12))
def test_random_text_on_random_fills(tmp_path, seed):
    cells = list(random_cells(seed))
    content = "".join(rg(fill) + box + rg(ink) + text for box, fill, text, ink in cells)
    black = black_of(tmp_path, content)
    coded = PageEncoder(MRC).encode(page_of(tmp_path, content, MRC))
    colours = PageDecoder().decode(coded.data, MRC).page.image.astype(int)
    assert not black[~grown(black_of(tmp_path, "20 20 392 250 re f"), 3)].any()
    for box, _, text, _ in cells:
        glyphs, inside = black_of(tmp_path, text), ~grown(~black_of(tmp_path, box), 9)
        around, ground = grown(glyphs, 7) & ~glyphs, inside & ~glyphs
        assert black[glyphs].mean() in (0, 1) and black[around].mean() == 1 - black[glyphs].mean()
        marks = (black != black[around][0]) & ground  # single dots may show the fill
        assert cv2.connectedComponents(np.uint8(marks))[0] - 1 == marks.sum() < ground.sum() / 12

        apart = np.abs(colours - np.median(colours[ground], axis=0)).max(axis=2)
        assert apart[glyphs].min() > 12 and apart[glyphs].min() > 2 * apart[ground].max()


@pytest.mark.parametrize(
    "content",
    [
        "1 g BT /F 12 Tf 50 100 Td (white on white) Tj ET",
        "BT 3 Tr /F 12 Tf 50 100 Td (invisible) Tj ET",
        "BT /F 12 Tf 50 100 Td (struck out) Tj ET 40 90 200 30 re f",
        "BT /F 12 Tf 50 100 Td (covered) Tj ET 1 g 40 90 200 30 re f",
    ],
)
def test_hidden_text_stays_hidden(tmp_path, content):
    red_box = " 1 0 0 rg 300 200 50 50 re f"
    without_text = content[: content.index("BT")] + content[content.index("ET") + 2 :]
    assert np.array_equal(*(black_of(tmp_path, each + red_box) for each in (content, without_text)))


def test_a_watermark_does_not_blot_the_text_over_it(tmp_path):
    text = "0 g " + "".join(f"BT /F 10 Tf 40 {y} Td ({SENTENCE}) Tj ET " for y in (110, 130, 150))
    black = black_of(tmp_path, f".8 g BT /F 120 Tf 20 100 Td (DRAFT) Tj ET {text}")
    glyphs = black_of(tmp_path, text)
    assert black[glyphs].all() and black[grown(glyphs, 3) & ~glyphs].mean() < 0.03
    assert black[~grown(glyphs, 9)].any()


@pytest.mark.parametrize("format", [BILEVEL, MRC], ids=["bi-level", "mrc"])
def test_a_glyph_has_the_same_pixels_wherever_it_stands(tmp_path, format):
    places = np.random.default_rng(0).uniform(0, 3, (20, 2)) + np.c_[20:420:20, [99] * 20]
    letters = "".join(f"BT /F 10 Tf {x:.2f} {y:.2f} Td (g) Tj ET " for x, y in places)
    page = page_of(tmp_path, f"0 0 1 rg {letters}", format)
    marks = (page.image if format is BILEVEL else page.known.print).to_array()
    boxes = cv2.connectedComponentsWithStats(np.uint8(marks))[2][1:]
    assert len(boxes) == 20
    assert len({marks[y : y + h, x : x + w].tobytes() for x, y, w, h, _ in boxes}) == 1


def test_a_finding_names_the_page_once_however_often_it_is_fitted(tmp_path):
    pages = (f"BT /F {size} Tf 50 100 Td (small) Tj ET" for size in (10, 2))
    with Document([written(tmp_path / "a.pdf", pdf(*pages))]) as document:
        for index in (0, 1, 1):
            document.page(index, BILEVEL)
    assert [(each.rule, each.page) for each in document.findings] == [("print-too-small", 2)]


@pytest.mark.parametrize(("size", "rules"), [(0.8, ["print-too-small"]), (1.5, [])])
def test_small_print_is_found_on_a_page_screened_at_half_resolution(tmp_path, size, rules):
    content = f"0.5 g 0 0 40 20 re f 0 g BT /F {size} Tf 20 40 Td (small) Tj ET"
    with Document([written(tmp_path / "a.pdf", pdf(content, size=(72, 72)))]) as document:
        assert (
            document.page(0, PageFormat(Coding.MMR, 10368, Resolution(1200, 1200))).width == 10368
        )
    assert [each.rule for each in document.findings] == rules
    assert all("0.8 points" in each.text for each in document.findings)


def test_black_text_needs_no_opencv(tmp_path):
    written(tmp_path / "a.pdf", pdf("BT /F 12 Tf 50 100 Td (text) Tj ET 9 9 99 1 re f"))
    program = (
        "import sys; sys.modules['cv2'] = None; from faxemu.documents import encode_file\n"
        "print(encode_file(['a.pdf'], 'a.mmr', 'mmr').paths[0].stat().st_size)"
    )
    assert int(subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path)) > 320


def test_the_kernel_gives_the_same_when_it_is_interpreted(monkeypatch):
    rng = np.random.default_rng(0)
    grey, colour = (rng.choice(np.uint8([0, 90, 200, 255, 255]), (9, 21, *c)) for c in ((), (3,)))

    def results():
        found = drawing.find_text(colour, colour[::-1]), drawing.find_text(grey, grey[::-1])
        return resample.from_drawing(grey).rows.tolist(), np.array(found).tolist()

    compiled, source = results(), runpy.run_path(resample.__file__.replace("resample", "cover"))
    for name in ("threshold", "difference"):
        monkeypatch.setattr(cover, name, source[name])
    assert results() == compiled


@pytest.mark.parametrize("rows", [1, 40], ids=["rule", "scanned form"])
def test_a_line_in_an_image_survives_the_text_that_stands_on_it(tmp_path, rows):
    pixels = "ff" * (rows // 2) + "00" + "ff" * (rows - 1 - rows // 2)
    image = f"BI /W 1 /H {rows} /CS /G /BPC 8 /F /AHx ID {pixels}> EI"
    line = f"q 200 0 0 {rows * 0.6} 50 {98 - rows * 0.3} cm {image} Q "
    alone = black_of(tmp_path, line)
    assert alone.any(axis=0).sum() > 550
    assert black_of(tmp_path, f"{line} BT /F 10 Tf 60 100 Td (filled in) Tj ET")[alone].all()


@pytest.mark.parametrize("gap", [-0.4, 0, 0.4, 1.2])
def test_a_white_rule_beside_figures_leaves_no_scrap_like_a_comma(tmp_path, gap):
    table = f".8 g 0 0 432 288 re f 1 g {122.2 + gap} 0 .7 288 re f "
    text = "0 g " + "".join(f"BT /F 10 Tf 100 {y} Td (48{y % 97}) Tj ET " for y in (40, 120, 230))
    marks = black_of(tmp_path, table + text) & ~black_of(tmp_path, text)
    rule = np.uint8(marks & grown(black_of(tmp_path, f"{122.2 + gap} 0 .7 288 re f"), 3))
    assert min(cv2.connectedComponentsWithStats(rule)[2][1:, cv2.CC_STAT_HEIGHT]) > 40
    assert set(rule.sum(axis=1)) <= {0, 2}  # it has its full width, or is absent
