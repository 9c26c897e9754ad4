"""Pages that are only pixels, in black and white."""

import cv2
import numpy as np
import pytest
from PIL import Image

from faxemu.codecs.image import Resolution
from faxemu.documents.format import FINE, STANDARD
from faxemu.imaging.bilevel import to_bitmap
from tests import needs
from tests.mrc import pages


def black_of(pixels, resolution=FINE):
    return to_bitmap(np.ascontiguousarray(pixels), resolution).to_array()


@pytest.mark.parametrize("shift", [0, 3])
def test_the_dibco_scans_agree_with_their_ground_truth(shift):
    scores = []
    for path in sorted(needs.shared("data/real-pages/truth").glob("*.gt.png")):
        truth = np.array(Image.open(path).convert("L"))[shift:, shift:1728] < 128
        scan = np.array(Image.open(str(path).replace(".gt", "")).convert("RGB"))[shift:, shift:1728]
        sheet = np.pad(scan, [(0, 0), (0, 1728 - scan.shape[1]), (0, 0)], constant_values=255)
        black = black_of(sheet)[:, : truth.shape[1]]
        scores.append(200 * (black & truth).sum() / (black.sum() + truth.sum()))
    assert len(scores) == 15 and np.mean(scores) >= 86 and min(scores) >= 65


def test_paper_that_runs_into_a_dark_picture_stays_white():
    page = np.full((400, 900), 255, np.uint8)
    page[100:300, 100:700] = np.linspace(255, 40, 600)
    page[100:300, 700:860] = 40
    page[170:250, 690:860] |= ~pages.text(height=80, width=170)[..., 0]
    assert not black_of(page)[page == 255][:80_000].any()


def test_a_dense_pale_code_is_not_taken_for_grain():
    modules = np.random.default_rng(0).random((70, 70)) < 0.5
    code = np.pad(modules.repeat(3, 0).repeat(3, 1), 60)
    assert np.array_equal(black_of(np.uint8(255 - 120 * code)), code)


def test_text_that_differs_only_in_hue_is_solid():
    page, cover = pages.text([(220, 30, 30)], (30, 125, 60)), ~pages.text()[..., 0]
    black = black_of(page)
    assert black[cover > 200].mean() > 0.99 and black[cover == 0].mean() < 0.002


def test_white_rules_on_a_tint_leave_no_blots():
    page = pages.text(paper=(222, 224, 236), height=400)
    page[10::18] = np.maximum(page[10::18], 255 * (page[10::18] > 200))
    assert not cv2.erode(np.uint8(black_of(page)), np.ones((6, 6), np.uint8)).any()


@pytest.mark.parametrize("seed", range(40))
def test_any_small_page_keeps_its_size(seed):
    rng = np.random.default_rng(seed)
    shape = (*rng.choice([1, 2, 3, 4, 9, 33, 130], 2), 3)[: 2 + seed % 2]
    resolution = [STANDARD, FINE, Resolution(600, 600)][seed % 3]
    assert black_of(rng.integers(0, 256, shape, np.uint8), resolution).shape == shape[:2]
