"""A few octets on the line cannot take much of the disk."""

import json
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


def test_a_page_of_13_metres_in_42_octets_is_stored_small_within_bounds(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_DATA, (600 << 20, 600 << 20))
        resource.setrlimit(resource.RLIMIT_CPU, (10, 10))

    (tmp_path / "p.pbm").write_bytes(b"P4\n1728 100000\n" + chequers(100_000).rows.tobytes())
    command = [*FAXEMU, "loopback", "p.pbm", "-o", "o.tif", "--sender", "jbig", "--json"]
    result = json.loads(subprocess.check_output(command, cwd=tmp_path, preexec_fn=limit))
    assert result["pages"][0]["height"] == 100_000
    assert (tmp_path / "o.tif").stat().st_size < 300_000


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
