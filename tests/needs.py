"""Outside files and programs. Without them a test skips, or fails when CI=true.

FAXEMU_TEST_BARE=1 hides them all, to show what the suite does on a machine that has none.
"""

import ctypes.util
import functools
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from faxemu.codecs.image import Bitmap

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
CHARTS = Path("/usr/share/jbigkit-testdata")
BARE = os.environ.get("FAXEMU_TEST_BARE") == "1"


def missing(what):
    if os.environ.get("CI") == "true" and not BARE:
        pytest.fail(f"{what} is missing", pytrace=False)
    pytest.skip(f"needs {what}")


def shared(relative):
    """The path of a file or folder of ../shared."""
    path = SHARED / relative
    if BARE or not path.exists():
        missing(f"../shared/{relative}")
    return path


def tool(name):
    """The path of a program."""
    path = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    if BARE or path is None:
        missing(f"the program {name}")
    return path


def has(name):
    """Whether a program is there to give a second opinion. When CI=true it must be."""
    try:
        return bool(tool(name))
    except pytest.skip.Exception:
        return False


def library(name):
    """The name by which ctypes loads a shared library."""
    found = ctypes.util.find_library(name)
    if BARE or found is None:
        missing(f"lib{name}")
    return found


def read_pbm(data):
    _magic, width, height = data.split(maxsplit=3)[:3]
    stride = (int(width) + 7) // 8
    rows = np.frombuffer(data[-stride * int(height) :], np.uint8)
    return Bitmap(rows.reshape(-1, stride).copy(), int(width))


@functools.cache
def chart(number):
    """One of the eight ITU test charts, 1728 x 2376."""
    path = CHARTS / f"ccitt{number}.jbg"
    if BARE or not path.exists():
        missing("Debian's jbigkit-testdata")
    return read_pbm(subprocess.check_output([tool("jbgtopbm"), path]))
