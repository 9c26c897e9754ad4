"""The calls in captures/ are what their index says, and replay."""

import re

import numpy as np
import pytest

from faxemu.analysis.examine import examine
from faxemu.capture.importers import read_capture
from faxemu.mrc.reader import read_page
from firmware_sim import replay
from tests.analysis.record_library import LIBRARY, PAGES, RECIPES

ROW = re.compile(r"^\| `(.*)` \|.*\| (.*) \|(.*)\| (.*) \|$", re.MULTILINE)
INDEX = {name: rest for name, *rest in ROW.findall((LIBRARY / "README.md").read_text())}


def verdict_on(name):
    (call,) = read_capture(LIBRARY / name)
    return examine(call)


def test_the_index_lists_every_file_and_each_has_a_recipe():
    assert {path.name for path in LIBRARY.iterdir()} - {"README.md"} == set(INDEX) == set(RECIPES)


@pytest.mark.parametrize("name", INDEX)
def test_the_outcome_and_the_pages_and_no_false_error(name):
    outcome, codings, _ = INDEX[name]
    verdict = verdict_on(name)
    assert verdict.outcome == outcome
    assert [page.coding for page in verdict.result.pages] == codings.split()
    assert verdict.with_severity("error") == []
    if verdict.ok and codings.split() != ["mrc"]:
        kept = [got for page, got in verdict.analysis.decode() if not page.is_superseded]
        below_any_header = [got.page.image.to_array()[-len(PAGES[0]) :] for got in kept]
        np.testing.assert_equal(below_any_header, PAGES)


@pytest.mark.parametrize("mode", [1, 2, 3, 4])
def test_each_mode_is_the_one_named(mode):
    (page,) = verdict_on(f"mrc-mode-{mode}.faxcap").analysis.pages
    assert read_page(page.data).header.mode == mode


@pytest.mark.parametrize("side", ["sender", "receiver"])
@pytest.mark.parametrize("name", INDEX)
def test_replay(name, side):
    outcome, codings, sides = INDEX[name]
    replayed = replay(LIBRARY / name, side)
    assert replayed.ok == (sides in (side, "both")), replayed.departure
    if replayed.ok:
        assert replayed.result.ok == (outcome == "ok")
        assert [page.coding for page in replayed.result.pages] == codings.split()
