"""mgetty, which idles in Class 0 and answers adaptively, on the virtual modem."""

import numpy as np
import pytest

from tests.interop import fax_tiff, mgetty


@pytest.mark.realtime
@pytest.mark.parametrize("service_class", [None, "2", "2.0"])
def test_mgetty_receives(fax_rig, tmp_path, service_class):
    pages = [fax_tiff.strip_of_chart(4, 100), fax_tiff.strip_of_chart(7, 100)]
    rig = fax_rig("ecm", fast=service_class is not None)  # one in real time
    with mgetty.answering(rig.port, tmp_path, service_class) as program:
        rig.call_with(fax_tiff.write(tmp_path / "in.tif", pages))
        assert rig.wait().ok, mgetty.log_of(tmp_path)
        assert program.wait(30) == 0
    assert np.array_equal(mgetty.received(tmp_path), pages)
