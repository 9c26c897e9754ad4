"""Ordinary pages through a whole call with default settings, beside what Poppler draws."""

import io
import subprocess
from collections import Counter

import cv2
import numpy as np
import pytest
from PIL import Image

from firmware_sim import loopback
from tests import needs
from tests.documents.samples import run

CASES = needs.ROOT / "tests/cases/documents"


def faxed(path, folder, receiver="ecm", **options):
    """The page that arrives, in grey, and the rules of the call's findings."""
    result = loopback(path, folder / f"{path.stem}.png", receiver=receiver, **options)
    assert result.ok
    page = np.array(Image.open(result.files[0]).convert("L"))
    return page, [finding.rule for finding in result.findings]


def beside_poppler(name, folder):
    """Poppler's grey drawing, and where the fax is black, both at 200 dpi."""
    drawing = subprocess.check_output([needs.tool("pdftoppm"), "-gray", "-r", "200", CASES / name])
    theirs, (ours, findings) = (
        np.array(Image.open(io.BytesIO(drawing))),
        faxed(CASES / name, folder),
    )
    margin = round((ours.shape[1] - theirs.shape[1] * 1.02) / 2)
    assert findings == []
    return theirs, cv2.resize(ours[:, margin:-margin], theirs.shape[::-1]) < 128


def inner(flags, side):
    return cv2.erode(np.uint8(flags), np.ones((side, side), np.uint8)) > 0


def read(program, page, folder, *options):
    Image.fromarray(page).save(folder / "read.png", compress_level=1)
    command = [needs.tool(program), folder / "read.png", *options]
    return subprocess.run(command, capture_output=True, text=True).stdout


@pytest.mark.parametrize("receiver", ["ecm", "mrc"])
def test_highlighted_lines_keep_their_words(tmp_path, receiver):
    path = CASES / "highlighted-lines.pdf"
    page = np.uint8(255) * (faxed(path, tmp_path, receiver)[0] > 100)  # the highlights are lighter
    words = Counter(run("pdftotext", path, "-").decode().split())
    seen = Counter(read("tesseract", page, tmp_path, "-", "--dpi", "200").split())
    assert (words & seen).total() > 0.95 * words.total()
    assert not inner(page < 64, 7).any()  # no blot


def test_white_cells_beside_grey_ones_stay_white(tmp_path):
    theirs, black = beside_poppler("shaded-cells.pdf", tmp_path)
    assert not black[inner(theirs == 255, 9)].any()
    assert not inner(black, 7).any()


def test_the_selected_rows_of_a_list_can_be_seen(tmp_path):
    page, _ = faxed(CASES / "tinted-fields.pdf", tmp_path)
    rows = [page[round((43 + 14 * row) * 196 / 72) :][:20, 1350:1520] for row in range(6)]
    assert [bool((row == 0).any()) for row in rows] == [True, False, False, True, True, False]


def test_both_tick_boxes_are_drawn_and_one_is_ticked(tmp_path):
    theirs, black = beside_poppler("tick-box-frames.pdf", tmp_path)
    assert (~inner(~black, 5))[:, :115][theirs[:, :115] < 64].all()
    assert black[89:105, 89:105].mean() < 0.1 < black[145:161, 89:105].mean()


@pytest.mark.parametrize("receiver", ["ecm", "mrc"])
@pytest.mark.parametrize("name", ["qr-hollowed.pdf", "scanned-barcode.jpg"])
def test_a_code_still_scans(tmp_path, name, receiver):
    page, _ = faxed(CASES / name, tmp_path, receiver)
    assert read("zbarimg", page, tmp_path, "-q", "--nodbus").startswith(("QR-Code:WQ3", "EAN-13:"))


def test_a_portrait_is_screened_and_the_text_beside_it_is_solid(tmp_path):
    page, _ = faxed(CASES / "id-portrait.jpg", tmp_path)
    card = Image.open(CASES / "id-portrait.jpg").convert("L")
    width = round(card.width * len(page) / card.height * 204 / 196)
    page = page[:, (1728 - width) // 2 :][:, :width]
    sent, face = np.array(card.resize(page.shape[::-1])), np.s_[110:280, 70:190]
    tones = cv2.blur(page, (12, 12))
    assert np.corrcoef(tones[face].ravel(), sent[face].ravel())[0, 1] > 0.8
    text = np.s_[:, 240:]
    assert (page[text][sent[text] < 70] == 0).all()
    assert (page[text][inner(sent[text] > 190, 5)] == 255).all()


def test_small_figures_stay_open_and_draw_a_finding(tmp_path):
    path = CASES / "small-figures.pdf"
    page, findings = faxed(path, tmp_path, "basic", resolution="standard")
    first_line = np.uint8(page[24:38, 240:300] > 0)  # "55.56": only the 6 encloses any paper
    assert cv2.connectedComponents(first_line, connectivity=4)[0] - 2 == 1
    assert findings == ["print-too-small"]
    (tmp_path / "fine").mkdir()
    assert faxed(path, tmp_path / "fine", "basic")[1] == []


@pytest.mark.parametrize(("contrast", "is_kept"), [(0, False), (8, False), (24, True)])
def test_faint_print_on_a_noisy_scan_is_kept_or_named(tmp_path, contrast, is_kept):
    y, x = np.mgrid[:200, :1728]
    stems, bars = (x % 24 < 4) & (abs(y % 100 - 45) < 15), (x % 24 < 16) & (abs(y % 100 - 32) < 2)
    strokes = (stems | bars) & (abs(x - 500) < 400)
    scan = np.random.default_rng(1).normal(237 - strokes * np.where(y < 100, 200, contrast), 4)
    Image.fromarray(np.uint8(scan.clip(0, 255))).save(tmp_path / "scan.pgm")
    page, findings = faxed(tmp_path / "scan.pgm", tmp_path)
    assert ((page[100:] == 0)[strokes[100:]].mean() > 0.9) == is_kept
    assert findings == (["print-too-faint"] if contrast and not is_kept else [])
