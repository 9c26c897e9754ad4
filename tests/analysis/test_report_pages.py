"""The report shows a page as confirmed only if it was."""

import re

import pytest

from faxemu.analysis.examine import examine
from faxemu.analysis.report import write_report
from tests.analysis.script import ECM_END, ECM_START, END, START, call


@pytest.mark.parametrize(
    ("text", "state", "frames"),
    [
        (ECM_START + "FCD" + ECM_END, "confirmed", {"arrived"}),
        (ECM_START + "FCD=0,1", "unconfirmed", {"unconfirmed"}),
        (ECM_START + "FCD PPS-EOP +3 PPS-EOP +3 PPS-EOP +3 DCN", "unconfirmed", {"unconfirmed"}),
        (ECM_START + "FCD PPS-EOP PPR=1 FCD=1", "unconfirmed", {"arrived", "asked", "unconfirmed"}),
        (START + "page" + END, "confirmed", set()),
        (START + "page", "unconfirmed", set()),
        (START + "page=noisy EOP RTN DCN", "rejected", set()),
    ],
)
def test_the_timeline_the_ladder_the_map_and_the_page_agree(tmp_path, text, state, frames):
    verdict = examine(call(text))
    write_report(tmp_path / "r.html", "call", {1: verdict})
    html = (tmp_path / "r.html").read_text()
    assert set(re.findall(r'class="(?:bar|arrow caller) (?:page|block) (\w*)"', html)) == {state}
    assert set(re.findall(r'class="frames (\w+)"', html)) == frames
    assert f'<span class="tag {state}">' in html
    assert f"<dd>{'1' if state == 'confirmed' else '0 of 1'}</dd>" in html
    assert [page["confirmed"] for page in verdict.to_json()["pages"]] == [state == "confirmed"]
