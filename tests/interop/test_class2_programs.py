"""efax, HylaFAX and mgetty's sendfax on our Class 2 firmware, with our terminal at the far end."""

import numpy as np
import pytest

import faxemu
from tests.interop import efax, fax_tiff, mgetty
from tests.interop.hylafax import IDENT, Hylafax

pytestmark = [pytest.mark.realtime, pytest.mark.parametrize("service_class", ["2", "2.0"])]

# HylaFAX uses ECM where the far end has it, so each class meets one far end of each kind.
SENT_TO = {"2": ("basic", "mr"), "2.0": ("ecm", "mmr")}
RECEIVED_FROM = {"2": ("ecm", "mmr"), "2.0": ("basic", "mr")}


@pytest.fixture
def pages():
    return [fax_tiff.strip_of_chart(4, 100), fax_tiff.strip_of_chart(7, 100)]


def test_efax_sends(fax_rig, tmp_path, pages, service_class):
    rig = fax_rig("v17-mh-20ms", fast=True)
    tiff = fax_tiff.write(tmp_path / "in.tif", pages, rtc=True)
    assert efax.send(rig.port, tiff, service_class=service_class) == 0
    call = rig.wait()
    assert call.ok
    received = [page[efax.HEADER_ROWS :] for page in fax_tiff.read(call.result.files[0])]
    assert np.array_equal(received, pages)


def test_efax_receives(fax_rig, tmp_path, pages, service_class):
    rig = fax_rig("ecm", fast=True)
    with efax.answering(rig.port, tmp_path / "page", service_class) as program:
        rig.call_with(fax_tiff.write(tmp_path / "in.tif", pages))
        assert rig.wait().ok
        assert program.wait(30) == 0
    received = [fax_tiff.read(tmp_path / f"page.00{number}")[0] for number in (1, 2)]
    assert np.array_equal(received, pages)


def test_faxsend(fax_rig, tmp_path, pages, service_class):
    profile, coding = SENT_TO[service_class]
    rig = fax_rig(profile, faults=["damage:FCD1"], fast=True)
    with Hylafax(rig.port, f"Class{service_class}") as hylafax:
        assert hylafax.send(fax_tiff.write(tmp_path / "in.tif", pages), pages=2)
        call = rig.wait()
        assert (call.ok, call.result.remote_ident) == (True, IDENT)
        assert np.array_equal(fax_tiff.read(call.result.files[0]), pages)
        assert [page.coding for page in call.result.pages] == [coding, coding]


def test_faxgetty(fax_rig, tmp_path, pages, service_class):
    profile, coding = RECEIVED_FROM[service_class]
    rig = fax_rig(profile, faults=["damage:FCD1"], fast=True)
    with Hylafax(rig.port, f"Class{service_class}") as hylafax, hylafax.answering():
        rig.call_with(fax_tiff.write(tmp_path / "in.tif", pages))
        call = rig.wait()
        assert np.array_equal(fax_tiff.read(hylafax.received()), pages)
        assert call.ok
        assert [page.coding for page in call.result.pages] == [coding, coding]


def test_sendfax(fax_rig, tmp_path, pages, service_class):
    rig = fax_rig("ecm", fast=service_class == "2")  # one in real time
    assert mgetty.sendfax(rig.port, pages, tmp_path, service_class) == 0
    call = rig.wait()
    assert call.ok
    assert np.array_equal(fax_tiff.read(call.result.files[0]), pages)


def test_our_driver_on_a_port(fax_rig, tmp_path, service_class):
    """The page is several times the modem's buffer, so XON and XOFF have to work."""
    pages = [fax_tiff.strip_of_chart(4, 300)]
    rig = fax_rig("basic" if service_class == "2" else "ecm", fast=service_class == "2")
    tiff = fax_tiff.write(tmp_path / "in.tif", pages)
    assert faxemu.send(tiff, port=rig.port, number="123", service_class=service_class).ok
    assert np.array_equal(fax_tiff.read(rig.wait().result.files[0]), pages)
