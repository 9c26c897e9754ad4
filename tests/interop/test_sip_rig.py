"""`fax_rig` on SIP against Asterisk, pixel for pixel."""

import os
import subprocess
import sys

import numpy as np
import pytest

from tests import needs
from tests.interop import fax_tiff
from tests.interop.sip_peers import PASSWORD, Asterisk, asterisk_on_path, network_namespace

pytestmark = pytest.mark.realtime

PAGE = fax_tiff.strip_of_chart(3, rows=120)


@pytest.fixture(autouse=True)
def _isolated(monkeypatch):
    monkeypatch.setenv("FAXEMU_SIP_PASSWORD", PASSWORD)
    with network_namespace():
        yield


@pytest.mark.parametrize("word", ["sends", "receives"])
def test_the_example_passes(tmp_path, word):
    environment = os.environ | {"PATH": asterisk_on_path(tmp_path)}
    command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", "-k", word]
    command.append("examples/test_my_fax_service.py")
    run = subprocess.run(
        command, cwd=needs.ROOT, env=environment, capture_output=True, text=True, timeout=240
    )
    assert "1 passed" in run.stdout, run.stdout


def test_a_rig_that_has_registered_takes_a_call(fax_rig, tmp_path):
    faults = ["sip:late-reinvite:2", "sip:odd-attributes", "sip:refresh"]
    with Asterisk(tmp_path) as asterisk:
        rig = fax_rig(sip="sip:alice@127.0.0.1:5060", faults=faults)
        fax_tiff.write(asterisk.page, [PAGE])
        asterisk.send()
        call = rig.wait()
        assert asterisk.result() == ("SUCCESS", "T38", 1)
        rig.close()
    assert call.ok and sorted(call.faults_struck) == sorted(faults)
    assert np.array_equal(fax_tiff.read(call.result.files[0]), [PAGE])
