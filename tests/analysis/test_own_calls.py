"""Calls between two of our own terminals, recorded on the line and at each modem."""

import numpy as np
import pytest
from PIL import Image

from faxemu.analysis.examine import examine
from tests.analysis.own import colour_page, record
from tests.capture import traffic
from tests.interop import fax_tiff


@pytest.fixture(scope="module")
def document(tmp_path_factory):
    return fax_tiff.write(tmp_path_factory.mktemp("own") / "in.tif", traffic.pages())


@pytest.mark.parametrize("profile", ["basic", "ecm", "jbig", "mrcbw"])
def test_a_clean_call_draws_no_finding_and_gives_its_pages(document, profile):
    result, *calls = record(document, profile)
    for verdict in map(examine, calls):
        assert (verdict.outcome, verdict.all_findings) == ("ok", [])
        assert verdict.result.bit_rate == result.bit_rate
        pages = [received.page.image.to_array() for _, received in verdict.analysis.decode()]
        np.testing.assert_equal(pages, traffic.pages())


@pytest.mark.parametrize("profile", ["basic", "ecm"])
@pytest.mark.parametrize(
    "fault",
    [
        *("lose:MCF", "lose:MCF:all", "damage:DCS", "lose:DIS:all", "damage:TCF:all"),
        *("damage:page", "damage:page:all", "echo", "delay:0.6"),
    ],
)
def test_on_a_bad_line_the_outcome_is_the_senders_and_no_terminal_errs(document, profile, fault):
    result, line, *_ = record(document, profile, fault)
    verdict = examine(line)
    assert verdict.outcome == result.outcome
    assert verdict.with_severity("error") == []
    assert len(verdict.result.pages) == 2 if result.ok else len(verdict.result.pages) <= 1


def test_the_diagnosis_names_the_coding_of_every_page(tmp_path):
    colour = Image.open(colour_page(tmp_path / "colour.png", height=500))
    plain = Image.new("1", colour.size, "white")
    colour.save(tmp_path / "in.tif", save_all=True, append_images=[plain], dpi=(200, 200))
    _, line, *_ = record(tmp_path / "in.tif", "colour-jpeg")
    assert "2 pages in JPEG and T85" in examine(line).to_json()["diagnosis"]
