"""V.34 through a serial port: probing, and dialling again without it."""

from pathlib import Path

import pytest

import faxemu

pytestmark = pytest.mark.realtime

PAGE = Path(__file__).parents[1] / "stored/6104d3d/page.png"


def send(rig):
    options = {"profile": "super-g3", "redials": 1, "redial_seconds": 0}
    return faxemu.send(PAGE, port=rig.port, number=rig.number, **options)


@pytest.mark.parametrize("model", ["v34", "plain"])
def test_probe_reports_it(fax_rig, model):
    assert faxemu.probe(port=fax_rig(model=model).port).v34 is (model == "v34")


@pytest.mark.parametrize("fault", ["lose:startup", "damage:FCD0:1-6"])
def test_a_redial_goes_without_it(fax_rig, fault):
    result = send(fax_rig("super-g3", model="v34", faults=[fault], fast=True))
    assert (result.outcome, result.bit_rate <= 14400) == ("ok", True)
    assert "without V.34" in result.findings[0].text


def test_a_page_that_may_have_arrived_is_sent_again_with_a_word(fax_rig):
    result = send(fax_rig("super-g3", model="v34", faults=["cut:MCF"], fast=True))
    assert result.bit_rate <= 14400
    assert "without V.34; page 1 is sent again, and so may arrive twice" in result.findings[0].text
