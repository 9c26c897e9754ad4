"""Each limit, tried just past its value through the command: a clear refusal, in little memory."""

import gzip
import struct
import subprocess
import sys

import numpy as np
import pytest

from faxemu.capture import files as limits
from faxemu.capture.files import MEBIBYTE
from faxemu.voip import g711
from tests.analysis.test_call_list import dialog
from tests.capture import traffic

CAPTURE = b'{"format": "faxemu-capture", "version": 1}\n'
CALL = b'{"kind": "call", "source": "line"}\n'
FRAME = b'{"t": 1, "end": 2, "from": "caller", "kind": "frame", "hex": "ff13fb"}\n'
HYLAFAX = b"Mar 03 09:00:00.00: [  321]: "
WAV = b"RIFF....WAVEfmt " + struct.pack("<IHHIIHH", 16, 1, 1, 8000, 16000, 2, 16) + b"data...."
# The peak of the process itself: a child's `ru_maxrss` begins at its parent's.
MEASURED = """
import re, sys
from faxemu.cli.main import main
status = main(sys.argv[1:])
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
sys.exit(status)
"""


def inflating(start, octet=b"\0"):
    return [start, *[octet * MEBIBYTE] * (limits.MAX_INFLATED // MEBIBYTE)]


def pcap(datagrams):
    yield traffic.pcap_header()
    for datagram in datagrams:
        yield traffic.pcap_record(datagram.time, next(traffic.ip_packets(datagram)))


def invites():
    (invite,) = dialog("INVITE", "@@")
    for n in range(limits.MAX_CALLS + 1):
        yield invite._replace(payload=invite.payload.replace(b"@@", b"%d" % n))


def calling_tones():
    cng = g711.compress(0.2 * np.sin(2 * np.pi * 1100 * np.arange(160) / 8000), "ulaw")
    for n in range(60):
        for port in range(1, limits.MAX_DEMODULATORS + 2):
            yield traffic.rtp(n / 50, (("192.0.2.1", port), ("192.0.2.2", port)), n, cng)


def preambles():
    for n in range(limits.MAX_T38_PACKETS + 1):
        yield traffic.Datagram(n / 50, *traffic.ENDS, (n & 0xFFFF).to_bytes(2) + b"\x01\x06\0\0")


def pages():
    yield from (CAPTURE, CALL)
    for n in range(limits.MAX_PAGES + 1):
        head = b'{"t": %d, "end": %d.5, "from": "caller", '
        yield head % (2 * n, 2 * n) + b'"kind": "carrier", "carrier": "V.29 9600", "hex": "ff"}\n'
        yield head % (2 * n + 1, 2 * n + 1) + b'"kind": "frame", "hex": "ff134f"}\n'


def long_text():
    """Stored without compression, so that it is not the limit of gzip that refuses it."""
    return [*[b"a" * (MEBIBYTE - 1) + b"\n"] * (limits.MAX_TEXT // MEBIBYTE), b"a"]


FILES = {
    "line": (lambda: [b"a" * (limits.MAX_LINE + 1)], "line 1 is longer than 16 MiB"),
    "lines": (lambda: [b"\n" * (limits.MAX_LINES + 1)], "over 2,000,000 lines"),
    "text": (long_text, "over 256 MiB of text"),
    "gzipped line": (lambda: inflating(b"a", b"a"), "inflates to over 256 MiB"),
    "gzipped pcap": (lambda: inflating(traffic.pcap_header()), "inflates to over 256 MiB"),
    "gzipped sound": (lambda: inflating(WAV), "inflates to over 256 MiB"),
    "calls": (lambda: [CAPTURE, CALL * (limits.MAX_CALLS + 1)], "over 50,000 calls"),
    "sessions": (
        lambda: [(HYLAFAX + b"SESSION BEGIN 1\n") * (limits.MAX_CALLS + 1)],
        "50,000 calls",
    ),
    "invites": (lambda: pcap(invites()), "over 50,000 calls"),
    "signals": (lambda: [CAPTURE, CALL, FRAME * (limits.MAX_SIGNALS + 1)], "over 200,000 signals"),
    "logged frames": (
        lambda: [(HYLAFAX + b"--> HDLC<5:FF C8 31 45 8F>\n") * (limits.MAX_SIGNALS + 1)],
        "over 200,000 signals",
    ),
    "pages": (pages, "over 5,000 pages"),
    "t38": (lambda: pcap(preambles()), "over 600,000 T.38 packets"),
    "g711": (lambda: pcap(calling_tones()), "over 500 G.711 faxes at once"),
}


@pytest.mark.skipif(sys.platform != "linux", reason="the peak of memory is read from /proc")
@pytest.mark.parametrize("name", FILES)
def test_just_past_a_limit(tmp_path, name):
    pieces, phrase = FILES[name]
    path = tmp_path / "file"
    with gzip.open(path, "wb", 0 if name == "text" else 1) as file:
        file.writelines(pieces())
    command = [sys.executable, "-c", MEASURED, "analyze", path]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    path.unlink()
    assert run.returncode == 2 and phrase in run.stderr and run.stderr.count("\n") == 1
    assert int(run.stdout) < 600_000
