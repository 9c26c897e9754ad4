"""HylaFAX on the virtual V.34 modem, with our terminal at the far end."""

import numpy as np
import pytest

from faxemu.analysis.examine import examine
from faxemu.capture.importers import read_capture
from tests.calls.processes import faxemu, wait_until
from tests.interop import fax_tiff
from tests.interop.hylafax import Hylafax

pytestmark = pytest.mark.realtime

V34 = {"modem_type": "Class1.0", "Class1EnableV34Cmd": "AT+F34=14,1,2", "ModemRate": 115200}
# Most of the first burst is lost, and most of it again, which makes either sender slow down.
FAULTS = ["damage:FCD:3-44"]
PAGES = [fax_tiff.strip_of_chart(5, 300), fax_tiff.strip_of_chart(7, 300)]


def check(call, hylafax, tmp_path):
    (tmp_path / "session.log").write_text(hylafax.log(), "latin-1")
    rates = [frame.carrier.bit_rate for frame in call.frames if not frame.carrier.is_control]
    assert call.ok and "PPR" in call.frame_names
    assert rates[0] == 33600 > rates[-1] == call.result.bit_rate
    (logged,) = read_capture(tmp_path / "session.log")
    result = examine(logged).result
    assert (result.outcome, len(result.pages), result.bit_rate) == ("ok", 2, rates[-1])


def test_faxsend(fax_rig, tmp_path):
    rig = fax_rig("super-g3", model="v34", faults=FAULTS)
    with Hylafax(rig.port, **V34) as hylafax:
        assert hylafax.send(fax_tiff.write(tmp_path / "in.tif", PAGES), pages=2, bit_rate=33600)
        call = rig.wait()
        assert np.array_equal(fax_tiff.read(call.result.files[0]), PAGES)
        check(call, hylafax, tmp_path)


def test_faxgetty(fax_rig, tmp_path):
    rig = fax_rig("super-g3", model="v34", faults=FAULTS, fast=True)
    with Hylafax(rig.port, **V34) as hylafax, hylafax.answering():
        rig.call_with(fax_tiff.write(tmp_path / "in.tif", PAGES))
        call = rig.wait()
        assert np.array_equal(fax_tiff.read(hylafax.received()), PAGES)
        check(call, hylafax, tmp_path)


def test_faxsend_over_g711(fax_rig, tmp_path):
    rig, link = fax_rig("super-g3", sip=True), tmp_path / "modem"
    with faxemu("modem", "--link", link, "--sip", rig.port, "--model", "v34", "--quiet"):
        wait_until(link.exists)
        with Hylafax(link, **V34) as hylafax:
            assert hylafax.send(fax_tiff.write(tmp_path / "in.tif", PAGES), pages=2, bit_rate=33600)
        result = rig.wait().result
    assert result.bit_rate > 14400
    assert np.array_equal(fax_tiff.read(result.files[0]), PAGES)
