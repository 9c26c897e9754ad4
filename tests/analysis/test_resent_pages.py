"""A rejected page is replaced only by one that is surely a copy, as in the receiver."""

import pytest

from faxemu.analysis.examine import examine
from faxemu.analysis.recover import save_pages
from faxemu.analysis.redact import redact
from faxemu.capture.format import write_capture
from faxemu.capture.importers import read_capture
from faxemu.codecs.image import Bitmap
from faxemu.documents import Document
from tests.analysis import script
from tests.analysis.script import END, START, call, coded, picture

AGAIN = " DCS TCF CFR "


@pytest.fixture(autouse=True)
def next_invoice(monkeypatch):
    """The usual page, with other print in two of its rows."""
    pixels = picture().to_array().copy()
    pixels[30:32] = picture(1).to_array()[30:32]
    monkeypatch.setitem(script.PAGES, "next", lambda: coded(bitmap=Bitmap.from_array(pixels)))


@pytest.mark.parametrize(
    ("text", "outcome", "pages"),
    [
        (f"page MPS RTN {AGAIN} page=other", "page-rejected", 2),
        (f"page MPS RTN {AGAIN} page=next", "incomplete", 2),
        (f"page=bit-errors MPS RTN {AGAIN} page=next", "incomplete", 2),
        (f"page=bit-errors MPS RTN {AGAIN} page MPS MCF page=next", "ok", 2),
        (f"page MPS RTN {AGAIN} page MPS MCF page=next", "ok", 2),
        (f"page=noisy MPS RTN {AGAIN} page=other", "incomplete", 2),
        (f"page MPS MCF +3 MPS RTN {AGAIN} page MPS MCF page=other", "ok", 2),
        (f"page MPS MCF +3 MPS RTN {AGAIN} page=other", "incomplete", 2),
        (f"page=noisy EOP RTN {AGAIN} page", "ok", 1),
        (f"page=unended +6 {AGAIN} page=other", "page-damaged", 2),
    ],
)
def test_which_pages_are_kept_also_in_a_redacted_copy(tmp_path, text, outcome, pages):
    verdict = examine(call(START + text + END))
    assert (verdict.outcome, len(verdict.result.pages)) == (outcome, pages)
    save_pages({1: verdict.analysis}, tmp_path / "out.tif")
    with Document([tmp_path / "out.tif"]) as document:
        assert len(document) == pages

    write_capture(tmp_path / "copy", [redact(verdict.analysis.call)])
    copy = examine(read_capture(tmp_path / "copy")[0])
    assert (copy.outcome, len(copy.result.pages)) == (outcome, pages)


@pytest.mark.parametrize(("second", "is_marked"), [("page", True), ("page=other", False)])
def test_a_confirmed_page_that_comes_again_after_eom_is_marked(second, is_marked):
    verdict = examine(call(f"{START} page EOM MCF +6 DIS {AGAIN} {second} {END}"))
    assert [page.possible_duplicate for page in verdict.result.pages] == [False, is_marked]
