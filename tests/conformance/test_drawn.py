"""A receiver is judged by what it draws, and not by its MCF alone."""

import sys

import numpy as np
import pytest
from PIL import Image

from faxemu.codecs.image import Bitmap, Page
from faxemu.conformance import drawn
from faxemu.conformance.corpus.invalid import PLAIN
from faxemu.documents.format import FINE
from faxemu.errors import InputError
from firmware_sim import conform
from tests.conformance import wrong_drawing

CORPUS = "receiver/corpus/"
# The scenarios that each fault must fail, and one that it must leave alone.
MATCHING = {
    "layer ignored": (["mode-2-three-layers", "tags-in-rgb"], "mode-2-background-alone"),
    "offset dropped": (["mode-1-images-in-odd-places", "mrcbw-overlays"], "mrcbw-mode-1"),
    "mask inverted": (["mrcbw-mode-1", "base-colours-grey"], "foreground-alone-mode-1"),
    "shared data forgotten": (["shared-for-the-document"], "shared-for-a-page"),
    "padding taken for data": (["ends-with-one-null"], "ends-with-the-end-of-a-frame"),
}


def named(results, grade):
    return {r.scenario.name.removeprefix(CORPUS) for r in results if r.grade == grade}


def test_our_terminal_draws_the_whole_corpus():
    results = conform(CORPUS)
    assert named(results, "skipped") == {"images-in-ycc"}  # no profile sets bit 119
    compared = [r for r in results if r.criteria and r.criteria[-1].what.startswith("pixels")]
    assert len(named(compared, "passed")) == len(results) - 1 >= 100


def test_a_receiver_without_mrc_is_called_once_for_the_whole_corpus(tmp_path):
    results = conform(CORPUS, profile="ecm", output=tmp_path / "out", jobs=1)
    assert {result.reason for result in results} == {"it does not offer MRC"}
    assert len(results) > 100 and len(list(tmp_path.rglob("call.faxcap"))) == 1


def test_a_lesser_receiver_skips_what_it_lacks_and_mrcbw_shows_the_masks():
    names = ["mixed-stripes-mode-1", "tags-over-an-image", "no-mask-at-100-dpi", "images-in-t851"]
    results = conform([CORPUS + name for name in names], profile="mrcbw")
    assert (named(results, "passed"), named(results, "skipped")) == ({*names[:2]}, {*names[2:]})
    assert conform(CORPUS + names[0], profile="ecm")[0].reason == "it does not offer MRC"


@pytest.mark.parametrize("fault", MATCHING)
def test_a_receiver_that_draws_wrongly_fails_though_it_confirms(monkeypatch, fault):
    wrong, right = MATCHING[fault]
    monkeypatch.setattr(*wrong_drawing.FAULTS[fault])
    results = conform([CORPUS + name for name in (*wrong, right)])
    assert (named(results, "failed"), named(results, "passed")) == ({*wrong}, {right})
    for result in (result for result in results if result.grade == "failed"):
        assert "MCF" in [criterion.measured for criterion in result.criteria]
        assert result.deciding.what.startswith("pixels of page") and result.deciding.pictures


@pytest.mark.realtime
def test_the_files_of_a_program_are_compared(tmp_path):
    program = f"{sys.executable} {wrong_drawing.__file__} 'offset dropped'"
    names = "mode-2-three-layers", "mode-2-mask-and-two-colours"
    results = conform(
        [CORPUS + name for name in names],
        run=f"{program} receive --once --port {{port}} -o {{dir}}/fax.tif",
        role="receiver",
        received="*.tif",
        fast=True,
        output=tmp_path,
    )
    assert [result.grade for result in results] == ["failed", "passed"]
    assert "by our reading of slc-layout" in results[0].deciding.limit
    assert Image.open(tmp_path / CORPUS / names[0] / "expected-1.png").width == 1728


def compared(expected, image):
    criterion = drawn.compare("pixels", expected, Page(image, FINE))
    return criterion.passed, criterion.measured


def test_one_pixel_fails_a_page():
    paper, grey = Bitmap.blank(16, 4), np.full((4, 16), 255, np.uint8)
    assert compared(paper, grey) == (True, "as sent")
    assert compared(paper, grey[1:]) == (False, "16 x 3")
    colour = np.dstack([grey] * 3)
    grey[2, 5] -= drawn.TOLERANCE
    assert compared(paper, grey) == (False, "1 wrong, the first in row 2, column 5")
    assert compared(colour, grey) == (True, "within 12")
    grey[2, 5] -= 1
    assert compared(colour, grey) == (False, "1 wrong, the first in row 2, column 5")


def test_files_are_read_in_natural_order_and_a_damaged_one_is_a_lost_page(tmp_path):
    for rows, name in enumerate(["page.png", "page-2.pbm", "page-10.tif", "page-11.png"], 1):
        Image.new("1", (16, rows)).save(tmp_path / name)
    (tmp_path / "page-11.png").write_bytes((tmp_path / "page-11.png").read_bytes()[:40])
    pages = drawn.read_received(tmp_path, "{dir}/page*")
    assert [page and page.height for page in pages] == [1, 2, 3, None]


@pytest.mark.parametrize("content", [PLAIN, b"a line of a log\n"], ids=["T.44", "text"])
def test_a_file_that_the_program_did_not_draw_is_refused(tmp_path, content):
    (tmp_path / "page").write_bytes(content)
    with pytest.raises(InputError, match="holds no drawn pixels"):
        drawn.read_received(tmp_path, "*")


@pytest.mark.parametrize("glob", ["", "/var/spool/*.tif", "../*.tif", "a**.tif"])
def test_the_pattern_must_be_within_the_folder_of_the_call(glob):
    with pytest.raises(InputError, match="name files in"):
        drawn.check_glob(glob)
