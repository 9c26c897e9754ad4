"""efax, unmodified, on a port."""

import subprocess
from contextlib import contextmanager

from tests import needs

HEADER_ROWS = 20  # which it puts above each page that it sends
CLASS_OPTIONS = {"1": "-o1", "2": "-o2", "2.0": "-o0"}
CONFORM_COMMANDS = (
    "efax -d {port} -o1 -t {number} {document}",
    "efax -d {port} -o1 -iS0=1 -w -r {dir}/page",
)


def _command(port, service_class):
    return [needs.tool("efax"), "-d", port, CLASS_OPTIONS[service_class], "-l", "555 0134"]


def send(port, tiff, number="123", service_class="1", timeout=180):
    """Send `fax_tiff.write(..., rtc=True)` under a blank header. Returns the exit status.

    Each page must take over a second, or efax may divide by zero as it works out its speed.
    """
    command = [*_command(port, service_class), "-h", " ", "-t", number, tiff]
    return subprocess.run(command, timeout=timeout, check=False).returncode


@contextmanager
def answering(port, prefix, service_class="1"):
    """Wait for one call, whose pages go to PREFIX.001 and so on. Gives the process."""
    command = [*_command(port, service_class), "-iS0=1", "-w", "-r", prefix]
    with subprocess.Popen(command) as process:
        try:
            yield process
        finally:
            process.kill()
