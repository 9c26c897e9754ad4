"""What the fast clock saves, and whether it changes anything.

python -m benchmarks.fast speed       wall time over line time, for ITU chart 1
python -m benchmarks.fast far-ends    each built-in far end, fast and in real time
python -m benchmarks.fast conform     the scenarios on efax, fast and in real time
python -m benchmarks.fast load        200 calls under pytest-xdist, 5 times, beside a busy process
"""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np

from firmware_sim import conform
from firmware_sim.far_ends import far_end_names
from firmware_sim.rig import Rig
from tests import needs
from tests.interop import efax, fax_tiff, programs


def speed(folder, *names):
    page = needs.chart(1).to_array().astype(bool)
    print("program  class  direction  line s  wall s  ratio  pixels")
    for case in product(names or programs.NAMES, ("1", "2.0"), (programs.send, programs.receive)):
        name, service_class, call_with = case
        with Rig("ecm", fast=True) as rig:
            start = time.monotonic()
            call, pages = call_with(
                name, rig, [page], Path(tempfile.mkdtemp(dir=folder)), service_class
            )
            wall, line = time.monotonic() - start, call.capture.seconds
        pixels = "same" if call.ok and np.array_equal(pages, [page]) else "DIFFER"
        print(
            f"{name:9}{service_class:7}{call_with.__name__:11}"
            f"{line:6.1f}  {wall:6.2f}  {wall / line:5.3f}  {pixels}"
        )


def far_ends(folder, *names):
    pages = [fax_tiff.strip_of_chart(number, 400) for number in (1, 2)]
    tiff = fax_tiff.write(folder / "in.tif", pages)
    cases = list(product(names or far_end_names(), (False, True)))
    with ThreadPoolExecutor(12) as pool:
        real = list(pool.map(lambda case: programs.account(tiff, *case, fast=False), cases))
    with ThreadPoolExecutor(2) as pool:
        fast = list(pool.map(lambda case: programs.account(tiff, *case, fast=True), cases))
    for case, slow, quick in zip(cases, real, fast, strict=True):
        if slow != quick:
            print(case, f"real time: {slow}", f"fast:      {quick}", sep="\n  ")
    print(f"{sum(a == b for a, b in zip(real, fast, strict=True))} of {len(cases)} calls the same")


def scenarios(folder, *patterns):
    grades = {}
    for fast in (True, False):
        start = time.monotonic()
        results = conform(patterns, run=efax.CONFORM_COMMANDS, fast=fast)
        grades[fast] = {result.scenario.name: result.grade.value for result in results}
        print(f"{'fast' if fast else 'real time'}: {time.monotonic() - start:.0f} s")
    changed = [name for name in grades[True] if grades[True][name] != grades[False][name]]
    for name in changed:
        print(f"{name}: {grades[False][name]} in real time, {grades[True][name]} fast")
    print(f"{len(grades[True]) - len(changed)} of {len(grades[True])} verdicts the same")


def load(folder, rounds="5"):
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-n4",
        "tests/interop/test_fast_calls.py",
    ]
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
        try:
            for _ in range(int(rounds)):
                subprocess.run(
                    command,
                    cwd=needs.ROOT,
                    env=os.environ | {"FAXEMU_FAST_CALLS": "200"},
                    check=True,
                )
        finally:
            busy.kill()


if __name__ == "__main__":
    parts = {"speed": speed, "far-ends": far_ends, "conform": scenarios, "load": load}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        parts[sys.argv[1]](Path(scratch), *sys.argv[2:])
