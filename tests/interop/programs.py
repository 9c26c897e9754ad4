"""One way to make a call with any of the fax programs, on a rig."""

import subprocess
import sys
import tempfile
from pathlib import Path

from firmware_sim.rig import Rig
from tests.calls.processes import faxemu, result_of
from tests.interop import efax, fax_tiff
from tests.interop.hylafax import Hylafax

NAMES = ("faxemu", "efax", "hylafax")


def send(name, rig, pages, folder, service_class="1"):
    """The program sends. Returns the call, and the pages that the far end got."""
    tiff = fax_tiff.write(folder / "in.tif", pages, rtc=name == "efax")
    if name == "efax":
        assert efax.send(rig.port, tiff, service_class=service_class) == 0
    elif name == "hylafax":
        with Hylafax(rig.port, f"Class{service_class}") as hylafax:
            assert hylafax.send(tiff, pages=len(pages))
    else:
        _run_ours("send", tiff, "--number", "1", "--port", rig.port, "--class", service_class)
    call = rig.wait()
    header = efax.HEADER_ROWS if name == "efax" else 0
    return call, [page[header:] for page in fax_tiff.read(call.result.files[0])]


def receive(name, rig, pages, folder, service_class="1"):
    """The far end sends. Returns the call, and the pages that the program got."""
    tiff, out = fax_tiff.write(folder / "in.tif", pages), folder / "out.tif"
    if name == "hylafax":
        with Hylafax(rig.port, f"Class{service_class}") as hylafax, hylafax.answering():
            rig.call_with(tiff)
            return rig.wait(), fax_tiff.read(hylafax.received())
    rig.call_with(tiff)
    if name == "efax":
        with efax.answering(rig.port, folder / "page", service_class) as program:
            assert program.wait(180) == 0
        return rig.wait(), [fax_tiff.read(path)[0] for path in sorted(folder.glob("page.*"))]
    _run_ours("receive", "-o", out, "--once", "--port", rig.port, "--class", service_class)
    return rig.wait(), fax_tiff.read(out)


def commands_of(call):
    return [name for name in call.frame_names if name not in ("NSF", "NSS", "CSI", "TSI")]


def account(tiff, far_end, we_receive, *, fast):
    """Our terminal's outcome with this far end, the far end's, and each frame on the line."""
    with Rig(far_end, fast=fast) as rig, tempfile.TemporaryDirectory() as folder:
        arguments = ["send", tiff, "--number", "1"]
        if we_receive:
            rig.call_with(tiff)
            arguments = ["receive", "-o", Path(folder, "out.tif"), "--once"]
        with faxemu(*arguments, "--port", rig.port, "--json") as process:
            outcome = result_of(process, 900)["outcome"]
        if not rig.calls:
            return outcome, None, []
        call = rig.wait()
    frames = [(frame.side, frame.octets, frame.good) for frame in call.frames]
    return outcome, call.result.outcome, call.frame_names, hash(tuple(frames))


def _run_ours(*arguments):
    subprocess.run([sys.executable, "-m", "faxemu", *arguments], check=True, timeout=180)
