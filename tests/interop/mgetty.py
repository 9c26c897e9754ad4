"""mgetty and its sendfax, unmodified, on a port."""

import os
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from tests import needs

CLASS_OPTIONS = {"2": "cls2", "2.0": "c2.0"}


def sendfax(port, pages, folder, service_class, number="123", timeout=180):
    """Send pages of black pixels, each as a file coded by Netpbm. Returns the exit status."""
    files = [folder / f"page{index}.g3" for index in range(len(pages))]
    for path, page in zip(files, pages, strict=True):
        pbm = f"P4 {page.shape[1]} {len(page)}\n".encode() + np.packbits(page, axis=1).tobytes()
        path.write_bytes(subprocess.check_output([needs.tool("pbmtog3")], input=pbm))
    device = Path(port).resolve().relative_to("/dev")
    command = [needs.tool("sendfax"), "-v", "-l", device, "-C", CLASS_OPTIONS[service_class]]
    return subprocess.run([*command, number, *files], timeout=timeout, check=False).returncode


# mgetty has its paths built in. In a mount namespace of its own they lead to the test's folder, and
# it finds no script and no mailer to announce the fax with.
PRIVATE_PATHS = """
mount --bind "$1/spool" /var/spool && mount --bind "$1/log" /var/log &&
mount --bind "$1/etc" /etc/mgetty && mount -t tmpfs run /run && mkdir /run/lock &&
{ [ ! -e /usr/sbin/sendmail ] || mount --bind /bin/true /usr/sbin/sendmail; } && shift && exec "$@"
"""


@contextmanager
def answering(port, folder, service_class):
    """mgetty with its default settings, once it is waiting for a ring."""
    program, unshare = needs.tool("mgetty"), needs.tool("unshare")
    if os.geteuid() != 0 or subprocess.run([unshare, "--mount", "true"], check=False).returncode:
        pytest.skip("mgetty needs root, and a mount namespace")
    for name in ("spool/fax/incoming", "log/mgetty", "etc"):
        (folder / name).mkdir(parents=True)
    (folder / "etc/mgetty.config").write_text("speed 38400\n")
    device = Path(port).resolve().relative_to("/dev")
    options = ["-x", "6", "-C", CLASS_OPTIONS[service_class]] if service_class else ["-x", "6"]
    command = [
        unshare,
        "--mount",
        "sh",
        "-c",
        PRIVATE_PATHS,
        "sh",
        folder,
        program,
        *options,
        device,
    ]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL) as process:
        try:
            deadline = time.monotonic() + 40
            while "waiting..." not in log_of(folder):
                assert process.poll() is None and time.monotonic() < deadline, log_of(folder)
                time.sleep(0.1)
            yield process
        finally:
            process.kill()


def log_of(folder):
    return "".join(path.read_text("latin-1") for path in (folder / "log/mgetty").iterdir())


def received(folder):
    """The black pixels of each page that mgetty stored, as Netpbm decodes them."""
    files = sorted((folder / "spool/fax/incoming").glob("f[fn]*"))
    pbms = (subprocess.check_output([needs.tool("g3topbm"), path]) for path in files)
    return [needs.read_pbm(pbm).to_array() for pbm in pbms]
