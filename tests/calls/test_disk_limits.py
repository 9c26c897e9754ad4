"""A few octets on the line cannot take much of the disk."""

import json
import random
import resource
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from faxemu.codecs.image import Bitmap, Page
from faxemu.documents import Coding, PageStore
from faxemu.documents.writers.output import PAGE_ALLOWANCE
from faxemu.documents.writers.tiff import MOST_GROWTH
from faxemu.errors import OutputError
from tests.calls.processes import FAXEMU, read_tiff
from tests.documents.samples import BILEVEL, COLOUR, through_the_line


def chequers(rows):
    octets = np.full((rows, 216), 0xAA, np.uint8)
    octets[1::2] = 0x55
    return Bitmap(octets, 1728)


@pytest.mark.parametrize(("rows", "compression"), [(1650, "group4"), (1700, "tiff_adobe_deflate")])
def test_a_pattern_is_class_f_up_to_the_limit_and_then_deflated(tmp_path, rows, compression):
    store = PageStore(tmp_path / "fax.tif")
    store.add(
        through_the_line(chequers(rows), replace(BILEVEL, coding=Coding.T85, t85_any_stripe=True))
    )
    with Image.open(store.path) as image:
        assert image.info["compression"] == compression
    assert read_tiff(store.path) == [chequers(rows)]


def rule_150(rows):
    """An automaton that T.85 predicts without fail, and that is noise to Deflate and MMR."""
    row, whole, octets = random.Random(1).getrandbits(1728), (1 << 1728) - 1, bytearray()
    for _ in range(rows):
        octets += row.to_bytes(216)
        row = (row >> 1 ^ row ^ row << 1) & whole
    return Bitmap(np.frombuffer(octets, np.uint8).reshape(rows, 216), 1728)


def call_within_bounds(folder, page):
    def limit():
        resource.setrlimit(resource.RLIMIT_DATA, (600 << 20, 600 << 20))
        resource.setrlimit(resource.RLIMIT_CPU, (10, 10))

    (folder / "p.pbm").write_bytes(b"P4\n1728 %d\n" % page.height + page.rows.tobytes())
    command = [*FAXEMU, "loopback", "p.pbm", "-o", "o.tif", "--sender", "jbig", "--json"]
    run = subprocess.run(command, cwd=folder, preexec_fn=limit, stdout=subprocess.PIPE)
    return json.loads(run.stdout)


def test_a_page_of_13_metres_in_42_octets_is_stored_small(tmp_path):
    assert call_within_bounds(tmp_path, chequers(100_000))["pages"][0]["height"] == 100_000
    assert (tmp_path / "o.tif").stat().st_size < 300_000


def test_a_page_that_cannot_be_stored_small_is_not_confirmed(tmp_path):
    result = call_within_bounds(tmp_path, rule_150(24_000))
    assert result["outcome"] == "storage-failed" and "over the limit" in result["detail"]
    assert "MCF" not in [frame["name"] for frame in result["frames"]]
    assert not (tmp_path / "o.tif").exists() and (tmp_path / "o.tif.coded/0001.t85").exists()


@pytest.mark.parametrize("suffix", ["tif", "pdf", "png"])
def test_a_page_is_refused_just_past_its_share_of_the_disk(tmp_path, suffix):
    noise = np.random.default_rng(1).integers(0, 256, (900, 1728, 3), np.uint8)
    small = replace(through_the_line(noise[:8], COLOUR), coding=Coding.T43)
    large = replace(small, page=Page(noise, COLOUR.resolution))
    PageStore(path := tmp_path / f"a.{suffix}").add(large)
    enough = (path.stat().st_size - PAGE_ALLOWANCE) // MOST_GROWTH + 1
    store = PageStore(tmp_path / f"b.{suffix}")
    store.add(replace(large, data=bytes(enough)))
    before = [path.read_bytes() for path in store.paths]
    with pytest.raises(OutputError, match="over the limit"):
        store.add(replace(large, data=bytes(enough - 2)))
    assert [path.read_bytes() for path in store.paths] == before
