"""The manual's examples run: each page's `sh` and `python` blocks in order, in a folder of its own.

An example that needs hardware, a network or another program is fenced as `shell` or `py`.
"""

import contextlib
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image, ImageDraw, ImageFont

from firmware_sim import loopback
from tests.needs import ROOT

BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.DOTALL | re.MULTILINE)
SERVICE_PORT = "15060"
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    if BLOCK.search(page.read_text())
]


def lay_out_inputs(folder):
    """The files that the examples take for granted."""
    (folder / "first").mkdir()
    image = Image.new("RGB", (1728, 240), "white")
    for y, colour in ((30, "black"), (130, "#b3261e")):
        ImageDraw.Draw(image).text((140, y), "Dear reader,", colour, ImageFont.load_default(60))
    image.save(folder / "scan.png", dpi=(200, 200))
    image.save(folder / "letter.pdf", resolution=200, quality=95)
    loopback(folder / "scan.png", folder / "first/first.tif", capture=folder / "call.faxcap")
    for name in ("captures", "examples"):
        (folder / name).symlink_to(ROOT / name)


def script_of(page):
    """Each process has its own port for a guide's service, below those that are handed out."""
    own_port = str(12000 + os.getpid() % 4000)
    for language, text in BLOCK.findall(page.read_text().replace(SERVICE_PORT, own_port)):
        yield text if language == "sh" else f"python - <<'END OF PYTHON'\n{text}END OF PYTHON\n"


def case(page):
    """Calls on SIP sockets cannot be hurried."""
    marks = [pytest.mark.realtime] if page.name == "guide-test-a-fax-service.md" else []
    return pytest.param(page, id=page.name, marks=marks)


@pytest.mark.parametrize("page", [case(page) for page in PAGES])
def test_the_examples_of_a_page_run(page, tmp_path):
    lay_out_inputs(tmp_path)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST")}
    with subprocess.Popen(
        ["bash", "-exc", "".join(script_of(page))],
        cwd=tmp_path,
        env=environment | {"PATH": path},
        stdin=subprocess.DEVNULL,
        start_new_session=True,
    ) as shell:
        try:
            assert shell.wait(300) == 0
        finally:
            with contextlib.suppress(ProcessLookupError):  # a modem that a failed step left running
                os.killpg(shell.pid, signal.SIGKILL)
