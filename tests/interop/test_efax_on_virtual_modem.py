"""efax on our Class 1 firmware, with our terminal at the far end."""

import numpy as np
import pytest

from tests.interop import efax, fax_tiff

pytestmark = pytest.mark.realtime


def test_efax_sends(fax_rig, tmp_path):
    pages = [fax_tiff.strip_of_chart(3, 120), fax_tiff.strip_of_chart(6, 120)]
    rig = fax_rig("ecm")  # in real time
    assert efax.send(rig.port, fax_tiff.write(tmp_path / "in.tif", pages, rtc=True)) == 0
    call = rig.wait()
    assert call.ok
    received = [page[efax.HEADER_ROWS :] for page in fax_tiff.read(call.result.files[0])]
    assert np.array_equal(received, pages)


def test_efax_receives(fax_rig, tmp_path):
    pages = [fax_tiff.strip_of_chart(3), fax_tiff.strip_of_chart(4)]
    rig = fax_rig("ecm", fast=True)
    with efax.answering(rig.port, tmp_path / "page") as program:
        rig.call_with(fax_tiff.write(tmp_path / "in.tif", pages))
        assert rig.wait().ok
        assert program.wait(30) == 0
    received = [fax_tiff.read(tmp_path / f"page.00{number}")[0] for number in (1, 2)]
    assert np.array_equal(received, pages)
