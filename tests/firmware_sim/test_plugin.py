"""The pytest plugin and the rig behind it."""

import subprocess
import sys

import numpy as np
import pytest
import serial

from faxemu.errors import InputError
from tests import needs
from tests.interop import fax_tiff

FAILING_TEST = """
import serial

def test_gives_up_after_dis(fax_rig):
    with serial.Serial(fax_rig("basic", fast=True).port, timeout=30) as port:
        port.write(b"AT+FCLASS=1;D1\\r")
        port.read_until(b"OK")
    assert False
"""


def run_pytest(*arguments, cwd):
    command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", *arguments]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=240)


def test_loading_the_plugin_is_cheap():
    program = "import sys, firmware_sim.pytest_plugin; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"numpy", "PIL", "firmware_sim.server"} & set(modules)


@pytest.mark.realtime
def test_a_failure_shows_the_ladder_under_xdist(tmp_path):
    (tmp_path / "test_it.py").write_text(FAILING_TEST)
    report = run_pytest("-n1", cwd=tmp_path).stdout
    assert "fax calls on /dev/" in report
    assert "- CED -" in report
    assert "program  AT+FCLASS=1;D1" in report


@pytest.mark.realtime
@pytest.mark.parametrize("word", ["survives", "receives"])
def test_the_example_passes(word):
    run = run_pytest("examples/test_my_fax_program.py", "-k", word, cwd=needs.ROOT)
    assert run.returncode == 0, run.stdout


@pytest.mark.realtime
def test_polling_over_tcp(fax_rig, tmp_path):
    page = fax_tiff.strip_of_chart(1, 50)
    rig = fax_rig("ecm", tcp=True, fast=True)
    rig.offer(fax_tiff.write(tmp_path / "in.tif", [page]))
    command = ["poll", "--port", rig.port, "--number", "1", "-o", tmp_path / "out.tif"]
    subprocess.run([sys.executable, "-m", "faxemu", *command], check=True, timeout=180)
    assert "DTC" in rig.wait().frame_names
    assert np.array_equal(fax_tiff.read(tmp_path / "out.tif"), [page])


@pytest.mark.realtime
@pytest.mark.parametrize(
    ("far_end", "result"),
    [("busy-minute", b"BUSY"), ("no-answer", b"NO ANSWER"), ("late-tone", b"NO CARRIER")],
)
def test_far_ends_that_are_hard_to_reach(fax_rig, far_end, result):
    rig = fax_rig(far_end, fast=far_end != "late-tone")  # which would soon finish its call
    with serial.Serial(rig.port, timeout=30) as port:
        port.write(b"ATS7=4+FCLASS=1;D1\r")
        assert port.read_until(result).endswith(result)
    with pytest.raises(TimeoutError, match="no call on"):
        rig.wait(0.01)


def test_bad_arguments_are_refused_at_once(fax_rig, tmp_path):
    with pytest.raises(InputError, match="no such file or name"):
        fax_rig("nobody")
    with pytest.raises(InputError, match=r"absent\.pdf"):
        fax_rig().call_with(tmp_path / "absent.pdf")
