"""Line seconds for the eight ITU charts on V.34, beside the same coding at 14400 bit/s.

python -m benchmarks.super_g3
"""

import tempfile
from pathlib import Path

from faxemu import load_profile
from firmware_sim import loopback
from tests import needs
from tests.calls.processes import read_tiff, write_tiff

CALLS = {
    "MMR": (load_profile("super-g3", coding="mmr"), load_profile("mrc", coding="mmr"), "super-g3"),
    "the best coding": ("super-g3", "mrc", "super-g3"),
    "to ecm, which falls back": ("super-g3", "mrc", "ecm"),
}


def main():
    charts = [needs.chart(number) for number in range(1, 9)]
    with tempfile.TemporaryDirectory() as name:
        document = write_tiff(Path(name, "charts.tif"), charts)
        for number, (title, (*senders, receiver)) in enumerate(CALLS.items()):
            fast, slow = (
                loopback(document, Path(name, f"{number}-{n}.tif"), sender=s, receiver=receiver)
                for n, s in enumerate(senders)
            )
            assert fast.ok and read_tiff(fast.files[0]) == charts
            print(
                f"{title:25} {fast.line_seconds:6.1f} s at {fast.bit_rate} bit/s; "
                f"from a sender without V.34 {slow.line_seconds:6.1f} s"
            )


if __name__ == "__main__":
    main()
