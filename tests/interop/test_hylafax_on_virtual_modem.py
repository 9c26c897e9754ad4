"""HylaFAX on our Class 1 firmware, with ECM, and with our terminal at the far end."""

import numpy as np
import pytest

from tests.interop import fax_tiff
from tests.interop.hylafax import IDENT, Hylafax

pytestmark = [
    pytest.mark.realtime,
    pytest.mark.parametrize(("profile", "coding"), [("ecm", "mmr"), ("jbig", "t85")]),
]


def codings(call):
    return [page.coding for page in call.result.pages]


def test_faxsend(fax_rig, tmp_path, profile, coding):
    pages = [fax_tiff.strip_of_chart(5), fax_tiff.strip_of_chart(7)]
    rig = fax_rig(profile, faults=["damage:FCD1"], fast=True)
    with Hylafax(rig.port, Class1JBIGSupport="true") as hylafax:
        assert hylafax.send(fax_tiff.write(tmp_path / "in.tif", pages), pages=2, coding=coding)
    call = rig.wait()
    assert (call.ok, call.result.ecm, call.result.remote_ident) == (True, True, IDENT)
    assert codings(call) == [coding, coding]
    assert "PPR" in call.frame_names
    assert np.array_equal(fax_tiff.read(call.result.files[0]), pages)


def test_faxgetty(fax_rig, tmp_path, profile, coding):
    pages = [fax_tiff.strip_of_chart(6), fax_tiff.strip_of_chart(8)]
    rig = fax_rig(profile, faults=["damage:FCD1"], fast=coding != "mmr")  # one in real time
    with Hylafax(rig.port, Class1JBIGSupport="true") as hylafax, hylafax.answering():
        rig.call_with(fax_tiff.write(tmp_path / "in.tif", pages))
        call = rig.wait()
        assert np.array_equal(fax_tiff.read(hylafax.received()), pages)
    assert (call.ok, call.result.ecm) == (True, True)
    assert codings(call) == [coding, coding]
    assert "PPR" in call.frame_names
